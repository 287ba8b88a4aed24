"""`Walk`: the engine's way through a history that grows, and whose past can change."""

from functools import partial
from itertools import pairwise

from r4ts.detect.jumps import Jumps
from r4ts.history.history import History
from r4ts.history.snapshot import Snapshot, freeze, thaw
from r4ts.monitor.batch import Batch, Standing
from r4ts.monitor.engine import Engine, Progress, modelled
from r4ts.monitor.result import Backdrop, ScanResult, with_backdrop
from r4ts.monitor.scan import engine_for, first_undone, labelled, name_order, rows_of
from r4ts.monitor.settings import Settings
from r4ts.monitor.tables import Labeller

# A checkpoint is taken along with a refit, which costs far more, once SPACING rows have passed; in any
# case after LONGEST. So a correction within the last SPACING rows does not replay the whole history.
SPACING, LONGEST, KEPT = 20, 250, 2
BACKDROP_ROWS = 60  # before an update's own, for its charts


class Walk:
    def __init__(self, history: History, settings: Settings) -> None:
        self.history, self.settings, self.order = history, settings, name_order(history.series)
        self.checkpoints: dict[int, Snapshot] = {}  # of the engine, by the rows that it had taken in
        self.engine: Engine | None = None

    def forget(self, row: int) -> None:
        """Drop whatever was learned from `row` and the rows after it."""
        if len(self.order) != len(self.history.series):
            self.order, row = name_order(self.history.series), -1
        self.checkpoints = {rows: kept for rows, kept in self.checkpoints.items() if rows <= row}
        if self.engine is not None and self.history.lead + self.engine.scaler.rows > row:
            self.engine = None

    def result(self, start: int, progress: Progress | None = None) -> ScanResult:
        """The result of the history's rows from `start` on."""
        history, lead = self.history, self.history.lead
        batch, standing = self.judge(start, progress)
        labeller = Labeller(history.dates[lead:], history.series, self.order, modelled(history.unit))
        panel, reach = history.panel(start), first_undone(batch)
        mendable = history.panel(lead + reach) if reach < batch.first_row else panel
        result = labelled(batch, standing, labeller, panel, self.settings, mendable, history.events)
        recent = history.panel(max(start - BACKDROP_ROWS, 0)) if start else panel
        return with_backdrop(result, Backdrop(recent, self._cutoff()))

    def judge(self, start: int, progress: Progress | None = None) -> tuple[Batch, Standing]:
        """The engine's verdict on the rows from `start` on, after a replay of those before if need be."""
        self.forget(start)
        lead, end = self.history.lead, len(self.history)
        engine, start = self.engine or self._resume(), max(start, lead)
        engine.settings, self.engine = self.settings, None  # an interrupted update leaves the engine unusable
        origin, batches = lead + engine.scaler.rows, []
        landmark = end - SPACING if end - SPACING >= origin + SPACING else origin
        for first, stop in pairwise(sorted({origin, start, landmark, end})):
            report = progress and partial(_report, progress, first - origin, end - origin)
            batch = engine.update(rows_of(self.history.panel(first, stop), self.order), report)
            batches += [batch] * (first >= start)
            gone = stop - max(self.checkpoints, default=0)
            if stop == landmark or gone >= (SPACING if batch.fits else LONGEST):
                self.checkpoints = dict([*self.checkpoints.items(), (stop, freeze(engine.state()))][-KEPT:])
        self.engine, standing = engine, engine.standing()
        return Batch.joined(batches, end - start) if batches else Batch.empty(
            start - lead, standing
        ), standing

    def _cutoff(self) -> float:
        assert self.engine is not None
        calibration = next(each.calibration for each in self.engine.detectors if isinstance(each, Jumps))
        return calibration.cutoffs[1]

    def _resume(self) -> Engine:
        engine = engine_for(self.history.panel(len(self.history) - 1), self.settings)
        if self.checkpoints:
            engine.restore(thaw(self.checkpoints[max(self.checkpoints)]))
        return engine


def _report(progress: Progress, past: int, total: int, done: int, _: int) -> None:
    progress(past + done, total)
