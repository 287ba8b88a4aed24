from functools import partial

import numpy as np
import pandas as pd
import pytest

import r4ts
from tests.simulated import VOLATILITY, market, scan


def r_squared(forecasts, returns):
    return 1 - ((returns - forecasts).iloc[250:] ** 2).sum().sum() / (returns.iloc[250:] ** 2).sum().sum()


def lead_and_lag(lag=1):
    """Half of the series follow the other half's earlier move. Also gives the best possible forecasts."""
    returns = market(0, 1500, 8)
    best = returns * 0
    best.iloc[:, 4:] = np.tile(0.7 * returns.iloc[:, :4].mean(axis=1).shift(lag, fill_value=0), (4, 1)).T
    return returns + best, best


@pytest.mark.parametrize("series", [1, 10, 130])
def test_where_nothing_can_be_forecast_it_is_no_worse_than_zero(series):
    returns = market(1, 1200, series)
    assert r_squared(scan(returns).forecasts, returns) > -0.002


@pytest.mark.parametrize("lag", [1, 2])
def test_a_lead_is_found(lag):
    returns, best = lead_and_lag(lag)
    assert r_squared(scan(returns, lags=lag).forecasts, returns) > 0.85 * r_squared(best, returns)


def test_gross_errors_cost_the_forecasts_little():
    returns, best = lead_and_lag()
    errors = 0.3 * (np.random.default_rng(0).random(returns.shape) < 0.01)
    assert r_squared(scan(returns + errors).forecasts, returns) > 0.8 * r_squared(best, returns)


@pytest.mark.parametrize("coverage", [0.5, 0.9, 0.99])
def test_intervals_hold_their_level_with_fat_tails_and_through_a_crisis(coverage):
    rng = np.random.default_rng(0)
    returns = market(0, 1500, 10) * np.sqrt(3 / rng.chisquare(4, (1500, 10)))
    returns.iloc[800:900] *= 4
    result = scan(returns, coverage=coverage)
    missed = (returns < result.lower) | (returns > result.upper)
    assert missed.iloc[250:].to_numpy().mean() == pytest.approx(1 - coverage, rel=0.12)
    assert missed.iloc[810:900].to_numpy().mean() < 1.5 * (1 - coverage) + 0.01


@pytest.mark.parametrize("unit", ["returns", "levels"])
def test_the_outlook_holds_its_level_at_every_step(unit):
    values = market(0, 1000, 20, common=0.003).to_numpy(copy=True)
    if unit == "levels":  # half are random walks, whose errors grow with the step
        values[:, :10] = values[:, :10].cumsum(axis=0)
    make = r4ts.Panel.from_levels if unit == "levels" else partial(r4ts.Panel.from_returns, log=True)
    frame = market(0, 1000, 20) * 0 + values
    monitor, inside = r4ts.Monitor(horizon=8, coverage=0.9), []
    for stop in range(300, 1000, 16):
        outlook, later = monitor.update(make(frame.iloc[:stop])).outlook, values[stop : stop + 8].ravel()
        inside.append(((outlook["lower"] <= later) & (later <= outlook["upper"])).to_numpy().reshape(8, 20))
    np.testing.assert_allclose(np.mean(inside, axis=(0, 2)), 0.9, atol=0.03)
    np.testing.assert_allclose(np.mean(inside, axis=(0, 1)).reshape(2, 10).mean(axis=1), 0.9, atol=0.04)


def test_a_level_that_repeats_is_no_surprise():
    levels = market(0, 400, 3)
    levels.iloc[300:302, 0] = 0.2
    assert r4ts.scan(r4ts.Panel.from_levels(levels)).scores.iloc[300:302, 0].round().tolist()[1] == 0
    levels.iloc[301, 0] = 0.19
    assert r4ts.scan(r4ts.Panel.from_levels(levels)).scores.iat[301, 0] > 3


def test_levels_are_forecast_and_judged_as_they_are():
    rng = np.random.default_rng(0)
    levels = pd.DataFrame(
        {"rate": -2 + 0.02 * rng.standard_normal(400).cumsum(), "load": 500 + 10 * rng.standard_normal(400)}
    )
    levels.iloc[300, 1] += 150
    levels.iloc[350:, 0] += 0.4
    result = r4ts.scan(r4ts.Panel.from_levels(levels))
    errors = (levels - result.forecasts).iloc[100:300].std()
    np.testing.assert_allclose(errors, [0.02, 10], rtol=0.15)
    largest = result.findings.nlargest(2, "score").sort_values("date")
    assert largest[["date", "series", "kind"]].to_numpy().tolist() == [
        [300, "load", "level"],
        [350, "rate", "move"],
    ]
    assert largest["change_pct"].isna().all()
    assert largest["expected"].iloc[0] == pytest.approx(500, abs=10)


def test_each_tail_holds_its_own_level_when_returns_are_skewed():
    rng = np.random.default_rng(0)
    returns = market(0, 2500, 12) * 0 + 0.01 * (1 - rng.gamma(4, 0.25, (2500, 12)))
    result = scan(returns, refit=100)
    for q in (0.001, 0.01, 0.025, 0.2, 0.8, 0.975, 0.99):
        below = (returns < result.quantile(q)).iloc[500:].to_numpy().mean()
        assert min(below, 1 - below) == pytest.approx(min(q, 1 - q), rel=0.15, abs=6e-4)
    assert (result.forecasts - result.lower).iloc[-1].mean() > 1.3 * (result.upper - result.forecasts).iloc[
        -1
    ].mean()
    pd.testing.assert_frame_equal(result.lower, result.quantile(0.025))
    quantiles = np.array([result.quantile(q).iloc[60:] for q in np.linspace(0.001, 0.999, 41)])
    assert (np.diff(quantiles, axis=0) > 0).all()


def test_the_volatility_and_the_covariance_are_those_of_the_returns():
    returns = market(0, 900, 6)
    result = scan(returns.assign(late=np.nan))
    assert result.volatility.iloc[250:].stack().mean() == pytest.approx(VOLATILITY, rel=0.05)
    matrices = [result.covariance(date).iloc[:6, :6] for date in returns.index[300::20]]
    np.testing.assert_allclose(np.mean(matrices, axis=0), 1e-4 * (1 + np.eye(6)), rtol=0.2)
    assert np.linalg.eigvalsh(matrices).min() > 0
    assert result.covariance()["late"].isna().all()
    pd.testing.assert_frame_equal(result.covariance(), result.covariance(str(returns.index[-1].date())))
    pd.testing.assert_frame_equal(result.returns, returns.assign(late=np.nan))


def test_a_bad_quantile_or_date_is_named():
    result = scan(market(0, 80, 2))
    for q in (0, 0.9999, "low", True):
        with pytest.raises(r4ts.InputError, match=r"from 0\.001 to 0\.999"):
            result.quantile(q)
    for date in ("2018-01-06", "soon", 3.5, [1]):
        with pytest.raises(r4ts.InputError, match=r"not a row .* 2018-01-01 to 2018-04-20"):
            result.covariance(date)
