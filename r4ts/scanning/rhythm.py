"""When a feed's rows are due, as its stored dates show: its step, its trading days and its holidays."""

from calendar import FRIDAY, MONDAY
from collections.abc import Collection, Hashable, Sequence
from datetime import date, timedelta
from functools import cached_property
from statistics import median_low

import numpy as np
import pandas as pd
from dateutil.easter import easter

from r4ts.arrays import Ints, Mask
from r4ts.cells.clocks import HOUR, is_second_pass, skipped_hours
from r4ts.detect.stale import LONGEST_HOLIDAY
from r4ts.model.gaps import HOLIDAY_ROWS
from r4ts.panel.calendars import all_calendars
from r4ts.panel.closures import Closures
from r4ts.wording import date_text, some

DAY = pd.Timedelta(days=1)
YEAR_DAYS = 365.25
WEEKLY = 4 * DAY  # a longer step than this is a week or more
LONG_STEP = 1.5  # usual steps: a shorter one cannot have lost a row
FEW_BREAKS = 2  # in an intraday feed that never closes
FEW_BARS = 2  # that may be absent within a day
HALF_DAY = 0.6  # the share of its bars that an early close may lack
RECENT_ROWS = 100  # rows or days, which show the step and the trading days
REMEMBERED = pd.Timedelta(days=5 * YEAR_DAYS)  # for holidays
SEASON_DAYS = 21  # how far a lunar holiday strays from its date of the year before
FEWEST_STEPS = 20  # that show how many days a feed skips as a habit
MOST_OF_A_YEAR = 300  # days: a closure says nothing of a later one that is nearer than this
USUAL_HOLIDAY = 2  # trading days on end for which most markets close, as at Easter
MOST_SURPRISES = 1  # closed days in a year that nothing foretold, in a feed whose holidays count as known
LEAP = pd.Timedelta(days=31)  # beyond three times the usual spacing: no closed market explains it
NAMED_GAPS = 3  # in a note, the latest first
MONDAY_TO_FRIDAY = np.arange(7) < 5


