"""Open, high, low and volume: kept from every layout, and adjusted as the close is."""

import numpy as np
import pandas as pd
import pytest

from r4ts import read
from r4ts.panel.panel import FIELDS


@pytest.fixture
def bars(prices):
    swing = np.where(np.arange(40) % 2, 0.5, -0.5)[:, None]
    volume = pd.DataFrame(np.arange(120).reshape(40, 3) * 10 + 5000, prices.index, prices.columns)
    frames = {
        "Open": prices + swing,
        "High": prices + 2,
        "Low": prices - 2,
        "Close": prices,
        "Volume": volume,
    }
    return {
        name: frame.round(2).rename_axis(index="Date", columns="Ticker") for name, frame in frames.items()
    }


def long(bars):
    return pd.DataFrame({name: frame.stack() for name, frame in bars.items()}).reset_index()


def one(bars, ticker="AAA"):
    return pd.DataFrame({name: frame[ticker] for name, frame in bars.items()})


def two_levels(bars):
    return pd.concat(bars, axis=1, names=["Price"])


def workbook(bars, path):
    with pd.ExcelWriter(path) as book:
        for name, frame in bars.items():
            frame.to_excel(book, sheet_name=name)
    return path


LAYOUTS = {
    "long frame": lambda bars, _: long(bars),
    "long, shuffled": lambda bars, save: save(long(bars).sample(frac=1, random_state=0).to_csv(index=False)),
    "decimal commas": lambda bars, save: save(long(bars).to_csv(index=False, sep=";", decimal=",")),
    "parquet": lambda bars, save: save(long(bars).to_parquet(), "a.pq"),
    "a row for each field": lambda bars, _: long(bars).melt(["Date", "Ticker"], var_name="field"),
    "a file for each ticker": lambda bars, save: [
        save(one(bars, ticker)[::-1].to_csv(), f"{ticker}.csv") for ticker in bars["Close"]
    ],
    "two levels": lambda bars, _: two_levels(bars),
    "two levels, saved": lambda bars, save: save(two_levels(bars).to_csv()),
    "two levels, by ticker": lambda bars, save: save(
        two_levels(bars).swaplevel(axis=1).sort_index(axis=1).to_csv()
    ),
    "compound headings": lambda bars, _: (t := two_levels(bars)).set_axis([f"{b}.{a}" for a, b in t], axis=1),
    "a sheet for each field": lambda bars, save: workbook(bars, save("", "book.xlsx")),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_keeps_its_bars_also_when_read_again_as_decided(layout, bars, save, same):
    source = LAYOUTS[layout](bars, save)
    first = read(source)
    for panel in (first, read(source, **first.decisions)):
        assert list(panel.fields) == list(FIELDS)
        for name, frame in panel.fields.items():
            assert frame.columns.equals(panel.prices.columns)
            same(frame.sort_index(axis=1), bars[name.title()])


@pytest.mark.parametrize(
    "headings",
    ["Eröffnung Hoch Tief Schluss Stücke", "开盘价 最高价 最低价 收盘价 成交量", "o h l c v", "",
     "Opnprc Hiprc Loprc Clsprc Qty", "S_DQ_OPEN S_DQ_HIGH S_DQ_LOW S_DQ_CLOSE S_DQ_VOLUME"],
)  # fmt: skip
def test_bars_under_other_headings_or_none(headings, bars, save):
    fields = read(save(one(bars, "CCC").to_csv(header=headings.split() or False))).fields
    assert {name: frame.iloc[:, 0].tolist() for name, frame in fields.items()} == {
        name: bars[name.title()]["CCC"].tolist() for name in FIELDS
    }


def test_closes_alone_have_no_fields_and_fields_are_copies(prices, bars):
    assert read(prices.set_axis(["OPEN", "LOW", "CCC"], axis=1).assign(D=prices["AAA"], E=5.0)).fields == {}
    panel = read(long(bars))
    low = panel.fields["low"]
    low.iloc[0, 0] = -1
    assert panel.fields["low"].iloc[0, 0] > 0


def test_raw_bars_follow_an_adjusted_close_and_volume_follows_only_its_splits(bars, same):
    split, dividend = (np.where(np.arange(40) < row, step, 1)[:, None] for row, step in [(10, 2), (30, 1.02)])
    raw = {
        name: frame / split if name == "Volume" else frame * split * dividend for name, frame in bars.items()
    }
    table = long(raw | {"Adj Close": bars["Close"]})
    for name in FIELDS:
        same(read(table).fields[name], bars[name.title()])
        same(read(table, value_column="Close").fields[name], raw[name.title()])
        same(read(long(raw | {f"adj{name}": f for name, f in bars.items()})).fields[name], bars[name.title()])
    unfit = read(table.drop(columns="Close"))
    assert list(unfit.fields) == ["volume"]
    assert any("do not fit" in note for note in unfit.notes)
    assert list(read(long(bars).rename(columns={"Close": "Adj Close"})).fields) == list(FIELDS)


def test_impossible_bars_stay_and_unreadable_cells_are_empty(bars, save):
    table = one(bars).astype(object).assign(Open="#REF!")
    table.iloc[3, 1:] = [1.0, "oops", 0, -5]
    panel = read(save(table.to_csv().rstrip()[:-2]))
    fields = {name: frame.iloc[:, 0] for name, frame in panel.fields.items()}
    assert list(fields) == ["high", "low", "volume"]
    assert (fields["high"].iloc[3], fields["volume"].iloc[3]) == (1, -5)
    assert np.isnan([fields["low"].iloc[3], fields["volume"].iloc[-1]]).all()
    assert len(panel.invalid) == 1


@pytest.mark.parametrize(("keep", "more"), [("first", 0), ("last", 1)])
def test_a_bar_comes_from_the_row_whose_close_is_kept(keep, more, bars):
    again = long({name: frame[-1:] + 1 for name, frame in bars.items()})
    for source in (pd.concat([long(bars), again], ignore_index=True), [long(bars), again]):
        panel = read(source, duplicates=keep)
        assert panel.fields["high"].iloc[-1].tolist() == (bars["High"].iloc[-1] + more).tolist()


def test_what_is_no_bar_of_the_values_is_not_kept(bars):
    table = long(bars)
    assert read(table, value_column="Open").fields == {}
    assert list(read(table.assign(RET=0.01), values="returns").fields) == ["volume"]
    assert read(table[["Date", "Ticker", "Close"]].assign(vol=0.21, **{"Prev High": 5})).fields == {}


def split_table(volumes, ratio, row=30):
    """A raw and an adjusted close of one series that splits on a row, beside its volumes."""
    adjusted = 50 + np.arange(len(volumes)) / 4
    raw = adjusted * np.where(np.arange(len(volumes)) < row, ratio, 1)
    dates = pd.bdate_range("2023-01-02", periods=len(volumes), name="Date")
    return pd.DataFrame({"Close": raw, "Adj Close": adjusted, "Volume": volumes}, dates)


def volumes_of(source):
    return read(source).fields["volume"].iloc[:, 0].to_numpy()


@pytest.mark.parametrize("lot", [1, 100])
@pytest.mark.parametrize("ratio", [2, 3, 10, 1 / 8])
def test_volume_is_adjusted_once_whether_or_not_the_source_has_done_so(ratio, lot):
    before = np.arange(40) < 30
    traded = np.random.default_rng(0).integers(8000, 12000, 40)
    raw = (traded * np.where(before, 1, ratio)).round() * lot
    adjusted = raw * np.where(before, ratio, 1)
    for given in (raw, adjusted):
        np.testing.assert_allclose(volumes_of(split_table(given, ratio)), adjusted)
    assert any("taken as adjusted" in note for note in read(split_table(adjusted, ratio)).notes)


def test_later_rows_do_not_change_how_the_volume_of_a_split_is_read():
    volumes = np.random.default_rng(1).integers(8000, 12000, 60) * np.where(np.arange(60) > 30, 4, 1)
    table = split_table(volumes, 4)
    assert volumes_of(table)[:31].tolist() == volumes_of(table[:31]).tolist()


def test_a_small_split_follows_the_earlier_ones_of_its_source():
    volumes = np.random.default_rng(2).integers(8000, 12000, 40)
    tables = {"BIG": split_table(volumes, 7, row=20), "SMALL": split_table(volumes, 1.5)}
    panel = read(pd.concat(tables, names=["Ticker"]))
    assert panel.fields["volume"]["SMALL"].tolist() == volumes.tolist()


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(
    "order",
    ["open high low close volume ends trades", "open high low close average volume trades",
     "open high low close adjusted volume", "low high open close volume", "open close high low volume",
     "close high low open volume"],
)  # fmt: skip
def test_candles_with_no_header_in_any_order(order, newest_first, prices, save):
    rng = np.random.default_rng(3)
    table = pd.DataFrame({"open": prices["BBB"].shift().fillna(134), "close": prices["BBB"]})
    table = table.assign(
        high=table.max(axis=1) + 0.5, low=table.min(axis=1) - 0.5, average=table.mean(axis=1)
    )
    table.index = table.index.as_unit("ms").astype(int)
    table = table.assign(volume=rng.uniform(5, 900, 40), trades=rng.integers(9, 99, 40))
    table = table.assign(adjusted=0.9 * table["close"], ends=table.index + 86_399_999).round(3)
    panel = read(save(table[order.split()][:: -1 if newest_first else 1].to_csv(header=False)))
    assert panel.prices.iloc[:, 0].tolist() == table["close"].tolist()
    assert {name: frame.iloc[:, 0].tolist() for name, frame in panel.fields.items()} == {
        name: table[name].tolist() for name in FIELDS
    }


def test_initials_in_any_order_and_the_numbers_that_pandas_puts_for_headings(bars, save):
    table = one(bars).set_axis(list("ohlcv"), axis=1)
    in_alphabetical_order = table.assign(n=7)[list("chlnov")][:2]
    numbered = table.set_axis(table.index.as_unit("ms").astype(int)).reset_index().set_axis(range(6), axis=1)
    for text in (in_alphabetical_order.to_csv(), numbered.to_csv(), numbered.to_csv(index=False)):
        panel = read(save(text))
        assert panel.prices["prices"].tolist()[:2] == table["c"].tolist()[:2]
        assert list(panel.fields) == list(FIELDS)


def test_one_impossible_bar_does_not_hide_candles_with_no_header(bars, save):
    table = one(bars)
    table.iloc[3, 1] = table["Close"].iloc[3] - 1
    assert read(save(table.to_csv(header=False))).prices["prices"].tolist() == table["Close"].tolist()
