"""Listed earnings: the rows on which they may show, and the variance that they add to those."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.clock import DAY
from r4ts.model.state import Blocks, Stateful

# A list seldom says whether the news came before the open or after the close. So it may show on:
Occasions = NDArray[np.int8]
NO_EARNINGS = 0
FIRST_ROW = 1  # on or after its date
SAME_DAY = 2  # that day's later rows
NEXT_DAY = 3  # the first row of the next day

# By those occasions, the variance that earnings add, over an ordinary row's in the long run:
START_SIZES = np.array([0.0, 4.0, 0.5, 4.0])
PANEL_PRIOR_EVENTS = 10.0  # that those are worth
SERIES_PRIOR_EVENTS = 4.0  # that the panel's size is worth, for one series
LARGEST_SIZE = 150.0  # that one event counts for
REVISION_ROWS = 21


@dataclass(frozen=True, eq=False)
class EarningsDates:
    """One entry for each listed event, in the order of their times. Those are local, in seconds."""

    n_series: int
    times: Floats
    series: Ints

    def occasions(self, eve: Floats, previous: Floats, now: Floats) -> Occasions | None:
        """Rows by series, or None if no earnings may show.

        now       The times of the rows.
        previous  Those of the rows before them.
        eve       Those of the last rows before the days of `previous`.
        """
        starts, middles, stops = self.times.searchsorted([eve, previous, now], side="right")
        rows = np.flatnonzero(starts < stops)
        if not len(rows):
            return None
        found = np.zeros((len(now), self.n_series), np.int8)
        later = np.where(now // DAY > previous // DAY, NEXT_DAY, SAME_DAY)
        for i in rows.tolist():
            found[i, self.series[starts[i] : middles[i]]] = later[i]
            found[i, self.series[middles[i] : stops[i]]] = FIRST_ROW
        return found


class EarningsSizes(Stateful):
    """Each series' mean size on each occasion, shrunk toward the panel's."""

    STATE = ("sums", "counts", "sizes", "blocks")

    def __init__(self, series: int) -> None:
        self.sums = np.zeros((len(START_SIZES), series))
        self.counts = np.zeros(self.sums.shape)
        self.sizes = np.repeat(START_SIZES[:, None], series, axis=1)  # as of the last revision
        self.blocks = Blocks(REVISION_ROWS)

    def run(self, occasions: Occasions | None, sizes: Floats, used: Mask) -> list[Floats]:
        """The sizes before each row, occasions by series. It learns from the `sizes` that were seen."""
        before = []
        for block, is_complete in self.blocks.cut(len(sizes)):
            before += [self.sizes] * (block.stop - block.start)
            if occasions is not None:
                rows, series = np.nonzero(occasions[block] * used[block])
                places = occasions[block][rows, series], series
                np.add.at(self.sums, places, np.minimum(sizes[block][rows, series], LARGEST_SIZE))
                np.add.at(self.counts, places, 1.0)
            if is_complete and self.counts.any():
                self._revise()
        return before

    def _revise(self) -> None:
        total = self.sums.sum(axis=1) + PANEL_PRIOR_EVENTS * START_SIZES
        of_panel = total / (self.counts.sum(axis=1) + PANEL_PRIOR_EVENTS)
        sizes = (self.sums + SERIES_PRIOR_EVENTS * of_panel[:, None]) / (self.counts + SERIES_PRIOR_EVENTS)
        self.sizes = np.maximum(sizes, 0.0)
