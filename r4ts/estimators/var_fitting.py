"""From a table of series to a `FittedVar`: the search, the cleaning of the lags, and the choice of order."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.estimators.settings import EstimatorSettings
from r4ts.estimators.var_history import (
    CleanedHistory,
    LagCleaner,
    filled_gaps,
    move_scales,
    persistent_series,
    still_cells,
    without_gross_values,
)
from r4ts.estimators.var_model import FittedVar, VarEstimation, lag_matrix, residual_covariance
from r4ts.estimators.var_ridge import validated_ridge
from r4ts.regression.criteria import Criterion, count_parameters, pic_penalty
from r4ts.regression.design import Design, LeastSquares, factorise, likeliest_ridge
from r4ts.regression.lowrank import LowRankFit, RankLimit
from r4ts.regression.problem import RegressionProblem
from r4ts.regression.rules import NO_OUTLIERS
from r4ts.regression.search import OutlierSearch, Selection, candidate_ranks, rough_tolerance
from r4ts.regression.solver import SolverState, Start, Starts, descend

MAX_CLEANING_ROUNDS = 8  # after each search
SETTLED_SHARE = 3e-4  # of the residual sum of squares: a smaller squared change in the lags ends the cleaning
TOLERANCE = 1e-6  # of the chosen fit
LEAST_SEEN = 0.1  # so that gaps give that fit at most ten times the rounds


@dataclass(frozen=True, eq=False)
class VarRegressors:
    """A VAR's predictors: its lags, under the rank limit, and its outside variables, free of it.

    The lags are made orthogonal to the outside variables, so that the B-step splits into a plain regression
    on those and a reduced-rank one on the rest (Frisch, Waugh and Lovell).
    """

    X: Floats  # (n, lags × m)
    exog: Floats  # (n, k)
    ridge: float
    intercept: bool

    @staticmethod
    def of(fit: FittedVar, history: Floats) -> "VarRegressors":
        """Those that a fit's settings make of a history in the units of the data."""
        how = fit.require_estimation()
        X = lag_matrix(history / fit.scale, fit.lags)
        return VarRegressors(X, how.exog, ridge=how.ridge, intercept=how.intercept)

    @cached_property
    def exog_design(self) -> Design:
        return factorise(self.exog, 0.0, self.intercept)

    @cached_property
    def design(self) -> Design:
        """Of what the outside variables leave of the lags."""
        return factorise(self.net(self.X), self.ridge, self.intercept)

    @property
    def n_free(self) -> int:
        """The coefficients in each equation that are free of the rank limit."""
        return self.exog_design.rank + int(self.intercept)

    @property
    def fits_every_row(self) -> bool:
        """Whether the lags could, with no ridge."""
        return self.design.rank >= len(self.X) - self.n_free

    @property
    def fits_outliers(self) -> bool:
        """Whether the lags are so many that, with no ridge, they would fit outliers and noise alike."""
        return self.design.rank > (len(self.X) - self.n_free) / 2

    def net(self, values: Floats) -> Floats:
        """The values less their regression on the outside variables. Their mean stays."""
        if not self.exog.size:
            return values
        Q = self.exog_design.basis
        return values - Q @ (Q.T @ values)

    def model(self, rank: int) -> RankLimit:
        if self.exog.size:
            return RankLimitWithExog(self._least_squares, rank, self.exog_design)
        return RankLimit(self._least_squares, rank)

    def free_coefficients(self, values: Floats) -> Floats:
        """The regression of `values` on a constant and the outside variables: the intercept, then k rows."""
        design = self.exog_design
        slopes = design.coefficients(design.basis.T @ values)
        return np.vstack([design.level(values) - design.mean @ slopes, slopes])

    def lag_leverages(self) -> Floats:
        """What the lags add to the diagonal of the hat matrix."""
        return (self.design.basis**2).sum(axis=1)

    @cached_property
    def _least_squares(self) -> LeastSquares:
        return LeastSquares(self.design)


@dataclass(frozen=True, eq=False)
class RankLimitWithExog(RankLimit):
    """It is exact when every row has a weight of 1. With outlying cells, only a start has other weights."""

    exog_design: Design

    def fit(
        self, target: Floats, weights: Floats | None, last: LowRankFit | None, tolerance: float
    ) -> LowRankFit:
        explained = self.exog_design.basis @ LeastSquares(self.exog_design).reduce(target, weights).Z
        fit = super().fit(target - explained, weights, last, tolerance)
        return fit._replace(values=fit.values + explained)


