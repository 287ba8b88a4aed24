"""Weights and groups as people have them."""

import numpy as np
import pandas as pd
import pytest

import r4ts
from tests.simulated import market, scan, scan_prices

PRICES = 100 * np.exp(market(rows=160, series=4).cumsum())
SIMPLE = PRICES.pct_change().iloc[1:]
WEIGHTS = pd.Series({"S00": 0.5, "S02": -0.25})


@pytest.fixture(scope="module")
def result():
    return scan_prices(PRICES)


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "holdings.csv").write_text(text)
        return tmp_path / "holdings.csv"

    return save


@pytest.mark.parametrize(
    ("given", "units"),
    [
        (WEIGHTS, "fractions"),
        (dict(WEIGHTS * 100), "percents"),
        (WEIGHTS.to_frame("weight"), "fractions"),
        (WEIGHTS.rename_axis("ticker").reset_index(name="weight"), "fractions"),
        ({"S00": 2e6, "S02": -1e6, "Cash": 3e6}, "values"),
        ("S00,0.5\nS02,-0.25\n", "fractions"),
        (",0\nS00,0.5\nS02,-0.25\n", "fractions"),
        ("Ticker;Weight\nS00;0,5\nS02;-0,25\ncash;0,75\n", "fractions"),
        ("Fund A\n\nSymbol,Name,Weight\nS00,x,50%\nS02,y,-25%\nTotal,,25%\n", "fractions"),
        ('ticker,shares,market value\nS00,1,"$1,500"\nS02,2,"(1,000)"\nS00,1,500\nCASH,,3000\n', "values"),
        ("date,S00,S01,S02\n2017-12-29,0.5,,-0.25\n", "fractions"),
        (",S00,S02\n2017-12-29,0.5,-0.25\n", "fractions"),
        (WEIGHTS.to_frame("weight").assign(sector="x"), "fractions"),
        ("date,,ticker,weight\n2017-12-29,,S00,0.5\n2017-12-29,,S02,-0.25\nTotal,,,0.25\n", "fractions"),
        ("date,series,weight\n2017-12-29,S00,50\n2017-12-29,S02,-25\n", "percents"),
    ],
)
def test_every_form_gives_the_same_portfolio(result, saved, given, units):
    risk = r4ts.portfolio_risk(result, saved(given) if isinstance(given, str) else given, units=units)
    np.testing.assert_allclose(risk.history["return"], SIMPLE[WEIGHTS.index] @ WEIGHTS, atol=1e-14)
    assert list(risk.pnl) == ["S00", "S02"]


@pytest.mark.parametrize("form", [lambda wide: wide, lambda wide: wide.stack(future_stack=True).dropna()])
def test_dated_weights_count_from_the_next_row(result, form):
    wide = pd.DataFrame([{"S01": 1.0}, {"S00": 1.0}], PRICES.index[[120, 100]])
    history = r4ts.portfolio_risk(result, form(wide)).history
    assert history.iloc[:100][["return", "var"]].isna().all(axis=None)
    np.testing.assert_allclose(history["return"].iloc[100:120], SIMPLE["S00"].iloc[100:120])
    np.testing.assert_allclose(history["return"].iloc[120:], SIMPLE["S01"].iloc[120:])


def test_a_date_without_a_time_means_the_end_of_that_day():
    returns = market(rows=100, series=2).set_axis(
        pd.date_range("2024-01-01", periods=100, freq="h", tz="CET")
    )
    risk = r4ts.portfolio_risk(scan(returns), pd.DataFrame({"S00": [1.0]}, pd.to_datetime(["2024-01-03"])))
    assert risk.history["return"].first_valid_index() == pd.Timestamp("2024-01-04", tz="CET")


def test_holdings_of_a_later_day_still_get_an_outlook(result):
    risk = r4ts.portfolio_risk(result, pd.DataFrame([WEIGHTS], pd.to_datetime(["2030-01-01"])))
    assert risk.history["return"].isna().all()
    pd.testing.assert_frame_equal(risk.outlook, r4ts.portfolio_risk(result, WEIGHTS).outlook)
    assert "after the last row" in risk.notes[-1]


