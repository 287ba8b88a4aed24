"""How far each level has departed from what is usual, and what it would have been otherwise."""

from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.detect.collapses import CollapseFinder
from r4ts.detect.distances import MOVE, RECENT_VALUE, VALUE, Measured
from r4ts.detect.observation import Observation
from r4ts.model.running import RunningTotal
from r4ts.model.state import Stateful

STANDS_OUT = 4.0  # standard deviations, from which a series can be part of an incident
NEAR = 3.0  # within which it is at its usual level
LEFT_OF_SHIFT = 0.5  # or with so little left of a shift that shows only in its recent mean


class Departures(NamedTuple):
    """Rows by series. Each is by its largest distance: of value, move, recent mean or collapse."""

    values: Floats  # less the season
    season: Floats
    distances: Floats  # weighted, and zero where there is none, or it is near
    is_slow: Mask  # it shows only in the recent mean
    is_collapse: Mask
    usual: Floats  # what the value would have been
    drift: Floats
    gain: Floats  # the share of each later move that would have stayed in that
    near: Floats  # how near to that it must come again
    rows_out: Floats  # before this one, for which it has been away
    stands_out: Mask  # from all its past values

    @property
    def gaps(self) -> Floats:
        return self.values - self.usual

    def row(self, i: int) -> "Departures":
        return Departures._make(part[i] for part in self)


class DepartureFinder(Stateful):
    STATE = ("rows_out", "rows_out_of_late", "collapses")

    def __init__(self, n_series: int) -> None:
        self.rows_out = RunningTotal(n_series)
        self.collapses = CollapseFinder(n_series)
        self.rows_out_of_late = RunningTotal(n_series)

    def run(self, seen: Observation, measured: Measured, feed_faults: Mask) -> Departures:
        """A jump within the range of the past is measured from the level before it.

        It does not count if it leads back from a spike, or if the series wanders and so may well stay there.
        """
        scaled = seen.scaled
        assert scaled.baselines is not None
        smoothed = scaled.baselines.smoothed
        season = scaled.baselines.season
        values = scaled.values - season
        before = scaled.baseline - season
        usual = np.maximum(measured.usual[VALUE], smoothed.floor - season)
        of_value, of_move, of_late = np.nan_to_num(measured.distances[[VALUE, MOVE, RECENT_VALUE]])
        stands_out = np.abs(of_value) >= STANDS_OUT

        leads_back = (usual - before) * np.sign(of_move) > NEAR * measured.spread[VALUE]
        leads_back |= np.abs(values - measured.recent) < np.abs(before - measured.recent)
        is_sudden = (np.abs(of_move) > np.abs(of_value)) & ~leads_back & ~seen.wanders
        distances = np.where(is_sudden, of_move, of_value)
        shift = of_late * measured.spread[RECENT_VALUE]
        is_still_off = (values - usual) * np.sign(shift) > LEFT_OF_SHIFT * np.abs(shift)
        is_slow = (np.abs(of_late) > np.abs(distances)) & is_still_off
        is_jump = is_sudden & ~stands_out & ~is_slow

        lower = np.minimum(measured.usual[VALUE], measured.recent)
        is_positive = (smoothed.floor == 0) & ~np.isnan(measured.distances[VALUE])
        collapses = self.collapses.run(scaled.values, np.where(is_positive, lower, np.nan), season)
        is_collapse = collapses.is_collapse

        usual = np.select([is_collapse, is_jump], [lower, before], usual)
        near = NEAR * np.where(is_jump, measured.spread[MOVE], measured.spread[VALUE])
        near = np.where(is_slow, LEFT_OF_SHIFT * np.abs(shift), near)
        distances = np.where(is_slow, of_late, distances) * (is_collapse | (np.abs(values - usual) > near))
        distances = np.where(is_collapse, np.minimum(distances, collapses.distances), distances)
        rows_out = _rows_out(self.rows_out, of_value) * ~is_jump
        rows_out = np.where(is_slow, _rows_out(self.rows_out_of_late, of_late), rows_out)
        return Departures(
            values=values,
            season=season,
            distances=distances * measured.weights * ~feed_faults,
            is_slow=is_slow & ~is_collapse,
            is_collapse=is_collapse,
            usual=usual,
            drift=smoothed.drift * (is_jump & ~is_collapse),
            gain=smoothed.gain * (is_jump & ~is_collapse),
            near=np.where(is_collapse, collapses.idle, near),
            rows_out=np.where(is_collapse, collapses.rows_before, rows_out),
            stands_out=stands_out,
        )


def _rows_out(total: RunningTotal, distances: Floats) -> Floats:
    is_near = np.abs(distances) <= NEAR
    return total.run(~is_near, resets=is_near)
