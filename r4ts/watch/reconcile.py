"""Bringing the record into line with the history: what is new, corrected, withdrawn, or only learned."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import pandas as pd

from r4ts.history.alert import BREACH, NUMBERS, Alert
from r4ts.history.merge import Change
from r4ts.history.record import Record
from r4ts.history.saved import model_settings
from r4ts.history.snapshot import fingerprint
from r4ts.history.tracker import Tracker
from r4ts.monitor.engine import Progress
from r4ts.monitor.result import ScanResult
from r4ts.monitor.tables import identify
from r4ts.panel.panel import Panel
from r4ts.watch import feed
from r4ts.watch.findings import findings
from r4ts.watch.mutes import Mutes

MATERIAL = 0.1  # of an alert's surprise: a correction beyond this is told again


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
    lasting: list[Alert] = field(default_factory=list)  # the unmuted episodes that are open
    absent: list[Hashable] = field(default_factory=list)  # unmuted series in a gap, the newest gap first

    def drop_misdated(self) -> bool:
        """Take rows from the future out of the stored history. Gives True if there were any."""
        dates = self.tracker.drop_misdated(self.now)
        if len(dates):
            for alert in self.record.dated(dates):
                self._withdraw(alert)
            self.add(feed.future(list(dates)))
            if self.record.latest in dates:
                self.record.latest = self.tracker.history.dates[-1]
        return bool(len(dates))

    def take(self, panel: Panel) -> tuple[Change, ScanResult, int]:
        """Merge and judge the source. Also gives the number of rows that are watched for the first time."""
        tracker, record = self.tracker, self.record
        model, reviewed = [fingerprint(), model_settings(tracker.settings)], []
        if not tracker.is_empty:
            reviewed = list(tracker.history.dates[tracker.reported :][:1])  # a fault was marked or unmarked
            if record.latest is None and len(tracker.history) > 1:  # `Monitor.save` made the state
                record.latest = tracker.history.dates[-2]
            if record.model != model:
                self._learn()
        began, change = tracker.is_empty, tracker.take(panel, self.now)
        history, faults = tracker.history, tracker.reviews.faults
        watched = self._watched()
        since = min(
            [watched, *change.corrected.values(), *history.dates.get_indexer(pd.Index(reviewed)).tolist()]
        )
        newcomers = set() if began else set(change.added)
        latest = min(watched, len(history) - 1)

        verdict = tracker.judge(min(change.first, since), self.progress)
        found, standing = [a for a in findings(verdict) if (a.date, a.series) not in faults], set()
        rows = history.dates.get_indexer(pd.Index([a.date for a in found], tupleize_cols=False))
        corrected = {date for date, _ in change.shifts}
        for alert, row in zip(found, rows.tolist(), strict=True):
            ids = self._ids(alert)
            if told := next(filter(None, map(record.get, ids)), None):
                standing.add(told)
                self._update(
                    told, alert, row >= since and (alert.series is not None or alert.date in corrected)
                )
            elif row < (latest if alert.series in newcomers else since):
                record.learn([alert.id])
            elif not any(map(record.is_known, ids)) or _matters(
                change.shifts.get((alert.date, alert.series), 0), alert
            ):
                standing.add(alert)
                self.add(alert)
        for alert in record.dated(history.dates[since:]):
            if not (
                alert.kind in (*feed.FEED_KINDS, BREACH)
                or alert in standing
                or (alert.date, alert.series) in faults
            ):
                self._withdraw(alert)
        explained = pd.Index([date for date, _ in verdict.explained], tupleize_cols=False).unique()
        for alert in record.dated(explained) if len(explained) else ():  # by an action that was listed late
            gone = alert.kind in ("move", "split") and alert not in standing
            if gone and (alert.date, alert.series) in verdict.explained:
                self._withdraw(alert)
        lasting = (alert for alert in reversed(found) if alert.start is not None and alert.end is None)
        self.lasting = [alert for alert in lasting if not self.mutes.cover(alert, self.now.date())]
        if change.future:
            self.add(feed.future(change.future))
        record.latest, record.model = history.dates[-1], model
        self._check_values()
        return change, verdict.result, len(history) - watched

    def add(self, alert: Alert) -> None:
        """Record an alert. It is not sent if it is a reviewed one under another kind."""
        if any(map(self.record.get, self._ids(alert))):
            return
        alert.recorded = self._time()
        others = (
            self.record.dated(pd.Index([alert.date]))
            if self.tracker.reviews.get(alert.date, alert.series)
            else []
        )
        self.record.add(alert)
        if not any(other.series == alert.series and not _differs(other, alert) for other in others):
            self._send(alert)

    def revise(self, id_: str, found: Alert | None) -> None:
        """Add, correct or withdraw one alert that is not the model's. None means that it does not hold."""
        if (told := self.record.get(id_)) is not None:
            self._withdraw(told) if found is None else self._update(told, found, True)
        elif found is not None:
            self.add(found)

    def _send(self, alert: Alert) -> None:
        self.tracker.reviews.reopen(alert.date, alert.series)  # it was of another story
        alert.muted = self.mutes.cover(alert, self.now.date())
        if not alert.muted:
            alert.owed, alert.sent = list(dict.fromkeys([*self.keys, *alert.owed])), []
        self.new.append(alert)

    def _update(self, told: Alert, found: Alert, may_be_corrected: bool) -> None:
        """A recorded alert is found again. It keeps its words unless its value was corrected."""
        told.end, restored = found.end, bool(told.withdrawn)
        if not (restored or (may_be_corrected and _differs(told, found, 1e-6))):
            return
        if _differs(told, found) and (may_be_corrected or told.series is not None):
            told.revised, told.was = self._time(), _figure(told)
            self._send(told)
        elif restored:
            self.restored.append(told)
        told.withdrawn = None
        for name in (*NUMBERS, "detail", "undoes", "extra"):
            setattr(told, name, getattr(found, name))

    def _ids(self, alert: Alert) -> list[str]:
        """Its id, and those that it had under the series' earlier names."""
        former = self.record.former.get(str(alert.series), ()) if alert.series is not None else ()
        return [alert.id, *(identify(alert.date, name, alert.kind) for name in former)]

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
        self.record.learn(alert.id for alert in found if alert.date not in unwatched)

    def _check_values(self) -> None:
        """A gap is told once, when it is first seen, and withdrawn if the value turns up."""
        history = self.tracker.history
        told: dict[Hashable, Alert] = {}
        for alert in self.record.standing("missing"):
            if history.has_value(alert.date, alert.series):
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

    def _time(self) -> str:
        return f"{self.now:%Y-%m-%dT%H:%M:%SZ}"


def _matters(shift: float, alert: Alert, share: float = MATERIAL) -> bool:
    return abs(shift) > share * abs((alert.observed or 0.0) - (alert.expected or 0.0))


def _differs(old: Alert, new: Alert, share: float = MATERIAL) -> bool:
    if old.observed is None or new.observed is None:
        return old.observed != new.observed
    return _matters(new.observed - old.observed, old, share)


def _figure(alert: Alert) -> str | None:
    if alert.change_pct is not None:
        return f"{alert.change_pct:+.1f}%"
    return None if alert.observed is None else f"{alert.observed:.4g}"
