"""A closed market is neither missing nor frozen, and carries no risk."""

import exchange_calendars
import numpy as np
import pandas as pd
import pytest

import r4ts
from r4ts.cells.markets import LISTINGS
from r4ts.panel.calendars import all_calendars
from r4ts.panel.closures import Closures
from r4ts.scanning.rhythm import Rhythm
from tests.simulated import grown, market, scan
from tests.watch.conftest import _loopback_directly, command, record, watch  # noqa: F401

DAYS = market(rows=380).index
GOLDEN_WEEK = "2019-05-06"  # the last of six weekdays on which Tokyo was closed


def is_closed(code, days=DAYS):
    calendars = all_calendars()
    return calendars.closed_on(days.to_numpy("M8[D]"))[:, calendars.codes.index(code)]


def two_markets(filled=False):
    prices = grown(market(rows=380, series=6)).set_axis(["N1", "N2", "T1", "T2", "T3", "T4"], axis=1)
    prices.loc[is_closed("XNYS"), :"N2"] = np.nan
    prices.loc[is_closed("XTKS"), "T1":] = np.nan
    prices = prices.dropna(how="all")
    return prices.ffill() if filled else prices


@pytest.mark.parametrize("code", ["XNYS", "XTKS", "XTAE", "XBOM"])
def test_the_closed_days_are_the_librarys(code):
    days = pd.date_range("2023-01-01", "2026-06-30")
    sessions = exchange_calendars.get_calendar(code, start=days[0], end=days[-1]).sessions
    np.testing.assert_array_equal(is_closed(code, days), ~days.isin(sessions))


def test_every_suffix_names_a_calendar():
    assert {each.calendar for each in LISTINGS.values()} <= set(all_calendars().codes)


@pytest.mark.parametrize("filled", [False, True])
def test_a_holiday_is_closed_and_no_fault(filled):
    result = r4ts.scan(two_markets(filled).loc[:GOLDEN_WEEK])
    assert result.status["calendar"].tolist() == ["XNYS"] * 2 + ["XTKS"] * 4
    assert result.status["status"].tolist() == ["judged"] * 2 + ["closed"] * 4
    assert result.status["since"]["T1"] == pd.Timestamp("2019-04-26")
    assert not result.status["in_doubt"].any()
    assert not result.findings["kind"].isin(["frozen", "stale"]).any()


def test_a_value_that_lacks_on_an_open_day_is_missing_and_stays_so_over_a_holiday():
    prices = two_markets()
    prices.loc["2019-04-26", "T1"] = prices.loc["2019-05-07", "T2"] = np.nan
    assert r4ts.scan(prices.loc[:GOLDEN_WEEK]).status["status"][["T1", "T2"]].tolist() == [
        "missing",
        "closed",
    ]
    assert r4ts.scan(prices.loc[:"2019-05-07"]).status["status"][["T1", "T2"]].tolist() == [
        "judged",
        "missing",
    ]


def test_a_freeze_that_outlasts_the_holiday_is_raised():
    prices = two_markets(filled=True)
    prices.loc["2019-05-07":"2019-05-10", "T1":] = prices.loc[GOLDEN_WEEK, "T1":].to_numpy()
    episodes = r4ts.scan(prices).episodes
    assert episodes["date"][episodes["kind"] == "frozen"].tolist() == [pd.Timestamp("2019-05-07")]


def test_a_suffix_names_the_calendar_of_a_new_series_and_a_user_overrides_both():
    prices = two_markets().loc[:"2019-04-29"]
    prices["7203.T"] = prices["NEW"] = prices["T1"].loc["2019-04-08":]
    status = r4ts.scan(prices).status["status"]
    assert status[["7203.T", "NEW", "T2"]].tolist() == ["closed", "missing", "closed"]
    status = r4ts.scan(prices, calendars={"NEW": "jpx", "T2": "XLON"}).status["status"]
    assert status[["7203.T", "NEW", "T2"]].tolist() == ["closed", "closed", "missing"]
    with pytest.raises(r4ts.InputError, match="Did you mean XLON"):
        r4ts.scan(prices, calendars={"NEW": "XLOND"})


def test_no_closure_rests_on_a_later_row():
    prices = two_markets()
    whole = Closures.of(r4ts.Panel.from_prices(prices)).closed
    assert whole.sum() > 50
    for rows in (30, 90, 200):
        np.testing.assert_array_equal(
            Closures.of(r4ts.Panel.from_prices(prices.iloc[:rows])).closed, whole[:rows]
        )


