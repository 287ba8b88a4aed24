"""The one definition of standing still.

A value is *unchanged* if it equals its series' previous one. One such value is ordinary. From the second on
end, the series *stands still*: its value says nothing of the market. A missing value neither ends a run nor
adds to it.
"""

import numpy as np

from r4ts.arrays import Floats, Ints, Mask

STILL_VALUES = 2  # unchanged on end


def unchanged_runs(unchanged: Mask, seen: Mask, before: Ints | int = 0) -> Ints:
    """For each cell, how many values on end have been unchanged. `before` is that count on the row before."""
    counts = before + np.cumsum(unchanged, axis=0)
    at_last_move = np.maximum.accumulate(np.where(seen & ~unchanged, counts, 0), axis=0)
    return counts - at_last_move


def standing_still(unchanged: Mask, seen: Mask, before: Ints | int = 0) -> Mask:
    return unchanged & (unchanged_runs(unchanged, seen, before) >= STILL_VALUES)


def traded(moves: Floats, before: Ints | int = 0) -> Mask:
    """The returns or changes that are there, and do not stand still."""
    seen = ~np.isnan(moves)
    return seen & ~standing_still(moves == 0, seen, before)
