"""`Walk`: the engine's way through a history that grows, and whose past can change."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from r4ts.model.outlook import Outlook
from r4ts.monitor.batch import Batch, Cells
from r4ts.monitor.engine import NO_CELLS, Engine, Progress
from r4ts.monitor.live.history import History
from r4ts.monitor.live.snapshot import Snapshot, freeze, thaw
from r4ts.monitor.scan import feed, modelled_unit, name_order
from r4ts.monitor.settings import Settings
from r4ts.panel.panel import data_of

# A checkpoint is taken along with a refit, which costs far more, once SPACING rows have passed; in any
# case after LONGEST. So a correction within the last SPACING rows does not replay the whole history.
SPACING, LONGEST, KEPT = 20, 250, 2


@dataclass(eq=False)
class Position:
    """The engine after the history's first `rows` rows, and the outlook and outliers that it last gave."""

    engine: Engine
    rows: int
    outlook: Outlook
    fit_outliers: Cells


class Walk:
    def __init__(self, history: History, settings: Settings) -> None:
        self.history, self.settings, self.order = history, settings, name_order(history.series)
        self.checkpoints: dict[int, Snapshot] = {}  # of positions, by their rows
        self.position: Position | None = None

    def forget(self, row: int) -> None:
        """Drop whatever was learned from `row` and the rows after it."""
        if len(self.order) != len(self.history.series):
            self.order, row = name_order(self.history.series), -1
        self.checkpoints = {rows: kept for rows, kept in self.checkpoints.items() if rows <= row}
        if self.position is not None and self.position.rows > row:
            self.position = None

    def judge(self, start: int, progress: Progress | None = None) -> Batch:
        """The engine's verdict on the rows from `start` on, after a replay of those before if need be."""
        self.forget(start)
        lead, end = self.history.lead, len(self.history)
        position, start = self.position or self._resume(), max(start, lead)
        self.position = None  # an interrupted update leaves the engine unusable
        origin, batches = position.rows, []
        landmark = end - SPACING if end - SPACING >= origin + SPACING else origin
        for first, stop in pairwise(sorted({origin, start, landmark, end})):
            report = progress and partial(_report, progress, first - origin, end - origin)
            batch = self._advance(position, stop, report)
            batches += [batch] * (first >= start)
            gone = stop - max(self.checkpoints, default=0)
            if stop == landmark or gone >= (SPACING if batch.fits else LONGEST):
                self.checkpoints = dict([*self.checkpoints.items(), (stop, freeze(position))][-KEPT:])
        self.position = position
        batch = _joined(batches) if batches else Batch(start - lead, (0, len(self.order)))
        batch.outlook, batch.fit_outliers = position.outlook, position.fit_outliers
        return batch

    def _resume(self) -> Position:
        if self.checkpoints:
            return thaw(self.checkpoints[max(self.checkpoints)], self.settings)
        history, nothing = self.history, np.empty((0, len(self.order)))
        engine = Engine(list(history.series[self.order]), modelled_unit(history.panel(0, 1)), self.settings)
        return Position(engine, history.lead, Outlook(nothing, nothing), NO_CELLS)

    def _advance(self, position: Position, stop: int, progress: Progress | None) -> Batch:
        returns = data_of(self.history.panel(position.rows, stop)).returns
        batch = feed(position.engine, returns, self.order, progress)
        position.rows, position.outlook, position.fit_outliers = stop, batch.outlook, batch.fit_outliers
        return batch


def _report(progress: Progress, past: int, total: int, done: int, _: int) -> None:
    progress(past + done, total)


def _joined(batches: list[Batch]) -> Batch:
    """One batch of consecutive ones: their lists and their arrays, end to end."""
    first = batches[0]
    if len(batches) == 1:
        return first
    whole = Batch(first.first_row, (sum(batch.shape[0] for batch in batches), first.shape[1]))
    for name, value in vars(first).items():
        parts = [getattr(batch, name) for batch in batches]
        if isinstance(value, list):
            setattr(whole, name, [item for part in parts for item in part])
        elif isinstance(value, np.ndarray):
            setattr(whole, name, np.concatenate(parts))
    return whole
