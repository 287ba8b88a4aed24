"""A GARCH(1, 1) filter for each column of errors whose usual variance is 1."""

from itertools import product
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats

LARGEST_SQUARE = 16.0  # variances: a larger error, which may be a bad value, moves the volatility no further
CANDIDATES = np.array([(0.0, 0.0), *product((0.03, 0.06, 0.1, 0.15, 0.22), (0.9, 0.97, 0.99, 0.998))])
"""Pairs of a reaction α and a persistence α + β. The first is a constant variance."""


class Garch(NamedTuple):
    reaction: Floats
    persistence: Floats

    @staticmethod
    def fit(errors: Floats) -> "Garch":
        """For each column, the candidate of lowest AIC. NaN is a missing error."""
        rivals = Garch(CANDIDATES[:, :1], CANDIDATES[:, 1:])
        variance = np.ones((len(CANDIDATES), errors.shape[1]))
        loss = 4.0 * variance * (rivals.reaction > 0)
        for row in errors:
            terms = np.log(variance) + np.minimum(row**2 / variance, LARGEST_SQUARE)
            np.add(loss, terms, out=loss, where=~np.isnan(row))
            variance = rivals.after(variance, row)
        return Garch(*CANDIDATES[loss.argmin(axis=0)].T)

    def variances(self, errors: Floats) -> Floats:
        """The variance before each row, and after the last."""
        found = np.ones((len(errors) + 1, errors.shape[1]))
        for t, row in enumerate(errors):
            found[t + 1] = self.after(found[t], row)
        return found

    def after(self, variance: Floats, errors: Floats) -> Floats:
        news = np.where(np.isnan(errors), 0.0, np.minimum(errors**2, LARGEST_SQUARE * variance) - variance)
        return 1 + self.persistence * (variance - 1) + self.reaction * news

    def deviations(self, standardised: Floats, variance: Floats) -> Floats:
        """The volatility along paths of standardised errors, (steps, paths, m), from a first variance."""
        found = np.empty(standardised.shape)
        for step, errors in enumerate(standardised):
            found[step] = np.sqrt(variance)
            variance = self.after(variance, errors * found[step])
        return found
