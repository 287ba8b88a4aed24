"""How finely values were written, told from the values themselves."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from r4ts.arrays import Floats

MOST_DECIMALS = 12
NEIGHBOURS = 10  # on each side: one value may be round by chance, but hardly all of these
ENOUGH = 5  # distinct values, to tell by


def decimals(values: Floats) -> Floats:
    """The decimals that each value needs."""
    needed = np.full(len(values), float(MOST_DECIMALS))
    sizes = np.minimum(np.abs(values), 1e15)
    for places in reversed(range(MOST_DECIMALS)):
        needed[np.abs(sizes - sizes.round(places)) <= 1e-13 * sizes] = places
    return needed


def steps(values: Floats, fallback: float) -> Floats:
    """The size of the last digit of each of a series' values, whether it has fixed decimals or fixed digits.

    Where the series is too short or too still to tell, the step is at most `fallback`.
    """
    moved = np.append(True, np.diff(values) != 0)
    distinct = values[moved]
    places = decimals(distinct)
    magnitude = np.floor(np.log10(np.where(distinct == 0, 1e-30, np.abs(distinct))))
    places = np.minimum(_most_nearby(places), _most_nearby(places + magnitude) - magnitude)
    step = 10.0**-places
    return (step if len(distinct) >= ENOUGH else np.minimum(step, fallback))[np.cumsum(moved) - 1]


def finest(values: Floats) -> float:
    """The step of a table's latest values taken together, or zero if there are too few to tell."""
    latest = values[-NEIGHBOURS:]
    distinct = np.unique(latest[~np.isnan(latest)])
    return float(10.0 ** -decimals(distinct).max()) if len(distinct) >= ENOUGH else 0.0


def _most_nearby(counts: Floats) -> Floats:
    return sliding_window_view(np.pad(counts, NEIGHBOURS, mode="edge"), 2 * NEIGHBOURS + 1).max(axis=1)
