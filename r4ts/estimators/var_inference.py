"""Standard errors and tests of a VAR, from the first-order effect of each row on the estimates.

In units of `scale`, let x_t be the lags net of the free regressors, S = X'X + ridge, B = LV' and P = VV'.
Row t, with residual e_t, moves the estimate of B by

    u_t e_t' P  +  w_t e_t' (I − P),   where  u_t = S⁻¹ x_t  and  w_t = L (L'SL)⁻¹ L' x_t.

The second term vanishes at full rank, which leaves least squares. The variance is the sum of the squares of
these effects, which holds whatever the volatility does. Each residual is first divided by one minus its
leverage (HC3), and by the mean slope of the rule's ψ(t) = t − Θ(t), as for any M-estimator.
"""

import warnings
from functools import cached_property
from itertools import permutations
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from r4ts.arrays import Floats, Ints, Mask
from r4ts.errors import InputError, check_choice
from r4ts.estimators.factors import holm
from r4ts.estimators.var_fitting import TOLERANCE, VarRegressors, without_ridge
from r4ts.estimators.var_inputs import places_of
from r4ts.estimators.var_model import FittedVar, VarEstimator, counted_cells, lag_matrix, residual_covariance
from r4ts.regression.problem import RegressionProblem
from r4ts.regression.rules import Rule
from r4ts.regression.solver import Start, descend

SLOPE_BANDWIDTH = 0.25  # of the cutoff: ψ may jump, so its slope is taken over this much on either side
RANK_TEST_LEVEL = 1e-3  # a smaller p-value draws a warning
NEAR_UNIT_ROWS = 50  # a largest root above 1 − 50/rows acts as a unit root in a sample of so many rows,
LEAST_NEAR_UNIT_ROOT = 0.8  # if it is also above this


class StandardErrors(NamedTuple):
    """The result of `RobustVAR.standard_errors`.

    Attributes
    ----------
    coef, exog_coef : DataFrame
        Labelled like `coef_` and `exog_coef_`.
    intercept : Series
        Labelled like `intercept_`.
    """

    coef: pd.DataFrame
    intercept: "pd.Series[float]"
    exog_coef: pd.DataFrame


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


