"""From a grid to its series: find the table, load its columns once, and make a `Piece` of them."""

from collections.abc import Hashable
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from r4ts.arrays import Floats, Ints, Mask
from r4ts.cells.clocks import with_repeated_hours_apart
from r4ts.cells.currencies import currency_code
from r4ts.cells.dates import Stamps
from r4ts.cells.numbers import to_numbers
from r4ts.cells.text import factorize_as_text
from r4ts.errors import InputError
from r4ts.io.columns import Layout, find_layouts, has_prices, has_tickers, is_long, unnamed
from r4ts.io.dates import TIME_NOTES, apply_times, decide_times, format_note, read_labels, read_stamps
from r4ts.io.endings import check_last_series, cut_off, is_truncated
from r4ts.io.fields import best_first, extras_by_heading, extras_to_keep, field_in
from r4ts.io.grid import Grid
from r4ts.io.headings import TOTAL_RETURN, Field, field_of, is_one_of, is_volume_or_change
from r4ts.io.locate import find_table, other_dates, side_by_side
from r4ts.io.options import LIMITS, NoValueColumnError, Options
from r4ts.io.outline import Outline
from r4ts.io.pieces import Omission, Piece
from r4ts.io.pivot import Pivot, series_of_rows
from r4ts.io.rows import Body, check_widths, data_rows
from r4ts.io.units import are_levels
from r4ts.io.values import ValueColumn, choose_columns, extra_numbers, loaded_decimal, sampled_decimal
from r4ts.panel.frames import BadCell, not_a_number, oldest_first
from r4ts.panel.units import LEVEL_UNITS
from r4ts.wording import listing, option

_MOST_ROWS_INSPECTED = 1000  # for a remark in a column that is not loaded, since each is parsed alone


def extract(grid: Grid, options: Options) -> list[Piece]:
    """The table of a grid; or several, if they stand side by side."""
    whole = find_table(grid, options)
    if _starts_with_column_numbers(whole):
        whole = find_table(grid, replace(options, skip_rows=whole.start + 1))
    if grid.ends_mid_line and whole.grid is not grid:
        check_last_series(grid, n_cells=whole.grid.size)
    may_be_metrics = options.values in ("auto", *LEVEL_UNITS) and options.value_column is None
    try:
        pieces = _read(grid, whole, options)
    except NoValueColumnError:
        if may_be_metrics and (metrics := _as_metrics(grid, whole, options)):
            return metrics
        raise
    if may_be_metrics and _took_for_quotes(whole, pieces) and not has_prices(whole) and _are_levels(pieces):
        return _as_metrics(grid, whole, options) or pieces
    return pieces


def _took_for_quotes(outline: Outline, pieces: list[Piece]) -> bool:
    """Whether numbers may have been passed over for their headings, such as count, high or volume."""
    if len(pieces) > 1:
        return False
    if pieces[0].decisions.get("layout") == "wide":
        return any(is_volume_or_change(outline.title(j)) for j in outline.number_columns)
    return len(outline.number_columns) > 1 or pieces[0].has_rows_of_fields


def _as_metrics(grid: Grid, outline: Outline, options: Options) -> list[Piece] | None:
    """The table with every column of numbers read, if those are levels."""
    is_guess = options.values == "auto"
    if has_prices(outline) or (is_guess and has_tickers(outline)):
        return None
    layout = options.layout or ("long" if options.series_column or is_long(outline, options) else "wide")
    try:
        pieces = _read(grid, outline, replace(options, layout=layout, values="levels"))
    except InputError:
        if is_guess:
            return None
        raise
    if is_guess and not _are_levels(pieces):
        return None
    for piece in pieces:
        piece.decisions["layout"] = layout
        piece.decisions.pop("value_column", None)
    return pieces


def _are_levels(pieces: list[Piece]) -> bool:
    table = pd.concat([piece.table for piece in pieces], axis=1, sort=False)
    return are_levels(oldest_first(table)[0], {name for piece in pieces for name in piece.percent})


