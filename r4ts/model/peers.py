"""The distribution of each value given the rest of its row, with that row's outliers set aside."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.covariance import Covariance, FactorCovariance
from r4ts.model.same_day_fit import SameDayFit
from r4ts.model.scaling import HALTED, MISSING, UNCHANGED, Scaled
from r4ts.model.state import Stateful
from r4ts.model.volatility import CLIP, Volatility
from r4ts.regression.scale import robust_scale

START_WEIGHTS = (0.5, 0.1, 0.0, 0.15, 0.0)
LOWEST_SPECIFIC = 0.1  # of a series' specific volatility, over the one that the covariance gives it
LOWEST_ALONE = 0.7  # the same for a series without peers, whose specific volatility is all of it
REMOVE = 3.5  # deviations from what its peers imply, beyond which a cell no longer speaks for them
NEAR_TIE = 0.9
MANY = 16  # with fewer series, one outlier disturbs them all, so their typical distance says little
SILENCES = np.array([[MISSING], [UNCHANGED], [HALTED]])
CATCH_UP_PRIOR = 4.0  # the evidence that an even chance of catching up is worth
LEAST_CORRELATION = 0.15  # below it a series is not worth calling a peer


@dataclass(frozen=True, eq=False)
class Peers:
    """The series of one window, and their same-day fit if there are two or more."""

    members: Ints
    fit: SameDayFit | None
    turn: Floats  # from the fit's factors by size to their steady numbers

    def closest(self, series: int, count: int) -> tuple[Ints, Floats]:
        """Up to `count` series that are most correlated with this one, and those correlations."""
        place = int(self.members.searchsorted(series))
        if self.fit is None or place == len(self.members) or self.members[place] != series:
            return self.members[:0], np.empty(0)
        correlations = self.fit.covariance.correlations(np.array([place]))[0]
        correlations[place] = 0.0
        strong = np.flatnonzero(np.abs(correlations) >= LEAST_CORRELATION)
        chosen = strong[np.argsort(-np.abs(correlations[strong]).round(9), kind="stable")[:count]]
        return self.members[chosen], correlations[chosen]


class Comparison(NamedTuple):
    """Rows by series, in units of the scale."""

    carried: Floats  # known before the row: what the peers implied while the series was silent
    unseen: Floats  # and the variance of what it did then
    errors: Floats  # the value less its forecast and what was carried; zero where not judged
    implied: Floats  # what the rest of the row implies for the error
    sd: Floats  # of the error around that
    sound: Mask  # the series that spoke for their peers


class Backlog(Stateful):
    """What the peers implied for each series while it was silent, and how much of that its next value shows.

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

    def predict(self, scale: Floats, gaps: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance that silence adds to the coming values, in units of their scale."""
        shares, moves = (self.sums[0] / self.sums[1]).clip(0.05, 0.95), self.moves / scale
        if self.spans_gaps:
            shares[0] = 1.0
        return shares @ moves, gaps * self.variance + (shares * (1 - shares)) @ moves**2

    def settle(self, ended: Mask, scale: Floats, surprises: Floats, sd: Floats) -> None:
        """Learn from the `surprises` of the values that ended a silence, before anything was carried."""
        moves = self.moves * (ended / (scale * sd))
        self.sums += moves @ (surprises / sd).clip(-CLIP, CLIP), np.vecdot(moves, moves)
        self.moves *= ~ended

    def add(self, silence: NDArray[np.int8], moves: Floats, sd: Floats) -> None:
        self.moves += np.where(silence == SILENCES, moves, 0.0)
        self.variance = np.where(silence > 0, sd * sd, self.variance)


class PeerComparison(Stateful):
    """Leave-one-out residuals: each series against what the rest of its row implies.

    A value that ends a gap is compared with its peers over the same span. The series' specific volatilities
    learn from a row only after it is compared.
    """

    STATE = ("specific", "backlog")

    def __init__(self, series: int, spans_gaps: bool) -> None:
        self.specific, self.backlog = Volatility(series, START_WEIGHTS), Backlog(series, spans_gaps)
        self.specific.start(np.arange(series), 1.0, 20.0)

    def run(self, scaled: Scaled, forecasts: Floats, peers: Sequence[Peers]) -> Comparison:
        """`forecasts` are in units of the scale; `peers` has one entry a row."""
        carried, unseen, implied, sd = np.zeros((4, *forecasts.shape))
        sound, specific, backlog = np.zeros(forecasts.shape, dtype=bool), self.specific, self.backlog
        moved, scale = scaled.moved, np.nan_to_num(scaled.scale, nan=1.0)
        errors, gaps = np.where(scaled.judged, scaled.z * scaled.span - forecasts, 0.0), scaled.span**2 - 1
        silent, gapped = scaled.silence.max(axis=1).tolist(), gaps.max(axis=1).tolist()
        waiting = bool(backlog.moves.any())
        for i, group in enumerate(peers):
            x, own, extra = errors[i], np.maximum(specific.slow * specific.predict(), LOWEST_SPECIFIC), None
            if waiting or gapped[i]:
                carried[i], unseen[i] = backlog.predict(scale[i], gaps[i])
                x -= carried[i] * scaled.judged[i]
                extra = unseen[i] * scaled.judged[i]
            implied[i], sd[i], sound[i] = _compare(group, x, moved[i], own, extra)
            specific.learn((x - implied[i]) / sd[i] * own, moved[i])
            if waiting:
                backlog.settle(
                    scaled.informative[i], scale[i], (x + carried[i] - implied[i]) * moved[i], sd[i]
                )
            if silent[i]:
                backlog.add(scaled.silence[i], (forecasts[i] + implied[i]) * scale[i], sd[i])
            waiting = silent[i] or (waiting and bool(backlog.moves.any()))
        return Comparison(carried, unseen, errors, implied, sd, sound)


def _compare(
    peers: Peers, x: Floats, moved: Mask, own: Floats, extra: Floats | None
) -> tuple[Floats, Floats, Mask]:
    """`own` is each series' specific volatility now, over that in the window; `extra` is due to its gap."""
    members, fit = peers.members, peers.fit
    if fit is not None and len(members) == len(x):
        return _explain(fit.covariance, x, moved, own, extra)
    implied, sound = np.zeros(len(x)), np.zeros(len(x), dtype=bool)
    sd = np.sqrt(np.maximum(own, LOWEST_ALONE) ** 2 + (0.0 if extra is None else extra))
    if fit is not None:
        extra = None if extra is None else extra[members]
        found = _explain(fit.covariance, x[members], moved[members], own[members], extra)
        implied[members], sd[members], sound[members] = found
    return implied, sd, sound


def _explain(
    covariance: Covariance, x: Floats, usable: Mask, own: Floats, extra: Floats | None
) -> tuple[Floats, Floats, Mask]:
    """Each series' mean and standard deviation given its sound peers; and which peers those are.

    Outliers go one at a time, worst first, up to a third of the series.
    """
    change = covariance.specific * (own * own - 1)
    if extra is not None:
        long = extra > covariance.specific / 4  # a smaller part is too little to change what a series implies
        change, covariance = (
            change + extra * ~long,
            covariance.spanning(extra * long) if long.any() else covariance,
        )

    def compare(used: Mask) -> tuple[Floats, Floats, Floats]:
        mean, variance = covariance.given(x, used)
        sd = np.sqrt(variance + change)
        return mean, sd, np.abs(x - mean) / sd

    used, count, sizes = usable.copy(), int(np.count_nonzero(usable)), np.abs(x)
    if sizes[sizes.argmax()] > CLIP:  # a few series that jump cannot vouch for each other, even duplicates
        jumped = usable & (sizes > CLIP * _typical(sizes, usable))
        if np.count_nonzero(jumped) <= count // 3:
            used ^= jumped
    spare = max(count // 3, 1)
    while True:
        mean, sd, distance = compare(used)
        suspects = distance * used
        worst = suspects[suspects.argmax()]
        if worst <= REMOVE or (count >= MANY and worst <= REMOVE * _typical(distance, used)):
            return mean, sd, used
        if not spare:  # the rest disagree too: it is the day that is odd, so only gross outliers stay out
            used |= usable & (distance <= REMOVE * _typical(distance, used))
            return *compare(used)[:2], used
        if isinstance(covariance, FactorCovariance):  # so many series that none sways another much
            cut = max(worst / 4, REMOVE * _typical(distance, used))
            out = np.argsort(-suspects)[: min(np.count_nonzero(suspects > cut), spare)]
        else:
            tied = suspects >= NEAR_TIE * worst
            if np.count_nonzero(tied) > 1:  # twins disagree with each other equally: the others decide
                suspects = compare(used & ~tied)[2] * tied
            out = np.array([suspects.argmax()])
        used[out] = False
        spare -= max(len(out), 1)


def _typical(sizes: Floats, counted: Mask) -> float:
    return max(1.0, float(robust_scale(sizes, counted)))
