"""`RobustGLM`: robust reduced-rank Poisson and binomial regression, with labels."""

import warnings
from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, column_or_1d

from r4ts.arrays import Floats
from r4ts.errors import InputError, check_choice, check_count
from r4ts.estimators.factors import factors, numbered
from r4ts.estimators.fitting import Regression
from r4ts.estimators.outcome import path_table, warn_if_doubtful
from r4ts.estimators.settings import EstimatorSettings
from r4ts.estimators.summary import strongest, summarise
from r4ts.estimators.tables import Table, features, responses, same_responses
from r4ts.regression.families import FAMILIES
from r4ts.regression.glm import GlmProblem, GlmState
from r4ts.regression.glm_search import GlmSearch
from r4ts.regression.path import ranks

CERTAIN = 1e-10  # a fitted variance this small says that the coefficients are running off to infinity


class RobustGLM(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Reduced-rank Poisson or binomial regression that outlying counts cannot ruin.

    The log of the mean, or the log odds, is a + XB + C, with B of low rank and C sparse. The fit minimises
    half the deviance plus a penalty on C. At full rank and with nothing flagged, it is the ordinary GLM of
    each response.

    Parameters
    ----------
    family : {"poisson", "binomial"}, default "poisson"
        The link is the log or the logit. For the binomial, y counts the successes.
    trials : int, default 1
        The trials in each cell of a binomial. With 1, y is 0 or 1. If they vary, give `exposure` to `fit`.
    rank : int, list of int or "auto", default "auto"
        The rank of B, some to choose from, or a search from 1. With 0, only the intercept is fitted.
    outliers : {"cells", "rows"}, default "cells"
        What an outlier is.
    penalty : {"hard", "soft", "scad", "mcp", "capped_l1", "lp"}, default "hard"
        The threshold rule.
    penalty_shape : float, optional
        SCAD's a (3.7), MCP's γ (3), capped ℓ1's k (1) or ℓp's power (0.5).
    threshold : float, list of float or "auto", default "auto"
        The deviance residual beyond which a cell is an outlier; for a row, the root of its deviance. "auto"
        takes the one that is best for the hard rule, and `math.inf` flags nothing.
    ridge : float, default 0.0
        The μ of a penalty μ‖B‖²/2. It keeps B finite when the predictors separate the responses.
    fit_intercept : bool, default True
        Whether to fit a constant, which stays outside the rank limit.
    max_iter : int, default 500
        The most rounds of any one descent.

    Attributes
    ----------
    coef_ : DataFrame
        Responses by predictors: B'.
    intercept_ : Series
        The constant of each response.
    outliers_ : DataFrame
        Shaped like y: C, on the scale of the link. No finite shift reaches a count of 0 (or of all the
        trials), so there it takes the mean to within 0.001.
    factors_, loadings_ : DataFrame
        Rows by factor, and responses by factor. XB is a constant plus `factors_ @ loadings_.T`.
    deviance_ : float
        The deviance that C leaves.
    dispersion_ : float
        Pearson's statistic of the unflagged cells, over their degrees of freedom. Well above 1, the counts
        vary more than the family says. The criterion allows for that.
    path_ : DataFrame
        A line for each fit compared.
    rank_ : int
        The rank used.
    threshold_ : float
        The threshold used.
    converged_ : bool
        Whether the last descent converged. If not, `fit` also warns.
    n_iter_ : int
        Its rounds.
    n_features_in_ : int
        The number of predictors.
    feature_names_in_ : ndarray
        Their names, if all are text.

    References
    ----------
    She, Y. and Chen, K. (2017). Robust reduced-rank regression. Biometrika 104(3), 633–647.

    Examples
    --------
    >>> import numpy as np, r4ts
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 4))
    >>> counts = rng.poisson(np.exp(2 + 0.5 * np.outer(X[:, 0] - X[:, 1], [1, -1, 0.5])))
    >>> counts[7, 2] = 5000
    >>> model = r4ts.RobustGLM().fit(X, counts)
    >>> model.rank_, np.argwhere(model.outliers_.to_numpy()).tolist()
    (1, [[7, 2]])
    """

    def __init__(
        self,
        *,
        family: Literal["poisson", "binomial"] = "poisson",
        trials: int = 1,
        rank: int | Sequence[int] | Literal["auto"] = "auto",
        outliers: Literal["cells", "rows"] = "cells",
        penalty: str = "hard",
        penalty_shape: float | None = None,
        threshold: float | Sequence[float] | Literal["auto"] = "auto",
        ridge: float = 0.0,
        fit_intercept: bool = True,
        max_iter: int = 500,
    ) -> None:
        self.family = family
        self.trials = trials
        self.rank = rank
        self.outliers = outliers
        self.penalty = penalty
        self.penalty_shape = penalty_shape
        self.threshold = threshold
        self.ridge = ridge
        self.fit_intercept = fit_intercept
        self.max_iter = max_iter

    def fit(self, X: Any, y: Any, *, exposure: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : DataFrame or array
            Rows by predictors.
        y : DataFrame, Series or array
            The counts of one or more responses, paired with X by position. Cells may be missing.
        exposure : float, Series, DataFrame or array, optional
            One for each row or each cell, by position. It multiplies a Poisson's mean (its log is the
            offset), or a binomial's `trials`.

        Returns
        -------
        RobustGLM
            The fitted model.

        Examples
        --------
        >>> import numpy as np, r4ts
        >>> rng = np.random.default_rng(0)
        >>> X, trades = rng.standard_normal((300, 1)), rng.integers(20, 50, 300)
        >>> buys = rng.binomial(trades, 1 / (1 + np.exp(-X[:, 0])))
        >>> model = r4ts.RobustGLM(family="binomial").fit(X, buys, exposure=trades)
        >>> print(model.coef_.iloc[0, 0].round(1))
        1.0
        """
        settings, table = EstimatorSettings.of(self), features(self, X, fitting=True)
        check_choice("family", self.family, FAMILIES)
        check_count("trials", self.trials, 1)
        if self.family == "poisson" and self.trials != 1:
            raise InputError(f'trials={self.trials} is for family="binomial". Choose that, or leave it out.')
        if isinstance(y, np.ndarray) and y.shape[1:] == (1,):  # as scikit-learn's own GLMs do
            y = column_or_1d(y, warn=True)
        Y = responses(y, table, fitting=True)
        design, (counts, size) = Regression(settings, table, Y).design, self._counts(Y, exposure)
        for empty in Y.columns[size.sum(axis=0) == 0]:
            raise InputError(f"Column {empty} of y has no count with any exposure. Leave it out.")
        problem = GlmProblem(FAMILIES[self.family], design, counts, size, self.outliers == "rows")
        binary = self.family == "binomial" and bool(size.max() <= 1)
        search = GlmSearch(problem, settings.make_rule, settings.thresholds, binary, self.max_iter)
        candidates = sorted(settings.ranks or ranks(search.linearised, design))
        state, path, chosen = search.best(candidates, stop_early=not settings.ranks)
        self.path_ = path_table(path, chosen).rename(columns={"rss": "deviance"})
        self._keep(problem, state, table, Y)
        warn_if_doubtful(self, settings, state.outliers, search.linearised.slots)
        self._warn_if_separated(problem, state)
        return self

    def predict(self, X: Any, *, exposure: Any = None) -> Any:
        """The expected counts. For a binomial of one trial, these are the probabilities.

        Parameters
        ----------
        X : DataFrame or array
            Rows by predictors.
        exposure : float, Series, DataFrame or array, optional
            As in `fit`. By default 1.

        Returns
        -------
        DataFrame, Series or ndarray
            Labelled if X is, and one-dimensional if y was.

        Examples
        --------
        >>> import r4ts
        >>> model = r4ts.RobustGLM().fit([[0], [0], [1], [1]], [9, 11, 19, 21])
        >>> model.predict([[2]]).round().tolist()
        [40.0]
        """
        table = features(self, X)
        size = self._sizes(exposure, table.rows, self.coef_.index)
        mean = FAMILIES[self.family].moments(self._predictor(table), size)[0]
        return table.like(mean, self.coef_.index, flat=self._flat)

    def score(self, X: Any, y: Any, *, exposure: Any = None) -> float:
        """D², the share of the deviance that the predictors explain. Outliers in y count in full.

        Parameters
        ----------
        X : DataFrame or array
            Rows by predictors.
        y : DataFrame, Series or array
            The counts.
        exposure : float, Series, DataFrame or array, optional
            As in `fit`.

        Returns
        -------
        float
            1 for an exact fit, and 0 for one as good as each response's own mean rate.

        Examples
        --------
        >>> import r4ts
        >>> X, y = [[0], [0], [1], [1]], [9, 11, 19, 21]
        >>> round(r4ts.RobustGLM().fit(X, y).score(X, y), 2)
        0.96
        """
        table = features(self, X)
        Y, family = responses(y, table), FAMILIES[self.family]
        same_responses(Y, self.coef_.index, named=self._named)
        counts, size = self._counts(Y, exposure)
        constant = family.link(counts.sum(axis=0), size.sum(axis=0), 1e-12)
        fitted, null = (
            family.deviance(counts, eta, size).sum() for eta in (self._predictor(table), constant)
        )
        return float(1 - fitted / null) if null > 1e-9 else float(fitted <= 1e-9)

    def summary(self) -> str:
        """Describe the fit.

        Returns
        -------
        str
            A screenful: the settings used, the largest loadings and the largest outliers.

        Examples
        --------
        >>> import r4ts
        >>> r4ts.RobustGLM().fit([[0], [0], [1], [1]], [9, 11, 19, 21]).summary().splitlines()[0]
        'Robust reduced-rank Poisson regression'
        """
        check_is_fitted(self)
        (m, p), tables = self.coef_.shape, {"Loadings, largest first": strongest(self.loadings_)}
        title = f"Robust reduced-rank {self.family.replace('poisson', 'Poisson')} regression"
        return summarise(self, title, tables, responses=m, predictors=p, dispersion=f"{self.dispersion_:.3g}")

    def _predictor(self, X: Table) -> Floats:
        return X.values @ self.coef_.to_numpy().T + self.intercept_.to_numpy()

    def _sizes(self, exposure: Any, rows: pd.Index, columns: pd.Index) -> Floats:
        shape = (len(rows), len(columns))
        if isinstance(exposure, pd.DataFrame) and set(exposure.columns) == set(columns):
            exposure = exposure[columns]
        wanted = f"Give a number of 0 or more, {shape[0]} of them, or a table of {shape[0]} by {shape[1]}."
        try:
            given = np.asarray(1.0 if exposure is None else exposure, dtype=float)
            size = np.broadcast_to(given[:, None] if given.ndim == 1 else given, shape)
        except (TypeError, ValueError):
            raise InputError(f"exposure is not numeric, or has the wrong shape. {wanted}") from None
        for row, column in np.argwhere(~(size >= 0) | np.isinf(size)):
            raise InputError(f"exposure holds {size[row, column]:g} in row {rows[row]}. {wanted}")
        return size * self.trials

    def _counts(self, Y: Table, exposure: Any) -> tuple[Floats, Floats]:
        """The counts and their sizes, both 0 in the missing cells."""
        size, binomial = self._sizes(exposure, Y.rows, Y.columns), self.family == "binomial"
        most = size if binomial else np.where(size > 0, np.inf, 0.0)
        for row, column in np.argwhere((Y.values < 0) | (Y.values > most)):
            value, limit = Y.values[row, column], most[row, column]
            remedy = (
                "Give the number of trials as trials or exposure." if binomial else "Correct one of them."
            )
            problem = f"but its trials or exposure are {limit:g}. {remedy}"
            if value < 0:
                problem = "and a count cannot be negative. Correct it; for directions, use 0 and 1."
            raise InputError(f"y holds {value:g} in row {Y.rows[row]}, column {Y.columns[column]}, {problem}")
        return np.nan_to_num(Y.values), np.where(np.isnan(Y.values), 0.0, size)

    def _keep(self, problem: GlmProblem, state: GlmState, X: Table, Y: Table) -> None:
        (level, along, V), design = state.coefficients, problem.design
        left, rank = design.coefficients(along), V.shape[1]
        self.rank_, self.threshold_, self.deviance_ = rank, float(state.rule.cutoff), state.deviance
        self.converged_, self.n_iter_ = state.converged, state.n_iter
        self.coef_ = pd.DataFrame(V @ left.T, Y.columns, X.columns)
        self.intercept_ = pd.Series(level - design.mean @ left @ V.T, Y.columns)
        self.outliers_ = pd.DataFrame(problem.shifts(state), Y.rows, Y.columns)

        mean, variance = problem.family.moments(problem.predictor(state.coefficients), problem.size)
        kept = (state.trust == 1) & (variance > 0)
        spare = kept.sum() - (len(V) + design.freedom - rank) * rank - len(V) * design.intercept
        self.dispersion_ = float(((problem.Y - mean)[kept] ** 2 / variance[kept]).sum() / max(spare, 1))

        scores = X.values @ left
        found = factors(scores, V.T, state.trust.mean(axis=1), centred=self.fit_intercept)
        self.factors_ = pd.DataFrame((scores - found.centre) @ found.turn, Y.rows, numbered(rank))
        self.loadings_ = pd.DataFrame(found.loadings, Y.columns, numbered(rank))
        self._flat, self._named = Y.flat, Y.labelled

    def _warn_if_separated(self, problem: GlmProblem, state: GlmState) -> None:
        variance = problem.family.moments(problem.predictor(state.coefficients), problem.size)[1]
        certain = (variance < CERTAIN) & (problem.size > 0) & (state.trust == 1)
        if certain.any() and not self.ridge:
            name = self.coef_.index[int(certain.sum(axis=0).argmax())]
            warnings.warn(
                f"The fit is all but certain of some values of {name!r}, so its coefficients may have no "
                "finite value. Give a ridge, or leave the response out.",
                stacklevel=3,
            )

    def __sklearn_tags__(self) -> Tags:
        """y may have many columns. `multi_output` is left unset since its check fits negative counts."""
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags
