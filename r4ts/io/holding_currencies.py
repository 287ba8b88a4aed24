"""In which currency the values of a table of holdings are: each in its own row's, or all in one.

They are all in one currency if any of these shows it:

- the heading, as in "Value in EUR" or "Market Value (USD)";
- a column Currency beside a column Market Currency;
- values that are not the quantity times the price, or for cash not its quantity;
- values that are in proportion to the weights;
- a column Base Currency, or a total that is the plain sum of the rows, unless the prices show otherwise.

A stale price or accrued interest is no conversion. So a value within 5% of the quantity times the price shows
one only if several rows agree on the rate.
"""

import re
from collections import defaultdict
from math import isclose, isnan, log10, nan
from unicodedata import category

import numpy as np

from r4ts.cells.currencies import currency_code, major_unit
from r4ts.cells.numbers import is_number
from r4ts.errors import InputError
from r4ts.io import list_headings
from r4ts.io.headings import keys
from r4ts.io.holding_columns import Columns
from r4ts.io.holding_entries import Entry, is_cash
from r4ts.io.list_headings import columns_of, currency_in, has_word, is_in_base_currency
from r4ts.io.list_tables import ListTable
from r4ts.wording import quoted

_ROUNDING = 0.01  # by which a value may miss its weight, or its quantity times its price
_STALE = 0.05  # by which it may miss the latter for an older price, or accrued interest
_SAME_RATE = 0.002
_LEAST_RATE = 1.6  # between a currency that is near the dollar and one that is not, either way round
NEAR_DOLLAR = frozenset(
    "USD EUR GBP CHF CAD AUD NZD SGD AZN BAM BGN BHD BMD BND BSD FJD JOD KWD KYD OMR PAB".split()  # noqa: SIM905
)
_BASE_CURRENCY = keys("basecurrency baseccy reportingcurrency accountcurrency portfoliocurrency")
_VALUE_CURRENCY = keys("valuecurrency marketvaluecurrency")

_OWN = "own"  # in place of one currency for all the values: each is in its own row's


def settle_currencies(
    table: ListTable, columns: Columns, column: int, entries: list[Entry], units: str, notes: list[str]
) -> str | None:
    """Complete the entries' currencies, and give that of all the values, or None if each has its own."""
    held = [entry for entry in entries if entry.kind in ("position", "cash")]
    totals = [entry for entry in entries if entry.kind == "total"]
    _add_written_currencies(table, columns, held)
    if units == "values":
        currency = _value_currency(table, columns, column, held, totals)
        if currency is None:
            notes += _doubt_own_currencies(table, column, held)
        if currency in (None, _OWN):
            _in_minor_units(held)
            return None
        return currency
    if units == "quantities" and columns.value is not None:  # cash was taken at its value
        currency = _value_currency(table, columns, columns.value, held, totals)
        if currency is None or currency == _OWN:
            return None
        for entry in held:
            if entry.kind == "cash" and not isnan(entry.value):
                _unconvert(table, entry, currency)
        return currency
    return None


def _doubt_own_currencies(table: ListTable, column: int, held: list[Entry]) -> list[str]:
    """Where nothing shows the currency of the values. A file that converts other figures may convert them."""
    currencies = _currencies_of(held)
    if len(currencies) < 2:
        return []
    heading = table.headings[column] or "value"
    named = [code for title in table.headings if (code := currency_in(title)) in currencies]
    example = next(iter(named), "USD" if "USD" in currencies else min(currencies))
    remedy = (
        f"Head them {quoted(f'{heading} (local)')} if each is in its own row's currency, or as in "
        f"{quoted(f'{heading} ({example})')} if all are in one."
    )
    if named:
        raise InputError(
            f"{table.grid.place} has figures in {example}, but does not say whether its values are. {remedy}"
        )
    return [f"{table.grid.place}: each value was taken to be in its own row's currency. {remedy}"]


def _currencies_of(entries: list[Entry]) -> set[str]:
    return {major_unit(entry.currency)[0] for entry in entries if entry.currency}


