"""Summer time in local times that name no zone: the hour that is skipped, and the hour that comes twice.

The zone is unknown, so any hour counts in which the clocks of some populous zone change. The second pass of a
repeated hour is dated within the last half second of that hour. That keeps every row and their order, leaves
all other times as written, and gives a row the same date in whichever file it comes.
"""

from collections.abc import Hashable
from functools import cache

import numpy as np
import pandas as pd

from r4ts.arrays import Ints, Mask
from r4ts.cells.dates import Datetimes

HOUR = np.timedelta64(1, "h")
_SECOND_PASS_LASTS = np.timedelta64(500_000, "us")
_SECOND_PASS_STARTS = HOUR - _SECOND_PASS_LASTS  # into its hour
_COMPRESSION = int(HOUR / _SECOND_PASS_LASTS)
_NEARBY = 3 * HOUR  # within which no other time may repeat
_FIRST_YEAR = 1970
_ZONES = (  # one for each rule; the other zones of North America and Australia change at the same local hour
    "America/New_York",
    "America/Mexico_City",
    "America/Santiago",
    "America/Sao_Paulo",
    "Europe/London",
    "Europe/Berlin",
    "Europe/Athens",
    "Africa/Cairo",
    "Asia/Jerusalem",
    "Australia/Sydney",
    "Pacific/Auckland",
)


@cache
def _changes(year: int) -> tuple[list[pd.Timestamp], list[pd.Timestamp]]:
    """The starts of the year's skipped hours, and of its repeated ones."""
    days = pd.date_range(f"{year}-01-01", f"{year + 1}-01-01", unit="us")
    skipped = []
    repeated = []
    for zone in _ZONES:
        noons = days + 12 * HOUR
        offsets = noons.tz_localize("UTC").tz_convert(zone).tz_localize(None) - noons
        for i in np.flatnonzero(np.diff(offsets)).tolist():
            hours = pd.date_range(days[i], periods=72, freq="h", unit="us")
            changed = hours[hours.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").isna()]
            if offsets[i + 1] > offsets[i]:
                skipped += list(changed)
            else:
                repeated += list(changed)
    return skipped, repeated


def _years(first: pd.Timestamp, last: pd.Timestamp) -> range:
    return range(max(first.year, _FIRST_YEAR), last.year + 1)


def skipped_hours(first: pd.Timestamp, last: pd.Timestamp) -> pd.DatetimeIndex:
    """The starts of the hours that some zone skips, in the years from `first` to `last`."""
    hours = {hour for year in _years(first, last) for hour in _changes(year)[0]}
    return pd.DatetimeIndex(sorted(hours), dtype="M8[us]")


def repeated_hours(first: pd.Timestamp, last: pd.Timestamp) -> pd.DatetimeIndex:
    """The same of those that come twice. The next hour does in a file that dates each hour by its end."""
    starts = {hour for year in _years(first, last) for hour in _changes(year)[1]}
    return pd.DatetimeIndex(sorted(starts | {hour + HOUR for hour in starts}), dtype="M8[us]")


def as_second_pass(times: Datetimes) -> Datetimes:
    hours = times.astype("M8[h]").astype("M8[us]")
    return np.asarray(hours + _SECOND_PASS_STARTS + (times - hours) // _COMPRESSION)


def is_second_pass(dates: pd.DatetimeIndex) -> Mask:
    times = dates.to_numpy("M8[us]")
    hours = times.astype("M8[h]")
    is_late = np.asarray(times - hours >= _SECOND_PASS_STARTS)
    if dates.tz is not None or not is_late.any():
        return np.zeros(len(dates), bool)
    return is_late & np.isin(hours, repeated_hours(dates.min(), dates.max()).to_numpy())


def with_repeated_hours_apart(times: Datetimes, series: Ints | None = None) -> tuple[Datetimes, list[str]]:
    """The times of a file's rows with each second pass dated as one, and a note if there is any.

    `series` gives each row's series, if the table is long.
    """
    if (times[1:] > times[:-1]).all():
        return times, []
    series = np.zeros(len(times), np.intp) if series is None else series
    hours = repeated_hours(pd.Timestamp(times.min()), pd.Timestamp(times.max())).to_numpy()
    near = np.flatnonzero(
        hours.searchsorted(times + _NEARBY, "right") > hours.searchsorted(times - HOUR - _NEARBY)
    )
    if _is_newest_first(times[near], series[near]):
        near = near[::-1]
    near = near[np.argsort(series[near], kind="stable")]

    dated = times.copy()
    found = []
    for hour in hours:
        rows = near[(times[near] >= hour - _NEARBY) & (times[near] < hour + HOUR + _NEARBY)]
        if not len(rows):
            continue
        second = rows[_second_pass(times[rows] - hour, series[rows])]
        could_be_daily = hour == hour.astype("M8[D]") and (times[rows] == hour).all()
        if len(second) and not could_be_daily:
            dated[second] = as_second_pass(times[second])
            found.append(pd.Timestamp(hour))
    return dated, [repeated_hour_note(found[-1])] if found else []


def _is_newest_first(times: Datetimes, series: Ints) -> bool:
    order = np.argsort(series, kind="stable")
    steps = np.diff(times[order])[np.diff(series[order]) == 0].view(np.int64)
    return bool(int(np.sum(steps < 0)) > max(1, int(np.sum(steps > 0))))


def _second_pass(since: np.ndarray, series: Ints) -> Mask:
    """Which rows pass through an hour again. They are its own and those nearby, series by series.

    `since` is each row's time since the hour began. A pass follows the other, or is sorted in among it. There
    is none if times nearby repeat too, if some time comes thrice, or if it is not the hour's start that does.
    """
    rows = pd.DataFrame({"series": series, "since": since})
    is_within = (since >= 0 * HOUR) & (since < HOUR)
    repeats = rows.duplicated().to_numpy()
    steps = rows.groupby("series")["since"].diff().to_numpy()
    goes_back = (steps < 0 * HOUR) & is_within & np.roll(is_within, 1)
    n_turns = pd.Series(goes_back).groupby(series).cumsum().to_numpy()
    second = is_within & (repeats | (n_turns > 0))
    none = np.zeros(len(since), bool)
    if not second.any() or n_turns.max() > 1:
        return none

    forward = steps[steps > 0 * HOUR]
    step = np.median(forward) if len(forward) else HOUR
    is_confined = not (repeats & ~is_within).any() and not rows[second].duplicated().any()
    starts_again = since[second].min() <= step <= HOUR
    return second if is_confined and starts_again else none


def repeated_hour_note(time: pd.Timestamp) -> str:
    return (
        f"An hour comes twice, as when summer time ends: {time:%Y-%m-%d %H}:00. The rows of its second pass "
        f"keep their order, and are dated within the second from {time:%H}:59:59."
    )


def repeated_hour_advice(date: Hashable) -> str:
    """A sentence for the error on a duplicate date, if the clocks may explain it; or the empty text."""
    if not isinstance(date, pd.Timestamp) or date.tz is not None or date == date.normalize():
        return ""
    if date.floor("h") not in repeated_hours(date, date):
        return ""
    return (
        " The clocks go back in that hour when summer time ends, but these rows are no plain second pass of "
        "it. Export the times in UTC or with their offsets."
    )