def _read(grid: Grid, whole: Outline, options: Options) -> list[Piece]:
    outlines = side_by_side(whole) if options.date_column is None else [whole]
    tables = [(outline, layout) for outline in outlines for layout in find_layouts(outline, options)]
    notes: list[str] = []
    cells, decimal = _load(whole, tables, options, notes)
    pieces = [
        _TableReader(grid, outline, layout, cells, decimal or ".", options).read()
        for outline, layout in tables
    ]
    pieces[0].notes += [*notes, *grid.notes]
    if decimal:
        pieces[0].decisions["decimal"] = decimal
    return pieces


def _starts_with_column_numbers(outline: Outline) -> bool:
    """pandas heads columns that have no names 0, 1, 2 and so on, and 0 passes for a Unix time."""
    cells = [cell for cell in outline.sample[0] if cell]
    return outline.date_form == "unix" and cells == [str(j) for j in range(len(cells))]


def _load(
    whole: Outline, tables: list[tuple[Outline, Layout]], options: Options, notes: list[str]
) -> tuple[pd.DataFrame, str | None]:
    """The columns that the tables need, and their decimal mark, which is None if it makes no difference."""
    texts = {j for outline, layout in tables for j in layout.text_columns(outline)}
    values = {j for _, layout in tables for j in layout.value_columns}
    if texts & values:
        raise InputError(
            f"{whole.grid.place}: one column cannot be both the values and the dates or names. Check "
            f"{option('value_column')}."
        )
    extras = {j for _, layout in tables for j in layout.extra_columns} - texts
    if whole.grid.size * len(texts | values | extras) > LIMITS["cells"]:
        notes.append("The table is too large to keep its bars and volumes.")
        extras = set()

    decimal = options.decimal or sampled_decimal(whole)
    cells = whole.grid.load(whole.start, sorted(texts), sorted(values | extras), decimal)
    decimal = decimal or loaded_decimal(whole, cells, sorted(values), notes)
    if decimal == "," and not options.decimal:
        notes.append("Numbers were read with a decimal comma.")
    return cells, decimal


