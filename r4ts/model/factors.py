"""The same-day model of a window: the paper's case X = I, in which Y is low rank plus sparse plus noise.

It gives the market factors, and the covariance by which a series is compared with its peers. PIC does not
suit X = I, so factors are counted by the Marchenko-Pastur edge of the eigenvalues that follow them. Unchanged
values count as missing, so that filled zeros do not weaken a correlation.

Fits come in stacks: the first axis of every array counts the windows.
"""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from r4ts.arrays import Floats, Ints
from r4ts.model.covariance import Covariance
from r4ts.model.lags import THRESHOLD
from r4ts.model.state import Stateful
from r4ts.regression.descent import CellFit, LowRank, descend_cells, first_directions, leading
from r4ts.regression.eigen import diagonals, leading_eigen, orthonormal
from r4ts.regression.rules import Rule
from r4ts.regression.scale import ABS_TO_SD
from r4ts.regression.windows import FEW, Identity

ROW_SCALE_PRIOR = 4  # imagined values of ordinary size in each row, which steady a small panel's row scales
VARIANCE_FLOOR = 0.002  # on a specific variance, so that duplicates stay apart

MOST_FACTORS = 30  # bounds the time that a wide panel's fit takes
SERIES_PER_FACTOR = 3  # at least
ROWS_PER_FACTOR = 6  # at least, or a short window would fit its own noise
CLEAR_MARGIN = 2.0  # a weak factor is reported only at this multiple of the edge of the noise that follows it

SHRINKAGE_ROWS = 3.0  # per series, at which the sample covariance and the factors count the same

RECENT_HALF_LIFE = 40  # rows, of the recent correlations
RECENT_ROWS = 5 * RECENT_HALF_LIFE  # older ones would have 3% of the weight
RECENT_SHARE = 0.35  # of them, in the correlations of the forecast
EXTRA_SPECIFIC = 0.4  # more specific variance, likewise: the fit omits jumps, and its hedges are in sample

LEAST_CORRELATION = 0.15  # below it a series is not worth calling a peer


@dataclass(frozen=True, eq=False)
class SameDayFit:
    """Of one window. `covariance` is of rows that were put on one scale, and is what detects.

    The forecast reads `sd` and the `correlations` instead, in which large days count in full.
    """

    covariance: Covariance
    weights: Floats  # (m, k): the factors of a row x, of unit variance, are x @ weights
    loadings: Floats  # (m, k)
    excess_loadings: Floats  # (m, k): of the factors' variance that putting the rows on one scale took away
    recent_root: Floats  # (m, r): off the diagonal, its outer product is the correlations of the last months
    sd: Floats  # (m,)
    market: "Market"  # with the sign of `weights`
    converged: bool

    def correlations(self) -> "Correlations":
        root = _correlation_root(self.covariance.L, self.excess_loadings, self.recent_root, self.sd)
        return Correlations.of_root(root)


def _correlation_root(L: Floats, excess_loadings: Floats, recent_root: Floats, sd: Floats) -> Floats:
    """Of a weighted mean of the whole window's correlations and the last months'. For a fit, or a stack."""
    units = sqrt(1 - RECENT_SHARE) / sd[..., None, :]
    parts = [L.mT * units, excess_loadings.mT * units, sqrt(RECENT_SHARE) * recent_root.mT]
    return np.concatenate(parts, axis=-2)


class Correlations(NamedTuple):
    """root' root + diag(specific). Time and memory grow with the series, and not with their square."""

    root: Floats  # (k, m)
    specific: Floats

    @staticmethod
    def of_root(root: Floats) -> "Correlations":
        return Correlations(root, specific=np.maximum(1 - np.einsum("kj,kj->j", root, root), 0.0))

    def times(self, x: Floats) -> Floats:
        """The rows of x, times the matrix."""
        return x @ self.root.T @ self.root + x * self.specific


class Market(NamedTuple):
    """The first factor, for errors x over their volatilities. It has unit variance under the correlations."""

    weights: Floats  # its value is x @ weights
    loadings: Floats  # its correlation with each series
    of_others: float  # and with one that is outside the fit


