"""The distribution of each value given the rest of its row, with that row's outliers set aside."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.compiled import compiled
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
SILENCES = MISSING, UNCHANGED, HALTED  # 1, 2 and 3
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
        sizes = np.abs(correlations)
        least = np.partition(sizes, -count)[-count] - 1e-9 if len(sizes) > 4 * count else 0.0
        strong = (sizes >= max(least, LEAST_CORRELATION)).nonzero()[0]
        chosen = strong[(-sizes[strong]).round(9).argsort(kind="stable")[:count]]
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
        moved, judged, scale = scaled.moved, scaled.judged * 1.0, np.nan_to_num(scaled.scale, nan=1.0)
        errors, gaps = np.where(scaled.judged, scaled.z * scaled.span - forecasts, 0.0), scaled.span**2 - 1
        silent, gapped = scaled.silence.max(axis=1).tolist(), gaps.max(axis=1).tolist()
        waiting = bool(backlog.moves.any())
        for i, group in enumerate(peers):
            x, own, extra = errors[i], np.maximum(specific.slow * specific.predict(), LOWEST_SPECIFIC), None
            if waiting or gapped[i]:
                backlog.predict(scale[i], gaps[i], carried[i], unseen[i])
                x -= carried[i] * judged[i]
                extra = unseen[i] * judged[i]
            mean, deviation, sound[i] = _compare(group, x, moved[i], own, extra)
            implied[i], sd[i], residuals = mean, deviation, x - mean
            specific.learn(residuals / deviation * own, moved[i])
            if waiting or silent[i]:
                news, unsaid = (residuals + carried[i]) * moved[i], forecasts[i] + mean
                waiting = backlog.learn(
                    scaled.informative[i], scaled.silence[i], scale[i], news, unsaid, deviation
                )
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
    specific, used, count = covariance.specific, usable, int(np.count_nonzero(usable))
    if extra is None:
        extra = np.zeros(len(x))
    elif np.count_nonzero(
        long := extra > specific / 4
    ):  # a smaller part hardly changes what a series implies
        covariance, extra = covariance.spanning(extra * long), extra * ~long

    def compare(used: Mask) -> tuple[Floats, Floats, Floats, float]:
        (mean, sd), distance = covariance.given(x, used), np.empty(len(x))
        return mean, sd, distance, _stray(x, used, specific, own, extra, mean, sd, distance)

    sizes = np.abs(x)
    if sizes[sizes.argmax()] > CLIP:  # a few series that jump cannot vouch for each other, even duplicates
        jumped = usable & (sizes > CLIP * _typical(sizes, usable))
        if np.count_nonzero(jumped) <= count // 3:
            used = used ^ jumped
    spare = max(count // 3, 1)
    while True:
        mean, sd, distance, worst = compare(used)
        if worst <= REMOVE:
            return mean, sd, used
        limit, suspects, used = REMOVE * _typical(distance, used), distance * used, used.copy()
        if count >= MANY and worst <= limit:
            return mean, sd, used
        if not spare:  # the rest disagree too: it is the day that is odd, so only gross outliers stay out
            used |= usable & (distance <= limit)
            return *compare(used)[:2], used
        if isinstance(covariance, FactorCovariance):  # so many series that none sways another much
            out = (suspects > max(worst / 4, limit)).nonzero()[0]
            out = out if len(out) <= spare else np.argsort(-suspects)[:spare]
        else:
            tied = suspects >= NEAR_TIE * worst
            if np.count_nonzero(tied) > 1:  # twins disagree with each other equally: the others decide
                suspects = compare(used & ~tied)[2] * tied
            out = np.array([suspects.argmax()])
        used[out] = False
        spare -= max(len(out), 1)


@compiled
def _stray(
    x: Floats,
    used: Mask,
    specific: Floats,
    own: Floats,
    extra: Floats,
    mean: Floats,
    sd: Floats,
    distance: Floats,
) -> float:
    """Turn the variances in `sd` into today's deviations, fill in the distances, and give the worst used."""
    worst = 0.0
    for j in range(len(x)):
        sd[j] = sqrt(sd[j] + specific[j] * (own[j] * own[j] - 1) + extra[j])
        distance[j] = abs(x[j] - mean[j]) / sd[j]
        if used[j] and distance[j] > worst:
            worst = distance[j]
    return worst


def _typical(sizes: Floats, counted: Mask) -> float:
    return max(1.0, float(robust_scale(sizes, counted)))
