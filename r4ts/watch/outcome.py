"""`Outcome`: what one run has to say, of the latest row, of the record, and of itself."""

from collections.abc import Hashable
from dataclasses import dataclass, field

from r4ts.history.record import Alert
from r4ts.report.incidents import still_open_text
from r4ts.report.text import (
    factor_lines,
    is_judged,
    n_open,
    quiet_lines,
    revision_lines,
    status_lines,
)
from r4ts.scanning.result import ScanResult
from r4ts.watch.findings import is_freeze, kind_of, name_of, subject_of
from r4ts.watch.reconcile import Reconciler
from r4ts.wording import count, date_text, some

MOST_OPEN = 3  # episodes that are named, the latest first


@dataclass(eq=False)
class Outcome:
    summary: str = ""  # which rows came, and which series were judged
    latest: Hashable = None  # the date of the latest row
    verdict: str = "no new alerts"  # if there is no alert
    alerts: list[Alert] = field(default_factory=list)  # those that standard output has not had
    brief: list[str] = field(default_factory=list)  # on the portfolio; it leads the digest too
    quiet: list[str] = field(default_factory=list)  # what else is worth knowing of the latest row
    still_open: dict[str, str] = field(default_factory=dict)  # by id: a finding's sentence as of that row
    remarks: list[str] = field(default_factory=list)  # for the digest too
    notes: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)  # of the run itself
    failure_keys: dict[str, Hashable] = field(default_factory=dict)  # for each that is an alert too: its key
    undelivered: list[str] = field(default_factory=list)  # failures of its messages
    error: Exception | None = None  # why the source was not taken in

    def fail_for(self, alert: Alert, *, with_id: bool = False) -> None:
        """Make an alert a failure of the run too."""
        text = self.still_open.get(alert.id, alert.detail)
        if with_id:
            text += f" [{alert.id}]"
        self.failures.append(text)
        self.failure_keys[text] = alert.key

    def sum_up(self, result: ScanResult, latest: Hashable, new_rows: int, *, is_first_run: bool) -> None:
        """Say how many rows came, and put the status of the latest into words."""
        status = result.status["status"]
        judged = int(is_judged(result).sum())
        if not new_rows:
            sentences = ["No new rows."]
        elif is_first_run:
            sentences = [f"Learned {count(new_rows, 'row')}."]
        else:
            sentences = [f"{count(new_rows, 'new row')}."]
        sentences.append(f"On {date_text(latest)}, {judged:,} of {len(status):,} series were judged.")
        sentences += status_lines(result, result.status[status != "missing"])  # the missing have their alerts
        self.latest = latest
        self.still_open = dict(zip(result.still_open["id"], result.still_open["detail"], strict=True))
        self.summary = " ".join([*sentences, *factor_lines(result)])
        self.quiet += quiet_lines(result)
        self.remarks += revision_lines(result)
        if not n_open(result):
            self.verdict += ", and the markets were closed"
        elif not judged:
            self.verdict += ", but nothing could be judged"
        elif 2 * judged < n_open(result):
            self.verdict += ", but most series could not be judged"
        elif still_open := still_open_text(result):
            self.verdict += f", but {still_open}"

    def tell_of_open_episodes(self, reconciler: Reconciler, found: list[Alert], *, verbose: bool) -> None:
        """A fault of the whole feed fails every run while it lasts, so that none of them is quiet.

        That is from its second run on, since one bad row is often over by then; but a freeze fails at once.
        """
        new = {alert.key for alert in reconciler.new}
        older = []
        for alert in reversed(found):
            if alert.start is None or alert.end is not None:
                continue
            is_new = alert.key in new
            is_feed_fault = alert.series is None and kind_of(alert).data_fault
            if is_feed_fault and (is_freeze(alert) or not is_new):
                self.fail_for(alert)
            elif not is_new and not reconciler.is_muted(alert):
                older.append(alert)
        if verbose:
            self.remarks += [f"Still open: {self.still_open.get(each.id, each.detail)}" for each in older]
        elif older:
            self.remarks.append(f"Still open: {some(list(map(subject_of, older)), MOST_OPEN)}.")

    def tell_of_muted(self, reconciler: Reconciler) -> None:
        mutes = reconciler.mutes
        if names := mutes.unknown(reconciler.history.series):
            self.notes.append(f"--mute names no series of this panel: {some(names)}.")
        if left_out := sum(map(mutes.leaves_out, reconciler.new)):
            self.notes.append(f"Recorded but not sent, with --only {mutes.only}: {count(left_out, 'alert')}.")
        muted = [alert for alert in reconciler.new if alert.muted and not mutes.leaves_out(alert)]
        if muted:
            self.notes.append(f"Muted: {_names(muted)}.")

    def tell_of_withdrawn(self, reconciler: Reconciler) -> None:
        by_heading = {"Withdrawn": reconciler.withdrawn, "No longer withdrawn": reconciler.restored}
        for heading, alerts in by_heading.items():
            shown = [alert for alert in alerts if not alert.muted]
            if shown:
                self.remarks.append(f"{heading}: {_names(shown)}.")


def _names(alerts: list[Alert]) -> str:
    return some([name_of(alert) for alert in alerts])
