"""The same-day model of one window: the paper's case X = I, in which Y is low rank plus sparse plus noise.

It gives the market factors, and the covariance by which a series is compared with its peers.
"""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np

from r4ts.arrays import Floats
from r4ts.model.covariance import Covariance, FactorCovariance, FullCovariance
from r4ts.model.lags import THRESHOLD
from r4ts.regression.descent import LowRank, descend_cells, first_directions, fit_along
from r4ts.regression.eigen import leading_eigen, orthonormal
from r4ts.regression.rules import Rule
from r4ts.regression.scale import ABS_TO_SD

MOST_FACTORS = 30
CLEAR = 2.0  # times the edge of what follows it: a weak factor is reported only if it stands this far out
WIDE = 120  # with more series, a sample covariance adds nothing to the factors and a diagonal
SHRINK = 3.0  # rows per series at which the sample covariance and the factors count the same
FLOOR = 0.002  # on a specific variance, so that duplicates stay apart
RECENT_HALF_LIFE, RECENT_SHARE = 40, 0.35  # of the recent correlations: in rows, and in the blend
RECENT_WEIGHTS = 0.5 ** (np.arange(5 * RECENT_HALF_LIFE)[::-1] / (2 * RECENT_HALF_LIFE))  # on values
UNSEEN = 0.4  # more specific variance, for risk: the fit leaves out jumps, and its hedges flatter its window


@dataclass(frozen=True, eq=False)
class SameDayFit:
    covariance: Covariance
    weights: Floats  # (m, k): the factors of a row x, of unit variance, are x @ weights
    loadings: Floats  # (m, k)
    surplus: Floats  # (m, k): loadings of the factors' variance that putting the days on one scale took away
    recent: Floats  # (m, r): off the diagonal, recent @ recent.T is the correlations of the last months
    converged: bool

    @cached_property
    def sd(self) -> Floats:
        """Of the series as they come, in which large days count in full."""
        added = np.vecdot(self.surplus, self.surplus) + UNSEEN * self.covariance.specific
        return np.sqrt(self.covariance.variances + added)

    def correlate(self, x: Floats) -> Floats:
        """`x @ correlations()`, without making that matrix."""
        y = x / self.sd
        added = y @ self.surplus @ self.surplus.T + UNSEEN * y * self.covariance.specific
        slow = (self.covariance.times(y) + added) / self.sd
        fast = x @ self.recent @ self.recent.T + x * (1 - np.vecdot(self.recent, self.recent))
        return slow + RECENT_SHARE * (fast - slow)

    def correlations(self) -> Floats:
        """For risk: a blend of the whole window's and the last months'."""
        matrix = self.correlate(np.eye(len(self.sd)))
        return (matrix + matrix.T) / 2


def day_scales(z: Floats, seen: Floats) -> Floats:
    """The typical size of each row's values. Dividing by it keeps any one day from dominating a fit."""
    return np.sqrt((np.vecdot(np.minimum(z * z, THRESHOLD**2), seen) + 4) / (seen.sum(axis=1) + 4))