def _unconvert(table: ListTable, cash: Entry, value_currency: str) -> None:
    """Give cash its amount in its own currency, if the row has that; or else the currency of its value."""
    own_amount = _local_value(table, cash)
    at_rate = cash.quantity * cash.price  # the price of cash is its rate of exchange, maybe per 100
    is_at_rate = any(isclose(at_rate / per, cash.value, rel_tol=_ROUNDING) for per in (1, 100))
    if isnan(own_amount) and is_at_rate and not isclose(cash.quantity, cash.value, rel_tol=_ROUNDING):
        own_amount = cash.quantity
    if cash.currency in ("", value_currency) or isnan(own_amount):
        cash.currency = value_currency
    else:
        cash.amount = own_amount


def _local_value(table: ListTable, entry: Entry) -> float:
    """Its heading may stand over the currency, with the amount beside that."""
    column = table.column([list_headings.LOCAL_VALUE])
    if column is None:
        return nan
    if not table.holds_numbers(column) and table.headings[column + 1 : column + 2] == [""]:
        column += 1
    return table.numbers([column], []).read(entry.row, column)


def _add_written_currencies(table: ListTable, columns: Columns, entries: list[Entry]) -> None:
    """Without a column of currencies, figures may name their own, as "USD 3300.00" does."""
    if columns.currency is not None:
        return
    positions = [entry for entry in entries if entry.kind == "position"]
    local_value = table.column([list_headings.LOCAL_VALUE])
    for j in (columns.price, local_value, columns.value):
        if j is None:
            continue
        codes = [currency_in(entry.row.cells[j]) for entry in positions]
        marks = {_currency_mark(entry.cell(j)) for entry in entries if is_number(entry.cell(j))} - {""}
        is_mixed = j == columns.value and len(marks) > 1
        if is_mixed and not all([*codes, *map(currency_in, marks)]):
            raise InputError(
                f"{table.grid.place}: the values are in several currencies, and not every row says which. "
                "Add a column currency, with codes such as USD."
            )
        if all(codes) and (is_mixed or j != columns.value):
            for entry in entries:
                entry.currency = currency_in(entry.row.cells[j]) or entry.currency
            return


def _currency_mark(amount: str) -> str:
    """The code of its currency; or else its sign as it is written, such as $, C$ or ¥; or nothing."""
    bare = re.sub(r"\d[eE][-+]?\d", "", amount)
    return currency_in(bare) or "".join(char for char in bare if char.isalpha() or category(char) == "Sc")


def _value_currency(
    table: ListTable, columns: Columns, column: int, held: list[Entry], totals: list[Entry]
) -> str | None:
    """The one currency of a column's values, "" if it is not named, `_OWN`, or None if nothing shows it."""
    in_heading = currency_in(table.headings[column])
    if in_heading is not None:
        return in_heading
    if is_in_base_currency(table.headings[column]):
        return ""
    if has_word(table.headings[column], keys("local lokale")):
        return _OWN
    beside = columns_of(table.headings, list_headings.CURRENCY[1:])  # that of the prices
    if code := _one_code([j for j in beside if j not in (columns.currency, columns.name)], held):
        return code

    own = {entry.currency for entry in held if entry.kind == "position"} - {""}
    written = {currency_in(entry.cell(column)) for entry in held if is_number(entry.cell(column))}
    if len(written) == 1 and written != {None} and (written != {""} or not own):
        return written.pop()
    if len(written - {None}) > 1:
        return _OWN
    by_prices = _by_prices(held)
    if by_prices not in (None, _OWN):
        return by_prices
    is_mixed = len({entry.currency for entry in held} - {""}) > 1
    if (is_mixed or not own) and _follow_weights(held):
        return ""
    if by_prices == _OWN or columns.currency in columns_of(table.headings, [_VALUE_CURRENCY]):
        return _OWN
    if is_mixed and (code := _one_code(columns_of(table.headings, [_BASE_CURRENCY]), held)):
        return code
    return _by_total(columns, held, totals)


def _one_code(columns: list[int], entries: list[Entry]) -> str | None:
    """From the first of these columns that names just one currency."""
    for j in columns:
        codes = {currency_code(entry.cell(j)) for entry in entries} - {None}
        if len(codes) == 1:
            return codes.pop()
    return None


def _by_total(columns: Columns, held: list[Entry], totals: list[Entry]) -> str | None:
    """Only values in one currency have a plain sum."""
    valued = [entry for entry in held if abs(entry.worth) > 0]
    if len(_currencies_of(valued)) < 2:
        return None
    whole = sum(entry.worth for entry in valued)
    for total in totals:
        if isclose(total.worth, whole, abs_tol=len(valued) / 2):  # each may be rounded to whole units
            return currency_code(total.cell(columns.currency)) or currency_in(total.text) or ""
    return None


