"""What other thresholds would give if B stayed as it is. One sort answers for all of them."""

from math import sqrt

import numpy as np

from r4ts.arrays import Floats, Ints
from r4ts.regression.criterion import Criterion
from r4ts.regression.problem import Problem, Split
from r4ts.regression.rules import Hard, Rule

MARGIN = 1.1  # a hard threshold stays within this multiple of the largest size that it keeps
TRIALS = 40  # counts tried for a rule that shrinks


class Lookahead:
    def __init__(
        self, problem: Problem, split: Split, rule: Rule, unit: Rule, criterion: Criterion, parameters: float
    ) -> None:
        """`rule` made the split; `unit` is the rule to look ahead with, at a cutoff of 1."""
        self._problem, self._split, self._rule, self._unit = problem, split, rule, unit
        self._criterion, self._parameters = criterion, parameters
        self._table = problem.sizes(split)
        self._sizes = np.sort(self._table, axis=None)[::-1]
        self._coupled = problem.coupling is not None and not problem.by_rows  # most cells then have no size
        self._in_sight = max(int(np.count_nonzero(self._sizes)) if self._coupled else len(self._sizes), 1) - 1
        self.most = criterion.most_outliers(parameters)

    def gap(self, count: int) -> tuple[float, float]:
        """The range of the thresholds that flag `count` outliers, or as many as are in sight."""
        count = min(count, self._in_sight)
        return float(self._sizes[count]), float(self._sizes[count - 1]) if count else np.inf

    def threshold(self, count: int) -> float:
        """One that flags `count` outliers. For a rule that shrinks, the lowest does least harm."""
        low, high = self.gap(count)
        inside = min(MARGIN * low, (low + high) / 2) if isinstance(self._unit, Hard) else 1.002 * low
        return max(inside, sqrt(self._criterion.floor))

    def flagged(self, count: int) -> Ints:
        return np.flatnonzero(self._table > self.threshold(count))

    def best(self) -> tuple[int, float]:
        """The number of outliers with the lowest criterion, and that criterion."""
        sizes, squares = self._sizes, self._sizes**2
        if (cutoff_scale := self._problem.cutoff_scale) is not None:
            order = np.argsort(self._table, axis=None)[::-1]
            squares = squares * cutoff_scale[order // self._table.shape[1]] ** 2
        kept = np.cumsum(squares[::-1])[::-1][: min(self.most, self._in_sight) + 1]
        if self._coupled:
            now = _left_in(self._rule, sizes[sizes > 0], squares[sizes > 0])
            kept = kept + max(self._split.rss - now, 0.0)
        counts = np.arange(len(kept))
        if not isinstance(self._unit, Hard):
            counts = np.unique(np.geomspace(1, len(kept), TRIALS).round().astype(np.intp)) - 1
            shrunk = [
                _left_in(self._unit, sizes[:J] / self.threshold(J), squares[:J]) for J in counts.tolist()
            ]
            kept = kept[counts] + shrunk
        scores = self._criterion.score(kept, counts, self._parameters)
        return int(counts[scores.argmin()]), float(scores.min())


def _left_in(rule: Rule, sizes: Floats, squares: Floats) -> float:
    """The sum of squares that remains of these residuals after the rule's step."""
    return float(squares @ (1 - rule.prox(sizes) / np.maximum(sizes, 1e-300)) ** 2)
