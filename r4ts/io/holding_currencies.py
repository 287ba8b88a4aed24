"""In which currency the values of a table of holdings are: each in its own row's, or all in one."""

from collections import defaultdict
from math import isclose, isnan, log10, nan

import numpy as np

from r4ts.cells.currencies import currency_code, major_unit
from r4ts.cells.numbers import is_number
from r4ts.errors import InputError
from r4ts.io import list_headings
from r4ts.io.holding_columns import Columns
from r4ts.io.holding_entries import Entry
from r4ts.io.list_headings import columns_of, currency_in, has_word, is_in_base_currency, keys
from r4ts.io.list_tables import ListTable

_ROUNDING = 0.01  # by which a value may miss its weight, or its quantity times its price


def settle_currencies(
    table: ListTable, columns: Columns, column: int, held: list[Entry], units: str
) -> str | None:
    """Complete the entries' currencies, and give that of all the values, or None if each has its own."""
    _add_written_currencies(table, columns, held)
    if units == "values":
        currency = _value_currency(table, columns, column, held)
        if currency is None:
            _in_minor_units(held)
        return currency
    if units == "quantities" and columns.value is not None:  # cash was taken at its value
        currency = _value_currency(table, columns, columns.value, held)
        for entry in held:
            if entry.kind == "cash" and currency is not None and not isnan(entry.value):
                _unconvert(table, entry, currency)
        return currency
    return None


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
        is_mixed = len(set(codes) - {None}) > 1
        if all(codes) and (is_mixed or j != columns.value):
            for entry in entries:
                entry.currency = currency_in(entry.row.cells[j]) or entry.currency
            return
        if is_mixed and j == columns.value:
            raise InputError(
                f"{table.grid.place}: the values are in several currencies, and not every row says which. "
                "Add a column currency, with codes such as USD."
            )


def _value_currency(table: ListTable, columns: Columns, column: int, entries: list[Entry]) -> str | None:
    """The one currency of a column's values, "" if it is not named, or None if each has its own."""
    in_heading = currency_in(table.headings[column])
    if in_heading is not None:
        return in_heading
    if is_in_base_currency(table.headings[column]):
        return ""
    if has_word(table.headings[column], keys("local lokale")):
        return None
    for j in columns_of(table.headings, list_headings.CURRENCY[1:]):  # beside that of the prices
        codes = {currency_code(entry.row.cells[j]) for entry in entries} - {None}
        if j not in (columns.currency, columns.name) and len(codes) == 1:
            return codes.pop()

    own = {entry.currency for entry in entries if entry.kind == "position"} - {""}
    written = {currency_in(entry.cell(column)) for entry in entries if is_number(entry.cell(column))}
    if len(written) == 1 and written != {None} and (written != {""} or not own):
        return written.pop()
    by_prices = _by_prices(entries)
    if by_prices is not None:
        return by_prices
    is_mixed = len(own | {entry.currency for entry in entries if entry.currency}) > 1
    return "" if (is_mixed or not own) and _follow_weights(entries) else None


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


def _by_prices(entries: list[Entry]) -> str | None:
    """A value that is not its quantity times its price was converted, to the currency of those that are."""
    rates = defaultdict(list)
    for entry in entries:
        if entry.kind == "position" and entry.currency and entry.value * entry.quantity * entry.price > 0:
            rates[major_unit(entry.currency)[0]].append(entry.value / (entry.quantity * entry.price))
    unconverted = [code for code, of_code in rates.items() if _is_scale(float(np.median(of_code)))]
    if len(rates) < 2 or len(unconverted) == len(rates):
        return None
    return unconverted[0] if len(unconverted) == 1 else ""


def _is_scale(rate: float) -> bool:
    """Whether it is a power of ten, as for a price in pence, or a bond's per 100."""
    return isclose(rate, 10 ** round(log10(rate)), rel_tol=_ROUNDING)
