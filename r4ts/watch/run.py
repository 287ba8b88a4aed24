"""One run: read, judge, record, and only then send. The state is locked throughout."""

from collections.abc import Callable
from contextlib import AbstractContextManager

import pandas as pd

from r4ts.errors import InputError
from r4ts.history.changes import Renaming
from r4ts.history.encoding import time_text
from r4ts.history.file import create, opened
from r4ts.history.history import ALERTS, RESULTS, History
from r4ts.history.merge import MergeResult
from r4ts.history.record import OUTPUT, PANEL, AlertRecord, Seen
from r4ts.history.store import Store
from r4ts.history.walk import Walk
from r4ts.scanning.engine import Progress
from r4ts.scanning.findings import VIEWS
from r4ts.scanning.settings import Settings
from r4ts.scanning.tables import failed_fits
from r4ts.watch import digest
from r4ts.watch.briefing import Briefing
from r4ts.watch.delivery import deliver, tell_of_failures
from r4ts.watch.feed import Feed, LostRows, dated
from r4ts.watch.findings import kind_of, scan_alerts
from r4ts.watch.job import Job, RunInput, read_input, take_in, take_in_factors
from r4ts.watch.learning import Learning, basis_of
from r4ts.watch.outcome import Outcome
from r4ts.watch.reconcile import Reconciler
from r4ts.wording import date_text


def run(
    job: Job, show: Callable[[Outcome], None], progress: AbstractContextManager[Progress | None]
) -> Outcome:
    """If the source fails, old alerts are still retried and the feed's age is still checked."""
    first_input = None if job.state.exists() else _create_state(job)
    with opened(job.state, writing=True) as store:
        walk = Walk.read(store)
        record = AlertRecord.read(store)
        targets = {target.key(record.salt): target for target in job.targets}
        record.address(list(targets))
        walk.use(job.settings_for(walk, record))

        morning = _Morning(job, store, walk, record, [OUTPUT, *targets])
        taken = morning.take(first_input)
        if taken is not None:
            with progress as report:
                morning.judge(taken, report)
            walk.write(store)
        morning.finish()
        record.commit()

        outcome = morning.outcome
        deliver(record, targets, outcome, daily=job.daily)
        with job.writing() as report:
            morning.briefing.write(job.format, report)
        outcome.alerts = digest.alerts_in(digest.entries(record.owed_to(OUTPUT)))
        tell_of_failures(job.state, job.targets, outcome)
        show(outcome)
        record.settle(OUTPUT, outcome.alerts)
    return outcome


def _create_state(job: Job) -> RunInput:
    """The source is read first, so that bad input leaves no state behind."""
    walk = Walk(History(), Settings(**job.settings))
    given = read_input(job, walk)
    if job.max_age:
        dated(given.panel.table.index)
    create(job.state, walk.write)
    return given


class _Morning:
    """What a run does to the history and the record. `keys` are those of its targets."""

    def __init__(self, job: Job, store: Store, walk: Walk, record: AlertRecord, keys: list[str]) -> None:
        self.job = job
        self.walk = walk
        self.record = record
        self.history = walk.history
        self.is_first_run = not len(self.history)
        self.seen = record.seen.get(PANEL) or _unwatched(self.history)
        self.outcome = Outcome()
        self.reconciler = Reconciler(self.history, record, keys, job.mutes, pd.Timestamp.now("UTC"))
        self.feed = Feed(self.reconciler, self.outcome)
        self.briefing = Briefing(job, store, walk, self.outcome)

    def take(self, given: RunInput | None) -> MergeResult | None:
        """Read the source, unless that is done, and merge it. Gives None if it cannot be used."""
        try:
            given = given or read_input(self.job, self.walk)
            taken = take_in(self.job, given, self.history, self.reconciler.now, self.outcome)
        except (InputError, OSError) as error:
            if self.is_first_run:
                raise
            self.outcome.error = error
            return None
        take_in_factors(self.job, given, self.walk, self.outcome)
        self.briefing.read(given.panel.download)
        if self.job.replace_history or self.record.interval is None:
            self.record.interval = self.job.interval
        return taken

    def judge(self, taken: MergeResult, progress: Progress | None) -> None:
        """Judge the history from the first row that is new or has changed, and bring the record in line."""
        history = self.history
        factor_changes = self.walk.follow_factors()
        basis = basis_of(self.walk, self.record.interval)
        learning = Learning(self.walk, self.seen, basis, scan_alerts, factor_changes)
        for change in learning.changes:
            if isinstance(change, Renaming):
                self.record.rename(change.series, change.name, time_text())
        changed = 0 if learning.applies else max(history.changed_from[ALERTS], 0)
        start = min(changed, learning.watched, len(history) - 1)
        result = self.briefing.with_named_factors(self.walk.result(start, progress))
        history.catch_up(ALERTS)
        history.catch_up(RESULTS)

        self.feed.check(taken, result.status)
        if not self.is_first_run and isinstance(history.dates, pd.DatetimeIndex):
            LostRows(self.reconciler, taken, self.outcome).check(learning.watched)
        found = list(scan_alerts(result))
        self.reconciler.reconcile(found, start, learning, lambda entry: kind_of(entry).family in VIEWS)
        self.record.seen[PANEL] = learning.now_seen()
        self.briefing.add(self.reconciler, result, self.seen, factor_changes, progress)

        outcome = self.outcome
        new_rows = len(history) if self.is_first_run else len(history) - learning.watched
        outcome.sum_up(result, history.dates[-1], new_rows, is_first_run=self.is_first_run)
        outcome.tell_of_open_episodes(self.reconciler, found, verbose=self.job.verbose)
        if not result.first_row:  # it counts the actions of the rows that were judged
            outcome.notes += result.adjustment
        if result.exposures is not None and factor_changes.added is not None:
            outcome.notes += result.exposures.notes
        if factor_changes.arrived is not None:
            outcome.notes.append(
                f"Known factors came late, from {date_text(history.dates[factor_changes.arrived])}."
            )
        if changed < learning.watched and not self.is_first_run:
            outcome.notes.append(f"The history was judged again from {date_text(history.dates[start])}.")
        for end, problem in failed_fits(result.fits)[["end", "error"]].tail(1).to_numpy():
            outcome.failures.append(f"The fit of the window ending {date_text(end)} failed: {problem}.")

    def finish(self) -> None:
        """What is done whether or not the source could be used."""
        self.feed.check_age(self.job.max_age)
        self.outcome.tell_of_muted(self.reconciler)
        self.outcome.tell_of_withdrawn(self.reconciler)


def _unwatched(history: History) -> Seen:
    """For a state that is new, or that `Monitor.save` made: only its latest row has yet to be watched."""
    latest = history.dates[-2] if len(history) > 1 else None
    return Seen(latest, None, len(history.log), frozenset(history.reviews.faults))
