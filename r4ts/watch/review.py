"""Listing the record of alerts, and recording that a person has looked at some."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from datetime import date
from difflib import get_close_matches
from pathlib import Path

import pandas as pd

from r4ts.detect.details import date_text
from r4ts.errors import InputError
from r4ts.history.alert import Alert
from r4ts.history.file import opened
from r4ts.history.history import History
from r4ts.history.record import OUTPUT, Record
from r4ts.history.reviews import Review, Reviews
from r4ts.panel.options import RETURN_UNITS, listing, quoted
from r4ts.report.terminal import some


@dataclass(frozen=True, kw_only=True)
class Filter:
    only_open: bool = False  # neither withdrawn nor reviewed
    series: Sequence[str] = ()
    kinds: Sequence[str] = ()
    since: date | None = None

    def admits(self, alert: Alert, review: Review | None) -> bool:
        """An alert on a row without a date goes by the day on which it was recorded."""
        day = alert.date if isinstance(alert.date, pd.Timestamp) else pd.Timestamp(alert.recorded)
        return (
            not (self.only_open and (alert.withdrawn or review))
            and (not self.series or (alert.series is not None and str(alert.series) in self.series))
            and (not self.kinds or alert.kind in self.kinds)
            and (self.since is None or day.date() >= self.since)
        )


def read_alerts(state: Path, wanted: Filter) -> tuple[list[tuple[Alert, Review | None]], list[Alert]]:
    """The alerts that pass the filter, with their reviews; and all the alerts."""
    with opened(state, writing=False) as store:
        alerts, reviews = Record.read(store).everything(), Reviews.read(store)
        history = History.read(store, detached=False)
    names = {*map(str, () if history is None else history.series), *(str(alert.series) for alert in alerts)}
    for name in sorted(set(wanted.series) - names):
        near = get_close_matches(name.upper(), names, 1) or get_close_matches(name, names, 1)
        remedy = (
            f"Did you mean {quoted(near[0])}?" if near else f"It has {listing(sorted(names - {'None'}))}."
        )
        raise InputError(f"{state} has no series {quoted(name)}. {remedy}")
    pairs = [(alert, reviews.get(alert.date, alert.series)) for alert in alerts]
    return [pair for pair in pairs if wanted.admits(*pair)], alerts


def review_alerts(state: Path, ids: Sequence[str], verdict: str | None, note: str | None) -> list[str]:
    """Review all of these alerts or none. A verdict of None undoes their reviews. Gives what to tell."""
    with opened(state, writing=True) as store:
        record, reviews = Record.read(store), Reviews.read(store)
        history, lines = History.read(store, detached=False), []
        for id_ in dict.fromkeys(id_.strip("[]") for id_ in ids):
            if (alert := record.get(id_)) is None:
                raise InputError(
                    f"{state} has no alert {quoted(id_)}, so nothing was reviewed. r4ts alerts lists the ids."
                )
            before, faults = reviews.get(alert.date, alert.series), reviews.faults
            reviews.release(alert.date, alert.series)
            if verdict is None:
                reviews.lapse(alert.date, alert.series)
                text = "is open again." if before else "had no review."
            else:
                aside = _faulty_dates(history, alert) if verdict == "fault" and history is not None else []
                kept = note if note is not None else before.note if before else None
                reviews.add(Review(alert.date, alert.series, verdict, kept or None, aside))
                alert.owed = [
                    key for key in alert.owed if key in (OUTPUT, *(record.addressed or record.targets))
                ]
                text = f"is reviewed as {verdict}." + (_effect(alert, aside) if verdict == "fault" else "")
            if faults - reviews.faults:
                text += " What was set aside is back in the history."
            lines.append(f"{name_of(alert)} {text}")
        reviews.write(store)
        record.write(store)
        store.commit()
    return lines


def name_of(alert: Alert) -> str:
    return f"{'' if alert.series is None else alert.series} {alert.kind} of {date_text(alert.date)}".strip()


def _faulty_dates(history: History, alert: Alert) -> list[Hashable]:
    """A reversal's own price is the first right one: the wrong ones are those that it undid."""
    if alert.withdrawn and alert.kind != "reversal":  # what was wrong has been corrected
        return []
    dates = [alert.date]
    if alert.undoes is not None and history.unit in RETURN_UNITS:
        dates = [alert.undoes, alert.date]
    elif alert.undoes is not None:
        start, stop = (history.rows_through(day) or 1 for day in (alert.undoes, alert.date))
        dates = list(history.dates[start - 1 : stop - 1])
    return [day for day in dates if history.has_value(day, alert.series)]


def _effect(alert: Alert, aside: list[Hashable]) -> str:
    if not aside:
        return " It has no stored value of its own to set aside."
    days = some([date_text(day) for day in aside])
    text = f" Set aside: {days}. The next run of watch judges again from there."
    if alert.kind in ("split", "unit"):
        text += " If the later values stay on the new level, the jump moves on to them: adjust the source."
    return text
