"""From a table of series to a `FittedVar`: the search, the cleaning of the lags, and the choice of order."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.estimators.autoregression.fitted import Estimation, FittedVar, residual_covariance
from r4ts.estimators.autoregression.regressors import Regressors
from r4ts.estimators.covariance import column_scales
from r4ts.estimators.settings import EstimatorSettings
from r4ts.model.lags import lagged
from r4ts.regression.design import likeliest_ridge
from r4ts.regression.path import Choice, ranks, rough_tolerance
from r4ts.regression.problem import Problem
from r4ts.regression.scale import median
from r4ts.regression.solver import SolverState, Start
from r4ts.regression.starts import Starts, screened

SEARCHES = 2
CLEANING_ROUNDS = 8  # after each search
SETTLED = 3e-4  # the squared change in the cleaned history, as a share of the residual sum of squares
TOLERANCE = 1e-6


class Estimate(NamedTuple):
    fit: FittedVar
    choice: Choice
    regressors: Regressors


@dataclass(frozen=True, eq=False)
class VarProblem:
    """The data and the settings, ready to be fitted at any order."""

    values: Floats  # (rows, m), NaN in the missing cells
    exog: Floats  # (rows, k); the rows that serve only as lags are not read
    settings: EstimatorSettings
    ridge: float | Literal["auto"]
    scaled: bool
    clean_lags: bool

    @cached_property
    def missing(self) -> Mask:
        return np.isnan(self.values)

    @cached_property
    def scale(self) -> Floats:
        return column_scales(self.values) if self.scaled else np.ones(self.values.shape[1])

    @cached_property
    def filled(self) -> Floats:
        """The values over their scale, with a neutral value in each gap."""
        centre = median(self.values, ~self.missing) if self.settings.fit_intercept else 0.0
        return np.where(self.missing, centre, self.values) / self.scale

    def estimate(self, lags: int) -> Estimate:
        choice, regressors, history = self._search(lags)
        state, missing = choice.point.descent, self.missing[lags:]
        altered = np.abs(history - self.filled) > 1e-9 * np.abs(history).max(axis=0)
        doubtful = (self.missing | altered).any(axis=1)
        doubtful[lags:] |= state.split.C.any(axis=1)
        estimation = Estimation(
            choice.point.rule,
            regressors.ridge,
            regressors.intercept,
            self.clean_lags,
            regressors.exog,
            doubtful,
        )
        fit = in_units(state, regressors, missing, history, self.scale)
        recent = fit.recent
        if self.clean_lags:
            recent = np.vstack([history[:lags], _as_lags(choice.sweep.problem, choice)])[-lags:] * self.scale
        return Estimate(replace(fit, recent=recent, estimation=estimation), choice, regressors)

    def _search(self, lags: int) -> tuple[Choice, Regressors, Floats]:
        """The best fit, its regressors, and the history that serves as lags.

        Cleaning the lags changes X, which may change what is flagged. So each search is followed by refits at
        its rank and threshold, until the cleaned history settles.
        """
        values, missing, settings = self.filled, self.missing, self.settings
        problem = Problem(values[lags:], missing[lags:] if missing.any() else None)
        search = settings.search(problem)
        rough = replace(search, tolerance=rough_tolerance(problem))
        cleaning = self.clean_lags and not search.plain
        history = screened(values, missing) if cleaning else values
        regressors = self._first_regressors(history, lags)
        for _ in range(SEARCHES):
            searched, design = history, regressors.design
            models = [regressors.model(rank) for rank in sorted(settings.ranks or ranks(problem, design))]
            starts = Starts(problem, design, cleaned=_sparing_exog(problem, regressors))
            choice = rough.best(starts, models, stop_early=not settings.ranks)
            for _ in range(CLEANING_ROUNDS if cleaning else 0):
                rule, (fit, split, *_) = choice.point.rule, choice.point.descent
                cleaned = np.vstack([history[:lags], _as_lags(problem, choice)])
                if ((cleaned - history) ** 2).sum() <= SETTLED * split.rss:
                    break
                history = cleaned
                regressors = replace(regressors, X=lagged(history, lags)[:-1])
                sweep = replace(choice.sweep, model=regressors.model(fit.rank))
                choice = choice._replace(point=sweep.run(rule, Start(split.target)), sweep=sweep)
            if history is searched:
                break
        return replace(search, tolerance=TOLERANCE).converge(choice), regressors, history

    def _first_regressors(self, history: Floats, lags: int) -> Regressors:
        """Their ridge serves every later round too."""
        ridge, intercept = 0.0 if self.ridge == "auto" else self.ridge, self.settings.fit_intercept
        regressors = Regressors(lagged(history, lags)[:-1], self.exog[lags:], ridge, intercept)
        design, rows = regressors.design, len(history) - lags - intercept - self.exog.shape[1]
        crowded = design.rank >= rows or (design.rank > rows / 2 and self.settings.thresholds != [np.inf])
        if self.ridge == "auto" or (self.ridge == 0 and crowded):
            return replace(regressors, ridge=likeliest_ridge(design, regressors.net(history[lags:])))
        return regressors


def in_units(
    state: SolverState, regressors: Regressors, missing: Mask, history: Floats, scale: Floats
) -> FittedVar:
    """The solver's fit to the series over `scale`, in the units of the data."""
    solution, m = state.solution(regressors.design), len(scale)
    left = solution.design.coefficients(solution.Z @ solution.V)
    free = regressors.free_coefficients(state.fit.values - regressors.X @ left @ solution.V.T) * scale
    residuals, outliers = np.where(missing, np.nan, solution.residuals * scale), solution.C * scale
    return FittedVar(
        left=left / np.tile(scale, len(left) // m)[:, None],
        right=solution.V.T * scale,
        intercept=free[0],
        exog_coefficients=free[1:],
        residuals=residuals,
        outliers=outliers,
        covariance=residual_covariance(residuals, outliers, regressors.parameters(solution.rank, m)),
        history=history * scale,
        recent=history[-(len(left) // m) :] * scale,
        scale=scale,
    )


def default_max_lags(rows: int, series: int, outside: int) -> int:
    """Schwert's 12 (rows/100)^¼, but no more than leaves three rows for each predictor; and at least 1."""
    return max(1, min(round(12 * (rows / 100) ** 0.25), (rows - 3 * outside - 3) // (3 * series + 1)))


def order_criteria(problem: VarProblem, most: int) -> dict[str, list[float]]:
    """AIC, BIC and HQIC for 1 to `most` lags, on the same rows, each at the rank that suits it best.

    The series are cleaned once, by a fit with one lag, so that every order is judged on the same data. At
    rank r, log det Σ is that of rank 0 plus Σ log(1 − ρ²) over the r largest canonical correlations.
    """
    pilot, settings = problem.estimate(1), problem.settings
    cleaned = np.vstack([pilot.fit.history[:1] / problem.scale, pilot.choice.point.descent.split.target])
    exog, intercept, n = problem.exog[most:], settings.fit_intercept, len(cleaned) - most
    responses = Regressors(cleaned[most:], exog, 0.0, intercept)
    m, free = responses.design.rank, responses.outside.rank + intercept
    base = np.log(responses.design.strengths / n).sum() + 2 * np.log(problem.scale).sum()
    costs = {"aic": 2.0, "bic": np.log(n), "hqic": 2 * np.log(np.log(n))}
    table: dict[str, list[float]] = {name: [] for name in costs}
    for lags in range(1, most + 1):
        design = Regressors(lagged(cleaned[most - lags :], lags)[:-1], exog, 0.0, intercept).design
        correlations = np.linalg.svdvals(design.basis.T @ responses.design.basis)
        gains = np.concatenate([[0.0], np.log(np.maximum(1 - correlations**2, 1e-14)).cumsum()])
        r = np.minimum(settings.ranks or np.arange(1, len(correlations) + 2), len(correlations))
        for name, cost in costs.items():
            scores = base + gains[r] + cost * ((m + design.rank - r) * r + m * free) / n
            table[name].append(float(scores.min()))
    return table


def _as_lags(problem: Problem, choice: Choice) -> Floats:
    """Y − C. A gap keeps its neutral filling: a fitted value there would feed on itself."""
    return np.where(problem.observed, choice.point.descent.split.target, problem.Y)


def _sparing_exog(problem: Problem, regressors: Regressors) -> Floats | None:
    """A start that keeps the gross cells which an outside variable explains, as an event's dummy does."""
    if not regressors.exog.size:
        return None
    net = regressors.net(problem.Y)
    return np.where(screened(net, problem.missing) == net, problem.Y, screened(problem.Y, problem.missing))
