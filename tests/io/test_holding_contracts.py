"""Futures and options among holdings."""

import pytest

from r4ts import InputError
from tests.io.test_holdings import held, noted, read

FUTURE = (
    "ticker,asset class,quantity,price,multiplier,value\nAAA,Equity,90,100,1,9000\nBBB,Future,-1,120,{},{}\n"
)
OPTION = "Symbol,Security Type,Quantity,Value,Put/Call\nAAA,Stock,100,8000,\n{},{},10,{},{}\n"


@pytest.mark.parametrize(("value", "gain"), [(-130, -130), (37, 37), (0, 0), (-6000, 0), (6000, 0)])
def test_a_futures_value_may_be_its_gain(value, gain):
    text = FUTURE.format(50, value)
    assert held(read(text)) == {"AAA": 9000, "BBB": -6000, "()": 6000 + gain}
    assert held(read(text, "quantities")) == {"AAA": 90, "BBB": -50, "()": 6000 + gain}
    assert "no value" not in noted(read(text))


def test_a_bond_future_may_give_its_par_value_as_its_size():
    assert held(read(FUTURE.format(100_000, -120_000), "quantities")) == {
        "AAA": 90,
        "BBB": -1000,
        "()": 120_000,
    }


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (FUTURE.format("", -130), "size is not given"),
        (FUTURE.format("", 0), "size is not given"),
        ("ticker,asset class,quantity,multiplier\nBBB,Future,-1,50\n", "needs its quantity, price"),
        ("ticker,asset class,value\nBBB,Future,-6000\n", "needs its quantity, price"),
        (
            "ticker,class,currency,quantity,price,multiplier,value (USD)\nBBB,Future,EUR,1,130,1000,500\n",
            "gain in another currency",
        ),
    ],
)
def test_a_future_whose_notional_is_unknown_is_refused(text, words):
    with pytest.raises(InputError, match=f"'BBB' is a future.*{words}"):
        read(text)


@pytest.mark.parametrize("row", ["Future,-1,5000,50,0", "Future,1,5000,,0", ",-1,5000,,0", "Future,-1,,,"])
def test_a_future_that_the_panel_lacks_is_left_out_only_if_it_is_small(row):
    text = "ticker,asset class,quantity,price,multiplier,value\nAAA,Equity,3000,100,1,300000\nESZ4,{}\n"
    with pytest.raises(InputError, match="line 3 has a quantity but no value"):
        read(text.format(row))
    assert held(read(text.format("Future,1,500,5,0"))) == {"AAA": 300_000}


@pytest.mark.parametrize(
    ("name", "kind", "right"), [("AAA", "Option", ""), ("AAA", "", "Put"), ("BBB", "", "C")]
)
def test_an_option_is_not_added_to_its_underlying(name, kind, right):
    with pytest.raises(InputError, match=f"line 3 is an option on '{name}'"):
        read(OPTION.format(name, kind, 2000, right))
    holdings = read(OPTION.format(name, kind, 20, right))
    assert held(holdings) == {"AAA": 8000, "()": 20}
    assert "1 option of little value" in noted(holdings)


@pytest.mark.parametrize(("name", "kind"), [("AAA240920P70", "Option"), ("BBB", "Option Income Fund")])
def test_an_option_or_a_fund_of_them_may_have_its_own_series(name, kind):
    holdings = read(OPTION.format(name, kind, 2000, ""), series=["AAA", name])
    assert held(holdings) == {"AAA": 8000, name: 2000}
