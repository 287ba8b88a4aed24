"""Robust scales, and the regularised inverse of a robust covariance."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from r4ts.arrays import Floats, Mask
from r4ts.errors import InputError
from r4ts.regression.criterion import MOST_FLAGGED
from r4ts.regression.scale import median, robust_scale

SHRINKAGES = np.geomspace(1e-4, 1.0, 25)
FAR = 4.0  # robust deviations at which a cell is clipped
ATYPICAL = 0.001  # the share of normal rows that reweighting would drop
ROUNDS = 10


class Scatter(NamedTuple):
    precision: Floats
    distances: Floats  # squared, of every row, each from a covariance that leaves that row out


def column_scales(values: Floats) -> Floats:
    """A standard deviation of each column, from its median distance. Cells at the median do not count, so it
    is never zero, and a constant column gets 1."""
    distance = np.abs(values - median(values, ~np.isnan(values)))
    scale = robust_scale(distance, distance > 0)
    return np.where(scale > 0, scale, 1.0)


def clipped(values: Floats, far: float = FAR) -> Floats:
    """The values, with far cells pulled in to `far` robust deviations from their column's median."""
    centre, reach = median(values, ~np.isnan(values)), far * column_scales(values)
    return np.clip(values, centre - reach, centre + reach)


def robust_precision(values: Floats, by_rows: bool, shrinkage: float | None = None) -> Floats:
    """The inverse covariance of the typical rows, or of all rows with their far cells clipped."""
    trust = _typical_rows(values).astype(float) if by_rows else np.ones(len(values))
    return scatter(values if by_rows else clipped(values), trust, shrinkage).precision


def scatter(values: Floats, trust: Floats, shrinkage: float | None = None) -> Scatter:
    """The covariance of the rows, weighted by `trust`, with its correlations shrunk toward zero.

    Unless it is given, the shrinkage ρ has the best leave-one-out likelihood. With G = kZ'Z + ρI and
    d = z'G⁻¹z, leaving z out turns d into d/(1 − kd) and adds log(1 − kd) to log det G.
    """
    Z, scale = _standardised(values, trust)
    total = max(float(trust.sum()), 2.0)
    strengths, vectors = np.linalg.eigh((Z.T * trust) @ Z)
    strengths, squares = np.maximum(strengths, 0.0), (Z @ vectors) ** 2
    if shrinkage == 0 and strengths[0] <= 1e-10 * strengths[-1]:
        raise InputError(
            "The covariance of y is singular: it has too few rows, or a constant or repeated column. "
            'Use shrinkage="auto".'
        )
    rho = SHRINKAGES if shrinkage is None else np.array([max(shrinkage, 1e-12)])
    k = (1 - rho) / (total - 1)
    spectra = strengths[:, None] * k + rho
    within = squares @ (1 / spectra)
    rest = np.maximum(1 - trust[:, None] * k * within, 1e-12)
    best = int((trust @ (within / rest + np.log(rest)) + total * np.log(spectra).sum(axis=0)).argmin())
    precision = (vectors / spectra[:, best]) @ vectors.T
    return Scatter(precision / scale / scale[:, None], (within / rest)[:, best])


def _standardised(values: Floats, trust: Floats) -> tuple[Floats, Floats]:
    """Columns of mean 0 and variance 1 over their trusted cells, with 0 in the gaps; and their scales."""
    seen = ~np.isnan(values)
    counts = trust @ seen
    centre = trust @ np.where(seen, values, 0.0) / np.maximum(counts, 1e-300)
    centred = np.where(seen, values - centre, 0.0)
    scale = np.sqrt(trust @ centred**2 / np.maximum(counts - 1, 1.0))
    scale = np.where(scale > 1e-13 * np.abs(centre), scale, column_scales(values))
    return centred / scale, scale


def _typical_rows(values: Floats) -> Mask:
    """Concentrate on the closest 60%, as the minimum covariance determinant does; then readmit the rest,
    all but those that are too far for a normal sample."""
    centred = values - median(values, ~np.isnan(values))
    distances = np.nansum((centred / column_scales(values)) ** 2, axis=1)
    reach = chdtri(values.shape[1], ATYPICAL) / chdtri(values.shape[1], 0.5)
    kept = np.zeros(len(values), dtype=bool)
    for quantile, multiple in ((1 - MOST_FLAGGED, 1.0), (0.5, reach)):
        for _ in range(ROUNDS):
            before, kept = kept, distances <= multiple * np.quantile(distances, quantile)
            if (kept == before).all():
                break
            distances = scatter(values, kept.astype(float)).distances
    return kept
