"""How far each level is from what has been usual for it, in the standard deviations of its whole past.

Scores follow a series within a few rows, and so mark only where something begins. These hardly do. Their
standard deviations are plain ones: a series that has often had spikes needs a larger one to stand out.
"""

from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.model.compiled import compiled, compiled_step
from r4ts.model.running import FEWEST_VALUES, LARGEST, rates_of
from r4ts.model.scaling import Scaled
from r4ts.model.state import Stateful

# What is measured of a series: its value less the season; its move from the baseline; and the recent means
# of that value and of the move's size, which show a series that is stuck, or has turned wild.
VALUE, MOVE, RECENT_VALUE, RECENT_SIZE = range(4)
N_MEASURES = 4
RECENT_RATE = rates_of([20]).item()
MEMORY_VALUES = 50_000  # five weeks of minutes
SELDOM_SHARE = 0.1  # a series that moves on fewer of its rows has less weight in proportion,
SELDOM_WEIGHT = 0.3  # down to this
ROUNDING = 1e-9  # of a value: a smaller difference is none


class Measured(NamedTuple):
    """Of some rows. Arrays are measure by row by series, but for the last three."""

    distances: Floats  # with their signs; NaN where there is no value, or too short a past
    usual: Floats  # the mean before the row
    spread: Floats  # and the standard deviation
    recent: Floats  # the recent mean of the value before the row
    weights: Floats  # on the distances: any move of a series that seldom has one is far out
    has_moved: Mask  # on this row or an earlier one


class UsualValues(Stateful):
    STATE = ("means", "variances", "busy_variances", "busy_counts", "recent", "counts", "all_counts", "moves")

    def __init__(self, n_series: int, min_history: int) -> None:
        self.min_history = min_history
        self.means = np.zeros((n_series, N_MEASURES))
        self.variances = np.zeros((n_series, N_MEASURES))
        self.busy_variances = np.zeros((n_series, N_MEASURES))  # of the rows whose season is positive
        self.busy_counts = np.zeros(n_series)
        self.recent = np.zeros((n_series, N_MEASURES))  # the latest of each measure
        self.counts = np.zeros(n_series)  # of the values in the means
        self.all_counts = np.zeros(n_series, dtype=np.intp)
        self.moves = np.zeros(n_series, dtype=np.intp)  # of all its values, those that changed; and the first

    def run(self, scaled: Scaled) -> Measured:
        """Measure each row, and then learn from it."""
        baselines = scaled.baselines
        assert baselines is not None
        has_value = ~np.isnan(scaled.values)
        values = (scaled.values - baselines.season).clip(-LARGEST, LARGEST)
        moves = np.nan_to_num(scaled.values - scaled.baseline).clip(-LARGEST, LARGEST)
        found = np.full((3, N_MEASURES, *values.shape), np.nan)
        values, moves = np.ascontiguousarray([values, moves])
        before = np.full(values.shape, np.nan)
        _measure(
            values,
            moves,
            baselines.season > 0,
            baselines.restarted,
            self.means,
            self.variances,
            self.busy_variances,
            self.busy_counts,
            self.recent,
            self.counts,
            found,
            before,
        )

        counts = self.all_counts + np.cumsum(has_value, axis=0)
        n_moves = self.moves + np.cumsum(has_value & ~scaled.stillness.unchanged, axis=0)
        self.all_counts = counts[-1].copy()
        self.moves = n_moves[-1].copy()
        distances, usual, spread = found
        return Measured(
            distances=np.where(counts > self.min_history, distances, np.nan),
            usual=usual,
            spread=spread,
            recent=before,
            weights=(n_moves / np.maximum(counts, 1) / SELDOM_SHARE).clip(SELDOM_WEIGHT, 1.0),
            has_moved=n_moves > 1,
        )


@compiled
def _measure(
    values: Floats,
    moves: Floats,
    is_busy: Mask,
    restarted: Mask,
    means: Floats,
    variances: Floats,
    busy_variances: Floats,
    busy_counts: Floats,
    recent: Floats,
    counts: Floats,
    found: Floats,
    before: Floats,
) -> None:
    """distance = (measure − mean) / √variance, where both are of the n values before it.

    It is held within √n, so that no one value more than doubles a variance. A series' first move is that far.
    A busy row takes the variance of such rows, if that is larger.

    values     (rows, series), and likewise `moves`, `is_busy` and `restarted`.
    means      (series, measures), updated; and likewise `variances`, `busy_variances` and `recent`.
    counts     (series,), updated; and likewise `busy_counts`.
    found      The first three fields of `Measured`, filled where there is a value.
    before     Its field `recent`, likewise.
    """
    for i in range(len(values)):
        for j in range(len(counts)):
            if not np.isnan(values[i, j]):
                n = min(counts[j], MEMORY_VALUES)
                counts[j] += 1
                busy_counts[j] += is_busy[i, j] and n > 0
                before[i, j] = recent[j, RECENT_VALUE]
                _follow(values[i, j], moves[i, j], max(RECENT_RATE, 1 / counts[j]), recent[j])
                for k in range(N_MEASURES):
                    gap = recent[j, k] - means[j, k]
                    if abs(gap) <= ROUNDING * abs(values[i, j]) and n:
                        gap = 0.0
                    spread = np.sqrt(max(variances[j, k], busy_variances[j, k] if is_busy[i, j] else 0.0))
                    if n >= FEWEST_VALUES:
                        distance = min(abs(gap) / spread, np.sqrt(n)) if gap else 0.0
                        found[0, k, i, j] = np.sign(gap) * distance
                        found[1, k, i, j] = means[j, k]
                        found[2, k, i, j] = spread
                        if spread:
                            gap = np.sign(gap) * distance * spread
                    means[j, k] = means[j, k] + gap / (n + 1) if n else recent[j, k]
                    variances[j, k] = (variances[j, k] + gap * gap / (n + 1)) * n / (n + 1)
                    if is_busy[i, j] and n:
                        rate = 1 / min(busy_counts[j], MEMORY_VALUES)
                        busy_variances[j, k] += rate * (gap * gap - busy_variances[j, k])
            if restarted[i, j]:
                counts[j] = busy_counts[j] = 0.0


@compiled_step
def _follow(value: float, move: float, rate: float, recent: Floats) -> None:
    recent[VALUE] = value
    recent[MOVE] = move
    recent[RECENT_VALUE] += rate * (value - recent[RECENT_VALUE])
    recent[RECENT_SIZE] += rate * (abs(move) - recent[RECENT_SIZE])
