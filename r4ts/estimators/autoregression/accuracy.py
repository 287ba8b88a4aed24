"""How well a VAR forecasts, beside the mean."""

import numpy as np

from r4ts.arrays import Floats
from r4ts.estimators.autoregression.estimation import Estimate
from r4ts.estimators.autoregression.fitted import FittedVar
from r4ts.estimators.covariance import FAR, column_scales
from r4ts.regression.starts import screened


def error_beside_mean(estimate: Estimate) -> float:
    """The squared error of the fit on rows left out one at a time, over that of the fit with no lags.

    The directions V are held as fitted, which flatters the fit a little.
    """
    (fit, split, *_), regressors = estimate.choice.point.descent, estimate.regressors
    net = regressors.net(split.target)
    total = float(((net - net.mean(axis=0) * regressors.intercept) ** 2).sum())
    along = ((split.residuals @ fit.V) ** 2).sum(axis=1)
    spare = np.maximum(1 - (regressors.design.basis**2).sum(axis=1), 0.01)
    return (split.rss + float(along @ (spare**-2 - 1))) / total if total else 1.0


def capped_r2(fit: FittedVar, values: Floats, exog: Floats) -> float:
    """The unit, and which lags are too gross to use, come from the scored rows: all models get the same."""
    mean, observed = fit.history.mean(axis=0), values[fit.lags :]
    usable = screened(values, np.isnan(values)) == values
    forecasts = fit.predict(np.where(usable, values, mean), exog[fit.lags :])
    model, plain = (
        float(np.nansum(np.minimum(((observed - guess) / column_scales(values)) ** 2, FAR**2)))
        for guess in (forecasts, mean)
    )
    return 1 - model / plain if plain else float(model == 0)
