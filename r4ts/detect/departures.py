"""How far each level has departed from what is usual, and what it would have been otherwise."""

from typing import Any, NamedTuple

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.detect.collapses import CollapseFinder
from r4ts.detect.distances import MOVE, RECENT_VALUE, VALUE, Measured
from r4ts.detect.observation import Observation
from r4ts.model.baseline import Baselines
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

    def where(self, cells: Mask, **others: Any) -> "Departures":
        """With some fields replaced in some cells."""
        parts: dict[str, Any] = {
            name: np.where(cells, new, getattr(self, name)) for name, new in others.items()
        }
        return self._replace(**parts)

    def row(self, i: int) -> "Departures":
        return Departures._make(part[i] for part in self)


class DepartureFinder(Stateful):
    STATE = ("rows_out", "rows_out_of_late", "collapses")

    def __init__(self, n_series: int) -> None:
        self.rows_out = RunningTotal(n_series)
        self.rows_out_of_late = RunningTotal(n_series)
        self.collapses = CollapseFinder(n_series)

    def run(self, seen: Observation, measured: Measured, feed_faults: Mask) -> Departures:
        """Each step takes over the cells that it shows to be farther out."""
        baselines = seen.scaled.baselines
        assert baselines is not None
        found = self._of_values(seen, baselines, measured)
        found = _with_jumps(found, seen, baselines, measured)
        found = self._with_shifts(found, baselines, measured)
        found = found._replace(distances=found.distances * (np.abs(found.gaps) > found.near))
        found = self._with_collapses(found, seen, baselines, measured)
        return found._replace(distances=found.distances * measured.weights * ~feed_faults)

    def _of_values(self, seen: Observation, baselines: Baselines, measured: Measured) -> Departures:
        distances = np.nan_to_num(measured.distances[VALUE])
        zeros = np.zeros(distances.shape)
        return Departures(
            values=seen.scaled.values - baselines.season,
            season=baselines.season,
            distances=distances,
            is_slow=zeros > 0,
            is_collapse=zeros > 0,
            usual=_usual(baselines, measured),
            drift=zeros,
            gain=zeros,
            near=NEAR * measured.spread[VALUE],
            rows_out=_rows_out(self.rows_out, distances),
            stands_out=np.abs(distances) >= STANDS_OUT,
        )

    def _with_shifts(self, found: Departures, baselines: Baselines, measured: Measured) -> Departures:
        """Those that show in the recent mean, while the value is still off to that side."""
        distances = np.nan_to_num(measured.distances[RECENT_VALUE])
        usual = _usual(baselines, measured)
        near = LEFT_OF_SHIFT * np.abs(distances) * measured.spread[RECENT_VALUE]
        is_still_off = (found.values - usual) * np.sign(distances) > near
        return found.where(
            (np.abs(distances) > np.abs(found.distances)) & is_still_off,
            distances=distances,
            is_slow=True,
            usual=usual,
            drift=0.0,
            gain=0.0,
            near=near,
            rows_out=_rows_out(self.rows_out_of_late, distances),
        )

    def _with_collapses(
        self, found: Departures, seen: Observation, baselines: Baselines, measured: Measured
    ) -> Departures:
        is_positive = (baselines.smoothed.floor == 0) & ~np.isnan(measured.distances[VALUE])
        level = np.where(is_positive, np.minimum(measured.usual[VALUE], measured.recent), np.nan)
        collapses = self.collapses.run(seen.scaled.values, level, baselines.season)
        return found.where(
            collapses.is_collapse,
            distances=np.minimum(found.distances, collapses.distances),
            is_slow=False,
            is_collapse=True,
            usual=level,
            drift=0.0,
            gain=0.0,
            near=collapses.idle,
            rows_out=collapses.rows_before,
        )


def _with_jumps(found: Departures, seen: Observation, baselines: Baselines, measured: Measured) -> Departures:
    """One that stays within the range of the past is measured from the level before it.

    It does not count if it leads back from a spike, or if the series wanders and so may well stay there.
    """
    distances = np.nan_to_num(measured.distances[MOVE])
    before = seen.scaled.baseline - baselines.season
    was_far_out = (found.usual - before) * np.sign(distances) > found.near
    nears_recent_mean = np.abs(found.values - measured.recent) < np.abs(before - measured.recent)
    is_jump = (np.abs(distances) > np.abs(found.distances)) & ~(
        was_far_out | nears_recent_mean | seen.wanders
    )
    return found.where(is_jump, distances=distances).where(
        is_jump & ~found.stands_out,
        usual=before,
        drift=baselines.smoothed.drift,
        gain=baselines.smoothed.gain,
        near=NEAR * measured.spread[MOVE],
        rows_out=0.0,
    )


def _usual(baselines: Baselines, measured: Measured) -> Floats:
    return np.maximum(measured.usual[VALUE], baselines.smoothed.floor - baselines.season)


def _rows_out(total: RunningTotal, distances: Floats) -> Floats:
    is_near = np.abs(distances) <= NEAR
    return total.run(~is_near, resets=is_near)
