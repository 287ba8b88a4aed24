"""`Outline`: a table as its header and a sample of its rows show it; and what the header's rows name."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from r4ts.cells.numbers import is_gap, is_number
from r4ts.cells.text import has_alphanumeric, name_key, written_name
from r4ts.errors import InputError
from r4ts.io import headings
from r4ts.io.grid import Grid
from r4ts.io.headings import CALENDAR, IDENTIFIER, TICKER, is_field, is_one_of
from r4ts.wording import listing, option

Row = list[str]
ColumnKind = Literal["number", "text", "empty"]

_MOST_HEADER_ROWS = 30


def n_filled(row: Row) -> int:
    return sum(1 for cell in row if cell)


@dataclass(frozen=True, kw_only=True)
class Outline:
    """One table of a grid. Rows and columns go by their positions in the grid."""

    grid: Grid
    columns: range
    start: int  # the first row of data
    above: dict[int, Row]  # the rows over it that are not blank
    sample: list[Row]  # the first rows of data, and some from all over the rest
    stored_sample: list[list[Any]]  # the same cells in their own types, of which only text has a decimal mark
    date: int | None  # the column of dates
    date_form: str  # how they are written: "text", or a `date_format`
    date_parts: tuple[int, ...] = ()  # the quarter, or the month and the day, where `date` holds the year
    time: int | None = None  # the column of times of day

    @property
    def label_column(self) -> int:
        """The column that tells the rows apart: that of the dates, or else the first."""
        return self.columns[0] if self.date is None else self.date

    @property
    def date_columns(self) -> list[int]:
        """All the columns that make up the date and the time."""
        return [j for j in (self.date, *self.date_parts, self.time) if j is not None]

    def cells(self, column: int) -> list[str]:
        """The column's sample, without its gaps."""
        return self._filled_cells[column]

    @cached_property
    def _filled_cells(self) -> dict[int, list[str]]:
        return {j: [row[j] for row in self.sample if not is_gap(row[j])] for j in self.columns}

    def n_distinct(self, column: int) -> int:
        return len(set(self.cells(column)))

    @cached_property
    def kinds(self) -> dict[int, ColumnKind]:
        """What each column that is no part of the date mostly holds."""
        date_columns = self.date_columns
        return {j: _kind(self.cells(j)) for j in self.columns if j not in date_columns}

    @property
    def number_columns(self) -> list[int]:
        return [j for j, kind in self.kinds.items() if kind == "number"]

    def is_blank(self, column: int) -> bool:
        """Whether a column has neither a heading nor, in the sample, a value."""
        return self.kinds.get(column) == "empty" and not self.titles(column)

    @cached_property
    def header(self) -> list[int]:
        """The unbroken run of rows that is nearest above the data, nearest first."""
        header: list[int] = []
        for i in reversed(self.above):
            if header and i != header[-1] - 1:
                break
            header.append(i)
        return header[:_MOST_HEADER_ROWS]

    @cached_property
    def _title_rows(self) -> list[Row]:
        """The header, and any higher row that starts as a header does."""
        rows = []
        for i, row in reversed(self.above.items()):
            corner = row[self.label_column]
            if i in self.header or not corner or is_one_of(corner, CALENDAR | TICKER):
                rows.append(row)
        return rows

    def titles(self, column: int) -> list[str]:
        """What stands over a column, nearest first."""
        return [row[column] for row in self._title_rows if row[column]]

    def title(self, column: int) -> str:
        """What stands nearest over a column, or the empty text."""
        return next(iter(self.titles(column)), "")

    def is_titled(self, column: int, words: frozenset[str]) -> bool:
        return any(is_one_of(title, words) for title in self.titles(column)[:3])

    def find(self, wanted: str | int, setting: str) -> int:
        return find_column(list(self.above.values()), self.columns, wanted, setting, self.grid.place)

    def as_option(self, column: int) -> str | int:
        """The inverse of `find`: a column's heading, or else its number from 1."""
        return next(filter(has_alphanumeric, self.titles(column)), column + 1)

    def clean_name(self, text: str) -> str:
        """A name as written, less the mark that r4ts puts before a formula in a CSV."""
        is_text_file = self.grid.separator is not None
        return written_name(text) if is_text_file else name_key(text)


