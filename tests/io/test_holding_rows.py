"""Rows that look like holdings and are not, and the reverse."""

import pytest

from r4ts import InputError
from tests.io.test_holdings import held, noted, read

PRICED = "Symbol,Description,Quantity,Price,Value\nAAA,ALDER,40,100,4000\n"
PLAN = """\
Account,Symbol,Description,Quantity,Price,Value
1,AAA,ALDER,7,100,700
2,AAA,ALDER,1,100,100
2,,{},{value},1,{value}
3,BBB,BIRCH,4,100,400
3,SWEEP**,MONEY MARKET,,,50
4,CCC,CEDAR,2,100,200
"""


@pytest.mark.parametrize("value", [450, 650, 1350])
def test_the_sum_of_other_accounts_is_not_counted_again(value):
    holdings = read(PLAN.format("LINKED", value=value))
    assert held(holdings) == {"AAA": 800, "BBB": 400, "CCC": 200, "()": 50}
    assert "hold already, on line 4" in noted(holdings)


@pytest.mark.parametrize(("description", "value"), [("LINKED", 600), ("CASH RESERVE", 650)])
def test_other_balances_with_no_ticker_are_cash(description, value):
    assert read(PLAN.format(description, value=value)).cash[""] == [50 + value]


@pytest.mark.parametrize("row", ["TOT,TOTAL SA,80,50,4000", "TOT,TOTAL SA,,,4000", "TOTAL,,60,50,3000"])
def test_a_company_called_total_is_a_holding(row):
    assert held(read(f"{PRICED}{row}\n")) == {"AAA": 4000, row.split(",")[0]: float(row.split(",")[-1])}


@pytest.mark.parametrize(
    "row", ["Shares,Total,40,,4000", "STOCKS,Total,,,4000", "TOTAL,,40,100,4000", ",Total shares,40,,4000"]
)
def test_a_subtotal_may_have_a_name_or_a_quantity(row):
    assert held(read(f"{PRICED}{row}\n")) == {"AAA": 4000}


@pytest.mark.parametrize(
    "rows",
    [
        "AAA,6,600\nBBB,4,400\nTotal for Jo Doe X98765,,1200\n",
        "AAA,6,600\nBBB,4,400\nJo Doe X98765,,1000\n",
        "JO DOE X98765,,900\nAAA,5,500\nBBB,4,400\nAL DOE Y98765,,100\nAAA,1,100\n",
        "AAA,6,600\nBBB,4,400\nJo Doe X98765,,0\n",
    ],
)
def test_an_owners_name_beside_a_total_is_no_holding(rows):
    holdings = read(f"Symbol,Quantity,Value\n{rows}")
    assert held(holdings) == {"AAA": 600, "BBB": 400}
    assert "98765" not in noted(holdings)


@pytest.mark.parametrize(
    ("text", "column", "words"),
    [
        ("Symbol,Quantity,Value\nAAA,6,600\nJo Doe X98765,,750\n", None, "line 3 names no series"),
        ("Symbol,Quantity,Value\nAAA,6,600\nJo Doe X98765,,600\n", None, "line 3 names no series"),
        ("Symbol,Value\nAAA,600\nJo Doe X98765,600\n", None, "line 3 names no series"),
        ("Symbol,Name,Value\nAAA,Alder,600\n,Jo Doe X98765,750\n", None, "line 3 names no series"),
        ("Symbol,Owner,Number,Value\nAAA,Jo Doe,X98765,600\n", 2, "line 2: column 2 has no number"),
        ("Symbol,Owner,Number,Value\nAAA,Jo Doe,X98765,600\n", 3, "line 2: column 3 has no number"),
    ],
)
def test_what_may_name_an_owner_is_refused_by_its_place(text, column, words):
    with pytest.raises(InputError, match=words) as error:
        read(text, "values", column=column)
    assert "Doe" not in str(error.value)
    assert "98765" not in str(error.value)


def test_lots_below_their_position_are_not_counted_again():
    text = "Symbol,Quantity,Value\nAAA,3,300\n 03/15/2021,1,100\n 04/15/2022,2,200\nBBB,1,50\n"
    assert held(read(text)) == {"AAA": 300, "BBB": 50}
    assert held(read(text, "quantities")) == {"AAA": 3, "BBB": 1}


@pytest.mark.parametrize("name", ["AAA 01/16/2027 250.00 C", "AAA270116C00250000", "-AAA270116P250"])
def test_an_option_is_cash_only_while_it_is_negligible(name):
    holdings = read(f"{PRICED}{name},CALL,-1,0.05,-5\n")
    assert held(holdings) == {"AAA": 4000, "()": -5}
    assert "risk of 1 option" in noted(holdings)
    assert held(read(f"{PRICED}{name},CALL,-1,2,-200\n")) == {"AAA": 4000, name: -200}


@pytest.mark.parametrize("name", ["ZZZ", "NAN"])
def test_a_share_that_the_panel_lacks_keeps_its_ticker_however_small(name):
    assert held(read(f"{PRICED}{name},ELM,1,5,5\n")) == {"AAA": 4000, name: 5}


@pytest.mark.parametrize("column", ["status,Open,Closed", "sell date,,2024-01-05"])
def test_what_was_sold_is_not_held(column):
    text = "ticker,shares,{}\nAAA,0.5,{}\nBBB,0.5,{}\n".format(*column.split(","))
    holdings = read(text)
    assert held(holdings) == {"AAA": 0.5}
    assert "closed or sold, on line 3" in noted(holdings)
    with pytest.raises(InputError, match="closed or sold, on line 3"):
        read(text.replace("shares", "weight"))


def test_a_watched_ticker_is_not_held():
    text = "Symbol,Current Price,Purchase Price,Units held\nAAA,50,40,10\nBBB,9,{},\n"
    holdings = read(text.format(""))
    assert held(holdings) == {"AAA": 10}
    assert "no value: 'BBB'" in noted(holdings)
    with pytest.raises(InputError, match="cannot be the amount of 'BBB'"):
        read(text.format(8))
