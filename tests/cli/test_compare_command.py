"""`r4ts compare --fail-on-alert` passes only what it has compared."""

import pandas as pd

from tests.simulated import traded


def test_a_source_that_ends_early_fails_the_check(tmp_path, monkeypatch, capsys, exit_status):
    monkeypatch.chdir(tmp_path)
    closes = traded()["close"].rename_axis("date")
    closes.to_csv("whole.csv")
    closes.iloc[21:].to_csv("late.csv")
    closes.iloc[:-21].to_csv("early.csv")
    assert exit_status("compare", "whole.csv", "late.csv", "--fail-on-alert") == 0
    assert "Earlier dates that only the first source has: 21." in capsys.readouterr().out
    assert exit_status("compare", "whole.csv", "early.csv", "--fail-on-alert", "--out", "out") == 3
    printed = capsys.readouterr().out
    assert "1 disagreement (suspect: 1 second)" in printed
    assert "nan" not in printed
    assert pd.read_csv("out/disagreements.csv")["series"].isna().tolist() == [True]


def test_a_series_that_the_second_source_lacks_fails_the_check(tmp_path, monkeypatch, capsys, exit_status):
    monkeypatch.chdir(tmp_path)
    closes = traded()["close"].rename_axis("date")
    closes.to_csv("whole.csv")
    closes.iloc[:, 1:].to_csv("fewer.csv")
    assert exit_status("compare", "fewer.csv", "whole.csv", "--fail-on-alert") == 0
    assert exit_status("compare", "whole.csv", "fewer.csv", "--fail-on-alert") == 3
    assert capsys.readouterr().err == f"No all-clear. Not compared: {closes.columns[0]}.\n"