@dataclass(frozen=True, eq=False)
class Peers:
    """The series of one window, and their same-day fit if there are two or more."""

    n_series: int  # of the panel
    members: Ints
    fit: SameDayFit | None
    permutation: Floats  # signed: from the fit's factors, which go by size, to the numbers that users see
    window: range | None  # the engine's rows that the lagged model was fitted to, if there is one

    def correlations(self) -> Correlations:
        """Of all the panel's series. One outside the fit moves with the fit's average series."""
        if self.fit is None:
            return Correlations.of_root(np.zeros((0, self.n_series)))
        of_members = self.fit.correlations()
        if len(self.members) == self.n_series:
            return of_members
        root = np.repeat(of_members.root.mean(axis=1, keepdims=True), self.n_series, axis=1)
        root[:, self.members] = of_members.root
        return Correlations.of_root(root)

    @cached_property
    def market(self) -> Market:
        """With the sign that users see. A single series is its own market."""
        if self.fit is None:
            weights = np.zeros(self.n_series)
            weights[self.members] = 1 / sqrt(max(len(self.members), 1))
            return Market(weights=weights, loadings=weights, of_others=0.0)
        market = self.fit.market
        if sum(self.permutation[0].tolist()) < 0:
            market = Market(weights=-market.weights, loadings=-market.loadings, of_others=-market.of_others)
        if len(self.members) == self.n_series:
            return market
        weights = np.zeros(self.n_series)
        weights[self.members] = market.weights
        loadings = np.full(self.n_series, market.of_others)
        loadings[self.members] = market.loadings
        return market._replace(weights=weights, loadings=loadings)

    def closest(self, series: int, count: int) -> tuple[Ints, Floats]:
        """Up to `count` series that are most correlated with this one, and those correlations."""
        place = int(self.members.searchsorted(series))
        is_member = place < len(self.members) and self.members[place] == series
        if self.fit is None or not is_member:
            return self.members[:0], np.empty(0)
        correlations = self.fit.covariance.correlations(place)
        sizes = np.abs(correlations)
        least = LEAST_CORRELATION
        if len(sizes) > 4 * count:  # spare the sort below most of a large panel
            least = max(least, np.partition(sizes, -count)[-count] - 1e-9)
        strong = (sizes >= least).nonzero()[0]
        order = np.rint(sizes[strong] * -1e9).argsort(kind="stable")  # rounded, so that twins go by name
        chosen = strong[order[:count]]
        return self.members[chosen], correlations[chosen]


class FactorAlignment(Stateful):
    """Keeps each factor's number and sign from one refit to the next.

    It remembers the last loadings of every number, including numbers that are out of use.
    """

    STATE = ("last",)

    def __init__(self, series: int) -> None:
        self.last = np.zeros((series, 0))  # of unit length

    def align(self, loadings: Floats, members: Ints) -> Floats:
        """The signed permutation P that makes `loadings @ P` most like the loadings before.

        A new factor number takes the sign that makes its loadings sum above zero.
        """
        count = loadings.shape[1]
        if count > self.last.shape[1]:
            self.last = np.pad(self.last, ((0, 0), (0, count - self.last.shape[1])))
        units = loadings / np.sqrt(np.vecdot(loadings.T, loadings.T) + 1e-300)
        if len(members) < len(self.last):
            of_members, units = units, np.zeros((len(self.last), count))
            units[members] = of_members
        cosines = units.T.dot(self.last[:, :count])

        numbers = list(range(count))
        if count > 1:
            closeness = np.abs(cosines)
            closeness.flat[:: count + 1] += 1e-9  # where nothing is known, factors go by size
            numbers = linear_sum_assignment(closeness, maximize=True)[1].tolist()
        permutation = np.zeros((count, count))
        for factor, number in enumerate(numbers):
            agreement = cosines.item(factor, number) or units[:, factor].sum()
            permutation[factor, number] = -1.0 if agreement < 0 else 1.0
        self.last[:, :count] = units.dot(permutation)
        return permutation


