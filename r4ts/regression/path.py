"""The search over ranks and thresholds for the fit of lowest PIC."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.regression.criterion import complexity, pic
from r4ts.regression.design import Design
from r4ts.regression.rules import Rule
from r4ts.regression.solver import Solution, solve

MOST_FLAGGED = 0.4  # PIC falls without limit as the fit saturates, so the share of outliers is capped
STEP = 0.95  # each threshold is this share of the largest residual that the last one kept
PATIENCE = 0.05  # a sweep ends once PIC is this far above its best
RANKS_PAST_BEST = 2
GROSS = 8.0  # robust deviations from its column's median at which a cell starts out flagged


@dataclass(frozen=True, eq=False)
class Choice:
    solution: Solution
    threshold: float
    pic: float


@dataclass(frozen=True, eq=False)
class Search:
    """One regression problem. Y is finite; `missing` marks the cells that hold no data."""

    design: Design
    Y: Floats
    make_rule: Callable[[float], Rule]
    missing: Mask | None = None

    def best(self, rank: int | None, threshold: float | None) -> Choice:
        """The fit of lowest PIC, over whichever of rank and threshold is None."""
        start = screened(self.Y, self.missing)
        best: Choice | None = None
        for r in self._ranks() if rank is None else [rank]:
            fits = self._sweep(r, start) if threshold is None else [self._fit(r, threshold, start)]
            found = min(fits, key=lambda choice: choice.pic)
            if best is None or found.pic < best.pic:
                best = found
            elif r >= best.solution.rank + RANKS_PAST_BEST:
                break
        assert best is not None
        return best

    @property
    def _cells(self) -> int:
        return self.Y.size - (0 if self.missing is None else int(self.missing.sum()))

    def _ranks(self) -> range:
        """From 1, as in the paper, to the last rank that leaves half of the cells to judge the fit by."""
        m, q = self.Y.shape[1], self.design.freedom
        top = min(m, self.design.rank)
        while top > 1 and (m + max(q, top) - top) * top > self._cells / 2:
            top -= 1
        return range(min(1, top), top + 1)

    def _fit(self, rank: int, threshold: float, start: Floats) -> Choice:
        solution = solve(
            self.design, self.Y, rank, self.make_rule(threshold), start=start, missing=self.missing
        )
        rss = float(np.vdot(solution.residuals, solution.residuals))
        count = int(np.count_nonzero(solution.C))
        value = pic(rss, self._cells, count, self.Y.shape[1], self.design.freedom, solution.rank)
        return Choice(solution, threshold, value)

    def _sweep(self, rank: int, start: Floats) -> Iterator[Choice]:
        """Lower the threshold with warm starts, skipping the stretches where nothing would change."""
        plain = self._fit(rank, np.inf, self.Y)
        yield plain
        lowest = plain.pic
        patience = max(PATIENCE, complexity(self._cells, 3, 0, 0, 0))
        gross = self.Y != start
        first = solve(self.design, start, rank, self.make_rule(np.inf), missing=self.missing, max_iter=1)
        kept, clean = np.abs(first.residuals)[~gross], start
        threshold = float(kept.max(initial=0.0)) / STEP
        while threshold > 0:
            choice = self._fit(rank, threshold, clean)
            flagged = choice.solution.C != 0
            if flagged.sum() > MOST_FLAGGED * self._cells:
                return
            yield choice
            lowest = min(lowest, choice.pic)
            if choice.pic > lowest + patience or not choice.solution.residuals.any():
                return
            clean = self.Y - choice.solution.C
            threshold = STEP * min(threshold, float(np.abs(choice.solution.residuals).max()))


def screened(Y: Floats, missing: Mask | None = None) -> Floats:
    """Y with its gross cells at their column's median: a start that one huge cell cannot lead astray."""
    seen = Y if missing is None else np.where(missing, np.nan, Y)
    centre = np.nanmedian(seen, axis=0)
    distance = np.abs(seen - centre)
    spread = 1.4826 * np.nanmedian(distance, axis=0)
    return np.where((distance > GROSS * spread) & (spread > 0), centre, Y)
