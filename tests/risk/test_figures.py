"""The figures of `portfolio_risk`: their level, their sums, and that none looks ahead."""

import doctest

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import r4ts
from r4ts.risk import portfolio
from r4ts.risk import result as risk_result
from tests.simulated import market, messy, scan, scan_prices

EQUAL = dict.fromkeys(market().columns, 1 / 12)
MIXED = {"S00": 0.3, "S01": 0.2, "S02": 0.2, "S03": -0.2, "S05": 0.2, "S06": 0.1, "S07": 0.1, "peg": 0.05}


@pytest.fixture(scope="module")
def long():
    return scan(market(rows=2500), refit=125)


@pytest.fixture(scope="module")
def untidy():
    return scan_prices(messy())


def test_the_example_runs():
    assert doctest.testmod(portfolio) == (0, 7)
    assert doctest.testmod(risk_result) == (0, 12)


@pytest.mark.parametrize("level", [0.95, 0.99])
@pytest.mark.parametrize(
    ("weights", "sd"), [(EQUAL, 0.01 * (1 + 1 / 12) ** 0.5), ({"S00": 0.5, "S01": -0.5}, 0.01 * 0.5**0.5)]
)
def test_normal_returns_get_the_normal_figures(long, weights, sd, level):
    risk = r4ts.portfolio_risk(long, weights, level)
    late, z = risk.history.iloc[1000:], norm.ppf(level)
    assert late["var"].mean() == pytest.approx(sd * z, rel=0.09)
    assert late["es"].mean() == pytest.approx(sd * norm.pdf(z) / (1 - level), rel=0.15)  # the prior is fatter
    assert norm.sf(late["var"] / sd).mean() == pytest.approx(1 - level, rel=0.45)
    assert risk.outlook["var"].iloc[3] == pytest.approx(2 * risk.outlook["var"].iloc[0], rel=0.15)


def test_risk_rises_more_after_a_fall_where_it_did_before():
    rng, variance, common = np.random.default_rng(1), 1.0, []
    for shock in rng.standard_normal(2000):
        common.append(shock * variance**0.5)
        variance = 0.04 + 0.83 * variance + 0.26 * min(common[-1], 0) ** 2
    returns = market(rows=2000, series=6, common=0, specific=0.004).add(0.01 * np.array(common), axis=0)
    history = r4ts.portfolio_risk(scan(returns, refit=250), {"S00": 0.5, "S01": 0.5}).history.iloc[800:]
    rise, size = np.log(history["volatility"]).diff().shift(-1), history["return"] / history["volatility"]
    assert rise[size < -1.5].mean() > rise[size > 1.5].mean() + 0.1


@pytest.mark.parametrize("series", [12, 130])
def test_the_variance_is_that_of_the_results_covariance(series):
    result = scan(market(rows=130, series=series))
    weights = pd.Series(np.random.default_rng(0).normal(size=series) / series, result.returns.columns)
    risk, covariance = r4ts.portfolio_risk(result, weights), result.covariance()
    parts = risk.contributions.query("by == 'series'").set_index("name")["share"][weights.index]
    np.testing.assert_allclose(parts * (weights @ covariance @ weights), weights * (covariance @ weights))
    for step in (1, 5):
        variance = weights @ result.ahead(step).covariance() @ weights
        assert risk.outlook["volatility"].iloc[step - 1] == pytest.approx(variance**0.5)
    earlier = result.covariance(result.returns.index[100])
    assert risk.history["volatility"].iloc[101] == pytest.approx((weights @ earlier @ weights) ** 0.5)
    assert np.linalg.eigvalsh(covariance).min() > 0


def test_the_parts_add_up(untidy):
    risk = r4ts.portfolio_risk(untidy, MIXED, groups={"S00": "a", "S01": "a", "S02": "b"})
    for parts in (risk.attribution, risk.pnl):
        np.testing.assert_allclose(parts.sum(axis=1, min_count=1), risk.history["return"], atol=1e-14)
    sums, ahead = risk.contributions.groupby("by").sum(numeric_only=True), risk.outlook.iloc[0]
    assert list(sums.index) == ["factor", "group", "series"]
    for name in ("volatility", "var", "es"):
        np.testing.assert_allclose(sums[name], ahead[name])
    moved = ahead["var"] - risk.history["var"].iloc[-1]
    np.testing.assert_allclose([risk.change["var"].sum(), *sums["change"].iloc[1:]], moved)
    assert (risk.contributions.query("by == 'factor'")["share"] >= 0).all()


def test_the_market_is_a_long_books_risk_and_not_a_hedged_ones(long):
    for weights, share in ((EQUAL, 1.0), ({"S00": 0.5, "S01": -0.5}, 0.0)):
        risk = r4ts.portfolio_risk(long, weights)
        first = risk.contributions.query("by == 'factor'").iloc[0]
        assert first["name"] == "factor 1: the panel as a whole"
        assert first["share"] == pytest.approx(share, abs=0.1)
        explained = risk.attribution["factor 1"].var() / risk.history["return"].var()
        assert explained == pytest.approx(share, abs=0.15)


