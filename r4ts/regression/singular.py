"""The B-step with a penalty ΣP(σ_s(B)) on the singular values, in place of a rank limit.

In the coordinates A = W'B the loss is ½‖T − MA‖². With K = ‖M‖₂², the rule for P/K applied to the singular
values of A + M'(T − MA)/K cannot raise the objective. Momentum speeds that up, and is dropped when it hurts.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from r4ts.arrays import Floats
from r4ts.regression.equations import Equations, Reduced
from r4ts.regression.lowrank import Fit, expand, ridge_penalty
from r4ts.regression.rules import Rule

STEPS = 50  # in one round of the solver
GRID = 40
FALL = 0.75  # from one threshold to the next


@dataclass(frozen=True, eq=False)
class SingularPenalty:
    equations: Equations
    rule: Rule

    @property
    def _lengths(self) -> Floats:
        design = self.equations.design
        return np.sqrt(design.strengths + design.ridge)[:, None]

    def fit(self, target: Floats, trust: Floats | None, last: Fit | None, tolerance: float) -> Fit:
        reduced, lengths = self.equations.reduce(target, trust), self._lengths
        if not reduced.T.size:
            return expand(self.equations, reduced, reduced.Z, reduced.directions(0))
        M = np.diagflat(lengths) if reduced.root is None else reduced.root * lengths.T
        step = 1 / float(np.linalg.norm(M, 2)) ** 2
        A, lowest = self._start(reduced, M, last)
        ahead, run, settled = A, 0, False
        for _ in range(STEPS):
            U, s, Vt = np.linalg.svd(ahead + step * M.T @ (reduced.T - M @ ahead), full_matrices=False)
            s = self.rule.prox(s, step)
            new = (U * s) @ Vt
            cost = self._cost(reduced, M, new, s)
            if run > 1 and cost > lowest:
                ahead, run = A, 0
                continue
            settled = bool(np.linalg.norm(new - ahead) <= 0.1 * tolerance * np.linalg.norm(new))
            ahead, A, V, lowest, run = new + run / (run + 3) * (new - A), new, Vt[s > 0].T, cost, run + 1
            if settled:
                break
        return expand(self.equations, reduced, A * lengths, V)._replace(settled=settled)

    def penalty(self, fit: Fit) -> float:
        s = _singular_values(fit.Z @ fit.V / self._lengths)
        return float(self.rule.value(s).sum()) + ridge_penalty(self.equations, fit)

    def _cost(self, reduced: Reduced, M: Floats, A: Floats, s: Floats) -> float:
        return 0.5 * float(((reduced.T - M @ A) ** 2).sum()) + float(self.rule.value(s).sum())

    def _start(self, reduced: Reduced, M: Floats, last: Fit | None) -> tuple[Floats, float]:
        """The best of the last fit and the reduced-rank fits. For the hard rule this is the exact minimum."""
        ranks = range(min(reduced.T.shape) + 1)
        if last is not None:
            ranks = ranks[max(last.rank - 1, 0) : last.rank + 2]
        V = reduced.directions(min(reduced.T.shape))
        rivals = [(reduced.Z, V[:, :rank]) for rank in ranks] + ([] if last is None else [(last.Z, last.V)])
        starts = []
        for Z, directions in rivals:
            left = Z @ directions / self._lengths
            A = left @ directions.T
            starts.append((A, self._cost(reduced, M, A, _singular_values(left))))
        return min(starts, key=lambda start: start[1])


def _singular_values(A: Floats) -> Floats:
    return np.asarray(np.linalg.svdvals(A), dtype=float)


def threshold_grid(equations: Equations, Y: Floats, make_rule: Callable[[float], Rule]) -> list[float]:
    """Falling thresholds, from about the largest that leaves B nonzero."""
    T, lengths = equations.reduce(Y, None).T, np.sqrt(equations.design.strengths + equations.design.ridge)
    if not T.any():
        return [1.0]
    top = max(float(np.linalg.norm(T, 2)), float(np.linalg.norm(T * lengths[:, None], 2)))
    for _ in range(10 * GRID):
        if SingularPenalty(equations, make_rule(top)).fit(Y, None, None, 1e-2).rank:
            break
        top *= FALL
    return [top * FALL**place for place in range(GRID)]
