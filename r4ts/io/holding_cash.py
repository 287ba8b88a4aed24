"""The cash that a statement gives outside its table of holdings."""

import re
from collections.abc import Iterator
from math import isclose, isnan

import numpy as np

from r4ts.cells.currencies import currency_code
from r4ts.cells.numbers import is_number
from r4ts.io.headings import keys
from r4ts.io.holding_entries import Entry, is_cash
from r4ts.io.list_headings import TICKER, VALUES, WEIGHTS, has_word
from r4ts.io.list_tables import ListRow, ListTable, NumberReader

_BALANCE = (VALUES[0], keys("currenttotal balance endingbalance endingvalue"))
_TOTAL = keys("total subtotal")


def cash_in_preamble(first: ListTable) -> list[str]:
    """A note on a balance that stands above the first table."""
    for i, row in enumerate(first.grid.texts(range(first.top or 0))):
        has_amount = any(is_number(cell) and re.search("[1-9]", cell) for cell in row)
        if has_amount and any(map(is_cash, row)):
            return [
                f"{first.grid.where(i)}: this cash is outside the table. To count it, add a row named cash."
            ]
    return []


def statement_cash(others: list[ListTable], held: list[Entry], numbers: NumberReader) -> list[Entry]:
    """From a report of cash, or else from a section or a summary. `held` are the table's own entries."""
    if reported := list(_ending_cash(others, numbers)):
        return [entry for entry in reported if entry.currency] or reported
    with_cash = [table for table in others if _balances(table, numbers)[0]]
    if not with_cash:
        return []
    best = min(with_cash, key=lambda table: bool(_balances(table, numbers)[1]))  # a section before a summary
    alike = [_balances(table, numbers) for table in with_cash if table.keys == best.keys]
    cash = [entry for of_table, _ in alike for entry in of_table]
    rest = [entry for _, of_table in alike for entry in of_table]
    return [] if _is_among(held, cash, rest) else cash


def _ending_cash(tables: list[ListTable], numbers: NumberReader) -> Iterator[Entry]:
    for table in tables:
        for row in table.rows:
            figures = [j for j in table.columns if is_number(row.cells[j])]
            if "Ending Cash" in row.cells and figures:
                yield _balance(row, numbers.read(row, figures[0]))


def _balances(table: ListTable, numbers: NumberReader) -> tuple[list[Entry], list[Entry]]:
    """A table's rows of cash, and its others, without its totals."""
    column = table.column(_BALANCE)
    cash: list[Entry] = []
    rest: list[Entry] = []
    if column is None or table.lists_trades() or table.has_history():
        return cash, rest
    for row in table.rows:
        amount = numbers.read(row, column)
        if isnan(amount) or any(has_word(cell, _TOTAL) for cell in row.cells):
            continue
        names_series = any(cell in table.series and not currency_code(cell) for cell in row.cells)
        says_cash = any(map(is_cash, row.cells)) and not names_series
        (cash if says_cash else rest).append(_balance(row, amount))
    lists_holdings = bool(rest) and table.column([TICKER, WEIGHTS]) is not None  # of another portfolio
    return ([], []) if lists_holdings else (cash, rest)


def _balance(row: ListRow, amount: float) -> Entry:
    currency = next((code for cell in row.cells if cell.isupper() and (code := currency_code(cell))), "")
    return Entry("cash", None, amount, row, text="", kind="cash", currency=currency)


def _is_among(held: list[Entry], cash: list[Entry], rest: list[Entry]) -> bool:
    """Whether the holdings have this cash already. `rest` are the other rows of a summary."""
    listed = sum(entry.amount for entry in held if entry.kind == "cash")
    balance = sum(entry.amount for entry in cash)
    if not listed or not rest:
        return isclose(listed, balance, rel_tol=1e-3)
    whole = np.nansum([entry.amount if entry.kind == "cash" else entry.worth for entry in held])
    beyond_the_rest = whole - sum(entry.amount for entry in rest)
    return bool(abs(beyond_the_rest - balance) < abs(beyond_the_rest))
