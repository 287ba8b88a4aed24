"""`scan --fail-on-alert` exits with 0 only if it has judged what it was asked to."""

import numpy as np
import pytest

from tests.history.feeds import prices

CALM = prices(200, 6)


def without(rows, series):
    frame = CALM.copy()
    frame.iloc[rows, series] = np.nan
    return frame


def standing_still(rows, series):
    return without(slice(-rows, None), series).ffill()


@pytest.fixture
def gate(exit_status, capsys, tmp_path):
    def run(frame, *options, since="latest"):
        frame.to_csv(tmp_path / "prices.csv")
        status = exit_status(
            "scan", tmp_path / "prices.csv", "--fail-on-alert", "--alerts-from", since, *options
        )
        return status, capsys.readouterr().err

    return run


UNJUDGED = {
    "one is missing": (without(-1, 0), "No value on this date: AAA."),
    "most are missing": (without(-1, slice(5)), "No value on this date: AAA, BBB"),
    "most have long been missing": (without(slice(-40, None), slice(5)), "No value on this date: AAA, BBB"),
    "one is too new": (without(slice(-50), 0), "or none that moved): AAA."),
    "the row repeats": (standing_still(1, slice(None)), "Frozen, or on holiday: AAA"),
    "the feed is still frozen": (standing_still(9, slice(None)), "still open: frozen"),
    "two stand still together": (standing_still(6, [0, 1]), "Frozen, or on holiday: AAA, BBB (6 rows)."),
    "one is empty": (without(slice(None), 0), "No value on this date: AAA."),
    "one is constant": (CALM.assign(AAA=5.0), "Frozen, or on holiday: AAA ("),
    "rows are lost": (CALM.drop(CALM.index[-5:-1]), "Rows are missing between"),
    "the date is wrong": (CALM.rename({CALM.index[-1]: CALM.index[-1].replace(year=2124)}), "in the future"),
    "one is still stale": (standing_still(30, 0), "Frozen, or on holiday: AAA (30 rows)."),
}


@pytest.mark.parametrize("options", [(), ("--only", "moves")])
@pytest.mark.parametrize("case", UNJUDGED)
def test_what_was_not_judged_is_no_all_clear(gate, case, options):
    frame, words = UNJUDGED[case]
    status, said = gate(frame, *options)
    assert status == 3
    assert words in said


def test_an_empty_row_among_the_dates_to_check_is_no_all_clear(gate):
    status, said = gate(without(-3, slice(5)), since="2024-06-24")
    assert (status, said) == (3, "No all-clear. Most series were not judged on 2024-06-26.\n")


def test_a_file_that_ends_before_the_dates_to_check_is_no_all_clear(gate):
    assert gate(CALM, since="2024-07-01") == (3, "No all-clear. There is no row from 2024-07-01 on.\n")


@pytest.mark.parametrize(
    "frame",
    [CALM, without(slice(-40, None), 0), without(-5, 0), standing_still(1, 0)],
    ids=["calm", "delisted", "an earlier gap", "one unchanged close"],
)
def test_an_ordinary_day_passes(gate, frame):
    assert gate(frame) == (0, "")
