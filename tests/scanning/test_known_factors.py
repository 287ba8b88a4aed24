"""A scan with known factors: its betas, what it expects, and what it says."""

from hashlib import sha256

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import r4ts
from r4ts.detect.findings import KNOWN_FACTS
from r4ts.report.text import factor_lines, unjudged_lines
from r4ts.scanning.engine import VERSION, Engine
from r4ts.scanning.settings import Settings
from tests.scanning.test_invariances import CLOSE, assert_same_past
from tests.simulated import factor_world, grown, kinds, logs, market, messy, scan, scan_prices

RETURNS, FACTORS, BETAS = factor_world()
DATES = RETURNS.index


def with_factors(returns=RETURNS, factors=FACTORS):
    return scan(returns, exog=logs(factors))


def notes(result):
    return " ".join(result.panel.notes)


def moved(frame, row, change):
    frame = frame.copy()
    frame.iloc[row] += change
    return frame


@pytest.fixture(scope="module")
def result():
    return with_factors()


@pytest.fixture(scope="module")
def mess():
    """Prices and factors with gaps of their own, a bad tick, a late start and an early end."""
    prices = messy()
    factors = market(4, len(prices), 3, common=0.0).set_axis(["Mkt", "late", "S01"], axis=1)
    factors["Mkt"] = np.log(prices.abs()).diff().median(axis=1).fillna(0.001) + 0.2 * factors["Mkt"]
    factors.iloc[[210, 211], 0] += [0.5, -0.5]
    levels = grown(factors)
    levels.iloc[:100, 1] = levels.iloc[300:, 2] = levels.iloc[[125, 126, 260]] = np.nan
    return prices, levels


# Betas


def test_the_betas_are_the_true_ones(result):
    assert_frame_equal(result.betas(), BETAS, atol=0.13)
    assert_frame_equal(result.betas(), result.betas(DATES[-1]))
    assert result.betas(DATES[30]).isna().all(axis=None)
    assert result.betas(DATES[65]).notna().all(axis=None)


@pytest.mark.parametrize("date", ["2018-06-30", "2018-06", pd.Timestamp("2018-07-01 12:00", tz="Asia/Tokyo")])
def test_a_date_that_is_no_row_has_the_last_betas_before_it(result, date):
    assert_frame_equal(result.betas(date), result.betas("2018-06-29"))
    with pytest.raises(r4ts.InputError, match="not a row"):
        result.betas("2017")


def test_a_week_that_was_carried_on_is_learned_from_but_named_for_neither():
    returns, factors, betas = factor_world(rows=1000, specific=0.001)
    weeks = returns.resample("W-FRI").sum()
    found = scan(weeks, exog=r4ts.Panel.from_prices(grown(factors).drop(weeks.index[10::10])))
    assert_frame_equal(found.betas(), betas, atol=0.05)
    attribution = r4ts.portfolio_risk(found, {"S00": 1}).attribution["Mkt"]
    assert (attribution.iloc[149:153] == 0).tolist() == [False, True, True, False]


def test_an_intraday_factors_opening_gaps_are_no_bad_ticks(shared):
    prices = r4ts.read(shared / "data" / "us_5min_ohlcv.csv.gz").prices.iloc[:3000]
    found = scan_prices(prices.drop(columns="SPY"), exog=r4ts.Panel.from_prices(prices[["SPY"]]), refit=500)
    assert "did not follow" not in notes(found)


def test_a_well_measured_beta_is_not_shrunk():
    returns = RETURNS.assign(fund=2 * FACTORS["Mkt"], bond=0.001 * market(5, 400, 1)["S00"], cash=0.0)
    betas = with_factors(returns).betas()
    np.testing.assert_allclose(betas.loc[["fund", "bond", "cash"]], [[2, 0], [0, 0], [0, 0]], atol=0.003)


def test_betas_follow_a_change():
    returns = RETURNS.copy()
    returns.iloc[150:, 0] -= FACTORS["Mkt"].iloc[150:]
    found = with_factors(returns)
    assert found.betas(DATES[149]).iloc[0, 0] == pytest.approx(1.5, abs=0.15)
    assert found.betas().iloc[0, 0] == pytest.approx(0.5, abs=0.2)


