"""Fitting a later source to the stored history, before anything of it is stored.

It is read as the first one was, since a few rows cannot show what a whole history did. It is refused if it is
some other table, which would overwrite the history. A changed way of dating rows is recognised or refused.
"""

from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints, Mask
from r4ts.cells.clocks import HOUR, as_second_pass, is_second_pass, repeated_hour_note, repeated_hours
from r4ts.errors import InputError
from r4ts.history.history import History
from r4ts.io.options import Options
from r4ts.io.read import read_with
from r4ts.io.samples import GAP_CODES
from r4ts.io.units import rates_among
from r4ts.panel.panel import Panel, amended, assemble, make_panel, series_in
from r4ts.panel.units import LEVEL_UNITS, RETURN_UNITS, Unit, Units
from r4ts.scanning.rhythm import DAY, RECENT_ROWS, steps_of
from r4ts.wording import date_text, option, quoted, span_text

FEWEST_ROWS = 4  # in common, to call a source unlike: one bad row changes two rows of returns
FEWEST_SERIES = 3
COMPARED_ROWS = 50
UNLIKE_SHARE = 0.75  # of the returns in common
FEWEST_DAILY = 5  # rows, to call a history daily


def read_again(source: Any, history: History) -> Panel:
    if isinstance(source, Panel):
        return source
    if isinstance(source, pd.Series) and isinstance(source.name, pd.Timestamp):  # one row of a frame
        source = source.to_frame().T
    table = _plain_table(source, history)
    if table is not None:
        return read_as(
            lambda values: make_panel(table, history.units, tolerant=True), {"values": history.unit}
        )
    usual_units = history.units.by_name(history.series)

    def read(**decisions: Any) -> Panel:
        return read_with(source, Options(**decisions, tolerant=True, usual_units=usual_units))

    return read_as(read, history.decisions)


def read_as(reader: Callable[..., Panel], decisions: dict[str, Any]) -> Panel:
    """Call the reader with the saved decisions, and name them if it complains."""
    try:
        return reader(**decisions)
    except InputError as error:
        if not decisions:
            raise
        made = ", ".join(option(name, value) for name, value in decisions.items())
        raise InputError(f"{error}\nThe source is read as the first one was: {made}.") from None


def _plain_table(source: Any, history: History) -> pd.DataFrame | None:
    """The source in one block, if it is a frame of numbers by date in which `read` has nothing to decide."""
    if not isinstance(source, pd.DataFrame):
        return None
    dates = source.index
    if not isinstance(dates, pd.DatetimeIndex) or not dates.is_unique:
        return None
    if history.decisions.get("times") != "keep" and not dates.is_normalized:
        return None
    if dates.tz is not None and getattr(history.dates, "tz", None) is None:
        return None
    if not source.columns.equals(history.series):
        known = source.columns.isin(history.series)
        are_series = known.all() if "layout" in history.decisions else known.any()
        if not are_series or rates_among(source.loc[:, ~known].select_dtypes("number")):
            return None
    values = source.to_numpy()
    if values.dtype.kind not in "fiu":
        return None
    if set(history.units.distinct) & set(RETURN_UNITS) and np.isin(values, GAP_CODES).any():
        return None
    return pd.DataFrame(values, dates, source.columns, copy=False)


def check_match(history: History, panel: Panel) -> None:
    for name, given, stored in _other_units(history, panel):
        which = f" of {quoted(name)}" if history.units.others or panel.series_units.others else ""
        raise InputError(
            f"The new values{which} are {given}, but the stored ones are {stored}. Give {stored}, or start a "
            "new monitor."
        )
    if len(history):
        _check_invalid(panel)
    dates = history.comparable(panel.table.index)
    if not isinstance(dates, pd.DatetimeIndex):
        _check_numbering(history, panel.table)
    elif history.unit not in LEVEL_UNITS and len(history):
        _check_returns(history, panel.modelled.set_axis(dates[panel.series_units.lead :]))


def unit_beside(history: History, unit: Unit) -> Unit:
    """Levels that join prices or returns are modelled as their changes."""
    return "differences" if unit == "levels" and history.unit not in LEVEL_UNITS else unit


def _other_units(history: History, panel: Panel) -> Iterator[tuple[Hashable, Unit, Unit]]:
    """The series whose unit the history cannot take, each with that unit and the stored one."""
    if panel.series_units == history.units:
        return
    names = panel.table.columns
    for name, j in zip(names, history.columns_of(names).tolist(), strict=True):
        given = panel.series_units.of(name)
        stored = history.unit if j < 0 else history.unit_of(history.series[j])
        may_be_any = j < 0 and history.unit not in LEVEL_UNITS
        if unit_beside(history, given) != stored and not may_be_any:
            yield name, given, stored


