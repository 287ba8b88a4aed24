"""A fitted VAR as plain arrays in the units of the data, its stability and its point forecasts."""

from dataclasses import dataclass

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.model.lags import lagged
from r4ts.regression.rules import Rule


@dataclass(frozen=True, eq=False)
class Estimation:
    """How a fit was made. Only standard errors, tests and the bootstrap need to know."""

    rule: Rule  # applied to the residuals over `FittedVar.scale`
    ridge: float
    intercept: bool
    clean_lags: bool
    exog: Floats  # (n, k)
    doubtful: Mask  # (lags + n,): the rows of the history that hold a gap or an outlier


@dataclass(frozen=True, eq=False)
class FittedVar:
    """y_t = intercept + [y_{t−1}, …, y_{t−lags}] left right + w_t exog_coefficients + outlier + residual."""

    left: Floats  # (lags × m, r)
    right: Floats  # (r, m)
    intercept: Floats  # (m,)
    exog_coefficients: Floats  # (k, m)
    residuals: Floats  # (n, m), NaN in the missing cells
    outliers: Floats  # (n, m)
    covariance: Floats  # (m, m), of the residuals
    history: Floats  # (lags + n, m): the rows as they served as lags, oldest first and with no gaps
    recent: Floats  # (lags, m): the last rows, cleaned, from which forecasts start
    scale: Floats  # (m,): the rank limit was applied to the series over these
    estimation: Estimation | None = None

    @property
    def lags(self) -> int:
        return len(self.left) // len(self.intercept)

    @property
    def rank(self) -> int:
        return len(self.right)

    def predict(self, history: Floats, exog: Floats) -> Floats:
        """The one-step forecast of each row after the first `lags`. `exog` has only those rows."""
        inputs = self.intercept + exog @ self.exog_coefficients
        return inputs + lagged(history, self.lags)[:-1] @ self.left @ self.right


def counted_cells(residuals: Floats, outliers: Floats) -> Mask:
    """Those that are neither missing nor set aside whole."""
    return ~np.isnan(residuals) & ((outliers == 0) | (residuals != 0))


def residual_covariance(residuals: Floats, outliers: Floats, parameters: float) -> Floats:
    """The covariance of the residuals, less `parameters` degrees of freedom for each series.

    A cell that is missing, or set aside whole, has no say: each correlation comes from the rows that have
    both cells. If those correlations contradict one another, as with more series than rows, such cells count
    as zeros, which always gives a valid matrix.
    """
    counted = counted_cells(residuals, outliers)
    E = np.where(counted, residuals, 0.0)
    products = E.T @ E
    lengths = np.sqrt(products.diagonal())
    correlation = _ratio(products, np.outer(lengths, lengths))
    if not counted.all() and E.shape[1] < len(E):
        shared = np.sqrt((E**2).T @ counted)
        pairwise = _ratio(products, shared * shared.T)
        if np.linalg.eigvalsh(pairwise)[0] > -1e-12:
            correlation = pairwise
    deviations = lengths / np.sqrt(np.maximum(counted.sum(axis=0) - parameters, 1.0))
    return correlation * np.outer(deviations, deviations)


def shrinkage_by_fitting(fit: FittedVar) -> Floats:
    """The size of each series' residuals over that of its shocks: √((n − k)/n), for k coefficients."""
    counted = counted_cells(fit.residuals, fit.outliers)
    squares = (np.where(counted, fit.residuals, 0.0) ** 2).sum(axis=0)
    ratio = _ratio(squares, counted.sum(axis=0) * fit.covariance.diagonal())
    return np.sqrt(np.where(ratio > 0, np.minimum(ratio, 1.0), 1.0))


def eigenvalues(fit: FittedVar) -> np.ndarray:
    """Those of the companion matrix that the rank limit does not force to zero, largest in size first.

    They are those of the r-dimensional VAR that the factors follow, so no matrix is m by m.
    """
    if fit.rank == 0:
        return np.empty(0, dtype=complex)
    companion = np.eye(fit.rank * fit.lags, k=fit.rank)
    companion[:, : fit.rank] = np.vstack([fit.right @ block for block in np.split(fit.left, fit.lags)])
    values = np.linalg.eigvals(companion).astype(complex)
    return values[np.argsort(-np.abs(values), kind="stable")]


def spectral_radius(fit: FittedVar) -> float:
    return float(np.abs(eigenvalues(fit)).max(initial=0.0))


def damped(fit: FittedVar) -> Floats:
    """`left`, with lag k over radius^k if the fit is not stable: its largest root is then of size 1."""
    radius = max(1.0, spectral_radius(fit))
    return fit.left / np.repeat(radius ** np.arange(1, fit.lags + 1), len(fit.intercept))[:, None]


def forecast(fit: FittedVar, exog: Floats) -> Floats:
    """A row for each row of `exog`, (steps, k). From the second step on it uses the `damped` lags."""
    inputs = fit.intercept + exog @ fit.exog_coefficients
    first = inputs[:1] + fit.recent[::-1].ravel() @ fit.left @ fit.right
    later = propagate(damped(fit), fit.right, np.vstack([fit.recent[1:], first]), inputs[1:])
    return np.vstack([first, later])


def propagate(left: Floats, right: Floats, start: Floats, inputs: Floats) -> Floats:
    """Run y_t = [y_{t−1}, …] left right + inputs_t on from the rows `start`, oldest first.

    `inputs` is (steps, m), or (steps, paths, m) for many paths from the same start.
    """
    m, rows = start.shape[1], np.empty(inputs.shape)
    state = np.broadcast_to(start[::-1].ravel(), (*inputs.shape[1:-1], start.size))
    for step, given in enumerate(inputs):
        rows[step] = given + state @ left @ right
        state = np.concatenate([rows[step], state[..., :-m]], axis=-1)
    return rows


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)
