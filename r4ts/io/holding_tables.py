"""Which of a source's tables lists the holdings. A statement may have many others, such as its trades."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from r4ts.cells.numbers import is_number
from r4ts.errors import InputError
from r4ts.io import headings
from r4ts.io.grid import CellGrid, Grid
from r4ts.io.holding_cash import cash_in_preamble
from r4ts.io.holding_columns import find_columns, is_date_column
from r4ts.io.holding_entries import Entry
from r4ts.io.list_dates import holds_dates
from r4ts.io.list_headings import ACCOUNT, WEIGHTS, is_headed, is_share
from r4ts.io.list_names import SeriesNames
from r4ts.io.list_tables import ListTable, find_tables, joined
from r4ts.wording import count, some

_FEW_ROWS = 5  # two, and some blank ones


class Chosen(NamedTuple):
    table: ListTable  # with all its sections
    name_column: int  # or that of the dates, if the table has a column for each name
    n_sections: int
    others: list[ListTable]  # of the same grid
    notes: list[str]


class _Merit(NamedTuple):
    """Of a table, as the list of holdings. The weightiest comes first."""

    has_names: bool
    is_no_trades: bool
    has_amounts: bool
    names_series: bool
    n_amounts: int
    is_undated: bool


def choose_table(grids: list[Grid], series: SeriesNames, column: str | int | None) -> Chosen:
    tables = _find_tables([_upright(grid, series) for grid in grids], series)
    if not any(table.rows for table in tables):
        raise InputError(f"{grids[0].place} has no rows, so nothing is held. Give at least one amount.")
    merits = {table: _merit(table, column) for table in tables if table.rows}
    best = max(merits, key=merits.__getitem__)
    place = best.grid.place
    with best.grid.notes_in_errors():
        name_column = _name_column(best)
        if name_column is None:
            raise InputError(
                f"{place} has no column of names{best.among_headings()}: none names a series of the panel. "
                "Head the columns series (or ticker) and weight, with date if the holdings change; or date, "
                "and one for each series."
            )
        if best.lists_trades():
            raise InputError(f"{place} lists trades, not holdings. Export the positions instead.")
    rivals = [table for table, merit in merits.items() if table.grid is not best.grid and all(merit[:4])]
    if rivals:
        raise InputError(
            f"Both {place} and {rivals[0].grid.place} list holdings. Give a file with one such table."
        )

    in_grid = [table for table in merits if table.grid is best.grid]
    alike = [table for table in in_grid if table is not best and _is_section_of(best, table)]
    sections = _of_one_portfolio([best, *alike])
    others = [table for table in in_grid if table not in sections]
    _refuse_other_holdings(sections, [table for table in others if table not in (best, *alike)])
    notes = cash_in_preamble(in_grid[0])
    if len(sections) > 1:
        notes.append(f"{place}: its {len(sections)} sections were read as one portfolio.")
    return Chosen(joined([replace(best, rows=[]), *sections]), name_column, len(sections), others, notes)


def _upright(grid: Grid, series: SeriesNames) -> Grid:
    """Names over one row of amounts, as a column of each."""
    if grid.heading_rows or grid.size > _FEW_ROWS:
        return grid
    rows = [row for row in grid.texts(range(grid.size)) if any(row)]
    if len(rows) != 2 or len(rows[0]) != len(rows[1]):
        return grid
    names, amounts = rows
    others = [name for name in names if name not in series]
    are_names = all(name and not is_number(name) and not is_headed(name, headings.DATE) for name in others)
    if names[0] in others or not are_names or not all(map(is_number, amounts)):
        return grid
    pairs = [list(pair) for pair in zip(names, amounts, strict=True)]
    upright = CellGrid(pairs, grid.place, grid.name, transposed=True)
    upright.notes = grid.notes
    upright.separator = grid.separator
    return upright


def _find_tables(grids: list[Grid], series: SeriesNames) -> list[ListTable]:
    """If none names a series, the tickers may stand in brackets after the names."""
    tables = [table for grid in grids for table in find_tables(grid, series)]
    cells = (cell for table in tables for row in table.rows for cell in row.cells)
    if any(map(_series_in, tables)) or not any(cell.endswith(")") for cell in cells):
        return tables
    in_brackets = SeriesNames(series.labels.values(), in_brackets=True)
    others = [table for grid in grids for table in find_tables(grid, in_brackets)]
    return others if any(map(_series_in, others)) else tables


def notes_on_others(chosen: Chosen, cash: list[Entry]) -> list[str]:
    """Which of the other tables gave `cash`, and which were passed over."""
    grid = chosen.table.grid
    counted = [entry.row.position for entry in cash]
    passed = [
        grid.line(table.top or 0)
        for table in chosen.others
        if any(map(table.holds_numbers, table.columns))
        and not any(row.position in counted for row in table.rows)
    ]
    notes = []
    if counted:
        lines = some([grid.line(position) for position in counted], 4)
        notes.append(f"{grid.place}: counted the cash in another table, on {lines}.")
    if passed:
        notes.append(
            f"{grid.place}: passed over {count(len(passed), 'other table')}, from {some(passed, 4)}."
        )
    return notes


def dates_of_wide(table: ListTable) -> int | None:
    """The column of dates, if a table has one and a column for each name."""
    if len(table.columns) < 2 or table.top is None:
        return None
    dates = table.column([headings.DATE])
    dates = table.columns[0] if dates is None else dates
    heads_series = any(table.headings[j] in table.series for j in table.columns if j != dates)
    if table.name_column is not None and (table.n_series(table.name_column) or not heads_series):
        return None
    is_dated = is_date_column(table, dates) or (heads_series and holds_dates(table, dates, as_numbers=True))
    return dates if is_dated else None


def _name_column(table: ListTable) -> int | None:
    """With no better sign, the first of two columns, or one with no heading as a frame's index has."""
    if (dates := dates_of_wide(table)) is not None:
        return dates
    if table.name_column is not None:
        has_figures = any(table.holds_numbers(j) or is_share(table.headings[j]) for j in table.columns)
        return table.name_column if has_figures or table.n_series(table.name_column) else None
    if not table.columns:
        return None
    first = table.columns[0]
    is_pair = len(table.columns) == 2 and table.holds_numbers(table.columns[1])
    return first if is_pair or (table.top is not None and not table.headings[first]) else None


