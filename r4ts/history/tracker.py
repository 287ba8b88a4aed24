"""`Tracker`: a history, and the model's walk through it. `Monitor` and `r4ts watch` both drive one."""

from collections.abc import Hashable
from typing import NamedTuple

import pandas as pd

from r4ts.errors import InputError
from r4ts.history.cells import VALUE
from r4ts.history.dating import conform, future_rows, misdated, without_rows
from r4ts.history.history import History
from r4ts.history.merge import Change, begin, merge
from r4ts.history.reviews import Reviews
from r4ts.history.saved import Saved, model_settings, read_saved, write_saved
from r4ts.history.snapshot import Snapshot
from r4ts.history.store import Store
from r4ts.history.walk import Walk
from r4ts.monitor.engine import Progress
from r4ts.monitor.result import ScanResult, context_of
from r4ts.monitor.settings import Settings
from r4ts.panel.frames import show
from r4ts.panel.panel import Panel, assemble, data_of


class Verdict(NamedTuple):
    result: ScanResult
    undone: dict[tuple[Hashable, Hashable], Hashable]  # by a reversal's date and series: the date it undoes
    explained: set[tuple[Hashable, Hashable]]  # the dates and series on which a listed action showed


def verdict_of(walk: Walk, start: int, progress: Progress | None) -> Verdict:
    """The one place that asks the engine for its judgement, and labels it."""
    result = walk.result(start, progress)
    context = context_of(result)
    dates, series = data_of(context.mendable).returns.index, walk.history.series
    undone = {
        (dates[fault.row], series[fault.series]): dates[fault.cause.undoes.row]
        for fault in context.faults
        if fault.cause.undoes is not None
    }
    return Verdict(
        result, undone, {(dates[r.row], series[r.series]) for r in context.listed if r.kind != "bar"}
    )


def _one_series(history: History, name: Hashable) -> Panel | None:
    j = history.columns_of(pd.Index([name]))
    if (first := int(history.first[j[0]])) < 0:
        return None
    frames = {
        field: pd.DataFrame(history.cells.view(field, first)[:, j], history.dates[first:], history.series[j])
        for field in (VALUE, *history.fields)
    }
    return assemble(frames.pop(VALUE), history.unit, (), (), fields=frames)


class Tracker:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.reviews = settings, Reviews()
        self.reported = 0  # rows of the history whose results have been given, and still hold
        self._walk: Walk | None = None
        self._written: dict[int, Snapshot] = {}  # the checkpoints as they were last read or written

    @staticmethod
    def read(store: Store, *, detached: bool = False) -> "Tracker":
        """Unless `detached`, it reads old rows as it needs them, and so only while `store` is open."""
        saved = read_saved(store)
        tracker = Tracker(saved.settings)
        tracker.reviews = Reviews.read(store)
        if (history := History.read(store, detached=detached)) is not None:
            history.reviews = tracker.reviews
            tracker._walk, tracker.reported = Walk(history, saved.settings), len(history)
            tracker._walk.checkpoints, tracker._written = dict(saved.checkpoints), saved.checkpoints
            for row, _ in history.places(saved.faults ^ tracker.reviews.faults)[:1]:  # reviewed since
                tracker._forget(row)
        return tracker

    def continues(self, store: Store) -> bool:
        """Whether the file's history is the one that this was read from, or last written to."""
        return self._walk is not None and self.history.continues(store)

    def write(self, store: Store) -> None:
        continues, checkpoints = self.continues(store), dict(self._walk.checkpoints if self._walk else {})
        if self._walk is None:
            History.erase(store)
        else:
            if checkpoints.keys() != self._written.keys() or any(
                kept is not self._written[rows] for rows, kept in checkpoints.items()
            ):
                self.history.cells.touch(len(self.history))  # so that the file's stamp covers them too
            self.history.write(store)
        self.reviews.write(store, whole=not continues)
        write_saved(
            store, Saved(self.settings, checkpoints, self.reviews.faults), self._written if continues else {}
        )
        self._written = checkpoints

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

    def take(self, panel: Panel, now: pd.Timestamp | None = None) -> Change:
        """Merge a source into the history. An InputError leaves everything as it was.

        Rows dated after `now` are left out. Without it, only those that leap into the future are.
        """
        walk = self._walk or Walk(begin(panel), self.settings)
        history, faults = walk.history, self.reviews.faults
        history.reviews = self.reviews
        panel, remarks = conform(history, panel)
        table = data_of(panel).table
        dates = history.comparable(table.index)
        future = future_rows(dates, history.dates, now or pd.Timestamp.now("UTC"), after_leap=now is None)
        if not future.all():
            change = merge(history, without_rows(panel, future) if future.any() else panel)
        elif len(history):
            change = Change(len(history), len(history))
        else:
            raise InputError(
                f"Every row is dated in the future, from {show(dates[0])} on. Check the dates, and this "
                "machine's clock."
            )
        change.remarks, change.future = remarks, list(dates[future][table[future].notna().any(axis=1)])
        for row, _ in history.places(faults - self.reviews.faults)[:1]:
            change.first = min(change.first, row)
        self._walk = walk
        self._forget(change.first)
        if change.recounted:
            walk.forget(0)
        return change

    def drop_misdated(self, now: pd.Timestamp) -> pd.Index:
        """Remove stored rows that lie far in the future, which format 1 took in. Gives their dates."""
        history = self.history
        rows = len(history) - misdated(history, now)
        dates = history.dates[rows:]
        if len(dates):
            history.truncate(rows)
            self._forget(rows)
        return dates

    def rename(self, old: Hashable, new: Hashable) -> None:
        """Give a series another name. If that is stored too, it continues the old one as a source would."""
        history = self.history
        later = _one_series(history, new) if new in history.series else None
        history.rename(old, new)
        if later is not None:
            merge(history, later)
        self._walk = Walk(history, self.settings)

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

    def _forget(self, row: int) -> None:
        assert self._walk is not None
        self._walk.forget(row)
        self.reported = min(self.reported, row)
