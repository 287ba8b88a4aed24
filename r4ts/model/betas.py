"""Each series' betas on the known factors, as they stood after each row.

They are the paper's regression with the factors as the columns of X, run row by row:

    minimise  Σ decay^age × weight × (y − x'β)² / s²  +  Σ (β − the panel's mean β)² / prior variance.

s is the series' running deviation from its fit. A value beyond `CLIP` of those is an outlier and has no
weight; within that the weights are a Student-t's. The prior's variance is that of the betas across the panel,
so a well-measured beta is hardly shrunk, and factors that repeat each other share theirs.

Both sides are summed until a row on which the series has moved and every factor has a value. So a return that
spans a gap, on either side, meets the other's over the same span.
"""

from math import log, sqrt
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.model.compiled import compiled, compiled_step
from r4ts.model.lags import THRESHOLD
from r4ts.model.running import CLIP
from r4ts.model.state import Stateful
from r4ts.model.volatility import Records
from r4ts.model.windows import IDLE_ROWS
from r4ts.regression.scale import ABS_TO_SD, MAD_TO_SD

BETA_HALF_LIFE = 75  # rows
DECAY = 0.5 ** (1 / BETA_HALF_LIFE)
DEGREES = 8.0  # of the Student-t
SCALE_RATE = 1 - 0.5 ** (1 / 25)  # per value: quick enough for s to follow a peg that breaks
SCALE_VALUES = 5  # a series' first, whose median size only starts its deviation
LEAST_DEVIATION = 0.02  # of a series' size, at which it counts as a copy of the factors
PRIOR_VALUES = 20  # that a series needs to count toward the panel's mean
LEAST_PRIOR_SD = 0.1  # of a beta, or of the intercept, in the series' size per usual move of the factor
WIDER_PRIOR_VALUES = 100.0  # it is wider up to about so many, or the first betas keep each other small
CONTRADICTION = 1.0  # by which a great move of a factor must worsen the panel's loss, to be set aside

SERIES_RECORD = np.dtype(
    [
        ("deviation", float),  # s
        ("size", float),  # the same for the values themselves
        ("count", float),  # of the values that those rest on
        ("first_sizes", float, SCALE_VALUES),  # rising
        ("waiting", float),  # the sum of its moves that have yet to be learned from
        ("has_begun", np.bool_),
    ],
    align=True,
)


class FactorMoves(NamedTuple):
    """Of some rows. Arrays are rows by factors, and hold no NaN."""

    values: Floats  # zero where there is none, or what the others imply for a factor that has stopped
    doubt: Floats  # rows by factors by factors: the covariance of those implied values
    is_complete: Mask  # per row: no factor is waited for
    has_any: Mask  # per row: some factor has begun
    volatility: Floats  # known before the row; infinite for a factor that has not begun
    limit: Floats  # the size beyond which a move is believed only if the panel follows it
    long_run: Floats  # volatility, or 1


class BetaRows(NamedTuple):
    """What some rows gave."""

    betas: Floats  # rows by series by factors, after each row
    is_comparable: Mask  # rows by series: it is no copy, and has no move from a row that lacked a factor
    contradicted: Mask  # rows by factors


class _Sums(NamedTuple):
    """By series. The last regressor is the intercept's, which counts the rows."""

    gram: Floats  # X'X
    products: Floats  # X'y
    betas: Floats
    waiting: Floats  # the sum of the regressors that have yet to be learned from


class _Scratch(NamedTuple):
    prior: Floats  # (2, regressors): the mean and the variance of the panel's betas
    root: Floats  # (regressors, regressors)


class BetaTracker(Stateful):
    STATE = ("gram", "products", "betas", "waiting", "series")

    def __init__(self, n_series: int, n_factors: int, spans_gaps: bool) -> None:
        """`spans_gaps` says that a value covers the rows that were missing before it, as a price's does."""
        self.spans_gaps = spans_gaps
        self.gram = np.zeros((n_series, n_factors + 1, n_factors + 1))
        self.products = np.zeros((n_series, n_factors + 1))
        self.betas = np.zeros((n_series, n_factors + 1))
        self.waiting = np.zeros((n_series, n_factors + 1))
        self.series = np.zeros(n_series, SERIES_RECORD)

    def run(self, moves: Floats, factors: FactorMoves) -> BetaRows:
        """`moves` are rows by series: NaN where missing, and zero where unchanged."""
        n_factors = factors.values.shape[1]
        found = BetaRows(
            betas=np.empty((*moves.shape, n_factors)),
            is_comparable=np.empty(moves.shape, dtype=bool),
            contradicted=np.zeros(factors.values.shape, dtype=bool),
        )
        sums = _Sums(gram=self.gram, products=self.products, betas=self.betas, waiting=self.waiting)
        scratch = _Scratch(prior=np.zeros((2, n_factors + 1)), root=np.empty(self.gram.shape[1:]))
        factors = FactorMoves._make(np.array(array, order="C") for array in factors)
        _run(np.ascontiguousarray(moves), factors, self.spans_gaps, self.series, sums, scratch, found)
        return found


