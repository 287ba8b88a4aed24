"""A portfolio's forecast for every row, for spans of rows, and for the steps ahead.

Inside this module, series are in the engine's order. What it returns is in the panel's.

A value at risk is a multiple of the volatility, with no compounding. Over months, that overstates the loss of
a long portfolio, and understates that of a short one. A span's is for the weights with which it began.
"""

from bisect import bisect_left
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.forecasts import Moments
from r4ts.model.joint import JointForecast
from r4ts.panel.stillness import traded
from r4ts.risk.booking import Booking, simple
from r4ts.risk.carryover import Carryover
from r4ts.risk.exposure import (
    factor_returns,
    factor_returns_beyond,
    factor_variances,
    portfolio_sd,
)
from r4ts.risk.instruments import Instruments
from r4ts.risk.known import FactorModel
from r4ts.risk.open_markets import OpenMarkets, all_open
from r4ts.risk.tail import Correction, Tail, past_tails
from r4ts.risk.weights import Weights
from r4ts.scanning.result import ScanResult

LEAST_VARIANCE = float(np.finfo(float).tiny)


class RiskFigures(NamedTuple):
    mean: Floats
    volatility: Floats
    var: Floats
    es: Floats


class ReturnParts(NamedTuple):
    """Each row's return in the holdings' own currencies, in parts which add up to it."""

    forecast: Floats
    known: Floats  # rows by known factor
    factors: Floats  # rows by same-day factor
    own: Floats  # rows by series


@dataclass(frozen=True, eq=False, kw_only=True)
class PortfolioForecast:
    rows: RiskFigures  # NaN where the scan had no prediction at all
    span_starts: Ints  # of those that have ended; none if a span is one row
    spans: RiskFigures
    ahead: RiskFigures  # cumulated over the steps
    last_slopes: (
        Floats  # by series: its covariance with the portfolio on the last row, over that one's variance
    )
    next_slopes: Floats  # the same for the next row
    factor_shares: Floats  # of the next row's, by factor: any known ones, and then the same-day ones
    change: dict[str, float]  # of the value at risk from the last row to the next, by cause
    return_parts: ReturnParts
    stands_in: Mask  # rows, with the next, by series: it has no prediction of its own
    rows_spanned: Ints  # per row: the most that a holding's move spans, as at the end of a freeze


class RowForecasts(NamedTuple):
    """Of each of a result's rows."""

    means: Floats  # rows by series: the expected moves
    sd: Floats
    priced_sd: Floats  # of the holdings that had a price alone


def forecast(
    markets: OpenMarkets,
    model: FactorModel | None,
    instruments: Instruments,
    lined_up: Weights,
    booking: Booking,
    level: float,
    horizon: int,
) -> PortfolioForecast:
    """`horizon` is the length of the spans."""
    result, forecasts, carry = markets.result, markets.forecasts, markets.carry
    order, places = result.labels.order, result.labels.places
    returns = result.panel.modelled.to_numpy()[:, order]
    is_return = instruments.is_return[order]
    weights = lined_up.exposures[:, order]  # with a row for the next
    is_predicted = np.vstack([result.joint.past.active, result.joint.coming.active])
    has_prediction = np.asarray(is_predicted.any(axis=1))

    is_priced = traded(returns, carry.run_before("unchanged on end", returns == 0, ~np.isnan(returns)))
    by_row = row_forecasts(markets, weights[:-1], is_priced, is_return)
    means = by_row.means * weights[:-1]
    is_learned = (by_row.priced_sd > 0) & (is_priced & (returns != 0) & (weights[:-1] != 0)).any(axis=1)
    expected = np.vecdot(means, is_priced)
    tails = _tails(by_row.priced_sd, expected, is_learned, lined_up.exposures[:-1], booking, 1 - level, carry)

    def figures(moments: Moments, made_before: Ints) -> RiskFigures:
        mean, sd = np.where(has_prediction[made_before], np.reshape(moments, (2, -1)), np.nan)
        return RiskFigures(mean, sd, tails.var[made_before] * sd - mean, tails.es[made_before] * sd - mean)

    n_rows = len(returns)
    rows = figures(Moments(means.sum(axis=1), by_row.sd), np.arange(n_rows))
    starts = _span_starts(has_prediction & lined_up.known, horizon, carry)
    span_starts = np.array(starts, dtype=np.intp)
    steps = max(result.settings.horizon, horizon)
    later = markets.ahead(forecasts.coming, steps, by_step=True)
    ahead = figures(_moments(later, weights[-1:], is_return), np.full(steps, n_rows))

    last = markets.of_own_rows(forecasts.past[n_rows - 1 :])
    coming = markets.next_row
    next_slopes, next_variance = slopes_of(coming, weights[-1:])
    last_slopes, _ = slopes_of(last, weights[-2:-1])
    open_weights = weights[-1:] * (coming.steps.by_series[0] > 0)
    local = instruments.local_exposures(lined_up.shares)[:-1]
    return PortfolioForecast(
        rows=rows,
        span_starts=span_starts,
        spans=figures(span_moments(markets, weights, starts, horizon, is_return), span_starts),
        ahead=ahead,
        last_slopes=last_slopes[places],
        next_slopes=next_slopes[places],
        factor_shares=factor_variances(all_open(coming), open_weights, model, places) / next_variance,
        change=_change_of_var(last, coming, weights, rows.var[-1], ahead.var[0]),
        return_parts=_return_parts(result, model, by_row.means, local[:, order], booking, carry),
        stands_in=(~is_predicted & has_prediction[:, None])[:, places],
        rows_spanned=1 + (markets.rows_made_up * (weights[:-1] != 0)).max(axis=1),
    )


