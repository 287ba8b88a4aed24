"""Bringing a state of an older format up to date, within the caller's transaction.

Format 1 had only the table `parts`, with these kinds:

monitor     0: the settings, the model, and the history's unit, series, size, invalid cells and decisions.
history     By first row: the dates of a block; as data, zlib of its values and then its scales.
checkpoint  Snapshots of a model that no later release has.
watch       0: the last date watched, its model, the bars' interval, and the targets' salt and keys.
known       0: the ids of findings in rows that were learned.
alert       By order of recording: the fields of an alert.
"""

import zlib
from typing import Any

import numpy as np

from r4ts.history.alert import Alert
from r4ts.history.cells import SCALE, VALUE
from r4ts.history.labels import index_from_json, label_from_json
from r4ts.history.record import Record
from r4ts.history.store import FORMAT, TABLES, Part, Store, damaged
from r4ts.history.stored import StoredHistory


def migrate(store: Store) -> None:
    heads = store.read("monitor")
    if 0 not in heads:
        raise damaged(store.path, "its settings are gone")
    for statement in TABLES:
        store.execute(statement)
    if (saved := heads[0].json["history"]) is not None:
        _history(store, saved).write(store)
    store.write("monitor", {0: Part({"model": None, "settings": heads[0].json["settings"]})})
    _record(store)
    for kind in ("history", "checkpoint", "known", "alert"):
        store.write(kind, {})
    store.execute(f"PRAGMA user_version = {FORMAT}")


def _history(store: Store, saved: dict[str, Any]) -> StoredHistory:
    blocks = store.read("history")
    labels = [label for part in blocks.values() for label in part.json["labels"]]
    if len(labels) != saved["rows"]:
        raise damaged(store.path, "some of its rows are gone")
    dates = index_from_json(blocks[0].json | {"labels": labels})
    history = StoredHistory(saved["unit"], dates, index_from_json(saved["series"]), saved["decisions"])
    for row, part in blocks.items():
        cells = np.frombuffer(zlib.decompress(part.data), "<f8").reshape(2, -1, len(history.series))
        for name, values in zip((VALUE, SCALE), cells, strict=True):
            history.cells.edit(name, row)[: len(values)] = values
    history.note_values(0)
    for date, name, problem in saved["invalid"]:
        history.invalid.setdefault(label_from_json(date), {})[label_from_json(name)] = problem
    return history


def _record(store: Store) -> None:
    heads, known, alerts = store.read("watch"), store.read("known"), store.read("alert").values()
    if not (heads or known or alerts):
        return
    if not (heads and known) or len(alerts) != heads[0].json["alerts"]:
        raise damaged(store.path, "some of its record of alerts is gone")
    head = heads[0].json
    record = Record(
        store, label_from_json(head["latest"]), head["model"], head["interval"], head["salt"], head["targets"]
    )
    for part in alerts:
        labels = {name: label_from_json(part.json[name]) for name in ("date", "series", "undoes")}
        record.add(Alert(**part.json | labels))
    record.learn(known[0].json)
    record.write(store)
