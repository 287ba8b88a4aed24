"""Which series a book holds by a duration, and so as yields."""

from collections.abc import Hashable, Iterator

import numpy as np

from r4ts.arrays import Floats
from r4ts.cells.text import name_key
from r4ts.io.holdings import Holdings
from r4ts.io.units import HIGHEST_RATE_PERCENT
from r4ts.panel.panel import Panel, has_returns, series_in
from r4ts.risk.book import Book
from r4ts.risk.in_force import in_force
from r4ts.wording import listing


def read_as_prices(book: Book, panel: Panel) -> list[Hashable]:
    """The yields that their names did not give away. They go by their first value, which no later row alters.

    A fund's list gives durations for bonds that have prices of their own. Those are higher, or are held as
    quantities, or come with a currency or a volume.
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
    """Rows by series, with one for the row to come: the duration of each yield, and NaN for the others."""
    places = {name_key(name): j for j, name in enumerate(panel.table.columns)}
    durations = np.full((len(panel.modelled) + 1, len(places)), np.nan)
    for each in (*book.lists, holdings):  # its own come last, and the other list's fill in
        latest = in_force(each, panel.modelled.index).latest
        for name, by_date in each.durations.items():
            durations[:, places[name]] = by_date[latest]
    durations[:, has_returns(panel)] = np.nan
    return durations


def notes_on_durations(book: Book, panel: Panel) -> Iterator[str]:
    """The panel is as it was given."""
    yields = read_as_prices(book, panel)
    keys = {name for each in book.lists for name in each.durations}
    with_returns = panel.table.columns[has_returns(panel)]
    priced = [name for name in with_returns if name_key(name) in keys and name not in yields]
    if yields:
        yield (
            f"Held by a duration, so taken for yields in percent: {listing(yields)}. If they are prices, "
            "leave their durations out."
        )
    if priced:
        yield f"No yields, so their durations are not used: {listing(priced)}."
