"""Small splits and bonus issues, and what a panel's record does to their odds."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import r4ts
from r4ts.detect.rescalings import SPLITS, ScaleJump
from r4ts.io.bars import _in_latest_shares
from tests.simulated import bar_panel, jump, kinds, scan_prices, traded

PRICES = ("open", "high", "low", "close")
BONUSES = (2, 1.5, 1.3, 2, 1.2, 1.8, 1.4, 1.5, 1.6, 1.3, 1.2, 1.7)
ROWS, SERIES = 600, 30
LATE = ROWS - 10  # a row after all the splits of `common`


def split(bars, row, series, ratio, dividend=0.0):
    jump(bars, slice(row, None), series, (1 - dividend) / ratio)
    bars["volume"].iloc[row:, series] *= ratio


def volatile(seed=0):
    """Bars whose series move by 2.8% a day, 2% of it their own."""
    bars = traded(seed, ROWS, SERIES)
    return bars | {name: bars[name] ** 2 / 100 for name in PRICES}


def common(seed=0):
    """Such bars with a split every ten rows, half with a dividend; and their ratios by the anomaly's cell."""
    bars, ratios = volatile(seed), {}
    for count, row in enumerate(range(80, LATE - 20, 10)):
        series, ratio = count % SERIES, BONUSES[count % len(BONUSES)]
        split(bars, row, series, ratio, dividend=0.01 * (count % 2))
        ratios[row - 1, f"S{series:02}"] = ratio
    return bars, ratios


def named(result):
    """The ratios of the splits, by row and series."""
    found = result.findings.query("kind == 'split'")
    cells = zip(result.scores.index.get_indexer(found["date"]), found["series"], strict=True)
    return dict(zip(cells, found["ratio"], strict=True))


def set_bar(bars, row, series, volume=1.0, **moves):
    """Give a bar these prices, as multiples of the close before. Later bars go on from its close."""
    before = bars["close"].iloc[row - 1, series]
    jump(bars, slice(row, None), series, before * moves["close"] / bars["close"].iloc[row, series], volume)
    for name, move in moves.items():
        bars[name].iloc[row, series] = before * move


@pytest.mark.parametrize(
    ("ratio", "words"), [(1.2, "6-for-5"), (1.25, "5-for-4"), (1.3, "13-for-10"), (1.4, "7-for-5")]
)
def test_a_panels_first_bonus_issue_is_named_from_its_bars(ratio, words):
    bars = traded()
    split(bars, 200, 0, ratio)
    result = r4ts.scan(bar_panel(bars))
    assert named(result) == {(199, "S00"): ratio}
    assert words in result.anomalies.query("kind == 'split'")["detail"].item()


def test_bonus_issues_are_mended_by_their_exact_ratios():
    mended, _ = r4ts.scan(bar_panel(common()[0])).cleaned()
    left = np.log(mended.prices / volatile()["close"]).diff().iloc[200:]
    assert left.min().min() == pytest.approx(np.log(0.99))  # the dividends
    assert left.max().max() < 1e-9


@pytest.mark.parametrize("seed", [0, 1])
def test_where_bonus_issues_are_common_they_are_named_in_volatile_series(seed):
    bars, ratios = common(seed)
    found = named(r4ts.scan(bar_panel(bars)))
    assert found.keys() <= ratios.keys()
    assert len(found.items() & ratios.items()) >= 0.9 * len(ratios)


def test_from_closes_alone_a_bonus_issue_takes_a_record_of_others():
    alone, (among_others, _) = volatile(), common()
    for bars in (alone, among_others):
        split(bars, LATE, 0, 1.3)
    assert kinds(scan_prices(alone["close"]))[LATE - 1, "S00"] == "move"
    assert kinds(scan_prices(among_others["close"]))[LATE - 1, "S00"] == "split"


def test_the_open_gives_the_ratio_though_the_close_is_no_alert():
    bars, _ = common()
    set_bar(bars, LATE, 0, volume=1.5, open=1 / 1.2, low=0.83, high=0.875, close=0.873)
    set_bar(bars, LATE, 1, volume=1.5, open=1 / 1.3, low=0.725, high=0.775, close=0.727)
    found = named(r4ts.scan(bar_panel(bars), alert_rate=1e-5))
    assert (found[LATE - 1, "S00"], found[LATE - 1, "S01"]) == (1.2, 1.3)


@pytest.mark.parametrize(
    "bar",
    [
        {"volume": 15, "open": 1 / 1.3, "high": 0.84, "low": 0.70, "close": 0.77},
        {"volume": 3, "open": 1.0, "high": 1.0, "low": 0.79, "close": 0.8},
        {"volume": 0.3, "open": 0.8, "high": 0.8, "low": 0.8, "close": 0.8},
    ],
    ids=["on news", "within the day", "locked at a limit"],
)
def test_a_crash_is_no_split_even_where_those_are_common(bar):
    bars, _ = common()
    set_bar(bars, LATE, 0, **bar)
    assert kinds(r4ts.scan(bar_panel(bars)))[LATE - 1, "S00"] == "move"