def test_and_a_peg_that_breaks():
    returns = RETURNS.copy()
    returns.iloc[:150, 0] = 0.002 * market(5, 150, 1)["S00"]
    assert with_factors(returns).betas().iloc[0, 0] == pytest.approx(1.5, abs=0.4)


@pytest.mark.parametrize("row", [3, 14, 40, 380])
def test_ticks_and_splits_do_them_no_harm(result, row):
    returns = RETURNS.copy()
    returns.iloc[[row, row + 1], 0] += [0.5, -0.5]
    returns.iloc[row, 1] -= np.log(100)
    date = DATES[max(row + 2, 120)]
    assert_frame_equal(with_factors(returns).betas(date), result.betas(date), atol=0.08)


def test_returns_over_a_gap_meet_over_the_same_span():
    returns, factors, betas = factor_world(specific=0.001)
    rng = np.random.default_rng(0)
    prices = grown(returns).mask(rng.random(returns.shape) < 0.3)
    found = scan_prices(prices, exog=r4ts.Panel.from_prices(grown(factors)[rng.random(400) < 0.7]))
    assert_frame_equal(found.betas(), betas, atol=0.04)


def test_a_beta_on_a_level_is_for_a_change_of_one(result):
    found = scan(RETURNS, exog=r4ts.Panel.from_levels(100 * FACTORS.cumsum()))
    assert_frame_equal(100 * found.betas(), result.betas(), atol=0.01)


def test_factors_that_repeat_each_other_share_their_beta():
    found = with_factors(factors=FACTORS.assign(again=FACTORS["Mkt"]))
    np.testing.assert_allclose(found.betas()[["Mkt", "again"]], np.outer(BETAS["Mkt"], [0.5, 0.5]), atol=0.07)
    assert "Mkt and again repeat each other" in notes(found)


def test_a_factor_that_stops_keeps_its_betas_while_the_others_go_on():
    returns, factors, betas = factor_world(rows=900, specific=0.002)
    factors["HML"] += factors["Mkt"]
    returns.iloc[400:, 0] += factors["Mkt"].iloc[400:]
    factors.iloc[250:, 1] = np.nan
    found = with_factors(returns, factors).betas()
    np.testing.assert_allclose(found["HML"], betas["HML"], atol=0.15)
    np.testing.assert_allclose(found.sum(axis=1), betas["Mkt"] + [1, 0, 0, 0, 0, 0], atol=0.15)


@pytest.mark.parametrize(
    ("extra", "note"),
    [
        (pd.DataFrame({"flat": 0.0001}, DATES), "flat is constant"),
        (FACTORS[["Mkt"]].add_prefix("old").shift(-3000, "D"), "oldMkt runs from 2009"),
    ],
)
def test_a_factor_that_explains_nothing_is_named_and_changes_nothing(result, extra, note):
    found = scan(RETURNS, exog=[logs(FACTORS), logs(extra)])
    assert note in notes(found)
    assert found.betas().iloc[:, 2].isna().all()
    assert_frame_equal(found.status, result.status)
    assert_frame_equal(found.scores, result.scores, atol=1e-6)
    with pytest.raises(
        r4ts.InputError, match=r"never vary|no date in common with the panel: they run from 2009"
    ):
        scan(RETURNS, exog=logs(extra))


def test_factors_that_are_a_row_off_get_a_note(result):
    assert "factors of the row after explain" in notes(with_factors(factors=FACTORS.shift()))
    assert "explain only" in notes(with_factors(factors=FACTORS.shift(5)))
    assert notes(result) == ""


def test_without_factors_there_are_no_betas_and_no_new_columns():
    plain = scan(RETURNS)
    assert not plain.findings.columns.intersection(KNOWN_FACTS).size
    assert list(plain.status) == ["status", "since", "rows", "in_doubt", "calendar"]
    with pytest.raises(r4ts.InputError, match="no known factors"):
        plain.betas()


# Detection


@pytest.mark.parametrize("series", [1, 2, 6])
def test_a_fall_with_the_market_is_no_anomaly_and_a_small_one_against_it_is(series):
    returns = moved(RETURNS, 300, -0.07 * BETAS["Mkt"].to_numpy()).iloc[:, :series]
    returns.iloc[350, 0] -= 0.04
    found = scan(returns, exog=logs(moved(FACTORS, 300, [-0.07, 0])), large_move=None)
    assert not found.flags.iloc[300].any()
    assert found.flags.iloc[350, 0]
    assert set(found.anomalies["series"]) <= set(returns)


