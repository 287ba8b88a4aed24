"""`History`: every value that a monitor has been given. Only the rows that are used are read or copied."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints
from r4ts.errors import InputError
from r4ts.history.cells import BLOCK, VALUE
from r4ts.history.labels import index_to_json
from r4ts.history.reviews import Cell
from r4ts.history.stored import StoredHistory, Superseded
from r4ts.panel.frames import BadCell, show
from r4ts.panel.panel import FIELDS, Panel, amended, assemble

REVIEWED = "it was reviewed as a fault"


class History(StoredHistory):
    """Rows count from its first, even where that only starts the returns."""

    @property
    def lead(self) -> int:
        """The rows before the first that is modelled."""
        return int(self.unit in ("prices", "differences"))

    @property
    def fields(self) -> list[str]:
        return [name for name in FIELDS if name in self.cells.names]

    def values(self, start: int = 0, stop: int | None = None) -> Floats:
        """Some rows as they are stored, with the values that were reviewed as faults."""
        return self.cells.view(VALUE, start, stop)

    def panel(self, start: int = 0, stop: int | None = None) -> Panel:
        """A panel whose returns are those of the rows from `start` up to `stop`."""
        first, stop = max(start - self.lead, 0), len(self) if stop is None else min(stop, len(self))
        faults = self.places(self.reviews.faults)
        values, dates = self._usable(first, stop, faults), self.dates[first:stop]
        if first < start:
            gaps = np.flatnonzero(np.isnan(values[0]) & (self.last >= start))
            values[0, gaps] = self._before(first, gaps, faults)[0]
        table = pd.DataFrame(values, dates, self.series, copy=False)
        own = self.dates[start:stop] if self.invalid else ()
        bad = [BadCell(date, *cell) for date in own for cell in self.invalid.get(date, {}).items()]
        bad += [
            BadCell(self.dates[row], self.series[j], REVIEWED) for row, j in faults if start <= row < stop
        ]
        fields = {
            n: pd.DataFrame(self.cells.view(n, first, stop).copy(), dates, self.series) for n in self.fields
        }
        return amended(
            assemble(table, self.unit, (), bad, fields=fields),
            decisions=dict(self.decisions),
            events=self._events(start, stop),
            real=self.reviews.real,
        )

    def places(self, cells: Iterable[Cell]) -> list[tuple[int, int]]:
        """The row and column of each of these cells that has a place, in order."""
        if not (cells := list(cells)):
            return []
        dates, names = (pd.Index(labels, tupleize_cols=False) for labels in zip(*cells, strict=True))
        rows, columns = self.dates.get_indexer(dates).tolist(), self.series.get_indexer(names).tolist()
        return sorted((row, j) for row, j in zip(rows, columns, strict=True) if row >= 0 and j >= 0)

    def has_value(self, date: Hashable, name: Hashable) -> bool:
        if date not in self.dates or name not in self.series:
            return False
        row, j = self.dates.get_loc(date), self.series.get_loc(name)
        assert isinstance(row, int | np.integer)
        return bool(self.first[j] <= row <= self.last[j]) and not np.isnan(self.values(row, row + 1)[0, j])

    def reach(self, row: int, columns: Ints) -> int:
        """A row from which each of these series has a value before `row`, if it has any."""
        return self._before(row, columns, [])[1]

    def event_rows(self, events: pd.DataFrame) -> Ints:
        """The first row on or after each event's date."""
        dates = pd.Index(events["date"])
        if not (isinstance(dates, pd.DatetimeIndex) and isinstance(self.dates, pd.DatetimeIndex)):
            return np.maximum(self.dates.get_indexer(dates), 0)
        if dates.tz is not None and self.dates.tz is not None:
            dates = dates.tz_convert(self.dates.tz)
        return np.searchsorted(self.dates.tz_localize(None).to_numpy(), dates.tz_localize(None).to_numpy())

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
                if not exact:
                    self.dates = self.dates.as_unit(dates.unit)
                    self.cells.touch(0)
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
        for ends in (self.first, self.last):
            ends += np.where(ends < 0, 0, late.searchsorted(ends, side="right"))
        places = places + np.cumsum(new) - new
        self.cells.insert(places[new])
        return places, places[new]

    def truncate(self, rows: int) -> None:
        """Remove the rows from `rows` on. Their values are kept as superseded."""
        values = self.values(rows)
        for row, j in np.argwhere(~np.isnan(values)).tolist():
            self.superseded.append(
                Superseded(self.dates[rows + row], self.series[j], VALUE, values[row, j], None)
            )
        for date in self.dates[rows:]:
            self.invalid.pop(date, None)
        self.dates = self.dates[:rows]
        self.cells.truncate(rows)
        self.first[:] = self.last[:] = -1
        self.note_values(0)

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
            self.cells.widen(len(self.series))
            self.first, self.last = (np.append(ends, [-1] * len(new)) for ends in (self.first, self.last))
        return columns

    def rename(self, old: Hashable, new: Hashable) -> None:
        """Give a series another name. One that had that name is removed, but its events and reviews stay."""
        if new in self.series:
            j = int(self.columns_of(pd.Index([new]))[0])
            self.cells.remove_column(j)
            self.series, self.first, self.last = (
                self.series.delete(j),
                *np.delete([self.first, self.last], j, 1),
            )
        self.series = pd.Index([new if name == old else name for name in self.series], name=self.series.name)
        self.cells.touch(len(self))
        for cells in self.invalid.values():
            if old in cells:
                cells[new] = cells.pop(old)
        self.events = self.events.assign(
            series=self.events["series"].where(self.events["series"] != old, str(new))
        )
        self.reviews.rename(old, new)

    def _usable(self, start: int, stop: int, faults: list[tuple[int, int]]) -> Floats:
        values = self.values(start, stop).copy()
        for row, j in faults:
            if start <= row < stop:
                values[row - start, j] = np.nan
        return values

    def _before(self, row: int, columns: Ints, faults: list[tuple[int, int]]) -> tuple[Floats, int]:
        """These series' latest values before `row`, and the first row that had to be searched."""
        found, first = np.full(len(columns), np.nan), self.first[columns]
        while len(open_ := np.flatnonzero(np.isnan(found) & (first >= 0) & (first < row))):
            stop, row = row, max(row - BLOCK, 0)
            found[open_] = pd.DataFrame(self._usable(row, stop, faults)[:, columns[open_]]).ffill().iloc[-1]
        return found, row

    def _events(self, start: int, stop: int) -> pd.DataFrame:
        if self.events.empty:
            return self.events
        rows = self.event_rows(self.events)
        return self.events[(rows >= start) & ((rows < stop) | (stop == len(self)))].reset_index(drop=True)


def _kind(dates: pd.Index) -> str:
    if not isinstance(dates, pd.DatetimeIndex):
        return "no dates"
    return "dates without a time zone" if dates.tz is None else "dates with a time zone"
