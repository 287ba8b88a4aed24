"""Where in a grid the tables of a list are: below a preamble, among titles, and above a footer."""

import re
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from math import isfinite, nan
from typing import Any, NamedTuple

from r4ts.cells.currencies import currency_code
from r4ts.cells.dates import is_date
from r4ts.cells.numbers import decimal_mark, is_gap, is_number, to_number
from r4ts.cells.text import as_text, has_alphanumeric, has_digit, name_key, written_name
from r4ts.errors import InputError
from r4ts.io import headings, list_headings
from r4ts.io.grid import Grid, padded
from r4ts.io.headings import keys
from r4ts.io.list_headings import Choices, column_of, columns_of, is_headed, is_known, side_in
from r4ts.io.list_names import SeriesNames
from r4ts.io.outline import n_filled
from r4ts.wording import listing, quoted

_MISTYPED_NUMBER = re.compile(r"\S*(?:\d[.,]|[.,]\d)\S*")
_DATE_IN_TITLE = re.compile(
    r"\d{1,4}[-/.]\w{1,4}[-/.]\d{2,4}|[A-Z][a-z]+ \d\d?, \d{4}|\d\d? [A-Z][a-z]+ \d{4}"
)
_OF_TRADES = keys("proceeds orderid")
_OF_ACTION = keys("action type side transactiontype buysell")
_TRADE = re.compile(r"\b(?:buy|sell|bought|sold)\b", re.IGNORECASE)
_OF_POSITIONS = keys("currentprice lastprice currentvalue marketvalue")
_RATIO = re.compile(r"([\d.,]+)[ -]*(?::|/|for)[ -]*([\d.,]+)")


class ListRow(NamedTuple):
    position: int  # in the grid
    cells: list[str]
    stored: list[Any]  # the same cells in their own types, of which only text has a decimal mark
    after_break: bool  # a blank row or a title lies between it and the row before
    title_date: str  # the date in the last title above it that has one
    titles: tuple[str, ...] = ()  # all that are above it
    in_footer: bool = False  # it is parted from the table's last entry, so it need not be one


