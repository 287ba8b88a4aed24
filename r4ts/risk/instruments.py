"""What a book can hold, and what each earns in the book's currency when the series move.

    return = (1 + sensitivity × the series' move) × (1 + its currency's return) − 1

A move is a simple return, or a level's change. Series are in the panel's order.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints, Mask
from r4ts.cells.currencies import major_unit
from r4ts.cells.text import name_key
from r4ts.errors import InputError
from r4ts.io.holdings import Holdings
from r4ts.panel.panel import Panel, has_returns, series_in
from r4ts.risk.book import Book
from r4ts.risk.booking import LARGEST_LOG_RETURN, TakingBack
from r4ts.risk.carryover import Carryover
from r4ts.risk.yields import durations_of
from r4ts.wording import quoted

PAST = slice(None, -1)  # of the rows, which have one more for the row to come
NEXT = slice(-1, None)


@dataclass(frozen=True, eq=False, kw_only=True)
class Instruments:
    """There is one for each series, and then one for cash in each foreign currency."""

    names: pd.Index
    is_return: Mask  # by series
    sensitivity: Floats  # rows by series
    currencies: list[str]  # the book's own comes first, and is "" if it has no name
    currency_of: Ints  # by instrument
    legs: Floats  # currencies by series: the power of each rate in that currency's price

    @property
    def n_series(self) -> int:
        return len(self.is_return)

    @property
    def has_foreign(self) -> bool:
        return len(self.currencies) > 1

    @cached_property
    def is_rate(self) -> Mask:
        return np.asarray(self.legs.any(axis=0))

    def returns(self, moves: Floats, rows: slice = PAST, undoings: Iterable[TakingBack] = ()) -> Floats:
        """Rows by instruments. A rate's `undoings` add up with its wrong moves to the true one."""
        local = self.local_returns(moves, rows)
        if not self.has_foreign:
            return local
        rates = self.is_rate
        logs = np.log(np.maximum(1 + moves[:, rates], np.exp(-LARGEST_LOG_RETURN)))
        of_currencies = np.expm1(logs @ self.legs[:, rates].T)
        for wrong_row, row, series in undoings:
            uses_it = self.legs[:, series] != 0
            of_currencies[row, uses_it] *= 1 + of_currencies[wrong_row, uses_it]
        return local + (1 + local) * of_currencies[:, self.currency_of]

    def local_returns(self, moves: Floats, rows: slice = PAST) -> Floats:
        """Each in its own currency."""
        return self.with_cash(self.sensitivity[rows] * moves)

    def per_unit(self, by_series: Floats, row: int) -> Floats:
        """By instrument: what a figure that is linear in the series comes to, such as a covariance."""
        return self.with_cash(self.sensitivity[row] * by_series) + (self.legs @ by_series)[self.currency_of]

    def by_currency(self, shares: Floats) -> Floats:
        """The sums of the last axis, which counts the instruments."""
        return shares @ (self.currency_of[:, None] == np.arange(len(self.currencies)))

    def local_exposures(self, shares: Floats, rows: slice = slice(None)) -> Floats:
        return shares[:, : self.n_series] * self.sensitivity[rows]

    def exposures(self, shares: Floats, rows: slice = slice(None)) -> Floats:
        """Rows by series: what the portfolio earns for each unit of a small move."""
        local = self.local_exposures(shares, rows)
        return local + self.by_currency(shares) @ self.legs if self.has_foreign else local

    def lacking(self, is_lacking: Mask) -> Mask:
        """Rows by instruments: those whose own series, or one of whose rates, is marked."""
        of_currencies = is_lacking[:, self.is_rate] @ (self.legs[:, self.is_rate] != 0).T
        return self.with_cash(is_lacking).astype(bool) | of_currencies[:, self.currency_of]

    def with_cash(self, by_series: Floats | Mask) -> Floats:
        widths = [(0, 0)] * (by_series.ndim - 1) + [(0, len(self.names) - self.n_series)]
        return np.asarray(np.pad(by_series, widths) if self.has_foreign else by_series)


def instruments_of(holdings: Holdings, book: Book, panel: Panel, carry: Carryover) -> Instruments:
    """For one of the book's lists, which may differ in their durations. The panel must cover the book."""
    series = panel.table.columns
    keys = [name_key(name) for name in series]
    own = book.currency or ""
    currencies = [own, *book.routes]
    of_series = [currencies.index(major_unit(book.quoted_in.get(key, own))[0]) for key in keys]
    is_return = has_returns(panel)

    legs = np.zeros((len(currencies), len(series)))
    for k, route in enumerate(book.routes.values(), 1):
        for name, power in route:
            legs[k, series.get_loc(name)] += power
            if panel.table[name].isna().all():
                raise InputError(
                    f"The rate {quoted(name)} has no values. Give them, or leave it out for another."
                )
            if not is_return[series.get_loc(name)]:
                raise InputError(
                    f"{quoted(name)} was read as a level, but a rate of exchange is a price. Give "
                    f'values={{"{name}": "prices"}} (--values {name}=prices).'
                )

    durations = durations_of(holdings, book, panel)
    cash = [f"cash ({currency})" for currency in book.routes]
    return Instruments(
        names=series.to_flat_index().append(pd.Index(cash)) if cash else series,
        is_return=is_return,
        sensitivity=_sensitivity(panel, durations, carry),
        currencies=currencies,
        currency_of=np.array([*of_series, *range(1, len(currencies))], dtype=np.intp),
        legs=legs,
    )


def _sensitivity(panel: Panel, durations: Floats, carry: Carryover) -> Floats:
    """A fund whose price has always been 1 is cash."""
    is_yield = ~np.isnan(durations[-1])
    is_at_par = series_in(panel, "prices") & (panel.table.to_numpy() == 1).any(axis=0)
    before = panel.table.ffill().to_numpy()  # with prices or changes, it has a row more than is modelled
    has_left_par = carry.so_far("off par", np.abs(before - 1) > 0)
    if not (is_yield | is_at_par).any():
        return np.broadcast_to(1.0, durations.shape)
    sensitivity = np.where(is_yield, -durations / 100, 1.0)
    has_left_par[:-1] |= has_left_par[1:]  # the move by which it does so counts
    return np.where(is_at_par & ~has_left_par, 0.0, sensitivity)
