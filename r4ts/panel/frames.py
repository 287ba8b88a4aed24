"""From a user's frame to a table of floats with rising dates and distinct names."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from r4ts.errors import InputError

FLOORS = {"prices": 0.0, "returns": -1.0, "percent": -100.0}  # a value must lie above its unit's floor


class BadCell(NamedTuple):
    """A cell that was set aside. `problem` completes "The value …"."""

    date: Hashable
    series: Hashable
    problem: str


def numeric_table(frame: Any) -> tuple[pd.DataFrame, list[str], list[BadCell]]:
    """The frame as floats, oldest row first; notes on what was assumed; the cells that are not numbers."""
    table = pd.DataFrame(frame)
    if table.empty:
        raise InputError("The table has no data. Give one row per date and one column per series.")
    if table.columns.has_duplicates:
        name = table.columns[table.columns.duplicated()][0]
        raise InputError(f"Two series are named {name!r}. Rename or remove one.")
    if table.index.has_duplicates:
        date = table.index[table.index.duplicated()][0]
        raise InputError(f"The date {date} is a duplicate. Keep one row per date.")
    notes = []
    if not table.index.is_monotonic_increasing:
        table = table.sort_index()
        notes.append("The rows were sorted, oldest first.")
    numbers = table.apply(pd.to_numeric, errors="coerce").astype(float)
    numbers = numbers.where(np.isfinite(numbers))
    rows, columns = np.nonzero((numbers.isna() & table.notna()).to_numpy())
    bad = [
        BadCell(table.index[i], table.columns[j], f"{table.iat[i, j]!r} is not a number")
        for i, j in zip(rows, columns, strict=True)
    ]
    return numbers, notes, bad


def set_aside(table: pd.DataFrame, unit: str) -> tuple[pd.DataFrame, list[BadCell]]:
    """Remove the values that the unit does not allow: a price of zero or less, a loss of 100% or more."""
    if unit not in FLOORS:
        return table, []
    values = table.to_numpy()
    impossible = values <= FLOORS[unit]
    reason = "is not a positive price" if unit == "prices" else "is a loss of 100% or more"
    bad = [
        BadCell(table.index[i], table.columns[j], f"{values[i, j]:g} {reason}")
        for i, j in zip(*np.nonzero(impossible), strict=True)
    ]
    return table.mask(impossible), bad
