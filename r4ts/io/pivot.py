"""From a table's rows to dates by series: which series each row belongs to, and what to do with repeats."""

import unicodedata
from collections.abc import Hashable
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from r4ts.arrays import Floats, Ints, Mask
from r4ts.cells.text import as_text, factorize, factorize_as_text, name_key
from r4ts.errors import InputError
from r4ts.io.grid import Grid
from r4ts.io.headings import SERIES_NAME, TICKER, last_word
from r4ts.io.options import Options
from r4ts.io.outline import Outline
from r4ts.io.pieces import Conflict, Omission, blank_table, report_conflicts
from r4ts.wording import option

_MOST_SPLITTING = 5  # a second column of names may multiply the number of series by this much


class RowSeries(NamedTuple):
    """The series of each row of a long table."""

    columns: list[int]  # those that name it
    codes: Ints  # each row's position in `names`
    names: list[Hashable]


def series_of_rows(
    outline: Outline, cells: pd.DataFrame, candidates: list[int], rows: Ints, dates: NDArray[Any]
) -> RowSeries:
    """The naming by one of the candidate columns, or else by several, that best leaves one row a date."""
    table = cells if len(rows) == len(cells) else cells[candidates].iloc[rows]
    namings = [_by_column(outline, table, j) for j in candidates]
    complete = [naming for naming in namings if "" not in naming.names]
    lacks_some_tickers = "" in namings[0].names and any(namings[0].names)
    if lacks_some_tickers and outline.is_titled(candidates[0], TICKER):
        # A currency or a sector is no stand-in.
        complete = [naming for naming in complete if _is_titled_as_name(outline, naming.columns[0])]
    if not complete:
        row = rows[np.argmax(namings[0].codes == namings[0].names.index(""))]
        raise InputError(
            f"{outline.grid.where(outline.start + row)}: the row does not name its series. Fill that in, "
            f"remove the row, or give another {option('series_column')}."
        )
    best = complete[0] if len(complete) == 1 else _with_fewest_repeats(outline, complete, dates)
    _check_spelling(outline, best, dates, rows)
    return best


def _is_titled_as_name(outline: Outline, j: int) -> bool:
    return outline.is_titled(j, SERIES_NAME) or last_word(outline.title(j)) in SERIES_NAME


def _by_column(outline: Outline, table: pd.DataFrame, j: int) -> RowSeries:
    column = table[j]
    if outline.grid.heading_rows and not column.isna().any():  # a frame's names stay the objects they are
        codes, labels = factorize(column)
        differ_as_text = len({name_key(as_text(label)) for label in labels}) == len(labels)
        if differ_as_text:  # and not only by spaces around them
            return RowSeries([j], codes, labels.tolist())
    codes, texts = factorize_as_text(column)
    merged, names = pd.factorize(np.array([outline.clean_name(text) for text in texts], object))
    if len(names) < len(texts):
        codes = merged[codes]
    return RowSeries([j], codes, names.tolist())


def _with_fewest_repeats(outline: Outline, namings: list[RowSeries], dates: NDArray[Any]) -> RowSeries:
    """The first naming, unless another, or the first paired with another, halves the repeated dates."""
    date_codes, distinct_dates = pd.factorize(dates)

    def n_repeats(naming: RowSeries) -> int:
        return len(dates) - len(pd.unique(naming.codes * len(distinct_dates) + date_codes))

    first, *others = namings
    best = first
    fewest = n_repeats(first)
    for other in others:
        could_name_alone = not outline.above or outline.is_titled(other.columns[0], SERIES_NAME)
        if fewest and could_name_alone and n_repeats(other) < fewest / 2:
            best = other
            fewest = n_repeats(other)
    for other in others:
        if not fewest:
            break
        pair = _paired(first, other)
        if n_repeats(pair) < fewest / 2 and len(pair.names) <= _MOST_SPLITTING * len(best.names):
            best = pair
            fewest = n_repeats(pair)
    if fewest:  # metrics may have many labels, such as a region, a host and a name
        by_all = reduce(_paired, namings)
        are_full = 2 * len(dates) > len(by_all.names) * len(distinct_dates)
        if are_full and not n_repeats(by_all):
            return by_all
    return best


def _paired(first: RowSeries, second: RowSeries) -> RowSeries:
    """Names of two parts. The second is added only where the first does not suffice."""
    codes, pairs = pd.factorize(first.codes * len(second.names) + second.codes)
    first_codes, second_codes = np.divmod(pairs, len(second.names))
    is_shared = np.bincount(first_codes) > 1
    names = [
        f"{first.names[a]} {second.names[b]}" if is_shared[a] else first.names[a]
        for a, b in zip(first_codes, second_codes, strict=True)
    ]
    return RowSeries(first.columns + second.columns, codes, names)


