"""A row with many wrong closes is one alert. Its doubted values are listed, mended, and teach nothing."""

from functools import reduce

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import r4ts
from tests.simulated import bar_panel, market, scan, scan_prices

ROW, N_ROWS, N_SERIES = 200, 230, 60
PRICES = ("open", "high", "low", "close")
WRONG = np.arange(0, N_SERIES, 4)
ERRORS = np.resize([0.07, -0.08, 0.1, -0.09, 0.08], len(WRONG))
DATES = market(0, N_ROWS).index
NAMES = [f"S{j:02}" for j in WRONG]


def true_bars(seed=0):
    """A third of each move comes overnight, and large moves bring volume."""
    night = market(seed, N_ROWS, N_SERIES, common=0.003, specific=0.003)
    day = market(seed + 100, N_ROWS, N_SERIES, common=0.008, specific=0.009)
    rng = np.random.default_rng(seed)
    close = 50 * 1.07 ** np.arange(N_SERIES) * np.exp((night + day).cumsum())
    open_ = close * np.exp(-day)
    above, below = np.exp(0.004 * np.exp(0.3 * rng.standard_normal((2, *close.shape))))
    volume = (close * 0 + 1e6 * np.exp(0.3 * rng.standard_normal(close.shape))).round()
    high, low = np.maximum(open_, close) * above, np.minimum(open_, close) / below
    return {"open": open_, "high": high, "low": low, "close": close, "volume": volume}


def moved(bars, rows, series, logs, fields=PRICES):
    for name in fields:
        bars[name].iloc[rows, series] *= np.exp(logs)
    return bars


def stretched(bars):
    prices = [bars[name] for name in PRICES]
    return bars | {"high": reduce(np.maximum, prices), "low": reduce(np.minimum, prices)}


def spoiled(fault, seed=0):
    bars = true_bars(seed)
    if fault == "bars":
        return moved(bars, ROW, WRONG, ERRORS)
    if fault == "closes outside":
        return moved(bars, ROW, WRONG, ERRORS, ["close"])
    if fault == "two rows":
        return moved(moved(bars, ROW, WRONG, ERRORS), ROW + 1, WRONG + 1, ERRORS)
    for frame in bars.values():
        frame.iloc[ROW, WRONG] = frame.iloc[ROW + (1 if fault == "early" else -1), WRONG].to_numpy()
    return bars


def given(bars, what, rows=slice(None)):
    fields = {"bars": bars, "volume": ("close", "volume"), "closes": ("close",)}[what]
    return bar_panel({name: bars[name] for name in fields}, rows)


def bad_rows(result):
    return result.findings.query("kind == 'bad_row'")


def on_their_own(result, first=ROW, last=ROW + 2):
    found = result.findings
    return found[found["date"].between(DATES[first], DATES[last]) & found["bad_row"].isna()]


CASES = [  # with the rows after the fault at which it is raised
    ("bars", "bars", 0),
    ("bars", "volume", 0),
    ("bars", "closes", 1),
    ("closes outside", "bars", 0),
    ("stale", "bars", 0),
    ("early", "bars", 1),
]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("fault", "what", "delay"), CASES)
def test_a_bad_row_is_one_alert_that_lists_its_doubted_values(fault, what, delay, seed):
    bars, true = spoiled(fault, seed), true_bars(seed)["close"]
    result = r4ts.scan(given(bars, what))
    (alert,) = bad_rows(result).itertuples()
    assert (alert.start, alert.date) == (DATES[ROW], DATES[ROW + delay])
    assert set(alert.peers) <= set(NAMES)
    assert len(alert.peers) >= (8 if fault == "early" else 14)  # some early closes are nearly right
    assert all(name in alert.detail for name in alert.peers)

    within = result.anomalies[result.anomalies["bad_row"] == alert.id]
    assert set(within.query("date == @alert.date and p_fault >= 0.5")["series"]) == set(alert.peers)
    if delay == 0:
        assert on_their_own(result).query("series in @NAMES or kind == 'market'").empty

    mended = result.cleaned().panel.prices
    assert_frame_equal(mended.drop(DATES[ROW]), true.drop(DATES[ROW]))
    assert_frame_equal(mended.drop(columns=NAMES), true.drop(columns=NAMES))
    assert not (np.log(mended / true).abs() > 0.025).any().any()


