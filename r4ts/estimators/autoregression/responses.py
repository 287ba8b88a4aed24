"""Impulse responses, the variance decomposition and spillovers. In each matrix a column is a shock."""

import numpy as np

from r4ts.arrays import Floats
from r4ts.errors import InputError
from r4ts.estimators.autoregression.fitted import FittedVar, propagate

KINDS = ("plain", "orthogonal", "generalised")


def impact(fit: FittedVar, kind: str) -> Floats:
    """What each shock does at once: a unit, a Cholesky factor's column, or Σe_j/√Σ_jj (Pesaran and Shin)."""
    if kind == "plain":
        return np.eye(len(fit.covariance))
    deviations = np.sqrt(fit.covariance.diagonal())
    if kind == "generalised":
        return fit.covariance / deviations
    try:
        factor = np.linalg.cholesky(fit.covariance).astype(float)
    except np.linalg.LinAlgError:
        factor = np.zeros_like(fit.covariance)
    if (factor.diagonal() <= 1e-6 * deviations).any():
        raise InputError(
            "The residual covariance is singular, so the shocks cannot be made orthogonal: a series repeats "
            'others, or there are too few rows. Leave some series out, or use kind="generalised".'
        )
    return factor


def impulse_response(fit: FittedVar, steps: int, kind: str, cumulative: bool = False) -> Floats:
    """For steps 0 to `steps`: (steps + 1, m, m)."""
    m = len(fit.intercept)
    shocks = np.zeros((steps + 1, m, m))
    shocks[0] = impact(fit, kind).T
    responses = propagate(fit.left, fit.right, np.zeros((fit.lags, m)), shocks).transpose(0, 2, 1)
    return responses.cumsum(axis=0) if cumulative else responses


def variance_decomposition(fit: FittedVar, steps: int, kind: str) -> Floats:
    """Each shock's share of each series' error variance, 1 to `steps` ahead: (steps, m, m).

    Generalised shocks overlap, so their shares are divided by their sum, as by Diebold and Yilmaz.
    """
    parts = (impulse_response(fit, steps - 1, kind) ** 2).cumsum(axis=0)
    return parts / parts.sum(axis=2, keepdims=True)


def spillover(fit: FittedVar, steps: int) -> Floats:
    """The generalised shares `steps` ahead, in percent."""
    return 100 * variance_decomposition(fit, steps, "generalised")[-1]


def spillover_index(fit: FittedVar, steps: int) -> float:
    return float(100 - spillover(fit, steps).diagonal().mean())


def directional_spillover(fit: FittedVar, steps: int) -> Floats:
    """What each series sends to the others, what it receives from them, and the difference: (m, 3)."""
    table = spillover(fit, steps)
    sent, received = table.sum(axis=0) - table.diagonal(), table.sum(axis=1) - table.diagonal()
    return np.column_stack([sent, received, sent - received])
