"""The engine's state as JSON and plain arrays, by a walk that knows none of its fields.

A snapshot is only a cache: it is valid for one `fingerprint` of the engine's source. Restoring one runs no
code that it names, and makes no object but containers, labels, arrays and the engine's own classes.
"""

import sys
from collections import deque
from fractions import Fraction
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from r4ts.monitor.live.labels import label_from_json, label_to_json
from r4ts.monitor.settings import Settings

PACKAGES = ("regression", "model", "detect", "monitor")
_CONTAINERS = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}


class Snapshot(NamedTuple):
    layout: Any  # JSON, in which every list is [tag, ...]
    arrays: bytes


@cache
def fingerprint() -> str:
    """Names the model: it changes with any change to the code that turns values into scores."""
    root, digest = Path(__file__).parents[2], sha256()
    files = [path for package in PACKAGES for path in (root / package).rglob("*.py")]
    for path in (*sorted(files), root / "panel" / "panel.py"):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def freeze(state: object) -> Snapshot:
    freezer = _Freezer()
    layout = freezer.walk(state)
    return Snapshot(layout, b"".join(freezer.arrays))


def thaw(snapshot: Snapshot, settings: Settings) -> Any:
    """A new copy of what was frozen, with `settings` wherever that held settings."""
    return _Thawer(snapshot.arrays, settings).walk(snapshot.layout)


class _Freezer:
    def __init__(self) -> None:
        self.arrays: list[bytes] = []
        self.size = 0
        self.seen: dict[int, int] = {}  # so that what is shared stays shared

    def walk(self, value: Any) -> Any:
        if value is None or type(value) in (bool, int, float, str):
            return value
        if isinstance(value, np.generic):
            return ["scalar", value.dtype.str, value.item()]
        if isinstance(value, pd.Timestamp):
            return ["label", label_to_json(value)]
        if isinstance(value, Fraction):
            return ["fraction", value.numerator, value.denominator]
        if isinstance(value, Settings):
            return ["settings"]
        if id(value) in self.seen:
            return ["again", self.seen[id(value)]]
        layout = self._compound(value)
        self.seen[id(value)] = len(self.seen)
        return layout

    def _compound(self, value: Any) -> list[Any]:
        kind = type(value)
        if kind is np.ndarray and value.dtype.kind in "biuf":
            order = "F" if np.isfortran(value) else "C"
            self.arrays.append(value.tobytes(order))
            self.size += value.nbytes
            return ["array", value.dtype.str, list(value.shape), order, self.size - value.nbytes]
        if kind in _CONTAINERS.values():
            return [kind.__name__, *map(self.walk, value)]
        if kind is deque:
            return ["deque", value.maxlen, *map(self.walk, value)]
        if kind is dict:
            return ["dict", *([self.walk(key), self.walk(item)] for key, item in value.items())]
        _engine_class(kind.__module__, kind.__name__)
        if isinstance(value, tuple):
            return ["record", kind.__module__, kind.__name__, *map(self.walk, value)]
        return ["object", kind.__module__, kind.__name__, {k: self.walk(v) for k, v in vars(value).items()}]


class _Thawer:
    def __init__(self, arrays: bytes, settings: Settings) -> None:
        self.arrays, self.settings = arrays, settings
        self.made: list[Any] = []

    def walk(self, layout: Any) -> Any:
        match layout:
            case ["scalar", dtype, value]:
                return np.dtype(dtype).type(value)
            case ["label", label]:
                return label_from_json(label)
            case ["fraction", numerator, denominator]:
                return Fraction(numerator, denominator)
            case ["settings"]:
                return self.settings
            case ["again", number]:
                return self.made[number]
            case list():
                value = self._compound(layout)
                self.made.append(value)
                return value
        return layout

    def _compound(self, layout: list[Any]) -> Any:
        match layout:
            case ["array", dtype, shape, order, start]:
                flat = np.frombuffer(self.arrays, dtype, int(np.prod(shape)), start)
                return flat.copy().reshape(shape, order=order)
            case ["deque", most, *items]:
                return deque(map(self.walk, items), most)
            case ["dict", *pairs]:
                return {self.walk(key): self.walk(item) for key, item in pairs}
            case ["record", module, name, *items]:
                return tuple.__new__(_engine_class(module, name), map(self.walk, items))
            case ["object", module, name, fields]:
                made: object = object.__new__(_engine_class(module, name))
                vars(made).update({key: self.walk(item) for key, item in fields.items()})
                return made
        return _CONTAINERS[layout[0]](map(self.walk, layout[1:]))


@cache
def _engine_class(module: str, name: str) -> Any:
    """A class defined in one of the engine's packages. Nothing is imported for it."""
    found = getattr(sys.modules.get(module), name, None)
    inside = module.startswith(tuple(f"r4ts.{package}." for package in PACKAGES))
    if not (inside and isinstance(found, type) and found.__module__ == module):
        raise TypeError(f"a snapshot cannot hold a {module}.{name}")
    return found
