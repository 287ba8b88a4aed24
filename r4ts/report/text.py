"""What the terminal, the notebook, the page and the daily digest say alike of a scan."""

from collections.abc import Iterator
from math import floor, isnan, log10
from typing import NamedTuple

import numpy as np
import pandas as pd

from r4ts.detect.findings import unscored_kinds
from r4ts.detect.incident_finding import Incident
from r4ts.detect.market import MarketEvent
from r4ts.panel.panel import has_returns
from r4ts.report.incidents import incidents_of, is_incident, notable
from r4ts.scanning.findings import concerning, is_in, stories, told_once
from r4ts.scanning.result import ScanResult, wording_of
from r4ts.wording import count, date_text, some

INCIDENT = "incident"
COMMON_MOVE = "common move"
MOST_MOVERS = 5
MOST_EXCUSED = 3  # names of series that need no attention, as when their market is closed
LARGEST_PLAIN_SCORE = 1e5  # a larger one is written with an exponent
AFTER_FAILED_WINDOWS = "after each were judged by the last good fit, or without peers if there was none"


class LatestFindings(NamedTuple):
    """The findings of the latest date, by family. A series' episodes are one row, but for its incidents."""

    market_events: pd.DataFrame
    episodes: pd.DataFrame
    anomalies: pd.DataFrame

    @property
    def n_alerts(self) -> int:
        return len(self.market_events) + len(self.episodes) + len(self.anomalies)


def is_of_levels(result: ScanResult) -> bool:
    """Whether the series are metrics, rates or the like, and not to be spoken of as a market's prices."""
    return result.panel.modelled_unit != "returns"


def event_name(result: ScanResult) -> str:
    """What to call a date on which the panel as a whole was extreme."""
    return COMMON_MOVE if is_of_levels(result) else "market event"


def kind_name(kind: str, *, of_levels: bool = False) -> str:
    """What people are shown for a kind of finding. The tables hold the kind itself."""
    if kind == Incident.kind:
        return INCIDENT
    return COMMON_MOVE if of_levels and kind == MarketEvent.kind else kind


def counts_of_levels(result: ScanResult, anomalies: str = "") -> list[str]:
    """The incidents of a panel of levels, and whatever else it has. `anomalies` stands for their count."""
    n_incidents = len(incidents_of(result))
    n_episodes = int((~is_incident(result.episodes)).sum())
    counts = []
    if result.panel.modelled_unit == "levels":  # their changes have no incidents
        counts.append(count(n_incidents, INCIDENT))
    counts.append(anomalies or count(len(result.anomalies), "anomaly", "anomalies"))
    if len(result.market_events):
        counts.append(count(len(result.market_events), COMMON_MOVE))
    if n_episodes:
        counts.append(count(n_episodes, "other episode" if n_incidents else "episode"))
    return counts


def on_latest_date(result: ScanResult, findings: pd.DataFrame) -> "pd.Series[bool]":
    return findings["date"].isin(list(result.scores.index[-1:]))


def latest_findings(result: ScanResult, only: str | None = None) -> LatestFindings:
    """`only` is "faults" or "moves", or None for all."""
    latest = told_once(concerning(result.findings[on_latest_date(result, result.findings)], only))
    episodes = latest[is_in(latest, "episodes")]
    return LatestFindings(
        market_events=latest[is_in(latest, "market_events")],
        episodes=pd.concat([episodes[is_incident(episodes)], stories(episodes[~is_incident(episodes)])]),
        anomalies=latest[is_in(latest, "anomalies")],
    )