def _check_spelling(outline: Outline, series: RowSeries, dates: NDArray[Any], rows: Ints) -> None:
    """Two spellings of a name that never share a date are most likely one series, torn in two."""
    codes, names = series.codes, series.names
    seen: dict[str, int] = {}
    for code, name in enumerate(names):
        plain = unicodedata.normalize("NFKC", str(name)).casefold().rstrip(". ")
        other = seen.setdefault(plain, code)
        if other != code and not np.isin(dates[codes == code], dates[codes == other]).any():
            rare, common = sorted((code, other), key=lambda c: np.count_nonzero(codes == c))
            row = rows[np.argmax(codes == rare)]
            raise InputError(
                f"{outline.grid.where(outline.start + row)}: {names[rare]!r} looks like another spelling of "
                f"{names[common]!r}. Spell them alike, or give them distinct names."
            )


class Pivot:
    """Moves cells to their dates and series.

    The cells come as rows by series; or as one column, if `series_codes` gives each row's position in
    `names`. `rows` are the positions of those rows in the grid, and `dates` their dates or labels.
    """

    def __init__(
        self, grid: Grid, rows: Ints, dates: NDArray[Any], names: list[Hashable], series_codes: Ints | None
    ) -> None:
        self._grid = grid
        self._rows = rows
        self.names = names
        self.series_codes = series_codes
        self.index = pd.Index(dates, copy=False)
        if series_codes is None and self.index.is_monotonic_increasing and self.index.is_unique:
            self._date_codes = np.arange(len(self.index))
        else:
            self._date_codes, self.index = self.index.factorize(use_na_sentinel=False)
        self._is_identity = series_codes is None and len(self.index) == len(rows)
        self._order: Ints | slice = slice(None)  # of the flat cells to write; a later one overwrites

    def date_of(self, row: int) -> Hashable:
        return self.index[self._date_codes[row]]

    def where(self, date: Hashable, name: Hashable) -> str:
        """The line that a date and a series came from."""
        found = self._date_codes == self.index.get_loc(date)
        if self.series_codes is not None:
            found &= self.series_codes == self.names.index(name)
        return self._grid.where(self._rows[np.argmax(found)])

    @cached_property
    def _targets(self) -> Ints:
        """For each flat cell, its flat position in dates by series."""
        columns = np.arange(len(self.names)) if self.series_codes is None else self.series_codes[:, None]
        return (self._date_codes[:, None] * len(self.names) + columns).ravel()

    def place(self, cells: Floats) -> Floats:
        """Cells as dates by series. Of repeated rows, it takes those that `place_values` took."""
        if self._is_identity:
            return cells
        table = blank_table(len(self.index), len(self.names), self._grid.place)
        table.ravel()[self._targets[self._order]] = cells.ravel()[self._order]
        return table

    def place_values(
        self, cells: Floats, options: Options, notes: list[str], omissions: list[Omission]
    ) -> Floats:
        """The values as dates by series. A repeat is harmless if it agrees."""
        if self._is_identity:
            return cells
        missing = np.isnan(cells.ravel())
        if missing.any():
            self._order = np.argsort(~missing, kind="stable")  # so that a value overwrites a gap
        table = self.place(cells)
        if np.count_nonzero(~np.isnan(table)) == np.count_nonzero(~missing):
            return table

        filled = np.flatnonzero(~missing)
        self._keep_first(filled, missing)
        table = self.place(cells)
        differing = filled[table.ravel()[self._targets[filled]] != cells.ravel()[filled]]
        if len(differing):
            first = filled[np.argmax(self._targets[filled] == self._targets[differing[0]])]
            report_conflicts(
                self._conflicts(table, cells, differing),
                self._grid.line(self._rows[first // cells.shape[1]]),
                self._grid.where(self._rows[differing[0] // cells.shape[1]]),
                options,
                notes,
                omissions,
            )
        else:
            notes.append("Rows that repeat a date with the same values were read once.")
        if options.duplicates == "last":
            self._keep_first(filled[::-1], missing)
            return self.place(cells)
        return table

    def _keep_first(self, filled: Ints, missing: Mask) -> None:
        """Of the `filled` cells of each date and series, write only the first in the order given."""
        _, firsts = np.unique(self._targets[filled], return_index=True)
        self._order = np.concatenate([np.flatnonzero(missing), filled[firsts]])

    def _conflicts(self, table: Floats, cells: Floats, differing: Ints) -> list[Conflict]:
        rows, columns = np.divmod(self._targets[differing], len(self.names))
        found = zip(self.index[rows], columns, table[rows, columns], cells.ravel()[differing], strict=True)
        return [Conflict(date=date, series=self.names[j], old=old, new=new) for date, j, old, new in found]
