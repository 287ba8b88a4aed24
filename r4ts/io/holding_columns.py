"""Which columns of a table of holdings have the amounts, in what unit, and which has the dates.

Under "auto", a plain weight comes first if it holds fractions. Then come values; then percents, which are
rounded and may be each account's own; and last quantities. A plain weight is read by its sum:

    about 100                                     percents
    3 to 100, long, beside values or quantities   percents of part of a fund; up to 20, only if described
    10 to 20, long, with no other amounts         refused, since it may be either
    anything else, up to 20 in size               fractions

A lone column under an unknown heading holds fractions if none is over 1 in size, or if they add up to 1.
"""

from collections import Counter
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from r4ts.cells.currencies import currency_code
from r4ts.cells.dates import is_date
from r4ts.cells.numbers import is_gap, is_number
from r4ts.errors import InputError
from r4ts.io import headings, list_headings
from r4ts.io.headings import field_of, is_one_of, key, keys
from r4ts.io.list_dates import holds_dates
from r4ts.io.list_headings import (
    AMOUNTS,
    columns_of,
    currency_in,
    has_word,
    is_headed,
    is_share,
    says_percent,
)
from r4ts.io.list_tables import ListTable
from r4ts.io.outline import find_column
from r4ts.wording import option, quoted

LARGEST_GROSS_WEIGHT = 20.0  # fractions that add up to more are in another unit
WHOLE_TOLERANCE = 0.05  # by which weights may miss 100%, and still be those of a whole portfolio
GEARED = 3.0  # times its capital, which an account of shares can hardly hold
_ABSURDLY_GEARED = 10.0

_DATE = headings.DATE | keys(
    "holdingdate holdingsdate positiondate portfoliodate rebalancedate snapshotdate month period stichtag"
)
_OTHER_DATE = headings.BOOKKEEPING | keys(
    """
    purchase purchased bought acquired acquisition open opened accrual call coupon dividend div earnings ex
    pay record last price kaufdatum falligkeit
    """
)
_UNAVAILABLE = keys("pledged discrepant blocked locked")
_PRICE = keys("currentprice shareprice marketprice markprice")


class Columns(NamedTuple):
    """The columns of a table that has a row for each holding. Any but the first may be lacking."""

    name: int
    description: int | None
    weight: int | None
    value: int | None
    quantity: int | None
    price: int | None
    currency: int | None  # of the holding's prices
    duration: int | None

    @property
    def n_amounts(self) -> int:
        return sum(column is not None for column in (self.weight, self.value, self.quantity))


def find_columns(table: ListTable, name: int) -> Columns:
    titles = ["" if j == name else heading for j, heading in enumerate(table.headings)]

    def first(columns: list[int]) -> int | None:
        """One that is empty, or holds text, comes last."""
        return min(columns, key=lambda j: not table.holds_numbers(j), default=None)

    values = columns_of(titles, (*list_headings.VALUES, list_headings.LOCAL_VALUE))
    values = [j for j in values if "%" not in titles[j]]
    values.sort(
        key=lambda j: not list_headings.is_in_base_currency(titles[j])
    )  # one currency for all is best
    value = first(values)
    quantities = columns_of(titles, [AMOUNTS["quantities"], list_headings.QUANTITIES])
    quantities = [
        j for j in quantities if table.holds_numbers(j) or is_one_of(titles[j], AMOUNTS["quantities"])
    ]
    quantities += [j for j in values if j != value and key(titles[j]) == "amount"]
    weights = [j for j, title in enumerate(titles) if title and is_share(title)]
    weights.sort(key=lambda j: not _is_plain_weight(titles[j]))
    prices = [j for j, title in enumerate(titles) if _is_price(title) and table.holds_numbers(j)]
    return Columns(
        name=name,
        description=list_headings.column_of(titles, [list_headings.DESCRIPTION]),
        weight=first(weights),
        value=value,
        quantity=first(quantities),
        price=first(prices),
        currency=_currency_column(table, titles, name),
        duration=first(columns_of(titles, list_headings.DURATION)),
    )


def _is_plain_weight(heading: str) -> bool:
    return is_one_of(heading, AMOUNTS["fractions"]) and "%" not in heading


def _is_price(heading: str) -> bool:
    return field_of(heading.rstrip(" $")) in headings.RAW_PRICES or is_headed(heading, _PRICE)


def _currency_column(table: ListTable, titles: list[str], name: int) -> int | None:
    """The one that is headed so; or else one that holds nothing but codes of currencies."""
    headed = list_headings.column_of(titles, list_headings.CURRENCY)
    if headed is not None or is_headed(table.headings[name], list_headings.CURRENCY[-1]):
        return headed
    for j in table.columns:
        cells = {cell for cell in table.cells(j) if not is_gap(cell)}
        is_other = (
            list_headings.column_of([titles[j]], (*list_headings.NAMES, *list_headings.GROUP)) is not None
        )
        are_codes = bool(cells) and all(currency_code(cell) and cell[:2].isupper() for cell in cells)
        if j != name and are_codes and not is_other and not has_word(titles[j], keys("base account")):
            return j
    return None


