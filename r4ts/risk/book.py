"""`Book`: the holdings, their benchmark and their currencies, read and checked. That needs no scan."""

import os
from collections import Counter
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from r4ts.cells.currencies import currency_code, major_unit
from r4ts.cells.markets import UNITED_STATES, listing_of
from r4ts.cells.text import name_key
from r4ts.errors import InputError
from r4ts.io.holdings import Holdings, read_holdings
from r4ts.io.read import read
from r4ts.panel.exog import Exog
from r4ts.panel.panel import Download, Panel
from r4ts.panel.units import LEVEL_UNITS
from r4ts.risk.rates import DOLLAR, Leg, route, yahoo_symbol
from r4ts.risk.scenario_text import SERIES_MARK, unmarked
from r4ts.wording import joined, listing, option, quoted, some

NAMED_UNKNOWN = 5  # in a message
FEWEST_BENCHMARK_ROWS = 20  # of a table that is a benchmark's own series, and not a list of its weights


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

    @property
    def lists(self) -> list[Holdings]:
        return _lists(self.holdings, self.benchmark)

    @property
    def further_names(self) -> list[str]:
        """Of the series that it needs beyond the panel's."""
        own = [] if self.benchmark is None or self.benchmark.source is None else [self.benchmark.name]
        return [*map(as_series, [*self.factors, *own]), *self.symbols]


def as_series(factor: Hashable) -> str:
    return f"{factor}{SERIES_MARK}"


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
    holdings = read_holdings(weights, units, series, column)
    _check_names(holdings, series)
    of_benchmark = None if benchmark is None else _benchmark(benchmark, series, exog)
    lists = _lists(holdings, of_benchmark)

    held = list(dict.fromkeys(name for each in lists for name in _held(each)))
    _check_levels(panel, held, {name for each in lists for name in each.durations})
    codes = {name: code for each in lists[::-1] for name, code in each.currencies.items()}
    codes |= {name_key(name): code for name, code in panel.currencies.items()}
    quoted_in = {name: codes[name] for name in held if name in codes}
    # Only one who asks for a currency has said that the prices may not all be in it.
    by_suffix = {} if currency is None else _suffix_currencies([name for name in held if name not in codes])
    quoted_in |= by_suffix

    named = [major_unit(code)[0] for code in (*quoted_in.values(), *_of_amounts(lists))]
    base = _given_currency(currency) or _usual_currency(holdings, quoted_in, named)
    foreign = sorted(set(named) - {base})
    rates = _Rates(panel, exog)
    routes = {} if base is None else rates.routes(foreign, base)
    factors = [*rates.factors, *([] if of_benchmark is None else [of_benchmark.factor])]
    return Book(
        holdings=holdings,
        benchmark=of_benchmark,
        currency=base,
        quoted_in=quoted_in,
        routes=routes,
        factors=[name for name in dict.fromkeys(factors) if name is not None],
        symbols=rates.symbols,
        download=panel.download,
        notes=(
            *_valuation_notes(base, routes, currency),
            *_currency_notes(holdings, held, quoted_in, by_suffix, base),
        ),
    )


def _lists(holdings: Holdings, benchmark: Benchmark | None) -> list[Holdings]:
    return [holdings] if benchmark is None else [holdings, benchmark.holdings]


def _held(holdings: Holdings) -> list[str]:
    return list(holdings.amounts.columns[holdings.amounts.any()])


# Names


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
        holdings = read_holdings(given, "auto", series)
        _check_names(holdings, series)
    except InputError as error:
        raise InputError(f"The benchmark cannot be used. {error}") from None
    return Benchmark("the benchmark", holdings)


def _all_in(name: str) -> Holdings:
    return Holdings(
        pd.DataFrame({name_key(name): [1.0]}), dated=False, units="fractions", place="The benchmark"
    )


def _own_series(given: Any) -> Panel | None:
    """The one series by date that a table holds, if it does."""
    if isinstance(given, Panel):
        if given.table.shape[1] > 1:
            raise InputError(
                "A panel that is given as the benchmark must have one series. Leave out the rest."
            )
        return given
    if isinstance(given, str | os.PathLike | pd.DataFrame | pd.Series):
        with suppress(InputError):
            panel = read(given)
            n_rows, n_series = panel.table.shape
            if (
                isinstance(panel.table.index, pd.DatetimeIndex)
                and n_series == 1
                and n_rows >= FEWEST_BENCHMARK_ROWS
            ):
                return panel
    return None


# Currencies


def _of_amounts(lists: list[Holdings]) -> Iterator[str]:
    """The currencies of cash and of values."""
    for holdings in lists:
        yield from (code for code, amounts in holdings.cash.items() if code and amounts.any())
        if holdings.units == "values":
            yield from filter(None, (value_currency(holdings, name) for name in _held(holdings)))


def value_currency(holdings: Holdings, name: str) -> str:
    """That of a holding's value, or "" for the book's own."""
    return holdings.currencies.get(name, "") if holdings.amount_currency is None else holdings.amount_currency


