"""`History`: every value that a monitor has been given. Adding a row does not copy the earlier ones."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints
from r4ts.errors import InputError
from r4ts.monitor.live.labels import index_to_json
from r4ts.panel.frames import BadCell, show
from r4ts.panel.options import Unit
from r4ts.panel.panel import Panel, amended, assemble


class History:
    """Dates by series, in `unit`. Rows count from its first, even where that only starts the returns."""

    def __init__(self, unit: Unit, dates: pd.Index, series: pd.Index, decisions: dict[str, Any]) -> None:
        self.unit, self.dates, self.series, self.decisions = unit, dates, series, decisions
        self.invalid: dict[Hashable, dict[Hashable, str]] = {}  # by date and series: why it was set aside
        self.last = np.full(len(series), -1)  # the row of each series' latest value
        self._cells = _blank(len(dates), len(series))

    def __len__(self) -> int:
        return len(self.dates)

    @property
    def values(self) -> Floats:
        return self._cells[0, : len(self)]

    @property
    def scales(self) -> Floats:
        """What each value has been multiplied by since it arrived, for dividends and splits."""
        return self._cells[1, : len(self)]

    @property
    def lead(self) -> int:
        """The rows before the first that is modelled."""
        return int(self.unit in ("prices", "differences"))

    def note_values(self, rows: Ints | slice, columns: Ints) -> None:
        """Bring `last` up to date after values were written to these rows and columns."""
        places = np.arange(*rows.indices(len(self))) if isinstance(rows, slice) else rows
        known = ~np.isnan(self.values[np.ix_(places, columns)])
        latest = np.where(known, places[:, None], -1).max(axis=0, initial=-1)
        self.last[columns] = np.maximum(self.last[columns], latest)

    def panel(self, start: int = 0, stop: int | None = None) -> Panel:
        """A panel whose returns are those of the rows from `start` up to `stop`."""
        first = max(start - self.lead, 0)
        values = self.values[first:stop].copy()
        if first < start:
            values[0] = self._before(start)
        table = pd.DataFrame(values, self.dates[first:stop], self.series, copy=False)
        dates = self.dates[start:stop] if self.invalid else ()
        bad = [BadCell(date, *cell) for date in dates for cell in self.invalid.get(date, {}).items()]
        return amended(assemble(table, self.unit, (), bad), decisions=dict(self.decisions))

    def rows_through(self, date: Any) -> int | None:
        """The number of rows up to and including `date`; None if it has no place among them."""
        if not isinstance(self.dates, pd.DatetimeIndex):
            return int(self.dates.get_indexer(pd.Index([date], tupleize_cols=False))[0]) + 1 or None
        if not isinstance(date, pd.Timestamp) or (date.tz is None) != (self.dates.tz is None):
            return None
        return int((self.dates <= date).sum())

    def comparable(self, dates: pd.Index) -> pd.Index:
        """`dates` in the history's own zone. Raises InputError if they cannot join its rows."""
        index_to_json(dates[:1])
        if _kind(dates) != _kind(self.dates):
            raise InputError(
                f"The new rows have {_kind(dates)}, but the stored ones have {_kind(self.dates)}. Label "
                "them alike."
            )
        if isinstance(dates, pd.DatetimeIndex) and isinstance(self.dates, pd.DatetimeIndex):
            return dates if dates.tz is None else dates.tz_convert(self.dates.tz)
        known = self.dates.get_indexer(dates)
        places = np.where(known < 0, len(self) + np.arange(len(dates)), known)
        for at in np.flatnonzero(np.diff(places) < 0)[:1]:
            raise InputError(
                f"Row {show(dates[at])} comes before row {show(dates[at + 1])}, which is stored. Rows "
                "without dates can only be added at the end: put them in order, or give them dates."
            )
        return dates

    def add_dates(self, dates: pd.Index) -> tuple[Ints, Ints]:
        """Make room for `comparable` dates. Gives the row of each, and the rows that are new."""
        rows = len(self)
        if isinstance(dates, pd.DatetimeIndex) and isinstance(self.dates, pd.DatetimeIndex):
            if dates.unit != self.dates.unit:
                exact = (dates.as_unit(self.dates.unit) == dates).all()
                self.dates = self.dates if exact else self.dates.as_unit(dates.unit)
                dates = dates.as_unit(self.dates.unit)
            places = np.asarray(self.dates.searchsorted(dates))
            new = places == rows
            new[~new] = self.dates[places[~new]] != dates[~new]
        else:
            places = self.dates.get_indexer(dates)
            new = places < 0
            places[new] = rows
        late = places[new & (places < rows)]
        joined = self.dates.append(dates[new]) if rows else dates
        self.dates = (joined.sort_values() if len(late) else joined).set_names(self.dates.names)
        if len(late) or len(self) > self._cells.shape[1]:
            moved = np.arange(rows) + late.searchsorted(np.arange(rows), side="right")
            cells, self._cells = self._cells, _blank(len(self), len(self.series))
            self._cells[:, moved] = cells[:, :rows]
            self.last = np.append(moved, -1)[self.last]
        places = places + np.cumsum(new) - new
        return places, places[new]

    def columns_of(self, names: pd.Index) -> Ints:
        """The column of each name, or -1. A number matches its text, which is all that a CSV can hold."""
        if names.equals(self.series):
            return np.arange(len(names))
        exact, given = {name: j for j, name in enumerate(self.series)}, set(names)
        alike = {str(name): j for name, j in exact.items() if name not in given}
        return np.array([exact.get(name, alike.get(str(name), -1)) for name in names], dtype=np.intp)

    def add_series(self, names: pd.Index) -> Ints:
        """Make room for the names that are new, and give the column of each."""
        columns, old = self.columns_of(names), len(self.series)
        if len(new := names[columns < 0]):
            index_to_json(new)
            columns[columns < 0] = old + np.arange(len(new))
            self.series = self.series.append(new)
            cells, self._cells = self._cells, _blank(len(self), len(self.series))
            self._cells[:, : len(self), :old] = cells[:, : len(self)]
            self.last = np.append(self.last, [-1] * len(new))
        return columns

    def _before(self, row: int) -> Floats:
        """Each series' latest value before `row`."""
        values = self.values[np.clip(self.last, 0, row - 1), np.arange(len(self.series))]
        for j in np.flatnonzero(np.isnan(values) & (self.last >= row)):
            earlier = self.values[:row, j]
            values[j] = np.append(np.nan, earlier[~np.isnan(earlier)])[-1]
        return values


def _blank(rows: int, series: int) -> Floats:
    """Values and scales, with room to spare."""
    cells = np.ones((2, rows + rows // 4 + 64, series))
    cells[0] = np.nan
    return cells


def _kind(dates: pd.Index) -> str:
    if not isinstance(dates, pd.DatetimeIndex):
        return "no dates"
    return "dates without a time zone" if dates.tz is None else "dates with a time zone"
