"""Which rows are a table's data, and whether they are whole. No row of numbers is dropped in silence."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from r4ts.arrays import Ints, Mask
from r4ts.cells.numbers import is_gap, is_number
from r4ts.errors import InputError
from r4ts.io import headings
from r4ts.io.endings import cut_off
from r4ts.io.grid import Grid, commonest, padded
from r4ts.io.outline import Outline, Row, n_filled
from r4ts.wording import option, quoted

_FEWEST_SHORT_ROWS = 3  # that show an exporter's habit of omitting trailing gaps; fewer are damage


@dataclass(frozen=True, kw_only=True)
class Body:
    """What is known of each row from the table's start, which is row 0 here, to the end of the grid."""

    outline: Outline
    labels: NDArray[Any]  # its date, or else its label
    has_label: Mask
    has_number: Mask
    blank: Mask

    def row(self, i: int) -> Row:
        """The row's cells in the table's columns."""
        columns = self.outline.columns
        cells = self.outline.grid.texts([self.outline.start + i])[0]
        return padded(cells, columns.stop)[columns.start : columns.stop]

    def label_text(self, row: Row) -> str:
        return row[self.outline.label_column - self.outline.columns.start]

    def where(self, i: int) -> str:
        return self.outline.grid.where(self.outline.start + i)

    def line(self, i: int) -> str:
        return self.outline.grid.line(self.outline.start + i)


def data_rows(body: Body, notes: list[str]) -> Ints:
    """The positions of the table's rows, less remarks, repeated headers, a footer and any further table."""
    _check_row_above(body)
    complete = np.flatnonzero(body.has_label & body.has_number)
    end = int(complete[-1]) + 1 if len(complete) else 0
    while end < len(body.has_label) and body.has_label[end]:
        end += 1

    remarks = []
    for run in _unlabelled_runs(body, end):
        if _starts_another_table(body, run):
            end = int(run[0])
            break
        remarks += run.tolist()
    if remarks:
        count = "1 row" if len(remarks) == 1 else f"{len(remarks)} rows"
        notes.append(f"Left out {count} of text inside the table, the first at {body.line(remarks[0])}.")

    kept = np.flatnonzero(body.has_label[:end])
    if not len(kept):
        raise _bad_label(body, 0)
    _check_footer(body, kept, notes)
    return kept


def _unlabelled_runs(body: Body, end: int) -> list[Ints]:
    """The rows before `end` that have text but no date, split wherever a dated row comes between."""
    rows = np.flatnonzero(~body.has_label[:end] & ~body.blank[:end])
    if not len(rows):
        return []
    dated_before = np.cumsum(body.has_label)[rows]
    return np.split(rows, np.flatnonzero(np.diff(dated_before)) + 1)


def _bad_label(body: Body, i: int) -> InputError:
    text = body.label_text(body.row(i))
    if body.outline.date is None:
        return InputError(
            f"{body.where(i)}: the row {quoted(text)} is not like the others. Correct or remove it."
        )
    fault = f"{quoted(text)} cannot be read as a date like the others" if text else "the row has no date"
    return InputError(f"{body.where(i)}: {fault}. Correct or remove it, or give the {option('date_format')}.")


def _check_row_above(body: Body) -> None:
    """A first row whose date is damaged must not pass for part of the header."""
    outline = body.outline
    if outline.date is None or not outline.header:
        return
    if outline.header[0] < (outline.grid.heading_rows or 0):
        return
    i = outline.header[0] - outline.start
    row = body.row(i)
    text = body.label_text(row)
    numbers = [cell for cell in row if cell != text and is_number(cell)]
    could_be_names = len(outline.header) == 1 or all(map(str.isdigit, numbers))
    date_is_missing = is_gap(text) and not could_be_names
    date_is_damaged = text[:1].isdigit()
    if numbers and (date_is_missing or date_is_damaged):
        raise _bad_label(body, i)


def _starts_another_table(body: Body, run: Ints) -> bool:
    """Whether rows without a date end the table. They may be remarks, or the header again."""
    columns = body.outline.columns
    header = [row[columns.start : columns.stop] for row in body.outline.above.values() if n_filled(row) > 1]
    rows = [body.row(i) for i in run]
    repeats_header = [row in header for row in rows]
    after_blank = body.blank[run[0] - 1]
    if body.has_number[run[0]] and not repeats_header[0] and not after_blank:
        raise _bad_label(body, int(run[0]))
    if all(repeats_header):
        return False
    if any(repeats_header):  # under a title of its own: the next period, or other figures for the same dates
        next_dated = run[-1] + 1 + np.argmax(body.has_label[run[-1] + 1 :])
        return bool((body.labels[: run[0]] == body.labels[next_dated]).any())

    set_apart = len(run) > 1 or after_blank
    for i, row in zip(run, rows, strict=True):
        if body.has_number[i]:
            raise _bad_label(body, int(i))
        text = body.label_text(row)
        could_be_a_header = n_filled(row) > 1 and not text.startswith("#")
        if could_be_a_header and (set_apart or headings.is_one_of(text, headings.CALENDAR)):
            return True
    return False


