"""The first values of each series, held back until there are enough to start its volatility from."""

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.model.volatility import ABS_TO_SD, CLIP

NEVER = np.iinfo(np.intp).max


class WarmUp:
    def __init__(self, series: int, min_history: int) -> None:
        self.values = np.zeros((min_history, series))
        self.rows = np.zeros((min_history, series), dtype=np.intp)
        self.counts = np.zeros(series, dtype=np.intp)
        self.joined_at = np.full(series, NEVER)  # the first row on which the series is judged

    def collect(self, news: Floats, seen: Mask, first_row: int) -> Mask:
        """Take in new rows, and tell for each cell whether its series had joined before it."""
        needed = len(self.values)
        for j in np.flatnonzero(self.counts < needed):
            have = self.counts[j]
            rows = np.flatnonzero(seen[:, j])[: needed - have]
            self.counts[j] += len(rows)
            self.values[have : self.counts[j], j], self.rows[have : self.counts[j], j] = (
                news[rows, j],
                first_row + rows,
            )
            if self.counts[j] == needed:
                self.joined_at[j] = self.rows[-1, j] + 1
        return np.arange(first_row, first_row + len(news))[:, None] >= self.joined_at

    def level(self, series: int) -> tuple[float, int]:
        """A robust volatility of the series' first values (zero if none moved), and how many it rests on."""
        values = self.values[:, series]
        flat = values == 0
        if flat.all():
            return 0.0, 0
        sizes = np.abs(values[~(flat & np.roll(flat, 1))])
        clipped = np.minimum(sizes, CLIP * 1.4826 * np.median(sizes[sizes > 0]))
        return ABS_TO_SD * float(clipped.mean()), len(sizes)
