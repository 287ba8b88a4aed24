"""A fitted VAR as plain arrays in the units of the data: its residuals, stability and forecasts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from r4ts.arrays import Floats, Ints, Mask
from r4ts.errors import InputError
from r4ts.estimators.base import RobustEstimator
from r4ts.model.lags import lagged
from r4ts.regression.rules import Rule


@dataclass(frozen=True, eq=False, kw_only=True)
class VarEstimation:
    """How a fit was made. Only standard errors, tests and the bootstrap need to know."""

    rule: Rule  # applied to the residuals over `FittedVar.scale`
    ridge: float
    intercept: bool
    clean_lags: bool
    exog: Floats  # (n, k)
    damaged_rows: Mask  # (lags + n,): the rows of the history that hold a gap or an outlier
    shock_cells: Mask  # (n, m): those beyond the threshold that proved real, and so stayed in the lags


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedVar:
    """y_t = intercept + [y_{t−1}, …, y_{t−lags}] left right + w_t exog_coefficients + outlier + residual."""

    left: Floats  # (lags × m, r)
    right: Floats  # (r, m)
    intercept: Floats  # (m,)
    exog_coefficients: Floats  # (k, m)
    residuals: Floats  # (n, m), NaN in the missing cells
    outliers: Floats  # (n, m): all that the rule set aside, whether bad values or real shocks
    covariance: Floats  # (m, m), of the residuals
    history: Floats  # (lags + n, m): the rows as they served as lags, oldest first and with no gaps
    recent: Floats  # (lags, m): the last rows, cleaned, from which forecasts start
    scale: Floats  # (m,): the rank limit was applied to the series over these
    estimation: VarEstimation | None = None  # None for the model of a scan

    @property
    def n_series(self) -> int:
        return len(self.intercept)

    @property
    def lags(self) -> int:
        return len(self.left) // self.n_series

    @property
    def rank(self) -> int:
        return len(self.right)

    @property
    def shocks(self) -> Floats:
        """The part of `outliers` that is real, and is passed on to later rows."""
        if self.estimation is None:
            return np.zeros(self.outliers.shape)
        return np.where(self.estimation.shock_cells, self.outliers, 0.0)

    def require_estimation(self) -> VarEstimation:
        if self.estimation is None:
            raise InputError(
                "This model was not estimated by RobustVAR.fit, so its sampling error is not known. "
                "Fit a RobustVAR to the same rows."
            )
        return self.estimation

    def deterministic(self, exog: Floats) -> Floats:
        """The part of each row that is due to the intercept and the outside variables."""
        return self.intercept + exog @ self.exog_coefficients

    def predict(self, history: Floats, exog: Floats) -> Floats:
        """The one-step forecast of each row after the first `lags`. `exog` has only those rows."""
        return self.deterministic(exog) + lag_matrix(history, self.lags) @ self.left @ self.right

    def forecast(self, exog: Floats) -> Floats:
        """A row for each row of `exog`, (steps, k). From the second step on it uses `stable_left`."""
        inputs = self.deterministic(exog)
        first = inputs[:1] + self.recent[::-1].ravel() @ self.left @ self.right
        later = propagate(
            self.stable_left(), self.right, inputs[1:], start=np.vstack([self.recent[1:], first])
        )
        return np.vstack([first, later])

    def eigenvalues(self) -> np.ndarray:
        """Those of the companion matrix that the rank limit does not force to zero, largest in size first.

        They are those of the r-dimensional VAR that the factors follow, so no matrix is m by m.
        """
        if self.rank == 0:
            return np.empty(0, dtype=complex)
        companion = np.eye(self.rank * self.lags, k=self.rank)
        blocks = [self.right @ block for block in np.split(self.left, self.lags)]
        companion[:, : self.rank] = np.vstack(blocks)
        values = np.linalg.eigvals(companion).astype(complex)
        return values[np.argsort(-np.abs(values), kind="stable")]

    def largest_root(self) -> float:
        return float(np.abs(self.eigenvalues()).max(initial=0.0))

    def stable_left(self) -> Floats:
        """`left`, with lag k over root^k if the fit is not stable: its largest root is then of size 1."""
        powers = max(1.0, self.largest_root()) ** np.arange(1, self.lags + 1)
        return self.left / np.repeat(powers, self.n_series)[:, None]

    def residual_shrinkage(self) -> Floats:
        """The size of each series' residuals over that of its shocks: √((n − k)/n), for k coefficients."""
        counted = counted_cells(self.residuals, self.outliers)
        squares = (np.where(counted, self.residuals, 0.0) ** 2).sum(axis=0)
        ratio = _ratio(squares, counted.sum(axis=0) * self.covariance.diagonal())
        return np.sqrt(np.where(ratio > 0, np.minimum(ratio, 1.0), 1.0))


class VarEstimator(RobustEstimator):
    """What the parts of `RobustVAR` share: the fit, and the names that go with it."""

    _fit: FittedVar
    _series: pd.Index
    _exog_names: pd.Index

    def _fitted(self) -> FittedVar:
        check_is_fitted(self, "coef_")
        return self._fit

    def _require_shocks(self, places: Ints | None = None) -> None:
        """Require that every series has residuals, or those at some `places`."""
        exact = np.sqrt(self._fit.covariance.diagonal()) <= 1e-10 * self._fit.scale
        for j in np.flatnonzero(exact).tolist():
            if places is None or j in places:
                raise InputError(
                    f"The series {self._series[j]!r} has no shocks: it is constant, or fitted exactly. "
                    "Leave it out of the fit."
                )


def lag_matrix(history: Floats, lags: int) -> Floats:
    """[y_{t−1}, …, y_{t−lags}] for each row t after the first `lags`."""
    return lagged(history, lags)[:-1]


def propagate(left: Floats, right: Floats, inputs: Floats, start: Floats | None = None) -> Floats:
    """Run y_t = [y_{t−1}, …] left right + inputs_t on from the rows `start`, oldest first; or from zeros.

    `inputs` is (steps, m), or (steps, paths, m) for many paths from the same start.
    """
    m = right.shape[1]
    first_lags = np.zeros(len(left)) if start is None else start[::-1].ravel()
    lags = np.broadcast_to(first_lags, (*inputs.shape[1:-1], len(left)))
    rows = np.empty(inputs.shape)
    for step, given in enumerate(inputs):
        rows[step] = given + lags @ left @ right
        lags = np.concatenate([rows[step], lags[..., :-m]], axis=-1)
    return rows


def responses_to(shocks: Floats, left: Floats, right: Floats, steps: int) -> Floats:
    """What follows from each row of `shocks`, (steps, shocks, m). The first step is the shock itself."""
    inputs = np.zeros((steps, *shocks.shape))
    inputs[0] = shocks
    return propagate(left, right, inputs)


def counted_cells(residuals: Floats, outliers: Floats) -> Mask:
    """Those that are neither missing nor set aside whole."""
    set_aside = (outliers != 0) & (residuals == 0)
    return ~np.isnan(residuals) & ~set_aside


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


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)
