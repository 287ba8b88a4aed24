"""Moves before the model has seen them: a rough measure of the usual one, and those that were set aside."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.detect.trading import row_medians
from r4ts.model.running import FEWEST_VALUES
from r4ts.model.state import Stateful
from r4ts.regression.scale import robust_scale

USUAL_ROWS = 60  # that show a series' usual move
ROUNDING = 1e-13  # a smaller sum of log returns is back at the same price


class UsualMoves(NamedTuple):
    """For some cells."""

    median: Floats  # the move of the row's median series
    sd: Floats  # the series' deviation from that


@dataclass(frozen=True, eq=False)
class GivenMoves:
    """Some rows' moves as they were given. Methods count rows from `first_row`."""

    first_row: int
    moves: Floats  # `USUAL_ROWS` earlier rows come first
    is_alike: Mask  # the series that the median one stands for

    @cached_property
    def own(self) -> Floats:
        """The moves less the median series'."""
        return self.moves - self.medians[:, None] * self.is_alike

    @cached_property
    def medians(self) -> Floats:
        return row_medians(self.moves[:, self.is_alike])

    def usual(self, rows: Ints, series: Ints) -> UsualMoves:
        """A series with few moves as yet has the panel's deviation, which is NaN if there is none."""
        if not len(rows):
            return UsualMoves(np.empty(0), np.empty(0))
        before = self.own[rows + np.arange(USUAL_ROWS)[:, None], series]
        moved = np.abs(before) > 0
        sd = np.where(moved.sum(axis=0) >= FEWEST_VALUES, robust_scale(before, moved), np.nan)
        is_young = np.isnan(sd)
        for row in set(rows[is_young].tolist()):
            of_panel = self.own[row + 1 : row + USUAL_ROWS + 1, self.is_alike].ravel()
            moved = np.abs(of_panel) > 0
            if moved.sum() >= FEWEST_VALUES:
                sd[is_young & (rows == row)] = robust_scale(of_panel, moved)
        cells = USUAL_ROWS + rows, series
        return UsualMoves(self.moves[cells] - self.own[cells], sd)


def sums_before(values: Floats | Mask) -> Floats:
    """For each row after the first `USUAL_ROWS`, the sums of so many rows before it."""
    totals = np.cumsum(values, axis=0, dtype=float)
    return totals[USUAL_ROWS - 1 : -1] - totals[:-USUAL_ROWS] + values[:-USUAL_ROWS]


class Changes(Stateful):
    """The moves of levels. One that follows a gap spans it."""

    STATE = ("latest",)

    def __init__(self, n_series: int) -> None:
        self.latest = np.full(n_series, np.nan)

    def run(self, levels: Floats) -> Floats:
        values = np.vstack([self.latest, levels])
        rows = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
        latest = np.take_along_axis(values, np.maximum.accumulate(rows), axis=0)
        self.latest = latest[-1].copy()
        return levels - latest[:-1]


class SetAside(Stateful):
    """Empties prices. The move to such a price is added to the series' next one, which then spans the gap."""

    STATE = ("waiting",)

    def __init__(self, n_series: int) -> None:
        self.waiting = np.zeros(n_series)  # for a next move that has yet to come

    def resume(self, moves: Floats) -> None:
        """Begin some new rows."""
        self._pass_on(moves, 0, np.flatnonzero(self.waiting).tolist())

    def empty(self, moves: Floats, prices: Floats, i: int, series: list[int]) -> None:
        self.waiting[series] = moves[i, series]
        moves[i, series] = np.nan
        prices[i, series] = np.nan
        self._pass_on(moves, i + 1, series)

    def _pass_on(self, moves: Floats, start: int, series: Iterable[int]) -> None:
        for j in series:
            later = start + np.flatnonzero(~np.isnan(moves[start:, j]))
            if len(later):
                total = moves[later[0], j] + self.waiting[j]
                moves[later[0], j] = total if abs(total) > ROUNDING else 0.0
                self.waiting[j] = 0.0
