"""A fault of the feed is told under the question of trust, and no all-clear stands beside it."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest

import r4ts
from r4ts.report.grids import Grids
from r4ts.report.page import findings
from r4ts.report.page.render import render
from tests.report.page.test_figures import first_screen, portfolio_card, words
from tests.simulated import market, scan_prices

HELD = {"S00": 0.5, "S05": 0.5}


def prices(series=8):
    returns = market(3, 330, series, specific=0.005)
    returns.iloc[-2:] *= 0.2  # so that nothing but the fault can stand in the way of an all-clear
    return np.exp(returns.cumsum()) * 10 * 1.8 ** np.arange(series)


def swapped(rows=slice(-30, None)):
    table = prices()
    table.iloc[rows, [0, 4]] = table.iloc[rows, [4, 0]].to_numpy()
    return table


def shifted():
    table = prices()
    table.iloc[-90:, 0] = table.iloc[-91:-1, 0].to_numpy()
    return table


def frozen(rows=slice(-8, None)):
    table = prices()
    table.iloc[rows, :5] = table.iloc[rows.start - 1, :5].to_numpy()
    return table


def repeated(row=-1):
    table = prices()
    table.iloc[row] = table.iloc[-50]
    return table


def wrong_closes():
    table = prices(30)
    table.iloc[-2, :6] *= [1.1, 0.9] * 3
    return table


def updated(table):
    monitor = r4ts.Monitor()
    monitor.update(r4ts.Panel.from_prices(table[:-1]))
    return monitor.update(r4ts.Panel.from_prices(table))


FAULTS = {  # the prices, the kind, and the verdict on the data
    "still swapped": (swapped, "swapped", "doubt"),
    "swapped today": (lambda: swapped(slice(-1, None)), "swapped", "doubt"),
    "swapped back today": (lambda: swapped(slice(-30, -1)), "swapped", "doubt"),
    "shifted": (shifted, "shifted", "doubt"),
    "partly frozen": (frozen, "frozen", "alert"),
    "thawed today": (lambda: frozen(slice(-8, -1)), "frozen", "doubt"),
    "repeated today": (repeated, "bad_row", "alert"),
    "repeated yesterday": (lambda: repeated(-2), "bad_row", "doubt"),
    "wrong closes undone today": (wrong_closes, "bad_row", "doubt"),
}


@cache
def judged(name, run):
    return run(FAULTS[name][0]())


IN_UPDATES = ("still swapped", "swapped today", "thawed today", "wrong closes undone today")


@pytest.mark.parametrize(
    ("name", "run"), [*((name, scan_prices) for name in FAULTS), *((name, updated) for name in IN_UPDATES)]
)
def test_a_fault_that_reaches_the_last_row_is_told_under_trust(name, run):
    _, kind, state = FAULTS[name]
    result = judged(name, run)
    screen = first_screen(result)
    (fault,) = screen["data"]["feed_faults"]
    assert fault["kind"] == kind
    assert screen["data"]["state"] == state
    assert screen["state"] != "calm"
    assert screen["headline"] not in ("No alerts", "No new alerts")
    assert kind not in [item["kind"] for item in (*screen["open"], *screen["earlier"])]


@pytest.mark.parametrize("name", FAULTS)
def test_a_portfolio_that_the_fault_touches_gets_no_all_clear(name):
    told = portfolio_card(judged(name, scan_prices), HELD)
    assert told["state"] != "plain"
    assert told["doubts"]


def test_a_swap_casts_doubt_on_its_two_series_alone():
    result = judged("still swapped", scan_prices)
    screen = first_screen(result)
    assert screen["headline"] == "No new alerts in 6 of 8 series"
    assert screen["data"]["text"].endswith("with 1 likely fault")
    assert portfolio_card(result, HELD)["doubts"] == ["Held, but with a fault of the feed: S00 (swapped)."]
    assert portfolio_card(result, {"S01": 1.0})["state"] == "plain"


def test_a_fault_that_is_over_leaves_the_all_clear():
    screen = first_screen(scan_prices(repeated(-10)))
    assert (screen["data"]["feed_faults"], screen["data"]["state"], screen["state"]) == ([], "calm", "calm")


def test_faults_beyond_the_first_few_are_counted():
    table = prices(40)
    table.iloc[-40:, [0, 10]] = table.iloc[-40:, [10, 0]].to_numpy()
    for k in range(1, 5):
        table.iloc[k - 40 :, [k, k + 10]] = table.iloc[k - 40 :, [k + 10, k]].to_numpy()
    assert "All 5 likely faults that reach this day" in words(scan_prices(table))


@pytest.mark.parametrize("run", [scan_prices, updated])
def test_a_row_that_was_set_aside_is_not_called_missing_or_new(run):
    text = words(judged("repeated today", run))
    assert "Set aside as wrong: S00, S01" in text
    assert "No value" not in text
    assert "Too short" not in text


def test_a_first_price_is_new_and_not_wrong():
    table = prices()
    table.iloc[:-1, 2] = np.nan
    assert "Too short or too still a history to be judged: S02." in words(scan_prices(table))


def test_an_update_draws_the_move_that_was_judged():
    result = judged("swapped today", updated)
    drawn = pd.Series(Grids(result, earlier_rows=True).observed[-1], result.returns.columns)
    assert drawn.to_dict() == result.returns.iloc[-1].to_dict()
    assert drawn.abs().max() < 0.1


def test_a_fault_that_is_new_today_is_told_once():
    result = judged("repeated today", scan_prices)
    fault = result.findings.iloc[-1]
    assert words(result).count(fault["detail"]) == 1
    assert f'href="#{fault["id"]}" class="whole">See it' in render(result)


def test_the_title_tells_of_doubtful_data_beside_the_alerts():
    title = re.search("<title>(.*?)</title>", render(judged("repeated today", scan_prices)))[1]
    assert title.endswith("1 fault of the feed; the data cannot be relied on · r4ts")


def test_a_frozen_portfolio_is_told_in_a_sentence():
    table = prices()
    table.iloc[-5:] = table.iloc[-6].to_numpy()
    assert portfolio_card(scan_prices(table), HELD)["outcome"].startswith(f"On {table.index[-1]:%F}, no ")


def test_one_series_left_of_many_is_not_called_a_part():
    table = prices()
    table.iloc[-1, 1:] = np.nan
    assert first_screen(scan_prices(table))["data"]["headline"] == "Most of the data is in doubt"


def test_a_full_list_keeps_no_value_without_its_bad_row(monkeypatch):
    grids = Grids(judged("wrong closes undone today", scan_prices))
    every = findings.placed_findings(grids)
    n_lines = len(findings.lines_of(every))
    monkeypatch.setitem(findings.MOST_LISTED, "returns", n_lines + 1)
    kept = findings.listed_findings(grids, every)
    assert len(kept) == n_lines + 1 < len(every)
    assert set(kept["holder"]) == {"", *kept["id"][kept["kind"] == "bad_row"]}
