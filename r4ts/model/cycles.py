"""The cycles that a clock has, and the shape of some series over them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from r4ts.arrays import Floats, Ints
from r4ts.model.clock import DAY, INTRADAY_STEP, USUAL_STEP_ROWS, usual_steps
from r4ts.model.running import CLIP
from r4ts.model.state import Recent, Stateful

HOUR = 3600.0  # seconds
MONDAY = 4 * DAY  # the first one after the epoch
SHORTEST_SLOT = 60.0  # seconds: finer rows share a slot, which bounds the memory
MONTH_DAYS = 27, 93  # the steps of monthly and quarterly rows
# Which days of the week share a shape, Monday first. Each way of grouping them falls back on the one before.
EVERY_DAY = 0, 0, 0, 0, 0, 0, 0
WORKDAYS = 0, 0, 0, 0, 0, 1, 1
WEEKDAYS = 0, 1, 2, 3, 4, 5, 6
OTHER_STEP = 1.5  # times as long or as short: a smaller change is jitter
FINER_SECONDS = DAY  # for which a shorter step must last, to be no burst
COARSER_SECONDS = 7 * DAY  # and a longer one, to be no quiet weekend


class Spacing(Stateful):
    """The step that the cycles go by: that of the first rows, until another one has lasted."""

    STATE = ("times", "step", "rows", "held_row", "held_time")

    def __init__(self) -> None:
        self.times = Recent(USUAL_STEP_ROWS, 1)
        self.step = np.nan
        self.rows = 0
        self.held_row = 0  # the last on which that was still the usual step
        self.held_time = np.nan

    def run(self, times: Floats) -> Floats:
        """The step after each row; NaN until there are enough."""
        all_times = self.times.extend(times[:, None])[:, 0]
        usual = usual_steps(sliding_window_view(np.diff(all_times), USUAL_STEP_ROWS))
        return np.array(list(map(self._follow, times.tolist(), usual.tolist())))

    def _follow(self, time: float, usual: float) -> float:
        wait = FINER_SECONDS if usual < self.step else COARSER_SECONDS
        has_lasted = self.rows - self.held_row > USUAL_STEP_ROWS and time - self.held_time > wait
        if has_lasted or self.rows == USUAL_STEP_ROWS:
            self.step = usual
        if self.step / OTHER_STEP <= usual <= self.step * OTHER_STEP:
            self.held_row = self.rows
            self.held_time = time
        self.rows += 1
        return self.step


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
