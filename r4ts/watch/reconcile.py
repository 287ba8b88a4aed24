"""Bringing the record in line with the findings of the stored history. What is sent is the difference."""

import datetime
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace

import pandas as pd

from r4ts.detect.bad_rows import BadRow
from r4ts.detect.invalid import Invalid
from r4ts.errors import InputError
from r4ts.history.encoding import time_text
from r4ts.history.history import History
from r4ts.history.record import NUMBERS, Alert, AlertRecord
from r4ts.history.reviews import Cell, Review
from r4ts.scanning.findings import concerns
from r4ts.watch.findings import is_freeze, is_jump, is_of_whole_feed, kind_of
from r4ts.watch.learning import Learning
from r4ts.wording import date_text

ROUNDING = 1e-6  # of an alert's surprise: a figure that changes by less has not been corrected


@dataclass(frozen=True)
class Mutes:
    """The alerts that are recorded but not sent: those of `--mute`, and those that `--only` leaves out."""

    until: dict[str, datetime.date]  # the last muted day, by the series' name as text
    only: str | None = None  # "faults" or "moves": the others are muted

    @staticmethod
    def parse(texts: Iterable[str], only: str | None = None) -> "Mutes":
        until = {}
        for text in texts:
            name, _, day = text.rpartition("=")  # a name may hold one too, as EURUSD=X does
            try:
                until[name] = datetime.date.fromisoformat(day if name else "")
            except ValueError:
                raise InputError(
                    f"--mute {text} does not name a series and a last date. Write it as in AAPL=2030-01-31."
                ) from None
        return Mutes(until, only)

    def leaves_out(self, alert: Alert) -> bool:
        """A feed that has stopped or frozen, or whose rows are misdated or lost, concerns everyone."""
        if self.only is None or is_of_whole_feed(alert) or is_freeze(alert):
            return False
        return not concerns(self.only, alert.kind, alert.extra.get("p_fault"))

    def cover(self, alert: Alert, today: datetime.date) -> bool:
        """It goes by the alert's own date, or by today's if the rows have none."""
        if self.leaves_out(alert):
            return True
        if alert.series is None or str(alert.series) not in self.until:
            return False
        day = alert.date.date() if isinstance(alert.date, pd.Timestamp) else today
        return day <= self.until[str(alert.series)]

    def unknown(self, series: pd.Index) -> list[str]:
        return sorted(self.until.keys() - set(map(str, series)))


