"""The level and the drift of series that are not returns: those of the smoother that has erred least."""

from copy import deepcopy
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.model.compiled import compiled, compiled_step
from r4ts.model.running import CLIP, FEWEST_VALUES
from r4ts.model.state import Stateful

# Holt's smoothers: the shares of an error that the level and the drift take up. The first is a random walk.
LEVEL_ALONE = [(1, 0), (0.3, 0), (0.05, 0), (0.01, 0)]
WITH_DRIFT = [(1, 0.15), (1, 0.02), (0.3, 0.02), (0.05, 0.001)]
# Each runs with the season and without: from one minute to the next, a shape may add only noise.
LEVEL_GAINS, DRIFT_GAINS = np.array((LEVEL_ALONE + WITH_DRIFT) * 2).T.copy()
N_SEASONAL = len(LEVEL_GAINS) // 2
SEASON_SHARES = np.repeat([1.0, 0.0], N_SEASONAL)
ERROR_FACTORS = np.where(DRIFT_GAINS > 0, 1.02, 1.0)  # a smoother with a drift must be clearly better
CLIFF_ERRORS = 10.0  # a season with such a step is always used: a quiet weekend says nothing of Monday
ERROR_RATE = 1 / 250  # per value, at which their errors are forgotten


class Smoothed(NamedTuple):
    """Rows by series: the best smoother before each row."""

    level: Floats  # with one row's drift; NaN before the series' first value
    drift: Floats
    gain: Floats  # the share of an error that the level takes up
    drift_gain: Floats
    is_seasonal: Floats  # 1 if the season is to be added to that level, and otherwise 0
    floor: Floats  # of a baseline: zero if the series has never been below that, as a count has not


class Smoothers(Stateful):
    STATE = ("levels", "drifts", "errors", "counts", "error_counts", "sides", "floors")

    def __init__(self, n_series: int) -> None:
        self.levels = np.full((n_series, len(LEVEL_GAINS)), np.nan)  # for the coming row
        self.drifts = np.zeros(self.levels.shape)
        self.errors = np.zeros(self.levels.shape)  # mean absolute errors
        self.counts = np.zeros(n_series)
        self.error_counts = np.zeros(n_series)
        self.sides = np.zeros(n_series)  # the sign of the last error, if that was clipped
        self.floors = np.zeros(n_series)

    def run(self, values: Floats, season: Floats, cliffs: Floats) -> Smoothed:
        """`cliffs` are those of the season's `Shape`."""
        found = np.empty((len(Smoothed._fields), *values.shape))
        values, season = np.ascontiguousarray([values, season])
        _smooth(
            values,
            season,
            cliffs,
            self.levels,
            self.drifts,
            self.errors,
            self.counts,
            self.error_counts,
            self.sides,
            found,
        )
        floors = np.minimum.accumulate(np.vstack([self.floors, np.where(values < 0, -np.inf, 0.0)]))
        self.floors = floors[-1].copy()
        found[-1] = floors[:-1]
        return Smoothed(*found)

    def coming(self, cliffs: Floats) -> Smoothed:
        blank = np.full((1, len(self.counts)), np.nan)
        return deepcopy(self).run(blank, blank, cliffs)

    def shift_past(self, amounts: Floats) -> None:
        """Move the levels as if the season had been lower by these amounts, on the latest rows."""
        weights = (1 - LEVEL_GAINS) ** np.arange(len(amounts))[::-1, None]
        self.levels += SEASON_SHARES * (amounts.T @ weights) / weights.sum(axis=0)

    def restart(self, series: Mask) -> None:
        """Their smoothers compete anew."""
        self.errors[series] = self.errors[series].min(axis=1, keepdims=True)
        self.error_counts[series] = FEWEST_VALUES


@compiled
def _smooth(
    values: Floats,
    season: Floats,
    cliffs: Floats,
    levels: Floats,
    drifts: Floats,
    errors: Floats,
    counts: Floats,
    error_counts: Floats,
    sides: Floats,
    found: Floats,
) -> None:
    """drift ← drift + β × clipped error;  level ← level + α × clipped error + drift

    A second clipped error on the same side is a step, and every level then goes to the value. A counter that
    stalls keeps its drift.

    values        (rows, series), and likewise `season`.
    cliffs        (series,)
    levels        (series, smoothers), updated; and likewise `drifts` and `errors`.
    counts        (series,): of the values, updated.
    error_counts  (series,): of those that the errors rest on, updated.
    sides         (series,), updated.
    found         The fields of `Smoothed`, filled but for the last.
    """
    for i in range(len(values)):
        for j in range(len(counts)):
            best = _best(errors[j], N_SEASONAL)
            if cliffs[j] <= CLIFF_ERRORS * errors[j, best]:
                best = _best(errors[j], len(LEVEL_GAINS))
            found[0, i, j] = levels[j, best]
            found[1, i, j] = drifts[j, best]
            found[2, i, j] = LEVEL_GAINS[best]
            found[3, i, j] = DRIFT_GAINS[best]
            found[4, i, j] = SEASON_SHARES[best]
            if np.isnan(values[i, j]):
                for k in range(len(LEVEL_GAINS)):
                    levels[j, k] += drifts[j, k]
                continue

            counts[j] += 1
            error_counts[j] += 1
            miss = values[i, j] - SEASON_SHARES[best] * season[i, j] - levels[j, best]
            side = np.sign(miss) if abs(miss) > CLIP * errors[j, best] > 0 else 0.0
            is_step = counts[j] == 1 or side * sides[j] > 0
            sides[j] = side
            has_moved = values[i, j] != levels[j, N_SEASONAL]  # which is the last value
            for k in range(len(LEVEL_GAINS)):
                value = values[i, j] - SEASON_SHARES[k] * season[i, j]
                limit = CLIP * errors[j, k] if errors[j, k] > 0 else np.inf
                error = 0.0 if counts[j] == 1 else min(max(value - levels[j, k], -limit), limit)
                errors[j, k] += max(ERROR_RATE, 1 / error_counts[j]) * (abs(error) - errors[j, k])
                if DRIFT_GAINS[k] and has_moved:
                    drifts[j, k] += max(DRIFT_GAINS[k], LEVEL_GAINS[k] / counts[j]) * error
                if is_step or LEVEL_GAINS[k] == 1:
                    levels[j, k] = value
                else:
                    levels[j, k] += max(LEVEL_GAINS[k], 1 / counts[j]) * error
                levels[j, k] += drifts[j, k]


@compiled_step
def _best(errors: Floats, among: int) -> int:
    """Of so many of the smoothers; and of those that differ by no more than rounding, the first."""
    best = 0
    for k in range(among):
        if errors[k] * ERROR_FACTORS[k] < errors[best] * ERROR_FACTORS[best] * (1 - 1e-9):
            best = k
    return best
