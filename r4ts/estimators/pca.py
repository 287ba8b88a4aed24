"""`RobustPCA`: the case X = I, in which the data are low rank plus sparse plus noise."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from r4ts.arrays import Floats, Mask
from r4ts.errors import InputError, check_count
from r4ts.estimators.base import RobustEstimator, largest_first, warn_if_uneven
from r4ts.estimators.covariance import column_scales
from r4ts.estimators.factors import numbered, positive_signs
from r4ts.estimators.inputs import LabelledArray, read_features
from r4ts.estimators.settings import EstimatorSettings, seed_from
from r4ts.regression.lowrank import Subspace
from r4ts.regression.problem import RegressionProblem
from r4ts.regression.rules import Rule, kept_share
from r4ts.regression.scale import robust_scale
from r4ts.regression.search import OutlierSearch, Selection, rough_tolerance
from r4ts.regression.solver import GROSS_DEVIATIONS, Starts
from r4ts.regression.thresholds import Lookahead

TOLERANCE = 1e-6  # of the chosen fit
BLOCK_ROWS = 1000  # scored at once, which bounds the memory that `transform` takes
NARROWING_RATIO = 0.9  # of a new row's cutoff, from one round to the next
CLIPPED_DEVIATIONS = 2.0  # of the residuals, when components are counted


class RobustPCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, RobustEstimator):  # type: ignore[misc]
    """Principal components that outlying cells or rows cannot ruin: X = L + C + E, with L of low rank.

    The columns are not scaled, so give them in one unit. The fit breaks down when more than about a fifth of
    the cells are outliers. With few columns or many gaps it may not converge, and then warns.

    Parameters
    ----------
    rank : int or "auto", default "auto"
        How many components. "auto" counts the singular values of the cleaned data that stand out from the
        noise, and takes at least one. That assumes uncorrelated noise of one variance, and fewer components
        than half of the shorter side. PIC, which is unfit for the count, still chooses the threshold.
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
        settings = EstimatorSettings.of(self)
        table = read_features(self, X, fitting=True, gaps=True)
        settings.check_rank(len(table.columns), "columns")
        settings.check_rank(len(table.rows), "rows")

        problem = RegressionProblem(table.filled(), table.missing, by_rows=settings.by_rows)
        starts = Starts(problem, n_random=settings.random_starts, seed=seed_from(settings.random_state))
        search = settings.search(problem)
        selection = self._select(search, starts)
        self._keep(selection, table)
        self._rule = search.make_rule(self._cutoff_for_new_rows(search, selection))

        self._warn_if_doubtful(settings, problem.slots)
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
        table = read_features(self, X, gaps=True)
        centred = table.values - self.mean_.to_numpy()
        V = self.components_.to_numpy().T
        blocks = np.split(centred, range(BLOCK_ROWS, len(centred), BLOCK_ROWS))
        scores = [_robust_scores(block, V, self._gross, self._rule, self.max_iter) for block in blocks]
        return table.output(np.vstack(scores), self.components_.index)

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
            "Components, largest entries first": largest_first(self.components_.T),
        }
        return self._summarise("Robust principal component analysis", {"Columns": len(self.mean_)}, tables)

    def _select(self, search: OutlierSearch, starts: Starts) -> Selection:
        """Climb from rank 1, each fit starting from the data as the last one cleaned them.

        A component too many would settle on outliers and hide them, so "auto" stops at the first rank whose
        cleaned data show no more components. At too low a rank, many outlying cells can pass for noise, and
        so hide the next component. The data are therefore also counted with their residuals clipped.
        """
        rough = replace(search, tolerance=rough_tolerance(starts.problem))
        rank = 0 if self.rank == 0 else 1
        seeks_cells = self.outliers == "cells" and not search.flags_nothing
        while True:
            selection = rough.best(starts, [Subspace(rank, self.fit_intercept)])
            fit, split = selection.point.fit, selection.point.split
            versions = [fit.values + split.residuals]
            if seeks_cells:
                versions.append(fit.values + _clipped(split.residuals, starts.problem.observed))
            wanted = self.rank
            if wanted == "auto":
                wanted = max(self._count_components(cleaned, split.row_weights) for cleaned in versions)
            if wanted <= rank:
                return replace(search, tolerance=TOLERANCE).converge(selection)
            rank = min(wanted, rank + 1 + rank // 5)
            starts = replace(starts, cleaned=versions[-1] if seeks_cells else split.target)

    def _count_components(self, cleaned: Floats, weights: Floats | None) -> int:
        """The singular values of the cleaned data beyond Gavish and Donoho's multiple of the median one.

        It assumes noise of one variance, and fewer components than half of the shorter side.
        """
        if weights is not None:
            cleaned = cleaned[weights >= np.median(weights)]
        if self.fit_intercept:
            cleaned = cleaned - cleaned.mean(axis=0)
        values = np.linalg.svdvals(cleaned)
        ratio = min(cleaned.shape) / max(cleaned.shape)
        edge = (0.56 * ratio**3 - 0.95 * ratio**2 + 1.82 * ratio + 1.43) * np.median(values)
        return int((values > max(edge, 1e-7 * values[0])).sum())

    def _keep(self, selection: Selection, table: LabelledArray) -> None:
        self._keep_selection(selection)
        fit, split = selection.point.fit, selection.point.split
        weights = split.usable_row_weights()
        scores = fit.Z @ fit.V
        df = max(weights.sum() - int(self.fit_intercept), 1.0)
        variances, rotation = np.linalg.eigh((scores.T * weights) @ scores / df)
        V = fit.V @ rotation[:, ::-1]

        names = numbered(self.rank_, "component")
        self.components_ = pd.DataFrame((V * positive_signs(V)).T, names, table.columns)
        self.explained_variance_ = pd.Series(np.maximum(variances[::-1], 0.0), names, name="variance")
        self.mean_ = pd.Series(fit.level, table.columns)
        self.low_rank_ = table.frame(fit.values)
        self.outliers_ = table.frame(split.C + 0.0)  # adding zero turns −0 into 0
        self._gross = GROSS_DEVIATIONS * column_scales(table.values)
        self._n_features_out = self.rank_

    def _cutoff_for_new_rows(self, search: OutlierSearch, selection: Selection) -> float:
        """Beyond which `transform` sets a cell aside."""
        if self.outliers == "rows":
            return np.inf
        if self.threshold_ == np.inf and search.chooses_threshold:  # new rows may have outliers all the same
            return Lookahead(selection.path, selection.point).threshold(0)
        return self.threshold_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _clipped(residuals: Floats, observed: Mask) -> Floats:
    """Winsorised, column by column. Cells that were set aside have no residual, and no say in the scale."""
    bound = CLIPPED_DEVIATIONS * robust_scale(residuals, observed & (residuals != 0))
    return np.clip(residuals, -bound, bound)


def _robust_scores(centred: Floats, V: Floats, gross: Floats, rule: Rule, max_iter: int) -> Floats:
    """Fit each row on the columns of V, with its own outlying cells. NaN is a missing cell.

    A bad cell disturbs the whole row's first fit. So each row's cutoff starts at its largest residual and
    falls to the rule's, which lets the worst cell go first. Cells beyond `gross` start out flagged, unless
    most of the row is. Each round is reweighted least squares.
    """
    seen = ~np.isnan(centred)
    values = np.where(seen, centred, 0.0)
    weights = seen.astype(float)
    if rule.cutoff < np.inf:
        suspect = np.abs(values) > gross
        weights[suspect & (suspect.mean(axis=1, keepdims=True) < 0.5)] = 0.0

    scores = np.zeros((len(values), V.shape[1]))
    widening = np.full(len(values), np.inf)  # each row's cutoff over the rule's
    rows = np.arange(len(values))  # those that have not converged
    for _ in range(max_iter):
        new = _weighted_scores(values[rows], V, weights[rows])
        changed = (np.abs(new - scores[rows]) > 1e-9 * np.abs(new)).any(axis=1)
        unfinished = changed | (widening[rows] > 1)
        scores[rows] = new

        sizes = np.where(seen[rows], np.abs(values[rows] - new @ V.T), 0.0)
        largest_kept = (sizes * weights[rows]).max(axis=1) / rule.cutoff
        widening[rows] = np.maximum(NARROWING_RATIO * np.minimum(widening[rows], largest_kept), 1.0)
        weights[rows] = np.where(seen[rows], kept_share(rule, sizes / widening[rows, None]), 0.0)
        rows = rows[unfinished]
        if not len(rows):
            break
    return scores


def _weighted_scores(values: Floats, V: Floats, weights: Floats) -> Floats:
    """(V'WV)⁺ V'Wx for each row x, with the weights of its cells on the diagonal of W."""
    VtW = weights[:, None, :] * V.T
    inverse = np.linalg.pinv(VtW @ V, 1e-10, hermitian=True)
    return (inverse @ (VtW @ values[:, :, None]))[..., 0]
