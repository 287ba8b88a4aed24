"""`Tracker`: a history, and the model's walk through it. `Monitor` and `r4ts watch` both drive one."""

from collections.abc import Hashable
from typing import NamedTuple

from r4ts.monitor.engine import Progress
from r4ts.monitor.live.history import History
from r4ts.monitor.live.merge import Change, begin, merge
from r4ts.monitor.live.saved import model_settings, read_monitor, write_monitor
from r4ts.monitor.live.store import Store
from r4ts.monitor.live.walk import Walk
from r4ts.monitor.result import ScanResult
from r4ts.monitor.scan import labelled, modelled_unit
from r4ts.monitor.settings import Settings
from r4ts.monitor.tables import Labeller
from r4ts.panel.panel import Panel


class Verdict(NamedTuple):
    result: ScanResult
    undone: dict[tuple[Hashable, Hashable], Hashable]  # by a reversal's date and series: the date it undoes


def verdict_of(walk: Walk, start: int, progress: Progress | None) -> Verdict:
    """The one place that asks the engine for its judgement, and labels it."""
    history, order = walk.history, walk.order
    batch, panel = walk.judge(start, progress), history.panel(start)
    labeller = Labeller(history.dates[history.lead :], history.series, order, modelled_unit(panel))
    result = labelled(batch, labeller, panel, walk.settings)
    undone = {
        (labeller.dates[a.row], history.series[order[a.series]]): a.cause.undoes.date
        for a in batch.anomalies
        if a.cause.undoes is not None
    }
    return Verdict(result, undone)


class Tracker:
    def __init__(self, settings: Settings, walk: Walk | None = None) -> None:
        self.settings, self._walk = settings, walk
        self.reported = 0 if walk is None else len(walk.history)  # rows whose results were given, and hold

    @staticmethod
    def read(store: Store) -> "Tracker":
        return Tracker(*read_monitor(store))

    def write(self, store: Store) -> None:
        write_monitor(store, self.settings, self._walk)

    @property
    def is_empty(self) -> bool:
        return self._walk is None

    @property
    def history(self) -> History:
        assert self._walk is not None
        return self._walk.history

    def use(self, settings: Settings) -> None:
        """Go on with these settings. If results depend on the difference, the model starts again."""
        if self._walk is not None:
            if model_settings(settings) != model_settings(self.settings):
                self._walk = Walk(self.history, settings)
            self._walk.settings = settings
        self.settings = settings

    def drop_history(self) -> None:
        self._walk, self.reported = None, 0

    def take(self, panel: Panel) -> Change:
        """Merge a source into the history. An InputError leaves everything as it was."""
        walk = self._walk or Walk(begin(panel), self.settings)
        change = merge(walk.history, panel)
        walk.forget(change.first)
        self._walk, self.reported = walk, min(self.reported, change.first)
        return change

    def judge(self, start: int, progress: Progress | None = None) -> Verdict:
        """Judge the history from its row `start` on."""
        assert self._walk is not None
        verdict = verdict_of(self._walk, start, progress)
        self.reported = len(self.history)
        return verdict

    def catch_up(self) -> None:
        """Bring the engine from its checkpoint to the last row, so that the next update is quick."""
        if self._walk is not None and self._walk.checkpoints:
            self._walk.judge(self.reported)
