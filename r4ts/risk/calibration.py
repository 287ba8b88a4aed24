"""What a portfolio's own past adds to the prediction: a factor on its volatility, and the shape of its tail.

    log factor = w · [1, log recent sizes of its errors, recent moves of the market and its own,
                      log(steady volatility / volatility)]

The moves are the leverage effect: risk rises after a fall. The weights w follow what has fitted best. The
tail is that of the past errors over their corrected volatilities: filtered historical simulation.
"""

from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from r4ts.arrays import Floats, Ints

CLIP, TAIL_CLIP = 5.0, 8.0  # volatilities at which an error stops counting for more
SIZE_TO_SD = 1.3  # a standard deviation over a mean absolute error, with tails as fat as a portfolio's
PRIOR = np.array([0.0, 0.2, 0.4, 0.0, 0.0, 0.0, 0.4])  # of w
PRIOR_ROWS = np.diag([100.0, 20.0, 20.0, 100.0, 100.0, 100.0, 20.0])  # the evidence that it is worth
MOST_FACTOR = 1.5  # in logs
MOST_MOVE = 2.0  # where the leverage effect levels off, so that a crash does not double the forecast
FADING = 0.9  # per step ahead, of what the recent rows add to the log factor
REVIEW, MEMORY = 21, 2500  # rows between revisions, and the memory of w
TAIL_HALF_LIFE, TAIL_PRIOR, FREEDOM = 1000, 250.0, 6  # a Student-t stands in for this many rows
_CHANCES = np.geomspace(1e-6, 1 - 1e-6, 400)
_SIZES = stdtrit(FREEDOM, np.sqrt(_CHANCES[1:] * _CHANCES[:-1])) * sqrt(1 - 2 / FREEDOM)


class Past(NamedTuple):
    """The rows that can be learned from. Errors are over the volatilities that the prediction gave them."""

    errors: Floats
    calm: Floats  # the same, without the jumps of single holdings, which do not last
    market: Floats  # the first factor
    steady: Floats  # log(steady volatility / volatility)
    mended: Sequence[tuple[int, int, float]]  # in the order found: the row that showed it, the row, a shift


class Calibration(NamedTuple):
    """What held after none, one, ... all of the past rows. Sizes are losses, in corrected volatilities."""

    level: Floats  # the log factor's first term
    recent: Floats  # the sum of the others but the last
    slope: Floats  # the weight of the last
    var: Floats
    es: Floats

    def factor(self, steady: Floats, ahead: Ints) -> Floats:
        """For rows that lie `ahead` steps beyond the next one."""
        logs = self.level + self.recent * FADING**ahead + self.slope * steady
        return np.exp(logs.clip(-MOST_FACTOR, MOST_FACTOR))


def calibrate(past: Past, chance: float) -> Calibration:
    calm, market = past.calm.clip(-CLIP, CLIP), past.market.clip(-CLIP, CLIP)
    sizes, rows = SIZE_TO_SD * np.abs(calm), len(calm)
    moves = 3 * _recent(market, 3), 5 * _recent(market, 10), 3 * _recent(calm, 3)  # each of a size near 1
    terms = np.column_stack(
        [
            np.ones(rows + 1),
            *(np.log(np.maximum(_recent(sizes, half_life, 1.0), 0.01)) for half_life in (10, 40)),
            *(MOST_MOVE * np.tanh(move / MOST_MOVE) for move in moves),
            np.append(past.steady, 0.0),
        ]
    )
    found, errors, factors = Calibration(*np.empty((5, rows + 1))), past.errors.copy(), np.empty(rows)
    weights, gram, moment, mended = PRIOR, np.zeros(PRIOR_ROWS.shape), np.zeros(len(PRIOR)), list(past.mended)
    for start in range(0, rows + 1, REVIEW):
        while mended and mended[0][0] < start:
            _, row, shift = mended.pop(0)
            errors[row] += shift
        block, done = slice(start, start + REVIEW), slice(start, min(start + REVIEW, rows))
        found.var[block], found.es[block] = _tail(errors[:start] / factors[:start], chance)
        found.level[block], found.slope[block] = weights[0], weights[-1]
        found.recent[block] = terms[block, 1:-1] @ weights[1:-1]
        fitted = (terms[done] @ weights).clip(-MOST_FACTOR, MOST_FACTOR)
        factors[done], kept = np.exp(fitted), 1 - REVIEW / MEMORY
        gram = kept * gram + terms[done].T @ terms[done]  # one scoring step of a gamma regression
        moment = (
            kept * moment + (fitted + np.minimum(sizes[done] / factors[done], 2 * CLIP) - 1) @ terms[done]
        )
        weights = np.linalg.solve(gram + PRIOR_ROWS, moment + PRIOR_ROWS @ PRIOR)
    return found


def _recent(values: Floats, half_life: float, start: float = 0.0) -> Floats:
    """The running mean before each value, and after the last."""
    return pd.Series(np.append(start, values)).ewm(halflife=half_life, adjust=False).mean().to_numpy()


def _tail(errors: Floats, chance: float) -> tuple[float, float]:
    """The loss that is exceeded with this chance, and the mean of those beyond it."""
    errors = errors[-4 * TAIL_HALF_LIFE :]
    values = np.concatenate([np.maximum(errors, -TAIL_CLIP), _SIZES])
    masses = np.concatenate(
        [0.5 ** (np.arange(len(errors))[::-1] / TAIL_HALF_LIFE), TAIL_PRIOR * np.diff(_CHANCES)]
    )
    order = values.argsort(kind="stable")
    values, masses = values[order], masses[order] / masses.sum()
    below = masses.cumsum()
    shortfall = -np.diff(np.minimum(below, chance), prepend=0.0) @ values / chance
    loss = -float(np.interp(chance, below - masses / 2, values))
    return loss, max(float(shortfall), loss)
