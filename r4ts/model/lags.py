"""Lagged designs."""

import numpy as np

from r4ts.arrays import Floats


def lagged(values: Floats, lags: int) -> Floats:
    """One row [y_{t−1}, …, y_{t−lags}] for each t from `lags` to one past the last row."""
    rows = len(values) - lags + 1
    if lags == 1:
        return values
    return np.hstack([values[lags - k : lags - k + rows] for k in range(1, lags + 1)])
