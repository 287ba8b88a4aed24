"""A portfolio on known factors: attribution, contributions, scenarios and replays."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import r4ts
from r4ts.report.brief import portfolio_lines
from tests.simulated import factor_world, grown, logs, scan, scan_prices

RETURNS, FACTORS, BETAS = factor_world(rows=500)
DATES = RETURNS.index
WEIGHTS = pd.Series({"S00": 0.5, "S01": 0.3, "S03": 0.4, "S05": -0.2})


def risk_of(returns=RETURNS, factors=FACTORS, weights=WEIGHTS, **options):
    result = scan_prices(grown(returns), exog=None if factors is None else logs(factors))
    return result, r4ts.portfolio_risk(result, weights, **options)


def by_factor(risk):
    return risk.contributions.query("by == 'factor'").set_index("name")


@pytest.fixture(scope="module")
def known():
    return risk_of()


@pytest.fixture(scope="module")
def plain():
    return risk_of(factors=None)


def test_the_attribution_names_them_and_adds_up(known):
    result, risk = known
    assert list(risk.attribution.columns[:4]) == ["forecast", "Mkt", "HML", "factor 1"]
    np.testing.assert_allclose(risk.attribution.sum(axis=1), risk.history["return"], atol=1e-15)
    implied = WEIGHTS @ np.expm1(result.betas(DATES[-2]).loc[WEIGHTS.index] @ FACTORS.iloc[-1])
    assert risk.attribution[["Mkt", "HML"]].iloc[-1].sum() == pytest.approx(implied)
    assert risk.attribution["factor 1"].std() < 0.3 * risk.attribution["Mkt"].std()


def test_an_index_fund_owes_nothing_to_the_statistical_factors():
    sector = np.random.default_rng(9).normal(0, 0.006, (len(DATES), 1))
    _, risk = risk_of((RETURNS + sector).assign(fund=FACTORS["Mkt"]), weights={"fund": 1})
    sizes = risk.attribution.iloc[250:].std()
    assert sizes[["factor 1", "fund"]].max() < 0.05 * sizes["Mkt"]


def test_the_stand_in_risk_of_a_constant_holding_is_no_factors():
    returns = RETURNS.assign(fund=0.0)
    alone, both = (risk_of(returns, weights={"S00": 0.2, "fund": size})[1] for size in (0, 0.8))
    variances = [
        by_factor(risk)["share"]["Mkt"] * risk.outlook["volatility"][0] ** 2 for risk in (alone, both)
    ]
    assert variances[0] == pytest.approx(variances[1])


def test_where_they_are_late_the_statistical_factors_take_their_part(plain):
    _, risk = risk_of(factors=FACTORS.iloc[:-20])
    late = risk.attribution.iloc[-20:]
    assert not late[["Mkt", "HML"]].any(axis=None)
    assert_frame_equal(late.drop(columns=["Mkt", "HML"]), plain[1].attribution.iloc[-20:], atol=1e-6)


def test_the_contributions_are_the_true_shares_and_add_up(known, plain):
    result, risk = known
    table = by_factor(risk)
    true = (WEIGHTS @ BETAS.loc[WEIGHTS.index] * [0.01, 0.006]) ** 2
    true /= true.sum() + 0.005**2 * (WEIGHTS @ WEIGHTS)
    np.testing.assert_allclose(table["share"][["Mkt", "HML"]], true, atol=0.05)
    assert table["var"].sum() == pytest.approx(risk.outlook["var"][0])
    assert risk.outlook["var"][0] == pytest.approx(plain[1].outlook["var"][0], rel=1e-3)
    np.testing.assert_allclose(risk.betas, WEIGHTS @ result.betas().loc[WEIGHTS.index])
    assert table["weight"].dropna().to_dict() == risk.betas.to_dict()
    assert plain[1].betas.empty


def test_the_markets_share_rises_with_its_forecast_even_if_the_factors_are_late():
    returns, factors, betas = factor_world(rows=500, specific=0.02)
    calm = by_factor(risk_of(returns, factors.iloc[:-20])[1])["share"]["Mkt"]
    returns.iloc[-3:] -= 0.06 * betas["Mkt"].to_numpy()
    assert by_factor(risk_of(returns, factors.iloc[:-20])[1])["share"]["Mkt"] > calm + 0.05


def test_the_brief_gives_the_exposures_and_the_scenarios():
    result, risk = risk_of(scenarios=[{"Mkt": -0.1}, (DATES[100], DATES[110])])
    *_, exposure, scenario, replay = portfolio_lines(result, risk)
    assert exposure == f"Exposure, as betas: Mkt {risk.betas['Mkt']:.2f}, HML {risk.betas['HML']:.2f}."
    cost = -risk.scenario({"Mkt": -0.1})["pnl"].sum()
    assert scenario.startswith(f"Scenario Mkt -10.0%: the portfolio would lose {cost:.2%}.")
    assert replay.startswith(f"Replay of {DATES[100]:%F} to {DATES[110]:%F}")
    assert risk.scenarios.shape == (8, 5)


# Scenarios


def test_with_every_factor_given_the_returns_are_the_betas(known):
    result, risk = known
    found = risk.scenario({"Mkt": -0.1, "HML": 0.02})
    assert list(found) == ["weight", "return", "pnl"]
    expected = np.expm1(result.betas().loc[WEIGHTS.index] @ np.log1p([-0.1, 0.02]))
    np.testing.assert_allclose(found, np.column_stack([WEIGHTS, expected, WEIGHTS * expected]))


def test_a_factor_that_is_not_given_follows_the_others():
    factors = FACTORS.assign(HML=FACTORS["HML"] + FACTORS["Mkt"])
    found = risk_of(factors=factors)[1].scenario({"Mkt": -0.1})
    np.testing.assert_allclose(found["return"], 0.9 ** BETAS["Mkt"][WEIGHTS.index] - 1, atol=0.015)


@pytest.mark.parametrize("which", ["known", "plain"])
def test_series_follow_series_by_the_joint_forecast(request, which):
    result, risk = request.getfixturevalue(which)
    covariance = result.covariance()
    given = pd.Series({"S00": -0.1, "S02": 0.05})
    weights = np.linalg.solve(covariance.loc[given.index, given.index], np.log1p(given))
    expected = np.expm1(covariance.loc[WEIGHTS.index, given.index] @ weights)
    np.testing.assert_allclose(risk.scenario(given.to_dict())["return"], expected)


def test_a_series_own_news_beside_a_factor_stays_its_own(known):
    _, risk = known
    alone = risk.scenario({"Mkt": -0.1, "HML": 0})["return"]
    both = risk.scenario({"Mkt": -0.1, "HML": 0, "S00": -0.2})["return"]
    assert both["S00"] == pytest.approx(-0.2)
    np.testing.assert_allclose(both[1:], alone[1:], atol=0.02)


@pytest.fixture(scope="module")
def zoned():
    """Tokyo closes first, so most of the market's day reaches it on its next row."""
    noise = np.random.default_rng(5).normal(0, 0.003, len(DATES))
    tokyo = 0.2 * FACTORS["Mkt"] + 0.8 * FACTORS["Mkt"].shift(fill_value=0) + noise
    returns = RETURNS.assign(Tokyo=tokyo, York=FACTORS["Mkt"] + 0.1 * noise[::-1])
    return risk_of(returns.iloc[150:], weights={"Tokyo": 0.5, "York": 0.5})[1]


@pytest.mark.parametrize("moves", [{"Mkt": -0.1}, {"York": -0.1}, {"Tokyo": -0.1}, {"York": -0.1, "HML": 0}])
def test_a_scenario_is_the_loss_once_every_market_has_reacted(zoned, moves):
    np.testing.assert_allclose(zoned.scenario(moves)["return"], -0.1, atol=0.02)


def test_so_is_a_replay_by_the_factors(zoned):
    first = int(FACTORS["Mkt"].iloc[:149].rolling(20).sum().argmin()) - 19
    expected = np.expm1(FACTORS["Mkt"].iloc[first : first + 20].sum())
    np.testing.assert_allclose(zoned.replay(DATES[first], DATES[first + 19])["return"], expected, rtol=0.15)


def test_a_level_moves_by_its_own_unit(known):
    result = scan(RETURNS, exog=r4ts.Panel.from_levels(100 * FACTORS.cumsum()))
    risk = r4ts.portfolio_risk(result, WEIGHTS)
    assert_frame_equal(risk.scenario({"Mkt": -10}), known[1].scenario({"Mkt": np.expm1(-0.1)}), atol=2e-3)
    with pytest.raises(r4ts.InputError, match="is a level"):
        risk.scenario({"Mkt": "1%"})


def test_a_name_that_is_both_must_say_which():
    _, risk = risk_of(factors=FACTORS.set_axis(["Mkt", "S01"], axis=1))
    assert risk.attribution.columns.is_unique
    assert "S01 (factor)" in risk.attribution
    assert risk.scenario({"S01 (series)": 0.05})["return"]["S01"] == pytest.approx(0.05)
    assert risk.scenario({"S01 (factor)": 0.05})["return"]["S01"] < 0
    with pytest.raises(r4ts.InputError, match="both a known factor and a series"):
        risk.scenario({"S01": 0.05})


