"""A book in several currencies is valued in one."""

import io

import numpy as np
import pandas as pd
import pytest

import r4ts
from r4ts.report.brief import portfolio_lines
from tests.fake_yahoo import LONDON, TOKYO, FakeYahoo, chart, offline  # noqa: F401
from tests.risk.books import BOOK, carried, world

STOCKS, RATES = world()
EURO, YEN = RATES["EURUSD"], 1 / RATES["USDJPY"]


@pytest.fixture(scope="module")
def result():
    return r4ts.scan(STOCKS.join(RATES))


@pytest.fixture(scope="module")
def risk(result):
    return r4ts.portfolio_risk(result, BOOK)


def profit_in_dollars():
    """Of holding the book's amounts in their own currencies over each row."""
    growth = STOCKS / STOCKS.shift()
    after = 1000 * growth["US"] + (500 * growth["DE"] + 200) * EURO + 60_000 * growth["JP"] * YEN
    before = (1000 + 700 * EURO + 60_000 * YEN).shift()
    return before.iloc[1:], (after - before).iloc[1:]


def test_the_value_and_the_profit_are_those_of_converting_by_hand(risk):
    value, profit = profit_in_dollars()
    assert risk.currency == "USD"
    np.testing.assert_allclose(risk.history["value"], value)
    np.testing.assert_allclose(risk.history["return"] * value, profit, atol=1e-9)


def test_currency_is_its_own_part_of_the_return_and_of_the_risk(result, risk):
    local = STOCKS.pct_change().iloc[-1] @ [1000, 500 * EURO.iloc[-2], 60_000 * YEN.iloc[-2]]
    day = risk.history.iloc[-1]
    assert (day["return"] - day["currency"]) * day["value"] == pytest.approx(local)
    np.testing.assert_allclose(risk.attribution.sum(axis=1), risk.history["return"], atol=1e-12)
    np.testing.assert_allclose(risk.attribution["currency"], risk.history["currency"])

    weights = carried(risk, "series")["weight"]
    exposures = pd.Series({**weights[["US", "DE", "JP"]], "USDJPY": -weights["JP"]})
    exposures["EURUSD"] = weights["DE"] + weights["cash (EUR)"]
    parts = exposures * (result.covariance() @ exposures)
    assert risk.outlook["volatility"].iloc[0] == pytest.approx(np.sqrt(parts.sum()))
    assert carried(risk, "currency")["share"]["JPY"] == pytest.approx(parts["USDJPY"] / parts.sum())
    assert risk.contributions.groupby("by")["share"].sum().tolist() == pytest.approx([1, 1, 1])


@pytest.mark.parametrize(
    "rates",
    [
        {"USD/EUR": 1 / EURO, "JPYUSD=X": YEN},
        {"EURUSD=X": EURO, "JPY=X": 1 / YEN},
        {"EURUSD": EURO, "EURJPY": EURO / YEN},
    ],
    ids=["inverse", "Yahoo's", "crossed"],
)
@pytest.mark.parametrize("as_exog", [False, True])
def test_rates_may_be_inverse_or_crossed_and_in_the_panel_or_in_exog(risk, rates, as_exog):
    rates = pd.DataFrame(rates)
    result = r4ts.scan(STOCKS, exog=rates) if as_exog else r4ts.scan(STOCKS.join(rates))
    found = r4ts.portfolio_risk(result, BOOK).history
    columns = ["return", "value", "currency"]
    pd.testing.assert_frame_equal(found[columns], risk.history[columns])
    assert (found["var"] / risk.history["var"]).median() == pytest.approx(1, abs=0.1)


def test_the_book_may_be_valued_in_any_of_them(result):
    value, profit = profit_in_dollars()
    found = r4ts.portfolio_risk(result, BOOK, currency="eur").history
    np.testing.assert_allclose(found["value"], value / EURO.shift().iloc[1:])
    np.testing.assert_allclose(found["value"] * (1 + found["return"]), (value + profit) / EURO.iloc[1:])


@pytest.mark.parametrize(("code", "pounds"), [("GBp", 0.01), ("GBX", 0.01), ("GBP", 1)])
def test_pence_are_no_pounds(code, pounds):
    result = r4ts.scan(STOCKS.assign(GBPUSD=EURO))
    book = io.StringIO(f"ticker,quantity,currency\nUS,10,USD\nDE,1000,{code}\n")
    last = STOCKS.iloc[-1]
    wanted = 10 * last["US"] + 1000 * last["DE"] * pounds * EURO.iloc[-1]
    assert r4ts.portfolio_risk(result, book).outlook["value"].iloc[0] == pytest.approx(wanted)


