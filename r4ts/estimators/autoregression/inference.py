"""Standard errors and tests, from the first-order effect of each row on the estimates.

In units of `scale`, let x_t be the lags net of the free regressors, S = X'X + ridge, B = LV' and P = VV'.
Row t, with residual e_t, moves the estimate of B by

    S⁻¹ x_t e_t' P  +  L (L'SL)⁻¹ L' x_t e_t' (I − P).

The second term vanishes at full rank, which leaves least squares. The variance is the sum of the squares of
these effects, which holds whatever the volatility does. Each residual is first divided by one minus its
leverage (HC3), and by the mean slope of the rule's ψ(t) = t − Θ(t), as for any M-estimator.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from r4ts.arrays import Floats, Ints, Mask
from r4ts.errors import InputError
from r4ts.estimators.autoregression.fitted import Estimation, FittedVar, counted_cells, residual_covariance
from r4ts.estimators.autoregression.regressors import Regressors
from r4ts.model.lags import lagged
from r4ts.regression.problem import Problem
from r4ts.regression.rules import Rule
from r4ts.regression.solver import Start, descend

BANDWIDTH = 0.25  # of the cutoff: ψ may jump, so its slope is taken over this much on either side


class GrangerTest(NamedTuple):
    """The result of `RobustVAR.granger`.

    Attributes
    ----------
    statistic : float
        The Wald statistic over the number of restrictions.
    p_value : float
        From the F distribution.
    df : tuple of int
        Its two degrees of freedom. The first is the number of restrictions.
    rows : int
        How many rows the test used.
    """

    statistic: float
    p_value: float
    df: tuple[int, int]
    rows: int


def estimation_of(fit: FittedVar) -> Estimation:
    if fit.estimation is None:
        raise InputError(
            "This model was not estimated by RobustVAR.fit, so its sampling error is not known. "
            "Fit a RobustVAR to the same rows."
        )
    return fit.estimation


def regressors_of(fit: FittedVar, history: Floats) -> Regressors:
    """Those that the fit's settings make of a history in the units of the data."""
    how = estimation_of(fit)
    return Regressors(lagged(history / fit.scale, fit.lags)[:-1], how.exog, how.ridge, how.intercept)


def standard_errors(fit: FittedVar, *, robust: bool) -> Floats:
    """Of the intercept, the outside variables and the lags, in that order: (1 + k + lags × m, m)."""
    regressors, m = regressors_of(fit, fit.history), len(fit.scale)
    design, V, along = regressors.design, (fit.right / fit.scale).T, _factor_basis(fit, regressors)
    residuals, factors = fit.residuals / fit.scale, design.basis @ along
    leverage = regressors.outside.leverages() + np.array([(design.basis**2).sum(1), (factors**2).sum(1)])
    slopes = _slopes(residuals, fit.outliers / fit.scale, estimation_of(fit).rule, leverage[0])

    u, w = design.coefficients(design.basis.T), design.coefficients(along @ factors.T)
    carried, direct = regressors.free_coefficients(regressors.X), _free_effects(regressors)
    u, w = np.vstack([direct - carried @ u, u]), np.vstack([direct - carried @ w, w])
    inside, outside = V @ V.T, np.eye(m) - V @ V.T
    if robust:
        E, spare = np.nan_to_num(residuals) / slopes, np.maximum(1 - leverage, 1e-8)[:, :, None]
        a, b = E @ inside / spare[0], E @ outside / spare[1]
        variances = u**2 @ a**2 + 2 * (u * w) @ (a * b) + w**2 @ b**2
    else:
        unit = np.sqrt(counted_cells(fit.residuals, fit.outliers).mean(axis=0)) / slopes / fit.scale
        noise = fit.covariance * np.outer(unit, unit)
        terms = ((u, u, inside, inside), (2 * u, w, inside, outside), (w, w, outside, outside))
        variances = np.sum([np.outer((x * y).sum(1), (noise @ P * Q).sum(0)) for x, y, P, Q in terms], axis=0)
    units = np.concatenate([np.ones(len(direct)), np.tile(fit.scale, fit.lags)])
    return np.sqrt(np.maximum(variances, 0.0)) * fit.scale / units[:, None]


def rank_p_value(fit: FittedVar) -> float:
    """Test that the rank is enough: the lags that the fit leaves out must not predict the directions that it
    leaves out. The statistic is rescaled for changing volatility, after Rao and Scott (1981)."""
    regressors, V = regressors_of(fit, fit.history), (fit.right / fit.scale).T
    design, E = regressors.design, np.nan_to_num(fit.residuals / fit.scale)
    lags = design.basis @ np.linalg.svd(_factor_basis(fit, regressors))[0][:, fit.rank :]
    U, s, _ = np.linalg.svd(E - E @ V @ V.T, full_matrices=False)
    errors = U[:, s > 1e-8 * np.linalg.norm(E)]
    if not (freedom := lags.shape[1] * errors.shape[1]):
        return 1.0
    expected = (lags**2).sum(axis=1) @ (errors**2).sum(axis=1)
    return float(chdtrc(freedom, freedom * ((lags.T @ errors) ** 2).sum() / expected))