def _in_minor_units(entries: list[Entry]) -> None:
    """Where shares are priced in pence and valued in pounds, give the values in pence too."""
    for entry in entries:
        _, per_unit = major_unit(entry.currency)
        if per_unit > 1 and isclose(entry.amount * per_unit, entry.quantity * entry.price, rel_tol=_ROUNDING):
            entry.amount *= per_unit


def _follow_weights(entries: list[Entry]) -> bool:
    """Whether the values are in proportion to the weights, as only those in one currency can be."""
    pairs = np.array([(entry.value, entry.weight) for entry in entries]).reshape(-1, 2)
    values, weights = pairs[~np.isnan(pairs).any(axis=1)].T
    if len(values) < 2 or not values.any() or not weights.any():
        return False
    value_shares = values / np.abs(values).sum()
    weight_shares = weights / np.abs(weights).sum()
    return bool(np.allclose(value_shares, weight_shares, rtol=_ROUNDING, atol=5e-4))


def _by_prices(held: list[Entry]) -> str | None:
    """A value that is not its quantity times its price was converted, to the currency of those that are."""
    rates = _implied_rates([entry for entry in held if entry.kind == "position"])
    of_cash = _implied_rates([entry for entry in held if entry.kind == "cash"])
    if len(rates) < 2:
        rates = of_cash | rates
    is_cash_converted = any(not _is_stale(code, of_code[0]) for code, of_code in of_cash.items())
    if len(rates) < 2 and not is_cash_converted:
        return None
    medians = {code: float(np.median(of_code)) for code, of_code in rates.items()}
    unconverted = [code for code, rate in medians.items() if _is_scale(rate)]
    others = [code for code in rates if code not in unconverted]
    are_stale = all(_is_stale(code, medians[code]) for code in others) or _are_at_par(held, medians)
    if are_stale and not any(_is_one_rate(rates[code]) for code in others):
        return _OWN
    return unconverted[0] if len(unconverted) == 1 else ""


def _implied_rates(entries: list[Entry]) -> dict[str, list[float]]:
    """By currency. The quantity of cash is its own amount; that of 1 may only fill the cell."""
    rates = defaultdict(list)
    for entry in entries:
        own_amount = entry.notional
        if entry.kind == "cash":
            is_money = is_cash(entry.name) or currency_code(entry.name) is not None
            own_amount = entry.quantity if is_money and entry.quantity != 1 else nan
        if entry.currency and not entry.is_future and abs(entry.value * own_amount) > 0:
            rates[major_unit(entry.currency)[0]].append(abs(entry.value / own_amount))
    return dict(rates)


def _is_scale(rate: float) -> bool:
    """Whether it is a power of ten, as for a price in pence or a bond's per 100. Ten crowns buy a dollar."""
    power = round(log10(rate))
    return abs(power) != 1 and isclose(rate, 10**power, rel_tol=_ROUNDING)


def _is_one_rate(rates: list[float]) -> bool:
    """Whether most rows agree on it, as those that are converted do and those that are stale do not."""
    n_alike = np.isclose(rates, np.median(rates), rtol=_SAME_RATE, atol=0).sum()
    return bool(n_alike > max(1, len(rates) / 2))


def _is_stale(code: str, rate: float) -> bool:
    """Whether a rate is too near 1 to show a conversion. A yen, unlike a bond's price, may be worth 1/100."""
    scales = (1, 0.01) if code in NEAR_DOLLAR else (1,)
    return any(isclose(rate, scale, rel_tol=_STALE) for scale in scales)


def _are_at_par(held: list[Entry], rates: dict[str, float]) -> bool:
    """Whether the rates would make about one yen, say, buy a dollar. A penny is worth about a yen."""
    in_minor_units = _currencies_of([entry for entry in held if major_unit(entry.currency)[1] > 1])
    near_one = {code for code, rate in rates.items() if 1 / _LEAST_RATE < rate < _LEAST_RATE} - in_minor_units
    return bool(near_one & NEAR_DOLLAR) and bool(near_one - NEAR_DOLLAR)
