"""Leave-one-out residuals: each value against what the rest of its row implies, less that row's outliers.

Under the same-day model x = Lf + e, a series given the others is normal, with

    mean = (c − hx) / (1 − h),    variance = noise + v / (1 − h).

Here c and v are the mean and the variance of its common part Lf given all the known series, and its leverage
h is v / noise if it is one of them, or else zero. So one posterior of the factors serves every series.
"""

from collections.abc import Callable, Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.compiled import compiled, compiled_step
from r4ts.model.covariance import Covariance
from r4ts.model.factors import Peers
from r4ts.model.gaps import NO_GAP, CatchUp
from r4ts.model.running import CLIP
from r4ts.model.scaling import Scaled
from r4ts.model.state import Stateful, stretches_of
from r4ts.model.volatility import Volatility
from r4ts.regression.scale import MAD_TO_SD, robust_scale
from r4ts.regression.windows import FEW

OUTLIER_DISTANCE = 3.5  # deviations from what its peers imply, beyond which a value is not used for them
SERIES_PER_OUTLIER = 3  # at most one value in so many is set aside
MANY_SERIES = 16  # with fewer, one outlier disturbs them all, so their typical distance says little
NEAR_TIE = 0.9  # of the largest distance
BATCH_SHARE = 0.25  # of the largest distance: in a wide panel, all beyond it are set aside at once

LONG_GAP = 0.25  # of a specific variance: a gap that adds less hardly changes what a series implies
SPECIFIC_PRIOR = 20.0  # values that the covariance's own specific volatility is worth, at the start
LOWEST_SPECIFIC = 0.1  # of a series' specific volatility, over the one that the covariance gives it

# The rows of the array that a comparison fills:
MEAN = 0
SD = 1
DISTANCE = 2  # |x − mean| / sd
RESIDUAL = 3  # (x − mean) / sd × specific volatility, which is what that volatility learns from
N_RESULTS = 4


class Comparison(NamedTuple):
    """Rows by series, in units of the scale."""

    catch_up: Floats  # known before the row: the move that a series is expected to make up after a gap
    gap_variance: Floats  # and the variance that the gap adds
    catch_up_doubt: Floats  # the part of that variance which is the catch-up's own
    errors: Floats  # the value less its forecast and its catch-up; zero where not judged
    implied: Floats  # what the rest of the row implies for the error
    sd: Floats  # of the error around that
    inliers: Mask  # the values from which the others' were implied
    implied_by_parts: Floats | None  # what those peers' parts of the known factors would imply alone


class PeerComparison(Stateful):
    """Compares rows with their peers. A value that ends a gap is compared with them over the same span.

    Each series' specific volatility scales the deviation that the covariance gives it. It learns from a row
    only after the comparison.
    """

    STATE = ("specific", "catch_up")

    def __init__(self, series: int, spans_gaps: bool) -> None:
        self.specific = Volatility(series)
        self.specific.start(np.arange(series), level=1.0, count=SPECIFIC_PRIOR)
        self.catch_up = CatchUp(series, spans_gaps)

    def run(
        self,
        scaled: Scaled,
        forecasts: Floats,
        peers: Sequence[Peers],
        absurd: Mask,
        parts: Floats | None = None,
    ) -> Comparison:
        """`forecasts` are in units of the scale, and `peers` has one entry for each row.

        `absurd` values imply nothing for the others, however many agree with them. `parts` are what the
        known factors explain, in the same units.
        """
        n_rows, n_series = forecasts.shape
        judged = scaled.judged
        moved = np.ascontiguousarray(scaled.moved)
        scale = np.where(np.isnan(scaled.scale), 1.0, scaled.scale)
        errors = np.where(judged, scaled.z * scaled.gap_factor - forecasts, 0.0)
        gap_rows = scaled.gap_factor**2 - 1
        after_gap = (gap_rows.max(axis=1) > 0).tolist()
        in_gap = (scaled.gap_kinds.max(axis=1) > NO_GAP).tolist()

        catch_up, doubt, gap_variance = np.zeros((3, n_rows, n_series))
        results = np.empty((n_rows, N_RESULTS, n_series))
        inliers = moved & ~absurd
        implied_by_parts = None if parts is None else np.empty(parts.shape)
        specific = np.empty((1, 2, n_series))  # the forecast for the coming row, kept up to date
        self.specific.forecast(specific[0])
        pending = bool(self.catch_up.missed.any())
        for rows, group in stretches_of(peers):
            model = LeaveOneOut.of(group, specific[0])
            inliers[rows] &= model.members
            for i in range(rows.start, rows.stop):
                x = errors[i]
                result = results[i]
                added_variance = None
                if pending or after_gap[i]:
                    self.catch_up.predict(scale[i], gap_rows[i], catch_up[i], doubt[i], gap_variance[i])
                    x -= catch_up[i] * judged[i]
                    added_variance = gap_variance[i] * judged[i]

                model.compare(x, inliers[i], added_variance, result)
                if implied_by_parts is not None and parts is not None:
                    implied_by_parts[i] = model.implied_by(parts[i])

                self.specific.learn(result[None, RESIDUAL], moved[i : i + 1], specific)
                if pending:
                    residuals = (x - result[MEAN] + catch_up[i]) * moved[i]
                    self.catch_up.learn(scaled.informative[i], scale[i], residuals, result[SD])
                if pending or in_gap[i]:
                    expected = forecasts[i] + result[MEAN]
                    pending = self.catch_up.store(scaled.gap_kinds[i], scale[i], expected, result[SD])
        return Comparison(
            catch_up=catch_up,
            gap_variance=gap_variance,
            catch_up_doubt=doubt,
            errors=errors,
            implied=results[:, MEAN],
            sd=results[:, SD],
            inliers=inliers,
            implied_by_parts=implied_by_parts,
        )