def test_a_spin_off_is_no_split_where_those_are_common():
    bars, _ = common()
    for series, volume in ((0, 1.3), (1, 3.0)):
        width = 1.01 if series == 0 else 1.035
        set_bar(bars, LATE, series, volume, open=0.785, high=0.785 * width, low=0.785 / width, close=0.785)
    found = kinds(r4ts.scan(bar_panel(bars)))
    assert (found[LATE - 1, "S00"], found[LATE - 1, "S01"]) == ("split", "move")


@pytest.mark.parametrize("ratio", [1.2, 1.3, 1.4])
def test_from_closes_a_crash_is_kept_where_both_crashes_and_splits_are_common(ratio):
    bars, _ = common()
    for count, row in enumerate(range(405, LATE - 20, 6)):
        jump(bars, slice(row, None), 1 + count, 0.86 if count % 2 else 1.2)
    for name in PRICES:
        bars[name]["S00"] = traded(rows=ROWS, series=SERIES)[name]["S00"]  # a calm one, which fits best
    jump(bars, slice(LATE, None), 0, 1 / ratio)
    result = scan_prices(bars["close"])
    assert kinds(result)[LATE - 1, "S00"] == "move"
    pd.testing.assert_series_equal(
        result.cleaned()[0].prices["S00"].pct_change().iloc[LATE:],
        bars["close"]["S00"].pct_change().iloc[LATE:],
        check_index=False,
    )


@pytest.mark.parametrize(("ratio", "odds", "repaired"), [("6/5", 5, False), ("6/5", 9, True), ("2", 5, True)])
def test_a_small_split_takes_higher_odds_to_be_repaired(ratio, odds, repaired):
    assert ScaleJump(odds, Fraction(ratio)).is_repaired == repaired


def test_a_fall_of_a_tenth_while_the_market_soars_is_no_split():
    bars, _ = common()
    for series in range(SERIES):
        move = 1.08 if series else 0.9
        set_bar(bars, LATE, series, open=move, high=move * 1.01, low=move * 0.99, close=move)
    for result in (r4ts.scan(bar_panel(bars)), scan_prices(bars["close"])):
        assert kinds(result)[LATE - 1, "S00"] == "move"


def test_real_jumps_of_that_size_count_against_a_split():
    calm, jumpy = traded(rows=ROWS, series=SERIES), traded(rows=ROWS, series=SERIES)
    for count, row in enumerate(range(80, LATE - 20, 5)):
        factor = 0.86 if count % 2 else 1.3
        jump(jumpy, slice(row, None), 1 + count % (SERIES - 1), factor, volume=10, stretch=1.03)
    for bars in (calm, jumpy):
        split(bars, LATE, 0, 1.5)
    assert kinds(scan_prices(calm["close"]))[LATE - 1, "S00"] == "split"
    assert kinds(scan_prices(jumpy["close"]))[LATE - 1, "S00"] == "move"


def test_bad_bars_do_not_teach_a_panel_that_it_has_splits():
    bars = traded(rows=ROWS, series=SERIES)
    for series in range(20):
        jump(bars, 80 + 25 * series, series, 1 / 1.2)
    result = r4ts.scan(bar_panel(bars))
    assert len(named(result)) <= 3
    np.testing.assert_allclose(
        result.cleaned()[0].prices, traded(rows=ROWS, series=SERIES)["close"], rtol=0.05
    )


def test_a_series_own_bad_ticks_count_against_a_split():
    bars = traded()
    for row in (90, 110, 130):
        jump(bars, row, 0, 1.3)
    split(bars, 200, 0, 1.2)
    assert kinds(r4ts.scan(bar_panel(bars)))[199, "S00"] == "move"


def test_a_monitor_names_the_same_splits_as_a_scan():
    bars, _ = common()
    monitor = r4ts.Monitor()
    parts = [monitor.update(bar_panel(bars, slice(stop))).anomalies for stop in (131, 132, 333, ROWS)]
    columns = ["date", "series", "kind", "p_fault"]
    whole = r4ts.scan(bar_panel(bars)).anomalies
    pd.testing.assert_frame_equal(pd.concat(parts, ignore_index=True)[columns], whole[columns])


def test_a_rounded_6_for_5_in_an_adjustment_restates_the_volume():
    factor = pd.DataFrame({"A": [0.83334, 1.0], "B": [0.9, 1.0]})
    volume = pd.DataFrame({"A": [100.0, 120.0], "B": [100.0, 110.0]})
    np.testing.assert_allclose(_in_latest_shares(volume, factor, []).iloc[0], [120, 100], rtol=1e-4)


def test_few_factors_are_near_a_ratio_that_nearness_alone_may_name():
    factors = np.linspace(1.15, 2.5, 1000)
    misses = np.abs(np.log(factors[:, None] / np.array([float(ratio) for ratio in SPLITS])))
    assert (misses.min(axis=1) < 0.005).mean() < 0.07
