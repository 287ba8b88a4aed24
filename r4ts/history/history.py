"""`History`: every value that a monitor has been given. It is the one owner of what is stored of a panel.

Rows, series and values may be added where there are none. Anything else is a `Change`, which goes through
`apply` and is logged. Either way the history notes the first row that differs, so that whatever was worked
out from it can be worked out again.

In the state, beside its `CellBlocks` and its `ChangeLog`, a history is these parts, under its name:

head     0: the unit, the series with the rows of their first and last values, and the reader's decisions.
dates    By first row: the dates of up to 1,024 rows.
invalid  0: the cells that were set aside, with the reason.
events   0: splits, dividends and other events, as columns. 1: which of them a user has given.
"""

import secrets
from collections.abc import Hashable, Iterable
from math import log
from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints
from r4ts.errors import InputError
from r4ts.history import contents as saved
from r4ts.history.cells import BLOCK_ROWS, SCALE, VALUE, CellBlocks
from r4ts.history.changes import ChangeLog, Edit, EditedValues, EventEdit, Renaming, Replacement, Rescaling
from r4ts.history.contents import Contents, InvalidCells, SeriesDescription
from r4ts.history.encoding import (
    check_storable,
    index_from_json,
    index_to_json,
    label_from_json,
    label_to_json,
)
from r4ts.history.reviews import Cell, Reviews
from r4ts.history.store import Part, Store, damaged
from r4ts.panel.events import CASH, SMALLEST_SPLIT, no_events
from r4ts.panel.frames import BadCell
from r4ts.panel.panel import FIELDS, Panel, amended, assemble
from r4ts.panel.units import Unit, Units
from r4ts.wording import date_text

MAIN = "main"  # the name of the panel that is watched. A state can hold others beside it.
PART_ROWS = 1024  # whose dates are in one part
REVIEWED = "it was reviewed as a fault"
# What is worked out from a history: checkpoints, a monitor's results, the alerts, and a portfolio's past.
CHECKPOINTS = "checkpoints"
RESULTS = "results"
ALERTS = "alerts"
RISK = "risk"
READERS = (CHECKPOINTS, RESULTS, ALERTS, RISK)
EVERYTHING = -1  # as a changed row: the series themselves are no longer the same