def revision_lines(result: ScanResult) -> Iterator[str]:
    """What the latest row shows of an earlier bad row, which has had its alert."""
    latest = result.findings[on_latest_date(result, result.findings)]
    revised = latest[latest["bad_row"].notna() & ~latest["bad_row"].isin(latest["id"])]
    if revised.empty:
        return
    wrong = list(revised["series"][revised["fault"]])
    cleared = list(revised["series"][~revised["fault"]])
    noun = "value" if is_of_levels(result) else "close"
    parts = [f"{count(len(wrong), noun)} likely wrong ({some(wrong)})"] if wrong else []
    parts += [f"{len(cleared):,} cleared ({some(cleared)})"] if cleared else []
    date = date_text(revised["bad_row_date"].max())
    yield f"By this row, the bad row of {date} has {' and '.join(parts)}."


def earlier_open(result: ScanResult, only: str | None = None) -> pd.DataFrame:
    """What is still open, as it stands now: one row for each series, the faults first, and then the latest.

    A series with a new episode is told among the latest findings, and incidents have a list of their own.
    """
    found = told_once(concerning(result.still_open, only))
    found = found[~is_incident(found)]
    is_new = on_latest_date(result, found)
    series_with_new = found["series"][is_new].dropna()
    earlier = stories(found[~is_new & ~found["series"].isin(series_with_new)])
    return earlier.sort_values("fault", ascending=False, kind="stable")


def is_judged(result: ScanResult) -> "pd.Series[bool]":
    return result.status["status"] == "judged"


def n_open(result: ScanResult) -> int:
    """The series whose market is not known to be closed on the latest row."""
    return int((result.status["status"] != "closed").sum())


def status_headings(result: ScanResult) -> dict[str, str]:
    """What to put before the names of the series that have each status but "judged"."""
    return {
        "closed": "The market is closed",
        "missing": "No value on this date",
        "invalid": "Set aside as wrong, or misplaced",
        "frozen": "Stuck, or constant" if is_of_levels(result) else "Frozen, or on holiday",
        "too_new": f"Not judged ({result.settings.min_history} values or fewer, or none that moved)",
    }


def status_lines(result: ScanResult, status: pd.DataFrame) -> Iterator[str]:
    """Of some rows of the result's status: a sentence for each reason why series were not judged."""
    doubted_first = status.sort_values("in_doubt", ascending=False, kind="stable")
    for reason, heading in status_headings(result).items():
        concerned = doubted_first[doubted_first["status"] == reason]
        if len(concerned):
            yield f"{heading}: {_names_of_unjudged(concerned)}."


def _names_of_unjudged(status: pd.DataFrame) -> str:
    """Of one status. A freeze that is in doubt is told with its length."""
    names = list(status.index)
    if not status["in_doubt"].any():
        return some(names, MOST_EXCUSED)
    if (status["status"] != "frozen").any():
        return some(names)
    lengths = [count(rows, "row") for rows in status["rows"]]
    if len(set(lengths)) == 1:
        return f"{some(names)} ({lengths[0]})"
    return some([f"{name} ({length})" for name, length in zip(names, lengths, strict=True)])


def unjudged_lines(result: ScanResult) -> Iterator[str]:
    """What stands in the way of an all-clear: the series in doubt, and any open fault of the feed."""
    yield from status_lines(result, result.status[result.status["in_doubt"]])
    feed_faults = result.open_episodes[result.open_episodes["fault"]]
    for kind, date in feed_faults[["kind", "date"]].drop_duplicates().itertuples(index=False):
        yield f"A fault of the feed is still open: {kind}, raised on {date_text(date)}."


def factor_lines(result: ScanResult) -> Iterator[str]:
    """That the latest row was judged without the known factors, if it was. It bars no all-clear."""
    if result.exposures is None or not (lacking := result.exposures.lacking()):
        return
    until = result.status["factors_until"].iloc[0]
    since = "" if pd.isna(until) else f" The last row with all of them was {date_text(until)}."
    yield f"Judged by the statistical factors alone: this row has no usable {some(list(lacking))}.{since}"


