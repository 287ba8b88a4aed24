"""The same-day model of one window: the X = I case, low rank plus sparse plus noise.

It gives the market factors, and the covariance by which a series is compared with its peers. Arrays have one
row per series, and one column per row of the window.
"""

from dataclasses import dataclass
from math import sqrt
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats
from r4ts.model.covariance import Covariance, FactorCovariance, FullCovariance, invert
from r4ts.model.sketch import mixed_rows, sketch
from r4ts.regression.eigen import leading_eigen

THRESHOLD = 4.0  # specific deviations beyond which a cell is an outlier
CLIP = 4.0
MOST_FACTORS = 30
CLEAR = 2.0  # times the edge of what follows it: a weak factor is reported only if it stands this far out
WIDE = 120  # with more series, a sample covariance adds nothing to the factors and a diagonal
SHRINK = 3.0  # rows per series at which the sample covariance and the factors count the same
FLOOR = 0.002  # on a specific variance, so that duplicates stay apart


@dataclass(frozen=True, eq=False)
class SameDayFit:
    covariance: Covariance
    weights: Floats  # (m, k): the factors of a row x, of unit variance, are x @ weights
    loadings: Floats  # (m, k)


class Counts(NamedTuple):
    used: int  # in the covariance, where a doubtful factor costs little
    reported: int


def day_scales(z: Floats, seen: Floats) -> Floats:
    """The typical size of each day's values. Dividing by it keeps any one day from dominating a fit."""
    return np.sqrt(((np.minimum(z * z, THRESHOLD**2) * seen).sum(axis=0) + 4) / (seen.sum(axis=0) + 4))


def fit_same_day(values: Floats, seen: Floats, day: Floats, factors: int | None) -> SameDayFit:
    """Fit two or more series' residuals over `day`, changing them. They are zero wherever `seen` is."""
    np.minimum(np.maximum(values, -CLIP, out=values), CLIP, out=values)
    covariance, V, sd = (_wide if len(values) > WIDE else _narrow)(values, seen, factors)
    weights = V / sd[:, None]
    scores = (weights.T @ values) * day
    sizes = np.maximum(np.sqrt(np.vecdot(scores, scores) / len(day)), FLOOR)
    return SameDayFit(covariance, weights / sizes, V * sizes * sd[:, None])


def count_factors(
    eigenvalues: list[float], total: float, series: int, rows: int, asked: int | None
) -> Counts:
    """How many leading eigenvalues lie beyond the Marchenko-Pastur edge of the noise that follows them."""
    if asked is not None:
        return Counts(*[max(1, min(asked, series - 1, rows // 2))] * 2)
    edge, used, reported, noise = (1 + sqrt(series / rows)) ** 2, 1, 1, total / series
    for k, value in enumerate(eigenvalues[: min(MOST_FACTORS, series // 3, rows // 6)]):
        rest = max(total / (series - k), FLOOR)
        if value <= edge * rest:
            break
        used, total = k + 1, total - value
        if value > edge * min(noise, CLEAR * max(total / (series - used), FLOOR)):
            reported = used
    return Counts(used, reported)


def _narrow(values: Floats, seen: Floats, factors: int | None) -> tuple[Covariance, Floats, Floats]:
    """The cleaned sample covariance, shrunk toward factors plus a diagonal: more so for a short history.

    Each pair's correlation comes from the rows on which both were seen.
    """
    m, rows = values.shape
    squares = values * values
    lost = squares.sum(axis=1)[:, None] - squares @ seen.T  # of one series' squares, where another is absent
    counts = seen.sum(axis=1)
    R, sd = _correlation(values, lost, counts)
    if _clean(values, R, sd):
        R, sd = _correlation(values, lost, counts)
    eigenvalues, vectors = leading_eigen(R, m)
    if eigenvalues[-1] < 0:  # pairs seen on different rows need not fit together
        eigenvalues = np.maximum(eigenvalues, 0.0)
        R = (vectors * eigenvalues) @ vectors.T
    listed = eigenvalues.tolist()
    k, reported = count_factors(listed, sum(listed), m, rows, factors)
    pull = (vectors[:, :k] * (eigenvalues[:k] - sum(listed[k:]) / (m - k))) @ vectors[:, :k].T - R
    trust = np.minimum(counts / (counts + SHRINK * m), 0.95) + 1e-9
    pull *= 1 - trust * trust[:, None] / trust.max()
    pull.ravel()[:: m + 1] = FLOOR
    return FullCovariance.of((R + pull) * sd * sd[:, None]), vectors[:, :reported], sd


def _correlation(values: Floats, lost: Floats, counts: Floats) -> tuple[Floats, Floats]:
    products = values @ values.T
    squares = products.diagonal() + 1.0  # a pair with few rows in common is drawn toward zero
    shared = np.sqrt(np.maximum(squares[:, None] - lost, 1.0))
    R = products / (shared * shared.T)
    R.ravel()[:: len(R) + 1] = 1.0
    return R, np.sqrt(squares / (counts + 1))


def _clean(values: Floats, R: Floats, sd: Floats) -> bool:
    """Replace the large cells that their peers cannot explain by what those imply. Tells if any were."""
    (m, rows), precision = values.shape, None
    ridge = max(0.03, m / rows)
    while precision is None:
        precision, ridge = invert((R + ridge * np.eye(m)) * sd * sd[:, None]), 4 * ridge
    specific = precision.diagonal() ** -0.5
    distances = (precision * specific[:, None]) @ values
    cells = (np.abs(distances) > THRESHOLD).ravel().nonzero()[0]
    x = values.take(cells)
    implied = x - distances.take(cells) * specific[cells // rows]
    at_fault = np.abs(x) > np.maximum(np.abs(implied), THRESHOLD / 2)  # not the innocent twin of a bad cell
    values.put(cells[at_fault], implied[at_fault])
    return bool(at_fault.any())


def _wide(values: Floats, seen: Floats, factors: int | None) -> tuple[Covariance, Floats, Floats]:
    """Alternate a truncated SVD, warm-started after the first, with a hard threshold on what it leaves."""
    (m, rows), counts = values.shape, np.maximum(seen.sum(axis=1), 1.0)
    sd = np.sqrt((np.vecdot(values, values) + 1) / (counts + 1))
    x = values / sd[:, None]
    most = MOST_FACTORS if factors is None else factors
    eigenvalues, V = sketch(x.T, mixed_rows(x, most), most)
    k, reported = count_factors(eigenvalues.tolist(), float(np.vdot(x, x)), m, rows, factors)
    clean, L = x, V[:, :k]
    trust = (rows + k) / (counts + k) / rows  # a late listing's loadings rest on few rows
    for _ in range(2):
        F = np.linalg.qr(clean.T @ L)[0] * sqrt(rows)
        L = (clean if clean is x else clean * seen) @ F * trust[:, None]
        common = L @ F.T
        errors = (x - common) ** 2 * seen
        kept = (errors <= (THRESHOLD**2 * errors.sum(axis=1) / counts)[:, None]) & (seen > 0)
        clean = np.where(kept, x, common)
    noise = (errors * kept).sum(axis=1) / np.maximum(counts - k, counts / 2) + FLOOR
    V = np.linalg.qr(L @ leading_eigen(L.T @ L, reported)[1])[0]
    return FactorCovariance.of(L * sd[:, None], noise * sd**2), V, sd
