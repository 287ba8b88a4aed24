"""The currencies that a table names beside its prices."""

import pandas as pd
import pytest

from r4ts import read


@pytest.fixture
def table(prices):
    closes = prices.rename_axis(index="date", columns="ticker").stack().rename("close").reset_index()
    return closes.assign(currency=closes["ticker"].map({"AAA": "eur", "BBB": "GBX"}))


def test_a_long_table_gives_the_currencies_also_when_read_again_as_decided(table, prices, save, same):
    files = [
        save(rows.drop(columns="ticker").to_csv(index=False), f"{name}.csv")
        for name, rows in table.groupby("ticker")
    ]
    for source in (table, save(table[::-1].to_csv(index=False)), files[:2]):
        first = read(source)
        for panel in (first, read(source, **first.decisions)):
            assert panel.currencies == {"AAA": "EUR", "BBB": "GBp"}
            same(panel.prices[["AAA", "BBB"]], prices[["AAA", "BBB"]])


def test_the_latest_currency_counts(table):
    table.loc[:20, "currency"] = "HRK"
    panel = read(table[::-1])
    assert panel.currencies["AAA"] == read([table[21:], table[:21]]).currencies["AAA"] == "EUR"
    assert any("currency changes" in note for note in panel.notes)


def test_a_currency_that_is_itself_priced_is_not_that_of_the_price(table):
    rates = table.dropna().drop(columns="ticker")
    assert read(rates).currencies == {}
    coin = pd.DataFrame({"Currency": "BTC", "Date": table["date"].unique(), "Close (USD)": 40_000.5})
    assert read(coin, values="prices").currencies == {}
