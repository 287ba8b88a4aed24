"""A freeze is told once, whatever happens beside it."""

import numpy as np
import pytest

from tests.simulated import kinds, market, scan_prices

START = 250


def neighbours(closeness=0.007):
    """Returns in which S00 and S01 are each other's closest peers."""
    returns = market(0, 400, 12, specific=0.006)
    returns[["S00", "S01"]] += closeness * np.random.default_rng(1).standard_normal((400, 1))
    return returns


def prices(returns):
    return 100 * np.exp(returns.cumsum())


def stale(table):
    """The rows of the stale findings, by series."""
    found = {}
    for (row, series), kind in kinds(scan_prices(table)).items():
        if kind == "stale":
            found.setdefault(series, []).append(row + 1)
    return found


def test_two_neighbours_that_freeze_together_do_not_excuse_each_other():
    returns = neighbours(0.005)
    returns.iloc[START : START + 10, :2] = 0.0
    assert stale(prices(returns)) == {"S00": [START + 3], "S01": [START + 3]}


@pytest.mark.parametrize(("rows", "is_stale"), [(12, False), (17, True)])
def test_a_market_of_their_own_may_be_shut_but_not_for_long(rows, is_stale):
    returns = neighbours(0.03)
    returns.iloc[START : START + rows, :2] = 0.0
    assert stale(prices(returns)) == ({"S00": [START + 16], "S01": [START + 16]} if is_stale else {})


@pytest.mark.parametrize("how", ["frozen", "missing"])
def test_a_neighbour_that_stopped_earlier_excuses_nothing(how):
    returns = neighbours(0.03)
    returns.iloc[START - 8 :, 1] = 0.0 if how == "frozen" else np.nan
    returns.iloc[START : START + 10, 0] = 0.0
    assert len(stale(prices(returns))["S00"]) == 1


@pytest.mark.parametrize("earlier", [0, 2])
def test_a_series_that_stays_behind_when_a_frozen_feed_resumes_is_stale(earlier):
    returns = neighbours()
    returns.iloc[START : START + 30] = 0.0
    returns.iloc[START - earlier : START + 70, 5] = 0.0
    ((series, (row,)),) = stale(prices(returns)).items()
    assert series == "S05"
    assert START + 30 <= row < START + 35


def test_outages_of_the_feed_are_no_habit_of_a_series():
    returns = neighbours()
    returns.iloc[100:112] = returns.iloc[160:172] = 0.0
    returns.iloc[START : START + 10, 5] = 0.0
    assert list(stale(prices(returns))) == ["S05"]


def test_a_freeze_that_begins_before_its_series_is_judged_is_told_once_it_is():
    returns = neighbours()
    returns.iloc[:200, 5] = np.nan
    returns.iloc[225:300, 5] = 0.0
    assert len(stale(prices(returns))["S05"]) == 1
