"""The same-day model of one window: the X = I case, low rank plus sparse plus noise.

It gives the market factors, and the covariance by which a series is compared with its peers.
"""

from dataclasses import dataclass

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.regression.eigen import leading_directions
from r4ts.var.covariance import Covariance, FactorCovariance, FullCovariance

THRESHOLD = 4.0  # specific deviations beyond which a cell is an outlier
CLIP = 5.0
MOST_FACTORS = 30
WIDE = 120  # with more series, a sample covariance adds nothing to the factors and a diagonal
FLOOR = 0.002  # on a specific variance, so that duplicates stay apart


@dataclass(frozen=True, eq=False)
class SameDayFit:
    covariance: Covariance
    weights: Floats  # (m, k): the factors of a row x, of unit variance, are x @ weights
    loadings: Floats  # (m, k)


def fit_same_day(residuals: Floats, seen: Mask, factors: int | None) -> SameDayFit:
    """Fit two or more series' residuals. Each row is first put on one scale, so that no day dominates."""
    values = residuals * seen
    day = np.sqrt((np.minimum(values**2, THRESHOLD**2).sum(axis=1) + 4) / (seen.sum(axis=1) + 4))
    values /= day[:, None]
    np.clip(values, -CLIP, CLIP, out=values)
    fit = _wide if values.shape[1] > WIDE else _narrow
    covariance, V, sd = fit(values, seen, factors)
    weights = V / sd[:, None]
    scores = (values @ weights) * day[:, None]
    sizes = np.maximum(np.sqrt((scores**2).mean(axis=0)), FLOOR)
    return SameDayFit(covariance, weights / sizes, V * sizes * sd[:, None])


def count_factors(eigenvalues: Floats, total: float, rows: int, series: int) -> int:
    """How many leading eigenvalues lie beyond the Marchenko-Pastur edge of those that follow them."""
    most = max(1, min(MOST_FACTORS, series // 3, rows // 6))
    leading = eigenvalues[:most]
    rest = (total - np.cumsum(leading) + leading) / (series - np.arange(len(leading)))
    beyond = leading > np.maximum(rest, FLOOR) * (1 + np.sqrt(series / rows)) ** 2
    return max(1, len(leading) if beyond.all() else int(beyond.argmin()))


def _narrow(values: Floats, seen: Mask, factors: int | None) -> tuple[Covariance, Floats, Floats]:
    """Estimate; replace the cells that their peers cannot explain by what those imply; estimate again."""
    covariance, V, sd = _shrunk(values, seen, factors)
    large = np.abs(values) > THRESHOLD / 2  # a small value is not at fault, whatever its twin did
    rows = np.flatnonzero(large.any(axis=1))
    x = values[rows]
    surprise = (x @ covariance.precision) * covariance.specific
    outlying = large[rows] & (surprise**2 > THRESHOLD**2 * covariance.specific) & (abs(x) > abs(x - surprise))
    if not outlying.any():
        return covariance, V, sd
    values[rows] = x - surprise * outlying
    return _shrunk(values, seen, factors)


def _shrunk(values: Floats, seen: Mask, factors: int | None) -> tuple[FullCovariance, Floats, Floats]:
    """The sample covariance, shrunk toward factors plus a diagonal; more so with many series or few rows."""
    rows, m = values.shape
    R, sd = _correlation(values, seen)
    eigenvalues, vectors = np.linalg.eigh(R)
    eigenvalues, vectors = np.maximum(eigenvalues[::-1], 0.0), vectors[:, ::-1]
    k = count_factors(eigenvalues, eigenvalues.sum(), rows, m) if factors is None else min(factors, m - 1)
    R = (vectors * eigenvalues) @ vectors.T  # pairs seen on different rows can leave R indefinite
    target = (vectors[:, :k] * (eigenvalues[:k] - eigenvalues[k:].mean())) @ vectors[:, :k].T
    target.flat[:: m + 1] = R.diagonal()
    R += min(max(3 * m / (3 * m + rows), 0.05), 0.95) * (target - R)
    R.flat[:: m + 1] += FLOOR
    return FullCovariance.of(R * sd * sd[:, None]), vectors[:, :k], sd


def _correlation(values: Floats, seen: Mask) -> tuple[Floats, Floats]:
    """Each pair's correlation on the rows where both were seen, and each series' standard deviation."""
    products = values.T @ values
    squares = products.diagonal()
    rows = np.flatnonzero(~seen.all(axis=1))
    shared = squares[:, None] - (values[rows] ** 2).T @ ~seen[rows]
    shared = np.maximum(shared, 0.0) + 1.0  # a pair with few rows in common is drawn toward zero
    R = products / np.sqrt(shared * shared.T)
    R.flat[:: len(R) + 1] = 1.0
    return R, _deviations(squares, seen)


def _deviations(squares: Floats, seen: Mask) -> Floats:
    return np.sqrt((squares + 1) / (np.count_nonzero(seen, axis=0) + 1))


def _wide(values: Floats, seen: Mask, factors: int | None) -> tuple[Covariance, Floats, Floats]:
    """Alternate a truncated SVD, warm-started after the first, with a hard threshold on what it leaves."""
    rows, m = values.shape
    sd = _deviations(np.einsum("ij,ij->j", values, values), seen)
    counts = np.count_nonzero(seen, axis=0)
    x = values / sd
    eigenvalues, V = leading_directions(
        x, MOST_FACTORS if factors is None else min(factors, m - 1, rows // 2)
    )
    if factors is None:
        V = V[:, : count_factors(eigenvalues, float(np.vdot(x, x)), rows, m)]
    k, clean, L = V.shape[1], x, V
    trust = counts / (counts + k) * (rows + k) / rows  # a late listing's loadings rest on few rows
    for _ in range(2):
        F = np.linalg.qr(clean @ L)[0] * np.sqrt(rows)
        L = (clean * seen).T @ F * (trust / counts)[:, None]
        common = F @ L.T
        errors = ((x - common) * seen) ** 2
        kept = seen & (errors <= THRESHOLD**2 * errors.sum(axis=0) / counts)
        clean = np.where(kept, x, common)
    noise = np.einsum("ij,ij->j", errors, kept) / np.maximum(counts - k, counts / 2) + FLOOR
    V = np.linalg.svd(L, full_matrices=False)[0]
    return FactorCovariance.of(L * sd[:, None], noise * sd**2), V, sd