def test_small_errors_that_are_no_outliers_are_found_by_their_number():
    half = np.arange(0, N_SERIES, 2)
    bars = moved(true_bars(), ROW, half, np.resize([0.022, -0.025, -0.02, 0.027], len(half)))
    result = r4ts.scan(given(bars, "bars"))
    assert result.flags.iloc[ROW - 1].sum() <= 2
    assert bad_rows(result)["start"].tolist() == [DATES[ROW]]
    changed = set(result.cleaned().changes["series"])
    assert len(changed) >= 24
    assert changed <= {f"S{j:02}" for j in half}

    alone = r4ts.scan(given(moved(true_bars(), ROW, 0, 0.025), "bars"))
    assert alone.cleaned().changes.empty


def test_each_of_two_bad_rows_on_end_has_its_own_alert():
    result = r4ts.scan(given(spoiled("two rows"), "bars"))
    assert bad_rows(result)["start"].tolist() == list(DATES[[ROW, ROW + 1]])
    assert result.findings["id"].is_unique
    errors = np.log(result.cleaned().panel.prices / true_bars()["close"])
    assert not (errors.abs() > 0.025).any().any()


@pytest.mark.parametrize(("what", "refit"), [("bars", 1), ("closes", 21)])
def test_doubted_values_teach_nothing(what, refit):
    """Whatever the wrong closes are, all that follows them is the same."""
    others = moved(true_bars(), ROW, WRONG, 1.5 * ERRORS)
    first, second, true = (
        r4ts.scan(given(b, what), refit=refit) for b in (spoiled("bars"), others, true_bars())
    )
    assert set(bad_rows(first)["peers"].item()) == set(bad_rows(second)["peers"].item()) == set(NAMES)
    after = slice(DATES[ROW + 2], None)
    for name in ("volatility", "upper", "scores"):
        np.testing.assert_allclose(
            getattr(first, name)[after], getattr(second, name)[after], atol=2e-2, rtol=0.01
        )
    assert_frame_equal(first.volatility[after], second.volatility[after], rtol=1e-3)
    assert_frame_equal(first.volatility[after], true.volatility[after], rtol=0.2)


def test_the_outlook_after_a_bad_row_has_not_learned_from_it():
    wrong, true = (
        r4ts.scan(given(b, "bars", slice(ROW + 1))).outlook for b in (spoiled("bars"), true_bars())
    )
    np.testing.assert_allclose(wrong["upper"] - wrong["lower"], true["upper"] - true["lower"], rtol=0.2)


def test_the_next_row_clears_a_value_that_stays_and_that_is_news():
    bars = moved(spoiled("bars"), slice(ROW + 1, None), WRONG, ERRORS)
    on_the_day, later = (r4ts.scan(given(bars, "bars", slice(stop))) for stop in (ROW + 1, ROW + 2))
    assert on_the_day.cleaned().panel.prices.iloc[ROW].isna().sum() >= 12
    assert_frame_equal(later.findings.query("date <= @DATES[@ROW]"), on_the_day.findings)

    revisions = later.findings.query("kind == 'revision'")
    assert set(revisions["series"]) == set(bad_rows(later)["peers"].item())
    assert set(revisions["revises"]) == {DATES[ROW]}
    assert (revisions["p_fault"] < 0.5).all()
    assert revisions["bad_row"].isna().all()
    assert later.cleaned().changes.empty


def test_real_news_a_split_and_a_crash_beside_a_bad_row_are_told_by_themselves():
    bars = moved(spoiled("bars"), slice(ROW, None), [1, 2], [-0.15, -np.log(2)])
    bars["volume"].iloc[ROW, 1] *= 8
    bars["volume"].iloc[ROW:, 2] *= 2
    bars["low"].iloc[ROW, 1] *= 0.95
    result = r4ts.scan(given(moved(bars, slice(ROW + 1, None), slice(None), -0.07), "bars"))
    told = on_their_own(result, last=ROW + 1)
    assert set(zip(told["kind"], told["series"], strict=True)) >= {
        ("move", "S01"),
        ("split", "S02"),
        ("market", None),
    }
    assert not told.query("series == 'S01'")["fault"].any()


