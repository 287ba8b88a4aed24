"""The joint forecast as a portfolio meets it: a closed market brings nothing, and a freeze ends at once.

Arrays are rows by series, in the engine's order.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints, Mask
from r4ts.detect.common_runs import MOST_UNCHANGED
from r4ts.model.clock import DAY
from r4ts.model.joint import JointForecast
from r4ts.model.prediction import Prediction
from r4ts.panel.closures import Closures
from r4ts.panel.panel import series_in
from r4ts.panel.stillness import STILL_VALUES, unchanged_runs
from r4ts.panel.units import DIFFERENCED_UNITS
from r4ts.risk.carryover import Carryover
from r4ts.risk.exposure import with_stand_ins
from r4ts.scanning.result import ScanResult, closed_cells


class OpenMarkets:
    """Its `forecasts` have stand-ins."""

    def __init__(self, result: ScanResult, carry: Carryover) -> None:
        self.result = result
        self.carry = carry
        self.forecasts = with_stand_ins(result, carry)
        self.order = result.labels.order
        self.closed = closed_cells(result)[:, self.order]

    @cached_property
    def rows_made_up(self) -> Ints:
        """For a move that ends a freeze or a gap, the earlier open rows that it spans; otherwise zero.

        A peg or a thin market has no moves to make up, and neither has a return that is merely missing.
        """
        panel = self.result.panel
        moves = panel.modelled.to_numpy()[:, self.order]
        moved = np.abs(moves) > 0
        unchanged = (moves == 0) & ~self.closed
        spans_gaps = series_in(panel, *DIFFERENCED_UNITS)[self.order]
        is_absent = np.isnan(moves) & ~self.closed & spans_gaps
        n_moved = self.carry.sum_before("moved", moved) + moved.cumsum(axis=0)
        n_unchanged = self.carry.sum_before("unchanged", unchanged) + unchanged.cumsum(axis=0)
        quiet = (unchanged | is_absent) & (n_moved > 0)
        seen = quiet | moved

        runs = np.zeros(moves.shape, np.intp)
        runs[1:] = unchanged_runs(quiet, seen, self.carry.run_before("quiet", quiet, seen))[:-1]
        earlier_unchanged = n_unchanged - runs
        usually_moves = earlier_unchanged < MOST_UNCHANGED * (earlier_unchanged + n_moved)
        return np.where(moved & usually_moves & (runs >= STILL_VALUES), runs, 0)

    def has_moves(self, weights: Floats) -> Mask:
        """The rows on which a series that has a weight has moved."""
        moved = np.abs(self.result.panel.modelled.to_numpy()[:, self.order]) > 0
        return np.asarray((moved & (weights != 0)).any(axis=1))

    def places(self, prediction: Prediction) -> Ints:
        """Of its rows, among the result's."""
        return np.array(prediction.rows) - self.result.first_row

    def of_own_rows(self, prediction: Prediction) -> JointForecast:
        """Of some past rows. A freeze that ends adds its expected move; the caller adds its variance."""
        rows = self.places(prediction)
        gaps = prediction.gaps.copy()
        has_ended = self.rows_made_up[rows][prediction.gap_cells] > 0
        gaps["chance"][has_ended] = 1.0
        gaps["variance"][has_ended] = 0.0
        joint = self.forecasts.of_own_rows(replace(prediction, gaps=gaps))
        return _when_open(joint, ~self._riskless[None, rows])

    @cached_property
    def next_row(self) -> JointForecast:
        return self.ahead(self.forecasts.coming, 1)

    def ahead(self, prediction: Prediction, horizon: int, *, by_step: bool = False) -> JointForecast:
        joint = self.forecasts.ahead(prediction, horizon, by_step=by_step)
        closures = self.result.closures
        if closures.days is None or joint.steps.times is None:
            return joint
        shape = joint.steps.times.shape
        days = (joint.steps.times // DAY).astype(np.int64).astype("M8[D]").ravel()
        lead = len(closures.days) - len(self.closed)
        last_rows = np.maximum(self.places(prediction) + lead - 1, 0)
        known_by = np.broadcast_to(closures.days[last_rows], shape).ravel()
        closed = closures.on_days(days, known_by)[:, self.order].reshape(*shape, -1)

        # A holiday of the whole feed will have no row, so that step is a later day.
        has_no_row = self._feed.on_days(days, known_by).reshape(shape) | (closed | ~prediction.active).all(
            axis=2
        )
        return _when_open(joint, ~closed | has_no_row[..., None])

    @cached_property
    def _riskless(self) -> Mask:
        """One price that strays on a holiday is held against an open day's limit, not against its own."""
        return self.result.closures.undisputed[-len(self.closed) :, self.order]

    @cached_property
    def _feed(self) -> Closures:
        days = self.result.closures.days
        assert days is not None
        return Closures.of_rows(pd.DatetimeIndex(days))


def all_open(joint: JointForecast) -> JointForecast:
    return joint if joint.steps.is_open is None else replace(joint, steps=joint.steps._replace(is_open=None))


def _when_open(joint: JointForecast, is_open: Mask) -> JointForecast:
    return joint if is_open.all() else replace(joint, steps=joint.steps._replace(is_open=is_open))