def test_a_new_holding_gets_the_median_betas_and_is_named():
    returns = RETURNS.assign(new=RETURNS["S00"].iloc[-10:])
    result, risk = risk_of(returns, weights={"new": 0.5, "S00": 0.5})
    found = risk.scenario({"Mkt": -0.1, "HML": 0})
    assert found["return"]["new"] == pytest.approx(0.9 ** result.betas()["Mkt"].median() - 1)
    assert found.attrs["notes"] == ["Too new for betas, so given the panel's median ones: new."]
    assert any("Too new for betas" in note for note in risk.notes)
    assert by_factor(risk)["share"].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("moves", "message"),
    [
        ({"mkt": -0.1}, "neither a known factor nor a series. Did you mean 'Mkt'"),
        ({"Mkt": -10}, "a return of -1,000%"),
        ({"Mkt": np.nan}, "Give a number"),
        ({"Mkt": None}, "Give a number"),
        ({"Mkt": -0.1, "Mkt (factor)": 0.1}, "twice"),
        ({}, "needs moves by name"),
        ("Mkt=-120%", "falls by 120%"),
        ("Mkt=10", r"a return of \+1,000%"),
        ("Mkt=-1%,Mkt=2%", "is not a scenario"),
        ("Mkt -10%", "is not a scenario"),
        (-0.1, "is not a scenario"),
    ],
)
def test_a_bad_scenario_is_named(known, moves, message):
    with pytest.raises(r4ts.InputError, match=message):
        known[1].scenario(moves)


# Replays


def true_returns(first, last, returns=RETURNS):
    return np.expm1(returns.iloc[first : last + 1].sum())[WEIGHTS.index]


@pytest.mark.parametrize("which", ["known", "plain"])
def test_a_replay_compounds_the_rows_from_the_first_to_the_last(request, which):
    _, risk = request.getfixturevalue(which)
    found = risk.replay(DATES[100], DATES[130])
    np.testing.assert_allclose(found["return"], true_returns(100, 130))
    assert found.attrs["notes"] == []
    assert_frame_equal(risk.replay("2018-09", "2018-09"), risk.replay("2018-09-01", "2018-09-30"))


def test_no_split_is_replayed():
    returns = RETURNS.copy()
    returns.iloc[110, 0] -= np.log(2)
    found = risk_of(returns)[1].replay(DATES[100], DATES[130])
    np.testing.assert_allclose(found["return"], true_returns(100, 130))
    assert found.attrs["notes"] == ["Mended, so without what seemed a split or a wrong price: S00."]


@pytest.mark.parametrize("lacking", [slice(0, 200), slice(0, 115), slice(95, 110), slice(120, 140)], ids=str)
@pytest.mark.parametrize(("factors", "source"), [(FACTORS, "known factors"), (None, "other series")])
def test_a_holding_without_prices_follows_its_betas_and_is_named(lacking, factors, source):
    returns = factor_world(rows=500, specific=0.0005)[0]
    prices = grown(returns)
    prices.iloc[lacking, 0] = np.nan
    result = scan_prices(prices, exog=None if factors is None else logs(factors))
    found = r4ts.portfolio_risk(result, WEIGHTS).replay(DATES[100], DATES[130])
    np.testing.assert_allclose(found["return"], true_returns(100, 130, returns), atol=0.012)
    assert found.attrs["notes"] == [f"Estimated from the betas on the {source}, for want of prices: S00."]


@pytest.mark.parametrize("make", [lambda prices: prices, lambda prices: logs(np.log(prices).diff())])
def test_so_does_one_that_was_frozen(make):
    returns = factor_world(rows=500, specific=0.0005)[0]
    prices = grown(returns)
    prices.iloc[95:120, 0] = prices.iloc[95, 0]
    found = r4ts.portfolio_risk(r4ts.scan(make(prices), exog=logs(FACTORS)), WEIGHTS).replay(
        DATES[100], DATES[130]
    )
    np.testing.assert_allclose(found["return"], true_returns(100, 130, returns), atol=0.012)
    assert found.attrs["notes"][0].endswith("for want of prices: S00.")


def test_a_weekday_without_a_factors_return_is_named():
    found = risk_of(RETURNS.iloc[200:], FACTORS.drop(DATES[110]))[1].replay(DATES[100], DATES[130])
    assert (
        found.attrs["notes"][1] == f"Taken for holidays, since a known factor has no return: {DATES[110]:%F}."
    )


