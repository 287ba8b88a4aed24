"""Bringing the record into line with the history: what is new, withdrawn, or only learned."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import pandas as pd

from r4ts.monitor.engine import Progress
from r4ts.monitor.live.merge import Change
from r4ts.monitor.live.saved import model_settings
from r4ts.monitor.live.snapshot import fingerprint
from r4ts.monitor.live.tracker import Tracker
from r4ts.monitor.result import ScanResult
from r4ts.panel.panel import Panel
from r4ts.watch import feed
from r4ts.watch.alert import FEED_KINDS, Alert, findings
from r4ts.watch.mutes import Mutes
from r4ts.watch.record import Record


@dataclass(eq=False)
class Reconciler:
    """One run's changes to the record. `keys` are those of the targets that new alerts are owed to."""

    tracker: Tracker
    record: Record
    keys: list[str]
    mutes: Mutes
    now: pd.Timestamp
    progress: Progress | None = None
    new: list[Alert] = field(default_factory=list)
    withdrawn: list[Alert] = field(default_factory=list)
    restored: list[Alert] = field(default_factory=list)  # withdrawn once, and anomalous again
    absent: list[Hashable] = field(default_factory=list)  # unmuted series in a gap, the newest gap first

    def take(self, panel: Panel) -> tuple[Change, ScanResult, int]:
        """Merge and judge the source. Also gives the number of rows that are watched for the first time."""
        tracker, record = self.tracker, self.record
        model = [fingerprint(), model_settings(tracker.settings)]
        if not tracker.is_empty:
            if record.latest is None and len(tracker.history) > 1:  # `Monitor.save` made the state
                record.latest = tracker.history.dates[-2]
            if record.model != model:
                self._learn()
        began, change = tracker.is_empty, tracker.take(panel)
        history = tracker.history
        watched = self._watched()
        since = min([watched, *change.corrected.values()])
        newcomers = set() if began else set(change.added)
        latest = min(watched, len(history) - 1)

        verdict = tracker.judge(min(change.first, watched), self.progress)
        found = {alert.id: alert for alert in findings(verdict)}
        rows = history.dates.get_indexer(pd.Index([a.date for a in found.values()], tupleize_cols=False))
        for alert, row in zip(found.values(), rows, strict=True):
            if alert.id in record.alerts:
                self._restore(record.alerts[alert.id])
            elif row < (latest if alert.series in newcomers else since):
                record.known.add(alert.id)
            elif alert.id not in record.known:
                self.add(alert)
        rejudged = set(history.dates[since:])
        for alert in record.alerts.values():
            if alert.kind not in FEED_KINDS and alert.id not in found and alert.date in rejudged:
                self._withdraw(alert)
        record.latest, record.model = history.dates[-1], model
        self._check_values()
        return change, verdict.result, len(history) - watched

    def add(self, alert: Alert) -> None:
        if alert.id not in self.record.alerts:
            alert.recorded, alert.muted = self._time(), self.mutes.cover(alert, self.now.date())
            alert.owed = [] if alert.muted else list(self.keys)
            self.record.alerts[alert.id] = alert
            self.new.append(alert)

    def _watched(self) -> int:
        """The rows that earlier runs have seen. With none to go by, that is all but the latest."""
        history, latest = self.tracker.history, self.record.latest
        rows = None if latest is None else history.rows_through(latest)
        beyond = rows == len(history) and history.dates[-1] != latest  # the history was replaced by a shorter
        return len(history) - 1 if rows is None or beyond else rows

    def _learn(self) -> None:
        """Take what a new model, or new settings, find in the rows already watched as known."""
        history, found = self.tracker.history, findings(self.tracker.judge(0, self.progress))
        unwatched = set(history.dates[self._watched() :])
        self.record.known = {alert.id for alert in found if alert.date not in unwatched}

    def _check_values(self) -> None:
        """A gap is told once, when it is first seen, and withdrawn if the value turns up."""
        history = self.tracker.history
        told: dict[Hashable, Alert] = {}
        for alert in self.record.alerts.values():
            if alert.kind == "missing" and not alert.withdrawn:
                if feed.has_value(history, alert.date, alert.series):
                    self._withdraw(alert)
                else:
                    told[alert.series] = alert
        for alert, last in sorted(feed.missing(history), key=lambda gap: -gap[1]):
            muted = self.mutes.cover(alert, self.now.date())
            self.absent += [] if muted else [alert.series]
            before = told.get(alert.series)
            same_gap = before is not None and (history.rows_through(before.date) or 0) > last + 1
            if not (before and same_gap) or (before.muted and not muted):
                self.add(alert)

    def _withdraw(self, alert: Alert) -> None:
        if not alert.withdrawn:
            alert.withdrawn = self._time()
            self.withdrawn.append(alert)

    def _restore(self, alert: Alert) -> None:
        if alert.withdrawn:
            alert.withdrawn = None
            self.restored.append(alert)

    def _time(self) -> str:
        return f"{self.now:%Y-%m-%dT%H:%M:%SZ}"