def _merit(table: ListTable, column: str | int | None) -> _Merit:
    name_column = _name_column(table)
    if name_column is None:
        return _Merit(False, False, False, False, 0, False)
    wide = dates_of_wide(table) is not None
    n_amounts = find_columns(table, name_column).n_amounts + (column in table.headings)
    return _Merit(
        has_names=True,
        is_no_trades=not table.lists_trades(),
        has_amounts=n_amounts > 0 or wide,
        names_series=wide or table.n_series(name_column) > 0,
        n_amounts=min(n_amounts, 2),
        is_undated=not _is_dated(table),
    )


def _is_section_of(table: ListTable, other: ListTable) -> bool:
    """Whether it has the same headings; or those of the names and the values, and is undated as well."""
    if table.keys == other.keys:
        return True
    if table.name_column is None or other.lists_trades() or _is_dated(table) or _is_dated(other):
        return False
    value = find_columns(table, table.name_column).value
    return value is not None and {table.keys[table.name_column], table.keys[value]} <= set(other.keys)


def _is_dated(table: ListTable) -> bool:
    return any(is_date_column(table, j) for j in table.columns)


def _series_in(table: ListTable) -> set[str]:
    names = [] if table.name_column is None else table.cells(table.name_column)
    return {name for name in names if name in table.series}


def _refuse_other_holdings(sections: list[ListTable], others: list[ListTable]) -> None:
    held = set().union(*map(_series_in, sections))
    for table in others:
        if table.name_column is None or table.lists_trades() or _is_dated(table):
            continue
        columns = find_columns(table, table.name_column)
        if _series_in(table) - held and (columns.value, columns.weight) != (None, None):
            raise InputError(
                f"{table.place}: more holdings follow under other headings. Put them all in one table."
            )


def _of_one_portfolio(sections: list[ListTable]) -> list[ListTable]:
    """Sections are accounts or classes of assets, unless each has weights that make a whole.

    A fund of funds lists its funds, and then again what they hold. The panel has the prices of one or other.
    """
    first = sections[0]
    if len(sections) == 1 or first.name_column is None or _is_dated(first):
        return sections
    weight = find_columns(first, first.name_column).weight
    if weight is None or not is_headed(first.headings[weight], WEIGHTS):
        return sections
    numbers = joined(sections).numbers([weight], [])
    lined_up = [joined([replace(first, rows=[]), section]) for section in sections]
    sums = [np.nansum([numbers.read(row, weight) for row in section.rows]) for section in lined_up]
    if not any(np.allclose(sums, whole, rtol=0.05) for whole in (1, 100)):
        return sections
    # A fund that holds nothing to look through has one list twice.
    distinct = {_amounts_of_series(section): section for section in lined_up[::-1] if _series_in(section)}
    known = [sections[lined_up.index(section)] for section in distinct.values()]
    if len(known) != 1:
        raise InputError(
            f"{first.grid.place} lists {len(sections)} whole portfolios, one below the other. Keep one, or "
            "give their dates in a column date."
        )
    return known


def _amounts_of_series(table: ListTable) -> tuple[tuple[str, ...], ...]:
    """What the rows that name a series hold, with their account and the date in their title."""
    name = table.name_column or 0
    columns = find_columns(table, name)
    shown = [j for j in (name, columns.weight, columns.value, table.column([ACCOUNT])) if j is not None]
    rows = [row for row in table.rows if row.cells[name] in table.series]
    return tuple((row.title_date, *(row.cells[j] for j in shown)) for row in rows)
