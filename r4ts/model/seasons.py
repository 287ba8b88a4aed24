"""The shape of each series' day and week, or of its year for monthly rows, learned as the rows come.

A shape is the median of the same slot in the last few like laps, each less the mean of the period before it.
So neither an outage nor a step of the level comes back a week later. A series has the shape that has fitted
the following laps best, or none.
"""

from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.clock import USUAL_STEP_ROWS, usual_steps
from r4ts.model.cycles import Cycle, Shape
from r4ts.model.state import Stateful
from r4ts.model.summer_time import ClockChange, follows_change_of_clocks
from r4ts.regression.scale import median

KEPT_PERIODS = 5
LIKE_LAPS = 7  # the most that a median is taken of
ERROR_DECAY = 0.93  # per lap
BETTER = 0.97  # another shape, or none, must leave less than this share of the error to take over
FAR_BETTER = (
    0.5  # and with less than this share of the last lap's, what was learned of the series without it is void
)
NO_SEASON = 0  # the first choice; the others are the cycle's groupings
ERROR_FACTORS = np.array([1.0, 1.1, 1.1, 1.1])  # by choice: a season must be clearly better than none
N_CHOICES = len(ERROR_FACTORS)


class Taken(NamedTuple):
    """Some rows, up to the first after which the shape may change."""

    n_rows: int
    shifted: Mask  # by series: the last of them shows that its clock has changed
    improved: Mask  # it then gets a far better shape


