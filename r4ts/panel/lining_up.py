"""Putting known factors on a panel's rows. A row gets all that a factor did since the last row that got any.

So a weekly panel compounds daily factors, and a day on which only the factor traded counts toward the next.
A row never gets a move from after its end.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints, Mask
from r4ts.errors import InputError
from r4ts.panel.exog import Dating, Exog
from r4ts.panel.units import RETURN_UNITS
from r4ts.wording import listing, quoted, span_text

MINUTE = 60 * 10**6  # in microseconds, as all times here are
DAY = 24 * 60 * MINUTE
LONGEST_HOLIDAY = 4  # weekdays without a return; more have been lost
WEEK_DAYS = 5  # a step of at least so many days is a week or more
MONTH_DAYS = 28
LAST_TRADING_DAYS = 4  # a month's last trading day lies within so many days of its end
COARSER = 2.5  # times the panel's step, from which a factor has too few values to explain its rows
OTHER_BARS = 1.4  # times as long or as short as the panel's
LABELLED_SHARE = 0.8  # of the dates; a month's first trading day is its first day in under 0.7 of them
FEWEST_STEPS = 3  # that show a spacing


class Ends(NamedTuple):
    """When the rows of a table end."""

    times: Ints  # or their numbers, if they have no dates
    step: float  # the usual one between them; NaN if they are too few to tell
    by_day: bool  # there is at most one a day, and its time of day is left out


def on_rows(exog: Exog, dates: pd.Index) -> Floats:
    """Dates by factors: each one's move up to that row, or NaN. The first has no start, so no move."""
    moves = np.full((len(dates), len(exog.names)), np.nan)
    is_dated = isinstance(dates, pd.DatetimeIndex)
    if is_dated != isinstance(exog.table.index, pd.DatetimeIndex):
        raise InputError(
            "Either the panel or the known factors have no dates, so their rows cannot be matched. Give "
            "both dates, or number their rows alike."
        )
    if not _can_be_ordered(dates) or not _can_be_ordered(exog.table.index):
        return exog.moves.reindex(dates).to_numpy()
    for k, (name, dating) in enumerate(datings_of(exog, dates).items()):
        known = exog.moves.iloc[:, k].dropna()
        rows = ends_of(dates, are_closes=dating == "closes")
        own = factor_ends(known.index, rows)
        if known.empty or dates.empty:
            continue
        _check_spacing(name, own, rows, is_dated)
        if dating != "unknown":
            may_have_holes = is_dated and rows.step >= WEEK_DAYS * DAY and exog.units[name] in RETURN_UNITS
            own_moves = _without_holes(known.to_numpy(), own) if may_have_holes else known.to_numpy()
            moves[:, k] = _sums(own_moves, own, rows)
    return moves


def levels_on_rows(exog: Exog, dates: pd.Index) -> Floats:
    """Dates by factors: each one's last value up to that row, or NaN if that is no new one."""
    if not isinstance(dates, pd.DatetimeIndex) or not isinstance(exog.table.index, pd.DatetimeIndex):
        return exog.table.reindex(dates).to_numpy()
    levels = np.full((len(dates), len(exog.names)), np.nan)
    for k, dating in enumerate(datings_of(exog, dates).values()):
        if dating == "unknown":
            continue
        known = exog.table.iloc[:, k].dropna()
        rows = ends_of(dates, are_closes=dating == "closes")
        latest = factor_ends(known.index, rows).times.searchsorted(rows.times, side="right") - 1
        has_news = np.diff(latest, prepend=-1) > 0
        levels[has_news, k] = known.to_numpy()[latest[has_news]]
    return levels


def is_sparser(exog: Exog, dates: pd.Index) -> bool:
    """Whether its days are far fewer than those of the rows. Daily values will do for intraday rows."""
    own = exog.table.dropna(how="all").index
    if not isinstance(dates, pd.DatetimeIndex) or not isinstance(own, pd.DatetimeIndex):
        return False
    rows = ends_of(dates)
    return factor_ends(own, rows).step > COARSER * max(rows.step, DAY)


