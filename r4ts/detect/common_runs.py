"""Runs of unchanged values that much of a panel shares, as on a holiday or in a frozen feed."""

from typing import NamedTuple

import numpy as np

from r4ts.arrays import Ints
from r4ts.model.scaling import Scaled

LEAST_SHARE = 0.45  # of the series that usually move must stand still,
FEWEST_SERIES = 3  # and at least so many
MOST_UNCHANGED = 0.35  # a series that is unchanged more often than this says nothing


class CommonRuns(NamedTuple):
    """The runs of unchanged values, among the series that usually move."""

    runs: Ints  # rows by series: their lengths so far
    n_moving: Ints  # per row: how many series usually move
    lengths: Ints  # per row: of the run that enough of them share


def find_common_runs(scaled: Scaled) -> CommonRuns:
    stillness = scaled.stillness
    usually_moves = ~np.isnan(scaled.values) & scaled.live & (stillness.unchanged_share < MOST_UNCHANGED)
    usually_moves &= ~stillness.resting
    runs = np.where(stillness.unchanged & usually_moves, stillness.run_length, 0)
    n_moving = usually_moves.sum(axis=1)
    needed = np.maximum(np.ceil(LEAST_SHARE * n_moving), FEWEST_SERIES).astype(np.intp)
    rising = np.sort(np.pad(runs, ((0, 0), (FEWEST_SERIES, 0))), axis=1)
    return CommonRuns(runs, n_moving, rising[np.arange(len(runs)), -needed])
