"""`AlertRecord`: the alerts that `watch` has sent or only learned, and who is still owed which."""

import json
import secrets
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pandas as pd

from r4ts.history.encoding import label_from_json, label_text, label_to_json, to_json, to_real
from r4ts.history.reviews import Cell
from r4ts.history.store import Part, Row, Store, damaged
from r4ts.scanning.findings import identify

NUMBERS = ("observed", "expected", "change_pct", "score", "p_value")
MATERIAL = 0.1  # of an alert's surprise: a correction beyond this makes it another story
LABELS = ("date", "series", "undoes", "start", "end")
_TEXTS = ("id", "kind", "detail", "recorded", "withdrawn", "revised", "was")
_DOCUMENTS = ("owed", "sent", "extra")
OUTPUT = "output"  # the key of standard output, which is owed alerts like any target
PANEL = "panel"  # one thing that is watched,
PORTFOLIO = "portfolio"  # and the other
_HEAD = ("interval", "salt", "addressed", "extra")  # in the part `watch`


@dataclass(eq=False, kw_only=True)
class Alert:
    """A row of the table `alerts` or `known`. A further attribute goes in `extra`, with no new format."""

    id: str
    date: Hashable
    series: Hashable = None
    observed: float | None = None
    expected: float | None = None
    change_pct: float | None = None
    score: float | None = None
    p_value: float | None = None
    kind: str
    detail: str
    undoes: Hashable = None  # for a reversal: the date of the move that it undoes
    start: Hashable = None  # for an episode: its onset
    end: Hashable = None  # and its last date, once it is over
    extra: dict[str, Any] = field(default_factory=dict)  # numbers, text or None, by their column's name
    recorded: str = ""
    withdrawn: str | None = None  # when, like `recorded`, in UTC
    revised: str | None = None  # when a corrected value last made it another story
    was: str | None = None  # the figure that it gave until then
    muted: bool = False
    owed: list[str] = field(default_factory=list)  # the keys of the targets that have yet to get it
    sent: list[str] = field(default_factory=list)  # and of those that got it while it stood

    @property
    def key(self) -> tuple[Hashable, Hashable, str]:
        """What it is about. Unlike the id, this follows a series that is renamed."""
        return self.date, self.series, self.kind

    def differs_from(self, other: "Alert", share: float = MATERIAL) -> bool:
        """Whether the other's figure lies beyond this share of the surprise from this one's."""
        if self.observed is None or other.observed is None:
            return self.observed != other.observed
        return abs(other.observed - self.observed) > share * abs(self.observed - (self.expected or 0.0))

    def columns(self) -> dict[str, Any]:
        """The columns of `ScanResult.anomalies`, for JSON."""
        columns = {"id": self.id, "date": _for_json(self.date), "series": _for_json(self.series)}
        columns |= {name: getattr(self, name) for name in (*NUMBERS, "kind", "detail")}
        columns |= {"p_fault": None, "event": None, "bad_row": None} | self.extra
        if self.start is not None:
            columns |= {"start": _for_json(self.start), "end": _for_json(self.end)}
        return columns

    def status_columns(self) -> dict[str, Any]:
        return {
            "recorded": self.recorded,
            "withdrawn": self.withdrawn,
            "muted": self.muted,
            "pending": bool(self.owed),
            "revised": self.revised,
        }

    def to_row(self) -> Row:
        return {
            **{name: label_text(getattr(self, name)) for name in (*_TEXTS, *LABELS) if name != "undoes"},
            **{name: to_real(getattr(self, name)) for name in NUMBERS},
            **{name: to_json(getattr(self, name)) for name in _DOCUMENTS},
            "muted": int(self.muted),
            "labels": to_json({name: label_to_json(getattr(self, name)) for name in LABELS}),
        }

    @staticmethod
    def from_row(row: Row) -> "Alert":
        saved = {name: row[name] for name in (*_TEXTS, *NUMBERS)}
        saved |= {name: json.loads(row[name]) for name in _DOCUMENTS}
        saved |= {name: label_from_json(label) for name, label in json.loads(row["labels"]).items()}
        return Alert(**saved, muted=bool(row["muted"]))


