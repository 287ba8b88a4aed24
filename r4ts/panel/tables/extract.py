"""From a grid to its series, step by step."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from r4ts.arrays import Ints
from r4ts.errors import InputError
from r4ts.panel.cells.dates import Stamps
from r4ts.panel.cells.headings import TOTAL_RETURN, says
from r4ts.panel.cells.numbers import to_numbers
from r4ts.panel.frames import BadCell, not_a_number
from r4ts.panel.grid import Grid
from r4ts.panel.options import Options, listing, option
from r4ts.panel.piece import Conflict, Loss, Piece, blank_table, settle
from r4ts.panel.tables import keys as row_keys
from r4ts.panel.tables.dating import other_dates
from r4ts.panel.tables.ending import is_cut
from r4ts.panel.tables.fields import best_first, field_in
from r4ts.panel.tables.find import find_table, side_by_side
from r4ts.panel.tables.outline import Outline
from r4ts.panel.tables.plan import Plan, make_plan, unnamed
from r4ts.panel.tables.rows import Body, data_rows
from r4ts.panel.tables.series import name_rows
from r4ts.panel.tables.values import Chosen, choose, loaded_decimal, sampled_decimal
from r4ts.panel.tables.widths import check_widths, cut_off


def extract(grid: Grid, options: Options) -> list[Piece]:
    """The table of a grid; or several, if they stand side by side."""
    whole = find_table(grid, options)
    outlines = side_by_side(whole) if options.date_column is None else [whole]
    plans = [make_plan(outline, options) for outline in outlines]
    numbers = sorted({j for plan in plans for _, columns in plan.series for j in columns})
    texts = sorted({j for pair in zip(outlines, plans, strict=True) for j in _text_columns(*pair)})
    if set(texts) & set(numbers):
        raise InputError(
            f"{grid.place}: one column cannot be both the values and the dates or names. Check "
            f"{option('value_column')}."
        )
    notes: list[str] = []
    decimal = options.decimal or sampled_decimal(whole)
    cells = whole.grid.load(whole.start, texts, numbers, decimal)
    decimal = decimal or loaded_decimal(whole, cells, numbers, notes)
    pieces = [
        _Table(*pair, cells, decimal or ".", options).piece() for pair in zip(outlines, plans, strict=True)
    ]
    if decimal == "," and not options.decimal:
        notes.append("Numbers were read with a decimal comma.")
    pieces[0].notes += notes
    pieces[0].decisions |= {"decimal": decimal} if decimal else {}
    return pieces


def _text_columns(outline: Outline, plan: Plan) -> list[int]:
    columns = (
        outline.date,
        *outline.date_parts,
        outline.time,
        plan.labels,
        plan.field_column,
        *plan.key_columns,
    )
    return [j for j in columns if j is not None]


class _Table:
    """One table on its way from cells to a `Piece`. `rows` are positions from the outline's start."""

    def __init__(
        self, outline: Outline, plan: Plan, cells: pd.DataFrame, decimal: str, options: Options
    ) -> None:
        self.outline, self.plan, self.cells, self.options = outline, plan, cells, options
        self.decimal = decimal
        self.notes: list[str] = []
        self.decisions: dict[str, Any] = {}
        self.losses: list[Loss] = []
        self.stamps: Stamps | None = None
        numbers = {j: to_numbers(cells[j], decimal) for _, columns in plan.series for j in columns}
        filled, marked = np.zeros((2, len(cells)), bool)
        for found in numbers.values():
            filled |= ~np.isnan(found.values)
            marked[list(found.bad)] = True
        if outline.date is None:
            keys, keyed = row_keys.read_labels(outline, cells, plan.labels, filled, decimal)
        else:
            self.stamps = row_keys.read_stamps(outline, cells)
            keys, keyed = self.stamps.wall, ~np.isnat(self.stamps.wall)
        rows = data_rows(
            Body(outline, keys, keyed, filled, self._blank(~keyed & ~filled & ~marked)), self.notes
        )
        if outline.columns.stop == len(outline.sample[0]):
            used = [j for j in numbers if outline.kinds.get(j) != "empty" or outline.titles(j)]
            check_widths(outline, rows, [0, *used, *_text_columns(outline, plan)], self.notes)
        self.rows = self._of_one_field(rows)
        self.keys = keys if len(self.rows) == len(keys) else keys[self.rows]
        self.chosen = choose(
            outline, plan, numbers, self.rows, self.notes, self.losses if options.tolerant else None
        )

    def _blank(self, empty: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Of the rows that are empty in the columns of values, those that are so in the others too."""
        positions = np.flatnonzero(empty)
        columns = self.outline.columns
        for j in _text_columns(self.outline, self.plan):
            codes, texts = row_keys.coded(self.cells[j].iloc[positions])
            empty[positions[np.array(list(map(bool, texts)), bool)[codes]]] = False
        if columns[0] not in self.cells:  # a remark starts in the first column, which was not loaded
            first = np.flatnonzero(empty)[:1000]
            for i, row in zip(first, self.outline.grid.texts(first + self.outline.start), strict=True):
                empty[i] = not any(row[columns.start : columns.stop])
        return empty

    def _of_one_field(self, rows: Ints) -> Ints:
        """The rows of the best field, where a column says whether each is an open, a close or a volume."""
        if self.plan.field_column is None:
            return rows
        codes, fields = row_keys.coded(self.cells[self.plan.field_column].iloc[rows])
        best = (best_first(dict(enumerate(fields)), Options(self.options.values)) or [0])[0]
        self.notes.append(f"Only the rows of {fields[best]!r} were read.")
        return rows[codes == best]

    def piece(self) -> Piece:
        outline, grid = self.outline, self.outline.grid
        columns = [series.numbers.values for series in self.chosen]
        values = columns[0][:, None] if self.plan.key_columns else np.array(columns).T
        owners, names = None, [series.name for series in self.chosen]
        key_columns: list[int] = []
        if self.plan.key_columns:
            key_columns, (owners, names) = name_rows(
                outline, self.cells, self.plan.key_columns, self.rows, self.keys
            )
        for series in self.chosen:
            if self._ends_cut(series.column, series.numbers.values, owners):
                raise cut_off(grid.where(grid.size - 1))
        index = pd.Index(self._keys(owners, values), copy=False)
        once = owners is None and index.is_monotonic_increasing and index.is_unique
        codes, index = (np.arange(len(index)), index) if once else index.factorize(use_na_sentinel=False)
        where = _Lines(grid, self.rows + outline.start, codes, index, owners, names)
        if owners is not None or len(index) < len(codes):
            values = self._gathered(values, where)
        title = (
            outline.titles(outline.date)[:1] if outline.date is not None and grid.heading_rows else ["date"]
        )
        table = pd.DataFrame(values, index, pd.Index(names, tupleize_cols=False), copy=False)
        table.index.name = None if outline.date is None or not title else title[0]
        bad = [
            BadCell(index[codes[i]], series.name if owners is None else names[owners[i]], not_a_number(text))
            for series in self.chosen
            for i, text in series.numbers.bad.items()
        ]
        self._record_columns(key_columns)
        signed = [series.name for series in self.chosen if series.numbers.percent]
        fields = {field_in(outline, c.column, self.plan.fields.get(c.column, "")) for c in self.chosen}
        percent = set(names if signed and owners is not None else signed)
        total_return = any(says(title, TOTAL_RETURN) for title in self.plan.fields.values())
        file_name = grid.name if owners is None and len(names) == 1 else None
        return Piece(
            grid.place,
            table,
            where,
            bad,
            self.notes,
            self.decisions,
            fields,
            percent,
            file_name,
            self.losses,
            total_return,
        )

    def _ends_cut(self, column: int, values: NDArray[np.float64], owners: Ints | None) -> bool:
        """Whether the file ends inside the last number of a column."""
        outline, grid = self.outline, self.outline.grid
        if grid.widths is None or not grid.ends_mid_line or column != grid.widths[-1] - 1:
            return False
        if self.rows[-1] + outline.start != grid.size - 1:
            return False
        return is_cut(
            outline, column, self.decimal, values if owners is None else values[owners == owners[-1]]
        )

    def _keys(self, owners: Ints | None, values: NDArray[np.float64]) -> NDArray[Any]:
        if self.stamps is None:
            self.notes.append("The rows have no dates, and were taken in the order given.")
            return self.keys
        stamps = self.stamps if len(self.rows) == len(self.cells) else self.stamps.take(self.rows)
        if self.options.date_column is None and (others := other_dates(self.outline)):
            taken, *rest = (repr(self._column_title(j)) for j in (self.outline.date or 0, *others))
            self.notes.append(f"The dates are those of the column {taken}, not {' or '.join(rest)}.")
            if self.outline.time is not None:  # a few later rows may not show which dates fit the times
                self.decisions["date_column"] = self._column_title(self.outline.date or 0)
        if stamps.format and not self.options.date_format:
            self.decisions["date_format"] = stamps.format
            how = row_keys.FORMAT_NOTES.get(stamps.format, f"by the pattern {stamps.format}")
            self.notes.append(f"Dates were read {how}.")
        times = self.options.times or row_keys.decide_times(stamps, owners, values)
        if times:
            self.decisions["times"] = times
        if times in row_keys.TIME_NOTES and not self.options.times:
            self.notes.append(row_keys.TIME_NOTES[times])
        if times == "keep" and np.nan_to_num(stamps.east).any():
            self.notes.append("Times with a zone were converted to UTC.")
        return row_keys.moments(stamps, times)

    def _gathered(self, values: NDArray[np.float64], where: "_Lines") -> NDArray[np.float64]:
        """Each value at its date and series. A repeat is harmless if it agrees."""
        table = blank_table(len(where.index), len(where.names), self.outline.grid.place)
        columns = np.arange(values.shape[1]) if where.owners is None else where.owners[:, None]
        slots, given = (where.codes[:, None] * table.shape[1] + columns).ravel(), values.ravel()
        known = ~np.isnan(given)
        flat = table.ravel()
        flat[slots if known.all() else slots[known]] = given if known.all() else given[known]
        if np.count_nonzero(~np.isnan(flat)) == np.count_nonzero(known):
            return table
        filled = np.flatnonzero(known)
        firsts = filled[np.unique(slots[filled], return_index=True)[1]]
        flat[slots[firsts]] = given[firsts]
        clashes = filled[flat[slots[filled]] != given[filled]]
        if not len(clashes):
            self.notes.append("Rows that repeat a date with the same values were read once.")
            return table
        dates, series = np.divmod(slots[clashes], table.shape[1])
        names = (where.names[j] for j in series)
        conflicts = list(map(Conflict, where.index[dates], names, flat[slots[clashes]], given[clashes]))
        pair = firsts[slots[firsts] == slots[clashes[0]]][0], clashes[0]
        first, second = (where.grid.where(where.rows[i // values.shape[1]]) for i in pair)
        settle(conflicts, first.rpartition(", ")[2], second, self.options, self.notes, self.losses)
        if self.options.duplicates == "last":
            lasts = filled[::-1][np.unique(slots[filled[::-1]], return_index=True)[1]]
            flat[slots[lasts]] = given[lasts]
        return table

    def _record_columns(self, key_columns: list[int]) -> None:
        """Say which columns were taken, where there was a choice."""
        plan = self.plan
        if not plan.fields:
            self.decisions["layout"] = "wide"
            return
        taken = list(dict.fromkeys(self._title(series) for series in self.chosen))
        others = [title for title in dict.fromkeys(plan.fields.values()) if title and title not in taken]
        if len(plan.fields) > len(self.chosen) and self.options.value_column is None:
            rest = f", not {listing(others, 8)}" if others else ""
            self.notes.append(f"The values are those of {listing(taken)}{rest}.")
        if plan.long:
            self.decisions["value_column"] = (
                plan.fields.get(self.chosen[0].column) or self.chosen[0].column + 1
            )
        titles = [self._column_title(j) for j in key_columns]
        if len(titles) == 1:
            self.decisions["series_column"] = titles[0]
        if titles and self.options.series_column is None:
            self.notes.append(f"The series are named by the column {' with '.join(map(repr, titles))}.")

    def _title(self, series: Chosen) -> str:
        return self.plan.fields.get(series.column) or (
            unnamed(series.column) if self.plan.long else str(series.name)
        )

    def _column_title(self, column: int) -> str | int:
        return next((t for t in self.outline.titles(column) if any(map(str.isalnum, t))), column + 1)


@dataclass(frozen=True, eq=False)
class _Lines:
    """Finds the line that a date and a series came from."""

    grid: Grid
    rows: Ints
    codes: Ints
    index: pd.Index
    owners: Ints | None
    names: list[Hashable]

    def __call__(self, date: Hashable, name: Hashable) -> str:
        found = self.codes == self.index.get_loc(date)
        if self.owners is not None:
            found &= self.owners == self.names.index(name)
        return self.grid.where(self.rows[np.argmax(found)])
