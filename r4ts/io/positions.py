"""What each row of a table of holdings is: a position, cash, a total, or nothing of value."""

import re
from dataclasses import dataclass
from functools import lru_cache
from math import isclose, isnan, nan
from typing import Literal

import numpy as np

from r4ts.cells.currencies import currency_code
from r4ts.cells.numbers import is_gap, is_number
from r4ts.cells.text import fold, has_digit
from r4ts.errors import InputError
from r4ts.io import list_headings
from r4ts.io.holding_columns import Columns
from r4ts.io.list_headings import columns_of, currency_in, keys
from r4ts.io.list_tables import ListRow, ListTable, NumberReader
from r4ts.io.outline import n_filled
from r4ts.wording import count, listing, quoted, some

UNNAMED_SHARE = 0.005  # of a portfolio: rows with no ticker count as cash while they are worth no more

_TOTAL = keys("total totals subtotal sum summe summen gesamt gesamtsumme totaal totale totalt")
_BESIDE_TOTAL = keys("account accounts positions grand sub portfolio net assets value market holdings")
_CASH = keys("cash barmittel liquidites liquiditeiten liquidita contanti efectivo kontanter geldmarkt")
_BESIDE_CASH = keys(
    """
    and or other others equivalents equivalent investments balance balances fund account sweep net total us
    dollar dollars euro money market assets collateral margin margins derivatives available settled
    """
)
_LIKE_CASH = re.compile(
    r"\bmoney (?:market|mkt|fund)\b|^pending activity$|^(?:net )?other (?:net )?assets|^net current assets$"
)
_CURRENCY_NAME = re.compile(
    r"(?:[\w.]+ ){0,2}(?:dollars?|euro|sterling|pound|yen|franc|kron[ae]|won|yuan|renminbi|rupee|peso|rand)"
)
_MONEY_FUND = re.compile(r"[A-Z]{3}XX|\w+\*\*")  # America's tickers for them, and a broker's mark for a sweep

Kind = Literal["position", "cash", "total", "nothing"]


@dataclass(slots=True)
class Entry:
    """One amount of a list. Figures that it lacks are NaN."""

    name: str  # as it is written, or "" if the row has none
    series: str | None  # of the panel, if it names one
    amount: float
    row: ListRow
    text: str  # of the amount
    kind: Kind = "position"
    worth: float = nan  # the amount; or the value, where amounts are quantities
    description: str = ""
    currency: str = ""
    weight: float = nan
    value: float = nan
    quantity: float = nan
    price: float = nan

    def cell(self, column: int | None) -> str:
        return "" if column is None else self.row.cells[column]

    @property
    def label(self) -> str:
        return self.series or self.name or self.description


@lru_cache(maxsize=1 << 16)
def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", fold(text))


def is_total(text: str) -> bool:
    """Whether a text says "total" and no more, as "Account Total" does and "Total Return Fund" does not."""
    words = set(_words(text))
    return bool(words & _TOTAL) and words <= _TOTAL | _BESIDE_TOTAL


def is_cash(text: str) -> bool:
    """Whether a text says "cash" and no more, as "USD Cash" does and "Cash Cows ETF" does not."""
    words = {word for word in _words(text) if not currency_code(word)}
    return bool(words & _CASH) and words <= _CASH | _BESIDE_CASH


def kind_by_name(name: str) -> Kind:
    """Of a column that is no series of the panel."""
    return "total" if is_total(name) else "cash" if is_cash(name) else "position"


def cash_currency(name: str) -> str:
    return currency_in(name) or ""


