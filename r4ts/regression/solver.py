"""Block descent on ½‖(Y − XB − C)Γ^½‖² + ½ ridge ‖BΓ^½‖² + P(C), with B of low rank.

With Q the design's basis, each round for outlying cells is

    Z = Q'(Y − C),  V = the r leading right singular vectors of Z,  XB = QZVV',  C = Θ(Y − XB).

For outlying rows the B-step fits Y itself, and weighs row i by 1 − Θ(t_i)/t_i, where t_i is the length of its
residual. That has the same fixed points as fitting Y − C, but a row of high leverage does not slow it down:
with the hard rule, it is exact once the flagged rows are known. Either way the objective never rises.
"""

from dataclasses import dataclass
from math import sqrt
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats
from r4ts.regression.design import Design
from r4ts.regression.lowrank import Fit, LowRankModel
from r4ts.regression.problem import Problem, Split
from r4ts.regression.rules import Rule

PLAIN_ROUNDS = 20  # a descent that needs more is slow, and gets momentum
ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Solution:
    design: Design
    Z: Floats  # Q'(Y − C), (q, m): the fit at full rank
    V: Floats  # (m, r), orthonormal
    level: Floats  # the fit where X is at its mean, (m,)
    C: Floats  # (n, m)
    residuals: Floats  # Y − fit − C, zero in missing cells
    n_iter: int
    converged: bool

    @property
    def rank(self) -> int:
        return self.V.shape[1]

    def coefficients(self) -> Floats:
        """B, (p, m)."""
        return self.design.coefficients(self.Z @ self.V) @ self.V.T

    def intercept(self) -> Floats:
        return self.level - self.design.mean @ self.design.coefficients(self.Z @ self.V) @ self.V.T

    def scores(self) -> Floats:
        """XBV for the centred X, (n, r): the fitted values along each direction."""
        return self.design.basis @ (self.Z @ self.V)


class Start(NamedTuple):
    """What the first B-step fits: whitened responses, and perhaps a weight for each row."""

    target: Floats
    trust: Floats | None = None


class SolverState(NamedTuple):
    fit: Fit
    split: Split
    n_iter: int
    converged: bool

    def solution(self, design: Design) -> Solution:
        fit, split = self.fit, self.split
        return Solution(
            design, fit.Z, fit.V, fit.level, split.C, split.residuals, self.n_iter, self.converged
        )


def descend(
    problem: Problem,
    model: LowRankModel,
    rule: Rule,
    start: Start | SolverState,
    tolerance: float = 1e-8,
    max_iter: int = 500,
) -> SolverState:
    """Alternate the two steps. An earlier descent is resumed with a C-step, so its rule may be another.

    It has converged when no cleaned cell moves by more than `tolerance` times the typical residual.
    """
    fit, split = None, None
    if isinstance(start, SolverState):
        fit, split = start.fit, problem.split(start.fit.values, rule, start.split)
        start = Start(split.target, split.trust)
    n_iter, run, lowest, converged = 0, 0, np.inf, False
    while n_iter < max_iter and not converged:
        n_iter += 1
        if fit is not None and start.trust is not None and not start.trust.any():
            converged = True  # every row is flagged, so B no longer matters
            break
        new_fit = model.fit(start.target, start.trust, fit, tolerance)
        new = problem.split(new_fit.values, rule, split)
        target = new.target
        if n_iter > PLAIN_ROUNDS and split is not None and target is not split.target:
            value = objective(problem, model, rule, new_fit, new)
            if run > 1 and value > lowest * (1 + ROUNDING):  # the momentum overshot: go back, and drop it
                start, run = Start(split.target, split.trust), 0
                continue
            target = target + run / (run + 3) * (target - split.target)
            lowest, run = value, run + 1
        converged = new_fit.settled and _at_rest(start, new_fit, new, tolerance)
        fit, split, start = new_fit, new, Start(target, new.trust)
    assert fit is not None
    assert split is not None
    return SolverState(fit, split, n_iter, converged)


def objective(problem: Problem, model: LowRankModel, rule: Rule, fit: Fit, split: Split) -> float:
    return 0.5 * split.rss + model.penalty(fit) + problem.penalty(split, rule)


def _at_rest(start: Start, fit: Fit, split: Split, tolerance: float) -> bool:
    """Whether the next B-step would be given what the last one was."""
    if split.trust is None or split.lengths is None:
        if start.trust is not None:
            return False
        change = split.target - start.target
        moved = max(float(change.max()), -float(change.min()))
    else:
        change = split.trust - (1.0 if start.trust is None else start.trust)
        moved = float(np.abs(change * split.lengths).max())
        if split.target is not start.target:
            moved = max(moved, float((np.abs(split.target - start.target) * split.trust[:, None]).max()))
    if moved <= tolerance * sqrt(split.rss / split.C.size):
        return True
    return moved <= ROUNDING * float(np.abs(fit.values[:: 1 + len(fit.values) // 16]).max())
