"""Whether the rows of a table of holdings may be added up to one portfolio."""

from math import isnan

import numpy as np

from r4ts.errors import InputError
from r4ts.io import list_headings
from r4ts.io.holding_columns import Columns
from r4ts.io.holding_tables import Chosen
from r4ts.io.list_tables import ListTable
from r4ts.io.positions import Entry
from r4ts.wording import option, quoted

TOTAL_TOLERANCE = 0.005  # by which the rows may miss a file's own total, before that is noted


def check_one_portfolio(chosen: Chosen, columns: Columns, held: list[Entry], units: str) -> None:
    """Refuse to add up what are portfolios of several dates, or shares of several accounts."""
    table = chosen.table
    if len({entry.row.title_date for entry in held} - {""}) > 1:
        raise InputError(
            f"{table.grid.place} has sections under different dates. Give the dates in a column date, or "
            "keep one section."
        )
    account = table.column([list_headings.ACCOUNT])
    n_accounts = max(chosen.n_sections, len({entry.cell(account) for entry in held} - {""}))
    if units == "percents" and n_accounts > 1 and sum(entry.amount for entry in held) > 150:
        remedy = "Keep one account" if columns.value is None else f"Give {option('units', 'values')}"
        raise InputError(
            f"{table.grid.place} has percents of {n_accounts} accounts, which do not add up. {remedy}."
        )


def check_one_listing(table: ListTable, held: list[Entry]) -> None:
    """Two exchanges may give one ticker to different companies."""
    first_listings: dict[str, Entry] = {}
    for entry in held:
        if entry.kind != "position" or entry.series is None:
            continue
        first = first_listings.setdefault(entry.series, entry)
        exchanges = {each.cell(table.exchange_column) for each in (first, entry)}
        is_elsewhere = len(exchanges) > 1 and first.description != entry.description
        if is_elsewhere or len({first.currency, entry.currency} - {""}) > 1:
            raise InputError(
                f"{table.where(entry.row)}: {quoted(entry.name)} is also on "
                f"{table.grid.line(first.row.position)}, with another exchange or currency. Give each "
                "listing the name of its own series."
            )


def note_on_total(entries: list[Entry], units: str, place: str) -> list[str]:
    """If the rows add up to none of the file's totals, one may be lacking or counted twice."""
    totals = [entry.amount for entry in entries if entry.kind == "total" and not isnan(entry.amount)]
    held = [entry for entry in entries if entry.kind in ("position", "cash")]
    if not totals or units == "quantities" or len({entry.currency for entry in held} - {""}) > 1:
        return []
    invested = sum(entry.amount for entry in held if entry.kind == "position")
    whole = sum(entry.amount for entry in held)
    stated = [*totals, sum(totals)]
    if any(np.isclose(stated, each, rtol=TOTAL_TOLERANCE).any() for each in (whole, invested)):
        return []
    return [f"{place}: the rows add up to {whole:,.2f}, but its last total is {totals[-1]:,.2f}."]
