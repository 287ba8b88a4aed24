"""Gaps, halts, holidays and the clock, seen through the scores."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.simulated import VOLATILITY, market, scan, scan_prices


def test_a_return_that_spans_a_gap_is_given_room_for_it():
    returns = market(0, 300)
    returns.iloc[200:240, 0] = 0.002
    prices = np.exp(returns.cumsum())
    prices.iloc[200:240, 0] = np.nan
    result = scan_prices(prices)
    assert abs(result.scores.iat[239, 0]) < 3
    widths = (result.upper - result.lower)["S00"]
    assert widths.iloc[239] > 3 * widths.iloc[198]


def test_a_halt_does_not_collapse_the_volatility():
    returns = market(0, 500)
    returns.iloc[200:400, 0] = 0.0
    returns.iloc[400, 0] = -0.12
    result = scan(returns)
    assert not result.flags.iloc[200:, 0].any()
    assert result.upper.iat[401, 0] == pytest.approx(1.96 * VOLATILITY, rel=0.3)


def test_weekends_filled_with_the_last_price_change_little():
    prices = np.exp(market(0, 500).cumsum())
    plain, filled = scan_prices(prices), scan_prices(prices.asfreq("D").ffill())
    weekend = filled.scores.index.day_of_week >= 5
    assert (filled.scores[weekend].iloc[30:] == 0).all().all()
    assert (filled.upper.loc[plain.upper.index] / plain.upper).iloc[250:].mean().mean() == pytest.approx(
        1, abs=0.05
    )
    assert "stale" not in set(filled.anomalies["kind"])


def test_stocks_beside_coins_are_not_given_room_for_their_weekends():
    coins = market(1, 1400, 4).set_axis(pd.date_range("2018-01-01", periods=1400)).add_prefix("coin")
    result = scan(market(0, 1000, 4).join(coins, how="outer"))
    stocks = result.scores.iloc[700:, :4]
    assert stocks[stocks.index.day_of_week == 0].stack().std() == pytest.approx(
        stocks.stack().std(), rel=0.12
    )


def test_the_overnight_return_and_the_open_are_not_anomalies():
    times = pd.date_range("2024-01-01", "2024-04-30", freq="30min")
    times = times[(times.day_of_week < 5) & (times.hour >= 10) & (times.hour < 16)]
    first, second = (times.hour == 10) & (times.minute == 0), (times.hour == 10) & (times.minute == 30)
    returns = market(0, len(times), 8).set_axis(times).mul(1 + 5 * first + second, axis=0)
    scores = scan(returns).scores.iloc[300:]
    for rows in (first[300:], second[300:]):
        assert scores[rows].stack().std() == pytest.approx(scores.stack().std(), rel=0.15)


@pytest.mark.parametrize("start", ["2024-02-19", "2024-10-14"])
def test_a_session_in_utc_keeps_its_hours_when_the_clocks_change(start):
    times = pd.date_range(start, periods=48 * 26, freq="30min", tz="America/New_York")
    times = times[(times.day_of_week < 5) & (times.hour >= 10) & (times.hour < 16)]
    returns = market(0, len(times), 3).mul(np.where(times.hour == 10, 3, 1), axis=0)
    local, in_utc = (scan(returns.set_axis(each)) for each in (times, times.tz_convert(None)))
    np.testing.assert_allclose(in_utc.volatility, local.volatility, rtol=0.02)
    np.testing.assert_allclose(in_utc.ahead(2).volatility, local.ahead(2).volatility, rtol=0.02)


def with_a_crash(series, seed=0):
    returns = market(seed, 300, series, specific=0.004)
    returns.iloc[280] -= 0.07
    return returns


@pytest.mark.parametrize("series", [6, 130])
@pytest.mark.parametrize("rows", [1, 3])
def test_a_return_over_a_gap_is_compared_with_its_peers_over_the_same_span(series, rows):
    prices = np.exp(with_a_crash(series).cumsum())
    prices.iloc[280 : 280 + rows, :2] = np.nan
    result, back = scan_prices(prices), prices.index[280 + rows]
    assert result.scores.loc[back].abs().max() < 3.5
    np.testing.assert_allclose(
        result.expected.loc[back].iloc[:2], result.returns.loc[back].iloc[:2], atol=0.02
    )
    assert result.forecasts.at[back, "S00"] < -0.04

    prices.iloc[280 + rows :, 0] *= 1.08  # it comes back as if there had been no crash
    (alert,) = scan_prices(prices).anomalies.query("date == @back").itertuples()
    assert f"since its previous value, of {prices.index[279]:%Y-%m-%d}" in alert.detail
    peer, move = re.search(r"over that span \((?:S01 \S+ )?(S\d+) (\S+)%", alert.detail).groups()
    assert float(move) == pytest.approx(100 * (prices.at[back, peer] / prices[peer].iloc[279] - 1), abs=0.06)


@pytest.mark.parametrize("spans", [False, True])
def test_given_returns_may_or_may_not_span_a_gap(spans):
    returns = with_a_crash(6)
    returns.iloc[281, 0] += spans * returns.iat[280, 0]
    returns.iloc[280, 0] = np.nan
    assert abs(scan(returns).scores.iat[281, 0]) < 2


def test_a_bad_tick_leaves_the_volatility_as_it_was():
    returns = market(0, 300)
    clean = scan(returns).volatility["S00"]
    returns.iloc[[250, 251], 0] += [0.4, -0.4]
    np.testing.assert_allclose(scan(returns).volatility["S00"].iloc[252:], clean.iloc[252:], rtol=0.08)
