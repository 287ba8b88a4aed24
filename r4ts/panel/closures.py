"""When each series' market is closed.

A series gets the calendar that best explains the days on which it has not moved. Each month's choice rests on
the months before, so none uses a later row. A suffix such as .T names the calendar until the dates show
another. Only daily rows have calendars.
"""

from collections.abc import Hashable, Mapping
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from r4ts.arrays import Ints, Mask
from r4ts.cells.markets import listing_of
from r4ts.panel.calendars import EVERY_DAY, WEEKDAYS, Days, all_calendars
from r4ts.panel.panel import Panel, series_in
from r4ts.panel.units import RETURN_UNITS

MATCHED_MONTHS = 36
MONTH_DAYS = 31
SPACING_ROWS = 21  # at the start, which show whether rows are days
MOVE_WHILE_CLOSED = 1e-4  # its chance: a calendar that is wrong on one holiday in four is never taken
# The log odds of a calendar before any dates, against a market that never closes:
EXCHANGE_LOG_ODDS = -10.0  # which about four holidays make up
WEEKDAYS_LOG_ODDS = -3.0
SUFFIX_LOG_ODDS = 20.0
BLOCK_SERIES = 64  # that are matched at a time, which takes little memory
Singles = NDArray[np.float32]  # which hold counts of days exactly


class Closures:
    """Of some rising `dates`. `moved` is rows by series; `named` are the calendars that a user gave."""

    def __init__(self, dates: pd.Index, moved: Mask, series: pd.Index, named: Mapping[Hashable, str]) -> None:
        self.moved = moved
        self.series = series
        self.named = named
        self.days = local_days(dates) if are_days(dates) else None

    @staticmethod
    def of(panel: Panel) -> "Closures":
        """Its rows are those of the panel's table."""
        values = panel.table.to_numpy()
        before = panel.table.ffill().shift().to_numpy()
        still = np.where(series_in(panel, *RETURN_UNITS), 0.0, before)
        moved = ~np.isnan(values) & (values != still)
        return Closures(panel.table.index, moved, panel.table.columns, panel.calendars)

    @staticmethod
    def of_rows(dates: pd.Index) -> "Closures":
        """With one series, which stands for the feed: it has moved on each of its rows."""
        return Closures(dates, np.ones((len(dates), 1), dtype=bool), pd.Index([None]), {})

    @cached_property
    def closed(self) -> Mask:
        """Rows by series. A series that has moved was open, whatever its calendar says."""
        if self.days is None or self.moved.all():
            return np.zeros(self.moved.shape, dtype=bool)
        return self.on_days(self.days, self.days) & ~self.moved

    @cached_property
    def undisputed(self) -> Mask:
        """As `closed`, less the rows on which another series of the same calendar has moved."""
        if self.days is None or not self.closed.any():
            return self.closed
        disputing = self.on_days(self.days, self.days) & self.moved
        rows = np.flatnonzero(disputing.any(axis=1))
        closed = self.closed.copy()
        for row, calendars in zip(rows, self._matched_on(self.days[rows]), strict=True):
            closed[row] &= ~np.isin(calendars, calendars[disputing[row]])
        return closed

    def on_days(self, days: Days, known_by: Days) -> Mask:
        """Days by series: whether each is closed, by the calendars as matched on the days `known_by`."""
        if self.days is None:
            return np.zeros((len(days), len(self.series)), dtype=bool)
        return np.take_along_axis(all_calendars().closed_on(days), self._matched_on(known_by), axis=1)

    def latest_codes(self) -> list[str | None]:
        """Each series' calendar on the last row."""
        if self.days is None:
            return [None] * len(self.series)
        return [all_calendars().codes[k] for k in self._matched[-1]]

    def _matched_on(self, days: Days) -> Ints:
        assert self.days is not None
        months = (days.astype("M8[M]") - self.days[0].astype("M8[M]")).astype(np.intp)
        return self._matched.take(months, axis=0, mode="clip")

    @cached_property
    def _matched(self) -> Ints:
        """Months by series: the calendar of each."""
        assert self.days is not None
        calendars = all_calendars()
        months = np.arange(self.days[0].astype("M8[M]"), self.days[-1].astype("M8[M]") + 1)
        grid = months.astype("M8[D]")[:, None] + np.arange(MONTH_DAYS)  # months by days
        counts = (grid.astype("M8[M]") == months[:, None]) & (grid >= self.days[0])
        closed = calendars.closed_on(grid.ravel()).reshape(*grid.shape, -1) & counts[..., None]
        is_weekday = np.is_busday(grid) & counts
        own_months = self.days.astype("M8[M]")
        places = (own_months - months[0]).astype(np.intp), (self.days - own_months).astype(np.intp)

        matched = np.empty((len(months), len(self.series)), np.intp)
        for start in range(0, len(self.series), BLOCK_SERIES):
            block = slice(start, start + BLOCK_SERIES)
            moved = np.zeros((*grid.shape, len(self.series[block])), dtype=bool)
            moved[places] = self.moved[:, block]
            log_odds = _log_likelihoods(moved, closed, is_weekday) + self._prior(self.series[block])
            matched[:, block] = log_odds.argmax(axis=2)
        for j, name in enumerate(self.series):
            if name in self.named:
                matched[:, j] = calendars.codes.index(self.named[name])
        return matched

    def _prior(self, series: pd.Index) -> Singles:
        """Series by calendars."""
        codes = all_calendars().codes
        log_odds = np.full((len(series), len(codes)), EXCHANGE_LOG_ODDS, np.float32)
        log_odds[:, codes.index(EVERY_DAY)] = 0.0
        log_odds[:, codes.index(WEEKDAYS)] = WEEKDAYS_LOG_ODDS
        for j, listed in enumerate(map(listing_of, series)):
            if listed is not None:
                log_odds[j, codes.index(listed.calendar)] = SUFFIX_LOG_ODDS
        return log_odds


