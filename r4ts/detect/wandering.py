"""Which levels wander, as prices and yields do.

In those, a jump that comes back is a wrong value. In any other it is a spike or an incident, and quite real.
"""

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.model.running import Ewma
from r4ts.model.state import Recent, Stateful

LONG_ROWS = 16  # over which a random walk goes four times as far as in one
FARTHER = 2.0  # so that 70% of its long bends are so many times the short one, and 30% of those of noise
LEAST_SHARE = 0.6
HALF_LIFE = 250.0  # rows


class Wandering(Stateful):
    """It goes by bends, which a trend has none of; and counts them, so that no one step decides."""

    STATE = ("levels", "shares")

    def __init__(self, n_series: int) -> None:
        self.levels = Recent(2 * LONG_ROWS, n_series)
        self.shares = Ewma([HALF_LIFE], n_series)

    def run(self, values: Floats) -> Mask:
        """For each cell, by the rows before it."""
        levels = self.levels.extend(values / 4)  # so that no sum overflows
        long, short = _bends(levels, LONG_ROWS), _bends(levels, 1)[-len(values) :]
        (shares,) = self.shares.run((long / FARTHER > short)[None].astype(float), ~np.isnan(long + short))
        return shares > LEAST_SHARE


def _bends(levels: Floats, rows: int) -> Floats:
    """The sizes of the second differences over so many rows."""
    return np.abs(levels[2 * rows :] - 2 * levels[rows:-rows] + levels[: -2 * rows])
