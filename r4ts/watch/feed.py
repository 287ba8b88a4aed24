"""What is wrong with the feed itself: missing values, lost or misdated rows, and no new rows."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Ints
from r4ts.errors import InputError
from r4ts.history.encoding import label_text
from r4ts.history.merge import MergeResult
from r4ts.history.record import Alert
from r4ts.model.gaps import HOLIDAY_ROWS
from r4ts.scanning.rhythm import LONG_STEP, RECENT_ROWS, Rhythm
from r4ts.watch.findings import FeedFinding, Future, Misdated, Missing, Stopped, feed_alert
from r4ts.watch.outcome import Outcome
from r4ts.watch.reconcile import Reconciler
from r4ts.wording import date_text, some

KEPT_WAITS = 9  # the latest, which show how long a feed usually keeps a run waiting
LONG_WEEKEND = pd.Timedelta(days=5)
_HOURS = {"m": 1 / 60, "h": 1, "d": 24, "w": 168}
OVERLAPS = "overlaps"  # in the record's `extra`: whether the source usually reaches back to the stored rows


@dataclass(frozen=True)
class MaxAge:
    text: str
    hours: float

    @staticmethod
    def parse(text: str) -> "MaxAge":
        match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?([mhdw]?)", text.strip().lower(), re.ASCII)
        if not match or not float(match[1]):
            raise InputError(f"--max-age {text} is not a length of time. Give one like 90m, 36h, 4d or 2w.")
        number = match[1]
        unit = match[2] or "d"
        return MaxAge(number + unit, float(number) * _HOURS[unit])

    def is_passed(self, dates: pd.Index, row: int, now: pd.Timestamp) -> bool:
        """Whether a row is too old. Times without a zone count as UTC, and a day from its end."""
        dates = dated(dates)
        moment = dates[row].tz_localize("UTC") if dates.tz is None else dates[row]
        hours = (now.timestamp() - moment.timestamp()) / 3600
        if dates[-RECENT_ROWS:].is_normalized:
            hours -= 24
        return hours > self.hours


def dated(labels: pd.Index) -> pd.DatetimeIndex:
    if not isinstance(labels, pd.DatetimeIndex):
        raise InputError("--max-age needs dated rows, and these have no dates. Leave it out.")
    return labels


class Feed:
    """One run's look at the feed. Between runs, the record's `extra` keeps under "feed":

    newest    The date of the latest value.
    arrived   The time of the last run that brought new rows.
    waits     The seconds between the last few such runs. An outage is no habit, and is left out.
    """

    def __init__(self, reconciler: Reconciler, outcome: Outcome) -> None:
        self.reconciler = reconciler
        self.outcome = outcome
        self.history = reconciler.history
        self.alerts = reconciler.record.alerts
        self.saved: dict[str, Any] = reconciler.record.extra.setdefault("feed", {})

    def check(self, taken: MergeResult, status: pd.DataFrame) -> None:
        """After a source was taken in and judged."""
        self._check_dates(taken)
        self._check_values(status)
        history = self.history
        newest = label_text(history.dates[self._newest])
        backfilled = any(history.has_value(date, name) for date in taken.new[:1] for name in history.series)
        if newest != self.saved.get("newest") or backfilled:
            now = self.reconciler.now
            waits = self.saved.get("waits", [])
            if "arrived" in self.saved and not self._had_stopped():
                waits.append((now - pd.Timestamp(self.saved["arrived"])).total_seconds())
            self.saved.update(newest=newest, arrived=now.isoformat(), waits=waits[-KEPT_WAITS:])

    def check_age(self, limit: MaxAge | None) -> None:
        """By the limit if there is one, and otherwise by the feed's own rhythm."""
        date = self.history.dates[self._newest]
        now = self.reconciler.now
        arrived = pd.Timestamp(self.saved.get("arrived", now))
        waits = [pd.Timedelta(seconds=seconds) for seconds in self.saved.get("waits", ())]
        if limit is None:
            if _rhythm_of(self.reconciler).is_overdue(arrived, waits, now):
                self._fail(Stopped(date=date, arrived=arrived))
        elif limit.is_passed(self.history.dates, self._newest, now):
            self._fail(Stopped(date=date, arrived=arrived, max_age=limit.text))

    @property
    def _newest(self) -> int:
        return int(self.history.last.max(initial=0))

    def _had_stopped(self) -> bool:
        """Whether the wait that is ending raised an alert, unless someone has called that pause real."""
        raised = (
            alert
            for alert in self.alerts.standing(Stopped.kind)
            if label_text(alert.date) == self.saved["newest"]
        )
        return any(not self.history.reviews.is_real(alert.id) for alert in raised)

    def _fail(self, found: FeedFinding) -> None:
        alert = feed_alert(found)
        self.reconciler.tell(alert)
        self.outcome.fail_for(alert)

    def _check_dates(self, taken: MergeResult) -> None:
        """Rows that were left out. A misdated one is withdrawn when the source no longer has it."""
        if taken.future:
            self.reconciler.tell(feed_alert(Future(date=taken.future[0], rows=len(taken.future))))
        for date, names in taken.strays.items():
            self._fail(Misdated(date=date, peers=tuple(names)))
        for alert in self.alerts.standing(Misdated.kind):
            if alert.date not in taken.strays:
                self.reconciler.withdraw(alert)

    def _check_values(self, status: pd.DataFrame) -> None:
        """A series' gap is told once, when it is first seen, and withdrawn if the value turns up."""
        told = self._withdraw_filled()
        still_missing: list[Alert] = []
        missing = status[status["status"] == "missing"].sort_values("rows", kind="stable")
        for name, since, rows in missing[["since", "rows"]].itertuples():
            previous = None if pd.isna(since) else since
            alert = feed_alert(Missing(date=self.history.dates[-1], series=name, previous=previous))
            is_muted = self.reconciler.is_muted(alert)
            earlier = told.get(alert.series)
            if earlier is None or self.history.row_of(earlier.date) < len(self.history) - rows:
                self.reconciler.tell(alert)  # the gap is a new one
            elif earlier.muted and not is_muted:
                self.reconciler.tell(alert)
            elif not is_muted:
                still_missing.append(earlier)
        if still_missing:
            self.outcome.remarks.append(f"Still missing: {some([alert.series for alert in still_missing])}.")
        self._check_outage(still_missing, status)

    def _withdraw_filled(self) -> dict[Hashable, Alert]:
        """Gives each series' latest alert of a value that is still missing."""
        left = {}
        for alert in self.alerts.standing(Missing.kind):
            if alert.series is None:
                continue
            if alert.series not in self.history.series or self.history.has_value(alert.date, alert.series):
                self.reconciler.withdraw(alert)
            else:
                left[alert.series] = alert
        return left

    def _check_outage(self, gaps: list[Alert], status: pd.DataFrame) -> None:
        """Some series end for good. But the run fails if most are missing for longer than a holiday."""
        present = int((status["status"] != "missing").sum())
        if len(gaps) > present and sum(self._is_outage(gap, status) for gap in gaps) > present:
            self.outcome.failures.append(
                "Most series have had no value for longer than a holiday. Check the source; or, if they "
                "have ended, review their missing alerts."
            )

    def _is_outage(self, gap: Alert, status: pd.DataFrame) -> bool:
        history = self.history
        has_ended = not status.at[gap.series, "in_doubt"] or pd.isna(status.at[gap.series, "since"])
        if has_ended or history.reviews.get(gap.id) is not None:
            return False
        if len(history) - (history.rows_through(gap.date) or 0) < HOLIDAY_ROWS:
            return False
        latest = history.dates[-1]
        if isinstance(latest, pd.Timestamp) and isinstance(gap.date, pd.Timestamp):
            return latest - gap.date >= LONG_WEEKEND
        return True


