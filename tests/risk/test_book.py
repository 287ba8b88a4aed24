"""Bonds by their yields, a benchmark, dated quantities, and what counts as a breach."""

import io

import numpy as np
import pandas as pd
import pytest

import r4ts
from r4ts.report.brief import portfolio_lines
from tests.risk.books import BOOK, carried, world, yields
from tests.simulated import grown, market

STOCKS, RATES = world()
YIELDS = yields()
BONDS = pd.DataFrame({"ticker": ["US", "10y"], "weight": [0.3, 0.7], "duration": [np.nan, 9.0]})
HALVES = {"US": 0.5, "DE": 0.5}


@pytest.fixture(scope="module")
def result():
    return r4ts.scan([STOCKS, YIELDS])


@pytest.mark.parametrize("values", ["auto", "prices"])
def test_a_yield_earns_minus_its_duration_times_its_change(result, values):
    risk = r4ts.portfolio_risk(r4ts.scan(r4ts.read([STOCKS, YIELDS], values=values)), BONDS)
    earned = 0.3 * STOCKS["US"].pct_change() - 0.7 * 9 * YIELDS["10y"].diff() / 100
    np.testing.assert_allclose(risk.history["return"], earned.iloc[1:], atol=1e-12)
    true_volatility = np.hypot(0.3 * 0.0141, 0.7 * 9 * 0.0004)
    assert risk.history["volatility"].median() == pytest.approx(true_volatility, rel=0.15)


def test_a_yield_of_any_name_moves_by_points_in_scenarios_and_replays():
    prices = STOCKS.assign(Bund=YIELDS["10y"])
    result = r4ts.scan(r4ts.read(prices, values={"Bund": "levels"}))
    risk = r4ts.portfolio_risk(result, BONDS.iloc[1:].assign(ticker="Bund"))
    assert risk.scenario({"Bund": 0.5})["return"].item() == pytest.approx(-0.045)
    change = prices["Bund"].iloc[200] - prices["Bund"].iloc[99]
    assert risk.replay(*prices.index[[100, 200]])["return"].item() == pytest.approx(-0.09 * change)


@pytest.mark.parametrize("factor", [0.01, 100], ids=["fractions", "basis points"])
def test_a_yield_in_another_unit_earns_the_same(result, factor):
    panel = r4ts.read([STOCKS, YIELDS * factor], values={"2y": "levels", "10y": "levels"})
    risk = r4ts.portfolio_risk(r4ts.scan(panel), BONDS)
    np.testing.assert_allclose(risk.history["return"], r4ts.portfolio_risk(result, BONDS).history["return"])
    assert "By its changes, the yield '10y' is in" in risk.notes[0]


def test_a_yield_that_was_too_high_to_be_read_as_one_is_refused():
    with pytest.raises(r4ts.InputError, match="--values 10y=levels"):
        r4ts.portfolio_risk(r4ts.scan(STOCKS.join(YIELDS + 30)), BONDS)


def test_a_cheap_bond_fund_is_never_taken_for_a_yield():
    prices = STOCKS.assign(FUND=np.linspace(22, 29, len(STOCKS)) + YIELDS["10y"] - 3)
    result = r4ts.scan(prices)
    book = BONDS.iloc[1:].assign(ticker="FUND")
    with pytest.raises(r4ts.InputError, match="either a yield or a price"):
        r4ts.portfolio_risk(result, book)
    risk = r4ts.portfolio_risk(result, book.drop(columns="duration"))
    np.testing.assert_allclose(risk.history["return"], 0.7 * prices["FUND"].pct_change().iloc[1:])


def test_a_tenfold_tick_in_a_yield_is_a_breach_that_may_not_be_real():
    ticked = YIELDS.copy()
    ticked.iloc[-1, 1] *= 10
    risk = r4ts.portfolio_risk(r4ts.scan([STOCKS, ticked]), BONDS)
    assert "may not be real" in risk.findings["detail"].iloc[-1]


def test_a_panel_of_yields_alone_makes_a_book_of_bonds(tmp_path):
    result = r4ts.scan(YIELDS)
    risk = r4ts.portfolio_risk(result, BONDS.iloc[1:])
    np.testing.assert_allclose(risk.history["return"], -0.063 * YIELDS["10y"].diff().iloc[1:], atol=1e-12)
    assert risk.scenario({"10y": 1.0})["return"].item() == pytest.approx(-0.09)
    r4ts.write(result, tmp_path, risk=risk)
    assert len(pd.read_csv(tmp_path / "risk_history.csv")) == len(YIELDS) - 1