def quiet_lines(result: ScanResult) -> Iterator[str]:
    """What is worth knowing of the latest row even without an alert: who moved most."""
    if result.scores.empty:
        return
    unit = result.panel.modelled_unit
    moves = result.panel.modelled.iloc[-1]
    if unit == "levels":
        moves = moves - result.forecasts.iloc[-1]
    sizes = moves.abs()
    if unit == "returns":
        sizes = sizes.where(has_returns(result.panel))
    else:  # the series have unlike units
        sizes = sizes / result.volatility.iloc[-1]
    latest = result.findings[on_latest_date(result, result.findings)]
    undoes_bad_row = sizes.index.isin(list(latest["series"][latest["bad_row"].notna()]))
    sizes = sizes.mask(undoes_bad_row).reset_index(drop=True)
    movers = moves.iloc[sizes[sizes > 0].nlargest(MOST_MOVERS).index]
    if len(movers):
        heading = "Largest movers" if unit == "returns" else "Farthest from their forecasts"
        words = wording_of(result.panel, result.labels, None)
        yield f"{heading}: {words.moves(list(movers.index), list(movers))}."


def n_unconverged(fits: pd.DataFrame) -> int:
    """The windows that did not converge, apart from those that failed."""
    return int((~fits["converged"] & (fits["error"] == "")).sum())


def figure(value: float, spec: str) -> str:
    """A number for a table, or nothing if there is none."""
    return "" if pd.isna(value) else format(value, spec)


def rate_text(rate: float) -> str:
    """A share in percent, to two decimals; or if it is tiny, to two digits."""
    if isnan(rate):
        return "–"
    if rate == 0:
        return "0%"
    decimals = max(2, 1 - floor(log10(100 * rate)))
    return f"{rate:.{decimals}%}"


def asked_text(rate: float) -> str:
    """A setting in percent, with no more digits than it has and no exponent."""
    return np.format_float_positional(100 * float(rate), precision=6, fractional=False, trim="-") + "%"


def rough_figure(value: float) -> str:
    """To three digits, but a larger count in full."""
    return figure(value, ",.0f" if value >= 100 else ".3g")


INCIDENT_HEADERS = ["start", "end", "score", "what happened"]


def incident_rows(incidents: pd.DataFrame) -> tuple[str, list[tuple[str, ...]]]:
    """A title, and the lines of a table of the notable ones."""
    rows: list[tuple[str, ...]] = [
        (
            date_text(incident["start"]),
            "still open" if pd.isna(incident["end"]) else date_text(incident["end"]),
            score_text(incident["score"]),
            incident["detail"],
        )
        for incident in notable(incidents).to_dict("records")
    ]
    which = f": the latest and the largest of {len(incidents):,}" if len(rows) < len(incidents) else ""
    return f"Incidents{which}", rows


VARIANCES_TITLE = "Volatility beside an EWMA (a bias over 1 is too low a forecast)"
VARIANCES_HEADERS = ["rows", "of", "spans", "bias", "EWMA's bias", "QLIKE gain", "p"]


def variance_rows(variances: pd.DataFrame) -> list[tuple[str, ...]]:
    """A backtest's table of that name, with each pair of models on one line."""
    lines = variances.to_dict("records")
    return [
        (
            f"{ours['horizon']:,}",
            ours["of"],
            f"{ours['spans']:,}",
            figure(ours["bias"], ".2f"),
            figure(ewma["bias"], ".2f"),
            figure(ewma["qlike"] - ours["qlike"], "+.3f"),
            figure(ewma["p_value"], ".2g"),
        )
        for ours, ewma in zip(lines[::2], lines[1::2], strict=True)
    ]


def score_text(score: float) -> str:
    if isnan(score):
        return ""
    return f"{score:+z.1f}" if abs(score) < LARGEST_PLAIN_SCORE else f"{score:+.0e}"


def shown_scores(findings: pd.DataFrame) -> "pd.Series[float]":
    """NaN for the findings whose score is not why they were found."""
    return findings["score"].mask(findings["kind"].isin(unscored_kinds()))