def _rhythm_of(reconciler: Reconciler) -> Rhythm:
    """Rows without dates are taken to come on weekdays."""
    history = reconciler.history
    if not isinstance(history.dates, pd.DatetimeIndex):
        return Rhythm(pd.DatetimeIndex([reconciler.now]))
    lost = [gap.date for gap in _gaps_on_record(reconciler) if not history.reviews.is_real(gap.id)]
    return Rhythm(history.dates, lost, history.calendars.values())


class LostRows:
    """One run's search for lost rows: a step between two stored rows that no weekend or holiday explains.

    Each gap is one `missing` alert with no series, whose `start` and `end` are those two rows. It fails every
    run until it is filled or reviewed; or only the first, if the source has rows on both sides of it.
    """

    def __init__(self, reconciler: Reconciler, taken: MergeResult, outcome: Outcome) -> None:
        self.reconciler = reconciler
        self.taken = taken
        self.outcome = outcome
        self.dates = reconciler.history.dates
        self.rhythm = _rhythm_of(reconciler)
        self.is_new = self.dates.isin(taken.new)
        is_all_new = len(taken.new) > 0 and len(taken.new) == len(taken.dates)
        follows_on = is_all_new and self.is_new[-len(taken.new) :].all()
        self.seam = taken.new[0] if follows_on else None  # where a source without overlap begins

    def check(self, watched: int) -> None:
        """Earlier runs have seen `watched` rows."""
        told = {gap.date: gap for gap in _gaps_on_record(self.reconciler)}
        gaps = []
        holidays = []
        for row in self._rows_to_check(watched, list(told)).tolist():
            before, after = self.dates[row - 1], self.dates[row]
            old = told.get(after)
            strict = after == self.seam and self._should_overlap
            if old is not None and old.start == before and not self._is_spanned(before, after):
                gaps.append(old)
            elif self.rhythm.is_gap(before, after, strict=strict):
                gaps.append(self._tell(before, after))
            elif self.rhythm.is_unexplained(before, after):
                self.reconciler.gaps[after] = before
                holidays.append(date_text(after))
        if holidays:
            self.outcome.remarks.append(
                f"A short gap in the rows was taken for a holiday: before {some(holidays)}."
            )
        for gap in gaps:
            self._report(gap)
        for gap in told.values():
            if gap not in gaps:
                self.reconciler.withdraw(gap)
        if self.is_new[-1] and all(gap.date != self.seam for gap in gaps):
            self.reconciler.record.extra[OVERLAPS] = self.seam is None

    def _rows_to_check(self, watched: int, told: list[object]) -> Ints:
        """Those after a long step that is new or on record. Rows before the old first are not judged."""
        rows = np.arange(1, len(self.dates))
        is_new_step = self.is_new[1:] | self.is_new[:-1] | (rows >= watched)
        is_new_step &= rows > self.is_new.argmin()
        rows = rows[is_new_step | self.dates[1:].isin(told)]
        return rows[self.dates[rows] - self.dates[rows - 1] > LONG_STEP * self.rhythm.step]

    def _is_spanned(self, before: pd.Timestamp, after: pd.Timestamp) -> bool:
        return before in self.taken.dates and after in self.taken.dates

    @property
    def _should_overlap(self) -> bool:
        """Until its habit is known, a source of several rows is taken to."""
        return bool(self.reconciler.record.extra.get(OVERLAPS, len(self.taken.dates) > 1))

    def _tell(self, before: pd.Timestamp, after: pd.Timestamp) -> Alert:
        gap = Missing(date=after, start=before, end=after, spanned=self._is_spanned(before, after))
        return self.reconciler.tell(feed_alert(gap))

    def _report(self, gap: Alert) -> None:
        reconciler = self.reconciler
        reconciler.gaps[gap.date] = gap.start
        if reconciler.history.reviews.get(gap.id) is not None:
            return
        if gap in reconciler.new or not gap.extra["spanned"]:
            self.outcome.fail_for(gap, with_id=True)
        else:
            self.outcome.remarks.append(f"Still missing: the rows before {date_text(gap.date)} [{gap.id}].")


def _gaps_on_record(reconciler: Reconciler) -> list[Alert]:
    return [alert for alert in reconciler.record.alerts.standing(Missing.kind) if alert.series is None]
