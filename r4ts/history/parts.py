"""The parts of a state that only save time, and how a value becomes one."""

from collections.abc import Iterable, Iterator, MutableMapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from r4ts.history.store import Part, Store


class CachedParts(MutableMapping[int, Part]):
    """The parts of one kind, by rising number. They are large, so each is read only when it is asked for."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self._parts: dict[int, Part | Store] = {}  # or the store that has it
        self._unwritten: set[int] = set()

    def read(self, store: Store, *, detached: bool) -> None:
        """Unless `detached`, they can be used only while `store` is open."""
        self._parts = (
            {**store.read(self.kind)} if detached else dict.fromkeys(store.numbers(self.kind), store)
        )

    def write(self, store: Store, *, whole: bool) -> None:
        """Unless `whole`, the store is the one that they were read from or last written to."""
        new = {number: self[number] for number in self if whole or number in self._unwritten}
        store.write(self.kind, new, keep=self)
        self._unwritten = set()

    def keep(self, numbers: Iterable[int]) -> None:
        self._parts = {number: self._parts[number] for number in numbers}

    def clear(self) -> None:
        self.keep(())

    def __getitem__(self, number: int) -> Part:
        part = self._parts[number]
        return part.part(self.kind, number) if isinstance(part, Store) else part

    def __setitem__(self, number: int, part: Part) -> None:
        self._parts[number] = part
        self._unwritten.add(number)

    def __delitem__(self, number: int) -> None:
        del self._parts[number]

    def __iter__(self) -> Iterator[int]:
        return iter(sorted(self._parts))

    def __len__(self) -> int:
        return len(self._parts)


def freeze(value: Any) -> Part:
    """Of arrays, numbers and text, within lists, tuples, ranges, dicts, dataclasses and named tuples.

    The JSON lists the objects, each as its type and its items, and `value` last. An item is a plain value, or
    [n] for object n; so what is shared stays shared. The data are the bytes of the arrays, in their order.
    """
    objects: list[list[Any]] = []
    arrays: list[bytes] = []
    numbers: dict[int, int] = {}  # by identity

    def item_of(value: Any) -> Any:
        if value is None or isinstance(value, str | int | float | np.generic):
            return value
        if id(value) not in numbers:
            entry = entry_of(value)
            numbers[id(value)] = len(objects)
            objects.append(entry)
        return [numbers[id(value)]]

    def entry_of(value: Any) -> list[Any]:
        if isinstance(value, np.ndarray):
            arrays.append(value.tobytes())
            return ["ndarray", dtype_to_descr(value.dtype), value.shape]
        return [type(value).__name__, *map(item_of, _items(value))]

    item_of(value)
    return Part(objects, b"".join(arrays))


def _items(value: Any) -> Iterable[Any]:
    if isinstance(value, range):
        return value.start, value.stop, value.step
    if isinstance(value, dict):
        return *value.keys(), *value.values()
    if is_dataclass(value):
        return [getattr(value, field.name) for field in fields(value)]
    return list(value)


def thaw(part: Part, classes: Iterable[type] = ()) -> Any:
    """What `freeze` was given. It makes no dataclass or named tuple but of these `classes`."""
    by_name = {each.__name__: each for each in (list, tuple, range, dict, *classes)}
    objects: list[Any] = []
    start = 0
    for name, *items in part.json:
        if name == "ndarray":
            description, shape = items
            array = np.frombuffer(part.data, descr_to_dtype(description), int(np.prod(shape)), start)
            objects.append(array.reshape(shape).copy())
            start += array.nbytes
        else:
            values = [objects[item[0]] if isinstance(item, list) else item for item in items]
            objects.append(_made(by_name[name], values))
    return objects[-1]


def _made(kind: type, items: list[Any]) -> Any:
    if kind in (list, tuple):
        return kind(items)
    if kind is dict:
        return dict(zip(items[: len(items) // 2], items[len(items) // 2 :], strict=True))
    if is_dataclass(kind):
        return kind(**{field.name: item for field, item in zip(fields(kind), items, strict=True)})
    return kind(*items)
