"""Applying repairs to a panel: to its values, and along with them to its bars, volume and events."""

from collections.abc import Hashable, Sequence
from math import exp, nan
from typing import NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints, Mask
from r4ts.panel.events import CASH
from r4ts.panel.panel import Panel, amended, make_panel, real_cells
from r4ts.panel.repairs import Blank, Offset, Repair, Shift, Swap
from r4ts.panel.units import DIFFERENCED_UNITS, LEVEL_UNITS, RETURN_UNITS, Unit
from r4ts.wording import date_text

RECENT_SLIP_ROWS = 21  # a newer slip of the unit is mended itself; an older one has become the unit
VOLUME_ROWS = 20  # on either side of a split, which show whether it multiplied the shares traded
LEAST_VOLUME_STEP = 0.25  # of a split's size, for the volume to have gone with it
SMALLEST_SLIP = 0.5  # in logs: a smaller jump is never one of the close alone


class Cleaned(NamedTuple):
    """A mended panel, and the log of its changes.

    In each row of `changes`, the values of `series` from `first` to `last` were multiplied by `factor`
    (prices, or one plus a return) or had `shift` added (levels).
    """

    panel: Panel
    changes: pd.DataFrame


class LoggedChange(NamedTuple):
    date: Hashable
    series: Hashable
    kind: str
    first: Hashable
    last: Hashable
    factor: float
    shift: float
    detail: str


def repaired(panel: Panel, repairs: Sequence[Repair]) -> Cleaned:
    """Faults of the feed are undone first, in their order. No value with a repair of its own is emptied."""
    if panel.table.empty:  # an update that brought no rows
        return Cleaned(panel, pd.DataFrame(columns=list(LoggedChange._fields)))
    mender = Mender(panel)
    of_values = sorted(filter(_is_of_one_series, repairs), key=lambda repair: (repair.row, repair.series))
    spared = real_cells(panel)
    for repair in of_values:
        spared[repair.row, repair.series] = True
    for repair in repairs:
        if not _is_of_one_series(repair):
            mender.apply(repair, spared)
    real = real_cells(panel)
    for repair in of_values:
        mender.apply(repair, real)
    return mender.cleaned()


def _is_of_one_series(repair: Repair) -> bool:
    return isinstance(repair, Offset) or (isinstance(repair, Blank) and not repair.whole_bar)