def test_a_lacking_rate_is_refused_by_its_pair():
    with pytest.raises(r4ts.InputError, match="no rate for JPYUSD"):
        r4ts.portfolio_risk(r4ts.scan(STOCKS.assign(EURUSD=EURO)), BOOK)


@pytest.mark.parametrize("currency", [None, "USD", "EUR"])
def test_suffixes_give_the_currencies_of_prices(currency):
    prices = STOCKS.rename(columns={"JP": "7203.T"})
    book = {"US": 10, "7203.T": 1000}
    risk = r4ts.portfolio_risk(r4ts.scan(prices.join(RATES)), book, units="quantities", currency=currency)
    in_dollars = prices.iloc[-1][list(book)] * [10, 1000 * YEN.iloc[-1]]
    wanted = in_dollars / in_dollars.sum()
    assert carried(risk, "series")["weight"].to_dict() == pytest.approx(wanted.to_dict())
    assert "7203.T in JPY" in risk.notes[1]

    with pytest.raises(r4ts.InputError, match="no rate for JPY"):
        r4ts.portfolio_risk(r4ts.scan(prices), book, units="quantities", currency=currency)


@pytest.mark.parametrize(("code", "listed", "in_panel"), [("GBP", 1, 100), ("GBp", 100, 1), ("", 1, 100)])
def test_a_list_may_price_in_pounds_what_the_panel_prices_in_pence(code, listed, in_panel):
    pounds = STOCKS["DE"].rename("VOD.L")
    price = 0.9 * listed * pounds.iloc[-1]
    book = io.StringIO(f"ticker,quantity,price,currency\nVOD.L,1000,{price},{code}\n")
    risk = r4ts.portfolio_risk(r4ts.scan(STOCKS[["US"]].join(in_panel * pounds)), book)
    assert risk.outlook["value"].iloc[0] == pytest.approx(1000 * pounds.iloc[-1])


def test_one_currency_needs_no_rate(result):
    risk = r4ts.portfolio_risk(result, BOOK.assign(currency="CHF"))
    assert (risk.currency, risk.outlook["value"].iloc[0]) == ("CHF", 61_700)
    assert "currency" not in risk.history


def test_there_are_no_figures_before_a_rate_begins():
    late = RATES.assign(USDJPY=RATES["USDJPY"].iloc[100:])
    history = r4ts.portfolio_risk(r4ts.scan(STOCKS.join(late)), BOOK).history
    assert history["return"].first_valid_index() == STOCKS.index[101]


def test_a_bad_tick_of_a_rate_cancels_and_its_undoing_is_no_breach(result):
    book = BOOK.iloc[:3].drop(columns="value").assign(weight=[0.2, 0.2, 0.6])
    rates = RATES.copy()
    rates.iloc[200, 1] /= 1.3
    clean = r4ts.portfolio_risk(result, book).history
    risk = r4ts.portfolio_risk(r4ts.scan(STOCKS.join(rates)), book)
    assert risk.history["return"].sum() == pytest.approx(clean["return"].sum(), abs=0.005)
    assert risk.history["breach"].iloc[200] == clean["breach"].iloc[200]
    assert risk.faults["series"].tolist() == ["USDJPY"]
    assert risk.faults["booked"].item() == pytest.approx(-0.18, abs=0.02)


def test_a_scenario_and_a_replay_move_the_currencies_too(risk):
    still = dict.fromkeys([*STOCKS, "USDJPY"], 0.0)
    returns = risk.scenario(still | {"EURUSD": -0.1})["return"]
    assert returns.to_dict() == pytest.approx({"US": 0, "DE": -0.1, "JP": 0, "cash (EUR)": -0.1})
    in_dollars = STOCKS["JP"] * YEN
    replayed = risk.replay(*STOCKS.index[[101, 150]])["return"]["JP"]
    assert replayed == pytest.approx(in_dollars.iloc[150] / in_dollars.iloc[100] - 1)


