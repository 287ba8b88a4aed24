"""A monitor's settings and checkpoints, as parts of the state file.

monitor     0: the settings; and the model and the reviewed faults with which the checkpoints were made.
checkpoint  By rows taken in: a snapshot of the engine, as a cache. Those of another model are ignored.
"""

from dataclasses import fields
from typing import Any, NamedTuple

from r4ts.errors import InputError
from r4ts.history.labels import label_from_json, label_to_json
from r4ts.history.reviews import Cell
from r4ts.history.snapshot import Snapshot, fingerprint
from r4ts.history.store import Part, Store, damaged
from r4ts.monitor.settings import Settings


class Saved(NamedTuple):
    settings: Settings
    checkpoints: dict[int, Snapshot]
    faults: set[Cell]


def model_settings(settings: Settings) -> dict[str, Any]:
    """The settings on which results depend."""
    return {field.name: getattr(settings, field.name) for field in fields(settings) if field.name != "jobs"}


def write_saved(store: Store, saved: Saved, there: dict[int, Snapshot]) -> None:
    """`there` are checkpoints that the file is known to hold."""
    faults = [label_to_json(cell) for cell in sorted(saved.faults, key=str)]
    head = {"model": fingerprint(), "settings": model_settings(saved.settings), "faults": faults}
    store.write("monitor", {0: Part(head)})
    new = {rows: Part(*kept) for rows, kept in saved.checkpoints.items() if there.get(rows) is not kept}
    store.write("checkpoint", new, keep=saved.checkpoints)


def read_saved(store: Store) -> Saved:
    """A setting that the file lacks takes its default."""
    heads = store.read("monitor")
    if 0 not in heads:
        raise damaged(store.path, "its settings are gone")
    head = heads[0].json
    for name in sorted(head["settings"].keys() - {field.name for field in fields(Settings)}):
        raise InputError(
            f"The state {store.path} has the setting {name}, from a newer r4ts. It was left untouched. "
            "Upgrade r4ts."
        )
    parts = store.read("checkpoint") if head["model"] == fingerprint() else {}
    faults: set[Any] = {label_from_json(cell) for cell in head.get("faults", ())}
    return Saved(
        Settings(**head["settings"]), {rows: Snapshot(*part) for rows, part in parts.items()}, faults
    )
