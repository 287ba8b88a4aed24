"""What a person does with a state: listing and reviewing its alerts, listing and undoing its changes."""

import re
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import pandas as pd

from r4ts.detect.bad_rows import BadRow
from r4ts.detect.jumps import Rescaled
from r4ts.detect.odds import is_likely
from r4ts.errors import InputError
from r4ts.history.changes import Change, Edit, Rescaling
from r4ts.history.encoding import label_text, to_real
from r4ts.history.factors import FACTORS
from r4ts.history.file import opened
from r4ts.history.history import MAIN, History
from r4ts.history.record import OUTPUT, Alert, AlertRecord
from r4ts.history.reviews import Cell, Review
from r4ts.history.store import Row
from r4ts.history.undo import undo
from r4ts.history.walk import Walk
from r4ts.panel.units import RETURN_UNITS
from r4ts.watch.findings import kind_of, name_of
from r4ts.wording import count, date_text, listing, quoted, some

NO_VALUE = " It has no stored value of its own to set aside."
PUT_BACK = " What was set aside is back in the history."


@dataclass(frozen=True, kw_only=True)
class AlertFilter:
    only_open: bool = False  # neither withdrawn nor reviewed
    series: Sequence[str] = ()
    kinds: Sequence[str] = ()
    since: date | None = None

    @property
    def is_empty(self) -> bool:
        return not (self.only_open or self.series or self.kinds or self.since)

    def admits(self, alert: Alert, review: Review | None) -> bool:
        """An alert on a row without a date goes by the day on which it was recorded."""
        if self.only_open and (alert.withdrawn or review):
            return False
        if self.series and (alert.series is None or str(alert.series) not in self.series):
            return False
        if self.kinds and alert.kind not in self.kinds:
            return False
        day = alert.date if isinstance(alert.date, pd.Timestamp) else pd.Timestamp(alert.recorded)
        return self.since is None or day.date() >= self.since


def read_alerts(state: Path, wanted: AlertFilter) -> tuple[list[tuple[Alert, Review | None]], list[Alert]]:
    """The alerts that pass the filter, with their reviews; and all the alerts."""
    with opened(state, writing=False) as store:
        alerts = AlertRecord.read(store).alerts.everything()
        history = History.read(store)
    check_names(state, wanted.series, [*history.series, *(alert.series for alert in alerts)])
    pairs = [(alert, history.reviews.get(alert.id)) for alert in alerts]
    return [pair for pair in pairs if wanted.admits(*pair)], alerts


def check_names(state: Path, wanted: Sequence[str], stored: Iterable[Hashable]) -> None:
    names = {str(name) for name in stored if name is not None}
    for name in sorted(set(wanted) - names):
        near = get_close_matches(name.upper(), names, 1) or get_close_matches(name, names, 1)
        remedy = f"Did you mean {quoted(near[0])}?" if near else f"It has {listing(sorted(names))}."
        raise InputError(f"{state} has no series {quoted(name)}. {remedy}")


def review_alerts(state: Path, ids: Sequence[str], verdict: str | None, note: str | None) -> list[str]:
    """Review all of these alerts or none. A verdict of None undoes their reviews. Gives what to tell."""
    with opened(state, writing=True) as store:
        record = AlertRecord.read(store)
        history = History.read(store)
        lines = []
        for id_ in dict.fromkeys(id_.strip("[]") for id_ in ids):
            alert = record.alerts.get(id_) or _doubted_value(record, id_)
            if alert is None:
                raise InputError(
                    f"{state} has no alert {quoted(id_)}, so nothing was reviewed. r4ts alerts lists the ids."
                )
            text = _reopen(history, alert) if verdict is None else _review(history, alert, verdict, note)
            if alert.kind == BadRow.kind:
                of_values = _review_values(history, record.known.within(alert.id), verdict)
                text = text.removesuffix(NO_VALUE) + of_values if of_values else text
            lines.append(f"{name_of(alert)} {text}")
            if verdict is not None:
                alert.owed = [key for key in alert.owed if key in (OUTPUT, *record.addressed)]
        history.reviews.write(store)
        record.commit()
    return lines


def _doubted_value(record: AlertRecord, id_: str) -> Alert | None:
    """One that is told within a bad row. It can still be reviewed by itself."""
    entry = record.known.get(id_)
    return entry if entry is not None and "bad_row" in entry.extra else None


def _review_values(history: History, entries: list[Alert], verdict: str | None) -> str:
    """The verdict on a bad row holds for its doubted values, but for those that the next row has cleared."""
    put_back = [entry for entry in entries if history.reviews.take_back(entry.id)]
    standing = [entry for entry in entries if entry in put_back or not entry.withdrawn]
    cleared = {_cell(entry) for entry in standing if not is_likely(entry.extra["p_fault"])}
    doubted = {_cell(entry): entry for entry in standing if _cell(entry) not in cleared}
    if not doubted or verdict not in ("real", "fault"):
        return PUT_BACK if put_back else ""
    for (day, _), entry in doubted.items():
        _review(history, entry if verdict == "fault" else replace(entry, date=day), verdict, note=None)
    values = count(len(doubted), "doubted value")
    if verdict == "real":
        return f" So are its {values}.{PUT_BACK if put_back else ''}"
    return f" Set aside: its {values}. The next run of watch judges again from there."


