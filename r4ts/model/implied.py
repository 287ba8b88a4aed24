"""What the other series of a row imply for each one, once that row's outliers are set aside."""

from math import sqrt

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.model.compiled import compiled
from r4ts.model.covariance import Covariance
from r4ts.model.volatility import CLIP
from r4ts.regression.ridge import FEW
from r4ts.regression.scale import MAD_TO_SD

REMOVE = 3.5  # deviations from what its peers imply, beyond which a cell no longer speaks for them
NEAR_TIE = 0.9
MANY = 16  # with fewer series, one outlier disturbs them all, so their typical distance says little
LOWEST_SPECIFIC = 0.1  # of a series' specific volatility, over the one that the covariance gives it
LOWEST_ALONE = 0.7  # the same for a series without peers, whose specific volatility is all of it


class Explainer:
    """Explains rows one at a time, under a covariance that is given the `known` series.

    `members` are the series with peers, and `specific` the variances that a specific volatility scales.
    """

    def __init__(self, covariance: Covariance, known: Mask, members: Mask, specific: Floats) -> None:
        L, self.covariance, self.known = covariance.L, covariance, known
        self.swayed = np.count_nonzero(members) <= FEW  # with more series, none sways another much
        self.fixed = (
            L,
            L.T.copy(),
            np.array([covariance.noise, specific, np.where(members, 0.0, LOWEST_ALONE)]),
        )
        self.work = np.empty((4, max(L.shape)))
        self.distance = self.work[0, : len(L)]
        self._reset()

    def explain(self, x: Floats, used: Mask, volatility: Floats, extra: Floats, found: Floats) -> None:
        """Fill `found` with each series' mean, deviation and surprise given its sound peers.

        `used` holds the values that may speak for their peers, and is left with the sound ones. The specific
        `volatility` is a slow level and a ratio to it; `extra` is variance due to a gap.
        """
        row = x, volatility, extra, found, self.work, *self.fixed, *self.given
        worst, largest, changed = _compare(used, *row)
        if worst > REMOVE or largest > CLIP:
            self._remove_outliers(used, worst, largest, row)
        if worst > REMOVE or largest > CLIP or changed:
            self._reset()

    def _reset(self) -> None:
        self.given = self.known.copy(), self.covariance.posterior.copy(), self.covariance.doubt.copy()

    def _remove_outliers(self, used: Mask, worst: float, largest: float, row: tuple[Floats, ...]) -> None:
        """They go worst first, up to a third of the series."""
        usable, count, distance = used.copy(), int(np.count_nonzero(used)), self.distance
        if largest > CLIP and count:  # a few series that jump cannot vouch for each other, even duplicates
            jumped = usable & ((sizes := np.abs(row[0])) > CLIP * _typical(sizes[usable]))
            if np.count_nonzero(jumped) <= count // 3:
                used ^= jumped
                worst = _compare(used, *row)[0]
        spare = max(count // 3, 1)
        while worst > REMOVE:
            limit, suspects = REMOVE * _typical(distance[used]), distance * used
            if count >= MANY and worst <= limit:
                return
            if not spare:  # the rest disagree too: it is the day that is odd, so only gross outliers stay out
                used |= usable & (distance <= limit)
                _compare(used, *row)
                return
            if self.swayed:
                tied = suspects >= NEAR_TIE * worst
                if np.count_nonzero(tied) > 1:  # twins disagree with each other equally: the others decide
                    _compare(used & ~tied, *row)
                    suspects = distance * tied
                used[suspects.argmax()], spare = False, spare - 1
            else:
                out = (suspects > max(worst / 4, limit)).nonzero()[0]
                out = out if len(out) <= spare else np.argsort(-suspects)[:spare]
                used[out], spare = False, spare - max(len(out), 1)
            worst = _compare(used, *row)[0]


def _typical(sizes: Floats) -> float:
    """Their robust scale, but at least 1. It sorts them."""
    sizes.sort()
    return max(1.0, MAD_TO_SD / 2 * (sizes.item(len(sizes) // 2) + sizes.item(~(len(sizes) // 2))))


@compiled
def _compare(
    used: Mask,
    x: Floats,
    volatility: Floats,
    extra: Floats,
    found: Floats,
    work: Floats,
    L: Floats,
    transposed: Floats,
    series: Floats,
    known: Mask,
    posterior: Floats,
    doubt: Floats,
) -> tuple[float, float, bool]:
    """Each series given the other `used` ones, which become the `known`.

    Tell the largest distance of a used value, the largest value, and whether the known have changed.
    """
    (m, k), changed = L.shape, False
    distance, evidence, factors, common = work[0], work[1], work[2], work[3]
    for j in range(m + 1):  # each series that comes or goes, and last the row's values, move the factors
        if j < m and used[j] == known[j]:
            continue
        for a in range(k):
            evidence[a], factors[a] = L[j, a] if j < m else 0.0, 0.0
        for i in range(m):
            common[i] = 0.0
            if j == m and used[i]:
                weight = x[i] / series[0, i]
                for a in range(k):
                    evidence[a] += weight * L[i, a]
        for a in range(k):
            weight = evidence[a]
            for b in range(k):
                factors[b] += weight * posterior[a, b]
        for a in range(k):
            weight = factors[a]
            for i in range(m):
                common[i] += weight * transposed[a, i]
        if j < m:  # by Sherman and Morrison's formula
            known[j], changed, gain = used[j], True, 1 / ((1 - 2 * used[j]) * series[0, j] - doubt[j])
            for a in range(k):
                weight = gain * factors[a]
                for b in range(k):
                    posterior[a, b] += weight * factors[b]
            for i in range(m):
                doubt[i] += gain * common[i] * common[i]
    worst = largest = 0.0
    for j in range(m):
        noise, specific, own = (
            series[0, j],
            series[1, j],
            max(volatility[0, j] * volatility[1, j], LOWEST_SPECIFIC),
        )
        leverage, now = used[j] * doubt[j] / noise, max(own, series[2, j])
        found[0, j] = mean = (common[j] - leverage * x[j]) / (1 - leverage)
        found[1, j] = sd = sqrt(noise + doubt[j] / (1 - leverage) + specific * (now * now - 1) + extra[j])
        found[2, j], distance[j] = (x[j] - mean) / sd * own, abs(x[j] - mean) / sd
        worst, largest = max(worst, used[j] * distance[j]), max(largest, abs(x[j]))
    return worst, largest, changed