def test_a_series_that_is_also_a_factor_is_not_compared_with_itself():
    factors = moved(moved(FACTORS, 350, [0.045, 0]), 351, [-0.045, 0])
    found = with_factors(RETURNS.assign(index=factors["Mkt"]), factors)
    assert found.flags["index"].iloc[350]


def test_alone_the_same_series_gets_both_wrong():
    returns = moved(moved(RETURNS[["S00"]], 300, -0.105), 350, -0.04)
    assert scan(returns).flags["S00"].iloc[[300, 350]].tolist() == [True, False]


def test_the_statistical_factors_take_what_is_left(result):
    def correlation(found):
        first = found.factors.query("model == 'same_day' and factor == 1").set_index("date")["value"]
        return first.corr(FACTORS["Mkt"])

    assert correlation(scan(RETURNS)) > 0.9
    assert abs(correlation(result)) < 0.2


def test_no_forecast_reads_the_factors():
    plain, told = scan(RETURNS), with_factors(factors=RETURNS.shift(-1).iloc[:, :2].add_prefix("next"))
    assert_frame_equal(told.forecasts, plain.forecasts)
    assert_frame_equal(told.volatility, plain.volatility, rtol=1e-3)


@pytest.mark.parametrize("series", [1, 6])
def test_a_bad_tick_of_a_factor_raises_no_alert_and_harms_no_beta(series):
    returns = RETURNS.iloc[:, :series]
    clean = with_factors(returns)
    found = with_factors(returns, moved(moved(FACTORS, 380, [0.3, 0]), 381, [-0.3, 0]))
    assert not found.flags.iloc[380:383].any(axis=None)
    assert_frame_equal(found.betas(), clean.betas(), atol=0.04)
    assert f"left out: Mkt on {DATES[381]:%F}, Mkt on {DATES[380]:%F}." in notes(found)


@pytest.mark.parametrize("lack", [np.nan, 0.0], ids=["missing", "filled with zeros"])
def test_rows_without_factors_are_judged_as_closely_as_ever_and_the_status_says_so(lack):
    returns = factor_world(specific=0.001)[0][["S00"]]
    factors = FACTORS.copy()
    factors.iloc[360:] = lack
    found = with_factors(returns, factors)
    assert_frame_equal(found.expected.iloc[362:], scan(returns).expected.iloc[362:])
    assert 0.6 < found.scores["S00"].iloc[362:].std() < 1.4
    assert found.episodes["date"].lt(DATES[360]).all()

    (status,) = found.status.to_dict("records")
    assert (status["status"], status["in_doubt"], status["factors_lacking"]) == ("judged", False, "Mkt, HML")
    assert DATES[359] <= status["factors_until"] <= DATES[360]
    assert "statistical factors alone: this row has no usable Mkt, HML" in next(factor_lines(found))
    assert not list(unjudged_lines(found))


def test_a_value_after_its_own_gap_is_compared_with_the_factors_over_the_gap():
    prices = grown(moved(RETURNS, 300, -0.05 * BETAS["Mkt"].to_numpy()))[["S00"]]
    prices.iloc[299:302] = np.nan
    factors = moved(FACTORS, 300, [-0.05, 0])
    found = scan_prices(prices, exog=logs(factors))
    implied = factors.iloc[299:303].sum() @ BETAS.loc["S00"]
    assert found.expected.loc[DATES[302], "S00"] == pytest.approx(implied, abs=0.012)


def test_sentences_name_the_factors_with_their_moves():
    factors = moved(moved(FACTORS, 300, [-0.08, 0]), 350, [0, 0.02])
    returns = RETURNS + (factors - FACTORS) @ BETAS.T
    returns.iloc[350, 0] -= 0.1
    levels = r4ts.Panel.from_levels(100 * factors[["HML"]].cumsum().set_axis(["S01"], axis=1))
    found = scan(returns, exog=[logs(factors[["Mkt"]]), levels]).findings.set_index(["date", "kind"])

    event = found.loc[DATES[300], "market"]
    assert event["known_factors"] == ("Mkt",)
    assert event["known_share"] == pytest.approx(1, abs=0.1)
    assert event["detail"].endswith(f" of it: Mkt {np.expm1(factors['Mkt'].iloc[300]):+.1%}.")
    detail = found.loc[DATES[350], "move"]["detail"]
    assert "while the known factors and its peers implied" in detail
    assert f"S01 (factor) {100 * factors['HML'].iloc[350]:+.4g}" in detail


