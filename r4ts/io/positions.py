"""What each row of a table of holdings is: a position, cash, a total, or nothing of value."""

import re
from itertools import takewhile
from math import inf, isclose, isnan, nan

import numpy as np

from r4ts.cells.currencies import currency_code
from r4ts.cells.dates import is_date
from r4ts.cells.numbers import is_gap, is_number
from r4ts.cells.text import fold, has_digit
from r4ts.errors import InputError
from r4ts.io import list_headings
from r4ts.io.headings import keys
from r4ts.io.holding_columns import Columns
from r4ts.io.holding_entries import (
    CASH_WORDS,
    MAIN_CURRENCIES,
    TOTAL_WORDS,
    Entry,
    Kind,
    cash_currency,
    is_cash,
    is_total,
    words_in,
)
from r4ts.io.holding_options import is_option, part_from_underlying, refuse_under_underlying
from r4ts.io.holding_sides import settle_sections, settle_sides
from r4ts.io.holding_sums import is_sum_of_accounts, n_summed
from r4ts.io.list_headings import columns_of, currency_in, has_word, is_headed
from r4ts.io.list_tables import ListRow, ListTable, NumberReader
from r4ts.io.outline import n_filled
from r4ts.wording import count, option, quoted, some

UNNAMED_SHARE = 0.005  # of a portfolio: rows with no ticker count as cash while they are worth no more
UNCOUNTED_EXPOSURE = 0.02  # of a portfolio: the most that futures without a series may add up to
USUAL_MULTIPLIER = 50.0  # of a future whose size is not given, as of the S&P 500 E-mini

_LIKE_CASH = re.compile(
    r"\bmoney (?:market|mkt|fund)\b|^pending activity$|^(?:net )?other (?:net )?assets|^net current assets$"
)
_CURRENCY_NAME = re.compile(
    r"(?:[\w.]+ ){0,2}(?:dollars?|euro|sterling|pound|yen|franc|kron[ae]|won|yuan|renminbi|rupee|peso|rand)"
)
_MONEY_FUND = re.compile(r"[A-Z]{3}XX|\w+\*\*")  # America's tickers for them, and a broker's mark for a sweep
_TOTAL_FOR = re.compile(r"(?:account |grand |sub-?)?totals?(?: for | of |: )")
_SHORT_TICKER = re.compile(r"[A-Z0-9^]{1,6}(?:[-./= ][A-Z]{1,3})*(?: Equity|\*+)?")
_MULTIPLIER = keys("multiplier mult contractsize contractmultiplier pointvalue")
_NOTIONAL = keys("notional notionalvalue notionalamount nominalwert")


