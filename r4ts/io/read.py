"""`read`: from files or frames, as people have them, to a `Panel`."""

import os
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from r4ts.errors import InputError
from r4ts.io.bars import fields_of
from r4ts.io.dates import slipped_weeks
from r4ts.io.events import events_in
from r4ts.io.options import Options, value_options
from r4ts.io.pieces import Omission, Piece, all_currencies, join, origin
from r4ts.io.series_units import with_units
from r4ts.io.sources import agreed_decisions, read_sources
from r4ts.panel.frames import BadCell, oldest_first
from r4ts.panel.joining import side_by_side
from r4ts.panel.panel import Panel, amended, assemble

_MOST_NOTES = 20  # each file of a large folder may have its own


def read(
    source: Any,
    *,
    values: str | Mapping[Hashable, str] = "auto",
    layout: str | None = None,
    date_column: str | int | None = None,
    series_column: str | int | None = None,
    value_column: str | int | None = None,
    date_format: str | None = None,
    times: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    skip_rows: int = 0,
    duplicates: str | None = None,
) -> Panel:
    """Read prices or returns from files or frames, as they were exported.

    The layout is worked out from the content, and `Panel.notes` says what was assumed. Each setting overrides
    one guess. A column is given by its heading, or by its number from 1.

    Parameters
    ----------
    source : path, open file, DataFrame, Panel, or a list of those
        A file of delimited text, a workbook, Parquet, Feather, JSON, an archive or a folder of those; or a
        pandas or Polars frame. The path "-" is standard input.
    values : {"auto", "prices", "returns", "percent", "log_returns", "levels", "differences"}, default "auto"
        What the numbers are. Returns are simple ones, as fractions or in percent. Levels, such as rates or
        spreads, are modelled as they are, or with "differences" as their changes. Each file may have its own
        unit. A dict gives those of some series, as in ``{"10y": "levels"}``.
    layout : {"wide", "long"}, optional
        "wide" if each column is a series, and "long" if one column has the values.
    date_column : str or int, optional
        The column of dates.
    series_column : str or int, optional
        The column that names each row's series.
    value_column : str or int, optional
        The column or field to read. By default it is the adjusted close, or else the close.
    date_format : str, optional
        "dmy", "mdy", "ymd", "excel", "unix", a pattern such as "%d%m%Y", or "none" for rows without dates.
    times : {"keep", "drop", "round"}, optional
        Keep times of day, drop them, or round midnights that are given in another zone to their date.
    decimal : {".", ","}, optional
        The decimal mark.
    separator : str, optional
        What separates cells: one punctuation mark, "tab" or "space".
    encoding : str, optional
        The encoding of text, such as "cp1252". By default it is detected, and a note names one that is not
        Unicode.
    sheet : str, optional
        The title of the workbook's sheet to read.
    skip_rows : int, default 0
        The number of rows to pass over at the top of each file.
    duplicates : {"first", "last"}, optional
        Which to keep of different values for one series and date, in the order of the rows and files. By
        default they are refused.

    Returns
    -------
    Panel
        The series by date, oldest row first, with the bars and volumes that the source has. A cell that
        cannot be right is set aside.

    Raises
    ------
    InputError
        If the source is damaged, or reads equally well in two ways. The message gives the remedy.

    Notes
    -----
    **Files.** A file's kind is told by its content, not its name. A workbook gives the sheet that has the
    data, or all its sheets if each is one series or one period. A folder includes its subfolders, and may be
    partitioned as in ``ticker=AAPL/part-0.parquet``. Hidden files are skipped. A README, files of other
    kinds, and JSON beside data of another kind are left out with a note. Feather version 1 and Excel 2003
    XML are not read. In an ods or xlsb file, an error such as ``#DIV/0!`` reads as an empty cell.

    **Encodings.** charset-normalizer chooses, by the first 128 bytes, among UTF-8, UTF-16, UTF-32 and the
    Windows code pages for Western and Central Europe, Cyrillic, Greek, Turkish, Thai, Chinese, Japanese and
    Korean.

    **JSON.** The table may be records (also one to a line), arrays, columns, keyed by date, one table for
    each ticker, or Prometheus' answer to a range query. A ``symbol`` or ``currency`` outside the rows is
    kept. Of unlike tables the longest is read, and a note names the rest. The text must be Unicode. A
    document without dates is usually a server's error, and is refused unless `date_format` is "none".

    **Names** stay as written, such as ``NA`` or ``0700``. Only the apostrophe that r4ts writes before a name
    like ``=A1`` in its own CSV files is removed. With groups above the tickers, a ticker that occurs twice
    is named by both rows. Without a header, series are numbered; but four neighbouring columns that behave
    as an open, high, low and close are one series, and the next column that is no price is its volume.

    **The value** is never an open or a previous close. A total return index counts as an adjusted close. A
    total return (``RET``) is preferred to a raw price if the two differ by dividends or splits, unless
    `values` is "prices". Under ``PRC``, a minus marks an average of bid and ask, and is dropped. Numbers may
    have either decimal mark, grouped digits and a currency sign. In a column of currencies, ``GBp`` and
    ``GBX`` are pence; if a series' currency changes, the latest is taken, with a note.

    **Bars.** Raw bars are multiplied by the adjusted close over the raw close. With no raw close, they are
    kept only if nine closes in ten lie in their range. A step of 20% or more in that ratio is a split, for
    which the volume is restated, unless the vendor seems to have done so. That is judged without later rows,
    so one day's unusual volume can mislead. A cell of a bar that cannot be read is empty. A panel of returns
    keeps only the volume. A column of splits or dividends that has a figure on most rows, or the same one on
    three in a row, is a running figure and gives no events.

    **Dates** may also be ``yyyymm``, or separate columns for the year, month, day and time. Of several
    columns of dates, a date of loading or expiry is the last choice. ``01.02.2024``, with dots, is day first
    unless another date rules that out. In daily data, up to a quarter of the values may repeat a day at
    another time, and are then duplicates. Daily bars at 00:00 that slip to 23:00 when the clocks change
    count for the next date; with ``times="round"``, so do all times from 13:00. An hour may repeat wherever
    summer time ends in North America, Europe, Australia, New Zealand, Chile, Brazil, Egypt or Israel. With
    `duplicates`, its second pass is a duplicate like any other.

    **Levels.** Numbers typically below 25 are rates if they are named as rates, or drift to zero and back.
    A series is a metric if zero or less is an ordinary value, its usual move is over 25%, it has a daily,
    weekly or yearly shape, it keeps returning to a level, its intraday moves mostly go on in one direction,
    it has percent signs but is no return, or its name says so. Most of these signs need 20 to 50 values. A
    heading such as ``Close`` or ``bid`` rules a metric out; without one, a lone penny stock can pass for a
    metric. Every column of numbers in a table of metrics is read, even one headed ``volume`` or ``high``. If
    any series is a price or a level, the first row only starts the moves, and a return on it is not used.

    **A last line without a line break** counts as cut off if its last number lacks digits that the file's
    other numbers have, or is far from the previous value and more digits would bring it near.

    Examples
    --------
    >>> import io, r4ts
    >>> file = io.StringIO("Date;Ticker;Close\\n01/02/2024;AAA;10,5\\n02/02/2024;AAA;10,7\\n")
    >>> panel = r4ts.read(file, date_format="dmy")
    >>> panel.prices["AAA"].tolist()
    [10.5, 10.7]
    """
    options = Options(
        **value_options(values),
        layout=layout,
        date_column=date_column,
        series_column=series_column,
        value_column=value_column,
        date_format=date_format,
        times=times,
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        sheet=sheet,
        skip_rows=skip_rows,
        duplicates=duplicates,
    )
    return read_with(source, options)


