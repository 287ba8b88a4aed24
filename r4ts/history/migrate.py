"""Bringing a state of an older format up to date, within the caller's transaction.

Nothing else in r4ts knows of these formats. Both had the parts:

monitor     0: the settings. In format 1 also the history's unit, series, size, invalid cells and decisions.
checkpoint  Snapshots of a model that no later release has.
watch       0: the last date watched, the bars' interval, and the targets' salt and keys.

Format 1 had no other table than `parts`, with these kinds more:

history     By first row: the dates of a block; as data, zlib of its values and then its scales.
known       0: the ids of findings in rows that were learned.
alert       By order of recording: the fields of an alert.

Format 2 had one panel, in the parts `panel`, `dates`, `invalid` and `events` and the table `history`. Its
table `known` had only ids, its `reviews` went by date and series, and `superseded` was its log of changes.
"""

import json
from collections.abc import Hashable
from hashlib import sha256
from typing import Any

import numpy as np
import pandas as pd

from r4ts.history.cells import SCALE, VALUE
from r4ts.history.changes import Edit, EditedValues
from r4ts.history.contents import Contents, events_from_json, invalid_from_json
from r4ts.history.encoding import (
    index_from_json,
    label_from_json,
    label_text,
    label_to_json,
    time_text,
    unpacked,
)
from r4ts.history.history import RESULTS, History
from r4ts.history.record import OUTPUT, PANEL, PORTFOLIO, Alert, AlertRecord, AlertTable, Seen
from r4ts.history.reviews import Review
from r4ts.history.store import SCHEMA, Part, Row, Store, damaged
from r4ts.panel.events import no_events
from r4ts.scanning.findings import identify
from r4ts.scanning.rhythm import RECENT_ROWS, future_rows
from r4ts.wording import date_text

MOST_MISDATED = 5  # stored rows in the future. If there are more, it is the clock that is wrong.
_OLD_PARTS = ("checkpoint", "watch", "history", "known", "alert", "panel", "dates", "invalid", "events")


def migrate(store: Store, number: int) -> None:
    """`number` is the state's format."""
    monitor = store.read("monitor").get(0, Part(None)).json
    watch = store.read("watch").get(0, Part({"alerts": 0})).json  # a `Monitor`'s state has none
    if monitor is None:
        raise damaged(store.path, "its settings are gone")
    if number == 1:
        contents = _contents_1(store, monitor["history"])
        known = _known_1(store)
        alerts = [_alert_1(part.json) for part in store.read("alert").values()]
        reviews = []
    else:
        contents = _contents_2(store)
        known = [row["id"] for row in store.rows("known")]
        alerts = []  # their table stays as it is
        reviews = store.rows("reviews")
        for table in ("history", "known", "reviews"):
            store.execute(f"DROP TABLE {table}")
    for statement in SCHEMA:
        store.execute(statement)
    for kind in _OLD_PARTS:
        store.write(kind, {})
    store.write("monitor", {0: Part({"model": None, "settings": monitor["settings"]})})

    history = History()
    record = _record(store, watch, alerts, known)
    for row in reviews:
        _add_review(history, record, row)
    if contents is not None:
        history.replace(contents)
        history.origin = sha256(contents.arrays[VALUE].tobytes()).hexdigest()[:16]  # the same for each reader
        _log_superseded(store, history, watch.get("former", {}))
        history.catch_up(RESULTS)
    _note_seen(record, history, watch, monitor.get("faults", ()))
    _remove_future_rows(history, record, watch.get("addressed") or watch.get("targets", []))
    history.write(store)
    history.reviews.write(store, whole=True)
    record.write()


def _contents_1(store: Store, head: dict[str, Any] | None) -> Contents | None:
    if head is None:
        return None
    blocks = store.read("history")
    series = index_from_json(head["series"])
    dates = _dates(store, blocks, head["rows"])
    cells = np.concatenate([unpacked(part.data).reshape(2, -1, len(series)) for part in blocks.values()], 1)
    return Contents(
        unit=head["unit"],
        dates=dates,
        series=series,
        arrays={VALUE: cells[0], SCALE: cells[1]},
        invalid=invalid_from_json(head["invalid"]),
        events=no_events(),
        decisions=head["decisions"],
        descriptions={},
    )