class VarInferenceMixin(VarEstimator):
    """The standard errors and Granger tests of `RobustVAR`."""

    def standard_errors(self, *, cov_type: Literal["robust", "classical"] = "robust") -> StandardErrors:
        """The standard errors of the coefficients, allowing for the rank limit and the threshold rule.

        They take the rank as right, and a warning says if the data reject it. With a ridge, they are those
        of a refit without it, widened by how far the ridge moved each coefficient. If the predictors are
        more than half as many as the rows, there is no such refit, and the ridge's bias is left out. To test
        whether coefficients are zero, use `granger`, which assumes neither a rank nor a ridge.

        Parameters
        ----------
        cov_type : {"robust", "classical"}, default "robust"
            "robust" allows for changing volatility (HC3). "classical" assumes that it is constant.

        Returns
        -------
        StandardErrors
            `coef`, `intercept` and `exog_coef`, labelled like the attributes of those names.

        Examples
        --------
        >>> import numpy as np, r4ts
        >>> var = r4ts.RobustVAR(rank=2).fit(np.random.default_rng(0).standard_normal((400, 2)))
        >>> print(var.standard_errors().coef.mean(axis=None).round(2))
        0.05
        """
        fit = self._fitted()
        robust = _is_robust(cov_type)
        unshrunk = without_ridge(fit)
        bias = _all_coefficients(fit) - _all_coefficients(unshrunk)
        errors = np.hypot(_standard_errors(unshrunk, robust=robust), bias)
        warn_if_rank_is_rejected(unshrunk)
        intercept, exog, coef = np.split(errors, [1, 1 + len(self._exog_names)])
        return StandardErrors(
            coef=pd.DataFrame(coef.T, self._series, self.coef_.columns),
            intercept=pd.Series(intercept[0], self._series),
            exog_coef=pd.DataFrame(exog.T, self._series, self._exog_names),
        )

    def granger(
        self, cause: Any, effect: Any, *, cov_type: Literal["robust", "classical"] = "robust"
    ) -> GrangerTest:
        """Test whether the past of `cause` helps to forecast `effect`, given the past of all the others.

        The test refits without the rank limit and the ridge, so it holds whatever they are. It sets outliers
        aside by the model's rule, and leaves out the rows whose lags hold an outlier or a gap. Two of the
        remaining rows are needed for each predictor.

        If the fit has a root near 1, as with prices or interest rates, the usual test finds leads that are
        not there. The refit then gets one more lag, which is not tested (Toda and Yamamoto).

        Parameters
        ----------
        cause, effect : label or list of labels
            One series or several. The null is that no lag of a cause enters the equation of an effect.
        cov_type : {"robust", "classical"}, default "robust"
            "robust" allows for changing volatility (HC3) and for a unit root. "classical" is the usual F
            test, which rejects far too often with either.

        Returns
        -------
        GrangerTest
            `statistic`, `p_value`, `df` and `rows`.

        References
        ----------
        Granger, C. W. J. (1969). Investigating causal relations by econometric models and cross-spectral
        methods. Econometrica 37(3), 424–438.

        Toda, H. Y. and Yamamoto, T. (1995). Statistical inference in vector autoregressions with possibly
        integrated processes. Journal of Econometrics 66, 225–250.

        Examples
        --------
        >>> import numpy as np, r4ts
        >>> data = np.random.default_rng(0).standard_normal((500, 2))
        >>> data[1:, 1] += 0.6 * data[:-1, 0]
        >>> var = r4ts.RobustVAR().fit(data)
        >>> var.granger(0, 1).p_value < 0.01, var.granger(1, 0).p_value < 0.01
        (True, False)
        """
        fit = self._fitted()
        robust = _is_robust(cov_type)
        causes = places_of(cause, self._series, "cause")
        effects = places_of(effect, self._series, "effect")
        regression = self._granger_regression(fit, causes, effects, robust=robust)
        return regression.test(causes, effects, robust=robust)

    def granger_table(self, *, cov_type: Literal["robust", "classical"] = "robust") -> pd.DataFrame:
        """Who leads whom: the Granger test of every ordered pair of series, the strongest first.

        Parameters
        ----------
        cov_type : {"robust", "classical"}, default "robust"
            As in `granger`.

        Returns
        -------
        DataFrame
            For each (cause, effect): `statistic`, `p_value`, and `p_holm`, which holds the family-wise level
            over the whole table.

        Examples
        --------
        >>> import numpy as np, pandas as pd, r4ts
        >>> data = pd.DataFrame(np.random.default_rng(0).standard_normal((500, 3)), columns=["a", "b", "c"])
        >>> data["c"] += 0.6 * data["a"].shift(fill_value=0)
        >>> r4ts.RobustVAR().fit(data).granger_table().query("p_holm < 0.05").index.tolist()
        [('a', 'c')]
        """
        fit = self._fitted()
        robust = _is_robust(cov_type)
        everyone = np.arange(fit.n_series)
        regression = self._granger_regression(fit, everyone, everyone, robust=robust)
        pairs = np.array(list(permutations(everyone, 2)), dtype=np.intp).reshape(-1, 2)
        rows = []
        for cause, effect in pairs:
            test = regression.test(np.array([cause]), np.array([effect]), robust=robust)
            rows.append((test.statistic, test.p_value))

        names = self._series.to_flat_index()
        index = pd.MultiIndex.from_arrays([names[pairs[:, 0]], names[pairs[:, 1]]], names=["cause", "effect"])
        table = pd.DataFrame(rows, index, ["statistic", "p_value"], dtype=float)
        table["p_holm"] = holm(table["p_value"].to_numpy())
        return table.sort_values("statistic", ascending=False, kind="stable")

    def _granger_regression(
        self, fit: FittedVar, causes: Ints, effects: Ints, *, robust: bool
    ) -> "GrangerRegression":
        self._require_shocks(effects)
        extra_lags = 1 if robust and _has_near_unit_root(fit) else 0
        regression = GrangerRegression(fit, extra_lags)
        unidentified = causes[~regression.identified()[causes]]
        if len(unidentified):
            raise InputError(
                f"The lags of {self._series[unidentified[0]]!r} are constant or repeat other predictors, so "
                "they cannot be tested. Leave the series, or its twin, out of the fit."
            )
        return regression


