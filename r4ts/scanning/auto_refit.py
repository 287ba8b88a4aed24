"""`refit="auto"`: which of the fits that fall due every `USUAL_REFIT` rows are worth making."""

import numpy as np

from r4ts.arrays import Ints
from r4ts.detect.moves import Changes
from r4ts.detect.rows import Rows
from r4ts.model.clock import DAY
from r4ts.model.state import Stateful
from r4ts.model.windows import FEWEST_MOVES, IDLE_ROWS, USUAL_REFIT

GROWTH = 0.5  # more moves of a series than the fit in use has seen, which call for a new fit


class AutoRefit(Stateful):
    """Makes the first fit that falls due on each date. So with daily or undated rows it makes them all.

    A further one is made once the fit in use has served a whole window of rows, as with bars of a second; or
    once it has seen too little of a series, as at the start, after a listing, or when a market opens again.
    """

    STATE = (
        "changes",
        "new_moves",
        "new_rows",
        "idle_rows",
        "moves",
        "fitted_moves",
        "fitted_day",
        "served_rows",
        "n_skipped",
        "latest",
    )

    def __init__(self, n_series: int, window: int, levels: bool) -> None:
        self.window = window
        self.changes = Changes(n_series) if levels else None
        # Since a fit last fell due:
        self.new_moves = np.zeros(n_series, dtype=np.intp)
        self.new_rows = 0
        # As they stood then:
        self.idle_rows = np.zeros(n_series, dtype=np.intp)  # since each series moved
        self.moves = np.zeros(n_series, dtype=np.intp)  # since it was last idle for too long to be fitted
        # Of the fit in use:
        self.fitted_moves = np.zeros(n_series, dtype=np.intp)  # those of the `moves` that came before it
        self.fitted_day = np.nan
        self.served_rows = 0
        self.n_skipped = 0  # of the fits that have fallen due since
        self.latest = USUAL_REFIT  # the `refit` that would give the last two fits their distance

    def run(self, first_row: int, rows: Rows, due: list[int]) -> list[int]:
        """Take in rows, and choose among the fits that fall `due` with them, each given as its window's stop.

        Each choice reads only the rows before that stop.
        """
        moves = rows.values if self.changes is None else self.changes.run(rows.values)
        moved = (moves > 0) | (moves < 0)
        chosen = []
        start = 0
        for stop in due:
            end = stop - first_row
            self._count(moved[start:end].sum(axis=0), end - start)
            day = np.nan if rows.times is None else rows.times.item(end - 1) // DAY
            if self._choose(day):
                chosen.append(stop)
            start = end
        self._count(moved[start:].sum(axis=0), len(moved) - start)
        return chosen

    def _count(self, n_moves: Ints, n_rows: int) -> None:
        self.new_moves += n_moves
        self.new_rows += n_rows

    def _choose(self, day: float) -> bool:
        """Whether to make a fit that falls due on this day, which is NaN for undated rows."""
        self._follow_series()
        unseen_moves = self.moves - self.fitted_moves
        has_grown = unseen_moves >= np.maximum(GROWTH * self.fitted_moves, FEWEST_MOVES)
        if day == self.fitted_day and self.served_rows < self.window and not has_grown.any():
            self.n_skipped += 1
            return False
        self.latest = USUAL_REFIT * (1 + self.n_skipped)
        self.fitted_moves = self.moves.copy()
        self.fitted_day = day
        self.served_rows = 0
        self.n_skipped = 0
        return True

    def _follow_series(self) -> None:
        """A series that has been idle for long leaves the model, so its moves count afresh."""
        self.idle_rows = np.where(self.new_moves > 0, 0, self.idle_rows + self.new_rows)
        self.moves = np.where(self.idle_rows < IDLE_ROWS, self.moves + self.new_moves, 0)
        self.fitted_moves = np.minimum(self.fitted_moves, self.moves)
        self.served_rows += self.new_rows
        self.new_moves[:] = 0
        self.new_rows = 0
