"""Reading each series' group, such as its sector, and its calendar."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from r4ts.cells.text import has_alphanumeric, name_key
from r4ts.errors import InputError
from r4ts.io import list_headings
from r4ts.io.list_headings import columns_of
from r4ts.io.list_names import SeriesNames
from r4ts.io.list_tables import ListTable, find_tables, joined, respelt_note
from r4ts.io.lists import all_grids, notes_of
from r4ts.wording import listing, quoted

UNGROUPED = "Ungrouped"


class Grouping(NamedTuple):
    groups: "pd.Series[Any] | None"  # by the panel's series; None if the table has only calendars
    calendars: dict[Hashable, str]  # by the panel's series, for those that have one
    notes: list[str]  # what was assumed


def read_grouping(source: Any, series: pd.Index) -> Grouping:
    """Read a Series or dict of groups by name, a frame or a file. It may list other names too."""
    if isinstance(source, Grouping):
        return source
    if isinstance(source, Mapping | pd.Series):
        source = pd.Series(source).rename("group").rename_axis("series").reset_index()
    names = SeriesNames(series)
    grids = all_grids(source, "groups")
    tables = [table for grid in grids for table in find_tables(grid, names)]
    if not tables:
        raise InputError(f"{grids[0].place} is empty. Give a row for each series, with its group.")
    best = max(tables, key=_merit)
    table = joined([each for each in tables if each.keys == best.keys and each.grid is best.grid])
    if any(each.grid is not best.grid and all(_merit(each)) for each in tables):
        raise InputError(f"{source} holds several tables of groups. Give a file with only one of them.")
    with table.grid.notes_in_errors():
        return _from_table(table, series)


def _merit(table: ListTable) -> tuple[bool, bool, int]:
    has_columns = _group_column(table) is not None or table.column([list_headings.CALENDAR]) is not None
    n_series = 0 if table.name_column is None else table.n_series(table.name_column)
    return n_series > 0, has_columns, n_series


def _group_column(table: ListTable) -> int | None:
    """The one under the best heading, unless it is blank; or the only one beside the names."""
    others = [j for j in table.columns if j != table.name_column]
    headed = [j for j in columns_of(table.headings, list_headings.GROUP) if j in others]
    if headed:
        return next((j for j in headed if any(map(has_alphanumeric, table.cells(j)))), None)
    is_pair = len(table.columns) == 2 and table.column([list_headings.CALENDAR]) is None
    return others[-1] if is_pair else None


def _from_table(table: ListTable, series: pd.Index) -> Grouping:
    place = table.grid.place
    group_column = _group_column(table)
    calendar_column = table.column([list_headings.CALENDAR])
    if group_column is None and calendar_column is None:
        raise InputError(
            f"{place} has no column with groups in it{table.among_headings()}. Head the columns series (or "
            "ticker) and group (or sector)."
        )
    respelt: dict[str, str] = {}
    groups = _by_series(table, group_column, "group", respelt)
    calendars = _by_series(table, calendar_column, "calendar", respelt)
    if not groups and not calendars:
        raise InputError(
            f"{place} names none of the panel's series, such as {listing(list(series), 3)}. Check the names."
        )
    in_order = [groups.get(name_key(label), UNGROUPED) for label in series]
    return Grouping(
        groups=pd.Series(in_order, series, name="group") if groups else None,
        calendars={table.series.labels[name]: calendar for name, calendar in calendars.items()},
        notes=notes_of(table.grid) + respelt_note(place, respelt),
    )


def _by_series(table: ListTable, column: int | None, subject: str, respelt: dict[str, str]) -> dict[str, str]:
    """The text in a column, for each series that has some. Names that were `respelt` are added to that."""
    if column is None or table.name_column is None:
        return {}
    currency_column = table.column(list_headings.CURRENCY)
    written = {table.name(cell) for cell in table.cells(table.name_column)}
    texts: dict[str, str] = {}
    for row in table.rows:
        name = table.name(row.cells[table.name_column])
        series = table.series_of(row, table.name_column, currency_column)
        text = table.name(row.cells[column])
        is_listed_itself = series != name and series in written and name not in table.series.labels
        if series is None or is_listed_itself or not text.strip("-"):
            continue
        respelt[name] = series
        first_text = texts.setdefault(series, text)
        if text != first_text:
            raise InputError(
                f"{table.where(row)} puts {quoted(series)} in {quoted(text)}, but it is in "
                f"{quoted(first_text)} already. Give each series one {subject}."
            )
    return texts
