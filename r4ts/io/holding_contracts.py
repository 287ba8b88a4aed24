"""Holdings that are not worth their quantity times their price: options, bonds and futures."""

from dataclasses import replace
from math import isclose, isnan

from r4ts.cells.currencies import major_unit
from r4ts.cells.markets import listing_of
from r4ts.errors import InputError
from r4ts.io.holding_columns import Columns
from r4ts.io.holding_entries import Entry
from r4ts.io.list_headings import has_word, is_headed, keys
from r4ts.io.list_tables import ListTable
from r4ts.wording import listing, option, quoted

_MULTIPLIER = keys("multiplier mult contractsize contractmultiplier pointvalue")
_PAR = keys("par parvalue facevalue")
_FUTURES = keys("fut future futures")
_OF_SOMETHING_ELSE = keys("managed option options fund funds etf")  # beside that word, in a class

_OPTION_SIZE = 100.0
_PER_PAR = 0.01
_ACCRUED_INTEREST = 0.08  # the most by which a bond's value exceeds that at its clean price
_ROUNDING = 0.002


def settle_contracts(
    table: ListTable, columns: Columns, held: list[Entry], units: str, value_currency: str | None
) -> tuple[list[Entry], list[str]]:
    """Multiply quantities by the size of their contracts. Gives the cash that offsets futures, and notes.

    `value_currency` is that of the column of values, or None if each is in its own row's.
    """
    place = table.grid.place
    positions = [entry for entry in held if entry.kind == "position" and entry.series and entry.amount]
    sizes = _ContractSizes(table, columns, value_currency)
    multiplied = []
    futures = []
    offsets = []
    for entry in positions:
        notional = entry.amount
        if units == "quantities":
            size = sizes.of(entry)
            entry.amount *= size
            notional = entry.amount * entry.price
            if size != 1:
                multiplied.append(entry.label)
        if _is_future(entry) and _is_notional(notional, entry):
            futures.append(entry.label)
            offsets.append(replace(entry, kind="cash", amount=-notional))

    notes = []
    if multiplied:
        notes.append(f"{place}: allowed for the multiplier or par value of {listing(multiplied)}.")
    if futures:
        notes.append(f"{place}: futures add to the exposure, but not to the capital: {listing(futures)}.")
    return offsets, notes


def _is_future(entry: Entry) -> bool:
    return has_word(entry.asset_class, _FUTURES) and not has_word(entry.asset_class, _OF_SOMETHING_ELSE)


def _is_notional(amount: float, entry: Entry) -> bool:
    """A future's value may instead be its gain, which is far smaller."""
    return abs(amount) >= (1 - _ROUNDING) * abs(entry.quantity * entry.price)


class _ContractSizes:
    """What one unit of a row's quantity is worth, as a multiple of its price."""

    def __init__(self, table: ListTable, columns: Columns, value_currency: str | None) -> None:
        self.table = table
        self.value_currency = value_currency
        self.column = table.column([_MULTIPLIER])
        self.numbers = table.numbers([] if self.column is None else [self.column], [])
        self.in_par = columns.quantity is not None and is_headed(table.headings[columns.quantity], _PAR)
        self.in_pence = columns.price is not None and has_word(table.headings[columns.price], keys("p pence"))

    def of(self, entry: Entry) -> float:
        stated = self.numbers.read(entry.row, self.column)
        size = stated if stated > 0 else 1.0
        at_price = entry.quantity * entry.price * size
        ratio = abs(entry.value / at_price) if at_price else 0.0
        if _is_future(entry) and not stated > 0 and not ratio > 1 - _ROUNDING:
            raise self._refusal(entry, "is a future, whose size is not given")
        if self.in_par and 0 < ratio < 10 * _PER_PAR:  # at any likely rate of exchange
            return size * _PER_PAR
        if isnan(ratio) or self._may_be_converted(entry):
            return size
        if isclose(ratio, _PER_PAR, rel_tol=_ACCRUED_INTEREST):
            return size * _PER_PAR
        is_multiple = ratio > 1.5 and isclose(ratio, round(ratio), rel_tol=_ROUNDING)
        if not is_multiple or stated > 0:
            return size
        if round(ratio) == _OPTION_SIZE or _is_future(entry):
            return round(ratio)
        raise self._refusal(entry, f"is worth {round(ratio):,} times its quantity times its price")

    def _may_be_converted(self, entry: Entry) -> bool:
        """Whether its value may be in another currency than its price, or in pounds against pence."""
        if not entry.currency:
            return self.in_pence or listing_of(entry.series) is not None
        currency, per_unit = major_unit(entry.currency)
        of_values = currency if self.value_currency is None else self.value_currency or "USD"
        return per_unit > 1 or of_values != currency

    def _refusal(self, entry: Entry, cause: str) -> InputError:
        return InputError(
            f"{self.table.where(entry.row)}: {quoted(entry.name)} {cause}. Add a column multiplier, or give "
            f"{option('units', 'values')}."
        )
