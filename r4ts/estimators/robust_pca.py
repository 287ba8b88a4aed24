"""`RobustPCA`: the case X = I, in which the data are low rank plus sparse plus noise."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from r4ts.errors import InputError, check_count
from r4ts.estimators.covariance import column_scales
from r4ts.estimators.factors import numbered, signs
from r4ts.estimators.outcome import keep_search
from r4ts.estimators.settings import EstimatorSettings
from r4ts.estimators.summary import strongest, summarise
from r4ts.estimators.tables import Table, features
from r4ts.regression.components import count_components, robust_scores
from r4ts.regression.lowrank import Subspace
from r4ts.regression.path import Choice, Search, rough_tolerance
from r4ts.regression.problem import Problem
from r4ts.regression.starts import GROSS, Starts

TOLERANCE = 1e-6
BLOCK = 1000  # rows scored at once


class RobustPCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Principal components that outlying cells or rows cannot ruin: X = L + C + E, with L of low rank.

    Parameters
    ----------
    rank : how many components. "auto" counts the singular values of the cleaned data that stand out from the
        noise, and takes at least one. PIC, which is unfit for that, still chooses the threshold.
    outliers : "cells" or "rows". A row is outlying by its distance from the subspace.
    fit_intercept : whether to fit a mean.
    penalty, penalty_shape, threshold, n_outliers, random_starts, max_iter, random_state : as in `RobustRRR`.

    Attributes
    ----------
    components_ : DataFrame, component by column, with orthonormal rows.
    explained_variance_, mean_ : Series, of the low-rank part over the rows that the fit trusts.
    low_rank_ : DataFrame like X: L, with the mean. It fills the missing cells too.
    outliers_, path_, rank_, threshold_, converged_, n_iter_ : as in `RobustRRR`.
    """

    def __init__(
        self,
        *,
        rank: int | Literal["auto"] = "auto",
        outliers: Literal["rows", "cells"] = "cells",
        fit_intercept: bool = True,
        penalty: str = "hard",
        penalty_shape: float | None = None,
        threshold: float | Sequence[float] | Literal["auto"] = "auto",
        n_outliers: int | None = None,
        random_starts: int = 0,
        max_iter: int = 500,
        random_state: Any = 0,
    ) -> None:
        self.rank = rank
        self.outliers = outliers
        self.fit_intercept = fit_intercept
        self.penalty = penalty
        self.penalty_shape = penalty_shape
        self.threshold = threshold
        self.n_outliers = n_outliers
        self.random_starts = random_starts
        self.max_iter = max_iter
        self.random_state = random_state

    def fit(self, X: Any, y: None = None) -> Self:
        """Fit to a table, which may have missing cells."""
        check_count("rank", self.rank, 0, auto=True)
        settings, table = EstimatorSettings.of(self), features(self, X, fitting=True, gaps=True)
        settings.check_rank(len(table.columns), "columns")
        settings.check_rank(len(table.rows), "rows")
        problem = Problem(table.filled(), table.missing, self.outliers == "rows")
        starts = Starts(problem, None, settings.random_starts, settings.seed())
        choice = self._choose(settings.search(problem), starts)
        keep_search(self, settings, choice)
        self._keep(choice, table, settings)
        return self

    def transform(self, X: Any) -> Any:
        """The scores of each row, labelled if X is. Missing and outlying cells have no say in them."""
        table = features(self, X, gaps=True)
        centred, V = table.values - self.mean_.to_numpy(), self.components_.to_numpy().T
        blocks = np.split(centred, range(BLOCK, len(centred), BLOCK))
        scores = [robust_scores(block, V, self._gross, self._rule, self.max_iter) for block in blocks]
        return table.like(np.vstack(scores), self.components_.index)

    def inverse_transform(self, X: Any) -> Any:
        """The rows that these scores stand for, labelled if the scores are."""
        check_is_fitted(self)
        scores = np.asarray(X, dtype=float)
        if scores.shape[1:] != (self.rank_,):
            raise InputError(
                f"The scores have the shape {scores.shape}. Give {self.rank_} columns, one a component."
            )
        values = scores @ self.components_.to_numpy() + self.mean_.to_numpy()
        return pd.DataFrame(values, X.index, self.mean_.index) if isinstance(X, pd.DataFrame) else values

    def summary(self) -> str:
        """The fit, its components and its largest outliers, as text."""
        check_is_fitted(self)
        tables = {
            "Explained variance": self.explained_variance_.to_frame(),
            "Components, largest entries first": strongest(self.components_.T),
        }
        return summarise(self, "Robust principal component analysis", tables, columns=len(self.mean_))

    def _choose(self, search: Search, starts: Starts) -> Choice:
        """Climb from rank 1, each fit starting from the data as the last one cleaned them.

        A component too many would settle on outliers and hide them, so "auto" stops at the first rank whose
        cleaned data show no more components.
        """
        rough = replace(search, tolerance=rough_tolerance(starts.problem))
        rank = 0 if self.rank == 0 else 1
        while True:
            choice = rough.best(starts, [Subspace(rank, self.fit_intercept)])
            wanted = self._count(choice) if self.rank == "auto" else self.rank
            if wanted <= rank:
                return replace(search, tolerance=TOLERANCE).converge(choice)
            rank = min(wanted, rank + 1 + rank // 5)
            starts = replace(starts, cleaned=choice.point.descent.split.target)

    def _count(self, choice: Choice) -> int:
        fit, split, *_ = choice.point.descent
        rows = fit.values + split.residuals
        if split.trust is not None:
            rows = rows[split.trust >= np.median(split.trust)]
        return count_components(rows - rows.mean(axis=0) if self.fit_intercept else rows)

    def _keep(self, choice: Choice, table: Table, settings: EstimatorSettings) -> None:
        fit, split, *_ = choice.point.descent
        trust = split.trust if split.trust is not None and split.trust.any() else np.ones(len(table.rows))
        scores, names = fit.Z @ fit.V, numbered(self.rank_, "component")
        spread = (scores.T * trust) @ scores / max(trust.sum() - self.fit_intercept, 1.0)
        variances, turn = np.linalg.eigh(spread)
        V = fit.V @ turn[:, ::-1]
        self.components_ = pd.DataFrame((V * signs(V)).T, names, table.columns)
        self.explained_variance_ = pd.Series(np.maximum(variances[::-1], 0.0), names, name="variance")
        self.mean_ = pd.Series(fit.level, table.columns)
        self.low_rank_ = pd.DataFrame(fit.values, table.rows, table.columns)
        self.outliers_ = pd.DataFrame(split.C + 0.0, table.rows, table.columns)
        cutoff = np.inf if self.outliers == "rows" else self.threshold_
        if self.outliers == "cells" and cutoff == np.inf and settings.search(choice.sweep.problem).searching:
            cutoff = choice.sweep.lookahead(choice.point).threshold(
                0
            )  # new rows may have outliers all the same
        self._gross = GROSS * column_scales(table.values)
        self._rule, self._n_features_out = settings.make_rule(cutoff), self.rank_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
