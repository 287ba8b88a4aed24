"""The residual block bootstrap of Brüggemann, Jentsch and Trenkler (2016), behind a volatility filter.

The sampling error of a covariance depends on how long volatility lasts. A wild bootstrap misses that
altogether, and blocks catch only what is shorter than they are. So a GARCH filter takes the lasting part out
of each principal component of the residuals, and puts it back into the resampled blocks.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from r4ts.arrays import Floats, Ints
from r4ts.estimators.autoregression.estimation import in_units
from r4ts.estimators.autoregression.fitted import FittedVar, propagate, shrinkage_by_fitting
from r4ts.estimators.autoregression.garch import Garch
from r4ts.estimators.autoregression.inference import estimation_of, regressors_of
from r4ts.regression.problem import Problem
from r4ts.regression.solver import Start, descend

MEMORY = 2**21  # numbers in the paths that are simulated at once
TOLERANCE = 1e-3


def default_block(rows: int) -> int:
    """2 n^⅓, but enough blocks to resample."""
    return max(1, min(round(2 * rows ** (1 / 3)), rows // 20))


def resample(fit: FittedVar, draws: int, block: int, seed: int) -> list[FittedVar]:
    """Refits to simulated histories, at the fit's rank, threshold and ridge.

    Gaps and outliers travel with their rows, and each refit has to find the outliers again. A draw has its
    own coefficients and covariance, and shares the fit's other arrays.
    """
    how, missing = estimation_of(fit), np.isnan(fit.residuals)
    lasting = np.zeros(missing.shape) if how.clean_lags else fit.outliers  # the outliers that reach the lags
    levels, start = fit.intercept + how.exog @ fit.exog_coefficients, fit.history[: fit.lags]
    found = []
    for orders, shocks in _shocks(fit, draws, block, np.random.default_rng(seed)):
        paths = propagate(fit.left, fit.right, start, levels[:, None] + shocks + lasting[orders])
        for rows, path in zip(orders.T, paths.transpose(1, 0, 2), strict=True):
            history, cleaned = np.vstack([start, path]), (path - lasting[rows]) / fit.scale
            regressors, gaps = regressors_of(fit, history), missing[rows]
            problem = Problem(cleaned + fit.outliers[rows] / fit.scale, gaps if missing.any() else None)
            state = descend(problem, regressors.model(fit.rank), how.rule, Start(cleaned), TOLERANCE)
            new = in_units(state, regressors, gaps, history / fit.scale, fit.scale)
            found.append(replace(fit, left=new.left, right=new.right, covariance=new.covariance))
    return found


def _shocks(
    fit: FittedVar, draws: int, block: int, rng: np.random.Generator
) -> Iterator[tuple[Ints, Floats]]:
    """For a batch of draws at a time: the resampled rows, (n, draws), and their shocks, (n, draws, m).

    Over all the draws, the shocks have the covariance of the residuals.
    """
    (n, m), seen = fit.residuals.shape, ~np.isnan(fit.residuals)
    centred = np.where(seen, fit.residuals - np.nanmean(fit.residuals, axis=0), 0.0)
    units = np.where(centred.any(axis=0), centred.std(axis=0), 1.0)
    U, s, Vt = np.linalg.svd(centred / units, full_matrices=False)
    real = s > 1e-8 * s[0]
    components = U[:, real] * np.sqrt(n)
    loadings = s[real, None] * Vt[real] * units / np.sqrt(n) / shrinkage_by_fitting(fit)
    garch = Garch.fit(components)
    variances = garch.variances(components)[:-1]
    standardised = components / np.sqrt(variances)

    def simulate(firsts: Ints) -> tuple[Ints, Floats]:
        orders = ((firsts + np.arange(block)).reshape(len(firsts), -1)[:, :n] % n).T  # the blocks wrap round
        return orders, standardised[orders] * garch.deviations(standardised[orders], variances[orders[0]])

    size = max(1, MEMORY // (n * m))
    batches = np.split(rng.integers(n, size=(draws, -(-n // block), 1)), range(size, draws, size))
    products = [np.tensordot(paths, paths, ((0, 1), (0, 1))) for _, paths in map(simulate, batches)]
    loadings = np.linalg.solve(np.linalg.cholesky(np.sum(products, axis=0) / (n * draws)).T, loadings)
    for orders, paths in map(simulate, batches):
        yield orders, np.where(seen[orders], paths @ loadings, 0.0)
