"""A positive metric that drops to next to nothing.

Peaks and spikes make a standard deviation so large that zero is often within a few of them. So a collapse is
measured by how seldom the series has had one.
"""

from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.model.running import RunningTotal
from r4ts.model.state import Stateful

LEFT_SHARE = 0.1  # of what was expected: less is a collapse
IDLE_SHARE = 0.5  # of its level: a series of which less is expected is idle, as at night, and has none
LENGTHS = np.arange(1, 4)  # in rows, by which collapses are counted; a longer one is no rarer
DISTANCE_SHARE = 1 / 6  # distance = this × length × √(busy rows for each collapse of that length)


class Collapses(NamedTuple):
    """Rows by series."""

    is_collapse: Mask
    distances: Floats  # negative, or zero
    rows_before: Floats  # for which it has lasted
    idle: Floats  # the value under which the series is so


class CollapseFinder(Stateful):
    STATE = ("counts", "runs")

    def __init__(self, n_series: int) -> None:
        self.counts = np.zeros((1 + len(LENGTHS), n_series), dtype=np.intp)  # busy rows, then collapses
        self.runs = RunningTotal(n_series)

    def run(self, values: Floats, levels: Floats, season: Floats) -> Collapses:
        """`levels` are NaN where a series is too new, or has been negative."""
        idle = IDLE_SHARE * levels
        expected = levels + season
        is_busy = (expected > idle) & (idle > 0) & ~np.isnan(values)
        is_collapse = is_busy & (values < LEFT_SHARE * expected)
        rows_before = self.runs.run(is_collapse, resets=~is_collapse)

        length = np.minimum(rows_before + 1, LENGTHS[-1]).astype(np.intp)
        reached = is_collapse & (rows_before + 1 == LENGTHS[:, None, None])
        is_alive = is_busy & ~is_collapse  # so a series that mostly lies at zero has no rare collapse
        counts = self.counts[:, None] + np.cumsum(np.concatenate([is_alive[None], reached]), axis=1)
        self.counts = counts[:, -1].copy()
        (as_long,) = np.take_along_axis(counts, length[None], axis=0)
        distances = -DISTANCE_SHARE * length * np.sqrt(counts[0] / np.maximum(as_long, 1))
        return Collapses(is_collapse, distances * is_collapse, rows_before=rows_before, idle=idle)