def test_quantities_are_held_and_follow_an_unadjusted_split():
    held, prices = pd.DataFrame([{"S00": 10, "S01": -2, "cash": 500}], PRICES.index[:1]), PRICES.copy()
    prices.iloc[130:, 0] /= 2
    history = r4ts.portfolio_risk(scan_prices(prices), held, units="quantities").history
    value = 10 * PRICES["S00"] - 2 * PRICES["S01"] + 500
    np.testing.assert_allclose(history["return"], value.pct_change().iloc[1:], atol=1e-12)
    np.testing.assert_allclose(history["value"], value.iloc[:-1])


@pytest.mark.parametrize(
    ("given", "options", "words"),
    [
        ({"s00": 0.5}, {}, "no series 's00' \\(did you mean 'S00'"),
        ({"S00": 60, "S01": 40}, {}, "too much for fractions"),
        ({"S00": np.nan}, {}, "cannot be the amount of 'S00'"),
        ({"S00": 0}, {}, "nothing is held"),
        ({}, {}, "nothing is held"),
        ([0.5, 0.5], {}, "cannot be a list"),
        ({"S00": 1, "S01": -1}, {"units": "values"}, "Add a row named cash"),
        (WEIGHTS, {"units": "shares"}, "quantities"),
        (WEIGHTS, {"level": 99}, "below 1"),
        (WEIGHTS, {"level": 0.9999}, "too rare"),
        (WEIGHTS, {"groups": {"X": "a"}}, "none of the panel's series"),
        (pd.DataFrame([WEIGHTS], [3]), {}, "Give dates in both"),
        ("ticker,shares\nS00,5\n", {"units": "fractions"}, "--units quantities"),
        ("ticker,weight\nS00,0.5\n", {"units": "values"}, "--units fractions"),
        ("ticker,Weight (%)\nS00,5\n", {"units": "fractions"}, "--units percents"),
        ("ticker,weight\nS00,50%\nS01,0.5\n", {}, "percent sign"),
        ("ticker,weight\nS00,half\n", {}, "line 2: 'half'"),
        ("ticker,weight\nS00,0,5\nS01,1\nS02,1\n", {}, "more cells"),
        ("ticker,weight\n", {}, "nothing is held"),
        ("date,ticker,weight\nsoon,S00,1\n", {}, "'soon' is not a date"),
        ("a,b,c\nS00,1,2\n", {}, "--weights-column"),
        ("a,b,c\nX,1,2\n", {}, "no column of names"),
    ],
)
def test_bad_input_names_its_cause(result, saved, given, options, words):
    with pytest.raises(r4ts.InputError, match=words):
        r4ts.portfolio_risk(result, saved(given) if isinstance(given, str) else given, **options)


def test_results_that_cannot_serve_are_refused():
    monitor = r4ts.Monitor()
    monitor.update(r4ts.Panel.from_prices(PRICES.iloc[:100]))
    with pytest.raises(r4ts.InputError, match=r"monitor\.panel"):
        r4ts.portfolio_risk(monitor.update(r4ts.Panel.from_prices(PRICES)), WEIGHTS)
    with pytest.raises(r4ts.InputError, match="no returns"):
        r4ts.portfolio_risk(r4ts.scan(r4ts.Panel.from_levels(PRICES)), WEIGHTS)
    with pytest.raises(r4ts.InputError, match="holds returns"):
        r4ts.portfolio_risk(scan(SIMPLE), WEIGHTS, units="quantities")


def test_groups_name_the_factors(saved):
    returns = market(rows=300, specific=0.004)
    returns += np.outer(np.random.default_rng(5).normal(0, 0.008, 300), np.repeat([1, -1, 0], 4))
    sectors = np.repeat(["Energy", "Utilities", "Banks"], 4)
    file = saved(
        "name,ticker,sector\n" + "".join(f"x,{a},{b}\n" for a, b in zip(returns, sectors, strict=True))
    )
    result = scan(returns)
    names = r4ts.portfolio_risk(result, WEIGHTS, groups=file).contributions["name"].tolist()
    assert names[2:4] == ["Energy", "factor 1: the panel as a whole"]
    assert names[4] in ("factor 2: Energy against Utilities", "factor 2: Utilities against Energy")
    plain = r4ts.portfolio_risk(result, WEIGHTS).contributions["name"].iloc[3]
    assert (plain.count("S0"), plain.count(" against ")) == (6, 1)