def test_a_level_needs_a_duration_and_a_price_ignores_one(result):
    with pytest.raises(r4ts.InputError, match=r"levels of '10y'.*column duration"):
        r4ts.portfolio_risk(result, {"10y": 1.0})
    risk = r4ts.portfolio_risk(result, BONDS.iloc[:1].assign(duration=6.0))
    np.testing.assert_allclose(risk.history["return"], 0.3 * STOCKS["US"].pct_change().iloc[1:])
    assert "durations are not used: 'US'" in risk.notes[-1]


def test_each_row_each_date_and_the_benchmark_have_their_own_durations(result):
    dates = YIELDS.index[[0, 0, 100]]
    book = pd.DataFrame({"date": dates, "ticker": "10y", "weight": [0.25, 0.75, 1], "duration": [4, 8, 5]})
    benchmark = pd.DataFrame({"ticker": ["10y"], "weight": 1.0, "duration": 6})
    risk = r4ts.portfolio_risk(result, book, benchmark=benchmark)
    per_year = -YIELDS["10y"].diff().iloc[1:] / 100
    durations = np.where(per_year.index > dates[-1], 5, 7)
    np.testing.assert_allclose(risk.history["return"], durations * per_year, atol=1e-12)
    np.testing.assert_allclose(risk.history["active"], (durations - 6) * per_year, atol=1e-12)
    assert risk.active["tracking_error"].item() == pytest.approx(risk.outlook["volatility"].iloc[0] / 5)


def test_a_fund_that_stays_at_one_is_cash():
    result = r4ts.scan(STOCKS.assign(MONEY=1.0))
    with_fund = r4ts.portfolio_risk(result, {"US": 0.4, "MONEY": 0.6})
    pd.testing.assert_frame_equal(with_fund.history, r4ts.portfolio_risk(result, {"US": 0.4}).history)


# A benchmark


def test_the_tracking_error_is_the_volatility_of_the_active_weights(result):
    risk = r4ts.portfolio_risk(
        result, HALVES, benchmark={"US": 0.2, "JP": 0.8}, groups={"US": "West", "DE": "West"}
    )
    active = r4ts.portfolio_risk(result, {"US": 0.3, "DE": 0.5, "JP": -0.8})
    np.testing.assert_allclose(risk.history["active"], active.history["return"], atol=1e-12)
    np.testing.assert_allclose(risk.history["tracking_error"], active.history["volatility"])
    np.testing.assert_allclose(risk.outlook["tracking_error"], active.outlook["volatility"])

    table = risk.active.set_index(["by", "name"])
    pd.testing.assert_series_equal(table.loc["series", "share"], carried(active, "series")["share"])
    assert table.loc[("group", "West"), ["weight", "benchmark", "active"]].tolist() == pytest.approx(
        [1, 0.2, 0.8]
    )
    assert table.loc["series", "return"].sum() == pytest.approx(risk.history["active"].iloc[-1])
    assert f"Tracking error: {risk.outlook['tracking_error'].iloc[0]:.2%}" in " ".join(
        portfolio_lines(result, risk)
    )


@pytest.mark.parametrize("form", ["series", "factor", "prices", "returns", "file"])
def test_a_benchmark_may_be_a_series_from_anywhere(form, tmp_path):
    index = STOCKS["JP"]
    index.to_csv(tmp_path / "index.csv")
    given = {"prices": index, "returns": index.pct_change().dropna(), "file": tmp_path / "index.csv"}
    panel = STOCKS if form == "series" else STOCKS[["US", "DE"]]
    result = r4ts.scan(panel, exog=index.to_frame() if form == "factor" else None)
    risk = r4ts.portfolio_risk(result, HALVES, benchmark=given.get(form, "JP"))
    np.testing.assert_allclose(risk.history["benchmark"].iloc[1:], index.pct_change().iloc[2:])
    assert risk.history["tracking_error"].median() == pytest.approx(0.01 * np.sqrt(1.5), rel=0.15)
    assert risk.active["name"].iloc[0] == risk.benchmark == "JP"


