"""What the width of the latest bars adds to a volatility made from closes."""

import numpy as np

from r4ts.arrays import Floats
from r4ts.model.state import Fading, Recent, Stateful

HALF_LIVES = (1.0, 120.0)  # in bars: of the latest widths, and of the usual ones
LIMITS = (-1.5, 2.0)  # on the log of a width over the volatility
POWER = 0.3


class Ranges(Stateful):
    """A bar's range shows its day's volatility far more exactly than one return does (Parkinson, 1980)."""

    STATE = ("widths", "last")

    def __init__(self, series: int) -> None:
        self.widths, self.last = Fading(HALF_LIVES, series, 0.0), Recent(1, series, 0.0)

    def run(self, ranges: Floats | None, volatility: Floats) -> Floats | float:
        """A factor on each row's volatility, from the log ranges before it. It is 1 after a row with none."""
        if ranges is None and not self.last.rows.any():
            return 1.0
        with np.errstate(all="ignore"):
            logs = np.log((np.nan if ranges is None else ranges) / volatility)
        known = np.isfinite(logs)
        latest, usual = self.widths.run(np.stack([logs.clip(*LIMITS)] * 2), known)
        return np.exp(POWER * (latest - usual) * self.last.extend(known * 1.0)[:-1])