def datings_of(exog: Exog, dates: pd.Index) -> dict[Hashable, Dating]:
    """By factor. Where the data have not told, only a factor that is dated as the rows are can be matched."""
    if labelled_period(dates) is None:
        return dict.fromkeys(exog.names, "closes")
    return {
        name: exog.datings.get(name) or ("periods" if is_dated_alike(exog, name, dates) else "unknown")
        for name in exog.names
    }


def is_dated_alike(exog: Exog, name: Hashable, dates: pd.Index) -> bool:
    return labelled_period(exog.table[name].dropna().index) == labelled_period(dates)


def ends_of(dates: pd.Index, are_closes: bool = False) -> Ends:
    """Unless they `are_closes`, rows on Mondays or on the first of each month are whole weeks or months."""
    if not isinstance(dates, pd.DatetimeIndex):
        return Ends(dates.to_numpy(np.int64), _step(dates.to_numpy(np.int64)), by_day=False)
    plain = pd.DatetimeIndex(plain_dates(dates))
    step = _step(_microseconds(plain))
    period = None if are_closes else labelled_period(plain)
    if period == "week":
        plain += pd.to_timedelta(6 - plain.day_of_week, "D")
    elif period == "month":
        plain = (plain.to_period("M") + round(step / (30.4 * DAY))).to_timestamp() - pd.Timedelta(days=1)
    return Ends(_microseconds(plain), step, by_day=plain.is_normalized)