@pytest.fixture(scope="module")
def with_index():
    returns = np.expm1(market(4, 700, 12))
    index = 100 * (1 + returns.mean(axis=1)).cumprod()
    return r4ts.scan((100 * (1 + returns).cumprod()).assign(INDEX=index))


@pytest.mark.parametrize("tilt", [0, 0.01, 0.05])
def test_the_tracking_error_against_an_index_of_the_holdings_is_the_realised_one(with_index, tilt):
    weights = pd.Series(1 / 12 + tilt * np.tile([1, -1], 6), with_index.scores.columns[:12])
    history = r4ts.portfolio_risk(with_index, weights, benchmark="INDEX").history.iloc[-300:]
    assert history["tracking_error"].mean() == pytest.approx(history["active"].std(), rel=0.2, abs=1e-6)


def test_a_new_bet_of_a_tracker_counts_at_once(with_index):
    dates, names = with_index.scores.index, with_index.scores.columns[:12]
    weights = pd.DataFrame([np.full(12, 1 / 12), np.eye(12)[0]], dates[[0, 500]], names)
    history = r4ts.portfolio_risk(with_index, weights, benchmark="INDEX").history.iloc[501:]
    assert history["tracking_error"].iloc[0] == pytest.approx(history["active"].std(), rel=0.3)


def test_a_short_file_of_a_benchmark_gives_the_active_return_and_no_tracking_error(result):
    risk = r4ts.portfolio_risk(result, HALVES, benchmark=STOCKS["JP"].iloc[-4:])
    np.testing.assert_allclose(risk.history["benchmark"].iloc[-3:], STOCKS["JP"].pct_change().iloc[-3:])
    assert risk.outlook["tracking_error"].isna().all()
    assert "too little history" in risk.notes[-1]


def test_a_monthly_benchmark_is_refused_for_daily_rows(result):
    with pytest.raises(r4ts.InputError, match="far less often"):
        r4ts.portfolio_risk(result, HALVES, benchmark=STOCKS["JP"].resample("ME").last())


def test_a_jump_of_the_benchmark_that_is_set_aside_is_named(result):
    index = STOCKS["JP"].rename("INDEX")
    index.iloc[-1] = index.iloc[-2] / 100
    risk = r4ts.portfolio_risk(result, HALVES, benchmark=index)
    assert abs(risk.history["benchmark"].iloc[-1]) < 0.05
    assert f"INDEX on {index.index[-1]:%F} (-99.00%)" in risk.notes[-1]


@pytest.mark.parametrize(("benchmark", "share"), [({"cash": 1}, 0), ({"JP": 60, "cash": 40}, 0.6)])
def test_a_benchmark_may_hold_cash_and_be_in_any_parts(result, benchmark, share):
    history = r4ts.portfolio_risk(result, HALVES, benchmark=benchmark).history
    np.testing.assert_allclose(history["benchmark"], share * STOCKS["JP"].pct_change().iloc[1:])


def test_the_yearly_tracking_error_is_the_same_on_every_day_of_the_week():
    days = pd.date_range("2023-01-01", periods=420)
    prices = grown(market(5, 420, 4)).set_axis(days).set_axis(["A", "B", "C", "BTC-USD"], axis=1)
    stocks = grown(market(5, 300, 3)).set_axis(days[days.day_of_week < 5]).set_axis(["A", "B", "C"], axis=1)
    prices[stocks.columns] = stocks
    for rows in range(413, 420, 2):
        risk = r4ts.portfolio_risk(r4ts.scan(prices.iloc[:rows], horizon=1), {"A": 1.0}, benchmark="B")
        assert risk.yearly_tracking_error == pytest.approx(0.01 * np.sqrt(2 * 261), rel=0.2)


def test_a_benchmark_over_several_rows_is_compounded(result):
    history = r4ts.portfolio_risk(result, HALVES, benchmark="JP", horizon=5).history
    np.testing.assert_allclose(history["benchmark"], STOCKS["JP"].pct_change(5)[history.index])
    assert history["tracking_error"].median() == pytest.approx(0.01 * np.sqrt(1.5 * 5), rel=0.15)


def test_a_portfolio_has_no_tracking_error_against_itself(result):
    risk = r4ts.portfolio_risk(result, HALVES, benchmark=HALVES)
    assert risk.history[["active", "tracking_error"]].abs().max().tolist() == [0, 0]