@dataclass(frozen=True, eq=False)
class ListTable:
    """Rows under one row of headings. Each row has a cell for every heading."""

    grid: Grid
    series: SeriesNames
    top: int | None  # the row of headings, if there is one
    headings: list[str]
    rows: list[ListRow]

    @property
    def place(self) -> str:
        return self.grid.place if self.top is None or self.grid.heading_rows else self.grid.where(self.top)

    @cached_property
    def columns(self) -> list[int]:
        """Those that have a heading or a cell."""
        return [j for j, heading in enumerate(self.headings) if heading or self.cells(j)]

    @cached_property
    def keys(self) -> list[str]:
        """The headings as they are compared."""
        return [headings.key(heading) for heading in self.headings]

    def column(self, choices: Choices) -> int | None:
        return column_of(self.headings, choices)

    def cells(self, column: int) -> list[str]:
        """A column's cells above the footer, without the blank ones."""
        return self._cells[column]

    @cached_property
    def _cells(self) -> list[list[str]]:
        body = [row.cells for row in self.rows if not row.in_footer]
        return [[cells[j] for cells in body if cells[j]] for j in range(len(self.headings))]

    def holds_numbers(self, column: int) -> bool:
        cells = [cell for cell in set(self.cells(column)) if not is_gap(cell)]
        return sum(map(is_number, cells)) > len(cells) / 2

    def where(self, row: ListRow) -> str:
        return self.grid.where(row.position)

    def check_width(self, row: ListRow) -> None:
        if any(row.cells[len(self.headings) :]):
            raise InputError(
                f"{self.where(row)}: the row has more cells than the table has columns. Put quotes around "
                "text with commas."
            )

    def check_end(self, row: ListRow, column: int) -> None:
        """Refuse a file that stops in this cell, where the other rows go on."""
        widths = self.grid.widths
        if widths is None or not self.grid.ends_mid_line or row.position != self.grid.size - 1:
            return
        others = [widths[other.position] for other in self.rows[:-1]]
        if others and widths[row.position] == column + 1 < min(others):
            raise InputError(f"{self.where(row)}: the file ends in the middle of this row. Fetch it again.")

    def among_headings(self) -> str:
        """For a message. A row that is not plainly one of headings may name a person, so is not shown."""
        filled = [heading for heading in self.headings if heading]
        are_headings = sum(map(is_known, filled)) > max(1, len(filled) / 2)
        has_entries = any(_is_entry(row, self.series) for row in self.rows)
        return f" among {listing(filled, 12)}" if are_headings and has_entries else ""

    def lists_trades(self) -> bool:
        if self.column([_OF_TRADES]) is not None:
            return True
        actions = {cell.lower() for j in columns_of(self.headings, [_OF_ACTION]) for cell in self.cells(j)}
        if actions == {"buy"} and self.column([_OF_POSITIONS]) is not None:  # lots that are all still held
            return False
        has_quantities = self.column([list_headings.QUANTITIES]) is not None
        has_dates = self.column([headings.DATE | headings.TIME | keys("rundate")]) is not None
        has_trades = any(map(_TRADE.search, actions)) or actions == {"b", "s"}
        return has_quantities and has_dates and has_trades

    def has_history(self) -> bool:
        """Whether a column of dates has several."""
        return any(len(set(self.cells(j))) > 1 for j in columns_of(self.headings, [headings.DATE]))

    # Names

    def n_series(self, column: int) -> int:
        return sum(cell in self.series for cell in set(self.cells(column)))

    @cached_property
    def name_column(self) -> int | None:
        """The column that names the panel's series, whatever its heading; or else one headed as if it did."""
        headed = columns_of(self.headings, list_headings.NAMES)
        merits = {}
        for j in dict.fromkeys(headed + self.columns):  # the best heading wins a tie
            heading = self.headings[j]
            is_figure = j not in headed and j != self.columns[0] and self.holds_numbers(j)
            if not is_figure and (n_series := self.n_series(j)):
                is_group = column_of([heading], list_headings.GROUP) is not None
                is_currency = column_of([heading], list_headings.CURRENCY) is not None
                is_ticker = is_headed(heading, list_headings.TICKER)
                merits[j] = (is_ticker, not is_group, not is_currency, n_series)
        best = max(merits, key=merits.__getitem__, default=None)
        if best is None or (headed and self._is_listing_currency(best, headed[0])):
            return next(iter(headed), None)
        return best

    def _is_listing_currency(self, column: int, names: int) -> bool:
        """A panel may have a series called EUR, which a column of currencies beside tickers does not hold."""
        has_tickers = is_headed(self.headings[names], list_headings.TICKER)
        return has_tickers and column in columns_of(self.headings, list_headings.CURRENCY)

    def name(self, cell: str) -> str:
        return name_key(cell) if self.grid.heading_rows else written_name(cell)

    def series_of(self, row: ListRow, column: int, currency_column: int | None = None) -> str | None:
        """The series that a row's cell names."""
        currency = "" if currency_column is None else currency_code(row.cells[currency_column]) or ""
        exchange = "" if self.exchange_column is None else row.cells[self.exchange_column]
        return self.series.match(self.name(row.cells[column]), currency, exchange)

    @cached_property
    def exchange_column(self) -> int | None:
        return self.column([list_headings.EXCHANGE])

    # Numbers

    def numbers(self, columns: list[int], notes: list[str]) -> "NumberReader":
        """With the decimal mark that these columns show, or else the others, or else the separator."""
        mark, ambiguous = decimal_mark(self._written(columns))
        if mark is None and ambiguous:
            mark, _ = decimal_mark(self._written(self.columns))
        decimal = mark or ("," if self.grid.separator == ";" else ".")
        if mark is None and ambiguous and (self.grid.separator != "," or "," in ambiguous):
            notes.append(
                f"{self.grid.place}: {quoted(ambiguous)} was read as {to_number(ambiguous, decimal):g}. If "
                "that is wrong, write the numbers without marks between thousands."
            )
        return NumberReader(decimal)

    def _written(self, columns: list[int]) -> list[str]:
        """The cells that are text, with each side of a ratio apart."""
        texts: list[str] = []
        for row in self.rows:
            for text in (row.cells[j] for j in columns if isinstance(row.stored[j], str)):
                ratio = _RATIO.fullmatch(text)
                texts += ratio.groups() if ratio else [text]
        return texts


