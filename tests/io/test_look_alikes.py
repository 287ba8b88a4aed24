"""Exports that invite a wrong reading: each gives the right values, or a refusal that names the cause."""

import numpy as np
import pandas as pd
import pytest

from r4ts import InputError, read


def quote(closes):
    return pd.DataFrame({"open": closes + 0.5, "close": closes, "high": closes + 2, "low": closes - 2})


def long(**fields):
    frames = {
        name: frame.rename_axis(index="date", columns="ticker").stack() for name, frame in fields.items()
    }
    return pd.DataFrame(frames).reset_index()


@pytest.mark.parametrize("index_name", [None, "begin"])
def test_a_printed_frame(index_name, prices, save, same):
    frame = quote(prices["AAA"]).rename_axis(index_name)
    same(read(save(frame.to_string() + "\n", "AAA.txt")).prices, prices[["AAA"]])
    with pytest.raises(
        InputError, match=r"line 1: the headings do not line up.*'open' stands over the dates"
    ):
        read(save(frame.rename(columns={"close": "adj close"}).to_string() + "\n"))


def test_a_field_in_the_corner_of_a_wide_table_is_its_title(prices, save, same):
    prices.columns = ["LOW", "BBB", "CCC"]
    same(read(save(prices.to_csv(index_label="Close"))).prices, prices)


@pytest.mark.parametrize("scale", [1, 100])
def test_a_total_return_beats_a_price_that_has_a_split_in_it(scale, prices, same):
    raw = prices.copy()
    raw.iloc[:20, 0] *= 2
    table = long(PRC=raw, RETX=prices * 0, RET=scale * prices.pct_change())
    np.testing.assert_allclose(read(table).returns, np.log(prices).diff(), atol=1e-12)
    same(read(table, values="prices").prices, raw)


def test_returns_made_from_the_prices_do_not_hide_a_wrong_one(prices, same):
    returns = prices.pct_change().round(4)
    prices.iloc[20, 0] *= 10
    same(read(long(close=prices, ret=returns)).prices, prices)


@pytest.mark.parametrize("heading", ["Adjprcwd", "Total Return (Net)", "TOT_RETURN_INDEX_GROSS_DVDS"])
def test_an_adjusted_price_beats_a_raw_one_in_any_wording(heading, prices, save, same):
    raw = prices["AAA"] + 3
    decoys = {"% Return": 0.1, "Cumulative Return %": 1, "Cumulative Change %": 2, "Adj Price Factor": 7}
    frame = quote(raw).rename(columns={"close": "Price"}).assign(**decoys, **{heading: prices["AAA"]})
    same(read(save(frame.to_csv(), "AAA.csv")).prices, prices[["AAA"]])
    same(read(save(frame.drop(columns=heading).to_csv(), "AAA.csv")).prices, raw.to_frame())


def test_daily_bars_that_slip_an_hour_when_the_clocks_change(prices, save, same):
    prices.index = pd.date_range("2023-03-01", periods=40)
    stamps = prices.index - pd.to_timedelta((prices.index.day > 12) * 1, "h")
    same(read(save(prices.set_axis(stamps.strftime("%F %T+02:00")).to_csv())).prices, prices)


def test_the_date_that_goes_with_the_time_is_taken(prices, save, same):
    prices.index = stamps = pd.date_range("2024-03-14 22:00", periods=40, freq="5min")
    rows = [f"14-Mar-2024;{at:%H.%M;%d-%b-%Y;%H.%M};{close}\n" for at, close in prices["AAA"].items()]
    header = "Session Date;Session Time;Local Date;Local Time;Close\n"
    panel = read(save(header + "".join(rows), "AAA.csv"))
    same(panel.prices, prices[["AAA"]])
    assert read(save(header + rows[-1]), **panel.decisions).prices.index[0] == stamps[-1]


def test_numeric_codes_under_an_unknown_heading_name_the_series(prices, save, same):
    prices.columns = ["000300", "000905", "399001"]
    table = long(Clsindex=prices).rename(columns={"ticker": "Indexcd"})
    same(read(save(table.to_csv(index=False))).prices, prices)


@pytest.mark.parametrize(("names", "floor"), [(["1 Mo", "6M", "10 Yr"], 0.5), (["DGS1", "SOFR", "DGS5"], 0)])
def test_interest_rates_are_levels(names, floor, prices, same):
    wave = (floor + abs(np.arange(40) % 20 - 10) / 100).round(2)
    rates = pd.DataFrame(dict(zip(names, [wave, wave + 1, wave + 2], strict=True)), prices.index)
    panel = read(rates)
    same(panel.returns, rates)
    assert ("interest rates" if floor else "reach zero") in panel.notes[0]