def _is_robust(cov_type: str) -> bool:
    check_choice("cov_type", cov_type, ("robust", "classical"))
    return cov_type == "robust"


def _has_near_unit_root(fit: FittedVar) -> bool:
    return fit.largest_root() > max(1 - NEAR_UNIT_ROWS / len(fit.residuals), LEAST_NEAR_UNIT_ROOT)


def _all_coefficients(fit: FittedVar) -> Floats:
    return np.vstack([fit.intercept, fit.exog_coefficients, fit.left @ fit.right])


def _standard_errors(fit: FittedVar, *, robust: bool) -> Floats:
    """Of the intercept, the outside variables and the lags, in that order: (1 + k + lags × m, m)."""
    regressors = VarRegressors.of(fit, fit.history)
    design = regressors.design
    factor_basis = _factor_basis(fit, regressors)
    factors = design.basis @ factor_basis
    u = _with_free_effects(design.pseudoinverse(), regressors)
    w = _with_free_effects(design.coefficients(factor_basis @ factors.T), regressors)
    V = (fit.right / fit.scale).T
    P = V @ V.T
    P_rest = np.eye(fit.n_series) - P

    free_leverages = regressors.exog_design.leverages()
    leverages = free_leverages + regressors.lag_leverages()
    residuals = fit.residuals / fit.scale
    slopes = _psi_slopes(residuals, fit.outliers / fit.scale, fit.require_estimation().rule, leverages)
    if robust:  # Σ_t (u_t a_t' + w_t b_t')², cell by cell
        E = np.nan_to_num(residuals) / slopes
        a = _hc3(E @ P, leverages)
        b = _hc3(E @ P_rest, free_leverages + (factors**2).sum(axis=1))
        variances = u**2 @ a**2 + 2 * (u * w) @ (a * b) + w**2 @ b**2
    else:  # the same, with each e_t e_t' at its mean
        noise = _score_covariance(
            fit.covariance / np.outer(fit.scale, fit.scale), fit.residuals, fit.outliers, slopes
        )
        variances = (
            np.outer((u * u).sum(axis=1), (noise @ P * P).sum(axis=0))
            + 2 * np.outer((u * w).sum(axis=1), (noise @ P * P_rest).sum(axis=0))
            + np.outer((w * w).sum(axis=1), (noise @ P_rest * P_rest).sum(axis=0))
        )
    predictor_units = np.concatenate([np.ones(1 + regressors.exog.shape[1]), np.tile(fit.scale, fit.lags)])
    return np.sqrt(np.maximum(variances, 0.0)) * fit.scale / predictor_units[:, None]


def _with_free_effects(lag_effects: Floats, regressors: VarRegressors) -> Floats:
    """The effect of each row on the intercept and the outside variables, above its effect on the lags.

    A row moves those directly, and also through the change that it makes in the coefficients of the lags.
    """
    exog = regressors.exog_design
    on_slopes = exog.pseudoinverse()
    on_mean = 1 / len(regressors.X) if regressors.intercept else 0.0
    direct = np.vstack([on_mean - exog.mean @ on_slopes, on_slopes])
    through_lags = regressors.free_coefficients(regressors.X) @ lag_effects
    return np.vstack([direct - through_lags, lag_effects])


