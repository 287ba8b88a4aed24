import dataclasses
import inspect
import io
import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import r4ts
from r4ts.cli import progress
from r4ts.cli.commands import app
from r4ts.cli.options import ModelOptions
from r4ts.model import windows
from r4ts.scanning.result import GRIDS, LISTS
from r4ts.scanning.settings import Settings
from tests.simulated import market


@pytest.fixture
def run(capsys, monkeypatch, tmp_path, exit_status):
    """Runs the command in a folder that holds prices.csv, and gives its status, output and errors."""
    returns = market(0, 200, 5)
    returns.iloc[150, 2] -= np.log(2)
    (100 * np.exp(returns.cumsum())).rename_axis("date").to_csv(tmp_path / "prices.csv")
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        status = exit_status(*arguments)
        out, err = capsys.readouterr()
        return status, " ".join(out.split()), err

    return command


def test_the_demo_finds_the_franc_and_sterling(run):
    status, out, _ = run("demo", "--out", "out")
    found = pd.read_csv("out/anomalies.csv")
    assert status == 0
    assert {("2015-01-15", "CHF"), ("2016-06-24", "GBP")} <= set(
        zip(found["date"], found["series"], strict=True)
    )
    for words in ("European Central Bank", "2015-01-15 CHF -14.4%", "2016-06-24 GBP +5.4%"):
        assert words in out


def test_scan_sums_up_and_writes_every_table(run, tmp_path):
    status, out, err = run("scan", "prices.csv", "--out", "a/b", "--alert-rate", "0.001", "--rank", "2")
    assert (status, err) == (0, "")
    for words in ("Latest date, 2018-10-05: no alerts", "2-for-1 split", "Outlook"):
        assert words in out
    written = {path.stem for path in (tmp_path / "a/b").glob("*.csv")}
    assert written == {*GRIDS, *LISTS, "status", "row_scores"}
    settings = json.loads((tmp_path / "a/b/run.json").read_text())["settings"]
    assert (settings["alert_rate"], settings["rank"], settings["factors"]) == (0.001, 2, "auto")


def test_the_latest_dates_alerts_and_absences_come_first(run):
    prices = pd.read_csv("prices.csv", index_col=0)
    prices.iloc[-1, :3] *= [1.2, np.nan, 0]
    prices.to_csv("prices.csv")
    latest = run("scan", "prices.csv")[1].split("Largest")[0]
    for words in ("2 alerts", "S00 rose", "S02 was set aside", "No value on this date: S01"):
        assert words in latest


@pytest.mark.parametrize(
    ("flags", "status"),
    [
        ([], 0),
        (["--fail-on-alert"], 3),
        (["--fail-on-alert", "--alerts-from", "2018-07-30"], 3),
        (["--fail-on-alert", "--alerts-from", "latest"], 0),
    ],
)
def test_anomalies_change_the_status_only_on_request(run, flags, status):
    assert run("scan", "prices.csv", *flags)[0] == status


def test_a_failed_window_shows_in_the_summary_and_the_status(run, monkeypatch):
    def failing(*_):
        raise FloatingPointError("overflow")

    monkeypatch.setattr(windows, "fit_same_day", failing)
    status, out, _ = run("scan", "prices.csv", "--out", "out", "--fail-on-alert")
    assert status == 1
    assert "FAILED: 7 of 7 windows" in out
    assert pd.read_csv("out/fits.csv")["error"].eq("FloatingPointError: overflow").all()


def test_cleaned_writes_the_mended_panel_and_its_log(run):
    assert "hindsight" in run("scan", "prices.csv", "--cleaned", "mended.csv")[1]
    assert r4ts.read("mended.csv").returns.abs().max().max() < 0.1
    assert pd.read_csv("mended.changes.csv")[["series", "kind", "factor"]].to_numpy().tolist() == [
        ["S02", "split", 0.5]
    ]


def test_backtest_ends_in_a_verdict(run, tmp_path):
    status, out, _ = run("backtest", "prices.csv", "--out", "out")
    verdict = json.loads((tmp_path / "out/run.json").read_text())["verdict"]
    assert status == 0
    assert out.endswith(" ".join(verdict.split()))
    assert len(pd.read_csv("out/accuracy.csv")) == 5


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["absent.csv"], "absent.csv"),
        (["prices.csv", "--min-history", "500"], "needs 502 rows"),
        (["prices.csv", "--rank", "many"], "whole number"),
        (["prices.csv", "--window", "wide"], "--window"),
        (["prices.csv", "--out", "prices.csv"], "a file is in the way"),
        (["prices.csv", "--cleaned", "prices.csv"], "overwrite the input"),
        (["prices.csv", "--cleaned", "mended.xlsx"], "End its name with .csv"),
        (["prices.csv", "--alerts-from", "latest"], "Give both"),
        (["prices.csv", "--fail-on-alert", "--alerts-from", "soon"], "not a date"),
    ],
)
def test_bad_input_gets_a_message_and_status_2(run, arguments, words):
    status, _, err = run("scan", *arguments)
    assert status == 2
    assert words in err


def test_an_output_never_replaces_the_input(run, tmp_path):
    (tmp_path / "prices.csv").rename(tmp_path / "factors.csv")
    status, _, err = run("scan", "factors.csv", "--out", ".")
    assert status == 2
    assert "overwrite the input" in err


