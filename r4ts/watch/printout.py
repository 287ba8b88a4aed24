"""What a run prints: its verdict and alerts, the portfolio, and then the rest. It stays short on any day."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from math import inf

from r4ts.history.record import Alert
from r4ts.risk.days import Breach
from r4ts.watch import digest
from r4ts.watch.findings import kind_of, subject_of
from r4ts.watch.outcome import Outcome
from r4ts.wording import date_text, some

MOST_WORDS = 200  # about a minute's reading: the alerts that do not fit are only named
MOST_NAMED = 8  # of those; the others are counted


def printed_lines(outcome: Outcome, *, verbose: bool) -> list[str]:
    """The first is the verdict, if there is one."""
    if not outcome.alerts:
        verdict = [f"{_verdict(outcome)} {outcome.summary}"] if outcome.summary else []
        quiet = outcome.quiet if verbose else []
        return [*verdict, *outcome.brief, *quiet, *outcome.remarks, *outcome.notes]

    headline = f"{digest.headline(outcome.alerts)}:"
    is_breached = any(alert.kind == Breach.kind and alert.date == outcome.latest for alert in outcome.alerts)
    brief = outcome.brief[1:] if is_breached else outcome.brief  # the alert tells the day's outcome
    rest = lines_beside_alerts(outcome, brief)
    entries = digest.entries(outcome.alerts, partial(_as_told, outcome))
    room = inf if verbose else MOST_WORDS - _n_words(headline, *rest)
    return [headline, *(f"  {line}" for line in _alert_lines(entries, room, outcome.latest)), *rest]


def lines_beside_alerts(outcome: Outcome, brief: list[str]) -> list[str]:
    return [line for line in (outcome.summary, *brief, *outcome.remarks, *outcome.notes) if line]


def _verdict(outcome: Outcome) -> str:
    failure = " The run failed in part." if outcome.failures or outcome.undelivered else ""
    return f"{outcome.verdict.capitalize()}.{failure}"


def _as_told(outcome: Outcome, alert: Alert) -> Alert:
    """What is still open is told as it stands. What the latest row cost in all is left to the brief."""
    if alert.id in outcome.still_open and alert.date != outcome.latest:
        extra = alert.extra | {"cost": None}  # that was of the rows until it was raised
        return replace(alert, date=outcome.latest, detail=outcome.still_open[alert.id], extra=extra)
    if kind_of(alert).family == "market_events" and alert.date == outcome.latest:
        return replace(alert, extra=alert.extra | {"cost": None})
    return alert


def _alert_lines(entries: list[digest.Passage], room: float, latest: Hashable) -> list[str]:
    """As many in full as fit into so many words, but at least the most serious."""

    def lines_with(n_whole: int) -> list[str]:
        lines = [entry.text for entry in entries[:n_whole]]
        others = [_named(alert, latest) for alert in digest.alerts_in(entries[n_whole:])]
        if others:
            lines.append(f"Also: {some(others, MOST_NAMED)}. See r4ts alerts --open.")
        return lines

    most = int(min(len(entries), room))
    return lines_with(next((n for n in range(most, 1, -1) if _n_words(*lines_with(n)) <= room), 1))


def _named(alert: Alert, latest: Hashable) -> str:
    """Such as "HD move -5.4% (2019-11-19)"."""
    kind = kind_of(alert)
    text = subject_of(alert)
    if kind.family in ("anomalies", "portfolio") and kind.scored and alert.change_pct is not None:
        text += f" {alert.change_pct:+.1f}%"
    elif kind.family == "market_events":
        text += " event"
    return text if alert.date == latest else f"{text} ({date_text(alert.date)})"


def _n_words(*lines: str) -> int:
    return sum(len(line.split()) for line in lines)
