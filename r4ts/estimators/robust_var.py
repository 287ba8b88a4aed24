"""`RobustVAR`: the robust reduced-rank VAR of one window, with labels."""

from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from r4ts.arrays import Floats, Mask
from r4ts.errors import InputError, check_count, check_number, check_switch
from r4ts.estimators.covariance import column_scales
from r4ts.estimators.factors import factors, numbered
from r4ts.estimators.outcome import keep_search
from r4ts.estimators.settings import EstimatorSettings
from r4ts.estimators.summary import strongest, summarise
from r4ts.estimators.tables import features
from r4ts.model.iterate import iterate, spectral_radius
from r4ts.model.lags import lagged
from r4ts.panel.panel import Panel, data_of
from r4ts.regression.design import Design, factorise, likeliest_ridge
from r4ts.regression.equations import Equations
from r4ts.regression.lowrank import RankLimit
from r4ts.regression.path import Choice, ranks, rough_tolerance
from r4ts.regression.problem import Problem
from r4ts.regression.scale import median
from r4ts.regression.solver import Start
from r4ts.regression.starts import Starts, screened

SEARCHES = 2
CLEANING_ROUNDS = 8  # after each search
SETTLED = 3e-4  # the squared change in the cleaned history, as a share of the residual sum of squares
TOLERANCE = 1e-6
FEWEST_ROWS = 3