def test_cheap_shares_with_a_zero_and_futures_by_maturity_are_prices(prices):
    cheap = (prices / prices.iloc[0]).round(3) * 3
    cheap.iloc[20, 0] = 0
    assert len(read(cheap).invalid) == 1
    assert read(prices.set_axis(["1M", "2M", "3M"], axis=1)).prices is not None


def test_a_stretch_of_negative_prices_in_one_series_is_set_aside(prices, same):
    prices.iloc[:12, 0] *= -1
    panel = read(prices)
    same(panel.prices, prices.where(prices > 0))
    assert len(panel.invalid) == 12


def test_one_ticker_in_two_markets(prices, save, same):
    frame = prices.set_axis(pd.MultiIndex.from_arrays([["US", "US", "EU"], ["KO", "AAPL", "AAPL"]]), axis=1)
    for source in (frame, save(frame.to_csv())):
        same(read(source).prices, prices.set_axis(["US KO", "US AAPL", "EU AAPL"], axis=1))


@pytest.mark.parametrize("by", [["ticker"], ["date"], ["year", "ticker"], ["instr"]], ids=str)
def test_partitioned_parquet(by, prices, tmp_path, same):
    prices = prices[:6].set_axis(["0700", "A/B", "^DJI"], axis=1)
    table = long(close=prices).assign(year=2023, date=lambda t: t["date"].dt.date)
    table.rename(columns={"ticker": "instr"} if "instr" in by else {}).to_parquet(
        tmp_path / "set", partition_cols=by
    )
    same(read(tmp_path / "set").prices[prices.columns], prices)


@pytest.mark.parametrize("ending", ["xlsx", "xls"])
def test_a_formula_error_is_invalid_in_a_workbook_as_in_a_csv(ending, prices, tmp_path, same):
    path = tmp_path / f"book.{ending}"
    if ending == "xlsx":
        cells = prices[["AAA"]].astype(object)
        cells.iloc[[3, 5], 0] = ["#DIV/0!", "#N/A"]
        cells.to_excel(path, engine="openpyxl")
    else:
        book = pytest.importorskip("xlwt").Workbook()
        sheet = book.add_sheet("Data", cell_overwrite_ok=True)
        for i, row in enumerate([("Date", "AAA"), *prices["AAA"].rename(str).items()]):
            for j, cell in enumerate(row):
                sheet.write(i, j, cell)
        sheet.row(4).set_cell_error(1, "#DIV/0!")
        sheet.row(6).set_cell_error(1, "#N/A!")
        book.save(path)
    prices.iloc[[3, 5], 0] = np.nan
    data = read(path)
    same(data.table, prices[["AAA"]])
    assert data.invalid == ((prices.index[3], "AAA", "'#DIV/0!' is not a number"),)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (
            '<?xml version="1.0"?>\n<Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet">',
            "Excel 2003",
        ),
        ("".join(f"01202303{day}ABCD3     {day:013}{4484:013}\n" for day in range(10, 20)), "fixed-width"),
    ],
)
def test_a_format_that_is_not_read_is_named(content, words, save):
    with pytest.raises(InputError, match=words):
        read(save(content))


@pytest.mark.parametrize(
    ("name", "shape", "date", "value"),
    [
        ("printed_frame.txt", (90, 1), "2023-05-05", 48.75),
        ("crsp_prc_ret.csv", (90, 4), "2023-04-10", 0.019069),
        ("csmar_adjusted.csv", (90, 4), "2023-04-10", 314.23),
        ("daily_local_midnight.csv", (90, 1), "2023-04-19", 48.75),
        ("yield_curve.csv", (90, 4), "2023-05-05", 0.04),
        ("factset_headings.csv", (90, 1), "2023-05-05", 48.75),
        ("dotted_times.csv", (90, 1), "2024-03-15 01:15", 12048.75),
        ("csmar_index.txt", (90, 3), "2023-05-05", 1462.5),
        ("repeated_dates.csv", (90, 1), "2023-05-05", 48.75),
        ("directory_order.xls", (90, 1), "2023-05-05", 48.75),
        ("last_row_twice.csv", (400, 8), "2024-07-12", 33.72),
        ("negative_adjusted.csv", (400, 8), "2024-07-12", 33.7),
    ],
)
def test_the_shared_look_alikes(name, shape, date, value, shared):
    duplicates = "last" if name in ("repeated_dates.csv", "last_row_twice.csv") else None
    table = read(shared / "faults" / name, duplicates=duplicates).table
    assert (table.shape, table.loc[date].iloc[0]) == (shape, value)