def _factor_basis(fit: FittedVar, regressors: VarRegressors) -> Floats:
    """An orthonormal basis of the factors, in the coordinates of the design's basis."""
    design = regressors.design
    left = fit.left * np.tile(fit.scale, fit.lags)[:, None]
    return np.linalg.qr(design.norms[:, None] * (design.directions.T @ left))[0]


def _psi_slopes(residuals: Floats, outliers: Floats, rule: Rule, leverages: Floats) -> Floats:
    """The mean slope of ψ in each series, weighing rows by their leverage. A missing cell has none."""
    slopes = np.ones(residuals.shape)
    if outliers.any():
        step = SLOPE_BANDWIDTH * rule.cutoff
        sizes = np.abs(np.nan_to_num(residuals) + outliers).ravel()
        rise = rule.prox(sizes + step) - rule.prox(np.maximum(sizes - step, 0.0))
        slopes -= rise.reshape(slopes.shape) / (2 * step)
    slopes[np.isnan(residuals)] = 0.0
    return np.maximum(leverages @ slopes / max(leverages.sum(), 1e-300), 0.01)


def _hc3(errors: Floats, leverages: Floats) -> Floats:
    return errors / np.maximum(1 - leverages, 1e-8)[:, None]


def _score_covariance(covariance: Floats, residuals: Floats, outliers: Floats, slopes: Floats) -> Floats:
    """The covariance of ψ over its slope, from that of the counted residuals. In the other cells ψ is 0."""
    factors = np.sqrt(counted_cells(residuals, outliers).mean(axis=0)) / slopes
    return covariance * np.outer(factors, factors)


def warn_if_rank_is_rejected(fit: FittedVar) -> None:
    p = _rank_p_value(fit)
    if p < RANK_TEST_LEVEL:
        warnings.warn(
            f"The data reject rank {fit.rank} (p = {p:.1g}). Bands and standard errors leave out the "
            f"bias that follows. Fit with a higher rank: rank={fit.n_series} sets no limit.",
            stacklevel=3,
        )


def _rank_p_value(fit: FittedVar) -> float:
    """Test that the rank is enough: the lags that the fit leaves out must not predict the directions that it
    leaves out. The statistic is rescaled for changing volatility, after Rao and Scott (1981)."""
    regressors = VarRegressors.of(fit, fit.history)
    full_basis, _, _ = np.linalg.svd(_factor_basis(fit, regressors))
    other_lags = regressors.design.basis @ full_basis[:, fit.rank :]

    V = (fit.right / fit.scale).T
    E = np.nan_to_num(fit.residuals / fit.scale)
    U, s, _ = np.linalg.svd(E - E @ V @ V.T, full_matrices=False)
    other_errors = U[:, s > 1e-8 * np.linalg.norm(E)]

    df = other_lags.shape[1] * other_errors.shape[1]
    if df == 0:
        return 1.0
    statistic = ((other_lags.T @ other_errors) ** 2).sum()
    expected = (other_lags**2).sum(axis=1) @ (other_errors**2).sum(axis=1)
    return float(chdtrc(df, df * statistic / expected))


