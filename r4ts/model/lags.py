"""Lagged designs. The estimators use them too, so this module loads nothing heavy."""

import numpy as np

from r4ts.arrays import Floats
from r4ts.regression.scale import robust_scale

THRESHOLD = 4.0  # standard deviations beyond which a scaled value is an outlier; it needs no search
UNDONE_WITHIN = 1 / 3  # of the larger of two moves: they cancel if they leave less
LARGEST_ROW_SCALE = 3.0  # times that a move of the whole row can raise the threshold for a lag


def lagged(values: Floats, lags: int) -> Floats:
    """One row [y_{t−1}, …, y_{t−lags}] for each t from `lags` to one past the last row."""
    if lags == 1:
        return values
    rows = len(values) - lags + 1
    return np.hstack([values[lags - k : lags - k + rows] for k in range(1, lags + 1)])


def clean_lags(z: Floats) -> Floats:
    """Scaled rows for use as lags: missing cells, and cells far beyond the rest of their row, are zero.

    A bad cell would be the next row's leverage point. A move that the whole row shares is kept.
    """
    values = np.where(np.isnan(z), 0.0, z)
    large = np.abs(values) > THRESHOLD
    rows = np.flatnonzero(large.any(axis=1))
    if len(rows) and z.shape[1] > 2:  # the median of two values is not robust
        row_scales = robust_scale(z[rows], axis=1).clip(1.0, LARGEST_ROW_SCALE)
        large[rows] = np.abs(values[rows]) > THRESHOLD * row_scales[:, None]
    values[large] = 0.0
    return values