# The amounts


def amount_column(table: ListTable, columns: Columns, others: list[int], units: str) -> int:
    """Among the `others`, which hold neither names nor dates. One that names another unit is never taken."""
    by_unit = {"percents": columns.weight, "values": columns.value, "quantities": columns.quantity}
    headed = {unit: j for unit, j in by_unit.items() if j is not None}
    weight_heading = "" if columns.weight is None else table.headings[columns.weight]
    if columns.weight is not None and not says_percent(weight_heading):
        headed = {"fractions": columns.weight, **headed}

    if units == "auto" and _is_plain_weight(weight_heading):
        return headed.get("fractions", headed["percents"])
    if units == "auto" and headed:
        return next(headed[unit] for unit in ("values", "percents", "quantities") if unit in headed)
    if units in headed:
        return headed[units]
    is_lone = len(others) == 1
    if is_lone and not any(is_one_of(table.headings[others[0]], words) for words in AMOUNTS.values()):
        return others[0]
    if headed:
        likely, j = next(iter(headed.items()))
        raise InputError(
            f"{table.grid.place} has the column {quoted(table.headings[j])}, but none of {units}. Give "
            f"{option('units', likely)}, or name the column with {option('weights_column')}."
        )
    raise InputError(
        f"{table.grid.place} does not say which column holds the amounts{table.among_headings()}. Head it "
        f"weight, value or quantity; or give its heading or number as {option('weights_column')}."
    )


def named_column(table: ListTable, wanted: str | int) -> int:
    """The column that the user named."""
    try:
        return find_column([table.headings], range(len(table.headings)), wanted, "weights_column", "")
    except InputError:
        raise InputError(
            f"{table.grid.place} has no column {wanted!r}{table.among_headings()}. Give a heading, or a "
            f"column's number from 1, as {option('weights_column')}."
        ) from None


def unit_of(heading: str, amounts: list[float], place: str, *, is_lone: bool) -> str:
    """The unit that a heading says, given one date's amounts. `is_lone` if no other column has any."""
    total = sum(amounts)
    sizes = np.abs(amounts)
    is_whole = abs(total - 1) < WHOLE_TOLERANCE
    are_small = bool((sizes <= 1).all())
    if is_share(heading) and says_percent(heading):
        return "fractions" if is_whole and (are_small or sizes.sum() <= GEARED) else "percents"
    if is_share(heading):
        return "percents" if abs(total / 100 - 1) < WHOLE_TOLERANCE else "fractions"

    unit = _unit_by_heading(heading)
    is_plain = any(is_one_of(heading, words) for words in AMOUNTS.values())
    has_fraction = are_small or any(0 < size < 1 for size in sizes)
    if unit and (is_plain or not is_lone or not has_fraction or sizes.sum() > LARGEST_GROSS_WEIGHT):
        return unit
    is_unnamed = not any(map(str.isalpha, heading))
    are_fractions = (are_small or (is_whole and has_fraction)) and currency_in(heading) is None
    if is_unnamed or are_fractions or has_word(heading, list_headings.WEIGHTS):
        return "fractions"
    if unit == "values" and currency_in(heading) is not None:
        return unit
    raise InputError(
        f"{place}: the heading {quoted(heading)} does not say what its amounts are. Say that with units "
        "(--units): fractions, percents, values or quantities."
    )


def _unit_by_heading(heading: str) -> str | None:
    if list_headings.column_of([heading], (*list_headings.VALUES, list_headings.LOCAL_VALUE)) is not None:
        return "values"
    return "quantities" if is_headed(heading, list_headings.QUANTITIES) else None


def is_part_of_a_fund(table: ListTable, columns: Columns, weights: list[float]) -> bool:
    """Whether plain weights that make no whole are percents, as in a list of a fund's largest holdings.

    They may be if they would be heavily geared, with next to no shorts. A fund describes its holdings too.
    """
    total = sum(weights)
    is_long = total > 0.9 * np.abs(weights).sum()
    is_book_of_rates = columns.duration is not None and columns.description is None
    if not is_long or is_book_of_rates or not GEARED < total < 100:
        return False
    is_described = bool(set(columns_of(table.headings, list_headings.NAMES[:3])) - {columns.name})
    if columns.n_amounts > 1 and (is_described or total > LARGEST_GROSS_WEIGHT):
        return True
    is_absurd = len(weights) > 1 and _ABSURDLY_GEARED < total <= LARGEST_GROSS_WEIGHT
    if columns.n_amounts > 1 or is_absurd:
        raise InputError(
            f"{table.grid.place}: the weights add up to {total:,.6g}, so they may be percents of part of a "
            f"portfolio. Give {option('units', 'percents')}, or {option('units', 'fractions')}."
        )
    return False


