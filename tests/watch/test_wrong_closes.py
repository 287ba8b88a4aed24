"""A row with many wrong closes, as the morning run, the terminal and the page tell of it."""

import pandas as pd
import pytest

import r4ts
from tests.detect.test_bad_rows import DATES, ERRORS, NAMES, ROW, WRONG, given, moved, spoiled, true_bars

DAY = f"{DATES[ROW]:%Y-%m-%d}"


def saved(bars, stop):
    table = pd.concat({name: frame.iloc[:stop].stack() for name, frame in bars.items()}, axis=1)
    table.round(4).rename_axis(["date", "ticker"]).to_csv("bars.csv")
    return "bars.csv"


@pytest.fixture
def morning(command):
    def run(bars, stop, *arguments):
        return command("watch", saved(bars, stop), "--state", "state.db", *arguments)

    return run


@pytest.fixture
def alert(morning):
    """That of the bad row, after its own morning."""
    morning(spoiled("bars"), ROW)
    (found,) = morning(spoiled("bars"), ROW + 1, "--json").alerts
    return found


def test_a_bad_row_is_sent_once_and_its_values_only_within_it(morning, alert, record):
    assert alert["kind"] == "bad_row"
    assert all(name in alert["detail"] for name in NAMES)
    later = morning(spoiled("bars"), ROW + 2)
    assert "No new alerts" in later.out
    assert f"the bad row of {DAY} has {len(NAMES)} closes likely wrong" in later.out
    assert [each["id"] for each in record() if each["date"] >= DAY] == [alert["id"]]


def test_large_moves_that_the_next_row_clears_are_sent(morning, alert):
    stays = moved(spoiled("bars"), slice(ROW + 1, None), WRONG, ERRORS)
    found = morning(stays, ROW + 2, "--json").alerts
    assert {each["series"] for each in found if each["kind"] == "revision"} == set(NAMES)


def test_a_correction_withdraws_the_alert_and_sends_the_move_that_is_left(morning, alert, record):
    corrected = moved(true_bars(), ROW, WRONG[2], ERRORS[2])
    assert morning(corrected, ROW + 1, "--json").found == [(NAMES[2], "move")]
    assert [each["id"] for each in record() if each["withdrawn"]] == [alert["id"]]


def test_a_review_of_the_row_holds_for_its_values(morning, alert, command, record):
    def review(*arguments):
        return command("review", alert["id"], *arguments, "--state", "state.db").out

    def n_empty():
        return r4ts.Monitor.load("state.db").panel.prices.iloc[ROW].isna().sum()

    assert f"Set aside: its {len(NAMES)} doubted values" in review("--as", "fault")
    assert not {"invalid", "reversal"} & {
        kind for _, kind in morning(spoiled("bars"), ROW + 2, "--json").found
    }
    assert n_empty() == len(NAMES)
    assert not [each for each in record() if each["withdrawn"]]

    assert "back in the history" in review("--as", "real")
    assert n_empty() == 0
    assert r4ts.scan(r4ts.Monitor.load("state.db").panel).cleaned().changes.empty


def test_one_doubted_value_can_be_reviewed_by_its_own_id(alert, command):
    found = r4ts.scan("bars.csv").anomalies
    id_ = found[(found["bad_row"] == alert["id"]) & (found["series"] == NAMES[0])]["id"].item()
    assert f"Set aside: {DAY}" in command("review", id_, "--as", "fault", "--state", "state.db").out


@pytest.mark.parametrize("only", [(), ("--only", "faults"), ("--only", "moves")])
def test_a_scan_counts_one_alert_on_the_day_and_none_on_the_next(command, only):
    def scan(stop):
        return command(
            "scan", saved(spoiled("bars"), stop), "--fail-on-alert", "--alerts-from", "latest", *only
        )

    on_the_day, later = scan(ROW + 1), scan(ROW + 2)
    assert (on_the_day.status, later.status) == (3, 0)
    assert f"{DAY}: 1 alert" in on_the_day.out
    assert "like many closes" not in on_the_day.out
    assert "By this row, the bad row" in later.out
    assert f"{DAY}  bad_row" in later.out


def test_the_page_and_the_notebook_tell_of_it_once(tmp_path):
    result = r4ts.scan(given(spoiled("bars"), "bars", slice(ROW + 1)))
    r4ts.write(result, tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "with 1 likely fault" in page
    assert "like many closes" not in page + result._repr_html_()
    assert pd.read_csv(tmp_path / "anomalies.csv")["bad_row"].count() == len(NAMES)
