"""`Piece`: the series of one table, and how those of several files or sheets are joined."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats
from r4ts.cells.clocks import repeated_hour_advice
from r4ts.errors import InputError
from r4ts.io.headings import Field
from r4ts.io.options import Options, check_limit
from r4ts.memory import check_memory
from r4ts.panel.frames import BadCell, Where
from r4ts.wording import date_text, option

_ROUNDING = 1e-9  # relative; two files that differ by less agree


class Conflict(NamedTuple):
    """Two different values for one date and series."""

    date: Hashable
    series: Hashable
    old: float
    new: float


class Omission(NamedTuple):
    """What a tolerant reading went on without: some cells, a series, or else a whole file."""

    error: InputError  # what a strict reading would have raised
    cells: tuple[BadCell, ...] = ()
    series: Hashable = None

    @property
    def is_file(self) -> bool:
        return not self.cells and self.series is None

    def renamed(self, name: Hashable) -> "Omission":
        if self.cells:
            return self._replace(cells=tuple(cell._replace(series=name) for cell in self.cells))
        return self._replace(series=name)


@dataclass(kw_only=True)
class Piece:
    """One table, read."""

    place: str
    table: pd.DataFrame  # floats, with distinct dates and names
    where: Where
    extras: dict[str, Floats]  # shaped like `table`; see `r4ts.io.bars`
    currencies: dict[Hashable, str]  # of the series for which the table names one
    bad: list[BadCell]
    notes: list[str]
    decisions: dict[str, Any]  # the options that would repeat this reading
    omissions: list[Omission]
    fields: set[Field | None]  # what the headings say that the values are
    percent: set[Hashable]  # the series written with a percent sign
    has_total_return: bool  # in some column, read or not
    file_name: str | None  # set if the table is of one series, and no column names that
    has_rows_of_fields: bool = False  # of which only those of one field gave the values

    @property
    def is_dated(self) -> bool:
        return isinstance(self.table.index, pd.DatetimeIndex)

    def rename(self, name: Hashable) -> None:
        """Give the only series another name."""
        self.table.columns = pd.Index([name])
        self.bad = [cell._replace(series=name) for cell in self.bad]
        self.currencies = dict(zip([name], self.currencies.values(), strict=False))
        self.percent = {name} if self.percent else set()
        self.omissions = [omission.renamed(name) for omission in self.omissions]


def all_dates(pieces: list[Piece]) -> pd.Index:
    """The dates of one piece after another, repeats included."""
    return pieces[0].table.index.append([piece.table.index for piece in pieces[1:]])


def all_names(pieces: list[Piece]) -> pd.Index:
    """The series of one piece after another, repeats included."""
    return pieces[0].table.columns.append([piece.table.columns for piece in pieces[1:]])


def all_currencies(pieces: list[Piece]) -> dict[Hashable, str]:
    """Each series' currency in the latest piece that names one."""
    naming = [piece for piece in pieces if piece.currencies]
    naming.sort(key=lambda piece: piece.table.index.max() if piece.is_dated else 0)
    return {name: code for piece in naming for name, code in piece.currencies.items()}


def join(
    pieces: list[Piece], place: str, options: Options, notes: list[str], omissions: list[Omission]
) -> tuple[pd.DataFrame, dict[str, Floats]]:
    """One table of all pieces, and its extras. A series may be spread over several, which should agree."""
    if len(pieces) == 1:
        return pieces[0].table, pieces[0].extras
    _check_dated_alike(pieces)
    _name_by_file(pieces)
    dates = all_dates(pieces).unique()
    names = all_names(pieces).unique()
    values = blank_table(len(dates), len(names), place)
    extras = {name: values.copy() for name in {name for piece in pieces for name in piece.extras}}

    conflicts = []
    second_place = ""  # of the first conflict
    for piece in pieces:
        cells = np.ix_(dates.get_indexer(piece.table.index), names.get_indexer(piece.table.columns))
        old = values[cells]
        new = piece.table.to_numpy()
        for i, j in np.argwhere(abs(old - new) > _ROUNDING * abs(new)):
            date, name = piece.table.index[i], piece.table.columns[j]
            conflicts.append(Conflict(date=date, series=name, old=old[i, j], new=new[i, j]))
            second_place = second_place or piece.where(date, name)
        taken = np.isnan(old)
        if options.duplicates == "last":
            taken |= ~np.isnan(new)
        values[cells] = np.where(taken, new, old)
        for name, extra in extras.items():
            extra[cells] = np.where(taken, piece.extras.get(name, np.nan), extra[cells])
    if conflicts:
        first_place = origin(pieces, conflicts[0].date, conflicts[0].series)
        report_conflicts(conflicts, first_place, second_place, options, notes, omissions)
    return pd.DataFrame(values, dates, names), extras


