"""Rows that are dated by the first day of a week or month: that day's closes, or the whole period."""

import numpy as np
import pandas as pd
import pytest

import r4ts
from r4ts.io.exog import read_exog
from r4ts.panel.dating import with_datings
from r4ts.panel.lining_up import levels_on_rows, on_rows
from tests.simulated import factor_world, grown, scan_prices

RETURNS, FACTORS, BETAS = factor_world(rows=1400, series=4)
PRICES = grown(RETURNS)
MARKET = grown(FACTORS[["Mkt"]])
UNRELATED = grown(factor_world(seed=1, rows=1400)[1][["Mkt"]])


def mondays(daily):
    return daily[daily.index.day_of_week == 0].iloc[:90]


def firsts(daily):
    return daily.resample("MS").asfreq().fillna(daily.asfreq("D").ffill())


def weeks(daily):
    return daily.resample("W-MON", label="left", closed="left").last().iloc[:90]


def months(daily):
    return daily.resample("MS").last().iloc[:-1]


def dated(prices, factor, min_history=60):
    return with_datings(
        read_exog(r4ts.Panel.from_prices(factor)), r4ts.Panel.from_prices(prices), min_history
    )


@pytest.mark.parametrize("sample", [mondays, firsts, weeks, months])
def test_a_row_gets_the_moves_and_the_rates_of_its_own_span(sample):
    prices, expected = sample(PRICES), sample(MARKET)
    exog = dated(prices, MARKET)
    np.testing.assert_allclose(levels_on_rows(exog, prices.index), expected)
    np.testing.assert_allclose(on_rows(exog, prices.index)[2:], np.log(expected).diff()[2:], atol=1e-12)


@pytest.mark.parametrize(("min_history", "n_rows"), [(60, 59), (30, 29)])
def test_only_the_rows_before_the_first_betas_tell(min_history, n_rows):
    prices = mondays(PRICES)
    prices.iloc[:n_rows] = mondays(grown(factor_world(seed=2, rows=1400, series=4)[0])).iloc[:n_rows]
    assert dated(prices, MARKET, min_history).datings == {"Mkt": "unknown"}


def test_what_the_data_cannot_tell_is_refused_and_the_remedies_work():
    with pytest.raises(r4ts.InputError, match="may hold that day's closes or the whole week"):
        scan_prices(mondays(PRICES), exog=UNRELATED)
    on_fridays = weeks(PRICES).shift(4, freq="D")
    for prices, factor in ((mondays(PRICES), mondays(MARKET)), (on_fridays, MARKET)):
        betas = scan_prices(prices, exog=r4ts.Panel.from_prices(factor)).betas()
        np.testing.assert_allclose(betas["Mkt"], BETAS["Mkt"], atol=0.2)


def test_closes_beside_whole_months_of_the_same_dates_are_unknown():
    assert dated(firsts(PRICES), months(MARKET)).datings == {"Mkt": "unknown"}
    assert dated(months(PRICES), months(UNRELATED)).datings == {}
    assert dated(firsts(PRICES), MARKET.resample("BME").last()).datings == {"Mkt": "closes"}


def test_a_daily_benchmark_meets_monday_closes_on_their_day(tmp_path):
    MARKET.to_csv(tmp_path / "market.csv")
    UNRELATED.to_csv(tmp_path / "unrelated.csv")
    result = scan_prices(mondays(PRICES))
    risk = r4ts.portfolio_risk(result, {"S00": 1}, benchmark=tmp_path / "market.csv")
    expected = mondays(MARKET)["Mkt"].pct_change()
    pd.testing.assert_series_equal(
        risk.history["benchmark"][-20:], expected[-20:], check_names=False, check_freq=False
    )
    with pytest.raises(r4ts.InputError, match="cannot be matched"):
        r4ts.portfolio_risk(result, {"S00": 1}, benchmark=tmp_path / "unrelated.csv")


@pytest.mark.parametrize("sample", [mondays, weeks])
def test_a_scan_and_a_monitor_find_the_true_betas_without_later_rows(sample):
    prices, exog = sample(PRICES), r4ts.Panel.from_prices(MARKET)
    whole = scan_prices(prices, exog=exog)
    np.testing.assert_allclose(whole.betas()["Mkt"], BETAS["Mkt"], atol=0.2)
    monitor = r4ts.Monitor()
    monitor.update(r4ts.Panel.from_prices(prices.iloc[:10]), exog=exog)
    for stop in (70, len(prices)):
        latest = monitor.update(r4ts.Panel.from_prices(prices.iloc[:stop]))
        pd.testing.assert_frame_equal(latest.betas(), whole.betas(prices.index[stop - 1]))


def test_a_monitor_goes_on_without_factors_that_it_cannot_match():
    result = r4ts.Monitor().update(mondays(PRICES), exog=UNRELATED)
    assert result.betas().isna().all(axis=None)
    assert any("cannot be matched" in note for note in result.exposures.notes)