@dataclass(frozen=True)
class MovesCriterion(Criterion):
    """PIC, with the outliers counted among the `slots` cells that moved.

    Cells that stand still have next to no residual. Were they counted, every real move would seem large.
    """

    def penalty(self, outliers: int | Ints, parameters: float) -> Floats:
        of_outliers = pic_penalty(outliers, 0, self.slots, self.slots)
        return of_outliers + pic_penalty(0, parameters, self.cells, self.cells)


@dataclass(frozen=True, eq=False, kw_only=True)
class MovesSearch(OutlierSearch):
    """A search by `MovesCriterion`."""

    n_moves: int

    def make_criterion(self, problem: RegressionProblem) -> Criterion:
        floor = super().make_criterion(problem).floor
        return MovesCriterion("pic", cells=problem.cells, slots=self.n_moves, floor=floor)


class VarSolution(NamedTuple):
    """A fit as the solver has it, with each series over its scale."""

    selection: Selection
    regressors: VarRegressors
    history: Floats  # the rows as they serve as lags

    @property
    def lags(self) -> int:
        return len(self.history) - len(self.regressors.X)


@dataclass(frozen=True, eq=False, kw_only=True)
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
        return move_scales(self.values) if self.scaled else np.ones(self.values.shape[1])

    @cached_property
    def persistent(self) -> Mask:
        return persistent_series(self.values)

    @cached_property
    def filled(self) -> Floats:
        """The values over their scale, with a neutral value in each gap."""
        return filled_gaps(self.values) / self.scale

    @cached_property
    def cleaning(self) -> bool:
        return self.clean_lags and self.settings.thresholds != [np.inf]

    @cached_property
    def rough(self) -> Floats:
        """The history that the first search uses."""
        if not self.cleaning:
            return self.filled
        return filled_gaps(without_gross_values(self.values)) / self.scale

    def solve(self, lags: int) -> VarSolution:
        """The best fit of this order.

        Cleaning the lags changes X, which may change what is flagged. So each search is followed by refits at
        its rank and threshold, until the cleaned history settles. A ridge is chosen last, on that history
        and at that rank, and the search is then repeated with it.
        """
        problem = RegressionProblem(self.filled[lags:], self.missing[lags:])
        moved = problem.observed & ~still_cells(self.values)[lags:]
        search = MovesSearch(
            make_rule=self.settings.make_rule,
            thresholds=self.settings.thresholds,
            tolerance=rough_tolerance(problem),
            n_moves=max(int(moved.sum()), 1),
        )
        regressors = VarRegressors(
            lag_matrix(self.rough, lags), self.exog[lags:], ridge=0.0, intercept=self.settings.fit_intercept
        )
        seeks_outliers = self.settings.thresholds != [np.inf]
        needs_ridge = regressors.fits_every_row or (seeks_outliers and regressors.fits_outliers)
        ridge = 0.0 if self.ridge == "auto" else self.ridge
        chooses_ridge = self.ridge == "auto" or (ridge == 0 and needs_ridge)
        if chooses_ridge and needs_ridge:  # until there is a fit to cross-validate
            ridge = likeliest_ridge(regressors.design, regressors.net(self.rough[lags:]))

        searched = self._search(search, problem, replace(regressors, ridge=ridge), self.rough)
        solution = self._refit_on_cleaned_lags(searched)
        if solution is not searched:
            searched = self._search(search, problem, solution.regressors, solution.history)
            solution = self._refit_on_cleaned_lags(searched)
        if chooses_ridge:
            ridge = self._validated_ridge(solution, may_be_zero=not needs_ridge)
        if ridge != solution.regressors.ridge:
            searched = self._search(
                search, problem, replace(solution.regressors, ridge=ridge), solution.history
            )
            solution = self._refit_on_cleaned_lags(searched)
        return solution._replace(selection=self._converged(search, solution.selection))

    def fitted(self, solution: VarSolution, lags: int) -> FittedVar:
        """The solution in the units of the data, with how it was estimated."""
        point = solution.selection.point
        regressors = solution.regressors
        history = solution.history
        altered = np.abs(history - self.filled) > 1e-9 * np.abs(history).max(axis=0)
        damaged_rows = (self.missing | altered).any(axis=1)
        damaged_rows[lags:] |= point.split.C.any(axis=1)
        latest = self._cleaned_history(solution)
        estimation = VarEstimation(
            rule=point.rule,
            ridge=regressors.ridge,
            intercept=regressors.intercept,
            clean_lags=self.clean_lags,
            exog=regressors.exog,
            damaged_rows=damaged_rows,
            shock_cells=latest.shocks[lags:],
        )
        fit = in_data_units(point.state, regressors, self.missing[lags:], history, self.scale)
        return replace(fit, recent=latest.values[-lags:] * self.scale, estimation=estimation)

    def order_criteria(self, max_lags: int) -> dict[str, list[float]]:
        """AIC, BIC and HQIC for 1 to `max_lags` lags, on the same rows, each at the rank that suits it best.

        The series are cleaned once, by a fit with one lag, so that every order is judged on the same data. At
        rank r, log det Σ is that of rank 0 plus Σ log(1 − ρ²) over the r largest canonical correlations.
        """
        pilot = replace(self, clean_lags=True)
        cleaned = pilot._cleaned_history(pilot.solve(1)).values
        n = len(cleaned) - max_lags

        def net_of_exog(columns: Floats) -> VarRegressors:
            return VarRegressors(
                columns, self.exog[max_lags:], ridge=0.0, intercept=self.settings.fit_intercept
            )

        responses = net_of_exog(cleaned[max_lags:])
        m = responses.design.rank
        log_det = np.log(responses.design.eigenvalues / n).sum() + 2 * np.log(self.scale).sum()
        costs = {"aic": 2.0, "bic": np.log(n), "hqic": 2 * np.log(np.log(n))}
        table: dict[str, list[float]] = {name: [] for name in costs}
        for lags in range(1, max_lags + 1):
            design = net_of_exog(lag_matrix(cleaned[max_lags - lags :], lags)).design
            correlations = np.linalg.svdvals(design.basis.T @ responses.design.basis)
            gains = np.concatenate([[0.0], np.log(np.maximum(1 - correlations**2, 1e-14)).cumsum()])
            full_rank = len(correlations)
            ranks = np.minimum(self.settings.ranks or np.arange(1, max(full_rank, 1) + 1), full_rank)
            n_parameters = count_parameters(m, design.rank, ranks) + m * responses.n_free
            for name, cost in costs.items():
                table[name].append(float((log_det + gains[ranks] + cost * n_parameters / n).min()))
        return table

    def _converged(self, search: OutlierSearch, selection: Selection) -> Selection:
        """A round moves a series' coefficients only by the share of its values that are there."""
        seen = max(1 - self.missing.mean(axis=0).max(), LEAST_SEEN)
        path = replace(selection.path, max_iter=round(search.max_iter / seen))
        return replace(search, tolerance=TOLERANCE).converge(selection._replace(path=path))

    def _validated_ridge(self, solution: VarSolution, *, may_be_zero: bool) -> float:
        """Gaps and outliers take their series' level, as a fitted value would favour the fit it came from."""
        point = solution.selection.point
        if point.fit.rank == 0:
            return 0.0
        regressors = replace(solution.regressors, ridge=0.0)
        problem = solution.selection.path.problem
        counted = problem.observed & (point.split.C == 0)
        history = solution.history[solution.lags :]
        neutral = np.where(self.persistent, history, np.median(history, axis=0))
        responses = regressors.net(np.where(counted, problem.Y, neutral))
        return validated_ridge(regressors.design, responses, counted, point.fit.rank, may_be_zero=may_be_zero)

    def _search(
        self, search: OutlierSearch, problem: RegressionProblem, regressors: VarRegressors, history: Floats
    ) -> VarSolution:
        ranks = sorted(self.settings.ranks or candidate_ranks(problem, regressors.design))
        models = [regressors.model(rank) for rank in ranks]
        starts = Starts(problem, regressors.design, cleaned=_start(problem, regressors, history))
        selection = search.best(starts, models, stop_early=self.settings.ranks is None)
        return VarSolution(selection, regressors, history)

    def _refit_on_cleaned_lags(self, solution: VarSolution) -> VarSolution:
        """Refit at the same rank and threshold until the lags settle. If they have, nothing changes.

        Where gaps are many, too high a persistence fills them so that the next is too low, and the reverse.
        So their fillings move by a step that is halved whenever a round brings little progress.
        """
        step = 1.0
        last_change = np.inf
        for _ in range(MAX_CLEANING_ROUNDS):
            selection = solution.selection
            point = selection.point
            history = self._cleaned_history(solution).values
            change = float(((history - solution.history)[:-1] ** 2).sum())  # the last row is no one's lag
            if change <= SETTLED_SHARE * point.split.rss:
                break
            if change > last_change / 2:
                step /= 2
            last_change = change
            history = np.where(self.missing, step * history + (1 - step) * solution.history, history)
            regressors = replace(solution.regressors, X=lag_matrix(history, solution.lags))
            path = replace(selection.path, model=regressors.model(point.fit.rank))
            replaced = (history != self.filled)[solution.lags :]
            start = np.where(replaced, history[solution.lags :], point.split.target)
            point = path.run(point.rule, Start(start))
            solution = VarSolution(selection._replace(point=point, path=path), regressors, history)
        return solution

    def _cleaned_history(self, solution: VarSolution) -> CleanedHistory:
        point = solution.selection.point
        regressors = solution.regressors
        lags = solution.lags
        left = point.fit.left(regressors.design)
        right = point.fit.V.T
        deterministic = point.fit.values - regressors.X @ left @ right
        residuals = np.where(self.missing[lags:], np.nan, point.split.residuals)
        cleaner = LagCleaner(
            values=self.values / self.scale,
            rough=self.rough,
            left=left,
            right=right,
            deterministic=np.pad(deterministic, ((lags, 0), (0, 0))),
            lags=lags,
            covariance=residual_covariance(residuals, point.split.C, 0.0),
            rule=point.rule if self.cleaning else NO_OUTLIERS,
            persistent=self.persistent,
        )
        return cleaner.clean()


