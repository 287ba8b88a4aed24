"""A portfolio's forecast for every row, for spans of rows, and for the steps ahead.

Inside this module, series are in the engine's order. What it returns is in the panel's.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.forecasts import Forecasts, Moments
from r4ts.model.joint import JointForecast
from r4ts.panel.stillness import traded
from r4ts.risk.booking import Booking, simple
from r4ts.risk.exposure import (
    factor_returns,
    factor_returns_beyond,
    factor_variances,
    portfolio_sd,
    variance_parts,
    with_stand_ins,
)
from r4ts.risk.known import FactorModel
from r4ts.risk.tail import Correction, Tail, past_tails
from r4ts.risk.weights import Weights
from r4ts.scanning.result import ScanResult


class RiskFigures(NamedTuple):
    mean: Floats
    volatility: Floats
    var: Floats
    es: Floats


class ReturnParts(NamedTuple):
    """Each row's return in parts, which add up to it."""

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
    last_shares: Floats  # of the last row's variance, by series
    next_shares: Floats  # of the next row's
    factor_shares: Floats  # of the next row's, by factor: any known ones, and then the same-day ones
    change: dict[str, float]  # of the value at risk from the last row to the next, by cause
    return_parts: ReturnParts
    stood_in: Mask  # rows, with the next, by series: held without a prediction of its own


class _RowForecasts(NamedTuple):
    """Of each of a result's rows."""

    means: Floats  # rows by series: each holding's part of the expected return
    sd: Floats
    priced_sd: Floats  # of the holdings that had a price alone


def forecast(
    result: ScanResult,
    model: FactorModel | None,
    lined_up: Weights,
    booking: Booking,
    level: float,
    horizon: int,
) -> PortfolioForecast:
    """`horizon` is the length of the spans."""
    order, places = result.labels.order, result.labels.places
    returns = result.panel.modelled.to_numpy()[:, order]
    weights = lined_up.shares[:, order]  # with a row for the next
    forecasts = with_stand_ins(result.joint, returns)
    is_predicted = np.vstack([result.joint.past.active, result.joint.coming.active])
    has_prediction = np.asarray(is_predicted.any(axis=1))

    is_priced = traded(returns)
    by_row = _row_forecasts(forecasts, weights[:-1], is_priced)
    is_learned = (by_row.priced_sd > 0) & (is_priced & (returns != 0) & (weights[:-1] != 0)).any(axis=1)
    tails = _tails(by_row, is_priced, is_learned, lined_up.shares[:-1], booking, 1 - level)

    def figures(moments: Moments, made_before: Ints) -> RiskFigures:
        mean, sd = np.where(has_prediction[made_before], np.reshape(moments, (2, -1)), np.nan)
        return RiskFigures(mean, sd, tails.var[made_before] * sd - mean, tails.es[made_before] * sd - mean)

    n_rows = len(returns)
    rows = figures(Moments(by_row.means.sum(axis=1), by_row.sd), np.arange(n_rows))
    starts = _span_starts(has_prediction & lined_up.known, horizon)
    span_starts = np.array(starts, dtype=np.intp)
    steps = max(result.settings.horizon, horizon)
    later = forecasts.ahead(forecasts.coming, steps, by_step=True)
    ahead = figures(_moments(later, weights[-1:]), np.full(steps, n_rows))

    last = forecasts.of_own_rows(forecasts.past[n_rows - 1 :])
    coming = forecasts.ahead(forecasts.coming, 1)
    next_shares, next_variance = _shares(coming, weights[-1:])
    last_shares, _ = _shares(last, weights[-2:-1])
    return PortfolioForecast(
        rows=rows,
        span_starts=span_starts,
        spans=figures(_span_moments(forecasts, weights, starts, horizon), span_starts),
        ahead=ahead,
        last_shares=last_shares[places],
        next_shares=next_shares[places],
        factor_shares=factor_variances(coming, weights[-1:], model, places) / next_variance,
        change=_change_of_var(last, coming, weights, rows.var[-1], ahead.var[0]),
        return_parts=_return_parts(result, model, by_row.means, weights[:-1], booking),
        stood_in=(~is_predicted & (weights != 0) & has_prediction[:, None])[:, places],
    )


def _row_forecasts(forecasts: Forecasts, weights: Floats, is_priced: Mask) -> _RowForecasts:
    found = _RowForecasts(np.empty(weights.shape), *np.empty((2, len(weights))))
    for rows, prediction in forecasts.pieces(range(len(weights)), 1):
        joint = forecasts.of_own_rows(prediction)
        found.means[rows] = weights[rows] * simple(joint.mean[0])
        found.sd[rows] = portfolio_sd(joint, weights[rows])[0]
        found.priced_sd[rows] = portfolio_sd(joint, weights[rows] * is_priced[rows])[0]
    return found