def test_a_gap_within_the_stretch_needs_no_estimate():
    prices = grown(RETURNS)
    prices.iloc[105:110, 0] = np.nan
    found = r4ts.portfolio_risk(scan_prices(prices), WEIGHTS).replay(DATES[100], DATES[130])
    np.testing.assert_allclose(found["return"], true_returns(100, 130))
    assert found.attrs["notes"] == []


@pytest.mark.parametrize("last", [130, 260])
def test_factors_carry_a_replay_back_before_the_panel(last):
    returns = factor_world(rows=500, specific=0.0002)[0]
    for panel in (logs(returns.iloc[200:]), r4ts.Panel.from_prices(grown(returns).iloc[200:])):
        risk = r4ts.portfolio_risk(r4ts.scan(panel, exog=logs(FACTORS)), WEIGHTS)
        found = risk.replay(DATES[100], DATES[last])
        np.testing.assert_allclose(found["return"], true_returns(100, last, returns), atol=0.006)


@pytest.mark.parametrize(
    ("ends", "message"),
    [
        (("2008", "2018-06"), "reaches beyond the data, which run from 2018-01-02"),
        (("2019-11", "2020-06"), "reaches beyond the data"),
        (("2018-09", "2018-06"), "holds no row"),
        (("2018-09-01", "2018-09-02"), "holds no row"),
        (("03/04/2018", "2018-06"), "cannot be read"),
        ((None, 3), "cannot be read"),
    ],
)
def test_a_stretch_that_the_data_lack_is_refused(plain, ends, message):
    with pytest.raises(r4ts.InputError, match=message):
        plain[1].replay(*ends)


@pytest.mark.parametrize(
    "factors",
    [FACTORS.assign(Mkt=FACTORS["Mkt"].iloc[150:]), FACTORS.drop(DATES[105:125])],
    ids=["late start", "hole"],
)
def test_so_is_one_that_lacks_a_factor_that_matters(factors):
    _, risk = risk_of(RETURNS.iloc[200:], factors)
    with pytest.raises(r4ts.InputError, match="no values of Mkt"):
        risk.replay(DATES[100], DATES[130])


@pytest.mark.parametrize("first_price", [0, 200])
def test_a_factors_split_is_not_replayed(first_price):
    returns = factor_world(rows=500, specific=0.0002)[0]
    prices, levels = grown(returns), grown(FACTORS)
    prices.iloc[:200, 0] = np.nan
    levels.iloc[110:, 0] /= 2
    result = scan_prices(prices.iloc[first_price:], exog=r4ts.Panel.from_prices(levels))
    found = r4ts.portfolio_risk(result, WEIGHTS).replay(DATES[100], DATES[130])
    np.testing.assert_allclose(found["return"], true_returns(100, 130, returns), atol=0.01)
    assert found.attrs["notes"][-1].endswith(f"of a known factor: Mkt on {DATES[110]:%F}.")


def test_a_split_before_a_wild_week_is_not_replayed(shared):
    prices = r4ts.read(shared / "data" / "sp20.csv.gz").prices.loc["2019":"2020"]
    prices.loc["2020-08-31":, "AAPL"] /= 4
    found = r4ts.portfolio_risk(scan_prices(prices), {"AAPL": 1}).replay("2020-08", "2020-09")
    assert found["return"].item() == pytest.approx(0.09, abs=0.01)


def test_the_command_gives_the_cost_and_writes_the_tables(exit_status, capsys, tmp_path, monkeypatch, known):
    monkeypatch.chdir(tmp_path)
    grown(RETURNS).to_csv("prices.csv")
    FACTORS.to_csv("factors.csv")
    WEIGHTS.rename("weight").to_csv("book.csv", index_label="series")
    given = ["prices.csv", "--exog", "factors.csv", "--exog-values", "log_returns", "--weights", "book.csv"]
    assert exit_status("scan", *given, "--scenario", "Mkt=-10%, S00=-0.2", "--out", "out") == 0
    expected = known[1].scenario({"Mkt": -0.1, "S00": -0.2})
    assert f"S00 -20.0%: the portfolio would lose {-expected['pnl'].sum():.2%}" in capsys.readouterr().out
    np.testing.assert_allclose(pd.read_csv("out/risk_scenarios.csv")["pnl"], expected["pnl"])
    np.testing.assert_allclose(pd.read_csv("out/betas.csv", index_col="series"), known[0].betas())

    assert exit_status("scan", "prices.csv", "--scenario", "S00=-1%") == 2
    assert exit_status("scan", *given, "--exog-values", "percent") == 2
    assert "2 --exog-values for 1 --exog" in capsys.readouterr().err
