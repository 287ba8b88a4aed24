"""Whether the values of holdings are each in its own currency, or all in one."""

import pytest

from r4ts import InputError
from tests.io.test_holdings import held, noted, read

PRICED = "ticker,currency,quantity,price,value\nAAA,USD,60,100,6000\n"
UNPRICED = "ticker,currency,value\nAAA,USD,6000\nBBB,JPY,4000\n"


@pytest.mark.parametrize(
    ("rows", "currency"),
    [
        ("BBB,JPY,200,2950,600000", None),  # a stale price
        ("BBB,JPY,200,2400,600000", None),
        ("BBB,EUR,10000,100,10250", None),  # accrued interest
        ("BBB,JPY,200,3000,600000\nCCC,EUR,100,100,10700", None),
        ("cash,JPY,600000,1,600000", None),
        ("BBB,JPY,200,3000,4000", "USD"),
        ("BBB,JPY,200,3000,5820", "USD"),
        ("BBB,SEK,100,100,1000", "USD"),
        ("BBB,EUR,10,100,1025\nCCC,EUR,20,100,2050", "USD"),
        ("BBB,JPY,200,3000,4000\nCCC,CHF,10,100,1030", "USD"),
        ("cash,JPY,600000,1,4000", "USD"),
        ("cash,JPY,600000,,4000", "USD"),
    ],
)
def test_all_the_prices_show_whether_values_were_converted(rows, currency):
    holdings = read(f"{PRICED}{rows}\n")
    assert holdings.amount_currency == currency
    assert "own row's currency" not in noted(holdings)


def test_a_plain_sum_or_a_base_currency_shows_one_currency():
    assert read(f"{UNPRICED}Total,USD,10000\n").amount_currency == "USD"
    assert read(f"{UNPRICED}Total,,10000\n").amount_currency == ""
    assert read(f"{UNPRICED}Total,USD,6027\n").amount_currency is None
    text = "ticker,currency,value,base currency\nAAA,USD,6000,EUR\nBBB,JPY,4000,EUR\n"
    assert read(text).amount_currency == "EUR"


def test_a_note_says_that_nothing_shows_the_currency():
    holdings = read(UNPRICED)
    assert holdings.amount_currency is None
    assert "'value (local)'" in noted(holdings)
    assert "'value (USD)'" in noted(holdings)
    assert "own row's currency" not in noted(read(UNPRICED.replace("value", "value (local)")))


def test_values_beside_converted_costs_must_say_their_currency():
    text = "ticker,{},cost (SEK),currency\nAAA,3500,3000,SEK\nBBB,3900,3500,USD\n"
    with pytest.raises(InputError, match=r"figures in SEK.*'value \(SEK\)'"):
        read(text.format("value"))
    assert read(text.format("value (SEK)")).amount_currency == "SEK"
    assert read(text.format("value (local)")).amount_currency is None


@pytest.mark.parametrize("row", ["BBB,¥600000", "BBB,C$500", "cash,€500"])
def test_values_with_several_signs_are_not_added(row):
    with pytest.raises(InputError, match="several currencies"):
        read(f"ticker,value\nAAA,$6000\n{row}\n")


def test_one_sign_may_be_written_in_several_ways():
    text = "ticker,value\nAAA,$60\nBBB,($30)\nCCC,-$5\ncash,40\n"
    assert held(read(text)) == {"AAA": 60, "BBB": -30, "CCC": -5, "()": 40}


def test_cash_may_be_named_by_a_main_currency_alone():
    holdings = read("ticker,value\nAAA,60\nEUR,10\nJPY,900\nAMD,5\n")
    assert held(holdings) == {"AAA": 60, "AMD": 5, "(EUR)": 10, "(JPY)": 900}
