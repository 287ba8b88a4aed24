"""Lining holdings up with a panel: each series' weight on each row, as it was known the row before."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints, Mask
from r4ts.cells.currencies import major_unit
from r4ts.cells.text import name_key
from r4ts.detect.stale import LONGEST_HOLIDAY
from r4ts.errors import InputError
from r4ts.io.holdings import Holdings
from r4ts.panel.panel import Panel, series_in
from r4ts.risk.book import Book
from r4ts.risk.booking import Booking
from r4ts.risk.carryover import Carryover
from r4ts.risk.currencies import value_currency
from r4ts.risk.in_force import in_force
from r4ts.risk.instruments import Instruments
from r4ts.risk.quantities import valued
from r4ts.scanning.result import ScanResult
from r4ts.wording import listing

CASH_TOLERANCE = 0.005  # between the cash that fractions list and what they leave, before that is noted
NET_TOLERANCE = 0.1  # by which fractions with no cash may miss a whole, before their sum is noted
USUAL_GROSS = 2.0  # a gross weight beyond this, which is that of a market-neutral book, is noted too


class Weights(NamedTuple):
    """One row for each of the panel's returns, and one more for the row to come."""

    shares: Floats  # rows by instruments, of the portfolio's value
    exposures: Floats  # rows by series
    value: Floats  # of the portfolio before the row; NaN if the holdings are fractions
    known: Mask  # False before the first date of the holdings, where `shares` are those of that date
    notes: list[str]
    unusual_size: list[str]  # a note on the net and gross weight for the row to come, if they call for one


def weights_of(
    holdings: Holdings,
    book: Book,
    instruments: Instruments,
    result: ScanResult,
    booking: Booking,
    carry: Carryover,
) -> Weights:
    """Of one of the book's lists, with its own `instruments`."""
    panel = result.panel
    starts, latest, known, of_dates = in_force(holdings, result.labels.dates, result.first_row)
    notes = [*holdings.file_notes, *holdings.notes, *of_dates]
    listed = _by_series(holdings, panel.table.columns)
    amounts = listed[latest]
    if holdings.units == "quantities":
        amounts = valued(listed, latest, starts, holdings, result, booking)
        if holdings.dated:
            _continue_growth(amounts, latest, carry)
    cash = {currency: by_date[latest] for currency, by_date in holdings.cash.items()}
    rates = _Converter(instruments, panel, booking)
    if holdings.units != "fractions":
        amounts = rates.converted(amounts, _amount_currencies(holdings, book, panel.table.columns))
        cash = {
            currency: rates.converted(held[:, None], [_cash_currency(holdings, currency)])[:, 0]
            for currency, held in cash.items()
        }
    amounts, own_cash = _with_foreign_cash(amounts, cash, instruments)

    has_rates = rates.have_begun(amounts)
    n_too_early = carry.total("before the rates", known & ~has_rates)
    if n_too_early > LONGEST_HOLIDAY:
        notes.append(f"There are no figures before the rates of exchange begin: {n_too_early:,} rows.")
    known &= has_rates
    if holdings.units == "fractions":
        rest = 1 - amounts[-1].sum()
        if own_cash[-1] and abs(rest - own_cash[-1]) > CASH_TOLERANCE:
            notes.append(f"The weights leave {rest:.1%} in cash, not the {own_cash[-1]:.1%} that they list.")
        size = _unusual_size(amounts[-1], is_net_unusual=not own_cash[-1] and abs(rest) > NET_TOLERANCE)
        no_value = np.full(len(amounts), np.nan)
        return Weights(amounts, instruments.exposures(amounts), no_value, known, [*size, *notes], size)

    value = amounts.sum(axis=1) + own_cash
    no_capital = value <= 1e-9 * np.abs(amounts).sum(axis=1)
    worthless = no_capital & amounts.any(axis=1)
    if worthless[-1]:
        raise InputError(
            f"{holdings.place}: the holdings are worth {value[-1]:,.2f} in all, so there is no capital to "
            "measure a return on. Add a row named cash, with the capital and the proceeds of short sales."
        )
    n_rows = int(carry.total("worthless", known & worthless))
    if n_rows:
        notes.append(f"The holdings were worth nothing or less on {n_rows:,} rows, which have no figures.")
    shares = amounts / np.where(no_capital, np.inf, value)[:, None]
    size = _unusual_size(shares[-1], is_net_unusual=False)
    return Weights(shares, instruments.exposures(shares), value, known & ~worthless, [*size, *notes], size)


