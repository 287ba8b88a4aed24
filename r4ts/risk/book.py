"""`Book`: the holdings, their benchmark and their currencies, read and checked. That needs no scan."""

import os
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from r4ts.cells.text import name_key
from r4ts.errors import InputError
from r4ts.io.holdings import Holdings, read_holdings
from r4ts.io.read import read
from r4ts.panel.exog import Exog
from r4ts.panel.panel import Download, Panel
from r4ts.panel.units import LEVEL_UNITS
from r4ts.risk.currencies import currencies_of, valuation_notes
from r4ts.risk.rates import Leg, RateFinder
from r4ts.risk.scenario_text import as_series
from r4ts.wording import listing, option, quoted

NAMED_UNKNOWN = 5  # in a message


class Benchmark(NamedTuple):
    name: str
    holdings: Holdings
    source: Panel | None = None  # its own series, if that is neither in the panel nor a known factor
    factor: Hashable = None  # the known factor that it is


@dataclass(frozen=True, eq=False, kw_only=True)
class Book:
    """Holdings go by the `name_key` of their series."""

    holdings: Holdings
    benchmark: Benchmark | None
    currency: str | None  # in which it is valued; None if none is named anywhere
    quoted_in: dict[str, str]  # of the prices of those held, where that is known; such as GBp
    routes: dict[str, list[Leg]]  # for each other currency, the rates that give its price
    factors: list[Hashable]  # the known factors that it needs as series, each then named by `as_series`
    symbols: list[str]  # the rates that are to be downloaded
    download: Download | None
    notes: tuple[str, ...]
    # For each yield, the percent that 1 stands for. `with_yields` fills it.
    yield_units: dict[str, float] = field(default_factory=dict)

    @property
    def lists(self) -> list[Holdings]:
        return _lists(self.holdings, self.benchmark)

    @property
    def with_durations(self) -> set[str]:
        return {name for each in self.lists for name in each.durations}

    @property
    def further_names(self) -> list[str]:
        """Of the series that it needs beyond the panel's."""
        own = [] if self.benchmark is None or self.benchmark.source is None else [self.benchmark.name]
        return [*map(as_series, [*self.factors, *own]), *self.symbols]


def read_book(
    panel: Panel,
    exog: Exog | None,
    weights: Any,
    *,
    units: str = "auto",
    column: str | int | None = None,
    currency: str | None = None,
    benchmark: Any = None,
) -> Book:
    """The arguments are those of `portfolio_risk`."""
    if isinstance(weights, Book):
        return weights
    series = panel.table.columns
    rates = RateFinder(panel, exog)
    holdings = read_holdings(weights, units, series, column)
    _check_names(holdings, series)
    of_benchmark = None if benchmark is None else _benchmark(benchmark, series, exog)
    lists = _lists(holdings, of_benchmark)

    held = list(dict.fromkeys(name for each in lists for name in each.held))
    _check_levels(panel, held, {name for each in lists for name in each.durations})
    currencies = currencies_of(lists, panel, currency)
    routes = {} if currencies.base is None else rates.routes(currencies.foreign, currencies.base)
    factors = [*rates.factors, *([] if of_benchmark is None else [of_benchmark.factor])]
    return Book(
        holdings=holdings,
        benchmark=of_benchmark,
        currency=currencies.base,
        quoted_in=currencies.quoted_in,
        routes=routes,
        factors=[name for name in dict.fromkeys(factors) if name is not None],
        symbols=rates.symbols,
        download=panel.download,
        notes=(*valuation_notes(currencies.base, routes, currency), *currencies.notes),
    )


def _lists(holdings: Holdings, benchmark: Benchmark | None) -> list[Holdings]:
    return [holdings] if benchmark is None else [holdings, benchmark.holdings]