def row_scales(z: Floats, seen: Floats) -> Floats:
    """The typical size of each row's values. Dividing by it keeps any one day from dominating a fit."""
    squares = np.vecdot(np.minimum(z * z, THRESHOLD**2), seen)
    return np.sqrt((squares + ROW_SCALE_PRIOR) / (seen.sum(axis=1) + ROW_SCALE_PRIOR))


class _FactorCounts(NamedTuple):
    """For each window."""

    used: Ints  # in the covariance, where a doubtful factor costs little
    reported: Ints  # in the tables


def fit_same_day(
    values: Floats, seen: Floats, scales: Floats, factors: int | None, rule: Rule
) -> list[SameDayFit]:
    """Fit two or more series in a stack of windows.

    values   (windows, n, m): residuals over their row's scale, and zero where not seen. They are overwritten.
    seen     (windows, n, m): 1 or 0.
    scales   (windows, 1, n): those of the rows, and zero for padding.
    factors  How many, or None to count them.
    rule     The threshold rule for the outliers.
    """
    present = np.sign(scales)
    n_rows = present.sum(axis=(1, 2))
    n_seen = np.maximum(present @ seen, 1.0)
    descent, sd, counts = _robust_factors(values, seen, n_seen, n_rows, factors, rule)
    clean = descent.clean.Y  # over `sd`, and without its outliers
    products = descent.clean.explained  # clean' clean, if there are few series
    squares = np.square(clean, out=values)
    if products is None:
        covariances, directions = _factor_covariance(clean, seen, n_seen, descent.fit.scores, sd)
    else:
        covariances, directions = _shrunk_covariances(products, squares.mT @ seen, n_seen, counts.used, sd)
    recent_roots = _recent_roots(clean, scales, directions)

    V = leading(directions, counts.reported)
    factor_sd, excess_sd = _factor_deviations(clean @ V, squares, scales, n_rows)
    weights = V / sd.mT / factor_sd
    loadings = V * sd.mT * factor_sd
    excess_loadings = V * sd.mT * excess_sd
    L = np.stack([covariance.L for covariance in covariances])
    forecast_sd = _forecast_deviations(covariances, L, excess_loadings)
    roots = _correlation_root(L, excess_loadings, recent_roots, forecast_sd)
    markets = _markets(roots, weights[..., 0] * forecast_sd)
    return [
        SameDayFit(
            covariance=covariances[k],
            weights=weights[k, :, :count].copy(),
            loadings=loadings[k, :, :count].copy(),
            excess_loadings=excess_loadings[k, :, :count].copy(),
            recent_root=recent_roots[k],
            sd=forecast_sd[k],
            market=markets[k],
            converged=bool(descent.converged[k]),
        )
        for k, count in enumerate(counts.reported.tolist())
    ]


def _forecast_deviations(covariances: list[Covariance], L: Floats, excess_loadings: Floats) -> Floats:
    """(windows, m). `L` has the covariances' loadings."""
    own = np.array([covariance.noise + EXTRA_SPECIFIC * covariance.specific for covariance in covariances])
    return np.sqrt(np.vecdot(L, L) + np.vecdot(excess_loadings, excess_loadings) + own)


def _markets(roots: Floats, weights: Floats) -> list[Market]:
    """For each window, from the root of its `Correlations` and the market's weights of any size."""
    common = (roots.mT @ (roots @ weights[..., None]))[..., 0]
    specific = np.maximum(1 - np.einsum("wkj,wkj->wj", roots, roots), 0.0)
    covariances = common + specific * weights
    sd = np.sqrt(np.vecdot(covariances, weights))[:, None]
    sd[sd == 0] = 1.0
    of_others = (common / sd).mean(axis=1).tolist()  # such a series moves with the fit's average one
    return list(map(Market, weights / sd, covariances / sd, of_others))