@pytest.mark.parametrize("cut", [140, 231, 302])
def test_nothing_looks_ahead_and_the_outlook_is_the_next_rows_forecast(untidy, cut):
    prices, short = messy(), scan_prices(messy().iloc[:cut])
    dated = pd.DataFrame([MIXED, MIXED | {"S00": -0.1}, MIXED], prices.index[[70, cut - 1, cut + 5]])
    for weights, units in ((MIXED, "fractions"), (dated, "values"), (dated, "quantities")):
        whole, part = (r4ts.portfolio_risk(result, weights, units=units) for result in (untidy, short))
        for name in ("history", "pnl"):
            pd.testing.assert_frame_equal(getattr(part, name), getattr(whole, name).iloc[: cut - 1])
        pd.testing.assert_frame_equal(
            part.attribution, whole.attribution.iloc[: cut - 1][part.attribution.columns]
        )
        assert part.outlook["var"].iloc[0] == pytest.approx(whole.history["var"].iloc[cut - 1])


def test_half_in_cash_is_half_the_risk_in_any_order_of_columns(untidy):
    half = {name: weight / 2 for name, weight in MIXED.items()}
    found = r4ts.portfolio_risk(scan_prices(messy().iloc[:, ::-1]), half).history
    columns = ["return", "volatility", "var", "es"]
    pd.testing.assert_frame_equal(2 * found[columns], r4ts.portfolio_risk(untidy, MIXED).history[columns])


@pytest.mark.parametrize(("factor", "rows", "kind"), [(0.5, None, "split"), (100, 1, "unit"), (0.73, 1, "")])
def test_a_fault_is_named_and_leaves_neither_loss_nor_risk_behind(factor, rows, kind):
    prices, weights = 100 * np.exp(market(rows=400).cumsum()), {"S00": 0.5, "S01": 0.5}
    clean = r4ts.portfolio_risk(scan_prices(prices), weights).history
    prices.iloc[300 : rows and 300 + rows, 0] *= factor
    risk = r4ts.portfolio_risk(scan_prices(prices), weights)
    assert risk.faults["kind"].tolist() == [kind] * bool(kind) + ["reversal"] * bool(rows)
    assert "faults of the data" in risk.notes[-1]
    assert risk.history["return"].sum() == pytest.approx(clean["return"].sum(), abs=0.003)
    if kind:
        assert risk.history["set_aside"].iloc[299] == pytest.approx((factor - 1) / 2, rel=0.05)
        assert risk.history[["breach", "doubtful"]].iloc[299].tolist() == [kind == "split"] * 2
    assert (risk.history["es"] / clean["es"]).iloc[325:].mean() == pytest.approx(1, abs=0.05)


def test_a_real_crash_is_booked():
    returns = market(rows=300)
    returns.iloc[-1, 0] = np.log(0.58)
    risk = r4ts.portfolio_risk(scan(returns), {"S00": 1.0})
    last = risk.history.iloc[-1]
    assert risk.outlook["var"].iloc[0] > 3 * last["var"]
    assert (last["return"], last["breach"]) == (pytest.approx(-0.42), True)


@pytest.mark.parametrize(("priced", "words"), [(0, "No price at all"), (20, "Too little history")])
def test_a_holding_without_a_prediction_is_named_and_not_riskless(priced, words):
    returns = market(rows=200)
    returns.iloc[: 200 - priced, 0] = np.nan
    risk = r4ts.portfolio_risk(scan(returns), {"S00": 0.5, "S01": 0.5})
    assert risk.notes[0].startswith(words)
    assert risk.notes[0].endswith("'S00'.")
    assert risk.contributions.set_index("name")["share"]["S00"] > 0.45


def test_a_row_without_prices_has_no_return_and_says_so():
    returns = market(rows=200)
    returns.iloc[-1, 0] = np.nan
    risk = r4ts.portfolio_risk(scan(returns), {"S00": -0.5})
    assert np.isnan(risk.history["return"].iloc[-1])
    assert risk.history["unpriced"].iloc[-1] == 0.5
    assert risk.notes[1:] == ["No price on 2018-10-05, so held at the last one: 'S00'."]


@pytest.mark.parametrize("units", ["fractions", "quantities"])
def test_the_undoing_of_a_bad_tick_is_no_breach_but_a_real_loss_beside_it_is(units):
    prices = 100 * np.exp(market(rows=300).cumsum())
    prices.iloc[-2, 0] *= 1.6
    holdings = {"S00": 0.5, "S01": 0.5}
    last = r4ts.portfolio_risk(scan_prices(prices), holdings, units=units).history.iloc[-1]
    assert last["return"] < -last["var"]
    assert not last["breach"]

    prices.iloc[-1, 1] *= 0.7
    assert r4ts.portfolio_risk(scan_prices(prices), holdings, units=units).history["breach"].iloc[-1]
