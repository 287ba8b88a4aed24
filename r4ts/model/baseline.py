"""What a series of levels should be by its own past: level + drift + season. The rest is modelled."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.model.cycles import Shape, Spacing
from r4ts.model.seasons import Seasons
from r4ts.model.smoothers import Smoothed, Smoothers
from r4ts.model.state import Recent, Stateful

RECALLED_ROWS = 300  # on which a level rests, at the least gain


class Baselines(NamedTuple):
    """Of some rows. Arrays are rows by series."""

    # Known before the row:
    smoothed: Smoothed
    shapes: Sequence[Shape | None]
    # Of the row itself:
    foreseen: Floats  # the season at its time
    season: Floats  # the same, unless the row shows that the clocks have changed
    restarted: Mask  # the shape changes so much after it that what was learned without that is void

    @staticmethod
    def of_one_row(smoothed: Smoothed, season: Floats, shape: Shape | None = None) -> "Baselines":
        never = np.zeros(season.shape, dtype=bool)
        return Baselines(smoothed, [shape], foreseen=season, season=season, restarted=never)

    @property
    def has_daily_shape(self) -> Mask:
        is_intraday = np.array([shape is not None and shape.cycle.is_intraday for shape in self.shapes])
        return (self.season != 0) & is_intraday[:, None]

    @property
    def values(self) -> Floats:
        """NaN before a series' first value."""
        smoothed = self.smoothed
        return np.maximum(smoothed.level + smoothed.is_seasonal * self.season, smoothed.floor)


class Baseline(Stateful):
    STATE = ("spacing", "seasons", "smoothers", "times")

    def __init__(self, n_series: int) -> None:
        self.spacing = Spacing()
        self.seasons = Seasons(n_series)
        self.smoothers = Smoothers(n_series)
        self.times = Recent(RECALLED_ROWS, 1)

    def run(self, values: Floats, times: Floats | None) -> Baselines:
        """Give each row's baseline, and then learn from it."""
        smoothed = np.empty((len(Smoothed._fields), *values.shape))
        foreseen, season = np.zeros((2, *values.shape))
        restarted = np.zeros(values.shape, dtype=bool)
        if times is None:
            undated = self.smoothers.run(values, season, self._cliffs(None))
            return Baselines(undated, [None] * len(values), foreseen, season, restarted)
        steps = self.spacing.run(times)
        shapes: list[Shape | None] = []
        while (start := len(shapes)) < len(values):
            shape = self.seasons.shape
            taken = self.seasons.take(values[start:], times[start:], steps[start:])
            shapes += [shape] * taken.n_rows
            rows = slice(start, len(shapes))
            last = rows.stop - 1
            self.times.extend(times[rows, None])
            season[rows] = foreseen[rows] = _at(shape, times[rows])
            season[last] = np.where(taken.shifted, _at(self.seasons.shape, times[last]), season[last])
            smoothed[:, rows] = self.smoothers.run(values[rows], season[rows], self._cliffs(shape))
            if self.seasons.shape is not shape:
                self._follow_new_shape(shape, taken.shifted)
                self.smoothers.restart(taken.improved)
                restarted[last] = taken.improved
        return Baselines(Smoothed(*smoothed), shapes, foreseen=foreseen, season=season, restarted=restarted)

    def coming(self) -> Baselines:
        """Of the next row, whose time is not known."""
        smoothed = self.smoothers.coming(self._cliffs(self.seasons.shape))
        return Baselines.of_one_row(smoothed, np.zeros(smoothed.level.shape), self.seasons.shape)

    def restore(self, state: Mapping[str, Any], prefix: str = "") -> None:
        super().restore(state, prefix)
        self.seasons.follow_state()

    def _cliffs(self, shape: Shape | None) -> Floats:
        return np.zeros(self.seasons.n_series) if shape is None else shape.cliffs

    def _follow_new_shape(self, old: Shape | None, shifted: Mask) -> None:
        """A series whose clock has changed had the right shape until then, so its level stays."""
        times = self.times.rows[~np.isnan(self.times.rows)]
        self.smoothers.shift_past(np.where(shifted, 0.0, _at(old, times) - _at(self.seasons.shape, times)))


def _at(shape: Shape | None, times: Floats) -> Floats | float:
    return 0.0 if shape is None else shape.at(times)
