"""`RobustRRR`: She and Chen's estimator, with labels and scikit-learn's conventions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from r4ts.errors import InputError
from r4ts.estimators.factors import FEWEST_ROWS, factors, numbered, significance
from r4ts.estimators.fitting import Regression, RegressionResult
from r4ts.estimators.outcome import keep_search, warn_if_uneven
from r4ts.estimators.settings import EstimatorSettings
from r4ts.estimators.summary import strongest, summarise
from r4ts.estimators.tables import Table, features, responses, same_responses
from r4ts.estimators.weighting import gamma_for
from r4ts.regression.path import FINE, GRID
from r4ts.regression.weight import Weight


class RobustRRR(MultiOutputMixin, RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Robust reduced-rank regression: Y = XB + C + E, with B of low rank and C sparse.

    It minimises ½ tr{(Y − XB − C)Γ(Y − XB − C)'} + P(C). The predictors may be in any units. The responses
    are not scaled: if they have different units, give a `weight`.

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
        the noise. By default it is the identity.
    ridge : float, default 0.0
        The μ of a penalty μ‖BΓ^½‖²/2.
    rank_penalty : str, optional
        A threshold rule to apply to the singular values of BΓ^½, in place of `rank`. "soft" is the nuclear
        norm.
    rank_threshold : float, list of float or "auto", default "auto"
        The λ of `rank_penalty`.
    criterion : {"pic", "aic", "bic", "cv"}, default "pic"
        What chooses among fits. "cv" is ten-fold cross-validation.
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
        settings, table = EstimatorSettings.of(self), features(self, X, fitting=True)
        regression = Regression(settings, table, responses(y, table, fitting=True))
        self._gamma = gamma_for(self.weight, regression)
        result = regression.fit(Weight.of(self._gamma))
        keep_search(self, settings, result.choice, result.rank_thresholds)
        self._keep(result, table, regression.Y)
        regression.warn_if_saturated()
        if self.weight is None:
            warn_if_uneven(regression.Y.values, regression.Y.columns, 'Give weight="diagonal".')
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
        table = features(self, X)
        values = table.values @ self.coef_.to_numpy().T + self.intercept_.to_numpy()
        return table.like(values, self.coef_.index, flat=self._flat)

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
        predicted = np.asarray(self.predict(X))
        Y = self._responses(y, features(self, X)).values
        weights = np.ones(len(Y)) if sample_weight is None else np.asarray(sample_weight)
        columns = zip(Y.T, predicted.reshape(Y.shape).T, ~np.isnan(Y.T), strict=True)
        return float(
            np.mean([r2_score(a[s], b[s], sample_weight=weights[s]) for a, b, s in columns if s.any()])
        )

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
        table = features(self, X)
        Y = self._responses(y, table)
        if len(table.rows) < FEWEST_ROWS:
            raise InputError(
                f"A test needs {FEWEST_ROWS} rows, and there are {len(table.rows)}. Hold out more."
            )
        seen = np.isin(_fingerprints(table, Y), self._fitted_rows)
        if seen.mean() > 0.5:
            raise InputError(
                f"{seen.sum()} of these {len(seen)} rows were in the fit, where even noise is significant. "
                "Fit on one part of the rows, and test on the rest."
            )
        return significance(table.values @ self._to_factors, Y.values, self.coef_.index)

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
        table = features(self, X)
        Y, weight = self._responses(y, table), Weight.of(self._gamma)
        settings = replace(EstimatorSettings.of(self), n_outliers=0, criterion="pic", full_path=False)
        if self.rank_penalty is None:
            settings = replace(settings, rank=self.rank_)
        else:
            settings = replace(settings, rank_threshold=self.path_.query("chosen")["rank_threshold"].item())
        sweep = replace(Regression(settings, table, Y).fit(weight).choice.sweep, tolerance=FINE)
        lengths = {
            point.rule.cutoff: np.linalg.norm(
                point.descent.split.C * sweep.problem.observed / weight.scale, axis=1
            )
            for point in sweep.along(sweep.grid(GRID))
        }
        path = pd.DataFrame(np.array([*lengths.values()]), pd.Index([*lengths], name="threshold"), Y.rows)
        return path.sort_index(ascending=False)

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
        tables = {"Loadings, largest first": strongest(self.loadings_)}
        return summarise(self, "Robust reduced-rank regression", tables, responses=m, predictors=p)

    def _responses(self, y: Any, X: Table) -> Table:
        table = responses(y, X)
        same_responses(table, self.coef_.index, named=self._named)
        return table

    def _keep(self, result: RegressionResult, X: Table, Y: Table) -> None:
        self.coef_ = pd.DataFrame((result.left @ result.right).T, Y.columns, X.columns)
        self.intercept_ = pd.Series(result.intercept, Y.columns)
        self.outliers_ = pd.DataFrame(result.shifts, Y.rows, Y.columns)
        scores = X.values @ result.left
        found = factors(scores, result.right, result.trust, centred=self.fit_intercept)
        self.factors_ = pd.DataFrame((scores - found.centre) @ found.turn, Y.rows, numbered(self.rank_))
        self.loadings_ = pd.DataFrame(found.loadings, Y.columns, numbered(self.rank_))
        self._to_factors, self._fitted_rows = result.left @ found.turn, _fingerprints(X, Y)
        self._flat, self._named = Y.flat, Y.labelled


def _fingerprints(X: Table, Y: Table) -> Any:
    """A number for each row, the same for equal rows. Whole-number arithmetic makes it exact."""
    bits = np.hstack([X.values, Y.values]).view(np.uint64)
    return ((bits ^ (bits >> 32)) * np.arange(1, 2 * bits.shape[1], 2, dtype=np.uint64)).sum(axis=1)
