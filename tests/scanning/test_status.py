"""The one status of each series."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import r4ts
from tests.simulated import market, messy, scan_prices


def prices_of(returns):
    return 100 * np.exp(returns.cumsum())


def test_each_reason_is_told_with_its_date():
    returns = market(0, 200, 12)
    returns.iloc[-6:, 1] = 0.0
    returns.iloc[:, 5] = 0.0
    prices = prices_of(returns)
    prices.iloc[-2:, 0] = np.nan
    prices.iloc[-1, 2] = -1.0
    prices.iloc[:-20, 3] = np.nan
    prices.iloc[-50:, 4] = np.nan
    prices.iloc[-30:, 7] = 0.0
    dates = prices.index
    status = scan_prices(prices).status

    expected = {
        "S00": ["missing", dates[-3], 2, True],
        "S01": ["frozen", dates[-7], 6, True],
        "S02": ["invalid", dates[-1], 0, True],
        "S03": ["too_new", pd.NaT, 0, True],
        "S04": ["missing", dates[-51], 50, False],  # delisted
        "S05": ["frozen", dates[0], 199, True],  # nothing tells it from a feed that was always stuck
        "S07": ["invalid", dates[-30], 29, True],
        "S06": ["judged", pd.NaT, 0, False],
    }
    assert {name: status.loc[name, :"in_doubt"].tolist() for name in expected} == expected


def test_a_peg_that_has_moved_before_is_no_doubt():
    returns = market(0, 200, 8)
    returns.iloc[np.arange(200) % 30 > 0, 0] = 0.0
    status = scan_prices(prices_of(returns)).status
    assert status.loc["S00", ["status", "in_doubt"]].tolist() == ["frozen", False]


def test_one_unchanged_price_is_judged_but_a_repeated_row_is_not():
    returns = market(0, 200, 8)
    returns.iloc[-1, 0] = 0.0
    assert set(scan_prices(prices_of(returns)).status["status"]) == {"judged"}

    returns.iloc[-1] = 0.0
    status = scan_prices(prices_of(returns)).status
    assert set(status["status"]) == {"frozen"}
    assert status["in_doubt"].all()


def test_swapped_series_are_invalid_from_the_swap_on():
    prices = prices_of(market(0, 200, 8)) * np.arange(1, 9) ** 2
    prices.iloc[-3:, [0, 5]] = prices.iloc[-3:, [5, 0]].to_numpy()
    status = scan_prices(prices).status.query("status != 'judged'")
    assert status["status"].to_dict() == {"S00": "invalid", "S05": "invalid"}
    assert set(status["since"]) == {prices.index[-3]}


@pytest.mark.parametrize("unit", ["prices", "levels"])
def test_a_monitor_gives_the_status_of_a_scan_that_ends_on_that_row(unit):
    table = messy()
    make = getattr(r4ts.Panel, f"from_{unit}")
    monitor = r4ts.Monitor()
    seen = set()
    for rows in (91, 140, 156, 161, 251, 252, 295, 320):
        status = monitor.update(make(table.iloc[:rows])).status
        assert_frame_equal(status, r4ts.scan(make(table.iloc[:rows])).status, obj=f"after {rows} rows")
        seen |= set(status["status"])
    assert seen >= {"judged", "missing", "frozen", "too_new"}


def test_an_update_without_rows_keeps_its_doubts_and_has_nothing_to_mend(tmp_path):
    levels = prices_of(market(0, 150, 6))
    levels.iloc[-8:] = levels.iloc[-9].to_numpy()
    monitor = r4ts.Monitor()
    monitor.update(r4ts.Panel.from_levels(levels))
    result = monitor.update(r4ts.Panel.from_levels(levels))
    assert result.scores.empty
    assert result.status["in_doubt"].all()
    assert result.cleaned().changes.empty
    r4ts.write(result, tmp_path)
    assert "No all-clear. Stuck" in (tmp_path / "report.html").read_text(encoding="utf-8")
