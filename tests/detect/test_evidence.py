"""What bars and volume say of a value."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import r4ts
from tests.simulated import bar_panel, jump, kinds, scan_prices, traded

ON = slice(200, None)


def alert(result, row, series):
    found = result.anomalies
    (record,) = found[
        (found["date"] == result.scores.index[row - 1]) & (found["series"] == series)
    ].itertuples()
    return record


def test_news_and_a_wrong_bar_are_told_apart_on_the_day():
    bars = traded(rows=201)
    jump(bars, 200, 0, 0.87, volume=6, stretch=1.03)
    jump(bars, 200, 1, 0.87)
    result = r4ts.scan(bar_panel(bars))
    news, wrong = alert(result, 200, "S00"), alert(result, 200, "S01")
    assert news.p_fault < 0.05
    assert wrong.p_fault > 0.7
    assert "times its usual volume" in news.detail
    assert "may be wrong" not in news.detail
    assert "may be wrong" in wrong.detail
    assert result.activity.stack().idxmax() == (news.date, "S00")
    closes = scan_prices(bars["close"])
    assert closes.activity is None
    assert 0.05 < alert(closes, 200, "S00").p_fault < 0.5
    assert_frame_equal(closes.scores, result.scores)


@pytest.mark.parametrize("kept", [["volume"], ["high", "low"]])
def test_either_volume_or_a_range_is_evidence(kept):
    bars = traded(rows=201)
    jump(bars, 200, 0, 0.87, volume=6, stretch=1.04)
    jump(bars, 200, 1, 0.87)
    result = r4ts.scan(bar_panel({name: bars[name] for name in ["close", *kept]}))
    assert alert(result, 200, "S00").p_fault < 0.1 < 0.4 < alert(result, 200, "S01").p_fault


def test_a_series_that_has_had_bad_ticks_is_doubted_more_on_closes_alone():
    bars = traded(rows=241)
    for row in (100, 130, 160, 190, 240):
        jump(bars, row, 0, 1.2)
    jump(bars, 240, 1, 1.2)
    result = scan_prices(bars["close"])
    assert alert(result, 240, "S00").p_fault > alert(result, 240, "S01").p_fault > 0.5


def test_volume_that_ignores_real_moves_soon_counts_for_little():
    bars = traded(rows=400)
    for k, row in enumerate(range(100, 400, 10)):
        jump(bars, slice(row, None), k % 8, 1.16)
    found = r4ts.scan(bar_panel(bars)).anomalies.query("change_pct > 10")["p_fault"]
    assert found.iloc[0] > 0.6
    assert found.iloc[-10:].max() < 0.35


def test_a_real_spike_that_is_undone_stays_and_a_wrong_bar_is_mended_whole():
    bars, right = traded(), traded()
    jump(bars, 200, 0, 1.25, volume=7, stretch=1.03)
    jump(bars, 201, 0, 1.0, volume=7, stretch=1.03)
    jump(bars, 220, 1, 1.25)
    assert set(scan_prices(bars["close"]).cleaned().changes["series"]) == {"S00", "S01"}
    panel, changes = r4ts.scan(bar_panel(bars)).cleaned()
    assert changes["series"].tolist() == ["S01"]
    for name, frame in panel.fields.items():
        np.testing.assert_allclose(frame["S01"], right[name]["S01"], rtol=0.03)
        assert frame["S00"].equals(bars[name]["S00"])


def test_a_halving_is_a_split_or_a_crash_by_its_trading():
    bars, right = traded(), traded()
    jump(bars, ON, 0, 0.5, volume=30, stretch=1.15)
    jump(bars, slice(220, None), 1, 0.5)
    bars["volume"].iloc[220:, 1] *= 2
    assert kinds(scan_prices(bars["close"]))[199, "S00"] == "split"
    result = r4ts.scan(bar_panel(bars))
    assert (kinds(result)[199, "S00"], kinds(result)[219, "S01"]) == ("move", "split")
    assert abs(result.activity["S01"].iloc[220:230].mean()) < 1.5
    panel, changes = result.cleaned()
    assert changes["series"].tolist() == ["S01"]
    for name, factor in (("high", 0.5), ("volume", 2)):
        np.testing.assert_allclose(panel.fields[name]["S01"], factor * right[name]["S01"])


def test_a_close_outside_its_range_is_set_aside_and_raises_nothing_more():
    bars = traded()
    bars["close"].iloc[200, 2] *= 1.1
    result = r4ts.scan(bar_panel(bars))
    assert [(cell, kind) for cell, kind in kinds(result).items() if cell[1] == "S02"] == [
        ((199, "S02"), "bar")
    ]
    assert "set aside" in alert(result, 200, "S02").detail
    bars["close"].iloc[200, 2] = np.nan
    assert_frame_equal(result.scores, r4ts.scan(bar_panel(bars)).scores)
    assert_frame_equal(result.returns, bar_panel(bars).returns)
    assert_frame_equal(result.cleaned().panel.prices, bar_panel(bars).prices)


@pytest.mark.parametrize(
    ("field", "factor", "words"),
    [
        ("high", 0.9, "the high is below the low"),
        ("low", 1.1, "the high is below the low"),
        ("open", 0.5, "the open lies outside"),
        ("low", 0.0, "zero or less"),
        ("volume", -1.0, "negative"),
    ],
)
def test_any_other_impossible_bar_is_a_finding_that_keeps_its_close(field, factor, words):
    bars = traded(rows=120)
    bars[field].iloc[100, 2] *= factor
    result = r4ts.scan(bar_panel(bars))
    found = alert(result, 100, "S02")
    assert (found.kind, found.p_fault) == ("bar", 1)
    assert words in found.detail
    assert_frame_equal(result.scores, scan_prices(bars["close"]).scores)


def test_closes_that_miss_their_range_as_a_habit_do_not_flood():
    bars = traded()
    bars["high"]["S00"] = bars["close"]["S00"] * 0.999
    bars["open"]["S00"] = bars["low"]["S00"] = bars["close"]["S00"] * 0.99
    bars["close"].iloc[200, 0] *= 1.2
    assert [row for (row, _), kind in kinds(r4ts.scan(bar_panel(bars))).items() if kind == "bar"] == [
        *range(5),
        199,
    ]


def test_the_busy_opening_of_every_day_is_no_activity():
    bars = traded(rows=480)
    times = pd.bdate_range("2024-01-01", periods=40).repeat(12) + pd.to_timedelta(
        570 + np.arange(480) % 12 * 30, "min"
    )
    bars = {name: frame.set_axis(times) for name, frame in bars.items()}
    bars["volume"].iloc[::12] *= 8
    jump(bars, slice(468, None), 0, 1.15)
    result = r4ts.scan(bar_panel({name: frame.iloc[:, :2] for name, frame in bars.items()}))
    assert abs(result.activity.at_time("09:30").iloc[10:].mean().mean()) < 1
    assert "ordinary volume" in alert(result, 468, "S00").detail


def test_real_bars(shared):
    bars = pd.read_csv(shared / "data/sp500_ohlcv.csv.gz", parse_dates=["date"])
    names = ["ZTS", "SPG", "CHD", *bars["ticker"].unique()[::12]]
    result = r4ts.scan(bars[bars["ticker"].isin(names) & (bars["date"] < "2015-08")])
    found = result.anomalies.set_index(["series", "date"])
    assert found.loc[("ZTS", "2015-06-26"), "p_fault"] < 0.05
    assert "was kept" in found.loc[("CHD", "2014-05-19"), "detail"]
    changes = result.cleaned().changes
    assert "ZTS" not in set(changes["series"])
    assert "bar" in set(changes.query("series == 'SPG'")["kind"])


def test_a_wide_bar_raises_the_next_volatility_and_the_outlook_begins_with_it():
    bars = traded(rows=202)
    calm = r4ts.scan(bar_panel(bars))
    jump(bars, 200, 0, 1.0, stretch=1.05)
    wide = r4ts.scan(bar_panel(bars))
    assert_frame_equal(wide.volatility.iloc[:-1], calm.volatility.iloc[:-1])
    assert 1.15 < (wide.volatility / calm.volatility)["S00"].iloc[-1] < 1.5
    outlook = r4ts.scan(bar_panel(bars, slice(201))).outlook.query("step == 1")
    np.testing.assert_allclose(outlook["upper"], wide.upper.iloc[-1])
