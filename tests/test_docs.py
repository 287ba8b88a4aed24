"""Every python and sh block of the manual runs as written, and every link leads somewhere."""

import os
import re
import shlex
import subprocess
import sys
from functools import partial
from itertools import groupby
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import r4ts
from r4ts.io import yahoo
from tests.fake_yahoo import FakeYahoo, chart, yf
from tests.simulated import market

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SETUP = ("make ", "pip ", "python benchmarks/", "python examples/")  # CI, or other tests, run these


def blocks(page, language, *, online=False):
    found = re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    return [block for block in found if ("download" in block or "--tickers" in block) == online]


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [line for line in lines if line and not line.startswith(SETUP)]


@pytest.fixture
def _prices(tmp_path, monkeypatch):
    returns = market(0, 300, 4).set_axis(["AAA", "BBB", "CCC", "DDD"], axis=1)
    returns.iloc[250, 2] += 0.15
    (100 * np.exp(returns.cumsum())).round(2).rename_axis("date").to_csv(tmp_path / "prices.csv")
    factors = {"Mkt-RF": returns.mean(axis=1), "HML": market(1, 300, 1).iloc[:, 0], "RF": 0.0001}
    (100 * pd.DataFrame(factors)).round(2).to_csv(tmp_path / "factors.csv", date_format="%Y%m%d")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)


@pytest.fixture
def status(exit_status):
    """Runs a line that starts with r4ts."""

    def run(line):
        program, *arguments = shlex.split(line, comments=True)
        assert program == "r4ts"
        return exit_status(*arguments)

    return run


@pytest.mark.usefixtures("_prices")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_the_python_runs(page):
    code = "\n".join(blocks(page, "python"))
    if "distributed" in code:  # which leaves threads behind
        subprocess.run([sys.executable, "-c", code], check=True)
        return
    plt.switch_backend("Agg")
    exec(code, {})
    plt.close("all")


@pytest.mark.usefixtures("_prices")
@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda page: page.name)
def test_the_commands_run(page, status):
    for plain, lines in groupby(commands(page), lambda line: line.startswith("r4ts ") and "<" not in line):
        if plain:
            assert {status(line) for line in lines} == {0}
        else:
            subprocess.run(["bash", "-e", "-c", "\n".join(lines)], check=True)


def test_the_snippets_that_need_yahoo_run_against_a_fake_one(tmp_path, monkeypatch, capsys, status):
    days = pd.bdate_range("2020-01-02", periods=100)
    closes = (
        np.exp(market(0, 100, 3).cumsum())
        .set_axis(chart(days).index)
        .set_axis(["AAPL", "MSFT", "7203.T"], axis=1)
    )
    session = FakeYahoo(**closes)
    monkeypatch.setenv("R4TS_CACHE_DIR", str(tmp_path / "cache"))
    yf.set_tz_cache_location(str(tmp_path / "yfinance"))
    monkeypatch.setattr(yahoo, "download", partial(yahoo.download, session=session))
    lines = [
        line for page in PAGES for block in blocks(page, "sh", online=True) for line in block.splitlines()
    ]
    for block in (block for page in PAGES for block in blocks(page, "python", online=True)):
        exec(block, {"r4ts": r4ts})
    assert {status(line) for line in lines} == {0}
    assert "3 series" in capsys.readouterr().out
    assert status("r4ts scan --tickers AAPL,GONE --start 2020-01-01") == 1
    assert "GONE" in capsys.readouterr().out


def test_the_files_that_the_architecture_names_exist():
    named = re.findall(r"`([\w/]+\.py)`", (ROOT / "docs/architecture.md").read_text(encoding="utf-8"))
    files = [f"/{path.as_posix()}" for folder in ("r4ts", "tests") for path in (ROOT / folder).rglob("*.py")]
    assert len(named) > 20
    assert [name for name in named if not any(file.endswith(f"/{name}") for file in files)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings}
