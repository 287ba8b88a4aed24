"""The share of values to flag: the one that was asked for, or one that suits the clock."""

from typing import Literal

import numpy as np

from r4ts.arrays import Floats
from r4ts.detect.rows import Rows
from r4ts.model.clock import DAY, INTRADAY_STEP
from r4ts.model.running import Ewma
from r4ts.model.state import Recent, Stateful

USUAL_RATE = 0.002
MOST_A_DAY = 3.0  # flags, for intraday rows
HALF_LIFE = 1000.0  # rows, over which the values in a day are counted


class AlertRate(Stateful):
    """By default `USUAL_RATE`, but for intraday rows no more than a person can read."""

    STATE = ("latest", "times", "means")

    def __init__(self, asked: float | Literal["auto"]) -> None:
        self.is_auto = asked == "auto"
        self.latest = USUAL_RATE if asked == "auto" else asked
        self.times = Recent(1, 1)
        self.means = Ewma([HALF_LIFE] * 2, 1)  # of the seconds between rows, and of the values in one

    def run(self, rows: Rows) -> Floats:
        """For each row, from those before it. A weekend or an outage counts as one day."""
        if not self.is_auto or rows.times is None:
            return np.full(len(rows.values), self.latest)
        steps = np.minimum(np.diff(self.times.extend(rows.times[:, None]), axis=0), DAY)
        n_values = (~np.isnan(rows.values)).sum(axis=1, keepdims=True)
        step, values = self.means.run(np.stack([steps, n_values]), steps > 0)[..., 0]
        readable = MOST_A_DAY * step / DAY / np.maximum(values, 1.0)
        readable = _to_two_digits(readable)
        rates = np.where(step <= INTRADAY_STEP, np.minimum(readable, USUAL_RATE), USUAL_RATE)
        self.latest = rates.item(-1)
        return rates


def _to_two_digits(rates: Floats) -> Floats:
    factors = 10 ** (1 - np.floor(np.log10(rates)))
    return (rates * factors).round() / factors
