"""Prices that a vendor has adjusted once too often for a listed action."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import r4ts
from tests.detect.test_actions import DATES, SPLITS, notes, table, unadjusted
from tests.simulated import kinds, scan_prices, traded

TRUE = traded()["close"]  # adjusted as it should be
ROW = 200
ADJUSTED = TRUE.iloc[ROW - 1, 2]


def times(factor):
    """The prices, with those before the action multiplied."""
    prices = TRUE.copy()
    prices.iloc[:ROW, 2] *= factor
    return prices


def the_finding(result):
    found = result.anomalies.query("series == 'S02' and change_pct.abs() > 5")
    assert found[["date", "kind"]].to_numpy().tolist() == [[DATES[ROW], "action"]]
    assert found["p_fault"].item() > 0.8
    return found["detail"].item()


@pytest.mark.parametrize("rows", [ROW + 1, None])
@pytest.mark.parametrize(
    ("factor", "events", "words"),
    [
        (1 - 15 / (ADJUSTED + 15), [("distribution", 15.0)], "adjusted twice"),  # the factor again
        (1 - 40 / (ADJUSTED + 40), [("dividend", 40.0)], "adjusted twice"),
        (1 - 15 / ADJUSTED, [("distribution", 15.0)], "adjusted twice"),  # the cash again
        (1 - 50 / ADJUSTED, [("dividend", 50.0)], "adjusted twice"),
        (1 - 12 / ADJUSTED, [("dividend", 16.0), ("capital gain", 12.0)], "dividend seems to include it"),
        (1 - 20 / ADJUSTED, [("dividend", 8.0), ("distribution", 12.0)], "adjusted twice"),
        (1 / 2, [("split", 2.0), ("dividend", 4.0)], "adjusted twice"),
        (1 / 1.37, [("other_ratio", 1.37)], "adjusted twice"),
    ],
)
def test_an_adjustment_too_many_is_named_and_taken_back(factor, events, words, rows):
    listed = table([(ROW, 2, kind, value) for kind, value in events])
    result = scan_prices(times(factor).iloc[:rows], events=listed)
    assert words in the_finding(result)
    assert "not adjusted" not in notes(result)
    assert_frame_equal(result.returns, r4ts.Panel.from_prices(TRUE.iloc[:rows]).returns)
    assert_frame_equal(result.cleaned().panel.prices, TRUE.iloc[:rows], check_freq=False)


@pytest.mark.parametrize("later", [0.7, 1 / 2, 1 / 3])
def test_later_adjustments_may_have_shrunk_the_prices_and_not_the_cash(later):
    prices = times(1 - 20 / ADJUSTED)
    prices["S02"] *= later
    result = scan_prices(prices, events=table([(ROW, 2, "distribution", 20.0)]))
    assert "adjusted twice" in the_finding(result)
    assert_frame_equal(result.cleaned().panel.returns, r4ts.Panel.from_prices(TRUE).returns, atol=0.03)


@pytest.mark.parametrize(
    ("is_adjusted", "factor", "words"),
    [(True, 0.5, "have been adjusted twice"), (True, 4, "wrong way round"), (False, 0.5, "be upside down")],
)
def test_the_other_splits_tell_which_fault_it_is(is_adjusted, factor, words):
    prices = TRUE.copy() if is_adjusted else unadjusted(SPLITS)["close"]
    prices.iloc[:ROW, 2] *= factor
    assert words in the_finding(scan_prices(prices, events=table([*SPLITS, (ROW, 2, "split", 2.0)])))


@pytest.mark.parametrize(("raw", "cash"), [(False, 0.9), (True, 15.0)])
def test_a_rise_is_real_if_the_cash_is_too_small_or_the_prices_are_raw(raw, cash):
    prices = unadjusted(SPLITS)["close"] if raw else TRUE.copy()
    prices.iloc[ROW:, 2] *= 1 + 15 / ADJUSTED
    result = scan_prices(prices, events=table([*SPLITS, (ROW, 2, "dividend", cash)]))
    assert result.returns["S02"].loc[DATES[ROW]] > np.log(1.1)
    assert "move" in result.anomalies.query("series == 'S02' and change_pct > 10")["kind"].tolist()
    assert (kinds(result)[ROW - 1, "S02"] == "action") == raw