class Mender:
    """A copy of a panel's arrays. Its own rows are those of the table, which may have one row more."""

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self.lead = len(panel.table) - len(panel.modelled)
        self.values = panel.table.to_numpy(copy=True)
        self.fields = {name: frame.to_numpy(copy=True) for name, frame in panel.bars.items()}
        self.prices = {name: array for name, array in self.fields.items() if name != "volume"}
        self.event_values = panel.events["value"].to_numpy(copy=True)
        self.log: list[LoggedChange] = []

    def apply(self, repair: Repair, spared: Mask) -> None:
        """`spared` are the modelled cells that must not be emptied."""
        match repair:
            case Offset():
                self._offset(repair)
            case Blank():
                self._blank(repair, spared)
            case Swap():
                self._swap(repair)
            case Shift():
                self._shift(repair)

    def cleaned(self) -> Cleaned:
        panel = self.panel
        table = self.panel.table
        invalid = [
            LoggedChange(date, series, "invalid", date, date, nan, nan, f"Left empty: {problem}.")
            for date, series, problem in panel.invalid
        ]
        row_of = {date: row for row, date in enumerate(table.index)}
        log = sorted([*self.log, *invalid], key=lambda change: row_of[change.date])

        def labelled(array: Floats) -> pd.DataFrame:
            return pd.DataFrame(array, table.index, table.columns)

        notes = [*panel.notes, "This panel was mended with hindsight; the log of changes says where."]
        fields = {name: labelled(array) for name, array in self.fields.items()}
        mended = make_panel(labelled(self.values), panel.series_units, notes, fields=fields)
        events = panel.events.assign(value=self.event_values)
        mended = amended(mended, events=events, currencies=panel.currencies, calendars=panel.calendars)
        return Cleaned(mended, pd.DataFrame(log, columns=list(LoggedChange._fields)))

    def _unit(self, j: int) -> Unit:
        return self.panel.series_units.of(self.panel.table.columns[j])

    def _rows(self, repair: Repair, earliest: int = 0) -> Ints:
        """The rows of the table that a repair covers, from the modelled row `earliest` on."""
        until = len(self.panel.modelled) if repair.until is None else repair.until
        return self.lead + np.arange(max(repair.row, earliest), until)

    def _record(self, cause: str, series: int, rows: Ints, detail: str, factor: float = nan) -> None:
        if len(rows):
            first, last = self.panel.table.index[rows[[0, -1]]]
            name = self.panel.table.columns[series]
            self.log.append(LoggedChange(first, name, cause, first, last, factor, nan, detail))

    def _blank(self, repair: Blank, spared: Mask) -> None:
        j = repair.series
        rows = self._rows(repair)
        rows = rows[~spared[rows - self.lead, j] & ~np.isnan(self.values[rows, j])]
        if len(rows) and repair.spoils_next and self._unit(j) in RETURN_UNITS:
            self._pass_on(repair, rows)
        self.values[rows, j] = np.nan
        if repair.whole_bar:
            for array in self.fields.values():
                array[rows, j] = np.nan
        self._record(repair.cause, j, rows, f"Left empty: {repair.why}.")

    def _pass_on(self, repair: Blank, rows: Ints) -> None:
        """Add some returns to the series' next one, which then spans their rows."""
        j = repair.series
        unit = self._unit(j)
        later = rows[-1] + 1 + np.flatnonzero(~np.isnan(self.values[rows[-1] + 1 :, j]))[:1]
        returns = self.values[rows, j]
        if unit != "log_returns":
            returns = np.log1p(returns / (100 if unit == "percent" else 1))
        size = float(returns.sum())
        self.values[later, j] = _moved(self.values[later, j], size, unit)
        self._record(repair.cause, j, later, "It now spans the emptied row before it.", factor=exp(size))

    def _swap(self, repair: Swap) -> None:
        rows = self._rows(repair, earliest=-self.lead)
        pair = [repair.series, repair.partner]
        for array in (self.values, *self.fields.values()):
            array[rows[:, None], pair] = array[rows[:, None], pair[::-1]]
        for j, other in (pair, pair[::-1]):
            self._record(repair.cause, j, rows, f"Swapped back with {self.panel.table.columns[other]}.")

    def _shift(self, repair: Shift) -> None:
        j = repair.series
        rows = self._rows(repair)
        if len(rows) < 2:
            return
        for array in (self.values, *self.fields.values()):
            if repair.late:
                array[rows, j] = np.append(array[rows[1:], j], np.nan)
            else:
                array[rows, j] = np.append(np.nan, array[rows[:-1], j])
        self._record(repair.cause, j, rows, f"Moved one row {'earlier' if repair.late else 'later'}.")

    def _offset(self, repair: Offset) -> None:
        panel = self.panel
        j = repair.series
        unit = self._unit(j)
        for rows, size in _edits(repair, unit, len(panel.table), self.lead):
            changed = panel.table.index[rows][~np.isnan(self.values[rows, j])]
            if changed.empty:
                continue
            self.values[rows, j] = _moved(self.values[rows, j], size, unit)
            if unit == "prices" and rows.start is None:
                self._rescale_bars(j, rows.stop, size)
                if repair.cause == "split":
                    self._rescale_shares(j, rows.stop, size, repair.rows_held)
            elif unit == "prices":
                self._correct_bars(j, rows, size, repair.whole_bar)
            is_shift = unit in LEVEL_UNITS
            change = LoggedChange(
                date=panel.modelled.index[repair.row],
                series=panel.table.columns[j],
                kind=repair.cause,
                first=changed[0],
                last=changed[-1],
                factor=nan if is_shift else exp(size),
                shift=size if is_shift else nan,
                detail=describe(repair, panel.modelled.index),
            )
            self.log.append(change)

    def _rescale_bars(self, j: int, stop: int, size: float) -> None:
        """The closes before the row `stop` were rescaled. So are the bars, unless the close alone jumped."""
        close = self.panel.table.iat[stop, j]
        prices = [self.panel.bars[name].iat[stop, j] for name in self.prices]
        stayed = any(price > 0 and np.log(close / price) / size > 0.5 for price in np.array(prices))
        if abs(size) < SMALLEST_SLIP or not stayed:
            for array in self.prices.values():
                array[:stop, j] *= exp(size)

    def _rescale_shares(self, j: int, stop: int, size: float, rows_held: int) -> None:
        """After a split, the earlier cash per share; and the volume, unless the source has adjusted it."""
        if "volume" in self.fields:
            volume = self.fields["volume"][:, j]
            before = volume[:stop][volume[:stop] > 0][-VOLUME_ROWS:]  # from before any halt
            after = volume[stop:][volume[stop:] > 0][:VOLUME_ROWS]
            if len(before) and len(after):
                step = np.log(np.median(before) / np.median(after))
                if step / size > LEAST_VOLUME_STEP:
                    volume[:stop] /= exp(size)
        events = self.panel.events
        table = self.panel.table
        if len(events):
            date = table.index[max(stop - rows_held, 0)]
            earlier = events["date"].dt.tz_localize(None) < date.tz_localize(None).normalize()
            cash = (events["series"] == table.columns[j]) & events["kind"].isin(CASH)
            self.event_values[earlier & cash] *= exp(size)

    def _correct_bars(self, j: int, rows: slice, size: float, whole_bar: bool) -> None:
        """Some closes have been corrected. A price that was nearer to the wrong close was wrong too.

        A small error does not show so plainly. On a bad row, the open then decides for the whole bar.
        """
        closes = self.values[rows, j]
        bars = {name: array[rows, j] for name, array in self.prices.items()}  # views
        with np.errstate(all="ignore"):
            wrong = {name: np.log(closes / prices) / size > 0.5 for name, prices in bars.items()}
        if whole_bar and "open" in bars:
            wrong = {name: is_wrong | wrong["open"] for name, is_wrong in wrong.items()}
        for name, prices in bars.items():
            prices[wrong[name]] *= exp(size)
        for name, outermost in (("high", np.fmax), ("low", np.fmin)):
            if name in bars:
                is_known = ~np.isnan(bars[name])
                bars[name][is_known] = outermost.reduce([closes, *bars.values()])[is_known]


