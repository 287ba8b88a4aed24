"""From a row's surprises to scores that mean the same for every series and on every day."""

from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.detect.peers import explain
from r4ts.var.covariance import Covariance
from r4ts.var.volatility import ABS_TO_SD, Volatility

START_WEIGHTS = (0.5, 0.1, 0.15, 0.0)
LOWEST_SPECIFIC = 0.1  # of a series' specific volatility, over the one that the covariance gives it
DISPERSION_CLIP = 3.5
DISPERSION_PRIOR = 8.0  # imagined series with an ordinary day, which steady a small panel's dispersion
DOUBT = 0.05  # variance added per squared expected value: betas are least sure on the largest days
TAIL_CLIP = 6.0
TAIL_PRIOR = 200.0  # rows of the panel's own tails that each series starts with
TAIL_MEMORY = 0.999
TAIL_POWER = 0.375
CROWD_SCORE = 3.0  # when a crowd scores above this, the day is an event and its scores are scaled down
CROWD_LIMIT = 5.0  # by at most this, so that a gross error still stands out


class Judgement(NamedTuple):
    scores: Floats  # zero where not judged
    expected: Floats  # what the peers implied
    sound: Mask  # the series that spoke for their peers
    dispersion: float  # 1 on an ordinary day; the largest surprise is left out
    crowded: bool


class Scorer:
    """Scores a row, and only then learns from it."""

    def __init__(self, series: int) -> None:
        self.specific = Volatility(series, START_WEIGHTS)
        self.specific.start(np.arange(series), 1.0, 20.0)
        self.tails, self.tail_rows = np.zeros((2, series))

    def judge(
        self, x: Floats, judged: Mask, moved: Mask, members: Ints, peers: Covariance | None
    ) -> Judgement:
        """`x` holds the scaled forecast errors, and zero where there is none. `moved` lies within `judged`."""
        own = np.maximum(self.specific.slow * np.exp(self.specific.predict()), LOWEST_SPECIFIC)
        expected, sd, sound = np.zeros(len(x)), np.maximum(own, 0.7), np.zeros(len(x), dtype=bool)
        if peers is not None:
            found = explain(peers, x[members], moved[members], own[members] ** 2)
            expected[members], sd[members], sound[members] = found
        surprise = (x - expected) / sd * judged
        sizes = np.abs(surprise) * moved

        clipped = np.minimum(sizes, DISPERSION_CLIP) * ABS_TO_SD
        total, count = float(clipped.sum()) + DISPERSION_PRIOR, np.count_nonzero(moved) + DISPERSION_PRIOR
        plain = surprise * (count - moved) / (total - clipped) / np.sqrt(1 + DOUBT * expected**2)
        scores = plain / self._tail_widths()
        crowd = _crowd(np.abs(scores), int(np.count_nonzero(judged))) / CROWD_SCORE
        if crowd > 1:
            scores /= min(crowd, CROWD_LIMIT)

        self.specific.learn(sizes * own, moved)
        self.tails = TAIL_MEMORY * self.tails + np.minimum(plain**2, TAIL_CLIP**2) ** 2 * moved
        self.tail_rows = TAIL_MEMORY * self.tail_rows + moved
        return Judgement(scores, expected, sound, (total - float(clipped.max())) / (count - 1), crowd > 1)

    def _tail_widths(self) -> Floats:
        """How fat each series' tails are beside the panel's, from clipped fourth moments."""
        pooled = (self.tails.sum() + 5.0) / (self.tail_rows.sum() + 1.0)
        return ((self.tails / pooled + TAIL_PRIOR) / (self.tail_rows + TAIL_PRIOR)) ** TAIL_POWER


def crowd_size(series: int) -> int:
    """The fewest series that make a crowd."""
    return max(4, series // 8) + 1


def _crowd(sizes: Floats, series: int) -> float:
    """The score that a crowd of the series reached."""
    place = len(sizes) - crowd_size(series)
    return float(np.partition(sizes, place)[place]) if place >= 0 else 0.0