def row_forecasts(markets: OpenMarkets, weights: Floats, is_priced: Mask, is_return: Mask) -> RowForecasts:
    found = RowForecasts(np.empty(weights.shape), *np.empty((2, len(weights))))
    for rows, prediction in markets.forecasts.pieces(range(len(weights)), 1):
        joint = markets.of_own_rows(prediction)
        rows_made_up = markets.rows_made_up[rows]
        made_up = portfolio_sd(joint, weights[rows] * np.sqrt(rows_made_up))[0] if rows_made_up.any() else 0.0
        found.means[rows] = simple(joint.mean[0], is_return)
        found.sd[rows] = np.hypot(portfolio_sd(joint, weights[rows])[0], made_up)
        found.priced_sd[rows] = np.hypot(portfolio_sd(joint, weights[rows] * is_priced[rows])[0], made_up)
    return found


def _moments(joint: JointForecast, weights: Floats, is_return: Mask) -> Moments:
    """A portfolio's, horizons by rows."""
    return Moments(np.vecdot(simple(joint.mean, is_return), weights), portfolio_sd(joint, weights))


def _span_starts(can_start: Mask, horizon: int, carry: Carryover) -> range:
    """They count from the first of all rows that can start one, so that later rows move none."""
    of_all = carry.joined("can start", can_start).values
    if horizon == 1 or not of_all.any():
        return range(0)
    starts = range(int(of_all.argmax()) - carry.first_row, len(can_start) - horizon, horizon)
    return starts[bisect_left(starts, carry.margin) :]


def span_moments(
    markets: OpenMarkets, weights: Floats, starts: range, horizon: int, is_return: Mask
) -> Moments:
    found = Moments(*np.empty((2, len(starts))))
    for spans, prediction in markets.forecasts.pieces(starts, horizon):
        joint = markets.ahead(prediction, horizon)
        found.mean[spans], found.volatility[spans] = _moments(
            joint, weights[markets.places(prediction)], is_return
        )
    return found


def _tails(
    sd: Floats,
    expected: Floats,
    is_learned: Mask,
    weights: Floats,
    booking: Booking,
    chance: float,
    carry: Carryover,
) -> Tail:
    """Before each row and the next, from the errors of the holdings that had a price.

    `weights` are in the panel's order, as the booking is.
    """
    believed = booking.believed
    errors = np.vecdot(weights, believed) - expected
    learned = carry.joined("errors", errors[is_learned] / sd[is_learned], np.flatnonzero(is_learned))
    n_learned = learned.rows.searchsorted(carry.first_row + np.arange(len(errors) + 1))
    corrections = [
        Correction(
            known=n_learned[known],
            row=n_learned[i],
            shift=weights[i, j] * (booking.expected[i, j] - believed[i, j]) / sd[i],
        )
        for i, j, known in booking.late_faults
        if is_learned[i]
    ]
    known_on = np.array([known for i, _, known in booking.late_faults if is_learned[i]], dtype=np.intp)
    of_all = carry.joined("corrections", np.reshape(corrections, (-1, 3)), known_on).values
    corrections = [Correction(int(known), int(row), shift) for known, row, shift in of_all]
    tails = past_tails(learned.values, corrections, chance, fewest=n_learned[0])
    return Tail(var=tails.var[n_learned], es=tails.es[n_learned])


