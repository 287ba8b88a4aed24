"""Which values carry news, and how long each series was silent before them: holidays, halts, pegs, gaps."""

from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Mask

HOLIDAY_SHARE = 0.8  # a row on which more of the series than this repeat their value is a filled holiday
HABIT_RATE = 1 / 500
HABIT_RUN = 3  # only the start of a run of unchanged values counts as habit, so that a halt does not


class Presence(NamedTuple):
    """Rows by series; `holiday` is per row. The floats are as they stood before the row."""

    informative: Mask  # seen, and neither a filled holiday nor a repeat of an unchanged value
    holiday: Mask
    habit: Floats  # how often the series does not move
    gap: Floats  # rows skipped since its last informative value
    absent: Floats  # rows since its last value


class Activity:
    def __init__(self, series: int) -> None:
        self.state = np.zeros((3, series))  # habit, gap, absent
        self.run = np.zeros(series)  # unchanged values in a row
        self.counts = np.ones(series)
        self.state[0] = 0.5

    @property
    def gap(self) -> Floats:
        return self.state[1]

    @property
    def absent(self) -> Floats:
        return self.state[2]

    def follow(self, seen: Mask, unchanged: Mask, joined: Mask) -> Presence:
        """Only series that have joined decide whether a row is a holiday."""
        count, flat = (seen & joined).sum(axis=1), (unchanged & joined).sum(axis=1)
        holiday = np.where(count > 0, (count >= 3) & (flat > HOLIDAY_SHARE * count), joined.any(axis=1))
        plain = ((seen & ~unchanged).all(axis=1) & ~holiday).tolist()
        before, informative = np.empty((len(seen), *self.state.shape)), seen.copy()
        habit, gap, absent = self.state
        for i, row in enumerate(before):
            row[:] = self.state
            if plain[i]:
                self.counts += 1
                habit -= np.maximum(1 / self.counts, HABIT_RATE) * habit
                self.state[1:] = self.run[:] = 0
                continue
            idle = unchanged[i] & (holiday[i] or self.run > 0)
            informative[i] &= ~idle
            if not holiday[i]:
                gap += ~seen[i] + idle * np.maximum(1 - 2 * habit, 0)  # a peg's silence stores up nothing
                absent += 1
                self.run += unchanged[i]
                counted = seen[i] & (self.run <= HABIT_RUN)
                self.counts += counted
                habit += np.maximum(1 / self.counts, HABIT_RATE) * counted * (unchanged[i] - habit)
            gap *= ~informative[i]
            absent *= ~seen[i]
            self.run *= ~seen[i] | unchanged[i]
        return Presence(informative, holiday, before[:, 0], before[:, 1], before[:, 2])