@compiled
def _run(
    moves: Floats,
    factors: FactorMoves,
    spans_gaps: bool,
    series: Records,
    sums: _Sums,
    scratch: _Scratch,
    found: BetaRows,
) -> None:
    """The recursion.

    moves       (rows, series)
    factors     Theirs on the same rows. A value that the panel contradicts is set to zero.
    spans_gaps  Whether a missing row waits for the series' next value.
    series      Each one's `SERIES_RECORD`, updated.
    sums        Updated.
    scratch     Working space.
    found       Filled.
    """
    n_factors = factors.values.shape[1]
    for i in range(len(moves)):
        is_usable = factors.has_any[i]
        for k in range(n_factors):
            if abs(factors.values[i, k]) > factors.limit[i, k]:
                found.contradicted[i, k] = _is_contradicted(
                    moves[i], factors.values[i], k, series, sums.betas
                )
        for k in range(n_factors):
            if found.contradicted[i, k]:
                factors.values[i, k] = 0.0
                is_usable = False

        _find_prior(series, sums.betas, scratch.prior)
        for j in range(len(series)):
            own = series[j]
            move = moves[i, j]
            found.is_comparable[i, j] = own["waiting"] == 0 and not _is_copy(own)
            is_missing = move != move
            own["has_begun"] |= not is_missing
            if not (is_usable and own["has_begun"]) or (is_missing and not spans_gaps):
                _forget_waiting(own, sums.waiting[j])
            else:
                _wait(own, sums.waiting[j], 0.0 if is_missing else move, factors.values[i])
                if factors.is_complete[i] and not is_missing and own["waiting"] != 0:
                    _learn(own, j, i, factors, sums, scratch)
                    _forget_waiting(own, sums.waiting[j])
            for k in range(n_factors):
                found.betas[i, j, k] = sums.betas[j, k]


@compiled_step
def _dot(betas: Floats, x: Floats) -> float:
    """Over the length of x."""
    total = 0.0
    for k in range(len(x)):
        total += betas[k] * x[k]
    return total


@compiled_step
def _is_copy(own: np.void) -> bool:
    """Such a series and its factor share their bad ticks, so neither can vouch for the other."""
    return bool(own["deviation"] <= LEAST_DEVIATION * own["size"])


@compiled_step
def _is_contradicted(moves: Floats, values: Floats, k: int, series: Records, betas: Floats) -> bool:
    """Whether the row is explained much better without factor k's move, as it is if that is a bad tick."""
    worsening = 0.0
    for j in range(len(series)):
        if series[j]["count"] > SCALE_VALUES and abs(moves[j]) > 0 and not _is_copy(series[j]):
            error = (moves[j] - _dot(betas[j], values)) / series[j]["deviation"]
            without = error + betas[j, k] * values[k] / series[j]["deviation"]
            worsening += log((DEGREES + error * error) / (DEGREES + without * without))
    return worsening > CONTRADICTION


@compiled_step
def _find_prior(series: Records, betas: Floats, prior: Floats) -> None:
    """The panel counts one more series, whose betas are zero. A single series is then shrunk too."""
    for k in range(betas.shape[1] - 1):
        count = 1.0
        total = 0.0
        squares = 0.0
        for j in range(len(series)):
            if series[j]["count"] >= PRIOR_VALUES:
                count += 1
                total += betas[j, k]
                squares += betas[j, k] * betas[j, k]
        prior[0, k] = total / count
        prior[1, k] = squares / count - prior[0, k] * prior[0, k]


@compiled_step
def _wait(own: np.void, x: Floats, move: float, values: Floats) -> None:
    own["waiting"] += move
    for k in range(len(values)):
        x[k] += values[k]
    x[len(values)] += 1


@compiled_step
def _forget_waiting(own: np.void, x: Floats) -> None:
    own["waiting"] = 0.0
    for k in range(len(x)):
        x[k] = 0.0


