"""Seasons and trends of levels."""

import numpy as np
import pandas as pd
import pytest

from r4ts.model.baseline import Baseline
from r4ts.model.summer_time import FIRST_MONDAY, follows_change_of_clocks
from r4ts.scanning.events import seconds
from tests.simulated import metrics, office, scan_levels

LEARNED = "2024-01-22"  # after three weeks of the office


def alerts(result, since):
    return result.findings.query("date >= @since and (kind != 'move' or abs(score) > 5)")


def errors(levels):
    """Of the baseline alone."""
    return levels - Baseline(levels.shape[1]).run(levels.to_numpy(), seconds(levels.index)).values


@pytest.mark.parametrize("freq", ["h", "15min"])
def test_forecasts_and_intervals_follow_the_week(freq):
    requests = office(freq=freq)
    result = scan_levels(requests, refit=100)
    assert alerts(result, "2024-01-08").empty
    assert (requests - result.forecasts).loc[LEARNED:, "requests"].std() < 1.3 * 5
    is_inside = (requests >= result.lower) & (requests <= result.upper)
    assert is_inside.loc[LEARNED:, "requests"].mean() == pytest.approx(0.95, abs=0.03)
    assert (result.upper - result.lower).loc[LEARNED:, "requests"].median() < 6 * 5


def test_monday_morning_is_foreseen_after_a_weekend_of_minutes():
    assert errors(office(weeks=4, freq="min")).loc["2024-01-08":].abs().max().item() < 6 * 5


@pytest.mark.parametrize(("every", "start", "minutes"), [(1440, 182, 30), (60, 0, 3)])
def test_a_job_is_learned_to_the_minute(every, start, minutes):
    levels = metrics(rows=6 * 1440, series=1, freq="min")
    levels["m0"] += 60 * ((np.arange(len(levels)) - start) % every < minutes)
    assert errors(levels).loc["2024-01-05":].abs().max().item() < 8


def test_later_steps_follow_the_week_too():
    requests = office()
    result = scan_levels(requests.loc[:"2024-02-04 20:00"], horizon=24)
    np.testing.assert_allclose(
        result.outlook["forecast"], requests.loc["2024-02-04 21:00":"2024-02-05 20:00", "requests"], atol=25
    )
    assert (requests.shift(-12) - result.ahead(12).mean).loc[LEARNED:, "requests"].std() < 1.4 * 5


@pytest.mark.parametrize("day", ["2024-01-30", "2024-02-05"])
def test_a_dead_day_is_one_incident_and_leaves_no_echo(day):
    requests = office(weeks=8)
    requests.loc[day] = requests.loc["2024-01-28"].to_numpy()
    (found,) = alerts(scan_levels(requests), LEARNED).itertuples()
    assert (found.date, found.end) == (pd.Timestamp(f"{day} 09:00"), pd.Timestamp(f"{day} 18:00"))
    assert found.expected == pytest.approx(500, abs=15)


def test_a_step_of_the_level_leaves_none_either():
    requests = office(weeks=10)
    requests.loc["2024-01-31 12:00":] += 300
    assert errors(requests).loc["2024-02-01":].abs().max().item() < 50


@pytest.mark.parametrize("spike", [1e6, 1e300])
def test_a_spike_costs_no_season(spike):
    requests = office(weeks=9)
    requests.loc["2024-01-30 14:00"] = spike
    assert errors(requests).loc["2024-01-31":].abs().max().item() < 50


def test_any_day_may_have_its_own_shape():
    requests = office(weeks=8)
    requests[(requests.index.day_of_week == 2) & (requests.index.hour == 3)] += 900  # a weekly batch
    assert errors(requests).loc["2024-02-05":].abs().max().item() < 40


@pytest.mark.parametrize("stamps", ["UTC", "naive UTC", "zoned"])
@pytest.mark.parametrize(
    ("zone", "start"),
    [("America/New_York", "2024-02-05"), ("Europe/Berlin", "2024-09-23"), ("Australia/Sydney", "2024-03-04")],
)
def test_summer_time_is_no_anomaly(zone, start, stamps):
    requests = office(start=start, zone=zone)
    if stamps != "zoned":
        requests = requests.tz_convert("UTC" if stamps == "UTC" else None)
    result = scan_levels(requests, refit=200)
    since = requests.index[24 * 14]
    assert alerts(result, since).empty
    missed = (requests - result.forecasts).loc[since:].abs() > 50
    assert missed.to_numpy().sum() == (stamps != "zoned")  # no forecast knows of it before it shows


@pytest.mark.parametrize("noise", [25, 45])
def test_nor_is_it_in_a_noisy_series(noise):
    requests = office(start="2024-02-05", zone="America/New_York").tz_convert(None)
    requests += np.random.default_rng(1).normal(0, noise, requests.shape)
    assert alerts(scan_levels(requests, refit=200), "2024-02-19").empty


