"""The tables of a source: those of each file, sheet or frame, read in a way that suits them all."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from r4ts.errors import InputError, UndecidedError
from r4ts.io.delimited import TextGrid
from r4ts.io.extract import extract
from r4ts.io.fields import extras_by_heading, extras_to_keep
from r4ts.io.files import File, Unpacker, frame_of, is_path_or_stream
from r4ts.io.grid import FrameGrid
from r4ts.io.headings import (
    CLOSES,
    DATE,
    RAW_PRICES,
    SERIES_NAME,
    Field,
    extra_of,
    field_of,
    is_field,
    is_one_of,
)
from r4ts.io.json_tables import has_dates, no_table
from r4ts.io.options import NoTableError, Options
from r4ts.io.pieces import Omission, Piece, all_dates, all_names, join
from r4ts.io.units import shows_distributions
from r4ts.io.workbook import sheets
from r4ts.panel.frames import as_frame
from r4ts.wording import listing, option

_Reader = Callable[[Options], list[Piece]]  # of one file or frame
_MOST_STRAY_ROWS = 5  # a file with no more may have one row a day by chance, among intraday files


def read_sources(
    sources: list[Any], options: Options, notes: list[str]
) -> tuple[list[Piece], list[Omission]]:
    """The tables of paths, open files and frames; and the files that a tolerant reading left out."""
    unpacker = Unpacker()
    readers = list(_readers(sources, unpacker))
    notes += unpacker.notes
    pieces, omissions = _read_all(readers, options)
    if options.values == "auto" and options.value_column is None:
        return _total_returns(readers, options, pieces) or (pieces, omissions)
    return pieces, omissions


def _readers(sources: list[Any], unpacker: Unpacker) -> Iterator[_Reader]:
    for number, source in enumerate(sources, 1):
        if is_path_or_stream(source):
            for file in unpacker.files(source):
                yield partial(_read_file, file)
        else:
            place = "The table" if len(sources) == 1 else f"Table {number}"
            yield partial(extract, FrameGrid(as_frame(source), place, name=None))


def _read_all(readers: list[_Reader], options: Options) -> tuple[list[Piece], list[Omission]]:
    """Read each file alone. One that is too short to decide by itself follows the others, if they agree."""
    tables: dict[_Reader, list[Piece]] = {}
    omissions: list[Omission] = []
    for done, reader in enumerate(readers):
        if options.progress is not None and len(readers) > 1:
            options.progress(done, len(readers))
        try:
            tables[reader] = reader(options)
        except UndecidedError:
            tables[reader] = []
        except InputError as error:
            omissions.append(Omission(error))
            if not options.tolerant or len(omissions) > len(readers) / 2:
                raise omissions[0].error from None

    agreed = agreed_decisions(_flat(tables))
    shared = replace(options, **{name: agreed[name] for name in ("date_format", "decimal") if name in agreed})
    tables = {reader: pieces or reader(shared) for reader, pieces in tables.items()}
    if options.times is None:
        _keep_times_alike(tables, shared)
    return _flat(tables), omissions


def _flat(tables: dict[Any, list[Piece]]) -> list[Piece]:
    return [piece for pieces in tables.values() for piece in pieces]


def _keep_times_alike(tables: dict[_Reader, list[Piece]], options: Options) -> None:
    """If any file is intraday, read again with their times those that are too short to show that they are."""
    intraday = [piece for piece in _flat(tables) if piece.decisions.get("times") == "keep"]
    if not intraday:
        return
    for reader, pieces in tables.items():
        daily = [piece for piece in pieces if piece.decisions.get("times") != "keep"]
        if any(len(piece.table) > _MOST_STRAY_ROWS for piece in daily):
            raise InputError(
                f"{daily[0].place} has one row a day, but {intraday[0].place} has several. Give data of "
                f"one frequency, or {option('times', 'keep')} to join them as they are."
            )
        if daily:
            tables[reader] = reader(replace(options, times="keep"))


def agreed_decisions(pieces: list[Piece]) -> dict[str, Any]:
    """The decisions that hold for every piece. One about columns must have been made for each file."""
    made: dict[str, list[Any]] = {}
    for piece in pieces:
        for name, value in piece.decisions.items():
            made.setdefault(name, []).append(value)
    n_files = len({piece.place for piece in pieces})
    agreed = {}
    for name, values in made.items():
        # These do no harm to a file that did not need them, unless they are a pattern.
        harmless = name in ("date_format", "decimal", "times") and "%" not in values[0]
        if len(set(values)) == 1 and (harmless or len(values) >= n_files):
            agreed[name] = values[0]
    return agreed


def _total_returns(
    readers: list[_Reader], options: Options, prices: list[Piece]
) -> tuple[list[Piece], list[Omission]] | None:
    """The source's total returns, if they show that the prices beside them are not adjusted."""
    if not all(piece.has_total_return and piece.fields <= RAW_PRICES for piece in prices):
        return None

    def joined(pieces: list[Piece]) -> pd.DataFrame:
        table, _ = join(pieces, place="", options=options, notes=[], omissions=[])
        return table.sort_index()

    try:
        returns, omissions = _read_all(readers, replace(options, values="returns"))
        if not shows_distributions(joined(returns), joined(prices)):
            return None
    except InputError:
        return None
    returns[0].notes.append(
        "The returns allow for dividends or splits that the prices do not. To read the prices, give "
        f"{option('values', 'prices')}."
    )
    return returns, omissions