def fit_same_day(values: Floats, seen: Floats, day: Floats, factors: int | None, rule: Rule) -> SameDayFit:
    """Fit two or more series' residuals, each row over its `day`.

    The values are zero wherever `seen` is, and are overwritten.
    """
    (rows, m), ones = values.shape, np.ones(len(values))
    counts, start = np.maximum(ones @ seen, 1.0), values.copy()
    start.put((np.abs(values) > THRESHOLD).ravel().nonzero()[0], 0.0)
    squares = np.einsum("ij,ij->j", start, start)
    sd = np.sqrt((squares + 1) / (counts + 1))
    start *= 1 / sd
    values *= 1 / sd
    eigenvalues, V = first_directions(None, start, factors or min(MOST_FACTORS, max(m // 3, 1)))
    used, reported = count_factors(eigenvalues.tolist(), float(squares @ sd**-2), m, rows, factors)
    first = fit_along(None, start, V[:, :used])
    specific = ABS_TO_SD * _column_sums(np.abs, start, first, seen) / counts
    descent = descend_cells(None, values, first, rule, np.sqrt(specific**2 + FLOOR))
    clean = np.multiply(descent.clean, seen, out=descent.clean)
    covariance, V = (_factored if m > WIDE else _shrunk)(clean, seen, counts, descent.fit.V, sd)
    recent, V = _recent(clean, day, V), V[:, :reported]
    squares, mean = (clean @ V) ** 2, day**2 / rows
    along, within = mean @ squares, ones @ squares
    sizes, loadings = np.maximum(np.sqrt(along), FLOOR), V * sd[:, None]
    # The rest of a row grows with the day too, so only the factors' excess over that counts.
    rest = np.einsum("ij,ij->i", clean, clean) - squares.sum(axis=1)
    growth = (rows * (mean @ rest) + 1) / (ones @ rest + 1)
    surplus = np.sqrt(np.maximum(along / growth - within / rows, 0.0))
    weights = V / sd[:, None] / sizes
    return SameDayFit(covariance, weights, loadings * sizes, loadings * surplus, recent, descent.converged)


def count_factors(
    eigenvalues: list[float], total: float, series: int, rows: int, asked: int | None
) -> tuple[int, int]:
    """How many leading eigenvalues lie beyond the Marchenko-Pastur edge of the noise that follows them.

    The first count is for the covariance, where a doubtful factor costs little; the second for the tables.
    """
    if asked is not None:
        return (count := max(1, min(asked, series - 1, rows // 2))), count
    edge, used, reported, noise = (1 + sqrt(series / rows)) ** 2, 1, 1, total / series
    for k, value in enumerate(eigenvalues[: min(series // 3, rows // 6)]):
        if value <= edge * max(total / (series - k), FLOOR):
            break
        used, total = k + 1, total - value
        if value > edge * min(noise, CLEAR * max(total / (series - used), FLOOR)):
            reported = used
    return used, reported


def _column_sums(size: np.ufunc, values: Floats, fit: LowRank, seen: Floats) -> Floats:
    """Of the sizes of the errors that were seen."""
    sums = np.zeros(values.shape[1])
    for rows, errors in fit.blocks():
        errors -= values[rows]
        sums += np.einsum("ij,ij->j", size(errors, out=errors), seen[rows])
    return sums


def _recent(clean: Floats, day: Floats, V: Floats) -> Floats:
    """A root of the exponentially weighted correlations, as far as they lie in the directions V."""
    weights = day[-len(RECENT_WEIGHTS) :] * RECENT_WEIGHTS[-len(day) :]
    rows = clean[-len(weights) :] * weights[:, None]
    sizes = np.sqrt(np.einsum("ij,ij->j", rows, rows) + FLOOR)[:, None]
    return rows.T @ orthonormal(rows @ (V / sizes)) / sizes


def _shrunk(clean: Floats, seen: Floats, counts: Floats, V: Floats, sd: Floats) -> tuple[Covariance, Floats]:
    """The sample covariance, shrunk toward factors plus a diagonal: more so for a short history.

    Each pair's correlation comes from the rows on which both were seen.
    """
    m, k = V.shape
    shared = np.sqrt((clean * clean).T @ seen + 1.0)  # a pair with few rows in common is drawn toward zero
    R = clean.T @ clean / (shared * shared.T)
    R.ravel()[:: m + 1] = 1.0
    eigenvalues, vectors = leading_eigen(R, m)
    if eigenvalues[-1] < 0:  # pairs seen on different rows need not fit together
        eigenvalues = np.maximum(eigenvalues, 0.0)
        R = (vectors * eigenvalues) @ vectors.T
    pull = (vectors[:, :k] * (eigenvalues[:k] - eigenvalues[k:].sum() / (m - k))) @ vectors[:, :k].T - R
    trust = np.minimum(counts / (counts + SHRINK * m), 0.95) + 1e-9
    pull *= 1 - trust * trust[:, None] / trust.max()
    pull.ravel()[:: m + 1] = FLOOR
    sd = sd * shared.diagonal() / np.sqrt(counts + 1)
    return FullCovariance.of((R + pull) * sd * sd[:, None]), vectors


def _factored(
    clean: Floats, seen: Floats, counts: Floats, V: Floats, sd: Floats
) -> tuple[Covariance, Floats]:
    """Factors plus a diagonal, each series' loadings from the rows on which it was seen."""
    rows, k = len(clean), V.shape[1]
    F = orthonormal(clean @ V) * sqrt(rows)
    L = (F.T @ clean).T * ((rows + k) / (counts + k) / rows)[:, None]
    noise = _column_sums(np.square, clean, LowRank(F, L, None), seen)
    noise = noise / np.maximum(counts - k, counts / 2) + FLOOR
    V = orthonormal(L @ leading_eigen(L.T @ L, k)[1])
    return FactorCovariance.of(L * sd[:, None], noise * sd**2), V
