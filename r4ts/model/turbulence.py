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
from typing import Any, NamedTuple

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.model.compiled import compiled, compiled_step
from r4ts.model.lags import THRESHOLD
from r4ts.model.running import CLIP, rates_of, undoes
from r4ts.model.state import Stateful
from r4ts.model.volatility import NOT_COUNTED, PANEL_PRIOR_SERIES, Records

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

PANEL_RECORD = np.dtype(
    [
        ("variances", float, N_RECURSIONS),  # each recursion's g
        ("losses", float, N_RECURSIONS),  # and its past loss
        ("recent", float),  # the rest's mean square on the last rows, over its level
        ("market_level", float),
        ("rest_level", float),
        ("autocorrelation", float),  # the mean product of a rest and its trail
        ("rows", float),  # that the levels rest on
        ("panel_ratio", float),  # of the row that is learned from next
    ],
    align=True,
)
OWN_RECORD = np.dtype(
    [
        ("jumps", float),  # the variance that the series' jumps add to the coming row
        ("last_jump", float),  # its last surprise if that was a jump, or else zero
        ("part", float),  # its part of the market's last move
        ("square", float),  # of the rest of its last error, in variances; NOT_COUNTED if it has none
        ("trail", float),  # the sum of those rests, in deviations and with decaying weights
        ("product", float),  # the last of them, times the trail before it
    ],
    align=True,
)
Record = np.void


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

    STATE = ("panel", "series")

    def __init__(self, series: int) -> None:
        self.panel = np.ones(2, PANEL_RECORD)  # as it stands, and as it stood before the last open row
        self.panel["losses"] = 0.0
        self.panel["autocorrelation"] = 0.0
        self.panel["rows"] = LEVEL_PRIOR_ROWS
        self.series = np.zeros(series, OWN_RECORD)
        self.series["square"] = NOT_COUNTED

    def run(self, rows: Errors) -> tuple[Floats, Floats]:
        """The forecasts before each row: their `N_COLUMNS`, and the variance that each series' jumps add."""
        forecasts = np.empty((len(rows.errors), N_COLUMNS))
        jumps = np.empty(rows.errors.shape)
        rows = Errors._make(np.ascontiguousarray(array) for array in rows)
        _run(rows, self.panel, self.series, forecasts, jumps)
        return forecasts, jumps


@compiled_step
def error_variance(market: Any, rest: Any, loading: Any) -> Any:
    """The diagonal of the covariance above, without the jumps. For numbers or arrays."""
    return rest + (market - rest) * loading * loading


@compiled
def _run(rows: Errors, panel: Records, series: Records, out: Floats, jumps: Floats) -> None:
    """The recursion.

    rows    What is learned from.
    panel   The `PANEL_RECORD` of now, and that from before the last open row. Both are updated.
    series  Each one's `OWN_RECORD`, updated.
    out     (rows, N_COLUMNS), filled with the forecast before each row.
    jumps   (rows, series), likewise.
    """
    now = panel[0]
    before_last = panel[1]
    for i in range(len(out)):
        _change_unit(now, rows.growth[i])
        _change_unit(before_last, rows.growth[i])
        now["panel_ratio"] = rows.panel_ratio[i]
        _forecast(now, out[i])
        for j in range(len(series)):
            jumps[i, j] = series[j]["jumps"]

        if _forget_undone(rows, i, series):
            panel[0] = before_last
            _learn(now, series)
            now["panel_ratio"] = rows.panel_ratio[i]
        if rows.is_open[i]:
            panel[1] = now
            _split_errors(rows, i, out[i, REST], series)
            _learn(now, series)
        _add_jumps(rows, i, out[i, MARKET], out[i, REST], series)


@compiled_step
def _change_unit(panel: Record, growth: float) -> None:
    """The long run has grown. A crash that has raised it would otherwise count twice."""
    panel["panel_ratio"] /= growth
    for k in range(N_RECURSIONS):
        panel["variances"][k] /= growth * growth


@compiled_step
def _forecast(panel: Record, out: Floats) -> None:
    out[MARKET_LEVEL] = panel["market_level"]
    out[REST_LEVEL] = panel["rest_level"]
    out[MARKET] = panel["market_level"] * _market_variance(panel)
    out[REST] = panel["rest_level"] * _rest_variance(panel)
    out[AUTOCORRELATION] = _within(panel["autocorrelation"], AUTOCORRELATION_LIMIT)


@compiled_step
def _market_variance(panel: Record) -> float:
    """The recursions' weighted mean, over what the series' own volatilities imply; drawn toward that."""
    losses = panel["losses"]
    least_loss = losses[0]
    for k in range(N_RECURSIONS):
        least_loss = min(least_loss, losses[k])
    total = 0.0
    total_weight = 0.0
    for k in range(N_RECURSIONS):
        weight = PRIOR_CHANCES[k] * exp(-LOSS_WEIGHT * (losses[k] - least_loss))
        total += weight * panel["variances"][k]
        total_weight += weight
    return (total / total_weight / panel["panel_ratio"] ** 2) ** (1 - OWN_SHARE)


