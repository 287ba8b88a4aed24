"""Each row's date, time of day or label; and series whose dates slipped across midnight."""

import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from r4ts.arrays import Floats, Ints, Mask
from r4ts.cells.dates import (
    FIRST_YEAR,
    LAST_YEAR,
    ORDERS,
    Datetimes,
    Stamps,
    add_seconds,
    to_stamps,
    to_times,
)
from r4ts.cells.numbers import to_numbers
from r4ts.cells.text import column_as_text, factorize_as_text
from r4ts.io.grid import FrameGrid
from r4ts.io.headings import QUARTER
from r4ts.io.outline import Outline
from r4ts.wording import listing

DOTTED_TIME = r"\d\d?\.\d\d(?:\.\d\d)?"
TIME_NOTES = {
    "drop": "Each series has one value a day, so the times were dropped and the dates kept as written.",
    "round": "The times are another zone's midnights, so those late in the day count for the next date.",
}
_FORMAT_WORDS = {
    **ORDERS,
    "excel": "as a spreadsheet's day numbers",
    "unix": "as Unix times",
    "%Y%m": "as months, each dated by its first day",
    "%Y": "as years, each dated by its first day",
}
_HOUR = np.timedelta64(1, "h")
_EARLIEST_MIDNIGHT = 13 * _HOUR  # from this hour in UTC on, it is midnight somewhere in Asia or Europe
_STRAY_SHARE = 1 / 4  # of daily values, that may repeat a day at another time; with two a day it is half
_MONDAY, _TUESDAY, _WEDNESDAY, _THURSDAY, _FRIDAY, _SATURDAY, _SUNDAY = range(7)


def format_note(date_format: str) -> str:
    how = _FORMAT_WORDS.get(date_format, f"by the pattern {date_format}")
    return f"Dates were read {how}."


def with_colons(time: str) -> str:
    return time.replace(".", ":") if re.fullmatch(DOTTED_TIME, time) else time


# Reading the columns


def read_stamps(outline: Outline, cells: pd.DataFrame) -> Stamps:
    """Each row's date, with its time of day, be that in the same column or in another."""
    stamps = _read_dates(outline, cells)
    if outline.time is None:
        return stamps
    codes, texts = factorize_as_text(cells[outline.time])
    seconds, utc_offset = to_times(pd.Series(_spelled_out(texts)))
    midnights = stamps.local.astype("M8[D]").astype("M8[us]")
    return Stamps(add_seconds(midnights, seconds[codes]), utc_offset[codes], stamps.format)


def _read_dates(outline: Outline, cells: pd.DataFrame) -> Stamps:
    column = cells[outline.date]
    form = outline.date_form
    if column.dtype.kind == "M":
        return _from_datetimes(column)
    if form == "text" or form in ORDERS:
        local = _from_iso_bytes(column)
        if local is not None:
            return Stamps.without_zone(local)
    for j in outline.date_parts:
        mark = "Q" if outline.is_titled(j, QUARTER) else "-"
        column = column_as_text(column) + mark + column_as_text(cells[j]).str.lstrip("Qq")
        form = "text"
    codes, texts = factorize_as_text(column)
    return to_stamps(texts, form, outline.grid.place).take(codes)


def _from_datetimes(column: "pd.Series[Any]") -> Stamps:
    local = column.dt.tz_localize(None).to_numpy("M8[us]")
    if column.dt.tz is None:
        return Stamps.without_zone(local)
    utc = column.dt.tz_convert(None).to_numpy("M8[us]")
    return Stamps(local, (local - utc) / np.timedelta64(1, "s"), format=None)


def _from_iso_bytes(column: "pd.Series[Any]") -> Datetimes | None:
    """A short cut for stamps that were loaded as bytes, being all like 2024-01-31 09:30:00."""
    if not isinstance(column.iloc[0], bytes):
        return None
    try:
        with warnings.catch_warnings(action="error"):  # numpy warns of a zone
            local = column.to_numpy().astype("S", copy=False).astype("M8[us]")
    except (ValueError, Warning):
        return None
    first = np.datetime64(str(FIRST_YEAR))
    end = np.datetime64(str(LAST_YEAR + 1))
    in_range = first <= local.min() and local.max() < end
    return local if in_range else None


def _spelled_out(times: list[str]) -> list[str]:
    """A column's times as `to_time` reads them. Bare numbers are all hours, all hhmm or all hhmmss."""
    longest = max((len(text) for text in times if text.isdigit()), default=0)
    if longest <= 2:
        return [f"{text}:00" if text.isdigit() else with_colons(text) for text in times]
    digits = 4 if longest <= 4 else 6  # 93000 has lost its leading zero
    return [text.zfill(digits) if text.isdigit() else with_colons(text) for text in times]


def read_labels(
    outline: Outline, cells: pd.DataFrame, column: int | None, has_number: Mask, decimal: str
) -> tuple[NDArray[Any], Mask]:
    """The labels of undated rows, and whether each row has one. With no `column`, the rows are counted."""
    if isinstance(outline.grid, FrameGrid):
        own = outline.grid.row_numbers if column is None else cells[column]
        labels = np.arange(len(cells)) if own is None else own.to_numpy()
        return labels, np.ones(len(cells), bool)
    if column is None:
        return np.cumsum(has_number), has_number
    if outline.kinds[column] == "text":
        texts = column_as_text(cells[column]).to_numpy(object)
        return texts, has_number & (texts != "")
    numbers = to_numbers(cells[column], decimal).values
    known = ~np.isnan(numbers)
    are_integers = (numbers[known] % 1 == 0).all() and (abs(numbers[known]) < 2**53).all()
    if are_integers:
        return np.where(known, numbers, 0).astype(np.int64), known
    return numbers, known


