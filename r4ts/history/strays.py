"""Values that a source dates in the stored past, but that belong at its end: a row with last year's date.

Such a row stands apart from the source's other rows. So does a real correction, or a row that comes late;
but those fit the stored rows beside them, and a stray fits the latest.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints, Mask
from r4ts.history.cells import VALUE
from r4ts.history.history import History
from r4ts.panel.units import RETURN_UNITS
from r4ts.regression.scale import median
from r4ts.scanning.rhythm import never_opens_on

LONGEST_RUN = 4  # rows on end: a longer stretch is held against the stored returns instead
MOVE_ROWS = 60  # that show each series' usual move,
FEWEST_ROWS = 10  # and the fewest that do
FAR_MOVES = 4.0  # in median moves: about three standard deviations
CLEARLY = 2.0  # times as far as something else
WEEK = pd.Timedelta(days=7)


class Distances(NamedTuple):
    """For each series, in its median moves: how far some rows of a source lie from the stored ones."""

    beside: Floats  # from the nearer of the two stored rows beside them
    latest: Floats
    own: Floats  # from the stored rows of their dates; NaN if there are none
    stored_beside: Floats  # how far those lie from the two beside them


def stray_cells(history: History, table: pd.DataFrame) -> Mask:
    """The cells of a source, dated as the history is, that seem misdated."""
    strays = np.zeros(table.shape, dtype=bool)
    dates = table.index
    columns = history.columns_of(table.columns)
    known = np.flatnonzero(columns >= 0)
    if len(history) < FEWEST_ROWS or not len(known) or not isinstance(dates, pd.DatetimeIndex):
        return strays
    for rows in _detached(history, dates):
        given = table.iloc[rows].to_numpy()
        distances = _distances(history, dates[rows], given[:, known], columns[known])
        present = ~np.isnan(given[:, known]).all(axis=0)
        odd_date = _is_due_in_another_year(history, dates[rows][0], dates)
        odd_date |= never_opens_on(pd.DatetimeIndex(history.dates), dates[rows][0].day_of_week)
        if 2 * present.sum() > len(history.series):
            typical = Distances(*(_median(each) for each in distances))
            strays[rows] = ~np.isnan(given) & _are_strays(typical, odd_date, history.unit in RETURN_UNITS)[0]
        elif dates[-1] > history.dates[-1]:  # in a long file: some series, which then lack the new row
            lacking = table.iloc[-1].isna().to_numpy()[known]
            is_return = history.units.among(history.series[columns[known]], RETURN_UNITS)
            strays[rows, known] = (
                ~np.isnan(given[:, known]) & lacking & _are_strays(distances, odd_date, is_return)
            )
    return strays


def _are_strays(distances: Distances, odd_date: bool, is_return: Mask | bool) -> Mask:
    beside = distances.beside
    latest = distances.latest
    stored_beside = distances.stored_beside
    is_as_stored = distances.own < 0.5
    mends_a_jump = (CLEARLY * beside < stored_beside) & (stored_beside > FAR_MOVES)
    by_date = odd_date & ~is_as_stored & ~mends_a_jump
    replaces = (beside > CLEARLY * np.maximum(stored_beside, 1.0)) & (beside > latest)
    is_inserted = np.isnan(distances.own) & (beside > CLEARLY * np.maximum(latest, 1.0))
    by_value = replaces | is_inserted | (by_date & (CLEARLY * beside > latest))
    return np.where(is_return, by_date, by_value)  # one return says nothing of the next


def _detached(history: History, dates: pd.DatetimeIndex) -> Iterator[slice]:
    """Short runs of the source's rows that have stored rows after them, and between them and its others."""
    before = _rows(history, dates, "left")
    through = _rows(history, dates, "right")
    starts = np.flatnonzero(np.append(True, before[1:] > through[:-1])).tolist()
    for start, stop in zip(starts, [*starts[1:], len(dates)], strict=True):
        if stop - start <= LONGEST_RUN and through[stop - 1] < len(history):
            yield slice(start, stop)


def _is_due_in_another_year(history: History, date: pd.Timestamp, source: pd.DatetimeIndex) -> bool:
    """Whether the date's day and month are those of a new row that the source lacks."""
    last = history.dates[-1]
    step = last - history.dates[-2]
    end = max(last, source[-1]) + max(step, WEEK)
    later = (
        date + pd.DateOffset(years=year - date.year) for year in {last.year, end.year} if year > date.year
    )
    return any(last < day <= end and day not in source for day in later)


def _distances(history: History, dates: pd.Index, given: Floats, columns: Ints) -> Distances:
    start = int(_rows(history, dates, "left")[0])
    stop = int(_rows(history, dates, "right")[-1])
    is_price = history.units.among(history.series[columns], ["prices"])
    is_return = history.units.among(history.series[columns], RETURN_UNITS)

    def stored(first: int, end: int) -> Floats:
        return measured(history.at(VALUE, np.arange(max(first, 0), end), columns))

    def measured(values: Floats) -> Floats:
        return np.log(values, out=values.copy(), where=is_price)

    def nearest(rows: Floats, others: Floats) -> Floats:
        gaps = np.abs(rows[:, None] - others[None]).reshape(-1, len(columns))
        return np.fmin.reduce(gaps, initial=np.nan) / np.where(usual > 0, usual, np.nan)

    given = measured(given)
    recent = stored(len(history) - MOVE_ROWS, len(history))
    moves = np.abs(np.where(is_return, recent, np.diff(recent, axis=0, prepend=np.nan)))
    usual = median(moves, moves > 0)
    own = stored(start, stop)
    beside = np.vstack([stored(start - 1, start), stored(stop, stop + 1)])
    return Distances(
        beside=nearest(given, beside),
        latest=nearest(given, recent[-1:]),
        own=nearest(given, own),
        stored_beside=nearest(own, beside),
    )


def _rows(history: History, dates: pd.Index, side: Literal["left", "right"]) -> Ints:
    """Where the dates fall among the stored ones. The two may have unlike units."""
    return np.searchsorted(history.dates.to_numpy("M8[us]"), dates.to_numpy("M8[us]"), side)


def _median(distances: Floats) -> Floats:
    """As an array of one; NaN if no series has a distance."""
    known = distances[~np.isnan(distances)]
    return np.array([np.median(known) if len(known) else np.nan])
