"""`Record`: every alert ever raised, and who is owed it. Alerts are read as they are asked for."""

import secrets
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from r4ts.history.alert import Alert
from r4ts.history.labels import label_from_json, label_text, label_to_json
from r4ts.history.store import Part, Row, Store, damaged

OUTPUT = "output"  # the key of standard output, which is owed alerts like any target
_HEAD = ("model", "interval", "salt", "targets", "addressed", "former", "extra")  # in the part `watch`


@dataclass(eq=False)
class Record:
    """It can be used only while its store is open."""

    store: Store
    latest: Hashable = None  # the last date watched
    model: Any = None  # that judged it
    interval: str | None = None  # of downloaded bars
    salt: str = field(default_factory=lambda: secrets.token_hex(16))
    targets: list[str] = field(default_factory=list)  # the key of each that was ever given
    addressed: list[str] | None = None  # those of the last run that had any
    former: dict[str, list[str]] = field(default_factory=dict)  # by a series' name: its earlier ones
    extra: dict[str, Any] = field(default_factory=dict)  # anything else to keep between runs, as JSON
    _alerts: dict[str, Alert] = field(default_factory=dict)  # by id: those read or added so far
    _rows: dict[str, Row] = field(default_factory=dict)  # by id: as the file has them
    _count: int = 0

    @staticmethod
    def read(store: Store) -> "Record":
        head = store.read("watch").get(0, Part({"alerts": 0, "known": 0, "latest": None})).json
        if (store.count("alerts"), store.count("known")) != (head["alerts"], head["known"]):
            raise damaged(store.path, "some of its record of alerts is gone")
        saved = {name: head[name] for name in _HEAD if name in head}
        return Record(store, label_from_json(head["latest"]), **saved, _count=head["alerts"])

    def write(self, store: Store) -> None:
        for id_, alert in self._alerts.items():
            row = alert.to_row() | {"number": self._rows[id_]["number"]}
            if row != self._rows[id_]:
                store.put("alerts", row)
                self._rows[id_] = row
        head = {"latest": label_to_json(self.latest), "alerts": self._count, "known": store.count("known")}
        store.write("watch", {0: Part(head | {name: getattr(self, name) for name in _HEAD})})

    def add(self, alert: Alert) -> None:
        self._alerts[alert.id], self._rows[alert.id] = alert, {"number": self._count}
        self._count += 1

    def get(self, id_: str) -> Alert | None:
        if id_ not in self._alerts:
            self._load("id = ?", label_text(id_))
        return self._alerts.get(id_)

    def everything(self) -> list[Alert]:
        return self._select(lambda _: True, "1")

    def dated(self, dates: pd.Index) -> list[Alert]:
        """The alerts of these rising dates."""
        if not len(dates):
            return []
        wanted = set(dates)
        if not isinstance(dates, pd.DatetimeIndex):
            return self._select(lambda alert: alert.date in wanted, "1")
        eve = (dates[0] - pd.Timedelta(days=2)).isoformat()  # whatever zone an alert was dated in
        return self._select(lambda alert: alert.date in wanted, "date >= ?", eve)

    def standing(self, kind: str) -> list[Alert]:
        """The alerts of one kind that have not been withdrawn."""
        return self._select(
            lambda a: a.kind == kind and not a.withdrawn, "kind = ? AND withdrawn IS NULL", kind
        )

    def owed(self) -> list[Alert]:
        return self._select(lambda alert: bool(alert.owed), "owed != '[]'")

    def owed_to(self, key: str) -> list[Alert]:
        return [alert for alert in self.owed() if key in alert.owed]

    def settle(self, key: str, alerts: list[Alert]) -> None:
        for alert in alerts:
            alert.owed.remove(key)
            alert.sent.append(key)

    def address(self, keys: list[str]) -> None:
        """Note this run's targets. One that replaces another, as a mended URL does, takes over its debts."""
        if not keys:
            return
        unseen = [key for key in keys if key not in self.targets]
        unsure = self.targets if unseen else []  # format 1 did not say which were the last
        new = [key for key in keys if key not in (unsure if self.addressed is None else self.addressed)]
        self.targets, self.addressed = self.targets + unseen, keys
        for alert in self.owed():
            kept = [key for key in alert.owed if key in (OUTPUT, *keys)]
            heirs = [key for key in new if key not in alert.sent]
            if heirs and kept != alert.owed:
                alert.owed = list(dict.fromkeys(kept + heirs))

    def is_known(self, id_: str) -> bool:
        return bool(self.store.rows("known", "id = ?", id_))

    def learn(self, ids: Iterable[str]) -> None:
        """Take these findings as known, so that they are never sent."""
        for id_ in ids:
            self.store.put("known", {"id": id_})

    def rename(self, old: Hashable, new: Hashable) -> None:
        """The alerts keep their ids and their sentences."""
        self.former[str(new)] = [*self.former.get(str(new), ()), *self.former.pop(str(old), ()), str(old)]
        for alert in self._select(lambda alert: alert.series == old, "series = ?", label_text(old)):
            alert.series = new

    def _select(self, wanted: Callable[[Alert], bool], where: str, *values: Any) -> list[Alert]:
        """`where` finds them in the file, and `wanted` among those that may have changed since."""
        self._load(where, *values)
        return sorted(filter(wanted, self._alerts.values()), key=lambda alert: self._rows[alert.id]["number"])

    def _load(self, where: str, *values: Any) -> None:
        for row in self.store.rows("alerts", where, *values):
            if row["id"] not in self._alerts:
                self._alerts[row["id"]], self._rows[row["id"]] = Alert.from_row(row), row
