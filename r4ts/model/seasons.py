"""The shape of each series' day and week, or of its year for monthly rows, learned as the rows come.

A shape is the median of the same slot in the latest like laps, each less the mean of the period before it.
So neither an outage nor a step of the level comes back a week later. A series has the shape that has fitted
the following laps best, or none.
"""

from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.cycles import SHORTEST_SLOT, Cycle, Shape
from r4ts.model.running import LARGEST
from r4ts.model.state import Stateful
from r4ts.model.summer_time import ClockChange, days_since_sunday, follows_change_of_clocks
from r4ts.regression.scale import median

KEPT_PERIODS = 5  # so that two odd weeks are outvoted
FEWEST_LAPS = 8  # that are kept
SETTLED_PERIODS = 2  # that a shape must rest on, to follow a change of the clocks
FEWEST_CHANGES = 16  # on which the choices must have been tried
LAG_SHARE = 2 / 7  # of a day, over which changes are taken: no whole number of hours, or of any job's period
BLIP_SLOTS = 5  # a spike of less than half so many minutes is no part of a shape, even if it is daily
ERROR_DECAY = 0.93  # per lap
FAR_BETTER = 0.5  # a new shape with less than this share of the error makes void what was learned without it
NO_SEASON = 0  # the first choice; the others are the cycle's groupings
ERROR_FACTORS = np.array([1.0, 1.1, 1.1, 1.1])  # by choice: a season must be clearly better than none
N_CHOICES = len(ERROR_FACTORS)


class Taken(NamedTuple):
    """Some rows, up to the first after which the shape may change."""

    n_rows: int
    shifted: Mask  # by series: the last of them shows that its clock has changed
    improved: Mask  # it then gets a far better shape