class Seasons(Stateful):
    """The shape changes only after a row: the first of a lap, or one that shows a change of the clocks."""

    STATE = ("first_times", "step", "lap", "laps", "sums", "counts", "errors", "choices", "clock_change")

    def __init__(self, n_series: int) -> None:
        self.n_series = n_series
        self.first_times = np.empty(0)  # until they show the usual step
        self.step = np.nan
        self.lap = 0  # the current one
        self.laps = np.empty((0, 0, n_series))  # those before it: lap by slot by series, with mean values
        self.sums = np.empty((0, n_series))  # of the current lap, by slot
        self.counts = np.empty((0, n_series), dtype=np.intp)
        self.errors = np.zeros((N_CHOICES, n_series))
        self.choices = np.full(n_series, NO_SEASON)
        self.clock_change = ClockChange(n_series)
        self.follow_state()

    def follow_state(self) -> None:
        """Work out all that follows from the state."""
        self.cycle = None if np.isnan(self.step) else Cycle.of(self.step)
        self.shape: Shape | None = None
        if self.cycle is not None and len(self.laps):
            self.candidates = _candidates(self.laps, self.lap, self.cycle)
            self._choose_shape(self.cycle)

    def take(self, values: Floats, times: Floats | None) -> Taken:
        """Take in the first of these rows."""
        none = np.zeros(self.n_series, dtype=bool)
        if times is not None and np.isnan(self.step):
            return Taken(self._find_step(times), shifted=none, improved=none)
        if times is None or self.cycle is None:
            return Taken(len(values), shifted=none, improved=none)
        slots = self.cycle.slots(times)
        is_later = slots // self.cycle.n_slots > self.lap
        if is_later[0]:
            improved = self._end_lap(self.cycle, slots.item(0) // self.cycle.n_slots)
            self._count(values[:1], slots[:1])
            return Taken(1, shifted=none, improved=improved)
        n_rows = int(is_later.argmax()) or len(values)
        shifted = none
        if self.shape is not None and self.cycle.hour_slots and follows_change_of_clocks(self.lap):
            n_rows, shifted = self._follow_clocks(self.shape, values[:n_rows], times[:n_rows])
        self._count(values[:n_rows], slots[:n_rows])
        return Taken(n_rows, shifted=shifted, improved=none)

    def _find_step(self, times: Floats) -> int:
        new = times[: USUAL_STEP_ROWS + 1 - len(self.first_times)]
        self.first_times = np.append(self.first_times, new)
        if len(self.first_times) > USUAL_STEP_ROWS:
            self.step = usual_steps(np.diff(self.first_times)[None]).item()
            self.follow_state()
        if self.cycle is not None:
            self.laps = np.empty((0, self.cycle.n_slots, self.n_series))
            self._begin_lap(self.cycle, self.cycle.slots(new[-1:]).item() // self.cycle.n_slots)
        return len(new)

    def _begin_lap(self, cycle: Cycle, lap: int) -> None:
        self.lap = lap
        self.sums = np.zeros((cycle.n_slots, self.n_series))
        self.counts = np.zeros(self.sums.shape, dtype=np.intp)
        if cycle.hour_slots and not follows_change_of_clocks(lap - 1):
            self.clock_change = ClockChange(self.n_series)

    def _count(self, values: Floats, slots: Ints) -> None:
        places = slots % len(self.sums)
        np.add.at(self.sums, places, np.nan_to_num(values))
        np.add.at(self.counts, places, ~np.isnan(values))

    def _end_lap(self, cycle: Cycle, next_lap: int) -> Mask:
        """Score the candidates on the lap that has ended, and only then learn from it."""
        ended = np.divide(self.sums, self.counts, out=np.full(self.sums.shape, np.nan), where=self.counts > 0)
        improved = np.zeros(self.n_series, dtype=bool)
        if len(self.laps):
            improved = self._choose(ended - self.candidates[:, self.lap % cycle.period_laps])
        kept = max(KEPT_PERIODS * cycle.period_laps, LIKE_LAPS)
        skipped = np.full((min(next_lap - self.lap - 1, kept), *ended.shape), np.nan)
        self.laps = np.concatenate([self.laps, ended[None], skipped])[-kept:]
        self._begin_lap(cycle, next_lap)
        self.follow_state()
        return improved

    def _choose(self, residuals: Floats) -> Mask:
        """`residuals` are choice by slot by series. Their changes count, so the level may wander or drift."""
        residuals = residuals[:, ~np.isnan(residuals[NO_SEASON]).all(axis=1)]
        lag = max(residuals.shape[1] // 4, 1) if len(residuals) == N_CHOICES else 1
        changes = residuals[:, lag:] - residuals[:, :-lag]
        drifts = np.nansum(changes, axis=1) / np.maximum((~np.isnan(changes)).sum(axis=1), 1)
        errors = self.errors[: len(residuals)]
        latest = np.nansum(np.abs(changes - drifts[:, None]), axis=1)
        errors[:] = ERROR_DECAY * errors + latest

        series = np.arange(self.n_series)
        costs = errors * ERROR_FACTORS[: len(errors), None]
        current, least = costs[self.choices, series], costs.min(axis=0)
        best = (costs <= least * (1 + 1e-9)).argmax(axis=0)
        before = self.choices
        self.choices = np.where(least < BETTER * current, best, before)
        return latest[self.choices, series] < FAR_BETTER * latest[before, series]

    def _choose_shape(self, cycle: Cycle) -> None:
        seasonal = np.flatnonzero(self.choices != NO_SEASON)
        if len(seasonal):
            tables = self.candidates.reshape(len(self.candidates), -1, self.n_series)
            table = tables[self.choices[seasonal], :, seasonal].T
            self.shape = Shape(cycle, self.n_series, seasonal, table)

    def _follow_clocks(self, shape: Shape, values: Floats, times: Floats) -> tuple[int, Mask]:
        """The rows up to the first that shows a change of the clocks, and the series that it shows in."""
        level, usual_error = self._fit_of_last_period(shape)
        n_rows, moves = self.clock_change.follow(shape, values - level, times, usual_error)
        if moves.any():
            past = self.laps.reshape(-1, self.n_series)
            slots = (np.arange(len(past))[:, None] + moves) % len(past)
            self.laps = np.take_along_axis(past, slots, axis=0).reshape(self.laps.shape)
            self.follow_state()
        return n_rows, moves != 0

    def _fit_of_last_period(self, shape: Shape) -> tuple[Floats, Floats]:
        """Each series' level, and its mean error around that."""
        laps = self.laps[-shape.cycle.period_laps :]
        usual = self.candidates[self.choices, ..., np.arange(self.n_series)]  # series by lap by slot
        places = np.arange(self.lap - len(laps), self.lap) % shape.cycle.period_laps
        residuals = (laps - np.moveaxis(usual, 0, -1)[places]).reshape(-1, self.n_series)
        known = ~np.isnan(residuals)
        level = median(residuals, known)
        return level, np.nansum(np.abs(residuals - level), axis=0) / np.maximum(known.sum(axis=0), 1)


def _candidates(laps: Floats, next_lap: int, cycle: Cycle) -> Floats:
    """Choice by lap of the period by slot by series, from the laps before `next_lap`."""
    deviations = laps - _trailing_means(laps, cycle.period_laps)
    places = np.arange(next_lap - len(laps), next_lap) % cycle.period_laps
    found = [np.zeros((cycle.period_laps, *laps.shape[1:]))]
    for grouping in map(np.array, cycle.groupings):
        table = found[-1].copy()
        for group in np.unique(grouping[places]):
            like = deviations[grouping[places] == group][-LIKE_LAPS:]
            known = ~np.isnan(like)
            days = grouping == group
            table[days] = np.where(known.any(axis=0), median(like, known), table[days])
        found.append(table)
    return np.stack(found)


def _trailing_means(laps: Floats, period_laps: int) -> Floats:
    """Over the period that ends with each slot. The slots of the first period share its mean."""
    values = laps.reshape(-1, laps.shape[-1])
    length = min(period_laps * laps.shape[1], len(values))
    sums = np.zeros((2, len(values) + 1, values.shape[1]))
    np.cumsum([np.nan_to_num(values), ~np.isnan(values)], axis=1, out=sums[:, 1:])
    totals, counts = sums[:, length:] - sums[:, :-length]
    means = totals / np.maximum(counts, 1)
    return np.pad(means, ((length - 1, 0), (0, 0)), mode="edge").reshape(laps.shape)
