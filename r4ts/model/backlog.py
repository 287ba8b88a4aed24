"""What the peers implied for each series while it was silent, and how much of that its next value shows."""

import numpy as np
from numpy.typing import NDArray

from r4ts.arrays import Floats, Mask
from r4ts.model.compiled import compiled
from r4ts.model.scaling import HALTED, MISSING, UNCHANGED
from r4ts.model.state import Stateful
from r4ts.model.volatility import CLIP

SILENCES = MISSING, UNCHANGED, HALTED  # 1, 2 and 3
CATCH_UP_PRIOR = 4.0  # the evidence that an even chance of catching up is worth


class Backlog(Stateful):
    """The stored moves of each kind of silence.

    A return from prices spans the missing rows before it (`spans_gaps`). A return given as such may or may
    not, and an unchanged value may be a closed market or a true zero. So the share is learned for each kind
    of silence, and the doubt about it widens the next value's distribution.
    """

    STATE = ("moves", "variance", "sums")

    def __init__(self, series: int, spans_gaps: bool) -> None:
        self.moves = np.zeros((len(SILENCES), series))  # in the units of the data
        self.variance = np.ones(series)  # given the peers, on the series' last silent row
        self.sums = CATCH_UP_PRIOR * np.repeat([[0.5], [1.0]], len(SILENCES), axis=1)  # of a regression
        self.spans_gaps = spans_gaps

    def predict(self, scale: Floats, gaps: Floats, mean: Floats, variance: Floats) -> None:
        """Fill in the mean and variance that silence adds to the coming values, in units of their scale."""
        _carry(self.moves, self.variance, self.sums, self.spans_gaps, scale, gaps, mean, variance)

    def learn(
        self, ended: Mask, silence: NDArray[np.int8], scale: Floats, news: Floats, implied: Floats, sd: Floats
    ) -> bool:
        """Learn from the `news` of the values that `ended` a silence, and store what is `implied` for the
        silent ones. Tell whether anything is still stored."""
        return _settle(self.moves, self.variance, self.sums, ended, silence, scale, news, implied, sd)


@compiled
def _carry(
    moves: Floats,
    silent: Floats,
    sums: Floats,
    spans_gaps: bool,
    scale: Floats,
    gaps: Floats,
    mean: Floats,
    variance: Floats,
) -> None:
    for j in range(len(scale)):
        variance[j] = gaps[j] * silent[j]
        for k in range(len(moves)):
            if moves[k, j]:
                share = (
                    1.0 if spans_gaps and k + 1 == MISSING else min(max(sums[0, k] / sums[1, k], 0.05), 0.95)
                )
                move = moves[k, j] / scale[j]
                mean[j] += share * move
                variance[j] += share * (1 - share) * move * move


@compiled
def _settle(
    moves: Floats,
    silent: Floats,
    sums: Floats,
    ended: Mask,
    silence: NDArray[np.int8],
    scale: Floats,
    news: Floats,
    implied: Floats,
    sd: Floats,
) -> bool:
    waiting = False
    for j in range(len(scale)):
        for k in range(len(moves)):
            if ended[j] and moves[k, j]:
                move, moves[k, j] = moves[k, j] / (scale[j] * sd[j]), 0.0
                sums[0, k] += move * min(max(news[j] / sd[j], -CLIP), CLIP)
                sums[1, k] += move * move
            if silence[j] == k + 1:
                moves[k, j] += implied[j] * scale[j]
                silent[j] = sd[j] * sd[j]
            waiting |= moves[k, j] != 0
    return waiting