class History:
    """Dates by series, in `unit`. Rows count from its first, even where that only starts the returns."""

    unit: Unit
    dates: pd.Index
    series: pd.Index
    cells: CellBlocks
    first: Ints  # the row of each series' earliest value, or -1
    last: Ints  # and of its latest
    invalid: InvalidCells
    events: pd.DataFrame
    decisions: dict[str, Any]  # the reader's
    descriptions: dict[Hashable, SeriesDescription]

    def __init__(self, name: str = MAIN) -> None:
        self.name = name
        self.log = ChangeLog(name)
        self.reviews = Reviews()
        self.declined: list[int] = []  # the changes that were undone, which no source is to make again
        self.listed: set[tuple[str, ...]] = set()  # the series, date and kind of each event that a user gave
        self.changed_from = dict.fromkeys(READERS, 0)  # by reader: the first row that it has yet to see
        self.origin = secrets.token_hex(8)  # shared by every copy of this history
        self._stamp: str | None = None  # names the saved state that `cells.changed` counts from
        self._hold(_no_rows("prices", pd.Index([]), pd.Index([]), {}))

    def __len__(self) -> int:
        return len(self.dates)

    # What it holds

    @property
    def lead(self) -> int:
        """The rows before the first that is modelled."""
        return self.units.lead

    @property
    def units(self) -> Units:
        return saved.units_of(self.unit, self.descriptions)

    @property
    def fields(self) -> list[str]:
        return [name for name in FIELDS if name in self.cells.names]

    @property
    def calendars(self) -> dict[Hashable, str]:
        """The codes of the exchanges that a user has named, by series."""
        return {name: each.calendar for name, each in self.descriptions.items() if each.calendar}

    def unit_of(self, name: Hashable) -> Unit:
        return self.descriptions.get(name, SeriesDescription()).unit or self.unit

    def values(self, start: int = 0, stop: int | None = None) -> Floats:
        """Some rows as they are stored, with the values that were reviewed as faults."""
        return self.cells.view(VALUE, start, stop)

    def at(self, field: str, rows: Ints, columns: Ints) -> Floats:
        """A field's values in some rising rows and some columns."""
        if field not in self.cells.names or not len(rows):
            return np.full((len(rows), len(columns)), np.nan)
        return self.cells.view(field, int(rows[0]))[np.ix_(rows - rows[0], columns)]

    def panel(self, start: int = 0, stop: int | None = None) -> Panel:
        """A panel whose returns are those of the rows from `start` up to `stop`."""
        first = max(start - self.lead, 0)
        stop = len(self) if stop is None else min(stop, len(self))
        faults = self.places(self.reviews.faults)
        values = self._usable(first, stop, faults)
        if first < start:  # the first row only starts the returns, so it takes each series' latest value
            gaps = np.flatnonzero(np.isnan(values[0]) & (self.last >= start))
            values[0, gaps], _ = self._before(first, gaps, faults)
        dates = self.dates[first:stop]
        table = pd.DataFrame(values, dates, self.series, copy=False)
        fields = {
            name: pd.DataFrame(self.cells.view(name, first, stop).copy(), dates, self.series)
            for name in self.fields
        }
        return amended(
            assemble(table, self.units, (), self._bad_cells(start, stop, faults), fields=fields),
            decisions=dict(self.decisions),
            events=self._events(start, stop),
            real=self.reviews.real,
            currencies={name: each.currency for name, each in self.descriptions.items() if each.currency},
            calendars=self.calendars,
        )

    def contents(self) -> Contents:
        """A copy of all that it holds."""
        return Contents(
            unit=self.unit,
            dates=self.dates,
            series=self.series,
            arrays={name: self.cells.view(name).copy() for name in self.cells.names},
            invalid={date: dict(cells) for date, cells in self.invalid.items()},
            events=self.events,
            decisions=dict(self.decisions),
            descriptions=dict(self.descriptions),
        )

    def places(self, cells: Iterable[Cell]) -> list[tuple[int, int]]:
        """The row and column of each of these cells that has a place, in order."""
        cells = list(cells)
        if not cells:
            return []
        rows = self.dates.get_indexer(_index([date for date, _ in cells])).tolist()
        columns = self.series.get_indexer(_index([name for _, name in cells])).tolist()
        return sorted((row, j) for row, j in zip(rows, columns, strict=True) if row >= 0 and j >= 0)

    def has_value(self, date: Hashable, name: Hashable) -> bool:
        if date not in self.dates or name not in self.series:
            return False
        row = self.dates.get_loc(date)
        j = self.series.get_loc(name)
        assert isinstance(row, int | np.integer)
        return bool(self.first[j] <= row <= self.last[j]) and not np.isnan(self.values(row, row + 1)[0, j])

    def reach(self, row: int, columns: Ints) -> int:
        """A row from which each of these series has a value before `row`, if it has any."""
        return self._before(row, columns, [])[1]

    def event_rows(self, dates: Any) -> Ints:
        """The first row on or after each of some events' dates."""
        dates = pd.Index(dates)
        if not (isinstance(dates, pd.DatetimeIndex) and isinstance(self.dates, pd.DatetimeIndex)):
            return np.maximum(self.dates.get_indexer(dates), 0)
        if dates.tz is not None and self.dates.tz is not None:
            dates = dates.tz_convert(self.dates.tz)
        return np.searchsorted(self.dates.tz_localize(None).to_numpy(), dates.tz_localize(None).to_numpy())

    def rows_through(self, date: Any) -> int | None:
        """The number of rows up to and including `date`; None if it has no place among them."""
        if not isinstance(self.dates, pd.DatetimeIndex):
            row = int(self.dates.get_indexer(_index([date]))[0])
            return None if row < 0 else row + 1
        if not isinstance(date, pd.Timestamp) or (date.tz is None) != (self.dates.tz is None):
            return None
        if date.unit == self.dates.unit:
            return int(self.dates.searchsorted(date, side="right"))
        return int((self.dates <= date).sum())

    def row_of(self, date: Any) -> int:
        """The last row on or before `date`, or -1."""
        return (self.rows_through(date) or 0) - 1

    def column_of(self, name: Hashable) -> int:
        return int(self.columns_of(_index([name]))[0])

    def columns_of(self, names: pd.Index) -> Ints:
        """The column of each name, or -1. A number matches its text, which is all that a CSV can hold."""
        if names.equals(self.series):
            return np.arange(len(names))
        given = set(names)
        exact = {name: j for j, name in enumerate(self.series)}
        alike = {str(name): j for name, j in exact.items() if name not in given}
        return np.array([exact.get(name, alike.get(str(name), -1)) for name in names], dtype=np.intp)

    def comparable(self, dates: pd.Index) -> pd.Index:
        """`dates` in the history's own zone. Raises InputError if they cannot join its rows."""
        check_storable(dates[:1])
        if labelling_of(dates) != labelling_of(self.dates):
            raise InputError(
                f"The new rows have {labelling_of(dates)}, but the stored ones have "
                f"{labelling_of(self.dates)}. Label them alike."
            )
        if isinstance(dates, pd.DatetimeIndex) and isinstance(self.dates, pd.DatetimeIndex):
            return dates if dates.tz is None else dates.tz_convert(self.dates.tz)
        known = self.dates.get_indexer(dates)
        places = np.where(known < 0, len(self) + np.arange(len(dates)), known)
        out_of_order = np.flatnonzero(np.diff(places) < 0)
        if len(out_of_order):
            at = out_of_order[0]
            raise InputError(
                f"The new {date_text(dates[at])} comes before {date_text(dates[at + 1])}, which is stored. "
                "Rows without dates can only be added at the end: put them in order, or give them dates."
            )
        return dates

    def note_change(self, row: int, readers: Iterable[str] = READERS) -> None:
        """What was worked out from this row on no longer holds."""
        for reader in readers:
            self.changed_from[reader] = min(self.changed_from[reader], row)

    def catch_up(self, reader: str) -> int:
        """The first row that is new or has changed since this reader last asked."""
        row = self.changed_from[reader]
        self.changed_from[reader] = len(self)
        return row

    # Additions

    def begin(self, panel: Panel) -> None:
        """Make an empty history suit the panel."""
        check_storable(panel.table.columns)
        self._hold(_no_rows(panel.unit, panel.table.index[:0], panel.table.columns, dict(panel.decisions)))
        for name, unit in panel.series_units.others.items():
            self.describe(name, unit=unit)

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
        if not new.any():
            return places, places[new]
        late = places[new & (places < rows)]
        joined = self.dates.append(dates[new]) if rows else dates
        self.dates = (joined.sort_values() if len(late) else joined).set_names(self.dates.names)
        for ends in (self.first, self.last):
            ends += np.where(ends < 0, 0, late.searchsorted(ends, side="right"))
        places = places + np.cumsum(new) - new
        self.cells.insert(places[new])
        self.note_change(int(places[new][0]))
        return places, places[new]

    def add_series(self, names: pd.Index) -> Ints:
        """Make room for the names that are new, and give the column of each."""
        columns = self.columns_of(names)
        new = names[columns < 0]
        if len(new):
            check_storable(new)
            columns[columns < 0] = len(self.series) + np.arange(len(new))
            self.series = self.series.append(new)
            self.cells.widen(len(self.series))
            self.first = np.append(self.first, [-1] * len(new))
            self.last = np.append(self.last, [-1] * len(new))
            self.note_change(EVERYTHING, [CHECKPOINTS])
        return columns

    def describe(self, name: Hashable, **facts: Any) -> None:
        """Note a series' unit, currency or calendar."""
        self.descriptions[name] = self.descriptions.get(name, SeriesDescription())._replace(**facts)

    def add_values(self, field: str, rows: Ints, columns: Ints, values: Floats) -> None:
        """Store those of these values that are not NaN, wherever nothing is stored."""
        if field not in self.cells.names:
            self.cells.edit(field, len(self))
        stored = self.at(field, rows, columns)
        new = np.isnan(stored) & ~np.isnan(values)
        if not new.any():
            return
        at = int(new.any(axis=1).argmax())
        start = int(rows[at])
        cells = np.ix_(rows[at:] - start, columns)
        self.cells.edit(field, start)[cells] = np.where(new, values, stored)[at:]
        self.note_change(start)
        if field == VALUE:
            scales = np.where(new, 1.0, self.at(SCALE, rows, columns))
            self.cells.edit(SCALE, start)[cells] = scales[at:]
            self._note_values(start, columns)

    def add_invalid(self, row: int, j: int, problem: str) -> None:
        """Note why a cell that has no value could not be given one."""
        cells = self.invalid.setdefault(self.dates[row], {})
        if self.series[j] not in cells:
            self.note_change(row)
        cells[self.series[j]] = problem

    def add_events(self, events: pd.DataFrame) -> None:
        if len(events):
            self.note_change(int(self.event_rows(events["date"]).min()))
            joined = pd.concat([self.events, events]) if len(self.events) else events
            self.events = joined.sort_values("date", kind="stable", ignore_index=True)

    # Changes

    def apply(self, change: Edit | Rescaling | EventEdit | Renaming, undoes: int | None = None) -> None:
        """Change the past, and log that."""
        match change:
            case Edit():
                self._edit(change)
                closes = (part for part in change.values if part.field == VALUE)
                self.reviews.corrected((date, change.series) for part in closes for date in part.dates)
            case Rescaling():
                self._rescale(change)
            case EventEdit():
                self._edit_events(change)
            case Renaming():
                if change.name in self.series:
                    change = Renaming(change.series, change.name, self._removal(change.name))
                self._rename(change)
        self.log.add(change, undoes)

    def replace(self, contents: Contents, undoes: int | None = None) -> None:
        """Hold these contents instead. The log keeps the old ones."""
        if len(self):
            self.log.add(Replacement(self.contents()), undoes)
        self._hold(contents)
        self.declined = []
        self.listed = set()

    def _edit(self, edit: Edit) -> None:
        columns = self.add_series(_index([edit.series]))
        for part in edit.values:
            rows, _ = self.add_dates(part.dates)
            start = int(rows[0])
            self.cells.edit(part.field, start)[rows - start, columns[0]] = part.new
            self.note_change(start)
            if part.field == VALUE:
                self.cells.edit(SCALE, start)[rows - start, columns[0]] = 1.0
                self._note_values(0 if np.isnan(part.new).any() else start, columns)
        for part in edit.values:
            if part.field == VALUE and np.isnan(part.new).any():
                self._drop_if_empty(part.dates[np.isnan(part.new)])

    def _drop_if_empty(self, dates: pd.Index) -> None:
        """A row goes with its last value."""
        rows = self.dates.get_indexer(dates)
        empty = rows[np.isnan(self.at(VALUE, rows, np.arange(len(self.series)))).all(axis=1)]
        if len(empty):
            old = self.contents()
            gone = set(self.dates[empty])
            arrays = {name: np.delete(array, empty, axis=0) for name, array in old.arrays.items()}
            invalid = {date: cells for date, cells in old.invalid.items() if date not in gone}
            self._hold(old._replace(dates=old.dates.delete(empty), arrays=arrays, invalid=invalid))

    def _rescale(self, change: Rescaling) -> None:
        j = self.column_of(change.series)
        stop = self.rows_through(change.until) or 0
        for field in self.cells.names:
            self.cells.rescale(field, j, stop, change.factor_of(field))
        self.note_change(stop)
        if abs(log(change.factor)) > log(SMALLEST_SPLIT):
            # The engine has learned the tick and the usual volume.
            self.note_change(0, [CHECKPOINTS, ALERTS, RISK])
            events = self.events
            cash = (events["series"] == change.series) & events["kind"].isin(CASH)
            earlier = cash & (self.event_rows(events["date"]) < stop)
            self.events = events.assign(value=events["value"].mask(earlier, events["value"] * change.factor))

    def _edit_events(self, change: EventEdit) -> None:
        keys = change.keys
        own = self.events[self.events["series"] == change.series]
        restated = [key in keys for key in zip(own["date"], own["kind"], strict=True)]
        self.events = self.events.drop(index=own.index[restated]).reset_index(drop=True)
        self.note_change(int(self.event_rows([date for date, _ in keys]).min()))
        rows = [(event.date, change.series, event.kind, event.value) for event in change.new]
        self.add_events(pd.DataFrame(rows, columns=no_events().columns).astype(no_events().dtypes))

    def _removal(self, name: Hashable) -> Edit | None:
        """The edit that takes all of a series' values away, if it has any."""
        j = self.column_of(name)
        parts = []
        for field in (VALUE, *self.fields):
            old = self.cells.view(field)[:, j]
            known = ~np.isnan(old)
            if known.any():
                parts.append(EditedValues(field, self.dates[known], old[known], np.full(known.sum(), np.nan)))
        return Edit(name, tuple(parts)) if parts else None

    def _rename(self, change: Renaming) -> None:
        old, new = change.series, change.name

        def renamed(name: Hashable) -> Hashable:
            return new if name == old else name

        def with_new_keys(by_series: dict[Hashable, Any]) -> dict[Hashable, Any]:
            return {renamed(name): item for name, item in by_series.items()}

        held = self.contents()
        kept = np.array([name != new for name in held.series])
        owners = pd.Series([renamed(name) for name in held.events["series"]], dtype=object)
        self._hold(
            held._replace(
                series=pd.Index([renamed(name) for name in held.series[kept]], name=held.series.name),
                arrays={field: array[:, kept] for field, array in held.arrays.items()},
                invalid={date: with_new_keys(cells) for date, cells in held.invalid.items()},
                events=held.events.assign(series=owners).drop_duplicates(ignore_index=True),
                descriptions=with_new_keys(held.descriptions),
            )
        )
        self.reviews.rename(old, new)
        self.listed = {(str(new) if name == str(old) else name, *rest) for name, *rest in self.listed}
        if change.other is not None and change.other.series == old:
            self._edit(change.other)

    def _hold(self, contents: Contents) -> None:
        self.unit = contents.unit
        self.decisions = contents.decisions
        self.dates = contents.dates
        self.series = contents.series
        self.invalid = contents.invalid
        self.events = contents.events
        self.descriptions = contents.descriptions
        self.cells = CellBlocks(self.name, len(self.dates), len(self.series))
        for field, array in contents.arrays.items():
            self.cells.edit(field)[:] = array
        self.first = np.full(len(self.series), -1)
        self.last = np.full(len(self.series), -1)
        self._note_values(0, np.arange(len(self.series)))
        self.note_change(EVERYTHING)

    def _note_values(self, start: int, columns: Ints) -> None:
        """Bring `first`, `last` and `invalid` up to date with these series' values from `start` on."""
        known = ~np.isnan(self.values(start)[:, columns])
        if not len(known):
            return
        some = known.any(axis=0)
        first = self.first[columns]
        earlier = (first >= 0) & (first < start)
        self.first[columns] = np.select([earlier, some], [first, start + known.argmax(axis=0)], -1)
        last = len(self) - 1 - known[::-1].argmax(axis=0)
        self.last[columns] = np.select([some, earlier], [last, self.last[columns]], -1)
        names = set(self.series[columns]) if self.invalid else set()
        for date, cells in self.invalid.items():
            for name in names.intersection(cells):
                if self.row_of(date) >= start and self.has_value(date, name):
                    del cells[name]

    # Reading and writing

    @staticmethod
    def read(store: Store, name: str = MAIN, *, detached: bool = False) -> "History":
        """Unless `detached`, it reads old rows as it needs them, and so only while `store` is open."""
        history = History(name)
        history.reviews = Reviews.read(store) if name == MAIN else Reviews()
        heads = store.read(f"{name}/head")
        dates = store.read(f"{name}/dates")
        invalid = store.read(f"{name}/invalid")
        events = store.read(f"{name}/events")
        if not (heads or dates or invalid or events or store.count("history", "panel = ?", name)):
            return history
        labels = [label for part in dates.values() for label in part.json["labels"]]
        has_parts = heads and invalid and len(events) == 2
        if not has_parts or len(labels) != heads[0].json["cells"]["rows"]:
            raise damaged(store.path, "some of its rows are gone")
        head = heads[0].json
        history.unit = head["unit"]
        history.decisions = head["decisions"]
        history.dates = index_from_json(dates[0].json | {"labels": labels})
        history.series = index_from_json(head["series"])
        history.first = np.array(head["first"])
        history.last = np.array(head["last"])
        history.cells = CellBlocks.read(store, name, head["cells"], detached=detached)
        history.invalid = saved.invalid_from_json(invalid[0].json)
        history.events = saved.events_from_json(events[0].json)
        history.descriptions = saved.descriptions_from_json(head["descriptions"])
        history.log = ChangeLog.read(store, name, head["changes"], detached=detached)
        history.declined = head["declined"]
        history.changed_from |= head["changed_from"]
        history.listed = set(map(tuple, events[1].json))
        history.origin = head["origin"]
        history._stamp = head["stamp"]
        set_aside: set[Any] = set(map(label_from_json, head["faults"]))
        for row, _ in history.places(set_aside ^ history.reviews.faults):  # reviewed since it was written
            history.note_change(row)
        return history

    def continues(self, store: Store) -> bool:
        """Whether the file holds this history as it was last read or written."""
        heads = store.read(f"{self.name}/head")
        return 0 in heads and heads[0].json["stamp"] == self._stamp

    def write(self, store: Store) -> None:
        """The file's log must be the beginning of this one's."""
        if not len(self):
            return
        whole = not self.continues(store)
        if whole:
            self.cells.touch(0)
        if self.cells.changed is not None:
            rows = range(0, len(self), PART_ROWS)
            changed = rows[self.cells.changed // PART_ROWS :]
            parts = {row: Part(index_to_json(self.dates[row : row + PART_ROWS])) for row in changed}
            store.write(f"{self.name}/dates", parts, keep=rows)
        self._stamp = secrets.token_hex(8)
        head = {
            "origin": self.origin,
            "stamp": self._stamp,
            "unit": self.unit,
            "series": index_to_json(self.series),
            "descriptions": saved.descriptions_to_json(self.descriptions),
            "first": self.first.tolist(),
            "last": self.last.tolist(),
            "decisions": self.decisions,
            "cells": self.cells.write(store),
            "changes": len(self.log),
            "declined": self.declined,
            "changed_from": self.changed_from,
            "faults": [label_to_json(cell) for cell in sorted(self.reviews.faults, key=str)],
        }
        store.write(f"{self.name}/head", {0: Part(head)})
        store.write(f"{self.name}/invalid", {0: Part(saved.invalid_to_json(self.invalid))})
        listed = sorted(self.listed)
        store.write(f"{self.name}/events", {0: Part(saved.events_to_json(self.events)), 1: Part(listed)})
        self.log.write(store)
        self.reviews.write(store, whole=whole)

    def _usable(self, start: int, stop: int, faults: list[tuple[int, int]]) -> Floats:
        values = self.values(start, stop).copy()
        for row, j in faults:
            if start <= row < stop:
                values[row - start, j] = np.nan
        return values

    def _before(self, row: int, columns: Ints, faults: list[tuple[int, int]]) -> tuple[Floats, int]:
        """These series' latest values before `row`, and the first row that had to be searched."""
        found = np.full(len(columns), np.nan)
        first = self.first[columns]
        while True:
            lacking = np.flatnonzero(np.isnan(found) & (first >= 0) & (first < row))
            if not len(lacking):
                return found, row
            start = max(row - BLOCK_ROWS, 0)
            block = self._usable(start, row, faults)[:, columns[lacking]]
            found[lacking] = pd.DataFrame(block).ffill().iloc[-1]
            row = start

    def _bad_cells(self, start: int, stop: int, faults: list[tuple[int, int]]) -> list[BadCell]:
        bad = []
        if self.invalid:
            for date in self.dates[start:stop]:
                bad += [BadCell(date, name, problem) for name, problem in self.invalid.get(date, {}).items()]
        for row, j in faults:
            if start <= row < stop:
                bad.append(BadCell(self.dates[row], self.series[j], REVIEWED))
        return bad

    def _events(self, start: int, stop: int) -> pd.DataFrame:
        if self.events.empty:
            return self.events
        rows = self.event_rows(self.events["date"])
        return self.events[(rows >= start) & ((rows < stop) | (stop == len(self)))].reset_index(drop=True)


def labelling_of(dates: pd.Index) -> str:
    """How rows are labelled. Only those of one kind can be compared."""
    if not isinstance(dates, pd.DatetimeIndex):
        return "no dates"
    return "dates without a time zone" if dates.tz is None else "dates with a time zone"


def _index(labels: list[Any]) -> pd.Index:
    """A label may be a tuple, of which pandas would make several levels."""
    return pd.Index(labels, tupleize_cols=False)


def _no_rows(unit: Unit, dates: pd.Index, series: pd.Index, decisions: dict[str, Any]) -> Contents:
    arrays = {field: np.empty((0, len(series))) for field in (VALUE, SCALE)}
    return Contents(
        unit, dates, series, arrays, invalid={}, events=no_events(), decisions=decisions, descriptions={}
    )