def _contents_2(store: Store) -> Contents | None:
    heads = store.read("panel")
    invalid = store.read("invalid")
    events = store.read("events")
    blocks = store.rows("history")
    if not (heads or invalid or events or blocks):
        return None
    if not (heads and invalid and events) or len(blocks) != heads[0].json["cells"]["blocks"]:
        raise damaged(store.path, "some of its rows are gone")
    head = heads[0].json
    dates = _dates(store, store.read("dates"), head["cells"]["rows"])
    series = index_from_json(head["series"])
    factors = {field: np.array(now, float) for field, now in head["cells"]["factors"].items()}
    arrays = {
        field: np.full((len(dates), len(series)), 1.0 if field == SCALE else np.nan) for field in factors
    }
    for block in blocks:
        field = block["field"]
        first = block["first_row"]
        then = np.frombuffer(block["factors"], "<f8")
        values = unpacked(block["data"]).reshape(-1, len(then)) * (factors[field][: len(then)] / then)
        arrays[field][first : first + len(values), : len(then)] = values
    return Contents(
        unit=head["unit"],
        dates=dates,
        series=series,
        arrays=arrays,
        invalid=invalid_from_json(invalid[0].json),
        events=events_from_json(events[0].json),
        decisions=head["decisions"],
        descriptions={},
    )


def _dates(store: Store, parts: dict[int, Part], rows: int) -> pd.Index:
    labels = [label for part in parts.values() for label in part.json["labels"]]
    if len(labels) != rows:
        raise damaged(store.path, "some of its rows are gone")
    return index_from_json(parts[0].json | {"labels": labels})


def _known_1(store: Store) -> list[str]:
    return [id_ for part in store.read("known").values() for id_ in part.json]


def _alert_1(saved: dict[str, Any]) -> Alert:
    labels: dict[str, Any] = {name: label_from_json(saved[name]) for name in ("date", "series", "undoes")}
    return Alert(**saved | labels)


def _record(store: Store, watch: dict[str, Any], alerts: list[Alert], known: list[str]) -> AlertRecord:
    """A known id says nothing of what it was about. The next run learns that, as after any upgrade."""
    record = AlertRecord(store, AlertTable(store, "alerts"), AlertTable(store, "known"))
    for alert in alerts:
        record.alerts.add(alert)
    for id_ in known:
        record.known.add(Alert(id=id_, date=None, kind="", detail=""))
    if len(record.alerts) != watch["alerts"] or len(known) != watch.get("known", len(known)):
        raise damaged(store.path, "some of its record of alerts is gone")
    record.interval = watch.get("interval")
    record.salt = watch.get("salt", record.salt)
    record.extra = {name: value for name, value in watch.get("extra", {}).items() if name == "briefed"}
    # Format 1 did not say which targets were the last in use. Any that is owed an alert may be.
    owed = {key for alert in record.alerts.owed() for key in alert.owed}
    record.addressed = watch.get("addressed") or sorted(owed - {OUTPUT})
    return record


def _note_seen(record: AlertRecord, history: History, watch: dict[str, Any], faults: list[Any]) -> None:
    latest = label_from_json(watch.get("latest"))
    if latest is None:
        return
    cells: frozenset[Any] = frozenset(map(label_from_json, faults))
    seen = Seen(latest, basis=None, changes=len(history.log), faults=cells)
    record.seen[PANEL] = seen
    if portfolio := watch.get("extra", {}).get("portfolio"):
        record.seen[PORTFOLIO] = seen._replace(latest=label_from_json(portfolio["last"]))
        earlier = history.row_of(label_from_json(portfolio["first"]))
        after = history.dates[earlier - 1] if earlier > 0 else None
        record.extra["weights"] = {"key": portfolio["key"], "after": label_to_json(after)}