@pytest.mark.parametrize("what", ["bars", "volume"])
@pytest.mark.parametrize("beside", ["blank row", "holiday", "own gap", "gap before", "stays a row"])
def test_a_doubt_waits_for_the_value_that_undoes_it(beside, what):
    bars, true = spoiled("bars"), true_bars()
    if beside == "stays a row":
        moved(bars, ROW + 1, WRONG, ERRORS)
    else:
        row = ROW - 1 if beside == "gap before" else ROW + 1
        series = WRONG if "gap" in beside else slice(None)
        for panel in (bars, true):
            for name, frame in panel.items():
                filled = 0.0 if name == "volume" else panel["close"].iloc[ROW].to_numpy()
                frame.iloc[row, series] = filled if beside == "holiday" else np.nan
    result, clean = r4ts.scan(given(bars, what)), r4ts.scan(given(true, what))
    found = result.findings
    undone = found[(found["kind"] == "reversal") & (found["bad_row"] == bad_rows(result)["id"].item())]
    assert len(undone) >= 13
    assert set(undone["undoes"]) == {DATES[ROW]}
    assert (np.log(result.cleaned().panel.prices / true["close"]).abs() > 0.035).any().sum() <= 2
    if beside != "stays a row":
        assert result.market_events["id"].isin(clean.market_events["id"]).all()
        ratios = result.volatility.iloc[ROW + 3] / clean.volatility.iloc[ROW + 3]
        assert ratios[NAMES].median() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("what", ["bars", "volume"])
def test_a_few_closes_that_stay_wrong_are_not_cleared_when_the_rest_come_back(what):
    bars = moved(spoiled("bars"), ROW + 1, WRONG[:3], ERRORS[:3])
    revisions = r4ts.scan(given(bars, what, slice(ROW + 2))).findings.query("kind == 'revision'")
    assert revisions.set_index("series")["fault"][NAMES[:3]].all()


@pytest.mark.parametrize("ratio", [1.5, 2])
def test_a_split_on_a_bad_row_is_a_split_and_no_wrong_close(ratio):
    bars = moved(spoiled("bars"), slice(ROW, None), 2, -np.log(ratio))
    bars["volume"].iloc[ROW:, 2] *= ratio
    result = r4ts.scan(given(bars, "bars"))
    assert result.anomalies.query("series == 'S02' and date >= @DATES[@ROW]")["kind"].tolist() == ["split"]
    np.testing.assert_allclose(result.cleaned().panel.prices["S02"], true_bars()["close"]["S02"] / ratio)


def test_mended_bars_are_possible_ones():
    half = np.arange(0, N_SERIES, 2)
    bars = moved(true_bars(), ROW, half, np.resize([0.022, -0.025, -0.03, 0.027], len(half)))
    mended, changes = r4ts.scan(given(bars, "bars")).cleaned()
    assert changes["factor"].count() >= 5
    for prices in (mended.prices, mended.fields["open"]):
        assert not ((prices > mended.fields["high"]) | (prices < mended.fields["low"])).any().any()


