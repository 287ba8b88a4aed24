"""The terminal leads with what needs a decision, and stays short. The rest is a --verbose away."""

import json
import textwrap

import numpy as np
import pandas as pd
import pytest

from tests.simulated import market

QUIET_WORDS = 60
WILD_WORDS = 220
DEMO_LINES = 45


@pytest.fixture
def run(exit_status, capsys, monkeypatch, tmp_path):
    """Gives all that a command printed."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        assert exit_status(*arguments) == 0
        return "".join(capsys.readouterr())

    return command


@pytest.fixture
def morning(run):
    """Watches some prices, with equal weights."""

    def watch(prices, *options, state="state.db"):
        prices.to_csv("prices.csv")
        pd.DataFrame({"series": prices.columns, "weight": 1 / prices.shape[1]}).to_csv(
            "book.csv", index=False
        )
        return run("watch", "prices.csv", "--state", state, "--weights", "book.csv", *options)

    return watch


def test_every_morning_of_a_real_crash_is_short(morning, shared):
    prices = pd.read_csv(shared / "data" / "sp20.csv.gz", index_col=0).loc["2018":]
    days = prices.loc["2020-02-19":"2020-03-25"].index
    said = [morning(prices.loc[:day]) for day in days]
    quiet = [len(text.split()) for text in said if text.startswith("No new alerts.")]
    assert 3 < len(quiet) < len(days) - 10
    assert max(quiet) <= QUIET_WORDS
    assert max(len(text.split()) for text in said) <= WILD_WORDS


def test_a_flood_of_alerts_is_counted_and_verbose_tells_each(morning, run):
    returns = market(rows=200, series=150)
    returns.iloc[-1, :15] -= np.linspace(0.12, 0.2, 15)
    returns.iloc[-1] -= 0.03
    prices = 100 * np.exp(returns.cumsum())
    short = morning(prices)
    long = morning(prices, "--verbose", state="other.db")
    alerts = [json.loads(line) for line in run("alerts", "--state", "state.db", "--json").splitlines()]
    assert len(alerts) > 15
    assert len(short.split()) <= WILD_WORDS
    headline, first, *_ = short.splitlines()
    assert headline.startswith(f"{len(alerts)} alerts")
    assert ("BREACH" in first, short.count("BREACH")) == (True, 1)
    assert "more. See r4ts alerts --open." in short
    assert all(alert["id"] in long for alert in alerts)
    assert ("By source" in short, "By source" in long) == (False, True)


def test_a_freeze_that_lasts_is_told_with_its_length_each_morning(exit_status, capsys, tmp_path):
    prices = 100 * np.exp(market(rows=160, series=5).cumsum())
    prices.iloc[-20:] = prices.iloc[-21]
    for rows in (10, 20):
        prices.iloc[: 140 + rows].to_csv(tmp_path / "prices.csv")
        assert exit_status("watch", tmp_path / "prices.csv", "--state", tmp_path / "state.db") == 1
        assert f"have not changed in the {rows} rows" in capsys.readouterr().err


def test_the_demo_fits_on_a_screen(run):
    lines = run("demo").splitlines()
    assert lines[0].startswith("Latest date")
    assert sum(len(textwrap.wrap(line, 80)) or 1 for line in lines) <= DEMO_LINES


@pytest.mark.parametrize("command", ["scan", "watch"])
def test_help_begins_with_an_example_and_a_few_options(run, command):
    opening, _, _ = run(command, "--help").partition("--help")
    options = {word for word in opening.split() if word.startswith("--")}
    assert f"Example: r4ts {command} prices.csv" in opening
    assert {"--weights", "--out", "--verbose"} <= options
    assert len(options) <= 7
