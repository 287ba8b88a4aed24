"""What a run says besides the model's alerts: the portfolio's breaches and brief, and the day's movers.

A portfolio's figures rest on its whole past, so they come from a scan of the stored history.
"""

from dataclasses import replace
from hashlib import blake2b
from math import isnan, log1p
from pathlib import Path

import pandas as pd

from r4ts.errors import InputError
from r4ts.history.alert import BREACH, Alert
from r4ts.history.labels import label_from_json, label_to_json
from r4ts.history.tracker import Tracker
from r4ts.history.walk import Walk
from r4ts.monitor.result import ScanResult, context_of, with_notes
from r4ts.monitor.scan import run_scan
from r4ts.monitor.tables import identify
from r4ts.report.brief import breach_sentence, portfolio_lines, quiet_lines
from r4ts.report.write import write
from r4ts.risk.annotate import Costs, named_events
from r4ts.risk.portfolio import DATED, PortfolioRisk
from r4ts.risk.request import Request
from r4ts.watch.outcome import Outcome
from r4ts.watch.reconcile import Reconciler

RECENT = 250  # rows in the files of --out
QUIET = "quiet"  # in the record's `extra`: the lines on the latest row, for a run that has no new one
WATCHED = "portfolio"  # in the record's `extra`: which portfolio, and the dates between which it was watched


class Briefing:
    """A portfolio that cannot be used is a failure of the run, and holds back no other alert."""

    def __init__(self, request: Request) -> None:
        self.given, self.request = request, Request()
        self.risk: PortfolioRisk | None = None

    def add(self, reconciler: Reconciler, judged: ScanResult, new_rows: int, outcome: Outcome) -> None:
        """`judged` holds the rows that are new or were changed."""
        tracker, record = reconciler.tracker, reconciler.record
        if len(judged.scores):
            record.extra[QUIET] = list(quiet_lines(judged))
        outcome.quiet += record.extra.get(QUIET, [])
        try:
            self.request = request = self.given.checked(context_of(judged).panel)
            if request.groups is not None:
                details = named_events(judged, request.groups).set_index("id")["detail"]
                for alert in reconciler.new:
                    alert.detail = details.get(alert.id, alert.detail)
            if request.weights is None:
                record.extra.pop(WATCHED, None)
                return
            whole = judged
            if context_of(judged).first_row:
                whole = run_scan(tracker.history.panel(), tracker.settings, reconciler.progress)
            self.risk = risk = request.risk(whole)
        except (InputError, OSError) as error:
            outcome.failures.append(f"No figures for the portfolio or its groups. {error}")
            return
        assert risk is not None
        outcome.brief += portfolio_lines(whole, risk)
        outcome.remarks += risk.notes
        dates = self._due(reconciler, risk.history.index, len(judged.scores), new_rows)
        _reconcile_breaches(reconciler, risk, dates)
        costs = Costs(risk)
        for alert in {*reconciler.new, *record.dated(dates)}:
            cost = costs.of(alert.kind, alert.date, alert.series, alert.start)
            if not alert.withdrawn:
                alert.extra = alert.extra | {"cost": None if isnan(cost) else cost}

    def write(self, tracker: Tracker, folder: Path, failures: tuple[str, ...], outcome: Outcome) -> None:
        """The tables and the page of the recent rows. The page gives no all-clear beside `failures`."""
        result = Walk(tracker.history, tracker.settings).result(len(tracker.history) - RECENT)
        result, risk = with_notes(result, (), failures), self.risk
        if risk is not None:
            dates = result.scores.index
            recent = {name: getattr(risk, name).loc[dates] for name in DATED}
            risk = replace(risk, **recent, faults=risk.faults[risk.faults["date"].isin(dates)])
        try:
            write(self.request.annotated(result, None), folder, risk=risk)
        except (InputError, OSError) as error:
            outcome.failures.append(f"The report could not be written to {folder}: {error}")
        else:
            outcome.notes.append(f"Wrote the recent rows to {folder}; open {folder / 'report.html'}")

    def _due(self, reconciler: Reconciler, dates: pd.Index, changed: int, new: int) -> pd.Index:
        """The dates to check for breaches. Constant weights that have changed say nothing of old rows."""
        holdings, history, extra = self.request.weights, reconciler.tracker.history, reconciler.record.extra
        text = f"{self.request.level} {holdings.dated or holdings.amounts.sort_index(axis=1).to_csv()}"
        key, saved = blake2b(text.encode(errors="replace"), digest_size=8).hexdigest(), extra.get(WATCHED, {})

        def rows_after(name: str) -> int:
            rows = history.rows_through(label_from_json(saved[name])) if name in saved else None
            return new if rows is None else len(history) - rows

        unchecked = max(rows_after("last"), new)
        watched = rows_after("first") + 1 if saved.get("key") == key else max(unchecked, 1)
        count = min(max(changed, unchecked, 1), watched)
        first = dates[-min(watched, len(dates))]
        extra[WATCHED] = {"key": key, "first": label_to_json(first), "last": label_to_json(dates[-1])}
        return dates[-count:]


def _reconcile_breaches(reconciler: Reconciler, risk: PortfolioRisk, dates: pd.Index) -> None:
    days = risk.history.loc[dates, ["return", "volatility", "var", "es", "breach"]]
    for date, earned, volatility, var, es, breach in days.itertuples():
        id_, found = identify(date, "", BREACH), None
        if breach:
            found = Alert(
                id=id_,
                date=date,
                observed=log1p(earned) if earned > -1 else None,
                change_pct=100 * earned,
                score=earned / volatility,
                kind=BREACH,
                detail=breach_sentence(risk, date),
                extra={"var": var, "es": es},
            )
        reconciler.revise(id_, found)
