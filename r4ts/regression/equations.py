"""Least squares on a design whose rows are trusted in part, reduced to a problem of q rows."""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import lapack

from r4ts.arrays import Floats
from r4ts.regression.design import EPSILON, Design, truncated_svd
from r4ts.regression.eigen import leading_directions

MEMORY = 2**22  # numbers that the cache may hold
SPARE_DIRECTIONS = 4  # a set of rows is likely to come up again at the next ranks
LOST_DIRECTION = 1e3  # an entry of L⁻¹ beyond this shows that the downdate has cancelled too many digits


@dataclass(eq=False)
class Reduced:
    """For the fit QK, the weighted squared error plus the ridge is ‖T − root K‖² plus a constant."""

    T: Floats
    root: Floats | None  # None stands for I
    Z: Floats  # the best K at full rank
    centre: Floats  # the weighted mean of Q, and
    mean: Floats  # of the responses; zeros when there is no intercept
    freedom: float  # the effective number of predictors in the trusted rows
    _V: Floats | None = None

    def directions(self, rank: int) -> Floats:
        """The V for which ZVV' is the best K of this rank."""
        if self._V is None or self._V.shape[1] < min(rank, *self.T.shape):
            self._V = leading_directions(self.T, rank if self.root is None else rank + SPARE_DIRECTIONS)[1]
        return self._V[:, :rank]


@dataclass(eq=False)
class Equations:
    """Reduces problems on one design, and remembers them for as long as the responses stay the same."""

    design: Design
    _target: Floats | None = None
    _known: dict[bytes, Reduced] = field(default_factory=dict)

    def reduce(self, target: Floats, trust: Floats | None) -> Reduced:
        """`trust` weighs each row, from 0 to 1."""
        if target is not self._target or len(self._known) * target.size > MEMORY:
            self._target, self._known = target, {}
        key = b"" if trust is None else trust.tobytes()
        if key not in self._known:
            self._known[key] = self._whole(target) if trust is None else self._weighted(target, trust)
        return self._known[key]

    def _whole(self, Y: Floats) -> Reduced:
        design = self.design
        mean = Y.mean(axis=0) if design.intercept else np.zeros(Y.shape[1])
        Z = design.basis.T @ Y  # Q is orthogonal to the constant, so the level stays outside the rank limit
        return Reduced(Z, None, Z, np.zeros(design.rank), mean, design.freedom)

    def _weighted(self, Y: Floats, trust: Floats) -> Reduced:
        """Downdate Q'Q = I by the doubted rows, and factorise what is left as LL'."""
        design, Q, total = self.design, self.design.basis, trust.sum()
        doubted = (trust < 1).nonzero()[0]
        lost = Q.take(doubted, axis=0)
        gram = (lost.T * (trust[doubted] - 1)) @ lost
        gram.flat[:: design.rank + 1] += 1
        centre, mean = np.zeros(design.rank), np.zeros(Y.shape[1])
        if design.intercept:
            centre, mean = trust @ Q / total, trust @ Y / total
            gram -= total * centre[:, None] * centre
            Y = Y - mean
        if design.rank == 0:
            return Reduced(Y[:0], None, Y[:0], centre, mean, 0.0)
        L, failed = lapack.dpotrf(gram, lower=1)
        if not failed:
            inverse = lapack.dtrtri(L, lower=1)[0]
            if np.abs(inverse).max() < LOST_DIRECTION:
                T = inverse @ ((Q.T * trust) @ Y)
                return Reduced(T, L.T, inverse.T @ T, centre, mean, design.freedom)
        return self._afresh(Y, trust, centre, mean)

    def _afresh(self, Y: Floats, trust: Floats, centre: Floats, mean: Floats) -> Reduced:
        """Some direction of X lives in the doubted rows alone: find the B of least norm from the others."""
        design, rows = self.design, trust > 0
        weights, lengths = np.sqrt(trust[rows, None]), np.sqrt(design.strengths + design.ridge)
        trusted = (design.basis[rows] - centre) * lengths * weights
        precision = 10 * max(design.basis.shape) * EPSILON * weights.max() / np.sqrt(design.rank)
        U, s, W, _ = truncated_svd(trusted, design.rounding_sizes(), precision)
        s, Wt = s[:, None], W.T
        damped = np.sqrt(s**2 + design.ridge)
        T = s / damped * (U.T @ (Y[rows] * weights))
        Z = lengths[:, None] * (Wt.T @ (T / damped))
        return Reduced(T, damped * Wt / lengths, Z, centre, mean, float(((s / damped) ** 2).sum()))