class RowReader:
    """Reads the entries of a table that has a row for each holding."""

    def __init__(self, table: ListTable, columns: Columns, amount: int, numbers: NumberReader) -> None:
        self.table = table
        self.columns = columns
        self.amount = amount
        self.numbers = numbers
        self.classes = self._class_columns()
        self.side = table.column([list_headings.SIDE])

    def entries(self) -> list[Entry]:
        """With the kind of each. Totals are among them, and remarks are not."""
        entries = [self._entry(row) for row in self._rows_without_lots()]
        entries = [entry for entry in entries if not self._is_remark(entry)]
        for entry in entries:
            entry.kind = self._stated_kind(entry)
        self._settle_unnamed(entries)
        for entry in entries:
            self._complete(entry)
        return entries

    def _rows_without_lots(self) -> list[ListRow]:
        """A statement may give a position's summary, and then its lots as well."""
        for j in self.table.columns:
            if {cell.lower() for cell in self.table.cells(j)} == {"summary", "lot"}:
                return [row for row in self.table.rows if row.cells[j].lower() != "lot"]
        return self.table.rows

    def _class_columns(self) -> list[int]:
        """Those that may say that a row is cash. A plain "type" may be the account's: cash or margin."""
        table = self.table
        classes = columns_of(table.headings, [list_headings.ASSET_CLASS, list_headings.SECTOR])
        for j in columns_of(table.headings, [keys("type")]):
            held = {
                row.cells[j].lower() for row in table.rows if row.cells[self.columns.name] in table.series
            }
            if held and held.isdisjoint({"cash", "margin"}):
                classes.append(j)
        return classes

    def _entry(self, row: ListRow) -> Entry:
        columns, read = self.columns, self.numbers.read
        series = self.table.series_of(row, columns.name, columns.currency)
        name = self.table.name(row.cells[columns.name])
        description = "" if columns.description is None else row.cells[columns.description]
        amount = read(row, self.amount)
        if self.side is not None and row.cells[self.side].lower() == "short":
            amount = -abs(amount)
        return Entry(
            name="" if series is None and is_gap(name) and name != "NA" else name,
            series=series,
            amount=amount,
            row=row,
            text=row.cells[self.amount],
            worth=read(row, columns.value) if self.amount == columns.quantity else amount,
            description="" if is_gap(description) else description,
            weight=read(row, columns.weight),
            value=read(row, columns.value),
            quantity=read(row, columns.quantity),
            price=read(row, columns.price),
        )

    def _is_remark(self, entry: Entry) -> bool:
        """Such as a line of the footer, or the title of a section."""
        if entry.series or not np.isnan([entry.amount, entry.weight, entry.value, entry.quantity]).all():
            return False
        if entry.row.in_footer:
            return True
        is_lone_name = bool(entry.name) and n_filled(entry.row.cells) == 1  # the titles are gone already
        return is_gap(entry.text) and not is_lone_name and not any(map(is_number, entry.row.cells))

    def _stated_kind(self, entry: Entry) -> Kind:
        if entry.series is not None:
            may_be_cash = currency_code(entry.name) is not None or is_cash(entry.name)
            is_said = may_be_cash and (self._has_cash_class(entry) or is_cash(entry.description))
            return "cash" if is_said else "position"
        labels = [entry.name] if entry.name else entry.row.cells
        if any(map(is_total, labels)):
            return "total"
        if entry.amount == 0 or entry.worth == 0:
            return "nothing"
        return "cash" if self._has_cash_class(entry) or self._is_like_cash(entry) else "position"

    def _has_cash_class(self, entry: Entry) -> bool:
        classes = [fold(entry.row.cells[j]) for j in self.classes]
        return any(not _CASH.isdisjoint(_words(text)) or "money market" in text for text in classes)

    def _is_like_cash(self, entry: Entry) -> bool:
        """By its name or its price. A company may be called CASH or Euro, but its shares have a price."""
        if _MONEY_FUND.fullmatch(entry.name):
            return True
        price = entry.price
        if isnan(price) and entry.quantity and self.columns.currency is None:
            price = entry.value / entry.quantity
        is_at_par = isclose(price, 1, rel_tol=1e-3)
        texts = [entry.name, entry.description]
        speaks_of_cash = any(not _CASH.isdisjoint(_words(text)) for text in texts)
        has_no_quantity = self.columns.quantity is not None and isnan(entry.quantity)
        if (is_at_par or has_no_quantity) and speaks_of_cash:
            return True
        if not entry.name and entry.description and (is_at_par or isclose(entry.value, entry.quantity)):
            return True
        is_ticker = entry.name.isupper() and not currency_code(entry.name)
        if is_ticker and not (isnan(price) or is_at_par):
            return False
        is_own_currency = (
            self.columns.currency is not None and entry.row.cells[self.columns.currency] == entry.name
        )
        if entry.name and is_own_currency and (isnan(price) or is_at_par):
            return True
        has_no_ticker = not entry.name or currency_in(entry.name) is not None
        if has_no_ticker and _CURRENCY_NAME.fullmatch(fold(entry.description)):
            return True
        return any(is_cash(text) or _LIKE_CASH.search(fold(text)) for text in texts)

    def _settle_unnamed(self, entries: list[Entry]) -> None:
        """Rows that name no series may be subtotals, accounts, or scraps such as a right to a payment."""
        accounts = []
        for k, entry in enumerate(entries):
            if entry.series is not None or entry.kind in ("total", "nothing"):
                continue
            says_total = not _TOTAL.isdisjoint(_words(f"{entry.name} {entry.description}"))
            has_no_quantity = self.columns.quantity is not None and isnan(entry.quantity)
            is_bare = (
                not entry.name and entry.kind == "position" and (has_no_quantity or not entry.description)
            )
            if (says_total or is_bare) and _adds_up_its_neighbours(entries, k):
                entry.kind = "total"
            elif is_bare and has_no_quantity and entry.description and not says_total:
                accounts.append(entry)

        gross = np.nansum([abs(entry.worth) for entry in entries if entry.kind == "position" and entry.name])
        for entry in accounts:
            entry.kind = "cash"
        scraps = [
            entry for entry in entries if entry.kind == "position" and not entry.name and entry.description
        ]
        are_small = sum(abs(entry.worth) for entry in scraps) <= UNNAMED_SHARE * gross
        if not are_small:
            scraps = []
        for entry in scraps:
            entry.kind = "cash"

    def _complete(self, entry: Entry) -> None:
        """Give an entry its currency, and cash its amount of money; and refuse what cannot be used."""
        if entry.kind == "total":
            return
        table, row = self.table, entry.row
        table.check_width(row)
        table.check_end(row, self.amount)
        if entry.kind == "cash":
            entry.amount = self._money(entry)
        is_unvalued = is_gap(entry.text) and isnan(entry.amount)
        is_run_together = n_filled(row.cells) == 1 and has_digit(entry.name)
        if entry.series is None and is_unvalued and not is_run_together and not table.grid.heading_rows:
            entry.kind = "nothing"
        if entry.kind == "nothing":
            return
        if entry.kind == "position" and not entry.label:
            raise InputError(f"{table.where(row)} does not name its holding. Fill that in, or remove it.")
        if not np.isfinite(entry.amount):
            cause = "the amount is no number"  # the row may be one of a preamble, and name a person
            if entry.series is not None:
                cause = f"{quoted(entry.text)} cannot be the amount of {quoted(entry.name)}"
            raise InputError(f"{table.where(row)}: {cause}. Give a number, or 0 if it is not held.")
        entry.currency = self._currency(entry)

    def _money(self, entry: Entry) -> float:
        """Of cash. A broker may put it in any column, and leave the others blank."""
        if self.amount == self.columns.quantity and not isnan(entry.value):
            return entry.value
        if not is_gap(entry.text) or self.amount == self.columns.weight:
            return entry.amount
        later = range(self.columns.name + 1, len(self.table.headings))
        figures = [j for j in later if is_number(entry.row.cells[j])]
        return self.numbers.read(entry.row, figures[0]) if len(figures) == 1 else nan

    def _currency(self, entry: Entry) -> str:
        column = self.columns.currency
        text = "" if column is None else entry.row.cells[column]
        if is_gap(text):
            return cash_currency(f"{entry.name} {entry.description}") if entry.kind == "cash" else ""
        code = currency_code(text)
        if code is None:
            raise InputError(
                f"{self.table.where(entry.row)}: {quoted(text)} is not a currency. Give a code such as USD, "
                "EUR or GBp (pence)."
            )
        return code