def test_yahoos_currencies_count_and_a_lacking_rate_is_fetched():
    days = STOCKS.index
    charts = {
        "US": STOCKS["US"].set_axis(chart(days).index),
        "7203.T": STOCKS["JP"].set_axis(chart(days, TOKYO, "9h").index),
        "USDJPY=X": RATES["USDJPY"].set_axis(chart(days, LONDON, "0h").index),
    }
    yahoo = FakeYahoo(**charts)
    yahoo.currencies = {"7203.T": "JPY", "USDJPY=X": "JPY"}
    result = r4ts.scan(r4ts.download(["US", "7203.T"], start="2018-01-01", end="2019-06-01", session=yahoo))
    risk = r4ts.portfolio_risk(result, {"US": 10, "7203.T": 1000}, units="quantities")
    last = STOCKS.iloc[-1]
    assert risk.outlook["value"].iloc[0] == pytest.approx(10 * last["US"] + 1000 * last["JP"] * YEN.iloc[-1])

    with pytest.raises(r4ts.InputError, match="cannot be valued in CHF without USDCHF=X"):
        r4ts.portfolio_risk(result, {"US": 1.0}, currency="CHF")


def test_the_morning_run_tells_a_breach_that_a_currency_made(watch):
    prices = STOCKS.join(RATES)
    prices.iloc[-1, -2] *= 0.78
    BOOK.to_csv("book.csv", index=False)
    watch(prices.iloc[:-1], "--weights", "book.csv")
    alerts = watch(prices.iloc[-4:], "--weights", "book.csv").alerts
    (breach,) = (alert for alert in alerts if alert["kind"] == "breach")
    assert " USD), a BREACH" in breach["detail"]
    (move,) = (alert for alert in alerts if alert["series"] == "EURUSD")
    assert move["cost"] == pytest.approx(
        0.22 * 700 * EURO.iloc[-2] / profit_in_dollars()[0].iloc[-1], rel=0.03
    )
    assert breach["cost"] == pytest.approx(
        -r4ts.portfolio_risk(r4ts.scan(prices), BOOK).history["return"].iloc[-1]
    )


def test_a_devaluation_by_half_is_no_split():
    rates = RATES.copy()
    rates.iloc[-1, 0] = rates.iloc[-2, 0] / 2
    day = r4ts.portfolio_risk(r4ts.scan([STOCKS, rates]), BOOK).history.iloc[-1]
    assert day["set_aside"] == 0
    assert day["currency"] < -0.1


def test_a_scenario_takes_a_rate_in_any_spelling_or_inverse():
    risk = r4ts.portfolio_risk(r4ts.scan([STOCKS, RATES]), BOOK)
    for moves in ({"EUR/USD": -0.2}, {"USDEUR": 0.25}):
        pd.testing.assert_frame_equal(risk.scenario(moves), risk.scenario({"EURUSD": -0.2}))
    with pytest.raises(r4ts.InputError, match="Move one of 'EURUSD', 'USDJPY'"):
        risk.scenario({"EURJPY": 0.1})


def test_a_late_rate_is_not_called_a_lack_of_prices():
    result = r4ts.scan([STOCKS, RATES.iloc[:-1]])
    assert (
        "lack a price or a rate of exchange" in portfolio_lines(result, r4ts.portfolio_risk(result, BOOK))[0]
    )


def test_one_foreign_row_does_not_set_the_books_currency():
    book = BOOK.iloc[[0, 2]].assign(currency=["", "JPY"])
    assert r4ts.portfolio_risk(r4ts.scan([STOCKS, RATES]), book).currency == "USD"


def test_later_holdings_do_not_change_the_books_currency():
    book = BOOK.iloc[[1, 0]].assign(date=STOCKS.index[[5, 200]])
    assert r4ts.portfolio_risk(r4ts.scan([STOCKS, RATES]), book).currency == "EUR"


def test_a_statement_that_has_converted_its_values_still_needs_the_rates():
    text = "Ticker,Local value,,Value in EUR\nDE,EUR,600,600\nUS,USD,440,400\n"
    risk = r4ts.portfolio_risk(r4ts.scan([STOCKS, RATES]), io.StringIO(text))
    assert carried(risk, "series")["weight"].to_dict() == pytest.approx({"DE": 0.6, "US": 0.4})
    assert risk.history["currency"].abs().max() > 0
    with pytest.raises(r4ts.InputError, match="no rate for USDEUR"):
        r4ts.portfolio_risk(r4ts.scan(STOCKS), io.StringIO(text))
