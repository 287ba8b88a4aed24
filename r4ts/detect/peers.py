"""What the other series of a row imply for each one, with that row's outliers set aside."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.var.covariance import Covariance
from r4ts.var.volatility import Volatility

START_WEIGHTS = (0.5, 0.1, 0.0, 0.15, 0.0)
LOWEST_SPECIFIC = 0.1  # of a series' specific volatility, over the one that the covariance gives it
LOWEST_ALONE = 0.7  # the same for a series without peers, whose specific volatility is all of it
REMOVE = 3.5  # deviations from what its peers imply, beyond which a cell no longer speaks for them
JUMP = 6.0  # own volatilities beyond which a few series cannot vouch for one another
NEAR_TIE = 0.9


class Peers(NamedTuple):
    """The series of one fit, and their covariance if there are two or more."""

    members: Ints
    covariance: Covariance | None

    def closest(self, series: int, least: float) -> Ints:
        """The series whose correlation with this one is `least` or more, strongest first."""
        place = int(self.members.searchsorted(series))
        if self.covariance is None or place == len(self.members) or self.members[place] != series:
            return self.members[:0]
        strength = np.abs(self.covariance.correlations(place))
        strength[place] = 0.0
        order = np.argsort(-strength.round(9), kind="stable")
        return self.members[order[strength[order] >= least]]


class Comparison(NamedTuple):
    """Rows by series."""

    expected: Floats  # what the peers implied
    surprises: Floats  # the distance from that, in specific volatilities
    sound: Mask  # the series that spoke for their peers


class PeerCheck:
    """Compares each row with itself, and only then learns the series' specific volatilities from it."""

    def __init__(self, series: int) -> None:
        self.specific = Volatility(series, START_WEIGHTS)
        self.specific.start(np.arange(series), 1.0, 20.0)

    def run(self, errors: Floats, moved: Mask, peers: Sequence[Peers]) -> Comparison:
        """`errors` are the scaled forecast errors, zero where there is none; `peers` has one entry per row."""
        expected, surprises = np.zeros((2, *errors.shape))
        sound, specific = np.zeros(errors.shape, dtype=bool), self.specific
        jumps = (np.abs(errors) > JUMP).any(axis=1).tolist()
        for i, (members, covariance) in enumerate(peers):
            x, own = errors[i], np.maximum(specific.slow * specific.predict(), LOWEST_SPECIFIC)
            if covariance is not None and len(members) == len(x):
                expected[i], sd, sound[i] = _explain(covariance, x, moved[i], own, jumps[i])
            else:
                sd = np.maximum(own, LOWEST_ALONE)
                if covariance is not None:
                    found = _explain(covariance, x[members], moved[i, members], own[members], jumps[i])
                    expected[i, members], sd[members], sound[i, members] = found
            surprises[i] = (x - expected[i]) / sd
            specific.learn(np.abs(surprises[i]) * own, moved[i])
        return Comparison(expected, surprises, sound)


def _explain(
    covariance: Covariance, x: Floats, usable: Mask, own: Floats, jump: bool
) -> tuple[Floats, Floats, Mask]:
    """Each series' expected value and standard deviation given its sound peers; and which peers those are.

    `own` is each series' specific volatility now, over that in the window. Outliers go one at a time, worst
    first. In a near tie the larger own move takes the blame, which spares an innocent twin.
    """
    used, spare = usable.copy(), np.count_nonzero(usable) // 3
    if jump:  # otherwise a shock to two duplicates would explain itself
        jumped = usable & (np.abs(x) > JUMP * _typical(np.abs(x[usable])))
        if np.count_nonzero(jumped) <= spare:
            used ^= jumped
    extra, spare = covariance.specific * (own * own - 1), max(spare, 1)
    while True:
        mean, variance = covariance.given(x, used)
        sd = np.sqrt(variance + extra)
        distance = np.abs(x - mean) / sd * used
        worst = distance[distance.argmax()]
        if worst <= REMOVE or not spare or worst <= REMOVE * _typical(distance[used]):
            return mean, sd, used
        used[np.where(distance >= NEAR_TIE * worst, np.abs(x), -1.0).argmax()] = False
        spare -= 1


def _typical(sizes: Floats) -> float:
    """A robust standard deviation of a row, never below one. One or two values cannot raise it."""
    if len(sizes) < 3:
        return 1.0
    middle = (len(sizes) - 1) // 2
    return max(1.0, 1.4826 * float(np.partition(sizes, middle)[middle]))