@compiled_step
def _learn(own: np.void, j: int, i: int, factors: FactorMoves, sums: _Sums, scratch: _Scratch) -> None:
    """From what series j has waiting on row i."""
    x = sums.waiting[j]
    n_rows = x[len(x) - 1]
    if n_rows > IDLE_ROWS:
        return
    size = abs(own["waiting"]) / sqrt(n_rows)
    if own["count"] < SCALE_VALUES:
        _start(own, size)
        return
    error = abs(own["waiting"] - _dot(sums.betas[j], x)) / sqrt(n_rows)
    deviations = error / own["deviation"]
    weight = (DEGREES + 1) / (DEGREES + deviations * deviations) if deviations <= CLIP else 0.0
    weight *= _leverage_weight(x, factors.volatility[i]) / n_rows
    _add(j, own["waiting"], weight, factors.doubt[i], sums)
    least_sd = LEAST_PRIOR_SD * own["size"] * sqrt(1 + WIDER_PRIOR_VALUES / own["count"])
    _solve(j, own["deviation"], least_sd, factors.long_run[i], sums, scratch)

    own["count"] += 1
    rate = max(SCALE_RATE, 1 / own["count"])
    own["size"] += rate * (ABS_TO_SD * min(size, CLIP * own["size"]) - own["size"])
    own["deviation"] += rate * (ABS_TO_SD * min(error, THRESHOLD * own["deviation"]) - own["deviation"])
    own["deviation"] = max(own["deviation"], LEAST_DEVIATION * own["size"])


@compiled_step
def _start(own: np.void, size: float) -> None:
    """Sort one of a series' first sizes in among the others."""
    sizes = own["first_sizes"]
    place = int(own["count"])
    while place and sizes[place - 1] > size:
        sizes[place] = sizes[place - 1]
        place -= 1
    sizes[place] = size
    own["size"] = own["deviation"] = MAD_TO_SD * sizes[int(own["count"]) // 2]
    own["count"] += 1


@compiled_step
def _leverage_weight(x: Floats, volatility: Floats) -> float:
    """No row counts for more than one on which a factor moved by `THRESHOLD` volatilities."""
    n_rows = x[len(volatility)]
    largest = 1.0
    for k in range(len(volatility)):
        ratio = x[k] / (THRESHOLD * volatility[k])
        largest = max(largest, ratio * ratio / n_rows)
    return 1 / largest


@compiled_step
def _add(j: int, y: float, weight: float, doubt: Floats, sums: _Sums) -> None:
    """X'X ← decay X'X + weight (xx' + doubt), and X'y ← decay X'y + weight (xy + doubt β).

    The doubt keeps the beta on a factor that has stopped where it was.
    """
    x = sums.waiting[j]
    gram = sums.gram[j]
    for a in range(len(x)):
        sums.products[j, a] = DECAY * sums.products[j, a] + weight * x[a] * y
        for b in range(a + 1):
            gram[a, b] = DECAY * gram[a, b] + weight * x[a] * x[b]
    for a in range(len(doubt)):
        if doubt[a, a] > 0:
            sums.products[j, a] += weight * _dot(sums.betas[j], doubt[a])
            for b in range(a + 1):
                gram[a, b] += weight * doubt[a, b]


@compiled_step
def _solve(
    j: int, deviation: float, least_sd: float, long_run: Floats, sums: _Sums, scratch: _Scratch
) -> None:
    """(X'X + P) β = X'y + P mean, for P = s² over the prior variances. X'X has only its lower half."""
    betas = sums.betas[j]
    root = scratch.root
    n = len(betas)
    for a in range(n):
        sd = least_sd / long_run[a] if a < n - 1 else least_sd
        precision = deviation * deviation / (max(scratch.prior[1, a], 0.0) + sd * sd)
        target = sums.products[j, a] + precision * scratch.prior[0, a]
        for b in range(a + 1):  # Cholesky's factor, a row at a time
            entry = sums.gram[j, a, b]
            for c in range(b):
                entry -= root[a, c] * root[b, c]
            if b < a:
                root[a, b] = entry / root[b, b]
                target -= root[a, b] * betas[b]
            else:
                root[a, a] = sqrt(max(entry, 0.0) + precision)
        betas[a] = target / root[a, a]
    for a in range(n - 1, -1, -1):
        for b in range(a + 1, n):
            betas[a] -= root[b, a] * betas[b]
        betas[a] /= root[a, a]