def _moments(joint: JointForecast, weights: Floats) -> Moments:
    """A portfolio's, horizons by rows."""
    return Moments(np.vecdot(simple(joint.mean), weights), portfolio_sd(joint, weights))


def _span_starts(can_start: Mask, horizon: int) -> range:
    """They count from the first row that can start one, so that later rows move none."""
    if horizon == 1 or not can_start.any():
        return range(0)
    return range(int(can_start.argmax()), len(can_start) - horizon, horizon)


def _span_moments(forecasts: Forecasts, weights: Floats, starts: range, horizon: int) -> Moments:
    found = Moments(*np.empty((2, len(starts))))
    for spans, prediction in forecasts.pieces(starts, horizon):
        joint = forecasts.ahead(prediction, horizon)
        found.mean[spans], found.volatility[spans] = _moments(joint, weights[prediction.rows])
    return found


def _tails(
    by_row: _RowForecasts, is_priced: Mask, is_learned: Mask, weights: Floats, booking: Booking, chance: float
) -> Tail:
    """Before each row and the next, from the errors of the holdings that had a price.

    `weights` are in the panel's order, as the booking is.
    """
    sd = by_row.priced_sd
    believed = np.where(booking.suspect, booking.expected, booking.booked)
    errors = np.vecdot(weights, believed) - np.vecdot(by_row.means, is_priced)
    n_learned = np.append(0, is_learned.cumsum())
    corrections = []
    for i, j, known in booking.late_faults:
        if is_learned[i]:
            shift = weights[i, j] * (booking.expected[i, j] - believed[i, j]) / sd[i]
            corrections.append(Correction(known=int(n_learned[known]), row=int(n_learned[i]), shift=shift))
    tails = past_tails(errors[is_learned] / sd[is_learned], corrections, chance)
    return Tail(var=tails.var[n_learned], es=tails.es[n_learned])


def _shares(joint: JointForecast, weights: Floats) -> tuple[Floats, float]:
    """Of a single forecast's variance, by series; and that variance, which is never quite zero."""
    parts = variance_parts(joint, weights).ravel()
    variance = max(float(parts.sum()), float(np.finfo(float).tiny))
    return parts / variance, variance


def _change_of_var(
    last: JointForecast, coming: JointForecast, weights: Floats, last_var: float, next_var: float
) -> dict[str, float]:
    """Bring in the new volatilities, correlations and weights in turn. The tail and the mean do the rest."""
    old_weights, new_weights = weights[-2:-1], weights[-1:]
    growth = np.nan_to_num(coming.volatility[0] / last.volatility[0])
    before = portfolio_sd(last, old_weights).item()
    with_volatilities = portfolio_sd(last, old_weights * growth).item()
    with_correlations = portfolio_sd(coming, old_weights).item()
    after = portfolio_sd(coming, new_weights).item()
    var_per_sd = next((var / sd for var, sd in ((last_var, before), (next_var, after)) if sd), 0.0)
    change = {
        "volatilities": float(var_per_sd * (with_volatilities - before)),
        "correlations": float(var_per_sd * (with_correlations - with_volatilities)),
        "weights": float(var_per_sd * (after - with_correlations)),
    }
    change["calibration"] = float(next_var - last_var) - sum(change.values())
    return change


def _return_parts(
    result: ScanResult, model: FactorModel | None, means: Floats, weights: Floats, booking: Booking
) -> ReturnParts:
    order, places = result.labels.order, result.labels.places
    logs = result.panel.modelled.to_numpy()[:, order]
    has_value = ~np.isnan(logs)
    priced = weights * has_value
    past, same_day = result.joint.past, _same_day_factors(result)
    if model is None:
        by_known = np.empty((len(weights), 0))
        by_factor, by_series = factor_returns(past, priced, same_day)
    else:
        known = model.returns(priced[:, places])
        by_known = known.by_factor
        left = logs - known.logs[:, order]
        by_factor, by_series = factor_returns_beyond(past, priced, same_day, left, known.has_all)
        by_series += known.by_series[:, order]
    foreseen = means * has_value
    own = weights[:, places] * booking.booked - (foreseen + by_series)[:, places]
    return ReturnParts(forecast=foreseen.sum(axis=1), known=by_known, factors=by_factor, own=own)


def _same_day_factors(result: ScanResult) -> Floats:
    """Rows by the factors' numbers, with zero where there is none."""
    table = result.factors[result.factors["model"] == "same_day"]
    n_factors = max([1, *(len(peers.permutation) for peers in result.joint.past.peers)])
    rows = result.scores.index.get_indexer(pd.Index(table["date"]))
    values = np.zeros((len(result.scores), n_factors))
    values[rows, table["factor"] - 1] = table["value"]
    return values
