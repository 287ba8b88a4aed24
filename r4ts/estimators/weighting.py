"""The weight Γ of `RobustRRR`: checked if it is given, estimated if it is not."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Floats
from r4ts.errors import InputError, check_choice
from r4ts.estimators.covariance import clipped, column_scales, robust_precision
from r4ts.estimators.fitting import Regression
from r4ts.regression.weight import Weight

TRIMMED = 0.25
EXACT = 1e-6


def gamma_for(weight: Any, regression: Regression) -> Floats:
    """Γ as a matrix, or its diagonal as a vector."""
    if weight is None:
        return np.ones(len(regression.Y.columns))
    if isinstance(weight, str):
        check_choice("weight", weight, ("diagonal", "full"))
        return _estimated(regression, full=weight == "full")
    return _given(weight, regression.Y.columns if regression.Y.labelled else None, len(regression.Y.columns))


def _estimated(regression: Regression, *, full: bool) -> Floats:
    """The inverse covariance of the residuals of pilot fits, each weighted by the estimate before it.

    Under a poor weight the criterion can miss outlying rows, which would then pass for noise. So for rows the
    first pilot is trimmed, whatever the criterion would say.
    """
    settings, Y = replace(regression.settings, full_path=False), regression.Y.values
    by_rows, scale = settings.outliers == "rows", column_scales(Y)
    first = settings
    if by_rows:
        count = int(TRIMMED * (~np.isnan(Y)).any(axis=1).sum())
        first = replace(
            settings, n_outliers=count, threshold="auto", penalty="hard", penalty_shape=None, adaptive=False
        )
    gamma = scale**-2.0
    for pilot in (first, settings):
        result = replace(regression, settings=pilot).fit(Weight.of(gamma))
        residuals, flagged = (Y - result.fitted) / scale, result.shifts != 0
        if pilot is settings and settings.penalty == "hard" and flagged.mean() < 0.5:
            residuals[flagged] = np.nan
        gamma = _precision(residuals[~np.isnan(residuals).all(axis=1)], by_rows=by_rows, full=full)
        gamma /= scale**2 if gamma.ndim == 1 else np.outer(scale, scale)
    return gamma


def _precision(residuals: Floats, *, by_rows: bool, full: bool) -> Floats:
    """Of residuals in units of their response's scale. A response fitted exactly gets a weight of 1."""
    counts = np.maximum((~np.isnan(residuals)).sum(axis=0), 1)
    noise = np.sqrt(np.nansum(clipped(residuals) ** 2, axis=0) / counts)
    noisy = noise > EXACT
    gamma = np.where(noisy, noise, 1.0) ** -2.0
    if full and noisy.sum() > 1:
        gamma = np.diag(gamma)
        gamma[np.ix_(noisy, noisy)] = robust_precision(residuals[:, noisy], by_rows)
    return gamma


def _given(weight: Any, names: pd.Index | None, m: int) -> Floats:
    if names is not None and isinstance(weight, pd.Series | pd.DataFrame):
        weight = _aligned(weight, names)
    wanted = f'Give {m} positive numbers, a positive definite {m} by {m} matrix, "diagonal" or "full".'
    try:
        gamma = np.array(weight, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"weight is not numeric. {wanted}") from error
    if gamma.shape not in ((m,), (m, m)):
        raise InputError(f"weight has the shape {gamma.shape}, and y has {m} columns. {wanted}")
    diagonal = gamma if gamma.ndim == 1 else gamma.diagonal()
    if not np.isfinite(gamma).all() or (diagonal <= 0).any():
        raise InputError(f"weight is not finite, or gives some response no positive weight. {wanted}")
    if gamma.ndim == 1:
        return gamma
    unit = gamma / np.sqrt(np.outer(diagonal, diagonal))
    if np.abs(unit - unit.T).max() > 1e-6:
        raise InputError(f"weight is not symmetric. {wanted}")
    if np.linalg.eigvalsh(unit)[0] < 1e-12:
        raise InputError(f"weight is singular, or has a negative eigenvalue. {wanted}")
    return (gamma + gamma.T) / 2


def _aligned(weight: Any, names: pd.Index) -> Any:
    """A labelled weight, in the order of the responses."""
    if all(axis.equals(names) or axis.equals(pd.RangeIndex(len(axis))) for axis in weight.axes):
        return weight
    for name in names:
        if any(name not in axis for axis in weight.axes):
            raise InputError(f"weight has no entry for the response {name!r}. Label it as y is labelled.")
    return weight.loc[names] if weight.ndim == 1 else weight.loc[names, names]
