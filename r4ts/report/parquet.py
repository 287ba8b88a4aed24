"""A table as Parquet: each column has its own type, and text stays as it is."""

from collections.abc import Iterable, Mapping
from typing import IO, Any

import pandas as pd
import pyarrow as pa

from r4ts.cells.text import encodable, factorize

TYPED_OBJECTS = ("integer", "floating", "boolean", "date", "datetime")  # as pandas infers them


def write_parquet(table: pd.DataFrame, file: IO[bytes]) -> None:
    """The index is left out."""
    from pyarrow import parquet

    typed = pa.table([_array(column) for _, column in table.items()], names=_headings(table.columns))
    # Floats seldom repeat, and a search for repeats would be most of the work.
    repeating = [field.name for field in typed.schema if not pa.types.is_floating(field.type)]
    parquet.write_table(typed, file, use_dictionary=repeating)


def with_typed_lists(table: pd.DataFrame, of_floats: Mapping[str, bool]) -> pd.DataFrame:
    """The table, with the tuples in these columns as lists of floats or of text, even if all are empty."""
    columns = {}
    for name, is_of_floats in of_floats.items():
        convert, kind = (float, pa.float64()) if is_of_floats else (_text, pa.string())
        lists = [list(map(convert, cell)) if isinstance(cell, tuple) else None for cell in table[name]]
        columns[name] = pd.arrays.ArrowExtensionArray(pa.array(lists, pa.list_(kind)))
    return table.assign(**columns)


def _array(column: "pd.Series[Any]") -> pa.Array:
    """Objects that have no one type in Parquet, such as names that are tuples, become text."""
    if column.dtype != object or pd.api.types.infer_dtype(column) in TYPED_OBJECTS:
        return pa.array(column, from_pandas=True)
    codes, values = factorize(column)
    return pa.array([_text(value) for value in values], pa.string()).take(pa.array(codes, mask=codes < 0))


def _headings(names: Iterable[object]) -> list[str]:
    """Readers refuse a heading that comes twice, so the second `date` is `date.1`, as in pandas.read_csv."""
    texts = [_text(name) for name in names]
    taken = set(texts)
    seen = set()
    headings = []
    for text in texts:
        heading = text
        number = 0
        while text in seen and heading in taken:
            number += 1
            heading = f"{text}.{number}"
        seen.add(text)
        taken.add(heading)
        headings.append(heading)
    return headings


def _text(value: object) -> str:
    return encodable(str(value))
