"""`RobustVAR`: the robust reduced-rank VAR of one window, with labels."""

import warnings
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from r4ts.arrays import Floats, Mask
from r4ts.errors import InputError, check_choice, check_count, check_number, check_switch
from r4ts.panel.panel import Panel
from r4ts.regression.design import Design, factorise
from r4ts.regression.path import Choice, Search, screened
from r4ts.regression.rules import RULES
from r4ts.var.iterate import iterate, spectral_radius
from r4ts.var.lags import lagged

CLEANING_ROUNDS = 10
FEWEST_ROWS = 3


class RobustVAR(BaseEstimator):  # type: ignore[misc]
    """A vector autoregression of low rank that single bad cells cannot ruin: Y = XB + C + E.

    Parameters
    ----------
    lags : the order of the VAR.
    rank : the rank of B, or "auto" to choose it by PIC. With 0, only the mean is fitted.
    penalty : the threshold rule.
    threshold : residuals beyond it are outliers; "auto" chooses it by PIC, and `math.inf` flags nothing.
        With `scale` it counts robust standard deviations of each series.
    ridge : the μ of a penalty μ‖B‖²/2. If it is 0 and the lags could fit any row exactly (about as many
        predictors as rows, or more), the mean eigenvalue of X'X is used instead.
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
    converged_ : False if the solver ran out of iterations, in which case `fit` also warns.
    """

    def __init__(
        self,
        *,
        lags: int = 1,
        rank: int | Literal["auto"] = "auto",
        penalty: str = "hard",
        threshold: float | Literal["auto"] = "auto",
        ridge: float = 0.0,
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
        self._check_settings()
        frame = self._table(returns)
        values = frame.to_numpy()
        missing = np.isnan(values)
        spread = _spread(values) if self.scale else np.ones(values.shape[1])
        centre = np.nanmedian(values, axis=0) if self.fit_intercept else 0.0
        choice, history = self._search(np.where(missing, centre, values) / spread, missing)
        self._keep(choice, frame, spread)
        self._recent = history[-self.lags :]
        if not self.converged_:
            warnings.warn(
                "RobustVAR did not converge. Try a ridge, a lower rank or a higher threshold.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return self

    def forecast(self, steps: int = 1) -> pd.DataFrame:
        """Forecasts for the `steps` rows after the last, steps by series. They stay finite even if the fit
        is not stable: from the second step on, its roots are then pulled back to the unit circle."""
        check_is_fitted(self)
        check_count("steps", steps, 1)
        scaled = iterate(self._left, self._V, self._constant, self._recent, steps)
        return pd.DataFrame(scaled * self._spread, pd.RangeIndex(1, steps + 1, name="step"), self.coef_.index)

    def _check_settings(self) -> None:
        check_count("lags", self.lags, 1)
        check_count("rank", self.rank, 0, auto=True)
        check_choice("penalty", self.penalty, RULES)
        if self.threshold != np.inf:
            check_number("threshold", self.threshold, 0, auto=True)
        check_number("ridge", self.ridge, 0, closed=True)
        for name in ("fit_intercept", "scale", "clean_lags"):
            check_switch(name, getattr(self, name))

    def _table(self, returns: Any) -> pd.DataFrame:
        panel = returns if isinstance(returns, Panel) else Panel.from_levels(returns)
        if panel is not returns and panel._invalid:
            cell = panel._invalid[0]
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
        if self.rank != "auto" and self.rank > frame.shape[1]:
            raise InputError(f"rank={self.rank} exceeds the {frame.shape[1]} series. Give a lower rank.")
        return frame

    def _search(self, values: Floats, missing: Mask) -> tuple[Choice, Floats]:
        """The best fit, and the history that served as its lags.

        Cleaning the lags changes X, which may change what is flagged, so it is repeated until that settles.
        """
        cleaning = self.clean_lags and self.threshold != np.inf
        history = screened(values, missing) if cleaning else values
        Y, gaps = values[self.lags :], missing[self.lags :] if missing.any() else None
        rank = None if self.rank == "auto" else self.rank
        threshold = None if self.threshold == "auto" else self.threshold
        for _ in range(CLEANING_ROUNDS):
            design = self._design(lagged(history, self.lags)[:-1])
            choice = Search(design, Y, RULES[self.penalty], gaps).best(rank, threshold)
            if not cleaning:
                break
            before, history = history, np.vstack([history[: self.lags], Y - choice.solution.C])
            if np.abs(history - before).max() <= 1e-2 * np.std(choice.solution.residuals):
                break
        return choice, history

    def _design(self, X: Floats) -> Design:
        design = factorise(X, self.ridge, self.fit_intercept)
        if self.ridge == 0 and design.rank >= len(X) - self.fit_intercept:
            return factorise(X, float(design.strengths.mean()), self.fit_intercept)
        return design

    def _keep(self, choice: Choice, frame: pd.DataFrame, spread: Floats) -> None:
        fit, dates, series = choice.solution, frame.index[self.lags :], frame.columns
        self._left, self._V = fit.design.coefficients(fit.Z @ fit.V), fit.V
        self._constant, self._spread = fit.intercept(), spread
        self.rank_, self.threshold_, self.ridge_ = fit.rank, choice.threshold, fit.design.ridge
        self.stable_, self.converged_ = spectral_radius(self._left, fit.V) < 1, fit.converged

        predictors = pd.MultiIndex.from_product([range(1, self.lags + 1), series], names=["lag", "series"])
        B = fit.coefficients() * spread / np.tile(spread, self.lags)[:, None]
        self.coef_ = pd.DataFrame(B.T, series, predictors)
        self.intercept_ = pd.Series(self._constant * spread, series)
        self.outliers_ = pd.DataFrame(fit.C * spread, dates, series)

        U, sizes, turn = np.linalg.svd(fit.scores(), full_matrices=False)
        loadings = fit.V @ turn.T * sizes / np.sqrt(len(dates))
        signs = np.where(loadings.sum(axis=0) < 0, -1.0, 1.0)
        numbers = pd.RangeIndex(1, fit.rank + 1, name="factor")
        self.factors_ = pd.DataFrame(U * signs * np.sqrt(len(dates)), dates, numbers)
        self.loadings_ = pd.DataFrame(loadings * signs * spread[:, None], series, numbers)


def _spread(values: Floats) -> Floats:
    """A robust standard deviation of each column. Cells at the median do not count, so it is never zero."""
    distance = np.abs(values - np.nanmedian(values, axis=0))
    moved = distance > 0
    distance[:, ~moved.any(axis=0)] = 1.0
    return 1.4826 * np.nanmedian(np.where(distance > 0, distance, np.nan), axis=0)
