"""Known events in a scan: joining a user's to the panel, and finding the rows on which each falls."""

import re
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints
from r4ts.cells.text import name_key
from r4ts.detect.action_readings import CLASSES, SPLIT
from r4ts.detect.findings import Finding
from r4ts.detect.rows import ListedActions
from r4ts.errors import InputError
from r4ts.model.earnings import EarningsDates
from r4ts.model.timetable import Timetable
from r4ts.panel.events import RATIOS
from r4ts.panel.panel import Panel, amended
from r4ts.panel.units import RETURN_UNITS
from r4ts.wording import date_text, listing

ACTION_CLASSES = {kind: place for place, kind in enumerate(CLASSES)} | {"bonus": SPLIT}
EARNINGS = re.compile(r"earning|results", re.IGNORECASE)
LONGEST_LABEL = 200  # characters
MOST_NAMED = 20  # of the tickers that are not in the panel


def with_events(panel: Panel, source: Any, known: pd.Index | None = None) -> Panel:
    """Read a user's events, if there are any, and join them to the panel."""
    if source is None:
        return panel
    from r4ts.io.events import read_events

    notes = panel.notes
    events = read_events(source, notes, [*panel.table.columns, *(() if known is None else known)])
    return join_events(amended(panel, notes=notes), events, known)


def join_events(panel: Panel, given: pd.DataFrame, known: pd.Index | None) -> Panel:
    """The panel with a user's events, which replace its own of their date, series and class.

    `known` are further series that they may name, such as those of a stored history.
    """
    if given.empty:
        return panel
    if not isinstance(panel.table.index, pd.DatetimeIndex):
        raise InputError("Events go by date, and this panel's rows have none. Give it dates, or no events.")
    series = [*panel.table.columns] if known is None else [*known, *panel.table.columns]
    by_text: dict[str, Hashable] = {name_key(name): name for name in series}
    written = given["series"].map(name_key)
    unknown = written[~written.isin(by_text)]
    notes = panel.notes
    if len(unknown):
        notes.append(
            f"{len(unknown):,} of the {len(given):,} events name no series of this panel, and have no "
            f"effect: {listing(list(unknown.unique()), MOST_NAMED)}."
        )
    given = given.assign(series=pd.Series([by_text.get(name, name) for name in written], dtype=object))
    if panel.table.index.is_normalized:  # an ex-date may be stamped with the time of the open
        is_action = given["kind"].isin(ACTION_CLASSES)
        given = given.assign(date=given["date"].mask(is_action, given["date"].dt.normalize()))
    own = panel.events[~_keys(panel.events).isin(_keys(given))]
    events = pd.concat([own, given]).sort_values("date", kind="stable", ignore_index=True)
    listed = panel.listed.union(zip(given["series"], given["date"], given["kind"], strict=True))
    return amended(panel, events=events, listed=listed, notes=notes)


def _keys(events: pd.DataFrame) -> pd.MultiIndex:
    """An event without a value only labels, so it replaces no action."""
    kinds = events["kind"].replace("bonus", "split")
    return pd.MultiIndex.from_arrays([events["date"], events["series"], kinds, events["value"].isna()])


def listed_actions(panel: Panel, order: Ints) -> ListedActions | None:
    """The actions on a panel's modelled rows, each once, with the series in the engine's `order`."""
    if panel.events.empty or not isinstance(panel.table.index, pd.DatetimeIndex):
        return None
    events = panel.events[panel.events["kind"].isin(ACTION_CLASSES) & (panel.events["value"] > 0)]
    if panel.series_units.others:  # levels have no actions, and cash needs a price
        units = np.array([panel.series_units.of(name) for name in events["series"]], dtype=object)
        events = events[(units == "prices") | (np.isin(units, RETURN_UNITS) & events["kind"].isin(RATIOS))]
    lead = len(panel.table) - len(panel.modelled)
    rows = _first_rows(panel.table.index, events) - lead
    series = _columns(panel.table.columns[order], events)
    classes = [ACTION_CLASSES[kind] for kind in events["kind"]]
    table = np.column_stack([rows, series, classes, events["value"]])
    table = np.unique(table[(rows >= 0) & (rows < len(panel.modelled)) & (series >= 0)], axis=0)
    rows, series, classes = table[:, :3].T.astype(np.intp)
    return ListedActions(rows, series, classes, values=table[:, 3])