def _check_invalid(panel: Panel) -> None:
    """Returns that are read as prices are half impossible, in every row and every series."""
    rows, series = panel.table.shape
    if rows < FEWEST_ROWS or series < FEWEST_SERIES:
        return
    in_most_rows = 2 * len({cell.date for cell in panel.invalid}) > rows
    in_most_series = 2 * len({cell.series for cell in panel.invalid}) > series
    if in_most_rows and in_most_series and 4 * len(panel.invalid) > rows * series:
        first = panel.invalid[0]
        raise InputError(
            f"The source is unlike the stored history: {len(panel.invalid):,} values are impossible. In "
            f"{first.series!r} at {date_text(first.date)}, {first.problem}. Check that it holds {panel.unit}."
        )


def _check_numbering(history: History, table: pd.DataFrame) -> None:
    """Rows that are merely counted start again from the same number in every source."""
    if not len(history) or table.index[0] != history.dates[0]:
        return
    stored = pd.DataFrame(history.values(), history.dates, history.series).reindex_like(table).to_numpy()
    both = ~np.isnan(stored) & table.notna().to_numpy()
    unlike = ~np.isclose(stored[both], table.to_numpy()[both], rtol=1e-3)
    if 2 * unlike.sum() > both.sum():
        raise InputError(
            f"The rows have no dates, and those from {date_text(table.index[0])} are not the stored "
            "rows of those numbers. Give the whole history each time, number the rows onward, or give "
            "them dates."
        )


def _check_returns(history: History, returns: pd.DataFrame) -> None:
    """No correction changes nearly every return; another field, unit or calendar does."""
    returns = returns[returns.index <= history.dates[-1]].iloc[-COMPARED_ROWS:]
    if len(returns) < FEWEST_ROWS:
        return
    start, stop = history.dates.searchsorted(returns.index[[0, -1]])
    stored = history.panel(int(start), int(stop) + 1).returns.reindex_like(returns).to_numpy()
    both = (np.abs(stored) > 0) & returns.notna().to_numpy()
    if both.any(axis=1).sum() < FEWEST_ROWS or both.any(axis=0).sum() < FEWEST_SERIES:
        return
    share = share_unlike(stored[both], returns.to_numpy()[both])
    if share > UNLIKE_SHARE:
        raise InputError(
            f"The source is unlike the stored history: {share:.0%} of their returns from "
            f"{span_text(returns.index)} differ. Check its field, unit and dates. If it is right, start a "
            "new monitor, or give the whole history to r4ts watch with --replace-history."
        )


def share_unlike(stored: Floats, given: Floats) -> float:
    """Of some pairs of moves, those that differ by over a quarter of the usual stored one."""
    return float(np.mean(np.abs(given - stored) > np.median(np.abs(stored)) / 4))


def conform(history: History, panel: Panel) -> tuple[Panel, list[str]]:
    """The source dated and read as the history is, and a note if that took a change."""
    panel = _with_stored_prices(history, panel)
    stored = history.dates
    if not isinstance(stored, pd.DatetimeIndex) or len(stored) < 2 or any(_other_units(history, panel)):
        return panel, []
    dates = pd.DatetimeIndex(history.comparable(panel.table.index))
    columns = history.columns_of(panel.table.columns)
    datings = _Datings(history, stored, panel.table.to_numpy()[:, columns >= 0], columns[columns >= 0])
    notes = []
    daily = datings.as_daily(dates)
    if daily is not None:
        notes = ["The times of day are not those of the stored rows, so the rows were matched by their day."]
        dates = daily
        panel = _with_rows(panel, np.ones(len(dates), bool), dates)
    repeated = datings.as_repeated_hour(dates)
    if repeated is not None:
        notes.append(repeated_hour_note(dates[0]))
        dates = repeated
        panel = _with_rows(panel, np.ones(len(dates), bool), dates)
    datings.check_day_and_month(dates, ambiguous=panel.decisions.get("date_format") in ("dmy", "mdy"))
    datings.check_shift(dates)
    return panel, notes


