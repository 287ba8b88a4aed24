"""Reading what a portfolio holds: a list of names and amounts, with or without dates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats
from r4ts.cells.numbers import is_gap, is_number, to_number
from r4ts.cells.text import as_text, name_key, written_name
from r4ts.errors import InputError, check_choice
from r4ts.io import headings
from r4ts.io.grid import Grid, padded
from r4ts.io.headings import is_one_of, key
from r4ts.io.lists import (
    HEADING_ROWS,
    NAME_HEADINGS,
    check_source,
    column_of,
    list_decimal,
    notes_of,
    one_grid,
    written_dates,
)
from r4ts.wording import listing, quoted

AMOUNTS = {  # the headings under which each unit comes
    "fractions": frozenset({"weight", "weights", "fraction", "allocation"}),
    "percents": frozenset({"percent", "pct", "weightpct", "pctweight", "weight", "weights", "allocation"}),
    "values": frozenset({"value", "values", "marketvalue", "mv", "exposure", "notional", "amount"}),
    "quantities": frozenset({"quantity", "quantities", "qty", "shares", "units"}),
}
DATE_HEADINGS = headings.DATE | {"asof", "asofdate"}
LARGEST_GROSS_WEIGHT = 20.0  # fractions that add up to more are in another unit

StoredRows = dict[int, list[Any]]  # the rows of a grid that are not blank, by position
TextRows = dict[int, list[str]]


@dataclass(frozen=True, eq=False)
class Holdings:
    """`amounts` has a column for each name, and a row for each date; or one row, if it is not `dated`."""

    amounts: pd.DataFrame
    dated: bool
    units: str  # once it is read: "fractions", "values" or "quantities"
    place: str
    notes: tuple[str, ...] = ()
    file_notes: tuple[str, ...] = ()  # what was assumed of the file, such as its encoding
    cash: Mapping[str, Floats] = field(default_factory=dict)  # by currency, or ""; an amount for each date
    currencies: Mapping[str, str] = field(default_factory=dict)  # by name: that of its prices, such as GBp
    amount_currency: str | None = None  # of all the values, if they are not each in their own row's
    durations: Mapping[str, float] = field(default_factory=dict)  # by name, in years


class HoldingsLayout(NamedTuple):
    """Where things stand in a list. It has a column of names, or else a column of amounts for each name."""

    first_row: int  # below the headings
    date_column: int | None
    name_column: int | None
    amount_columns: dict[int, str]  # each with its heading


class ListedAmount(NamedTuple):
    date: Any  # 0 in an undated list
    name: str
    amount: float
    has_percent_sign: bool


def read_holdings(source: Any, units: str, series: pd.Index, column: str | int | None = None) -> Holdings:
    """Read a Series or dict by name, a frame, or a file. Each date lists the whole portfolio."""
    if isinstance(source, Holdings):
        return source
    check_choice("units", units, AMOUNTS)
    if isinstance(source, Mapping | pd.Series | pd.DataFrame) and not len(source):
        raise InputError("The weights are empty, so nothing is held. Give at least one amount.")
    if isinstance(source, pd.DataFrame) and _is_wide(source):
        if not source.index.is_unique or source.index.hasnans:
            raise InputError("The weights have a date twice, or a row with none. Give each date one row.")
        amounts = source.astype(float).dropna(how="all").sort_index()
        return _checked(Holdings(amounts, dated=True, units=units, place="The weights"))

    if isinstance(source, Mapping | pd.Series):
        series = pd.Series(source)
        levels = ["date", "series"][-series.index.nlevels :]
        source = series.rename("").rename_axis(levels).reset_index()
    check_source(source, "weights")
    grid = one_grid(source, "weights")
    with grid.notes_in_errors():
        return _checked(_from_grid(grid, units))


def _is_wide(frame: pd.DataFrame) -> bool:
    """Numbers alone, with a row for each date or row number."""
    is_numeric = all(dtype.kind in "fiu" for dtype in frame.dtypes)
    has_names = column_of([str(heading) for heading in frame], NAME_HEADINGS) is not None
    return is_numeric and frame.index.dtype.kind in "Miu" and not has_names


def _from_grid(grid: Grid, units: str) -> Holdings:
    rows = {i: row for i, row in enumerate(grid.rows(range(grid.size))) if any(map(as_text, row))}
    if not rows:
        raise InputError(f"{grid.place} is empty, so nothing is held. Give at least one amount.")
    layout = _layout(grid, rows, units)
    table = pd.DataFrame(list(_listed_amounts(grid, rows, layout)), columns=list(ListedAmount._fields))

    has_sign = table["has_percent_sign"][table["amount"] != 0]
    if has_sign.any():
        if not has_sign.all() or units in ("values", "quantities"):
            raise InputError(
                f"{grid.place}: some amounts have a percent sign. Put one on every amount or on none, and "
                'give units="percents" (--units percents).'
            )
        units = "percents"
    repeated = table["name"][table.duplicated(["date", "name"])].unique().tolist()
    note = f"Added up the amounts of names that are listed twice: {listing(repeated)}."
    sums = table.groupby(["date", "name"], sort=False)["amount"].sum()
    return Holdings(
        amounts=sums.unstack(sort=False).sort_index(),
        dated=layout.date_column is not None,
        units=units,
        place=grid.place,
        notes=(note,) if repeated else (),
        file_notes=tuple(notes_of(grid)),
    )


def _listed_amounts(grid: Grid, rows: StoredRows, layout: HoldingsLayout) -> Iterator[ListedAmount]:
    def is_text(i: int, j: int) -> bool:
        return j < len(rows[i]) and isinstance(rows[i][j], str)

    body = _body(grid, rows, layout)
    written = [row[j] for i, row in body.items() for j in layout.amount_columns if is_text(i, j)]
    decimal = list_decimal(grid, written)
    dates = _dates(grid, body, layout.date_column)
    for (i, row), date in zip(body.items(), dates, strict=True):
        for j, heading in layout.amount_columns.items():
            if layout.name_column is None and is_gap(row[j]):
                continue
            name = heading if layout.name_column is None else row[layout.name_column]
            if not name:
                raise InputError(f"{grid.where(i)} does not name its holding. Fill that in, or remove it.")
            amount = to_number(row[j], decimal if is_text(i, j) else ".")
            if not np.isfinite(amount):
                raise InputError(
                    f"{grid.where(i)}: {quoted(row[j])} cannot be the amount of {quoted(name)}. Give a "
                    "number, or 0 if it is not held."
                )
            name = name if grid.heading_rows else written_name(name)
            yield ListedAmount(date, name, amount, has_percent_sign="%" in row[j])


def _body(grid: Grid, rows: StoredRows, layout: HoldingsLayout) -> TextRows:
    """The rows below the headings, all of one width. A total in the column of dates is left out."""
    top_row = rows.get(layout.first_row - 1) or next(iter(rows.values()))
    width = len(top_row)
    body = {}
    for i, stored in rows.items():
        row = padded([as_text(cell) for cell in stored], width)
        is_total = layout.date_column is not None and row[layout.date_column].casefold() == "total"
        if i < layout.first_row or is_total:
            continue
        if any(row[width:]):
            raise InputError(
                f"{grid.where(i)} has more cells than the first row. Put quotes around text with commas."
            )
        body[i] = row
    return body


def _dates(grid: Grid, body: TextRows, column: int | None) -> list[Any]:
    if column is None or not body:
        return [0] * len(body)
    dates = list(written_dates([row[column] for row in body.values()], grid.place))
    for (i, row), date in zip(body.items(), dates, strict=True):
        if np.isnat(date):
            text = quoted(row[column])
            raise InputError(f"{grid.where(i)}: {text} is not a date. Write it as in 2024-01-31.")
    return dates


def _layout(grid: Grid, rows: StoredRows, units: str) -> HoldingsLayout:
    tops = {i: [as_text(cell) for cell in rows[i]] for i in list(rows)[:HEADING_ROWS]}
    first = min(tops)
    first_row = tops[first]
    is_pair = len(first_row) == 2

    # A name and an amount, with no headings:
    if grid.heading_rows is None and is_pair and first_row[0] and is_number(first_row[1]):
        return HoldingsLayout(0, date_column=None, name_column=0, amount_columns={1: ""})

    # A headed column of names:
    for i, row in tops.items():
        names = column_of(row, NAME_HEADINGS)
        if len(row) > 1 and names is not None:
            dates = column_of(row, [DATE_HEADINGS])
            amounts = _amount_column(grid, row, {names, dates}, units)
            return HoldingsLayout(i + 1, dates, names, {amounts: row[amounts]})

    # Dates, and a column for each name:
    for i, row in tops.items():
        below = next((later[0] for k, later in tops.items() if k > i), "")
        is_blank_over_dates = not row[0] and below[:4].isdigit() and "-" in below
        if len(row) > 1 and (is_one_of(row[0], DATE_HEADINGS) or is_blank_over_dates):
            named = {j: name for j, name in enumerate(row) if j and name}
            return HoldingsLayout(i + 1, date_column=0, name_column=None, amount_columns=named)

    # Names in the first column, as a frame's index is:
    if is_pair or not first_row[0]:
        amounts = _amount_column(grid, first_row, {0}, units)
        return HoldingsLayout(first + 1, None, 0, {amounts: first_row[amounts]})
    raise InputError(
        f"{grid.place} has no column of names among {listing(first_row)}. Head the columns "
        "series (or ticker) and weight, with date if the holdings change; or date, and one for each series."
    )


def _amount_column(grid: Grid, row: list[str], taken: set[int | None], units: str) -> int:
    """A heading that names another unit is never read in this one."""
    others = [j for j in range(len(row)) if j not in taken]
    if len(others) > 1:
        others = [j for j in others if row[j]]
    for j in others:
        is_in_other_unit = units == "fractions" and "%" in row[j]
        if is_one_of(row[j], AMOUNTS[units]) and not is_in_other_unit:
            return j

    for unit in ("percents", "values", "quantities"):
        heading = next((row[j] for j in others if is_one_of(row[j], AMOUNTS[unit])), None)
        if unit != units and heading is not None:
            says_percent = "%" in heading or key(heading) in ("pct", "percent")
            likely = "fractions" if unit == "percents" and not says_percent else unit
            raise InputError(
                f"{grid.place} has the column {quoted(heading)}, but none of {units}. Give "
                f'units="{likely}" (--units {likely}), or rename the column.'
            )
    if len(others) == 1:
        return others[0]
    raise InputError(
        f"{grid.place} does not say which of {listing(row)} holds the {units}. Head that column weight, "
        "value or quantity, as the units are."
    )


def _checked(holdings: Holdings) -> Holdings:
    """With zero for no amount, and percents as fractions."""
    place = holdings.place
    amounts = holdings.amounts.fillna(0.0).rename(columns=name_key)
    if not amounts.columns.is_unique or not np.isfinite(amounts.to_numpy()).all():
        raise InputError(f"{place}: a name has two columns, or an amount is infinite. Correct that.")
    if not amounts.to_numpy().any():
        raise InputError(f"{place}: nothing is held. Give at least one amount that is not zero.")
    if holdings.units == "percents":
        return replace(holdings, amounts=amounts / 100, units="fractions")
    gross = amounts.abs().sum(axis=1).max()
    if holdings.units == "fractions" and gross > LARGEST_GROSS_WEIGHT:
        raise InputError(
            f"{place}: the amounts add up to {gross:,.6g} in size, which is too much for fractions. Say what "
            "they are with units (--units): percents, values or quantities."
        )
    return replace(holdings, amounts=amounts)
