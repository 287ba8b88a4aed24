"""The numbers of a table: their decimal mark, and for each series the column that they are taken from."""

from collections.abc import Hashable
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints
from r4ts.cells.numbers import Numbers, decimal_mark, has_unit, to_numbers, to_ratio
from r4ts.cells.text import factorize, has_digit
from r4ts.errors import InputError, UndecidedError
from r4ts.io.columns import Layout, unnamed
from r4ts.io.headings import is_volume_or_change, key
from r4ts.io.outline import Outline
from r4ts.io.pieces import Omission
from r4ts.panel.frames import is_mostly_bad, not_a_number
from r4ts.wording import listing, option, quoted

_SIGN_IS_A_FLAG = ("prc", "dlyprc")  # under these headings a minus marks the average of bid and ask


def sampled_decimal(outline: Outline) -> str | None:
    """The decimal mark, if the sample shows it. Columns that are not read are evidence too."""
    columns = outline.number_columns
    some_columns = columns[:: len(columns) // 50 + 1]
    cells = (row[j] for row in outline.stored_sample for j in some_columns)
    mark, ambiguous = decimal_mark(cell for cell in cells if isinstance(cell, str))
    if mark or ambiguous:
        return mark
    # With commas between cells, a decimal comma would need quotes.
    return "." if outline.grid.separator == "," and not outline.grid.has_quotes else None


def loaded_decimal(outline: Outline, cells: pd.DataFrame, columns: list[int], notes: list[str]) -> str | None:
    """The decimal mark by all of the text, where the sample left it open. None if it makes no difference."""
    distinct = (cell for j in columns if cells[j].dtype.kind == "O" for cell in factorize(cells[j])[1])
    mark, ambiguous = decimal_mark(cell for cell in distinct if isinstance(cell, str))
    if mark or not ambiguous:
        return mark
    separator = outline.grid.separator
    if separator == "," or ("." in ambiguous and separator != ";"):
        notes.append(f"Numbers such as {ambiguous.strip()} were read with a decimal point.")
        return "."
    raise UndecidedError(
        f"{outline.grid.place}: the numbers are ambiguous. In {quoted(ambiguous)} and the others, the mark "
        f"could set off decimals or thousands. Name the decimal mark with {option('decimal', '.')} or "
        f"{option('decimal', ',')}."
    )


def extra_numbers(name: str, column: pd.Series, decimal: str) -> Floats:
    """The column of an extra as floats, with NaN for what cannot be read. A split may be written as 2:1."""
    numbers = to_numbers(column, decimal)
    if name != "split" or not numbers.bad:
        return numbers.values
    values = numbers.values.copy()
    values[list(numbers.bad)] = [to_ratio(text, decimal) for text in numbers.bad.values()]
    return values


class ValueColumn(NamedTuple):
    """The column that is read for one series; or for all, in a long table."""

    name: Hashable
    position: int
    numbers: Numbers  # of the table's rows only


def choose_columns(
    outline: Outline,
    layout: Layout,
    numbers: dict[int, Numbers],
    rows: Ints,
    notes: list[str],
    omissions: list[Omission] | None,
    *,
    keep_volumes: bool,
) -> list[ValueColumn]:
    """For each series, the best of its columns that has values. A column of plain text is left out.

    A column that cannot be read is refused; or, given a list of `omissions`, emptied and added to it.
    """
    chosen = []
    left_out = []
    for name, candidates in layout.series:
        column = _best_filled(name, {j: _of_rows(numbers[j], rows) for j in candidates}, layout, notes)
        n_valid = column.numbers.n_valid
        bad = column.numbers.bad
        if not n_valid and not bad and name == unnamed(column.position):
            continue
        title = layout.titles.get(column.position, "")
        if with_unit := _first_with_unit(bad):
            i, text = with_unit
            error = InputError(
                f"{outline.grid.where(outline.start + rows[i])}: {quoted(text)} has a unit, as have others "
                f"in the column {title or name!r}. Export plain numbers: in Grafana, turn off Formatted data."
            )
            if layout.series_columns:
                raise error
            chosen.append(_emptied(column, error, omissions))
            continue
        if layout.is_wide and not n_valid and bad and _is_prose(list(bad.values())):
            left_out.append(name)
            continue
        if is_mostly_bad(len(bad), n_valid):
            i, text = next(iter(bad.items()))
            error = InputError(
                f"{outline.grid.where(outline.start + rows[i])}: {not_a_number(text)}, and most of the "
                f"column {title or name!r} is like it ({len(bad)} cells). Correct or remove the column, or "
                f"name the {option('decimal')} mark."
            )
            if layout.series_columns:  # the column holds every series
                raise error
            column = _emptied(column, error, omissions)
        if key(title) in _SIGN_IS_A_FLAG and (column.numbers.values < 0).any():
            column = column._replace(numbers=column.numbers._replace(values=abs(column.numbers.values)))
            notes.append(f"A minus in {title!r} marks an average of bid and ask, and was dropped.")
        chosen.append(column)

    volumes = [] if keep_volumes else [c.name for c in chosen if is_volume_or_change(str(c.name))]
    if layout.is_wide and (left_out or 0 < len(volumes) < len(chosen)):
        chosen = [column for column in chosen if column.name not in volumes]
        notes.append(f"Left out as not being series: {listing([*left_out, *volumes])}.")
    if not chosen:
        raise InputError(f"{outline.grid.place} has no data: no column holds numbers. Check the export.")
    return _without_copies(outline, chosen, notes, omissions)


def _of_rows(numbers: Numbers, rows: Ints) -> Numbers:
    if len(rows) == len(numbers.values):
        return numbers
    bad = {}
    for (old, text), new in zip(numbers.bad.items(), np.searchsorted(rows, list(numbers.bad)), strict=True):
        if new < len(rows) and rows[new] == old:
            bad[int(new)] = text
    return Numbers(numbers.values[rows], bad, numbers.percent)


def _best_filled(
    name: Hashable, candidates: dict[int, Numbers], layout: Layout, notes: list[str]
) -> ValueColumn:
    """The first of the candidates that has at least half as many cells as any has numbers."""
    best = next(iter(candidates))
    if len(candidates) == 1:
        return ValueColumn(name, best, candidates[best])
    n_valid = {j: numbers.n_valid for j, numbers in candidates.items()}
    enough = max(n_valid.values()) / 2
    taken = next(j for j, numbers in candidates.items() if n_valid[j] + len(numbers.bad) >= enough)
    if taken != best and n_valid[best]:
        notes.append(f"{layout.titles[best]!r} is mostly empty for {name!r}, and was passed over.")
    return ValueColumn(name, taken, candidates[taken])


def _first_with_unit(bad: dict[int, str]) -> tuple[int, str] | None:
    """Of cells such as "316 ms", if several differ. A column that always says "5 min" is a remark."""
    found = [(i, text) for i, text in islice(bad.items(), 200) if has_unit(text)]
    return found[0] if len({text for _, text in found}) > 2 else None


def _is_prose(cells: list[str]) -> bool:
    """Whether text is remarks or codes, rather than numbers in a form that was not understood."""
    distinct = set(cells[:200])
    n_figures = sum(map(_is_like_a_number, distinct))
    repeats_one_figure = n_figures == 1 and len(cells) > 1
    return n_figures <= len(distinct) / 2 or repeats_one_figure


def _is_like_a_number(cell: str) -> bool:
    mostly_digits = has_digit(cell) and sum(map(str.isdigit, cell)) >= (len(cell) - 3) / 2
    like_a_code = cell.isalnum()
    like_a_date = sum(map(cell.count, "-/:")) >= 2
    return mostly_digits and not like_a_code and not like_a_date


def _emptied(column: ValueColumn, error: InputError, omissions: list[Omission] | None) -> ValueColumn:
    if omissions is None:
        raise error
    omissions.append(Omission(error, series=column.name))
    return column._replace(numbers=Numbers(np.full(len(column.numbers.values), np.nan), bad={}))


def _without_copies(
    outline: Outline, columns: list[ValueColumn], notes: list[str], omissions: list[Omission] | None
) -> list[ValueColumn]:
    by_name: dict[Hashable, ValueColumn] = {}
    for column in columns:
        first = by_name.setdefault(column.name, column)
        if first is column:
            continue
        if np.array_equal(first.numbers.values, column.numbers.values, equal_nan=True):
            notes.append(f"A second, equal column {column.name!r} was left out.")
        else:
            error = InputError(
                f"{outline.grid.place}: columns {first.position + 1} and {column.position + 1} are both "
                f"named {column.name!r}, and differ. Rename or remove one."
            )
            by_name[column.name] = _emptied(first, error, omissions)
    return list(by_name.values())