def describe(repair: Offset, dates: pd.Index) -> str:
    """`dates` are those of the modelled rows."""
    date = date_text(dates[repair.row])
    if repair.listed:
        return f"Adjusted for the listed {repair.what}."
    if repair.until is None:
        return f"Adjusted for {repair.what} on {date}."
    return f"The move of {date} was undone on {date_text(dates[repair.until])}, so both were taken out."


def _edits(repair: Offset, unit: str, n_rows: int, lead: int) -> list[tuple[slice, float]]:
    """Which rows of the table to move, and by how much."""
    row = repair.row
    until = repair.until
    size = repair.size
    if unit in DIFFERENCED_UNITS:  # the table has one more row than is modelled
        if until is not None:
            return [(slice(row + 1, until + 1), -size)]
        if repair.cause == "unit" and n_rows - row - 1 <= RECENT_SLIP_ROWS:
            return [(slice(row + 1, None), -size)]
        return [(slice(None, row + 1), size)]
    row += lead
    if until is None:
        return [(slice(row, row + 1), -size)]
    until += lead
    if unit == "levels":
        return [(slice(row, until), -size)]
    return [(slice(row, row + 1), -size), (slice(until, until + 1), size)]


def _moved(values: Floats, size: float, unit: str) -> Floats:
    if unit == "prices":
        return values * exp(size)
    if unit in ("returns", "percent"):
        whole = 100 if unit == "percent" else 1
        return (whole + values) * exp(size) - whole
    return values + size