def _start(problem: RegressionProblem, regressors: VarRegressors, history: Floats) -> Floats:
    """The cleaned rows, but with the gross cells that an outside variable explains, as a dummy may."""
    cleaned = history[-len(problem.Y) :]
    if not regressors.exog.size:
        return cleaned
    net = regressors.net(problem.Y)
    return np.where(np.isnan(without_gross_values(net)), cleaned, problem.Y)


def in_data_units(
    state: SolverState, regressors: VarRegressors, missing: Mask, history: Floats, scale: Floats
) -> FittedVar:
    """From the solver's fit to the series over `scale`, and the history of those."""
    fit = state.fit
    m = len(scale)
    left = fit.left(regressors.design)
    lags = len(left) // m
    free = regressors.free_coefficients(fit.values - regressors.X @ left @ fit.V.T) * scale
    residuals = np.where(missing, np.nan, state.split.residuals * scale)
    outliers = state.split.C * scale
    per_equation = count_parameters(m, regressors.design.freedom, fit.rank) / m + regressors.n_free
    return FittedVar(
        left=left / np.tile(scale, lags)[:, None],
        right=fit.V.T * scale,
        intercept=free[0],
        exog_coefficients=free[1:],
        residuals=residuals,
        outliers=outliers,
        covariance=residual_covariance(residuals, outliers, per_equation),
        history=history * scale,
        recent=history[-lags:] * scale,
        scale=scale,
    )


def without_ridge(fit: FittedVar) -> FittedVar:
    """The fit at the same rank and threshold with no ridge, and so no bias from it; if the rows allow one."""
    how = fit.require_estimation()
    regressors = replace(VarRegressors.of(fit, fit.history), ridge=0.0)
    if how.ridge == 0 or regressors.fits_outliers:
        return fit
    missing = np.isnan(fit.residuals)
    cleaned = (fit.predict(fit.history, how.exog) + np.nan_to_num(fit.residuals)) / fit.scale
    problem = RegressionProblem(cleaned + fit.outliers / fit.scale, missing)
    state = descend(problem, regressors.model(fit.rank), how.rule, Start(cleaned), TOLERANCE)
    refit = in_data_units(state, regressors, missing, fit.history / fit.scale, fit.scale)
    return replace(refit, estimation=replace(how, ridge=0.0))


def default_max_lags(rows: int, n_series: int, n_exog: int) -> int:
    """Schwert's 12 (rows/100)^¼, but no more than leaves three rows for each predictor; and at least 1."""
    schwert = round(12 * (rows / 100) ** 0.25)
    affordable = (rows - 3 * n_exog - 3) // (3 * n_series + 1)
    return max(1, min(schwert, affordable))
