"""Forecast intervals of a VAR, and the GARCH filter that lets them follow the volatility."""

from itertools import product
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from r4ts.arrays import Floats
from r4ts.estimators.var_model import FittedVar, propagate, responses_to

SIMULATED_PATHS = 4000  # at least, for a forecast interval
GARCH_CAP = 16.0  # variances: a larger squared error may be a bad value, so it counts as this much
GARCH_REACTIONS = (0.03, 0.06, 0.1, 0.15, 0.22)  # the α to choose from
GARCH_PERSISTENCES = (0.9, 0.97, 0.99, 0.998)  # and the α + β


class Garch(NamedTuple):
    """A GARCH(1, 1) filter for each column of errors whose usual variance is 1. NaN is a missing error.

    v_{t+1} = 1 + persistence (v_t − 1) + reaction (e_t² − v_t)
    """

    reaction: Floats  # α
    persistence: Floats  # α + β

    @staticmethod
    def fit(errors: Floats) -> "Garch":
        """For each column, the pair of lowest AIC from a small grid. The first is a constant variance."""
        reactions, persistences = np.array([(0.0, 0.0), *product(GARCH_REACTIONS, GARCH_PERSISTENCES)]).T
        candidates = Garch(reactions[:, None], persistences[:, None])
        variance = np.ones((len(reactions), errors.shape[1]))
        aic = np.zeros(variance.shape)
        aic[1:] = 4.0  # for their two parameters
        for row in errors:
            terms = np.log(variance) + np.minimum(row**2 / variance, GARCH_CAP)
            aic += np.where(np.isnan(row), 0.0, terms)
            variance = candidates.next_variance(variance, row)
        best = aic.argmin(axis=0)
        return Garch(reactions[best], persistences[best])

    def next_variance(self, variance: Floats, errors: Floats) -> Floats:
        news = np.where(np.isnan(errors), 0.0, np.minimum(errors**2, GARCH_CAP * variance) - variance)
        return 1 + self.persistence * (variance - 1) + self.reaction * news

    def variances(self, errors: Floats) -> Floats:
        """The variance before each row, and after the last."""
        variances = np.ones((len(errors) + 1, errors.shape[1]))
        for t, row in enumerate(errors):
            variances[t + 1] = self.next_variance(variances[t], row)
        return variances

    def volatilities(self, standardised: Floats, variance: Floats) -> Floats:
        """The volatility along paths of standardised errors, (steps, paths, m), from a first variance."""
        volatilities = np.empty(standardised.shape)
        for step, errors in enumerate(standardised):
            volatilities[step] = np.sqrt(variance)
            variance = self.next_variance(variance, errors * volatilities[step])
        return volatilities


def normal_bounds(fit: FittedVar, steps: int, coverage: float) -> tuple[Floats, Floats]:
    """The textbook bounds on the forecast errors, which take the fit as known and the variance as fixed."""
    responses = responses_to(np.eye(fit.n_series), fit.stable_left(), fit.right, steps)
    variances = (responses * (fit.covariance @ responses)).sum(axis=1).cumsum(axis=0)
    reach = ndtri((1 + coverage) / 2) * np.sqrt(np.maximum(variances, 0.0))
    return -reach, reach


def fewest_past_errors(coverage: float) -> int:
    """With fewer, even the most extreme one is passed too often."""
    return ceil(2 / (1 - coverage) - 1 - 1e-9)


def simulated_bounds(fit: FittedVar, steps: int, coverage: float, seed: int) -> tuple[Floats, Floats]:
    """Bounds on the errors of forecasts of the values as they will be observed, outliers and all."""
    ordered = np.sort(_simulate_errors(fit, steps, np.random.default_rng(seed)), axis=1)
    counts = (~np.isnan(fit.residuals)).sum(axis=0)
    # A new error falls below the k-th of n past ones with a chance of k/(n + 1).
    tails = np.maximum((1 - coverage) / 2 * (counts + 1) - 0.5, 0.0) / counts
    places = (tails * ordered.shape[1]).astype(int)
    series = np.arange(fit.n_series)
    return ordered[:, places, series], ordered[:, -1 - places, series]


def _simulate_errors(fit: FittedVar, steps: int, rng: np.random.Generator) -> Floats:
    """Forecast errors by filtered historical simulation, (steps, paths, m).

    Past errors are divided by their own GARCH(1, 1) volatility. Whole rows of them are drawn, scaled by the
    volatility of their path, and passed through the lags. A bad value counts in its own step alone.
    """
    n = len(fit.residuals)
    deviations = np.sqrt(fit.covariance.diagonal())
    parts = np.stack([fit.residuals + fit.shocks, fit.outliers - fit.shocks])
    parts /= np.where(deviations > 0, deviations, 1.0)
    errors = parts.sum(axis=0)
    garch = Garch.fit(errors)
    variances = garch.variances(errors)
    parts /= np.sqrt(variances[:-1])
    for j, missing in enumerate(np.isnan(fit.residuals).T):
        if missing.any():  # a gap takes another of its series' errors
            donors = rng.choice(np.flatnonzero(~missing), missing.sum())
            parts[:, missing, j] = parts[:, donors, j]

    rows = np.tile(np.arange(n), ceil(SIMULATED_PATHS / n))
    drawn = parts[:, [rng.permutation(rows) for _ in range(steps)]]
    volatilities = garch.volatilities(drawn.sum(axis=0), variances[-1])
    inflation = np.sqrt(2 / fit.residual_shrinkage() ** 2 - 1)  # √((n + k)/(n − k)), for k coefficients
    shocks, outliers = drawn * volatilities * deviations * inflation
    return propagate(fit.stable_left(), fit.right, shocks) + outliers
