"""The running level of series that are not returns. What is modelled is their distance from it."""

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.model.state import Stateful
from r4ts.model.volatility import CLIP

SPEEDS = np.array([[1.0], [0.3], [0.05], [0.01]])  # the first is the last value, which suits a random walk
ERROR_RATE = 1 / 250


class Baseline(Stateful):
    """Smooths each series at several speeds, and offers the level whose past errors were smallest."""

    STATE = ("levels", "errors", "counts")

    def __init__(self, series: int) -> None:
        self.levels = np.full((len(SPEEDS), series), np.nan)
        self.errors = np.zeros((len(SPEEDS), series))
        self.counts = np.zeros(series)

    def follow(self, values: Floats) -> tuple[Floats, Floats, Mask]:
        """The level before each row (NaN before the first value), its speed, and which values are repeats."""
        (levels, speeds), unchanged = np.empty((2, *values.shape)), np.empty(values.shape, dtype=bool)
        series = np.arange(values.shape[1])
        for i, row in enumerate(values):
            best = self.errors.argmin(axis=0)
            levels[i], speeds[i], unchanged[i] = (
                self.levels[best, series],
                SPEEDS[best, 0],
                row == self.levels[0],
            )
            self._learn(row, ~np.isnan(row))
        return levels, speeds, unchanged

    def _learn(self, values: Floats, seen: Mask) -> None:
        errors = values - self.levels
        errors[np.isnan(errors)] = 0.0
        self.counts += seen
        warm = np.maximum(1 / np.maximum(self.counts, 1), ERROR_RATE)
        reach = np.where(self.errors > 0, CLIP * self.errors, np.inf)
        clipped = np.minimum(np.maximum(errors, -reach), reach)
        self.errors += seen * warm * (np.abs(clipped) - self.errors)
        self.levels += np.maximum(SPEEDS, warm) * clipped
        self.levels[0, seen] = values[seen]
        self.levels = np.where(np.isnan(self.levels), values, self.levels)
