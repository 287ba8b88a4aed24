"""The kinds that only a daily run can find; and any row of findings as an alert."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import isfinite
from typing import Any

import pandas as pd

from r4ts.detect.findings import KINDS, Date, Finding
from r4ts.detect.frozen import Freeze
from r4ts.detect.jumps import Jump
from r4ts.detect.sentences import Wording
from r4ts.detect.wrong_closes import RevisedVerdict
from r4ts.history.record import NUMBERS, Alert
from r4ts.report.text import kind_name
from r4ts.risk.days import PortfolioDay
from r4ts.scanning.findings import as_row
from r4ts.scanning.result import ScanResult, with_open_episodes
from r4ts.wording import date_text, some

ALERT_FIELDS = ("id", "date", "series", "kind", "detail", "start", "end", "undoes", *NUMBERS)
RECORDED_FACTS = {  # by family: the further facts that an alert keeps, in its `extra`
    "anomalies": ("p_fault", "event", "bad_row"),
    "episodes": ("p_fault",),
    PortfolioDay.family: ("var", "es"),
    "feed": ("spanned",),
}


@dataclass(frozen=True, kw_only=True)
class FeedFinding(Finding):
    """Something about what arrived and when, which no model is needed for."""

    family = "feed"
    priority = 0
    data_fault = True
    scored = False


@dataclass(frozen=True, kw_only=True)
class Missing(FeedFinding):
    """A series has no value. With no series, the rows between `start` and `end` are lost."""

    kind = "missing"
    priority = 4

    previous: Date = None  # of the series' last value
    spanned: bool | None = None  # the source itself has rows on both sides of the lost ones

    def sentence(self, words: Wording) -> str:
        if self.series is None:
            return (
                f"Rows are missing between {date_text(self.start)} and {date_text(self.end)}. Give a source "
                "that has them; or review this alert, --as real if the market was closed."
            )
        before = "it has had none" if self.previous is None else f"its last is of {date_text(self.previous)}"
        return f"{self.series} has no value on {date_text(self.date)}; {before}."


@dataclass(frozen=True, kw_only=True)
class Stopped(FeedFinding):
    """Its date is that of the latest value."""

    kind = "stopped"

    arrived: pd.Timestamp  # the time of the last run that brought new rows, in UTC
    max_age: str = ""  # the limit that it has passed; without one, it is late by its own rhythm

    def sentence(self, words: Wording) -> str:
        latest = f"its latest value is of {date_text(self.date)}"
        if self.max_age:
            return f"The feed has stopped: {latest}, more than {self.max_age} ago."
        return (
            f"The feed has stopped: no new row has come since the run of {self.arrived:%Y-%m-%d %H:%M} UTC, "
            f"and {latest}. If it may pause for so long, give --max-age."
        )


@dataclass(frozen=True, kw_only=True)
class Future(FeedFinding):
    kind = "future"

    rows: int  # that were set aside, from its date on

    def sentence(self, words: Wording) -> str:
        more = f", and so were {self.rows - 1:,} after it" if self.rows > 1 else ""
        return (
            f"A row is dated {date_text(self.date)}, in the future. It was set aside{more}. Check the date."
        )


@dataclass(frozen=True, kw_only=True)
class Misdated(FeedFinding):
    """Its `peers` are the series whose values were left out."""

    kind = "misdated"

    def sentence(self, words: Wording) -> str:
        return (
            f"Values dated {date_text(self.date)} seem to belong to a recent date, and were left out: those "
            f"of {some(self.peers)}. Check the date. If it is right, give the rows around it too."
        )


def kind_of(alert: Alert) -> type[Finding]:
    """An entry that a rename has retired has no kind, and counts as a plain finding."""
    return KINDS.get(alert.kind, Finding)


def is_jump(alert: Alert) -> bool:
    return issubclass(kind_of(alert), Jump)


def is_freeze(alert: Alert) -> bool:
    """Of all that a scan finds, only this leaves nothing to judge, as a feed that has stopped does."""
    return issubclass(kind_of(alert), Freeze)


def is_of_whole_feed(alert: Alert) -> bool:
    return alert.series is None and kind_of(alert).family == "feed"


def subject_of(alert: Alert) -> str:
    """Such as "AAPL move"."""
    series = "" if alert.series is None else alert.series
    return f"{series} {kind_name(alert.kind)}".strip()


def name_of(alert: Alert) -> str:
    """Such as "AAPL move of 2024-06-28"."""
    return f"{subject_of(alert)} of {date_text(alert.date)}"


def scan_alerts(result: ScanResult) -> Iterator[Alert]:
    """With the earlier episodes that are still open, since a correction can open an old one again."""
    return alerts_of(with_open_episodes(result))


def alerts_of(findings: pd.DataFrame) -> Iterator[Alert]:
    recorded = [name for names in RECORDED_FACTS.values() for name in names]
    columns = findings.columns.intersection([*ALERT_FIELDS, *recorded, "revises"])
    return map(_alert, findings[columns].to_dict("records"))


def feed_alert(found: FeedFinding) -> Alert:
    return _alert(as_row(found, Wording("returns")))


def _alert(row: Mapping[Any, Any]) -> Alert:
    fields = {name: _or_none(row.get(name)) for name in ALERT_FIELDS}
    if row["kind"] == RevisedVerdict.kind:  # like a reversal, it speaks of an earlier value
        fields["undoes"] = row["revises"]
    family = KINDS[row["kind"]].family
    facts = {name: _or_none(row.get(name)) for name in RECORDED_FACTS.get(family, ())}
    return Alert(**fields, extra={name: fact for name, fact in facts.items() if fact is not None})


def _or_none(value: Any) -> Any:
    if value is pd.NaT or value is pd.NA:
        return None
    return None if isinstance(value, float) and not isfinite(value) else value
