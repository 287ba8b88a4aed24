"""The dates of a list. They are written as those of prices are, but their spacing shows nothing."""

import numpy as np
import pandas as pd

from r4ts.cells.dates import Datetimes, fits, to_stamps
from r4ts.cells.text import has_digit
from r4ts.errors import InputError, UndecidedError
from r4ts.io.list_tables import ListRow, ListTable
from r4ts.io.locate import date_form
from r4ts.wording import quoted

_DAY_NUMBERS = range(30_000, 60_000)  # a spreadsheet's, from 1982 to 2064


def holds_dates(table: ListTable, column: int, *, as_numbers: bool = False) -> bool:
    """Whether a column mostly holds dates. A spreadsheet's day numbers count only `as_numbers`."""
    cells = [cell for cell in set(table.cells(column)) if has_digit(cell)]
    dates = [cell for cell in cells if fits(cell, "text") or (as_numbers and _is_day_number(cell))]
    return len(dates) > len(cells) / 2


def _is_day_number(cell: str) -> bool:
    return cell.isascii() and cell.isdigit() and len(cell) == 5 and int(cell) in _DAY_NUMBERS


def read_dates(table: ListTable, rows: list[ListRow], column: int) -> Datetimes:
    """Each row's date as it is written, in whatever zone; NaT where it has none."""
    if not rows:
        return np.empty(0, "M8[us]")
    codes, distinct = pd.factorize(np.array([row.cells[column] for row in rows], object))
    texts = list(distinct)
    form = date_form([text for text in texts if has_digit(text)], {"date"}, column, None)
    if form in (None, "text"):
        form = _order(table, texts)
    dates = to_stamps(texts, form, table.grid.place).local
    if form == "unix":  # the hour is that of a market's opening, in UTC
        dates = dates.astype("M8[D]").astype("M8[us]")
    return dates[codes]


def is_ambiguous(table: ListTable, rows: list[ListRow], column: int) -> bool:
    """Whether nothing shows if the day or the month comes first."""
    try:
        read_dates(table, rows, column)
    except UndecidedError:
        return True
    return False


def check_date(table: ListTable, row: ListRow, column: int, date: np.datetime64) -> None:
    if np.isnat(date):
        raise InputError(
            f"{table.where(row)}: {quoted(row.cells[column])} is not a date. Write it as in 2024-01-31."
        )


def _order(table: ListTable, texts: list[str]) -> str:
    """Day first or month first: whichever reads more of these dates, or else of the table's others."""
    place = table.grid.place
    day_first, month_first = (to_stamps(texts, order, place).local for order in ("dmy", "mdy"))
    differ = day_first.view(np.int64) != month_first.view(np.int64)  # so that NaT equals NaT
    if not differ.any():
        return "dmy"
    order = _better_order(texts, place)
    if order is None:
        dated = [j for j in table.columns if holds_dates(table, j)]
        order = _better_order([*texts, *{cell for j in dated for cell in table.cells(j)}], place)
    ambiguous = [text for text in np.array(texts, object)[differ] if "." not in text]  # with dots, day first
    if order is None and ambiguous:
        raise UndecidedError(
            f"{place}: the dates are ambiguous. {quoted(ambiguous[0])} and the others read equally well "
            "day first or month first. Write them as in 2024-01-31."
        )
    return order or "dmy"


def _better_order(texts: list[str], place: str) -> str | None:
    unread = {order: np.isnat(to_stamps(texts, order, place).local).sum() for order in ("dmy", "mdy")}
    return None if unread["dmy"] == unread["mdy"] else min(unread, key=unread.__getitem__)
