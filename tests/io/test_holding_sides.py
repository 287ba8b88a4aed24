"""Shorts whose amounts have no sign, and what only looks like them."""

import pytest

from r4ts import InputError
from tests.io.test_holdings import held, read

TWO = "ticker,{},shares\nAAA,{},5\nBBB,{},2\n"


@pytest.mark.parametrize(
    "column",
    [
        "side,Long,Short", "L/S,L,S", "side,Buy,Sell", "side,LONG,SHRT", "side,Long,Short Sale", "side,1,-1",
        "side,,S", "Position Direction,LONG,SHORT", "Position Type,Long,Short", "Payoff Profile,Long,Short",
        "Type,Long,Short", "Long or short,Long,Short", "Position,Long,Short", "Leg,L,S",
    ],
)  # fmt: skip
def test_a_column_of_sides_makes_shorts(column):
    assert held(read(TWO.format(*column.split(",")))) == {"AAA": 5, "BBB": -2}


@pytest.mark.parametrize(
    "column",
    [
        "term,Long,Short", "Holding Period,Long,Short", "Type,Long term,Short term", "Band,Medium,Short",
        "Cap,L,S", "Type,S,S", "Rating,Buy,Sell", "Signal,1,-1",
    ],
)  # fmt: skip
def test_terms_sizes_and_ratings_are_no_sides(column):
    assert held(read(TWO.format(*column.split(",")))) == {"AAA": 5, "BBB": 2}


def test_signs_win_over_a_column_that_is_not_headed_as_sides():
    assert held(read("ticker,end,weight\nAAA,Short,4\nBBB,Long,-1\n")) == {"AAA": 4, "BBB": -1}


@pytest.mark.parametrize(
    ("column", "words"),
    [
        ("side,Long,Kurz", "line 3: 'Kurz' is no side"),
        ("Type,Margin,Short", "column 2 calls some holdings short"),
        ("group,Long,Short", "column 2 calls some holdings short"),
    ],
)
def test_a_doubtful_side_is_refused(column, words):
    with pytest.raises(InputError, match=words):
        read(TWO.format(*column.split(",")))


def test_the_sign_of_a_quantity_or_a_value_serves_for_both():
    text = "ticker,quantity,price,value\nAAA,60,100,6000\nBBB,-30,100,3000\nCCC,10,100,-1000\n"
    assert held(read(text)) == {"AAA": 6000, "BBB": -3000, "CCC": -1000}
    assert held(read(text, "quantities")) == {"AAA": 60, "BBB": -30, "CCC": -10}


@pytest.mark.parametrize("title", ["Short positions", "SHORT", "Securities Sold Short"])
@pytest.mark.parametrize("headings", ["", "ticker,value\n"])
def test_a_section_of_shorts(title, headings):
    text = f"ticker,value\nAAA,60\n{title}\n{headings}BBB,30\ncash,70\nLong positions\nCCC,10\n"
    assert held(read(text)) == {"AAA": 60, "BBB": -30, "CCC": 10, "()": 70}


def test_other_titles_make_no_shorts():
    assert held(read("Alder Short Fund\nticker,value\nAAA,6\nShort term\nBBB,3\n")) == {"AAA": 6, "BBB": 3}
    text = "ticker,value\nShort positions\nAAA,{}\nBonds\nBBB,30\n"
    assert held(read(text.format(-6))) == {"AAA": -6, "BBB": 30}
    with pytest.raises(InputError, match=r"line 5: .*long or short"):
        read(text.format(6))
