"""What a run says besides the model's alerts: the portfolio's breaches and brief, and the report."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from math import isnan
from typing import Any

from r4ts.detect.windows import LONGEST_ROWS
from r4ts.errors import InputError
from r4ts.history.encoding import label_from_json, label_to_json
from r4ts.history.factors import FactorChanges, stored_exog
from r4ts.history.record import PORTFOLIO, Alert, AlertRecord, Seen
from r4ts.history.store import Store
from r4ts.history.walk import Walk
from r4ts.panel.panel import Download, amended
from r4ts.report.brief import brief_lines, portfolio_lines
from r4ts.report.write import write_result
from r4ts.risk.annotate import Costs, with_factor_names
from r4ts.risk.book import Book
from r4ts.risk.request import Request
from r4ts.risk.result import PortfolioRisk, on_dates
from r4ts.risk.scenario_text import Period, as_scenario
from r4ts.risk.stress import StressResult
from r4ts.scanning.engine import Progress
from r4ts.scanning.result import ScanResult, with_notes
from r4ts.watch.findings import alerts_of, kind_of
from r4ts.watch.job import Job
from r4ts.watch.learning import Learning, basis_of
from r4ts.watch.outcome import Outcome
from r4ts.watch.portfolio import StoredRisk
from r4ts.watch.reconcile import Reconciler
from r4ts.watch.rescaled_splits import in_new_shares
from r4ts.watch.risk_basis import digest

REPORT_ROWS = 250  # rows in the files of --out
WEIGHTS = "weights"  # in the record's `extra`: a digest of them, and the date after which they were held
NOTES = "notes"  # likewise: digests of the last run's notes on how they were read


class Briefing:
    """A portfolio that cannot be used is a failure of the run, and holds back no other alert."""

    def __init__(self, job: Job, store: Store, walk: Walk, outcome: Outcome) -> None:
        self.given = job.portfolio
        self.request = Request()  # the given one, once its files have been read
        self.out = job.out
        self.verbose = job.verbose
        self.store = store
        self.walk = walk
        self.outcome = outcome
        self.risk: PortfolioRisk | None = None
        self.is_revalued = False  # as by a split or another benchmark, which counts as a change of weights
        self.recent: ScanResult | None = None  # of the rows that the report shows

    def read(self, download: Download | None) -> None:
        """Read the weights and the groups, once the source is stored. `download` is that of the source."""
        history = self.walk.history
        panel = amended(history.panel(len(history) - 1), download=download)
        try:
            self.request = replace(self.given, scenarios=()).checked(panel, stored_exog(self.walk.factors))
        except (InputError, OSError) as error:
            self._fail(error)
        if self.request.weights is not None:
            self.request = replace(self.request, weights=in_new_shares(self.request.weights, history))
        if self.request.groups is not None:
            self.walk.use_calendars(self.request.grouping.calendars)

    def with_named_factors(self, judged: ScanResult) -> ScanResult:
        groups = self.request.grouping.groups
        return judged if groups is None else replace(judged, findings=with_factor_names(judged, groups))

    def add(
        self,
        reconciler: Reconciler,
        judged: ScanResult,
        seen: Seen,
        factor_changes: FactorChanges,
        progress: Progress | None,
    ) -> None:
        """Add the breaches, the costs and the brief. `seen` is how the panel stood after the last run.

        The report's rows are fetched now too, so that the state keeps whatever that had to work out.
        """
        if self.request.weights is not None:
            self._work_out_risk(judged, progress)
        self.outcome.remarks += self._notes(reconciler.record)
        if self.risk is not None:
            self.outcome.brief += (
                portfolio_lines(judged, self.risk) if self.verbose else brief_lines(self.risk)
            )
            portfolio_seen = reconciler.record.seen.get(PORTFOLIO, seen._replace(basis=None))
            self._reconcile(reconciler, self.risk, portfolio_seen, factor_changes)
            costs = Costs(self.risk)
            for alert in {*reconciler.new, *reconciler.corrected}:
                alert.extra = alert.extra | {"cost": _cost(alert, costs)}
        if self.out is not None:
            self.recent = self.walk.result(len(self.walk.history) - REPORT_ROWS, progress)

    def write(self, format: str, progress: Progress | None) -> None:
        """The tables and the page of the recent rows. The page gives no all-clear beside a failure."""
        folder, outcome = self.out, self.outcome
        if folder is None or self.recent is None:
            return
        result = with_notes(self.recent, (), tuple(outcome.failures))
        risk = None if self.risk is None else on_dates(self.risk, result.scores.index)
        try:
            write_result(self.request.annotated(result, None), risk, folder, format, progress)
        except (InputError, OSError) as error:
            outcome.failures.append(f"The report could not be written to {folder}: {error}")
        else:
            outcome.notes.append(f"Wrote the tables and {folder / 'report.html'}")

    def _notes(self, record: AlertRecord) -> list[str]:
        """How the files were read is said when it changes, and earlier rows are left to the report."""
        risk = self.risk
        notes = [*self.request.grouping.notes, *([] if risk is None else risk.notes)]
        on_present = [] if risk is None else risk.notes_on_present
        on_past = [] if risk is None else risk.notes_on_past
        said_before = record.extra.get(NOTES, [])
        record.extra[NOTES] = [digest(note) for note in notes if note not in (*on_present, *on_past)]
        if self.verbose:
            return notes
        return [note for note in notes if note not in on_past and digest(note) not in said_before]

    def _work_out_risk(self, judged: ScanResult, progress: Progress | None) -> None:
        history = self.walk.history
        first_row = history.lead + judged.first_row
        if self.out is not None:
            first_row = min(first_row, len(history) - REPORT_ROWS)
        try:
            stored = StoredRisk(self.store, self.request, self.walk)
            # A finding's cost counts from its onset.
            risk = stored.since(first_row - LONGEST_ROWS, self._periods(), judged, progress)
        except (InputError, OSError) as error:
            self._fail(error)
            return
        self.risk = replace(risk, outcomes=list(self._outcomes(risk)))
        self.is_revalued = stored.is_revalued
        stored.write(self.risk)

    def _periods(self) -> list[Period]:
        """Those of the scenarios. One that cannot be read fails when it is run."""
        periods = []
        for given in self.given.scenarios:
            with suppress(InputError):
                if isinstance(scenario := as_scenario(given), Period):
                    periods.append(scenario)
        return periods

    def _outcomes(self, risk: PortfolioRisk) -> Iterator[StressResult]:
        """A scenario that cannot be used fails alone."""
        for scenario in self.given.scenarios:
            try:
                yield risk.stress.run(scenario)
            except InputError as error:
                self.outcome.failures.append(f"No figures for a scenario. {error}")

    def _fail(self, error: Exception) -> None:
        self.outcome.failures.append(f"No figures for the portfolio or its groups. {error}")

    def _risk_of(self, result: ScanResult) -> PortfolioRisk:
        risk = self.request.risk(result)
        assert risk is not None
        return risk

    def _reconcile(
        self, reconciler: Reconciler, risk: PortfolioRisk, seen: Seen, factor_changes: FactorChanges
    ) -> None:
        """A breach that was told under other constant weights stays as it is, unless its row is corrected."""
        history = reconciler.history
        record = reconciler.record
        book = self.request.weights
        holdings = book.holdings
        amounts = holdings.amounts.rename(columns=record.first_name).sort_index(axis=1)
        # Both digests are stored, and any change to what they are made of counts as a change of weights.
        listed = amounts.to_csv() + _terms(book, record.first_name)
        if holdings.dated:
            key = digest(f"{self.request.level} True")
            basis = basis_of(self.walk, key, holdings.units, digest(listed))
        else:
            key = digest(f"{self.request.level} {listed}")
            basis = basis_of(self.walk, key, holdings.units, "")
        if self.is_revalued:
            seen = seen._replace(basis=None)
        learning = Learning(
            self.walk, seen, basis, lambda result: alerts_of(self._risk_of(result).findings), factor_changes
        )
        if record.extra.get(WEIGHTS, {}).get("key") != key or (self.is_revalued and not holdings.dated):
            record.extra[WEIGHTS] = {"key": key, "after": label_to_json(seen.latest)}
        start = history.row_of(risk.by_row.index[0]) if risk.stress.carry.resume else 0
        earlier = history.rows_through(label_from_json(record.extra[WEIGHTS]["after"])) or 0
        # A price is in two returns.
        corrected = {row + step for row in learning.changed_rows for step in (0, 1)}
        settled = {
            date for row, date in enumerate(history.dates[start:earlier], start) if row not in corrected
        }

        def in_scope(entry: Alert) -> bool:
            if kind_of(entry).family != "portfolio":
                return False
            return entry.date not in settled or record.alerts.find(entry) is None

        reconciler.reconcile(filter(in_scope, alerts_of(risk.findings)), start, learning, in_scope)
        record.seen[PORTFOLIO] = learning.now_seen()


def _cost(alert: Alert, costs: Costs) -> float | None:
    if kind_of(alert).family == "feed":
        return None
    cost = costs.of(alert.kind, alert.date, alert.series, alert.start)
    return None if isnan(cost) else cost


def _terms(book: Book, first_name: Callable[[Any], Any]) -> str:
    """The cash, currencies and durations, as far as a book has any."""
    cash = {currency: amounts.tolist() for currency, amounts in book.holdings.cash.items()}
    durations = {name: by_date.tolist() for name, by_date in book.holdings.durations.items()}
    of_series = [
        {str(first_name(name)): fact for name, fact in facts.items()} for facts in (book.quoted_in, durations)
    ]
    return "".join(repr(sorted(facts.items())) for facts in (cash, *of_series) if facts) + (
        book.currency or ""
    )