def _kind(cells: list[str]) -> ColumnKind:
    if not cells:
        return "empty"
    few = cells[:: len(cells) // 9 + 1]
    return "number" if sum(map(is_number, few)) >= len(few) / 2 else "text"


def find_column(rows: list[Row], columns: range, wanted: str | int, setting: str, place: str) -> int:
    """The column that a setting names by its number from 1, or by its heading in the last row with it."""
    if isinstance(wanted, str):
        for spelling in (str, str.casefold):
            for row in reversed(rows):
                for j in columns:
                    if spelling(row[j]) == spelling(wanted.strip()):
                        return j
    if re.fullmatch(r"[0-9]{1,9}", str(wanted)) and int(wanted) - 1 in columns:
        return int(wanted) - 1
    words_by_row = ([cell for cell in row if cell and not is_number(cell)] for row in rows)
    titles = max(words_by_row, key=len, default=[])
    choices = f", or one of {listing(titles, 12)}" if titles else ""
    raise InputError(
        f"{place} has no column {wanted!r} for {option(setting)}. Give a column's number from 1{choices}."
    )


# The rows of the header


def name_row(outline: Outline, columns: list[int], other_than: int | None = None) -> int | None:
    """The row that tells the columns apart best. Its cell over the dates settles a tie: Ticker, then Date."""
    corners = ("other", "empty", "identifier", "calendar", "ticker")  # the best last
    merits = {}
    for i in list(outline.above)[-_MOST_HEADER_ROWS:]:
        row = outline.above[i]
        names = list(dict.fromkeys(row[j] for j in columns if has_alphanumeric(row[j])))
        corner = _corner_kind(row[outline.label_column])
        in_header = i in outline.header
        could_be_names = in_header or corner in ("ticker", "calendar", "empty")
        if i == other_than or not names or not could_be_names:
            continue
        has_words = not all(map(is_number, names[:20]))
        # Units stand under the names, and titles over them.
        position = -i if corner == "empty" and in_header else i
        merits[i] = (len(names), corners.index(corner), in_header, has_words, position)
    return max(merits, key=merits.__getitem__, default=None)


def _corner_kind(cell: str) -> str:
    for kind, words in (("ticker", TICKER), ("calendar", CALENDAR), ("identifier", IDENTIFIER | {"label"})):
        if is_one_of(cell, words):
            return kind
    return "other" if cell else "empty"


def field_row(outline: Outline, columns: list[int], value_column: str | int | None) -> int | None:
    """The row of the header in which the most cells name fields, such as Open and Close."""
    wanted = None if value_column is None else str(value_column).casefold()
    counts = {}
    for i in outline.header:
        cells = [outline.above[i][j] for j in columns[:200]]
        counts[i] = sum(is_field(cell) or cell.casefold() == wanted for cell in cells)
    return max(counts, key=counts.__getitem__) if any(counts.values()) else None


def names_in(outline: Outline, i: int, columns: list[int]) -> dict[int, Hashable]:
    """The names that row `i` gives, by column. A frame's labels stay the objects that they are."""
    row = outline.above[i]
    if i < (outline.grid.heading_rows or 0):
        return {j: label for j, label in enumerate(outline.grid.rows([i])[0]) if row[j]}
    return {j: outline.clean_name(row[j]) for j in columns if row[j]}


def distinct_names(outline: Outline, i: int, columns: list[int]) -> dict[int, Hashable]:
    """The names of row `i`. If one occurs twice and another row tells the two apart, those of both rows."""
    names = names_in(outline, i, columns)
    named = [j for j in columns if j in names]
    if len({names[j] for j in named}) == len(named):
        return names
    for other in outline.header:
        row = fill_right(outline.above[other], columns)
        pairs = {j: (outline.clean_name(row[j]), str(names[j])) for j in named}
        if len(set(pairs.values())) == len(named) and not any(is_number(row[j]) for j in named):
            if other > i:  # the upper row's part comes first
                pairs = {j: pair[::-1] for j, pair in pairs.items()}
            return {j: " ".join(pair).strip() for j, pair in pairs.items()}
    return names


def fill_right(row: Row, columns: list[int]) -> Row:
    """The row with each merged cell repeated over the columns that it spans."""
    filled = list(row)
    last = row[columns[0] - 1] if columns[0] else ""
    for j in columns:
        last = row[j] or last
        filled[j] = last
    return filled


def single_name(outline: Outline, fields_row: int | None, value_column: int) -> Hashable | None:
    """The name that the rows above give to a table of one series, whose fields are in `fields_row`."""
    if fields_row is None:
        return None
    corner = outline.label_column
    tickers_first = sorted(outline.above, key=lambda i: not is_one_of(outline.above[i][corner], TICKER))
    for i in tickers_first:
        row = outline.above[i]
        columns = _naming_cells(outline, i, fields_row)
        if len({row[j] for j in columns}) == 1 and not is_field(row[columns[0]]):
            return names_in(outline, i, columns)[columns[0]]

    # Failing that, the heading of the values may be the series' name.
    titles = outline.above[fields_row]
    title = titles[value_column]
    names_a_field = (
        is_field(title)
        or is_one_of(title, headings.QUALIFIED_PRICE)
        or headings.resembles_adjusted_close(title)
        or title in (headings.close_by_initial(titles), headings.close_by_stem(titles))
    )
    if not title or names_a_field:
        return None
    return names_in(outline, fields_row, [value_column])[value_column]


def _naming_cells(outline: Outline, i: int, fields_row: int) -> list[int]:
    """The columns in which row `i` could name the table's one series."""
    if i == fields_row:
        return []
    row = outline.above[i]
    corner = row[outline.label_column]
    filled = [j for j in outline.columns if row[j]]
    in_header = i in outline.header
    if is_one_of(corner, TICKER) or (in_header and is_one_of(corner, CALENDAR)):
        return [j for j in filled if j != outline.label_column]

    fields = outline.above[fields_row]
    stands_alone = len(outline.columns) >= len(fields)  # rather than side by side with other tables
    is_a_title = bool(corner) and stands_alone
    holds_units = i > fields_row and is_one_of(fields[outline.label_column], CALENDAR)
    return filled if in_header and not is_a_title and not holds_units else []
