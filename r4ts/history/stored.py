"""`StoredHistory`: what a state holds of a panel, and how it is read and written.

Beside its `CellBlocks` and the table `superseded`, a history is these parts:

panel    0: the unit, the series with the rows of their first and last values, and the reader's decisions.
dates    By first row: the dates of up to 1,024 rows.
invalid  0: the cells that were set aside, with the reason.
events   0: splits, dividends and other events, as columns.
"""

import secrets
from collections.abc import Hashable
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from r4ts.history.cells import SCALE, VALUE, CellBlocks
from r4ts.history.labels import index_from_json, index_to_json, label_from_json, label_text, label_to_json
from r4ts.history.reviews import Reviews
from r4ts.history.store import Part, Store, damaged, time_text, to_real
from r4ts.panel.options import Unit
from r4ts.panel.panel import no_events

DATES = 1024  # rows in a part


class Superseded(NamedTuple):
    date: Hashable
    series: Hashable
    field: str
    value: float
    replaced_by: float | None


class StoredHistory:
    """Dates by series, in `unit`."""

    def __init__(self, unit: Unit, dates: pd.Index, series: pd.Index, decisions: dict[str, Any]) -> None:
        self.unit, self.dates, self.series, self.decisions = unit, dates, series, decisions
        self.cells = CellBlocks(0, len(series))
        for name in (VALUE, SCALE):
            self.cells.edit(name)
        self.first = np.full(len(series), -1)  # the row of each series' earliest value
        self.last = np.full(len(series), -1)  # and of its latest
        self.invalid: dict[Hashable, dict[Hashable, str]] = {}  # by date and series: why it was set aside
        self.events, self.reviews = no_events(), Reviews()
        self.superseded: list[Superseded] = []  # since the last write
        self._stamp: str | None = None  # names the saved state that `cells.changed` counts from
        self.cells.insert(np.arange(len(dates)))

    def __len__(self) -> int:
        return len(self.dates)

    def note_values(self, start: int) -> None:
        """Bring `first` and `last` up to date after values were added to the rows from `start` on."""
        known = ~np.isnan(self.cells.view(VALUE, start))
        if len(known):
            any_, first, last = known.any(axis=0), known.argmax(axis=0), known[::-1].argmax(axis=0)
            self.first = np.where(
                any_ & ((self.first < 0) | (self.first >= start)), start + first, self.first
            )
            self.last = np.where(any_, len(self) - 1 - last, self.last)

    @classmethod
    def read(cls, store: Store, *, detached: bool) -> Self | None:
        """Unless `detached`, the history can be used only while `store` is open."""
        heads, dates, invalid, events = map(store.read, ("panel", "dates", "invalid", "events"))
        if not (heads or dates or invalid or events or store.count("history")):
            return None
        labels = [label for part in dates.values() for label in part.json["labels"]]
        if not (heads and invalid and events) or len(labels) != heads[0].json["cells"]["rows"]:
            raise damaged(store.path, "some of its rows are gone")
        head, index = heads[0].json, index_from_json(dates[0].json | {"labels": labels})
        history = cls(head["unit"], index[:0], index_from_json(head["series"]), head["decisions"])
        history.dates, history.cells = index, CellBlocks.read(store, head["cells"], detached=detached)
        history.first, history.last = np.array(head["first"]), np.array(head["last"])
        for date, name, problem in invalid[0].json:
            history.invalid.setdefault(label_from_json(date), {})[label_from_json(name)] = problem
        history.events, history._stamp = _events_from_json(events[0].json), head["stamp"]
        return history

    def continues(self, store: Store) -> bool:
        """Whether the file holds this history as it was last read or written."""
        heads = store.read("panel")
        return 0 in heads and heads[0].json["stamp"] == self._stamp

    def write(self, store: Store) -> None:
        whole = not self.continues(store)
        changed = 0 if whole else self.cells.changed
        if changed is not None:
            self._stamp, rows = secrets.token_hex(8), range(0, len(self), DATES)
            parts = {
                row: Part(index_to_json(self.dates[row : row + DATES])) for row in rows[changed // DATES :]
            }
            store.write("dates", parts, keep=rows)
        head = {
            "stamp": self._stamp,
            "unit": self.unit,
            "series": index_to_json(self.series),
            "first": self.first.tolist(),
            "last": self.last.tolist(),
            "decisions": self.decisions,
            "cells": self.cells.write(store, whole=whole),
        }
        invalid = [
            [label_to_json(date), label_to_json(name), problem]
            for date, cells in self.invalid.items()
            for name, problem in cells.items()
        ]
        store.write("panel", {0: Part(head)})
        store.write("invalid", {0: Part(invalid)})
        store.write("events", {0: Part(_events_to_json(self.events))})
        for date, name, field, value, replaced_by in self.superseded:
            place = {"date": label_text(date), "series": label_text(name), "field": field}
            values = {"value": to_real(value), "replaced_by": to_real(replaced_by), "recorded": time_text()}
            store.put("superseded", place | values)
        self.superseded = []

    @staticmethod
    def erase(store: Store) -> None:
        store.execute("DELETE FROM history")
        for kind in ("panel", "dates", "invalid", "events"):
            store.write(kind, {})


def _events_to_json(events: pd.DataFrame) -> dict[str, Any] | None:
    if events.empty:
        return None
    labels = {name: index_to_json(pd.Index(events[name])) for name in ("date", "series", "kind")}
    return labels | {"value": events["value"].tolist()}


def _events_from_json(saved: dict[str, Any] | None) -> pd.DataFrame:
    if saved is None:
        return no_events()
    labels = {name: index_from_json(saved[name]) for name in ("date", "series", "kind")}
    events = pd.DataFrame(labels | {"value": np.array(saved["value"], float)})
    return events.astype({"series": object, "kind": object})
