"""The rows of an update once they are screened, in stretches that the engine takes one after another."""

from collections import deque
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.detect.action_readings import Action
from r4ts.detect.findings import Finding
from r4ts.detect.rows import Rows
from r4ts.detect.screen import ChangedCells, Screen
from r4ts.detect.suspect_rows import SuspectRows, set_aside_by_bars
from r4ts.detect.trading import Trading

STRETCH_CELLS = 64_000  # judged in one go, so that their arrays stay in the processor's cache
STRETCH_ROWS = (64, 2000)  # the fewest and the most


class Stretch(NamedTuple):
    first_row: int
    rows: Rows  # as the model is to see them
    trading: Trading | None
    lost: Mask  # per row: the screen has set all of it aside
    outside: Floats  # the moves to the closes that their bars have set aside; NaN for the others

    def cut(self, start: int, stop: int | None) -> "Stretch":
        rows = slice(start, stop)
        return Stretch(
            first_row=self.first_row + start,
            rows=self.rows.cut(rows),
            trading=None if self.trading is None else self.trading[rows],
            lost=self.lost[rows],
            outside=self.outside[rows],
        )


class ScreenedStretches:
    """Screens all the rows at once, since the engine must know the suspect ones before it sets out."""

    def __init__(self, screen: Screen, suspects: SuspectRows, first_row: int, rows: Rows) -> None:
        n_rows, n_series = rows.values.shape
        self.waiting = deque[Stretch]()
        self.is_suspect = np.zeros(n_rows, dtype=bool)
        self.findings: list[Finding] = []
        self.actions: list[Action] = []
        self.changed: list[ChangedCells] = []
        length = int(np.clip(STRETCH_CELLS // n_series, *STRETCH_ROWS))
        for start in range(0, n_rows, length):
            given = rows.cut(slice(start, start + length))
            screened = screen.run(first_row + start, given)
            self.findings += screened.findings
            self.actions += screened.actions
            self.changed.append(screened.changed)

            outside = set_aside_by_bars(first_row + start, screened)
            self.is_suspect[start : start + length] = suspects.run(screened, outside)
            came_blank = np.isnan(given.values).all(axis=1)
            is_blank = np.isnan(screened.rows.values).all(axis=1)
            lost = np.asarray(is_blank & ~came_blank)
            self.waiting.append(Stretch(first_row + start, screened.rows, screened.trading, lost, outside))

    def take(self, end_row: int) -> Stretch:
        """The next stretch, or what it has before `end_row`."""
        stretch = self.waiting.popleft()
        n_rows = end_row - stretch.first_row
        if n_rows >= len(stretch.lost):
            return stretch
        self.waiting.appendleft(stretch.cut(n_rows, None))
        return stretch.cut(0, n_rows)