def test_a_monitor_keeps_a_named_calendar_and_agrees_with_a_scan(tmp_path):
    prices = two_markets(filled=True).loc[:GOLDEN_WEEK]
    monitor = r4ts.Monitor()
    monitor.update(prices.iloc[:-4], calendars={"N1": "XTSE"})
    monitor.save(tmp_path / "state.db")
    status = r4ts.Monitor.load(tmp_path / "state.db").update(prices.iloc[-6:]).status
    pd.testing.assert_frame_equal(status, r4ts.scan(prices, calendars={"N1": "XTSE"}).status)


def test_the_morning_run_raises_only_what_is_really_missing(watch, record):  # noqa: F811
    prices = two_markets()
    pd.DataFrame({"ticker": ["T4"], "calendar": ["XNYS"]}).to_csv("groups.csv", index=False)
    watch(prices.loc[:"2019-04-26"])
    assert "The market is closed: T1, T2, T3 and 1 more." in watch(prices.loc[:"2019-04-29"], json=False).out
    watch(prices.loc[:"2019-04-30"], "--groups", "groups.csv")
    assert [alert["series"] for alert in record() if alert["kind"] == "missing"] == ["T4"]


def test_an_exchanges_long_holiday_is_no_lost_rows():
    dates = DAYS[~is_closed("XTKS")]
    before, after = pd.Timestamp("2019-04-26"), pd.Timestamp("2019-05-07")
    assert not Rhythm(dates[dates <= after]).is_gap(before, after, strict=True)
    assert Rhythm(dates[dates <= before]).is_gap(before, after + pd.Timedelta(days=1), strict=True)


@pytest.mark.parametrize("filled", [False, True])
def test_a_closed_market_carries_no_risk_on_that_row(filled):
    result = r4ts.scan(two_markets(filled).loc[:"2019-05-01"])
    risk = r4ts.portfolio_risk(result, {"N1": 0.1, "T1": 0.9})
    new_york = r4ts.portfolio_risk(result, {"N1": 0.1})
    assert risk.history["volatility"].iloc[-1] == pytest.approx(new_york.history["volatility"].iloc[-1])
    assert risk.history["unpriced"].iloc[-1] == 0
    assert risk.notes == []
    ratios = risk.outlook["volatility"] / new_york.outlook["volatility"]
    assert ratios[:3].tolist() == pytest.approx([1, 1, 1])
    assert ratios[3] > 3


def test_one_price_that_strays_on_a_holiday_is_no_breach():
    prices = two_markets(filled=True).loc[:"2019-05-01"]
    prices.loc["2019-05-01", "T1"] *= 0.9
    history = r4ts.portfolio_risk(r4ts.scan(prices), {"T1": 0.1, "T2": 0.45, "T3": 0.45}).history
    assert history["return"].iloc[-1] == pytest.approx(-0.01)
    assert not history["breach"].iloc[-1]


def test_a_holiday_of_the_whole_feed_leaves_the_next_row_its_risk():
    prices = two_markets()[["N1", "N2"]].dropna().loc[:"2019-05-24"]
    prices["NEW"] = prices["N1"].iloc[-3:]
    risk = r4ts.portfolio_risk(r4ts.scan(prices), {"N1": 1.0})
    assert risk.outlook["volatility"].iloc[0] > 0.01


def test_a_weekend_has_the_risk_of_what_trades():
    prices = grown(market(rows=200, series=4)).set_axis(pd.date_range("2021-01-04", periods=200))
    prices.iloc[prices.index.day_of_week > 4, 1:] = np.nan
    result = r4ts.scan(prices)
    history = r4ts.portfolio_risk(result, [0.04, 0.32, 0.32, 0.32] * pd.Series(1, prices.columns)).history
    saturdays = history.index[history.index.day_of_week == 5][-10:]
    np.testing.assert_allclose(history["volatility"][saturdays], 0.04 * result.volatility["S00"][saturdays])


@pytest.mark.parametrize("first", [100, 1500])
def test_a_scan_names_lost_rows_however_long_ago(first):
    returns = market(rows=1600, series=2)
    notes = scan(returns.drop(returns.index[first : first + 20]), refit=500).panel.notes
    before, after = returns.index[[first - 1, first + 20]]
    assert f"Rows are missing between {before:%F} and {after:%F}." in notes[-1]
