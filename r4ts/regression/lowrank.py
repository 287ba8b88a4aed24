"""The B-step: the best fit of limited rank to given responses."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from r4ts.arrays import Floats
from r4ts.regression.eigen import leading_directions
from r4ts.regression.equations import Equations, Reduced


class Fit(NamedTuple):
    Z: Floats  # (q, m): the fit is QZVV' + level
    V: Floats  # (m, r), orthonormal
    level: Floats  # (m,)
    values: Floats  # (n, m)
    freedom: float  # the effective number of predictors
    settled: bool = True  # False if the step is iterative, and has further to go

    @property
    def rank(self) -> int:
        return self.V.shape[1]


class LowRankModel(Protocol):
    def fit(self, target: Floats, trust: Floats | None, last: Fit | None, tolerance: float) -> Fit:
        """Lower ½Σ trust_i ‖target_i − fit_i‖² + penalty, to no more than it is at `last`."""

    def penalty(self, fit: Fit) -> float: ...


@dataclass(frozen=True, eq=False)
class RankLimit:
    """Reduced-rank regression, with the design's ridge."""

    equations: Equations
    rank: int

    def fit(self, target: Floats, trust: Floats | None, last: Fit | None, tolerance: float) -> Fit:
        reduced = self.equations.reduce(target, trust)
        return expand(self.equations, reduced, reduced.Z, reduced.directions(self.rank))

    def penalty(self, fit: Fit) -> float:
        return ridge_penalty(self.equations, fit)


@dataclass(frozen=True)
class Subspace:
    """X = I: a truncated SVD. Every row, trusted or not, is fitted by its projection."""

    rank: int
    intercept: bool

    def fit(self, target: Floats, trust: Floats | None, last: Fit | None, tolerance: float) -> Fit:
        level = np.average(target, axis=0, weights=trust) if self.intercept else np.zeros(target.shape[1])
        Z = target - level
        V = leading_directions(Z if trust is None else Z * np.sqrt(trust[:, None]), self.rank)[1]
        rows = len(Z) if trust is None else int(np.count_nonzero(trust))
        return Fit(Z, V, level, (Z @ V) @ V.T + level, rows - self.intercept)

    def penalty(self, fit: Fit) -> float:
        return 0.0


def expand(equations: Equations, reduced: Reduced, Z: Floats, V: Floats) -> Fit:
    along = Z @ V
    level = reduced.mean - V @ (reduced.centre @ along)
    values = np.dot(equations.design.basis @ along, V.T)  # at rank 1, np.dot is far quicker than @
    values += level
    return Fit(Z, V, level, values, reduced.freedom)


def ridge_penalty(equations: Equations, fit: Fit) -> float:
    """½ ridge ‖B‖²."""
    design = equations.design
    if design.ridge == 0:
        return 0.0
    return (
        0.5
        * design.ridge
        * float(((fit.Z @ fit.V) ** 2).sum(axis=1) @ (1 / (design.strengths + design.ridge)))
    )