@dataclass(frozen=True, eq=False)
class UnrestrictedFit:
    """The regression behind Granger tests: at full rank, with no ridge, on the rows whose lags are intact.

    Under a rank limit the Wald statistic has no fixed distribution, and a wrong rank or a ridge biases it. A
    cleaned or missing lag leaves out a shock, for which any correlated series then seems to be a cause.
    """

    regressors: Regressors
    coefficients: Floats  # (lags × m, m)
    residuals: Floats
    outliers: Floats
    rule: Rule

    @staticmethod
    def of(fit: FittedVar) -> "UnrestrictedFit":
        how, everything = estimation_of(fit), regressors_of(fit, fit.history)
        rows = np.flatnonzero(lagged(how.doubtful[:, None].astype(float), fit.lags)[:-1].sum(axis=1) == 0)
        needed = 2 * (everything.X.shape[1] + how.exog.shape[1] + how.intercept)
        if len(rows) < needed:
            raise InputError(
                f"A Granger test here needs {needed} rows whose lags have no gap or outlier, and there are "
                f"{len(rows)}. Give more rows, or fit fewer series or lags."
            )
        regressors = replace(everything, X=everything.X[rows], exog=how.exog[rows], ridge=0.0)
        missing, shifts = np.isnan(fit.residuals)[rows], (fit.outliers / fit.scale)[rows]
        cleaned = ((fit.predict(fit.history, how.exog) + np.nan_to_num(fit.residuals)) / fit.scale)[rows]
        problem = Problem(cleaned + shifts, missing if missing.any() else None)
        state = descend(problem, regressors.model(len(fit.scale)), how.rule, Start(cleaned), 1e-6)
        solution = state.solution(regressors.design)
        residuals = np.where(missing, np.nan, solution.residuals)
        return UnrestrictedFit(regressors, solution.coefficients(), residuals, solution.C, how.rule)

    @cached_property
    def identified(self) -> Mask:
        """For each series, whether its lags can be told from the other regressors."""
        share = (self.regressors.design.directions**2).sum(axis=1)
        return (share.reshape(-1, self.residuals.shape[1]) > 1 - 1e-6).all(axis=0)

    def test(self, causes: Ints, effects: Ints, *, robust: bool) -> GrangerTest:
        """That no lag of a cause enters the equation of an effect."""
        (n, m), regressors = self.residuals.shape, self.regressors
        places = (np.arange(0, len(self.coefficients), m)[:, None] + causes).ravel()
        weights, estimates = self._weights[places], self.coefficients[np.ix_(places, effects)].T.ravel()
        if robust:
            moves = (self._errors.T[effects, None] * weights).reshape(-1, n)
            covariance = moves @ moves.T
        else:
            covariance = np.kron(self._noise[np.ix_(effects, effects)], weights @ weights.T).astype(float)
        unit = np.sqrt(covariance.diagonal())
        correlation = covariance / np.outer(unit, unit)
        if len(estimates) > n / 2 or np.linalg.eigvalsh(correlation)[0] < 1e-12:
            raise InputError(
                f"These {len(estimates)} restrictions cannot be tested together on {n} rows. "
                "Name fewer causes or effects, and none that repeats others."
            )
        statistic = float(estimates / unit @ np.linalg.solve(correlation, estimates / unit)) / len(estimates)
        spare = round(n - regressors.design.rank - regressors.outside.rank - regressors.intercept)
        df = (len(estimates), spare if robust else m * spare)  # the second is Lütkepohl's choice
        return GrangerTest(statistic, float(fdtrc(*df, statistic)), df, n)

    @cached_property
    def _weights(self) -> Floats:
        return self.regressors.design.coefficients(self.regressors.design.basis.T)

    @cached_property
    def _leverage(self) -> Floats:
        return self.regressors.outside.leverages() + (self.regressors.design.basis**2).sum(axis=1)

    @cached_property
    def _slopes(self) -> Floats:
        return _slopes(self.residuals, self.outliers, self.rule, self._leverage)

    @cached_property
    def _errors(self) -> Floats:
        return np.nan_to_num(self.residuals) / self._slopes / np.maximum(1 - self._leverage, 1e-8)[:, None]

    @cached_property
    def _noise(self) -> Floats:
        unit = np.sqrt(counted_cells(self.residuals, self.outliers).mean(axis=0)) / self._slopes
        return residual_covariance(self.residuals, self.outliers, self._leverage.sum()) * np.outer(unit, unit)


def _slopes(residuals: Floats, outliers: Floats, rule: Rule, leverage: Floats) -> Floats:
    """The mean slope of ψ in each series, weighing rows by their leverage. A missing cell has none."""
    seen, slopes = ~np.isnan(residuals), np.ones(residuals.shape)
    if outliers.any():
        step, sizes = BANDWIDTH * rule.cutoff, np.abs(np.nan_to_num(residuals) + outliers).ravel()
        rise = rule.prox(sizes + step) - rule.prox(np.maximum(sizes - step, 0.0))
        slopes -= rise.reshape(seen.shape) / (2 * step)
    return np.maximum(leverage @ (slopes * seen) / max(leverage.sum(), 1e-300), 0.01)


def _factor_basis(fit: FittedVar, regressors: Regressors) -> Floats:
    """An orthonormal basis of the factors, in the coordinates of the design's basis."""
    design, left = regressors.design, fit.left * np.tile(fit.scale, fit.lags)[:, None]
    return np.linalg.qr(np.sqrt(design.strengths + design.ridge)[:, None] * (design.directions.T @ left))[0]


def _free_effects(regressors: Regressors) -> Floats:
    """The weight of each row in the regression on a constant and the outside variables."""
    outside, n = regressors.outside, len(regressors.X)
    slopes = outside.coefficients(outside.basis.T)
    return np.vstack([regressors.intercept / n - outside.mean @ slopes, slopes])
