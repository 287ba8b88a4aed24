"""Dated quantities, when the source adjusts its prices for a split."""

from pathlib import Path

import pytest

from tests.simulated import grown, market

PRICES = grown(market(0, 120, 4))


@pytest.mark.parametrize("events", [(), ("--events", "events.csv")], ids=["unlisted", "listed"])
def test_a_split_that_the_source_adjusts_for_keeps_the_value(watch, events):
    unsplit = PRICES.iloc[:-2].copy()
    unsplit["S00"] *= 5
    Path("book.csv").write_text(f"date,ticker,quantity\n{PRICES.index[10]:%F},S00,1000\n")
    Path("events.csv").write_text(f"date,ticker,kind,value\n{PRICES.index[-2]:%F},S00,split,5\n")
    watch(unsplit, "--weights", "book.csv")
    ended = watch(PRICES.iloc[-6:], "--weights", "book.csv", *events, json=False)
    assert f"({5000 * abs(PRICES['S00'].diff().iloc[-1]):,.0f})" in ended.out.splitlines()[1]
