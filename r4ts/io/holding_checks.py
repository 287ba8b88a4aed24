"""Whether the rows of a table of holdings may be added up to one portfolio."""

from collections import defaultdict
from math import isnan

import numpy as np

from r4ts.cells.dates import is_date
from r4ts.cells.markets import listing_of
from r4ts.errors import InputError
from r4ts.io import list_headings
from r4ts.io.headings import keys
from r4ts.io.holding_columns import Columns
from r4ts.io.holding_entries import Entry
from r4ts.io.holding_tables import Chosen
from r4ts.io.list_headings import AMOUNTS, columns_of, has_word, is_headed
from r4ts.io.list_names import foreign_suffix
from r4ts.io.list_tables import ListTable
from r4ts.wording import listing, option, quoted, some

TOTAL_TOLERANCE = 0.005  # by which the rows may miss a file's own total, before that is noted

_PORTFOLIO = list_headings.ACCOUNT | keys("portfolio strategy model")
_STATUS = keys("status state positionstatus openclosed")
_CLOSED = keys("closed sold exited")
_SALE_DATE = keys("selldate saledate solddate datesold soldon exitdate dateclosed closeddate")


def without_closed(
    table: ListTable, entries: list[Entry], units: str, notes: list[str], *, is_dated: bool
) -> list[Entry]:
    """Without the lots that were sold. Beside a weight or a date, it may be a market that is closed."""
    statuses = columns_of(table.headings, [_STATUS])
    sales = [] if is_dated else columns_of(table.headings, [_SALE_DATE])
    positions = [entry for entry in entries if entry.kind == "position" and entry.amount]
    closed = {
        entry.row.position: entry
        for entry in positions
        if any(entry.cell(j).lower() in _CLOSED for j in statuses)
        or any(is_date(entry.cell(j)) for j in sales)
    }
    if not closed:
        return entries
    lines = some([table.grid.line(position) for position in closed], 4)
    may_be_partial = any(
        has_word(title, _CLOSED) and has_word(title, AMOUNTS["quantities"]) for title in table.headings
    )
    if is_dated or may_be_partial or units not in ("values", "quantities") or len(closed) == len(positions):
        raise InputError(
            f"{table.grid.place} has amounts for what is closed or sold, on {lines}. Remove those rows; or, "
            "if they are still held, the column that says so."
        )
    notes.append(f"{table.grid.place}: left out what is closed or sold, on {lines}.")
    return [entry for entry in entries if entry.row.position not in closed]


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
    if units == "percents" and n_accounts > 1 and not _are_of_one_whole(held):
        remedy = "Keep one account" if columns.value is None else f"Give {option('units', 'values')}"
        raise InputError(
            f"{table.grid.place} has percents of {n_accounts} accounts, which do not add up. {remedy}."
        )


def _are_of_one_whole(held: list[Entry]) -> bool:
    """Whether percents stay within a whole, and all stand for one value per point."""
    per_point = defaultdict(list)
    for entry in held:
        if entry.amount >= 1 and entry.value > 0:  # smaller ones are too coarsely rounded
            per_point[entry.currency].append(entry.value / entry.amount)
    are_alike = all(max(values) < 1.1 * min(values) for values in per_point.values())
    return are_alike and sum(entry.amount for entry in held) <= 150


def check_one_strategy(table: ListTable, columns: Columns, held: list[Entry], units: str) -> None:
    """Refuse weights that a column parts into several whole portfolios. `held` are those of one date."""
    whole = {"fractions": 1, "percents": 100}.get(units)
    if whole is None or sum(entry.amount for entry in held) < 1.5 * whole:
        return
    for j in (j for j in table.columns if j not in columns):
        groups = defaultdict(list)
        for entry in held:
            groups[entry.cell(j)].append(entry)
        sums = [sum(entry.amount for entry in group) for group in groups.values()]
        names = [name for group in groups.values() for name in {entry.label for entry in group}]
        are_apart = len(set(names)) < len(names) or is_headed(table.headings[j], _PORTFOLIO)
        if are_apart and np.allclose(sums, whole, rtol=0.05):
            raise InputError(
                f"{table.grid.place} lists {len(groups)} whole portfolios, which column {j + 1} tells apart. "
                "Keep the rows of one."
            )


def check_foreign_listings(table: ListTable, positions: list[Entry]) -> list[str]:
    """A bare ticker may be another company's in the United States. The panel's other names may show that."""
    suffixes = {name.rpartition(".")[2] for name in table.series.labels if listing_of(name)}
    listings = {(entry.series, entry.cell(table.exchange_column)): entry for entry in positions}
    doubtful = []
    for (series, exchange), entry in listings.items():
        suffix = foreign_suffix(series, entry.currency, exchange) if series and exchange else None
        if suffix in suffixes:
            raise InputError(
                f"{table.where(entry.row)}: by its exchange, {quoted(entry.name)} is "
                f"{quoted(f'{series}.{suffix}')}, which the panel lacks. Add its prices, or give its "
                "series that name."
            )
        if suffix:
            doubtful.append(entry.label)
    if not doubtful:
        return []
    return [
        f"{table.grid.place}: listed outside the United States, but matched with a series that has no "
        f"suffix: {listing(doubtful)}. Check that the prices are of that listing."
    ]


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