def _suffix_currencies(names: list[str]) -> dict[str, str]:
    return {name: listed.currency for name in names if (listed := listing_of(unmarked(name)))}


def _given_currency(text: str | None) -> str | None:
    if text is None:
        return None
    code = currency_code(text) if isinstance(text, str) else None
    if code is None:
        raise InputError(
            f"{option('currency', text)} is no currency. Give its code, such as USD, EUR or GBP."
        )
    return major_unit(code)[0]


def _usual_currency(holdings: Holdings, quoted_in: dict[str, str], named: list[str]) -> str | None:
    """That of all the values; or the dollar if any is held, since that stays so from day to day."""
    if holdings.amount_currency:
        return major_unit(holdings.amount_currency)[0]
    own = [major_unit(quoted_in[name])[0] for name in _held(holdings) if name in quoted_in]
    counts = Counter(own or named)
    return DOLLAR if DOLLAR in counts else max(sorted(counts), key=counts.__getitem__, default=None)


class _Rates:
    """Finds rates: in the panel if it can, then among the known factors, and last at the prices' vendor."""

    def __init__(self, panel: Panel, exog: Exog | None) -> None:
        self.of_panel = list(panel.table.columns)
        self.of_exog = [] if exog is None else list(exog.names)
        self.can_download = panel.download is not None
        self.factors: list[Hashable] = []  # that were taken
        self.symbols: list[str] = []

    def routes(self, foreign: list[str], base: str) -> dict[str, list[Leg]]:
        found = {currency: self._route(currency, base) for currency in foreign}
        if lacking := [currency for currency, legs in found.items() if legs is None]:
            pairs = [f"{currency}{base}" for currency in lacking]
            raise InputError(
                f"The book is valued in {base}, but also has {joined(lacking)}, and there is no rate for "
                f"{joined(pairs)}. Add one to the prices or to exog (--exog), named as in {pairs[0]} or "
                f"{base}/{lacking[0]}; or two that cross to it. If the prices are in {base} already, say so in a "
                "column currency."
            )
        return {currency: legs for currency, legs in found.items() if legs is not None}

    def _route(self, currency: str, base: str) -> list[Leg] | None:
        at_hand = [*self.of_panel, *self.of_exog]
        legs = route(currency, base, self.of_panel) or route(currency, base, at_hand)
        if legs is None and self.can_download:
            symbols = [
                yahoo_symbol(code) for code in (currency, base) if route(code, DOLLAR, at_hand) is None
            ]
            legs = route(currency, base, [*at_hand, *symbols])
        return legs and [self._taken(leg) for leg in legs]

    def _taken(self, leg: Leg) -> Leg:
        if leg.series in self.of_panel:
            return leg
        if leg.series in self.of_exog:
            self.factors.append(leg.series)
            return leg._replace(series=as_series(leg.series))
        if leg.series not in self.symbols:
            self.symbols.append(str(leg.series))
        return leg


def _valuation_notes(base: str | None, routes: dict[str, list[Leg]], chosen: str | None) -> Iterator[str]:
    if routes:
        rates = dict.fromkeys(unmarked(leg.series) for legs in routes.values() for leg in legs)
        other = "" if chosen else f" For another currency, give {option('currency')}."
        yield f"Valued in {base}, by {joined(rates)}.{other}"


def _currency_notes(
    holdings: Holdings,
    held: list[str],
    quoted_in: dict[str, str],
    by_suffix: dict[str, str],
    base: str | None,
) -> Iterator[str]:
    """What was assumed where no currency is given."""
    remedy = "If not, give a column currency."
    unnamed = [unmarked(name) for name in held if name not in quoted_in]
    likely = {major_unit(code)[0] for code in (*quoted_in.values(), *_suffix_currencies(unnamed).values())}
    if guesses := [f"{unmarked(name)} in {code}" for name, code in by_suffix.items() if code != base]:
        yield f"Going by their suffixes, the prices are those of {some(guesses)}. {remedy}"
    if unnamed and base is not None and likely - {base}:
        yield f"No currency is given, so taken to be in {base}: {listing(unnamed)}. {remedy}"
    if base is None and len({(listing_of(name) or UNITED_STATES).currency for name in unnamed}) > 1:
        yield f"The holdings are listed in several countries, but taken to be in one currency. {remedy}"

    own = _held(holdings)
    in_base = [name for name in own if name not in holdings.currencies and quoted_in.get(name, base) != base]
    if in_base and holdings.units == "values" and holdings.amount_currency is None:
        yield f"The values that have no currency of their own are taken to be in {base}: {listing(in_base)}."
    in_pounds = [name for name in own if name.endswith(".L") and quoted_in.get(name) == "GBP"]
    if in_pounds and holdings.units == "quantities":
        yield f"Priced in pounds: {listing(in_pounds)}. If the prices are in pence, write GBp."
