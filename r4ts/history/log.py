"""`ChangeLog`: every change of a history's past, numbered from 1. It only grows; an undo is an entry too."""

import json
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from r4ts.history.changes import KINDS, Change, Edit
from r4ts.history.labels import label_text
from r4ts.history.store import Part, Row, Store, damaged, time_text, to_json, to_real


class Entry(NamedTuple):
    number: int
    recorded: str
    change: Change
    undoes: int | None


class ChangeLog:
    """The log of one panel. Entries are read from the state, and unpacked, only when they are asked for."""

    def __init__(self, panel: str) -> None:
        self.panel = panel
        self._rows: list[Row] = []  # the latest entries
        self._unread = 0  # how many come before them
        self._store: Store | None = None

    def __len__(self) -> int:
        return self._unread + len(self._rows)

    @staticmethod
    def read(store: Store, panel: str, length: int, *, detached: bool) -> "ChangeLog":
        """Unless `detached`, it can be used only while `store` is open."""
        if store.count("changes", "panel = ?", panel) != length:
            raise damaged(store.path, "some of its log of changes is gone")
        log = ChangeLog(panel)
        log._unread, log._store = length, store
        if detached:
            log._rows_since(0)
            log._store = None
        return log

    def write(self, store: Store, *, superseded: bool = True) -> None:
        """Add the entries that the file lacks; and their replaced values to the table `superseded`."""
        for row in self._rows_since(store.count("changes", "panel = ?", self.panel)):
            store.put("changes", row)
            if superseded and KINDS[row["kind"]] is Edit:
                for cell in _superseded(_entry(row)):
                    store.put("superseded", cell)

    def add(self, change: Change, undoes: int | None = None, recorded: str | None = None) -> None:
        part = change.to_part()
        row = {
            "panel": self.panel,
            "number": len(self) + 1,
            "recorded": recorded or time_text(),
            "kind": change.kind,
            "series": label_text(change.series),
            "detail": label_text(change.sentence()),
            "undoes": undoes,
            "json": to_json(part.json),
            "data": part.data,
        }
        self._rows.append(row)

    def since(self, number: int) -> list[Entry]:
        """The entries after this one."""
        return [_entry(row) for row in self._rows_since(number)]

    def get(self, number: int) -> Entry:
        if number > self._unread:
            return _entry(self._rows[number - self._unread - 1])
        assert self._store is not None
        return _entry(self._store.rows("changes", "panel = ? AND number = ?", self.panel, number)[0])

    def listing(self) -> list[Row]:
        """What there is to show of each entry, with the number of the one that undid it."""
        rows = self._rows_since(0)
        undone_by = {row["undoes"]: row["number"] for row in rows}
        shown = ("number", "recorded", "kind", "series", "detail", "undoes")
        return [
            {name: row[name] for name in shown} | {"undone_by": undone_by.get(row["number"])} for row in rows
        ]

    def begins_with(self, other: "ChangeLog") -> bool:
        own, others = ([(row["json"], row["data"]) for row in log._rows_since(0)] for log in (self, other))
        return own[: len(others)] == others

    def _rows_since(self, number: int) -> list[Row]:
        if number < self._unread:
            assert self._store is not None
            where = "panel = ? AND number > ? AND number <= ? ORDER BY number"
            self._rows[:0] = self._store.rows("changes", where, self.panel, number, self._unread)
            self._unread = number
        return self._rows[number - self._unread :]


def _entry(row: Row) -> Entry:
    change = KINDS[row["kind"]].from_part(Part(json.loads(row["json"]), row["data"]))
    return Entry(row["number"], row["recorded"], change, row["undoes"])


def _superseded(entry: Entry) -> Iterator[Row]:
    assert isinstance(entry.change, Edit)
    for field, dates, old, new in entry.change.values:
        for at in np.flatnonzero(~np.isnan(old)).tolist():
            yield {
                "date": label_text(dates[at]),
                "series": label_text(entry.change.series),
                "field": field,
                "value": to_real(old[at]),
                "replaced_by": to_real(new[at]),
                "recorded": entry.recorded,
            }
