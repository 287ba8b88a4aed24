"""Gaps, halts, holidays and the clock, seen through the scores."""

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
