"""In which currency a book is valued, and in which its prices, values and cash are."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from r4ts.arrays import Floats
from r4ts.cells.currencies import currency_code, major_unit
from r4ts.cells.markets import listing_of, market_of
from r4ts.cells.text import name_key
from r4ts.errors import InputError
from r4ts.io.holdings import Holdings
from r4ts.panel.panel import Panel
from r4ts.risk.rates import DOLLAR, Leg, RateFinder
from r4ts.risk.scenario_text import unmarked
from r4ts.wording import joined, listing, option, some


class Currencies(NamedTuple):
    base: str | None  # in which the book is valued; None if none is named anywhere
    foreign: list[str]
    quoted_in: dict[str, str]  # by holding: that of its prices, where it is known
    notes: list[str]


def currencies_of(lists: list[Holdings], panel: Panel, chosen: str | None) -> Currencies:
    """The `lists` are the holdings, and then any benchmark. The source of the prices has the last word."""
    held = list(dict.fromkeys(name for each in lists for name in each.held))
    codes = {name: code for each in lists[::-1] for name, code in each.currencies.items()}
    codes |= {name_key(name): code for name, code in panel.currencies.items()}
    # Only one who asks for a currency has said that the prices may not all be in it.
    by_suffix = {} if chosen is None else _suffix_currencies([name for name in held if name not in codes])
    quoted_in = {name: codes[name] for name in held if name in codes} | by_suffix

    named = [major_unit(code)[0] for code in (*quoted_in.values(), *_of_amounts(lists))]
    base = _given_currency(chosen) or _usual_currency(lists[0], quoted_in, named)
    notes = _currency_notes(lists[0], held, quoted_in, by_suffix, base)
    return Currencies(base, sorted(set(named) - {base}), quoted_in, list(notes))


def at_files_rates(holdings: Holdings, rates: RateFinder) -> Holdings:
    """A statement that has converted its own values needs no rates for its weights. Lacking ones stay put."""
    if not holdings.is_converted_by_file:
        return holdings
    base = major_unit(holdings.amount_currency or "")[0]
    codes = {*holdings.currencies.values(), *holdings.cash} - {""}
    fixed = {code for code in codes if not rates.has_route(major_unit(code)[0], base)}
    if not fixed:
        return holdings
    cash: dict[str, Floats] = {}
    for code, amounts in holdings.cash.items():
        kept = base if code in fixed else code
        cash[kept] = cash.get(kept, 0.0) + amounts
    pairs = joined(sorted({f"{major_unit(code)[0]}{base}" for code in fixed}))
    note = f"The moves of {pairs} are NOT counted, for want of rates. Add them to the prices or to exog."
    currencies = {name: base if code in fixed else code for name, code in holdings.currencies.items()}
    return replace(holdings, currencies=currencies, cash=cash, notes=(note, *holdings.notes))


def _of_amounts(lists: list[Holdings]) -> Iterator[str]:
    """The currencies of cash and of values."""
    for holdings in lists:
        yield from (code for code, amounts in holdings.cash.items() if code and amounts.any())
        if holdings.units == "values":
            yield from filter(None, (value_currency(holdings, name) for name in holdings.held))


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
    """That of all the values; or the dollar if any is held, since that stays so from day to day.

    It goes by the first date's holdings, so that no later one changes the past.
    """
    if holdings.amount_currency:
        return major_unit(holdings.amount_currency)[0]
    if not named:
        return None
    first = holdings.amounts.columns[holdings.amounts.iloc[0] != 0]
    codes = [quoted_in.get(name) or market_of(name).currency for name in first]
    counts = Counter([major_unit(code)[0] for code in codes] or named)
    return DOLLAR if DOLLAR in counts else max(sorted(counts), key=counts.__getitem__)


def valuation_notes(base: str | None, routes: dict[str, list[Leg]], chosen: str | None) -> Iterator[str]:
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
    of_listings = [market_of(name).currency for name in unnamed]
    likely = {major_unit(code)[0] for code in (*quoted_in.values(), *of_listings)}
    if guesses := [f"{unmarked(name)} in {code}" for name, code in by_suffix.items() if code != base]:
        yield f"Going by their suffixes, the prices are those of {some(guesses)}. {remedy}"
    if unnamed and base is not None and likely - {base}:
        yield f"No currency is given, so taken to be in {base}: {listing(unnamed)}. {remedy}"
    if base is None and len(set(of_listings)) > 1:
        yield f"The holdings are listed in several countries, but taken to be in one currency. {remedy}"

    own = holdings.held
    in_base = [name for name in own if name not in holdings.currencies and quoted_in.get(name, base) != base]
    if in_base and holdings.units == "values" and holdings.amount_currency is None:
        yield f"The values that have no currency of their own are taken to be in {base}: {listing(in_base)}."
    in_pounds = [name for name in own if name.endswith(".L") and quoted_in.get(name) == "GBP"]
    if in_pounds and holdings.units == "quantities":
        yield f"Priced in pounds: {listing(in_pounds)}. If the prices are in pence, write GBp."
