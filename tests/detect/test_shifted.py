"""A series dated a row off is found also when it follows its peers loosely, and no other is blamed."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import r4ts
from tests.simulated import market, scan_prices

START, END, ROWS = 300, 520, 660
WAYS = pytest.mark.parametrize("by", [1, -1], ids=["late", "early"])


def prices_of(returns):
    return 100 * np.exp(returns.cumsum())


def shifted(prices, by, end=None):
    wrong = prices.copy()
    wrong.iloc[START:end, 0] = prices["S00"].shift(by).iloc[START:end]
    return wrong


def found_in(prices):
    return scan_prices(prices).findings.query("kind == 'shifted'")


@WAYS
def test_a_series_with_a_correlation_under_a_half_is_found(by):
    delays = []
    for seed in range(6):
        prices = prices_of(market(seed, ROWS, 16, specific=0.018))
        found = found_in(shifted(prices, by))
        assert found[["series", "late"]].to_numpy().tolist() == [["S00", by == 1]]
        delays.append(prices.index.get_loc(found["date"].item()) - START)
    assert 0 < np.median(delays) < 120


@WAYS
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("seed", range(3))
def test_the_stretch_that_was_shifted_is_moved_back_and_no_more(by, sign, seed):
    returns = market(seed, ROWS)
    returns["S00"] *= sign
    true = prices_of(returns)
    mended, changes = scan_prices(shifted(true, by, END)).cleaned()
    assert changes[["series", "kind"]].to_numpy().tolist() == [["S00", "shifted"]]
    wrong_rows = np.flatnonzero((mended.prices != true).any(axis=1))
    assert (np.minimum(abs(wrong_rows - START), abs(wrong_rows - END)) <= 10).all()


@WAYS
def test_the_twin_of_a_shifted_series_is_not_blamed(by):
    returns = market(0, ROWS)
    returns["S01"] = returns["S00"] + 0.003 * np.random.default_rng(1).standard_normal(ROWS)
    assert found_in(shifted(prices_of(returns), by))["series"].tolist() == ["S00"]


@pytest.mark.parametrize("seed", range(4))
def test_neither_a_lasting_lag_nor_a_decoupling_is_a_shift(seed):
    returns = market(seed, ROWS)
    returns["S00"] += returns.iloc[:, 2:].mean(axis=1).shift(fill_value=0.0)  # a market that closes earlier
    returns.iloc[START:, 1] = market(seed + 10, ROWS, 1).iloc[START:, 0]
    assert found_in(prices_of(returns)).empty


def test_a_monitor_finds_the_same_shift_and_its_end():
    wrong = shifted(prices_of(market(0, ROWS)), 1, END)
    monitor = r4ts.Monitor()
    for stop in range(START - 10, ROWS, 23):
        result = monitor.update(r4ts.Panel.from_prices(wrong.iloc[:stop]))
        if (found := result.findings.query("kind == 'shifted'")).size:
            latest = found
    facts = ["start", "date", "end", "score", "correlation", "usual_correlation"]
    assert latest["end"].notna().all()
    assert_frame_equal(*(each[facts].reset_index(drop=True) for each in (latest, found_in(wrong))))
