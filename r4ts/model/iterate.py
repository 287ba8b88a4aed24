"""Forecasts several steps ahead from a VAR's coefficients."""

import numpy as np

from r4ts.arrays import Floats


def spectral_radius(left: Floats, V: Floats) -> float:
    """The largest root of the VAR whose coefficients, stacked by lag, are B = left V'.

    The nonzero roots are those of the r-dimensional VAR that y V follows, so no matrix is m by m.
    """
    (m, r), lags = V.shape, len(left) // len(V)
    if r == 0:
        return 0.0
    companion = np.eye(r * lags, k=r)
    companion[:, :r] = np.vstack([V.T @ left[k * m : (k + 1) * m] for k in range(lags)])
    return float(np.abs(np.linalg.eigvals(companion)).max())


def iterate(left: Floats, V: Floats, intercept: Floats, recent: Floats, steps: int) -> Floats:
    """Run y_t = intercept + [y_{t−1}, …] left V' on from `recent` (oldest row first).

    If the fit is not stable, the steps after the first use lag k's coefficients over radius^k. That puts the
    largest root on the unit circle, so that forecasts cannot explode.
    """
    lags, m = recent.shape
    radius = max(1.0, spectral_radius(left, V))
    damped = left / np.repeat(radius ** np.arange(1, lags + 1), m)[:, None]
    state, forecasts = recent[::-1].ravel(), np.empty((steps, m))
    for step in range(steps):
        forecasts[step] = intercept + (state @ (damped if step else left)) @ V.T
        state = np.concatenate([forecasts[step], state[:-m]])
    return forecasts
