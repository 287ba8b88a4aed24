"""`Carryover`: what earlier rows leave to the risk of later ones, so that those can be worked out alone.

Risk goes through a result's rows in whole arrays. Wherever a figure rests on all the rows before it, such as
a count or the past errors, it asks the carryover for the part of the rows that the result lacks. For a whole
scan that is nothing, so there is one way to work risk out.

    0          first_row          resume                 the last row
    | earlier  | margin: context  | these rows' figures count |

The margin shows which repairs reach into the later rows. Its own figures are rough, and are not used.
Arrays here begin with the result's first row, unless they are said to be of all rows.
"""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.running import Ewma
from r4ts.model.state import State
from r4ts.panel.stillness import unchanged_runs


class Records(NamedTuple):
    rows: Ints  # among all, and rising
    values: Any  # an array, with an entry for each


class PastPrices(NamedTuple):
    """What each series' own prices did on the panel's rows of a stretch that is replayed."""

    rows: range  # among all
    logs: Floats  # NaN where they do not cover the row
    mended: Mask  # by series: a fault of the data was taken out of its return
    doubted: Mask  # a jump that may be a split was left in


@dataclass
class CarriedFigures:
    """What is kept from one run to the next."""

    marks: dict[int, State] = field(default_factory=dict)  # by a row to resume from: how things stood before
    records: dict[str, Records] = field(default_factory=dict)
    replays: dict[str, PastPrices] = field(default_factory=dict)  # by their dates


class Carryover:
    """It gives from what was carried `earlier`. In `later` it notes what resuming from the `marks` takes."""

    def __init__(
        self,
        earlier: CarriedFigures | None = None,
        first_row: int = 0,
        resume: int = 0,
        marks: Iterable[int] = (),
    ) -> None:
        self.earlier = earlier or CarriedFigures()
        self.first_row = first_row
        self.resume = resume
        self.margin = resume - first_row
        self.new_marks = [mark for mark in marks if mark > resume]
        passed = {
            mark: self.earlier.marks[mark] for mark in marks if mark <= resume and mark in self.earlier.marks
        }
        self.later = CarriedFigures(marks=passed | {mark: {} for mark in self.new_marks})
        self.prefix = ""

    def of(self, subject: str) -> "Carryover":
        """The same, with names of its own."""
        other = copy(self)
        other.prefix = f"{subject} "
        return other

    def last(self, name: str) -> Any:
        """The row of an array that was noted for the last row of the margin, or None."""
        return self.earlier.marks.get(self.resume, {}).get(self.prefix + name)

    def note(self, name: str, values: Any) -> None:
        for mark in self.new_marks:
            self.later.marks[mark][self.prefix + name] = np.array(values[mark - 1 - self.first_row])

    def sum_before(self, name: str, values: Any) -> Any:
        """The sum of the values of the earlier rows."""
        return self._start(name, lambda start: start + values.cumsum(axis=0))

    def run_before(self, name: str, unchanged: Mask, seen: Mask) -> Any:
        """The `before` of `unchanged_runs`."""
        return self._start(name, lambda start: unchanged_runs(unchanged, seen, start))

    def total(self, name: str, values: Any) -> Any:
        """The sum over all rows."""
        return self.sum_before(name, values) + values.sum(axis=0)

    def so_far(self, name: str, holds: Mask) -> Mask:
        """Whether it has held on each row or an earlier one."""
        return np.logical_or.accumulate(holds) | (self.sum_before(name, holds) > 0)

    def means(self, name: str, ewma: Ewma, values: Floats, counted: Mask) -> Floats:
        """`Ewma.run`, going on from the earlier rows."""
        prefix = f"{self.prefix}{name} "
        if self.last(f"{name} means") is not None:
            ewma.restore(self.earlier.marks[self.resume], prefix)
        found = np.full(values.shape, ewma.start)
        for start, stop in pairwise([self.resume, *self.new_marks, None]):
            assert start is not None
            rows = slice(start - self.first_row, None if stop is None else stop - self.first_row)
            found[:, rows] = ewma.run(values[:, rows], counted[rows])
            if stop is not None:
                self.later.marks[stop] |= ewma.state(prefix)
        return found

    def joined(self, name: str, values: Any, rows: Ints | None = None, kept: Ints | None = None) -> Records:
        """The records of all rows, given the result's own: one for each row, or for each of some `rows`.

        Wide ones would grow without end, so of those only the rows that are `kept` are given and carried.
        """
        rows = self.first_row + (np.arange(len(values)) if rows is None else rows)
        records = _selected(Records(rows, values), rows >= self.resume)
        if (earlier := self.earlier.records.get(self.prefix + name)) is not None:
            earlier = _selected(earlier, earlier.rows < self.resume)
            records = Records(*map(np.concatenate, zip(earlier, records, strict=True)))
        if kept is not None:
            records = _selected(records, np.isin(records.rows, kept))
        self.later.records[self.prefix + name] = records
        return records

    def _start(self, name: str, running: Callable[[Any], Any]) -> Any:
        """What a `running` count must start from, to stand at the end of the margin as it did then."""
        last = self.last(name)
        start = 0 if last is None else last - running(0)[self.margin - 1]
        if self.new_marks:
            self.note(name, running(start))
        return start


def _selected(records: Records, is_chosen: Mask) -> Records:
    return Records(records.rows[is_chosen], records.values[is_chosen])