def _check_footer(body: Body, kept: Ints, notes: list[str]) -> None:
    """Note what follows the `kept` rows; or refuse it, if it is data."""
    last = int(kept[-1])
    rest = np.flatnonzero(~body.blank[last + 1 :]) + last + 1
    if not len(rest):
        return
    i = int(rest[0])
    row = body.row(i)
    one_more_line = len(body.blank) == last + 2
    if body.outline.grid.ends_mid_line and one_more_line and _begins_like(row[0], body.row(last)[0]):
        raise cut_off(body.where(i))
    if body.has_number[i] and re.match(r"\d|.*\d{4}", body.label_text(row)):
        raise _bad_label(body, i)

    n_dated = int((body.has_label & body.has_number)[i:].sum())
    if n_dated > 10 * len(kept):
        raise InputError(
            f"{body.where(i)}: a second, much longer table starts here. To read it, give "
            f"{option('skip_rows', body.outline.start + i)}; to read the first, remove the second."
        )
    what = "a second table" if n_dated else "a footer"
    notes.append(f"Left out {what} from {body.line(i)} on: {quoted(' '.join(filter(None, row)))}.")


def _begins_like(cell: str, cell_above: str) -> bool:
    """Whether a line's first cell is the start of a row of data, and not of a remark such as "250 rows"."""
    has_a_word = re.search(r" [^\W\d]{4}", cell)
    if cell[:1].isdigit() and not has_a_word:
        return True
    return bool(cell) and cell_above.startswith(cell)


# Lines with a cell too many or too few, which puts values in the wrong columns


def check_widths(outline: Outline, rows: Ints, last_used: int, notes: list[str]) -> None:
    """Check the table's `rows`, given from its start, as far as the last column that is used."""
    grid = outline.grid
    if grid.widths is None:
        return
    widths = grid.widths[outline.start :]
    if len(rows) < len(widths):
        widths = widths[rows]
    positions = rows + outline.start
    usual = commonest(widths)
    n_titles = max((_filled_width(outline.above[i]) for i in outline.header), default=0)

    allowed = usual
    has_header = n_titles > 1 or (n_titles == 1 and headings.is_known(outline.above[outline.header[0]][0]))
    if has_header:
        allowed = max(n_titles, *grid.widths[outline.header].tolist())
    # A header may lack one name at its end; but with commas, that is how an unquoted 1,5 looks.
    if grid.separator != "," and usual == allowed + 1 and last_used < allowed:
        allowed = usual
    _check_long(grid, positions[widths > allowed], allowed)

    needed = max([last_used, *outline.number_columns]) + 1
    expected = max(usual, n_titles)
    _check_short(grid, positions[widths < min(needed, expected)], expected, notes)
    _check_names(outline, int(widths.max()))


def _filled_width(row: Row) -> int:
    return max((j + 1 for j, cell in enumerate(row) if cell), default=0)


def _check_long(grid: Grid, rows: Ints, allowed: int) -> None:
    for i in rows.tolist():
        (row,) = grid.texts([i])
        if any(row[allowed:]):
            raise InputError(
                f"{grid.where(i)}: the row has {len(row)} cells where {allowed} are expected. Put quotes "
                f"around any value that holds a {grid.separator!r}, or name every column."
            )


def _check_short(grid: Grid, rows: Ints, expected: int, notes: list[str]) -> None:
    if not len(rows):
        return
    is_damage = len(rows) < _FEWEST_SHORT_ROWS
    if rows[-1] == grid.size - 1 and (is_damage or grid.ends_mid_line):
        raise cut_off(grid.where(rows[-1]))
    if is_damage:
        (row,) = grid.rows(rows[:1])
        raise InputError(
            f"{grid.where(rows[0])}: the row is incomplete, with {len(row)} cells where {expected} are "
            "expected. Add the missing cells, if only as empty ones, or remove the row."
        )
    notes.append(f"{len(rows)} rows end early; their last values were taken to be missing.")


def _check_names(outline: Outline, widest: int) -> None:
    if not outline.header:
        return
    row = outline.above[outline.header[0]]
    corner = row[outline.label_column]
    n_names = _filled_width(row)
    if n_names > widest and (not corner or headings.is_one_of(corner, headings.CALENDAR)):
        raise InputError(
            f"{outline.grid.where(outline.start)}: every row is incomplete, with {widest} cells where "
            f"{n_names} are named. Give each column one name, in quotes if it has several words."
        )
