"""One table as a file. CSV is held to pandas' own text."""

import numpy as np
import pandas as pd
import pytest
from pyarrow import parquet

from r4ts.report import csv_text
from r4ts.report.files import write_table

TIMES = pd.Series(pd.to_datetime(["2024-03-09", None, "2024-03-11", "2024-03-12"]))
NAMES = ['a,"b"\nc', "Zürich", "bad\ud800", None]
MIXED = pd.DataFrame(
    {
        "days": TIMES,
        "zoned": TIMES.dt.tz_localize("America/New_York"),
        "fractions": TIMES + pd.to_timedelta([0, 0, 0, 250], "ms"),
        "whole": [1.0, -0.0, np.nan, 3e9],
        "absent": np.nan,
        "count": [1, -2, 3, 4],
        "flag": [True, False, True, True],
        "some counts": pd.array([1, None, -3, 4], "Int64"),
        "some flags": pd.array([True, None, False, True], "boolean"),
        "text": ["", "NA", " a ", "b,c"],
        "names": pd.Series(NAMES, dtype=object),
        "numbered": pd.Series([-7, None, 1, 2], dtype=object),
        "tuples": pd.Series([("US", "KO"), None, 2.5, "x"], dtype=object),
    }
)


def floats():
    """Of every size, with many digits and with few, and on either side of each power of ten."""
    powers = np.array([float(f"1e{exponent}") for exponent in range(-320, 308)])
    mantissas = np.random.default_rng(0).uniform(1, 10, len(powers))
    near = [np.nextafter(powers, 0), powers, np.nextafter(powers, np.inf)]
    sizes = np.column_stack([*near, powers * mantissas, powers * mantissas.round(1)])
    return pd.DataFrame(np.vstack([sizes, -sizes, [np.inf, -np.inf, np.nan, 0.0, -0.0]]))


TABLES = {
    "floats": floats(),
    "mixed": MIXED,
    "empty": MIXED[:0],
    "odd headings": pd.DataFrame(
        np.eye(6), columns=pd.Index([*NAMES[:3], "Zürich", -1, ("a", 1)], dtype=object)
    ),
}


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_csv_is_spelled_as_by_pandas(table, tmp_path, monkeypatch):
    monkeypatch.setattr(csv_text, "PIECE_CELLS", table.size // 3)
    write_table(table, tmp_path / "table.csv")
    table.to_csv(tmp_path / "pandas.csv", index=False, lineterminator="\n", errors="backslashreplace")
    assert (tmp_path / "table.csv").read_bytes() == (tmp_path / "pandas.csv").read_bytes()


def test_parquet_keeps_each_type_that_it_has(tmp_path):
    write_table(MIXED, tmp_path / "table.parquet")
    back = parquet.read_table(tmp_path / "table.parquet").to_pydict()
    assert back.pop("names") == [*NAMES[:2], r"bad\ud800", None]
    assert back.pop("tuples") == ["('US', 'KO')", None, "2.5", "x"]
    assert back == {name: [None if pd.isna(cell) else cell for cell in MIXED[name]] for name in back}