class GrangerRegression:
    """The regression behind Granger tests: at full rank, with no ridge, on the rows whose lags are intact.

    Under a rank limit the Wald statistic has no fixed distribution, and a wrong rank or a ridge biases it. A
    cleaned or missing lag leaves out a shock, for which any correlated series then seems to be a cause.

    `extra_lags` are fitted beyond the model's own, and never tested. Beside one such lag, the tested lags act
    as changes, which are stationary even where the series are not.
    """

    def __init__(self, fit: FittedVar, extra_lags: int) -> None:
        how = fit.require_estimation()
        lags = fit.lags + extra_lags
        intact = _intact_rows(fit, lags)
        X = lag_matrix(fit.history / fit.scale, lags)[intact]
        rows = intact + extra_lags  # among the fit's residuals
        regressors = VarRegressors(X, how.exog[rows], ridge=0.0, intercept=how.intercept)

        missing = np.isnan(fit.residuals[rows])
        cleaned = (fit.predict(fit.history, how.exog) + np.nan_to_num(fit.residuals))[rows] / fit.scale
        problem = RegressionProblem(cleaned + fit.outliers[rows] / fit.scale, missing)
        state = descend(problem, regressors.model(fit.n_series), how.rule, Start(cleaned), TOLERANCE)

        self._regressors = regressors
        self._coefficients = state.fit.coefficients(regressors.design)[: len(fit.left)]  # of the tested lags
        self._residuals = np.where(missing, np.nan, state.split.residuals)
        self._outliers = state.split.C
        self._pseudoinverse = regressors.design.pseudoinverse()
        self._leverages = regressors.exog_design.leverages() + regressors.lag_leverages()
        self._slopes = _psi_slopes(self._residuals, self._outliers, how.rule, self._leverages)

    def identified(self) -> Mask:
        """For each series, whether its lags can be told from the other regressors."""
        tested = self._regressors.design.directions[: len(self._coefficients)]
        shares = (tested**2).sum(axis=1)  # of each lag, in the row space of X
        return (shares.reshape(-1, self._residuals.shape[1]) > 1 - 1e-6).all(axis=0)

    def test(self, causes: Ints, effects: Ints, *, robust: bool) -> GrangerTest:
        """Wald's test that no lag of a cause enters the equation of an effect."""
        n, m = self._residuals.shape
        lags_of_causes = (np.arange(0, len(self._coefficients), m)[:, None] + causes).ravel()
        estimates = self._coefficients[np.ix_(lags_of_causes, effects)].T.ravel()
        weights = self._pseudoinverse[lags_of_causes]
        if robust:
            row_effects = (self._hc3_errors.T[effects, None] * weights).reshape(-1, n)
            covariance = row_effects @ row_effects.T
        else:
            covariance = np.kron(self._noise[np.ix_(effects, effects)], weights @ weights.T).astype(float)

        errors = np.sqrt(covariance.diagonal())
        correlation = covariance / np.outer(errors, errors)
        restrictions = len(estimates)
        if restrictions > n / 2 or np.linalg.eigvalsh(correlation)[0] < 1e-12:
            raise InputError(
                f"These {restrictions} restrictions cannot be tested together on {n} rows. "
                "Name fewer causes or effects, and none that repeats others."
            )
        t = estimates / errors
        statistic = float(t @ np.linalg.solve(correlation, t)) / restrictions
        residual_df = n - self._regressors.design.rank - self._regressors.n_free
        if not robust:
            residual_df *= m  # Lütkepohl's choice
        p_value = float(fdtrc(restrictions, residual_df, statistic))
        return GrangerTest(statistic=statistic, p_value=p_value, df=(restrictions, residual_df), rows=n)

    @cached_property
    def _hc3_errors(self) -> Floats:
        return _hc3(np.nan_to_num(self._residuals) / self._slopes, self._leverages)

    @cached_property
    def _noise(self) -> Floats:
        covariance = residual_covariance(self._residuals, self._outliers, self._leverages.sum())
        return _score_covariance(covariance, self._residuals, self._outliers, self._slopes)


def _intact_rows(fit: FittedVar, lags: int) -> Ints:
    """The rows of the lag matrix that hold no gap and no outlier. There must be two for each predictor."""
    how = fit.require_estimation()
    damaged_lags = lag_matrix(how.damaged_rows[:, None].astype(float), lags)
    rows = np.flatnonzero(~damaged_lags.any(axis=1))
    needed = 2 * (lags * fit.n_series + how.exog.shape[1] + int(how.intercept))
    if len(rows) < needed:
        raise InputError(
            f"A Granger test here needs {needed} rows whose lags have no gap or outlier, and there are "
            f"{len(rows)}. Give more rows, or fit fewer series or lags."
        )
    return rows
