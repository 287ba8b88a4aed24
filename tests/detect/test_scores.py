import numpy as np
import pandas as pd
import pytest

from tests.simulated import VOLATILITY, kinds, market, scan


def flagged(result, row):
    return list(result.flags.columns[result.flags.iloc[row]])


@pytest.mark.parametrize("series", [1, 2, 12, 130])
def test_a_score_rises_with_the_surprise_without_limit(series):
    returns, scores = market(0, 130, series), []
    for size in [0.03, 0.05, 0.07, 0.1, 0.2, 1, 10, 1e4]:
        returns.iloc[-1, 0] = size
        scores.append(scan(returns).scores.iat[-1, 0])
    assert (np.diff(scores) > 0).all()
    assert scores[-1] > 1e5


@pytest.mark.parametrize("series", [4, 12, 130])
@pytest.mark.parametrize("delay", [0, 1, 5])
@pytest.mark.parametrize("other", [0, 1])
def test_a_bad_cell_does_not_hide_a_second_one(series, delay, other):
    if (delay, other) == (0, 0):
        other = 2
    returns = market(1, 300, series)
    returns.iloc[280, 0] += 5.0
    returns.iloc[280 + delay, other] += 7 * VOLATILITY
    result = scan(returns)
    assert result.flags.iat[280, 0]
    assert result.flags.iat[280 + delay, other]


@pytest.mark.parametrize("size", [0.03, 0.1, 50.0])
@pytest.mark.parametrize("noise", [0.0, 0.0005])
@pytest.mark.parametrize("series", [1, 10])
def test_a_bad_cell_does_not_get_its_twin_or_peers_flagged(size, noise, series):
    returns = market(2, 300, series)
    returns["twin"] = returns["S00"] + noise * np.random.default_rng(0).standard_normal(300)
    returns.iloc[280, 0] += size * np.sign(returns.iat[280, 0])
    assert flagged(scan(returns), 280) == ["S00"]


def test_the_other_series_tell_which_twin_is_wrong():
    returns = market(2, 300, specific=0.004)
    returns.iloc[280] -= 0.035
    returns["twin"] = returns["S00"]
    returns.iloc[280, 0] = 0.001
    assert flagged(scan(returns), 280) == ["S00"]


@pytest.mark.parametrize(("series", "bad"), [(3, 1), (4, 1), (6, 2), (20, 3)])
def test_small_errors_among_a_few_close_funds_blame_only_themselves(series, bad):
    returns = market(2, 400, series, specific=0.0003)
    returns.iloc[380, :bad] += 0.008
    assert flagged(scan(returns), 380) == list(returns.columns[:bad])


def test_duplicates_cannot_vouch_for_each_other():
    returns = market(3, 300)
    returns.iloc[280, 0] = -0.15
    assert flagged(scan(returns.assign(copy=returns["S00"])), 280) == ["S00", "copy"]


def test_a_series_that_stands_aside_from_a_crash_is_the_anomaly():
    returns = market(4, 300, common=0.015, specific=0.005)
    returns.iloc[280, 1:] -= 0.08
    result = scan(returns)
    assert flagged(result, 280) == ["S00"]
    assert result.scores.iat[280, 0] > 0


def test_funds_on_one_index_show_a_small_tracking_error():
    returns = market(5, 500, 8, specific=0.0002)
    returns.iloc[:300, 7] = np.nan
    returns.iloc[450, 2] += 0.004
    returns.iloc[470] -= 0.07
    result = scan(returns)
    assert flagged(result, 450) == ["S02"]
    assert flagged(result, 470) == []
    assert returns.index[470] in set(result.market_events["date"])


def test_coins_with_staggered_listings_and_a_stablecoin():
    rng = np.random.default_rng(6)
    returns = 3 * market(6, 900, 10) * np.sqrt(3 / rng.chisquare(4, (900, 10)))
    for j in range(3, 10):
        returns.iloc[: 70 * j, j] = np.nan
    quotes = (1 + 0.00025 * rng.standard_normal(901)).round(3)
    quotes[800] = 0.95
    returns["stable"] = np.diff(np.log(quotes))
    result = scan(returns)
    stable = {row: kind for (row, name), kind in kinds(result).items() if name == "stable"}
    assert (stable.pop(799), stable.pop(800)) == ("move", "reversal")
    assert len(stable) <= 3
    assert "stale" not in stable.values()


def test_after_a_lasting_rise_in_volatility_a_series_alerts_and_then_adapts():
    returns = market(7, 700)
    returns.iloc[400:, 0] *= 6
    flags = scan(returns).flags["S00"]
    assert flags.iloc[400:410].any()
    assert flags.iloc[440:].sum() <= 2


def test_a_huge_move_alerts_however_many_came_before():
    returns = market(8, 1200)
    rows = np.arange(100, 1200, 6)
    columns = np.random.default_rng(0).integers(0, 12, len(rows))
    values = returns.to_numpy(copy=True)
    values[rows, columns] += 30 * VOLATILITY
    assert scan(pd.DataFrame(values)).flags.to_numpy()[rows, columns].all()


@pytest.mark.parametrize("rate", [0.0005, 0.002, 0.02])
@pytest.mark.parametrize("freedom", [4, 200])
def test_the_alert_rate_means_what_it_says_whatever_the_tails(rate, freedom):
    rng = np.random.default_rng(9)
    returns = market(9, 3000, 60) * np.sqrt(freedom / rng.chisquare(freedom, (3000, 60)))
    returns.iloc[1500:1700] *= 4
    result = scan(returns, alert_rate=rate, refit=63)
    assert result.flags.iloc[250:].to_numpy().mean() == pytest.approx(rate, rel=0.2)
    p_values = result.anomalies.query("p_value <= @rate")["p_value"]
    assert (p_values < rate / 2).mean() == pytest.approx(0.5, abs=2.5 * np.sqrt(0.25 / len(p_values)) + 0.03)