def _add_review(history: History, record: AlertRecord, row: Row) -> None:
    """It closed every alert of its date and series, and still does."""
    date, series, *aside = map(label_from_json, json.loads(row["labels"]))
    closed = {alert.id: alert.start is None for alert in record.alerts.on(date) if alert.series == series}
    if not closed:
        closed = {identify(date, series, "invalid"): True}
    texts = {name: row[name] for name in ("verdict", "note", "recorded", "lapsed")}
    for id_, of_value in closed.items():
        kept = [] if row["lapsed"] else list(aside)
        of_value = of_value or len(closed) == 1
        history.reviews.add(Review(id=id_, date=date, series=series, of_value=of_value, aside=kept, **texts))


def _log_superseded(store: Store, history: History, former: dict[str, list[str]]) -> None:
    """Rescalings were not logged, so each old value is brought to the scale at which its cell now stands."""
    dates = {label_text(date): row for row, date in enumerate(history.dates)}
    names: dict[str | None, Hashable] = {label_text(name): name for name in history.series}
    names = {old: names[new] for new, olds in former.items() if new in names for old in olds} | names
    rows = [
        row
        for row in store.rows("superseded", "1 ORDER BY rowid")
        if row["date"] in dates and row["series"] in names and row["replaced_by"] is not None
        if row["field"] in history.cells.names
    ]
    latest = {(row["date"], row["series"], row["field"]): row["replaced_by"] for row in rows}
    edits: dict[tuple[str, Hashable], dict[str, dict[int, tuple[float, float]]]] = {}
    for row in rows:
        name = names[row["series"]]
        field = row["field"]
        at = dates[row["date"]]
        now = history.cells.view(field, at, at + 1)[0, history.series.get_loc(name)]
        factor = now / latest[row["date"], row["series"], field] if history.unit == "prices" else 1.0
        cells = edits.setdefault((row["recorded"], name), {}).setdefault(field, {})
        cells[at] = (row["value"] * factor, row["replaced_by"] * factor)
    for (recorded, name), fields in edits.items():
        values = []
        for field, cells in fields.items():
            old, new = np.array([cells[at] for at in sorted(cells)]).T
            values.append(EditedValues(field, history.dates[sorted(cells)], old, new))
        history.log.add(Edit(name, tuple(values)), recorded=recorded)
    for row in history.log.rows_since(0):  # and not by `log.write`, which would add to `superseded` again
        store.put("changes", row)


def _remove_future_rows(history: History, record: AlertRecord, targets: list[str]) -> None:
    """Format 1 stored a row whatever its date, and then took every real one for old."""
    recent = history.dates[-RECENT_ROWS:]
    dates = recent[future_rows(recent, recent[:0], pd.Timestamp.now("UTC"), after_leap=True)]
    if not 0 < len(dates) <= MOST_MISDATED:
        return
    values = pd.DataFrame(history.values(len(history) - len(dates)), dates, history.series, copy=True)
    for name in history.series:
        own = values[name].dropna()
        if len(own):
            history.apply(
                Edit(name, (EditedValues(VALUE, own.index, own.to_numpy(), np.full(len(own), np.nan)),))
            )
    for date in dates:
        for alert in record.alerts.on(date):
            alert.withdrawn = alert.withdrawn or time_text()
    if PANEL in record.seen:
        if record.seen[PANEL].latest in dates:
            record.seen[PANEL] = record.seen[PANEL]._replace(
                latest=history.dates[-1], changes=len(history.log)
            )
        detail = f"A stored row was dated {date_text(dates[0])}, in the future. It was taken out."
        alert = Alert(id=identify(dates[0], "", "future"), date=dates[0], kind="future", detail=detail)
        alert.recorded = time_text()
        alert.owed = [OUTPUT, *targets]
        record.alerts.add(alert)
