"""From a frame of dates by series to floats with rising dates and distinct names. Nothing here is guessed."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from r4ts.cells.clocks import repeated_hour_advice, with_repeated_hours_apart
from r4ts.cells.dates import Datetimes, Stamps, add_seconds, is_date, to_stamps
from r4ts.cells.numbers import to_numbers
from r4ts.cells.text import as_text
from r4ts.errors import InputError, UndecidedError
from r4ts.memory import check_memory
from r4ts.panel.units import Units
from r4ts.wording import date_text, option, quoted

Where = Callable[[Hashable, Hashable], str]  # the file and line of a date and a series
FLOORS = {"prices": 0.0, "returns": -1.0, "percent": -100.0}  # a value must lie above its unit's floor


class BadCell(NamedTuple):
    """A cell that was set aside. `problem` says why, as a clause that follows a colon."""

    date: Hashable
    series: Hashable
    problem: str


def not_a_number(text: str) -> str:
    return f"{quoted(text)} is not a number"


def is_mostly_bad(bad: int, good: int) -> bool:
    """Whether a series with so many bad and good cells is beyond use. Two bad cells never make it so."""
    return bad > max(good, 2)


def as_frame(source: Any) -> pd.DataFrame:
    """A pandas frame of a pandas or Polars frame or series, an array, or a dict of columns."""
    if type(source).__module__.startswith("polars"):
        source = (source.collect() if hasattr(source, "collect") else source).to_pandas()
    try:
        frame = pd.DataFrame(source)
    except (TypeError, ValueError):
        raise InputError(
            f"A {type(source).__name__} is not a table. Give a DataFrame of dates by series, or read a file "
            "with r4ts.read."
        ) from None
    try:
        hash(tuple(frame.columns))
        if frame.index.dtype == object:
            hash(tuple(frame.index))
    except TypeError:
        raise InputError(
            "The table has a list or the like for a label. Use dates, text or numbers."
        ) from None
    if frame.empty:
        raise InputError("The table has no data. Give one row per date and one column per series.")
    if isinstance(frame.index, pd.PeriodIndex):
        return frame.set_axis(frame.index.to_timestamp())
    return frame


def numeric_table(frame: Any) -> tuple[pd.DataFrame, list[str], list[BadCell]]:
    """The frame as floats, oldest row first; notes on what was assumed; the cells that are not numbers."""
    table = _with_date_index(_dates_as_index(as_frame(frame)))
    table, clock_notes = _with_repeated_hours_apart(table)
    if table.columns.has_duplicates:
        name = table.columns[table.columns.duplicated()][0]
        raise InputError(f"Two series are named {name!r}. Rename or remove one.")
    if table.index.has_duplicates:
        date = table.index[table.index.duplicated()][0]
        raise InputError(
            f"{date_text(date)} is a duplicate date.{repeated_hour_advice(date)} Keep one row per date, or "
            "give the table to r4ts.read, which takes long tables and has the setting duplicates."
        )
    table, notes = oldest_first(table)
    notes += clock_notes
    if all(isinstance(kind, np.dtype) and kind.kind in "fiu" for kind in set(table.dtypes)):
        values = table.to_numpy(float, copy=True)
        if not np.isinf(values).any():
            return pd.DataFrame(values, table.index, table.columns, copy=False), notes, []
    table, bad = _parse_columns(table)
    return table, notes, bad


def _with_repeated_hours_apart(table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    dates = table.index
    if not isinstance(dates, pd.DatetimeIndex) or dates.tz is not None:
        return table, []
    if dates.is_monotonic_increasing and dates.is_unique:
        return table, []
    times, notes = with_repeated_hours_apart(dates.to_numpy("M8[us]"))
    return table.set_axis(pd.DatetimeIndex(times, name=dates.name)) if notes else table, notes


def _parse_columns(table: pd.DataFrame) -> tuple[pd.DataFrame, list[BadCell]]:
    columns = []
    bad = []
    for name, column in table.items():
        numbers = to_numbers(column, ".")
        if is_mostly_bad(len(numbers.bad), numbers.n_valid):
            example = next(iter(numbers.bad.values()))
            raise InputError(
                f"In {name!r}, {not_a_number(example)}, and most of the column is "
                "like it. Remove the column, or let r4ts.read find the series."
            )
        columns.append(numbers.values)
        bad += [BadCell(table.index[i], name, not_a_number(text)) for i, text in numbers.bad.items()]
    return pd.DataFrame(np.array(columns).T, table.index, table.columns), bad


def oldest_first(table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The table sorted by date, and a note if that moved any row."""
    if not isinstance(table.index, pd.DatetimeIndex) or table.index.is_monotonic_increasing:
        return table, []
    check_memory(f"Sorting {len(table):,} dates of {table.shape[1]:,} series", 8 * table.size)
    return table.sort_index(), ["The rows were sorted, oldest first."]


