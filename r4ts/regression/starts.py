"""Where descents begin. The objective has many local minima, so one start is not enough."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.regression.design import Design
from r4ts.regression.problem import Problem
from r4ts.regression.scale import median, robust_scale
from r4ts.regression.solver import Start

GROSS = 8.0  # robust deviations from its column's median at which a cell starts out flagged
HIGH_LEVERAGE = 4.0  # times the median leverage
REMOTE = 3.0  # times the median distance of a row of X from their centre


@dataclass(frozen=True, eq=False)
class Starts:
    problem: Problem
    design: Design | None = None  # None stands for X = I
    random: int = 0  # how many random subsets of the rows to add
    seed: int = 0
    cleaned: Floats | None = None  # by an earlier fit: one more start for cells

    def without(self, count: int) -> list[Start]:
        """All rows; then all but the `count` most suspect, by each suspicion; then the random subsets."""
        starts = [Start(self._target)]
        for suspicion in self._suspicions if count else []:
            trust = np.ones(len(suspicion))
            trust[np.argsort(-suspicion, kind="stable")[:count]] = 0.0
            starts.append(Start(self._target, trust))
        return starts + self._subsets

    def for_cells(self) -> list[Start]:
        """Gross cells at their median; then also without the rows of high leverage; then the subsets."""
        starts = [Start(self._target)]
        if self.cleaned is not None:
            starts.append(Start(self.cleaned))
        if self._leverages is not None:
            ordinary = self._leverages <= HIGH_LEVERAGE * np.median(self._leverages)
            if not ordinary.all():
                starts.append(Start(self._target, ordinary.astype(float)))
        return starts + self._subsets

    @cached_property
    def screened(self) -> Floats:
        return screened(self.problem.Y, self.problem.missing)

    @cached_property
    def _target(self) -> Floats:
        problem = self.problem
        return problem.white if problem.by_rows else problem.whiten(self.screened)

    @cached_property
    def _leverages(self) -> Floats | None:
        """Rows that cluster share their leverage, and so hide it. A remote row therefore gets 1 more."""
        if (design := self.design) is None:
            return None
        distance = remoteness(design.basis * np.sqrt(design.strengths + design.ridge))
        return design.leverages() + (distance > REMOTE * np.median(distance))

    @cached_property
    def _suspicions(self) -> list[Floats]:
        return [remoteness(self._target), *([] if self._leverages is None else [self._leverages])]

    @cached_property
    def _subsets(self) -> list[Start]:
        """Barely more rows than predictors, which gives a subset its best chance of holding no outlier."""
        if not self.random:
            return []
        rows, rng = len(self._target), np.random.default_rng(self.seed)
        predictors = min(self._target.shape) // 2 if self.design is None else self.design.freedom + 1
        chosen = (np.arange(rows) < predictors + 3).astype(float)
        return [Start(self._target, rng.permutation(chosen)) for _ in range(self.random)]


def screened(Y: Floats, missing: Mask | None = None) -> Floats:
    """Y with its gross cells at their column's median: a start that one huge cell cannot lead astray.

    In a column that mostly repeats one value, the deviation is that of the other cells, or failing three of
    those, that of the other columns.
    """
    seen = np.ones(Y.shape, dtype=bool) if missing is None else ~missing
    centre = median(Y, seen)
    distance = np.abs(Y - centre)
    spread = robust_scale(distance, seen)
    if not spread.all():
        moved = seen & (distance > 0)
        others = np.where(moved.sum(axis=0) >= 3, robust_scale(distance, moved), spread.max() or np.inf)
        spread = np.where(spread > 0, spread, others)
    return np.where(seen & (distance > GROSS * spread), centre, Y)


def remoteness(Y: Floats) -> Floats:
    """Each row's distance from the spatial median, which unlike the columns' medians turns with Y."""
    centre, distance = Y.mean(axis=0), np.zeros(len(Y))
    for _ in range(50):  # Weiszfeld's iteration
        before, distance = distance, np.linalg.norm(Y - centre, axis=1)
        if np.abs(distance - before).max() <= 0.01 * distance.min() or not distance.all():
            break
        centre = (1 / distance) @ Y / (1 / distance).sum()
    return distance
