"""The one factorisation of X that serves every rank, threshold and iteration."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from r4ts.arrays import Floats

EPSILON = np.finfo(float).eps
UNEVEN = 1e4  # columns whose sizes differ by more get the slower SVD that keeps the small ones' digits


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
    condition: float = np.inf  # of X with its columns at one size; known only if their sizes are uneven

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

    def rounding_sizes(self) -> Floats:
        """For each column of U diag(s), the size of the numbers whose rounding error it carries."""
        lengths = np.sqrt(self.strengths + self.ridge)
        return np.minimum(self.condition * lengths, lengths.max())

    def coefficients(self, Z: Floats) -> Floats:
        """The B for which XB = QZ."""
        return self.directions @ (Z / np.sqrt(self.strengths + self.ridge)[:, None])


def factorise(X: Floats, ridge: float = 0.0, intercept: bool = True) -> Design:
    """Factorise X, which may be rank-deficient, have more columns than rows, or have them in any units."""
    mean = X.mean(axis=0) if intercept else np.zeros(X.shape[1])
    centred = X - mean
    energy = float(np.vdot(centred, centred))
    condition = np.inf
    if ridge > 1e-6 * energy > 0:  # the ridge hides the digits that squaring X loses
        strengths, W = _spectrum_from_gram(centred)
        basis = centred @ (W / np.sqrt(strengths + ridge))
    else:
        sizes = np.sqrt(np.einsum("ij,ij->j", X, X))
        U, s, W, condition = truncated_svd(centred, sizes, max(X.shape) * EPSILON)
        strengths = s**2
        basis = U * np.sqrt(strengths / (strengths + ridge))
    return Design(basis, W, strengths, ridge, mean, intercept, condition)


def truncated_svd(A: Floats, sizes: Floats, precision: float) -> tuple[Floats, Floats, Floats, float]:
    """U, s and W of A = U diag(s) W', less the directions that are rounding error; and `Design.condition`.

    Column j is known to within `precision` × `sizes[j]`. An ordinary SVD is accurate only beside the largest
    column. So where the sizes are uneven, the rank is found with all columns at one size, and the sizes are
    put back by Jacobi's method, which is accurate for each (Drmač and Veselić, 2008).
    """
    used = sizes > 0
    if not used.any() or sizes.max() <= UNEVEN * sizes[used].min():
        U, s, Wt = np.linalg.svd(A, full_matrices=False)
        real = s > precision * np.linalg.norm(sizes)
        return U[:, real], s[real], Wt[real].T, np.inf
    noise = precision * np.sqrt(used.sum())
    used &= np.linalg.norm(A, axis=0) > noise * sizes  # a large constant must not leak into the others
    U, s, Wt = np.linalg.svd(A[:, used] / sizes[used], full_matrices=False)
    real = s > noise
    W = np.zeros((len(sizes), real.sum()))
    if not real.any():
        return U[:, real], s[real], W, np.inf
    core = (s[real, None] * Wt[real] * sizes[used]).T
    values, W[used], turn, work, _, failed = lapack.dgejsv(core, joba=2, jobr=0, jobp=0)
    if failed:
        raise np.linalg.LinAlgError("SVD did not converge")
    values *= work[0] / work[1]
    for _ in range(2):  # take out of each direction what rounding left in it of the stronger ones
        excess = core.T @ W[used] - turn * values
        W -= W @ np.triu(turn.T @ excess / values[:, None])
    return U[:, real] @ turn, values, W, float(1 / s[real][-1])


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
