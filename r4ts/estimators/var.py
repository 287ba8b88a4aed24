"""`RobustVAR`: the robust reduced-rank VAR of one sample, with labels.

Fitting and forecasting are here. The rest is in `var_analysis`, `var_inference` and `var_bootstrap`.
"""

import warnings
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sklearn.utils import Tags

from r4ts.arrays import Floats
from r4ts.errors import InputError, check_choice, check_count, check_number, check_switch
from r4ts.estimators import var_inputs
from r4ts.estimators.base import largest_first, warn_if_uneven
from r4ts.estimators.covariance import CLIP_DEVIATIONS, column_scales
from r4ts.estimators.factors import factor_form, numbered
from r4ts.estimators.inputs import read_features
from r4ts.estimators.settings import EstimatorSettings, seed_from
from r4ts.estimators.var_analysis import VarAnalysisMixin
from r4ts.estimators.var_bootstrap import Interval, VarBootstrapMixin
from r4ts.estimators.var_fitting import VarProblem, default_max_lags
from r4ts.estimators.var_history import persistent_series, without_gross_values
from r4ts.estimators.var_inference import VarInferenceMixin
from r4ts.estimators.var_intervals import fewest_past_errors, normal_bounds, simulated_bounds
from r4ts.estimators.var_model import FittedVar, lag_matrix
from r4ts.model.lags import THRESHOLD

if TYPE_CHECKING:
    from r4ts.scanning.result import ScanResult
    from r4ts.scanning.served_var import ServedForecast, ServedVar

FEWEST_FITTED_ROWS = 3  # beyond the lags and the outside variables


