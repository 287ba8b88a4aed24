"""What is wrong with the feed itself: values and rows that are missing, misdated rows, and no new rows."""

import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from r4ts.detect.details import date_text
from r4ts.errors import InputError
from r4ts.history.alert import Alert
from r4ts.history.labels import label_text
from r4ts.history.merge import Taken
from r4ts.monitor.tables import identify
from r4ts.report.terminal import some
from r4ts.watch.outcome import Outcome
from r4ts.watch.reconcile import Reconciler
from r4ts.watch.rhythm import USUAL_HOLIDAY, Rhythm

FEED_KINDS = ("missing", "stopped", "future", "misdated")  # found by the run, not by the model
ARRIVALS = 9  # runs that brought new rows, whose times are kept
_HOURS = {"m": 1 / 60, "h": 1, "d": 24, "": 24, "w": 168}


@dataclass(frozen=True)
class MaxAge:
    text: str
    hours: float

    @staticmethod
    def parse(text: str) -> "MaxAge":
        match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?([mhdw]?)", text.strip().lower(), re.ASCII)
        if not match or not float(match[1]):
            raise InputError(f"--max-age {text} is not a length of time. Give one like 90m, 36h, 4d or 2w.")
        return MaxAge(match[1] + (match[2] or "d"), float(match[1]) * _HOURS[match[2]])

    def is_passed(self, dates: pd.Index, row: int, now: pd.Timestamp) -> bool:
        """Whether a row is too old. Times without a zone count as UTC, and a day from its end."""
        dates = dated(dates)
        moment = dates[row].tz_localize("UTC") if dates.tz is None else dates[row]
        return (now.timestamp() - moment.timestamp()) / 3600 - 24 * dates[-100:].is_normalized > self.hours


def dated(labels: pd.Index) -> pd.DatetimeIndex:
    if not isinstance(labels, pd.DatetimeIndex):
        raise InputError("--max-age needs dated rows, and these have no dates. Leave it out.")
    return labels


