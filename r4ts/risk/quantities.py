"""What quantities of shares are worth before each row, in the currencies of their prices."""

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints
from r4ts.detect.actions import ContradictedAction
from r4ts.errors import InputError
from r4ts.io.holdings import Holdings
from r4ts.panel.closures import local_days
from r4ts.panel.events import CASH, RATIOS
from r4ts.panel.panel import Panel, series_in
from r4ts.risk.booking import LARGEST_LOG_RETURN, Booking
from r4ts.scanning.findings import cells_of
from r4ts.scanning.result import ScanResult
from r4ts.wording import listing


def valued(
    listed: Floats, latest: Ints, starts: Ints, holdings: Holdings, result: ScanResult, booking: Booking
) -> Floats:
    """Quantities at the latest price before each row. Dated ones grow with the booked returns.

    listed  The dates of the holdings by series.
    latest  For each row, the one of those dates that counts.
    starts  For each of those dates, the first row on which it counts.
    """
    panel = result.panel
    _check_prices(panel, listed, latest)
    prices = panel.table.ffill().to_numpy() * np.exp(-booking.price_errors)
    if not holdings.dated:
        return listed[latest] * np.nan_to_num(prices)

    since = starts[latest]
    first = np.maximum(since, 0)  # the caller goes on with a list from before the result's rows
    growth = np.minimum(booking.growth - booking.growth[first], LARGEST_LOG_RETURN)
    grown = prices[first] * np.exp(growth)
    held_actions = [action for action in booking.actions if action.rows_held and action.screened]
    for action in held_actions:  # quantities from after its date met a price from before it
        is_from_halt = (action.row - action.rows_held < since) & (since <= action.row)
        is_resumed = np.arange(len(since)) > action.row
        grown[is_from_halt & is_resumed, action.series] *= np.exp(action.size)
    for jump, row in booking.withdrawals:  # quantities from in between met a price that had the jump
        is_from_between = (jump.row < since) & (since <= row)
        grown[is_from_between & (np.arange(len(since)) > row), jump.series] /= np.exp(jump.size)
    is_too_early = np.arange(len(since)) < since
    prices = np.where(np.isnan(grown) | is_too_early[:, None], prices, grown)
    quantities = listed * _in_terms_of_prices(holdings.amounts.index, starts, result, booking)
    return quantities[latest] * np.nan_to_num(prices)


def _check_prices(panel: Panel, listed: Floats, latest: Ints) -> None:
    series = panel.table.columns
    not_prices = list(series[listed.any(axis=0) & ~series_in(panel, "prices")])
    if not_prices or panel.unit != "prices":
        raise InputError(
            f"Quantities cannot be valued, since the panel holds returns or levels of "
            f"{listing(not_prices)}. Give prices; or give the holdings as fractions, percents or values."
        )
    unpriced = list(series[panel.table.isna().all().to_numpy() & (listed[latest[-1]] != 0)])
    if unpriced:
        raise InputError(
            f"The panel has no price for {listing(unpriced)}, so the quantity cannot be valued. Add prices, "
            "or give the holdings as values."
        )


def _in_terms_of_prices(dates: pd.Index, starts: Ints, result: ScanResult, booking: Booking) -> Floats:
    """Dates by series: the shares that one share of that date is, in the terms of the prices of that date.

    That is more than one if the prices are adjusted for a later listed split. A split that shows in the
    prices is taken out of the returns instead, and one that they contradict counts for nothing. Within a
    week or a month, a date and its row's price may also lie on different sides of a split.
    """
    panel = result.panel
    shares = np.ones((len(dates), panel.table.shape[1]))
    events = panel.events
    splits = events[
        events["kind"].isin(RATIOS) & (events["value"] > 0) & events["series"].isin(list(panel.table))
    ]
    if splits.empty or not isinstance(dates, pd.DatetimeIndex):
        return shares

    findings = result.findings
    is_accounted_for = cells_of(findings[findings["kind"] == ContradictedAction.kind], result.scores)
    for action in booking.actions:
        if action.cause not in CASH:
            is_accounted_for[max(action.row - action.rows_held, 0) : action.row + 1, action.series] = True
    moved = np.abs(panel.modelled.to_numpy()) > 0
    days = local_days(panel.table.index)
    splits = splits.assign(
        date=local_days(pd.Index(splits["date"])), kind=splits["kind"].replace("bonus", "split")
    )
    for date, name, _, ratio in splits.drop_duplicates().itertuples(index=False):
        j = list(panel.table.columns).index(name)
        ex_date = np.datetime64(date, "D")
        row = int(days.searchsorted(ex_date)) - 1  # among the returns
        has_come = moved[max(row, 0) :, j].any()
        is_before = local_days(dates) < ex_date
        if has_come and (row < 0 or not is_accounted_for[max(row - 1, 0) : row + 2, j].any()):
            shares[is_before, j] *= ratio
        elif (taken_out := _row_taken_out(booking, row, j)) is not None and days[row + 1] != ex_date:
            shares[is_before & (starts > taken_out), j] *= ratio
            shares[~is_before & (starts <= taken_out), j] /= ratio
    return shares


def _row_taken_out(booking: Booking, row: int, j: int) -> int | None:
    """Of the split that is listed for a row. A week that is dated by its start has it on the row before."""
    rows = {
        each.row
        for each in booking.actions
        if (each.known, each.series) == (row, j) and each.cause not in CASH
    }
    return min(
        (
            each.known
            for each in booking.repairs
            if each.series == j and each.row in rows and each.known is not None
        ),
        default=None,
    )