@compiled_step
def _rest_variance(panel: Record) -> float:
    return 1 - RECENT_SHARE + RECENT_SHARE * panel["recent"]


@compiled_step
def _forget_undone(rows: Errors, i: int, series: Records) -> bool:
    """Clear what was kept of the series whose last value row i takes back. Tell whether there are any."""
    found = False
    for j in range(len(series)):
        own = series[j]
        if rows.undone[i, j] or undoes(rows.surprises[i, j], own["last_jump"]):
            found = True
            own["jumps"] = 0.0
            own["part"] = 0.0
            own["trail"] = 0.0
            own["square"] = NOT_COUNTED
    return found


@compiled_step
def _split_errors(rows: Errors, i: int, rest: float, series: Records) -> None:
    """Keep each series' part of the market's move on row i, and the square of the rest of its error."""
    move = 0.0
    for j in range(len(series)):
        own = series[j]
        is_undoing = undoes(rows.surprises[i, j], own["last_jump"])
        own["part"] = 0.0 if is_undoing else rows.weights[i, j] * rows.cleaned[i, j]
        move += own["part"]

    for j in range(len(series)):
        own = series[j]
        trail = own["trail"]
        own["trail"] = TRAIL_DECAY * trail
        own["square"] = NOT_COUNTED
        loading = rows.loadings[i, j]
        variance = 1 - loading * loading
        is_undoing = undoes(rows.surprises[i, j], own["last_jump"])
        if rows.counted[i, j] and variance > LEAST_REST and not is_undoing:
            variance += own["jumps"] / (rest * rows.volatility[i, j] ** 2)
            error = (rows.errors[i, j] - loading * move) / sqrt(variance)
            deviations = _within(error / sqrt(rest), THRESHOLD)
            own["square"] = error * error
            own["product"] = deviations * trail
            own["trail"] += deviations


@compiled_step
def _learn(panel: Record, series: Records) -> None:
    """From the row that the series have kept."""
    panel["rows"] += 1
    level_rate = max(LEVEL_RATE, 1 / panel["rows"])
    _learn_market(panel, series, level_rate)
    _learn_rest(panel, series, level_rate)


@compiled_step
def _learn_market(panel: Record, series: Records, level_rate: float) -> None:
    move = 0.0
    for own in series:
        move += own["part"]
    in_long_runs = move * panel["panel_ratio"] / sqrt(panel["market_level"])
    square = min(move * move / _market_variance(panel), CLIP * CLIP)
    panel["market_level"] = _level(panel["market_level"], square, level_rate)

    variances = panel["variances"]
    losses = panel["losses"]
    for k in range(N_RECURSIONS):
        size = _within(in_long_runs / sqrt(variances[k]), CLIP)
        losses[k] = LOSS_DECAY * losses[k] + size * size + log(variances[k])
        news = (size - LEVERAGES[k]) ** 2 - 1 - LEVERAGES[k] ** 2
        variances[k] = 1 - MARKET_PERSISTENCE + variances[k] * (MARKET_PERSISTENCE + REACTION * news)


@compiled_step
def _learn_rest(panel: Record, series: Records, level_rate: float) -> None:
    """The last rows count no outlier in full, so that one series' news does not widen the others."""
    rest = _rest_variance(panel)
    count = 0
    for_recent = 0.0
    for_level = 0.0
    products = 0.0
    for own in series:
        if own["square"] != NOT_COUNTED:
            count += 1
            for_recent += min(own["square"] / panel["rest_level"], THRESHOLD * THRESHOLD * rest)
            for_level += min(own["square"] / rest, LARGEST_SQUARE)
            products += own["product"]
    if count:
        weight = count / (count + PANEL_PRIOR_SERIES)
        panel["recent"] += weight * RECENT_RATE * (for_recent / count - panel["recent"])
        panel["rest_level"] = _level(panel["rest_level"], for_level / count, level_rate)
        panel["autocorrelation"] += weight * LEVEL_RATE * (products / count - panel["autocorrelation"])


@compiled_step
def _add_jumps(rows: Errors, i: int, market: float, rest: float, series: Records) -> None:
    """jumps ← decay × jumps + share × chance that it is real × (surprise² − CLIP² variance)⁺"""
    for j in range(len(series)):
        own = series[j]
        surprise = rows.surprises[i, j]
        if not surprise:
            continue
        variance = rows.volatility[i, j] ** 2 * error_variance(market, rest, rows.loadings[i, j])
        excess = surprise * surprise - CLIP * CLIP * (variance + own["jumps"] + rows.gap_variance[i, j])
        is_jump = excess > 0 and not undoes(surprise, own["last_jump"])
        own["last_jump"] = surprise if is_jump else 0.0
        own["jumps"] *= FAST_DECAY
        if is_jump:
            own["jumps"] += JUMP_SHARE * rows.chance_real[i, j] * excess


@compiled_step
def _level(level: float, square: float, rate: float) -> float:
    return max(level + rate * (square - level), LEAST_LEVEL)


@compiled_step
def _within(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)
