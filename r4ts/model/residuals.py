"""Leave-one-out residuals: each value against what the rest of its row implies, less that row's outliers."""

from collections.abc import Callable, Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.compiled import compiled
from r4ts.model.covariance import Covariance
from r4ts.model.factors import Peers
from r4ts.model.gaps import NO_GAP, CatchUp
from r4ts.model.posterior import Posterior
from r4ts.model.running import CLIP
from r4ts.model.scaling import Scaled
from r4ts.model.state import Stateful, stretches_of
from r4ts.model.volatility import Volatility
from r4ts.regression.scale import MAD_TO_SD, median_of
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
        self.long_gap = np.where(members, LONG_GAP * self.specific, np.inf)  # a gap's variance, if it is long
        self.posterior = Posterior(covariance, members)  # given the peers of the last row
        self.no_variance = np.zeros(len(members))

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
        added_variance = self._begin_row(used, gap_variance)
        worst, largest = self._fill(x, added_variance, result)
        if worst > OUTLIER_DISTANCE or largest > CLIP:

            def compare_given(known: Mask) -> float:
                self.posterior.condition_on(known)
                return self._fill(x, added_variance, result)[0]

            self._set_outliers_aside(x, used, worst, largest, compare_given, result[DISTANCE])

    def implied_by(self, x: Floats) -> Floats:
        """What the peers of the last row would have implied for each series, had their values been x."""
        mean, variance = np.empty((2, len(x)))
        self.posterior.leave_one_out(x, mean, variance)
        return mean

    def _begin_row(self, used: Mask, gap_variance: Floats | None) -> Floats:
        """Condition on the `used` series. Give the gaps' variance that the posterior leaves out."""
        self.posterior.reset()
        if gap_variance is None:
            gap_variance = self.no_variance
        elif np.count_nonzero(long_gaps := gap_variance > self.long_gap):
            shared = gap_variance * long_gaps
            self.posterior.condition_after_gaps(used, shared)
            return gap_variance - shared
        if np.count_nonzero(used) < self.n_members:
            self.posterior.condition_on(used)
        return gap_variance

    def _fill(self, x: Floats, added_variance: Floats, result: Floats) -> tuple[float, float]:
        """Give the largest distance of a known value, and the largest value."""
        self.posterior.leave_one_out(x, result[MEAN], result[SD])
        return _standardise(x, self.posterior.known, self.volatility, self.specific, added_variance, result)

    def _set_outliers_aside(
        self,
        x: Floats,
        used: Mask,
        worst: float,
        largest: float,
        compare_given: Callable[[Mask], float],
        distances: Floats,
    ) -> None:
        """Take them out of `used`, worst first.

        `compare_given` compares the row again, given some series. It renews the `distances`, and returns the
        largest of those series'.
        """
        usable = used.copy()
        n_usable = int(np.count_nonzero(used))
        if n_usable and largest > CLIP:
            sizes = np.abs(x)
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
    return max(1.0, MAD_TO_SD * median_of(sizes[counted]))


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