def _for_json(label: Hashable) -> Any:
    return label_text(label) if isinstance(label, pd.Timestamp) else label_to_json(label)


class Seen(NamedTuple):
    """How things stood when the record was last brought in line with the panel, or with a portfolio."""

    latest: Hashable  # the last date watched
    basis: str | None  # a digest of all that the findings depend on but the values; None if unknown
    changes: int  # entries in the history's log
    faults: frozenset[Cell]  # the values that reviews had set aside

    def to_json(self) -> list[Any]:
        faults = [label_to_json(cell) for cell in sorted(self.faults, key=str)]
        return [label_to_json(self.latest), self.basis, self.changes, faults]

    @staticmethod
    def from_json(saved: list[Any]) -> "Seen":
        latest, basis, changes, faults = saved
        cells: frozenset[Any] = frozenset(map(label_from_json, faults))
        return Seen(label_from_json(latest), basis, changes, cells)


class AlertTable:
    """The table `alerts` or `known`, whose rows are read as they are asked for."""

    def __init__(self, store: Store, name: str) -> None:
        self._store = store
        self._name = name
        self._length = store.count(name)
        self._alerts: dict[str, Alert] = {}  # by id: those read or added so far
        self._rows: dict[str, Row] = {}  # by id: as the file has them
        self._by_date: dict[Hashable, list[Alert]] = {}
        self._dates_read: set[Hashable] = set()

    def __len__(self) -> int:
        return self._length

    def write(self) -> None:
        for id_, alert in self._alerts.items():
            row = alert.to_row() | {"number": self._rows[id_]["number"]}
            if row != self._rows[id_]:
                self._store.put(self._name, row)
                self._rows[id_] = row

    def add(self, alert: Alert) -> None:
        """A renamed series keeps its ids. One that has since taken its old name may need others."""
        while self.get(alert.id) is not None:
            alert.id = identify(alert.id, alert.series, alert.kind)
        self._keep(alert, {"number": self._length})
        self._length += 1

    def get(self, id_: str) -> Alert | None:
        if id_ not in self._alerts:
            self._load("id = ?", label_text(id_))
        return self._alerts.get(id_)

    def on(self, date: Hashable) -> list[Alert]:
        if date not in self._dates_read:
            self._dates_read.add(date)
            self._load("date = ?", label_text(date))
        return self._by_date.get(date, [])

    def find(self, finding: Alert) -> Alert | None:
        """The entry about the same thing; one that stands, if two joined series each had one."""
        alike = [alert for alert in self.on(finding.date) if alert.key == finding.key]
        return min(alike, key=lambda alert: bool(alert.withdrawn), default=None)

    def everything(self) -> list[Alert]:
        return self._select(lambda _: True, "1")

    def after(self, date: pd.Timestamp) -> list[Alert]:
        eve = (date - pd.Timedelta(days=2)).isoformat()  # whatever zone an alert was dated in

        def is_later(alert: Alert) -> bool:
            other: Any = alert.date
            is_comparable = isinstance(other, pd.Timestamp) and (other.tz is None) == (date.tz is None)
            return is_comparable and other > date

        return self._select(is_later, "date >= ?", eve)

    def standing(self, kind: str) -> list[Alert]:
        """Those of one kind that have not been withdrawn."""
        where = "kind = ? AND withdrawn IS NULL"
        return self._select(lambda alert: alert.kind == kind and not alert.withdrawn, where, kind)

    def within(self, id_: str) -> list[Alert]:
        """The findings that are told within this alert."""
        return self._select(lambda entry: entry.extra.get("within") == id_, "instr(extra, ?)", id_)

    def owed(self) -> list[Alert]:
        return self._select(lambda alert: bool(alert.owed), "owed != '[]'")

    def of_series(self, name: Hashable) -> list[Alert]:
        return self._select(lambda alert: alert.series == name, "series = ?", label_text(name))

    def _select(self, wanted: Callable[[Alert], bool], where: str, *values: Any) -> list[Alert]:
        """`where` finds them in the file, and `wanted` among those that may have changed since."""
        self._load(where, *values)
        return sorted(filter(wanted, self._alerts.values()), key=lambda alert: self._rows[alert.id]["number"])

    def _load(self, where: str, *values: Any) -> None:
        for row in self._store.rows(self._name, where, *values):
            if row["id"] not in self._alerts:
                self._keep(Alert.from_row(row), row)

    def _keep(self, alert: Alert, row: Row) -> None:
        self._alerts[alert.id] = alert
        self._rows[alert.id] = row
        self._by_date.setdefault(alert.date, []).append(alert)


