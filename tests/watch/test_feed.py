"""Lost rows, misdated rows and a dead feed are told and fail the run; weekends and holidays do not."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from r4ts.panel.calendars import all_calendars
from r4ts.scanning.rhythm import Rhythm
from tests.history.feeds import moved, prices, walk_in

CALM = prices()


def dated(dates, **options):
    return prices(len(dates), **options).set_axis(pd.DatetimeIndex(dates, name="date"))


def new_york(first, last):
    """Weekdays, less Good Friday, Memorial Day and the Fourth of July, which moves off a weekend."""
    last_monday = pd.offsets.LastWeekOfMonth(weekday=0)
    closed = [
        *pd.date_range(first, last, freq=pd.offsets.Easter()) - pd.Timedelta(days=2),
        *(day for day in pd.date_range(first, last, freq=last_monday) if day.month == 5),
        *pd.to_datetime(["2019-07-04", "2020-07-03", "2021-07-05", "2022-07-04"]),
    ]
    return pd.bdate_range(first, last).difference(pd.DatetimeIndex(closed))


@pytest.mark.parametrize("lost", [1, 6])
def test_lost_rows_fail_each_run_until_they_are_given(watch, record, lost):
    feed, first = moved(CALM, 130, "AAA", 0.8), 130 + lost
    watch(feed.iloc[:130])
    ended = watch(feed.iloc[first : first + 4])
    gap, move = ended.alerts
    assert (ended.status, gap["kind"], gap["series"]) == (1, "missing", None)
    assert (gap["start"], gap["end"]) == (f"{feed.index[129]:%F}", f"{feed.index[first]:%F}")
    assert move["detail"].startswith(f"Since {feed.index[129]:%F}")
    assert watch(feed.iloc[first + 1 : first + 5])[:2] == (1, "")
    assert watch(feed.iloc[128 : first + 5]).status == 0
    assert [(a["date"], a["kind"]) for a in record() if not a["withdrawn"]] == [
        (f"{feed.index[130]:%F}", "move")
    ]


def test_a_review_accepts_a_gap_and_none_excuses_the_next(watch, command):
    watch(CALM.iloc[:100])
    for first in (103, 110, 117, 124):
        ended = watch(CALM.iloc[first : first + 4])
        (gap,) = (alert for alert in ended.alerts if alert["kind"] == "missing")
        command("review", gap["id"], "--state", "state.db", "--as", "noted")
        assert (ended.status, watch().status) == (1, 0)


def test_rows_that_a_whole_file_lacks_fail_once_and_stay_in_view(watch):
    watch(CALM.iloc[:140])
    first, second = watch(CALM.drop(CALM.index[141:145])), watch()
    assert (first.status, first.found, second.status) == (1, [(None, "missing")], 0)
    assert "Still missing: the rows before" in second.err


@pytest.mark.parametrize("rows", [1, 3])
@pytest.mark.parametrize("holiday", ["2021-04-02", "2021-05-31", "2021-07-05"])
def test_a_holiday_is_no_gap_even_if_the_source_does_not_overlap(watch, holiday, rows):
    feed = dated(new_york("2019-01-02", "2021-07-30"))
    watch(feed.loc[:holiday])
    ended = watch(feed.loc[holiday:].iloc[:rows])
    assert (ended.status, ended.alerts, "holiday" in ended.err) == (0, [], False)


def test_a_feed_of_single_rows_has_the_benefit_of_the_doubt_for_a_short_gap(watch):
    watch(CALM.iloc[:130])
    short, long = watch(CALM.iloc[[131]]), watch(CALM.iloc[[135]])
    assert (short.status, "taken for a holiday" in short.err, long.status) == (0, True, 1)


def sessions(code, first, last):
    days = pd.date_range(first, last)
    known = all_calendars()
    return days[~known.closed_on(days.to_numpy("M8[D]"))[:, known.codes.index(code)]]


@pytest.mark.parametrize(
    "days",
    [sessions("XNYS", "2020-06-01", "2021-08-31"), new_york("2019-01-02", "2021-08-31")],
    ids=["an exchange's holidays", "its own"],
)
def test_one_day_is_lost_from_a_whole_file_once_the_feeds_holidays_are_known(watch, days):
    feed = dated(days)
    watch(feed.loc[:"2021-06-30"])
    ended = watch(feed.drop(pd.Timestamp("2021-08-11")))
    gaps = [(alert["start"], alert["end"]) for alert in ended.alerts if alert["kind"] == "missing"]
    assert (ended.status, gaps) == (1, [("2021-08-10", "2021-08-12")])


def test_past_years_do_not_excuse_a_day_on_which_the_exchange_was_open():
    days = sessions("XNYS", "2020-01-02", "2021-06-30").drop(
        pd.Timestamp("2021-05-25")
    )  # 2020's Memorial Day
    assert Rhythm(days).is_gap(pd.Timestamp("2021-05-24"), pd.Timestamp("2021-05-26"))


@pytest.mark.parametrize(("absent", "status"), [("2024-06-19", 0), ("2024-06-20", 1)])
def test_a_named_calendar_tells_a_lost_day_from_a_holiday_at_once(watch, absent, status):
    Path("groups.csv").write_text("ticker,calendar\nAAA,XNYS\n")
    watch(CALM.loc[:"2024-06-14"], "--groups", "groups.csv")
    assert watch(CALM.drop(pd.Timestamp(absent))).status == status


HOURS = pd.DatetimeIndex([day + pd.Timedelta(hours=h) for day in CALM.index[-30:] for h in range(10, 17)])
CLOCKS = {
    "monthly": pd.date_range("2010-01-31", periods=150, freq="ME"),
    "weekly": pd.date_range("2020-01-03", periods=150, freq="W-FRI"),
    "every day": pd.date_range("2024-01-01", periods=150),
    "every hour": pd.date_range("2024-01-01", periods=300, freq="h"),
    "trading hours": HOURS,
}


@pytest.mark.parametrize("name", CLOCKS)
@pytest.mark.parametrize("lost", [0, 3])
def test_lost_rows_are_counted_in_the_feeds_own_step(watch, name, lost):
    feed = dated(CLOCKS[name])
    watch(feed.iloc[:-14])
    assert watch(feed.iloc[-14 + lost :]).status == bool(lost)


@pytest.mark.parametrize(
    ("dates", "first_run", "passes", "fails"),
    [
        (CALM.index, "2024-07-01 07:30", "2024-07-04 07:30", "2024-07-05 07:30"),
        (CALM.index[:-1], "2024-06-28 07:30", "2024-07-03 07:30", "2024-07-04 07:30"),
        (CALM.index, "2030-01-07 07:30", "2030-01-10 07:30", "2030-01-11 07:30"),
        (CLOCKS["monthly"], "2022-07-01", "2022-08-20", "2022-09-10"),
        (CLOCKS["weekly"], "2022-11-12", "2022-11-25", "2022-11-28"),
        (CLOCKS["every day"], "2024-05-31", "2024-06-03", "2024-06-04"),
        (CLOCKS["every hour"], "2024-01-13 12:00", "2024-01-14 06:00", "2024-01-14 18:00"),
        (HOURS, "2024-06-28 17:00", "2024-07-02 09:00", "2024-07-04 12:00"),
        (None, "2024-07-01 07:30", "2024-07-04 07:30", "2024-07-05 07:30"),
    ],
    ids=[
        "daily",
        "a weekend",
        "old dates",
        "monthly",
        "weekly",
        "coins",
        "hourly",
        "trading hours",
        "undated",
    ],
)
def test_a_dead_feed_fails_by_default(watch, clock, dates, first_run, passes, fails):
    clock(first_run)
    feed = CALM.reset_index(drop=True).rename_axis("t") if dates is None else dated(dates)
    assert watch(feed).status == 0
    clock(passes)
    assert watch()[:2] == (0, "")
    clock(fails)
    first, again = watch(), watch()
    assert (first.status, first.found, again.status, again.found) == (1, [(None, "stopped")], 1, [])


def test_new_rows_with_old_dates_keep_a_feed_alive_and_empty_or_corrected_ones_do_not(watch, clock):
    runs = []
    blank = CALM.mask(np.arange(150)[:, None] + np.zeros(5) >= 140)
    for week, feed in enumerate(
        [CALM[20:100], CALM[95:140], CALM[10:140], moved(CALM[:140], -1, "AAA", 1.001)[10:], blank[10:]]
    ):
        clock(pd.Timestamp("2030-01-07") + pd.Timedelta(days=[0, 7, 14, 45, 46][week]))
        runs.append(watch(feed).status)
    assert runs == [0, 0, 0, 1, 1]


def test_a_feed_that_comes_in_batches_goes_by_them_and_max_age_overrules_the_rhythm(watch, clock):
    for week in range(3):
        clock(pd.Timestamp("2024-06-15") + pd.Timedelta(weeks=week))
        watch(CALM.iloc[: 140 + 5 * week])
    clock("2024-07-05")
    assert watch().status == 0
    clock("2024-07-20")
    assert (watch(None, "--max-age", "30d").status, watch().status) == (0, 1)


def test_a_long_holiday_that_came_in_this_season_before_is_no_dead_feed(watch, clock):
    days = pd.bdate_range("2022-01-03", "2023-09-29")
    clock("2023-09-29 18:00")
    watch(dated(days[(days < "2022-10-03") | (days > "2022-10-07")]))
    clock("2023-10-06 18:00")
    assert watch().status == 0
    clock("2023-10-10 18:00")
    assert watch().status == 1


LONG = prices(400)
UNITS = {"prices": LONG, "returns": LONG.pct_change().iloc[1:].round(6), "levels": LONG}


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize(("rows", "stored"), [(1, 399), (2, 399), (1, 100)])
def test_rows_with_last_years_date_are_left_out(watch, record, unit, rows, stored):
    feed = UNITS[unit].iloc[-stored:]
    wrong = {date: date - pd.DateOffset(years=1) for date in feed.index[-rows:]}
    watch(feed.iloc[:-rows], "--values", unit)
    ended = watch(feed.iloc[-6:].rename(index=wrong))
    assert (ended.status, ended.found) == (1, [(None, "misdated")] * rows)
    assert watch(feed.iloc[-6:]).status == 0
    np.testing.assert_array_equal(walk_in("state.db").history.values(), feed)
    assert all(alert["withdrawn"] for alert in record())


def test_a_misdated_row_is_not_given_the_cost_of_the_stored_row_of_that_date(watch):
    pd.Series(0.2, LONG.columns, name="weight").rename_axis("series").to_csv("weights.csv")
    watch(LONG.iloc[:-1], "--weights", "weights.csv")
    feed = LONG.iloc[-6:].rename({LONG.index[-1]: LONG.index[-1] - pd.DateOffset(years=1)})
    (alert,) = watch(feed, "--weights", "weights.csv").alerts
    assert (alert["kind"], alert["cost"]) == ("misdated", None)


def test_a_row_on_a_day_of_the_week_that_the_feed_never_has_is_left_out(watch):
    watch(LONG.iloc[:-1])
    assert watch(LONG.iloc[-4:].rename({LONG.index[-1]: pd.Timestamp("2024-06-02")})).found == [
        (None, "misdated")
    ]


def test_one_series_misdated_in_a_long_file_costs_only_its_value(watch):
    def long(rows):
        return rows.stack().rename("close").rename_axis(["date", "ticker"]).reset_index().set_index("date")

    watch(long(LONG.iloc[:-1]))
    rows = long(LONG.iloc[-4:]).reset_index()
    rows.loc[rows.index[-1], "date"] -= pd.DateOffset(years=1)
    assert set(watch(rows.set_index("date")).found) == {(None, "misdated"), ("EEE", "missing")}
    np.testing.assert_array_equal(walk_in("state.db").history.values()[:-1], LONG.iloc[:-1])


@pytest.mark.parametrize("fault", ["absent", "wrong"])
def test_an_old_row_that_fits_is_taken_even_on_its_own(watch, fault):
    stored, date = LONG.iloc[:-1].copy(), LONG.index[-1] - pd.DateOffset(years=1)
    stored.loc[date] *= [1.3, 0.7, 1.2, 0.8, 1.25]
    watch(stored if fault == "wrong" else stored.drop(date))
    assert watch(LONG.loc[[date, *LONG.index[-4:]]]).status == 0
    np.testing.assert_array_equal(walk_in("state.db").history.values(), LONG)


def test_a_day_on_which_little_was_judged_is_not_called_quiet(watch):
    watch(CALM.iloc[:-1])
    assert (
        "No new alerts, but nothing could be judged."
        in watch(CALM.iloc[:-1].reindex(CALM.index).ffill(), json=False).out
    )


def test_a_series_too_new_to_be_judged_still_alerts_on_a_collapse(watch):
    feed = moved(CALM, -1, "AAA", 0.01)
    feed.iloc[:-10, 0] = np.nan
    watch(feed.iloc[:-1])
    assert watch(feed).found == [("AAA", "move")]


def test_a_misspelt_ticker_in_the_events_is_named_on_every_run_and_a_stored_one_is_not(watch):
    watch(CALM.iloc[:-2])
    Path("events.csv").write_text("date,ticker,kind\n2024-06-03,AAAA,earnings\n2024-06-03,EEE,earnings\n")
    for feed in (CALM.iloc[:-1], CALM.drop(columns="EEE"), None):
        assert "have no effect: 'AAAA'." in watch(feed, "--events", "events.csv").err
    assert walk_in("state.db").history.events["series"].tolist() == ["EEE"]


def test_an_event_is_stored_with_its_value_even_if_that_is_zero(watch):
    Path("events.csv").write_text("date,ticker,kind,value\n2024-06-03,EEE,earnings,0.0\n")
    watch(CALM, "--events", "events.csv")
    assert walk_in("state.db").history.events["value"].tolist() == [0.0]


def test_an_outage_of_most_series_fails_once_it_outlasts_a_holiday(watch, command):
    feed = CALM.copy()
    feed.iloc[140:, :3] = np.nan
    watch(feed.iloc[:140])
    ids = [alert["id"] for alert in watch(feed.iloc[:141]).alerts]
    assert [watch(feed.iloc[:stop]).status for stop in (143, 147)] == [0, 1]
    command("review", *ids, "--state", "state.db", "--as", "noted")
    assert watch().status == 0


@pytest.mark.parametrize(("verdict", "status"), [(None, 1), ("noted", 1), ("real", 0)])
def test_outages_become_no_habit_unless_they_are_called_real(watch, command, clock, verdict, status):
    for week in range(4):
        clock(pd.Timestamp("2024-06-01") + pd.Timedelta(weeks=week))
        watch(CALM.iloc[: 130 + 5 * week])
        clock(pd.Timestamp("2024-06-07") + pd.Timedelta(weeks=week))
        ended = watch()
        if verdict and ended.alerts:
            command("review", ended.alerts[0]["id"], "--state", "state.db", "--as", verdict)
    assert ended.status == status


@pytest.mark.parametrize(("verdict", "status"), [("fault", 1), ("noted", 1), ("real", 0)])
def test_lost_rows_are_no_holiday_next_year_unless_they_are_called_real(watch, command, verdict, status):
    feed = LONG.drop([*LONG.index[100:106], *LONG.index[362:368]])
    watch(feed.iloc[:100])
    (gap,) = (alert for alert in watch(feed.iloc[:356]).alerts if alert["kind"] == "missing")
    command("review", gap["id"], "--state", "state.db", "--as", verdict)
    assert watch(feed).status == status


def test_a_move_across_a_short_gap_in_a_whole_file_says_so(watch):
    watch(CALM.iloc[:140])
    ended = watch(moved(CALM, 143, "AAA", 0.8).drop(CALM.index[142:144]))
    assert (ended.status, "taken for a holiday" in ended.err) == (0, True)
    assert ended.alerts[0]["detail"].startswith(f"Since {CALM.index[141]:%F}, across a gap")


@pytest.mark.parametrize(
    ("lost", "status"), [(slice(-13, -8), 1), (slice(-10, -7), 0)], ids=["hours", "half day"]
)
def test_bars_that_a_whole_file_lacks_are_lost_unless_the_day_closed_early(watch, lost, status):
    feed = dated(HOURS)
    watch(feed.iloc[:-14])
    assert watch(feed.drop(HOURS[lost])).status == status