class NumberReader(NamedTuple):
    decimal: str

    def mark(self, row: ListRow, column: int) -> str:
        return self.decimal if isinstance(row.stored[column], str) else "."

    def read(self, row: ListRow, column: int | None) -> float:
        """NaN if the cell is no number, or there is no such column."""
        number = nan if column is None else to_number(row.cells[column], self.mark(row, column))
        return number if isfinite(number) else nan


def joined(sections: list[ListTable]) -> ListTable:
    """Tables as one, with the columns of the first. The others' cells go under the same headings."""
    first = sections[0]
    rows = []
    for section in sections:
        if section.keys == first.keys:
            rows += section.rows
            continue
        places = [section.keys.index(each) if each and each in section.keys else None for each in first.keys]
        for row in section.rows:
            section.check_width(row)
            cells = ["" if j is None else row.cells[j] for j in places]
            stored = ["" if j is None else row.stored[j] for j in places]
            rows.append(row._replace(cells=cells, stored=stored))
    return replace(first, rows=rows)


def respelt_note(place: str, series_by_name: dict[str, str]) -> list[str]:
    """Says which names were taken for series that are spelt otherwise."""
    pairs = [
        f"{quoted(name)} for {quoted(series)}" for name, series in series_by_name.items() if name != series
    ]
    more = f" and {len(pairs) - 3:,} more alike" if len(pairs) > 3 else ""
    return [f"{place}: took {', '.join(pairs[:3])}{more}."] if pairs else []


# Finding the tables


def find_tables(grid: Grid, series: SeriesNames) -> list[ListTable]:
    """The tables, from the top down. Known headings show where each begins; or else the series' names do."""
    rows = _rows(grid, series)
    if grid.heading_rows:
        top = grid.heading_rows - 1
        head = ListRow(top, grid.texts([top])[0], [], after_break=False, title_date="")
        return [_table(grid, series, head, [row for row in rows if row.position > top])]
    if not rows:
        return []
    tops = _known_tops(rows, series)
    entries = [k for k, row in enumerate(rows) if _is_entry(row, series) and k not in tops]
    are_found = bool(tops) and (entries[-1] > tops[0] if entries else len(tops) > 1)
    if not are_found:
        top_row = _dated_top(rows, series)
        if top_row is None and (entries or not tops):
            top_row = _top_over(rows, entries[0] if entries else None, series)
        tops = tops if top_row is None else [top_row]
    if not tops:
        return [_table(grid, series, None, rows)]
    return [_table(grid, series, rows[k], rows[k + 1 : end]) for k, end in pairwise([*tops, len(rows)])]


def _rows(grid: Grid, series: SeriesNames) -> list[ListRow]:
    """The rows that are neither blank nor titles."""
    rows: list[ListRow] = []
    after_break = False
    title_date = ""
    titles: tuple[str, ...] = ()
    for position, stored in enumerate(grid.rows(range(grid.size))):
        cells = [as_text(cell) for cell in stored]
        filled = [cell for cell in cells if cell]
        is_lone = len(filled) == 1 and not grid.heading_rows
        is_lone_heading = is_lone and not cells[0] and not rows and is_known(filled[0])  # beside an index
        if is_lone and not is_lone_heading and _is_title(filled[0], series):
            found = _DATE_IN_TITLE.search(filled[0])
            title_date = found[0] if found and is_date(found[0]) else title_date
            titles += (filled[0],)
            after_break = True
        elif any(map(has_alphanumeric, filled)):
            rows.append(ListRow(position, cells, stored, after_break, title_date, titles))
            after_break = False
        else:
            after_break = True
    return rows


def _is_title(text: str, series: SeriesNames) -> bool:
    """Whether a lone cell is one, rather than an entry that lacks its other cells or its separators."""
    words = re.split(r"[\s;,|]+", text)
    is_like_ticker = re.fullmatch(r"[A-Z]{1,5}", text) is not None and not side_in(text)
    if text in series or is_number(text) or is_like_ticker:
        return False
    is_run_together = 1 < len(words) <= 5 and (is_number(words[-1]) or is_date(words[0]))
    return not (is_run_together and any(word in series for word in words[:-1]))


def _is_entry(row: ListRow, series: SeriesNames) -> bool:
    """Whether a row names a series; or has a date, if no series are known."""
    if series.labels:
        return any(cell in series for cell in row.cells)
    return any(map(_is_figure, row.cells))


