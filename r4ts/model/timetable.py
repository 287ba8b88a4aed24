"""When rows come, and what is known of them for that: their time factors, and listed earnings.

A forecast for later rows cannot know their times, so it expects the pattern of the last weeks to go on.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.clock import DAY, NO_SLOT, START_FACTORS, USUAL_STEP_ROWS, places_in_time, usual_steps
from r4ts.model.cycles import HOUR, MONDAY
from r4ts.model.earnings import EarningsDates, Occasions
from r4ts.model.state import Recent, Stateful
from r4ts.model.summer_time import follows_change_of_clocks

WEEK = 7 * DAY
WEEKS_BACK = WEEK * np.arange(1, 4)  # the shortest of their steps counts, so that no holiday is repeated
DAYS_BACK = DAY * np.arange(1, 5)  # likewise, for a time that those weeks lack

NIGHT = 6 * HOUR  # a row after so long a step opens a session; a break for lunch is shorter
OPENING_SLACK = 600.0  # seconds by which an opening may be off, as when its first bars are missing


class Openings(Stateful):
    """Finds where a market's day moves by an hour, as it does in UTC when the market's clocks change."""

    STATE = ("last_time", "times")

    def __init__(self) -> None:
        self.last_time = Recent(1, 1)
        self.times = Recent(2, 1)  # of the last openings

    def run(self, times: Floats) -> Ints:
        """Take in some rows' times. Give the hours by which the day moves on each.

        A session must open an hour off the last, just after a change of clocks, and at regular hours.
        """
        steps = np.diff(self.last_time.extend(times[:, None])[:, 0])
        rows = np.flatnonzero(steps >= NIGHT)
        openings = self.times.extend(times[rows, None])[:, 0]
        later_by = (np.diff(openings) + DAY / 2) % DAY - DAY / 2
        hours = np.round(later_by / HOUR)
        is_regular = (np.abs(later_by - hours * HOUR) <= OPENING_SLACK) & (np.abs(hours) <= 1)
        shifts = np.zeros(len(times), dtype=np.intp)
        for k in np.flatnonzero(is_regular[:-1] & is_regular[1:] & (hours[1:] != 0)).tolist():
            if follows_change_of_clocks(int((times[rows[k]] - MONDAY) // DAY)):
                shifts[rows[k]] = hours[k + 1]
        return shifts


class Steps(NamedTuple):
    """The rows that some forecasts span. The first axis counts the steps, and the second the forecasts."""

    time_factor: Floats
    earnings: Occasions | None  # its third axis counts the series
    times: Floats | None = None  # as they were expected
    is_open: Mask | None = None  # by series too. Without it, every series trades on every step.

    @property
    def by_series(self) -> Floats:
        """The time factors, with an axis for the series. That of a closed market is zero."""
        factors = self.time_factor[..., None]
        return factors if self.is_open is None else factors * self.is_open


class Timetable:
    """Of all the rows that the engine has seen. Their `times` are in seconds, or None if undated."""

    def __init__(self, times: Floats | None, earnings: EarningsDates) -> None:
        self.is_dated = times is not None and len(times) > 0
        # Sorted, although the clocks go back in autumn:
        self.times = np.empty(0) if times is None else np.maximum.accumulate(times)
        self.earnings = earnings

    def occasions(self, start: int, stop: int) -> Occasions | None:
        """Of listed earnings, on some of those rows."""
        if not (self.is_dated and len(self.earnings.times)):
            return None
        previous = self._before[start:stop]
        return self.earnings.occasions(self._eves(previous), previous, self.times[start:stop])

    def expected(self, rows: Ints, horizon: int, slot_factors: Floats | None) -> Steps:
        """The steps that were expected before each of some rows, with the clock's factors as they stood."""
        if not self.is_dated:
            return Steps(np.ones((horizon, len(rows))), earnings=None)
        usual_step = usual_steps(self._recent_steps[rows])
        times = np.empty((horizon + 1, len(rows)))
        times[0] = self._before[rows]
        shift = times[0] - self._market_before[rows]
        for k in range(horizon):
            times[k + 1] = times[k] + self._next_steps(times[k] - shift, rows, usual_step)

        time_factor, slots = places_in_time(times[1:], np.diff(times, axis=0), usual_step)
        learned = np.nan if slot_factors is None else slot_factors[np.arange(len(rows)), slots]
        intraday_factor = np.where(np.isnan(learned), START_FACTORS[slots], learned)
        time_factor = np.where(slots == NO_SLOT, time_factor, intraday_factor)
        return Steps(time_factor, self._expected_earnings(times), times[1:])

    @cached_property
    def _before(self) -> Floats:
        """The time before each row, and before the next. That of the first is the end of the day before."""
        return np.append(self.times[0] // DAY * DAY - 1e-3, self.times)

    @cached_property
    def _market_before(self) -> Floats:
        """The same by the market's own clock, on which its sessions keep their hours all year."""
        shifts = Openings().run(self.times)
        return self._before - HOUR * np.append(0, shifts.cumsum())

    @cached_property
    def _recent_steps(self) -> Floats:
        """Those that were known before each row, and before the next."""
        steps = np.append(np.zeros(USUAL_STEP_ROWS + 1), np.diff(self.times))
        return sliding_window_view(steps, USUAL_STEP_ROWS)

    def _eves(self, times: Floats) -> Floats:
        """The time of the last row before the day of each."""
        return self._before[self.times.searchsorted(times // DAY * DAY)]

    def _next_steps(self, times: Floats, rows: Ints, usual_step: Floats) -> Floats:
        """The step after each time of the market's clock, by the rows before `rows`."""
        last = self._market_before[rows]
        whole_weeks = (times - last) // WEEK * WEEK
        steps = self._shortest_steps(times - whole_weeks - WEEKS_BACK[:, None], rows)
        if np.isinf(steps).any():
            latest = times - (times - last) // DAY * DAY
            by_days = self._shortest_steps(latest - DAYS_BACK[:, None], rows)
            steps = np.where(np.isinf(steps), by_days, steps)
        return np.where(np.isinf(steps), usual_step, steps)

    def _shortest_steps(self, times: Floats, rows: Ints) -> Floats:
        """For each column of times, the shortest step that followed any; infinite if none was a row's."""
        past = self._market_before[1:]
        following = past.searchsorted(times, side="right")
        is_known = (following < rows) & (self._market_before[following] == times)
        return np.where(is_known, past.take(following, mode="clip") - times, np.inf).min(axis=0)

    def _expected_earnings(self, times: Floats) -> Occasions | None:
        """`times` has those of the last known rows, and then of each step."""
        if not len(self.earnings.times):
            return None
        previous, now = times[:-1], times[1:]
        ends_day = now // DAY > previous // DAY
        eves = np.vstack([self._eves(times[0]), np.where(ends_day, previous, -np.inf)[:-1]])
        found = self.earnings.occasions(np.maximum.accumulate(eves).ravel(), previous.ravel(), now.ravel())
        return None if found is None else found.reshape(*now.shape, -1)
