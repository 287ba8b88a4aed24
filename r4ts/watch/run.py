"""One run: read, judge, record, and only then send. The state is locked throughout."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager

import pandas as pd

from r4ts.detect.details import date_text
from r4ts.detect.feed.frozen import FROZEN
from r4ts.errors import InputError
from r4ts.history.alert import Alert
from r4ts.history.file import create, opened
from r4ts.history.record import OUTPUT, Record
from r4ts.history.tracker import Tracker
from r4ts.monitor.engine import Progress
from r4ts.monitor.result import context_of
from r4ts.monitor.settings import Settings
from r4ts.monitor.tables import failed_fits
from r4ts.panel.options import listing
from r4ts.panel.panel import Panel, data_of
from r4ts.report.terminal import count, some
from r4ts.watch import digest, feed
from r4ts.watch.briefing import Briefing
from r4ts.watch.job import Job
from r4ts.watch.outcome import Outcome
from r4ts.watch.reconcile import Reconciler
from r4ts.watch.review import name_of
from r4ts.watch.send import deliver, settle


def run(
    job: Job, show: Callable[[Outcome], None], progress: AbstractContextManager[Progress | None]
) -> Outcome:
    """If the source fails, old alerts are still retried and the feed's age is still checked."""
    first = None
    if not job.state.exists():
        tracker, first = Tracker(Settings(**job.settings)), job.load({})  # bad input leaves no state behind
        if job.max_age:
            feed.dated(data_of(first).table.index)
        create(job.state, tracker.write)
    with opened(job.state, writing=True) as store:
        tracker, record, outcome = Tracker.read(store), Record.read(store), Outcome()
        targets = {target.key(record.salt): target for target in job.targets}
        record.address(list(targets))
        briefing = Briefing(job.portfolio)
        with progress as report:
            now = pd.Timestamp.now("UTC")
            reconciler = Reconciler(tracker, record, [OUTPUT, *targets], job.mutes, now, report)
            if not tracker.is_empty:
                outcome.notes += job.renames.apply(tracker, record)
                if reconciler.drop_misdated() or outcome.notes:  # these hold even if the source fails
                    tracker.write(store)
            job.adapt(tracker, record)
            _reconcile(job, reconciler, briefing, first, outcome)
        if outcome.unread is None:
            tracker.write(store)
        record.write(store)
        store.commit()

        failures = tuple(outcome.failures)  # of the data, before any of delivery
        deliver(store, record, targets, outcome, daily=job.daily)
        if job.out is not None and outcome.unread is None:
            briefing.write(tracker, job.out, failures, outcome)
        outcome.alerts = [a for incident in digest.incidents(record.owed_to(OUTPUT)) for a in incident.alerts]
        show(outcome)
        settle(store, record, OUTPUT)
    return outcome


def _reconcile(
    job: Job, reconciler: Reconciler, briefing: Briefing, first: Panel | None, outcome: Outcome
) -> None:
    tracker = reconciler.tracker
    began = tracker.is_empty
    try:
        panel = job.renames.of(first or job.load({} if began else tracker.history.decisions))
        if not began and tracker.history.columns_of(data_of(panel).table.columns).max() < 0:
            raise InputError(
                f"The source has none of the series in {job.state}, such as "
                f"{listing(list(tracker.history.series), 3)}. Check the source, or give it a state of its "
                "own."
            )
        change, result, rows = reconciler.take(panel)
    except (InputError, OSError) as error:
        if began:
            raise
        outcome.unread = error
    else:
        history = tracker.history
        history.decisions |= {name: value for name, value in job.reading.items() if name != "values"}
        outcome.notes += [
            note for note in data_of(panel).notes if began and note not in data_of(panel).failed
        ]
        outcome.notes += change.notes(history.dates)
        outcome.notes += context_of(result).adjustment
        outcome.failures += data_of(panel).failed
        for end, problem in failed_fits(result.fits)[["end", "error"]].tail(1).to_numpy():
            outcome.failures.append(f"The fit of the window ending {date_text(end)} failed: {problem}.")
        outcome.summary = _summary(tracker, result.scores, rows, began)
        briefing.add(reconciler, result, rows, outcome)
    if names := job.mutes.unknown(tracker.history.series):
        outcome.notes.append(f"--mute names no series of this panel: {some(names)}.")
    if pairs := job.renames.unknown(tracker.history.series):
        outcome.notes.append(f"--rename names no series of this panel: {some(pairs)}.")
    if job.max_age and (alert := feed.stopped(tracker.history, job.max_age, reconciler.now)):
        reconciler.add(alert)
        outcome.failures.append(alert.detail)
    outcome.failures += [alert.detail for alert in reconciler.lasting if alert.kind == FROZEN.name]
    if others := sum(map(job.mutes.leaves_out, reconciler.new)):
        outcome.notes.append(
            f"Recorded but not sent, with --only {job.mutes.only}: {count(others, 'alert')}."
        )
    if muted := [alert for alert in reconciler.new if alert.muted and not job.mutes.leaves_out(alert)]:
        outcome.notes.append(f"Muted: {_named(muted)}.")
    outcome.remarks += _remarks(reconciler)


def _summary(tracker: Tracker, scores: pd.DataFrame, rows: int, began: bool) -> str:
    history = tracker.history
    latest = date_text(history.dates[-1])
    if not rows:
        return f"No new rows; the latest is {latest}."
    scored, judged = (
        rows.any().to_numpy() for rows in (scores.iloc[-1:].notna(), scores.iloc[-1:].abs() > 0)
    )
    done = f"Learned {count(len(history), 'row')}" if began else count(rows, "new row")
    text = f"{done}. On the latest, {latest}, {judged.sum():,} of {len(judged):,} series were judged."
    if still := list(history.series[scored & ~judged]):
        text += f" Unchanged: {some(still)}."
    if waiting := list(history.series[~scored & (history.last == len(history) - 1)]):
        reason = f"{tracker.settings.min_history} values or fewer, or none that moved"
        text += f" Not judged ({reason}): {some(waiting)}."
    return text


def _remarks(reconciler: Reconciler) -> Iterator[str]:
    told = {alert.series for alert in reconciler.new if alert.kind == "missing" and not alert.muted}
    if absent := [name for name in reconciler.absent if name not in told]:
        yield f"Still missing: {some(absent)}."
    new = {alert.id for alert in reconciler.new}
    for heading, alerts in (
        ("Still open", [alert for alert in reconciler.lasting if alert.id not in new]),
        ("Withdrawn after a late or corrected value", [a for a in reconciler.withdrawn if not a.muted]),
        ("No longer withdrawn", [a for a in reconciler.restored if not a.muted]),
    ):
        if alerts:
            yield f"{heading}: {_named(alerts)}."


def _named(alerts: list[Alert]) -> str:
    return some([name_of(alert) for alert in alerts])
