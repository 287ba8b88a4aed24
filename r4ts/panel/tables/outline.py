"""Where in a grid the table starts, and which of its columns dates the rows."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from r4ts.errors import InputError
from r4ts.panel.cells import headings
from r4ts.panel.cells.calendar import ORDERS, is_date, to_clock
from r4ts.panel.cells.dates import fits
from r4ts.panel.cells.headings import field_of, says
from r4ts.panel.cells.numbers import is_gap, is_number, to_number
from r4ts.panel.grid import CellGrid, Grid, as_text
from r4ts.panel.options import NoTableError, Options, listing, option, quoted

Row = list[str]
_EDGE = 40  # dates are looked for in this many columns at the left, and a few at the right


@dataclass(frozen=True)
class Outline:
    """One table of a grid, as its first rows and a sample of the rest show it."""

    grid: Grid
    start: int  # the first row of data
    above: dict[int, Row]  # the rows over it that are not blank, by position
    sample: list[Row]
    written: list[list[Any]]  # the sample as stored: only text has a decimal mark
    columns: range
    date: int | None = None
    form: str = "none"  # how the dates are written: "text", or a `date_format`
    date_parts: tuple[int, ...] = ()  # the quarter, or the month and the day, where `date` holds the year
    time: int | None = None

    def cells(self, column: int) -> list[str]:
        """The column's sample, without its gaps."""
        return self._filled[column]

    @cached_property
    def _filled(self) -> dict[int, list[str]]:
        return {j: [row[j] for row in self.sample if not is_gap(row[j])] for j in self.columns}

    def titles(self, column: int) -> list[str]:
        """What stands over a column, nearest first."""
        return [row[column] for row in reversed(self.above.values()) if row[column]]

    def is_titled(self, column: int, words: frozenset[str]) -> bool:
        return any(says(title, words) for title in self.titles(column)[:3])

    @cached_property
    def kinds(self) -> dict[int, Literal["number", "text", "empty"]]:
        """What each column that is no part of the date mostly holds."""
        kinds: dict[int, Literal["number", "text", "empty"]] = {}
        for j in self.columns:
            if j not in (self.date, self.time, *self.date_parts):
                cells = self.cells(j)
                cells = cells[:: len(cells) // 9 + 1]
                numbers = sum(map(is_number, cells))
                kinds[j] = "empty" if not cells else "number" if 2 * numbers >= len(cells) else "text"
        return kinds

    def find(self, wanted: str | int, name: str) -> int:
        """The column that an option names by its heading or by its number from 1."""
        return _named_column(list(self.above.values()), self.columns, wanted, name, self.grid.place)


def find_table(grid: Grid, options: Options) -> Outline:
    first = grid.heading_rows or options.skip_rows
    if first >= grid.size:
        raise NoTableError(f"{grid.place} has no data. Give one row per date, under a row of names.")
    widest = max(map(len, grid.rows(range(first, min(first + 30, grid.size)))))
    count = min(max(100_000 // (widest + 1), 40), 300)
    top = 0 if grid.heading_rows else first
    head = dict(enumerate(grid.texts(range(top, min(first + count, grid.size))), top))
    width = max(map(len, head.values()))
    rows = {i: _padded(row, width) for i, row in head.items() if any(row)}

    found = None if options.date_format == "none" else _find_dates(rows, first, width, grid, options)
    if found is None and options.date_format != "none" and (turned := _transposed(grid, rows)):
        return find_table(turned, replace(options, skip_rows=0))
    date, form, start = found or (None, "none", grid.heading_rows or _first_numbers(rows, grid))

    spread = np.linspace(start, grid.size - 1, min(max(30_000 // width, 12), 60)).astype(int).tolist()
    written = grid.rows(sorted({*range(start, min(start + 12, grid.size)), *spread}))
    width = max(width, *map(len, written))
    written = [row for row in (_padded(row, width) for row in written) if _is_data(row, date, form)]
    if not written:
        raise NoTableError(f"{grid.place} has no data: no row of numbers was found. Check the export.")
    above = {i: _padded(row, width) for i, row in rows.items() if i < start}
    sample = [[as_text(cell) for cell in row] for row in written]
    outline = Outline(grid, start, above, sample, written, range(width), date, form)
    return with_time(_over_their_columns(outline))


def _padded(row: list[Any], width: int) -> list[Any]:
    return row + [""] * (width - len(row))


def _is_data(row: list[Any], date: int | None, form: str) -> bool:
    return any(is_number(as_text(cell)) for cell in row) if date is None else fits(as_text(row[date]), form)


def _named_column(rows: list[Row], columns: range, wanted: str | int, name: str, place: str) -> int:
    if isinstance(wanted, str):
        for same in (str, str.casefold):
            for row in reversed(rows):
                for j in columns:
                    if same(row[j]) == same(wanted.strip()):
                        return j
    if re.fullmatch(r"[0-9]{1,9}", str(wanted)) and int(wanted) - 1 in columns:
        return int(wanted) - 1
    titles = max(
        ([cell for cell in row if cell and not is_number(cell)] for row in rows), key=len, default=[]
    )
    raise InputError(
        f"{place} has no column {wanted!r} for {option(name)}. Give a column's number from 1"
        + (f", or one of {listing(titles, 12)}." if titles else ".")
    )


def _find_dates(
    rows: dict[int, Row], first: int, width: int, grid: Grid, options: Options
) -> tuple[int, str, int] | None:
    """The column of dates, their form, and the first row of data."""
    columns = [j for j in range(width) if j < _EDGE or j >= width - 3]
    if options.date_column is not None:
        heading_rows = list(rows.values())[::-1]
        columns = [_named_column(heading_rows, range(width), options.date_column, "date_column", grid.place)]
    choices = []
    for j in columns:
        cells = [row[j] for i, row in rows.items() if i >= first and any(map(str.isdigit, row[j]))]
        titles = {"date"} if options.date_column is not None else _titles(rows, j, first)
        form = _form(cells, titles, j, options.date_format) if cells else None
        start = _first_dated({i: row for i, row in rows.items() if i >= first}, j, form) if form else None
        if form and start is not None:
            named = any(says(title, headings.DATE) for title in titles)
            in_words = is_date(rows[start][j])
            choices.append(((not named, not in_words, form == "%Y", -len(set(cells)), j), (j, form, start)))
    return min(choices)[1] if choices else None


def _titles(rows: dict[int, Row], column: int, first: int) -> set[str]:
    """The heading right over a column's first run of figures, and any higher one that speaks of dates."""
    cells = [row[column] for row in rows.values()]
    figures = [i >= first and any(map(str.isdigit, row[column])) for i, row in rows.items()]
    runs = (at for at, pair in enumerate(pairwise([*figures, True])) if all(pair))
    over = cells[: next(runs, figures.index(True) if any(figures) else 0)]
    return {*over[-1:], *(cell for cell in over[-4:] if says(cell, headings.CALENDAR))} - {""}


def _form(cells: list[str], titles: set[str], column: int, given: str | None) -> str | None:
    """How a column's dates are written, if it has any. Bare numbers need more evidence than text does."""
    bare = [cell for cell in cells if is_number(cell)][:20]

    def mostly(form: str, among: list[str] = bare) -> bool:
        return bool(among) and sum(fits(cell, form) for cell in among) >= 0.75 * len(among)

    def titled(words: frozenset[str]) -> bool:
        return any(says(title, words) for title in titles)

    if given is not None and "%" in given:
        return given if mostly(given, cells[-20:]) or mostly(given, cells[:20]) else None
    if any(is_date(cell) for cell in cells[:60] if not is_number(cell)):
        return given if given in ORDERS else "text"
    if not bare or any(field_of(title) is not None for title in titles):
        return None
    if given in ("excel", "unix"):
        return given if mostly(given) else None
    numbers = np.array([to_number(cell.replace(",", "."), ".") for cell in bare])
    steps = np.diff(numbers)
    leads = column < 2 and not titled(headings.TICKER | headings.IDENTIFIER)
    in_order = leads and len(steps) > 1 and bool((steps > 0).all() or (steps < 0).all())
    dated, timed = titled(headings.DATE), titled(headings.TIME)
    counts = in_order and bool((abs(steps) == abs(steps[0])).all())
    trials = {
        "text": dated or timed or leads or len(bare) > 4,
        "%Y%m": dated or timed or titled(headings.MONTH) or in_order or (leads and not titles),
        "%Y": dated or titled(headings.YEAR),
        "%y%m%d": dated,
        "unix": (dated or timed or in_order) and numbers.max() > 3e8,
        "excel": numbers.min() > 9000 if dated else in_order and not counts and 2e4 < numbers.min() < 6e4,
    }
    return next((form for form, likely in trials.items() if likely and mostly(form)), None)


def _first_dated(rows: dict[int, Row], column: int, form: str) -> int | None:
    """The first row of the first run of dated rows with numbers. A lone one is taken for a title's date."""
    runs: list[list[int]] = [[]]
    for i, row in rows.items():
        if fits(row[column], form):
            runs[-1].append(i)
        elif runs[-1]:
            runs.append([])

    def has_values(i: int) -> bool:
        return any(is_number(cell) for j, cell in enumerate(rows[i]) if j != column)

    runs = [run for run in runs if len(run) > 20 or any(map(has_values, run))]
    if not runs:
        return None
    start = next((run for run in runs if len(run) > 1), runs[0])[0]
    for run in reversed([run for run in runs if run[0] < start]):
        between = [sum(map(bool, row)) for i, row in rows.items() if run[0] < i < start]
        if max(between) < sum(map(bool, rows[run[0]])):  # only a remark lies between, no header
            start = run[0]
    later = [i for i in rows if i >= start and has_values(i)]
    stray = sum(map(len, runs)) == 1 and len(later) > 3
    return None if stray else start


def _first_numbers(rows: dict[int, Row], grid: Grid) -> int:
    """The first row of an undated table: it has numbers, and text only where the rows below it have."""
    positions = list(rows)
    for at, i in enumerate(positions):
        row, below = rows[i], [rows[k] for k in positions[at + 1 : at + 3]]
        numbers = sum(map(is_number, row))
        heads = any(
            below and not is_number(cell) and all(is_number(other[j]) for other in below)
            for j, cell in enumerate(row)
            if not is_gap(cell) or (j == at == 0)
        )
        if numbers and len(rows) > 1 and (not heads or (at and 2 * numbers > len(row) and is_number(row[0]))):
            return i
    begins = f" It begins {quoted(' '.join(next(iter(rows.values()))).strip())}." if rows else ""
    raise NoTableError(
        f"{grid.place} has no data: no row of numbers was found.{begins} Fetch it again if it should have "
        f"some, or name the {option('separator')} or the {option('skip_rows')} above the table."
    )


def _transposed(grid: Grid, rows: dict[int, Row]) -> Grid | None:
    """The grid turned on its side, if its dates run along a row."""
    for i, row in list(rows.items())[:20]:
        filled = [cell for cell in row[:60] if cell]
        if sum(map(is_date, filled)) > max(2, len(filled) / 2) and i + 1 < grid.size:
            kept = [r for r in grid.rows(range(i, grid.size)) if sum(as_text(cell) != "" for cell in r) > 1]
            width = max(map(len, kept))
            cells = [list(column) for column in zip(*(_padded(r, width) for r in kept), strict=True)]
            cells[0][0] = "ticker"
            return CellGrid(cells, grid.place, grid.name, across="column")
    return None


def _over_their_columns(outline: Outline) -> Outline:
    """Move the names one to the right if the first column has none, as in R's tables."""
    widths = outline.grid.widths
    if widths is None or not outline.above:
        return outline
    at, row = list(outline.above.items())[-1]
    names_the_dates = outline.date is not None and says(row[outline.date], headings.CALENDAR)
    names_the_first = outline.date != 1 and says(row[0], headings.CALENDAR | headings.TICKER)
    last_is_used = any(cells[widths[at]] for cells in outline.sample if len(cells) > widths[at])
    if widths[at] + 1 != widths[outline.start] or names_the_dates or names_the_first or not last_is_used:
        return outline
    if widths[at] == 1 and outline.grid.separator == ",":  # more likely a title, or a decimal comma
        return outline
    return replace(outline, above={**outline.above, at: ["", *row[:-1]]})


def with_time(outline: Outline) -> Outline:
    """Add the columns that complete the date: a month and a day after a year, or a time of day."""
    if outline.date is None:
        return outline
    near = [j for j in outline.columns[:_EDGE] if j != outline.date and outline.cells(j)]
    if outline.form == "%Y":
        months = [j for j in near if outline.is_titled(j, headings.MONTH)][:1]
        days = [j for j in near if outline.is_titled(j, headings.DAY)][:1] if months else []
        quarters = [j for j in near if outline.is_titled(j, headings.QUARTER)][:1]
        outline = replace(outline, date_parts=(*(months or quarters), *days))
    for j in near:
        titled = outline.is_titled(j, headings.TIME)
        shape = r"\d\d?:\d\d.*|\d{1,6}" if titled else r"\d\d?:\d\d.*"
        cells = outline.cells(j)
        clocks = sum(bool(re.fullmatch(shape, cell) and (cell.isdigit() or to_clock(cell))) for cell in cells)
        if 2 * clocks > len(cells) and (titled or j - 1 == outline.date):
            return replace(outline, time=j)
    return outline


def side_by_side(outline: Outline) -> list[Outline]:
    """The tables of an outline: several if each series brings its own column of dates."""
    if outline.date is None:
        return [outline]

    def title(column: int) -> str:
        return re.sub(r"\d", "", headings.key("".join(outline.titles(column)[:1])))

    def holds_dates(column: int) -> bool:
        cells = outline.cells(column)[:3]
        twin = title(column) == title(outline.date or 0) and says(title(column), headings.DATE)
        return bool(cells) and all(
            fits(cell, outline.form) and (twin or not is_number(cell)) for cell in cells
        )

    edges = sorted({outline.date, *filter(holds_dates, outline.kinds)})
    if len(edges) == 1:
        return [outline]
    ends = [*edges[1:], outline.columns.stop]
    blocks = [
        with_time(replace(outline, columns=range(edge, end), date=edge, time=None))
        for edge, end in zip(edges, ends, strict=True)
    ]
    numbers = [[j for j, kind in block.kinds.items() if kind == "number"] for block in blocks]
    fields = [{field_of(t) for j in columns for t in outline.titles(j)[:1]} for columns in numbers]
    priced = {any(field is not None and field <= headings.Field.PRICE for field in found) for found in fields}
    unclaimed = any(
        kind == "number" for j, kind in outline.kinds.items() if j < edges[0] and outline.titles(j)
    )
    return blocks if all(numbers) and len(priced) == 1 and not unclaimed else [outline]
