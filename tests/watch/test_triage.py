"""--events, --only and compare, on the command line."""

from pathlib import Path

import pandas as pd
import pytest

from tests.history.feeds import moved, prices
from tests.simulated import jump, traded

EVENTS = "date,ticker,kind,value\n2018-05-07,S02,split,2:1\n2018-05-07,S00,earnings,\n"


@pytest.fixture
def bars(command):
    """On the last row, S00 has news, S01 a wrong bar and S02 a split."""
    frames = traded(rows=91)
    jump(frames, 90, 0, 0.85, volume=6, stretch=1.03)
    jump(frames, 90, 1, 0.85)
    jump(frames, 90, 2, 0.5, volume=2)
    table = pd.DataFrame({name: frame.stack() for name, frame in frames.items()}).rename_axis(
        ["date", "ticker"]
    )
    table.to_csv("prices.csv")
    Path("events.csv").write_text(EVENTS)
    return table


def test_only_chooses_what_a_scan_shows_and_fails_on(command, bars):
    scan = ("scan", "prices.csv", "--events", "events.csv", "--fail-on-alert", "--alerts-from", "latest")
    faults, moves = command(*scan, "--only", "faults", "--out", "out"), command(*scan, "--only", "moves")
    assert (faults.status, moves.status) == (3, 3)
    assert [f"S0{j} fell" in ended.out for ended in (faults, moves) for j in range(3)] == [0, 1, 0, 1, 1, 0]
    assert "not adjusted for splits" in faults.out
    assert pd.read_csv("out/anomalies.csv").set_index("series")["event"].dropna().to_dict() == {
        "S00": "earnings"
    }
    assert pd.read_csv("out/activity.csv", index_col=0).iloc[-1].idxmax() == "S00"
    bars.drop(index="S01", level="ticker").to_csv("prices.csv")
    ended = command(*scan, "--only", "faults")
    assert (ended.status, "no faults among 7 series" in ended.out) == (0, True)
    assert command(*scan, "--only", "all").status == 2


@pytest.mark.parametrize(("only", "sent"), [("faults", {"S01"}), ("moves", {"S00", "S01"})])
def test_watch_sends_only_those_records_all_and_remembers_events(watch, record, bars, only, sent):
    assert watch(bars.iloc[:-8], "--events", "events.csv").status == 0
    assert {name for name, _ in watch(bars.iloc[-16:], "--only", only).found} == sent
    found = {alert["series"]: alert for alert in record() if alert["date"].startswith("2018-05-07")}
    assert {name: alert["muted"] for name, alert in found.items()} == {"S00": "S00" not in sent, "S01": False}
    assert found["S00"]["event"] == "earnings"


@pytest.mark.parametrize(
    ("factor", "kind", "audiences"),
    [
        (0.5, "split", {"faults", "moves"}),
        (0.85, "move", {"faults", "moves"}),
        (0.01, "unit", {"faults"}),
        (0, "invalid", {"faults"}),
    ],
)
@pytest.mark.parametrize("only", ["faults", "moves"])
def test_what_may_be_real_reaches_the_desk_and_what_may_be_wrong_the_data_team(
    watch, factor, kind, audiences, only
):
    found = watch(moved(prices(), -1, "AAA", factor), "--only", only).found
    assert found == [("AAA", kind)] * (only in audiences)


def test_events_that_come_late_withdraw_the_alert_that_they_explain(watch, record, bars):
    assert ("S02", "split") in watch(bars).found
    assert watch(None, "--events", "events.csv").found == []
    assert [alert["series"] for alert in record() if alert["withdrawn"] and alert["series"]] == ["S02"]


def test_the_events_are_read_beside_a_config_and_never_overwritten(command, bars):
    Path("conf").mkdir()
    Path("conf/w.toml").write_text('source = "../prices.csv"\nstate = "s.db"\nevents = "../events.csv"\n')
    assert "not adjusted for splits" in command("watch", "--config", "conf/w.toml").out
    ended = command("scan", "prices.csv", "--events", "events.csv", "--cleaned", "events.csv")
    assert (ended.status, Path("events.csv").read_text()) == (2, EVENTS)
    assert command("backtest", "prices.csv", "--events", "absent.csv").status == 2


def test_compare_prints_and_writes_the_disagreements(command, bars):
    closes = bars["close"].unstack()
    closes.iloc[50, 3] *= 1.1
    closes.to_csv("other.csv")
    ended = command("compare", "prices.csv", "other.csv", "--out", "out", "--fail-on-alert")
    assert (ended.status, "1 disagreement (suspect: 1 second)" in ended.out) == (3, True)
    assert pd.read_csv("out/disagreements.csv")["series"].tolist() == ["S03"]
    assert "No disagreements" in command("compare", "other.csv", "other.csv").out
    assert "needs two sources" in command("compare", "prices.csv").err