def test_in_returns_an_emptied_close_leaves_the_return_over_both_rows():
    bars = moved(true_bars(), ROW, np.arange(0, N_SERIES, 2), np.resize([0.05, -0.04, -0.06], N_SERIES // 2))
    returns = bars["close"].pct_change().iloc[1:]
    mended = r4ts.scan(r4ts.Panel.from_returns(returns)).cleaned().panel.table
    assert mended.isna().any().any()
    np.testing.assert_allclose((1 + mended).prod(), (1 + returns).prod())


def sound(day, seed):
    bars, rng, rest = true_bars(seed), np.random.default_rng(seed), slice(ROW, None)
    if day == "dividends":
        return moved(bars, rest, WRONG, -rng.uniform(0.01, 0.035, len(WRONG)))
    if day == "earnings":
        bars["volume"].iloc[ROW, WRONG] *= 4
        bars["high"].iloc[ROW, WRONG] *= 1.02
        return moved(bars, rest, WRONG, ERRORS)
    if day == "wrong opens":
        return stretched(moved(bars, ROW, WRONG, ERRORS / 2, ["open"]))
    if day == "holiday":
        for name in PRICES:
            bars[name].iloc[ROW, : N_SERIES // 3] = bars["close"].iloc[ROW - 1, : N_SERIES // 3]
        bars["volume"].iloc[ROW, : N_SERIES // 3] = 0
        return bars
    if day == "squeeze":
        bars["volume"].iloc[ROW : ROW + 2] *= 3
        moves = 0.025 * rng.standard_normal(N_SERIES) - 0.025
        return stretched(
            moved(moved(bars, ROW, slice(None), moves, ["close"]), ROW + 1, slice(None), moves, ["open"])
        )
    overnight = market(seed + 7, N_ROWS, len(WRONG), common=0.01, specific=0.02).cumsum().to_numpy()
    return moved(bars, slice(None), WRONG, overnight)  # their home market is abroad


@pytest.mark.parametrize("what", ["bars", "closes"])
@pytest.mark.parametrize("day", ["dividends", "earnings", "wrong opens", "holiday", "squeeze", "abroad"])
def test_a_day_that_only_looks_bad_is_left_alone(day, what):
    for seed in range(2):
        result = r4ts.scan(given(sound(day, seed), what))
        assert bad_rows(result).empty
        assert len(result.cleaned().changes) <= (2 if day == "squeeze" else 0)  # some look like bad ticks


@pytest.mark.parametrize("fields", [("open", "close"), ("close", "volume"), (*PRICES, "volume")])
def test_news_is_no_bad_row_where_trading_is_unknown_or_has_ignored_news(fields):
    bars = true_bars()
    for k, row in enumerate(range(70, 190, 4)):
        moved(bars, slice(row, None), k, 0.11 * (-1) ** k)
    moved(bars, slice(ROW, None), WRONG[:7], ERRORS[:7])
    assert bad_rows(r4ts.scan(bar_panel({name: bars[name] for name in fields}))).empty


def test_in_returns_both_of_a_wrong_close_are_mended():
    true = np.log(true_bars()["close"]).diff().iloc[1:]
    result = scan(np.log(spoiled("bars")["close"]).diff().iloc[1:])
    assert len(bad_rows(result)) == 1
    assert not ((result.cleaned().panel.returns - true).abs() > 0.025).any().any()


def test_levels_that_wander_can_have_a_bad_row_and_those_that_spike_cannot():
    walks = np.log(spoiled("bars")["close"])
    assert bad_rows(r4ts.scan(r4ts.Panel.from_levels(walks)))["start"].tolist() == [DATES[ROW]]
    spikes = walks - np.log(true_bars()["close"]) + market(0, N_ROWS, N_SERIES, common=0.0)
    assert bad_rows(r4ts.scan(r4ts.Panel.from_levels(spikes))).empty


def test_a_bad_row_says_nothing_of_the_values_that_are_wrong_alone():
    def chance_of_a_later_jump(bars):
        found = scan_prices(moved(bars, slice(ROW + 20, None), 1, 0.12)["close"]).anomalies
        return found.query("series == 'S01'")["p_fault"].iloc[-1]

    assert chance_of_a_later_jump(spoiled("bars")) == pytest.approx(
        chance_of_a_later_jump(true_bars()), abs=0.03
    )


@pytest.mark.parametrize(
    ("fault", "what", "refit"), [("two rows", "bars", 21), ("early", "bars", 21), ("bars", "closes", 1)]
)
def test_a_monitor_says_the_same_row_by_row_and_from_a_saved_state(fault, what, refit, tmp_path):
    bars, monitor, parts = spoiled(fault), r4ts.Monitor(refit=refit), []
    for stop in (*range(ROW, ROW + 5), N_ROWS):
        parts.append(monitor.update(given(bars, what, slice(stop))))
        monitor.save(tmp_path / f"{stop}.db")
        monitor = r4ts.Monitor.load(tmp_path / f"{stop}.db")
    whole = r4ts.scan(given(bars, what), refit=refit)
    for name in ("scores", "upper"):
        joined = pd.concat(getattr(part, name) for part in parts)
        assert_frame_equal(joined, getattr(whole, name), check_freq=False, atol=1e-8)
    joined = pd.concat([part.anomalies for part in parts], ignore_index=True)
    assert_frame_equal(joined, whole.anomalies, check_dtype=False)
    assert len(parts[2].cleaned().changes) >= 8


def test_a_portfolio_learns_nothing_from_a_bad_row():
    weights = dict.fromkeys(NAMES[::5], 1 / 3)
    wrong, true = (
        r4ts.portfolio_risk(r4ts.scan(given(b, "bars")), weights) for b in (spoiled("bars"), true_bars())
    )
    assert set(wrong.faults["date"]) == set(DATES[[ROW, ROW + 1]])
    assert_frame_equal(wrong.history[["var"]].iloc[ROW:], true.history[["var"]].iloc[ROW:], rtol=0.1)
