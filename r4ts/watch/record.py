"""`Record`: every alert ever raised, as parts of the state file. It must open in every later release.

watch  0: the last date watched, the model that judged it, the bars' interval, and the targets' salt and keys.
known  0: the ids of anomalies in rows that were learned rather than watched. They are never sent.
alert  by order of recording: the fields of an `Alert`.
"""

import secrets
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

from r4ts.monitor.live.labels import label_from_json, label_to_json
from r4ts.monitor.live.store import Part, Store, damaged
from r4ts.watch.alert import Alert

OUTPUT = "output"  # the key of standard output, which is owed alerts like any target
_LABELS = ("date", "series", "undoes")


@dataclass(eq=False)
class Record:
    alerts: dict[str, Alert] = field(default_factory=dict)  # by id
    known: set[str] = field(default_factory=set)
    latest: Hashable = None
    model: Any = None
    interval: str | None = None
    salt: str = field(default_factory=lambda: secrets.token_hex(16))
    targets: list[str] = field(default_factory=list)  # the key of each that was ever given

    def owed_to(self, key: str) -> list[Alert]:
        return [alert for alert in self.alerts.values() if key in alert.owed]

    def settle(self, key: str, alerts: list[Alert]) -> None:
        for alert in alerts:
            alert.owed.remove(key)

    def address(self, keys: list[str]) -> None:
        """Note this run's targets. One that replaces another, as a mended URL does, takes over its debts."""
        new = [key for key in keys if key not in self.targets]
        self.targets += new
        for alert in self.alerts.values() if new else ():
            kept = [key for key in alert.owed if key in (OUTPUT, *keys)]
            if kept != alert.owed:
                alert.owed = kept + new

    def write(self, store: Store) -> None:
        head = {
            "latest": label_to_json(self.latest),
            "model": self.model,
            "interval": self.interval,
            "salt": self.salt,
            "targets": self.targets,
            "alerts": len(self.alerts),
        }
        saved = (
            vars(a) | {name: label_to_json(getattr(a, name)) for name in _LABELS}
            for a in self.alerts.values()
        )
        store.write("watch", {0: Part(head)})
        store.write("known", {0: Part(sorted(self.known))})
        store.write("alert", dict(enumerate(map(Part, saved))))

    @staticmethod
    def read(store: Store) -> "Record":
        heads, known, saved = store.read("watch"), store.read("known"), store.read("alert").values()
        if not (heads or known or saved):
            return Record()
        if not (heads and known) or len(saved) != heads[0].json["alerts"]:
            raise damaged(store.path, "some of its record of alerts is gone")
        head = heads[0].json
        alerts = (
            Alert(**part.json | {name: label_from_json(part.json[name]) for name in _LABELS})
            for part in saved
        )
        return Record(
            {alert.id: alert for alert in alerts},
            set(known[0].json),
            label_from_json(head["latest"]),
            *(head[name] for name in ("model", "interval", "salt", "targets")),
        )
