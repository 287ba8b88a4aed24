"""The cycles that a clock has, and the shape of some series over them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints
from r4ts.model.clock import DAY, INTRADAY_STEP
from r4ts.model.running import CLIP

HOUR = 3600.0  # seconds
MONDAY = 4 * DAY  # the first one after the epoch
SHORTEST_SLOT = 60.0  # seconds: finer rows share a slot, which bounds the memory
MONTH_DAYS = 27, 93  # the steps of monthly and quarterly rows
# Which days of the week share a shape, Monday first. Each way of grouping them falls back on the one before.
EVERY_DAY = 0, 0, 0, 0, 0, 0, 0
WORKDAYS = 0, 0, 0, 0, 0, 1, 1
WEEKDAYS = 0, 1, 2, 3, 4, 5, 6


class Cycle(NamedTuple):
    """Time is cut into slots, and those into laps: days for intraday rows, or else weeks or years."""

    step: float  # the usual one between rows, in seconds
    n_slots: int  # in a lap
    slot_seconds: float  # NaN for months
    groupings: tuple[tuple[int, ...], ...]

    @staticmethod
    def of(step: float) -> "Cycle | None":
        """For rows that are usually so many seconds apart."""
        if 0 < step <= INTRADAY_STEP:
            n_slots = round(DAY / max(step, SHORTEST_SLOT))
            return Cycle(step, n_slots, DAY / n_slots, (EVERY_DAY, WORKDAYS, WEEKDAYS))
        if round(step / DAY) == 1:
            return Cycle(0.0, 7, DAY, ((0,),))
        if MONTH_DAYS[0] * DAY <= step <= MONTH_DAYS[1] * DAY:
            return Cycle(0.0, 12, np.nan, ((0,),))
        return None

    @property
    def is_intraday(self) -> bool:
        return self.slot_seconds < DAY

    @property
    def period_laps(self) -> int:
        """After so many, every shape repeats."""
        return len(self.groupings[0])

    @property
    def hour_slots(self) -> int:
        """Zero if a slot is longer, and so cannot show a change of the clocks."""
        return round(HOUR / self.slot_seconds) if self.slot_seconds <= HOUR else 0

    def slots(self, times: Floats) -> Ints:
        """Counted from the epoch. A row that comes a little early is in the slot that it was due in."""
        if np.isnan(self.slot_seconds):
            return times.astype(np.int64).astype("M8[s]").astype("M8[M]").astype(np.intp)
        return ((times - MONDAY + self.step / 2) // self.slot_seconds).astype(np.intp)


@dataclass(frozen=True, eq=False)
class Shape:
    """How far each series usually lies above its level, by the time."""

    cycle: Cycle
    n_series: int
    seasonal: Ints  # the series that have a shape
    table: Floats  # slots by the shapes of one lap. Like days share theirs, which saves memory.
    columns: Ints  # in that table: for each lap of a period, by those series

    @cached_property
    def cliffs(self) -> Floats:
        """By series: its largest step from slot to slot, if that is far beyond the others; or zero."""
        period = self.table[:, self.columns].swapaxes(0, 1).reshape(-1, len(self.seasonal))
        changes = np.abs(period - np.roll(period, 1, axis=0))
        largest = changes.max(axis=0)
        found = np.zeros(self.n_series)
        found[self.seasonal] = np.where(largest > CLIP * changes.mean(axis=0), largest, 0.0)
        return found

    def at(self, times: Floats, slots_later: Ints | None = None) -> Floats:
        """With a last axis for the series. `slots_later` is by series."""
        slots = self.cycle.slots(times)[..., None]
        if slots_later is not None:
            slots = slots + slots_later[self.seasonal]
        found = np.zeros((*times.shape, self.n_series))
        laps, places = np.divmod(slots, self.cycle.n_slots)
        columns = self.columns[laps % len(self.columns), np.arange(len(self.seasonal))]
        found[..., self.seasonal] = self.table[places, columns]
        return found
