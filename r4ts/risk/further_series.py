"""A scan that has every series of a book.

One joint forecast must cover the holdings, the rates of exchange and the benchmark. Where the user's scan
lacks some, has other calendars, or has not modelled yields as their changes, the panel is scanned again.
"""

from collections.abc import Hashable, Iterator, Mapping

import pandas as pd

from r4ts.errors import InputError
from r4ts.panel.dating import with_datings
from r4ts.panel.exog import Exog
from r4ts.panel.joining import side_by_side
from r4ts.panel.lining_up import check_dating, is_sparser, levels_on_rows, on_rows, plain_dates
from r4ts.panel.panel import Panel, amended, assemble
from r4ts.panel.units import Units
from r4ts.risk.book import Book
from r4ts.risk.scenario_text import as_series
from r4ts.risk.yields import read_as_prices
from r4ts.scanning.result import ScanResult
from r4ts.scanning.scan import run_scan
from r4ts.wording import joined, quoted, span_text

DAYS_BEFORE = pd.Timedelta(days=7)  # the panel's first, from which daily rates are downloaded


def covering(result: ScanResult, book: Book, calendars: Mapping[Hashable, str]) -> ScanResult:
    """`calendars` are those that the groups name."""
    exog = None if result.exposures is None else result.exposures.factors.exog
    panel = covering_panel(result.ledger.panel, exog, book, calendars)
    return result if panel is None else run_scan(panel, result.asked_settings, exog=exog)


def covering_panel(
    panel: Panel, exog: Exog | None, book: Book, calendars: Mapping[Hashable, str]
) -> Panel | None:
    """From a whole one, as it was given; or None if that serves. The further series come last."""
    further = list(_further(book, exog, panel))
    units = Units("differences") if panel.unit == "levels" else panel.series_units
    if yields := read_as_prices(book, panel):
        units = Units.of_series(units.by_name(panel.table.columns) | dict.fromkeys(yields, "differences"))
    if not further and units == panel.series_units and calendars.items() <= panel.calendars.items():
        return None
    panel = amended(panel, table=panel.table, series_units=units, calendars={**panel.calendars, **calendars})
    return side_by_side([panel, *further])


def _further(book: Book, exog: Exog | None, panel: Panel) -> Iterator[Panel]:
    """Each on the panel's rows."""
    dates = panel.table.index
    if book.factors:
        assert exog is not None
        exog = with_datings(exog, panel)
        for factor in book.factors:
            yield _on_rows(exog, factor, as_series(factor), dates)
    if book.benchmark is not None and book.benchmark.source is not None:
        own = with_datings(_as_exog(book.benchmark.source), panel)
        yield _on_rows(own, own.names[0], as_series(book.benchmark.name), dates)
    if book.symbols:
        rates = _as_exog(_downloaded(book, dates)).dated_as("periods")  # as the vendor's bars are
        for symbol in book.symbols:
            yield _on_rows(rates, symbol, symbol, dates)


def _downloaded(book: Book, dates: pd.Index) -> Panel:
    assert book.download is not None
    first = dates[0] - DAYS_BEFORE if dates[0] == dates[0].normalize() else dates[0]
    try:
        rates = book.download(book.symbols, first)
        if rates.failed:
            raise InputError(" ".join(rates.failed))
    except InputError as error:
        raise type(error)(
            f"The book cannot be valued in {book.currency} without {joined(book.symbols)}. {error} "
            "Or give the rates as exog (--exog)."
        ) from None
    return rates


def _as_exog(panel: Panel) -> Exog:
    table = panel.table.set_axis(plain_dates(panel.table.index))
    return Exog(table=table, units=panel.series_units.by_name(table.columns))


def _on_rows(source: Exog, name: Hashable, label: str, dates: pd.Index) -> Panel:
    if not source.is_return(name):
        raise InputError(f"{quoted(name)} is a level, which has no returns. Give its prices or its returns.")
    one = Exog(table=source.table[[name]], units={name: source.units[name]}, datings=source.datings)
    if is_sparser(one, dates):
        raise InputError(
            f"{quoted(name)} comes far less often than the panel's rows. Give the two at the same frequency."
        )
    check_dating(one, dates)
    is_priced = source.units[name] == "prices"
    values = levels_on_rows(one, dates) if is_priced else on_rows(one, dates)
    table = pd.DataFrame(values, dates, [label])
    if table[label].count() < 2:
        raise InputError(
            f"{quoted(name)} runs from {span_text(one.table.dropna().index)}, and the panel from "
            f"{span_text(dates)}. Give it for the panel's dates."
        )
    return assemble(table, "prices" if is_priced else "log_returns", notes=(), invalid=())