# Times of day


def decide_times(stamps: Stamps, series_codes: Ints | None, values: Floats) -> str | None:
    """What to do with the times of day, as a value of the option `times`; None if there are none.

    `values` are rows by series; or one column, if `series_codes` gives each row's series.
    """
    time = _time_of_day(stamps.local)
    if not time.any():
        return None

    # Daily bars stand an hour off midnight while only one of two countries has changed its clocks.
    at_midnight = time == 0 * _HOUR
    slip_an_hour = (
        at_midnight.any()
        and (at_midnight | (time == 23 * _HOUR)).all()
        and not np.isnan(stamps.utc_offset).any()
    )
    days = apply_times(stamps, "round") if slip_an_hour else stamps.local - time
    if _is_intraday(stamps, days, series_codes, values):
        return "keep"
    if slip_an_hour:
        return "round"

    # Midnights east of Greenwich, given in UTC, fall on Sunday to Thursday evenings.
    in_utc = (stamps.utc_offset == 0).all()
    evenings = pd.DatetimeIndex(days[time >= _EARLIEST_MIDNIGHT]).day_of_week
    a_day_early = (evenings == _SUNDAY).any() and not evenings.isin([_FRIDAY, _SATURDAY]).any()
    return "round" if in_utc and a_day_early else "drop"


def _is_intraday(stamps: Stamps, days: Datetimes, series_codes: Ints | None, values: Floats) -> bool:
    """Whether series have values at different times of one day, more often than stray stamps explain."""
    series = np.zeros(len(days), np.intp) if series_codes is None else series_codes
    order = np.lexsort((stamps.local, series))
    instants = apply_times(stamps, "keep")
    most_strays = _STRAY_SHARE * np.count_nonzero(~np.isnan(values))
    n_further_times = 0
    for column in values.T:
        rows = order[~np.isnan(column[order])]
        earlier, later = rows[:-1], rows[1:]
        same_day = (series[earlier] == series[later]) & (days[earlier] == days[later])
        n_further_times += int(np.count_nonzero(same_day & (instants[earlier] != instants[later])))
        if n_further_times > most_strays:
            return True
    return False


def apply_times(stamps: Stamps, times: str | None) -> Datetimes:
    """Dates as the local calendar has them; or, within the day, times in UTC wherever a zone is given."""
    if times == "keep" and stamps.has_zone:
        return add_seconds(stamps.local, -np.nan_to_num(stamps.utc_offset))
    if times in (None, "keep"):
        return stamps.local
    local = stamps.local
    if times == "round":
        local = local + (24 * _HOUR - _EARLIEST_MIDNIGHT)
    return local - _time_of_day(local)


def _time_of_day(local: Datetimes) -> NDArray[np.timedelta64]:
    microseconds_per_day = 86_400_000_000
    return (local.view(np.int64) % microseconds_per_day).view("m8[us]")


# Series whose dates are a day off

_USUAL_WEEK = {_MONDAY, _TUESDAY, _WEDNESDAY, _THURSDAY, _FRIDAY}
_FEWEST_RETURNS = 40  # of a series, to trust its correlations
_FEWEST_ON_A_WEEKDAY = 5  # returns, for that to be one of its trading days
_CORRELATION_GAIN = 0.25  # that moving a series by a day must bring


def slipped_weeks(returns: pd.DataFrame) -> Iterator[str]:
    """Notes on series whose week starts a day before or after the others', as after a wrong time zone.

    Some markets do trade on Sundays, so a series must also move with the others' next or previous day.
    """
    dates = returns.index
    if not isinstance(dates, pd.DatetimeIndex) or not dates.is_normalized:
        return
    if not (dates.day_of_week > _FRIDAY).any():
        return
    known = ~np.isnan(returns.to_numpy())
    counts = np.array([known[dates.day_of_week == day].sum(axis=0) for day in range(7)])
    weeks = [set(np.flatnonzero(column >= _FEWEST_ON_A_WEEKDAY).tolist()) for column in counts.T]
    usual = [week == _USUAL_WEEK for week in weeks]

    for days_off, span, neighbour, direction in (
        (-1, "Sunday to Thursday", "next", "early"),
        (1, "Tuesday to Saturday", "previous", "late"),
    ):
        slipped_week = {(day + days_off) % 7 for day in _USUAL_WEEK}
        suspects = [week == slipped_week for week in weeks]
        if not any(usual) or not any(suspects):
            continue
        if names := _better_when_moved(returns.loc[:, suspects], returns.loc[:, usual], days_off):
            yield (
                f"{listing(names, 3)}: the values run from {span}, and move with the other series' "
                f"{neighbour} day, so they seem to be dated a day {direction}. Check the time zone."
            )


def _better_when_moved(suspects: pd.DataFrame, others: pd.DataFrame, days_off: int) -> list[Any]:
    """The suspects whose rank correlation with the others' median is much higher with that moved too."""
    market = others.dropna(how="all").median(axis=1).tz_localize(None).rank()
    ranks = suspects.tz_localize(None).rank()
    with np.errstate(invalid="ignore", divide="ignore"):
        as_dated = ranks.corrwith(market)
        moved = ranks.corrwith(market.shift(days_off, freq="D"))
    slipped = (moved > as_dated.abs() + _CORRELATION_GAIN) & (ranks.count() >= _FEWEST_RETURNS)
    return list(ranks.columns[slipped])