def _adds_up_its_neighbours(entries: list[Entry], k: int) -> bool:
    """Whether an amount is the sum of a run of the rows just above it, or just below."""
    for side in (entries[:k][::-1], entries[k + 1 :]):
        sums = np.nancumsum([entry.worth for entry in side if entry.kind != "total"])
        if np.isclose(sums, entries[k].worth, rtol=1e-4, atol=0).any():
            return True
    return False


def notes_on(entries: list[Entry], table: ListTable) -> list[str]:
    """What was counted as cash though it is not called so, and what holds nothing."""
    place = table.grid.place
    notes = []
    cash = [
        entry.name for entry in entries if entry.kind == "cash" and entry.name and not is_cash(entry.name)
    ]
    if cash:
        notes.append(f"{place}: counted as cash: {listing(list(dict.fromkeys(cash)))}.")
    unnamed = [entry for entry in entries if entry.kind == "cash" and not entry.name]
    lines = [table.grid.line(entry.row.position) for entry in unnamed if not is_cash(entry.description)]
    if lines:  # a description may name an account
        notes.append(f"{place}: counted as cash what has no ticker, on {some(lines, 4)}.")
    empty = [entry for entry in entries if entry.kind == "nothing" and entry.name]
    empty += [entry for entry in entries if entry.series and entry.amount == 0 and abs(entry.quantity) > 0]
    if labels := list(dict.fromkeys(_name_or_line(entry, table) for entry in empty)):
        notes.append(f"{place}: left out {count(len(labels), 'holding')} with no value: {some(labels, 6)}.")
    return notes


def _name_or_line(entry: Entry, table: ListTable) -> str:
    """A row with no amount at all may be the title of an account, which is not to be shown."""
    has_amount = not np.isnan([entry.amount, entry.quantity]).all()
    return quoted(entry.name) if has_amount else table.grid.line(entry.row.position)
