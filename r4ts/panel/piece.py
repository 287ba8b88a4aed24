"""`Piece`: the series of one table, and how several are joined."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from r4ts.errors import InputError
from r4ts.panel.cells.headings import Field
from r4ts.panel.frames import BadCell, Where, show
from r4ts.panel.limits import check_limit
from r4ts.panel.options import option


@dataclass
class Piece:
    place: str
    table: pd.DataFrame  # floats, with distinct dates and names
    where: Where
    bad: list[BadCell] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    decisions: dict[str, Any] = field(default_factory=dict)
    fields: set[Field | None] = field(default_factory=set)  # what the headings say that the values are
    percent: set[Hashable] = field(default_factory=set)  # the series written with a percent sign
    file_name: str | None = None  # set if the table is of one series, and no column names that

    def rename(self, name: Hashable) -> None:
        """Give the only series another name."""
        self.table.columns = pd.Index([name])
        self.bad = [cell._replace(series=name) for cell in self.bad]
        self.percent = {name} if self.percent else set()


def join(pieces: list[Piece], place: str) -> pd.DataFrame:
    """One table of all pieces. A series may be spread over several, which must agree where they overlap."""
    if len(pieces) == 1:
        return pieces[0].table
    dated = [isinstance(piece.table.index, pd.DatetimeIndex) for piece in pieces]
    if any(dated) and not all(dated):
        raise InputError(
            f"{pieces[dated.index(False)].place} has no dates, so it cannot be lined up with "
            f"{pieces[dated.index(True)].place}. Leave it out, or add its dates."
        )
    _name_apart(pieces)
    index = pieces[0].table.index.append([piece.table.index for piece in pieces[1:]]).unique()
    names = pieces[0].table.columns.append([piece.table.columns for piece in pieces[1:]]).unique()
    values = blank_table(len(index), len(names), place)
    for piece in pieces:
        cells = np.ix_(index.get_indexer(piece.table.index), names.get_indexer(piece.table.columns))
        old, new = values[cells], piece.table.to_numpy()
        clash = np.argwhere(abs(old - new) > 1e-9 * abs(new))
        if len(clash):
            i, j = clash[0]
            date, name = piece.table.index[i], piece.table.columns[j]
            raise conflict(
                date, name, locate(pieces, date, name), old[i, j], piece.where(date, name), new[i, j]
            )
        values[cells] = np.where(np.isnan(old), new, old)
    return pd.DataFrame(values, index, names)


def _name_apart(pieces: list[Piece]) -> None:
    """Files that use one heading for quite different values hold different series: name those by file."""
    groups: dict[Hashable, list[Piece]] = {}
    for piece in pieces:
        if piece.file_name:
            groups.setdefault(piece.table.columns[0], []).append(piece)
    for name, group in groups.items():
        ratios = (group[0].table[name] / other.table[name] for other in group[1:])
        # Two downloads of one series differ by a constant adjustment at most.
        if any(ratio.count() > 2 and (ratio.dropna().diff().abs() > 1e-3).mean() > 0.5 for ratio in ratios):
            for piece in group:
                piece.rename(piece.file_name)


def blank_table(rows: int, series: int, place: str) -> NDArray[np.float64]:
    check_limit(place, series, "series")
    check_limit(f"{place}, as dates by series,", rows * series, "cells")
    return np.full((rows, series), np.nan)


def locate(pieces: list[Piece], date: Hashable, name: Hashable) -> str:
    """The file and line that gave a value."""
    for piece in pieces:
        table = piece.table
        if name in table.columns and date in table.index and pd.notna(table[name].loc[date]):  # type: ignore[call-overload]
            return piece.where(date, name)
    return pieces[0].place


def conflict(date: Hashable, name: Hashable, first: str, old: float, second: str, new: float) -> InputError:
    return InputError(
        f"{second}: {show(date)} is a duplicate date for {name!r}, with {new:.10g} here and {old:.10g} in "
        f"{first}. Keep one of them. If they are different series, give them different names, or name the "
        f"column that tells them apart with {option('series_column')}."
    )
