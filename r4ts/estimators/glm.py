"""`RobustGLM`: robust reduced-rank Poisson and binomial regression, with labels."""

import warnings
from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, column_or_1d

from r4ts.arrays import Floats
from r4ts.errors import InputError, check_choice, check_count
from r4ts.estimators.base import RobustEstimator, largest_first, path_table
from r4ts.estimators.factors import factor_form, numbered
from r4ts.estimators.fitting import Regression
from r4ts.estimators.inputs import LabelledArray, check_same_responses, read_features, read_responses
from r4ts.estimators.settings import EstimatorSettings
from r4ts.regression.glm import FAMILIES, GlmProblem, GlmState
from r4ts.regression.glm_search import GlmSearch, GlmSelection
from r4ts.regression.search import candidate_ranks

SEPARATED_VARIANCE = 1e-10  # a smaller fitted variance says that the coefficients are running off to infinity


class RobustGLM(RegressorMixin, RobustEstimator):  # type: ignore[misc]
    """Reduced-rank Poisson or binomial regression that outlying counts cannot ruin.

    The log of the mean, or the log odds, is a + XB + C, with B of low rank and C sparse. The fit minimises
    half the deviance plus a penalty on C. At full rank and with nothing flagged, it is the ordinary GLM of
    each response. A round costs the cube of rank × predictors.

    Parameters
    ----------
    family : {"poisson", "binomial"}, default "poisson"
        The link is the log or the logit. For the binomial, y counts the successes.
    trials : int, default 1
        The trials in each cell of a binomial. With 1, y is 0 or 1. If they vary, give `exposure` to `fit`.
    rank : int, list of int or "auto", default "auto"
        The rank of B, some to choose from, or a search from 1. With 0, only the intercept is fitted.
    outliers : {"cells", "rows"}, default "cells"
        What an outlier is. "rows" suits responses of 0 and 1 better: one such value can be found outlying
        only where the model is sure of the opposite.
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
        settings = EstimatorSettings.of(self)
        features = read_features(self, X, fitting=True)
        self._check_family()
        if isinstance(y, np.ndarray) and y.shape[1:] == (1,):  # as scikit-learn's own GLMs do
            y = column_or_1d(y, warn=True)
        responses = read_responses(y, features, fitting=True)
        design = Regression(settings, features, responses).design
        counts, size = self._counts(responses, exposure)
        empty = responses.columns[size.sum(axis=0) == 0]
        if len(empty):
            raise InputError(f"Column {empty[0]} of y has no count with any exposure. Leave it out.")

        problem = GlmProblem(FAMILIES[self.family], design, Y=counts, size=size, by_rows=settings.by_rows)
        search = GlmSearch(
            problem,
            make_rule=settings.make_rule,
            thresholds=settings.thresholds,
            binary=self.family == "binomial" and bool(size.max() <= 1),
            max_iter=self.max_iter,
        )
        ranks = sorted(settings.ranks or candidate_ranks(search.linearised, design))
        selection = search.best(ranks, stop_early=settings.ranks is None)
        self._keep(problem, selection, features, responses)

        self._warn_if_doubtful(settings, search.linearised.slots)
        self._warn_if_separated(problem, selection.state)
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
        features = read_features(self, X)
        size = self._sizes(exposure, features.rows, self.coef_.index)
        mean, _ = FAMILIES[self.family].moments(self._predictor(features), size)
        return features.output(mean, self.coef_.index, flat=self._flat)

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
        features = read_features(self, X)
        responses = read_responses(y, features)
        check_same_responses(responses, self.coef_.index, named=self._named)
        counts, size = self._counts(responses, exposure)
        family = FAMILIES[self.family]
        constant = family.link(counts.sum(axis=0), size.sum(axis=0), 1e-12)
        deviance = family.deviance(counts, self._predictor(features), size).sum()
        null_deviance = family.deviance(counts, constant, size).sum()
        if null_deviance <= 1e-9:  # there is nothing to explain
            return 1.0 if deviance <= 1e-9 else 0.0
        return float(1 - deviance / null_deviance)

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
        m, p = self.coef_.shape
        family = "Poisson" if self.family == "poisson" else self.family
        facts = {"Responses": m, "Predictors": p, "Dispersion": f"{self.dispersion_:.3g}"}
        tables = {"Loadings, largest first": largest_first(self.loadings_)}
        return self._summarise(f"Robust reduced-rank {family} regression", facts, tables)

    def _check_family(self) -> None:
        check_choice("family", self.family, FAMILIES)
        check_count("trials", self.trials, 1)
        if self.family == "poisson" and self.trials != 1:
            raise InputError(f'trials={self.trials} is for family="binomial". Choose that, or leave it out.')

    def _predictor(self, X: LabelledArray) -> Floats:
        return X.values @ self.coef_.to_numpy().T + self.intercept_.to_numpy()

    def _sizes(self, exposure: Any, rows: pd.Index, columns: pd.Index) -> Floats:
        """The exposure of each cell, times the trials."""
        n, m = len(rows), len(columns)
        if isinstance(exposure, pd.DataFrame) and set(exposure.columns) == set(columns):
            exposure = exposure[columns]
        wanted = f"Give a number of 0 or more, {n} of them, or a table of {n} by {m}."
        try:
            given = np.asarray(1.0 if exposure is None else exposure, dtype=float)
            size = np.broadcast_to(given[:, None] if given.ndim == 1 else given, (n, m))
        except (TypeError, ValueError):
            raise InputError(f"exposure is not numeric, or has the wrong shape. {wanted}") from None
        bad = ~np.isfinite(size) | (size < 0)
        if bad.any():
            row, column = np.argwhere(bad)[0]
            raise InputError(f"exposure holds {size[row, column]:g} in row {rows[row]}. {wanted}")
        return size * self.trials

    def _counts(self, Y: LabelledArray, exposure: Any) -> tuple[Floats, Floats]:
        """The counts and their sizes, both 0 in the missing cells."""
        size = self._sizes(exposure, Y.rows, Y.columns)
        if self.family == "binomial":
            limits = size
            remedy = "Give the number of trials as trials or exposure."
        else:
            limits = np.where(size > 0, np.inf, 0.0)
            remedy = "Correct one of them."
        bad = (Y.values < 0) | (Y.values > limits)
        if bad.any():
            row, column = np.argwhere(bad)[0]
            value = Y.values[row, column]
            if value < 0:
                fault = "and a count cannot be negative. Correct it; for directions, use 0 and 1."
            else:
                fault = f"but its trials or exposure are {limits[row, column]:g}. {remedy}"
            raise InputError(f"y holds {value:g} in row {Y.rows[row]}, column {Y.columns[column]}, {fault}")
        return np.nan_to_num(Y.values), np.where(Y.missing, 0.0, size)

    def _keep(self, problem: GlmProblem, selection: GlmSelection, X: LabelledArray, Y: LabelledArray) -> None:
        state = selection.state
        self.rank_ = state.fit.rank
        self.threshold_ = float(state.rule.cutoff)
        self.converged_ = state.converged
        self.n_iter_ = state.n_iter
        self.path_ = path_table(selection.lines, selection.chosen).rename(columns={"rss": "deviance"})
        self.deviance_ = state.deviance
        self.dispersion_ = _dispersion(problem, state)

        left = problem.design.coefficients(state.fit.left)
        V = state.fit.V
        self.coef_ = pd.DataFrame(V @ left.T, Y.columns, X.columns)
        self.intercept_ = pd.Series(state.fit.level - problem.design.mean @ left @ V.T, Y.columns)
        self.outliers_ = Y.frame(problem.shifts(state))

        form = factor_form(X.values @ left, V.T, state.weights.mean(axis=1), centred=self.fit_intercept)
        self.factors_ = pd.DataFrame(form.factors, Y.rows, numbered(self.rank_))
        self.loadings_ = pd.DataFrame(form.loadings, Y.columns, numbered(self.rank_))
        self._flat = Y.flat
        self._named = Y.from_pandas

    def _warn_if_separated(self, problem: GlmProblem, state: GlmState) -> None:
        _, variance = problem.moments(state.fit)
        counted = (problem.size > 0) & (state.weights == 1)
        certain = counted & (variance < SEPARATED_VARIANCE)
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


def _dispersion(problem: GlmProblem, state: GlmState) -> float:
    """Pearson's statistic of the unflagged cells, over their degrees of freedom."""
    m, rank = state.fit.V.shape
    mean, variance = problem.moments(state.fit)
    kept = (state.weights == 1) & (variance > 0)
    pearson = ((problem.Y - mean)[kept] ** 2 / variance[kept]).sum()
    slopes = (m + problem.design.freedom - rank) * rank
    intercepts = m if problem.design.intercept else 0
    return float(pearson / max(kept.sum() - slopes - intercepts, 1))
