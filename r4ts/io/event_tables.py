"""The events in one table of a user's list: a row for each event, or a column for each series."""

import re
from collections.abc import Hashable
from math import isnan
from typing import NamedTuple

import numpy as np

from r4ts.cells.numbers import is_gap, is_number
from r4ts.errors import InputError
from r4ts.io import headings, list_headings
from r4ts.io.event_columns import TermsReader, kind_of_file, size_kind
from r4ts.io.event_terms import (
    happened,
    terms_of,
)
from r4ts.io.headings import keys
from r4ts.io.holding_entries import is_total
from r4ts.io.list_dates import check_date, holds_dates, read_dates
from r4ts.io.list_headings import has_word, is_headed, is_known
from r4ts.io.list_tables import ListRow, ListTable, respelt_note
from r4ts.panel.events import SMALLEST_SPLIT
from r4ts.wording import count, quoted, some

_NOT_EX_DATE = headings.BOOKKEEPING | keys(
    "record rcrddt pay payment payable paid paydt declaration declared dclrdt announcement start end ending"
)
_IN_FILE_NAMES = re.compile(
    r"[-_ .]*(?:stock[-_ ]?)?(?:splits?|dividends?|divs?|actions|earnings|history)(?![a-z])", re.IGNORECASE
)
_SHORTEST_GAP = np.timedelta64(5, "D")  # between a series' dividends; figures that come oftener are prices


class EventRow(NamedTuple):
    date: np.datetime64
    series: Hashable
    kind: str
    value: float


def lists_events(table: ListTable) -> bool:
    if _date_column(table) is None or table.lists_trades():
        return False
    return _name_column(table) is not None or _is_wide(table) or _series_of_file(table) is not None


def refusal(place: str, tables: list[ListTable]) -> str:
    """Why none of a file's tables lists events."""
    if any(table.lists_trades() for table in tables):
        return (
            f"{place} lists an account's trades, not corporate actions. Give a list of splits or dividends."
        )
    among = max((table.among_headings() for table in tables), key=len, default="")
    return (
        f"{place} has no columns of dates and of series{among}. Head the columns date (the ex-date), series "
        "(or ticker), kind and value."
    )


def events_of(table: ListTable, notes: list[str]) -> list[EventRow]:
    """What was assumed is added to `notes`."""
    column = _date_column(table)
    if column is None:
        raise InputError(refusal(table.grid.place, [table]))
    if _is_wide(table):
        return _by_columns(table, column, _dated_rows(table, column, notes), notes)
    names = _name_column(table)
    reader = TermsReader(table, column, names, notes)
    of_file = _series_of_file(table) if names is None else None
    if of_file is not None:
        notes.append(f"{table.grid.place} names no series, so its events were taken for {quoted(of_file)}'s.")

    events = []
    unnamed = []
    respelt: dict[str, str] = {}
    for row, date in _dated_rows(table, column, notes):
        series = of_file if names is None else _series(table, row, names, respelt)
        if series is None:
            unnamed.append(row)
            continue
        try:
            found = reader.read(row)
        except InputError as error:
            raise InputError(f"{table.where(row)}: {error}") from None
        events += [EventRow(date, series, terms.kind, terms.value) for terms in found]
    notes += _left_out(table, unnamed, "series") + respelt_note(table.grid.place, respelt) + reader.notes()
    return events


# Dates and names


def _date_column(table: ListTable) -> int | None:
    """The one that is headed so; or else the only one of dates that may be ex-dates."""
    headed = table.column(list_headings.EVENT_DATE)
    if headed is not None:
        return headed
    dated = []
    for j in table.columns:
        heading = table.headings[j]
        is_unnamed = j == table.columns[0] and (not heading or is_headed(heading, list_headings.INDEX))
        as_numbers = is_unnamed or has_word(heading, keys("date"))
        is_name = is_headed(heading, list_headings.TICKER | headings.IDENTIFIER)
        if (
            not is_name
            and not has_word(heading, _NOT_EX_DATE)
            and holds_dates(table, j, as_numbers=as_numbers)
        ):
            dated.append(j)
    return dated[0] if len(dated) == 1 else None


def _name_column(table: ListTable) -> int | None:
    """A column of descriptions or currencies names series only if the panel shows that it does."""
    column = table.name_column
    if column is None or table.n_series(column):
        return column
    return table.column((*list_headings.NAMES[:2], list_headings.DESCRIPTION - list_headings.EVENT_WORDS))


def _series_of_file(table: ListTable) -> str | None:
    """The series that a file is named for, as KO_dividends.csv is."""
    name = _IN_FILE_NAMES.sub("", table.grid.name or "").strip("-_ .")
    if table.series.labels:
        named = {series for part in re.split("[_ ]", name) if (series := table.series.match(part))}
        whole = table.series.match(name) or table.series.match(name.upper())
        return whole or (named.pop() if len(named) == 1 else None)
    return name if name.isupper() and " " not in name else None


