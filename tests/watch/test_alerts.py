"""Which alerts a run raises, as the feed goes on, changes and fails."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import r4ts
from r4ts.history.monitor import Monitor
from r4ts.watch.feed import MaxAge
from tests.history.feeds import SETTINGS, moved, prices, walk_in

CALM = prices()
SHOCKED = moved(moved(moved(CALM, 100, "AAA", 1.15), 144, "BBB", 1.12), 147, "CCC", 0.85)


def day(row):
    return f"{CALM.index[row]:%Y-%m-%d}"


def test_the_first_run_alerts_on_the_latest_row_and_later_ones_on_every_new_row(watch, record):
    first = watch(SHOCKED.iloc[:101])
    assert (first.status, first.found) == (0, [("AAA", "move")])
    assert watch().out == ""
    later = watch(SHOCKED.iloc[98:])
    scan = r4ts.scan(SHOCKED, **SETTINGS)
    assert later.found[:2] == [("CCC", "move"), ("BBB", "move")]
    expected = [table[table["date"] >= day(100)] for table in (scan.anomalies, scan.market_events)]
    assert {alert["id"] for alert in record()} == {*expected[0]["id"], *expected[1]["id"]}
    row = scan.anomalies.set_index("id", drop=False).loc[later.alerts[0]["id"]].to_dict()
    assert list(later.alerts[0]) == list(row)
    assert later.alerts[0] == pytest.approx(row | {"date": day(147), "bad_row": None})
    assert watch(SHOCKED).out == ""


def test_a_crash_is_a_market_event(watch):
    crashed = CALM.copy()
    crashed.iloc[-1] *= 0.88
    (event,) = [alert for alert in watch(crashed).alerts if alert["kind"] == "market"]
    assert (event["series"], event["expected"], event["date"]) == (None, None, day(-1))
    assert event["observed"] < -0.1


def test_a_correction_sends_what_is_new_and_withdraws_what_is_gone(watch, record):
    watch(SHOCKED.iloc[:140])
    assert {("BBB", "move"), ("CCC", "move")} <= set(watch(SHOCKED).found)
    corrected = moved(moved(moved(CALM, 100, "AAA", 1.15), 147, "CCC", 0.85), 95, "DDD", 1.2)
    ended = watch(corrected)
    assert ended.found == [("DDD", "move")]  # not AAA's old move, though that was judged again too
    assert f"BBB move of {day(144)}" in ended.err
    assert {a["series"] for a in record() if a["withdrawn"]} == {"BBB"}
    assert watch(SHOCKED).out == ""
    assert {a["series"] for a in record() if a["withdrawn"]} == {"DDD"}


def test_a_dividend_raises_nothing(watch):
    watch(CALM.iloc[:-1])
    ended = watch(moved(CALM, 0, "AAA", 0.9).iloc[-4:])
    assert (ended.status, ended.out) == (0, "")
    assert "rescaled" in ended.err
    assert "corrected" not in ended.err


def test_a_gap_is_told_once_and_a_late_cell_is_judged(watch, record):
    late = SHOCKED.copy()
    late.iloc[147:, 2] = np.nan
    watch(late.iloc[:147])
    (alert,) = watch(late.iloc[:148]).alerts
    assert [alert[name] for name in ("series", "kind", "p_fault", "event")] == ["CCC", "missing", None, None]
    ended = watch(late.iloc[145:149].drop(columns="CCC"), json=False)
    assert "No new alerts" in ended.out
    assert "Still missing: CCC." in ended.out
    assert watch(SHOCKED.iloc[145:149]).found == [("CCC", "move")]
    assert [(a["kind"], bool(a["withdrawn"])) for a in record()] == [("missing", True), ("move", False)]
    assert watch(late.iloc[-2:]).found == [("CCC", "missing")]


def test_a_new_series_brings_no_old_alerts(watch):
    watch(SHOCKED.iloc[:147].drop(columns=["AAA", "CCC"]))
    ended = watch(SHOCKED)
    assert ended.found == [("CCC", "move")]
    assert "New series: 'AAA', 'CCC'" in ended.err


def test_a_bad_cell_is_invalid_and_not_missing_too(watch):
    assert watch(moved(CALM, -1, "AAA", 0)).found == [("AAA", "invalid")]


def test_a_short_history_is_not_all_clear(watch):
    assert "0 of 5 series were judged. Not judged (30 values or fewer" in watch(CALM.iloc[:20]).err


def test_a_stopped_feed_alerts_once_and_fails_until_it_moves(watch):
    today = pd.Timestamp.now("UTC").tz_localize(None).normalize()
    daily = CALM.set_axis(pd.date_range(end=today, periods=150, name="date"))
    ended = watch(daily.iloc[:-6], "--max-age", "4d")
    assert (ended.status, ended.found) == (1, [(None, "stopped")])
    assert watch(None, "--max-age", "4d")[:2] == (1, "")
    assert watch(daily.iloc[:-1], "--max-age", "25h").status == 0


def test_the_page_of_a_stopped_feed_gives_no_all_clear(watch):
    watch(CALM, "--out", "out")
    assert "No fault was found" in Path("out/report.html").read_text()
    watch(None, "--max-age", "4d", "--out", "out")
    page = Path("out/report.html").read_text()
    assert "The feed has stopped" in page
    assert "No fault was found" not in page


def test_a_source_that_has_gone_still_raises_the_stopped_feed(watch):
    watch(CALM)
    Path("prices.csv").unlink()
    ended = watch(None, "--max-age", "4d")
    assert (ended.status, ended.found) == (2, [(None, "stopped")])
    assert "prices.csv" in ended.err


@pytest.mark.parametrize(
    ("last", "zone", "age", "is_stopped"),
    [("00:00", None, "11h", True), ("00:00", None, "13h", False), ("15:00", None, "20h", True),
     ("15:00", "America/New_York", "20h", False), ("15:00", "Asia/Tokyo", "1", True)],
)  # fmt: skip
def test_the_age_of_a_day_counts_from_its_end(last, zone, age, is_stopped):
    dates, now = pd.DatetimeIndex([f"2024-06-03 {last}"], tz=zone), pd.Timestamp("2024-06-04 12:00", tz="UTC")
    assert MaxAge.parse(age).is_passed(dates, 0, now) == is_stopped


def test_a_muted_series_is_recorded_but_not_sent_until_its_date(watch, record):
    watch(SHOCKED.iloc[:140])
    ended = watch(
        SHOCKED, "--mute", f"BBB={day(144)}", "--mute", f"CCC={day(146)}", "--mute", "Z=X=2030-01-01"
    )
    assert ended.found == [("CCC", "move")]
    assert "names no series of this panel: Z=X" in ended.err
    assert [alert["series"] for alert in record() if alert["muted"]] == ["BBB"]
    assert watch().out == ""


def test_a_gap_that_outlasts_its_mute_is_told(watch):
    gone, mute = CALM.copy(), ("--mute", f"AAA={day(148)}")
    gone.iloc[146:, 0] = np.nan
    assert [watch(gone.iloc[:stop], *mute).found for stop in (148, 149, 150)] == [
        [],
        [],
        [("AAA", "missing")],
    ]


def test_changed_settings_are_named_and_a_rebuild_sends_no_old_alert(watch, record):
    watch(SHOCKED.iloc[:140])
    watch(SHOCKED.iloc[:146])
    before, changed = Path("state.db").read_bytes(), ("--alert-rate", "0.05", "--window", "80", "--jobs", "2")
    ended = watch(SHOCKED.iloc[144:148], *changed)
    assert (ended.status, Path("state.db").read_bytes()) == (2, before)
    assert "alert_rate (--alert-rate) is 0.05 but was auto. " in ended.err
    assert "--rebuild" in ended.err
    assert "window" not in ended.err
    rebuilt = watch(None, *changed[:2], "--rebuild")
    assert ("CCC", "move") in rebuilt.found
    assert min(alert["date"] for alert in rebuilt.alerts) >= day(146)
    assert "BBB" in {alert["series"] for alert in record()}
    assert walk_in("state.db").settings.alert_rate == 0.05
    nudged = watch(moved(SHOCKED.iloc[:148], 120, "EEE", 1.00001, lasting=False))
    assert "judged again" in nudged.err
    assert nudged.out == ""


def test_replacing_the_history_keeps_the_record(watch, record):
    watch(SHOCKED.iloc[:145])
    returns = SHOCKED.pct_change().iloc[1:].drop(columns="EEE")
    ended = watch(returns, "--values", "returns")
    assert ended.status == 2
    assert "is returns but was prices" in ended.err
    assert watch(None, "--values", "returns", "--replace-history").found == [("CCC", "move")]
    assert [alert["series"] for alert in record()] == ["BBB", "CCC"]
    assert list(Monitor.load("state.db").panel.returns) == list(returns)


def test_a_monitor_and_the_command_share_a_state(watch, record):
    monitor = Monitor(**SETTINGS)
    monitor.update(SHOCKED.iloc[:145])
    monitor.save("state.db")
    assert watch(SHOCKED.iloc[:146]).found == [("BBB", "move")]
    monitor = Monitor.load("state.db")
    monitor.update(SHOCKED)
    monitor.save("state.db")
    assert watch().found == [("CCC", "move")]
    assert len(record()) == 2


def test_a_failed_window_fails_the_run(watch, monkeypatch):
    monkeypatch.setattr("r4ts.model.windows.WindowFitter.fit", lambda *_: 1 / 0)
    ended = watch(CALM)
    assert ended.status == 1
    assert "ZeroDivisionError" in ended.err
