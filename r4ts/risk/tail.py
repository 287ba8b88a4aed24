"""The tail of a portfolio's losses: that of its past errors over their volatilities.

This is filtered historical simulation, and all that a portfolio's own past adds to the joint forecast.

Before the first date of dated holdings, it learns from what those first holdings would have earned.
"""

from collections import deque
from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from r4ts.arrays import Floats

LARGEST_TAIL_LOSS = 8.0  # in volatilities: a larger one counts for no more
REVISION_ROWS = 21
TAIL_HALF_LIFE = 1000  # rows
TAIL_PRIOR_ROWS = 1000.0  # that a Student's t stands in for, before the first;
LASTING_SHARE = 0.25  # they fade as the others do, but to no less than this
TAIL_PRIOR_DEGREES = 7
TAIL_PRIOR_SD = 1.04  # that of real portfolios' errors, whose largest a volatility does not learn in full

_EDGES = np.geomspace(1e-6, 1 - 1e-6, 400)  # of that prior's bins, as chances
_PRIOR_MASSES = TAIL_PRIOR_ROWS * np.diff(_EDGES)
_PRIOR_VALUES = stdtrit(TAIL_PRIOR_DEGREES, np.sqrt(_EDGES[1:] * _EDGES[:-1]))
_PRIOR_VALUES *= TAIL_PRIOR_SD * sqrt(1 - 2 / TAIL_PRIOR_DEGREES)


class Correction(NamedTuple):
    """Of an error that came from a wrong value. Rows count those that have an error."""

    known: int  # the row that showed it
    row: int
    shift: float


class Tail(NamedTuple):
    """Losses, in volatilities."""

    var: Floats
    es: Floats


def past_tails(errors: Floats, corrections: Sequence[Correction], chance: float, fewest: int = 0) -> Tail:
    """What held after none, one, ... all of the errors; but it may be NaN before the `fewest`.

    The `corrections` go by when they were known.
    """
    found = Tail(*np.full((2, len(errors) + 1), np.nan))
    errors = errors.copy()
    waiting = deque(corrections)
    for start in range(fewest - fewest % REVISION_ROWS, len(errors) + 1, REVISION_ROWS):
        while waiting and waiting[0].known < start:
            correction = waiting.popleft()
            errors[correction.row] += correction.shift
        block = slice(start, start + REVISION_ROWS)
        found.var[block], found.es[block] = _tail(errors[:start], chance)
    return found


def _tail(errors: Floats, chance: float) -> tuple[float, float]:
    """The loss that is exceeded with this chance, and the mean of those beyond it."""
    errors = errors[-4 * TAIL_HALF_LIFE :]
    ages = np.arange(len(errors))[::-1]
    values = np.concatenate([np.maximum(errors, -LARGEST_TAIL_LOSS), _PRIOR_VALUES])
    prior_share = max(0.5 ** (len(errors) / TAIL_HALF_LIFE), LASTING_SHARE)
    masses = np.concatenate([0.5 ** (ages / TAIL_HALF_LIFE), prior_share * _PRIOR_MASSES])
    order = values.argsort(kind="stable")
    values = values[order]
    masses = masses[order] / masses.sum()

    cumulative = masses.cumsum()
    loss = -float(np.interp(chance, cumulative - masses / 2, values))
    tail_masses = np.diff(np.minimum(cumulative, chance), prepend=0.0)
    shortfall = -float(tail_masses @ values) / chance
    return loss, max(shortfall, loss)
