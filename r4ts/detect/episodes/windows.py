"""Sums over trailing windows, and the window in which a statistic of them is strongest."""

from collections.abc import Callable, Sequence
from math import isnan

import numpy as np

from r4ts.arrays import Floats, Ints
from r4ts.model.compiled import compiled

REACH = 60  # rows: the longest window, and the furthest that an onset can lie back
FULL = 0.7  # a window that holds a smaller share of its values has a count of NaN


class Trailing:
    """Of some terms, each rows by series and NaN where the first is. Rows count from the `REACH`th."""

    def __init__(self, *terms: Floats) -> None:
        rows, series = terms[0].shape
        self.totals = np.empty((len(terms) + 1, rows + 1, series))  # the last term counts the values
        for term, totals in zip([*terms, np.ones((rows, series))], self.totals, strict=True):
            _accumulate(np.ascontiguousarray(term), np.ascontiguousarray(terms[0]), totals)

    def sums(self, length: int, *terms: int) -> Floats:
        """Of some terms, or of all, and last the counts: term by row by series."""
        chosen = [*(terms or range(len(self.totals) - 1)), -1]
        sums = np.empty((len(chosen), self.totals.shape[1] - REACH - 1, self.totals.shape[2]))
        for totals, row in zip((self.totals[term] for term in chosen), sums, strict=True):
            np.subtract(totals[REACH + 1 :], totals[REACH + 1 - length : -length], out=row)
        sums[-1][sums[-1] < FULL * length] = np.nan
        return sums

    def at(self, lengths: Ints | int, rows: Ints | int, series: Ints | int) -> Floats:
        """The same, of all terms, for some cells or some lengths alone."""
        totals, width = self.totals.reshape(len(self.totals), -1), self.totals.shape[2]
        ends = np.atleast_1d((rows + REACH + 1) * width + series)
        sums = totals.take(ends, axis=1) - totals.take(ends - lengths * width, axis=1)
        sums[-1][sums[-1] < FULL * lengths] = np.nan
        return sums

    def onset(self, statistic: Callable[[Floats], Floats], i: int, j: int, sign: float, least: int) -> int:
        """The length of the window, ending in a cell, in which a statistic is strongest in one direction."""
        scores = statistic(self.at(np.arange(least, REACH + 1), i, j))
        return least + int(np.fmax(sign * scores, -np.inf).round(9).argmax())


@compiled
def _accumulate(term: Floats, first: Floats, totals: Floats) -> None:
    for j in range(term.shape[1]):
        totals[0, j] = 0.0
    for i in range(len(term)):
        for j in range(term.shape[1]):
            value = term[i, j]
            totals[i + 1, j] = totals[i, j] + (0.0 if isnan(first[i, j]) else value)


def strongest(scores: Sequence[Floats]) -> Floats:
    """Of the scores by length, the one of largest size; NaN if there is none."""
    high, low = np.fmax.reduce(scores), np.fmin.reduce(scores)
    return np.asarray(np.where(high >= -low, high, low))