def slopes_of(joint: JointForecast, weights: Floats) -> tuple[Floats, float]:
    """Each series' slope on a portfolio in one forecast; and its variance, which is never quite zero."""
    covariances = joint.times(weights).ravel()
    variance = max(float(covariances @ weights[0]), LEAST_VARIANCE)
    return covariances / variance * (variance > LEAST_VARIANCE), variance


def _change_of_var(
    last: JointForecast, coming: JointForecast, weights: Floats, last_var: float, next_var: float
) -> dict[str, float]:
    """Bring in the new volatilities, correlations and weights in turn, and then the markets that are open.

    The tail and the mean do the rest.
    """
    old_weights, new_weights = weights[-2:-1], weights[-1:]
    first_sd = portfolio_sd(last, old_weights).item()
    final_sd = portfolio_sd(coming, new_weights).item()
    var_per_sd = next((var / sd for var, sd in ((last_var, first_sd), (next_var, final_sd)) if sd), 0.0)

    was_open, will_be_open = (joint.steps.by_series[0] > 0 for joint in (last, coming))
    opens_or_closes = ((was_open != will_be_open) & (new_weights != 0)).any()
    old_weights, new_weights = old_weights * was_open, new_weights * was_open
    last, coming = all_open(last), all_open(coming)
    growth = np.nan_to_num(coming.volatility[0] / last.volatility[0])
    before = portfolio_sd(last, old_weights).item()
    with_volatilities = portfolio_sd(last, old_weights * growth).item()
    with_correlations = portfolio_sd(coming, old_weights).item()
    after = portfolio_sd(coming, new_weights).item()
    change = {
        "volatilities": float(var_per_sd * (with_volatilities - before)),
        "correlations": float(var_per_sd * (with_correlations - with_volatilities)),
        "weights": float(var_per_sd * (after - with_correlations)),
    }
    if opens_or_closes:
        change["calendars"] = float(var_per_sd * (final_sd - after))
    change["calibration"] = float(next_var - last_var) - sum(change.values())
    return change


def _return_parts(
    result: ScanResult,
    model: FactorModel | None,
    means: Floats,
    weights: Floats,
    booking: Booking,
    carry: Carryover,
) -> ReturnParts:
    order, places = result.labels.order, result.labels.places
    logs = result.panel.modelled.to_numpy()[:, order]
    has_value = ~np.isnan(logs)
    priced = weights * has_value
    past, same_day = result.joint.past, _same_day_factors(result, carry)
    if model is None:
        by_known = np.empty((len(weights), 0))
        by_factor, by_series = factor_returns(past, priced, same_day)
    else:
        known = model.returns(priced[:, places])
        by_known = known.by_factor
        left = logs - known.logs[:, order]
        by_factor, by_series = factor_returns_beyond(past, priced, same_day, left, known.has_all, carry)
        by_series += known.by_series[:, order]
    foreseen = means * priced
    own = weights[:, places] * booking.booked - (foreseen + by_series)[:, places]
    return ReturnParts(forecast=foreseen.sum(axis=1), known=by_known, factors=by_factor, own=own)


def _same_day_factors(result: ScanResult, carry: Carryover) -> Floats:
    """Rows by the factors' numbers, with zero where there is none."""
    table = result.factors[result.factors["model"] == "same_day"]
    counts = np.array([len(peers.permutation) for peers in result.joint.past.peers])
    n_factors = carry.joined("factors", counts).values.max(initial=1)
    rows = result.scores.index.get_indexer(pd.Index(table["date"]))
    values = np.zeros((len(result.scores), n_factors))
    values[rows, table["factor"] - 1] = table["value"]
    return values
