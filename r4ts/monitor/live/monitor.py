"""`Monitor`: a scan that goes on."""

from collections.abc import Hashable
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from r4ts.errors import check_choice
from r4ts.monitor.engine import Progress
from r4ts.monitor.live.history import History
from r4ts.monitor.live.merge import Change, begin, merge
from r4ts.monitor.live.reading import read_again
from r4ts.monitor.live.saved import read_monitor, write_monitor
from r4ts.monitor.live.store import Store, create, opened
from r4ts.monitor.live.walk import Walk
from r4ts.monitor.result import ScanResult, with_notes
from r4ts.monitor.scan import as_panel, labelled, modelled_unit
from r4ts.monitor.settings import Settings
from r4ts.monitor.tables import Labeller
from r4ts.panel.panel import Panel, data_of


class Verdict(NamedTuple):
    result: ScanResult
    undone: dict[tuple[Hashable, Hashable], Hashable]  # by a reversal's date and series: the date it undoes


class Monitor:
    """Judges rows as they come. It takes the settings of `r4ts.scan`.

    However the rows are divided among updates and restarts, the scores, flags and forecasts are those of one
    scan of `panel`, to rounding.
    """

    def __init__(self, **settings: Any) -> None:
        for name in settings:
            check_choice("setting", name, [field.name for field in fields(Settings)])
        self._settings = Settings(**settings)
        self._walk: Walk | None = None
        self._reported = 0  # rows of the history whose results have been given, and still hold

    @property
    def panel(self) -> Panel | None:
        """The stored history, or None before the first update."""
        return None if self._walk is None else self._walk.history.panel()

    def update(self, panel: Any) -> ScanResult:
        """Take in new rows, a few recent ones, or the whole history again, and judge what is new.

        `panel` is a `Panel`, or anything that `r4ts.read` takes, which is then read as the first source was.
        The result holds the new rows, and has none if nothing is new. After a late or corrected value, it
        holds every row from that one on. An empty cell never erases a stored value.
        """
        source = as_panel(panel) if self._walk is None else read_again(panel, self._walk.history)
        change = self._take(source)
        result = self._judge(self._reported).result
        notes = (*data_of(source).notes, *change.notes(self._history.dates))
        return with_notes(result, notes, data_of(source).failed)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the state file, whole or not at all. A record of alerts that is in it stays there."""
        place = Path(path).expanduser()
        if not create(place, self._write):
            with opened(place, writing=True) as store:
                read_monitor(store)  # a damaged file is not written over
                self._write(store)
                store.commit()

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Monitor":
        """Open a state written by `save` or by `r4ts watch`, in this release or an earlier one."""
        with opened(Path(path).expanduser(), writing=False) as store:
            monitor = cls._read(store)
        if monitor._walk is not None and monitor._walk.checkpoints:
            monitor._walk.judge(
                monitor._reported
            )  # catch up now, so that the first update is as quick as any
        return monitor

    def __repr__(self) -> str:
        if self._walk is None:
            return "<Monitor: no rows yet>"
        return f"<Monitor: {len(self._history.series)} series, {len(self._history)} rows>"

    # The steps of the above, which `r4ts watch` takes one at a time.

    @property
    def _history(self) -> History:
        assert self._walk is not None
        return self._walk.history

    @classmethod
    def _read(cls, store: Store) -> "Monitor":
        monitor = cls()
        monitor._settings, monitor._walk = read_monitor(store)
        monitor._reported = 0 if monitor._walk is None else len(monitor._history)
        return monitor

    def _write(self, store: Store) -> None:
        write_monitor(store, self._settings, self._walk)

    def _take(self, panel: Panel) -> Change:
        walk = self._walk or Walk(begin(panel), self._settings)
        change = merge(walk.history, panel)
        walk.forget(change.first)
        self._walk, self._reported = walk, min(self._reported, change.first)
        return change

    def _judge(self, start: int, progress: Progress | None = None) -> Verdict:
        """Judge the history from its row `start` on."""
        assert self._walk is not None
        history, order = self._history, self._walk.order
        batch, panel = self._walk.judge(start, progress), history.panel(start)
        labeller = Labeller(history.dates[history.lead :], history.series, order, modelled_unit(panel))
        result = labelled(batch, labeller, panel, self._settings)
        undone = {
            (labeller.dates[a.row], history.series[order[a.series]]): a.cause.undoes.date
            for a in batch.anomalies
            if a.cause.undoes is not None
        }
        self._reported = len(history)
        return Verdict(result, undone)
