"""A monitor as parts of the state file. All but the checkpoints must open in every later release.

monitor     0: the settings, the model's fingerprint, and the history's unit, series, size, invalid
            cells and reader's decisions.
history     by first row: the dates of a block of rows; as data, zlib of its values and then its scales,
            each rows by series in little-endian doubles.
checkpoint  by rows taken in: a snapshot of the engine. Those of another model are ignored.
"""

import zlib
from dataclasses import fields
from typing import Any

import numpy as np

from r4ts.monitor.live.history import History
from r4ts.monitor.live.labels import index_from_json, index_to_json, label_from_json, label_to_json
from r4ts.monitor.live.snapshot import Snapshot, fingerprint
from r4ts.monitor.live.store import Part, Store, damaged
from r4ts.monitor.live.walk import Walk
from r4ts.monitor.settings import Settings

BLOCK = 128  # rows


def model_settings(settings: Settings) -> dict[str, Any]:
    """The settings on which results depend."""
    return {field.name: getattr(settings, field.name) for field in fields(settings) if field.name != "jobs"}


def write_monitor(store: Store, settings: Settings, walk: Walk | None) -> None:
    head = {
        "model": fingerprint(),
        "settings": model_settings(settings),
        "history": None,
    }
    blocks, checkpoints = {}, {}
    if walk is not None:
        history = walk.history
        head["history"] = {
            "unit": history.unit,
            "rows": len(history),
            "series": index_to_json(history.series),
            "decisions": history.decisions,
            "invalid": [
                [label_to_json(date), label_to_json(name), problem]
                for date, cells in history.invalid.items()
                for name, problem in cells.items()
            ],
        }
        blocks = {row: _block(history, slice(row, row + BLOCK)) for row in range(0, len(history), BLOCK)}
        checkpoints = {rows: Part(*snapshot) for rows, snapshot in walk.checkpoints.items()}
    store.write("monitor", {0: Part(head)})
    store.write("history", blocks)
    store.write("checkpoint", checkpoints)


def read_monitor(store: Store) -> tuple[Settings, Walk | None]:
    heads = store.read("monitor")
    if 0 not in heads:
        raise damaged(store.path, "its settings are gone")
    head = heads[0].json
    settings = Settings(**head["settings"])
    if head["history"] is None:
        return settings, None
    walk = Walk(_history(store, head["history"]), settings)
    checkpoints = store.read("checkpoint")
    if head["model"] == fingerprint():
        walk.checkpoints = {rows: Snapshot(*part) for rows, part in checkpoints.items()}
    return settings, walk


def _block(history: History, rows: slice) -> Part:
    values, scales = (cells[rows].astype("<f8").tobytes() for cells in (history.values, history.scales))
    return Part(index_to_json(history.dates[rows]), zlib.compress(values + scales, 1))


def _history(store: Store, saved: dict[str, Any]) -> History:
    blocks = store.read("history")
    labels = [label for part in blocks.values() for label in part.json["labels"]]
    if len(labels) != saved["rows"]:
        raise damaged(store.path, "some of its rows are gone")
    dates = index_from_json(blocks[0].json | {"labels": labels})
    history = History(saved["unit"], dates, index_from_json(saved["series"]), saved["decisions"])
    for row, part in blocks.items():
        cells = np.frombuffer(zlib.decompress(part.data), "<f8").reshape(2, -1, len(history.series))
        history.values[row : row + cells.shape[1]], history.scales[row : row + cells.shape[1]] = cells
    history.note_values(slice(None), np.arange(len(history.series)))
    for date, name, problem in saved["invalid"]:
        history.invalid.setdefault(label_from_json(date), {})[label_from_json(name)] = problem
    return history
