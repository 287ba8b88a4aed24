"""`RobustRRR`: She and Chen's estimator, with labels and scikit-learn's conventions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from r4ts.arrays import Floats
from r4ts.errors import InputError
from r4ts.estimators.base import RobustEstimator, largest_first, warn_if_uneven
from r4ts.estimators.factors import FEWEST_TEST_ROWS, factor_form, numbered, significance
from r4ts.estimators.fitting import Regression, RegressionResult, gamma_for
from r4ts.estimators.inputs import LabelledArray, check_same_responses, read_features, read_responses
from r4ts.estimators.settings import EstimatorSettings
from r4ts.regression.search import FULL_GRID_SIZE, FULL_PATH_TOLERANCE


class RobustRRR(MultiOutputMixin, RegressorMixin, RobustEstimator):  # type: ignore[misc]
    """Robust reduced-rank regression: Y = XB + C + E, with B of low rank and C sparse.

    It minimises ½ tr{(Y − XB − C)Γ(Y − XB − C)'} + P(C). The predictors may be in any units, though a ridge
    and a `rank_penalty` depend on them. The responses are not scaled: if they have different units, give a
    `weight`. The penalty applies to ‖Γ^½c_i‖ for a row, and to √Γ_kk |c_ik| for a cell.

    Parameters
    ----------
    rank : int, list of int or "auto", default "auto"
        The rank of B, some to choose from, or a search from 1. With 0, only the intercept is fitted.
    outliers : {"rows", "cells"}, default "rows"
        What an outlier is.
    penalty : {"hard", "soft", "scad", "mcp", "capped_l1", "lp"}, default "hard"
        The threshold rule.
    penalty_shape : float, optional
        SCAD's a (3.7), MCP's γ (3), capped ℓ1's k (1) or ℓp's power (0.5).
    threshold : float, list of float or "auto", default "auto"
        The λ beyond which a weighted residual is an outlier. `math.inf` flags nothing.
    n_outliers : int, optional
        In place of a threshold, how many rows or cells to set aside: least trimmed squares. With 0 the fit is
        not robust.
    adaptive : bool, default False
        Whether row i gets the cutoff λ√(1 − h_i), where h_i is its leverage.
    weight : array, DataFrame, Series, "diagonal" or "full", optional
        Γ, as a matrix or as its diagonal. The two words estimate it, as the inverse of a robust covariance of
        the noise, from the residuals of two pilot fits. "full" shrinks the correlations by the amount of best
        leave-one-out likelihood. By default Γ is the identity. Under a nearly singular Γ, outlying cells
        converge slowly.
    ridge : float, default 0.0
        The μ of a penalty μ‖BΓ^½‖²/2.
    rank_penalty : str, optional
        A threshold rule to apply to the singular values of BΓ^½, in place of `rank`. "soft" is the nuclear
        norm. It converges slowly if the columns of X differ much in scale.
    rank_threshold : float, list of float or "auto", default "auto"
        The λ of `rank_penalty`.
    criterion : {"pic", "aic", "bic", "cv"}, default "pic"
        What chooses among fits. "cv" is ten-fold cross-validation, with the held-out errors capped. It takes
        the rank of lowest loss, and the highest threshold within a standard error of that loss. "aic" tends
        to flag as many as a search may, which is 40%.
    full_path : bool, default False
        Whether to fit 100 thresholds at every rank, as well as the few that the search needs.
    fit_intercept : bool, default True
        Whether to fit a constant, which stays outside the rank limit.
    random_starts : int, default 0
        How many random subsets of the rows to start from, besides the fixed starts.
    max_iter : int, default 500
        The most rounds of any one descent.
    random_state : int, Generator, RandomState or None, default 0
        Seeds the random starts and the folds. Nothing else is random.

    Attributes
    ----------
    coef_ : DataFrame
        Responses by predictors: B'.
    intercept_ : Series
        The constant of each response.
    outliers_ : DataFrame
        Shaped like y: C, which is zero except in outlying rows or cells.
    factors_ : DataFrame
        Rows by factor. Over the rows that the fit trusts they are orthonormal.
    loadings_ : DataFrame
        Responses by factor. The fit is a constant plus `factors_ @ loadings_.T`.
    weight_ : DataFrame
        The Γ used.
    path_ : DataFrame
        A line for each fit compared: `rank`, `threshold`, `n_outliers`, `rss`, `criterion`, `converged` and
        `chosen`; and `rank_threshold` under a `rank_penalty`. A fit that flags more than a search may has an
        infinite criterion.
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

    Notes
    -----
    For `r4` of the R package rrpack, set ``fit_intercept=False``. Its methods "rowl0", "rowl1" and
    "entrywise" are the default, ``penalty="soft"`` and ``outliers="cells"``. Its `Gamma`, `ic.type` and
    `modstr$adaptive` are `weight`, `criterion` and `adaptive`. Its `coef`, `s`, `ic.path` and `s.norm.path`
    are `coef_.T`, `outliers_`, `path_` and `detection_path`, which gives lengths and not their squares.

    References
    ----------
    She, Y. and Chen, K. (2017). Robust reduced-rank regression. Biometrika 104(3), 633–647.

    Examples
    --------
    >>> import numpy as np, r4ts
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((100, 4))
    >>> Y = np.outer(X[:, 0] + X[:, 1], [2, -1, 1]) + 0.3 * rng.standard_normal((100, 3))
    >>> Y[7] += 10
    >>> model = r4ts.RobustRRR().fit(X, Y)
    >>> model.rank_, np.flatnonzero(model.outliers_.any(axis=1)).tolist()
    (1, [7])
    """

    def __init__(
        self,
        *,
        rank: int | Sequence[int] | Literal["auto"] = "auto",
        outliers: Literal["rows", "cells"] = "rows",
        penalty: str = "hard",
        penalty_shape: float | None = None,
        threshold: float | Sequence[float] | Literal["auto"] = "auto",
        n_outliers: int | None = None,
        adaptive: bool = False,
        weight: Any = None,
        ridge: float = 0.0,
        rank_penalty: str | None = None,
        rank_threshold: float | Sequence[float] | Literal["auto"] = "auto",
        criterion: Literal["pic", "aic", "bic", "cv"] = "pic",
        full_path: bool = False,
        fit_intercept: bool = True,
        random_starts: int = 0,
        max_iter: int = 500,
        random_state: Any = 0,
    ) -> None:
        self.rank = rank
        self.outliers = outliers
        self.penalty = penalty
        self.penalty_shape = penalty_shape
        self.threshold = threshold
        self.n_outliers = n_outliers
        self.adaptive = adaptive
        self.weight = weight
        self.ridge = ridge
        self.rank_penalty = rank_penalty
        self.rank_threshold = rank_threshold
        self.criterion = criterion
        self.full_path = full_path
        self.fit_intercept = fit_intercept
        self.random_starts = random_starts
        self.max_iter = max_iter
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : DataFrame or array
            Rows by predictors.
        y : DataFrame, Series or array
            One or more responses, paired with X by position. Cells may be missing.

        Returns
        -------
        RobustRRR
            The fitted model.

        Examples
        --------
        >>> import numpy as np, r4ts
        >>> rng = np.random.default_rng(0)
        >>> X = rng.standard_normal((100, 4))
        >>> Y = np.outer(X[:, 0] + X[:, 1], [2, -1, 1]) + 0.3 * rng.standard_normal((100, 3))
        >>> r4ts.RobustRRR().fit(X, Y).coef_[0].round().tolist()
        [2.0, -1.0, 1.0]
        """
        settings = EstimatorSettings.of(self)
        features = read_features(self, X, fitting=True)
        responses = read_responses(y, features, fitting=True)
        regression = Regression(settings, features, responses)
        self._gamma = gamma_for(self.weight, regression)
        result = regression.fit(self._gamma)
        self._keep(result, features, responses)

        self._warn_if_doubtful(settings, result.selection.path.problem.slots)
        regression.warn_if_saturated()
        if self.weight is None:
            warn_if_uneven(responses.values, responses.columns, 'Give weight="diagonal".')
        return self

    @property
    def weight_(self) -> pd.DataFrame:
        """The Γ used, as a DataFrame of responses by responses."""
        check_is_fitted(self)
        gamma = np.diag(self._gamma) if self._gamma.ndim == 1 else self._gamma
        return pd.DataFrame(gamma, self.coef_.index, self.coef_.index, copy=True)

    def predict(self, X: Any) -> Any:
        """XB plus the intercept.

        Parameters
        ----------
        X : DataFrame or array
            Rows by predictors.

        Returns
        -------
        DataFrame, Series or ndarray
            Labelled if X is, and one-dimensional if y was.

        Examples
        --------
        >>> import numpy as np, r4ts
        >>> rng = np.random.default_rng(0)
        >>> X = rng.standard_normal((100, 4))
        >>> Y = np.outer(X[:, 0] + X[:, 1], [2, -1, 1]) + 0.3 * rng.standard_normal((100, 3))
        >>> r4ts.RobustRRR().fit(X, Y).predict([[1, 1, 0, 0]]).round().tolist()
        [[4.0, -2.0, 2.0]]
        """
        features = read_features(self, X)
        return features.output(self._predict(features), self.coef_.index, flat=self._flat)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The mean R² of the responses, each over its observed cells. Outliers in y count in full.

        Parameters
        ----------
        X : DataFrame or array
            Rows by predictors.
        y : DataFrame, Series or array
            One or more responses, paired with X by position. Cells may be missing.
        sample_weight : array, optional
            The weight of each row.

        Returns
        -------
        float
            1 for an exact fit, and 0 for one as good as the mean.

        Examples
        --------
        >>> import numpy as np, r4ts
        >>> rng = np.random.default_rng(0)
        >>> X = rng.standard_normal((100, 4))
        >>> Y = np.outer(X[:, 0] + X[:, 1], [2, -1, 1]) + 0.3 * rng.standard_normal((100, 3))
        >>> r4ts.RobustRRR().fit(X[:50], Y[:50]).score(X[50:], Y[50:]) > 0.9
        True
        """
        features, responses = self._read(X, y)
        weights = np.ones(len(features.rows)) if sample_weight is None else np.asarray(sample_weight)
        scores = []
        for actual, predicted in zip(responses.values.T, self._predict(features).T, strict=True):
            seen = ~np.isnan(actual)
            if seen.any():
                scores.append(r2_score(actual[seen], predicted[seen], sample_weight=weights[seen]))
        return float(np.mean(scores))

    def significance(self, X: Any, y: Any) -> pd.DataFrame:
        """Test each response against each factor, on independent rows that the fit has not seen.

        Parameters
        ----------
        X : DataFrame or array
            Rows by predictors.
        y : DataFrame, Series or array
            One or more responses, paired with X by position. Cells may be missing.

        Returns
        -------
        DataFrame
            For each (response, factor): the `correlation` of their normal scores, its `p_value`, and
            `p_holm`, which holds the family-wise level over all the lines.

        Examples
        --------
        >>> import numpy as np, r4ts
        >>> rng = np.random.default_rng(0)
        >>> X = rng.standard_normal((100, 4))
        >>> Y = np.outer(X[:, 0] + X[:, 1], [2, -1, 1]) + 0.3 * rng.standard_normal((100, 3))
        >>> tests = r4ts.RobustRRR().fit(X[:50], Y[:50]).significance(X[50:], Y[50:])
        >>> (tests["p_holm"] < 0.01).tolist()
        [True, True, True]
        """
        features, responses = self._read(X, y)
        rows = len(features.rows)
        if rows < FEWEST_TEST_ROWS:
            raise InputError(f"A test needs {FEWEST_TEST_ROWS} rows, and there are {rows}. Hold out more.")
        fitted = np.isin(_row_hashes(features, responses), self._fitted_rows)
        if fitted.mean() > 0.5:
            raise InputError(
                f"{fitted.sum()} of these {rows} rows were in the fit, where even noise is significant. "
                "Fit on one part of the rows, and test on the rest."
            )
        return significance(features.values @ self._to_factors, responses.values, self.coef_.index)

    def detection_path(self, X: Any, y: Any) -> pd.DataFrame:
        """The length of each row's shift at 100 thresholds, at the fitted rank and weight.

        Parameters
        ----------
        X : DataFrame or array
            Rows by predictors.
        y : DataFrame, Series or array
            One or more responses, paired with X by position. Cells may be missing.

        Returns
        -------
        DataFrame
            Thresholds, falling, by the rows of y. `r4ts.plot.detection_path` draws it.

        Examples
        --------
        >>> import numpy as np, r4ts
        >>> rng = np.random.default_rng(0)
        >>> X = rng.standard_normal((100, 4))
        >>> Y = np.outer(X[:, 0] + X[:, 1], [2, -1, 1]) + 0.3 * rng.standard_normal((100, 3))
        >>> Y[7] += 10
        >>> print(r4ts.RobustRRR().fit(X, Y).detection_path(X, Y).sum().idxmax())
        7
        """
        features, responses = self._read(X, y)
        settings = replace(EstimatorSettings.of(self), n_outliers=0, criterion="pic", full_path=False)
        if self.rank_penalty is None:
            settings = replace(settings, rank=self.rank_)
        else:
            settings = replace(settings, rank_threshold=self._chosen_line()["rank_threshold"])
        plain = Regression(settings, features, responses).fit(self._gamma)
        path = replace(plain.selection.path, tolerance=FULL_PATH_TOLERANCE)

        lengths = {}
        for point in path.along(path.grid(FULL_GRID_SIZE)):
            lengths[point.rule.cutoff] = np.linalg.norm(plain.shifts_of(point.split), axis=1)
        thresholds = pd.Index(list(lengths), name="threshold")
        table = pd.DataFrame(np.array(list(lengths.values())), thresholds, responses.rows)
        return table.sort_index(ascending=False)

    def summary(self) -> str:
        """Describe the fit.

        Returns
        -------
        str
            A screenful: the settings used, the largest loadings and the largest outliers.

        Examples
        --------
        >>> import numpy as np, r4ts
        >>> rng = np.random.default_rng(0)
        >>> X = rng.standard_normal((100, 4))
        >>> Y = np.outer(X[:, 0] + X[:, 1], [2, -1, 1]) + 0.3 * rng.standard_normal((100, 3))
        >>> r4ts.RobustRRR().fit(X, Y).summary().splitlines()[0]
        'Robust reduced-rank regression'
        """
        check_is_fitted(self)
        m, p = self.coef_.shape
        tables = {"Loadings, largest first": largest_first(self.loadings_)}
        return self._summarise("Robust reduced-rank regression", {"Responses": m, "Predictors": p}, tables)

    def _read(self, X: Any, y: Any) -> tuple[LabelledArray, LabelledArray]:
        """Rows of the predictors and responses that were fitted."""
        features = read_features(self, X)
        responses = read_responses(y, features)
        check_same_responses(responses, self.coef_.index, named=self._named)
        return features, responses

    def _predict(self, X: LabelledArray) -> Floats:
        return X.values @ self.coef_.to_numpy().T + self.intercept_.to_numpy()

    def _keep(self, result: RegressionResult, X: LabelledArray, Y: LabelledArray) -> None:
        self._keep_selection(result.selection, result.rank_thresholds)
        self.coef_ = pd.DataFrame((result.left @ result.right).T, Y.columns, X.columns)
        self.intercept_ = pd.Series(result.intercept, Y.columns)
        self.outliers_ = Y.frame(result.shifts)

        form = factor_form(
            X.values @ result.left, result.right, result.row_weights, centred=self.fit_intercept
        )
        self.factors_ = pd.DataFrame(form.factors, Y.rows, numbered(self.rank_))
        self.loadings_ = pd.DataFrame(form.loadings, Y.columns, numbered(self.rank_))
        self._to_factors = result.left @ form.rotation
        self._fitted_rows = _row_hashes(X, Y)
        self._flat = Y.flat
        self._named = Y.from_pandas


def _row_hashes(X: LabelledArray, Y: LabelledArray) -> NDArray[np.uint64]:
    """A number for each row, the same for equal rows. Whole-number arithmetic makes it exact."""
    bits = np.hstack([X.values, Y.values]).view(np.uint64)
    odd_numbers = np.arange(1, 2 * bits.shape[1], 2, dtype=np.uint64)
    return ((bits ^ (bits >> 32)) * odd_numbers).sum(axis=1)
