"""Where in a grid the table is, and which of its columns date the rows."""

import re
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from r4ts.cells.dates import ORDERS, fits, is_date, to_day, to_time
from r4ts.cells.numbers import is_gap, is_number, ungrouped_number
from r4ts.cells.text import as_text, has_digit
from r4ts.errors import InputError
from r4ts.io import headings
from r4ts.io.dates import DOTTED_TIME, with_colons
from r4ts.io.grid import CellGrid, Grid, padded
from r4ts.io.headings import Field, field_of, is_field, is_one_of
from r4ts.io.options import NoTableError, Options
from r4ts.io.outline import Outline, Row, find_column, n_filled
from r4ts.wording import option, quoted

_LEFT_COLUMNS = 40  # dates are looked for in this many columns at the left
_RIGHT_COLUMNS = 3  # and in this many at the right


class _DateColumn(NamedTuple):
    column: int
    form: str
    start: int  # the first row of data


def find_table(grid: Grid, options: Options) -> Outline:
    first = grid.heading_rows or options.skip_rows
    if first >= grid.size:
        raise NoTableError(f"{grid.place} has no data. Give one row per date, under a row of names.")
    rows, width = _top_rows(grid, first)

    dates = None
    if options.date_format != "none":
        dates = _find_dates(rows, first, width, grid, options)
        transposed = None if dates else _transposed(grid, rows)
        if transposed:
            return find_table(transposed, replace(options, skip_rows=0))

    outline = _with_names_lined_up(_outline(grid, rows, width, dates))
    if options.date_column is not None:
        return _with_time(outline)
    _check_lined_up(outline)
    return _with_finer_dates(_in_order_of_time(_with_time(outline)))