def _log_likelihoods(moved: Mask, closed: Mask, is_weekday: Mask) -> Singles:
    """Months by series by calendars: of the months before each, over that of a market that never closes.

    moved       Months by days by series. A month in which a series never moved says nothing of it.
    closed      Months by days by calendars.
    is_weekday  Months by days.
    """
    moves = moved.swapaxes(1, 2).astype(np.float32)
    is_live = moves.max(axis=2, keepdims=True)

    def before(days: Mask) -> tuple[Singles, Singles]:
        """How many of these days had a move, and how many had none."""
        with_move = moves @ days.astype(np.float32)
        without = is_live * days.sum(axis=1, dtype=np.float32)[:, None] - with_move
        return _sums_before(with_move), _sums_before(without)

    busy, quiet = before(is_weekday[..., None])
    quiet_share = (quiet + 1) / (busy + quiet + 2)
    contradicted, explained = before(closed)
    against = np.log(MOVE_WHILE_CLOSED / (1 - quiet_share))
    return np.asarray(contradicted * against - explained * np.log(quiet_share), np.float32)


def _sums_before(by_month: Singles) -> Singles:
    totals = by_month.cumsum(axis=0) - by_month
    totals[MATCHED_MONTHS:] -= totals[:-MATCHED_MONTHS].copy()
    return totals


def are_days(dates: pd.Index) -> bool:
    """Whether the rows are daily, as the first few show."""
    if not isinstance(dates, pd.DatetimeIndex) or len(dates) < 2:
        return False
    return bool(np.median(np.diff(local_days(dates[:SPACING_ROWS])).astype(np.intp)) == 1)


def local_days(dates: pd.Index) -> Days:
    return pd.DatetimeIndex(dates).tz_localize(None).to_numpy("M8[D]")


def first_matched_day(date: pd.Timestamp) -> pd.Timestamp:
    """The rows from this day on give the calendars of the rows from `date` on."""
    return date - pd.Timedelta(days=(MATCHED_MONTHS + 2) * MONTH_DAYS)
