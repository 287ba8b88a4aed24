"""The short examples run, and find what they say they find."""

import re
import runpy
import sys
from functools import partial
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import r4ts
from tests.simulated import market

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        return capsys.readouterr().out

    yield run
    plt.close("all")


def test_monitor_panel(run):
    assert "2015-01-15  CHF fell 14.4%" in run("monitor_panel")


def test_server_metrics(run):
    printed = run("server_metrics")
    assert re.search("2024-02-06 11:00:00 to 2024-02-06 16:00:00: .*latency_ms.*requests", printed)
    assert re.search("to 2024-02-23 00:00:00: memory_gb has been above", printed)
    assert Path("metrics.png").read_bytes().startswith(b"\x89PNG")


def test_rolling_forecasts(run):
    printed = run("rolling_forecasts")
    assert "The intervals hold" in printed
    assert len(re.findall(r"\d +USD ", printed)) == 5
    assert Path("forecast.png").read_bytes().startswith(b"\x89PNG")


def test_robust_regression(run):
    printed = run("robust_regression")
    assert "Rank: 3\nOutlying rows: [7, 23, 42, 61, 88]" in printed
    robust, plain = map(float, re.findall(r"([\d.]+)%", printed))
    assert robust < plain / 1.5
    assert Path("regression.png").read_bytes().startswith(b"\x89PNG")


def test_yahoo_tickers(run, tmp_path, monkeypatch):
    from tests.fake_yahoo import FakeYahoo, chart, yf

    days, returns = pd.bdate_range("2020-01-02", periods=150), market(rows=150, series=3)
    returns.iloc[-1, 0] -= 0.3
    closes = (100 * np.exp(returns.cumsum())).set_axis(chart(days).index)
    monkeypatch.setenv("R4TS_CACHE_DIR", str(tmp_path / "cache"))
    yf.set_tz_cache_location(str(tmp_path / "yfinance"))
    monkeypatch.setitem(vars(r4ts), "download", partial(r4ts.download, session=FakeYahoo(**closes)))
    printed = run("yahoo_tickers", *closes, "GONE")
    assert f"{days[-1]:%Y-%m-%d}  S00 fell" in printed
    assert "GONE" in printed
    assert "GONE" in Path("out/report.html").read_text(encoding="utf-8")


def test_morning_brief(run):
    assert re.search(r"2015-01-15: The portfolio lost [\d.]+% \([\d,]+\), a BREACH", run("morning_brief"))


def test_known_factors(run):
    printed = run("known_factors")
    assert 4 < float(re.search(r"A fall of 10% in the market would cost ([\d.]+)%", printed)[1]) < 8
    assert "for want of prices: AUD, JPY, USD, ZAR" in printed
    assert Path("betas.png").read_bytes().startswith(b"\x89PNG")


def test_optimise_portfolio(run):
    lines = [line.split() for line in run("optimise_portfolio").replace("%", "").splitlines()[1:]]
    (_, plain), (_, shrunk), (clean, spoiled) = ([float(part) for part in line[1:]] for line in lines)
    assert spoiled < 1.03 * clean
    assert spoiled < 0.9 * min(plain, shrunk)


def test_multi_asset_book(run):
    printed = " ".join(run("multi_asset_book").split())
    assert re.search(r"Portfolio, 2016-06-24: \w+ [\d.]+% \([\d,]+ EUR\)", printed)
    assert re.search(r"currencies [-+][\d.]+%.*Against the benchmark.*Tracking error: [\d.]+%", printed)
    assert "Who carries the tracking error" in Path("book/out/report.html").read_text(encoding="utf-8")
    status = pd.read_csv("book/out/status.csv", index_col="series")
    assert status["calendar"][["ALDER", "CEDAR.L", "1001.T"]].tolist() == ["XNYS", "XLON", "XTKS"]
