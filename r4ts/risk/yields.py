"""Which series a book holds by a duration, and so as yields."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats
from r4ts.cells.text import name_key
from r4ts.errors import InputError
from r4ts.io.holdings import Holdings
from r4ts.io.units import HIGHEST_RATE_PERCENT, is_named_as_rate
from r4ts.panel.panel import Panel, has_returns, series_in
from r4ts.risk.book import Book
from r4ts.risk.in_force import in_force
from r4ts.wording import listing, quoted

FIRST_VALUES = 60
LEAST_CHANGE = 0.0015  # the usual one of a yield in percent


class _YieldUnit(NamedTuple):
    name: str
    percent: float  # that 1 stands for


PERCENT = _YieldUnit("percent", 1.0)
FRACTIONS = _YieldUnit("fractions, as 0.04 for 4%", 100.0)
BASIS_POINTS = _YieldUnit("basis points", 0.01)


def read_as_prices(book: Book, panel: Panel) -> list[Hashable]:
    """The series that are held by a duration, and were read as prices, but are low enough to be yields.

    They go by their first value, which no later row alters. A fund's list also gives durations for bonds that
    have prices of their own. Those are higher, are held as quantities, or come with a currency or a volume.
    """
    keys = {name for each in book.lists if each.units != "quantities" for name in each.durations}
    volume = panel.bars.get("volume")
    return [
        name
        for name in panel.table.columns[series_in(panel, "prices")]
        if name_key(name) in keys
        and next(iter(panel.table[name].dropna()), np.nan) < HIGHEST_RATE_PERCENT
        and name not in panel.currencies
        and (volume is None or not volume[name].any())
    ]


def durations_of(holdings: Holdings, book: Book, panel: Panel) -> Floats:
    """Rows, with the next, by series: a yield's loss in percent for a rise of 1, and NaN for the others."""
    places = {name_key(name): j for j, name in enumerate(panel.table.columns)}
    durations = np.full((len(panel.modelled) + 1, len(places)), np.nan)
    for each in (*book.lists, holdings):  # its own come last, and the other list's fill in
        latest = in_force(each, panel.modelled.index).latest
        for name, by_date in each.durations.items():
            durations[:, places[name]] = by_date[latest]
    durations[:, has_returns(panel)] = np.nan
    for j in np.flatnonzero(~np.isnan(durations[-1])).tolist():
        durations[:, j] *= book.yield_units[name_key(panel.table.columns[j])]
    return durations


def _unit_of(values: "pd.Series[float]") -> _YieldUnit:
    """By its first values. A low yield in percent still moves by a good part of a basis point."""
    first = values.dropna().iloc[:FIRST_VALUES]
    changes = first.diff().abs()
    usual_change = changes[changes > 0].median()
    if first.abs().max() < HIGHEST_RATE_PERCENT / 100 and usual_change < LEAST_CHANGE:
        return FRACTIONS
    return BASIS_POINTS if usual_change >= 1 and first.abs().max() > HIGHEST_RATE_PERCENT else PERCENT


def with_yields(book: Book, panel: Panel) -> Book:
    """With their units, and the notes on them. The panel is whole, and as it was given."""
    keys = book.with_durations
    units = {
        name_key(name): _unit_of(panel.table[name]).percent for name in panel.table if name_key(name) in keys
    }
    return replace(book, yield_units=units, notes=(*book.notes, *_notes_on_durations(book, panel)))


def _notes_on_durations(book: Book, panel: Panel) -> Iterator[str]:
    """Raises InputError where a series' name and its size disagree on whether it is a yield.

    A bond fund at 10 moves much as a yield of 10% does, and a wrong guess would turn its gains into losses.
    """
    yields = read_as_prices(book, panel)
    keys = book.with_durations
    with_returns = panel.table.columns[has_returns(panel)]
    priced = [name for name in with_returns if name_key(name) in keys and name not in yields]
    if unclear := [name for name in priced if is_named_as_rate(name)]:
        raise InputError(
            f"{quoted(unclear[0])} is held by a duration, but is too high for a yield, so it was read as a "
            f"price. If it is in percent or basis points, give --values {unclear[0]}=levels. If it is a "
            "price, leave its duration out."
        )
    if unnamed := [name for name in yields if not is_named_as_rate(name)]:
        raise InputError(
            f"{quoted(unnamed[0])} is held by a duration, but may be either a yield or a price. If it is a "
            f"yield, give --values {unnamed[0]}=levels, or a name such as '{unnamed[0]} 10Y'. If it is a "
            "price, leave its duration out."
        )
    if yields:
        yield (
            f"Held by a duration, so taken for yields: {listing(yields)}. If they are prices, leave their "
            "durations out."
        )
    for name in panel.table.columns:
        if name_key(name) in keys and name not in priced and (unit := _unit_of(panel.table[name])) != PERCENT:
            yield f"By its changes, the yield {quoted(name)} is in {unit.name}."
    if priced:
        yield f"No yields, so their durations are not used: {listing(priced)}."
