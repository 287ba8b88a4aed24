"""`Walk`: the engine's way through a history that grows, and whose past can change.

In the state it is these parts:

monitor     0: the settings, and the model with which the checkpoints were made.
checkpoint  By rows taken in: the engine's named arrays. They are only a cache: another model ignores them.

Beside the checkpoints is its `Journal`, which is a cache too.
"""

from collections.abc import Hashable, Mapping
from dataclasses import fields
from functools import partial
from itertools import pairwise
from typing import Any

import pandas as pd

from r4ts.errors import InputError
from r4ts.history.factors import FACTORS, FactorChanges, changes_between, stored_exog
from r4ts.history.history import CHECKPOINTS, EVERYTHING, History
from r4ts.history.journal import Journal
from r4ts.history.parts import CachedParts, freeze, thaw
from r4ts.history.store import Part, Store, damaged
from r4ts.panel.closures import Closures, are_days, first_matched_day
from r4ts.panel.dating import with_datings
from r4ts.panel.lining_up import labelled_period
from r4ts.scanning.assembly import Provenance, first_repaired_row, result_of, rows_of
from r4ts.scanning.batch import Batch, Present
from r4ts.scanning.engine import VERSION, Engine, Progress
from r4ts.scanning.events import KnownEvents
from r4ts.scanning.known import LinedUpFactors
from r4ts.scanning.result import ScanResult
from r4ts.scanning.scan import engine_for
from r4ts.scanning.settings import Settings
from r4ts.scanning.status import STATUS_ROWS, Arrivals
from r4ts.scanning.tables import Labels

# A checkpoint is taken along with a refit, which costs far more, once this many rows have passed. So a
# correction within so many rows of the end does not replay the whole history.
SPACING_ROWS = 20
LONGEST_SPACING = 250  # rows, after which one is taken without a refit
KEPT_CHECKPOINTS = 2
DRAWN_ROWS = 60  # before an update's own, for its charts


