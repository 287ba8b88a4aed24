"""`Forecasts`: the joint forecast before any row of a walk, and before the next, for any horizon."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats
from r4ts.model.joint import JointForecast
from r4ts.model.past_fits import PastFits
from r4ts.model.prediction import Prediction
from r4ts.model.timetable import Timetable

PIECE_CELLS = 250_000  # steps times rows times series, in the forecasts that are made in one go
FEWEST_PIECE_ROWS = 21  # unless the steps are very many: each piece follows the lagged model anew
LARGEST_PIECE_CELLS = 4_000_000


class Moments(NamedTuple):
    mean: Floats
    volatility: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Forecasts:
    """Rows count from the first of the `past`. The one after its last is the `coming` row."""

    past: Prediction
    coming: Prediction
    timetable: Timetable
    fits: PastFits

    def before(self, row: int) -> Prediction:
        return self.coming if row == len(self.past) else self.past[row : row + 1]

    def pieces(self, rows: range, horizon: int) -> Iterator[tuple[slice, Prediction]]:
        """Some rows' predictions, a few at a time, each with its place among those rows."""
        row_cells = horizon * self.coming.move.size
        fewest = min(FEWEST_PIECE_ROWS, LARGEST_PIECE_CELLS // row_cells)
        length = max(PIECE_CELLS // row_cells, fewest, 1)
        past_rows = rows[:-1] if len(self.past) in rows else rows
        for first in range(0, len(past_rows), length):
            some = past_rows[first : first + length]
            yield slice(first, first + len(some)), self.past[some.start : some.stop : some.step]
        if len(self.past) in rows:
            yield slice(len(past_rows), None), self.coming

    def ahead(
        self, prediction: Prediction, horizon: int, *, by_step: bool = False, summed: bool = True
    ) -> JointForecast:
        """Of the rows that were expected to come, for the series that were active.

        It is of their sum, or else of the last alone; but a level is never summed. `by_step` gives every
        horizon up to this one.
        """
        return JointForecast(
            prediction=prediction.of_active(),
            steps=self.timetable.expected(np.array(prediction.rows), horizon, prediction.slot_factors),
            horizons=np.arange(1 if by_step else horizon, horizon + 1),
            carry=float(summed) if prediction.smoothed is None else prediction.smoothed.gain,
            fits=self.fits,
        )

    def of_own_rows(self, prediction: Prediction) -> JointForecast:
        """Of some past rows, with the earnings that were listed for them."""
        earnings = self.timetable.occasions(prediction.rows.start, prediction.rows.stop)
        return JointForecast.of_own_rows(prediction, earnings)

    def grid(self, figure: Callable[[JointForecast], Floats]) -> Floats:
        """Rows by series: a figure of each past row's own forecast."""
        found = np.empty(self.past.move.shape)
        for rows, prediction in self.pieces(range(len(found)), 1):
            found[rows] = figure(self.of_own_rows(prediction))[0]
        return found
