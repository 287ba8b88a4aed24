"""The tracking error: the joint forecast's volatility of the active weights, unless their past refutes it.

That forecast never takes a series for an exact sum of others, so it finds risk in an index's tracker.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Mask
from r4ts.model.running import Ewma
from r4ts.risk.booking import Booking
from r4ts.risk.exposure import portfolio_sd
from r4ts.risk.forecast import PortfolioForecast, row_forecasts, slopes_of, span_moments
from r4ts.risk.open_markets import OpenMarkets, all_open
from r4ts.risk.tail import LARGEST_TAIL_LOSS

HALF_LIFE = 250  # rows, of the record of the forecasts
CHANCE_FACTOR = 4.0  # over the root of its rows, two standard errors of the log of a fat-tailed mean square
MOST_STAND_INS = 0.5  # of the benchmark: with more there is no forecast
YEAR = pd.Timedelta(days=365.25)


class ActiveForecast(NamedTuple):
    """Of the return over a benchmark's."""

    rows: Floats  # the tracking error
    spans: Floats
    ahead: Floats
    yearly: float  # NaN if the rows have no dates, or cover less than a month
    next_slopes: Floats


def active_forecast(
    markets: OpenMarkets,
    ours: Floats,
    theirs: Floats,
    booking: Booking,
    of_portfolio: PortfolioForecast,
    horizon: int,
) -> ActiveForecast:
    """For the rows and spans of the portfolio's, from its exposures and the benchmark's."""
    labels = markets.result.labels
    weights = (ours - theirs)[:, labels.order]
    n_steps = len(of_portfolio.ahead.var)
    sd = _volatilities(markets, weights)
    factor = _shrinkage(markets, weights, sd, np.vecdot((ours - theirs)[:-1], booking.believed))
    has_forecast = ~np.isnan([*of_portfolio.rows.volatility, of_portfolio.ahead.volatility[0]])
    has_forecast &= np.vecdot(np.abs(theirs), of_portfolio.stands_in) <= MOST_STAND_INS
    factor[~has_forecast] = np.nan

    first = next(iter(of_portfolio.span_starts), 0)
    starts = range(first, first + len(of_portfolio.span_starts) * horizon, horizon)
    by_span = span_moments(markets, weights, starts, horizon, _all(weights[0]))
    later = markets.ahead(markets.forecasts.coming, n_steps, by_step=True)
    slopes, _ = slopes_of(markets.next_row, weights[-1:])
    return ActiveForecast(
        rows=(factor * sd)[:-1],
        spans=factor[of_portfolio.span_starts] * by_span.volatility,
        ahead=factor[-1] * portfolio_sd(later, weights[-1:]).ravel(),
        yearly=factor[-1] * _yearly(markets, weights[-1], n_steps),
        next_slopes=slopes[labels.places],
    )


def _volatilities(markets: OpenMarkets, weights: Floats) -> Floats:
    """For each row and the next."""
    past = row_forecasts(markets, weights[:-1], _all(weights[:-1]), _all(weights[0]))
    return np.append(past.sd, portfolio_sd(markets.next_row, weights[-1:]))


def _all(like: Floats) -> Mask:
    return np.ones(like.shape, dtype=bool)


def _shrinkage(markets: OpenMarkets, weights: Floats, sd: Floats, returns: Floats) -> Floats:
    """On each row's volatility: 1, unless the earlier active returns were smaller than chance allows.

    Only the variance that the usual weights have is taken off, so a new bet counts in full.
    """
    carry = markets.carry
    is_judged = np.append((sd[:-1] > 0) & markets.has_moves(weights[:-1]), False)
    errors = np.divide(np.append(returns, 0.0), sd, out=np.zeros(len(sd)), where=is_judged)
    squares = np.minimum(errors**2, LARGEST_TAIL_LOSS**2)
    record = Ewma([HALF_LIFE], 1, start=1.0)
    mean_square = carry.means("active errors", record, squares[None, :, None], is_judged[:, None]).ravel()
    n_judged = carry.sum_before("active rows", is_judged) + is_judged.cumsum() - is_judged
    n_rows = n_judged.clip(1, 2 * HALF_LIFE / np.log(2))
    excess = np.maximum(1 - mean_square * np.exp(CHANCE_FACTOR / np.sqrt(n_rows)), 0.0)

    counted = np.broadcast_to(is_judged[:, None], weights.shape)
    (usual,) = carry.means(
        "active weights", Ewma([HALF_LIFE], weights.shape[1], start=0.0), weights[None], counted
    )
    if excess.any():
        excess *= (
            np.divide(_volatilities(markets, usual), sd, out=np.ones(len(sd)), where=sd > 0).clip(0, 1) ** 2
        )
    return np.sqrt(1 - excess)


def _yearly(markets: OpenMarkets, weights: Floats, n_steps: int) -> float:
    """A step's variance, added up over the last year's rows, each with the markets that were open."""
    dates = markets.result.labels.dates
    if not isinstance(dates, pd.DatetimeIndex):
        return np.nan
    first = max(int(dates.searchsorted(dates[-1] - YEAR)), 1)
    rows = np.flatnonzero(markets.closed.any(axis=1))
    closed = markets.carry.joined(
        "closed", markets.closed[rows], rows, kept=np.arange(first, len(dates))
    ).values
    if dates[-1] - dates[0] < YEAR / 12:
        return np.nan
    closures, counts = np.unique(closed & (weights != 0), axis=0, return_counts=True)
    closures = np.vstack([closures, np.zeros(len(weights), dtype=bool)])
    counts = np.append(counts, len(dates) - first - len(closed))  # the rows on which all were open
    later = all_open(markets.ahead(markets.forecasts.coming, n_steps))
    variances = [portfolio_sd(later, (weights * ~closed)[None]).item() ** 2 / n_steps for closed in closures]
    return float(np.sqrt(counts @ variances * (YEAR / (dates[-1] - dates[first - 1]))))