class RobustVAR(BaseEstimator):  # type: ignore[misc]
    """A vector autoregression of low rank that single bad cells cannot ruin: Y = XB + C + E.

    Parameters
    ----------
    lags : the order of the VAR.
    rank : the rank of B, or "auto" to choose it by PIC. With 0, only the mean is fitted.
    penalty : the threshold rule: "hard", "soft", "scad", "mcp", "capped_l1" or "lp".
    threshold : residuals beyond it are outliers; "auto" chooses it by PIC, and `math.inf` flags nothing.
        With `scale` it counts robust standard deviations of each series.
    ridge : the μ of a penalty μ‖B‖²/2, or "auto" for the μ of highest marginal likelihood, which forecasts
        returns far better than 0. Predictors more than half as many as the rows would fit outliers and noise
        alike, so 0 then acts as "auto"; with an infinite threshold, only once they could fit every row.
    fit_intercept : whether to fit a constant, which stays outside the rank limit.
    scale : whether to divide each series by a robust standard deviation while fitting.
        Results are in the units of the data either way.
    clean_lags : whether an outlier is replaced by its fitted value where it serves as a lag.
        False leaves the lags raw, as the paper does.

    Attributes
    ----------
    coef_ : DataFrame, series by (lag, series). A row is one series' equation.
    intercept_ : Series.
    outliers_ : DataFrame, dates by series: C, which is zero except in outlying cells.
    factors_ : DataFrame, dates by factor: the predictive factors, each of unit variance.
    loadings_ : DataFrame, series by factor. The fitted values are their mean plus `factors_ @ loadings_.T`.
    rank_, threshold_, ridge_ : the values used.
    stable_ : whether every root lies inside the unit circle.
    path_ : DataFrame with a line for each fit compared.
    converged_, n_iter_ : how the last descent ended. If it did not converge, `fit` also warns.
    """

    def __init__(
        self,
        *,
        lags: int = 1,
        rank: int | Literal["auto"] = "auto",
        penalty: str = "hard",
        threshold: float | Literal["auto"] = "auto",
        ridge: float | Literal["auto"] = 0.0,
        fit_intercept: bool = True,
        scale: bool = True,
        clean_lags: bool = True,
    ) -> None:
        self.lags = lags
        self.rank = rank
        self.penalty = penalty
        self.threshold = threshold
        self.ridge = ridge
        self.fit_intercept = fit_intercept
        self.scale = scale
        self.clean_lags = clean_lags

    def fit(self, returns: Any, y: None = None) -> Self:
        """Fit to a Panel, or to a DataFrame or array of dates by series. Missing cells are allowed."""
        settings = self._settings()
        frame = self._table(returns)
        settings.check_rank(frame.shape[1], "series")
        values = frame.to_numpy()
        missing = np.isnan(values)
        spread = column_scales(values) if self.scale else np.ones(values.shape[1])
        centre = median(values, ~missing) if self.fit_intercept else 0.0
        choice, design, history = self._search(settings, np.where(missing, centre, values) / spread, missing)
        keep_search(self, settings, choice)
        self._keep(choice, design, frame, spread)
        self.n_features_in_ = frame.shape[1]
        self._recent = history[-self.lags :]
        return self

    def forecast(self, steps: int = 1) -> pd.DataFrame:
        """Forecasts for the `steps` rows after the last, steps by series. They stay finite even if the fit
        is not stable: from the second step on, its roots are then pulled back to the unit circle."""
        check_is_fitted(self)
        check_count("steps", steps, 1)
        scaled = iterate(self._left, self._V, self._constant, self._recent, steps)
        return pd.DataFrame(scaled * self._spread, pd.RangeIndex(1, steps + 1, name="step"), self.coef_.index)

    def summary(self) -> str:
        """The fit, its largest loadings and its largest outliers, as text."""
        check_is_fitted(self)
        tables = {"Loadings, largest first": strongest(self.loadings_)}
        facts = {"series": len(self.coef_), "lags": self.lags, "stable": "yes" if self.stable_ else "no"}
        return summarise(self, "Robust reduced-rank VAR", tables, **facts)

    def _settings(self) -> EstimatorSettings:
        check_count("lags", self.lags, 1)
        check_switch("scale", self.scale)
        check_switch("clean_lags", self.clean_lags)
        check_number("ridge", self.ridge, 0, closed=True, auto=True)
        return EstimatorSettings.of(self, ridge=0.0)

    def _table(self, returns: Any) -> pd.DataFrame:
        if issparse(returns) or isinstance(returns, np.ndarray):
            returns = features(self, returns, fitting=True, gaps=True).values
        panel = returns if isinstance(returns, Panel) else Panel.from_levels(returns)
        if panel is not returns and data_of(panel).invalid:
            cell = data_of(panel).invalid[0]
            raise InputError(
                f"In {cell.series!r} at {cell.date}, the value {cell.problem}. Correct it, or make it NaN."
            )
        frame = panel.returns
        if len(frame) < self.lags + FEWEST_ROWS:
            raise InputError(
                f"lags={self.lags} needs {self.lags + FEWEST_ROWS} rows or more, and there are {len(frame)}. "
                "Give more rows, or use fewer lags."
            )
        empty = frame.columns[frame.iloc[self.lags :].isna().all()]
        if len(empty):
            raise InputError(f"The series {empty[0]!r} has no values to fit. Leave it out.")
        return frame

    def _search(
        self, settings: EstimatorSettings, values: Floats, missing: Mask
    ) -> tuple[Choice, Design, Floats]:
        """The best fit, its design, and the history that serves as lags.

        Cleaning the lags changes X, which may change what is flagged. So each search is followed by refits at
        its rank and threshold, until the cleaned history settles.
        """
        problem = Problem(values[self.lags :], missing[self.lags :] if missing.any() else None)
        search = settings.search(problem)
        rough, cleaning = (
            replace(search, tolerance=rough_tolerance(problem)),
            self.clean_lags and not search.plain,
        )
        history = screened(values, missing) if cleaning else values
        design = self._first_design(lagged(history, self.lags)[:-1], history[self.lags :])
        for _ in range(SEARCHES):
            equations, searched = Equations(design), history
            models = [RankLimit(equations, rank) for rank in sorted(settings.ranks or ranks(problem, design))]
            choice = rough.best(Starts(problem, design), models, stop_early=not settings.ranks)
            for _ in range(CLEANING_ROUNDS if cleaning else 0):
                rule, (fit, split, *_) = choice.point.rule, choice.point.descent
                cleaned = np.vstack([history[: self.lags], self._as_lags(problem, choice)])
                if ((cleaned - history) ** 2).sum() <= SETTLED * split.rss:
                    break
                history = cleaned
                design = factorise(lagged(history, self.lags)[:-1], design.ridge, self.fit_intercept)
                sweep = replace(choice.sweep, model=RankLimit(Equations(design), fit.rank))
                choice = choice._replace(point=sweep.run(rule, Start(split.target)), sweep=sweep)
            if history is searched:
                break
        choice = replace(search, tolerance=TOLERANCE).converge(choice)
        if cleaning:
            history = np.vstack([history[: self.lags], self._as_lags(problem, choice)])
        return choice, design, history

    @staticmethod
    def _as_lags(problem: Problem, choice: Choice) -> Floats:
        """Y − C. A gap keeps its neutral filling: a fitted value there would feed on itself."""
        return np.where(problem.observed, choice.point.descent.split.target, problem.Y)

    def _first_design(self, X: Floats, Y: Floats) -> Design:
        """Its ridge serves every later round too."""
        design = factorise(X, 0.0 if self.ridge == "auto" else self.ridge, self.fit_intercept)
        rows = len(X) - self.fit_intercept
        crowded = design.rank >= rows or (design.rank > rows / 2 and self.threshold != np.inf)
        if self.ridge == "auto" or (self.ridge == 0 and crowded):
            return factorise(X, likeliest_ridge(design, Y), self.fit_intercept)
        return design

    def _keep(self, choice: Choice, design: Design, frame: pd.DataFrame, spread: Floats) -> None:
        fit, dates, series = choice.point.descent.solution(design), frame.index[self.lags :], frame.columns
        self._left, self._V = fit.design.coefficients(fit.Z @ fit.V), fit.V
        self._constant, self._spread = fit.intercept(), spread
        self.ridge_, self.stable_ = design.ridge, spectral_radius(self._left, fit.V) < 1

        predictors = pd.MultiIndex.from_product([range(1, self.lags + 1), series], names=["lag", "series"])
        B = fit.coefficients() * spread / np.tile(spread, self.lags)[:, None]
        self.coef_ = pd.DataFrame(B.T, series, predictors)
        self.intercept_ = pd.Series(self._constant * spread, series)
        self.outliers_ = pd.DataFrame(fit.C * spread, dates, series)

        found = factors(fit.scores(), fit.V.T, np.ones(len(dates)), centred=False)
        self.factors_ = pd.DataFrame(fit.scores() @ found.turn, dates, numbered(fit.rank))
        self.loadings_ = pd.DataFrame(found.loadings * spread[:, None], series, numbered(fit.rank))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
