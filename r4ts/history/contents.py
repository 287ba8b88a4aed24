"""`Contents`: all that a history holds at one moment, as plain tables; and their form in the state."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats
from r4ts.history.cells import SCALE, VALUE
from r4ts.history.encoding import (
    index_from_json,
    index_to_json,
    label_from_json,
    label_to_json,
    packed,
    unpacked,
)
from r4ts.history.store import Part
from r4ts.panel.events import no_events
from r4ts.panel.panel import Panel
from r4ts.panel.units import Unit, Units

InvalidCells = dict[Hashable, dict[Hashable, str]]  # by date and series: why no value could be stored


class SeriesDescription(NamedTuple):
    """What is known of one series. None leaves the unit to the panel, and the others unknown."""

    unit: Unit | None = None
    currency: str | None = None
    calendar: str | None = None


class Contents(NamedTuple):
    unit: Unit
    dates: pd.Index
    series: pd.Index
    arrays: dict[str, Floats]  # by field: dates by series
    invalid: InvalidCells
    events: pd.DataFrame
    decisions: dict[str, Any]  # the reader's
    descriptions: dict[Hashable, SeriesDescription]

    @property
    def units(self) -> Units:
        return units_of(self.unit, self.descriptions)

    def frame(self, field: str) -> pd.DataFrame:
        return pd.DataFrame(self.arrays[field], self.dates, self.series, copy=False)

    def to_part(self) -> Part:
        head = {
            "unit": self.unit,
            "dates": index_to_json(self.dates),
            "series": index_to_json(self.series),
            "fields": list(self.arrays),
            "invalid": invalid_to_json(self.invalid),
            "events": events_to_json(self.events),
            "decisions": self.decisions,
            "descriptions": descriptions_to_json(self.descriptions),
        }
        return Part(head, packed(np.stack(list(self.arrays.values()))))

    @staticmethod
    def from_part(part: Part) -> "Contents":
        head = part.json
        dates = index_from_json(head["dates"])
        series = index_from_json(head["series"])
        arrays = unpacked(part.data).reshape(len(head["fields"]), len(dates), len(series))
        return Contents(
            unit=head["unit"],
            dates=dates,
            series=series,
            arrays=dict(zip(head["fields"], arrays, strict=True)),
            invalid=invalid_from_json(head["invalid"]),
            events=events_from_json(head["events"]),
            decisions=head["decisions"],
            descriptions=descriptions_from_json(head["descriptions"]),
        )


def contents_of(panel: Panel) -> Contents:
    """Of a panel that is taken as it is, and without the reasons why some cells are empty."""
    values = panel.table.to_numpy()
    bars = {field: frame.to_numpy() for field, frame in panel.bars.items()}
    units = panel.series_units.others
    return Contents(
        unit=panel.unit,
        dates=panel.table.index,
        series=panel.table.columns,
        arrays={VALUE: values, SCALE: np.ones(values.shape), **bars},
        invalid={},
        events=panel.events,
        decisions=dict(panel.decisions),
        descriptions={
            name: SeriesDescription(units.get(name), panel.currencies.get(name), panel.calendars.get(name))
            for name in panel.table.columns
        },
    )


def units_of(unit: Unit, descriptions: dict[Hashable, SeriesDescription]) -> Units:
    return Units(
        unit, {name: each.unit for name, each in descriptions.items() if each.unit and each.unit != unit}
    )


def invalid_to_json(invalid: InvalidCells) -> list[Any]:
    return [
        [label_to_json(date), label_to_json(name), problem]
        for date, cells in invalid.items()
        for name, problem in cells.items()
    ]


def invalid_from_json(saved: list[Any]) -> InvalidCells:
    invalid: InvalidCells = {}
    for date, name, problem in saved:
        invalid.setdefault(label_from_json(date), {})[label_from_json(name)] = problem
    return invalid


def descriptions_to_json(descriptions: dict[Hashable, SeriesDescription]) -> list[Any]:
    return [[label_to_json(name), description._asdict()] for name, description in descriptions.items()]


def descriptions_from_json(saved: list[Any]) -> dict[Hashable, SeriesDescription]:
    return {label_from_json(name): SeriesDescription(**description) for name, description in saved}


def events_to_json(events: pd.DataFrame) -> dict[str, Any] | None:
    if events.empty:
        return None
    labels = {name: index_to_json(pd.Index(events[name])) for name in ("date", "series", "kind")}
    return labels | {"value": events["value"].tolist()}


def events_from_json(saved: dict[str, Any] | None) -> pd.DataFrame:
    if saved is None:
        return no_events()
    labels = {name: index_from_json(saved[name]) for name in ("date", "series", "kind")}
    events = pd.DataFrame(labels | {"value": np.array(saved["value"], float)})
    return events.astype({"series": object, "kind": object})
