"""Lining holdings up with a panel: each series' weight on each row, as it was known the row before."""

from difflib import get_close_matches
from typing import NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints, Mask
from r4ts.cells.text import name_key
from r4ts.errors import InputError
from r4ts.io.holdings import Holdings
from r4ts.panel.panel import Panel
from r4ts.risk.booking import LARGEST_LOG_RETURN, Booking
from r4ts.wording import date_text, listing, quoted

CASH_TOLERANCE = 0.005  # between the cash that fractions list and what they leave, before that is noted
NAMED_UNKNOWN = 5  # in a message


class Weights(NamedTuple):
    """One row for each of the panel's returns, and one more for the row to come."""

    shares: Floats  # rows by series, of the portfolio's value
    value: Floats  # of the portfolio before the row; NaN if the holdings are fractions
    known: Mask  # False before the first date of the holdings, where `shares` are those of that date
    notes: list[str]


def named_amounts(holdings: Holdings, series: pd.Index) -> tuple[Floats, Floats]:
    """The amounts of each date by the panel's series, and the cash. Every name must be known."""
    amounts = holdings.amounts
    places = {name_key(name): j for j, name in enumerate(series)}
    unknown = [name for name in amounts.columns if name not in places]
    if unknown:
        raise _unknown_names(unknown, series, holdings)
    lined_up = np.zeros((len(amounts), len(series)))
    lined_up[:, [places[name] for name in amounts.columns]] = amounts.to_numpy()
    return lined_up, sum(holdings.cash.values(), np.zeros(len(amounts)))


def _unknown_names(names: list[str], series: pd.Index, holdings: Holdings) -> InputError:
    """Names each of the first few, with the series that is most like it."""
    known = {str(name).casefold(): name for name in series}
    parts = []
    for name in names[:NAMED_UNKNOWN]:
        near = get_close_matches(name.casefold(), known, n=1, cutoff=0.5)
        hint = f" (did you mean {quoted(known[near[0]])}?)" if near else ""
        parts.append(quoted(name) + hint)
    more = f" and {len(names) - NAMED_UNKNOWN:,} more" if len(names) > NAMED_UNKNOWN else ""
    message = (
        f"{holdings.place}: the panel has no series {', '.join(parts)}{more}. Correct the name, add its "
        "prices to the panel, or call it cash."
    )
    return InputError(" ".join([message, *holdings.file_notes]))


def weights_of(holdings: Holdings, panel: Panel, booking: Booking) -> Weights:
    dates, series = panel.modelled.axes
    notes = [*holdings.file_notes, *holdings.notes]
    amounts, cash = named_amounts(holdings, series)
    starts = _starts(holdings, dates)
    if starts[0] > len(dates):
        first_date = date_text(holdings.amounts.index[0])
        notes.append(f"The holdings begin on {first_date}, after the last row. The outlook is for those.")
        starts[0] = len(dates)

    # For each row, the latest list of holdings that counts; or before any does, the first that will.
    latest = starts.searchsorted(np.arange(len(dates) + 1), side="right") - 1
    known = latest >= 0
    latest[~known] = np.count_nonzero(starts == starts[0]) - 1
    amounts = amounts[latest]
    cash = cash[latest]

    if holdings.units == "fractions":
        rest = 1 - amounts[-1].sum()
        if cash[-1] and abs(rest - cash[-1]) > CASH_TOLERANCE:
            notes.append(f"The weights leave {rest:.1%} in cash, not the {cash[-1]:.1%} that they list.")
        return Weights(shares=amounts, value=np.full(len(amounts), np.nan), known=known, notes=notes)
    if holdings.units == "quantities":
        amounts = _valued(amounts, starts[latest] if holdings.dated else None, panel, booking)

    value = amounts.sum(axis=1) + cash
    no_capital = value <= 1e-9 * np.abs(amounts).sum(axis=1)
    worthless = no_capital & amounts.any(axis=1)
    if worthless[-1]:
        raise InputError(
            f"{holdings.place}: the holdings are worth {value[-1]:,.2f} in all, so there is no capital to "
            "measure a return on. Add a row named cash, with the capital and the proceeds of short sales."
        )
    n_rows = int((known & worthless).sum())
    if n_rows:
        notes.append(f"The holdings were worth nothing or less on {n_rows:,} rows, which have no figures.")
    shares = amounts / np.where(no_capital, np.inf, value)[:, None]
    return Weights(shares=shares, value=value, known=known & ~worthless, notes=notes)


def _starts(holdings: Holdings, dates: pd.Index) -> Ints:
    """The first row on which each date's holdings count. A date without a time means the end of that day.

    Holdings from a day after the last row's get a number beyond that of the row to come.
    """
    given = holdings.amounts.index
    if not holdings.dated:
        return np.zeros(1, dtype=np.intp)
    if isinstance(given, pd.DatetimeIndex) and isinstance(dates, pd.DatetimeIndex):
        if given.tz is not None and dates.tz is not None and (given != given.normalize()).any():
            given = given.tz_convert(dates.tz)
        given = given.tz_localize(None)
        dates = dates.tz_localize(None)
        if (given == given.normalize()).all():
            dates = dates.normalize()
    elif given.dtype.kind not in "iu" or dates.dtype.kind not in "iuf":
        raise InputError(
            f"{holdings.place}: the rows are labelled like {date_text(given[0])}, and the panel's like "
            f"{date_text(dates[0])}. Give dates in both; or constant weights, as a Series by name."
        )
    rows = dates.to_numpy()
    labels = given.to_numpy()
    return rows.searchsorted(labels, side="right") + (labels > rows[-1])


def _valued(quantities: Floats, since: Ints | None, panel: Panel, booking: Booking) -> Floats:
    """Quantities at the latest price before each row. Dated ones grow with the booked returns."""
    if panel.unit != "prices":
        raise InputError(
            "Quantities cannot be valued, since the panel holds returns. Give prices; or give the holdings "
            "as fractions, percents or values."
        )
    prices = panel.table.ffill().to_numpy() * np.exp(-booking.price_errors)
    unpriced = list(panel.table.columns[np.isnan(prices[-1]) & (quantities[-1] != 0)])
    if unpriced:
        raise InputError(
            f"The panel has no price for {listing(unpriced)}, so the quantity cannot be valued. Add prices, "
            "or give the holdings as values."
        )
    if since is not None:
        growth = np.minimum(booking.growth - booking.growth[since], LARGEST_LOG_RETURN)
        grown = prices[since] * np.exp(growth)
        for action in booking.held_actions:  # quantities from after its date met a price from before it
            is_from_halt = (action.row - action.rows_held < since) & (since <= action.row)
            is_resumed = np.arange(len(since)) > action.row
            grown[is_from_halt & is_resumed, action.series] *= np.exp(action.size)
        is_too_early = np.arange(len(since)) < since
        prices = np.where(np.isnan(grown) | is_too_early[:, None], prices, grown)
    return quantities * np.nan_to_num(prices)
