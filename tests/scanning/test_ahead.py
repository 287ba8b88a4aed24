"""The joint forecast: that every road gives it, that it never looks ahead, and that it is right."""

import doctest
import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import r4ts
from r4ts.scanning import ahead as ahead_module
from r4ts.scanning.events import KnownEvents
from tests.scanning.test_invariances import CLOSE, hourly
from tests.simulated import VOLATILITY, market, messy, scan, scan_prices


def followers(rows=1500, series=2, weight=0.8):
    """The later half of the series follow the others' common move, a row late."""
    returns = market(0, rows, series, common=0, specific=0.005)
    news = pd.Series(0.01 * np.random.default_rng(1).standard_normal(rows), returns.index)
    half = series // 2
    returns.iloc[:, :half] += news.to_numpy()[:, None]
    returns.iloc[:, half:] += weight * news.shift(fill_value=0).to_numpy()[:, None]
    return returns


def with_earnings(rows=1300, series=10):
    """Half of the series report before the open, and move on the day; the others on the next."""
    returns, rng = market(0, rows, series), np.random.default_rng(1)
    moved, listed = np.zeros(returns.shape, dtype=bool), []
    for j, name in enumerate(returns):
        days = np.arange(5 * j, rows - 1, 40)
        moved[days + j % 2, j] = True
        listed += [(date, name, "earnings") for date in returns.index[days]]
    returns += 0.05 * rng.standard_normal(returns.shape) * moved
    return returns, pd.DataFrame(listed, columns=["date", "series", "kind"]), moved


def test_the_example_runs():
    assert doctest.testmod(ahead_module) == (0, 6)


@pytest.mark.parametrize("clock", [lambda x: x, hourly])
@pytest.mark.parametrize("make", [r4ts.Panel.from_prices, r4ts.Panel.from_levels])
def test_the_grids_are_the_forecast_of_one_row(make, clock):
    result = r4ts.scan(make(clock(messy())))
    ahead = result.ahead(1)
    for ours, grid in (
        (ahead.mean, result.forecasts),
        (ahead.volatility, result.volatility),
        (ahead.quantile(0.025), result.lower),
        (ahead.quantile(0.975), result.upper),
    ):
        assert_frame_equal(ours.shift().iloc[1:], grid.iloc[1:], **CLOSE)
    outlook = result.outlook.query("step == 1").set_index("series")
    np.testing.assert_allclose(outlook["upper"], ahead.quantile(0.975).iloc[-1].dropna(), **CLOSE)
    assert_frame_equal(result.covariance(), ahead.covariance(ahead.mean.index[-1]))


@pytest.mark.parametrize(
    ("panel", "settings"),
    [
        (r4ts.Panel.from_prices(messy()), {"lags": 2}),
        (r4ts.Panel.from_levels(hourly(messy())), {}),
        (r4ts.Panel.from_returns(followers(200, 130)), {"window": 100}),
    ],
    ids=["prices", "levels", "wide"],
)
def test_the_covariance_is_one_and_has_the_volatility_on_its_diagonal(panel, settings):
    ahead = r4ts.scan(panel, **settings).ahead(7)
    for date in ahead.mean.index[[61, 160, 175, 199, -1]]:
        matrix, volatility = ahead.covariance(date), ahead.volatility.loc[date]
        np.testing.assert_allclose(np.diag(matrix) ** 0.5, volatility, **CLOSE)
        known = volatility.dropna().index
        np.testing.assert_allclose(matrix, matrix.T, **CLOSE)
        assert np.linalg.eigvalsh(matrix.loc[known, known]).min() > 0


def test_the_outlook_adds_up_to_the_sum_and_is_the_level():
    returns = followers(400)
    result = scan(returns, horizon=6)
    summed = result.outlook.groupby("series")["forecast"].sum()
    np.testing.assert_allclose(summed, result.ahead(6).mean.iloc[-1])
    levels = r4ts.scan(r4ts.Panel.from_levels(returns.cumsum()), horizon=6)
    np.testing.assert_allclose(
        levels.outlook.query("step == 6")["lower"], levels.ahead(6).quantile(0.025).iloc[-1]
    )


