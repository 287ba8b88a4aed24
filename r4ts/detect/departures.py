"""How far each level has departed from what is usual, and what it would have been otherwise."""

from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.detect.distances import MOVE, VALUE, Distances
from r4ts.detect.observation import Observation
from r4ts.model.running import RunningTotal
from r4ts.model.state import Stateful

STANDS_OUT = 4.0  # standard deviations, from which a series can be part of an incident
NEAR = 3.0  # within which it is at its usual level


class Departures(NamedTuple):
    """Rows by series: the farther of each value's two distances, and what that is measured from."""

    values: Floats  # less the season
    distances: Floats  # zero where there is none
    usual: Floats
    drift: Floats
    gain: Floats
    spread: Floats
    rows_out: Floats  # before this one, for which it has not been near
    stands_out: Mask  # from all its past values


class DepartureFinder(Stateful):
    STATE = ("rows_out",)

    def __init__(self, n_series: int) -> None:
        self.rows_out = RunningTotal(n_series)

    def run(self, seen: Observation, measured: Distances, feed_faults: Mask) -> Departures:
        """A jump counts too, unless it is toward the usual value, or the series wanders and may stay."""
        scaled = seen.scaled
        assert scaled.baselines is not None
        season = scaled.baselines.season
        distances = np.nan_to_num(measured.distances)
        of_value, of_move = distances[VALUE], distances[MOVE]
        before = scaled.baseline - season
        was_out = (before - measured.usual[VALUE]) * np.sign(of_move) < -NEAR * measured.spread[VALUE]
        by_jump = (np.abs(of_move) > np.abs(of_value)) & ~was_out & ~seen.wanders
        stands_out = np.abs(of_value) >= STANDS_OUT
        distances = np.where(by_jump, of_move, of_value)
        by_jump &= ~stands_out
        is_near = np.abs(of_value) <= NEAR
        return Departures(
            values=scaled.values - season,
            distances=np.where(feed_faults, 0.0, distances),
            usual=np.where(
                by_jump, before, np.maximum(measured.usual[VALUE], scaled.baselines.smoothed.floor - season)
            ),
            drift=scaled.baselines.smoothed.drift * by_jump,
            gain=scaled.baselines.smoothed.gain * by_jump,
            spread=np.where(by_jump, measured.spread[MOVE], measured.spread[VALUE]),
            rows_out=self.rows_out.run(~is_near, resets=is_near) * ~by_jump,
            stands_out=stands_out,
        )
