"""Which values of a row carry news: holidays, halts, pegs and gaps."""

from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Mask

HOLIDAY_SHARE = 0.8  # a row on which more of the series than this repeat their value is a filled holiday
HABIT_RATE = 1 / 500
HABIT_RUN = 3  # only the start of a run of unchanged values counts as habit, so that a halt does not
GAP_WEIGHT = 0.5  # variance that a skipped row adds at first, in ordinary rows
SHORT_GAP = 4


class Row(NamedTuple):
    informative: Mask  # seen, and neither a filled holiday nor a repeat of an unchanged value
    holiday: bool


class Activity:
    """Follows how long each series has been silent, and how much variance that silence has stored up."""

    def __init__(self, series: int) -> None:
        self.run = np.zeros(series)  # unchanged values in a row
        self.habit = np.zeros(series)  # how often the series does not move
        self.gap = np.zeros(series)  # rows skipped since its last informative value
        self.gap_weight = np.full(series, GAP_WEIGHT)
        self.absent = np.zeros(series)  # rows since its last value

    def span(self) -> Floats:
        """The volatility of the coming value, over that of an ordinary row's."""
        short = np.minimum(self.gap, SHORT_GAP)
        return np.sqrt(1 + self.gap_weight * short + GAP_WEIGHT * (self.gap - short))

    def observe(self, seen: Mask, unchanged: Mask) -> Row:
        count, flat = np.count_nonzero(seen), np.count_nonzero(unchanged)
        holiday = not count or (count >= 3 and flat > HOLIDAY_SHARE * count)
        idle = unchanged & (holiday or self.run > 0)
        return Row(seen & ~idle, holiday)

    def learn(self, row: Row, seen: Mask, unchanged: Mask, surprise: Floats) -> None:
        """`surprise` is each value's size over the size expected for it, span included."""
        if self.gap.any():  # a market shut at weekends stores up little; a feed that drops rows, much
            ended = row.informative & (self.gap > 0) & (self.gap <= SHORT_GAP)
            learned = self.gap_weight[ended] * np.exp(0.1 * (np.minimum(surprise[ended], 5) - 1))
            self.gap_weight[ended] = np.clip(learned, 0.02, 1.0)
        if not row.holiday:
            halted = (seen & ~row.informative) * np.maximum(1 - 2 * self.habit, 0)
            self.gap += ~seen + halted
            self.absent += 1
            self.run += unchanged
            self.habit += HABIT_RATE * (seen & (self.run <= HABIT_RUN)) * (unchanged - self.habit)
        self.gap[row.informative] = 0
        self.absent[seen] = 0
        self.run[seen & ~unchanged] = 0
