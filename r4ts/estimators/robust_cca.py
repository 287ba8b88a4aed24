"""`RobustCCA`: canonical correlations, as the regression weighted by the inverse covariance of Y."""

from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from r4ts.arrays import Floats
from r4ts.errors import check_number
from r4ts.estimators.covariance import robust_precision, scatter
from r4ts.estimators.factors import numbered, signs
from r4ts.estimators.fitting import Regression, RegressionResult
from r4ts.estimators.outcome import keep_search
from r4ts.estimators.settings import EstimatorSettings
from r4ts.estimators.summary import summarise
from r4ts.estimators.tables import Table, features, responses, same_responses
from r4ts.regression.weight import Weight

REWEIGHTINGS = 4


class RobustCCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Canonical correlation analysis that outlying rows or cells of y cannot ruin.

    It is `RobustRRR` with Γ the inverse covariance of y: first a robust one, then that of the data which the
    fit keeps. With the hard rule for rows and no shrinkage, it is the classical analysis of the other rows.

    Parameters
    ----------
    rank : how many pairs of variates, a list to choose from, or "auto".
    shrinkage : how far the correlations within y are shrunk toward zero, from 0 to below 1.
        "auto" chooses by leave-one-out likelihood, and allows more responses than rows.
    outliers, penalty, penalty_shape, threshold, n_outliers, ridge, criterion, random_starts, max_iter,
    random_state : as in `RobustRRR`. The threshold counts standard deviations of y.

    Attributes
    ----------
    correlations_ : Series, one for each pair, over the data that the fit keeps.
    x_weights_, y_weights_ : DataFrames, columns by pair. They give variates of unit variance.
    x_mean_, y_mean_ : Series.
    outliers_, path_, rank_, threshold_, converged_, n_iter_ : as in `RobustRRR`.
    """

    def __init__(
        self,
        *,
        rank: int | Sequence[int] | Literal["auto"] = "auto",
        shrinkage: float | Literal["auto"] = "auto",
        outliers: Literal["rows", "cells"] = "rows",
        penalty: str = "hard",
        penalty_shape: float | None = None,
        threshold: float | Sequence[float] | Literal["auto"] = "auto",
        n_outliers: int | None = None,
        ridge: float = 0.0,
        criterion: Literal["pic", "aic", "bic", "cv"] = "pic",
        random_starts: int = 0,
        max_iter: int = 500,
        random_state: Any = 0,
    ) -> None:
        self.rank = rank
        self.shrinkage = shrinkage
        self.outliers = outliers
        self.penalty = penalty
        self.penalty_shape = penalty_shape
        self.threshold = threshold
        self.n_outliers = n_outliers
        self.ridge = ridge
        self.criterion = criterion
        self.random_starts = random_starts
        self.max_iter = max_iter
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Fit to two tables, paired by position. y may have missing cells."""
        settings, table = EstimatorSettings.of(self), features(self, X, fitting=True)
        check_number("shrinkage", self.shrinkage, 0, 1, closed=True, auto=True)
        shrinkage = None if self.shrinkage == "auto" else float(self.shrinkage)
        Y = responses(y, table, fitting=True)
        regression, by_rows = Regression(settings, table, Y), self.outliers == "rows"
        result = regression.fit(Weight.of(robust_precision(Y.values, by_rows, shrinkage)))
        for _ in range(REWEIGHTINGS):
            flagged = result.shifts != 0
            result = regression.fit(Weight.of(scatter(*_kept(result), shrinkage).precision))
            if np.array_equal(flagged, result.shifts != 0):
                break
        keep_search(self, settings, result.choice)
        self._keep(result, table, Y)
        regression.warn_if_saturated()
        return self

    def transform(self, X: Any) -> Any:
        """The variates of X, labelled if X is."""
        return _variates(features(self, X), self.x_mean_, self.x_weights_)

    def transform_y(self, y: Any) -> Any:
        """The variates of y as given; `y - outliers_` gives the cleaned ones. A row with a gap gets NaN."""
        check_is_fitted(self)
        table = responses(y, None)
        same_responses(table, self.y_mean_.index, named=self._named)
        return _variates(table, self.y_mean_, self.y_weights_)

    def summary(self) -> str:
        """The fit, its correlations and its largest outliers, as text."""
        check_is_fitted(self)
        tables = {"Canonical correlations": self.correlations_.to_frame()}
        sizes = {"responses": len(self.y_mean_), "predictors": len(self.x_mean_)}
        return summarise(self, "Robust canonical correlation analysis", tables, **sizes)

    def _keep(self, result: RegressionResult, X: Table, Y: Table) -> None:
        (kept, trust), pairs = _kept(result), numbered(self.rank_, "pair")
        y_weights = result.weight.whiten(np.eye(len(Y.columns))) @ result.choice.point.descent.fit.V
        flip, sides = signs(y_weights), []
        for values, weights, table in ((X.values, result.left, X), (kept, y_weights, Y)):
            mean = trust @ values / trust.sum()
            variates = (values - mean) @ weights
            spread = np.sqrt(trust @ variates**2 / max(trust.sum() - 1, 1.0))
            unit = flip / np.where(spread > 0, spread, np.inf)
            sides.append(
                (
                    variates * unit,
                    pd.Series(mean, table.columns),
                    pd.DataFrame(weights * unit, table.columns, pairs),
                )
            )
        (u, self.x_mean_, self.x_weights_), (v, self.y_mean_, self.y_weights_) = sides
        self.correlations_ = pd.Series(trust @ (u * v) / max(trust.sum() - 1, 1.0), pairs, name="correlation")
        self.outliers_ = pd.DataFrame(result.shifts, Y.rows, Y.columns)
        self._n_features_out, self._named = self.rank_, Y.labelled

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.target_tags.multi_output = True
        return tags


def _kept(result: RegressionResult) -> tuple[Floats, Floats]:
    """The responses, with gaps and outlying cells mended, and the weight of each row in the fit."""
    trust = result.trust if result.trust.any() else np.ones(len(result.trust))
    return result.weight.restore(result.choice.point.descent.split.target), trust


def _variates(table: Table, mean: "pd.Series[float]", weights: pd.DataFrame) -> Any:
    return table.like((table.values - mean.to_numpy()) @ weights.to_numpy(), weights.columns)
