"""`r4ts changes` and `r4ts undo`."""

import pandas as pd
import pytest

import r4ts
from tests.history.feeds import moved, prices

CALM = prices()
WRONG = moved(moved(CALM, 147, "AAA", 1.2, lasting=False), 0, "BBB", 0.5)


@pytest.fixture
def changes(command):
    return lambda *options: command("changes", "--state", "state.db", *options)


@pytest.fixture
def undo(command):
    return lambda *numbers: command("undo", *numbers, "--state", "state.db")


def stored():
    return r4ts.Monitor.load("state.db").panel.prices


def test_changes_are_listed_with_their_values(watch, changes):
    watch(CALM)
    assert changes().out == "0 changes on record.\n"
    assert "logged as 1-2" in watch(WRONG.iloc[-5:]).err
    rescaled, corrected = changes("--json").alerts
    assert (rescaled["series"], rescaled["until"], round(rescaled["factor"], 5)) == ("BBB", "2024-06-28", 0.5)
    cell = {"date": "2024-06-26", "field": "value", "old": CALM.iloc[147, 0], "new": WRONG.iloc[147, 0]}
    assert corrected["values"] == [cell]
    assert f"went from {cell['old']} to {cell['new']}" in changes("--series", "AAA").out
    assert changes("--since", "2100-01-01").out == "0 of 2 changes on record.\n"


def test_an_undone_correction_takes_its_alerts_along(watch, record, undo):
    watch(CALM)
    assert watch(WRONG.iloc[-5:]).alerts
    assert undo("2").status == 0
    ended = watch()
    assert (ended.alerts, "repeats what was undone in 'AAA'" in ended.err) == ([], True)
    assert all(alert["withdrawn"] for alert in record())
    assert stored()["AAA"].tolist() == CALM["AAA"].tolist()


def test_a_replacement_and_a_rename_are_undone(watch, record, undo):
    feed = moved(CALM, -1, "AAA", 1.2)
    watch(feed)
    watch(None, "--rename", "AAA=NEW")
    watch(prices(seed=1).pct_change().iloc[1:100, 1:], "--replace-history")
    assert undo("1-2").status == 0
    pd.testing.assert_frame_equal(stored(), feed, check_index_type=False)
    assert watch(feed)[:2] == (0, "")
    assert [(a["series"], a["kind"]) for a in record() if not a["withdrawn"]] == [("AAA", "move")]


@pytest.mark.parametrize(
    ("numbers", "words"),
    [
        (["1", "9"], "no change 9"),
        (["x1"], "not a change's number"),
        (["2-1"], "not a change's number"),
        (["2"], "undo 3"),
    ],
)
def test_a_wrong_number_undoes_nothing(watch, undo, changes, numbers, words):
    watch(CALM)
    watch(WRONG)
    undo("2")
    ended = undo(*numbers)
    assert (ended.status, words in ended.err, len(changes("--json").alerts)) == (2, True, 3)
