"""Which rows of a table of holdings are options, which must not pass for the shares they are written on."""

import re

from r4ts.cells.markets import listing_of
from r4ts.cells.numbers import is_gap
from r4ts.cells.text import has_digit
from r4ts.errors import InputError
from r4ts.io.headings import keys
from r4ts.io.holding_entries import Entry
from r4ts.io.list_headings import columns_of, has_word
from r4ts.io.list_tables import ListTable
from r4ts.wording import quoted

_SYMBOL = re.compile(r".*\d{6} ?[CP][\d.]+|\S+ \S*\d\S* [\d.]+ [CP]")  # by its expiry, strike and right
_CLASS = keys("option options opt warrant warrants put puts call calls")
_OF_FUNDS = keys("income fund funds etf strategy covered")  # beside such a word, in a class
_TERMS = keys("putcall callput right optiontype strike strikeprice")
_RIGHTS = keys("p c put call pe ce")


def is_option(entry: Entry) -> bool:
    return _SYMBOL.fullmatch(entry.name) is not None or _has_class(entry)


def part_from_underlying(table: ListTable, entries: list[Entry]) -> list[Entry]:
    """Take their series from the options that are listed under the ticker of their underlying, and give them.

    The series is no option's own if another row holds it plainly, or if its name has no expiry or strike.
    """
    terms = columns_of(table.headings, [_TERMS])
    named = [entry for entry in entries if entry.series and entry.kind == "position" and entry.amount]
    are_options = [_has_class(entry) or any(_is_term(entry.cell(j)) for j in terms) for entry in named]
    shares = {entry.series for entry, is_one in zip(named, are_options, strict=True) if not is_one}
    options = [
        entry
        for entry, is_one in zip(named, are_options, strict=True)
        if is_one and (entry.series in shares or listing_of(entry.series) or not has_digit(entry.name))
    ]
    for entry in options:
        entry.series = None
        entry.asset_class = "option"
    return options


def refuse_under_underlying(table: ListTable, options: list[Entry]) -> None:
    """Those that are too large to count as cash."""
    for entry in options:
        if entry.kind == "position":
            raise InputError(
                f"{table.where(entry.row)} is an option on {quoted(entry.name)}, and does not move as its "
                "shares do. Give it a series with its own prices, or list its delta as a plain holding."
            )


def _has_class(entry: Entry) -> bool:
    return has_word(entry.asset_class, _CLASS) and not has_word(entry.asset_class, _OF_FUNDS)


def _is_term(cell: str) -> bool:
    """Whether a cell gives a right or a strike."""
    return cell.lower() in _RIGHTS or (not is_gap(cell) and re.search("[1-9]", cell) is not None)