def _dates_as_index(table: pd.DataFrame) -> pd.DataFrame:
    """A frame with a plain index, indexed by its one column of datetimes or by a first column of dates."""
    if not isinstance(table.index, pd.RangeIndex) or table.shape[1] < 2 or not table.columns.is_unique:
        return table
    dated = [name for name, dtype in table.dtypes.items() if dtype.kind == "M"]
    if not dated and _are_dates(table.iloc[:, 0]):
        dated = [table.columns[0]]
    return table.set_index(dated[0]) if len(dated) == 1 else table


def _with_date_index(table: pd.DataFrame) -> pd.DataFrame:
    """The frame with a DatetimeIndex, if its index holds dates."""
    index = table.index
    if index.dtype.kind == "M":
        index = pd.DatetimeIndex(index)
    elif _are_dates(index):
        try:
            stamps = to_stamps([as_text(label) for label in index], "text", "The table")
        except UndecidedError as error:
            raise InputError(f"{error} That is a setting of r4ts.read.") from None
        index = pd.DatetimeIndex(_instants(stamps), name=index.name)
    else:
        return table
    if index.hasnans:
        at = int(np.argmax(index.isna()))
        raise InputError(f"Row {at + 1} has {quoted(table.index[at])} for a date. Correct or remove the row.")
    return table.set_axis(index)


def _instants(stamps: Stamps) -> Datetimes:
    """Daily rows as they are written. Others in UTC if they have a zone, whose offset may change."""
    is_daily = pd.Index(stamps.local.astype("M8[D]")).is_unique
    return stamps.local if is_daily else add_seconds(stamps.local, -np.nan_to_num(stamps.utc_offset))


def _are_dates(labels: "pd.Index | pd.Series[Any]") -> bool:
    """Whether the labels are text or objects, of which most of the first few are dates."""
    if labels.dtype.kind != "O":
        return False
    sample = labels.array[:9]
    return sum(is_date(as_text(label)) for label in sample) > len(sample) / 2


def set_aside(
    table: pd.DataFrame, units: Units, where: Where | None = None, *, tolerant: bool = False
) -> tuple[pd.DataFrame, list[BadCell]]:
    """Remove the values that the unit does not allow: a price of zero or less, a loss of 100% or more.

    A series that is mostly such values is refused. If `tolerant`, that takes more than half of the series.
    """
    values = table.to_numpy()
    floors = np.full(table.shape[1], -np.inf)
    for unit, floor in FLOORS.items():
        floors[units.among(table.columns, [unit])] = floor
    impossible = values <= floors
    if not impossible.any():
        return table, []

    def reason(name: Hashable) -> str:
        return "is not a positive price" if units.of(name) == "prices" else "is a loss of 100% or more"

    n_bad = impossible.sum(axis=0)
    n_good = (values > floors).sum(axis=0)
    mostly_bad = [j for j in np.flatnonzero(n_bad).tolist() if is_mostly_bad(n_bad[j], n_good[j])]
    tolerated = table.shape[1] / 2 if tolerant else 0
    if len(mostly_bad) > tolerated:
        j = mostly_bad[0]
        i = int(np.argmax(impossible[:, j]))
        date, name = table.index[i], table.columns[j]
        place = where(date, name) if where else f"At {date_text(date)}"
        raise InputError(
            f"{place}: {values[i, j]:g} {reason(name)}, and most of {name!r} is like it ({n_bad[j]} values). "
            "Empty those cells or remove the series; or, for rates, spreads or metrics, give "
            f"{option('values', 'levels')}."
        )
    rows, columns = np.nonzero(impossible)
    cells = zip(table.index[rows], table.columns[columns], values[impossible], strict=True)
    bad = [BadCell(date, name, f"{value:g} {reason(name)}") for date, name, value in cells]
    return table.mask(impossible), bad
