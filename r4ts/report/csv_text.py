"""A table as CSV that no spreadsheet will run, spelled as `pandas.DataFrame.to_csv` spells it.

pyarrow makes the text of the cells and joins them. Its own `write_csv` does not serve: it quotes every name
and date, and writes 1.0 as 1, so that a column of floats can read back as integers.
"""

import json
import re
from collections.abc import Callable, Iterator
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from r4ts.arrays import Floats, Mask
from r4ts.cells.text import encodable, escape, factorize

PIECE_CELLS = 100_000  # that are held as text at one time
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')


def csv_pieces(table: pd.DataFrame) -> Iterator[bytes]:
    """The header line, and then some lines at a time, in UTF-8. The index is left out."""
    yield ",".join(map(_cell, table.columns)).encode() + b"\n"
    length = max(PIECE_CELLS // table.shape[1], 1)
    pieces = [slice(first, first + length) for first in range(0, len(table), length)]
    for cells in zip(*_columns(table, pieces), strict=True):
        lines = pc.binary_join_element_wise(*cells, ",", null_handling="replace")
        yield _joined(lines, len(lines), "\n")[0].as_buffer()
        yield b"\n"


def with_lists_as_json(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The table, with the tuples in these columns as text."""

    def as_json(cell: object) -> object:
        if not isinstance(cell, tuple):
            return cell
        return encodable(json.dumps(cell, ensure_ascii=False, default=str))

    return table.assign(**{name: table[name].map(as_json) for name in names})


def _columns(table: pd.DataFrame, pieces: list[slice]) -> Iterator[Iterator[pa.Array]]:
    """For each column, its cells piece by piece. Neighbours that hold numbers of one type count as one."""
    first = 0
    for dtype, run in groupby(table.dtypes):
        stop = first + len(list(run))
        if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
            yield _number_cells(table.iloc[:, first:stop].to_numpy(), pieces)
        else:
            yield from (_other_cells(table.iloc[:, place], pieces) for place in range(first, stop))
        first = stop


def _other_cells(column: "pd.Series[Any]", pieces: list[slice]) -> Iterator[pa.Array]:
    """Each distinct value is spelled once. All times together decide whether they show hours or fractions."""
    if column.dtype.kind in "mM":
        codes, times = pd.factorize(column)
        texts = pa.array(times.astype(str).tolist(), pa.string())
    else:
        codes, values = factorize(column)
        texts = pa.array([_cell(value) for value in values], pa.string())
    for rows in pieces:
        yield texts.take(pa.array(codes[rows], mask=codes[rows] < 0))


def _cell(value: object) -> str:
    text = encodable(escape(value) if isinstance(value, str) else str(value))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _number_cells(numbers: NDArray[Any], pieces: list[slice]) -> Iterator[pa.Array]:
    for rows in pieces:
        values = numbers[rows].ravel()
        if values.dtype.kind == "f":
            texts = _float_texts(values)
        elif values.dtype.kind == "b":
            texts = pc.if_else(values, "True", "False")
        else:
            texts = pc.cast(values, pa.string())
        yield _joined(texts, numbers.shape[1], ",")


def _float_texts(values: Floats) -> pa.Array:
    """As `repr` has them, and nothing for NaN. pyarrow spells the ordinary ones in the same way."""
    sizes = np.abs(values)
    is_ordinary = (sizes >= 1e-4) & (sizes < 1e10) & (sizes != np.floor(sizes))
    texts = pc.cast(values, pa.string())
    return _amended(texts, ~is_ordinary, lambda odd: _respelled(odd, values[~is_ordinary]))


def _respelled(texts: pa.Array, values: Floats) -> pa.Array:
    """From pyarrow's notation to Python's. The digits are the same."""
    sizes = np.abs(values)

    def between(low: float, high: float) -> Mask:
        return (low <= sizes) & (sizes < high)

    is_whole = (sizes == np.floor(sizes)) & (sizes < 1e10)
    is_large = between(1e10, 1e16)  # pyarrow gives these an exponent
    texts = _amended(texts, is_whole, lambda some: pc.binary_join_element_wise(some, ".0", ""))
    texts = _amended(texts, is_large, lambda _: pa.array(values[is_large].astype(str)))
    texts = _amended(texts, between(1e-5, 1e-4), lambda some: _with_exponent(some, "e-05"))
    texts = _amended(texts, between(1e-6, 1e-5), lambda some: _with_exponent(some, "e-06"))
    texts = _amended(texts, between(1e-9, 1e-6), lambda some: pc.replace_substring(some, "e-", "e-0"))
    return pc.if_else(np.isnan(values), "", texts)


def _amended(texts: pa.Array, where: Mask, amend: Callable[[pa.Array], pa.Array]) -> pa.Array:
    if not where.any():
        return texts
    mask = pa.array(where)
    return pc.replace_with_mask(texts, mask, amend(texts.filter(mask)))


def _with_exponent(texts: pa.Array, exponent: str) -> pa.Array:
    """From -0.0000123 to -1.23e-05. pandas 2 counts the zeros among the 17 digits that it reads."""
    signs = pc.if_else(pc.starts_with(texts, "-"), "-", "")
    digits = pc.ascii_ltrim(texts, "-0.")
    mantissas = pc.ascii_rtrim(pc.binary_replace_slice(digits, 1, 1, "."), ".")
    return pc.binary_join_element_wise(signs, mantissas, exponent, "")


def _joined(texts: pa.Array, count: int, separator: str) -> pa.Array:
    """Each `count` texts in turn, as one."""
    starts = np.arange(0, len(texts) + 1, count, dtype=np.int32)
    return pc.binary_join(pa.ListArray.from_arrays(starts, texts), separator)