def _series(table: ListTable, row: ListRow, column: int, respelt: dict[str, str]) -> Hashable | None:
    """The series of a row, or None if it names none. A frame's labels stay as they are."""
    name = table.name(row.cells[column])
    if not name.strip("-"):
        return None
    series = table.series_of(row, column) or table.series.match(name.upper())
    if series is not None and series != name:
        respelt[name] = series
        return series
    return row.stored[column] if table.grid.heading_rows else name


def _dated_rows(table: ListTable, column: int, notes: list[str]) -> list[tuple[ListRow, np.datetime64]]:
    dated = []
    undated = []
    for row, date in zip(table.rows, read_dates(table, table.rows, column), strict=True):
        if np.isnat(date) and (row.in_footer or any(map(is_total, row.cells))):
            continue
        table.check_width(row)
        if is_gap(row.cells[column]):
            undated.append(row)
            continue
        check_date(table, row, column, date)
        dated.append((row, date))
    notes += _left_out(table, undated, "date")
    return dated


def _left_out(table: ListTable, rows: list[ListRow], lacking: str) -> list[str]:
    if not rows:
        return []
    lines = some([table.grid.line(row.position) for row in rows], 4)
    return [f"{table.grid.place}: left out {count(len(rows), 'row')} with no {lacking}: {lines}."]


# A column for each series


def _is_wide(table: ListTable) -> bool:
    dates = _date_column(table)
    others = [j for j in table.columns if j != dates]
    if table.top is None or not others or not all(_holds_sizes(table, j) for j in others):
        return False
    titles = [table.headings[j] for j in others]
    if table.series.labels:
        return any(title in table.series for title in titles)
    is_ticker = [title.isupper() and len(title) <= 5 for title in titles]  # some are words, such as LOW
    names_figure = [is_known(title) or size_kind(title) is not None for title in titles]
    n_figures = sum(
        is_figure and not ticker for is_figure, ticker in zip(names_figure, is_ticker, strict=True)
    )
    return all(titles) and not n_figures and not all(names_figure) and _series_of_file(table) is None


def _holds_sizes(table: ListTable, column: int) -> bool:
    """Whether a column has mostly figures, or should have since a series heads it."""
    cells = table.cells(column)
    n_sizes = sum(is_gap(cell) or cell[0].isdigit() or is_number(cell) for cell in cells)
    return n_sizes >= len(cells) / 2 or table.headings[column] in table.series


def _by_columns(
    table: ListTable, dates: int, rows: list[tuple[ListRow, np.datetime64]], notes: list[str]
) -> list[EventRow]:
    place = table.grid.place
    columns = [j for j in table.columns if j != dates and table.headings[j]]
    numbers = table.numbers(columns, notes)
    cells = [(row, date, j) for row, date in rows for j in columns if not is_gap(row.cells[j])]
    cells = [(row, date, j) for row, date, j in cells if numbers.read(row, j) != 0]
    kind = kind_of_file(table)
    if kind is None:
        kind = _kind_by_sizes([numbers.read(row, j) for row, _, j in cells], place)
    notes.append(f"{place}: its figures were read as {kind}s, with a column for each series.")

    events = []
    for row, date, j in cells:
        try:
            terms = terms_of(kind, row.cells[j], numbers.mark(row, j))
        except InputError as error:
            raise InputError(f"{table.where(row)}: {error}") from None
        name = table.name(table.headings[j])
        if happened(kind, terms.value):
            events.append(EventRow(date, table.series.match(name) or name, kind, terms.value))
    _refuse_prices(events, place)
    return events


def _kind_by_sizes(sizes: list[float], place: str) -> str:
    """Of a table that does not say. Splits are written as ratios, or with 1 where there was none."""
    if any(map(isnan, sizes)) or (len(sizes) > 4 and sizes.count(1.0) > 0.9 * len(sizes)):
        return "split"
    may_be_splits = [
        max(size, 1 / size) >= SMALLEST_SPLIT and (2 * max(size, 1 / size)) % 1 == 0 for size in sizes
    ]
    if sum(may_be_splits) >= len(sizes) / 2 and any(size >= 1.5 for size in sizes):
        raise InputError(
            f"{place} does not say whether its figures are dividends or splits. Put that word in the file's "
            "name, or give the columns date, series, kind and value."
        )
    return "dividend"


def _refuse_prices(events: list[EventRow], place: str) -> None:
    by_series: dict[Hashable, list[np.datetime64]] = {}
    for event in events:
        by_series.setdefault(event.series, []).append(event.date)
    gaps = [gap for dates in by_series.values() for gap in np.diff(np.sort(dates))]
    if len(gaps) > 4 and sum(gap < _SHORTEST_GAP for gap in gaps) > len(gaps) / 2:
        raise InputError(f"{place} has a figure for nearly every day, as prices have. Give each event once.")
