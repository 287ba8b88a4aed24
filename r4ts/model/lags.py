"""Lagged designs."""

import numpy as np

from r4ts.arrays import Floats
from r4ts.regression.scale import robust_scale

THRESHOLD = 4.0  # standard deviations beyond which a scaled value is an outlier; it needs no search


def lagged(values: Floats, lags: int) -> Floats:
    """One row [y_{t−1}, …, y_{t−lags}] for each t from `lags` to one past the last row."""
    rows = len(values) - lags + 1
    if lags == 1:
        return values
    return np.hstack([values[lags - k : lags - k + rows] for k in range(1, lags + 1)])


def clean_lags(z: Floats) -> Floats:
    """Scaled rows as they serve as lags: missing cells, and cells far beyond the rest of their row, are zero.

    A bad cell would be the next row's leverage point. A move that the whole row shares is kept.
    """
    values = np.where(np.isnan(z), 0.0, z)
    large = np.abs(values) > THRESHOLD
    rows = np.flatnonzero(large.any(axis=1))
    if len(rows) and z.shape[1] > 2:
        large[rows] = np.abs(values[rows]) > THRESHOLD * robust_scale(z[rows], axis=1).clip(1.0, 3.0)[:, None]
    values[large] = 0.0
    return values
