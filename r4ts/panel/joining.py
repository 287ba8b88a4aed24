"""A panel of some of another's series, and one of several panels side by side."""

from collections.abc import Sequence

import pandas as pd

from r4ts.arrays import Mask
from r4ts.errors import InputError
from r4ts.panel.panel import FIELDS, Panel, amended
from r4ts.panel.units import Units
from r4ts.wording import quoted


def of_series(panel: Panel, kept: Mask) -> Panel:
    names = panel.table.columns[kept]
    return amended(
        panel,
        table=panel.table.loc[:, kept],
        bars={field: frame.loc[:, kept] for field, frame in panel.bars.items()},
        invalid=tuple(cell for cell in panel.invalid if cell.series in names),
        events=panel.events[panel.events["series"].isin(list(names))],
    )


def side_by_side(panels: Sequence[Panel]) -> Panel:
    """On all their dates. Each series keeps its unit, and no name may come twice."""
    first, *others = panels
    if not others:
        return first
    if len({(panel.table.index.dtype.kind, _has_zone(panel)) for panel in panels}) > 1:
        raise InputError(
            "The panels' rows are not labelled alike. Give all dates, with a time zone or without."
        )
    is_dated = isinstance(first.table.index, pd.DatetimeIndex)
    table = pd.concat([panel.table for panel in panels], axis=1, sort=is_dated)
    if table.columns.has_duplicates:
        name = table.columns[table.columns.duplicated()][0]
        raise InputError(f"Two panels have a series named {quoted(name)}. Rename or remove one.")

    bars = {}
    for field in FIELDS:
        if frames := [panel.bars[field] for panel in panels if field in panel.bars]:
            bars[field] = pd.concat(frames, axis=1, sort=False).reindex_like(table)
    events = [panel.events for panel in panels if len(panel.events)] or [first.events]
    units = {name: unit for panel in panels for name, unit in panel.series_units.by_name(panel.table).items()}
    return amended(
        first,
        table=table,
        series_units=Units.of_series(units),
        bars=bars,
        invalid=tuple(cell for panel in panels for cell in panel.invalid),
        failed=tuple(text for panel in panels for text in panel.failed),
        events=pd.concat(events).sort_values("date", kind="stable", ignore_index=True),
        currencies={name: code for panel in panels for name, code in panel.currencies.items()},
        calendars={name: code for panel in panels for name, code in panel.calendars.items()},
        notes=dict.fromkeys(note for panel in panels for note in panel.notes),
    )


def _has_zone(panel: Panel) -> bool:
    return getattr(panel.table.index, "tz", None) is not None