@pytest.mark.parametrize("day", ["2024-03-11", "2024-03-12"])
def test_nor_does_it_excuse_a_dead_day(day):
    requests = office(start="2024-02-05", weeks=7)
    requests.loc[day] = requests.loc["2024-03-03"].to_numpy()
    (found,) = alerts(scan_levels(requests), "2024-02-19").itertuples()
    assert pd.Timestamp(f"{day} 09:00") <= found.date <= pd.Timestamp(f"{day} 10:00")


@pytest.mark.parametrize(
    "zone", ["America/Chicago", "Europe/Paris", "Australia/Melbourne", "Pacific/Auckland"]
)
def test_the_days_that_are_watched_are_those_of_real_changes(zone):
    days = pd.date_range("2010-01-01 12:00", "2035-01-01 12:00", tz=zone)
    changes = days[1:][np.diff([day.utcoffset() for day in days]) != pd.Timedelta(0)]
    assert len(changes) == 50
    assert all(follows_change_of_clocks((day.date() - FIRST_MONDAY).days) for day in changes)
    assert sum(map(follows_change_of_clocks, range(20_100, 20_465))) == 7 * 3


@pytest.mark.parametrize(("freq", "period"), [("D", 7), ("B", 5), ("MS", 12), ("ME", 12), ("QS", 4)])
def test_slower_rows_have_a_week_or_a_year(freq, period):
    levels = metrics(rows=30 * period, series=1, freq=freq)
    levels["m0"] += 20 * (np.arange(len(levels)) % period == 2) + 0.1 * np.arange(len(levels))
    assert errors(levels).iloc[15 * period :].std().item() < 1.7


def thinned(every):
    """Nine weeks by the quarter of an hour, of whose first 25 days only every so many rows are left."""
    requests = office(weeks=9, freq="15min")
    return pd.concat([requests.iloc[: 25 * 96 : every], requests.iloc[25 * 96 :]])


@pytest.mark.parametrize(("every", "learned"), [(96, "2024-02-19"), (4, "2024-01-29")])
def test_the_seasons_follow_rows_that_turn_finer(every, learned):
    assert errors(thinned(every)).loc[learned:].abs().max().item() < 50


def test_a_burst_of_finer_rows_and_weekends_of_coarser_ones_cost_no_season():
    requests = office(freq="5min")
    times = requests.index
    is_burst = (times > "2024-01-30 19:00") & (times < "2024-01-31 05:00")
    assert errors(requests[is_burst | (times.minute == 0)]).loc[LEARNED:].abs().max().item() < 50
    assert (
        errors(requests[(times.day_of_week < 5) | (times.minute == 0)]).loc[LEARNED:].abs().max().item() < 50
    )


@pytest.mark.parametrize("every", [96, 4])
def test_a_new_step_is_followed_alike_in_any_chunks(every):
    requests = thinned(every).loc[:"2024-02-01"]
    values, times = requests.to_numpy(), seconds(requests.index)
    whole = Baseline(1).run(values, times)
    state, parts = Baseline(1).state(), []
    for rows in np.array_split(np.arange(len(times)), 40):
        baseline = Baseline(1)
        baseline.restore(state)
        parts.append(baseline.run(values[rows], times[rows]))
        state = baseline.state()
    np.testing.assert_allclose(np.vstack([part.values for part in parts]), whole.values)
    np.testing.assert_array_equal(np.vstack([part.has_daily_shape for part in parts]), whole.has_daily_shape)


@pytest.mark.parametrize("freq", ["h", "D", "MS"])
@pytest.mark.parametrize("growth", [0.0, 0.003])
def test_a_random_walk_gets_no_season(freq, growth):
    levels = np.exp((0.002 * (metrics(rows=720, series=20, freq=freq) - 50) + growth).cumsum())
    seasons = Baseline(20).run(levels.to_numpy(), seconds(levels.index)).season
    assert (seasons != 0).mean() < 0.02


def test_a_count_is_never_expected_below_zero():
    requests = (office() - 100).clip(lower=0)
    requests.loc["2024-02-06 09:00":] *= 0.1
    assert errors(requests).rsub(requests).min().item() >= 0


def test_an_index_that_grows_is_forecast_with_its_drift():
    steps = 0.003 + 0.001 * (metrics(rows=600, freq="MS") - 50)
    index = 100 * np.exp(steps.cumsum())
    result = scan_levels(index)
    assert result.episodes.query("kind == 'level'").empty
    np.testing.assert_allclose((1 - result.forecasts / index).iloc[100:].std(), 0.001, rtol=0.15)
    ahead, later = result.ahead(12), index.shift(-12)
    assert (1 - ahead.mean / later).iloc[100:].mean().abs().max() < 0.2 * 12 * 0.003
    is_inside = (later > ahead.quantile(0.025)) & (later < ahead.quantile(0.975))
    assert is_inside.iloc[100:-12].to_numpy().mean() > 0.9
    np.testing.assert_allclose(np.diag(ahead.covariance()) ** 0.5, ahead.volatility.iloc[-1])
