"""`Rows`: some consecutive rows of a panel, as the engine takes them in."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.earnings import Occasions


@dataclass(frozen=True, eq=False)
class Bars:
    """Rows by series, NaN where the source has none."""

    open: Floats
    high: Floats
    low: Floats
    volume: Floats

    def __getitem__(self, rows: slice) -> "Bars":
        return Bars(self.open[rows], self.high[rows], self.low[rows], self.volume[rows])

    def ranges(self) -> Floats:
        """The log of each high over its low."""
        with np.errstate(all="ignore"):
            return np.log(self.high / self.low)


class ListedAction(NamedTuple):
    """A corporate action, as a list of events gives it."""

    row: int
    series: int
    action_class: int  # a place in `actions.CLASSES`
    value: float  # new shares per old, or cash per share


@dataclass(frozen=True, eq=False)
class ListedActions:
    """The corporate actions of some rows, one for each place in these arrays."""

    rows: Ints
    series: Ints
    classes: Ints
    values: Floats

    def __getitem__(self, rows: slice) -> "ListedActions":
        start = rows.start or 0
        stop = np.inf if rows.stop is None else rows.stop
        kept = (self.rows >= start) & (self.rows < stop)
        return ListedActions(
            self.rows[kept] - start, self.series[kept], self.classes[kept], self.values[kept]
        )

    def each(self) -> list[ListedAction]:
        columns = self.rows.tolist(), self.series.tolist(), self.classes.tolist(), self.values.tolist()
        return list(map(ListedAction, *columns))


class Rows(NamedTuple):
    """Arrays are rows by series, with the series in the engine's order."""

    values: Floats  # what is modelled
    times: Floats | None = None  # per row: local, in seconds
    prices: Floats | None = None  # NaN for a series that has none; and likewise `levels`
    bars: Bars | None = None
    actions: ListedActions | None = None
    earnings: Occasions | None = None  # on which listed earnings may show
    levels: Floats | None = None  # of series that are not prices, whether or not they are differenced
    factors: Floats | None = None  # rows by known factor, sorted by name: their moves
    closed: Mask | None = None  # the series has not moved, and by its calendar its market is closed
    wanders: Mask | None = None  # in a panel of levels, once it is screened: see `wandering.py`

    def cut(self, rows: slice) -> "Rows":
        parts: list[Any] = [None if part is None else part[rows] for part in self]
        return Rows(*parts)
