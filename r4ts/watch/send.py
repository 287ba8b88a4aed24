"""Sending each target the alerts that it is owed, and recording that it has them."""

from pathlib import Path

from r4ts.report.terminal import count
from r4ts.state.alert import Alert
from r4ts.state.record import OUTPUT, Record
from r4ts.state.store import Store
from r4ts.watch import digest
from r4ts.watch.outcome import Outcome
from r4ts.watch.targets import Target


def deliver(store: Store, record: Record, targets: dict[str, Target], outcome: Outcome) -> None:
    """`targets` are by their keys in the record."""
    new = {alert.id for alert in record.owed_to(OUTPUT)}  # every run ends by settling its standard output
    for key, target in targets.items():
        if alerts := record.owed_to(key):
            settle(store, record, key, _send(store.path, target, alerts, new, outcome))


def settle(store: Store, record: Record, key: str, alerts: list[Alert] | None = None) -> None:
    """Record for good that this target has these alerts, or by default all that it was owed."""
    if alerts := record.owed_to(key) if alerts is None else alerts:
        record.settle(key, alerts)
        record.write(store)
        store.commit()


def _send(state: Path, target: Target, alerts: list[Alert], new: set[str], outcome: Outcome) -> list[Alert]:
    """Gives the alerts that are not to be sent again. One that may have arrived is repeated at most once."""
    failure = target.send(f"r4ts {state.stem}: {digest.headline(alerts)}", alerts, outcome.remarks)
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