def test_names_cannot_steer_the_terminal(run):
    names = ["[bold]x[/]", "\x1b[2Jwipe", ":smile:", "$x^2", "e"]
    pd.read_csv("prices.csv", index_col=0).set_axis(names, axis=1).to_csv("prices.csv")
    out = run("scan", "prices.csv")[1]
    assert "\x1b" not in out
    for name in ("[bold]x[/]", "\\x1b[2Jwipe", ":smile:", "$x^2"):
        assert name in out


def test_the_options_are_scans_settings_with_the_same_defaults():
    in_python = {
        name: p.default for name, p in inspect.signature(r4ts.scan).parameters.items() if name != "panel"
    }
    del in_python["events"], in_python["exog"], in_python["calendars"]  # data, not settings
    assert dataclasses.asdict(ModelOptions().settings()) == dataclasses.asdict(Settings()) == in_python
    assert {field.name for field in dataclasses.fields(ModelOptions)} == set(in_python)


def loaded_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "r4ts", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    return {line.split("|")[-1].strip().split(".")[0] for line in lines}


def test_help_and_a_scan_load_only_what_they_need(run):
    assert "typer" in (for_help := loaded_by("--help"))
    assert not for_help & {"numpy", "pandas", "scipy"}
    assert "scipy" in (for_scan := loaded_by("scan", "prices.csv", "--out", "out"))
    assert not for_scan & {"sklearn", "yfinance", "matplotlib", "joblib", "distributed"}


@pytest.mark.parametrize(("quiet_seconds", "is_shown"), [(0.0, True), (600.0, False)])
def test_progress_shows_on_a_terminal_unless_the_work_is_quick(run, monkeypatch, quiet_seconds, is_shown):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "QUIET_SECONDS", quiet_seconds)
    assert run("scan", "prices.csv", "--out", "out")[0] == 0
    shown = terminal.getvalue()
    assert {words in shown for words in ("Reading", "199/199 rows", "Writing", " files")} == {is_shown}
    assert shown.endswith("\x1b[2K") if is_shown else shown == ""  # the line is erased


@pytest.mark.parametrize(
    "command",
    ["scan", "backtest", "compare prices.csv", "watch --state state.db"],
    ids=lambda words: words[:4],
)
def test_every_command_writes_parquet(run, command):
    arguments = [*command.split(), "prices.csv", "--format", "parquet"]
    status, _, err = run(*arguments)
    assert (status, "Give --out DIR too" in err) == (2, True)
    assert run(*arguments, "--out", "out")[0] == 0
    assert {path.suffix for path in Path("out").iterdir()} - {".json", ".html"} == {".parquet"}


def test_the_cleaned_panel_cannot_take_a_tables_place_and_its_ending_may_be_in_capitals(run):
    status, _, err = run("scan", "prices.csv", "--out", "out", "--cleaned", "out/scores.csv")
    assert (status, "also a file of --out" in err) == (2, True)
    assert run("scan", "prices.csv", "--cleaned", "M.CSV")[0] == 0
    assert Path("M.changes.csv").exists()


def test_parquet_spares_the_input_and_tells_of_old_csv_files(run):
    pd.read_csv("prices.csv").to_parquet("scores.parquet")
    status, _, err = run("scan", "scores.parquet", "--out", ".", "--format", "parquet")
    assert (status, "overwrite the input" in err) == (2, True)
    assert "as .parquet is not of this run" in run("scan", "scores.parquet", "--out", ".")[1]
    assert pd.read_parquet("scores.parquet").equals(pd.read_csv("prices.csv"))


@pytest.mark.parametrize("command", ["", *typer.main.get_command(app).commands])
def test_help_shows_no_types_of_python(run, command):
    status, out, _ = run(*command.split(), "--help")
    assert (status, "--help" in out) == (0, True)
    assert not re.search(r"<\w", out)


def in_shell(line):
    r4ts = f"{shlex.quote(sys.executable)} -m r4ts"
    return subprocess.run(
        ["sh", "-c", line.replace("r4ts", r4ts)], capture_output=True, text=True, check=False
    )


def test_a_reader_that_has_gone_costs_no_file(run, tmp_path):
    ours, theirs = os.pipe()
    os.close(ours)
    command = [sys.executable, "-m", "r4ts", "scan", "prices.csv", "--out", "out", "--cleaned", "c.csv"]
    ended = subprocess.run(command, stdout=theirs, stderr=subprocess.PIPE, check=False)
    os.close(theirs)
    assert (ended.returncode, ended.stderr) == (1, b"")
    assert all((tmp_path / name).exists() for name in ("c.csv", "c.changes.csv", "out/report.html"))


def test_watch_runs_with_its_streams_closed(run):
    ended = in_shell("r4ts watch prices.csv --state state.db <&- >&-")
    assert (ended.returncode, ended.stderr) == (0, "")
    assert "No new rows" in run("watch", "prices.csv", "--state", "state.db")[1]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_output_to_a_full_disk_gets_one_message():
    ended = in_shell("r4ts --version > /dev/full")
    assert (ended.returncode, ended.stderr.count("\n")) == (1, 1)
    assert "No space left" in ended.stderr