def test_an_unknown_benchmark_gets_the_nearest_name(result):
    with pytest.raises(r4ts.InputError, match="did you mean 'JP'"):
        r4ts.portfolio_risk(result, HALVES, benchmark="JPN")


def test_no_figure_of_a_whole_book_uses_a_later_row():
    prices = pd.concat([STOCKS, RATES, YIELDS], axis=1)
    prices.iloc[140:146, :2] = prices.iloc[139, :2]
    prices.iloc[170:, 2] /= 2
    book = pd.concat(
        [BOOK, pd.DataFrame([{"ticker": "10y", "value": 900, "currency": "USD", "duration": 9}])]
    )

    def risk_of(rows):
        return r4ts.portfolio_risk(r4ts.scan(prices.iloc[:rows]), book, benchmark="DE", currency="EUR")

    whole = risk_of(None)
    for rows in (144, 171):
        for name in ("history", "pnl"):
            pd.testing.assert_frame_equal(getattr(risk_of(rows), name), getattr(whole, name).iloc[: rows - 1])


# Dated quantities


@pytest.mark.parametrize("adjusted", [True, False])
@pytest.mark.parametrize(("held_from", "shares"), [(20, 40), (149, 40), (150, 10), (200, 10)])
def test_dated_quantities_follow_a_listed_split_however_the_prices_have_it(adjusted, held_from, shares):
    prices = STOCKS.copy()
    prices.iloc[:150, 0] *= 1 if adjusted else 4
    events = pd.DataFrame({"date": prices.index[[150]], "series": "US", "kind": "split", "value": 4.0})
    book = pd.DataFrame({"date": prices.index[[held_from]], "ticker": "US", "quantity": 10})
    risk = r4ts.portfolio_risk(r4ts.scan(prices, events=events), book)
    value = risk.history["value"].dropna()
    np.testing.assert_allclose(value, shares * STOCKS["US"].shift()[value.index])


@pytest.mark.parametrize("label", ["left", "right"])
@pytest.mark.parametrize(("days_after", "shares"), [(-1, 40), (0, 10), (1, 10)])
def test_a_quantity_from_the_week_of_a_split_counts_it_once(label, days_after, shares):
    daily = grown(market(0, 500, 3))
    ex_date = daily.index[daily.index.day_of_week == 2][80]
    prices = daily.copy()
    prices.loc[prices.index < ex_date, "S00"] *= 4
    weekly = prices.resample("W-MON" if label == "left" else "W-FRI", label=label, closed=label).last()
    events = pd.DataFrame({"date": [ex_date], "series": "S00", "kind": "split", "value": 4.0})
    book = pd.DataFrame({"date": [ex_date + pd.Timedelta(days=days_after)], "ticker": "S00", "quantity": 10})
    risk = r4ts.portfolio_risk(r4ts.scan(weekly, events=events), book)
    assert risk.outlook["value"].iloc[0] == pytest.approx(shares * daily["S00"].iloc[-1])


def test_a_split_that_is_still_to_come_changes_no_quantity():
    events = io.StringIO("date,ticker,kind,value\n2030-01-02,US,split,4\n")
    book = pd.DataFrame({"date": STOCKS.index[:1], "ticker": "US", "quantity": 10})
    risk = r4ts.portfolio_risk(r4ts.scan(STOCKS, events=events), book)
    assert risk.outlook["value"].iloc[0] == pytest.approx(10 * STOCKS["US"].iloc[-1])


def test_an_ex_date_with_the_time_of_the_open_is_that_day():
    prices = STOCKS.copy()
    prices.iloc[:150, 0] *= 4
    events = io.StringIO(f"Date,Ticker,Stock Splits\n{prices.index[150]:%F} 09:30:00-04:00,US,4\n")
    result = r4ts.scan(prices, events=events)
    np.testing.assert_allclose(result.returns["US"], np.log(STOCKS["US"]).diff().iloc[1:])


# Breaches