def _top_rows(grid: Grid, first: int) -> tuple[dict[int, Row], int]:
    """The rows in which to look for the table's start, by position and less the blank ones; their width."""
    widest = max(map(len, grid.rows(range(first, min(first + 30, grid.size)))))
    count = int(np.clip(100_000 // (widest + 1), 40, 300))  # fewer of a wide table, to bound the work
    top = 0 if grid.heading_rows else first
    rows = grid.texts(range(top, min(first + count, grid.size)))
    width = max(map(len, rows))
    return {i: padded(row, width) for i, row in enumerate(rows, top) if any(row)}, width


def _outline(grid: Grid, rows: dict[int, Row], width: int, dates: _DateColumn | None) -> Outline:
    """The table's outline, with a sample of its first dozen rows and of rows evenly spread over the rest."""
    start = dates.start if dates else grid.heading_rows or _first_undated_row(rows, grid)
    count = int(np.clip(30_000 // width, 12, 60))
    spread = np.linspace(start, grid.size - 1, count).astype(int).tolist()
    stored = grid.rows(sorted({*range(start, min(start + 12, grid.size)), *spread}))
    width = max(width, *map(len, stored))
    stored = [padded(row, width) for row in stored]
    stored = [row for row in stored if _is_data(row, dates)]
    if not stored:
        raise NoTableError(f"{grid.place} has no data: no row of numbers was found. Check the export.")
    return Outline(
        grid=grid,
        columns=range(width),
        start=start,
        above={i: padded(row, width) for i, row in rows.items() if i < start},
        sample=[[as_text(cell) for cell in row] for row in stored],
        stored_sample=stored,
        date=dates.column if dates else None,
        date_form=dates.form if dates else "none",
    )


def _is_data(row: list[Any], dates: _DateColumn | None) -> bool:
    if dates:
        return fits(as_text(row[dates.column]), dates.form)
    return any(is_number(as_text(cell)) for cell in row)


def _first_undated_row(rows: dict[int, Row], grid: Grid) -> int:
    """The first row of an undated table: it has numbers, and text only where the rows below it have."""
    filled = list(rows.values())
    for k, (i, row) in enumerate(rows.items()):
        n_numbers = sum(map(is_number, row))
        if not n_numbers or len(rows) == 1:
            continue
        is_top = k == 0
        is_mostly_numbers = is_number(row[0]) and n_numbers > len(row) / 2
        if not _heads_numbers(row, filled[k + 1 : k + 3], is_top) or (is_mostly_numbers and not is_top):
            return i
    begins = f" It begins {quoted(' '.join(filled[0]).strip())}." if filled else ""
    raise NoTableError(
        f"{grid.place} has no data: no row of numbers was found.{begins} Fetch it again if it should have "
        f"some, or name the {option('separator')} or the {option('skip_rows')} above the table."
    )


def _heads_numbers(row: Row, below: list[Row], is_top: bool) -> bool:
    """Whether a row has text over a column of numbers. An empty top left corner counts as text."""
    for j, cell in enumerate(row):
        is_corner = is_top and j == 0
        is_text = not is_number(cell) and (is_corner or not is_gap(cell))
        if is_text and below and all(is_number(other[j]) for other in below):
            return True
    return False


def _transposed(grid: Grid, rows: dict[int, Row]) -> Grid | None:
    """The grid turned on its side, if its dates run along a row."""
    for i, row in islice(rows.items(), 20):
        filled = [cell for cell in row[:60] if cell]
        mostly_dates = sum(map(is_date, filled)) > max(2, len(filled) / 2)
        if mostly_dates and i + 1 < grid.size:
            rest = grid.rows(range(i, grid.size))
            table = [cells for cells in rest if n_filled(list(map(as_text, cells))) > 1]
            width = max(map(len, table))
            columns = [list(column) for column in zip(*(padded(r, width) for r in table), strict=True)]
            columns[0][0] = "ticker"
            return CellGrid(columns, grid.place, grid.name, transposed=True)
    return None


# Headings that are out of line


def _with_names_lined_up(outline: Outline) -> Outline:
    """Move the names one to the right if the first column has none, as in R's tables and printed frames."""
    widths = outline.grid.widths
    if widths is None or not outline.above:
        return outline
    i = outline.header[0]
    if len(outline.header) > 1 and widths[i] == 1:  # pandas prints the index's name on a line of its own
        i = outline.header[1]
    row = outline.above[i]
    n_names = widths[i]
    if n_names + 1 != widths[outline.start]:
        return outline
    if n_names == 1 and outline.grid.separator == ",":  # more likely a title, or a decimal comma
        return outline

    names_the_dates = outline.date is not None and is_one_of(row[outline.date], headings.CALENDAR)
    names_the_first = outline.date != 1 and is_one_of(row[0], headings.CALENDAR | headings.TICKER)
    last_is_used = any(cells[n_names] for cells in outline.sample if len(cells) > n_names)
    if names_the_dates or names_the_first or not last_is_used:
        return outline
    return replace(outline, above={**outline.above, i: ["", *row[:-1]]})


def _check_lined_up(outline: Outline) -> None:
    """An open that stands over the dates shows that every heading is over the wrong values."""
    if outline.date is None or outline.grid.widths is None:
        return
    for i in outline.header[:2]:
        row = outline.above[i]
        fields = [field_of(cell) for cell in row if cell]
        mostly_fields = len(fields) > 2 and fields.count(None) < (len(fields) - 1) / 2
        if mostly_fields and field_of(row[outline.date]) in (Field.CLOSE, Field.OTHER):
            raise InputError(
                f"{outline.grid.where(i)}: the headings do not line up with their values, since "
                f"{quoted(row[outline.date])} stands over the dates. Give each column one heading, in "
                f"quotes if it has several words; or, if they do line up, give {option('date_column')}."
            )


# The column of dates


def _find_dates(
    rows: dict[int, Row], first: int, width: int, grid: Grid, options: Options
) -> _DateColumn | None:
    """The likeliest column of dates. Rows before `first` are known to hold no data."""
    if options.date_column is None:
        columns = [j for j in range(width) if j < _LEFT_COLUMNS or j >= width - _RIGHT_COLUMNS]
    else:
        bottom_up = list(rows.values())[::-1]  # so that the highest row with the heading counts
        columns = [find_column(bottom_up, range(width), options.date_column, "date_column", grid.place)]
    body = {i: row for i, row in rows.items() if i >= first}

    merits = {}
    for j in columns:
        cells = [row[j] for row in body.values() if has_digit(row[j])]
        if not cells:
            continue
        titles = _titles_over(rows, j, first) if options.date_column is None else {"date"}
        form = date_form(cells, titles, j, options.date_format)
        if form is None:
            continue
        start = _first_dated_row(body, j, form)
        if start is None:
            continue
        merits[_DateColumn(j, form, start)] = (  # the weightiest first; the leftmost wins a tie
            any(is_one_of(title, headings.DATE) for title in titles),
            not _is_bookkeeping(titles),
            is_date(rows[start][j]),
            form != "%Y",
            len(set(cells)),
        )
    return max(merits, key=merits.__getitem__, default=None)


def _is_bookkeeping(titles: set[str]) -> bool:
    """Whether the titles are those of a date of loading, expiry or the like."""
    return any(word in headings.BOOKKEEPING for title in titles for word in headings.words_of(title))


def _titles_over(rows: dict[int, Row], column: int, first: int) -> set[str]:
    """The heading right over a column's first run of figures, and any higher one that speaks of dates."""
    cells = [row[column] for row in rows.values()]
    figures = [i >= first and has_digit(row[column]) for i, row in rows.items()]
    followed = [*figures[1:], True]
    run_starts = (k for k in range(len(cells)) if figures[k] and followed[k])
    over = cells[: next(run_starts, figures.index(True))]
    of_dates = [cell for cell in over[-4:] if is_one_of(cell, headings.CALENDAR)]
    return {*over[-1:], *of_dates} - {""}


def date_form(cells: list[str], titles: set[str], column: int, given: str | None) -> str | None:
    """How a column's dates are written, if it has any. `given` is the option `date_format`."""
    if given is not None and "%" in given:
        return given if _mostly_fit(cells[-20:], given) or _mostly_fit(cells[:20], given) else None
    if any(is_date(cell) for cell in cells[:60] if not is_number(cell)):
        return given if given in ORDERS else "text"
    numbers = list(islice(filter(is_number, cells[:60]), 20))
    if not numbers or any(map(is_field, titles)):
        return None
    forms = [given] if given in ("excel", "unix") else _plausible_forms(numbers, titles, column)
    return next((form for form in forms if _mostly_fit(numbers, form)), None)


def _mostly_fit(cells: list[str], form: str) -> bool:
    return sum(fits(cell, form) for cell in cells) >= 0.75 * len(cells)


def _plausible_forms(cells: list[str], titles: set[str], column: int) -> list[str]:
    """The forms in which bare numbers could be dates, likeliest first. They need more evidence than text."""

    def titled(words: frozenset[str]) -> bool:
        return any(is_one_of(title, words) for title in titles)

    numbers = np.array([ungrouped_number(cell) for cell in cells])
    steps = np.diff(numbers)
    titled_date = titled(headings.DATE)
    titled_date_or_time = titled_date or titled(headings.TIME)
    at_left = column < 2 and not titled(headings.SERIES_NAME)
    in_order = at_left and len(steps) > 1 and bool((steps > 0).all() or (steps < 0).all())
    whole_minutes = len(cells) > 2 and all(map(_is_whole_unix_minute, cells))
    if titled_date:
        day_numbers = numbers.min() > 9000  # from 1924 on
    else:
        counts_rows = in_order and bool((abs(steps) == abs(steps[0])).all())
        day_numbers = in_order and not counts_rows and 20_000 < numbers.min() < 60_000  # 1954 to 2064

    plausible = {
        "text": titled_date_or_time or at_left or len(cells) > 4,  # eight digits
        "%Y%m": titled_date_or_time or titled(headings.MONTH) or in_order or (at_left and not titles),
        "%Y": titled_date or titled(headings.YEAR),
        "%y%m%d": titled_date,
        "unix": (titled_date_or_time or in_order or whole_minutes) and numbers.max() > 3e8,  # from 1979 on
        "excel": day_numbers,
    }
    return [form for form in plausible if plausible[form]]


def _is_whole_unix_minute(cell: str) -> bool:
    """Whether a number is a whole minute in Unix ms, µs or ns. Amounts of that size are not so round."""
    return re.fullmatch(r"[12]\d{9}(?:000){1,3}", cell, re.ASCII) is not None and int(cell[:10]) % 60 == 0


def _first_dated_row(rows: dict[int, Row], column: int, form: str) -> int | None:
    """The first row of the first run of dated rows with numbers. A lone one is taken for a title's date."""

    def has_values(i: int) -> bool:
        return any(is_number(cell) for j, cell in enumerate(rows[i]) if j != column)

    runs: list[list[int]] = [[]]
    for i, row in rows.items():
        if fits(row[column], form):
            runs[-1].append(i)
        elif runs[-1]:
            runs.append([])
    runs = [run for run in runs if len(run) > 20 or any(map(has_values, run))]
    if not runs:
        return None

    start = next((run for run in runs if len(run) > 1), runs[0])[0]
    lone_rows = [run[0] for run in runs if run[0] < start]
    for lone in reversed(lone_rows):
        widest_between = max(n_filled(row) for i, row in rows.items() if lone < i < start)
        if widest_between < n_filled(rows[lone]):  # only a remark lies between, no header
            start = lone

    only_one_date = sum(map(len, runs)) == 1
    if only_one_date and sum(has_values(i) for i in rows if i >= start) > 3:
        return None
    return start


def other_dates(outline: Outline) -> list[int]:
    """The columns of dates that were passed over."""
    columns = islice(outline.kinds, _LEFT_COLUMNS)
    return [j for j in columns if outline.cells(j) and all(map(is_date, outline.cells(j)))]


# The columns that complete the date


def _with_time(outline: Outline) -> Outline:
    """Add the columns that complete the date: a month and a day after a year, or a time of day."""
    if outline.date is None:
        return outline
    others = [j for j in outline.columns[:_LEFT_COLUMNS] if j != outline.date and outline.cells(j)]
    if outline.date_form == "%Y":
        months, days, quarters = (
            [j for j in others if outline.is_titled(j, words)][:1]
            for words in (headings.MONTH, headings.DAY, headings.QUARTER)
        )
        outline = replace(outline, date_parts=tuple(months + days if months else quarters))

    next_to_date = [j for j in others if j - 1 == outline.date]
    titled = [j for j in others if outline.is_titled(j, headings.TIME)]
    for j in next_to_date + titled:
        if _holds_times(outline, j):
            return replace(outline, time=j)
    hours = [j for j in others if outline.is_titled(j, headings.HOUR) and _holds_hours(outline, j)]
    has_times = outline.date_form == "unix" or any(
        ":" in cell for cell in outline.cells(outline.label_column)
    )
    return replace(outline, time=hours[0]) if hours and not has_times else outline


def _holds_hours(outline: Outline, column: int) -> bool:
    return all(re.fullmatch(r"[01]?\d|2[0-4]", cell, re.ASCII) for cell in outline.cells(column))


def _with_finer_dates(outline: Outline) -> Outline:
    """Prefer a column that has the same dates with their times, if only those tell the rows apart."""
    if outline.date is None or outline.time is not None:
        return outline
    days = [row[outline.date] for row in outline.sample]
    if len(set(days)) == len(days) or any(outline.is_titled(j, headings.SERIES_NAME) for j in outline.kinds):
        return outline
    for j in other_dates(outline):
        stamps = [row[j] for row in outline.sample]
        tells_apart = len(set(stamps)) == len(stamps) and all(map(str.startswith, stamps, days))
        if tells_apart and not _is_bookkeeping(set(outline.titles(j))):
            return replace(outline, date=j)
    return outline


def _holds_times(outline: Outline, column: int) -> bool:
    """Whether most cells are times of day. It takes a heading for 930 or 9.30 to be one."""
    titled = outline.is_titled(column, headings.TIME)
    shapes = [r"\d\d?:\d\d.*"]
    if titled:
        shapes.append(r"\d{1,6}")
    if titled or headings.last_word(outline.title(column)) == "time":
        shapes.append(DOTTED_TIME)
    cells = outline.cells(column)
    shaped = [cell for cell in cells if re.fullmatch("|".join(shapes), cell)]
    times = [cell for cell in shaped if cell.isdigit() or to_time(with_colons(cell))]
    return len(times) > len(cells) / 2


def _in_order_of_time(outline: Outline) -> Outline:
    """Prefer other dates if only they put the times in order: a session's date runs on past midnight."""
    if outline.time is None or outline.date_form != "text" or _is_chronological(outline):
        return outline
    for j in other_dates(outline):
        if not _is_bookkeeping(set(outline.titles(j))):
            trial = _with_time(replace(outline, date=j, time=None))
            if _is_chronological(trial):
                return trial
    return outline


def _is_chronological(outline: Outline) -> bool:
    """Whether the sample's dates and times rise or fall throughout, in some order of day and month."""
    if outline.date is None or outline.time is None:
        return False
    stamps = []
    for row in outline.sample:
        day = to_day(row[outline.date])
        time = to_time(with_colons(row[outline.time]))
        if day and time:
            stamps.append((day, time[0]))
    for order in ORDERS:
        reading = [(getattr(day, order), seconds) for day, seconds in stamps]
        all_read = bool(reading) and all(date for date, _ in reading)
        if all_read and sorted(reading) in (reading, reading[::-1]):
            return True
    return False


# Tables side by side


def side_by_side(outline: Outline) -> list[Outline]:
    """The tables of an outline: several if each series brings its own column of dates."""
    if outline.date is None:
        return [outline]
    starts = sorted([outline.date, *(j for j in outline.kinds if _starts_a_table(outline, j))])
    if len(starts) == 1:
        return [outline]
    if any(j < starts[0] and outline.titles(j) for j in outline.number_columns):
        return [outline]  # those numbers would belong to no table

    stops = [*starts[1:], outline.columns.stop]
    tables = [
        _with_time(replace(outline, columns=range(start, stop), date=start, time=None))
        for start, stop in zip(starts, stops, strict=True)
    ]
    if not all(table.number_columns for table in tables):
        return [outline]
    has_price = [
        any(field_of(outline.title(j)) in headings.PRICES for j in table.number_columns) for table in tables
    ]
    alike = all(has_price) or not any(has_price)
    return tables if alike else [outline]


def _starts_a_table(outline: Outline, column: int) -> bool:
    """Whether a column holds dates too. Bare numbers count only under the same heading, digits aside."""
    cells = outline.cells(column)[:3]
    if not cells or not all(fits(cell, outline.date_form) for cell in cells):
        return False
    title, first_title = (
        re.sub(r"\d", "", headings.key(outline.title(j))) for j in (column, outline.label_column)
    )
    same_heading = title == first_title and is_one_of(title, headings.DATE)
    return same_heading or not any(map(is_number, cells))
