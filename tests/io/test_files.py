"""Archives, workbooks, folders and limits."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile

import pandas as pd
import pyarrow as pa
import pytest

from r4ts import InputError, read
from r4ts.io.options import LIMITS


def zipped(files):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return out.getvalue()


def bars(closes):
    return pd.DataFrame({"Open": closes + 1, "Close": closes}).rename_axis("Date")


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda data: zipped({"a": data})]
)
def test_packing_is_known_by_content(pack, prices, save, same):
    same(read(save(pack(prices.to_csv().encode()), "prices.xls")).prices, prices)


def test_standard_input(prices, monkeypatch, same):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(prices.to_csv().encode()))))
    same(read("-").prices, prices)


def test_a_folder_an_archive_and_a_list_are_alike(prices, save, same):
    files = {f"{name}.csv": bars(prices[name]).to_csv() for name in prices}
    paths = [save(content, f"all/{name}") for name, content in files.items()]
    clutter = {"README.txt": "Prices, 2023", ".DS_Store": "\0", "chart.png": "x"}
    for name, content in clutter.items():
        save(content, f"all/{name}")
    for source in (paths[0].parent, save(zipped(files | clutter), "all.zip"), paths):
        same(read(source).prices, prices)
    assert "'README.txt', 'chart.png'" in read(paths[0].parent).notes[0]


def test_files_that_share_an_unknown_heading_are_named_by_file(prices, save, same):
    paths = [save(prices[name].rename("Kufunga").to_csv(), f"{name}.csv") for name in prices]
    same(read(paths).prices, prices)


def test_a_failed_download_in_a_folder_is_not_passed_over(prices, save):
    save(bars(prices["AAA"]).to_csv(), "all/AAA.csv")
    with pytest.raises(InputError, match=r"BBB.csv has no data"):
        read(save("404 Not Found", "all/BBB.csv").parent)


def test_files_for_periods_are_joined_and_must_agree(prices, save, same):
    early, late = save(prices.iloc[:25].to_csv(), "a.csv"), save(prices.iloc[20:].to_csv(), "b.csv")
    same(read([late, early]).prices, prices)
    with pytest.raises(InputError, match=r"c.csv, line 2: 2023-01-30 is a duplicate.*a.csv, line 22"):
        read([early, save((prices.iloc[20:] * 0.9).to_csv(), "c.csv")])


def test_daily_and_intraday_files_are_not_mixed(prices, save):
    hourly = prices[["BBB"]].set_axis(pd.date_range("2023-01-02", periods=40, freq="h"))
    with pytest.raises(InputError, match="one row a day"):
        read([save(prices[["AAA"]].to_csv(), "a.csv"), save(hourly.to_csv(), "b.csv")])


@pytest.mark.parametrize("ending", ["xlsx", "ods"])
def test_a_workbook_with_a_cover_sheet(ending, prices, tmp_path, same):
    with pd.ExcelWriter(path := tmp_path / f"book.{ending}") as book:
        pd.DataFrame({"About": ["Closing prices"]}).to_excel(book, sheet_name="Cover", index=False)
        prices.to_excel(book, sheet_name="Data", startrow=3, startcol=2)
    same(read(path).prices, prices)


def test_an_old_workbook(prices, tmp_path, same):
    xlwt = pytest.importorskip("xlwt")
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD/MM/YYYY")
    sheet = book.add_sheet("Data")
    sheet.write(0, 1, 7203)
    for i, (day, close) in enumerate(prices["AAA"].items(), 1):
        sheet.write(i, 0, day, dated)
        sheet.write(i, 1, close)
    book.save(tmp_path / "book.xls")
    same(read(tmp_path / "book.xls").prices, prices["AAA"].to_frame("7203"))


@pytest.fixture
def workbook(tmp_path):
    def workbook(sheets):
        with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
            for title, frame in sheets.items():
                frame.to_excel(book, sheet_name=title)
        return tmp_path / "book.xlsx"

    return workbook


def test_sheets_for_series_periods_or_fields(prices, workbook, same):
    same(read(workbook({name: bars(prices[name]) for name in prices})).prices, prices)
    same(read(workbook({"Jan": prices.iloc[:22], "Feb": prices.iloc[22:]})).prices, prices)
    same(read(workbook({"Volume": prices * 9, "Close": prices})).prices, prices)


def test_sheets_that_compete_are_asked_about(prices, workbook, same):
    path = workbook({"One": prices * 2, "Two": prices})
    with pytest.raises(InputError, match=r"'One', 'Two'.*--sheet"):
        read(path)
    same(read(path, sheet="Two").prices, prices)


def test_a_far_off_cell_is_refused_before_the_sheet_is_loaded(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active["A1"], book.active["CV600000"] = "Date", 1
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="cells in a sheet"):
        read(tmp_path / "book.xlsx")


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda data: zipped({"a.csv": data})])
@pytest.mark.parametrize(
    ("what", "limit"), [("bytes when unpacked", 1000), ("rows", 30), ("columns", 3), ("cells", 100)]
)
def test_each_limit_is_stated(pack, what, limit, prices, save, monkeypatch):
    monkeypatch.setitem(LIMITS, what, limit)
    with pytest.raises(InputError, match=f"limit of {limit:,} {what}"):
        read(save(pack(prices.to_csv().encode())))


def test_a_small_long_table_cannot_ask_for_a_huge_panel(save):
    days = pd.date_range("1950-01-01", periods=20_000)
    text = "date,ticker,close\n" + "".join(f"{day:%F},S{n},1.5\n" for n, day in enumerate(days))
    with pytest.raises(InputError, match="as dates by series, is too large"):
        read(save(text))


@pytest.mark.parametrize("level", [1, 5, 9])
def test_bzip2_at_any_level(level, prices, save, same):
    same(read(save(bz2.compress(prices.to_csv().encode(), level))).prices, prices)


@pytest.mark.parametrize("form", ["new_file", "new_stream"])
@pytest.mark.parametrize("compression", [None, "lz4", "zstd"])
def test_feather_and_arrow(form, compression, prices, save, same):
    table = pa.Table.from_pandas(prices.tz_localize("UTC"))
    sink = io.BytesIO()
    options = pa.ipc.IpcWriteOptions(compression=compression)
    with getattr(pa.ipc, form)(sink, table.schema, options=options) as writer:
        writer.write_table(table, max_chunksize=15)
    same(read(save(sink.getvalue(), "feed/prices.feather").parent).prices, prices)
    with pytest.raises(InputError, match="incomplete"):
        read(save(sink.getvalue()[:-50]))
