"""What the series' own volatilities leave out: the market's variance, that of the rest, and great jumps.

For errors x over those volatilities, with correlations R and the market's loadings c, the forecast is

    covariance of x = market × cc' + rest × (R − cc') + diag(jumps).

The market's variance g follows a GARCH recursion with a leverage effect (Engle and Ng, 1993):

    g ← 1 − p + g (p + a ((f − θ)² − 1 − θ²)),   for its move f in standard deviations.

It is in units of its long run. Several recursions run side by side, and each counts by how well it forecasts.

The rest of an error is also correlated with the last ones', where the lagged model has too few lags, as
between markets that close at different hours. That matters for sums, and is learned for the whole panel.
"""

from math import exp, log, sqrt
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.model.compiled import compiled, compiled_step
from r4ts.model.lags import THRESHOLD
from r4ts.model.running import CLIP, rates_of, undoes
from r4ts.model.state import Stateful
from r4ts.model.volatility import PANEL_PRIOR_SERIES

MARKET_PERSISTENCE = 0.97  # p
REACTION = 0.07  # a
LEVERAGES = np.array([-0.7, 0.0, 0.7, 1.4])  # θ; above zero, risk rises after a fall
PRIOR_CHANCES = np.array([1.0, 2.0, 4.0, 4.0])  # of the recursions, in proportion
N_RECURSIONS = len(LEVERAGES)
LOSS_DECAY = 1 - 1 / 500  # per row, of a recursion's past loss
LOSS_WEIGHT = 0.25  # half of what a normal likelihood gives, since the tails are fatter
OWN_SHARE = 0.2  # of the market's log variance, which is that of the series' own volatilities

RECENT_SHARE = 0.6  # of the rest's variance, which follows the last rows
RECENT_RATE, LEVEL_RATE = rates_of([5, 500]).tolist()  # of those; and of the level of both variances
LEVEL_PRIOR_ROWS = 100.0  # that the starting level of 1 is worth
LARGEST_SQUARE = 100.0  # that one value adds to a level, in variances
LEAST_REST = 1e-3  # of a series' variance, for it to show anything but the market
LEAST_LEVEL = 0.25  # of both, which a feed that hardly moves would take to zero
TRAIL_DECAY = 0.5  # per row, of an earlier error's weight in the autocorrelation
AUTOCORRELATION_LIMIT = 0.3  # so that sums always have a variance

JUMP_SHARE = 0.04  # of the square of a jump beyond `CLIP` deviations, which the next row's variance gains
FAST_DECAY = 0.88  # per row, of that; and per step ahead, of what the last rows add to the rest

# The columns of a forecast:
MARKET = 0
REST = 1
MARKET_LEVEL = 2  # to which the market's variance returns
REST_LEVEL = 3  # likewise
AUTOCORRELATION = 4  # of the rest, summed over the lags
N_COLUMNS = 5

# The places of what all series share:
VARIANCES = 0  # the first of the recursions' g
LOSSES = N_RECURSIONS  # and of their past losses
RECENT = 2 * N_RECURSIONS  # the rest's mean square on the last rows, over its level
LEVEL_OF_MARKET = RECENT + 1
LEVEL_OF_REST = RECENT + 2
MEAN_PRODUCT = RECENT + 3  # of a rest and its trail: the autocorrelation
ROWS = RECENT + 4  # that the levels rest on
N_SHARED = RECENT + 5

# And of what is kept of each series:
JUMPS = 0  # the variance that its jumps add to the coming row
LAST_JUMP = 1  # its surprise on the last row if that was a jump, or else zero
PART = 2  # its part of the market's last move
SQUARE = 3  # the square of the rest of its last error, in variances; NOT_COUNTED if it has none
TRAIL = 4  # the sum of those rests, in deviations and with decaying weights
PRODUCT = 5  # the last of them, times the trail before it
N_OWN = 6
NOT_COUNTED = -1.0


class Errors(NamedTuple):
    """Of some rows, as ordinary ones. Arrays are rows by series, and hold no NaN."""

    volatility: Floats  # each series' own, known before the row
    panel_ratio: Floats  # per row: of those volatilities to their long runs
    growth: Floats  # per row: of the market's long-run volatility, since the row before
    weights: Floats  # of the market
    loadings: Floats  # likewise
    errors: Floats  # over the volatility
    counted: Mask  # the errors that show how large the rest is
    cleaned: Floats  # the errors, or what their peers implied for those that are not to be trusted
    is_open: Mask  # per row: some error is trusted
    surprises: Floats  # the values less what their peers implied, in the units of the data
    gap_variance: Floats  # that a gap adds to those
    chance_real: Floats  # that a surprise is a move, and no fault of the data
    undone: Mask  # the values that take back a wrong one


