"""Reduced-rank regression of counts, with a sparse shift C in the linear predictor η = a + XB + C.

Let t be the size of a cell's (or a row's) deviance residual at a + XB. A shift is measured by how much of t
it takes away, so the best one takes away Θ(t), and the objective is

    Σ ½(t − Θ(t))² + P(Θ(t))  +  ½ ridge ‖B‖²  =  ½ deviance(η) + P(C) + ½ ridge ‖B‖².

For normal errors this is the paper's objective. One threshold then suits cells of any mean. The loss is
concave in t², so the deviance weighted by 1 − Θ(t)/t lies above it: any step that lowers the weighted
deviance lowers the objective. With XB = Q left V', each round takes a Newton step in V and then one in
`left`, halved until it does.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats
from r4ts.regression.design import Design
from r4ts.regression.families import Family
from r4ts.regression.rules import Rule

HALVINGS = 30
DAMPING = 1e-12  # of a Hessian's diagonal, for a direction that no trusted cell has
MARGIN = 1e-3  # a shift takes the mean this near to a count at the end of its range, which no finite one can


class Coefficients(NamedTuple):
    level: Floats  # (m,): the linear predictor where X is at its mean
    left: Floats  # (q, r)
    V: Floats  # (m, r)

    def balanced(self) -> "Coefficients":
        """The same fit with `left` orthonormal, so that a step in V can reach every direction."""
        left, triangle = np.linalg.qr(self.left)
        return Coefficients(self.level, left, self.V @ triangle.T)


class GlmState(NamedTuple):
    coefficients: Coefficients
    rule: Rule
    sizes: Floats  # t: (n, m), or (n, 1) for rows
    trust: Floats  # 1 − Θ(t)/t, shaped alike
    objective: float
    n_iter: int = 0
    converged: bool = False

    @property
    def deviance(self) -> float:
        """What the shifts leave."""
        return float(((self.sizes * self.trust) ** 2).sum())

    @property
    def outliers(self) -> int:
        return int(np.count_nonzero(self.trust < 1))


@dataclass(frozen=True, eq=False)
class GlmProblem:
    family: Family
    design: Design
    Y: Floats
    size: Floats
    by_rows: bool = False

    def predictor(self, fit: Coefficients) -> Floats:
        return fit.level + self.design.basis @ fit.left @ fit.V.T

    def state(self, fit: Coefficients, rule: Rule) -> GlmState:
        """The C-step."""
        squares = self.family.deviance(self.Y, self.predictor(fit), self.size)
        t = np.sqrt(squares.sum(axis=1, keepdims=True) if self.by_rows else squares)
        beyond, trust = t > rule.cutoff, np.ones(t.shape)
        taken = rule.prox(t[beyond])
        trust[beyond] -= taken / t[beyond]
        value = 0.5 * ((t * trust) ** 2).sum() + rule.value(taken).sum() + 0.5 * self._ridge(fit).sum()
        return GlmState(fit, rule, t, trust, float(value))

    def step(self, fit: Coefficients, trust: Floats) -> Coefficients:
        """The B-step: lower the deviance, weighted by `trust`, plus the ridge."""
        fit = self._step_in_v(fit, trust)
        if 0 < fit.V.shape[1] < self.design.rank:  # otherwise the step in V had every freedom
            fit = self._step_in_left(fit, trust)
        return fit.balanced()

    def descend(self, fit: Coefficients, rule: Rule, tolerance: float, max_iter: int) -> GlmState:
        """It has converged when a round lowers the objective by less than `tolerance` for each cell."""
        state = self.state(fit, rule)
        for n_iter in range(1, max_iter + 1):
            before, state = state.objective, self.state(self.step(state.coefficients, state.trust), rule)
            if before - state.objective <= tolerance * self.Y.size:
                return state._replace(n_iter=n_iter, converged=True)
        return state._replace(n_iter=max_iter)

    def shifts(self, state: GlmState) -> Floats:
        """C: what shortens each deviance residual to its trusted share, found by bisection."""
        eta, C = self.predictor(state.coefficients), np.zeros(self.Y.shape)
        trust = np.broadcast_to(state.trust, C.shape)
        flagged = (trust < 1) & (self.size > 0)
        Y, size, start = self.Y[flagged], self.size[flagged], eta[flagged]
        wanted = trust[flagged] ** 2 * self.family.deviance(Y, start, size)
        near, far = start, self.family.link(Y, size, MARGIN)
        for _ in range(60):
            middle = (near + far) / 2
            short = self.family.deviance(Y, middle, size) >= wanted
            near, far = np.where(short, middle, near), np.where(short, far, middle)
        C[flagged] = far - start
        return C

    @cached_property
    def _ridges(self) -> Floats:
        """ridge ‖B‖² is the sum of these times the squares of the rows of left V'."""
        return self.design.ridge / (self.design.strengths + self.design.ridge)

    def _ridge(self, fit: Coefficients) -> Floats:
        return self._ridges @ (fit.left @ fit.V.T) ** 2

    def _costs(self, fit: Coefficients, trust: Floats) -> Floats:
        """Twice the majoriser, by response."""
        squares = self.family.deviance(self.Y, self.predictor(fit), self.size)
        return (trust * squares).sum(axis=0) + self._ridge(fit)

    def _derivatives(self, fit: Coefficients, trust: Floats) -> tuple[Floats, Floats]:
        mean, variance = self.family.moments(self.predictor(fit), self.size)
        return trust * (self.Y - mean), trust * variance

    def _with_constant(self, columns: Floats) -> Floats:
        return np.column_stack([np.full(len(columns), float(self.design.intercept)), columns])

    def _step_in_v(self, fit: Coefficients, trust: Floats) -> Coefficients:
        """Given the factors, each response is a small GLM of its own."""
        (errors, weights), F = (
            self._derivatives(fit, trust),
            self._with_constant(self.design.basis @ fit.left),
        )
        ridge = (fit.left.T * self._ridges) @ fit.left
        gradients, hessians = errors.T @ F, _grams(F, weights)
        gradients[:, 1:] -= fit.V @ ridge
        hessians[:, 1:, 1:] += ridge
        step = _newton(hessians, gradients)

        def moved(lengths: Floats) -> Coefficients:
            return fit._replace(
                level=fit.level + lengths * step[:, 0], V=fit.V + lengths[:, None] * step[:, 1:]
            )

        return moved(_lengths(lambda lengths: self._costs(moved(lengths), trust), len(step)))

    def _step_in_left(self, fit: Coefficients, trust: Floats) -> Coefficients:
        """Given V, all the responses together are one GLM. The levels move along V with it."""
        (errors, weights), F = self._derivatives(fit, trust), self._with_constant(self.design.basis)
        V, ridges = fit.V, np.concatenate([[0.0], self._ridges])
        gradient = F.T @ errors @ V
        gradient[1:] -= self._ridges[:, None] * fit.left @ (V.T @ V)
        pairs = V[:, :, None] * V[:, None, :]
        hessian = np.tensordot(_grams(F, weights) + np.diag(ridges), pairs, (0, 0)).transpose(0, 2, 1, 3)
        step = _newton(hessian.reshape(1, gradient.size, -1), gradient.reshape(1, -1)).reshape(gradient.shape)

        def moved(length: Floats) -> Coefficients:
            return fit._replace(level=fit.level + length * (V @ step[0]), left=fit.left + length * step[1:])

        return moved(_lengths(lambda length: self._costs(moved(length), trust).sum(keepdims=True), 1))


def _grams(F: Floats, weights: Floats) -> Floats:
    """F' diag(w) F for each column w of the weights."""
    return np.array([(F.T * column) @ F for column in weights.T])


def _newton(hessians: Floats, gradients: Floats) -> Floats:
    """The steps of a batch of problems, solved with each Hessian at a unit diagonal."""
    unit = np.sqrt(np.einsum("kii->ki", hessians))
    unit = np.where(unit > 1e-100, unit, np.inf)
    scaled = hessians / unit[:, :, None] / unit[:, None, :] + DAMPING * np.eye(unit.shape[1])
    return np.linalg.solve(scaled, (gradients / unit)[..., None])[..., 0] / unit


def _lengths(costs: Callable[[Floats], Floats], count: int) -> Floats:
    """For each of `count` separate costs, the first of 1, ½, ¼, … that does not raise it; or else 0."""
    lengths, before = np.ones(count), costs(np.zeros(count))
    for _ in range(HALVINGS):
        worse = ~(costs(lengths) <= before + 1e-13 * before)
        if not worse.any():
            return lengths
        lengths[worse] /= 2
    return np.where(worse, 0.0, lengths)