# One file


def _read_file(file: File, options: Options) -> list[Piece]:
    if file.kind == "workbook":
        return _read_workbook(file, options)
    if file.holds_frame:
        return _read_frame(file, options)
    encoding = file.encoding or options.encoding
    grid = TextGrid(file.data, file.place, file.name, separator=options.separator, encoding=encoding)
    with grid.notes_in_errors():
        pieces = extract(grid, options)
    if grid.code_page:
        pieces[0].decisions["encoding"] = grid.code_page
    return pieces


def _read_frame(file: File, options: Options) -> list[Piece]:
    notes: list[str] = []
    frame = frame_of(file, notes)
    if frame.empty:
        raise NoTableError(f"{file.place} has no data. Check the export.")
    needs_dates = file.kind == "json" and not options.date_format  # since a server's error has numbers too
    if needs_dates and not has_dates(frame):
        raise no_table(file.data, file.place)
    frame = as_frame(frame)
    # Put back the dates and names that were taken out of the table to name its folders.
    for column, value in file.partition.items():
        if is_one_of(column, DATE | SERIES_NAME) and column not in (*frame.columns, *frame.index.names):
            frame[column] = value
    pieces = extract(FrameGrid(frame, file.place, file.name), options)
    if needs_dates and not pieces[0].is_dated:
        raise no_table(file.data, file.place)
    pieces[0].notes += notes
    return pieces


def _read_workbook(file: File, options: Options) -> list[Piece]:
    """All sheets, if each is one series or one period; else the one that has the data."""
    grids = sheets(file.data, file.place, file.name, options.sheet)
    tables: dict[str, list[Piece]] = {}
    errors = []
    for title, grid in grids.items():
        try:
            tables[title] = extract(grid, options)
        except InputError as error:
            errors.append(error)
    tables = {title: pieces for title, pieces in tables.items() if pieces[0].is_dated} or tables

    of_prices = [title for title in tables if field_of(title) in CLOSES | {Field.PRICE}]
    faults = [error for error in errors if not isinstance(error, NoTableError)]
    if len(of_prices) == 1:
        tables = {of_prices[0]: _with_sheets_of_extras(tables, of_prices[0])}
    elif faults:
        remedy = f" To read another sheet, give {option('sheet')}." if len(grids) > 1 else ""
        raise type(faults[0])(f"{faults[0]}{remedy}")
    if not tables:
        raise errors[0] if errors else NoTableError(f"{file.place} has no data: its sheets are empty.")

    pieces = _flat(tables)
    first = pieces[0]
    needs_other_sheets = bool(of_prices and first.extras)
    if len(tables) > 1:
        _name_by_sheet(tables, file.place)
    elif len(grids) > 1 and not needs_other_sheets:
        first.decisions["sheet"] = next(iter(tables))
    left_out = [title for title in grids if title not in tables]
    if first.extras:
        left_out = [title for title in left_out if not extra_of(title)]
    if left_out:
        first.notes.append(f"Read the sheet {listing(list(tables))}, and left out {listing(left_out)}.")
    return pieces


def _with_sheets_of_extras(tables: dict[str, list[Piece]], title: str) -> list[Piece]:
    """The sheet of prices, with the sheets called Open, Volume and so on as its extras."""
    titles = dict(enumerate(tables))
    for name, k in extras_to_keep(extras_by_heading(titles, title), field_of(title)).items():
        extra = tables[titles[k]][0].table
        for piece in tables[title]:
            piece.extras[name] = extra.reindex_like(piece.table).to_numpy()
    return tables[title]


def _name_by_sheet(tables: dict[str, list[Piece]], place: str) -> None:
    """Name each lone series after its sheet, unless the sheets are periods of the same series."""
    if all_dates(_flat(tables)).is_unique:
        return
    for title, pieces in tables.items():
        for piece in pieces:
            if piece.file_name == piece.table.columns[0]:
                piece.rename(title)
    if all_names(_flat(tables)).has_duplicates or any(map(is_field, tables)):
        raise InputError(
            f"{place} has tables in several sheets: {listing(list(tables))}. Name the one to read with "
            f"{option('sheet')}."
        )
