"""What the engine's parts carry between rows: named arrays, and ways to count, keep and average rows."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.compiled import compiled

FEWEST_VALUES = 10  # for a running mean to count
State = dict[str, Any]  # arrays, by names such as "scaler.volatility.means"


class Stateful:
    """`STATE` names the attributes that change: arrays, numbers, other parts, or lists of parts.

    Everything else follows from the constructor's arguments.
    """

    STATE: ClassVar[tuple[str, ...]] = ()

    def state(self, prefix: str = "") -> State:
        """A copy of the state."""
        found: State = {}
        for name, value in self._entries(prefix):
            found |= value.state(f"{name}.") if isinstance(value, Stateful) else {name: np.array(value)}
        return found

    def restore(self, state: Mapping[str, Any], prefix: str = "") -> None:
        """Take on the state of a part that was built with the same arguments."""
        for name, value in self._entries(prefix):
            if isinstance(value, Stateful):
                value.restore(state, f"{name}.")
            else:
                saved = state[name]
                setattr(self, name.removeprefix(prefix), saved.copy() if saved.ndim else saved.item())

    def _entries(self, prefix: str) -> Iterator[tuple[str, Any]]:
        for name in self.STATE:
            value = getattr(self, name)
            if isinstance(value, list):
                yield from ((f"{prefix}{name}.{place}", part) for place, part in enumerate(value))
            elif value is not None:
                yield prefix + name, value


class Blocks(Stateful):
    """Counts rows from the first ever, so that blocks of `length` rows are the same however they arrive."""

    STATE = ("filled",)

    def __init__(self, length: int) -> None:
        self.length, self.filled = length, 0

    def cut(self, rows: int) -> Iterator[tuple[slice, bool]]:
        """Pieces of `rows` new rows that each lie within one block, and whether the piece completes it."""
        start = 0
        while start < rows:
            stop = min(rows, start + self.length - self.filled)
            self.filled = (self.filled + stop - start) % self.length
            yield slice(start, stop), self.filled == 0
            start = stop

    def number(self, rows: int) -> tuple[Ints, int]:
        """For the same, each row's block, counting from the current one; and how many are then complete."""
        blocks = (self.filled + np.arange(rows)) // self.length
        complete, self.filled = divmod(self.filled + rows, self.length)
        return blocks, complete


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


class Fading(Stateful):
    """Running means that forget, by half-lives in counted values. Up to `fewest` they are `start`."""

    STATE = ("means", "counts")

    def __init__(
        self, half_lives: Sequence[float], series: int, start: float = np.nan, fewest: int = FEWEST_VALUES
    ) -> None:
        self.rates = 1 - 0.5 ** (1 / np.array(half_lives, dtype=float))
        self.means, self.counts = np.zeros((len(half_lives), series)), np.zeros(series)
        self.start, self.fewest = start, fewest

    def run(self, values: Floats, counted: Mask) -> Floats:
        """The means as they stood before each row, for values that are half-life by rows by series."""
        before = np.empty(values.shape)
        rows = np.ascontiguousarray(values), np.ascontiguousarray(counted)
        _fade(*rows, self.rates, self.means, self.counts, self.fewest, float(self.start), before)
        return before


@compiled
def _fade(
    values: Floats,
    counted: Mask,
    rates: Floats,
    means: Floats,
    counts: Floats,
    fewest: int,
    start: float,
    before: Floats,
) -> None:
    for i in range(len(counted)):
        for k in range(len(rates)):
            for j in range(len(counts)):
                before[k, i, j] = means[k, j] if counts[j] >= fewest else start
                if counted[i, j]:
                    rate = max(rates[k], 1 / (counts[j] + 1))
                    means[k, j] = (1 - rate) * means[k, j] + rate * values[k, i, j]
        for j in range(len(counts)):
            counts[j] += counted[i, j]
