"""What the other series of a row imply for each one, with that row's outliers set aside."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.covariance import Covariance, FactorCovariance
from r4ts.model.volatility import Volatility

START_WEIGHTS = (0.5, 0.1, 0.0, 0.15, 0.0)
LOWEST_SPECIFIC = 0.1  # of a series' specific volatility, over the one that the covariance gives it
LOWEST_ALONE = 0.7  # the same for a series without peers, whose specific volatility is all of it
REMOVE = 3.5  # deviations from what its peers imply, beyond which a cell no longer speaks for them
JUMP = 6.0  # own volatilities beyond which a few series cannot vouch for one another
NEAR_TIE = 0.9
MANY = 16  # with fewer series, one outlier disturbs them all, so their typical distance says little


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
        strong = np.flatnonzero(strength >= least)
        return self.members[strong[np.argsort(-strength[strong].round(9), kind="stable")]]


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
        """`errors` are the scaled forecast errors, zero where there is none; `peers` has one entry a row."""
        expected, surprises = np.zeros((2, *errors.shape))
        sound, specific = np.zeros(errors.shape, dtype=bool), self.specific
        jumps = (np.abs(errors).max(axis=1) > JUMP).tolist()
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
    first, up to a third of the series.
    """
    extra = covariance.specific * (own * own - 1)

    def compare(used: Mask) -> tuple[Floats, Floats, Floats]:
        mean, variance = covariance.given(x, used)
        sd = np.sqrt(variance + extra)
        return mean, sd, np.abs(x - mean) / sd

    used, count = usable.copy(), int(np.count_nonzero(usable))
    if jump and count:  # otherwise a shock to two duplicates would explain itself
        jumped = usable & (np.abs(x) > JUMP * _typical(np.abs(x[usable])))
        if np.count_nonzero(jumped) <= count // 3:
            used ^= jumped
    spare = max(count // 3, 1)
    while True:
        mean, sd, distance = compare(used)
        suspects = distance * used
        worst = suspects[suspects.argmax()]
        if worst <= REMOVE or (count >= MANY and worst <= REMOVE * _typical(distance[used])):
            return mean, sd, used
        if not spare:  # the rest disagree too: it is the day that is odd, so only gross outliers stay out
            used |= usable & (distance <= REMOVE * _typical(distance[used]))
            return *compare(used)[:2], used
        if isinstance(covariance, FactorCovariance):  # so many series that none sways another much
            cut = max(worst / 4, REMOVE * _typical(distance[used]))
            out = np.argsort(-suspects)[: min(np.count_nonzero(suspects > cut), spare)]
        else:
            tied = suspects >= NEAR_TIE * worst
            if np.count_nonzero(tied) > 1:  # twins disagree with each other equally: the others decide
                suspects = compare(used & ~tied)[2] * tied
            out = np.array([suspects.argmax()])
        used[out] = False
        spare -= max(len(out), 1)


def _typical(sizes: Floats) -> float:
    """A robust standard deviation of a row, never below one."""
    middle = (len(sizes) - 1) // 2
    return max(1.0, 1.4826 * float(np.partition(sizes, middle)[middle]))