@pytest.mark.parametrize("seed", range(3))
def test_it_never_looks_ahead_even_to_the_dates_of_later_rows(seed):
    """Holidays, a long break, listed earnings, a halt, and a series that is back after a long absence."""
    rng = np.random.default_rng(seed)
    returns, events, _ = with_earnings(400)
    prices = 100 * np.exp((returns + followers(400, 10)).cumsum())
    prices.iloc[200:230, 0] = np.nan
    prices.iloc[210:240, 1] = prices.iat[209, 1]
    lost = [*rng.choice(np.arange(70, 390), 25), *range(300, 310)]
    prices = prices.drop(prices.index[lost])
    whole = scan_prices(prices, events=events)
    breaks = prices.index[:-1][np.diff(prices.index).astype("m8[D]").astype(int) > 3]
    absent_until = prices.index[prices.index <= returns.index[229]][-1]
    for date in (breaks[1], breaks[-1], absent_until, prices.index[rng.integers(100, 300)]):
        part = scan_prices(prices.loc[:date], events=events)
        for horizon in (1, 12):
            early, late = part.ahead(horizon), whole.ahead(horizon)
            assert early.volatility.iloc[-1].count() >= 9
            assert_frame_equal(early.mean, late.mean.loc[:date], **CLOSE)
            assert_frame_equal(early.quantile(0.01), late.quantile(0.01).loc[:date], **CLOSE)
            assert_frame_equal(early.covariance(), late.covariance(date), **CLOSE)


def test_a_monitors_update_has_the_forecasts_of_a_scan(tmp_path):
    returns, events, _ = with_earnings(400)
    prices = 100 * np.exp((returns + followers(400, 10)).cumsum())
    whole = scan_prices(prices, events=events, window=100).ahead(8)
    monitor = r4ts.Monitor(window=100)
    monitor.update(prices.iloc[:300], events=events)
    monitor.save(tmp_path / "state.db")
    monitor = r4ts.Monitor.load(tmp_path / "state.db")
    update = pickle.loads(pickle.dumps(monitor.update(prices))).ahead(8)
    assert_frame_equal(update.quantile(0.9), whole.quantile(0.9).iloc[-100:], check_freq=False, **CLOSE)
    nothing_new = monitor.update(prices).ahead(8)
    assert nothing_new.volatility.empty
    assert_frame_equal(nothing_new.covariance(), whole.covariance(), **CLOSE)


@pytest.mark.parametrize(("series", "rows"), [(2, 2500), (124, 1300)])
def test_a_lead_shows_in_the_covariance_of_sums(series, rows):
    returns = followers(rows, series)
    result = scan(returns, refit=100)
    dates = returns.index[-500::20]
    one, ten = (
        np.mean([result.ahead(h).covariance(date).iloc[[0, -1], [0, -1]] for date in dates], 0)
        for h in (1, 10)
    )
    assert abs(one[0, 1]) < 0.2 * one[0, 0]
    truth = 1e-4 * np.array([[12.5, 9 * 0.8], [9 * 0.8, 2.5 + 9 * 0.64]])
    np.testing.assert_allclose(ten, truth, rtol=0.25)


@pytest.mark.parametrize("series", [3, 124])
@pytest.mark.parametrize("persistence", [-0.4, 0.5])
def test_a_series_own_lag_shows_in_the_mean_and_the_variance_of_its_sum(series, persistence):
    returns = market(0, 900, series, common=0)
    values = returns.to_numpy(copy=True)
    for t in range(1, len(values)):
        values[t] += persistence * values[t - 1]
    ahead = scan(returns * 0 + values, refit=200).ahead(10)
    responses = np.cumsum(persistence ** np.arange(11))
    assert ahead.volatility.iloc[500:].stack().mean() == pytest.approx(
        0.01 * np.linalg.norm(responses[:10]), rel=0.12
    )
    slope = np.polyfit(values[500:].ravel(), ahead.mean.iloc[500:].to_numpy().ravel(), 1)[0]
    assert slope == pytest.approx(responses[10] - 1, rel=0.25)