def _unusual_size(shares: Floats, *, is_net_unusual: bool) -> list[str]:
    """A slip of the decimal point looks like leverage or cash, and scales every figure."""
    net = shares.sum()
    gross = np.abs(shares).sum()
    if not gross or not (is_net_unusual or round(gross, 6) > USUAL_GROSS):
        return []
    return [f"Unusual weights: net {net:z,.1%}, gross {gross:,.1%}.".replace(".0%", "%")]


def _continue_growth(amounts: Floats, latest: Ints, carry: Carryover) -> None:
    """The list that counts at the end of the margin has grown since its date, which may lie long before."""
    if (last := carry.last("amounts")) is not None:
        row = carry.margin - 1
        amounts[latest == latest[row]] *= np.divide(
            last, amounts[row], out=np.ones(len(last)), where=amounts[row] != 0
        )
    carry.note("amounts", amounts)


def _by_series(holdings: Holdings, series: pd.Index) -> Floats:
    """The amounts of each date."""
    places = {name_key(name): j for j, name in enumerate(series)}
    amounts = np.zeros((len(holdings.amounts), len(series)))
    amounts[:, [places[name] for name in holdings.amounts.columns]] = holdings.amounts.to_numpy()
    return amounts


def _amount_currencies(holdings: Holdings, book: Book, series: pd.Index) -> list[str]:
    """By series; "" for the book's own, and for one that is not held."""
    held = set(holdings.held)
    keys = [name_key(name) for name in series]
    if holdings.units == "quantities":
        return [book.quoted_in.get(key, "") if key in held else "" for key in keys]
    return [value_currency(holdings, key) if key in held else "" for key in keys]


def _cash_currency(holdings: Holdings, listed_as: str) -> str:
    """That of the amount, which an export may have converted."""
    is_converted = holdings.units == "values" and holdings.amount_currency is not None
    return (holdings.amount_currency or "") if is_converted else listed_as


def _with_foreign_cash(
    amounts: Floats, cash: dict[str, Floats], instruments: Instruments
) -> tuple[Floats, Floats]:
    """The amounts by instrument, and the cash in the book's own currency."""
    by_currency = np.zeros((len(amounts), len(instruments.currencies)))
    for code, held in cash.items():
        if held.any():
            by_currency[:, instruments.currencies.index(major_unit(code)[0]) if code else 0] += held
    return np.hstack([amounts, by_currency[:, 1:]]), by_currency[:, 0]


class _Converter:
    """The rates of exchange before each row."""

    def __init__(self, instruments: Instruments, panel: Panel, booking: Booking) -> None:
        self.instruments = instruments
        self.panel = panel
        self.booking = booking

    def converted(self, amounts: Floats, codes: list[str]) -> Floats:
        """In the book's currency. Each column has a code."""
        converted = amounts.copy()
        for code in set(codes) - {""}:
            columns = np.array(codes) == code
            if amounts[:, columns].any():
                currency, per_unit = major_unit(code)
                converted[:, columns] *= self._price(currency)[:, None] / per_unit
        return converted

    def have_begun(self, amounts: Floats) -> Mask:
        """The rows for which all the rates that their holdings need have had a value."""
        table = self.panel.table.notna().to_numpy()
        has_value = np.vstack([table, table[-1:]])[: len(amounts)]
        too_early = ~np.logical_or.accumulate(has_value) & self.instruments.is_rate
        is_needed = self.instruments.by_currency(np.abs(amounts)) @ np.abs(self.instruments.legs) > 0
        return np.asarray(~(too_early & is_needed).any(axis=1))

    def _price(self, currency: str) -> Floats:
        """Before a rate begins, on rows that have no figures, its first value stands in."""
        powers = self.instruments.legs[self.instruments.currencies.index(currency)]
        used = powers != 0
        if not used.any():
            return np.ones(len(self.panel.modelled) + 1)
        unpriced = list(self.panel.table.columns[used & ~series_in(self.panel, "prices")])
        if unpriced:
            raise InputError(
                f"Amounts in {currency} cannot be converted, since only the returns of {listing(unpriced)} "
                "are given. Give the rates themselves; or give the holdings as fractions or percents."
            )
        logs = np.log(self.panel.table.loc[:, used].ffill().bfill().to_numpy())
        return np.asarray(np.exp((logs - self.booking.price_errors[:, used]) @ powers[used]))
