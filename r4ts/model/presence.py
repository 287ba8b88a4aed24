"""Which values carry news, and how long each series was silent before them: holidays, halts, pegs, gaps."""

from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.compiled import compiled
from r4ts.model.lags import THRESHOLD
from r4ts.model.state import Stateful

HOLIDAY_SHARE = 0.8  # a row on which more of the series than this repeat their value is a filled holiday
HOLIDAY_ROWS = 3  # a longer closure is a halt of every series
HABIT_RATE = 1 / 500
HABIT_RUN = 3  # only the start of a run of unchanged values counts as habit, so that a halt does not
GAP_WEIGHT = 0.5  # variance that a skipped row adds, in ordinary rows, until a series has shown otherwise
SHORT_GAP = 4  # rows; each later one adds a whole row's


class Presence(NamedTuple):
    """Rows by series; `holiday` is per row. From `habit` on, they are as they stood before the row."""

    informative: Mask  # seen, and neither a filled holiday nor a repeat of an unchanged value
    holiday: Mask
    habit: Floats  # how often the series does not move
    gap: Floats  # rows skipped since its last informative value
    absent: Floats  # rows since its last value
    previous: Ints  # the row of its last informative value


class Silences(Stateful):
    """Follows each series' silences, and learns how much variance its short gaps store up.

    A market that is shut at weekends stores up little, and a feed that drops rows a lot.
    """

    STATE = ("before", "run", "counts", "previous", "gap_weights", "closed")

    def __init__(self, series: int) -> None:
        self.before = np.zeros((3, series))  # habit, gap, absent
        self.before[0] = 0.5
        self.run, self.counts = np.zeros(series), np.ones(series)  # unchanged values in a row; values counted
        self.previous, self.closed = np.full(series, -1), 0  # the last: rows since the panel was open
        self.gap_weights = np.full(series, GAP_WEIGHT)

    def follow(
        self, seen: Mask, unchanged: Mask, joined: Mask, first_row: int, lost: Mask | None
    ) -> Presence:
        """Only series that have joined decide whether a row is a holiday. A `lost` row is none."""
        count, flat = (seen & joined).sum(axis=1), (unchanged & joined).sum(axis=1)
        holiday = np.where(count > 0, (count >= 3) & (flat > HOLIDAY_SHARE * count), joined.any(axis=1))
        holiday, places = holiday if lost is None else holiday & ~lost, np.arange(len(seen))
        closed = places - np.maximum.accumulate(np.where(holiday, -1 - self.closed, places))
        holiday, self.closed = holiday & (closed <= HOLIDAY_ROWS), int(closed[-1])
        before, informative = np.empty((len(self.before), *seen.shape)), seen.copy()
        _follow(
            np.ascontiguousarray(unchanged), holiday, self.before, self.run, self.counts, before, informative
        )
        rows = np.where(informative, first_row + np.arange(len(seen))[:, None], -1)
        previous = np.maximum.accumulate(np.vstack([self.previous, rows]))
        self.previous = previous[-1].copy()
        return Presence(informative, holiday, before[0], before[1], before[2], previous[:-1])

    def span(self, gap: Floats) -> Floats:
        """The volatility of a value after `gap` skipped rows, over that of an ordinary row."""
        short = np.minimum(gap, SHORT_GAP)
        return np.sqrt(1 + self.gap_weights * short + (gap - short))

    def learn(self, gap: Floats, used: Mask, surprises: Floats) -> None:
        """`surprises` are the sizes of a row's values over the sizes expected, span included."""
        ended = used & (gap > 0) & (gap <= SHORT_GAP)
        if ended.any():
            learned = self.gap_weights[ended] * np.exp(0.1 * (np.minimum(surprises[ended], THRESHOLD) - 1))
            self.gap_weights[ended] = learned.clip(0.02, 1.0)


@compiled
def _follow(
    unchanged: Mask, holiday: Mask, now: Floats, run: Floats, counts: Floats, before: Floats, seen: Mask
) -> None:
    """Fill in what stood `before` each row, and leave in `seen` only the informative values."""
    for i in range(len(seen)):
        for j in range(len(run)):
            habit, gap, absent = before[0, i, j], before[1, i, j], before[2, i, j] = (
                now[0, j],
                now[1, j],
                now[2, j],
            )
            there, still = seen[i, j], unchanged[i, j]
            idle = still and (holiday[i] or run[j] > 0)
            if not holiday[i]:
                gap += max(1 - 2 * habit, 0.0) if idle else 0.0 if there else 1.0  # a peg stores up nothing
                absent, run[j] = absent + 1, run[j] + still
                if there and run[j] <= HABIT_RUN:
                    counts[j] += 1
                    habit += max(1 / counts[j], HABIT_RATE) * (still - habit)
            if there and not still:
                run[j] = 0.0
            seen[i, j] = there and not idle
            now[0, j], now[1, j], now[2, j] = habit, 0.0 if seen[i, j] else gap, 0.0 if there else absent