class _TableReader:
    """One table on its way from loaded cells to a `Piece`. Rows are counted from the outline's start."""

    def __init__(
        self,
        source: Grid,
        outline: Outline,
        layout: Layout,
        cells: pd.DataFrame,
        decimal: str,
        options: Options,
    ) -> None:
        self.source = source  # the outline's grid is this one on its side, if the dates run along a row
        self.outline = outline
        self.layout = layout
        self.cells = cells
        self.decimal = decimal
        self.options = options
        self.notes: list[str] = []
        self.decisions: dict[str, Any] = {}
        self.omissions: list[Omission] = []

        self.numbers = {j: to_numbers(cells[j], decimal) for j in layout.value_columns}
        self.stamps = None if outline.date is None else read_stamps(outline, cells)
        self.body = self._body()

    def read(self) -> Piece:
        rows = data_rows(self.body, self.notes)
        self._check_widths(rows)
        if self.layout.field_column is None:
            return self._piece(rows)

        # Each field has rows of its own. The best gives the values, and the others the extras.
        codes, words = factorize_as_text(self.cells[self.layout.field_column].iloc[rows])
        titles = dict(enumerate(words))
        best = next(iter(best_first(titles, Options(values=self.options.values))), 0)
        self.notes.append(f"The values are those of the rows of {titles[best]!r}.")
        piece = self._piece(rows[codes == best])

        piece.has_rows_of_fields = True
        piece.extras = {}
        found = extras_by_heading(titles, titles[best])
        for name, code in extras_to_keep(found, field_of(titles[best])).items():
            with suppress(InputError):
                extra = self._for_extra()._piece(rows[codes == code]).table
                piece.extras[name] = extra.reindex_like(piece.table).to_numpy()
        return piece

    def _for_extra(self) -> "_TableReader":
        """A reader of the same parsed cells that allows repeats, and whose notes reach nobody."""
        reader = copy(self)
        reader.options = replace(self.options, duplicates=self.options.duplicates or "first")
        reader.notes = []
        reader.decisions = {}
        reader.omissions = []
        return reader

    # Which rows are data

    def _body(self) -> Body:
        has_number = np.zeros(len(self.cells), bool)
        has_bad_cell = np.zeros(len(self.cells), bool)
        for numbers in self.numbers.values():
            has_number |= ~np.isnan(numbers.values)
            has_bad_cell[list(numbers.bad)] = True
        if self.stamps is None:
            column = self.layout.label_column
            labels, has_label = read_labels(self.outline, self.cells, column, has_number, self.decimal)
        else:
            labels = self.stamps.local
            has_label = ~np.isnat(labels)
        blank = self._blank_among(~has_label & ~has_number & ~has_bad_cell)
        return Body(
            outline=self.outline, labels=labels, has_label=has_label, has_number=has_number, blank=blank
        )

    def _blank_among(self, valueless: Mask) -> Mask:
        """Of the rows that are empty in the columns of values, those that are so in the others too."""
        blank = valueless.copy()
        rows = np.flatnonzero(valueless)
        text_columns = self.layout.text_columns(self.outline)
        for j in text_columns:
            codes, texts = factorize_as_text(self.cells[j].iloc[rows])
            has_text = np.array([text != "" for text in texts], bool)
            blank[rows[has_text[codes]]] = False

        first = self.outline.columns[0]  # where a remark starts
        if first not in text_columns and first not in self.numbers:
            rows = np.flatnonzero(blank)[:_MOST_ROWS_INSPECTED]
            for i, row in zip(rows, self.outline.grid.texts(rows + self.outline.start), strict=True):
                blank[i] = not any(row[first : self.outline.columns.stop])
        return blank

    def _check_widths(self, rows: Ints) -> None:
        outline = self.outline
        is_rightmost_table = outline.columns.stop == len(outline.sample[0])
        if is_rightmost_table:
            used = [j for j in self.numbers if not outline.is_blank(j)] + self.layout.text_columns(outline)
            check_widths(outline, rows, max(used, default=0), self.notes)

    # Those rows as dates by series

    def _piece(self, rows: Ints) -> Piece:
        outline = self.outline
        layout = self.layout
        tolerated = self.omissions if self.options.tolerant else None
        columns = choose_columns(
            outline,
            layout,
            self.numbers,
            rows,
            self.notes,
            tolerated,
            keep_volumes=self.options.values in LEVEL_UNITS,
        )
        labels = _take(self.body.labels, rows)
        if layout.series_columns:
            series = series_of_rows(outline, self.cells, layout.series_columns, rows, labels)
            naming_columns = series.columns
            series_codes = series.codes
            names = series.names
            if layout.suffix:
                names = [f"{name}{layout.suffix}" for name in names]
            values = columns[0].numbers.values[:, None]
        else:
            naming_columns = []
            series_codes = None
            names = [column.name for column in columns]
            values = np.array([column.numbers.values for column in columns]).T
        positions = [column.position for column in columns]
        if self._is_truncated(positions, rows, columns[-1].numbers.values, series_codes):
            raise cut_off(self.source.where(self.source.size - 1))

        if self.stamps is None:
            self.notes.append("The rows have no dates, and were taken in the order given.")
        else:
            stamps = self.stamps if len(rows) == len(self.cells) else self.stamps.take(rows)
            self._record_date_choices(stamps)
            labels = self._with_times_decided(stamps, series_codes, values)
        pivot = Pivot(outline.grid, rows + outline.start, labels, names, series_codes)
        placed = self._placed(pivot, values)
        table = pd.DataFrame(placed, pivot.index, pd.Index(names, tupleize_cols=False), copy=False)
        table.index.name = self._index_name()
        self._record_column_choices(columns, naming_columns)

        fields = [field_in(outline, c.position, layout.titles.get(c.position, "")) for c in columns]
        is_one_series = series_codes is None and len(names) == 1
        return Piece(
            place=outline.grid.place,
            table=table,
            where=pivot.where,
            extras=self._extras(columns, fields, rows, pivot),
            currencies=self._currencies(naming_columns, fields[0], rows, pivot),
            bad=_bad_cells(columns, pivot),
            notes=self.notes,
            decisions=self.decisions,
            omissions=self.omissions,
            fields=set(fields),
            percent=_with_percent_sign(columns, pivot),
            has_total_return=any(is_one_of(title, TOTAL_RETURN) for title in layout.titles.values()),
            file_name=outline.grid.name if is_one_series else None,
        )

    def _is_truncated(
        self, columns: list[int], rows: Ints, values: Floats, series_codes: Ints | None
    ) -> bool:
        """Whether the file ends inside the last of `values`, which are those of the last of the columns."""
        if not self.source.ends_mid_line:
            return False
        outline = self.outline
        last_row = outline.grid.size - 1
        (cells,) = outline.grid.texts([last_row])
        (last_line,) = self.source.texts([self.source.size - 1])
        is_last_cell = rows[-1] + outline.start == last_row and columns[-1] == len(cells) - 1
        if not is_last_cell or cells[-1] != last_line[-1]:  # on its side, a table has lost its footer
            return False
        own = values if series_codes is None else values[series_codes == series_codes[-1]]
        return is_truncated(outline, columns, self.decimal, own)

    def _placed(self, pivot: Pivot, values: Floats) -> Floats:
        try:
            return pivot.place_values(values, self.options, self.notes, self.omissions)
        except InputError as error:
            if self.decisions.get("times") not in TIME_NOTES:
                raise
            raise InputError(f"{error} If the times of day matter, give {option('times', 'keep')}.") from None

    def _with_times_decided(self, stamps: Stamps, series_codes: Ints | None, values: Floats) -> NDArray[Any]:
        times = self.options.times or decide_times(stamps, series_codes, values)
        if times:
            self.decisions["times"] = times
        if times in TIME_NOTES and not self.options.times:
            self.notes.append(TIME_NOTES[times])
        if times == "keep" and stamps.has_zone and np.nan_to_num(stamps.utc_offset).any():
            self.notes.append("Times with a zone were converted to UTC.")
        labels = apply_times(stamps, times)
        if times == "keep" and not stamps.has_zone and self.options.duplicates is None:
            labels, notes = with_repeated_hours_apart(labels, series_codes)
            self.notes += notes
        return labels

    def _index_name(self) -> str | None:
        if self.outline.date is None:
            return None
        if self.outline.grid.heading_rows:  # a frame keeps its own
            return self.outline.title(self.outline.date) or None
        return "date"

    def _extras(
        self, columns: list[ValueColumn], fields: list[Field | None], rows: Ints, pivot: Pivot
    ) -> dict[str, Floats]:
        """What stands beside each series' values. A cell that cannot be read, or is cut off, is empty."""
        extras: dict[str, Floats] = {}  # each as value columns by rows
        for k, (column, field) in enumerate(zip(columns, fields, strict=True)):
            for name, j in extras_to_keep(self.layout.extras.get(column.name, {}), field).items():
                if j not in self.cells:  # the table is too large
                    continue
                values = _take(extra_numbers(name, self.cells[j], self.decimal), rows)
                if name not in extras:
                    extras[name] = np.full((len(columns), len(rows)), np.nan)
                extras[name][k] = values
                if self._is_truncated([j], rows, values, pivot.series_codes):
                    extras[name][k, -1] = np.nan
        return {name: pivot.place(cells.T) for name, cells in extras.items()}

    def _currencies(
        self, naming_columns: list[int], field: Field | None, rows: Ints, pivot: Pivot
    ) -> dict[Hashable, str]:
        """Each series' currency on the latest of its rows that names one."""
        j = self.layout.currency_column
        holds_rates = naming_columns == [j] or (not naming_columns and field == Field.VALUE)
        if j is None or j not in self.cells or holds_rates:
            return {}
        cells, texts = factorize_as_text(self.cells[j].iloc[rows])
        positions, codes = pd.factorize(np.array([currency_code(text) for text in texts], object))
        numbered = np.where(positions < 0, np.nan, positions.astype(float))
        table = pd.DataFrame(pivot.place(numbered[cells, None]), pivot.index).sort_index()
        if changing := [pivot.names[k] for k in np.flatnonzero(table.max() > table.min())]:
            self.notes.append(
                f"The currency changes from row to row, and the latest was taken: {listing(changing)}."
            )
        latest = table.ffill().iloc[-1]
        return {name: codes[int(k)] for name, k in zip(pivot.names, latest, strict=True) if not np.isnan(k)}

    # What was chosen, for the notes and for reading a later file alike

    def _record_date_choices(self, stamps: Stamps) -> None:
        outline = self.outline
        others = other_dates(outline) if self.options.date_column is None else []
        if others:
            taken = outline.as_option(outline.label_column)
            rest = " or ".join(repr(outline.as_option(j)) for j in others)
            self.notes.append(f"The dates are those of the column {taken!r}, not {rest}.")
            if outline.time is not None:  # a few later rows may not show which dates fit the times
                self.decisions["date_column"] = taken
        follows_numbers = any(j < outline.label_column for j in outline.number_columns)
        if stamps.format in ("unix", "excel") and follows_numbers:
            # Once that format is given, any column of numbers fits it.
            self.decisions["date_column"] = outline.as_option(outline.label_column)
        if stamps.format and not self.options.date_format:
            self.decisions["date_format"] = stamps.format
            self.notes.append(format_note(stamps.format))

    def _record_column_choices(self, columns: list[ValueColumn], naming_columns: list[int]) -> None:
        layout = self.layout
        if layout.is_wide:
            self.decisions["layout"] = "wide"
            return
        if len(layout.titles) > len(columns) and self.options.value_column is None:
            taken = list(dict.fromkeys(map(self._title, columns)))
            others = [
                title for title in dict.fromkeys(layout.titles.values()) if title and title not in taken
            ]
            rest = f", not {listing(others, 8)}" if others else ""
            self.notes.append(f"The values are those of {listing(taken)}{rest}.")
        if layout.suffix:
            self.decisions["layout"] = "long"
        elif layout.long:
            position = columns[0].position
            self.decisions["value_column"] = layout.titles.get(position) or position + 1

        titles = [self.outline.as_option(j) for j in naming_columns]
        if len(titles) == 1:
            self.decisions["series_column"] = titles[0]
        if titles and self.options.series_column is None:
            self.notes.append(f"The series are named by the column {' with '.join(map(repr, titles))}.")

    def _title(self, column: ValueColumn) -> str:
        if title := self.layout.titles.get(column.position):
            return title
        return unnamed(column.position) if self.layout.long else str(column.name)


def _take(values: NDArray[Any], rows: Ints) -> NDArray[Any]:
    """`values[rows]`, with no copy if those are all."""
    return values if len(rows) == len(values) else values[rows]


def _bad_cells(columns: list[ValueColumn], pivot: Pivot) -> list[BadCell]:
    cells = []
    for column in columns:
        for row, text in column.numbers.bad.items():
            name = column.name if pivot.series_codes is None else pivot.names[pivot.series_codes[row]]
            cells.append(BadCell(pivot.date_of(row), name, not_a_number(text)))
    return cells


def _with_percent_sign(columns: list[ValueColumn], pivot: Pivot) -> set[Any]:
    names = {column.name for column in columns if column.numbers.percent}
    one_column_holds_all = pivot.series_codes is not None
    return set(pivot.names) if names and one_column_holds_all else names