class Walk:
    """`name` sets its caches apart from those of the main walk."""

    def __init__(
        self, history: History, settings: Settings, factors: History | None = None, name: str = ""
    ) -> None:
        self.history = history
        self.factors = History(FACTORS) if factors is None else factors
        self.settings = settings
        self.checkpoints = CachedParts(f"{name}checkpoint")  # by the rows that the engine had taken in
        self.journal = Journal(name)
        self.engine: Engine | None = None
        self.lined_up = self._line_up()  # the known factors on the history's rows, as of `follow_factors`

    @staticmethod
    def read(store: Store, *, detached: bool = False) -> "Walk":
        """With its history; see `History.read`. A setting that the file lacks takes its default."""
        heads = store.read("monitor")
        if 0 not in heads:
            raise damaged(store.path, "its settings are gone")
        head = heads[0].json
        unknown = head["settings"].keys() - {field.name for field in fields(Settings)}
        if unknown:
            name = min(unknown)
            raise InputError(
                f"The state {store.path} has the setting {name}, from a newer r4ts. It was left untouched. "
                "Upgrade r4ts."
            )
        walk = Walk(
            History.read(store, detached=detached),
            Settings(**head["settings"]),
            factors=History.read(store, FACTORS, detached=detached),
        )
        if head["model"] == walk.fingerprint():
            walk.read_caches(store, detached=detached)
        return walk

    def read_caches(self, store: Store, *, detached: bool = False) -> None:
        self.checkpoints.read(store, detached=detached)
        self.journal.read(store, detached=detached)

    def write(self, store: Store) -> None:
        """With its history, and that of the known factors."""
        whole = not self.history.continues(store)
        self.history.write(store)
        self.factors.write(store)
        store.write(
            "monitor", {0: Part({"model": self.fingerprint(), "settings": model_settings(self.settings)})}
        )
        self.write_caches(store, whole=whole)

    def write_caches(self, store: Store, *, whole: bool = False) -> None:
        self.checkpoints.write(store, whole=whole)
        self.journal.write(store, whole=whole)

    def use(self, settings: Settings) -> None:
        """Go on with these settings. If results depend on the difference, the model starts again."""
        if model_settings(settings) != model_settings(self.settings):
            self._forget(EVERYTHING)
        self.settings = settings

    def fingerprint(self) -> str:
        """Names the model. It changes with any change to the results."""
        factors = "" if self.lined_up is None else f" with {self.lined_up.engine_names}"
        named = sorted(
            f"{name} {each.calendar}" for name, each in self.history.descriptions.items() if each.calendar
        )
        return f"model {VERSION}{factors}" + "".join(f", {text}" for text in named)

    def use_calendars(self, named: Mapping[Hashable, str]) -> None:
        """Store the calendars that a user has named for some series, in place of all earlier ones."""
        before = self.fingerprint()
        for name in self.history.series:
            if name in named or name in self.history.descriptions:
                self.history.describe(name, calendar=named.get(name))
        if self.fingerprint() != before:
            self.history.note_change(EVERYTHING, [CHECKPOINTS])

    def follow_factors(self) -> FactorChanges:
        """Call it once either history has changed. A row whose known factors differ is then a changed row."""
        before = self.lined_up
        self.lined_up = self._line_up()
        changes = changes_between(before, self.lined_up)
        if changes.first is not None:
            self.history.note_change(changes.first)
        return changes

    def _line_up(self) -> LinedUpFactors | None:
        history = self.history
        exog = stored_exog(self.factors)
        if exog is None or not len(history):
            return None
        if labelled_period(history.dates):  # only then is the whole panel needed
            exog = with_datings(exog, history.panel(), self.settings.min_history)
        return LinedUpFactors(exog, history.dates, history.series, history.lead)

    def result(self, start: int, progress: Progress | None = None) -> ScanResult:
        """The result of the history's rows from `start` on."""
        history = self.history
        start = max(start, 0)
        labels, events = self._labels()
        batch, present, closures = self._judge(start, labels, events, progress)
        panel = history.panel(start)
        repairable = panel
        first_repaired = first_repaired_row(batch)
        if first_repaired < batch.first_row:
            repairable = history.panel(history.lead + first_repaired)
        recent = history.panel(max(start - DRAWN_ROWS, 0)) if start else panel
        source = Provenance(
            labels=labels,
            events=events,
            arrivals=Arrivals(history.dates, history.last, recent.invalid, closures),
            panel=panel,
            repairable=repairable,
            recent=recent,
            factors=self.lined_up,
        )
        return result_of(batch, present, source, self.settings)

    def catch_up(self) -> None:
        """Bring the engine to the history's last row."""
        labels, events = self._labels()
        self._judge(len(self.history), labels, events, None)

    def _labels(self) -> tuple[Labels, KnownEvents]:
        history = self.history
        labels = Labels(history.dates[history.lead :], history.series)
        return labels, KnownEvents(history.events, labels.dates, labels.series[labels.order])

    def _judge(
        self, start: int, labels: Labels, events: KnownEvents, progress: Progress | None
    ) -> tuple[Batch, Present, Closures]:
        """The engine's verdict on the rows from `start` on. What the journal has is not judged again."""
        lead = self.history.lead
        end = len(self.history)
        start = max(start, lead)
        self._forget(self.history.catch_up(CHECKPOINTS))
        if start < self._origin():
            self.journal.note_request(start - lead, end - lead)
            if not self.journal.has(start - lead):
                self._forget(start)
        engine = self.engine or self._resume()
        engine.settings = self.settings
        self.engine = None  # an interrupted update leaves the engine unusable
        origin = lead + engine.scaler.rows
        # A long walk pauses for a checkpoint shortly before its end, from which a correction can resume.
        landmark = end - SPACING_ROWS if end - origin >= 2 * SPACING_ROWS else origin
        closures = self._closures(min(start, origin, end - 1))
        closed = closures.closed.take(labels.order, axis=1)
        batches = []
        for first, stop in pairwise(sorted({origin, max(start, origin), landmark, end})):
            rows = rows_of(self.history.panel(first, stop), labels.order)
            rows = rows._replace(earnings=events.timetable.occasions(first - lead, stop - lead))
            rows = rows._replace(closed=closed[len(closed) - (end - first) :][: stop - first])
            if self.lined_up is not None:
                rows = rows._replace(factors=self.lined_up.for_engine(slice(first - lead, stop - lead)))
            report = None if progress is None else partial(_report, progress, first - origin, end - origin)
            batch = engine.update(rows, report)
            self.journal.add(batch)
            if first >= start:
                batches.append(batch)
            spacing = SPACING_ROWS if batch.fits else LONGEST_SPACING
            if stop == landmark or stop - max(self.checkpoints, default=0) >= spacing:
                self._take_checkpoint(stop, engine)
        self.engine = engine
        present = engine.present()
        if start < origin:
            return self.journal.since(start - lead), present, closures
        if not batches:
            return Batch.empty(start - lead, present), present, closures
        return Batch.joined(batches, end - start), present, closures

    def _closures(self, start: int) -> Closures:
        """They hold for the rows from `start` on, and read no more of the history than that takes."""
        dates = self.history.dates
        if isinstance(dates, pd.DatetimeIndex) and are_days(dates):
            start = int(dates.searchsorted(first_matched_day(dates[max(start - STATUS_ROWS, 0)])))
        return Closures.of(self.history.panel(start))

    def _take_checkpoint(self, rows: int, engine: Engine) -> None:
        self.journal.seal()
        self.checkpoints[rows] = freeze(engine.state())
        self.checkpoints.keep(list(self.checkpoints)[-KEPT_CHECKPOINTS:])

    def _origin(self) -> int:
        """The first row that the engine has yet to judge."""
        if self.engine is None:
            return max(self.checkpoints, default=0)
        return self.history.lead + self.engine.scaler.rows

    def _forget(self, row: int) -> None:
        """Drop whatever was learned from `row` and the rows after it."""
        self.checkpoints.keep(rows for rows in self.checkpoints if rows <= row)
        if self._origin() > row:
            self.engine = None
        if self.engine is None:
            self.journal.go_back_to(self._origin() - self.history.lead)

    def _resume(self) -> Engine:
        engine = engine_for(self.history.panel(len(self.history) - 1), self.settings, self.lined_up)
        if self.checkpoints:
            engine.restore(thaw(self.checkpoints[max(self.checkpoints)]))
        return engine


def model_settings(settings: Settings) -> dict[str, Any]:
    """The settings on which results depend."""
    return {field.name: getattr(settings, field.name) for field in fields(settings) if field.name != "jobs"}


def _report(progress: Progress, past: int, total: int, done: int, _: int) -> None:
    progress(past + done, total)
