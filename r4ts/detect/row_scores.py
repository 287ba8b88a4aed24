"""How abnormal each row is as a whole: the root mean square of its series' latest distances."""

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.detect.departures import STANDS_OUT
from r4ts.detect.distances import Measured
from r4ts.model.running import Ewma
from r4ts.model.scaling import Scaled, divided
from r4ts.model.state import Stateful

HALF_LIFE = 10.0  # rows
LARGEST_RETURN = 10.0  # long-run volatilities: the most that one counts for, since it may be a wrong price
SELDOM_POWER = 2  # on the weight of a series that seldom moves, whose steps would swamp the rest
SWITCH_WEIGHT = 0.1  # on the distances of a series that has only been 0 or 1


class RowScorer(Stateful):
    """A score is near 1 on ordinary rows, and NaN on one of which nothing could be measured."""

    STATE = ("squares", "is_switch")

    def __init__(self, n_series: int) -> None:
        self.squares = Ewma([HALF_LIFE], 1, fewest=1)
        self.is_switch = np.ones(n_series, dtype=bool)  # it has only been 0 or 1

    def of_moves(self, scaled: Scaled) -> Floats:
        """For returns and differences, whose distance is their size in long-run volatilities."""
        usual = scaled.long_run * scaled.time_factor[:, None] * scaled.gap_factor
        sizes = np.minimum(np.abs(divided(scaled.values, usual)), LARGEST_RETURN)
        counted = scaled.informative
        return self._smoothed(np.where(counted, sizes * sizes, 0.0).sum(axis=1), counted.sum(axis=1))

    def of_levels(self, scaled: Scaled, measured: Measured, least: Floats) -> Floats:
        """`least` is how far each series in an incident is from where it was, which its past soon hides."""
        squares = np.square(measured.distances).mean(axis=0)
        squares = np.maximum(squares, np.minimum(least, STANDS_OUT) ** 2)
        counted = ~np.isnan(squares)
        weights = measured.weights**SELDOM_POWER * np.where(self._switches(scaled.values), SWITCH_WEIGHT, 1.0)
        weights = weights**2 * counted
        n_series = np.maximum((weights * measured.has_moved).sum(axis=1), counted.any(axis=1))
        return self._smoothed(np.nansum(squares * weights, axis=1), n_series)

    def _switches(self, values: Floats) -> Mask:
        may_be_switch = (values == 0) | (values == 1) | np.isnan(values)
        is_switch = self.is_switch & np.logical_and.accumulate(may_be_switch)
        self.is_switch = is_switch[-1].copy()
        return is_switch

    def _smoothed(self, totals: Floats, weights: Floats) -> Floats:
        counted = weights[:, None] > 0
        squares = np.divide(totals[:, None], weights[:, None], out=np.zeros(counted.shape), where=counted)
        before = self.squares.run(squares[None], counted)[0, :, 0]
        after = np.append(before[1:], self.squares.means)
        return np.where(counted[:, 0], np.sqrt(after), np.nan)