class LeaveOneOut:
    """Compares rows one at a time under one covariance, in which the `members` are the series with peers."""

    def __init__(self, covariance: Covariance, members: Mask, volatility: Floats) -> None:
        """`volatility` is the specific volatilities' forecast. The caller may renew it between rows."""
        self.covariance = covariance
        self.members = members
        self.volatility = volatility
        self.n_members = int(np.count_nonzero(members))
        self.specific = covariance.specific
        self.long_gap = np.where(members, LONG_GAP * self.specific, np.inf)  # the variance from which one is
        self.given_all = FactorPosterior(covariance, members)
        self.posterior = self.given_all  # given the peers of the last row
        self.no_variance = np.zeros(len(members))
        # Series are taken out one by one, unless so few are left that a fresh start is quicker or more exact.
        self.fewest_known = max(self.n_members - covariance.L.shape[1], self.n_members // 4)

    @staticmethod
    def of(peers: Peers, volatility: Floats) -> "LeaveOneOut":
        """For rows of all the panel's series. Those outside the fit have no peers."""
        n_series = volatility.shape[1]
        members = np.zeros(n_series, dtype=bool)
        if peers.fit is None:
            return LeaveOneOut(Covariance.identity(n_series), members, volatility)
        members[peers.members] = True
        return LeaveOneOut(peers.fit.covariance.embedded(n_series, peers.members), members, volatility)

    def compare(self, x: Floats, used: Mask, gap_variance: Floats | None, result: Floats) -> None:
        """Fill the rows of `result` for each series, given its peers less the outliers.

        `used` holds the members that may serve as peers, and is left without the outliers.
        """
        self.given_all.reset()
        posterior, added_variance = self._posterior(used, gap_variance)
        self.posterior = posterior
        worst, largest = self._fill(x, posterior, added_variance, result)
        if worst > OUTLIER_DISTANCE or largest > CLIP:

            def compare_given(known: Mask) -> float:
                posterior.condition_on(known)
                return self._fill(x, posterior, added_variance, result)[0]

            self._set_outliers_aside(x, used, worst, compare_given, result[DISTANCE])

    def implied_by(self, x: Floats) -> Floats:
        """What the peers of the last row would have implied for each series, had their values been x."""
        result = np.empty((N_RESULTS, len(x)))
        self.posterior.leave_one_out(x, result)
        return result[MEAN]

    def _posterior(self, used: Mask, gap_variance: Floats | None) -> tuple["FactorPosterior", Floats]:
        """The factors given the `used` series; and the gaps' variance that is not in its covariance."""
        if gap_variance is None:
            return self._given(used), self.no_variance
        long_gaps = gap_variance > self.long_gap
        if not np.count_nonzero(long_gaps):
            return self._given(used), gap_variance
        shared = gap_variance * long_gaps
        return self._given_after_gaps(used, shared), gap_variance - shared

    def _given(self, known: Mask) -> "FactorPosterior":
        n_known = np.count_nonzero(known)
        if n_known < self.fewest_known:
            return FactorPosterior.afresh(self.covariance, known)
        if n_known < self.n_members:
            self.given_all.condition_on(known)
        return self.given_all

    def _given_after_gaps(self, known: Mask, gap_variance: Floats) -> "FactorPosterior":
        """The series that were shut are taken out, and come back in with the variance of their gaps."""
        was_open = self.members & (gap_variance == 0)
        covariance = self._given(was_open).as_covariance().with_gaps(gap_variance)
        if np.count_nonzero(known & was_open) < self.fewest_known:
            return FactorPosterior.afresh(covariance, known)
        posterior = FactorPosterior(covariance, was_open)
        posterior.condition_on(known)
        return posterior

    def _fill(
        self, x: Floats, posterior: "FactorPosterior", added_variance: Floats, result: Floats
    ) -> tuple[float, float]:
        """Give the largest distance of a known value, and the largest value."""
        posterior.leave_one_out(x, result)
        return _standardise(x, posterior.known, self.volatility, self.specific, added_variance, result)

    def _set_outliers_aside(
        self, x: Floats, used: Mask, worst: float, compare_given: Callable[[Mask], float], distances: Floats
    ) -> None:
        """Take them out of `used`, worst first.

        `compare_given` compares the row again, given some series. It renews the `distances`, and returns the
        largest of those series'.
        """
        usable = used.copy()
        n_usable = int(np.count_nonzero(used))
        sizes = np.abs(x)
        if n_usable and sizes.max() > CLIP:
            jumped = usable & (sizes > CLIP * _typical(sizes, usable))
            # A few values that jump together cannot vouch for one another, even if they are duplicates.
            if np.count_nonzero(jumped) <= n_usable // SERIES_PER_OUTLIER:
                used &= ~jumped
                worst = compare_given(used)

        allowance = max(n_usable // SERIES_PER_OUTLIER, 1)
        while worst > OUTLIER_DISTANCE:
            limit = OUTLIER_DISTANCE * _typical(distances, used)
            if n_usable >= MANY_SERIES and worst <= limit:
                return
            if not allowance:  # the rest disagree too: it is the day that is odd, so only gross ones stay out
                used |= usable & (distances <= limit)
                compare_given(used)
                return
            if self.n_members > FEW:  # so many series that none sways another much
                outliers = _farthest(distances * used, max(BATCH_SHARE * worst, limit), allowance)
                used[outliers] = False
                allowance -= max(len(outliers), 1)
            else:
                used[_most_suspect(used, worst, compare_given, distances)] = False
                allowance -= 1
            worst = compare_given(used)


def _typical(sizes: Floats, counted: Mask) -> float:
    """Their robust scale, but at least 1."""
    n_large = np.count_nonzero(sizes[counted] > 1 / MAD_TO_SD)
    if 2 * n_large < np.count_nonzero(counted):  # as on most rows, which spares them a sort
        return 1.0
    return max(1.0, float(robust_scale(sizes, counted)))


def _farthest(distances: Floats, limit: float, most: int) -> Ints:
    """The series beyond a limit, or the `most` farthest of them."""
    beyond = (distances > limit).nonzero()[0]
    return beyond if len(beyond) <= most else np.argsort(-distances)[:most]


def _most_suspect(used: Mask, worst: float, compare_given: Callable[[Mask], float], distances: Floats) -> int:
    """The farthest used series. Twins that disagree are equally far, so between them the others decide."""
    tied = used & (distances >= NEAR_TIE * worst)
    if np.count_nonzero(tied) == 1:
        return int(tied.argmax())
    compare_given(used & ~tied)
    from_others = distances * tied
    farthest = from_others >= (1 - 1e-9) * from_others.max()
    return int(farthest.argmax())  # of exact twins the first, whatever the rounding


class FactorPosterior:
    """The distribution of a row's factors given some `known` series, which can be taken in and out."""

    def __init__(self, model: Covariance, known: Mask) -> None:
        """`model` must be given just those series."""
        self.model = model
        self.first_known = known.copy()
        self.L = model.L
        self.Lt = model.L.T.copy()  # the loops are quickest along rows
        self.noise = model.noise
        self.work = np.empty((3, max(model.L.shape)))
        self.reset()

    @staticmethod
    def afresh(model: Covariance, known: Mask) -> "FactorPosterior":
        """Whatever series the `model` is given."""
        return FactorPosterior(Covariance.from_factors(model.L, model.noise, known), known)

    def as_covariance(self) -> Covariance:
        """The model, given the series that are now known."""
        return Covariance(
            L=self.L, noise=self.noise, posterior=self.covariance, common_variance=self.common_variance
        )

    def reset(self) -> None:
        """Go back to the series that were known at first."""
        self.known = self.first_known
        self.covariance = self.model.posterior
        self.common_variance = self.model.common_variance

    def condition_on(self, known: Mask) -> None:
        if self.known is self.first_known:  # the arrays are still the model's
            self.known = self.known.copy()
            self.covariance = self.covariance.copy()
            self.common_variance = self.common_variance.copy()
        _condition_on(
            known, self.Lt, self.noise, self.known, self.covariance, self.common_variance, self.work
        )

    def leave_one_out(self, x: Floats, result: Floats) -> None:
        """Put each series' mean given the other known ones in `result[MEAN]`, and its variance in `[SD]`."""
        _leave_one_out(
            x,
            self.known,
            self.L,
            self.Lt,
            self.noise,
            self.covariance,
            self.common_variance,
            self.work,
            result,
        )


@compiled
def _condition_on(
    wanted: Mask, Lt: Floats, noise: Floats, known: Mask, P: Floats, common_variance: Floats, work: Floats
) -> None:
    """Take series in or out by Sherman and Morrison's formula, until the `wanted` ones are known.

    With l a series' loadings, P ← P − Pll'P / (l'Pl ± noise): plus to take it in, and minus to take it out.

    wanted           (series,)
    Lt               (factors, series): the loadings, transposed.
    noise            (series,)
    known            (series,), updated.
    P                (factors, factors): the factors' covariance given the known series, updated.
    common_variance  (series,): the diagonal of LPL', updated.
    work             (3, series or factors): scratch space.
    """
    n_factors, n_series = Lt.shape
    loadings = work[0]
    Pl = work[1]
    LPl = work[2]
    for j in range(n_series):
        if wanted[j] == known[j]:
            continue
        for a in range(n_factors):
            loadings[a] = Lt[a, j]
        _multiply(loadings, P, Pl)
        _multiply(Pl, Lt, LPl)
        signed_noise = noise[j] if wanted[j] else -noise[j]
        gain = 1 / (common_variance[j] + signed_noise)
        for a in range(n_factors):
            weight = gain * Pl[a]
            for b in range(n_factors):
                P[a, b] -= weight * Pl[b]
        for i in range(n_series):
            common_variance[i] -= gain * LPl[i] * LPl[i]
        known[j] = wanted[j]


@compiled
def _leave_one_out(
    x: Floats,
    known: Mask,
    L: Floats,
    Lt: Floats,
    noise: Floats,
    P: Floats,
    common_variance: Floats,
    work: Floats,
    result: Floats,
) -> None:
    """The formulas at the top of this module, with c = LPL' diag(known / noise) x.

    x                (series,): the row.
    known            (series,)
    L                (series, factors): the loadings.
    Lt               Their transpose.
    noise            (series,)
    P                (factors, factors): the factors' covariance given the known series.
    common_variance  (series,): the diagonal of LPL'.
    work             (3, series or factors): scratch space.
    result           (N_RESULTS, series). MEAN is filled with the means, and SD with the variances.
    """
    weighted = work[0]
    scores = work[1]
    factors = work[2]
    common = result[MEAN]
    for j in range(len(x)):
        weighted[j] = x[j] / noise[j] if known[j] else 0.0
    _multiply(weighted, L, scores)
    _multiply(scores, P, factors)
    _multiply(factors, Lt, common)
    for j in range(len(x)):
        leverage = common_variance[j] / noise[j] if known[j] else 0.0
        result[MEAN, j] = (common[j] - leverage * x[j]) / (1 - leverage)
        result[SD, j] = noise[j] + common_variance[j] / (1 - leverage)


@compiled_step
def _multiply(vector: Floats, matrix: Floats, out: Floats) -> None:
    """out ← vector @ matrix. Both vectors may be longer than is needed."""
    n_rows, n_columns = matrix.shape
    for b in range(n_columns):
        out[b] = 0.0
    for a in range(n_rows):
        weight = vector[a]
        for b in range(n_columns):
            out[b] += weight * matrix[a, b]


@compiled
def _standardise(
    x: Floats,
    known: Mask,
    volatility: Floats,
    specific: Floats,
    gap_variance: Floats,
    result: Floats,
) -> tuple[float, float]:
    """sd² = variance + specific × (volatility² − 1) + gap variance

    It returns the largest distance of a known value, and the largest |x|.

    x             (series,): the row.
    known         (series,)
    volatility    (2, series): the specific volatilities' long runs, and their ratios to those.
    specific      (series,): the covariance's specific variances, which they scale.
    gap_variance  (series,)
    result        (N_RESULTS, series). It comes with the means and variances, and is completed.
    """
    worst = 0.0
    largest = 0.0
    for j in range(len(x)):
        own = max(volatility[0, j] * volatility[1, j], LOWEST_SPECIFIC)
        added = specific[j] * (own**2 - 1) + gap_variance[j]
        sd = sqrt(result[SD, j] + added)
        deviations = (x[j] - result[MEAN, j]) / sd
        result[SD, j] = sd
        result[DISTANCE, j] = abs(deviations)
        result[RESIDUAL, j] = deviations * own
        if known[j]:
            worst = max(worst, abs(deviations))
        largest = max(largest, abs(x[j]))
    return worst, largest