class RobustVAR(VarInferenceMixin, VarBootstrapMixin, VarAnalysisMixin):
    """A vector autoregression of low rank that single bad cells cannot ruin.

    The model is y_t = a + A_1 y_{t−1} + … + A_p y_{t−p} + D w_t + e_t, and what is observed is y_t + c_t. The
    matrix [A_1 … A_p] has a limited rank, the outside variables w_t are free of that limit, and c_t is zero
    except in outlying cells. A large e_t is a real shock, which later rows carry on; a c_t they do not. At
    full rank and with nothing flagged, it is the least-squares VAR.

    Parameters
    ----------
    lags : int or "auto", default 1
        The order p. "auto" takes the order of lowest BIC on the cleaned series.
    max_lags : int, optional
        The highest order that "auto" tries. By default 12 (rows/100)^¼, or fewer on a wide panel.
    rank : int or "auto", default "auto"
        The rank of the lag coefficients. "auto" chooses it by PIC. With 0 the lags have no part, and with the
        number of series they are unrestricted.
    penalty : {"hard", "soft", "scad", "mcp", "capped_l1", "lp"}, default "hard"
        The threshold rule.
    threshold : float or "auto", default "auto"
        Residuals beyond it are set aside. "auto" chooses it by PIC, and `math.inf` flags nothing. With
        `scale` it counts robust standard deviations of each series, or of the changes of a persistent one.
    ridge : float or "auto", optional
        The μ of a penalty μ‖A‖²/2. "auto" chooses it by cross-validation, and takes 0 where a ridge would add
        little. The default is "auto", but 0 if `rank` is the number of series or `scale` is False. Predictors
        more than half as many as the rows would fit outliers and noise alike, so 0 then acts as "auto"; with
        an infinite threshold, only once they could fit every row.
    fit_intercept : bool, default True
        Whether to fit a constant, which stays outside the rank limit.
    scale : bool, default True
        Whether to divide each series by a robust standard deviation while fitting: that of its changes, if it
        is persistent. Results are in the units of the data either way.
    clean_lags : bool, default True
        Whether an outlier is replaced by its expected value where it serves as a lag. False leaves the lags
        raw, as the paper does, and tells no shocks from outliers.

    Attributes
    ----------
    coef_ : DataFrame
        Series by (lag, series). A row is one series' equation.
    intercept_ : Series
        The constant of each equation.
    exog_coef_ : DataFrame
        Series by outside variable. It has no columns if there are none.
    outliers_ : DataFrame
        Dates by series: c, which is zero except in outlying cells.
    shocks_ : DataFrame
        Dates by series: the residuals of persistent series that are beyond the threshold but real, and zero
        elsewhere. They have no say in the coefficients, but stay in the lags and reach the forecasts.
    residuals_ : DataFrame
        Dates by series: e, with NaN in the missing cells. Add `outliers_` for the whole one-step errors.
    sigma_ : DataFrame
        The covariance of the residuals, without the missing cells, the outliers and `shocks_`.
    factors_ : DataFrame
        Dates by factor: the predictive factors, each of unit variance.
    loadings_ : DataFrame
        Series by factor. The part of the fit that is due to the lags is `factors_ @ loadings_.T` plus a
        constant.
    lags_, rank_ : int
        The values used.
    threshold_, ridge_ : float
        The values used.
    lag_criteria_ : DataFrame or None
        With ``lags="auto"``, the `aic`, `bic` and `hqic` of each order.
    eigenvalues_ : ndarray
        The rank × lags eigenvalues of the companion matrix that are free to be nonzero, largest first.
    stable_ : bool
        Whether all of them lie inside the unit circle.
    path_ : DataFrame
        A line for each fit compared.
    converged_ : bool
        Whether the last descent converged. If not, `fit` also warns.
    n_iter_ : int
        Its rounds.
    n_features_in_ : int
        The number of series.
    feature_names_in_ : ndarray
        Their names, if all are text.

    Notes
    -----
    A residual beyond the threshold has no say in the coefficients. It is a shock, and stays in the lags, only
    in a persistent series: one whose rank autocorrelation is above 0.5. There it is a shock if the next three
    rows carry it on, or if it is within the threshold at the volatility of the last ten rows. A shift of k
    standard deviations that is exactly undone within k rows is a run of outliers. A jump in the last row is a
    shock if most earlier jumps of half its size or more were.

    As a lag, an outlier or a gap is replaced by its forecast, corrected by the other errors of its row. With
    several lags, gaps shift weight among a series' lags, though hardly their sum. Cells that stand still,
    such as a rate on hold, are fitted like any other, but the scale and the threshold come from those that
    moved.

    At full rank and with nothing flagged, these equal their counterparts in statsmodels: `intercept_`,
    `exog_coef_` and `coef_` (params); `residuals_` (resid); `sigma_` (sigma_u); `lag_criteria_`
    (select_order); `eigenvalues_` (the inverses of roots); `stable_` (is_stable); `impulse_response` (irf);
    `variance_decomposition` (fevd); `forecast_interval` with ``method="normal"``; and `standard_errors`
    (stderr) and `granger` (test_causality) with ``cov_type="classical"``.

    References
    ----------
    She, Y. and Chen, K. (2017). Robust reduced-rank regression. Biometrika 104(3), 633–647.

    Lütkepohl, H. (2005). New Introduction to Multiple Time Series Analysis. Springer.

    Examples
    --------
    >>> import numpy as np, pandas as pd, r4ts
    >>> data = pd.DataFrame(np.random.default_rng(0).standard_normal((500, 2)), columns=["NY", "Tokyo"])
    >>> data["Tokyo"] += 0.6 * data["NY"].shift(fill_value=0)
    >>> data.loc[100, "NY"] = 80.0
    >>> var = r4ts.RobustVAR(lags="auto").fit(data)
    >>> var.lags_, var.rank_, var.outliers_["NY"].abs().idxmax()
    (1, 1, 100)
    >>> var.granger("NY", "Tokyo").p_value < 0.001
    True
    """

    _last_date: pd.Timestamp | None = None

    def __init__(
        self,
        *,
        lags: int | Literal["auto"] = 1,
        max_lags: int | None = None,
        rank: int | Literal["auto"] = "auto",
        penalty: str = "hard",
        threshold: float | Literal["auto"] = "auto",
        ridge: float | Literal["auto"] | None = None,
        fit_intercept: bool = True,
        scale: bool = True,
        clean_lags: bool = True,
    ) -> None:
        self.lags = lags
        self.max_lags = max_lags
        self.rank = rank
        self.penalty = penalty
        self.threshold = threshold
        self.ridge = ridge
        self.fit_intercept = fit_intercept
        self.scale = scale
        self.clean_lags = clean_lags

    def fit(self, returns: Any, y: None = None, *, exog: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        returns : Panel, DataFrame or array
            Dates by series. Missing cells are allowed.
        y : None
            Not used. It is here for scikit-learn, and giving it draws a warning.
        exog : DataFrame, Series or array, optional
            Outside variables, each of which enters the row of its own date. They are matched by date if both
            tables have dates, and otherwise by position. They are not cleaned, and may have gaps only in the
            first `lags` rows.

        Returns
        -------
        RobustVAR
            The fitted model.

        Examples
        --------
        >>> import numpy as np, r4ts
        >>> noise = np.random.default_rng(0).standard_normal((500, 3))
        >>> var = r4ts.RobustVAR().fit(noise[:, :2] + 2 * noise[:, 2:], exog=noise[:, 2])
        >>> var.exog_coef_[0].round().tolist()
        [2.0, 2.0]
        """
        settings = self._settings()
        if y is not None:
            message = "RobustVAR.fit ignores its second argument. Give outside variables by name, as exog=."
            warnings.warn(message, stacklevel=2)
        frame = self._read_returns(returns, fitting=True)
        outside = frame.iloc[:, :0] if exog is None else var_inputs.align_exog(exog, returns, frame)
        max_lags = self._max_lags(frame, outside)
        self._check_data(frame, outside, max_lags)
        settings.check_rank(frame.shape[1], "series")

        problem = VarProblem(
            values=frame.to_numpy(),
            exog=outside.to_numpy(float),
            settings=settings,
            ridge=self._ridge(settings, frame.shape[1]),
            scaled=self.scale,
            clean_lags=self.clean_lags,
        )
        lags = max_lags
        criteria = None
        if self.lags == "auto":
            criteria = pd.DataFrame(
                problem.order_criteria(max_lags), pd.RangeIndex(1, max_lags + 1, name="lags")
            )
            lags = 1 + int(criteria["bic"].argmin())
        solution = problem.solve(lags)
        self._keep_selection(solution.selection)
        self._keep(problem.fitted(solution, lags), frame.index[lags:], frame.columns, outside.columns)
        self.ridge_ = solution.regressors.ridge
        self.lag_criteria_ = criteria
        self._last_date = var_inputs.last_date(frame, exog)

        self._warn_if_doubtful(settings, solution.selection.path.problem.slots)
        if not self.scale:
            warn_if_uneven(problem.values, frame.columns, "Use scale=True.")
        return self

    @classmethod
    def from_scan(cls, result: "ScanResult", date: Any = None) -> Self:
        """The lagged model that a scan used, in the units of the data.

        A scan forecasts with a weighted sum of shrunk fits to its window, on values over their volatilities.
        This is that sum at the volatilities of one row. Where nothing can be forecast, the coefficients are
        near zero. `forecast`, its intervals and `sigma_` are those of the scan's joint forecast, as it was
        made before that row. For a panel of levels, the series are the distances from their running levels.

        Parameters
        ----------
        result : ScanResult
            What `r4ts.scan` gave. For a `Monitor`, scan its `panel`.
        date : label, optional
            The row that the model served. By default, the row after the last.

        Returns
        -------
        RobustVAR
            Fitted, to the series of that window. It has forecasts, intervals, responses and spillovers. For
            tests, standard errors and bands, fit a `RobustVAR` to the rows of `residuals_`.

        Examples
        --------
        >>> import numpy as np, pandas as pd, r4ts
        >>> returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (500, 2)), columns=["A", "B"])
        >>> returns["B"] += 0.8 * returns["A"].shift(fill_value=0)
        >>> var = r4ts.RobustVAR.from_scan(r4ts.scan(r4ts.Panel.from_returns(returns, log=True)))
        >>> var.coef_.loc["B"].idxmax()[1]
        'A'
        """
        from r4ts.scanning.served_var import served_var

        served = served_var(result, date)
        fit = _fit_of_scan(served)
        var = cls(lags=fit.lags, penalty=result.settings.penalty, threshold=THRESHOLD, ridge="auto")
        var._keep(fit, served.dates, served.series, exog_names=pd.Index([]))
        n_outliers = np.count_nonzero(fit.outliers)
        var.path_ = pd.DataFrame(
            [{"rank": fit.rank, "n_outliers": n_outliers, "criterion": np.nan, "chosen": True}]
        )
        var._served = served.forecast
        var.threshold_ = THRESHOLD
        var.lag_criteria_ = None
        var.ridge_ = served.ridge
        var.converged_ = served.converged
        var.n_iter_ = served.n_iter
        return var

    def forecast(self, steps: int = 1, *, exog: Any = None) -> pd.DataFrame:
        """Forecast the rows after the last.

        The forecasts stay finite even if the fit is not stable: from the second step on, its roots are then
        pulled back to the unit circle.

        Parameters
        ----------
        steps : int, default 1
            How many rows.
        exog : DataFrame, Series or array, optional
            The outside variables, a row for each step. A model that was fitted with them needs them. If they
            have dates, those must come after the sample: give earlier values as an array.

        Returns
        -------
        DataFrame
            Steps by series.

        Examples
        --------
        >>> import numpy as np, r4ts
        >>> r4ts.RobustVAR().fit(np.random.default_rng(0).standard_normal((200, 3))).forecast(5).shape
        (5, 3)
        """
        fit = self._fitted()
        check_count("steps", steps, 1)
        outside = var_inputs.future_exog(exog, self._exog_names, steps, self._last_date)
        values = fit.forecast(outside) if self._served is None else self._served.mean(steps)
        return pd.DataFrame(values, pd.RangeIndex(1, steps + 1, name="step"), self._series)

    def forecast_interval(
        self,
        steps: int = 1,
        *,
        coverage: float = 0.95,
        exog: Any = None,
        method: Literal["empirical", "normal"] = "empirical",
        random_state: Any = 0,
    ) -> Interval:
        """Forecast the rows after the last, with an interval for each value.

        Parameters
        ----------
        steps : int, default 1
            How many rows.
        coverage : float, default 0.95
            The share of values that the intervals should hold.
        exog : DataFrame, Series or array, optional
            The outside variables, a row for each step, as in `forecast`. They are taken as known.
        method : {"empirical", "normal"}, default "empirical"
            "empirical" simulates from the past errors at the present volatility. It allows for fat tails, for
            the error in the coefficients and for outliers, so it is for the values as they will be observed.
            It needs 2/(1 − coverage) − 1 past errors. If more than 1 − coverage of the cells are gross
            errors, it is as wide as they are. "normal" is the textbook interval from `sigma_`, which allows
            for none of these.
        random_state : int, Generator, RandomState or None, default 0
            Seeds the simulation.

        Returns
        -------
        Interval
            `estimate`, `lower` and `upper`, each a frame of steps by series.

        References
        ----------
        Barone-Adesi, G., Giannopoulos, K. and Vosper, L. (1999). VaR without correlations for portfolios of
        derivative securities. Journal of Futures Markets 19(5), 583–602.

        Examples
        --------
        >>> import numpy as np, r4ts
        >>> var = r4ts.RobustVAR().fit(np.random.default_rng(0).standard_normal((900, 2)))
        >>> forecast, lower, upper = var.forecast_interval(5)
        >>> (upper - lower).loc[1].round().tolist()
        [4.0, 4.0]
        """
        forecast = self.forecast(steps, exog=exog)
        check_number("coverage", coverage, 0, 1)
        check_choice("method", method, ("empirical", "normal"))
        if method == "normal":
            below, above = normal_bounds(self._fit, steps, coverage)
        elif self._served is not None:
            below, above = self._served.bounds(steps, coverage)
        else:
            counts = self.residuals_.count()
            fewest = fewest_past_errors(coverage)
            if counts.min() < fewest:
                raise InputError(
                    f"coverage={coverage:g} needs {fewest} past errors of each series, and "
                    f"{counts.idxmin()!r} has {counts.min()}. Give more rows, a lower coverage, or "
                    'method="normal".'
                )
            below, above = simulated_bounds(self._fit, steps, coverage, seed_from(random_state))
        return Interval(forecast, lower=forecast + below, upper=forecast + above)

    def score(self, returns: Any, y: None = None, *, exog: Any = None) -> float:
        """A robust R² of one-step forecasts on other rows, for scikit-learn's model selection.

        Each series counts in robust standard deviations, and an error counts as no more than four of them.
        A lag that is missing or gross is replaced by the mean, or in a persistent series by the value before.
        Split with `TimeSeriesSplit`, so that the rows are consecutive and come after those of the fit.

        Parameters
        ----------
        returns : Panel, DataFrame or array
            Consecutive rows of the same series. The first `lags_` serve only as lags.
        y : None
            Not used.
        exog : DataFrame, Series or array, optional
            The outside variables of those rows, if the model has any.

        Returns
        -------
        float
            1 for exact forecasts, 0 for forecasts as good as the mean of the fitted rows, and below 0 for
            worse ones.

        Examples
        --------
        >>> import numpy as np, r4ts
        >>> data = np.random.default_rng(0).standard_normal((900, 2))
        >>> data[1:, 1] += data[:-1, 0]
        >>> 0.15 < r4ts.RobustVAR().fit(data[:600]).score(data[600:]) < 0.35
        True
        """
        fit = self._fitted()
        frame = var_inputs.match_columns(self._read_returns(returns), self._series, "returns")
        outside = None if exog is None else var_inputs.align_exog(exog, returns, frame)
        outside = var_inputs.match_exog(outside, self._exog_names)
        if frame.iloc[fit.lags :].isna().all(axis=None):
            raise InputError(f"There is no value to score after the first {fit.lags} rows. Give more rows.")
        if outside is None:
            outside = frame.iloc[:, :0]
        var_inputs.require_complete(outside.iloc[fit.lags :])
        return _capped_r2(fit, frame.to_numpy(), outside.to_numpy(float))

    def summary(self) -> str:
        """Describe the fit.

        Returns
        -------
        str
            A screenful: the settings used, the largest loadings and the largest outliers.

        Examples
        --------
        >>> import numpy as np, r4ts
        >>> var = r4ts.RobustVAR().fit(np.random.default_rng(0).standard_normal((200, 3)))
        >>> var.summary().splitlines()[0]
        'Robust reduced-rank VAR'
        """
        fit = self._fitted()
        n_shocks = int(np.count_nonzero(fit.shocks))
        facts = {
            "Series": fit.n_series,
            "Lags": fit.lags,
            "Stable": "yes" if self.stable_ else "no",
            "Largest root": f"{fit.largest_root():.4g}",
            "Large real shocks": n_shocks,
        }
        tables = {
            "Loadings, largest first": largest_first(self.loadings_),
            "Outside variables": self.exog_coef_,
        }
        return self._summarise("Robust reduced-rank VAR", facts, tables, n_real=n_shocks)

    def _settings(self) -> EstimatorSettings:
        check_count("lags", self.lags, 1, auto=True)
        if self.max_lags is not None:
            check_count("max_lags", self.max_lags, 1)
        check_switch("scale", self.scale)
        check_switch("clean_lags", self.clean_lags)
        if self.ridge is not None:
            check_number("ridge", self.ridge, 0, closed=True, auto=True)
        return EstimatorSettings.of(self, ridge=0.0)

    def _ridge(self, settings: EstimatorSettings, n_series: int) -> float | Literal["auto"]:
        """By default there is none in the textbook VAR, nor where it would depend on the units."""
        if self.ridge is not None:
            return self.ridge
        unrestricted = settings.ranks == [n_series]
        return "auto" if self.scale and not unrestricted else 0.0

    def _read_returns(self, returns: Any, *, fitting: bool = False) -> pd.DataFrame:
        if issparse(returns) or isinstance(returns, np.ndarray):  # these get scikit-learn's own checks
            returns = read_features(self, returns, fitting=fitting, gaps=True).values
        return var_inputs.read_frame(returns, "returns")

    def _max_lags(self, frame: pd.DataFrame, exog: pd.DataFrame) -> int:
        """The order, or the highest to try."""
        if self.lags != "auto":
            return int(self.lags)
        return int(self.max_lags or default_max_lags(len(frame), frame.shape[1], exog.shape[1]))

    def _check_data(self, frame: pd.DataFrame, exog: pd.DataFrame, max_lags: int) -> None:
        """Require enough rows for the order, and outside variables that can each have a coefficient."""
        rows, m = frame.shape
        setting = "lags"
        needed = max_lags + FEWEST_FITTED_ROWS + exog.shape[1]
        if self.lags == "auto" and max_lags > 1:  # the orders are compared by least squares
            setting = "max_lags"
            needed += (max_lags + 1) * m
        if rows < needed:
            raise InputError(
                f"{setting}={max_lags} needs {needed} rows or more, and there are {rows}. "
                "Give more rows, or use fewer lags."
            )
        empty = frame.columns[frame.iloc[max_lags:].isna().all()].tolist()
        if empty:
            raise InputError(f"The series {empty[0]!r} has no values to fit. Leave it out.")
        if exog.shape[1]:
            fewest_lags = 1 if self.lags == "auto" else max_lags
            var_inputs.require_complete(exog.iloc[fewest_lags:])
            var_inputs.require_distinct(exog.iloc[fewest_lags:], self.fit_intercept)
            var_inputs.require_no_lag(exog, frame, max_lags)

    def _keep(self, fit: FittedVar, dates: pd.Index, series: pd.Index, exog_names: pd.Index) -> None:
        """Set every attribute that follows from the fit itself. `dates` are those of its residuals."""
        self._fit = fit
        self._served: ServedForecast | None = None  # for a scan's model
        self._series = series
        self._exog_names = exog_names
        self.lags_ = fit.lags
        self.rank_ = fit.rank
        self.eigenvalues_ = fit.eigenvalues()
        self.stable_ = fit.largest_root() < 1
        self.n_features_in_ = len(series)
        if all(isinstance(name, str) for name in series):
            self.feature_names_in_ = np.asarray(series, dtype=object)
        elif hasattr(self, "feature_names_in_"):  # from an earlier fit
            del self.feature_names_in_

        levels = [range(1, fit.lags + 1), series.to_flat_index()]
        predictors = pd.MultiIndex.from_product(levels, names=["lag", "series"])
        self.coef_ = pd.DataFrame((fit.left @ fit.right).T, series, predictors, copy=False)
        self.intercept_ = pd.Series(fit.intercept, series, copy=True)
        self.exog_coef_ = pd.DataFrame(fit.exog_coefficients.T, series, exog_names, copy=True)
        self.outliers_ = pd.DataFrame(fit.outliers - fit.shocks, dates, series)
        self.shocks_ = pd.DataFrame(fit.shocks, dates, series)
        self.residuals_ = pd.DataFrame(fit.residuals + fit.shocks, dates, series)
        self.sigma_ = pd.DataFrame(fit.covariance, series, series, copy=True)

        scores = lag_matrix(fit.history, fit.lags) @ fit.left
        form = factor_form(scores, fit.right / fit.scale, np.ones(len(dates)), centred=self.fit_intercept)
        self.factors_ = pd.DataFrame(form.factors, dates, numbered(fit.rank))
        self.loadings_ = pd.DataFrame(form.loadings * fit.scale[:, None], series, numbered(fit.rank))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _fit_of_scan(served: "ServedVar") -> FittedVar:
    """A scan's model, with its coefficients factorised at their numerical rank."""
    scale = served.scale
    lag_scale = np.tile(scale, len(served.recent))[:, None]
    U, s, Vt = np.linalg.svd(served.coefficients / scale * lag_scale, full_matrices=False)
    rank = int(np.count_nonzero(s > 1e-10 * s[0]))
    return FittedVar(
        left=U[:, :rank] * s[:rank] / lag_scale,
        right=Vt[:rank] * scale,
        intercept=served.intercept,
        exog_coefficients=np.empty((0, len(scale))),
        residuals=served.residuals,
        outliers=served.outliers,
        covariance=served.forecast.covariance(),
        history=served.history,
        recent=served.recent,
        scale=scale,
    )


def _capped_r2(fit: FittedVar, values: Floats, exog: Floats) -> float:
    """The unit, and which lags are too gross to use, come from the scored rows: all models get the same."""
    mean = fit.history.mean(axis=0)
    scales = column_scales(values)

    def loss(forecasts: Floats) -> float:
        errors = (values[fit.lags :] - forecasts) / scales
        return float(np.nansum(np.minimum(errors**2, CLIP_DEVIATIONS**2)))

    usable = without_gross_values(values)
    history = np.where(persistent_series(values), pd.DataFrame(usable).ffill(), usable)
    of_model = loss(fit.predict(np.where(np.isnan(history), mean, history), exog[fit.lags :]))
    of_mean = loss(mean)
    if of_mean == 0:
        return 1.0 if of_model == 0 else 0.0
    return 1 - of_model / of_mean
