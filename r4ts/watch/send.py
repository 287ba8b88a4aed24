"""Sending each target the alerts that it is owed, and recording that it has them."""

from pathlib import Path

from r4ts.monitor.live.store import Store
from r4ts.report.terminal import count, plain
from r4ts.watch import digest
from r4ts.watch.alert import Alert
from r4ts.watch.outcome import Outcome
from r4ts.watch.record import Record
from r4ts.watch.targets import Target


def deliver(store: Store, record: Record, targets: dict[str, Target], outcome: Outcome) -> None:
    """`targets` are by their keys in the record."""
    for key, target in targets.items():
        if _send(store.path, target, record.owed_to(key), outcome):
            settle(store, record, key)


def settle(store: Store, record: Record, key: str) -> None:
    """Record for good that this target has all that it was owed."""
    if record.owed_to(key):
        record.settle(key)
        record.write(store)
        store.commit()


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