class Seasons(Stateful):
    """The shape changes only after a row: the first of a lap, or one that shows a new step or clock."""

    STATE = (
        "first_times",
        "first_values",
        "step",
        "lap",
        "laps",
        "sums",
        "counts",
        "errors",
        "tried",
        "choices",
        "finest",
        "clock_change",
    )

    def __init__(self, n_series: int) -> None:
        self.n_series = n_series
        self.first_times = np.empty(0)  # until they show the usual step
        self.first_values = np.empty((0, n_series))
        self.step = np.nan
        self._start(0, n_slots=0)
        self.follow_state()

    def _start(self, lap: int, n_slots: int) -> None:
        """With nothing learned."""
        n_series = self.n_series
        self.lap = lap  # the current one
        self.laps = np.empty((0, n_slots, n_series))  # those before it: lap by slot by series, mean values
        self.sums = np.zeros((n_slots, n_series))  # of the current lap, by slot
        self.counts = np.zeros((n_slots, n_series), dtype=np.intp)
        self.errors = np.zeros((N_CHOICES, n_series))
        self.tried = np.zeros(n_series, dtype=np.intp)  # changes, that those have come from
        self.choices = np.full(n_series, NO_SEASON)
        self.finest = self.choices.copy()  # of the choices so far
        self.clock_change = ClockChange(n_series)

    def follow_state(self) -> None:
        """Work out all that follows from the state."""
        self.cycle = None if np.isnan(self.step) else Cycle.of(self.step)
        self.shape: Shape | None = None
        if self.cycle is not None and len(self.laps):
            self.candidates = _candidates(self.laps, self.lap, self.cycle)
            self._choose_shape(self.cycle)

    def take(self, values: Floats, times: Floats, steps: Floats) -> Taken:
        """Take in the first of these rows. `steps` are those of their `Spacing`."""
        none = np.zeros(self.n_series, dtype=bool)
        if np.isnan(self.step):
            return Taken(self._await_step(values, times, steps), shifted=none, improved=none)
        if steps[0] != self.step:
            self._change_step(steps.item(0), times[:1])
            return Taken(1, shifted=none, improved=none)
        n_rows = int((steps != self.step).argmax()) or len(steps)
        if self.cycle is None:
            return Taken(n_rows, shifted=none, improved=none)
        slots = self.cycle.slots(times[:n_rows])
        is_later = slots // self.cycle.n_slots > self.lap
        if is_later[0]:
            improved = self._end_lap(self.cycle, slots.item(0) // self.cycle.n_slots)
            self._count(values[:1], slots[:1])
            return Taken(1, shifted=none, improved=improved)
        n_rows = int(is_later.argmax()) or n_rows
        shifted = none
        if self.shape is not None and self._may_shift(self.cycle):
            n_rows, shifted = self._follow_clocks(self.shape, values[:n_rows], times[:n_rows])
        self._count(values[:n_rows], slots[:n_rows])
        return Taken(n_rows, shifted=shifted, improved=none)

    def _await_step(self, values: Floats, times: Floats, steps: Floats) -> int:
        """Hold the first rows back until they show it, and then take them in."""
        n_rows = min(int(np.isnan(steps).sum()) + 1, len(steps))
        self.first_times = np.append(self.first_times, times[:n_rows])
        self.first_values = np.vstack([self.first_values, values[:n_rows]])
        step = steps.item(n_rows - 1)
        if not np.isnan(step):
            self._change_step(step, self.first_times[:1])
            steps = np.full(len(self.first_times), step)
            taken = 0
            while taken < len(steps):
                taken += self.take(self.first_values[taken:], self.first_times[taken:], steps[taken:]).n_rows
        return n_rows

    def _change_step(self, step: float, time: Floats) -> None:
        """What was learned of the same seasons is kept: each new slot takes over the one that it lies in."""
        old = self.cycle
        new = Cycle.of(step)
        if new is None:
            self._start(0, n_slots=0)
        elif old is not None and (old == new or (old.is_intraday and new.is_intraday)):
            slots = np.arange(new.n_slots) * old.n_slots // new.n_slots
            self.laps = self.laps[:, slots]
            self.sums = self.sums[slots]
            self.counts = self.counts[slots]
        else:
            self._start(new.slots(time).item() // new.n_slots, new.n_slots)
        self.step = step
        self.follow_state()

    def _begin_lap(self, cycle: Cycle, lap: int) -> None:
        self.lap = lap
        self.sums = np.zeros((cycle.n_slots, self.n_series))
        self.counts = np.zeros(self.sums.shape, dtype=np.intp)
        if cycle.hour_slots and not follows_change_of_clocks(lap - 1):
            self.clock_change = ClockChange(self.n_series)

    def _count(self, values: Floats, slots: Ints) -> None:
        places = slots % len(self.sums)
        np.add.at(self.sums, places, np.nan_to_num(values).clip(-LARGEST, LARGEST))
        np.add.at(self.counts, places, ~np.isnan(values))

    def _end_lap(self, cycle: Cycle, next_lap: int) -> Mask:
        """Score the candidates on the lap that has ended, and only then learn from it."""
        ended = np.divide(self.sums, self.counts, out=np.full(self.sums.shape, np.nan), where=self.counts > 0)
        improved = np.zeros(self.n_series, dtype=bool)
        if len(self.laps):
            improved = self._choose(cycle, ended - self.candidates[:, self.lap % cycle.period_laps])
        kept = max(KEPT_PERIODS * cycle.period_laps, FEWEST_LAPS)
        skipped = np.full((min(next_lap - self.lap - 1, kept), *ended.shape), np.nan)
        self.laps = np.concatenate([self.laps, ended[None], skipped])[-kept:]
        self._begin_lap(cycle, next_lap)
        self.follow_state()
        return improved

    def _choose(self, cycle: Cycle, residuals: Floats) -> Mask:
        """`residuals` are choice by slot by series. Their changes count, so the level may wander or drift."""
        residuals = residuals[:, ~np.isnan(residuals[NO_SEASON]).all(axis=1)]
        lag = max(int(LAG_SHARE * residuals.shape[1]), 1) if cycle.is_intraday else 1
        changes = residuals[:, lag:] - residuals[:, :-lag]
        n_changes = (~np.isnan(changes[NO_SEASON])).sum(axis=0)
        self.tried += n_changes
        drifts = np.nansum(changes, axis=1) / np.maximum(n_changes, 1)
        errors = self.errors[: len(residuals)]
        latest = np.nansum(np.abs(changes - drifts[:, None]), axis=1)
        total = latest.sum(axis=0)
        shares = np.divide(latest, total, out=np.zeros(latest.shape), where=total > 0)
        errors[:] = ERROR_DECAY * errors + n_changes * shares  # so that a wild lap counts as any other

        series = np.arange(self.n_series)
        costs = errors * ERROR_FACTORS[: len(errors), None]
        before = self.choices
        best = (costs <= costs.min(axis=0) * (1 + 1e-9)).argmax(axis=0)
        self.choices = np.where(self.tried >= FEWEST_CHANGES, best, NO_SEASON)
        is_new = self.choices > self.finest
        self.finest = np.maximum(self.finest, self.choices)
        return is_new & (latest[self.choices, series] < FAR_BETTER * latest[before, series])

    def _choose_shape(self, cycle: Cycle) -> None:
        seasonal = np.flatnonzero(self.choices != NO_SEASON)
        if len(seasonal):
            groups = np.array(cycle.groupings)[self.choices[seasonal] - 1].T
            _, firsts, columns = np.unique(
                seasonal * cycle.period_laps + groups, return_index=True, return_inverse=True
            )
            laps, places = np.divmod(firsts, len(seasonal))
            table = self.candidates[self.choices[seasonal[places]], laps, :, seasonal[places]].T
            self.shape = Shape(cycle, self.n_series, seasonal, table, columns.reshape(groups.shape))

    def _may_shift(self, cycle: Cycle) -> bool:
        """A young shape misfits for other reasons, and soon learns the new hours anyway."""
        is_settled = len(self.laps) - days_since_sunday(self.lap) >= SETTLED_PERIODS * cycle.period_laps
        return bool(cycle.hour_slots) and is_settled and follows_change_of_clocks(self.lap)

    def _follow_clocks(self, shape: Shape, values: Floats, times: Floats) -> tuple[int, Mask]:
        """The rows up to the first that shows a change of the clocks, and the series that it shows in."""
        level, usual_error = self._fit_before_change(shape)
        n_rows, moves = self.clock_change.follow(shape, values - level, times, usual_error)
        if moves.any():
            past = self.laps.reshape(-1, self.n_series)
            slots = (np.arange(len(past))[:, None] + moves) % len(past)
            self.laps = np.take_along_axis(past, slots, axis=0).reshape(self.laps.shape)
            self.follow_state()
        return n_rows, moves != 0

    def _fit_before_change(self, shape: Shape) -> tuple[Floats, Floats]:
        """Each series' level in the week before the change, and its mean error around that."""
        sunday = self.lap - days_since_sunday(self.lap)
        laps = self.laps[: len(self.laps) - (self.lap - sunday)][-shape.cycle.period_laps :]
        usual = self.candidates[self.choices, ..., np.arange(self.n_series)]  # series by lap by slot
        places = np.arange(sunday - len(laps), sunday) % shape.cycle.period_laps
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
            days = grouping == group
            shape = _medians(deviations[grouping[places] == group], coarser=table[days.argmax()])
            table[days] = _without_blips(shape, cycle)
        found.append(table)
    return np.stack(found)


def _medians(like: Floats, coarser: Floats) -> Floats:
    """By slot and series. The `coarser` shape votes too among an even number of laps, or none."""
    known = ~np.isnan(like)
    is_even = known.sum(axis=0) % 2 == 0
    return median(np.concatenate([like, coarser[None]]), np.concatenate([known, is_even[None]]))


def _without_blips(shape: Floats, cycle: Cycle) -> Floats:
    """A running median takes the noise out of a shape by the minute, and leaves its steps where they are."""
    if not cycle.slot_seconds <= SHORTEST_SLOT:
        return shape
    from scipy.ndimage import median_filter  # here, since a scan of returns would only wait for it

    return median_filter(shape, size=(BLIP_SLOTS, 1), mode="nearest")


def _trailing_means(laps: Floats, period_laps: int) -> Floats:
    """Over the period that ends with each slot. The slots of the first period share its mean.

    No sum is a difference of two, so a gross value spoils only the means that it is in.
    """
    terms = np.stack([np.nan_to_num(laps), ~np.isnan(laps)])
    up_to_slot = terms.cumsum(axis=2)
    after_slot = np.zeros(terms.shape)
    after_slot[:, :, :-1] = terms[:, :, :0:-1].cumsum(axis=2)[:, :, ::-1]
    of_laps = up_to_slot[:, :, -1:]
    sums = np.empty(terms.shape)
    sums[:, :period_laps] = of_laps[:, :period_laps].sum(axis=1, keepdims=True)
    for lap in range(period_laps, len(laps)):
        between = of_laps[:, lap - period_laps + 1 : lap].sum(axis=1)
        sums[:, lap] = after_slot[:, lap - period_laps] + between + up_to_slot[:, lap]
    totals, counts = sums
    return totals / np.maximum(counts, 1)