class Rhythm:
    """A feed goes by trading days if its rows are daily, or more frequent but with a nightly break.

    Otherwise it goes by its step: a week, a month, or an hour if it never closes. `lost` are the rows that
    follow rows known to be lost, so that an outage is not taken for a holiday. `calendars` are the codes of
    the exchanges that a user has named for the series.
    """

    def __init__(
        self, dates: pd.DatetimeIndex, lost: Collection[Hashable] = (), calendars: Collection[str] = ()
    ) -> None:
        self.calendars = set(calendars)
        dates = dates[dates >= dates[-1] - REMEMBERED]
        dates = _without_second_passes(dates)
        self.times = dates.tz_localize(None)
        steps = pd.Series(np.diff(self.times))
        self.step = steps.iloc[-RECENT_ROWS:].median() if len(steps) else DAY
        self.intraday = self.step < DAY / 2
        breaks = int((self._elapsed(self.times[:-1], self.times[1:]) > 3 * self.step).sum())
        spans_a_week = self.times[-1] - self.times[0] > 7 * DAY
        never_closes = self.intraday and spans_a_week and breaks <= FEW_BREAKS
        self.by_days = self.step < WEEKLY and not never_closes
        self.days = np.unique(_days(self.times))
        self.weekdays = _trading_weekdays(self.days[-RECENT_ROWS:])

        skipped = self._skipped(self.times[:-1], self.times[1:])
        # An irregular feed, such as that of a thinly traded bond, skips days as a habit.
        self.usual_skip = float(np.quantile(skipped, 0.95)) if len(skipped) >= FEWEST_STEPS else 0.0
        closed = (skipped > 0) & (skipped <= LONGEST_HOLIDAY) & ~dates[1:].isin(list(lost))
        self.reopened = _days(self.times[1:][closed])
        self.closures = pd.Series(skipped[closed], self.times[1:][closed])

    def skipped(self, before: pd.Timestamp, after: pd.Timestamp) -> int:
        """How many trading days, or steps, lie between two rows."""
        times = pd.DatetimeIndex([before, after]).tz_localize(None)
        return int(self._skipped(times[:1], times[1:])[0])

    def is_gap(self, before: pd.Timestamp, after: pd.Timestamp, *, strict: bool = False) -> bool:
        """Whether rows are lost between two.

        Unless `strict`, a short gap may be a half day, or a holiday of a feed whose holidays are not known.
        """
        if self.is_unexplained(before, after) and (strict or not self._may_be_holiday(before, after)):
            return True
        if not (self.intraday and self.by_days):
            return False
        first, second = before.tz_localize(None), after.tz_localize(None)
        usual = self._usual_times(first)
        due = (first.normalize() + usual).union(second.normalize() + usual)
        due = due[(due > first) & (due < second)]
        jumped = due.floor("h").isin(skipped_hours(first, second))
        absent = int((~jumped).sum())
        if strict:
            return absent > 0
        if first.date() == second.date():
            return absent > FEW_BARS
        return absent > max(FEW_BARS, HALF_DAY * len(usual))

    def gaps_before(self, dates: pd.DatetimeIndex, rows: Ints) -> list[tuple[pd.Timestamp, pd.Timestamp]]:
        """The dates on both sides of each run of lost rows that ends at one of these rows.

        Before the years that are remembered, only a gap that is too long for any holiday counts.
        """
        rows = rows[rows > 0]
        rows = rows[dates[rows] - dates[rows - 1] > LONG_STEP * self.step]
        times = dates.tz_localize(None)
        skipped = self._skipped(times[rows - 1], times[rows])
        is_remembered = times[rows] > self.times[0]
        rows = rows[np.where(is_remembered, (skipped > 0) | self.intraday, skipped > LONGEST_HOLIDAY)]
        steps = zip(dates[rows - 1], dates[rows], strict=True)
        return [(before, after) for before, after in steps if self.is_gap(before, after)]

    def is_unexplained(self, before: pd.Timestamp, after: pd.Timestamp) -> bool:
        """Whether some trading day or step between two rows has no row, and is no known holiday."""
        return self.skipped(before, after) > 0 and not self._is_holiday(before, after)

    def _may_be_holiday(self, before: pd.Timestamp, after: pd.Timestamp) -> bool:
        """Whether a gap that is no known holiday gets the benefit of the doubt."""
        if self.skipped(before, after) > self.longest_closure(after):
            return False
        if not self.by_days:
            return True
        first = np.datetime64(before.date())
        last = np.datetime64(after.date())
        return not (self._are_named_exchanges_open(first, last) or self._knows_holidays(first))

    def _are_named_exchanges_open(self, first: np.datetime64, last: np.datetime64) -> bool:
        """Whether some calendars are named, and all of them trade on some day between two."""
        if not self.calendars:
            return False
        known = all_calendars()
        columns = [known.codes.index(code) for code in self.calendars]
        closed = known.closed_on(self._trading_days_between(first, last))[:, columns]
        return not closed.any(axis=1).all()

    def _knows_holidays(self, day: np.datetime64) -> bool:
        """Whether an exchange's calendar, or the years before, foretold the closures of the year to `day`."""
        year_ago = day - int(YEAR_DAYS)
        if self.days[0] > year_ago:
            return False
        holidays = self._holidays_before(year_ago)
        closed = self._own_closures(day).tolist()
        surprises = [each for each in closed if not _holiday_rules(each, observed=True) & holidays]
        return len(surprises) <= MOST_SURPRISES

    def _follows_exchange(self, day: np.datetime64) -> bool:
        """Whether the feed was closed only when its exchange was, for the whole year to `day`."""
        return bool(self.days[0] <= day - int(YEAR_DAYS)) and not len(self._own_closures(day))

    def _own_closures(self, day: np.datetime64) -> np.ndarray:
        """The days of the year to `day` on which the feed was closed, and its exchange was not."""
        closed = self._closed_days_between(day - int(YEAR_DAYS), day)
        return closed[~self._exchange.on_days(closed, np.full(len(closed), day))[:, 0]]

    def _usual_times(self, date: pd.Timestamp) -> pd.TimedeltaIndex:
        """The times of day at which nearly every day of the month before had a row."""
        day = date.normalize()
        earlier = self.times[self.times.searchsorted(day - 30 * DAY) : self.times.searchsorted(day)]
        counts = (earlier - earlier.normalize()).value_counts()
        return pd.TimedeltaIndex(counts.index[counts >= 0.9 * earlier.normalize().nunique()])

    def longest_closure(self, around: pd.Timestamp) -> float:
        """How many trading days, or steps, a closure may skip at this time of the year."""
        ago = around.tz_localize(None) - pd.DatetimeIndex(self.closures.index)
        years = np.asarray(ago / DAY) / YEAR_DAYS
        in_season = (years > 0.5) & (np.abs(years - years.round()) * YEAR_DAYS <= SEASON_DAYS)
        seen = int(self.closures.to_numpy()[in_season].max(initial=0))
        if seen >= USUAL_HOLIDAY:  # a long holiday may take one more trading day in another year
            seen += 1
        least = USUAL_HOLIDAY if self.step < WEEKLY else 0
        return max(least, seen, 2 * self.usual_skip)

    def _is_holiday(self, before: pd.Timestamp, after: pd.Timestamp) -> bool:
        """Whether each trading day between two rows is an exchange's holiday, or was one in past years.

        Past years give only a guess, so they do not overrule a calendar that is named or has proved right.
        """
        if not self.by_days:
            return False
        first = np.datetime64(before.date())
        last = np.datetime64(after.date())
        if not len(self._open_days_between(first, last)):
            return True
        if self._are_named_exchanges_open(first, last) or self._follows_exchange(first):
            return False
        holidays = self._holidays_before(first - MOST_OF_A_YEAR)
        skipped = self._trading_days_between(first, last).tolist()
        return all(_holiday_rules(day, observed=True) & holidays for day in skipped)

    def _holidays_before(self, day: np.datetime64) -> set[tuple[object, ...]]:
        """The rules, such as "the last Monday of May", by which the feed was always closed before a day."""
        past = self.days[self.days < day]
        if not len(past):
            return set()
        return _rules_of(self._closed_days_between(past[0], past[-1])) - _rules_of(past)

    def _closed_days_between(self, first: np.datetime64, last: np.datetime64) -> np.ndarray:
        """The trading days that have no row, less those whose rows are known to be lost."""
        closed = np.setdiff1d(self._trading_days_between(first, last), self.days)
        return closed[np.isin(self.days[self.days.searchsorted(closed)], self.reopened)]

    def is_overdue(self, arrived: pd.Timestamp, waits: Sequence[pd.Timedelta], now: pd.Timestamp) -> bool:
        """New rows last `arrived` then. They may come in batches, as the earlier `waits` for them show."""
        waited = now - arrived
        usual_wait = 2 * median_low(waits) if len(waits) > 1 else DAY
        if waited <= usual_wait:
            return False
        closure = self.longest_closure(self.times[-1])
        if not self.by_days:
            return waited > (closure + 2) * self.step
        passed = self._open_days_between(np.datetime64(arrived.date()), np.datetime64(now.date()) + 1)
        return len(passed) > max(closure, HOLIDAY_ROWS)

    def _skipped(self, before: pd.DatetimeIndex, after: pd.DatetimeIndex) -> np.ndarray:
        if not self.by_days:
            return np.maximum(np.round(np.asarray(self._elapsed(before, after) / self.step)) - 1, 0).astype(
                int
            )
        return np.maximum(np.busday_count(_days(before) + 1, _days(after), self.weekdays), 0)

    def _elapsed(self, before: pd.DatetimeIndex, after: pd.DatetimeIndex) -> pd.TimedeltaIndex:
        """The time between rows, less an hour that the clocks may have skipped when summer time began."""
        if not self.intraday or not len(before):
            return after - before
        hours = skipped_hours(before.min(), after.max())
        spans_one = (hours + HOUR).searchsorted(after, "right") > hours.searchsorted(before, "right")
        return after - before - pd.to_timedelta(spans_one * HOUR)

    def _open_days_between(self, first: np.datetime64, last: np.datetime64) -> np.ndarray:
        """The trading days, less the holidays of an exchange that the feed's days match."""
        days = self._trading_days_between(first, last)
        return days[~self._exchange.on_days(days, np.full(len(days), first))[:, 0]] if len(days) else days

    @cached_property
    def _exchange(self) -> Closures:
        return Closures.of_rows(pd.DatetimeIndex(self.days))

    def _trading_days_between(self, first: np.datetime64, last: np.datetime64) -> np.ndarray:
        days = np.arange(first + 1, last)
        return days[np.is_busday(days, self.weekdays)]


