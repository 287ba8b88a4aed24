"""Holdings that are not worth their quantity times their price: options, bonds and futures.

A quantity is multiplied by the row's multiplier. Without one, a row that is worth 100 times its quantity
times its price is an option, and one that is worth about a hundredth of that is a bond at par value. Any
other whole multiple is refused, except for a future.

A future adds its notional to the exposure and nothing to the capital. If its value is under three quarters
of the notional, that value is its gain, and counts as cash.
"""

from dataclasses import replace
from math import isclose, isnan

from r4ts.cells.currencies import major_unit
from r4ts.cells.markets import listing_of
from r4ts.errors import InputError
from r4ts.io.headings import keys
from r4ts.io.holding_columns import Columns
from r4ts.io.holding_currencies import NEAR_DOLLAR
from r4ts.io.holding_entries import Entry
from r4ts.io.list_headings import has_word, is_headed
from r4ts.io.list_tables import ListTable
from r4ts.wording import listing, option, quoted

_PAR = keys("par parvalue facevalue")

_OPTION_SIZE = 100.0
_PER_PAR = 0.01
_ACCRUED_INTEREST = 0.08  # the most by which a bond's value exceeds that at its clean price
_ROUNDING = 0.002
_LARGEST_GAIN = 0.75  # of a future, as a share of its notional
_LEAST_RATE = 0.3  # at which a currency that is near the dollar converts to any other
_NO_SIZE = "is a future, whose size is not given. Add a column multiplier."


def settle_contracts(
    table: ListTable, columns: Columns, held: list[Entry], units: str, value_currency: str | None
) -> tuple[list[Entry], list[str]]:
    """Multiply quantities by the size of their contracts. Gives the cash that offsets futures, and notes.

    `value_currency` is that of the column of values, or None if each is in its own row's.
    """
    place = table.grid.place
    positions = [entry for entry in held if entry.kind == "position" and entry.series]
    sizes = _ContractSizes(table, columns, value_currency)
    multiplied = []
    futures = []
    offsets = []
    for entry in positions:
        if entry.is_future and units == "quantities":
            entry.quantity = entry.amount  # the user may have named another column
        if entry.is_future and entry.quantity != 0:
            notional, gain = sizes.of_future(entry, units)
            entry.amount = notional if units == "values" else notional / entry.price
            futures.append(entry.label)
            offsets.append(replace(entry, kind="cash", amount=gain - notional))
        elif units == "quantities" and entry.amount and (size := sizes.of(entry)) != 1:
            entry.amount *= size
            multiplied.append(entry.label)

    notes = []
    if multiplied:
        notes.append(f"{place}: allowed for the multiplier or par value of {listing(multiplied)}.")
    if futures:
        notes.append(f"{place}: futures add to the exposure, but not to the capital: {listing(futures)}.")
    return offsets, notes


class _ContractSizes:
    """What one unit of a row's quantity is worth, as a multiple of its price."""

    def __init__(self, table: ListTable, columns: Columns, value_currency: str | None) -> None:
        self.table = table
        self.value_currency = value_currency
        self.in_par = columns.quantity is not None and is_headed(table.headings[columns.quantity], _PAR)
        self.in_pence = columns.price is not None and has_word(table.headings[columns.price], keys("p pence"))

    def of(self, entry: Entry) -> float:
        is_stated = entry.multiplier > 0
        size = entry.multiplier if is_stated else 1.0
        ratio = _ratio(entry.value, entry)
        if self.in_par and 0 < ratio < 10 * _PER_PAR:  # at any likely rate of exchange
            return size * _PER_PAR
        if isnan(ratio) or self._may_be_converted(entry):
            return size
        if isclose(ratio, _PER_PAR, rel_tol=_ACCRUED_INTEREST):
            return size * _PER_PAR
        if is_stated or ratio < 1.5 or not _is_whole(ratio):
            return size
        if round(ratio) == _OPTION_SIZE:
            return _OPTION_SIZE
        raise self._refusal(
            entry,
            f"is worth {round(ratio):,} times its quantity times its price. Add a column multiplier, or give "
            f"{option('units', 'values')}.",
        )

    def of_future(self, entry: Entry, units: str) -> tuple[float, float]:
        """Its notional, and the gain that its value may be instead."""
        if not abs(entry.notional) > 0:
            raise self._refusal(
                entry,
                "is a future, whose notional needs its quantity, price and multiplier. Add those columns, or "
                "give the holdings as weights.",
            )
        if self._may_be_converted(entry):
            return self._converted_notional(entry, units), 0.0
        ratio = _ratio(entry.amount if units == "values" else entry.value, entry)
        if not entry.multiplier > 0:
            if not _is_whole(ratio):
                raise self._refusal(entry, _NO_SIZE)
            scale = float(round(ratio))
        elif isclose(ratio, _PER_PAR, rel_tol=_ROUNDING):
            scale = _PER_PAR
        elif ratio < _LARGEST_GAIN:
            return entry.notional, 0.0 if isnan(entry.value) else entry.value
        else:
            scale = 1.0
        return entry.amount if units == "values" else entry.notional * scale, 0.0

    def _converted_notional(self, entry: Entry, units: str) -> float:
        """A value at an unknown rate shows no multiplier. A gain is seldom as large as the price."""
        if units == "quantities":
            if not entry.multiplier > 0:
                raise self._refusal(entry, _NO_SIZE)
            return entry.notional
        is_under_price = abs(entry.amount) < (1 - _ROUNDING) * abs(entry.quantity * entry.price)
        is_under_any_rate = entry.currency in NEAR_DOLLAR and _ratio(entry.amount, entry) < _LEAST_RATE
        if is_under_price or is_under_any_rate:
            raise self._refusal(
                entry, "is a future, whose value may be a gain in another currency. Give its notional there."
            )
        return entry.amount

    def _may_be_converted(self, entry: Entry) -> bool:
        """Whether its value may be in another currency than its price, or in pounds against pence."""
        if not entry.currency:
            return self.in_pence or listing_of(entry.series) is not None
        currency, per_unit = major_unit(entry.currency)
        of_values = currency if self.value_currency is None else self.value_currency or "USD"
        return per_unit > 1 or of_values != currency

    def _refusal(self, entry: Entry, words: str) -> InputError:
        return InputError(f"{self.table.where(entry.row)}: {quoted(entry.name)} {words}")


def _ratio(value: float, entry: Entry) -> float:
    return abs(value / entry.notional) if entry.notional else 0.0


def _is_whole(ratio: float) -> bool:
    return ratio > 0.5 and isclose(ratio, round(ratio), rel_tol=_ROUNDING)
