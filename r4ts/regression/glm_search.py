"""The rank and the threshold of a GLM, by a criterion on the deviance."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints
from r4ts.regression.criterion import FREEDOM_COST, MOST_FLAGGED, Criterion, parameters
from r4ts.regression.equations import Equations
from r4ts.regression.glm import Coefficients, GlmProblem, GlmState
from r4ts.regression.lookahead import MARGIN
from r4ts.regression.lowrank import RankLimit
from r4ts.regression.path import RANKS_PAST_BEST, TIE, PathLine
from r4ts.regression.problem import Problem
from r4ts.regression.rules import Hard, Rule
from r4ts.regression.starts import Starts
from r4ts.regression.sweep import NOTHING

ROUGH, FINE = 1e-5, 1e-13  # tolerances, to compare fits by and for the chosen one
JUMPS = 10
BINARY_STEPS = 4
COIN_COST = 2 * np.log(2)  # the deviance of a 0 or a 1 at even odds


class GlmChoice(NamedTuple):
    state: GlmState
    path: list[PathLine]
    chosen: int


@dataclass(frozen=True, eq=False)
class GlmSearch:
    """PIC, with min over φ ≥ 1 of D/(Nφ) + log φ in place of log RSS, for a deviance D in N cells.

    Where the counts are overdispersed, that is log D as in the paper. Otherwise it is D/N, which does not
    fall without limit. A single trial cannot be overdispersed, so for those φ is 1. Nor does an
    outlying 0 or 1 take a whole parameter to describe: it costs what the toss of a coin does.
    """

    problem: GlmProblem
    make_rule: Callable[[float], Rule]
    thresholds: Sequence[float] | None
    binary: bool  # each cell is a single trial
    max_iter: int

    def best(self, ranks: Sequence[int], *, stop_early: bool) -> GlmChoice:
        """A criterion is biased against rules that shrink, so the hard rule finds the threshold for all."""
        path: list[PathLine] = []
        best, chosen, simpler = None, 0, None
        for place, rank in enumerate(ranks):
            states = list(self._fits(rank, simpler))
            for state in states:
                path.append(self._line(place, state))
                if best is None or path[-1].score < path[chosen].score - TIE:
                    best, chosen = state, len(path) - 1
            simpler = min(states, key=lambda state: self._line(place, state).score)
            if stop_early and rank >= path[chosen].rank + RANKS_PAST_BEST:
                break
        assert best is not None
        best = self.problem.descend(best.coefficients, self.make_rule(best.rule.cutoff), FINE, self.max_iter)
        path[chosen] = self._line(path[chosen].model, best)
        return GlmChoice(best, path, chosen)

    @cached_property
    def linearised(self) -> Problem:
        """The counts on the scale of the link, where the paper's fit gives a start."""
        problem, missing = self.problem, self.problem.size == 0
        Z = problem.family.link(problem.Y, problem.size, 0.5)
        usual = np.where(missing, 0.0, Z).sum(axis=0) / (~missing).sum(axis=0)
        return Problem(np.where(missing, usual, Z), missing if missing.any() else None, problem.by_rows)

    @cached_property
    def _criterion(self) -> Criterion:
        return Criterion("pic", self.linearised.cells, self.linearised.slots)

    def _score(self, deviance: float | Floats, outliers: int | Ints, rank: int) -> Floats:
        mean = np.divide(deviance, self._criterion.cells)
        penalty = self._criterion.penalty(outliers, self._size(rank))
        if self.binary:
            return mean + penalty - (FREEDOM_COST - COIN_COST) * outliers / self._criterion.slots
        dispersion = np.maximum(mean, 1.0)
        return mean / dispersion + np.log(dispersion) + penalty

    def _size(self, rank: int) -> float:
        return parameters(self.problem.Y.shape[1], self.problem.design.freedom, rank)

    def _line(self, place: int, state: GlmState) -> PathLine:
        rank, count = state.coefficients.V.shape[1], state.outliers
        score = float(self._score(state.deviance, count, rank))
        if count > self._criterion.most_outliers(self._size(rank)):
            score = np.inf
        return PathLine(place, rank, state.rule.cutoff, count, state.deviance, score, state.converged)

    def _fits(self, rank: int, simpler: GlmState | None) -> Iterator[GlmState]:
        starts = self._starts(rank, simpler)
        if self.thresholds is None:
            yield self._run(starts[0], NOTHING)
            for start in starts:
                yield from self._jumps(start)
            return
        if min(self.thresholds) < np.inf:  # a start is too rough for a fixed threshold, so refine it first
            starts += [state.coefficients for start in starts for state in list(self._jumps(start))[-1:]]
        for threshold in self.thresholds:
            origins = starts if threshold < np.inf else starts[:1]
            states = [self._run(start, self.make_rule(threshold)) for start in origins]
            yield min(states, key=lambda state: state.objective)

    def _run(self, start: Coefficients, rule: Rule) -> GlmState:
        return self.problem.descend(start, rule, ROUGH, self.max_iter)

    def _jumps(self, fit: Coefficients) -> Iterator[GlmState]:
        """Go to the threshold that would be best if the fit stayed as it is, until that flags the same."""
        rank, flagged = fit.V.shape[1], -1
        most, sizes = self._criterion.most_outliers(self._size(rank)), self.problem.state(fit, NOTHING).sizes
        for _ in range(JUMPS):
            ordered = np.sort(sizes, axis=None)[::-1]
            left = np.cumsum(ordered[::-1] ** 2)[::-1][: most + 1]
            count = int(self._score(left, np.arange(len(left)), rank).argmin())
            if count == flagged:
                return
            threshold = min(MARGIN * ordered[count], (ordered[count] + ordered[count - 1]) / 2)
            state = self._run(fit, Hard(float(threshold)) if count else NOTHING)
            yield state
            fit, sizes, flagged = state.coefficients, state.sizes, state.outliers

    def _starts(self, rank: int, simpler: GlmState | None) -> list[Coefficients]:
        """The paper's robust starts; and one from the counts as the last rank's best fit cleaned them."""
        linear, design = self.linearised, self.problem.design
        cleaned = None
        if simpler is not None and simpler.outliers:
            cleaned = np.where(simpler.trust < 1, self.problem.predictor(simpler.coefficients), linear.Y)
        starts, model = Starts(linear, design, cleaned=cleaned), RankLimit(Equations(design), rank)
        chosen = starts.without(int(MOST_FLAGGED * linear.slots)) if linear.by_rows else starts.for_cells()
        found = []
        for target, trust in chosen:
            fit = model.fit(target, trust, None, ROUGH)
            start = Coefficients(fit.level, fit.Z @ fit.V, fit.V).balanced()
            for _ in range(BINARY_STEPS if self.binary else 0):  # a 0 or a 1 tells nothing of the size of η
                start = self.problem.step(start, np.ones((1, 1)) if trust is None else trust[:, None])
            found.append(start)
        return found
