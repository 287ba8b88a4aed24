"""In which currency a book is valued, and in which its prices, values and cash are."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from r4ts.cells.currencies import MINOR_UNITS, currency_code, major_unit
from r4ts.cells.markets import listing_of, market_of
from r4ts.cells.text import name_key
from r4ts.errors import InputError
from r4ts.io.holdings import Holdings
from r4ts.panel.panel import Panel
from r4ts.risk.rates import DOLLAR, Leg
from r4ts.risk.scenario_text import unmarked
from r4ts.wording import joined, listing, option, some

PRICE_DRIFT = 3.0  # the factor by which a price may have moved since a list was made

_BARE_TICKER = re.compile(r"[A-Z]{1,5}(?:[-.][A-C])?")
# American shares are never quoted in cents, and a split could pass for that.
_MINOR_UNIT_OF = {currency: code for code, (currency, _) in MINOR_UNITS.items() if currency != DOLLAR}


class Currencies(NamedTuple):
    base: str | None  # in which the book is valued; None if none is named anywhere
    foreign: list[str]
    quoted_in: dict[str, str]  # by holding: that of its prices, where it is known
    notes: list[str]


def currencies_of(lists: list[Holdings], panel: Panel, chosen: str | None) -> Currencies:
    """The `lists` are the holdings, and then any benchmark.

    The currency of a holding's prices is the first of these that is known: the one that the source of the
    prices gives, the one in the list, that of its ticker's exchange, and the book's own.
    """
    held = list(dict.fromkeys(name for each in lists for name in each.held))
    of_lists = {name: code for each in lists[::-1] for name, code in each.currencies.items()}
    of_source = {name_key(name): code for name, code in panel.currencies.items()}
    codes = of_lists | _in_units_of_panel(lists[0], panel) | of_source
    by_suffix = {name: code for name, code in _suffix_currencies(held, lists[0]).items() if name not in codes}
    quoted_in = {name: codes[name] for name in held if name in codes} | by_suffix

    named = [major_unit(code)[0] for code in (*quoted_in.values(), *_of_amounts(lists))]
    base = _given_currency(chosen) or _usual_currency(lists[0], quoted_in, named)
    notes = _currency_notes(lists[0], held, quoted_in, by_suffix, base)
    return Currencies(base, sorted(set(named) - {base}), quoted_in, list(notes))


def _in_units_of_panel(holdings: Holdings, panel: Panel) -> dict[str, str]:
    """The currencies of the holdings that the list prices in pounds and the panel in pence, or the reverse.

    Quantities are multiplied by the panel's prices, so it is the panel's unit that counts.
    """
    labels = {name_key(name): name for name in panel.table.columns}
    found = {}
    for name, listed_price in holdings.prices.items():
        currency, _ = major_unit(holdings.currencies.get(name) or market_of(name).currency)
        if currency not in _MINOR_UNIT_OF or panel.table[labels[name]].isna().all():
            continue
        minor_unit = _MINOR_UNIT_OF[currency]
        _, per_unit = major_unit(minor_unit)
        ratio = panel.table[labels[name]].dropna().iloc[-1] / listed_price
        if 1 / PRICE_DRIFT < ratio / per_unit < PRICE_DRIFT:
            found[name] = minor_unit
        elif 1 / PRICE_DRIFT < ratio * per_unit < PRICE_DRIFT:
            found[name] = currency
    return found


def _of_amounts(lists: list[Holdings]) -> Iterator[str]:
    """The currencies of cash and of values."""
    for holdings in lists:
        yield from (code for code, amounts in holdings.cash.items() if code and amounts.any())
        if holdings.units == "values":
            yield from filter(None, (value_currency(holdings, name) for name in holdings.held))


def value_currency(holdings: Holdings, name: str) -> str:
    """That of a holding's value, or "" for the book's own."""
    return holdings.currencies.get(name, "") if holdings.amount_currency is None else holdings.amount_currency


def _suffix_currencies(held: list[str], holdings: Holdings) -> dict[str, str]:
    """By the exchange in each name. Where a list has such suffixes, a ticker without one is American."""
    found = {name: listed.currency for name in held if (listed := listing_of(unmarked(name)))}
    if not any(name in found for name in holdings.held):
        return found
    bare = [name for name in holdings.held if _BARE_TICKER.fullmatch(name) and name not in holdings.durations]
    return dict.fromkeys(bare, DOLLAR) | found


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

    own = holdings.held
    in_base = [name for name in own if name not in holdings.currencies and quoted_in.get(name, base) != base]
    if in_base and holdings.units == "values" and holdings.amount_currency is None:
        yield f"The values that have no currency of their own are taken to be in {base}: {listing(in_base)}."
    in_pounds = [name for name in own if name.endswith(".L") and quoted_in.get(name) == "GBP"]
    if in_pounds and holdings.units == "quantities":
        yield f"Priced in pounds: {listing(in_pounds)}. If the prices are in pence, write GBp."
