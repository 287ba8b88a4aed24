"""Moved columns and swaps are told from real moves, among close prices and in panels of levels."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import r4ts
from tests.simulated import market, scan_prices

ROW = 150
KINDS = ["bad_row", "swapped"]
DIFFERENCE = pytest.mark.parametrize("difference", [False, True])


def faults(result, frame):
    found = result.episodes.query("kind in @KINDS")
    rows = (frame.index.get_indexer(found[name]).tolist() for name in ("date", "end"))
    return list(zip(found["kind"], found["series"], *rows, strict=True))


def rebased(seed):
    """Prices that all began at 100, in columns that are not in the order of their names."""
    prices = 100 * np.exp(market(seed, 200, 12, common=0.003, specific=0.004).cumsum())
    return prices.sample(frac=1, axis=1, random_state=seed).round(2)


def yields(seed=0):
    """A curve that runs through zero, beside a constant, a switch and a series in another unit."""
    changes = market(seed, 220, 6, common=0.02, specific=0.008)
    curve = (changes.cumsum() + np.array([-0.4, 0.0, 0.5, 0.8, 1.6, 2.0])).round(2)
    rng = np.random.default_rng(seed)
    return curve.assign(
        flat=1.0, on=rng.integers(2, size=220) * 1.0, big=9e4 + rng.normal(0, 500, 220).cumsum()
    )


def exchanged(frame, rows, pair):
    wrong = frame.copy()
    wrong.iloc[rows, pair] = frame.iloc[rows, pair[::-1]].to_numpy()
    return wrong


def scan_levels(frame, difference):
    return r4ts.scan(r4ts.Panel.from_levels(frame, difference=difference))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("n_moves", [4, 8])
def test_real_moves_that_land_among_close_prices_are_moves(seed, n_moves):
    prices = rebased(seed)
    by_price = prices.iloc[ROW].sort_values().index
    half = n_moves // 2
    prices.loc[prices.index[ROW] :, by_price[:half]] *= 1.11
    prices.loc[prices.index[ROW] :, by_price[-half:]] *= 0.9
    result = scan_prices(prices)
    assert "bad_row" not in set(result.episodes["kind"])
    assert result.scores.loc[prices.index[ROW]].notna().all()


def test_two_of_several_real_moves_that_fit_each_other_are_no_swap():
    prices = rebased(0)
    prices *= np.array([100, 109, *range(94, 104)]) / prices.iloc[ROW - 1]
    prices.iloc[ROW:, :4] *= [1.097, 0.91, 1.1, 0.9]
    result = scan_prices(prices)
    assert faults(result, prices) == []
    assert (result.anomalies["date"] == prices.index[ROW]).sum() == 4


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("first", "by"), [(0, -1), (0, 1), (3, -1), (3, 1), (0, 2)])
def test_a_dropped_or_inserted_cell_is_found_among_close_prices(seed, first, by):
    prices = rebased(seed)
    prices.iloc[ROW, first:] = prices.iloc[ROW, first:].shift(by)
    assert faults(scan_prices(prices), prices) == [("bad_row", None, ROW, ROW + 1)]


def test_a_monitor_goes_by_the_order_of_the_columns_too():
    prices = rebased(0)
    prices.iloc[ROW] = prices.iloc[ROW].shift(-1)
    monitor = r4ts.Monitor()
    monitor.update(r4ts.Panel.from_prices(prices.iloc[:ROW]))
    result = monitor.update(r4ts.Panel.from_prices(prices.iloc[: ROW + 1]))
    assert faults(result, prices) == [("bad_row", None, ROW, -1)]


def test_cells_that_moved_in_an_unknown_order_are_found_where_prices_lie_apart():
    prices = rebased(0) * 1.5 ** (5 * np.arange(12) % 12)
    prices.iloc[ROW] = prices.iloc[ROW].shift(1)
    prices = prices.sort_index(axis=1)
    assert faults(scan_prices(prices), prices) == [("bad_row", None, ROW, ROW + 1)]


@DIFFERENCE
def test_an_even_curve_that_rises_by_one_step_has_not_moved_a_column(difference):
    curve = market(0, 200, 10, common=0.02, specific=0.001).cumsum() + 0.5 * np.arange(10)
    curve.iloc[ROW:] += 0.5
    assert faults(scan_levels(curve, difference), curve) == []


@DIFFERENCE
@pytest.mark.parametrize("pair", [[0, 4], [2, 5], [1, 8]])
@pytest.mark.parametrize("end", [ROW + 1, ROW + 40, None])
def test_swapped_levels_are_judged_in_their_own_columns_and_swapped_back(difference, pair, end):
    true = yields()
    result = scan_levels(exchanged(true, slice(ROW, end), pair), difference)
    assert faults(result, true) == [("swapped", name, ROW, end or -1) for name in true.columns[pair]]
    expected = scan_levels(true, difference)
    assert_frame_equal(result.scores, expected.scores, atol=1e-6)
    assert_frame_equal(result.cleaned().panel.table, expected.cleaned().panel.table)


@DIFFERENCE
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_swap_of_levels_is_found_in_any_unit(difference, unit):
    wrong = exchanged(yields(), slice(ROW, ROW + 9), [0, 4]) * unit
    assert [row for *_, row, _ in faults(scan_levels(wrong, difference), wrong)] == [ROW, ROW]


@DIFFERENCE
def test_a_swap_ends_though_the_two_have_drawn_close(difference):
    true = yields()
    gap = true["S05"] - true["S04"]
    true["S05"] += np.interp(np.arange(220), [ROW, ROW + 50], [1.0, 0.07]) - gap.iloc[ROW + 50]
    result = scan_levels(exchanged(true, slice(ROW, ROW + 50), [4, 5]), difference)
    assert faults(result, true) == [("swapped", name, ROW, ROW + 50) for name in ("S04", "S05")]


def test_the_end_of_a_swap_that_was_too_narrow_to_tell_begins_no_other():
    true = rebased(0)
    true.iloc[:, 0] *= 1.025 * true.iloc[ROW, 1] / true.iloc[ROW, 0]
    true.iloc[ROW:, 0] *= 1.004 ** np.arange(50)
    assert faults(scan_prices(exchanged(true, slice(ROW, ROW + 40), [0, 1])), true) == []


@DIFFERENCE
def test_levels_that_moved_a_column_are_set_aside(difference):
    true = yields()
    wrong = true.copy()
    wrong.iloc[ROW] = true.iloc[ROW].shift(1)
    result = scan_levels(wrong, difference)
    assert faults(result, true) == [("bad_row", None, ROW, ROW + 1)]
    assert result.cleaned().panel.table.iloc[ROW].isna().all()
    assert not result.flags.loc[true.index[ROW + 1]].any()


@DIFFERENCE
def test_switches_that_trade_places_are_no_swap(difference):
    rng = np.random.default_rng(0)
    often, seldom = rng.integers(3, size=220), np.arange(220) // 70
    switches = {f"{k}{j}": 1.0 * (on == j) for k, on in (("a", often), ("b", seldom)) for j in range(3)}
    frame = yields().assign(**switches)
    assert faults(scan_levels(frame, difference), frame) == []


@DIFFERENCE
def test_a_monitor_finds_swapped_levels_row_by_row(difference, tmp_path):
    wrong = exchanged(yields(), slice(ROW, ROW + 20), [0, 4])
    wrong.iloc[ROW - 2 : ROW, 0] = np.nan
    monitor, parts = r4ts.Monitor(), []
    for stop in (ROW - 1, ROW, ROW + 1, ROW + 2, ROW + 20, ROW + 21, 220):
        parts.append(monitor.update(r4ts.Panel.from_levels(wrong.iloc[:stop], difference=difference)))
        monitor.save(tmp_path / "state.db")
        monitor = r4ts.Monitor.load(tmp_path / "state.db")
    assert_frame_equal(
        pd.concat(part.scores for part in parts), scan_levels(wrong, difference).scores, check_freq=False
    )
    assert faults(parts[2], wrong) == [("swapped", name, ROW, -1) for name in ("S00", "S04")]
    assert faults(parts[5], wrong) == [("swapped", name, ROW, ROW + 20) for name in ("S00", "S04")]


@pytest.mark.parametrize("name", ["treasury_curve", "fred_md", "smd/machine-3-3_test", "telemetry/A-1_test"])
def test_real_levels_have_nothing_misplaced(shared, name):
    frame = pd.read_csv(shared / "data" / f"{name}.csv.gz", index_col=0).iloc[:4000]
    found = scan_levels(frame, False).findings
    assert found.query("kind == 'swapped' or problem in ['moved columns', 'repeated']").empty


@DIFFERENCE
def test_a_spike_that_ends_as_another_begins_is_no_swap(difference):
    frame = market(0, 200, 6, common=0.0, specific=0.01)
    frame.iloc[ROW, 0] = frame.iloc[ROW + 1, 1] = 1.0
    assert faults(scan_levels(frame, difference), frame) == []