class RowReader:
    """Reads the entries of a table that has a row for each holding."""

    def __init__(self, table: ListTable, columns: Columns, amount: int, numbers: NumberReader) -> None:
        self.table = table
        self.columns = columns
        self.amount = amount
        self.numbers = numbers
        self.classes = self._class_columns()
        self.multiplier = table.column([_MULTIPLIER])
        self.multipliers = table.numbers([] if self.multiplier is None else [self.multiplier], [])

    def entries(self) -> list[Entry]:
        """With the kind of each. Totals are among them, and remarks are not."""
        entries = [self._entry(row) for row in self._rows_without_lots()]
        entries = [entry for entry in entries if not self._is_remark(entry)]
        settle_sides(self.table, self.columns, self.amount, entries)
        for entry in entries:
            entry.kind = self._stated_kind(entry)
            entry.is_caption = self._is_caption(entry)
        _settle_lots(entries)
        self._settle_totals(entries)
        self._settle_captions(entries)
        self._settle_sums_of_accounts(entries)
        options = part_from_underlying(self.table, entries)
        self._settle_unnamed(entries)
        refuse_under_underlying(self.table, options)
        settle_sections(self.table, entries)
        for entry in entries:
            self._complete(entry)
        self._refuse_uncounted_exposure(entries)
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
        return Entry(
            name="" if series is None and _is_no_name(name) else name,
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
            multiplier=self.multipliers.read(row, self.multiplier),
            asset_class=fold(" ".join(row.cells[j] for j in self.classes)),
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
            is_said = may_be_cash and (_has_cash_class(entry) or is_cash(entry.description))
            return "cash" if is_said else "nothing" if self._is_watched(entry) else "position"
        labels = [entry.name] if entry.name else entry.row.cells
        says_total = any(is_total(text) or _TOTAL_FOR.match(fold(text)) for text in labels)
        if says_total and not (entry.name and entry.is_priced):
            return "total"
        if entry.amount == 0 or entry.worth == 0:
            return "nothing"
        return "cash" if _has_cash_class(entry) or self._is_like_cash(entry) else "position"

    def _is_watched(self, entry: Entry) -> bool:
        """Whether a row has a price, but no amount and no cost, in a table that gives costs."""
        if self.amount != self.columns.quantity or isnan(entry.price) or not is_gap(entry.text):
            return False
        costs = [j for j, heading in enumerate(self.table.headings) if has_word(heading, list_headings.COST)]
        figures = (*costs, self.columns.value, self.columns.weight)
        return bool(costs) and all(is_gap(entry.cell(j)) for j in figures)

    def _is_caption(self, entry: Entry) -> bool:
        """Whether a row has a name that is unlike a ticker, and nothing else to show that it is a holding."""
        label = entry.label
        if not label or label in self.table.series or _SHORT_TICKER.fullmatch(label):
            return False
        if _LIKE_CASH.fullmatch(fold(label)) or not np.isnan([entry.quantity, entry.price]).all():
            return False
        if self.columns.quantity is not None:
            return True
        among_tickers = is_headed(self.table.headings[self.columns.name], list_headings.TICKER)
        return among_tickers and " " in label

    def _lacks_quantity(self, entry: Entry) -> bool:
        return self.columns.quantity is not None and isnan(entry.quantity)

    def _is_like_cash(self, entry: Entry) -> bool:
        """By its name or its price. A company may be called CASH or Euro, but its shares have a price."""
        if _MONEY_FUND.fullmatch(entry.name):
            return True
        price = entry.price
        if isnan(price) and entry.quantity and self.columns.currency is None:
            price = entry.value / entry.quantity
        is_at_par = isclose(price, 1, rel_tol=1e-3)
        texts = [entry.name, entry.description]
        says_cash = any(not CASH_WORDS.isdisjoint(words_in(text)) for text in texts)
        if (is_at_par or self._lacks_quantity(entry)) and says_cash:
            return True
        if not entry.name and entry.description and (is_at_par or isclose(entry.value, entry.quantity)):
            return True
        is_ticker = entry.name.isupper() and not currency_code(entry.name)
        if is_ticker and not (isnan(price) or is_at_par):
            return False
        is_currency = entry.name in MAIN_CURRENCIES or entry.cell(self.columns.currency) == entry.name
        if entry.name and is_currency and (isnan(price) or is_at_par):
            return True
        has_no_ticker = not entry.name or currency_in(entry.name) is not None
        if has_no_ticker and _CURRENCY_NAME.fullmatch(fold(entry.description)):
            return True
        return any(is_cash(text) or _LIKE_CASH.search(fold(text)) for text in texts)

    def _settle_totals(self, entries: list[Entry]) -> None:
        """A row that adds up its neighbours is a total if it speaks of one, or has no name."""
        for k, entry in enumerate(entries):
            if entry.series is not None or entry.kind not in ("position", "cash"):
                continue
            is_nameless = not entry.name and entry.kind == "position"
            is_bare = is_nameless and (self._lacks_quantity(entry) or not entry.description)
            if (_speaks_of_total(entry) or is_bare) and _n_neighbours_summed(entries, k):
                entry.kind = "total"

    def _settle_captions(self, entries: list[Entry]) -> None:
        """An account's name may stand beside its total. To equal one other row may be chance."""
        captions = [
            k
            for k, entry in enumerate(entries)
            if entry.is_caption and entry.kind == "position" and self._lacks_quantity(entry)
        ]
        are_totals = any(_n_neighbours_summed(entries, k) > 1 for k in captions)
        for k in captions:
            if are_totals and _n_neighbours_summed(entries, k):
                entries[k].kind = "repeat"

    def _settle_sums_of_accounts(self, entries: list[Entry]) -> None:
        """One account may list others, which the file has too, as a holding with no ticker."""
        column = self.table.column([list_headings.ACCOUNT])
        if column is None or len(set(self.table.cells(column))) < 2:
            return
        held = [entry for entry in entries if entry.kind in ("position", "cash") and entry.cell(column)]
        for entry in held:
            is_in_shares = entry.kind == "position" and not isnan(entry.quantity)
            if entry.name or is_in_shares or _has_cash_class(entry) or _speaks_of_cash(entry.description):
                continue
            others = [(each.cell(column), each.value) for each in held]
            others = [(account, value) for account, value in others if account != entry.cell(column)]
            if is_sum_of_accounts(entry.value, others):
                entry.kind = "repeat"

    def _settle_unnamed(self, entries: list[Entry]) -> None:
        """Rows that name no series may be bank accounts, or scraps such as a right to a payment."""
        gross = np.nansum([abs(entry.worth) for entry in entries if entry.kind == "position" and entry.name])
        scraps = []
        for entry in entries:
            if entry.series is not None or entry.kind != "position":
                continue
            is_described = not entry.name and bool(entry.description)
            if is_described and self._lacks_quantity(entry) and not _speaks_of_total(entry):
                entry.kind = "cash"
            elif is_described or is_option(entry):
                scraps.append(entry)
        if sum(abs(entry.worth) for entry in scraps) <= UNNAMED_SHARE * gross:
            for entry in scraps:
                entry.kind = "cash"

    def _complete(self, entry: Entry) -> None:
        """Give an entry its currency, and cash its amount of money; and refuse what cannot be used."""
        if entry.kind in ("total", "repeat"):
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
            raise InputError(f"{table.where(row)}: {self._why_no_amount(entry)}")
        if entry.kind == "position" and entry.is_caption:
            raise InputError(
                f"{table.where(row)} names no series of the panel. If it is a holding, give its ticker or "
                "call it cash; if it is a total, remove it."
            )
        entry.currency = self._currency(entry)

    def _refuse_uncounted_exposure(self, entries: list[Entry]) -> None:
        """A future may be worth nothing, and yet carry much of the risk. It then needs its own series."""
        positions = [entry for entry in entries if entry.kind == "position"]
        gross = np.nansum([abs(entry.notional if isnan(entry.value) else entry.value) for entry in positions])
        uncounted = 0.0
        for entry in entries:
            is_left_out = entry.kind == "nothing" or (entry.kind == "cash" and entry.is_future)
            if entry.series is None and is_left_out and abs(entry.quantity) > 0:
                uncounted += self._exposure(entry)
            if uncounted > UNCOUNTED_EXPOSURE * gross:
                raise InputError(
                    f"{self.table.where(entry.row)} has a quantity but no value of its own, as a future has, "
                    "and the panel has no series for it. Add its prices, or list its notional under a series "
                    "that moves alike. If it carries no risk, remove the row."
                )

    def _exposure(self, entry: Entry) -> float:
        """Of a row that has no value. A fund lists as cash the few futures by which it invests its cash."""
        column = self.table.column([_NOTIONAL])
        stated = self.numbers.read(entry.row, column)
        if abs(stated) > 0:
            return abs(stated)
        if isnan(entry.notional):
            return inf if entry.is_future and not _has_cash_class(entry) else 0.0
        is_unsized = not (entry.multiplier > 0 or _has_cash_class(entry))
        return abs(entry.notional) * (USUAL_MULTIPLIER if is_unsized else 1.0)

    def _why_no_amount(self, entry: Entry) -> str:
        """A row of a preamble, or a column that is not one of amounts, may name a person or an account."""
        columns = self.columns
        is_headed_so = self.amount in (columns.weight, columns.value, columns.quantity)
        if not is_headed_so and len(self.table.columns) > 2:
            return (
                f"column {self.amount + 1} has no number. Give one, or name the column of amounts with "
                f"{option('weights_column')}."
            )
        remedy = "Give a number, or 0 if it is not held."
        if entry.series is None:
            return f"the amount is no number. {remedy}"
        return f"{quoted(entry.text)} cannot be the amount of {quoted(entry.name)}. {remedy}"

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


def _is_no_name(name: str) -> bool:
    """NA and NAN are tickers."""
    is_like_ticker = name.isalpha() and name.isupper() and name not in ("NULL", "NONE")
    return is_gap(name) and not is_like_ticker


def _has_cash_class(entry: Entry) -> bool:
    return _speaks_of_cash(entry.asset_class)


def _speaks_of_cash(text: str) -> bool:
    return not CASH_WORDS.isdisjoint(words_in(text)) or "money market" in fold(text)


def _speaks_of_total(entry: Entry) -> bool:
    """A company or a fund may have the word in its name, but has a ticker or a price too."""
    is_ticker = _SHORT_TICKER.fullmatch(entry.name) is not None and TOTAL_WORDS.isdisjoint(
        words_in(entry.name)
    )
    has_ticker = is_ticker and not is_total(entry.description)
    if has_ticker or entry.is_priced:
        return is_total(entry.name)  # the total of one row may repeat its figures
    return not TOTAL_WORDS.isdisjoint(words_in(f"{entry.name} {entry.description}"))


def _settle_lots(entries: list[Entry]) -> None:
    """A position may be followed by its lots, each with a date in place of the name."""
    for k, entry in enumerate(entries):
        if entry.kind == "position" and not _is_lot(entry):
            following = (entries[i] for i in range(k + 1, len(entries)))
            lots = list(takewhile(_is_lot, following))
            if lots and n_summed(entry.amount, [lot.amount for lot in lots]) == len(lots):
                for lot in lots:
                    lot.kind = "repeat"


def _is_lot(entry: Entry) -> bool:
    return entry.series is None and not entry.name.isdigit() and is_date(entry.name)


def _n_neighbours_summed(entries: list[Entry], k: int) -> int:
    """Of how many rows just above it, or just below, an amount is the sum."""
    sides = (entries[:k][::-1], entries[k + 1 :])
    worths = ([entry.worth for entry in side if entry.kind not in ("total", "repeat")] for side in sides)
    return max(n_summed(entries[k].worth, side) for side in worths)


def notes_on(entries: list[Entry], table: ListTable) -> list[str]:
    """What was counted as cash though it is not called so, and what holds nothing."""
    place = table.grid.place
    notes = []
    cash = [entry for entry in entries if entry.kind == "cash" and not is_cash(entry.name)]
    if names := list(dict.fromkeys(_name_or_line(entry, table) for entry in cash if entry.name)):
        notes.append(f"{place}: counted as cash: {some(names, 6)}.")
    if options := [entry.name for entry in cash if entry.name and is_option(entry)]:
        notes.append(f"{place}: the risk of {count(len(options), 'option')} of little value is not counted.")
    unnamed = [entry for entry in cash if not entry.name]
    lines = [table.grid.line(entry.row.position) for entry in unnamed if not is_cash(entry.description)]
    if lines:  # a description may name an account
        notes.append(f"{place}: counted as cash what has no ticker, on {some(lines, 4)}.")
    if repeats := [table.grid.line(entry.row.position) for entry in entries if entry.kind == "repeat"]:
        notes.append(f"{place}: left out what other rows hold already, on {some(repeats, 4)}.")
    empty = [entry for entry in entries if entry.kind == "nothing" and entry.name]
    unvalued = [entry for entry in entries if entry.series and entry.amount == 0 and not entry.is_future]
    empty += [entry for entry in unvalued if abs(entry.quantity) > 0]
    if labels := list(dict.fromkeys(_name_or_line(entry, table) for entry in empty)):
        notes.append(f"{place}: left out {count(len(labels), 'holding')} with no value: {some(labels, 6)}.")
    return notes


def _name_or_line(entry: Entry, table: ListTable) -> str:
    """A row with no amount at all may be the title of an account, which is not to be shown."""
    has_amount = not np.isnan([entry.amount, entry.quantity, entry.price]).all()
    return quoted(entry.name) if has_amount and not entry.is_caption else table.grid.line(entry.row.position)
