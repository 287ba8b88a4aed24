"""A fault in one series of the source costs that series, not the run."""

from pathlib import Path

import pandas as pd

import r4ts
from tests.history.feeds import SETTINGS, moved, prices

FEED = moved(prices(), 101, "AAA", 1.15).iloc[:102]
TWICE = pd.concat([FEED, FEED.iloc[-1:].assign(BBB=1.5)])


def test_a_conflicting_duplicate_costs_one_cell(watch):
    watch(FEED.iloc[:-1])
    ended = watch(TWICE)
    assert ended.status == 0
    assert {("AAA", "move"), ("BBB", "invalid")} <= set(ended.found)
    assert watch(None, "--duplicates", "first").status == 0
    assert r4ts.Monitor.load("state.db").panel.prices["BBB"].iloc[-1].round(6) == FEED["BBB"].iloc[-1].round(
        6
    )


def test_a_bad_column_fails_the_run_but_the_rest_is_judged_and_its_history_stays(watch):
    watch(FEED.iloc[:-1])
    ended = watch(FEED.assign(BBB=[1.5] + ["#REF!"] * 101))
    assert ended.status == 1
    assert "BBB was left out" in ended.err
    assert {("AAA", "move"), ("BBB", "missing")} <= set(ended.found)
    assert r4ts.Monitor.load("state.db").panel.prices["BBB"].count() == 101


def test_a_monitor_goes_on_too():
    monitor = r4ts.Monitor(**SETTINGS)
    monitor.update(FEED.iloc[:-1])
    found = monitor.update(TWICE.iloc[-5:]).anomalies
    assert {("AAA", "move"), ("BBB", "invalid")} <= set(zip(found["series"], found["kind"], strict=True))


def test_a_last_number_that_is_cut_off_is_not_stored(watch):
    watch(FEED.iloc[:-1].round(3))
    text = FEED.iloc[-2:].round(3).to_csv().rstrip()
    Path("prices.csv").write_text(text[: text.rindex(".") - 1])
    ended = watch()
    assert (ended.status, ended.out) == (2, "")
    assert "seems cut off" in ended.err
