"""Keeping each factor's sign and place from one refit to the next."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from r4ts.arrays import Floats, Ints


class Alignment:
    """Remembers the last loadings of every factor number, including numbers that are out of use."""

    def __init__(self, series: int) -> None:
        self.known = np.zeros((series, 0))

    def turn(self, loadings: Floats, members: Ints) -> Floats:
        """The signed permutation T that makes `loadings @ T` most like the loadings before.

        A new factor number takes the sign that makes its loadings sum above zero.
        """
        count = loadings.shape[1]
        if count > self.known.shape[1]:
            self.known = np.pad(self.known, ((0, 0), (0, count - self.known.shape[1])))
        units = loadings / np.maximum(np.sqrt((loadings**2).sum(axis=0)), 1e-300)
        cosines = units.T @ self.known[members, :count]
        by_size = 1e-9 * np.eye(count)  # where nothing is known, the largest factor comes first
        new, old = linear_sum_assignment(np.abs(cosines) + by_size, maximize=True)
        agreement = cosines[new, old]
        turn = np.zeros((count, count))
        turn[new, old] = np.where(np.where(agreement != 0, agreement, units.sum(axis=0)) < 0, -1.0, 1.0)
        self.known[:, :count] = 0.0
        self.known[members, :count] = units @ turn
        return turn
