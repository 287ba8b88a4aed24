"""The weight Γ of `RobustRRR`: checked if it is given, estimated if it is not."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Floats
from r4ts.errors import InputError, check_choice
from r4ts.estimators.covariance import clipped, robust_precision, robust_scale
from r4ts.estimators.fitting import Regression
from r4ts.regression.weight import Weight

PILOTS = 2
CLOSEST_FIT = 1e-6  # a response with less noise than this share of its scale keeps that scale as its weight


def gamma_for(weight: Any, regression: Regression) -> Floats:
    """Γ as a matrix, or its diagonal as a vector."""
    if weight is None:
        return np.ones(len(regression.Y.columns))
    if isinstance(weight, str):
        check_choice("weight", weight, ("diagonal", "full"))
        return _estimated(regression, full=weight == "full")
    return _given(weight, regression.Y.columns if regression.Y.labelled else None, len(regression.Y.columns))


def _estimated(regression: Regression, *, full: bool) -> Floats:
    """The inverse covariance of a pilot fit's residuals. The first pilot weighs each response by its scale."""
    settings, Y = regression.settings, regression.Y.values
    pilot = replace(regression, settings=replace(settings, full_path=False))
    scale, by_rows = robust_scale(Y), settings.outliers == "rows"
    gamma = scale**-2.0
    for _ in range(PILOTS):
        result = pilot.fit(Weight.of(gamma))
        residuals = (Y - result.fitted) / scale
        if settings.penalty == "hard":
            residuals[result.shifts != 0] = np.nan
        residuals = (
            residuals[~np.isnan(residuals).all(axis=1)] if not np.isnan(residuals).all() else Y / scale
        )
        seen = ~np.isnan(residuals)
        noise = np.sqrt(np.nansum(clipped(residuals) ** 2, axis=0) / np.maximum(seen.sum(axis=0), 1))
        exact = noise < CLOSEST_FIT
        gamma = np.where(exact, 1.0, noise) ** -2.0 / scale**2
        if full and (~exact).sum() > 1:
            gamma, inexact = np.diag(gamma), np.ix_(~exact, ~exact)
            gamma[inexact] = robust_precision(residuals[:, ~exact], by_rows) / np.outer(scale, scale)[inexact]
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
