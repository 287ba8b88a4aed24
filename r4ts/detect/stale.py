"""Runs of unchanged values that are improbable for their series."""

from collections.abc import Callable

import numpy as np

from r4ts.arrays import Floats, Mask

CHANCE = 1e-5  # a run is stale once its chance per row falls below this
SHORTEST = 4
PEG_SHARE = 0.3  # a series that is unchanged this often is a peg, or hardly traded
LONGEST_HOLIDAY = 15  # rows of one run that a closed market can excuse
LEARNED_RUN = 3  # only the start of a run teaches how runs go on, so that one outage does not excuse the next
HABIT_MARGIN = 1.5  # a run must be this much longer than a length that the series has reached twice before
MEMORY = 1 - 1 / 2000


class StaleWatch:
    """Each series' runs are a two-state Markov chain, learned from its own past."""

    def __init__(self, series: int) -> None:
        self.values, self.flats = np.zeros((2, series))  # counts, fading
        self.tries, self.goes_on = np.zeros((2, series))
        self.length, self.counted, self.excused = np.zeros((3, series), dtype=np.intp)
        self.chance = np.ones(series)
        self.settled = np.zeros(series, dtype=bool)  # the current run has been raised, or never will be
        self.longest = np.zeros((2, series))

    def observe(self, seen: Mask, unchanged: Mask, closed: Callable[[int], bool]) -> list[int]:
        """The series whose run becomes stale on this row. `closed` says whether a series' market seems shut."""
        for series in np.flatnonzero(seen & ~unchanged & (self.length > 0)):
            self._end(series)
        found = [series for series in np.flatnonzero(unchanged).tolist() if self._extend(series, closed)]
        self.values = MEMORY * self.values + seen
        self.flats = MEMORY * self.flats + unchanged
        return found

    def _extend(self, j: int, closed: Callable[[int], bool]) -> bool:
        if not self.length[j]:
            self.settled[j] = self.flats[j] >= PEG_SHARE * self.values[j]
        self.length[j] += 1
        if self.settled[j]:
            return False
        if self.length[j] > 1 and self.excused[j] < LONGEST_HOLIDAY and closed(j):
            self.excused[j] += 1
            return False
        start = (self.flats[j] + 0.5) / (self.values[j] + 1)
        goes_on = (self.goes_on[j] + 1) / (self.tries[j] + 6)
        self.chance[j] *= max(goes_on, start) if self.counted[j] else start
        self.counted[j] += 1
        long = self.counted[j] >= SHORTEST and self.length[j] > HABIT_MARGIN * self.longest[1, j]
        self.settled[j] = long and self.chance[j] < CHANCE
        return bool(self.settled[j])

    def _end(self, j: np.intp) -> None:
        length = int(self.length[j])
        self.tries[j] += min(length, LEARNED_RUN)
        self.goes_on[j] += min(length - 1, LEARNED_RUN)
        first, second = self.longest[:, j]
        self.longest[:, j] = max(first, length), max(second, min(first, length))
        self.length[j] = self.counted[j] = self.excused[j] = 0
        self.chance[j] = 1.0


def is_quiet(series: int, slow: Floats) -> bool:
    """Whether a series hardly moves beside the others, as a peg does."""
    return bool(slow[series] < 0.04 * np.nanmedian(slow))
