"""Known factors on a panel's rows: nothing is dropped, and nothing comes early."""

import numpy as np
import pandas as pd
import pytest

import r4ts
from r4ts.io.exog import read_exog
from r4ts.panel.lining_up import on_rows
from tests.simulated import grown, logs

DAYS = pd.bdate_range("2023-01-02", "2023-12-29")
MOVES = pd.DataFrame({"F": np.random.default_rng(0).normal(0, 0.01, len(DAYS))}, DAYS)
PRICES = grown(MOVES)


def lined_up(panel, dates):
    return pd.Series(on_rows(read_exog(panel).dated_as("periods"), dates)[:, 0], dates)


def assert_moves_between(found, prices):
    """From the third row on, since a factor's first moves only show that it varies."""
    np.testing.assert_allclose(found.iloc[3:], np.log(prices["F"]).diff().iloc[3:], atol=1e-12)


@pytest.mark.parametrize(
    "panel",
    [
        logs(MOVES),
        r4ts.Panel.from_prices(PRICES),
        r4ts.Panel.from_returns(100 * np.expm1(MOVES), percent=True),
        r4ts.Panel.from_levels(np.log(PRICES)),
    ],
    ids=repr,
)
def test_days_that_the_panel_lacks_are_compounded_into_the_next(panel):
    kept = DAYS[np.random.default_rng(1).random(len(DAYS)) < 0.7]
    assert_moves_between(lined_up(panel, kept), PRICES.loc[kept])


def test_a_row_that_the_factor_lacks_has_no_move_and_the_next_has_it_all():
    found = lined_up(r4ts.Panel.from_prices(PRICES.drop(DAYS[50])), DAYS)
    assert np.isnan(found.iloc[50])
    assert found.iloc[51] == pytest.approx(MOVES["F"].iloc[50:52].sum())


def test_a_weekend_move_waits_for_a_row_that_the_factor_has_reached():
    coin = pd.DataFrame({"F": np.arange(1.0, 29)}, pd.date_range("2023-01-02", periods=28)) / 1000
    found = lined_up(logs(coin.drop(pd.Timestamp("2023-01-16"))), DAYS[:20])
    assert np.isnan(found["2023-01-16"])
    assert found["2023-01-17"] == pytest.approx((13 + 14 + 16) / 1000)


@pytest.mark.parametrize("rule", ["W-FRI", "W-SUN", "W-WED", "ME", "BME"])
def test_daily_factors_serve_weeks_and_months(rule):
    closes = PRICES.resample(rule).last().iloc[:-1]
    assert_moves_between(lined_up(logs(MOVES), closes.index), closes)


@pytest.mark.parametrize("rule", [{"rule": "MS"}, {"rule": "W-MON", "label": "left", "closed": "left"}])
def test_a_row_that_is_dated_by_its_start_gets_its_whole_period(rule):
    closes = PRICES.resample(**rule).last()
    assert_moves_between(lined_up(logs(MOVES), closes.index), closes)


@pytest.mark.parametrize("of_factors", ["MS", "ME", "BME"])
@pytest.mark.parametrize("of_panel", ["MS", "ME", "BME"])
def test_months_match_however_each_is_dated(of_factors, of_panel):
    closes = PRICES.resample(of_panel).last()
    assert_moves_between(lined_up(logs(MOVES.resample(of_factors).sum()), closes.index), closes)


def test_a_week_that_lacks_its_last_day_is_carried_into_the_next():
    fridays = DAYS[DAYS.day_of_week == 4]
    found = lined_up(r4ts.Panel.from_prices(PRICES.drop(fridays[10])), fridays)
    assert np.isnan(found.iloc[10])
    assert found.iloc[11] == pytest.approx(np.log(PRICES["F"][fridays[11]] / PRICES["F"][fridays[9]]))


def test_a_month_with_lost_returns_has_no_move_but_prices_span_the_hole():
    ends = PRICES.resample("BME").last()
    lost = DAYS[50:60]
    assert np.flatnonzero(lined_up(logs(MOVES.drop(lost)), ends.index).isna()).tolist() == [0, 2]
    assert_moves_between(lined_up(r4ts.Panel.from_prices(PRICES.drop(lost)), ends.index), ends)


def test_weeks_that_end_on_other_days_are_not_matched():
    wednesdays, fridays = MOVES.resample("W-WED").sum(), DAYS[DAYS.day_of_week == 4]
    assert lined_up(logs(wednesdays), fridays).isna().all()


def test_daily_rows_match_by_their_local_day():
    tokyo = (DAYS + pd.Timedelta(hours=8)).tz_localize("Asia/Tokyo")
    new_york = (DAYS + pd.Timedelta(hours=20)).tz_localize("America/New_York")
    assert_moves_between(lined_up(logs(MOVES.set_axis(new_york)), tokyo), PRICES)


def test_intraday_rows_match_by_the_moment_in_any_zone():
    times = pd.date_range("2023-01-02 14:30", periods=len(DAYS), freq="min", tz="UTC")
    factor = logs(MOVES.set_axis(times))
    assert_moves_between(lined_up(factor, times.tz_convert("America/New_York")), PRICES)
    with pytest.raises(r4ts.InputError, match="has bars of 1 minutes, and the panel of 5"):
        lined_up(factor, times[::5])


def test_rows_without_dates_match_by_their_numbers():
    found = lined_up(logs(MOVES.reset_index(drop=True)), pd.RangeIndex(0, 100, 2))
    assert_moves_between(found, PRICES.iloc[:100:2])


@pytest.mark.parametrize("dates", [DAYS, DAYS[::3], DAYS[DAYS.day_of_week == 4]], ids=len)
def test_later_values_of_a_factor_change_no_row(dates):
    whole = lined_up(logs(MOVES), dates)
    for row in (10, 11, 30):
        cut = lined_up(logs(MOVES.loc[: dates[row]]), dates[: row + 1])
        pd.testing.assert_series_equal(cut, whole.iloc[: row + 1])


def test_factors_that_come_less_often_than_the_panel_are_refused():
    with pytest.raises(r4ts.InputError, match="'F' comes far less often"):
        lined_up(logs(MOVES.resample("ME").sum()), DAYS)


def test_dates_cannot_be_matched_with_numbers():
    with pytest.raises(r4ts.InputError, match="have no dates"):
        lined_up(logs(MOVES), pd.RangeIndex(100))
