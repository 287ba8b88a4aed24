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
from r4ts.estimators.outcome import keep_search, warn_if_uneven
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

    The columns are not scaled, so give them in one unit.

    Parameters
    ----------
    rank : int or "auto", default "auto"
        How many components. "auto" counts the singular values of the cleaned data that stand out from the
        noise, and takes at least one. PIC, which is unfit for that, still chooses the threshold.
    outliers : {"cells", "rows"}, default "cells"
        What an outlier is. A row is outlying by its distance from the subspace.
    fit_intercept : bool, default True
        Whether to fit a mean.
    penalty : {"hard", "soft", "scad", "mcp", "capped_l1", "lp"}, default "hard"
        The threshold rule.
    penalty_shape : float, optional
        SCAD's a (3.7), MCP's γ (3), capped ℓ1's k (1) or ℓp's power (0.5).
    threshold : float, list of float or "auto", default "auto"
        The residual beyond which a cell or row is an outlier, in the units of X.
    n_outliers : int, optional
        In place of a threshold, how many rows or cells to set aside: least trimmed squares. With 0 the fit is
        not robust.
    random_starts : int, default 0
        How many random subsets of the rows to start from, besides the fixed starts.
    max_iter : int, default 500
        The most rounds of any one descent.
    random_state : int, Generator, RandomState or None, default 0
        Seeds the random starts. Nothing else is random.

    Attributes
    ----------
    components_ : DataFrame
        Component by column, with orthonormal rows.
    explained_variance_, mean_ : Series
        Of the low-rank part, over the rows that the fit trusts.
    low_rank_ : DataFrame
        Shaped like X: L, with the mean. It fills the missing cells too.
    outliers_ : DataFrame
        Shaped like X: C, which is zero except in outlying cells or rows.
    path_ : DataFrame
        A line for each fit compared.
    rank_ : int
        The rank used.
    threshold_ : float
        The threshold used. An infinite one flags nothing.
    converged_ : bool
        Whether the last descent converged. If not, `fit` also warns.
    n_iter_ : int
        Its rounds.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray
        Their names, if all are text.

    References
    ----------
    She, Y. and Chen, K. (2017). Robust reduced-rank regression. Biometrika 104(3), 633–647.

    Gavish, M. and Donoho, D. L. (2014). The optimal hard threshold for singular values is 4/√3. IEEE
    Transactions on Information Theory 60(8), 5040–5053.

    Examples
    --------
    >>> import numpy as np, r4ts
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((100, 1)) * np.arange(1, 9) + 0.3 * rng.standard_normal((100, 8))
    >>> X[7, 2] += 50
    >>> model = r4ts.RobustPCA().fit(X)
    >>> model.rank_, model.outliers_.stack().idxmax()
    (1, (7, 2))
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
        """Fit the model.

        Parameters
        ----------
        X : DataFrame or array
            Rows by columns. Cells may be missing.
        y : None
            Not used.

        Returns
        -------
        RobustPCA
            The fitted model.

        Examples
        --------
        >>> import numpy as np, r4ts
        >>> rng = np.random.default_rng(0)
        >>> X = rng.standard_normal((100, 1)) * np.arange(1, 9) + 0.3 * rng.standard_normal((100, 8))
        >>> r4ts.RobustPCA().fit(X).components_.shape
        (1, 8)
        """
        check_count("rank", self.rank, 0, auto=True)
        settings, table = EstimatorSettings.of(self), features(self, X, fitting=True, gaps=True)
        settings.check_rank(len(table.columns), "columns")
        settings.check_rank(len(table.rows), "rows")
        problem = Problem(table.filled(), table.missing, self.outliers == "rows")
        starts = Starts(problem, None, settings.random_starts, settings.seed())
        choice = self._choose(settings.search(problem), starts)
        keep_search(self, settings, choice)
        self._keep(choice, table, settings)
        warn_if_uneven(table.values, table.columns, "Divide each column by its scale first.")
        return self

    def transform(self, X: Any) -> Any:
        """The scores of each row. Missing and outlying cells have no say in them.

        Parameters
        ----------
        X : DataFrame or array
            Rows by columns. Cells may be missing.

        Returns
        -------
        DataFrame or ndarray
            Rows by component, labelled if X is.

        Examples
        --------
        >>> import numpy as np, r4ts
        >>> rng = np.random.default_rng(0)
        >>> X = rng.standard_normal((100, 1)) * np.arange(1, 9) + 0.3 * rng.standard_normal((100, 8))
        >>> r4ts.RobustPCA().fit(X).transform(X[:5]).shape
        (5, 1)
        """
        table = features(self, X, gaps=True)
        centred, V = table.values - self.mean_.to_numpy(), self.components_.to_numpy().T
        blocks = np.split(centred, range(BLOCK, len(centred), BLOCK))
        scores = [robust_scores(block, V, self._gross, self._rule, self.max_iter) for block in blocks]
        return table.like(np.vstack(scores), self.components_.index)

    def inverse_transform(self, X: Any) -> Any:
        """The rows that some scores stand for.

        Parameters
        ----------
        X : DataFrame or array
            Scores, rows by component.

        Returns
        -------
        DataFrame or ndarray
            Rows by the fitted columns, labelled if the scores are.

        Examples
        --------
        >>> import numpy as np, r4ts
        >>> rng = np.random.default_rng(0)
        >>> X = rng.standard_normal((100, 1)) * np.arange(1, 9) + 0.3 * rng.standard_normal((100, 8))
        >>> model = r4ts.RobustPCA().fit(X)
        >>> model.inverse_transform(model.transform([[1, 2, 3, 99, 5, 6, 7, np.nan]])).round().tolist()
        [[1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0]]
        """
        check_is_fitted(self)
        scores = np.asarray(X, dtype=float)
        if scores.shape[1:] != (self.rank_,):
            raise InputError(
                f"The scores have the shape {scores.shape}. Give {self.rank_} columns, one a component."
            )
        values = scores @ self.components_.to_numpy() + self.mean_.to_numpy()
        return pd.DataFrame(values, X.index, self.mean_.index) if isinstance(X, pd.DataFrame) else values

    def summary(self) -> str:
        """Describe the fit.

        Returns
        -------
        str
            A screenful: the settings used, the components and the largest outliers.

        Examples
        --------
        >>> import numpy as np, r4ts
        >>> rng = np.random.default_rng(0)
        >>> X = rng.standard_normal((100, 1)) * np.arange(1, 9) + 0.3 * rng.standard_normal((100, 8))
        >>> r4ts.RobustPCA().fit(X).summary().splitlines()[0]
        'Robust principal component analysis'
        """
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
