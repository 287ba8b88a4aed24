import re
from itertools import product

import numpy as np
import pytest

from tests.simulated import market, scan


def event_on(result, row):
    events = result.market_events
    (event,) = events[events["date"] == result.scores.index[row]].itertuples()
    return event


@pytest.mark.parametrize(("series", "size"), [(2, -0.1), *product([4, 30, 130], [-0.1, -0.25])])
def test_a_crash_is_one_event_and_not_an_alert_on_every_series(series, size):
    returns = market(0, 300, series)
    returns.iloc[280] += size
    result = scan(returns)
    event = event_on(result, 280)
    assert event.observed == pytest.approx(returns.iloc[280].median())
    assert event.score < -4
    assert "factor 1" in event.detail
    assert result.flags.iloc[280].sum() <= series // 30


@pytest.mark.parametrize("series", [9, 30, 150])
@pytest.mark.parametrize("signs", [(1, -1), (-1, -1)])
def test_a_third_of_the_panel_jumping_never_passes_in_silence(series, signs):
    returns, third = market(1, 400, series), series // 3
    for row in (250, 300, 350, 390):
        returns.iloc[row, :third] += 0.12 * np.resize(signs, third)
    result = scan(returns)
    for row in (250, 300, 350, 390):
        named = re.findall(r"(S\d+) [-+]", event_on(result, row).detail)
        assert len(set(named) & set(returns.columns[:third])) == min(third, 5)
        assert result.flags.iloc[row].sum() <= max(4, series // 8)
    assert not result.flags.iloc[250, third:].any()


def test_a_bad_cell_on_a_crash_day_is_not_among_the_factors_movers():
    returns = market(0, 300)
    returns.iloc[280] -= 0.1
    returns.iloc[280, 0] = -3.0
    result = scan(returns)
    assert result.flags.iat[280, 0]
    assert "S00" not in event_on(result, 280).detail


def test_a_calm_series_that_breaks_on_a_crash_day_leads_the_movers():
    returns = market(0, 300)
    returns["S00"] /= 20
    returns.iloc[280] -= 0.1
    returns.iloc[280, 0] = -0.2
    result = scan(returns)
    assert result.scores.iat[280, 0] < -50
    assert "largest movers were S00 -18.1%" in event_on(result, 280).detail


def test_ordinary_days_are_seldom_events():
    assert len(scan(market(2, 2000, 20)).market_events) < 0.02 * 2000


def test_one_bad_cell_is_no_market_event():
    returns = market(3, 300, 4)
    returns.iloc[280, 0] = 3.0
    assert returns.index[280] not in set(scan(returns).market_events["date"])


def test_an_event_names_the_days_largest_movers_and_the_sides_of_its_factor():
    returns = market(0, 400, 18, specific=0.005)
    spread = 0.008 * np.random.default_rng(1).standard_normal(400)
    spread[380] = 0.07
    returns += np.outer(spread, np.repeat([1, 0, -1], 6))
    returns["S08"] *= 3
    returns.iloc[350] -= 0.07 * np.where(returns.columns == "S08", 3, 1)
    result = scan(returns)
    assert "(the panel as a whole): the median series moved -" in event_on(result, 350).detail
    assert "largest movers were S08 " in event_on(result, 350).detail
    sides = re.search(r"factor 2 \((.*) against (.*?)\)", event_on(result, 380).detail).groups()
    up, down = ({int(number) for number in re.findall(r"S(\d+)", side)} for side in sides)
    assert up < set(range(6))
    assert down < set(range(12, 18))


def test_a_stock_that_is_back_from_a_halt_is_not_among_the_days_movers():
    returns = market(0, 400, 12)
    returns.iloc[330:390, 0] = 0.0
    returns.iloc[390] -= 0.07
    returns.iloc[390, 0] = returns.iloc[330:391, 1:].mean(axis=1).sum() - 0.2
    event = scan(returns).findings.query("kind == 'market'").iloc[-1]
    assert event["date"] == returns.index[390]
    assert returns.iloc[390].abs().idxmax() == "S00"
    assert "S00" not in event["peers"]
