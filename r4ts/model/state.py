"""What the engine's parts carry from one row to the next, as named arrays that can be stored."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from typing import Any, ClassVar, TypeVar

import numpy as np

from r4ts.arrays import Floats, Ints

State = dict[str, Any]  # arrays, by names such as "scaler.clock.times"
Shared = TypeVar("Shared")


class Stateful:
    """`STATE` names the attributes that change: arrays, numbers, other parts, or lists of parts.

    Everything else follows from the constructor's arguments.
    """

    STATE: ClassVar[tuple[str, ...]] = ()

    def state(self, prefix: str = "") -> State:
        """A copy of the state. An array of records gives one array for each field."""
        found: State = {}
        for name, value in self._entries(prefix):
            if isinstance(value, Stateful):
                found |= value.state(f"{name}.")
            elif _fields(value):
                found |= {f"{name}.{field}": value[field].copy() for field in _fields(value)}
            else:
                found[name] = np.array(value)
        return found

    def restore(self, state: Mapping[str, Any], prefix: str = "") -> None:
        """Take on the state of a part that was built with the same arguments."""
        for name, value in self._entries(prefix):
            if isinstance(value, Stateful):
                value.restore(state, f"{name}.")
            elif _fields(value):
                for field in _fields(value):
                    value[field] = state[f"{name}.{field}"]
            else:
                saved = state[name]
                setattr(self, name.removeprefix(prefix), saved.copy() if saved.ndim else saved.item())

    def _entries(self, prefix: str) -> Iterator[tuple[str, Any]]:
        for name in self.STATE:
            value = getattr(self, name)
            if isinstance(value, list):
                for place, part in enumerate(value):
                    yield f"{prefix}{name}.{place}", part
            elif value is not None:
                yield prefix + name, value


def _fields(value: Any) -> tuple[str, ...]:
    """The fields of an array of records. Anything else has none."""
    return np.asarray(value).dtype.names or ()


class Blocks(Stateful):
    """Counts rows from the first ever, so that blocks of `length` rows are the same however they arrive."""

    STATE = ("filled",)

    def __init__(self, length: int) -> None:
        self.length = length
        self.filled = 0  # rows in the current block

    def cut(self, rows: int) -> Iterator[tuple[slice, bool]]:
        """Take in new rows. Give each piece of them that lies within one block, and whether it ends that."""
        start = 0
        while start < rows:
            stop = min(rows, start + self.length - self.filled)
            self.filled = (self.filled + stop - start) % self.length
            yield slice(start, stop), self.filled == 0
            start = stop

    def number(self, rows: int) -> tuple[Ints, int]:
        """Take in new rows. Give each one's block, the current one being 0, and how many blocks they end."""
        blocks = (self.filled + np.arange(rows)) // self.length
        complete, self.filled = divmod(self.filled + rows, self.length)
        return blocks, complete


def stretches_of(by_row: Iterable[Shared]) -> Iterator[tuple[slice, Shared]]:
    """The stretches of rows that share something, such as their fit."""
    start = 0
    for shared, rows in groupby(by_row):
        stop = start + len(list(rows))
        yield slice(start, stop), shared
        start = stop


class Recent(Stateful):
    """The last `length` rows of something, with `blank` before the first."""

    STATE = ("rows",)

    def __init__(self, length: int, series: int, blank: float = np.nan) -> None:
        self.rows = np.full((length, series), blank)

    def extend(self, new: Floats) -> Floats:
        """The kept rows followed by the new ones, so that new row i has the place `length` + i."""
        whole = np.concatenate([self.rows, new])
        self.rows = whole[len(new) :]
        return whole