class Turbulence(Stateful):
    """Forecasts each row, and then learns from it. A value that the next one undoes is forgotten."""

    STATE = ("shared", "before_last", "own")

    def __init__(self, series: int) -> None:
        self.shared = np.ones(N_SHARED)
        self.shared[LOSSES : LOSSES + N_RECURSIONS] = 0.0
        self.shared[MEAN_PRODUCT] = 0.0
        self.shared[ROWS] = LEVEL_PRIOR_ROWS
        self.before_last = np.append(self.shared, 1.0)  # before the last open row; and that row's panel ratio
        self.own = np.zeros((N_OWN, series))
        self.own[SQUARE] = NOT_COUNTED

    def run(self, rows: Errors) -> tuple[Floats, Floats]:
        """The forecasts before each row: their `N_COLUMNS`, and the variance that each series' jumps add."""
        forecasts = np.empty((len(rows.errors), N_COLUMNS))
        jumps = np.empty(rows.errors.shape)
        rows = Errors._make(np.ascontiguousarray(array) for array in rows)
        _run(rows, self.shared, self.before_last, self.own, forecasts, jumps)
        return forecasts, jumps


@compiled
def _run(rows: Errors, shared: Floats, before_last: Floats, own: Floats, out: Floats, jumps: Floats) -> None:
    """The recursion.

    rows         What is learned from.
    shared       (N_SHARED,), updated.
    before_last  (N_SHARED + 1,), updated.
    own          (N_OWN, series), updated.
    out          (rows, N_COLUMNS), filled with the forecast before each row.
    jumps        (rows, series), likewise.
    """
    for i in range(len(out)):
        ratio = rows.panel_ratio[i]
        for k in range(VARIANCES, VARIANCES + N_RECURSIONS):  # or a crash would count in the unit as well
            shared[k] /= rows.growth[i] ** 2
            before_last[k] /= rows.growth[i] ** 2
        before_last[N_SHARED] /= rows.growth[i]
        out[i, MARKET_LEVEL] = shared[LEVEL_OF_MARKET]
        out[i, REST_LEVEL] = shared[LEVEL_OF_REST]
        out[i, AUTOCORRELATION] = min(
            max(shared[MEAN_PRODUCT], -AUTOCORRELATION_LIMIT), AUTOCORRELATION_LIMIT
        )
        out[i, MARKET] = shared[LEVEL_OF_MARKET] * _market_variance(shared, ratio)
        out[i, REST] = shared[LEVEL_OF_REST] * _rest_variance(shared)
        for j in range(own.shape[1]):
            jumps[i, j] = own[JUMPS, j]

        if _forget_undone(rows, i, own):
            for k in range(N_SHARED):
                shared[k] = before_last[k]
            _learn(own, before_last[N_SHARED], shared)
        if rows.is_open[i]:
            for k in range(N_SHARED):
                before_last[k] = shared[k]
            before_last[N_SHARED] = ratio
            _split_errors(rows, i, out[i, REST], own)
            _learn(own, ratio, shared)
        _add_jumps(rows, i, out[i, MARKET], out[i, REST], own)


@compiled_step
def _market_variance(shared: Floats, panel_ratio: float) -> float:
    """The recursions' weighted mean, over what the series' own volatilities imply; drawn toward that."""
    least_loss = shared[LOSSES]
    for k in range(N_RECURSIONS):
        least_loss = min(least_loss, shared[LOSSES + k])
    total = 0.0
    total_weight = 0.0
    for k in range(N_RECURSIONS):
        weight = PRIOR_CHANCES[k] * exp(-LOSS_WEIGHT * (shared[LOSSES + k] - least_loss))
        total += weight * shared[VARIANCES + k]
        total_weight += weight
    return (total / total_weight / (panel_ratio * panel_ratio)) ** (1 - OWN_SHARE)


@compiled_step
def _rest_variance(shared: Floats) -> float:
    return 1 - RECENT_SHARE + RECENT_SHARE * shared[RECENT]


@compiled_step
def _forget_undone(rows: Errors, i: int, own: Floats) -> bool:
    """Clear what was kept of the series whose last value row i takes back. Tell whether there are any."""
    found = False
    for j in range(own.shape[1]):
        if rows.undone[i, j] or undoes(rows.surprises[i, j], own[LAST_JUMP, j]):
            found = True
            own[JUMPS, j] = 0.0
            own[PART, j] = 0.0
            own[TRAIL, j] = 0.0
            own[SQUARE, j] = NOT_COUNTED
    return found


