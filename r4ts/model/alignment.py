"""Keeping each factor's sign and place from one refit to the next."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from r4ts.arrays import Floats, Ints
from r4ts.model.state import Stateful


class Alignment(Stateful):
    """Remembers the last loadings of every factor number, including numbers that are out of use."""

    STATE = ("known",)

    def __init__(self, series: int) -> None:
        self.known = np.zeros((series, 0))

    def turn(self, loadings: Floats, members: Ints) -> Floats:
        """The signed permutation T that makes `loadings @ T` most like the loadings before.

        A new factor number takes the sign that makes its loadings sum above zero.
        """
        count = loadings.shape[1]
        if count > self.known.shape[1]:
            self.known = np.pad(self.known, ((0, 0), (0, count - self.known.shape[1])))
        units = loadings / np.sqrt(np.vecdot(loadings.T, loadings.T) + 1e-300)
        if len(members) < len(self.known):
            units, fitted = np.zeros((len(self.known), count)), units
            units[members] = fitted
        cosines, turn = units.T.dot(self.known[:, :count]), np.zeros((count, count))
        olds = [0] * count
        if count > 1:  # where nothing is known, the largest factor comes first
            olds = linear_sum_assignment(np.abs(cosines) + 1e-9 * np.eye(count), maximize=True)[1].tolist()
        for new, old in enumerate(olds):
            turn[new, old] = -1.0 if (cosines[new, old] or units[:, new].sum()) < 0 else 1.0
        self.known[:, :count] = units.dot(turn)
        return turn