def read_with(source: Any, options: Options) -> Panel:
    """`read`, with its settings in one object."""
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("There is nothing to read. Give a file, a folder or a DataFrame.")
    panels = [source for source in sources if isinstance(source, Panel)]
    others = [source for source in sources if not isinstance(source, Panel)]
    panel = side_by_side([_read_together(others, options), *panels] if others else panels)
    pa.default_memory_pool().release_unused()  # or it holds on to the memory that a Parquet file took
    return panel


def _read_together(sources: list[Any], options: Options) -> Panel:
    notes: list[str] = []
    pieces, omissions = read_sources(sources, options, notes)
    notes += _notes_of(pieces)
    place = _place(sources, pieces)

    joined, arrays = join(pieces, place, options, notes, omissions)
    table, sorting_notes = oldest_first(joined)
    if len(pieces) == 1:  # the files of a folder are in no order
        notes += sorting_notes
    extras = {
        name: pd.DataFrame(values, joined.index, joined.columns, copy=False).reindex(table.index)
        for name, values in arrays.items()
    }

    omissions += [omission for piece in pieces for omission in piece.omissions]
    table, omitted_cells = _without(omissions, table)
    bad = [cell for piece in pieces for cell in piece.bad] + omitted_cells
    failed = tuple(_sentence(omission) for omission in omissions if not omission.cells)

    table, units = with_units(table, pieces, options, place, notes)
    unit = units.main
    fields = fields_of(table, extras, unit, notes)
    where = partial(origin, pieces)
    panel = assemble(table, units, [*notes, *failed], bad, where, fields=fields, tolerant=options.tolerant)
    slipped = [] if unit == "levels" else slipped_weeks(panel.modelled)
    return amended(
        panel,
        notes=(*panel.notes, *slipped),
        decisions=agreed_decisions(pieces) | options.given() | {"values": unit},
        failed=failed,
        currencies=all_currencies(pieces),
        events=events_in(extras, skip_running_figures=True),
    )