def factor_ends(dates: pd.Index, rows: Ends) -> Ends:
    """Those of one factor, for comparing with a panel's `rows`."""
    own = ends_of(dates)
    if rows.by_day and not own.by_day:
        return own._replace(times=own.times // DAY * DAY)
    if own.by_day and own.step >= MONTH_DAYS * DAY:  # the panel may date a month by its last trading day
        return own._replace(times=_early_month_ends(own.times))
    if own.by_day and labelled_period(dates) == "week":
        return own._replace(times=own.times - 2 * DAY)  # and its weeks by their Fridays
    return own


def plain_dates(dates: pd.Index, has_times: bool = False) -> pd.Index:
    """Without a zone, as the reader gives them: the local day if there is one row a day, or else UTC."""
    if not isinstance(dates, pd.DatetimeIndex):
        return dates
    days = dates.tz_localize(None).normalize()
    if days.is_unique and not has_times:
        return days
    return dates if dates.tz is None else dates.tz_convert(None)


def labelled_period(dates: pd.Index) -> str | None:
    """The "month" or the "week", if the dates are their first days; but for a few, as after holidays."""
    dates = plain_dates(dates)
    if not isinstance(dates, pd.DatetimeIndex) or len(dates) <= FEWEST_STEPS or not dates.is_normalized:
        return None
    if dates.is_month_start.mean() >= LABELLED_SHARE:
        return "month"
    return "week" if (dates.day_of_week == 0).mean() >= LABELLED_SHARE else None


def _can_be_ordered(dates: pd.Index) -> bool:
    is_numbered = pd.api.types.is_integer_dtype(dates)
    return isinstance(dates, pd.DatetimeIndex) or (is_numbered and dates.is_monotonic_increasing)


def _microseconds(dates: pd.Index) -> Ints:
    return dates.to_numpy("M8[us]").view(np.int64)


def _step(times: Ints) -> float:
    return float(np.median(np.diff(times))) if len(times) > FEWEST_STEPS else np.nan


def _early_month_ends(times: Ints) -> Ints:
    """Move the times in a month's last days back to the first of those days."""
    next_months = times.view("M8[us]").astype("M8[M]") + 1
    return np.minimum(times, next_months.astype("M8[us]").view(np.int64) - LAST_TRADING_DAYS * DAY)


def _check_spacing(name: Hashable, own: Ends, rows: Ends, is_dated: bool) -> None:
    """An intraday bar may be dated by its start or by its end, so bars of two lengths cannot be matched."""
    if own.step > COARSER * rows.step:
        raise InputError(
            f"The known factor {quoted(name)} comes far less often than the panel's rows, so it cannot "
            "explain a single row. Give the two at the same frequency."
        )
    if is_dated and not rows.by_day and abs(np.log(own.step / rows.step)) > np.log(OTHER_BARS):
        raise InputError(
            f"The known factor {quoted(name)} has bars of {own.step / MINUTE:g} minutes, and the panel of "
            f"{rows.step / MINUTE:g}. Resample the factor to the panel's bars, dated as those are."
        )


def _without_holes(moves: Floats, own: Ends) -> Floats:
    """For returns, which unlike prices do not span a gap: NaN for one that follows lost rows."""
    days = (own.times // DAY).astype("M8[D]")
    if own.step < WEEK_DAYS * DAY:
        is_lost = np.busday_count(days[:-1], days[1:]) > LONGEST_HOLIDAY + 1
    else:
        is_lost = np.diff(own.times) > 1.5 * own.step
    return np.where(np.append(False, is_lost), np.nan, moves)


def _sums(moves: Floats, own: Ends, rows: Ends) -> Floats:
    """For each row that the factor has reached, its moves since the last such row."""
    latest = own.times.searchsorted(rows.times, side="right") - 1
    has_news = np.diff(latest, prepend=latest[0]) > 0
    reached = np.flatnonzero(has_news & _is_whole(own.times[latest], own, rows))

    places = rows.times[reached].searchsorted(own.times)
    counted = (own.times > rows.times[0]) & (places < len(reached))
    sums = np.full(len(rows.times), np.nan)
    sums[reached] = np.bincount(places[counted], moves[counted], minlength=len(reached))
    return sums


def _is_whole(latest: Ints, own: Ends, rows: Ends) -> Mask:
    """Whether a factor's latest time is the end of each row.

    If a week ends with a holiday, that cannot be told from a factor that is late, so its move is carried on.
    """
    if not rows.by_day:
        return np.asarray(latest == rows.times)
    if own.step >= MONTH_DAYS * DAY:
        return np.asarray(rows.times - latest < WEEK_DAYS * DAY)
    lacking = np.busday_count((latest // DAY + 1).astype("M8[D]"), (rows.times // DAY + 1).astype("M8[D]"))
    return np.asarray(lacking <= (1 if own.step >= WEEK_DAYS * DAY else 0))


def doubt_on_dating(exog: Exog, dates: pd.Index) -> str | None:
    """The cause and the remedies, if some factors cannot be matched since the rows' dating is unknown."""
    names: list[object] = [name for name, dating in datings_of(exog, dates).items() if dating == "unknown"]
    if not names:
        return None
    period = labelled_period(dates)
    if is_dated_alike(exog, names[0], dates):
        return (
            f"The panel and {listing(names)} are both dated by the first day of a {period}, but the panel "
            f"moves with the row before. One seems to hold that day's closes, and the other whole {period}s. "
            f"Date the rows of whole {period}s by their last trading day."
        )
    return (
        f"The panel's rows are dated by the first day of a {period}, so they may hold that day's closes or "
        f"the whole {period}. It is not clear which, so {listing(names)} cannot be matched with them. Date "
        f"rows of whole {period}s by their last trading day. For closes, give those series on the panel's "
        "dates alone."
    )


def check_dating(exog: Exog, dates: pd.Index) -> None:
    if doubt := doubt_on_dating(exog, dates):
        raise InputError(doubt)


def check_overlap(exog: Exog, moves: Floats, dates: pd.Index) -> None:
    """Refuse known factors that cannot be matched, or explain no row. `moves` are theirs on the `dates`."""
    check_dating(exog, dates)
    if not np.isnan(moves).all():
        return
    own = exog.moves.dropna(how="all").index
    if own.empty:
        raise InputError("The known factors never vary, so they explain nothing. Check their file.")
    raise InputError(
        f"The known factors have no date in common with the panel: they run from {span_text(own)}, and the "
        f"panel from {span_text(dates)}. Give factors whose rows end on the panel's days and times."
    )
