"""Listed actions that fall in a halt: they apply when trading resumes."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import r4ts
from tests.detect.test_actions import DATES, SPLITS, notes, table, unadjusted
from tests.simulated import bar_panel, jump, kinds, scan_prices, traded

HALT = slice(200, 204)
BONUS = (201, 2, "bonus", 1.15)


def halted(bars, rows=HALT, how="filled", series=2):
    """The series repeats its last bar in these rows, with or without its volume; or has none."""
    bars = {name: frame.copy() for name, frame in bars.items()}
    for name, frame in bars.items():
        frame.iloc[rows, series] = np.nan if how == "missing" else frame.iloc[rows.start - 1, series]
        if name == "volume" and how == "no volume":
            frame.iloc[rows, series] = 0.0
    return bars


def scan(bars, events, rows=slice(None)):
    return r4ts.scan(bar_panel(bars, rows), events=table(events))


@pytest.mark.parametrize("how", ["filled", "no volume", "missing"])
@pytest.mark.parametrize(
    "events",
    [
        [BONUS],
        [(200, 2, "split", 0.1)],
        [(203, 2, "other_ratio", 1.37)],
        [(202, 2, "distribution", 15.0)],
        [*SPLITS, (200, 2, "dividend", 0.9)],
        [(200, 2, "distribution", 9.0), (201, 2, "split", 2.0), BONUS, (202, 2, "distribution", 3.0)],
    ],
)
def test_actions_in_a_halt_apply_when_trading_resumes(events, how):
    true = halted(traded(), how=how)
    result, plain = scan(halted(unadjusted(events), how=how), events), r4ts.scan(bar_panel(true))
    tolerance = 0.005  # cash is measured against the last price before the halt
    assert_frame_equal(result.returns, plain.returns, atol=tolerance)
    assert kinds(result) == kinds(plain)
    assert "already adjusted" not in notes(result)
    assert "wait" not in notes(result)
    assert_frame_equal(result.cleaned().panel.returns, plain.returns, atol=tolerance)


@pytest.mark.parametrize("how", ["filled", "missing"])
def test_adjusted_prices_with_a_halt_are_left_as_they_are(how):
    bars = halted(traded(), how=how)
    result = scan(bars, [(201, 2, "bonus", 1.25)])
    assert_frame_equal(result.returns, bar_panel(bars).returns)
    assert "already adjusted for splits" in notes(result)
    assert result.cleaned().changes.empty


@pytest.mark.parametrize("how", ["filled", "missing"])
@pytest.mark.parametrize("is_adjusted", [True, False])
def test_the_move_that_ends_a_long_halt_is_set_against_the_market_of_that_time(how, is_adjusted):
    """The market moves by just what would pass for the action, or hide it."""
    event = (220, 2, "split", 2.0)
    bars = traded() if is_adjusted else unadjusted([event])
    for j in range(8):
        for row in range(150, 230):
            jump(bars, slice(row, None), j, (0.5 if is_adjusted else 2.0) ** (1 / 80))
    result = scan(halted(bars, slice(140, 240), how), [event])
    assert result.cleaned().changes["factor"].tolist() == ([] if is_adjusted else [0.5])
    assert "action" not in kinds(result).values()


def test_a_halt_that_still_runs_settles_nothing():
    result = scan(halted(unadjusted([BONUS])), [BONUS], slice(204))
    assert (result.returns["S02"].iloc[-4:] == 0).all()
    assert "too early to tell" in notes(result)
    assert "wait until their series moves again: 1." in notes(result)
    assert result.cleaned().changes.empty


def test_a_dividend_does_not_interrupt_a_stale_run():
    events = [*SPLITS, *((row, 2, "dividend", 0.5) for row in range(200, 212, 3))]
    result = scan(halted(unadjusted(events), slice(200, 212)), events)
    assert list(kinds(result).values()).count("stale") == 1


@pytest.mark.parametrize(("has_volume", "row"), [(True, 200), (False, 201)])
def test_a_small_dividend_on_an_unchanged_close_counts_at_once_if_the_stock_traded(has_volume, row):
    bars = unadjusted(SPLITS)
    close = bars["close"].iloc[199, 2]
    jump(bars, slice(200, None), 2, close / bars["close"].iloc[200, 2])
    bars["close"].iloc[200, 2] = close
    bars = bars if has_volume else {"close": bars["close"]}
    taken_out = scan(bars, [*SPLITS, (200, 2, "dividend", 0.5)]).returns - bar_panel(bars).returns
    assert taken_out["S02"][taken_out["S02"] != 0].to_dict() == {
        DATES[row]: pytest.approx(-np.log(1 - 0.5 / close))
    }


@pytest.mark.parametrize("row", [200, 202])
@pytest.mark.parametrize(("kind", "value"), [("bonus", 1.15), ("distribution", 12.0)])
def test_a_price_that_was_carried_through_a_halt_unadjusted_is_mended(row, kind, value):
    """The vendor adjusts the rows before the date, and repeats the last traded price on the others."""
    true = halted(traded())["close"]
    close = true.iloc[199, 2]
    prices = true.copy()
    prices.iloc[row:204, 2] *= value if kind == "bonus" else 1 + value / close
    result = scan_prices(prices.round(2), events=table([(row, 2, kind, value)]))
    found = result.anomalies.query("series == 'S02' and kind != 'stale'")
    assert found[["date", "kind"]].to_numpy().tolist() == [[DATES[row], "action"]]
    assert "repeated unadjusted" in found["detail"].item()
    assert_frame_equal(result.returns, r4ts.Panel.from_prices(true).returns, atol=1e-3)
    assert_frame_equal(result.cleaned().panel.prices, true, atol=0.02)


def test_a_price_that_the_exchange_restates_in_a_halt_still_stands_still():
    prices = halted(traded(), slice(200, 212))["close"]
    prices.iloc[202:, 2] /= 1.15
    result = scan_prices(prices.round(2), events=table([(202, 2, "bonus", 1.15)]))
    assert (result.returns["S02"].loc[DATES[200:212]] == 0).all()
    assert result.cleaned().changes["last"].tolist() == [DATES[201]]


def test_an_action_that_showed_just_before_a_halt_is_a_row_early():
    result = scan(halted(unadjusted([*SPLITS, (199, 2, "split", 2.0)])), [*SPLITS, (200, 2, "split", 2.0)])
    assert "a row off" in result.anomalies.query("kind == 'action'")["detail"].item()


@pytest.mark.parametrize("units", ["fractions", "quantities"])
def test_a_portfolio_books_no_loss_for_a_bonus_in_a_halt(units):
    amount = 0.5 if units == "fractions" else 10.0
    book = pd.DataFrame({"S01": amount, "S02": amount}, index=DATES[:1])
    results = scan(halted(unadjusted([BONUS])), [BONUS]), r4ts.scan(bar_panel(halted(traded())))
    first, second = (r4ts.portfolio_risk(result, book, units=units).history for result in results)
    assert_frame_equal(first, second)


def test_a_monitor_carries_the_actions_and_the_span_through_a_halt(tmp_path):
    events = [(200, 2, "distribution", 9.0), BONUS, (203, 3, "split", 2.0)]
    bars = halted(halted(unadjusted(events)), slice(202, 206), "missing", series=3)
    whole, monitor = scan(bars, events, slice(208)), r4ts.Monitor()
    parts = [monitor.update(bar_panel(bars, slice(200)), events=table(events))]
    for row in range(200, 208):
        monitor.save(tmp_path / "state")
        monitor = r4ts.Monitor.load(tmp_path / "state")
        parts.append(monitor.update(bar_panel(bars, slice(row, row + 1))))
    assert whole.returns.abs().max().max() < 0.1
    for name in ("returns", "scores"):
        joined = pd.concat([getattr(part, name) for part in parts])
        assert_frame_equal(joined, getattr(whole, name), check_freq=False)


def test_the_volume_from_before_a_long_halt_is_mended_with_the_prices():
    event = (210, 2, "split", 2.0)
    bars = unadjusted([event])
    bars["volume"].iloc[210:, 2] *= 2
    mended = scan(halted(bars, slice(200, 230), "no volume"), [event]).cleaned().panel
    assert mended.fields["volume"].iloc[0, 2] == pytest.approx(2 * bars["volume"].iloc[0, 2])


@pytest.mark.parametrize(("row", "shares"), [(200, 100.0), (201, 115.0), (203, 115.0), (204, 115.0)])
def test_quantities_from_within_a_halt_are_right_once_it_ends(row, shares):
    bars = halted(unadjusted([BONUS]))
    book = pd.DataFrame({"S02": shares}, index=DATES[[row]])
    history = r4ts.portfolio_risk(scan(bars, [BONUS]), book, units="quantities").history
    assert history["value"].loc[DATES[205:]].tolist() == pytest.approx(115 * bars["close"]["S02"][204:-1])


def test_only_the_cash_from_before_a_split_in_a_halt_is_restated():
    events = [(200, 2, "distribution", 9.0), (201, 2, "split", 2.0), (202, 2, "distribution", 3.0)]
    mended = scan(halted(unadjusted(events)), events).cleaned().panel
    assert mended.events["value"].tolist() == pytest.approx([4.5, 2.0, 3.0])
