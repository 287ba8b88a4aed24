"""From checked settings and arrays to the chosen regression."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from r4ts.arrays import Floats
from r4ts.estimators.settings import EstimatorSettings
from r4ts.estimators.tables import Table
from r4ts.regression.design import Design, factorise
from r4ts.regression.equations import Equations
from r4ts.regression.folds import cross_validate
from r4ts.regression.lowrank import LowRankModel, RankLimit
from r4ts.regression.path import Choice, ranks
from r4ts.regression.problem import Problem
from r4ts.regression.rules import RULES
from r4ts.regression.singular import SingularPenalty, threshold_grid
from r4ts.regression.starts import Starts
from r4ts.regression.weight import Weight

LEAST_CUTOFF_SCALE = 1e-3  # a row of leverage 1 would otherwise get a cutoff of 0


@dataclass(frozen=True, eq=False)
class RegressionResult:
    """The chosen fit, in the units of Y."""

    choice: Choice
    design: Design
    weight: Weight
    rank_thresholds: list[float] | None  # one for each model, under a penalty on the singular values

    @cached_property
    def left(self) -> Floats:
        """BΓ^½V, (p, r)."""
        fit = self.choice.point.descent.fit
        return self.design.coefficients(fit.Z @ fit.V)

    @cached_property
    def right(self) -> Floats:
        """V'Γ^−½, (r, m), so that B = left × right."""
        return self.weight.restore(self.choice.point.descent.fit.V.T)

    @property
    def intercept(self) -> Floats:
        level = self.weight.restore(self.choice.point.descent.fit.level)
        return level - self.design.mean @ self.left @ self.right

    @property
    def fitted(self) -> Floats:
        return self.weight.restore(self.choice.point.descent.fit.values)

    @property
    def shifts(self) -> Floats:
        """C, which is zero in the missing cells."""
        return (
            self.choice.point.descent.split.C * self.choice.sweep.problem.observed / self.weight.scale + 0.0
        )

    @property
    def trust(self) -> Floats:
        """The weight of each row in the fit."""
        split = self.choice.point.descent.split
        return np.ones(len(split.C)) if split.trust is None else split.trust


@dataclass(frozen=True, eq=False)
class Regression:
    """One data set, ready to be fitted under any weight."""

    settings: EstimatorSettings
    X: Table
    Y: Table

    def __post_init__(self) -> None:
        self.settings.check_rank(len(self.Y.columns), "responses")
        self.settings.check_rank(len(self.X.columns), "predictors")

    @cached_property
    def design(self) -> Design:
        return factorise(self.X.values, float(self.settings.ridge), bool(self.settings.fit_intercept))

    def warn_if_saturated(self) -> None:
        """Warn if outliers are sought although X has so many columns that it can fit any row."""
        settings, design, rows = self.settings, self.design, len(self.X.rows)
        unchecked = not (design.ridge or settings.rank_penalty) and design.rank + design.intercept >= rows
        if (
            unchecked
            and len(self.X.columns) >= rows
            and settings.n_outliers != 0
            and settings.thresholds != [np.inf]
        ):
            warnings.warn(
                f"X has rank {design.rank} and only {rows} rows, so it can fit any outlier that lies along a "
                "factor. Give a ridge, or fewer predictors.",
                stacklevel=3,
            )

    def starts(self, weight: Weight) -> Starts:
        settings, leverages = self.settings, self.design.leverages()
        cutoff_scale = (
            np.sqrt(np.maximum(1 - leverages, LEAST_CUTOFF_SCALE**2)) if settings.adaptive else None
        )
        by_rows = settings.outliers == "rows"
        problem = Problem(
            self.Y.filled() * weight.scale, self.Y.missing, by_rows, weight.coupling, cutoff_scale
        )
        return Starts(problem, self.design, settings.random_starts, settings.seed())

    def fit(self, weight: Weight) -> RegressionResult:
        settings, starts, equations = self.settings, self.starts(weight), Equations(self.design)
        problem, search = starts.problem, settings.search(starts.problem)
        family: list[Callable[[Equations], LowRankModel]]
        thresholds = None
        if settings.rank_penalty is None:
            family = [
                partial(RankLimit, rank=r) for r in sorted(settings.ranks or ranks(problem, self.design))
            ]
        else:
            rule, screened = RULES[settings.rank_penalty], problem.whiten(starts.screened)
            thresholds = sorted(
                settings.rank_thresholds or threshold_grid(equations, screened, rule), reverse=True
            )
            family = [partial(SingularPenalty, rule=rule(threshold)) for threshold in thresholds]
        automatic = settings.ranks is None and settings.rank_thresholds is None
        if settings.criterion == "cv":
            choice = cross_validate(search, starts, self.X.values, equations, family, stop_early=automatic)
        else:
            choice = search.best(starts, [make(equations) for make in family], stop_early=automatic)
        return RegressionResult(choice, self.design, weight, thresholds)