class Feed:
    """One run's look at the feed. Between runs, the record's `extra` keeps under "feed":

    newest    The date of the latest value.
    arrivals  The times of the last runs that brought new rows.
    overlaps  Whether the source reaches back to the stored rows as a habit; absent until that is known.
    """

    def __init__(self, reconciler: Reconciler, outcome: Outcome) -> None:
        self.reconciler, self.outcome, self.history = reconciler, outcome, reconciler.history
        self.alerts = reconciler.record.alerts
        self.saved: dict[str, Any] = reconciler.record.extra.setdefault("feed", {})

    def check(self, taken: Taken, watched: int, began: bool) -> None:
        """After a source was taken in. Earlier runs have seen `watched` rows, unless this one `began`."""
        self._check_dates(taken)
        if not began and isinstance(self.history.dates, pd.DatetimeIndex):
            self._check_rows(taken, watched)
        self._check_values()
        history, newest = self.history, label_text(self.history.dates[self._newest])
        backfilled = any(history.has_value(date, name) for date in taken.new[:1] for name in history.series)
        if newest != self.saved.get("newest") or backfilled:
            arrivals = [*self.saved.get("arrivals", ()), self.reconciler.now.isoformat()]
            self.saved.update(newest=newest, arrivals=arrivals[-ARRIVALS:])

    def check_age(self, limit: MaxAge | None) -> None:
        """By the limit if there is one, and otherwise by the feed's own rhythm."""
        date, now = self.history.dates[self._newest], self.reconciler.now
        arrivals = [pd.Timestamp(time) for time in self.saved.get("arrivals", ())]
        if limit is not None and limit.is_passed(self.history.dates, self._newest, now):
            why = f"its latest value is of {date_text(date)}, more than {limit.text} ago."
        elif limit is None and arrivals and self._rhythm.is_overdue(arrivals, now):
            why = (
                f"no new row has come since the run of {arrivals[-1]:%Y-%m-%d %H:%M} UTC, and its latest "
                f"value is of {date_text(date)}. If it may pause for so long, give --max-age."
            )
        else:
            return
        self.outcome.failures.append(self._tell(date, "stopped", f"The feed has stopped: {why}").detail)

    @property
    def _newest(self) -> int:
        return int(self.history.last.max(initial=0))

    @cached_property
    def _rhythm(self) -> Rhythm:
        """Rows without dates are taken to come on weekdays."""
        dates = self.history.dates
        lost = [gap.date for gap in self._gaps() if self.history.reviews.get(gap.id) is None]
        return Rhythm(
            dates if isinstance(dates, pd.DatetimeIndex) else pd.DatetimeIndex([self.reconciler.now]), lost
        )

    def _gaps(self) -> list[Alert]:
        return [alert for alert in self.alerts.standing("missing") if alert.series is None]

    def _tell(self, date: Hashable, kind: str, detail: str, series: Hashable = None, **more: Any) -> Alert:
        id_ = identify(date, "" if series is None else series, kind)
        return self.reconciler.tell(Alert(id=id_, date=date, series=series, kind=kind, detail=detail, **more))

    def _check_dates(self, taken: Taken) -> None:
        """Rows that were left out. A misdated one is withdrawn when the source no longer has it."""
        if taken.future:
            first, others = taken.future[0], len(taken.future) - 1
            more = f", and so were {others:,} after it" * bool(others)
            detail = (
                f"A row is dated {date_text(first)}, in the future. It was set aside{more}. Check the date."
            )
            self._tell(first, "future", detail)
        for date, names in taken.strays.items():
            detail = (
                f"Values dated {date_text(date)} seem to belong to a recent date, and were left out: those "
                f"of {some(names)}. Check the date. If it is right, give the rows around it too."
            )
            self.outcome.failures.append(self._tell(date, "misdated", detail).detail)
        for alert in self.alerts.standing("misdated"):
            if alert.date not in taken.strays:
                self.reconciler.withdraw(alert)

    def _check_rows(self, taken: Taken, watched: int) -> None:
        """Lost rows are told once, and fail each run until a source spans them or they are reviewed."""
        dates, told = self.history.dates, {gap.date: gap for gap in self._gaps()}
        is_new = dates.isin(taken.new)
        rows = np.flatnonzero(is_new[1:] | is_new[:-1] | (np.arange(1, len(dates)) >= watched)) + 1
        rows = np.union1d(rows[rows > is_new.argmin()], np.flatnonzero(dates[1:].isin(list(told))) + 1)
        joins = len(taken.dates) > 0 and len(taken.new) == len(taken.dates) and taken.new[-1] == dates[-1]
        seam = len(dates) - len(taken.new) if joins else None  # where a source without overlap begins
        found = []
        for row in rows[(dates[rows] - dates[rows - 1] > self._rhythm.step * 1.5)].tolist():
            before, after = dates[row - 1], dates[row]
            spanned = len(taken.dates) > 0 and taken.dates[0] <= before and after <= taken.dates[-1]
            old = told.get(after)
            if old is not None and not spanned and old.start == before:
                found.append(self._keep_gap(old))
            elif lost := self._lost(before, after, seam=row == seam, rows_given=len(taken.dates)):
                found.append(self._keep_gap(self._tell_gap(before, after, lost, spanned)))
        for gap in told.values():
            if gap not in found:
                self.reconciler.withdraw(gap)
        if is_new[-1] and not (joins and any(gap.date == taken.dates[0] for gap in found)):
            self.saved["overlaps"] = not joins

    def _lost(self, before: pd.Timestamp, after: pd.Timestamp, *, seam: bool, rows_given: int) -> int:
        """How many rows, or for intraday ones days, are lost between two.

        A short gap may be a holiday; but not if the source begins after it, and should have overlapped.
        """
        rhythm, strict = self._rhythm, seam and self.saved.get("overlaps", rows_given > 1)
        skipped = rhythm.skipped(before, after)
        if not skipped or rhythm.is_holiday(before, after):
            bars = rhythm.skipped_bars(before, after) if seam else 0
            return bars if strict or (bars > USUAL_HOLIDAY and before.date() == after.date()) else 0
        if strict or skipped > rhythm.longest_closure(after):
            return skipped
        if seam:
            self.reconciler.gaps[after] = before
            self.outcome.remarks.append(
                f"There is no row between {date_text(before)} and {date_text(after)}, which was taken for a "
                "holiday. To be sure that none is lost, let the source overlap the stored rows."
            )
        return 0

    def _tell_gap(self, before: pd.Timestamp, after: pd.Timestamp, lost: int, spanned: bool) -> Alert:
        detail = (
            f"Rows are missing between {date_text(before)} and {date_text(after)}: about {lost:,} were due. "
            "Give a source that has them; or, if the market was closed, review this alert."
        )
        return self._tell(after, "missing", detail, start=before, end=after, extra={"spanned": spanned})

    def _keep_gap(self, gap: Alert) -> Alert:
        self.reconciler.gaps[gap.date] = gap.start
        if self.history.reviews.get(gap.id) is not None:
            return gap
        if gap in self.reconciler.new or not gap.extra["spanned"]:
            self.outcome.failures.append(f"{gap.detail} [{gap.id}]")
        else:
            self.outcome.remarks.append(f"Still missing: the rows before {date_text(gap.date)} [{gap.id}].")
        return gap

    def _check_values(self) -> None:
        """A series' gap is told once, when it is first seen, and withdrawn if the value turns up."""
        history, reconciler = self.history, self.reconciler
        told: dict[Hashable, Alert] = {}
        for alert in self.alerts.standing("missing"):
            if alert.series is None:
                continue
            if alert.series not in history.series or history.has_value(alert.date, alert.series):
                reconciler.withdraw(alert)
            else:
                told[alert.series] = alert
        still_missing = []
        for alert, last in sorted(self._missing(), key=lambda gap: -gap[1]):
            muted, before = reconciler.is_muted(alert), told.get(alert.series)
            same_gap = before is not None and (history.rows_through(before.date) or 0) > last + 1
            if not (before and same_gap) or (before.muted and not muted):
                alert = reconciler.tell(alert)
            if not muted and alert not in reconciler.new:
                still_missing.append(alert.series)
        if still_missing:
            self.outcome.remarks.append(f"Still missing: {some(still_missing)}.")

    def _missing(self) -> Iterator[tuple[Alert, int]]:
        """An alert for each series with no value on the latest date, and the row of its last value."""
        history, date = self.history, self.history.dates[-1]
        for j in np.flatnonzero(history.last < len(history) - 1).tolist():
            name, last = history.series[j], int(history.last[j])
            if name not in history.invalid.get(date, ()):
                before = (
                    f"its last is of {date_text(history.dates[last])}" if last >= 0 else "it has had none"
                )
                detail = f"{name} has no value on {date_text(date)}; {before}."
                id_ = identify(date, name, "missing")
                yield Alert(id=id_, date=date, series=name, kind="missing", detail=detail), last