def test_the_error_of_a_level_grows_only_if_it_wanders():
    levels = market(0, 900, 2, common=0)
    levels["S00"] = levels["S00"].cumsum()
    ahead = r4ts.scan(r4ts.Panel.from_levels(levels)).ahead(16)
    np.testing.assert_allclose(ahead.volatility.iloc[300:].mean(), [0.04, 0.01], rtol=0.12)


def test_a_crash_reaches_the_market_at_once_and_fades():
    returns = market(0, 600)
    returns.iloc[-1] -= 0.08
    result = scan(returns)
    equal = np.full(12, 1 / 12)

    def per_row(horizon, date=None):
        return (equal @ result.ahead(horizon).covariance(date) @ equal / horizon) ** 0.5

    calm = per_row(1, returns.index[-2])
    assert per_row(1) > 1.5 * calm
    assert per_row(1) > per_row(20) > per_row(200) > per_row(2000)
    assert per_row(2000) == pytest.approx(calm, rel=0.2)


@pytest.mark.parametrize("rows", [252, 400, 2000])
def test_a_short_history_does_not_inflate_the_risk_of_a_crash(shared, rows):
    prices = pd.read_csv(shared / "data" / "sp20.csv.gz", index_col=0, parse_dates=True)
    result = scan_prices(prices.loc[:"2020-03-18"].iloc[-rows:])
    assert 0.09 < r4ts.portfolio_risk(result, pd.Series(0.05, prices.columns)).outlook["var"].iloc[0] < 0.2


def test_the_end_of_a_peg_reaches_its_volatility_at_once_and_no_others():
    returns = market(0, 500, 6)
    returns["peg"] = 0.0005 * np.random.default_rng(1).standard_normal(500)
    calm = scan(returns).ahead(1).volatility.iloc[-1]
    returns.iloc[-1, -1] = 0.15
    after = scan(returns).ahead(1).volatility.iloc[-1]
    assert 0.015 < after["peg"] < 0.05
    np.testing.assert_allclose(after.iloc[:6], calm.iloc[:6], rtol=0.15)


@pytest.mark.parametrize("series", [1, 3, 12])
@pytest.mark.parametrize(("factor", "rows"), [(1.3, 1), (0.5, 1), (100, 1), (0.5, 100)])
def test_a_bad_tick_or_a_split_leaves_little_volatility_behind(series, factor, rows):
    prices = 100 * np.exp(market(0, 403, series).cumsum())
    clean = scan_prices(prices).ahead(5).volatility.iloc[-2:]
    prices.iloc[400 : 400 + rows, 0] *= factor
    spoiled = scan_prices(prices).ahead(5).volatility.iloc[-2:]
    np.testing.assert_allclose(spoiled, clean, rtol=0.15 if rows == 1 else 0.5)


def test_a_halted_series_is_forecast_to_stay_so_and_is_judged_by_what_it_missed():
    returns = market(0, 700, specific=0.004)
    returns.iloc[500:560] += 0.008
    prices = 100 * np.exp(returns.cumsum())
    prices.iloc[500:560, 0] = prices.iat[499, 0]
    result = scan_prices(prices)
    missed, back = returns.iloc[500:561, 0].sum(), prices.index[560]
    assert missed > 0.4
    assert result.forecasts.iloc[500:560, 0].abs().max() < 0.01
    assert result.expected.at[back, "S00"] > 0.3 * missed
    assert result.volatility.iloc[505:559, 0].min() > 0.8 * result.volatility.iloc[480, 0]
    before = prices.index[559]
    assert result.ahead(200).mean.at[before, "S00"] > 20 * result.ahead(1).mean.at[before, "S00"] > 0