def _check_names(holdings: Holdings, series: pd.Index) -> None:
    """The error names each of the first few that are unknown, with the series that is most like it."""
    keys = set(map(name_key, series))
    unknown = [name for name in holdings.amounts.columns if name not in keys]
    if not unknown:
        return
    parts = [quoted(name) + _hint(name, series) for name in unknown[:NAMED_UNKNOWN]]
    more = f" and {len(unknown) - NAMED_UNKNOWN:,} more" if len(unknown) > NAMED_UNKNOWN else ""
    message = (
        f"{holdings.place}: the panel has no series {', '.join(parts)}{more}. Correct the name, add its "
        "prices to the panel, or call it cash."
    )
    raise InputError(" ".join([message, *holdings.file_notes]))


def _hint(name: str, series: Any) -> str:
    known = {str(each).casefold(): each for each in series}
    near = get_close_matches(name.casefold(), known, n=1, cutoff=0.5)
    return f" (did you mean {quoted(known[near[0]])}?)" if near else ""


def _check_levels(panel: Panel, held: list[str], with_duration: set[str]) -> None:
    levels = panel.table.columns[panel.series_units.among(panel.table.columns, LEVEL_UNITS)]
    lacking = [name for name in levels if name_key(name) in held and name_key(name) not in with_duration]
    if lacking:
        raise InputError(
            f"The panel holds levels of {listing(lacking)}, which have no returns for a portfolio to earn. "
            "For a yield in percent, give the holdings a column duration. If they are prices, say so with "
            f"{option('values', 'prices')}."
        )


def _benchmark(given: Any, series: pd.Index, exog: Exog | None) -> Benchmark:
    """A name, a series of its own, or else weights."""
    factors = [] if exog is None else list(exog.names)
    if isinstance(given, Hashable) and not isinstance(given, os.PathLike) and not hasattr(given, "read"):
        name = name_key(given)
        if name in set(map(name_key, series)):
            return Benchmark(name, _all_in(name))
        for factor in factors:
            if name_key(factor) == name:
                return Benchmark(name, _all_in(as_series(factor)), factor=factor)
        if not Path(str(given)).expanduser().exists():
            raise InputError(
                f"The benchmark {quoted(given)} is no series, known factor or file"
                f"{_hint(name, [*series, *factors])}. Name one of those."
            )
    own = _own_series(given)
    if own is not None:
        name = str(own.table.columns[0])
        name = "the benchmark" if name.isdecimal() else name
        currencies = {name_key(as_series(name)): code for code in own.currencies.values()}
        return Benchmark(name, replace(_all_in(as_series(name)), currencies=currencies), source=own)
    try:
        holdings = _weights_of_benchmark(given, series)
        _check_names(holdings, series)
    except InputError as error:
        raise InputError(f"The benchmark cannot be used. {error}") from None
    return Benchmark("the benchmark", holdings)


def _weights_of_benchmark(given: Any, series: pd.Index) -> Holdings:
    """Plain amounts that are no fractions, such as 60 and 40, are parts of their sum."""
    try:
        return read_holdings(given, "auto", series)
    except InputError:
        if hasattr(given, "read"):  # which can be done only once
            raise
        return read_holdings(given, "values", series)


def _all_in(name: str) -> Holdings:
    return Holdings(
        pd.DataFrame({name_key(name): [1.0]}), dated=False, units="fractions", place="The benchmark"
    )


def _own_series(given: Any) -> Panel | None:
    """The one series by date that a table holds, if it does. A lone holding's weight would not vary."""
    if isinstance(given, Panel):
        if given.table.shape[1] > 1:
            raise InputError(
                "A panel that is given as the benchmark must have one series. Leave out the rest."
            )
        return given
    if isinstance(given, str | os.PathLike | pd.DataFrame | pd.Series):
        with suppress(InputError):
            panel = read(given)
            is_dated = isinstance(panel.table.index, pd.DatetimeIndex)
            if is_dated and panel.table.shape[1] == 1 and panel.table.iloc[:, 0].nunique() > 1:
                return panel
    return None