def _cell(entry: Alert) -> Cell:
    """The value that a finding doubts."""
    return entry.date if entry.undoes is None else entry.undoes, entry.series


def _review(history: History, alert: Alert, verdict: str, note: str | None) -> str:
    """Of two verdicts on one value, the later holds. An episode has no value of its own."""
    reviews = history.reviews
    of_value = alert.start is None
    before = reviews.get(alert.id)
    put_back = reviews.take_back(alert.id)
    if of_value and verdict == "real":
        put_back |= reviews.release((alert.date, alert.series))
    if note is None and before is not None:
        note = before.note
    aside = _faulty_dates(history, alert) if of_value and verdict == "fault" else []
    review = Review(
        id=alert.id,
        date=alert.date,
        series=alert.series,
        verdict=verdict,
        of_value=of_value,
        note=note or None,
        aside=aside,
    )
    reviews.add(review)
    text = f"is reviewed as {verdict}."
    if verdict == "fault":
        text += _effect(alert, aside)
    return text + PUT_BACK if put_back and not aside else text


def _reopen(history: History, alert: Alert) -> str:
    """If the alert has no review, its value is put back whichever review set it aside."""
    reviews = history.reviews
    had_review = reviews.get(alert.id) is not None
    put_back = reviews.take_back(alert.id)
    if alert.start is None and not had_review:
        put_back |= reviews.release((alert.date, alert.series))
    text = "is open again." if had_review else "had no review."
    return text + PUT_BACK if put_back else text


def _faulty_dates(history: History, alert: Alert) -> list[Hashable]:
    """A reversal's own price is the first right one: the wrong ones are those that it undid."""
    if alert.withdrawn and alert.undoes is None:  # what was wrong has been corrected
        return []
    if alert.undoes is None:
        dates = [alert.date]
    elif history.unit_of(alert.series) in RETURN_UNITS:
        dates = [alert.undoes, alert.date]
    else:
        start = max(history.row_of(alert.undoes), 0)
        stop = max(history.row_of(alert.date), 0)
        dates = list(history.dates[start:stop])
    return [day for day in dates if history.has_value(day, alert.series)]


def _effect(alert: Alert, aside: list[Hashable]) -> str:
    if not aside:
        return NO_VALUE
    days = some([date_text(day) for day in aside])
    text = f" Set aside: {days}. The next run of watch judges again from there."
    if issubclass(kind_of(alert), Rescaled):
        text += " If the later values stay on the new level, the jump moves on to them: adjust the source."
    return text


def read_changes(
    state: Path, series: Sequence[str], since: date | None, *, with_values: bool, of_factors: bool = False
) -> tuple[list[Row], int]:
    """The changes of these series that were made from this day on, and how many there are in all."""
    with opened(state, writing=False) as store:
        history = History.read(store, FACTORS if of_factors else MAIN)
        rows = history.log.listing()
    check_names(state, series, [*history.series, *(row["series"] for row in rows)])
    found = rows
    if series:  # a change without one is of every series
        found = [row for row in found if row["series"] in (*series, None)]
    if since is not None:
        found = [row for row in found if row["recorded"] >= str(since)]
    if with_values:
        found = [row | _values(history.log.get(row["number"]).change) for row in found]
    return found, len(rows)


def undo_changes(state: Path, numbers: Sequence[str], *, of_factors: bool = False) -> Iterator[str]:
    """Undo all of these changes or none. Each is a number, or a range such as 12-20. Gives what to tell."""
    ranges = [_range(text) for text in numbers]
    with opened(state, writing=True) as store:
        walk = Walk.read(store)
        history = walk.factors if of_factors else walk.history
        longest = len(history.log) + 1  # enough of a vast range to have it refused
        entries = undo(history, [number for each in ranges for number in each[:longest]])
        walk.follow_factors()
        walk.write(store)
        store.commit()
    for entry in entries:
        yield f"Undid {entry.number}: {entry.change.sentence()}"
    yield "The next run of watch judges again from there."


def _range(text: str) -> range:
    match = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", text.strip(), re.ASCII)
    numbers = range(int(match[1]), int(match[2] or match[1]) + 1) if match else None
    if not numbers:
        raise InputError(
            f"{quoted(text)} is not a change's number. Give one from r4ts changes, as in 12 or 12-20."
        )
    return numbers


def _values(change: Change) -> dict[str, Any]:
    if isinstance(change, Rescaling):
        return {"until": label_text(change.until), "factor": change.factor}
    if not isinstance(change, Edit):
        return {}
    cells = [
        {"date": label_text(day), "field": part.field, "old": to_real(old), "new": to_real(new)}
        for part in change.values
        for day, old, new in zip(part.dates, part.old, part.new, strict=True)
    ]
    return {"values": cells}
