"""Whether a file that has no final line break was cut off in its last line."""

import re

import numpy as np

from r4ts.arrays import Floats
from r4ts.cells.numbers import is_gap, is_number, to_number
from r4ts.errors import InputError
from r4ts.io.grid import Grid
from r4ts.io.outline import Outline

_LONG_RUN = 40  # numbers with one count of decimals, which is then no accident
_SURELY_WRITTEN_DECIMALS = 3  # so many are all zeros, and so dropped, once in a thousand times
_UNUSUAL_STEP = 3  # times the series' median step
_NO_MARK = -1  # the count of decimals of a number that has no decimal mark
_TELLING_DECIMALS = 2  # a return that lacks so many may have lost most of its size
_RETURNS_COMPARED = 2000  # the cells that show how a file's returns are written


def cut_off(where: str) -> InputError:
    return InputError(
        f"{where}: the last line is incomplete, so the file seems cut off. Fetch it again, or remove that "
        "line. If the line is right as it is, end it with a line break."
    )


def check_last_series(text: Grid, n_cells: int) -> None:
    """Where each line is a series of `n_cells`, refuse a last line that stops short of them."""
    (row,) = text.texts([text.size - 1])
    holds_values = len(row) > 1 and (is_number(row[-1]) or is_gap(row[-1]))
    if holds_values and len(row) < n_cells:
        raise cut_off(text.where(text.size - 1))


def is_truncated(outline: Outline, columns: list[int], decimal: str, series: Floats) -> bool:
    """Whether the number that ends the file was cut off. `series` holds its series' values, ending in it.

    The `columns` hold one field, and the number is in the last of them.

    Many programs end a file without a line break, and many drop a number's trailing zeros. So shortness alone
    proves nothing: a number counts as cut only if its writer would not have written it, or if lost digits
    would explain its move.
    """
    *earlier_rows, row = outline.sample
    column = columns[-1]
    if _is_cut_return(row[column], _latest_cells(outline, columns)[:-1], decimal):
        return True
    if np.isnan(series[-1]) or not re.fullmatch(r".*\d[.,]?", row[column]):
        return False
    series = series[~np.isnan(series)]

    def decimals(cell: str) -> int:
        return _decimals(cell, decimal)

    beside = [row[j] for j in outline.number_columns if j < column and is_number(row[j])]
    others = [earlier[column] for earlier in earlier_rows if is_number(earlier[column])]
    if len(others) < 2:
        others += beside
    if len(others) >= 2 and not any(cell[-1].isdigit() or cell[-1] == decimal for cell in others):
        return True  # it lacks the percent sign or the currency that all others end in
    own = decimals(row[column])
    counts = [decimals(cell) for cell in others]

    if own == 0:  # it ends in its decimal mark
        return 0 not in counts
    if len(series) > 1 and _lost_digits_explain(series, own):
        return own == _NO_MARK or own < max(counts, default=0)
    shorter_than_all = len(others) >= 2 and own < min(counts)
    if not shorter_than_all or any(0 < decimals(cell) <= own for cell in beside):
        return False

    # Zeros at the end of other numbers show that the writer keeps them.
    with_zeros = {decimals(cell) for cells in outline.sample for cell in cells if re.search(r"\d0$", cell)}
    fixed_decimals = len(set(counts)) == 1
    if fixed_decimals and (counts[0] in with_zeros or len(counts) >= _LONG_RUN):
        return True
    writes_point_zero = any(cell.endswith(f"{decimal}0") for cell in others)
    if own == _NO_MARK and (writes_point_zero or len(series) == 1):
        return True
    if own > 0 and series[-1] * 64 % 1 == 0:  # 104.75 is short even among unrounded binary fractions
        return False
    return bool(np.median(counts) - max(own, 0) >= _SURELY_WRITTEN_DECIMALS)


def _decimals(cell: str, decimal: str) -> int:
    found = re.search(rf"[{decimal}](\d*)$", cell)
    return len(found[1]) if found else _NO_MARK


def _latest_cells(outline: Outline, columns: list[int]) -> list[str]:
    """The cells of some columns in the grid's last rows, in the order of reading."""
    end = outline.grid.size
    first = max(outline.start, end - 1 - _RETURNS_COMPARED // len(columns))
    return [row[j] for row in outline.grid.texts(range(first, end)) for j in columns if j < len(row)]


def _is_cut_return(last: str, earlier: list[str], decimal: str) -> bool:
    """Whether the cells are returns, and the last is written as no other is. Its size can show nothing."""
    numbers = [cell for cell in earlier if is_number(cell)]
    values = np.array([to_number(cell, decimal) for cell in numbers])
    if not _are_returns(values):
        return False
    if last == "-":  # a sign alone, unless that is how the file writes a gap
        return last not in earlier
    if not re.fullmatch(r"[-+]?[\d.,]+", last):
        return bool(re.search(r"\d[eE][-+]?0?$", last))  # it ends inside an exponent
    is_zero = to_number(last, decimal) == 0
    if is_zero and not last.startswith("-"):  # a price that stood still
        return False
    counts = [
        _decimals(cell, decimal)
        for cell, value in zip(numbers, values, strict=True)
        if (value or is_zero) and "e" not in cell.lower()
    ]
    own = _decimals(last, decimal)
    shorter_than_all = own < min(counts, default=own)
    return shorter_than_all and bool(np.median(counts) - max(own, 0) >= _TELLING_DECIMALS)


def _are_returns(values: Floats) -> bool:
    return bool(np.count_nonzero(values < 0) > 0.1 * len(values))


def _lost_digits_explain(series: Floats, decimals: int) -> bool:
    """Whether the last value is far from the one before, but would be near it with more digits."""
    recent = series[:-1][-60:]
    if _are_returns(recent):  # which are not near the one before
        return False
    previous, last = abs(series[-2:])
    steps = abs(np.diff(recent))
    usual_step = np.median(steps[steps > 0]) if np.count_nonzero(steps) > 4 else previous / 100

    # With its lost digits, the number lay between last × scale and (last + last_digit) × scale.
    scales = 10.0 ** np.arange(12) if decimals == _NO_MARK else np.ones(1)
    last_digit = 10.0 ** -max(decimals, 0)
    nearest = np.clip(previous, last * scales, (last + last_digit) * scales)
    smallest_move = abs(nearest - previous).min()
    return bool(abs(last - previous) > max(_UNUSUAL_STEP * usual_step, 2 * smallest_move))