def _check_dated_alike(pieces: list[Piece]) -> None:
    dated = [piece for piece in pieces if piece.is_dated]
    undated = [piece for piece in pieces if not piece.is_dated]
    if dated and undated:
        raise InputError(
            f"{undated[0].place} has no dates, so it cannot be lined up with {dated[0].place}. Leave it out, "
            "or add its dates."
        )


def _name_by_file(pieces: list[Piece]) -> None:
    """Files that use one heading for quite different values hold different series: name those by file."""
    by_heading: dict[Hashable, list[Piece]] = {}
    for piece in pieces:
        if piece.file_name:
            by_heading.setdefault(piece.table.columns[0], []).append(piece)
    for name, group in by_heading.items():
        if any(_move_apart(group[0].table[name], other.table[name]) for other in group[1:]):
            for piece in group:
                piece.rename(piece.file_name)


def _move_apart(first: "pd.Series[float]", second: "pd.Series[float]") -> bool:
    """Whether the ratio changes on most dates. Two downloads of one series differ by a constant at most."""
    ratio = (first / second).dropna()
    return len(ratio) > 2 and bool((ratio.diff().abs() > 1e-3).mean() > 0.5)


def blank_table(n_dates: int, n_series: int, place: str) -> Floats:
    check_limit(place, n_series, "series")
    check_limit(f"{place}, as dates by series,", n_dates * n_series, "cells")
    check_memory(f"{place}, as {n_dates:,} dates by {n_series:,} series,", 8 * n_dates * n_series)
    return np.full((n_dates, n_series), np.nan)


def origin(pieces: list[Piece], date: Hashable, name: Hashable) -> str:
    """The file and line that first gave a value."""
    for piece in pieces:
        if name in piece.table.columns and pd.notna(piece.table[name].get(date)):
            return piece.where(date, name)
    return pieces[0].place


def report_conflicts(
    conflicts: list[Conflict],
    first_place: str,
    second_place: str,
    options: Options,
    notes: list[str],
    omissions: list[Omission],
) -> None:
    """Note the conflicts, set them aside or refuse them. The places are those of the first one's values."""
    example = conflicts[0]
    date = date_text(example.date)
    n_dates = len({conflict.date for conflict in conflicts})
    if options.duplicates:
        which = date if n_dates == 1 else f"{n_dates} dates, such as {date},"
        notes.append(f"Of the different values for {which} the {options.duplicates} were kept.")
        return
    count = f" In all, {n_dates} dates are repeated with different values." if n_dates > 1 else ""
    error = InputError(
        f"{second_place}: {date} is a duplicate date for {example.series!r}, with {example.new:.10g} here "
        f"and {example.old:.10g} in {first_place}.{count}{repeated_hour_advice(example.date)} "
        "Say which to keep with "
        f"{option('duplicates', 'first')} or {option('duplicates', 'last')}. If they are different series, "
        f"give them different names, or name the column that tells them apart with {option('series_column')}."
    )
    if not options.tolerant:
        raise error
    cells = tuple(
        BadCell(each.date, each.series, f"the source gives both {each.old:.10g} and {each.new:.10g}")
        for each in conflicts
    )
    omissions.append(Omission(error, cells=cells))
