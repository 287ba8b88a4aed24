"""The options of `watch` and `alerts`, from the command line and from a file."""

from pathlib import Path

import pytest

from r4ts.errors import DownloadError
from r4ts.history.monitor import Monitor
from r4ts.panel.panel import Panel, amended
from tests.history.feeds import moved, prices, walk_in
from tests.watch.servers import TOKEN

FEED = moved(moved(prices(end="2024-06-07"), -1, "AAA", 1.2), -1, "BBB", 0.8)


def test_settings_come_from_a_file_whose_paths_are_its_own(command, hook):
    Path("job").mkdir()
    FEED.to_csv("job/prices.csv")
    Path("job/watch.toml").write_text(
        f'source = "prices.csv"\nstate = "state.db"\nnotify = ["{hook.url}"]\njson = true\n'
        "min-history = 30\nwindow = 80\nrank = 1\nalert_rate = 0.004\n[mute]\nBBB = 2024-06-07\n"
    )
    ended = command("watch", "--config", "job/watch.toml", "--window", "90")
    assert ("AAA", "move") in ended.found
    assert ("BBB", "move") not in ended.found
    settings = walk_in("job/state.db").settings
    assert (settings.window, settings.rank, settings.alert_rate, len(hook.received)) == (90, 1, 0.004, 1)
    assert "window (--window) is 80 but was 90" in command("watch", "--config", "job/watch.toml").err


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("windw = 3", "Did you mean window?"),
        ("lags = 1.5", "--lags"),
        ("window = [80]", "window must be text or a number"),
        ('json = "yes"', "true or false"),
        ("rebuild = true", "not a setting"),
        ("[mute]\nBRK.B = 2030-01-01", "in quotes"),
        (f'notify = [{{url = "json://{TOKEN}"}}]', "a list of texts"),
        (f"notify = json://{TOKEN}", "not valid TOML"),
    ],
)
def test_a_fault_in_the_file_is_named(watch, text, words):
    Path("watch.toml").write_text(text)
    ended = watch(FEED, "--config", "watch.toml")
    assert ended.status == 2
    assert words in ended.err
    assert TOKEN not in ended.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--max-age", "soon"], "not a length of time"),
        (["--rename", "AAA=\udcff"], "FB=META"),
        (["--mute", "AAA"], "AAPL=2030-01-31"),
        (["--config", "absent.toml"], "absent.toml cannot be read"),
        (["--rank", "many"], "rank='many'"),
        (["absent.csv"], "absent.csv"),
        (["."], "the state cannot go there"),
        (["--date-format", "none", "--max-age", "1d"], "needs dated rows"),
    ],
)
def test_bad_usage_makes_no_state(watch, arguments, words):
    ended = watch(FEED, *arguments)
    assert (ended.status, ended.out) == (2, "")
    assert words in ended.err
    assert not Path("state.db").exists()


def test_a_foreign_state_or_source_is_refused(watch, command):
    watch(FEED)
    assert "none of the series" in watch(FEED.add_prefix("X")).err
    assert Monitor.load("state.db").panel.prices.shape == FEED.shape
    Path("state.db").write_text("a note")
    for ended in (watch(FEED), command("alerts", "--state", "state.db")):
        assert (ended.status, Path("state.db").read_text()) == (2, "a note")
        assert "not a state of r4ts" in ended.err


def test_later_sources_are_read_by_the_saved_decisions_unless_told_otherwise(watch):
    percent, layout = (100 * FEED.pct_change().dropna()).round(3), {"sep": ";", "decimal": ","}
    percent.iloc[:-2].to_csv("prices.csv", date_format="%d/%m/%Y", **layout)
    watch()
    percent.iloc[-3:-1].to_csv("prices.csv", date_format="%d/%m/%Y", **layout)
    assert "1 new row. On 2024-06-06" in watch().err
    percent.iloc[-2:].to_csv("prices.csv", date_format="%m/%d/%Y", **layout)
    assert ("AAA", "move") in watch(None, "--date-format", "mdy").found
    assert "No new rows. On 2024-06-07" in watch().err


def test_failed_downloads_fail_the_run_without_calling_it_bad_usage(command, monkeypatch):
    answers = [Panel.from_prices(FEED.iloc[:-1]), Panel.from_prices(FEED.drop(columns="EEE")), None]
    answers[1] = amended(answers[1], failed=("EEE was not downloaded: too many requests.",))

    def download(*_, **__):
        if (answer := answers.pop(0)) is None:
            raise DownloadError("Nothing arrived.")
        return answer

    monkeypatch.setattr("r4ts.io.yahoo.download", download)
    arguments = ("watch", "--tickers", ",".join(FEED), "--state", "state.db", "--json")
    runs = [command(*arguments) for _ in range(3)]
    assert [ended.status for ended in runs] == [0, 1, 1]
    assert {("AAA", "move"), ("EEE", "missing")} <= set(runs[1].found)
    assert "interval (--interval) is 1wk but was 1d" in command(*arguments, "--interval", "1wk").err
