"""What is still open is told as it stands on the latest row. The tables keep it as it was raised."""

import re
from io import StringIO

import numpy as np
import pytest
from rich.console import Console

import r4ts
from r4ts.report.page.render import render
from r4ts.report.summary import show_scan
from tests.simulated import market, metrics, scan, scan_levels


def printed(result):
    console = Console(file=StringIO(), width=300)
    show_scan(console, result)
    return console.file.getvalue()


def standing_still(rows, series):
    returns = market(rows=260, series=6)
    returns.iloc[-rows:, series] = 0.0
    return returns


@pytest.mark.parametrize(("kind", "rows", "series"), [("frozen", 20, slice(None)), ("stale", 44, 2)])
def test_a_standstill_is_told_with_its_length_by_now(kind, rows, series):
    returns = standing_still(rows, series)
    result = scan(returns)
    since = f"rows from {returns.index[-rows]:%Y-%m-%d}"
    (raised,) = result.findings.query("kind == @kind").itertuples()
    assert raised.rows < 10
    assert f"{raised.rows} {since}" in raised.detail
    assert set(re.findall(rf"(\d+) {since}", printed(result))) == {str(rows)}
    assert f"{rows} {since}" in result._repr_html_()
    assert set(re.findall(rf"(\d+) {since}", render(result))) == {str(rows)}


def test_an_update_tells_it_as_a_scan_does():
    returns = standing_still(44, 2)
    returns.iloc[-25:, 4] -= 0.015
    monitor = r4ts.Monitor()
    for rows in (slice(-30), slice(-30, -1), slice(-1, None)):
        updated = monitor.update(r4ts.Panel.from_returns(returns.iloc[rows], log=True))
    scanned = r4ts.scan(monitor.panel)
    assert {"stale", "drift"} <= set(scanned.still_open["kind"])
    assert list(updated.still_open["detail"]) == list(scanned.still_open["detail"])


@pytest.mark.parametrize("value", [0.01, np.nan])
def test_a_stale_price_that_moves_or_turns_missing_is_no_longer_open(value):
    returns = standing_still(44, 2)
    returns.iloc[-1, 2] = value
    assert "stale" not in set(scan(returns).still_open["kind"])


def test_a_freeze_names_only_the_series_that_still_stand_still():
    returns = standing_still(20, slice(None))
    returns.iloc[-5:, 0] = 0.01
    assert "5 of 6 series, such as S01" in printed(scan(returns))


def test_an_open_incident_is_told_with_the_latest_value():
    levels = metrics(rows=400)
    levels.iloc[-30:, 1] += np.linspace(20, 26, 30)
    result = scan_levels(levels)
    (incident,) = result.still_open.query("kind == 'level'")["detail"]
    assert (
        f"since {levels.index[-30]:%Y-%m-%d %H:%M}: {levels.iloc[-1, 1]:.5g}, where about 50"
        in incident.replace("49.", "50.")
    )
    assert incident in printed(result)


def test_an_incident_whose_first_series_is_back_says_so():
    levels = metrics(rows=400)
    levels.iloc[-30:-10, 0] += 30
    levels.iloc[-30:, 1] += 15
    (incident,) = scan_levels(levels).still_open.query("kind == 'level'")["detail"]
    assert incident.startswith("m0 is back, but m1 has been above")


def test_an_episode_that_has_outlasted_its_window_keeps_its_onset():
    returns = market(rows=420)
    returns.iloc[300:, 3] *= np.linspace(3, 30, 120)
    episode = scan(returns, refit=100).still_open.query("kind == 'volatility'").iloc[0]
    assert f"in the last 60 days of a stretch that began on {episode['start']:%F}" in episode["detail"]


def test_the_outlook_leaves_out_a_frozen_series_and_says_so():
    returns = standing_still(6, 2)
    returns["S02"] *= 3
    outlook = printed(scan(returns)).partition("Outlook")[2]
    table, _, left_out = outlook.partition("Left out")
    assert ("S02" in table, "S02" in left_out) == (False, True)
