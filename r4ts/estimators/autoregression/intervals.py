"""Forecast intervals: by filtered historical simulation, or from the normal distribution."""

from math import ceil

import numpy as np
from scipy.special import ndtri

from r4ts.arrays import Floats
from r4ts.estimators.autoregression.fitted import FittedVar, damped, propagate, shrinkage_by_fitting
from r4ts.estimators.autoregression.garch import Garch

PATHS = 4000


def normal_bounds(fit: FittedVar, steps: int, coverage: float) -> tuple[Floats, Floats]:
    """The textbook bounds on the forecast errors, which take the fit as known and the variance as fixed."""
    m = len(fit.intercept)
    shocks = np.zeros((steps, m, m))
    shocks[0] = np.eye(m)
    responses = propagate(damped(fit), fit.right, np.zeros((fit.lags, m)), shocks)
    variances = (responses * (fit.covariance @ responses)).sum(axis=1).cumsum(axis=0)
    reach = ndtri((1 + coverage) / 2) * np.sqrt(np.maximum(variances, 0.0))
    return -reach, reach


def fewest_rows(coverage: float) -> int:
    """With fewer past errors, even the most extreme one is passed too often."""
    return ceil(2 / (1 - coverage) - 1 - 1e-9)


def simulated_bounds(fit: FittedVar, steps: int, coverage: float, seed: int) -> tuple[Floats, Floats]:
    """Bounds on the errors of forecasts of the values as they will be observed, outliers and all.

    Past errors are divided by their own GARCH(1, 1) volatility. Whole rows of them are drawn, scaled by the
    volatility of their path, and passed through the lags. An outlier counts in its own step alone.
    """
    rng, (n, m) = np.random.default_rng(seed), fit.residuals.shape
    seen, unit = ~np.isnan(fit.residuals), np.sqrt(fit.covariance.diagonal())
    parts = np.stack([fit.residuals, fit.outliers]) / np.where(unit > 0, unit, 1.0)
    garch = Garch.fit(parts.sum(axis=0))
    variances = garch.variances(parts.sum(axis=0))
    parts /= np.sqrt(variances[:-1])
    for j in np.flatnonzero(~seen.all(axis=0)):
        parts[:, ~seen[:, j], j] = parts[:, rng.choice(np.flatnonzero(seen[:, j]), n - seen[:, j].sum()), j]

    rows = np.tile(np.arange(n), ceil(PATHS / n))
    drawn = parts[:, [rng.permutation(rows) for _ in range(steps)]]
    inflation = np.sqrt(2 / shrinkage_by_fitting(fit) ** 2 - 1)  # √((n + k)/(n − k)), for k coefficients
    shocks, outliers = drawn * garch.deviations(drawn.sum(axis=0), variances[-1]) * unit * inflation
    errors = propagate(damped(fit), fit.right, np.zeros((fit.lags, m)), shocks) + outliers

    counts = seen.sum(axis=0)  # a new error falls below the k-th of n with a chance of k/(n + 1)
    tails = np.maximum((1 - coverage) / 2 * (counts + 1) - 0.5, 0.0) / counts
    places, ordered = (tails * len(rows)).astype(int), np.sort(errors, axis=1)
    return ordered[:, places, np.arange(m)], ordered[:, -1 - places, np.arange(m)]
