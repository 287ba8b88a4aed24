"""Sending each target the alerts that it is owed, and recording that it has them."""

from pathlib import Path

from r4ts.detect.details import date_text
from r4ts.history.alert import Alert
from r4ts.history.record import OUTPUT, Record
from r4ts.history.store import Store
from r4ts.report.terminal import count
from r4ts.watch import digest
from r4ts.watch.outcome import Outcome
from r4ts.watch.targets import Target

BRIEFED = "briefed"  # in the record's `extra`: by target, the latest date that it was told of


def deliver(store: Store, record: Record, targets: dict[str, Target], outcome: Outcome, daily: bool) -> None:
    """`targets` are by their keys in the record. If `daily`, each hears of every new date, alert or none."""
    new = {alert.id for alert in record.owed_to(OUTPUT)}  # every run ends by settling its standard output
    failed = list(outcome.failures)  # before any delivery
    for key, target in targets.items():
        latest, briefed = date_text(record.latest), record.extra.get(BRIEFED, {})
        due = daily and outcome.unread is None and briefed.get(key) != latest
        if alerts := record.owed_to(key):
            settle(store, record, key, sent := _send(store.path, target, alerts, new, outcome))
            due = due and bool(sent)
        elif due:
            due = _send_brief(store.path, target, latest, failed, outcome)
        if due:
            record.extra[BRIEFED] = briefed | {key: latest}
            record.write(store)
            store.commit()


def settle(store: Store, record: Record, key: str, alerts: list[Alert] | None = None) -> None:
    """Record for good that this target has these alerts, or by default all that it was owed."""
    if alerts := record.owed_to(key) if alerts is None else alerts:
        record.settle(key, alerts)
        record.write(store)
        store.commit()


def _send(state: Path, target: Target, alerts: list[Alert], new: set[str], outcome: Outcome) -> list[Alert]:
    """Gives the alerts that are not to be sent again. One that may have arrived is repeated at most once."""
    failure = target.send(
        f"r4ts {state.stem}: {digest.headline(alerts)}", alerts, outcome.remarks, outcome.brief
    )
    what = count(len(alerts), "alert")
    if failure is None:
        outcome.notes.append(f"Sent {what} to {target.name}.")
        return alerts
    if not failure.may_have_arrived:
        outcome.failures.append(
            f"{what} could not be sent to {target.name}: {failure.reason}. The next run tries again."
            + target.advice
        )
        return []
    retried = [alert for alert in alerts if alert.id not in new]
    text = f"{what} may not have reached {target.name}: {failure.reason}."
    if len(retried) < len(alerts):
        text += f" The next run sends {count(len(alerts) - len(retried), 'new alert')} once more."
    if retried:
        text += (
            f" The {count(len(retried), 'alert')} of earlier runs will not be sent again: see r4ts alerts."
        )
    outcome.failures.append(text)
    return retried


def _send_brief(state: Path, target: Target, date: str, failed: list[str], outcome: Outcome) -> bool:
    """Whether it is not to be sent again. A run that failed in part does not call the day quiet."""
    headline = "the run failed in part" if failed else "no new alerts"
    rest = [outcome.summary, *failed, *outcome.remarks, *outcome.quiet]
    failure = target.send(f"r4ts {state.stem}, {date}: {headline}", [], rest, outcome.brief)
    if failure is None:
        outcome.notes.append(f"Sent the brief to {target.name}.")
    elif failure.may_have_arrived:
        outcome.failures.append(f"The brief may not have reached {target.name}: {failure.reason}.")
    else:
        outcome.failures.append(
            f"The brief could not be sent to {target.name}: {failure.reason}. The next run tries again."
            + target.advice
        )
    return failure is None or failure.may_have_arrived
