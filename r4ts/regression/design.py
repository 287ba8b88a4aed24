"""The one factorisation of X that serves every rank, threshold and iteration."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from r4ts.arrays import Floats

EPSILON = np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Design:
    """X − mean = U diag(s) W', kept as the basis Q = U diag(s / √(s² + ridge)).

    Q is the top of an orthonormal basis of [X; √ridge I]. With Z = Q'Y and V its leading right singular
    vectors, the reduced-rank fit is XB = QZVV', and B = W diag(1 / √(s² + ridge)) ZVV'.
    """

    basis: Floats  # Q, (n, q)
    directions: Floats  # W, (p, q)
    strengths: Floats  # s², (q,)
    ridge: float
    mean: Floats  # of the columns of X; zeros when there is no intercept
    intercept: bool

    @property
    def rank(self) -> int:
        return len(self.strengths)

    @cached_property
    def freedom(self) -> float:
        """Effective number of predictors: the rank of X, less what the ridge takes away."""
        return float((self.strengths / (self.strengths + self.ridge)).sum())

    def leverages(self) -> Floats:
        """The diagonal of the hat matrix."""
        return np.einsum("ij,ij->i", self.basis, self.basis) + self.intercept / len(self.basis)

    def coefficients(self, Z: Floats) -> Floats:
        """The B for which XB = QZ."""
        return self.directions @ (Z / np.sqrt(self.strengths + self.ridge)[:, None])


def factorise(X: Floats, ridge: float = 0.0, intercept: bool = True) -> Design:
    """Factorise X, which may be rank-deficient or have more columns than rows."""
    mean = X.mean(axis=0) if intercept else np.zeros(X.shape[1])
    centred = X - mean
    energy = float(np.vdot(centred, centred))
    if ridge > 1e-6 * energy > 0:  # the ridge hides the digits that squaring X loses
        strengths, W = _spectrum_from_gram(centred)
        basis = centred @ (W / np.sqrt(strengths + ridge))
    else:
        U, s, Wt = np.linalg.svd(centred, full_matrices=False)
        noise = max(X.shape) * EPSILON * np.sqrt(energy + len(X) * (mean @ mean))
        real = s > noise
        strengths, W = s[real] ** 2, Wt[real].T
        basis = U[:, real] * np.sqrt(strengths / (strengths + ridge))
    return Design(basis, W, strengths, ridge, mean, intercept)


def likeliest_ridge(design: Design, Y: Floats) -> float:
    """The ridge of highest marginal likelihood for independent normal coefficients. `design` has none."""
    centred = Y - Y.mean(axis=0) if design.intercept else Y
    total, explained = float(np.vdot(centred, centred)), ((design.basis.T @ centred) ** 2).sum(axis=1)
    if design.rank == 0 or total == 0:
        return 0.0
    ridges = design.strengths.mean() * np.geomspace(1e-3, 1e4, 57)
    ratios = design.strengths / ridges[:, None]
    left = np.maximum(total - explained.sum(), 0.0) + (1 / (1 + ratios)) @ explained
    return float(ridges[(np.log1p(ratios).sum(axis=1) + (len(Y) - design.intercept) * np.log(left)).argmin()])


def _spectrum_from_gram(X: Floats) -> tuple[Floats, Floats]:
    """s² and W, from the smaller of X'X and XX'."""
    tall = X.shape[0] >= X.shape[1]
    values, vectors = np.linalg.eigh(X.T @ X if tall else X @ X.T)
    real = values > 1e-10 * values[-1]
    values, vectors = values[real], vectors[:, real]
    return values, vectors if tall else X.T @ (vectors / np.sqrt(values))