@lru_cache(maxsize=1 << 16)
def _is_figure(cell: str) -> bool:
    if not has_digit(cell):
        return False
    return is_number(cell) or is_date(cell) or _MISTYPED_NUMBER.fullmatch(cell) is not None


def _first_filled(row: ListRow) -> int:
    return next(j for j, cell in enumerate(row.cells) if cell)


def _is_wordy(row: ListRow) -> bool:
    return not any(map(_is_figure, row.cells)) and n_filled(row.cells) > 1


def _known_tops(rows: list[ListRow], series: SeriesNames) -> list[int]:
    """The rows of headings that are known for such. Within a table, they need more to show it."""
    tops: list[int] = []
    for k, row in enumerate(rows):
        mark = row.cells[1].lower() if len(row.cells) > 2 else ""  # as a statement in sections has them
        is_marked_data = mark == "data" and k > 0 and row.cells[0] == rows[k - 1].cells[0]
        if not _is_wordy(row) or is_marked_data:
            continue
        n_known = sum(map(is_known, row.cells))
        has_known = n_known > 1
        if not tops:
            is_series = row.cells[0] in series and not is_headed(row.cells[0], headings.SERIES_NAME)
            is_top = has_known and not is_series
        elif row.cells == rows[tops[-1]].cells:
            is_top = True
        elif k == tops[-1] + 1 and n_known > sum(map(is_known, rows[k - 1].cells)):
            is_top = has_known and not any(cell in series for cell in row.cells)  # the last was a title
        else:
            is_parted = row.after_break or not _is_wordy(rows[k - 1])
            is_top = has_known and is_parted and not _is_entry(row, series)
        if is_top or mark == "header":
            tops.append(k)
    return tops


def _dated_top(rows: list[ListRow], series: SeriesNames) -> int | None:
    """The headings of a table that has a column of dates, and maybe one for each series."""
    for k, (row, below) in enumerate(pairwise(rows)):
        j = column_of(row.cells[: len(below.cells)], [headings.DATE])
        if j is None:
            j = _first_filled(below)
        names = padded(row.cells, j + 1)
        corner = names.pop(j)
        is_dated = is_date(below.cells[j]) or is_number(below.cells[j])
        if not is_dated or not any(names) or any(map(is_date, row.cells)) or corner in series:
            continue
        is_date_corner = not corner or is_headed(corner, headings.CALENDAR | list_headings.INDEX)
        if is_date_corner or (not _is_figure(corner) and any(name in series for name in names)):
            return k
    return None


def _top_over(rows: list[ListRow], first_entry: int | None, series: SeriesNames) -> int | None:
    """The headings over the first entry, in words that are not known. None if the table has none."""
    if first_entry is None:
        first_entry = next((k for k, row in enumerate(rows) if any(map(_is_figure, row.cells))), 1)
    merits = {}
    run = 0  # of rows with no break between them
    for k, row in enumerate(rows[:first_entry]):
        run += row.after_break
        heads_names = is_headed(row.cells[0], list_headings.TICKER | headings.IDENTIFIER)
        is_unnamed_index = k == 0 and _first_filled(row) > _first_filled(rows[-1])
        if _is_wordy(row) or is_unnamed_index or (heads_names and k + 1 == first_entry):
            merits[k] = (n_filled(row.cells), run, any(map(is_known, row.cells)))
    return max(merits, key=merits.__getitem__, default=None)


def _table(grid: Grid, series: SeriesNames, head: ListRow | None, rows: list[ListRow]) -> ListTable:
    titles = [""] * max(2, len(rows[0].cells)) if head is None else head.cells
    entries = [k for k, row in enumerate(rows) if _is_entry(row, series) or _is_full(row, titles)]
    below = range(entries[-1] + 1 if entries else 1, len(rows))
    footer = len(rows) if grid.heading_rows else next((k for k in below if rows[k].after_break), len(rows))
    width = len(titles)
    body = [
        row._replace(cells=padded(row.cells, width), stored=padded(row.stored, width), in_footer=k >= footer)
        for k, row in enumerate(rows)
    ]
    return ListTable(grid, series, None if head is None else head.position, titles, body)


def _is_full(row: ListRow, titles: list[str]) -> bool:
    """Whether a row has a number and fills most columns, as a remark seldom does."""
    return n_filled(row.cells) > max(2, n_filled(titles) / 2) and any(map(is_number, row.cells))