def _place(sources: list[Any], pieces: list[Piece]) -> str:
    """What a message calls the source as a whole."""
    paths = [os.fsdecode(source) for source in sources if isinstance(source, str | os.PathLike)]
    if len(pieces) == 1 or not paths:
        return pieces[0].place
    return paths[0] if len(sources) == 1 else f"{paths[0]} and the rest"


def _notes_of(pieces: list[Piece]) -> list[str]:
    """Each note once, with the places that it applies to unless that is all of them."""
    places_by_note: dict[str, list[str]] = {}
    for piece in pieces:
        for note in piece.notes:
            places_by_note.setdefault(note, []).append(piece.place)
    n_places = len({piece.place for piece in pieces})
    notes = []
    for note, places in places_by_note.items():
        count = len(set(places))
        if count == n_places:
            notes.append(note)
        elif count == 1:
            notes.append(f"{places[0]}: {note}")
        else:
            notes.append(f"{places[0]} and {count - 1} more: {note}")
    if len(notes) > _MOST_NOTES:
        rest = f"There are {len(notes) - _MOST_NOTES} more notes; read a file alone to see its own."
        return [*notes[:_MOST_NOTES], rest]
    return notes


def _without(omissions: list[Omission], table: pd.DataFrame) -> tuple[pd.DataFrame, list[BadCell]]:
    """The table less the cells that a tolerant reading set aside, and those cells."""
    cells = {(cell.date, cell.series): cell for omission in omissions for cell in omission.cells}
    affected = {name for _, name in cells}
    affected |= {omission.series for omission in omissions if omission.series is not None}
    if len(affected) > table.shape[1] / 2:  # it is the source that is wrong, not some of its series
        raise next(omission.error for omission in omissions if not omission.is_file)
    if not cells:
        return table, []
    values = table.to_numpy(copy=True)
    for date, name in cells:
        values[table.index.get_loc(date), table.columns.get_loc(name)] = np.nan
    return pd.DataFrame(values, table.index, table.columns), list(cells.values())


def _sentence(omission: Omission) -> str:
    what = "A file" if omission.is_file else omission.series
    return f"{what} was left out. {omission.error}"
