import csv
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pyarrow import parquet

import r4ts
from r4ts.report import files
from r4ts.report.write import file_names
from r4ts.scanning.result import GRIDS, LISTS
from tests.simulated import market, scan

NAMES = ["=1+1", "+A", "-B", "@C", "'D", "\tE", "\rF", 'a,"b"\nc', "Zürich", "date"]


@pytest.fixture(scope="module")
def result():
    returns = market(0, 150, len(NAMES)).set_axis(NAMES, axis=1)
    for j in range(len(NAMES)):
        returns.iloc[70 + 5 * j, j] -= 0.25
    return scan(returns, refit=np.int64(20))


def cells(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def is_number(text):
    return not pd.isna(pd.to_numeric(text, errors="coerce"))


def test_no_text_can_run_as_a_formula_and_none_is_lost(result, tmp_path):
    r4ts.write(result, tmp_path)
    for name in (*GRIDS, *LISTS):
        rows = cells(tmp_path / f"{name}.csv")
        assert len(rows) == len(getattr(result, name)) + 1
        risky = {text for row in rows for text in row if text.startswith(("=", "+", "-", "@", "\t", "\r"))}
        assert all(map(is_number, risky))
    escaped = ["'" + name for name in NAMES[:7]] + NAMES[7:]
    assert cells(tmp_path / "scores.csv")[0] == ["date", *escaped]
    assert {row[2] for row in cells(tmp_path / "anomalies.csv")[1:]} == set(escaped)


@pytest.mark.parametrize(("format", "read"), [("csv", pd.read_csv), ("parquet", pd.read_parquet)])
def test_a_lone_surrogate_is_spelled_out_in_lists_too(result, tmp_path, format, read):
    peers = [("bad\ud800",)] * len(result.findings)
    r4ts.write(replace(result, findings=result.findings.assign(up=peers)), tmp_path, format=format)
    assert "ud800" in str(read(tmp_path / f"findings.{format}")["up"][0])


def test_numbers_keep_every_digit(result, tmp_path):
    r4ts.write(result, tmp_path)
    back = pd.read_csv(tmp_path / "forecasts.csv", index_col=0, parse_dates=True, dtype=str)
    np.testing.assert_array_equal(back.astype(object).map(float), result.forecasts)
    assert list(pd.to_datetime(back.index)) == list(result.forecasts.index)


def test_parquet_has_the_same_tables_with_their_types_and_text(result, tmp_path):
    r4ts.write(result, tmp_path)
    r4ts.write(result, tmp_path, format="parquet")
    listed = json.loads((tmp_path / "run.json").read_text())["tables"]
    assert listed["format"] == "parquet"
    assert listed["files"] == sorted(f"{path.stem}.parquet" for path in tmp_path.glob("*.csv"))
    scores = pd.read_parquet(tmp_path / "scores.parquet")
    assert list(scores.columns) == ["date", *NAMES[:-1], "date.1"]
    assert list(scores["date"]) == list(result.scores.index)
    np.testing.assert_array_equal(scores.iloc[:, 1:], result.scores)
    findings = parquet.read_table(tmp_path / "findings.parquet")
    assert findings.column_names == list(result.findings.columns)
    assert set(findings["series"].to_pylist()) >= set(NAMES)
    for name in ("peers", "peer_moves"):
        assert findings[name].to_pylist() == list(map(list, result.findings[name]))
    assert findings["actions"].type.value_type == "string"  # although no finding has any


def test_run_json_has_settings_versions_and_notes(result, tmp_path):
    r4ts.write(result, tmp_path)
    run = json.loads((tmp_path / "run.json").read_text())
    assert (run["settings"]["refit"], run["versions"]["r4ts"], run["notes"]) == (20, r4ts.__version__, [])


def test_an_interruption_leaves_the_old_files_and_nothing_else(result, tmp_path, monkeypatch):
    r4ts.write(scan(market(1, 80, 2)), tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    real, calls = files.write_table, iter(range(99))

    def interrupted(table, path):
        real(table, path)
        if next(calls) == 6:
            raise KeyboardInterrupt

    monkeypatch.setattr(files, "write_table", interrupted)
    with pytest.raises(KeyboardInterrupt):
        r4ts.write(result, tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_what_cannot_be_written_is_named(result, tmp_path):
    (tmp_path / "fits.csv").mkdir()
    with pytest.raises(r4ts.InputError, match=r"fits\.csv is a folder"):
        r4ts.write(result, tmp_path)
    with pytest.raises(r4ts.InputError, match="not a DataFrame"):
        r4ts.write(result.scores, tmp_path)
    with pytest.raises(r4ts.InputError, match="Choose one of: csv, parquet"):
        r4ts.write(result, tmp_path, format="xlsx")


def test_the_row_scores_are_a_table_of_their_own(result, tmp_path):
    r4ts.write(result, tmp_path)
    back = pd.read_csv(tmp_path / "row_scores.csv", parse_dates=["date"])
    assert list(back.columns) == ["date", "row_score"]
    assert list(back["date"]) == list(result.row_scores.index)
    np.testing.assert_allclose(back["row_score"], result.row_scores)
    assert {path.name for path in tmp_path.iterdir()} <= set(file_names("csv"))