def test_a_loss_that_looks_like_a_split_is_a_breach_until_the_split_is_listed():
    prices = STOCKS.copy()
    prices.iloc[-1, 0] = prices.iloc[-2, 0] / 2
    risk = r4ts.portfolio_risk(r4ts.scan(prices), HALVES)
    breach = risk.findings.iloc[-1]
    assert breach["date"] == prices.index[-1]
    assert breach["change_pct"] == pytest.approx(-25, abs=2)
    assert "may not be real" in breach["detail"]
    assert risk.tests["observed"].iloc[0] == len(risk.findings) - 1

    events = pd.DataFrame({"date": prices.index[-1:], "series": "US", "kind": "split", "value": 2.0})
    assert not r4ts.portfolio_risk(r4ts.scan(prices, events=events), HALVES).history["breach"].iloc[-1]


@pytest.mark.parametrize("frozen", [slice(None), slice(4)], ids=["the feed", "the holdings"])
@pytest.mark.parametrize(("loss", "is_breach"), [(0.06, False), (0.3, True)])
def test_the_end_of_a_freeze_is_held_against_a_limit_for_all_its_rows(frozen, loss, is_breach):
    prices = grown(market(3, 300, 12))
    prices.iloc[-10:, frozen] = prices.iloc[-11, frozen].to_numpy()
    prices.iloc[-1, frozen] *= 1 - loss + np.linspace(-0.01, 0.01, 12)[frozen]
    risk = r4ts.portfolio_risk(r4ts.scan(prices), pd.Series(0.25, prices.columns[:4]))
    day, before = risk.history.iloc[-1], risk.history.iloc[-11]
    assert day["return"] < -before["var"]
    assert (day["breach"], day["rows"]) == (is_breach, 10)
    assert day["volatility"] / before["volatility"] == pytest.approx(np.sqrt(10), rel=0.25)


def jumped(ratio, aftermath):
    prices = grown(market(3, 300, 12))
    prices.iloc[250:, 0] /= ratio * 1.04
    prices.iloc[252:, 0] *= 1 + aftermath
    return r4ts.scan(prices)


def test_a_large_move_just_after_a_split_does_not_make_it_a_crash():
    history = r4ts.portfolio_risk(jumped(4, 0.12), {"S00": 1.0}).history
    assert history["set_aside"].min() < -0.7
    assert history["return"].min() > -0.1


def test_a_crash_that_is_booked_late_costs_a_later_buyer_nothing():
    result = jumped(2, -0.15)
    assert r4ts.portfolio_risk(result, {"S00": 1.0}).history["return"].iloc[251] < -0.5
    assert r4ts.portfolio_risk(result, {"S01": 1.0}, benchmark="S00").history["benchmark"].iloc[251] < -0.5
    prices = result.panel.prices["S00"]
    bought = pd.DataFrame({"date": prices.index[[20, 250]], "ticker": ["S01", "S00"], "quantity": 10})
    risk = r4ts.portfolio_risk(result, bought)
    np.testing.assert_allclose(risk.history["return"].iloc[250:], prices.pct_change().iloc[251:])
    assert risk.outlook["value"].iloc[0] == pytest.approx(10 * prices.iloc[-1])


def test_a_replay_names_a_split_that_was_taken_for_a_crash():
    result = jumped(2, -0.15)
    found = r4ts.portfolio_risk(result, {"S00": 1.0}).replay(*result.scores.index[[240, 260]])
    assert found.attrs["notes"] == ["With a jump that looks like a split, but was kept as real: S00."]


# Replays across a freeze


@pytest.mark.parametrize("filled", [True, False])
def test_a_replay_that_begins_with_a_gap_counts_its_rows_once(filled):
    prices = STOCKS.copy()
    prices.iloc[200:206, 0] = prices.iloc[199, 0] if filled else np.nan
    table = r4ts.portfolio_risk(r4ts.scan(prices), {"US": 1.0}).replay(*prices.index[[200, 210]])
    assert table["return"].item() == pytest.approx(prices.iloc[210, 0] / prices.iloc[199, 0] - 1)


def test_a_replay_has_the_jump_that_ends_a_peg():
    rates = RATES.copy()
    rates.iloc[195:200, 0] = rates.iloc[194, 0]
    rates.iloc[200:, 0] *= 0.85 * rates.iloc[199, 0] / rates.iloc[200, 0]
    risk = r4ts.portfolio_risk(r4ts.scan([STOCKS, rates]), BOOK.iloc[[0, 3]])
    assert risk.replay(*rates.index[[200, 200]])["return"].iloc[-1] == pytest.approx(-0.15)