def _with_stored_prices(history: History, panel: Panel) -> Panel:
    """A series that is stored as a price stays one, though its name is that of a rate."""
    if history.unit != "prices" or not len(history):
        return panel
    stored = history.series[history.units.among(history.series, ["prices"])]
    levels = panel.table.loc[:, series_in(panel, *LEVEL_UNITS) & panel.table.columns.isin(stored)]
    prices: dict[Hashable, Unit] = dict.fromkeys(rates_among(levels), "prices")
    if not prices:
        return panel
    units = Units.of_series(panel.series_units.by_name(panel.table.columns) | prices)
    made = assemble(panel.table, units, notes=(), invalid=panel.invalid, tolerant=True)
    return amended(panel, table=made.table, series_units=units, invalid=made.invalid)


def without_rows(panel: Panel, gone: Mask) -> Panel:
    return _with_rows(panel, ~gone, panel.table.index[~gone])


class _Datings:
    """A source's values in the history's series, to be tried under several datings."""

    def __init__(self, history: History, stored: pd.DatetimeIndex, values: Floats, columns: Ints) -> None:
        self.history = history
        self.stored = stored
        self.values = values
        self.columns = columns

    def as_daily(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex | None:
        """The dates, if a daily history's rows have gained, lost or changed their time of day."""
        if dates.is_normalized and self.stored[-RECENT_ROWS:].is_normalized:
            return None
        recent = self.stored[-RECENT_ROWS:].tz_localize(None)
        times = (recent - recent.normalize()).unique()
        is_daily = len(recent) >= FEWEST_DAILY and recent.normalize().is_unique
        if not is_daily or len(times) > 2:  # summer time may give it two
            return None
        wall = dates.tz_localize(None)
        are_stored = (self._rows(dates) >= 0).all()
        have_usual_time = len(times) == 1 and (wall - wall.normalize() == times[0]).all()
        if are_stored or have_usual_time:
            return None
        options = []
        for days in (wall.normalize(), wall.ceil("D")):  # local midnight is the evening before in UTC
            if days.is_unique:
                options.append(self._on_days(dates, days))
        if not options:
            day = wall[wall.normalize().duplicated()][0].normalize()
            raise InputError(
                f"The source has several rows on {date_text(day)}, but the stored history has one a day. "
                "Give daily rows, or give these a state of their own."
            )
        best = min(options, key=self._misfits)
        return None if best.equals(dates) else best

    def as_repeated_hour(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex | None:
        """The dates, if the source begins in an hour that is stored, and that the clocks have begun again."""
        hour = dates[0].floor("h") if dates.tz is None else None
        if hour is None or hour not in repeated_hours(hour, hour):
            return None
        at = np.flatnonzero(dates < hour + HOUR)
        if is_second_pass(dates[at]).any():  # the source has both passes
            return None
        stored = self.stored[self.stored < hour + HOUR][-RECENT_ROWS - len(at) :]
        if len(stored) < 2 or stored[-1] < hour:
            return None
        step = steps_of(stored).to_series().median()
        has_begun = bool(is_second_pass(stored[-1:])[0])
        is_due = step <= HOUR and stored[-1] == self.stored[-1] and stored[-1] + 1.5 * step > hour + HOUR
        if not has_begun and not (is_due and dates[0] < hour + step):
            return None

        moved = dates.as_unit("us").to_numpy(copy=True)
        moved[at] = as_second_pass(moved[at])
        second = pd.DatetimeIndex(moved, name=dates.name)
        if self._repeat(at, dates):
            return None
        return second if self._repeat(at, second) or second[at[-1]] > self.stored[-1] else None

    def _repeat(self, at: Ints, dates: pd.DatetimeIndex) -> bool:
        """Whether these rows of the source are mostly the stored rows of their dates."""
        rows = self._rows(dates[at])
        is_stored = rows >= 0
        return bool(2 * np.count_nonzero(~self._unlike(at[is_stored], rows[is_stored])) > len(at))

    def check_day_and_month(self, dates: pd.DatetimeIndex, ambiguous: bool) -> None:
        """`ambiguous` says that the dates were written with the day or the month first."""
        is_lone_and_clear = len(dates) <= 1 and not ambiguous
        if len(dates) > RECENT_ROWS or is_lone_and_clear:
            return
        misfits = self._misfits(dates)
        if not misfits:
            return
        wall = [_day_for_month(date) for date in dates.tz_localize(None)]
        swapped = pd.DatetimeIndex(wall).tz_localize(dates.tz, ambiguous="NaT", nonexistent="NaT")
        if swapped.is_unique and not swapped.hasnans and self._misfits(swapped) <= misfits // 2:
            at = int(np.argmax(swapped != dates))
            raise InputError(
                f"The source's dates continue the stored history only with day and month exchanged: "
                f"{date_text(dates[at])} would be {date_text(swapped[at])}. Nothing was stored. Say how "
                f"they are written, with {option('date_format', 'dmy')} or {option('date_format', 'mdy')}; "
                "or, if they are right, give the rows around them too."
            )

    def check_shift(self, dates: pd.DatetimeIndex) -> None:
        """Refuse stored rows that come back under the dates of other stored rows."""
        rows = self._rows(dates)
        start = max(len(self.stored) - RECENT_ROWS, 0)
        at = np.flatnonzero(rows >= start)
        at = at[self._unlike(at, rows[at])]
        if len(at) < 2 or len(self.columns) < 3:
            return
        recent = self.history.values(start)[:, self.columns]
        repeats = np.append(False, (recent[1:] == recent[:-1]).mean(axis=1) > 0.9)
        if repeats[rows[at[0]] - start]:  # the stored rows began to lag there, and the source mends that
            return
        copies = {}  # by a stored row: the source's row that repeats it
        for i in at.tolist():
            equal = np.isclose(recent, self.values[i], rtol=2e-5, atol=0).sum(axis=1)
            if equal.max() > max(2, 0.9 * np.count_nonzero(~np.isnan(self.values[i]))):
                copies[start + int(equal.argmax())] = i
        if len(copies) > 1:
            row, i = next(iter(copies.items()))
            raise InputError(
                f"The source is unlike the stored history: its row of {date_text(dates[i])} is the stored "
                f"one of {date_text(self.stored[row])}, and others have moved too. Check its dates and time "
                "zone. If it is right, start a new monitor, or give the whole history to r4ts watch with "
                "--replace-history."
            )

    def _on_days(self, dates: pd.DatetimeIndex, days: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """A stored day gets its stored time. A new one keeps its own, unless the history has none."""
        if self.stored[-RECENT_ROWS:].is_normalized:
            return days.tz_localize(dates.tz, ambiguous=np.ones(len(days), bool), nonexistent="shift_forward")
        known = self.stored[self.stored.searchsorted(dates[0] - 2 * DAY) :]
        stamps = dict(zip(known.tz_localize(None).normalize(), known, strict=True))
        return pd.DatetimeIndex(
            [stamps.get(d, own) for d, own in zip(days, dates, strict=True)], name=dates.name
        )

    def _misfits(self, dates: pd.DatetimeIndex) -> int:
        """The rows that contradict a stored one, fall between the stored ones, or follow an unusual gap."""
        rows = self._rows(dates)
        last = self.stored[-1]
        at = np.flatnonzero(rows >= 0)
        contradicting = self._unlike(at, rows[at])
        between = (rows < 0) & (dates < last)
        later = dates[dates > last].sort_values().insert(0, last)
        leaps = steps_of(pd.DatetimeIndex(later)) > 2 * steps_of(self.stored[-RECENT_ROWS:]).max()
        return int(contradicting.sum() + between.sum() + leaps.sum())

    def _rows(self, dates: pd.DatetimeIndex) -> Ints:
        """The stored row of each date, or -1."""
        return self.stored.get_indexer(dates)

    def _unlike(self, at: Ints, rows: Ints) -> Mask:
        """Whether most values of these rows of the source differ from those of these stored rows."""
        if not len(at):
            return np.zeros(0, bool)
        start = int(rows.min())
        stored = self.history.values(start)[np.ix_(rows - start, self.columns)]
        given = self.values[at]
        both = ~np.isnan(stored) & ~np.isnan(given)
        differs = both & ~np.isclose(given, stored, rtol=1e-4, atol=0)
        return 2 * differs.sum(axis=1) > both.sum(axis=1)


def _day_for_month(date: pd.Timestamp) -> pd.Timestamp:
    return date.replace(month=date.day, day=date.month) if date.day <= 12 else date


def _with_rows(panel: Panel, kept: Mask, dates: pd.Index) -> Panel:
    """Some rows of a panel, under these dates."""
    moved = dict(zip(panel.table.index[kept], dates, strict=True)) if panel.invalid else {}
    table = panel.table[kept].set_axis(dates)
    decisions = dict(panel.decisions)
    if not dates.equals(panel.table.index[kept]):
        decisions.pop("times", None)
    return amended(
        panel,
        table=table,
        invalid=tuple(cell._replace(date=moved[cell.date]) for cell in panel.invalid if cell.date in moved),
        bars={name: frame[kept].set_axis(dates) for name, frame in panel.bars.items()},
        decisions=decisions,
    )