class KnownEvents:
    """The rows on which each event may show, among the modelled `dates`; `series` are in the engine's order.

    An action shows on its own row. Anything else may have come after the close, so it may show on the rows
    up to the first of the next day.
    """

    def __init__(self, events: pd.DataFrame, dates: pd.Index, series: pd.Index) -> None:
        self.dates = dates
        self.series = series
        self.events = events[:0]
        self.columns = self.first = self.last = np.empty(0, dtype=np.intp)
        if len(events) and len(dates) and isinstance(dates, pd.DatetimeIndex):
            days = _local(dates).astype("M8[D]")
            columns = _columns(series, events)
            kept = (columns >= 0) & (_local(events["date"], dates.tz) >= days[0])
            self.events = events[kept]
            self.columns = columns[kept]
            self.first = _first_rows(dates, self.events)
            next_day = days.searchsorted(days[self.first.clip(max=len(days) - 1)], side="right")
            is_action = self.events["kind"].isin(ACTION_CLASSES) & self.events["value"].notna()
            self.last = np.where(is_action, self.first, next_day)

    @cached_property
    def timetable(self) -> Timetable:
        """Of the dates, with the earnings among the events."""
        is_earnings = np.array([bool(EARNINGS.search(kind)) for kind in self.events["kind"]], dtype=bool)
        times = np.empty(0)
        if is_earnings.any():
            times = _seconds(_local(self.events["date"][is_earnings], getattr(self.dates, "tz", None)))
        order = times.argsort(kind="stable")
        earnings = EarningsDates(len(self.series), times[order], self.columns[is_earnings][order])
        return Timetable(seconds(self.dates), earnings)

    def label(self, found: Finding, row: int) -> Finding:
        """An anomaly of this row, with the events that fall on it. The finding has its labels."""
        if not len(self.columns) or found.family != "anomalies":
            return found
        on_cell = (
            (self.columns == self.series.get_loc(found.series)) & (self.first <= row) & (row <= self.last)
        )
        if not on_cell.any():
            return found
        dates: dict[str, str] = {}
        for date, _, kind, value in self.events[on_cell].itertuples(index=False):
            label = kind if np.isnan(value) else f"{kind} {value:.6g}"
            dates.setdefault(label[:LONGEST_LABEL], date_text(date))
        dated = "; ".join(f"{label} ({date})" for label, date in dates.items())
        return replace(found, event="; ".join(dates), event_dates=dated)


def seconds(dates: pd.Index) -> Floats | None:
    """Local times in seconds, or None for undated rows."""
    return _seconds(_local(dates)) if isinstance(dates, pd.DatetimeIndex) else None


def _seconds(times: np.ndarray) -> Floats:
    return times.astype("M8[ms]").astype(np.int64) / 1000


def _local(dates: Any, zone: Any = None) -> np.ndarray:
    stamps = pd.DatetimeIndex(dates)
    if zone is not None and stamps.tz is not None:
        stamps = stamps.tz_convert(zone)
    return stamps.tz_localize(None).to_numpy()


def _first_rows(dates: pd.DatetimeIndex, events: pd.DataFrame) -> Ints:
    """The first row on or after each event's date."""
    return np.searchsorted(_local(dates), _local(events["date"], dates.tz))


def _columns(series: pd.Index, events: pd.DataFrame) -> Ints:
    places = {str(name): j for j, name in enumerate(series)}
    return np.array([places.get(str(name), -1) for name in events["series"].tolist()], dtype=np.intp)
