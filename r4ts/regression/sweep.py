"""The fits of one model: from robust starts, at one rule, or along a grid of thresholds."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from r4ts.regression.criterion import Criterion, parameters
from r4ts.regression.lookahead import Lookahead
from r4ts.regression.lowrank import LowRankModel
from r4ts.regression.problem import Problem
from r4ts.regression.rules import Hard, Largest, Rule
from r4ts.regression.solver import SolverState, Start, descend, objective
from r4ts.regression.starts import Starts

NOTHING = Hard(np.inf)
CONCENTRATION_ROUNDS = 3


class Point(NamedTuple):
    rule: Rule
    descent: SolverState
    outliers: int
    parameters: float
    score: float


@dataclass(frozen=True, eq=False)
class Sweep:
    starts: Starts
    model: LowRankModel
    make_rule: Callable[[float], Rule]
    criterion: Criterion
    tolerance: float
    max_iter: int

    @property
    def problem(self) -> Problem:
        return self.starts.problem

    def run(self, rule: Rule, start: Start | SolverState, max_iter: int | None = None) -> Point:
        problem = self.problem
        descent = descend(problem, self.model, rule, start, self.tolerance, max_iter or self.max_iter)
        count, size = (
            problem.count(descent.split),
            parameters(problem.Y.shape[1], descent.fit.freedom, descent.fit.rank),
        )
        return Point(rule, descent, count, size, float(self.criterion.score(descent.split.rss, count, size)))

    @cached_property
    def plain(self) -> Point:
        """The fit with no outliers."""
        return self.run(NOTHING, Start(self.problem.white))

    def flagging(self, count: int, point: Point, lookahead: Lookahead | None = None) -> Point:
        """Go on from `point`, at the threshold that `count` of its residuals exceed."""
        return self.run(self.make_rule((lookahead or self.lookahead(point)).threshold(count)), point.descent)

    def at(self, rule: Rule) -> Point:
        """The lowest objective that any start leads to."""
        if rule.cutoff == np.inf or rule == Largest(0):
            return self.plain
        origins = [point.descent for point in self.robust]
        if self.problem.by_rows or self.problem.coupling is None:
            origins.append(self.plain.descent)
        if isinstance(rule, Largest) and not self.problem.by_rows:
            near = Hard(self.lookahead(self.robust[0]).threshold(rule.count))
            origins.append(self.run(near, origins[0]).descent)
        return min((self.run(rule, origin) for origin in origins), key=self._objective)

    def along(self, thresholds: Sequence[float]) -> Iterator[Point]:
        """A fit at each threshold, each starting from the last: upwards for rows, downwards for cells.

        One with more outliers than the criterion can judge scores infinity.
        """
        point, unchanged = self.robust[0], (np.inf, 0.0)
        for threshold in sorted(thresholds, reverse=not self.problem.by_rows):
            rule = self.make_rule(threshold)
            if threshold == np.inf:
                yield self.plain
            elif unchanged[0] <= threshold < unchanged[1]:
                yield point._replace(rule=rule)
            else:
                new = self.run(rule, point.descent)
                if new.outliers > self.criterion.most_outliers(new.parameters):
                    yield new._replace(score=np.inf)
                    continue
                yield (point := new)
                if isinstance(rule, Hard) and point.descent.converged:
                    unchanged = self.lookahead(point).gap(point.outliers)

    def grid(self, size: int) -> list[float]:
        """Thresholds spaced evenly in their logarithm, from flagging about the most allowed to none."""
        lookahead = self.lookahead(self.robust[0])
        return [
            float(t) for t in np.geomspace(lookahead.threshold(lookahead.most), lookahead.threshold(0), size)
        ]

    @cached_property
    def robust(self) -> list[Point]:
        """Fits that outliers have little hold on, the most promising first.

        For rows, each start is concentrated: refit, drop the worst rows, and repeat.
        """
        if not self.problem.by_rows:
            points = [self._first_round(start) for start in self.starts.for_cells()]
            return sorted(points, key=lambda p: self.lookahead(p).best()[1]) if len(points) > 1 else points
        most = self.criterion.most_outliers(self.plain.parameters)
        points = [self.run(Largest(most), start, CONCENTRATION_ROUNDS) for start in self.starts.without(most)]
        return sorted(points, key=self._objective)

    def _first_round(self, start: Start) -> Point:
        """With a coupling, the cells that the start replaced begin flagged, lest they taint their rows."""
        point, problem = self.run(NOTHING, start, 1), self.problem
        if problem.coupling is None:
            return point
        fit, split, *_ = point.descent
        shifted = split._replace(C=problem.Y - self.starts.screened, target=start.target)
        largest = float(np.abs((start.target - fit.values) @ problem.coupling.root).max())
        return self.run(Hard(largest), point.descent._replace(split=shifted), 1)

    def _objective(self, point: Point) -> float:
        return objective(self.problem, self.model, point.rule, point.descent.fit, point.descent.split)

    def lookahead(self, point: Point) -> Lookahead:
        unit = self.make_rule(1.0)
        return Lookahead(
            self.problem, point.descent.split, point.rule, unit, self.criterion, point.parameters
        )