def unavailable_columns(table: ListTable, column: int) -> list[int]:
    """Beside a quantity that is available for sale: those of the shares that are held, but are not."""
    if not has_word(table.headings[column], keys("available")):
        return []
    quantities = [j for j in table.columns if has_word(table.headings[j], AMOUNTS["quantities"])]
    return [j for j in quantities if has_word(table.headings[j], _UNAVAILABLE)]


# The dates


def is_date_column(table: ListTable, column: int) -> bool:
    """Whether a column is headed as that of dates is, or holds dates under no heading or a misspelt one."""
    heading = table.headings[column]
    if is_headed(heading, headings.DATE):
        return True
    is_unnamed = not heading or is_headed(heading, list_headings.INDEX)
    is_misspelt = bool(get_close_matches(key(heading), ["date", "asofdate"], cutoff=0.74))
    is_like_date = is_unnamed or is_headed(heading, _DATE) or is_misspelt
    if not is_like_date or has_word(heading, _OTHER_DATE):
        return False
    return holds_dates(table, column, as_numbers=not is_unnamed or column == table.columns[0])


def date_column(table: ListTable, columns: Columns, notes: list[str]) -> int | None:
    """The column that says from when each row is held. A date of purchase, price or maturity does not."""
    others = [j for j in table.columns if j != columns.name]
    has_costs = any(has_word(heading, list_headings.COST) for heading in table.headings)
    lot_dates = [j for j in others if has_costs and key(table.headings[j]) == "tradedate"]
    others = [j for j in others if j not in lot_dates]
    dated = [j for j in others if is_date_column(table, j)]
    if not dated:
        _refuse_unknown_dates(table, columns, others)
        return None

    column = min(
        dated, key=lambda j: (not is_headed(table.headings[j], _DATE), _n_repeats(table, columns, j) == 0)
    )
    heading = table.headings[column]
    n_dates = len(_dates_in(table, column))
    is_beside_costs = has_costs and columns.weight is None and key(heading) == "date"
    is_of_trades = columns.weight is None and key(heading) == "tradedate"
    may_date_rows = n_dates != 1 and (columns.price is not None or is_beside_costs)
    if (may_date_rows or lot_dates) and not _n_repeats(table, columns, column):
        notes.append(
            f"{table.grid.place}: no name has two dates under {quoted(heading)}, so the rows were taken for "
            "one portfolio, with no date."
        )
        return None
    if (is_beside_costs or is_of_trades) and n_dates > 1 and not _are_snapshots(table, columns, column):
        raise InputError(
            f"{table.grid.place}: the dates under {quoted(heading)} may be those of purchases. Head them "
            "purchased if the rows are all held at once, or as of if each date lists the whole portfolio."
        )
    if heading and not is_headed(heading, _DATE | list_headings.INDEX):
        notes.append(f"{table.grid.place}: the column {quoted(heading)} was taken for the holdings' dates.")
    return column


def _are_snapshots(table: ListTable, columns: Columns, column: int) -> bool:
    """Whether each date lists several series, and most of them again. Lots seldom do."""
    pairs = {(row.cells[columns.name], row.cells[column]) for row in table.rows if not row.in_footer}
    sizes = Counter(date for _, date in pairs if date).values()
    n_later = sum(sizes) - max(sizes)
    return min(sizes) > 1 and _n_repeats(table, columns, column) >= n_later / 2


def _dates_in(table: ListTable, column: int) -> set[str]:
    return {cell for cell in table.cells(column) if is_date(cell) or is_number(cell)}


def _n_repeats(table: ListTable, columns: Columns, column: int) -> int:
    """How often a series comes again with another date."""
    named = [row.cells for row in table.rows if row.cells[columns.name] in table.series]
    pairs = {(cells[columns.name], cells[column]) for cells in named}
    return len(pairs) - len({name for name, _ in pairs})


def _refuse_unknown_dates(table: ListTable, columns: Columns, others: list[int]) -> None:
    """Several dates under an unknown heading may be those of several portfolios, which must not be added."""
    for j in others:
        heading = table.headings[j]
        if j in columns or has_word(heading, _OTHER_DATE) or list_headings.is_known(heading):
            continue
        leads = j < columns.name
        repeats = _n_repeats(table, columns, j) > 0
        may_date = repeats or leads or len(table.columns) == 3
        has_dates = holds_dates(table, j, as_numbers=leads and not is_headed(heading, list_headings.ACCOUNT))
        if may_date and has_dates and len(_dates_in(table, j)) > 1:
            raise InputError(
                f"{table.grid.place}: the column {quoted(heading)} has several dates. Head it date if each "
                "date lists the whole portfolio, or purchased if the rows are all held at once."
            )