@dataclass(eq=False)
class AlertRecord:
    """It can be used only while its store is open."""

    store: Store
    alerts: AlertTable
    known: AlertTable
    seen: dict[str, Seen] = field(default_factory=dict)  # by what is watched
    interval: str | None = None  # of downloaded bars
    salt: str = field(default_factory=lambda: secrets.token_hex(16))
    addressed: list[str] = field(default_factory=list)  # the targets' keys, in the last run that had any
    extra: dict[str, Any] = field(default_factory=dict)  # anything else to keep between runs, as JSON

    @staticmethod
    def read(store: Store) -> "AlertRecord":
        alerts = AlertTable(store, "alerts")
        known = AlertTable(store, "known")
        head = store.read("watch").get(0, Part({"alerts": 0, "known": 0, "seen": {}})).json
        if (len(alerts), len(known)) != (head["alerts"], head["known"]):
            raise damaged(store.path, "some of its record of alerts is gone")
        seen = {name: Seen.from_json(saved) for name, saved in head["seen"].items()}
        return AlertRecord(store, alerts, known, seen, **{name: head[name] for name in _HEAD if name in head})

    def write(self) -> None:
        self.alerts.write()
        self.known.write()
        head = {
            "alerts": len(self.alerts),
            "known": len(self.known),
            "seen": {name: seen.to_json() for name, seen in self.seen.items()},
        }
        self.store.write("watch", {0: Part(head | {name: getattr(self, name) for name in _HEAD})})

    def commit(self) -> None:
        self.write()
        self.store.commit()

    def learn(self, finding: Alert, recorded: str, within: str | None = None) -> Alert:
        """Take a finding as known, so that it is not sent. `within` names an alert that tells of it."""
        entry = self.known.find(finding)
        if entry is None:
            entry = replace(finding, detail="", recorded=recorded, owed=[], sent=[])
            self.known.add(entry)
        entry.observed = finding.observed
        entry.expected = finding.expected
        entry.withdrawn = None
        entry.undoes = finding.undoes
        entry.extra = {} if within is None else finding.extra | {"within": within}
        return entry

    def owed_to(self, key: str) -> list[Alert]:
        return [alert for alert in self.alerts.owed() if key in alert.owed]

    def settle(self, key: str, alerts: list[Alert]) -> None:
        """Record for good that this target has these alerts."""
        for alert in alerts:
            alert.owed.remove(key)
            if not alert.withdrawn:
                alert.sent.append(key)
        if alerts:
            self.commit()

    def address(self, keys: list[str]) -> None:
        """Note this run's targets. One that replaces another, as a mended URL does, takes over its debts."""
        if not keys:
            return
        new = [key for key in keys if key not in self.addressed]
        self.addressed = keys
        for alert in self.alerts.owed():
            kept = [key for key in alert.owed if key in (OUTPUT, *keys)]
            heirs = [key for key in new if key not in alert.sent]
            if heirs and kept != alert.owed:
                alert.owed = list(dict.fromkeys(kept + heirs))

    def rename(self, old: Hashable, new: Hashable, now: str) -> None:
        """The alerts keep their ids. What was learned as a new series' past is forgotten."""
        for entry in self.known.of_series(new):
            entry.kind = ""
            entry.withdrawn = now
        for entry in (*self.alerts.of_series(old), *self.known.of_series(old)):
            entry.series = new
        first_names = self.extra.setdefault("first names", {})
        first_names[str(new)] = first_names.pop(str(old), str(old))

    def first_name(self, name: Hashable) -> str:
        """What a series was called before it was ever renamed."""
        return self.extra.get("first names", {}).get(str(name), str(name))