def _robust_factors(
    values: Floats, seen: Floats, n_seen: Floats, n_rows: Floats, factors: int | None, rule: Rule
) -> tuple[CellFit, Floats, _FactorCounts]:
    """Standardise the values in place, count their factors, and descend to those and the outliers.

    Give the descent, the standard deviations (windows, 1, m), and the counts.
    """
    _, n, m = values.shape
    ones = np.ones((1, n))  # a product with it is quicker than a sum
    gross = np.flatnonzero(np.abs(values) > THRESHOLD)  # they have no part in the first fit
    gross_values = values.take(gross)
    values.put(gross, 0.0)
    squares = ones @ values**2
    sd = np.sqrt((squares + 1) / (n_seen + 1))
    values *= 1 / sd

    design = Identity(n_rows)
    start = design.reduce(values)
    most = factors or min(MOST_FACTORS, max(m // SERIES_PER_FACTOR, 1))
    directions = first_directions(design, start, most)
    if factors is None:
        counts = _count_factors(directions.values, (squares / sd**2).sum(axis=2), m, n_rows[:, None])
    else:
        possible = (n_rows // 2).clip(1, min(factors, m - 1)).astype(np.intp)
        counts = _FactorCounts(used=possible, reported=possible)
    first = directions.fit(design, start, counts.used)
    misses = first.misses(values)
    misses *= seen
    specific_sd = ABS_TO_SD * (ones @ misses / n_seen)[:, 0]

    windows, _, series = np.unravel_index(gross, values.shape)
    values.put(gross, gross_values / sd[windows, 0, series])
    misses.put(gross, np.inf)
    descent = descend_cells(design, values, first, rule, np.sqrt(specific_sd**2 + VARIANCE_FLOOR), misses)
    return descent, sd, counts


def _count_factors(eigenvalues: Floats, total: Floats, m: int, n_rows: Floats) -> _FactorCounts:
    """How many leading eigenvalues lie beyond the Marchenko-Pastur edge of the noise; at least one.

    The edge is (1 + √(m / n))² times the noise's mean eigenvalue. `total` is the sum of all m eigenvalues.
    """
    numbers = np.arange(1, eigenvalues.shape[1] + 1)
    edge = (1 + np.sqrt(m / n_rows)) ** 2
    later = total - np.cumsum(eigenvalues, axis=1)

    mean_from_here = np.maximum((later + eigenvalues) / (m - numbers + 1), VARIANCE_FLOOR)
    affordable = numbers <= np.minimum(m // SERIES_PER_FACTOR, n_rows // ROWS_PER_FACTOR)
    used = np.logical_and.accumulate((eigenvalues > edge * mean_from_here) & affordable, axis=1)

    mean_of_later = np.maximum(later / (m - numbers), VARIANCE_FLOOR)
    clear = eigenvalues > edge * np.minimum(total / m, CLEAR_MARGIN * mean_of_later)
    return _FactorCounts(
        used=np.where(used, numbers, 1).max(axis=1, initial=1),
        reported=np.where(used & clear, numbers, 1).max(axis=1, initial=1),
    )


def _factor_deviations(
    scores: Floats, squares: Floats, scales: Floats, n_rows: Floats
) -> tuple[Floats, Floats]:
    """The factors' standard deviations as the rows come, and the part that putting them on one scale took.

    `scores` (windows, n, k) and the values' `squares` (windows, n, m) are of the rows on one scale.
    """
    n_rows = n_rows[:, None, None]
    as_they_come = scales**2 / n_rows  # weights that average over the rows
    on_one_scale = np.sign(scales) / n_rows
    score_squares = np.square(scores)
    rest_squares = _row_sums(squares) - _row_sums(score_squares)

    variance = as_they_come @ score_squares
    # The rest of a row grows with its scale too, so only the factors' growth beyond that counts.
    rest_growth = (as_they_come @ rest_squares + 1 / n_rows) / (on_one_scale @ rest_squares + 1 / n_rows)
    excess = variance / rest_growth - on_one_scale @ score_squares
    return np.maximum(np.sqrt(variance), VARIANCE_FLOOR), np.sqrt(np.maximum(excess, 0.0))


def _row_sums(A: Floats) -> Floats:
    """As a column. Along a short axis, a product is several times as quick as a sum."""
    return A @ np.ones((A.shape[-1], 1))


def _recent_roots(clean: Floats, scales: Floats, directions: Floats) -> Floats:
    """A root of the exponentially weighted correlations, as far as they lie in the `directions`."""
    n = min(RECENT_ROWS, clean.shape[1])
    m = clean.shape[2]
    ages = np.arange(n)[::-1]
    weights = scales[..., -n:] * 0.5 ** (ages / (2 * RECENT_HALF_LIFE))  # on values, and not on products
    rows = clean[:, -n:] * weights.mT
    if m > FEW:
        norms = np.sqrt(np.einsum("wij,wij->wj", rows, rows) + VARIANCE_FLOOR)[..., None]
        return rows.mT @ orthonormal(rows @ (directions / norms)) / norms
    products = rows.mT @ rows  # with few series, the directions span everything
    norms = np.sqrt(diagonals(products) + VARIANCE_FLOOR)[..., None]
    return np.asarray(np.linalg.cholesky(products / norms / norms.mT + 1e-12 * np.eye(m)), float)


def _shrunk_covariances(
    products: Floats, pair_squares: Floats, n_seen: Floats, n_factors: Ints, sd: Floats
) -> tuple[list[Covariance], Floats]:
    """The sample covariances, shrunk toward factors plus a diagonal; and their eigenvectors.

    Each pair's correlation comes from the rows on which both were seen: `pair_squares[i, j]` is the sum of
    series i's squares on those. The shorter a series' history, the more its correlations are shrunk.
    """
    m = products.shape[2]
    norms = np.sqrt(pair_squares + 1.0)  # a pair with few common rows is drawn toward zero
    R = products / (norms * norms.mT)
    diagonals(R)[:] = 1.0
    eigenvalues, vectors = leading_eigen(R, m)
    if eigenvalues.min() < 0:  # pairs that were seen on different rows need not fit together
        eigenvalues = np.maximum(eigenvalues, 0.0)
        R = (vectors * eigenvalues[:, None]) @ vectors.mT

    is_factor = np.arange(m) < n_factors[:, None]
    noise = np.vecdot(eigenvalues, ~is_factor) / (m - n_factors)
    factor_variances = np.where(is_factor, eigenvalues - noise[:, None], 0.0)
    target = (vectors * factor_variances[:, None]) @ vectors.mT

    own_weight = n_seen / (n_seen + SHRINKAGE_ROWS * m)
    sample_weight = own_weight * own_weight.mT / own_weight.max(axis=2, keepdims=True)
    shrunk = R + (1 - sample_weight) * (target - R)
    diagonals(shrunk)[:] = diagonals(R) + VARIANCE_FLOOR
    clean_sd = sd * diagonals(norms)[:, None] / np.sqrt(n_seen + 1)
    return Covariance.from_matrices(shrunk * clean_sd * clean_sd.mT), vectors


def _factor_covariance(
    clean: Floats, seen: Floats, n_seen: Floats, scores: Floats, sd: Floats
) -> tuple[list[Covariance], Floats]:
    """Factors plus a diagonal, and the factors' directions. Loadings come from the rows that a series has.

    It is for one window of many series, where a sample covariance adds nothing to that.
    """
    _, n, k = scores.shape
    F = orthonormal(scores) * sqrt(n)
    L = clean.mT @ F * ((n + k) / (n_seen + k) / n).mT  # Y'F / n_seen, shrunk for a short history
    errors = LowRank(scores=F, V=L, level=None).errors(clean)
    squares = np.einsum("wij,wij->wj", np.square(errors, out=errors), seen)
    degrees = np.maximum(n_seen - k, n_seen / 2)
    noise = squares / degrees + VARIANCE_FLOOR
    covariance = Covariance.from_factors((L * sd.mT)[0], (noise * sd**2).ravel())
    return [covariance], orthonormal(L @ leading_eigen(L.mT @ L, k)[1])
