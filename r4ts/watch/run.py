"""One run: read, judge, record, and only then send. The state is locked throughout."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from r4ts.detect.details import date_text
from r4ts.errors import InputError
from r4ts.monitor.engine import Progress
from r4ts.monitor.live.monitor import Monitor
from r4ts.monitor.live.store import Store, create, opened
from r4ts.monitor.tables import failed_fits
from r4ts.panel.options import listing
from r4ts.panel.panel import Panel, data_of
from r4ts.report.terminal import count, plain, some
from r4ts.watch import digest, feed
from r4ts.watch.alert import Alert
from r4ts.watch.job import Job
from r4ts.watch.record import OUTPUT, Record
from r4ts.watch.review import Review
from r4ts.watch.targets import Target


@dataclass(eq=False)
class Outcome:
    summary: str = ""
    alerts: list[Alert] = field(default_factory=list)  # those that standard output has not had
    remarks: list[str] = field(default_factory=list)  # for the digest too
    notes: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    unread: InputError | OSError | None = None  # why the source could not be used


def run(
    job: Job, show: Callable[[Outcome], None], progress: AbstractContextManager[Progress | None]
) -> Outcome:
    """If the source fails, old alerts are still retried and the feed's age is still checked."""
    first = None
    if not job.state.exists():
        monitor, first = Monitor(**job.settings), job.load({})  # bad input leaves no state behind
        if job.max_age:
            feed.dated(data_of(first).table.index)
        create(job.state, monitor._write)
    with opened(job.state, writing=True) as store:
        monitor, record, outcome = Monitor._read(store), Record.read(store), Outcome()
        job.adapt(monitor, record)
        targets = {target.key(record.salt): target for target in job.targets}
        record.address(list(targets))
        with progress as report:
            review = Review(monitor, record, [OUTPUT, *targets], job.mutes, pd.Timestamp.now("UTC"), report)
            _review(job, review, first, outcome)
        if outcome.unread is None:
            monitor._write(store)
        record.write(store)
        store.commit()

        for key, target in targets.items():
            if _send(job.state, target, record.owed_to(key), outcome):
                _settle(store, record, key)
        outcome.alerts = [a for incident in digest.incidents(record.owed_to(OUTPUT)) for a in incident.alerts]
        show(outcome)
        _settle(store, record, OUTPUT)
    return outcome


def read_alerts(state: Path) -> list[Alert]:
    with opened(state, writing=False) as store:
        return list(Record.read(store).alerts.values())


def _review(job: Job, review: Review, first: Panel | None, outcome: Outcome) -> None:
    monitor = review.monitor
    began = monitor._walk is None
    try:
        panel = first or job.load({} if began else monitor._history.decisions)
        if not began and monitor._history.columns_of(data_of(panel).table.columns).max() < 0:
            raise InputError(
                f"The source has none of the series in {job.state}, such as "
                f"{listing(list(monitor._history.series), 3)}. Check the source, or give it a state of its "
                "own."
            )
        change, result, rows = review.take(panel)
    except (InputError, OSError) as error:
        if began:
            raise
        outcome.unread = error
    else:
        history = monitor._history
        history.decisions |= {name: value for name, value in job.reading.items() if name != "values"}
        outcome.notes += [
            note for note in data_of(panel).notes if began and note not in data_of(panel).failed
        ]
        outcome.notes += change.notes(history.dates)
        outcome.failures += data_of(panel).failed
        for end, problem in failed_fits(result.fits)[["end", "error"]].tail(1).to_numpy():
            outcome.failures.append(f"The fit of the window ending {date_text(end)} failed: {problem}.")
        outcome.summary = _summary(monitor, result.scores, rows, began)
    if names := job.mutes.unknown(monitor._history.series):
        outcome.notes.append(f"--mute names no series of this panel: {some(names)}.")
    if job.max_age and (alert := feed.stopped(monitor._history, job.max_age, review.now)):
        review.add(alert)
        outcome.failures.append(alert.detail)
    if muted := [alert for alert in review.new if alert.muted]:
        outcome.notes.append(f"Muted: {_named(muted)}.")
    outcome.remarks += _remarks(review)


def _summary(monitor: Monitor, scores: pd.DataFrame, rows: int, began: bool) -> str:
    history = monitor._history
    latest = date_text(history.dates[-1])
    if not rows:
        return f"No new rows; the latest is {latest}."
    judged = scores.iloc[-1:].notna().any().to_numpy()
    done = f"Learned {count(len(history), 'row')}" if began else count(rows, "new row")
    text = f"{done}. On the latest, {latest}, {judged.sum():,} of {len(judged):,} series were judged."
    if waiting := list(history.series[~judged & (history.last == len(history) - 1)]):
        reason = f"{monitor._settings.min_history} values or fewer, or none that moved"
        text += f" Not judged ({reason}): {some(waiting)}."
    return text


def _remarks(review: Review) -> Iterator[str]:
    told = {alert.series for alert in review.new if alert.kind == "missing" and not alert.muted}
    if absent := [name for name in review.absent if name not in told]:
        yield f"Still missing: {some(absent)}."
    for heading, alerts in (
        ("Withdrawn after a late or corrected value", [a for a in review.withdrawn if not a.muted]),
        ("No longer withdrawn", [a for a in review.restored if not a.muted]),
    ):
        if alerts:
            yield f"{heading}: {_named(alerts)}."


def _named(alerts: list[Alert]) -> str:
    return some(
        [f"{'' if a.series is None else a.series} {a.kind} of {date_text(a.date)}".strip() for a in alerts]
    )


def _send(state: Path, target: Target, alerts: list[Alert], outcome: Outcome) -> bool:
    if not alerts:
        return False
    title = plain(f"r4ts {state.stem}: {digest.headline(alerts)}")
    reason = target.send(title, digest.body(alerts, outcome.remarks, target.limit))
    what = count(len(alerts), "alert")
    if reason is None:
        outcome.notes.append(f"Sent {what} to {target.name}.")
    else:
        outcome.failures.append(
            f"{what} could not be sent to {target.name}: {reason}. The next run tries again."
        )
    return reason is None


def _settle(store: Store, record: Record, key: str) -> None:
    if record.owed_to(key):
        record.settle(key)
        record.write(store)
        store.commit()