def test_listed_earnings_widen_the_day_on_which_each_series_moves():
    returns, events, moved = with_earnings()
    result = scan(returns, events=events)
    late = np.arange(len(returns))[:, None] > 700
    volatility = result.volatility.to_numpy()
    assert volatility[moved & late].mean() == pytest.approx(0.052, rel=0.2)
    assert np.median(volatility[~moved & late]) == pytest.approx(VOLATILITY, rel=0.1)
    inside = ((result.lower <= returns) & (returns <= result.upper)).to_numpy()
    assert inside[moved & late].mean() > 0.88


def test_earnings_after_the_last_date_count_from_the_horizon_that_reaches_them():
    returns = market(0, 300, 3)
    assert returns.index[-1].day_name() == "Friday"
    events = pd.DataFrame(
        {"date": [returns.index[-1] + pd.Timedelta(days=5)], "series": "S00", "kind": "earnings"}
    )
    listed, plain = scan(returns, events=events), scan(returns)
    widths = [result.outlook.eval("upper - lower").to_numpy().reshape(5, 3) for result in (listed, plain)]
    assert np.argwhere(widths[0] > 1.5 * widths[1]).tolist() == [[2, 0], [3, 0]]  # Wednesday and Thursday
    added = [listed.ahead(h).covariance() - plain.ahead(h).covariance() for h in (2, 3)]
    assert not added[0].to_numpy().any()
    assert np.flatnonzero(added[1].round(12)).tolist() == [0]


@pytest.mark.parametrize("clock", [lambda x: x, hourly])
def test_earnings_widen_the_rows_on_which_they_label_an_anomaly(clock):
    dates = clock(market(0, 200, 1)).index.delete([40, 41, 90])
    rng = np.random.default_rng(0)
    days = dates[0].normalize() + pd.to_timedelta(rng.integers(-3, (dates[-1] - dates[0]).days + 4, 30), "D")
    names = pd.Index([f"S{j}" for j in range(30)])
    known = KnownEvents(
        pd.DataFrame({"date": days, "series": names, "kind": "earnings", "value": np.nan}), dates, names
    )
    rows = np.arange(len(dates))[:, None]
    labelled = np.zeros((len(dates), 30), dtype=bool)
    labelled[:, known.columns] = (known.first <= rows) & (rows <= known.last)
    assert labelled.sum() > 40
    np.testing.assert_array_equal(known.timetable.occasions(0, len(dates)) > 0, labelled)


def test_a_sum_that_spans_the_night_has_the_nights_variance():
    returns = hourly(market(0, 800, 4))
    returns[returns.index.hour == 9] *= 4
    volatility = scan(returns).ahead(3).volatility.iloc[400:].mean(axis=1)
    by_hour = volatility.groupby(volatility.index.hour).mean() / VOLATILITY
    np.testing.assert_allclose(by_hour, [3**0.5] * 5 + [18**0.5] * 3, rtol=0.15)


@pytest.mark.parametrize("clock", [lambda x: x, hourly])
@pytest.mark.parametrize("zone", ["Asia/Tokyo", "America/New_York"])
def test_a_date_may_have_the_zone_that_the_source_had(clock, zone):
    prices = clock(100 * np.exp(market(0, 100, 2).cumsum())).tz_localize(zone)
    for result in (r4ts.scan(prices), scan_prices(prices)):
        assert_frame_equal(result.covariance(prices.index[-9]), result.covariance(result.scores.index[-9]))


def test_an_unstable_fit_gives_finite_forecasts_far_ahead():
    trend = market(0, 300, 3, specific=0.001, common=0) + 0.001 * 1.02 ** np.arange(300)[:, None]
    outlook = scan(trend, horizon=3000).outlook
    assert np.isfinite(outlook[["forecast", "lower", "upper"]]).all(axis=None)


@pytest.mark.parametrize("horizon", [0, -1, 2.5, "10", True, None, 10**6])
def test_a_bad_horizon_is_named(horizon):
    with pytest.raises(r4ts.InputError, match="horizon="):
        scan(market(0, 80, 2)).ahead(horizon)
