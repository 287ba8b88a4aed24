"""A VAR's predictors: its lags, under the rank limit, and its outside variables, free of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from r4ts.arrays import Floats
from r4ts.regression.design import Design, factorise
from r4ts.regression.equations import Equations
from r4ts.regression.lowrank import Fit, RankLimit


@dataclass(frozen=True, eq=False)
class Regressors:
    """The lags are made orthogonal to the outside variables, so that the B-step splits into a plain
    regression on those and a reduced-rank one on the rest (Frisch, Waugh and Lovell)."""

    X: Floats  # (n, lags × m)
    exog: Floats  # (n, k)
    ridge: float
    intercept: bool

    @cached_property
    def outside(self) -> Design:
        return factorise(self.exog, 0.0, self.intercept)

    @cached_property
    def design(self) -> Design:
        """Of what the outside variables leave of the lags."""
        return factorise(self.net(self.X), self.ridge, self.intercept)

    @cached_property
    def _equations(self) -> Equations:
        return Equations(self.design)

    def net(self, values: Floats) -> Floats:
        """The values less their regression on the outside variables. Their mean stays."""
        return values - self.outside.basis @ (self.outside.basis.T @ values) if self.exog.size else values

    def model(self, rank: int) -> RankLimit:
        if self.exog.size:
            return RankLimitWithExog(self._equations, rank, self.outside)
        return RankLimit(self._equations, rank)

    def free_coefficients(self, values: Floats) -> Floats:
        """The regression of `values` on a constant and the outside variables: the intercept, then k rows."""
        slopes = self.outside.coefficients(self.outside.basis.T @ values)
        mean = values.mean(axis=0) if self.intercept else np.zeros(values.shape[1])
        return np.vstack([mean - self.outside.mean @ slopes, slopes])

    def parameters(self, rank: int, series: int) -> float:
        """The effective number in each equation."""
        lagged = (series + max(self.design.freedom, rank) - rank) * rank / series
        return lagged + self.outside.rank + self.intercept


@dataclass(frozen=True, eq=False)
class RankLimitWithExog(RankLimit):
    """Exact when all rows are trusted. With outlying cells, only a start distrusts any."""

    outside: Design

    def fit(self, target: Floats, trust: Floats | None, last: Fit | None, tolerance: float) -> Fit:
        explained = self.outside.basis @ Equations(self.outside).reduce(target, trust).Z
        fit = super().fit(target - explained, trust, last, tolerance)
        return fit._replace(values=fit.values + explained)
