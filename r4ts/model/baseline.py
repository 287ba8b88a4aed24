"""The running level of series that are not returns. What is modelled is their distance from it."""

import numpy as np

from r4ts.arrays import Floats, Mask

SPEEDS = np.array([[1.0], [0.3], [0.05], [0.01]])  # the first is the last value, which suits a random walk
CLIP = 5.0  # mean errors at which a value stops pulling a smoothed level further
ERROR_RATE = 1 / 250


class Baseline:
    """Smooths each series at several speeds, and offers the level whose past errors were smallest."""

    def __init__(self, series: int) -> None:
        self.levels = np.full((len(SPEEDS), series), np.nan)
        self.errors = np.zeros((len(SPEEDS), series))
        self.counts = np.zeros(series)

    def follow(self, values: Floats) -> tuple[Floats, Mask]:
        """The level before each of the rows, and which values repeat the one before."""
        levels, unchanged = np.empty(values.shape), np.empty(values.shape, dtype=bool)
        for i, row in enumerate(values):
            levels[i], unchanged[i] = self.level(), row == self.levels[0]
            self._learn(row, ~np.isnan(row))
        return levels, unchanged

    def level(self) -> Floats:
        """NaN for a series that has had no value yet."""
        return self.levels[self.errors.argmin(axis=0), np.arange(len(self.counts))]

    def speed(self) -> Floats:
        return SPEEDS[self.errors.argmin(axis=0), 0]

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