def _without_second_passes(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The rows of a repeated hour are dated close together, which says nothing of the step."""
    crowded = is_second_pass(dates)
    return dates if crowded.all() else dates[~crowded]


def never_opens_on(dates: pd.DatetimeIndex, weekday: int) -> bool:
    """Whether a feed that has a working week has had no row at all on this day of it, from Monday."""
    counts = _rows_by_weekday(dates)
    return bool(counts[weekday] == 0 and np.count_nonzero(counts) >= MONDAY_TO_FRIDAY.sum())


def _trading_weekdays(days: np.ndarray) -> Mask:
    """Which days of the week have a row in most weeks."""
    counts = _rows_by_weekday(pd.DatetimeIndex(days))
    return counts > counts.max() / 2 if counts.max() > 2 else MONDAY_TO_FRIDAY


def _rows_by_weekday(dates: pd.DatetimeIndex) -> Ints:
    return np.bincount(dates.day_of_week, minlength=7)


def _days(times: pd.DatetimeIndex) -> np.ndarray:
    return times.to_numpy().astype("M8[D]")


def _rules_of(days: np.ndarray) -> set[tuple[object, ...]]:
    return {rule for day in days.tolist() for rule in _holiday_rules(day)}


def _holiday_rules(day: date, *, observed: bool = False) -> set[tuple[object, ...]]:
    """The ways in which a holiday on this day could be fixed. With `observed`, it may be a weekend's."""
    shifts = [0]
    if observed and day.weekday() == MONDAY:
        shifts += [-1, -2]
    if observed and day.weekday() == FRIDAY:
        shifts += [1]
    moved = [day + timedelta(shift) for shift in shifts]
    return {
        *(("date", other.month, other.day) for other in moved),
        ("weekday", day.month, day.weekday(), (day.day - 1) // 7),
        ("last weekday", day.month, day.weekday(), (day + timedelta(7)).month != day.month),
        ("easter", (day - easter(day.year)).days),
    }


def lost_row_notes(dates: pd.Index, is_checked: Mask, calendars: Collection[str]) -> list[str]:
    """A note on the gaps before some of the rows that no holiday explains, if there are any."""
    if not isinstance(dates, pd.DatetimeIndex) or not is_checked[1:].any():
        return []
    gaps = Rhythm(dates, calendars=calendars).gaps_before(dates, np.flatnonzero(is_checked))
    spans = [f"between {date_text(before)} and {date_text(after)}" for before, after in gaps[::-1]]
    return [f"Rows are missing {some(spans, NAMED_GAPS)}. The next move spans the gap."] if spans else []


def future_rows(dates: pd.Index, before: pd.Index, now: pd.Timestamp, *, after_leap: bool) -> Mask:
    """Which of the rising `dates`, which follow those `before`, cannot have happened yet.

    A day is allowed for time zones, and the usual spacing for a bar that is named by its period's end. With
    `after_leap`, rows that run steadily into the future, as those of a simulation may, do not count.
    """
    if not isinstance(dates, pd.DatetimeIndex) or not len(dates):
        return np.zeros(len(dates), bool)
    today = now.tz_convert("UTC").tz_localize(None) if dates.tz is None else now
    if dates[-1] <= today + DAY:
        return np.zeros(len(dates), bool)
    joined = pd.DatetimeIndex(dates.union(pd.DatetimeIndex(before[-RECENT_ROWS:])) if len(before) else dates)
    past = joined[joined <= today][-RECENT_ROWS:]
    steps = steps_of(past if len(past) > 1 else joined)
    usual = steps.to_series().median() if len(steps) else DAY
    limit = today + DAY
    if usual > DAY:
        limit += usual
    if after_leap:
        leaps = joined[1:][(steps_of(joined) > LEAP + 3 * usual) & (joined[1:] > limit)]
        return np.asarray(dates >= leaps[0]) if len(leaps) else np.zeros(len(dates), bool)
    return np.asarray(dates > limit)


def steps_of(dates: pd.DatetimeIndex) -> pd.TimedeltaIndex:
    return dates[1:] - dates[:-1]
