"""Running means and totals. Each gives its value as it stood before a row, and then takes that in."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.model.compiled import compiled, compiled_step
from r4ts.model.lags import UNDONE_WITHIN
from r4ts.model.state import Stateful

CLIP = 6.0  # typical sizes, beyond which a value moves a running estimate no further
LARGEST = 1e60  # keeps the fourth powers of values finite
FEWEST_VALUES = 10  # for a running mean to count


def rates_of(half_lives: Sequence[float]) -> Floats:
    """The weight of the newest value in an exponentially weighted mean, for each half-life."""
    return 1 - 0.5 ** (1 / np.array(half_lives, dtype=float))


@compiled_step
def undoes(move: Any, earlier: Any) -> Any:
    """The one definition of "undone": a move and an earlier one nearly cancel. For numbers or arrays."""
    left = abs(move + earlier)
    return (left < UNDONE_WITHIN * abs(earlier)) | (left < UNDONE_WITHIN * abs(move))


class Ewma(Stateful):
    """Exponentially weighted moving averages of each series, with half-lives in counted values.

    They begin as plain means. Until a series has `fewest` values, they are given as `start`.
    """

    STATE = ("means", "counts")

    def __init__(
        self, half_lives: Sequence[float], series: int, start: float = np.nan, fewest: int = FEWEST_VALUES
    ) -> None:
        self.rates = rates_of(half_lives)
        self.start = float(start)
        self.fewest = fewest
        self.means = np.zeros((len(half_lives), series))
        self.counts = np.zeros(series)

    def run(self, values: Floats, counted: Mask) -> Floats:
        """The means before each row. They and the `values` are half-life by row by series."""
        before = np.empty(values.shape)
        values = np.ascontiguousarray(values)
        counted = np.ascontiguousarray(counted)
        _run_ewma(values, counted, self.rates, self.fewest, self.start, self.means, self.counts, before)
        return before


@compiled
def _run_ewma(
    values: Floats,
    counted: Mask,
    rates: Floats,
    fewest: int,
    start: float,
    means: Floats,
    counts: Floats,
    before: Floats,
) -> None:
    """mean ← (1 − r) mean + r value, where r = max(rate, 1 / count).

    values   (rates, rows, series)
    counted  (rows, series): the values to take in.
    rates    The weight of the newest value.
    fewest   Values that a series needs for its means to be given.
    start    What is given until then.
    means    (rates, series), updated.
    counts   (series,), updated.
    before   (rates, rows, series), filled with the means before each row.
    """
    for i in range(len(counted)):
        for k in range(len(rates)):
            for j in range(len(counts)):
                before[k, i, j] = means[k, j] if counts[j] >= fewest else start
                if counted[i, j]:
                    rate = max(rates[k], 1 / (counts[j] + 1))
                    means[k, j] = (1 - rate) * means[k, j] + rate * values[k, i, j]
        for j in range(len(counts)):
            if counted[i, j]:
                counts[j] += 1


class RunningTotal(Stateful):
    """Each series' sum of some amounts since it was last reset."""

    STATE = ("totals",)

    def __init__(self, series: int) -> None:
        self.totals = np.zeros(series)

    def run(self, amounts: Floats | Mask, resets: Mask) -> Floats:
        """The totals before each row. After a row that `resets` it, a total is zero."""
        before = np.empty(resets.shape)
        _run_total(np.ascontiguousarray(amounts, float), np.ascontiguousarray(resets), self.totals, before)
        return before


@compiled
def _run_total(amounts: Floats, resets: Mask, totals: Floats, before: Floats) -> None:
    """total ← 0 at a reset, and total + amount otherwise.

    amounts  (rows, series)
    resets   (rows, series)
    totals   (series,), updated.
    before   (rows, series), filled with the totals before each row.
    """
    for i in range(len(amounts)):
        for j in range(len(totals)):
            before[i, j] = totals[j]
            totals[j] = 0.0 if resets[i, j] else totals[j] + amounts[i, j]
