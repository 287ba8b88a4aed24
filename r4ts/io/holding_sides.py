"""Which holdings are short, where a list gives their amounts without a sign."""

from math import isclose

from r4ts.cells.numbers import is_gap
from r4ts.errors import InputError
from r4ts.io import list_headings
from r4ts.io.headings import keys
from r4ts.io.holding_columns import Columns
from r4ts.io.holding_entries import Entry, is_total
from r4ts.io.list_headings import has_word, is_headed, side_in
from r4ts.io.list_tables import ListTable
from r4ts.wording import quoted

_SIDE = keys("side direction longshort longorshort ls buysell bs")
_SIGNS = {  # what else may stand under such a heading
    **dict.fromkeys(("l", "b", "buy", "bought", "1", "+1", "1.0", "0", "0.0", "flat", "cash"), 1),
    **dict.fromkeys(("s", "sh", "ss", "sell", "sold", "-1", "-1.0"), -1),
}
_OF_SCALE = keys("term maturity duration tenor horizon period bucket curve gain tax size cap")
_MIDDLE = keys("medium mid intermediate belly term")


def settle_sides(table: ListTable, columns: Columns, amount: int, entries: list[Entry]) -> None:
    """Make an entry short if a column of sides says so, or the sign of its other figures."""
    named = [entry for entry in entries if entry.series]
    is_signed = any(entry.amount < 0 for entry in named)
    for j in (j for j in table.columns if j != amount and j not in columns):
        if is_headed(table.headings[j], _SIDE) or has_word(table.headings[j], keys("side direction")):
            if not is_signed:
                _check_sides(table, j, named)
        elif is_signed or not _holds_sides(table, columns, j, named):
            continue
        for entry in entries:
            if _sign(entry.cell(j)) < 0:
                _make_short(entry)
    for entry in (entry for entry in entries if entry.name and not is_total(entry.name)):
        is_short_by_value = entry.price > 0 and isclose(
            -entry.value, entry.quantity * entry.price, rel_tol=0.01
        )
        if entry.quantity < 0 or (entry.value < 0 and is_short_by_value):
            _make_short(entry)


def settle_sections(table: ListTable, entries: list[Entry]) -> None:
    """Make the positions under a title such as "Short positions" short. Cash may follow them untitled."""
    positions = [entry for entry in entries if entry.kind == "position"]
    sides = {titles: list(map(side_in, titles)) for titles in {entry.row.titles for entry in positions}}
    below = [entry for entry in positions if [0, *filter(None, sides[entry.row.titles])][-1] < 0]
    if any(entry.amount < 0 for entry in below):
        return
    for entry in below:
        if not sides[entry.row.titles][-1]:
            raise InputError(
                f"{table.where(entry.row)}: another title parts this row from that of the shorts, so it may "
                "be long or short. Write the amounts of shorts with a minus."
            )
        _make_short(entry)


def _sign(cell: str) -> int:
    """0 if the cell names no side."""
    return side_in(cell) or _SIGNS.get(cell.lower(), 0)


def _make_short(entry: Entry) -> None:
    """Its value stays as it is written, since that of a future may be a gain."""
    entry.amount = -abs(entry.amount)
    entry.worth = -abs(entry.worth)
    entry.quantity = -abs(entry.quantity)


def _check_sides(table: ListTable, column: int, named: list[Entry]) -> None:
    for entry in named:
        cell = entry.cell(column)
        if not is_gap(cell) and not _sign(cell):
            raise InputError(
                f"{table.where(entry.row)}: {quoted(cell)} is no side. Write Long or Short, or remove the "
                f"column {quoted(table.headings[column])}."
            )


def _holds_sides(table: ListTable, columns: Columns, column: int, named: list[Entry]) -> bool:
    """Of a column that is not headed so. Terms and maturities are short and long too."""
    heading = table.headings[column]
    cells = {entry.cell(column) for entry in named}
    cells = {cell for cell in cells if not is_gap(cell)}
    has_shorts = any(side_in(cell) < 0 for cell in cells) or {cell.lower() for cell in cells} == {"l", "s"}
    if not has_shorts or has_word(heading, _OF_SCALE) or any(has_word(cell, _MIDDLE) for cell in cells):
        return False
    is_group = list_headings.column_of([heading], list_headings.GROUP[:2]) is not None
    may_be_maturities = is_group or columns.duration is not None
    if may_be_maturities or not all(map(_sign, cells)):
        raise InputError(
            f"{table.grid.place}: column {column + 1} calls some holdings short, but no amount is negative. "
            "Write shorts with a minus; or head the column term, if it gives no sides."
        )
    return True