@compiled_step
def _split_errors(rows: Errors, i: int, rest: float, own: Floats) -> None:
    """Keep each series' part of the market's move on row i, and the square of the rest of its error."""
    move = 0.0
    for j in range(own.shape[1]):
        is_undoing = undoes(rows.surprises[i, j], own[LAST_JUMP, j])
        own[PART, j] = 0.0 if is_undoing else rows.weights[i, j] * rows.cleaned[i, j]
        move += own[PART, j]
    for j in range(own.shape[1]):
        loading = rows.loadings[i, j]
        variance = 1 - loading * loading
        trail = own[TRAIL, j]
        own[TRAIL, j] = TRAIL_DECAY * trail
        own[SQUARE, j] = NOT_COUNTED
        if rows.counted[i, j] and variance > LEAST_REST:
            if undoes(rows.surprises[i, j], own[LAST_JUMP, j]):
                continue
            variance += own[JUMPS, j] / (rest * rows.volatility[i, j] ** 2)
            error = (rows.errors[i, j] - loading * move) / sqrt(variance)
            deviations = min(max(error / sqrt(rest), -THRESHOLD), THRESHOLD)
            own[SQUARE, j] = error * error
            own[PRODUCT, j] = deviations * trail
            own[TRAIL, j] += deviations


@compiled_step
def _learn(own: Floats, panel_ratio: float, shared: Floats) -> None:
    """Update what is `shared` by the row that is kept in `own`."""
    move = 0.0
    count = 0
    usual_squares = 0.0
    all_squares = 0.0
    products = 0.0
    rest = _rest_variance(shared)
    rest_level = shared[LEVEL_OF_REST]
    for j in range(own.shape[1]):
        move += own[PART, j]
        if own[SQUARE, j] != NOT_COUNTED:
            count += 1
            usual_squares += min(own[SQUARE, j] / rest_level, THRESHOLD * THRESHOLD * rest)
            all_squares += min(own[SQUARE, j] / rest, LARGEST_SQUARE)
            products += own[PRODUCT, j]
    shared[ROWS] += 1
    level_rate = max(LEVEL_RATE, 1 / shared[ROWS])
    if count:
        rate = count / (count + PANEL_PRIOR_SERIES) * RECENT_RATE
        shared[RECENT] += rate * (usual_squares / count - shared[RECENT])
        shared[LEVEL_OF_REST] = _level(shared[LEVEL_OF_REST], all_squares / count, level_rate)
        rate = count / (count + PANEL_PRIOR_SERIES) * LEVEL_RATE
        shared[MEAN_PRODUCT] += rate * (products / count - shared[MEAN_PRODUCT])

    in_long_runs = move * panel_ratio / sqrt(shared[LEVEL_OF_MARKET])
    square = min(move * move / _market_variance(shared, panel_ratio), CLIP * CLIP)
    shared[LEVEL_OF_MARKET] = _level(shared[LEVEL_OF_MARKET], square, level_rate)
    for k in range(N_RECURSIONS):
        variance = shared[VARIANCES + k]
        size = min(max(in_long_runs / sqrt(variance), -CLIP), CLIP)
        shared[LOSSES + k] = LOSS_DECAY * shared[LOSSES + k] + size * size + log(variance)
        news = (size - LEVERAGES[k]) ** 2 - 1 - LEVERAGES[k] ** 2
        shared[VARIANCES + k] = 1 - MARKET_PERSISTENCE + variance * (MARKET_PERSISTENCE + REACTION * news)


@compiled_step
def _level(level: float, square: float, rate: float) -> float:
    return max(level + rate * (square - level), LEAST_LEVEL)


@compiled_step
def _add_jumps(rows: Errors, i: int, market: float, rest: float, own: Floats) -> None:
    """jumps ← decay × jumps + share × chance that it is real × (surprise² − CLIP² variance)⁺"""
    for j in range(own.shape[1]):
        surprise = rows.surprises[i, j]
        if not surprise:
            continue
        loading = rows.loadings[i, j]
        variance = rows.volatility[i, j] ** 2 * (rest + (market - rest) * loading * loading)
        excess = surprise * surprise - CLIP * CLIP * (variance + own[JUMPS, j] + rows.gap_variance[i, j])
        is_jump = excess > 0 and not undoes(surprise, own[LAST_JUMP, j])
        own[LAST_JUMP, j] = surprise if is_jump else 0.0
        own[JUMPS, j] *= FAST_DECAY
        if is_jump:
            own[JUMPS, j] += JUMP_SHARE * rows.chance_real[i, j] * excess
