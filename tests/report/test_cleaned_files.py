"""What `--cleaned` writes reads back as the mended panel."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import r4ts
from r4ts.panel.adjust import repaired
from r4ts.panel.panel import make_panel
from r4ts.report.write import bars_path, write_cleaned
from tests.simulated import bar_panel, jump, traded

BARS = traded(rows=80, series=4)
HOURS = pd.date_range("2024-11-02", periods=80, freq="h", tz="America/New_York")  # the clocks go back


def each(change):
    return bar_panel({name: change(frame.copy()) for name, frame in BARS.items()})


def with_holes(frame):
    frame.iloc[[0, 5, -1]] = np.nan
    frame.iloc[:9, 0] = np.nan
    return frame.assign(S02=np.nan)


def returns_with_volume(unit, scale=1):
    return make_panel(scale * BARS["close"].pct_change(), unit, fields={"volume": BARS["volume"]})


def assert_same(read, panel):
    assert (read.unit, list(read.bars)) == (panel.unit, list(panel.bars))
    assert list(read.table.columns) == list(panel.table.columns)
    dates = panel.table.index
    assert list(read.table.index) == list(dates.tz_convert(None) if dates.tz else dates)  # in UTC
    np.testing.assert_allclose(read.table, panel.table, rtol=1e-14)
    for name, frame in panel.bars.items():
        np.testing.assert_allclose(read.bars[name], frame, rtol=1e-14)


PANELS = {
    "bars": bar_panel(BARS),
    "empty rows and series": each(with_holes),
    "an emptied close": bar_panel(BARS | {"close": BARS["close"].mask(np.eye(80, 4, dtype=bool))}),
    "intraday": each(lambda frame: frame.set_axis(HOURS.tz_convert(None))),
    "a time zone": each(lambda frame: frame.set_axis(HOURS)),
    "odd names": each(lambda frame: frame.set_axis(["NA", "007", "=1+1", 'a,"b"'], axis=1)),
    "one series": each(lambda frame: frame[["S01"]]),
    "volume alone": bar_panel({name: BARS[name] for name in ("close", "volume")}),
    "returns": returns_with_volume("returns"),
    "percent": returns_with_volume("percent", 100),
    "log returns": returns_with_volume("log_returns"),
}


@pytest.mark.parametrize("name", ["mended.csv", "mended.csv.gz", "mended.parquet"])
@pytest.mark.parametrize("panel", PANELS.values(), ids=PANELS)
def test_the_bars_read_back(tmp_path, panel, name):
    write_cleaned(repaired(panel, []), tmp_path / name)
    assert_same(r4ts.read(tmp_path / name.replace("mended", "mended.bars")), panel)


@pytest.fixture
def scan_command(tmp_path, monkeypatch, capsys, exit_status):
    """Runs `r4ts scan` where `feed.bars.csv` has bars with a split, and `closes.csv` their closes."""
    bars = traded(rows=200, series=5)
    jump(bars, slice(150, None), 2, 0.5)
    bars["volume"].iloc[150:, 2] *= 2
    monkeypatch.chdir(tmp_path)
    long = pd.DataFrame({name: frame.stack() for name, frame in bars.items()})
    long.rename_axis(["date", "ticker"]).to_csv("feed.bars.csv")
    bars["close"].rename_axis("date").to_csv("closes.csv")

    def command(*arguments):
        status = exit_status("scan", *arguments)
        return status, "".join(capsys.readouterr())

    return command


def test_the_file_stays_wide_and_the_mended_bars_go_beside_it(scan_command):
    status, printed = scan_command("feed.bars.csv", "--cleaned", "mended.csv")
    assert status == 0
    assert "mended.bars.csv has the same values with their open, high, low and volume." in printed
    given = r4ts.read("feed.bars.csv")
    mended = r4ts.scan(given).cleaned().panel
    np.testing.assert_allclose(pd.read_csv("mended.csv", index_col="date"), mended.prices)
    assert_same(r4ts.read("mended.bars.csv"), mended)
    assert mended.bars["high"].iloc[0, 2] == pytest.approx(given.bars["high"].iloc[0, 2] / 2)
    assert mended.bars["volume"].iloc[0, 2] == pytest.approx(given.bars["volume"].iloc[0, 2] * 2)


def test_closes_alone_write_no_bars_and_say_when_those_beside_them_are_old(scan_command):
    assert "bars.csv" not in scan_command("closes.csv", "--cleaned", "mended.csv")[1]
    assert not bars_path(Path("mended.csv")).exists()
    assert "feed.bars.csv is not of this run" in scan_command("closes.csv", "--cleaned", "feed.csv")[1]


def test_the_bars_never_overwrite_the_source(scan_command):
    before = Path("feed.bars.csv").read_bytes()
    status, printed = scan_command("feed.bars.csv", "--cleaned", "feed.csv")
    assert (status, "overwrite the input" in printed) == (2, True)
    assert Path("feed.bars.csv").read_bytes() == before
    assert not Path("feed.csv").exists()


def test_nor_a_file_in_a_subfolder_of_the_source(scan_command):
    Path("data/2018").mkdir(parents=True)
    before = Path("feed.bars.csv").rename("data/2018/feed.bars.csv").read_bytes()
    assert scan_command("data", "--cleaned", "data/2018/feed.csv")[0] == 2
    assert Path("data/2018/feed.bars.csv").read_bytes() == before