@dataclass(eq=False)
class Reconciler:
    """One run's changes to the record. `keys` are those of the targets that new alerts are owed to."""

    history: History
    record: AlertRecord
    keys: list[str]
    mutes: Mutes
    now: pd.Timestamp
    gaps: dict[Hashable, Hashable] = field(default_factory=dict)  # by a row after lost ones: the row before
    new: list[Alert] = field(default_factory=list)
    corrected: list[Alert] = field(default_factory=list)  # their figures changed, if too little to be sent
    withdrawn: list[Alert] = field(default_factory=list)
    restored: list[Alert] = field(default_factory=list)  # withdrawn once, and found again

    def reconcile(
        self, found: Iterable[Alert], start: int, learning: Learning, in_scope: Callable[[Alert], bool]
    ) -> None:
        """`found` are all the findings `in_scope` from the row `start` on, and perhaps earlier ones."""
        recorded = [entry for entry in self._recorded_from(start) if in_scope(entry)]
        faults = self._faults()
        found = list(found)
        if learning.factors.descriptions:
            self._follow_moved_episodes(found, start)
        kept = {self._take(self._with_gap(finding), learning, faults) for finding in found}
        kept.update(filter(None, faults.values()))
        for entry in recorded:
            if entry not in kept and not self._is_set_aside(entry):
                self.withdraw(entry)

    def tell(self, finding: Alert) -> Alert:
        """Send a finding of the run itself, unless it is on record. Gives its alert."""
        alert = self.record.alerts.find(finding)
        if alert is None:
            return self._add(finding)
        self._update(alert, finding, None)
        return alert

    def withdraw(self, entry: Alert) -> None:
        if entry.withdrawn:
            return
        entry.withdrawn = self._time
        if self.record.alerts.get(entry.id) is entry:  # and not one that was only known
            self.withdrawn.append(entry)

    def is_muted(self, alert: Alert) -> bool:
        return self.mutes.cover(alert, self.now.date())

    @property
    def _time(self) -> str:
        return time_text(self.now.timestamp())

    def _recorded_from(self, start: int) -> list[Alert]:
        """The alerts and known findings of these rows, and of any that are no longer stored."""
        tables = (self.record.alerts, self.record.known)
        dates = self.history.dates
        if start > 0 and isinstance(dates, pd.DatetimeIndex):
            return [entry for table in tables for entry in table.after(dates[start - 1])]
        earlier = set(dates[:start])
        return [entry for table in tables for entry in table.everything() if entry.date not in earlier]

    def _follow_moved_episodes(self, found: list[Alert], start: int) -> None:
        """Late factors often move the day on which an episode is raised. It is then not sent again."""
        record, row_of = self.record, self.history.row_of
        episodes = [each for each in found if each.start is not None and not kind_of(each).data_fault]
        new = [each for each in episodes if not (record.alerts.find(each) or record.known.find(each))]
        if not new:
            return
        keys = {each.key for each in episodes}
        gone: dict[
            tuple[Hashable, str], list[Alert]
        ] = {}  # the alerts that are not found, by series and kind
        for told in self._recorded_from(min(row_of(each.start) for each in new)):
            is_episode_alert = told.start is not None and record.alerts.get(told.id) is told
            if is_episode_alert and told.key not in keys and (told.withdrawn or row_of(told.date) >= start):
                gone.setdefault((told.series, told.kind), []).append(told)
        for finding in new:
            alike = gone.get((finding.series, finding.kind), ())
            if same := [told for told in alike if self._is_same_episode(told, finding)]:
                self._take_over(same[-1], finding)

    def _is_same_episode(self, told: Alert, finding: Alert) -> bool:
        """They go the same way, and overlap."""
        row_of = self.history.row_of
        last = finding.date if finding.end is None else finding.end
        overlap = row_of(finding.start) <= row_of(told.date) and row_of(told.start) <= row_of(last)
        return overlap and ((told.score or 0) > 0) == ((finding.score or 0) > 0)

    def _take_over(self, told: Alert, finding: Alert) -> None:
        """Record the finding in place of an alert, with what was sent, owed and said of that."""
        alert = replace(finding, recorded=self._time, muted=told.muted, owed=told.owed, sent=list(told.sent))
        self.record.alerts.add(alert)
        told.withdrawn = told.withdrawn or self._time
        told.owed = []
        if review := self.history.reviews.get(told.id):
            self.history.reviews.add(replace(review, id=alert.id, date=alert.date))

    def _faults(self) -> dict[Cell, Alert | None]:
        """The values that reviews have set aside, each with the reviewed alert that stands for it."""
        reviews = self.history.reviews
        faults: dict[Cell, Alert | None] = dict.fromkeys(reviews.faults)
        for date, series in faults:
            for alert in self.record.alerts.on(date):
                review = reviews.get(alert.id)
                if alert.series == series and review is not None and date in review.aside:
                    faults[date, series] = alert
        return faults

    def _is_set_aside(self, alert: Alert) -> bool:
        """A bad row whose values a review has set aside is not found again, but was no false alarm."""
        review = self.history.reviews.get(alert.id)
        return alert.kind == BadRow.kind and review is not None and review.verdict == "fault"

    def _take(self, finding: Alert, learning: Learning, faults: dict[Cell, Alert | None]) -> Alert:
        """The entry of the record that accounts for a finding."""
        record = self.record
        cell = (finding.date, finding.series)
        if finding.kind == Invalid.kind and cell in faults:
            reviewed = faults[cell]
            return record.learn(finding, self._time, within=reviewed.id if reviewed else None)
        alert = record.alerts.find(finding)
        if alert is not None:
            self._update(alert, finding, learning)
            return alert
        known = record.known.find(finding)
        if "bad_row" in finding.extra:
            return record.learn(finding, self._time, within=finding.extra["bad_row"])
        is_known = known is not None and not known.differs_from(finding) and not _stands_alone_now(known)
        if is_known or learning.covers(finding):
            return record.learn(finding, self._time)
        return self._add(finding)

    def _add(self, alert: Alert) -> Alert:
        review = self._review_of_same_jump(alert)
        alert.recorded = self._time
        self.record.alerts.add(alert)
        if review is None:
            self._send(alert)
        else:
            self.history.reviews.add(replace(review, id=alert.id, aside=[]))
        return alert

    def _review_of_same_jump(self, alert: Alert) -> Review | None:
        """A jump that someone has reviewed under another kind is not sent again."""
        if not is_jump(alert):
            return None
        for other in self.record.alerts.on(alert.date):
            is_same = other.series == alert.series and is_jump(other) and not other.differs_from(alert)
            review = self.history.reviews.get(other.id)
            if is_same and review is not None:
                return review
        return None

    def _update(self, alert: Alert, finding: Alert, learning: Learning | None) -> None:
        """A recorded alert is found again. A change of basis alone leaves its words as they were sent."""

        def is_news() -> bool:
            return learning is None or not learning.covers(finding)

        untouched = learning is not None and learning.is_untouched(finding)
        was_left_out = alert.muted and self.mutes.leaves_out(alert)
        if alert.differs_from(finding) and is_news():
            alert.revised = self._time
            alert.was = _figure(alert)
            self._reword(alert, finding)
            self._send(alert)
        elif was_left_out and not self.is_muted(finding) and not untouched:  # it now concerns this audience
            self._reword(alert, finding)
            self._send(alert)
        else:
            if alert.withdrawn:
                self._restore(alert, is_news())
            if alert.differs_from(finding, ROUNDING) or not untouched:
                self._reword(alert, finding)
        alert.end = finding.end
        alert.withdrawn = None

    def _restore(self, alert: Alert, is_news: bool) -> None:
        """A withdrawal is not sent, so most targets still hold it true. Those that were told do not."""
        self.restored.append(alert)
        if is_news and not alert.muted and self.history.reviews.get(alert.id) is None:
            unaware = [key for key in self.keys if key not in alert.sent]
            alert.owed = list(dict.fromkeys([*alert.owed, *unaware]))

    def _reword(self, alert: Alert, finding: Alert) -> None:
        if alert.differs_from(finding, ROUNDING):
            self.corrected.append(alert)
        for name in (*NUMBERS, "detail", "undoes", "start"):
            setattr(alert, name, getattr(finding, name))
        alert.extra = alert.extra | finding.extra

    def _send(self, alert: Alert) -> None:
        self.history.reviews.lapse(alert.id)  # it was of another story
        alert.muted = self.is_muted(alert)
        if not alert.muted:
            alert.owed = list(dict.fromkeys([*self.keys, *alert.owed]))
            alert.sent = []
        self.new.append(alert)

    def _with_gap(self, finding: Alert) -> Alert:
        """A move after lost rows is not one row's."""
        is_move = finding.observed is not None and kind_of(finding).scored
        if is_move and finding.date in self.gaps and self.history.lead:
            since = date_text(self.gaps[finding.date])
            finding.detail = f"Since {since}, across a gap in the rows: {finding.detail}"
        return finding


def _stands_alone_now(known: Alert) -> bool:
    """It was told only within a bad row, and a correction has left it a finding by itself."""
    return "within" in known.extra and known.kind != Invalid.kind


def _figure(alert: Alert) -> str | None:
    if alert.change_pct is not None:
        return f"{alert.change_pct:+.1f}%"
    return None if alert.observed is None else f"{alert.observed:.4g}"