# Invariances


@pytest.mark.parametrize("rows", [211, 261, 380])
def test_later_rows_change_no_earlier_output(mess, rows):
    prices, factors = mess
    date = prices.index[rows - 1]
    short = scan_prices(prices.iloc[:rows], exog=r4ts.Panel.from_prices(factors.iloc[:rows]))
    long = scan_prices(prices, exog=r4ts.Panel.from_prices(factors))
    assert_same_past(short, long, date)
    assert_frame_equal(short.betas(), long.betas(date), **CLOSE)
    weights = {"S00": 0.5, "S01": 0.3, "S07": -0.2}
    first, second = (r4ts.portfolio_risk(each, weights).attribution.loc[:date] for each in (short, long))
    assert_frame_equal(first, second[first.columns], **CLOSE)


def test_updates_and_restarts_give_one_scan(mess, tmp_path):
    prices, factors = mess
    whole = scan_prices(prices, exog=r4ts.Panel.from_prices(factors))
    monitor = r4ts.Monitor()
    scores = whole.scores * np.nan
    cuts = [
        (2, 1),
        (30, 30),
        (125, 90),
        (127, 127),
        (211, 211),
        (212, 211),
        (260, 240),
        (365, 365),
        (420, 420),
    ]
    for rows, factor_rows in cuts:
        exog = r4ts.Panel.from_prices(factors.iloc[:factor_rows])
        update = monitor.update(r4ts.Panel.from_prices(prices.iloc[:rows]), exog=exog)
        scores.loc[update.scores.index] = update.scores
        monitor.save(tmp_path / "state.db")
        monitor = r4ts.Monitor.load(tmp_path / "state.db")
    assert_frame_equal(scores, whole.scores, **CLOSE)
    for last in (update, monitor.update(prices)):
        assert_frame_equal(last.betas(), whole.betas(), **CLOSE)
        assert_frame_equal(last.status, whole.status)


def test_the_order_and_the_unit_of_the_factors_change_nothing(result):
    found = with_factors(RETURNS.iloc[:, ::-1], FACTORS.iloc[:, ::-1] * [100, -1])
    assert_frame_equal(found.scores.iloc[:, ::-1], result.scores, rtol=1e-6)
    assert_frame_equal(found.betas().iloc[::-1, ::-1] * [-1, 100], result.betas(), rtol=1e-6)


def test_the_models_version_rises_with_their_results_and_their_state(result):
    """As in test_invariances.py. If this fails, raise VERSION and pin the new figures."""
    state = Engine(2, "prices", Settings(), factor_names=("Mkt",)).state()
    names = sha256(" ".join(state).encode()).hexdigest()[:8]
    figures = [result.scores.abs().sum().sum(), result.betas().abs().sum().sum()]
    assert (VERSION, names, pytest.approx(figures, rel=1e-6)) == (12, "b7651945", [1655.4933, 8.1665743])


def test_a_backtest_takes_them_too(result):
    assert_frame_equal(r4ts.backtest(logs(RETURNS), exog=logs(FACTORS)).scan.betas(), result.betas())


def test_real_factors_beside_a_stock_of_the_same_name(shared):
    prices = r4ts.read(shared / "data" / "sp505.csv.gz").prices[["CMA", "JPM", "PG", "AAPL", "NFLX"]]
    found = scan_prices(prices, exog=shared / "data" / "ff_factors.csv.gz")
    betas = found.betas("2016-12-30")
    assert betas.loc["CMA", "Mkt-RF"] > 1.1 > 0.9 > betas.loc["PG", "Mkt-RF"]
    assert betas.loc[["CMA", "JPM"], "HML"].min() > 0.7 > 0 > betas.loc["NFLX", "HML"]
    assert kinds(found)
