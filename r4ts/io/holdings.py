"""Reading what a portfolio holds: a list of names and amounts, with or without dates."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats
from r4ts.cells.numbers import is_gap, is_number
from r4ts.cells.text import name_key
from r4ts.errors import InputError, check_choice
from r4ts.io import holding_columns, list_headings
from r4ts.io.grid import CellGrid
from r4ts.io.holding_cash import statement_cash
from r4ts.io.holding_checks import (
    check_foreign_listings,
    check_one_listing,
    check_one_portfolio,
    check_one_strategy,
    note_on_total,
    without_closed,
)
from r4ts.io.holding_columns import (
    GEARED,
    LARGEST_GROSS_WEIGHT,
    WHOLE_TOLERANCE,
    Columns,
    find_columns,
    unit_of,
)
from r4ts.io.holding_contracts import settle_contracts
from r4ts.io.holding_currencies import settle_currencies
from r4ts.io.holding_entries import Entry, cash_currency, is_total, kind_by_name
from r4ts.io.holding_tables import Chosen, choose_table, dates_of_wide, notes_on_others
from r4ts.io.list_dates import check_date, is_ambiguous, read_dates
from r4ts.io.list_headings import AMOUNTS as AMOUNTS
from r4ts.io.list_headings import column_of, says_percent
from r4ts.io.list_names import SeriesNames
from r4ts.io.list_tables import ListTable, NumberReader, respelt_note
from r4ts.io.lists import all_grids, notes_of
from r4ts.io.positions import RowReader, notes_on
from r4ts.wording import listing, option, quoted

UNITS = ("auto", *AMOUNTS)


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
    prices: Mapping[str, float] = field(default_factory=dict)  # by name, as listed; only beside quantities
    durations: Mapping[str, Floats] = field(default_factory=dict)  # by name, in years; one for each date

    @property
    def held(self) -> list[str]:
        """The names that have an amount on some date."""
        return list(self.amounts.columns[self.amounts.any()])


def read_holdings(source: Any, units: str, series: pd.Index, column: str | int | None = None) -> Holdings:
    """Read a Series or dict by name, a frame, or a file. Each date lists the whole portfolio.

    `series` are the panel's. `column` is that of the amounts, by its heading or its number from 1.
    """
    if isinstance(source, Holdings):
        return source
    check_choice("units", units, UNITS)
    names = SeriesNames(series)
    if isinstance(source, Mapping | pd.Series | pd.DataFrame) and not len(source):
        raise InputError("The weights are empty, so nothing is held. Give at least one amount.")
    if isinstance(source, pd.DataFrame) and column is None and _is_by_date(source):
        if not source.index.is_unique or source.index.hasnans:
            raise InputError("The weights have a date twice, or a row with none. Give each date one row.")
        amounts = source.astype(float).dropna(how="all").sort_index().rename(columns=name_key)
        return _checked(_by_columns(Holdings(amounts, dated=True, units=units, place="The weights"), names))

    if isinstance(source, Mapping | pd.Series):
        given = pd.Series(source)
        levels = ["date", "series"][-given.index.nlevels :]
        source = given.rename("").rename_axis(levels).reset_index()
    chosen = choose_table(all_grids(source, "weights"), names, column)
    grid = chosen.table.grid
    with grid.notes_in_errors():
        if dates_of_wide(chosen.table) is not None:
            holdings = _from_wide_table(chosen, units, column)
        else:
            holdings = _from_long_table(chosen, units, column)
        holdings = _with_stored_percents(holdings, chosen.table)
        return _checked(replace(holdings, file_notes=tuple(notes_of(grid))))


def _is_by_date(frame: pd.DataFrame) -> bool:
    """Numbers alone, with a row for each date or row number."""
    is_numeric = all(dtype.kind in "fiu" for dtype in frame.dtypes)
    has_names = column_of([str(heading) for heading in frame], list_headings.NAMES) is not None
    return is_numeric and frame.index.dtype.kind in "Miu" and not has_names


# A column for each name


def _from_wide_table(chosen: Chosen, units: str, column: str | int | None) -> Holdings:
    table = chosen.table
    place = table.grid.place
    if column is not None:
        raise InputError(f"{place} has a column for each series, so {option('weights_column')} has no use.")
    notes = [*chosen.notes, *notes_on_others(chosen, cash=[])]
    dates = chosen.name_column
    named = [j for j in table.columns if j != dates and table.headings[j]]
    numbers = table.numbers(named, notes)
    rows = [row for row in table.rows if not is_total(row.cells[dates])]
    rows = [row for row in rows if not row.in_footer or any(is_number(row.cells[j]) for j in named)]

    cells = []
    for row, date in zip(rows, read_dates(table, rows, dates), strict=True):
        table.check_width(row)
        check_date(table, row, dates, date)
        for j in (j for j in named if not is_gap(row.cells[j])):
            name = table.name(table.headings[j])
            amount = numbers.read(row, j)
            if not np.isfinite(amount):
                raise InputError(
                    f"{table.where(row)}: {quoted(row.cells[j])} cannot be the amount of {quoted(name)}. "
                    "Give a number, or 0 if it is not held."
                )
            cells.append((date, name, amount, row.cells[j]))
    units = _by_percent_signs([text for _, _, amount, text in cells if amount], units, place)
    amounts = _added_up([cell[:3] for cell in cells], notes)
    return _by_columns(
        Holdings(amounts, dated=True, units=units, place=place, notes=tuple(notes)), table.series
    )


def _by_columns(holdings: Holdings, names: SeriesNames) -> Holdings:
    """With the columns of cash apart, and without those of totals and of nothing."""
    amounts = holdings.amounts.fillna(0.0)
    series = {name: names.match(name) for name in amounts.columns}
    cash: dict[str, Floats] = {}
    kept = []
    for j, name in enumerate(amounts.columns):
        column = amounts.iloc[:, j].to_numpy()
        kind = "position" if series[name] else kind_by_name(name)
        if kind == "cash":
            cash[cash_currency(name)] = cash.get(cash_currency(name), 0.0) + column
        elif kind == "position" and (series[name] or column.any()):
            kept.append(j)
    respelt = {name: match for name, match in series.items() if match and match not in series}
    return replace(
        holdings,
        amounts=amounts.iloc[:, kept].rename(columns=respelt),
        units="fractions" if holdings.units == "auto" else holdings.units,
        cash=cash,
        notes=(*holdings.notes, *respelt_note(holdings.place, respelt)),
    )


# A row for each holding


class _Amounts(NamedTuple):
    column: int
    units: str
    entries: list[Entry]
    numbers: NumberReader
    notes: list[str]

    @property
    def held(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.kind in ("position", "cash")]


def _from_long_table(chosen: Chosen, units: str, wanted: str | int | None) -> Holdings:
    table = chosen.table
    place = table.grid.place
    notes = list(chosen.notes)
    columns = find_columns(table, chosen.name_column)
    date_column = holding_columns.date_column(table, columns, notes)
    read = _read_amounts(table, columns, date_column, units, wanted)
    still_held = without_closed(table, read.entries, read.units, notes, is_dated=date_column is not None)
    read = read._replace(entries=still_held)
    held = read.held
    notes += read.notes + notes_on(read.entries, table)

    has_one_date = len({entry.cell(date_column) for entry in held} - {""}) <= 1
    if date_column is not None and has_one_date and _is_export(table, columns, read, date_column):
        notes.append(f"{place}: the holdings are those of one day, and were applied to every date.")
        date_column = None
    if date_column is None:
        check_one_portfolio(chosen, columns, held, read.units)
        notes += note_on_total(read.entries, read.units, place)
    on_first_date = [entry for entry in held if entry.cell(date_column) == held[0].cell(date_column)]
    check_one_strategy(table, columns, on_first_date, read.units)

    value_currency = settle_currencies(table, columns, read.column, read.entries, read.units, notes)
    check_one_listing(table, held)
    positions = [entry for entry in held if entry.kind == "position"]
    notes += check_foreign_listings(table, positions)
    notes += respelt_note(place, {entry.name: entry.series for entry in positions if entry.series})
    entries = [entry for entry in read.entries if entry.kind not in ("total", "repeat")]
    other_cash: list[Entry] = []
    if read.units in ("values", "quantities"):
        offsets, of_contracts = settle_contracts(table, columns, held, read.units, value_currency)
        entries += offsets
        notes += of_contracts
        if has_one_date:
            other_cash = statement_cash(chosen.others, held, read.numbers)
    amounts, cash = _by_date(table, entries, date_column, notes)
    for entry in other_cash:
        cash[entry.currency] = cash.get(entry.currency, np.zeros(1)) + entry.amount
    return Holdings(
        amounts=amounts,
        dated=date_column is not None,
        units=read.units,
        place=place,
        notes=(*notes_on_others(chosen, other_cash), *notes),
        cash=cash,
        currencies={entry.label: entry.currency for entry in positions if entry.currency},
        amount_currency=value_currency if read.units == "values" else None,
        prices=_listed_prices(positions) if read.units == "quantities" else {},
        durations=_durations(table, columns.duration, positions, date_column, amounts.index),
    )


def _listed_prices(positions: list[Entry]) -> dict[str, float]:
    return {entry.series: entry.price for entry in positions if entry.series and entry.price > 0}


def _is_export(table: ListTable, columns: Columns, read: _Amounts, date_column: int) -> bool:
    """Whether a table's one date is only that on which it was made, and so need not be read."""
    if read.units == "fractions" or columns.n_amounts < 2:
        return False
    return columns.n_amounts == 3 or is_ambiguous(table, [entry.row for entry in read.held], date_column)


def _read_amounts(
    table: ListTable, columns: Columns, date_column: int | None, units: str, wanted: str | int | None
) -> _Amounts:
    """Choose the column and its unit. Under "auto", a weight that is no fraction gives way to the values."""
    taken = (columns.name, date_column, columns.currency, columns.duration)
    others = [j for j in table.columns if j not in taken] or [len(table.headings) - 1]

    def read(column: int) -> _Amounts:
        notes: list[str] = []
        figures = [j for j in (column, columns.weight, columns.value, columns.quantity) if j is not None]
        numbers = table.numbers(figures, notes)
        found = _Amounts(column, units, RowReader(table, columns, column, numbers).entries(), numbers, notes)
        heading = table.headings[column]
        held = found.held
        unit = _by_percent_signs([entry.text for entry in held if entry.amount], units, table.grid.place)
        if unit == "auto":
            first = [entry.amount for entry in held if entry.cell(date_column) == held[0].cell(date_column)]
            unit = unit_of(heading, first, table.grid.place, is_lone=len(others) == 1)
            is_plain_weight = unit == "fractions" and column == columns.weight and not says_percent(heading)
            if is_plain_weight and holding_columns.is_part_of_a_fund(table, columns, first):
                unit = "percents"
            is_fraction = unit == "fractions" and np.abs(first).sum() <= LARGEST_GROSS_WEIGHT
            if wanted is None and column == columns.weight and columns.value is not None and not is_fraction:
                return read(columns.value)
        if wanted is None and (unavailable := holding_columns.unavailable_columns(table, column)):
            for entry in held:
                entry.amount += np.nansum([numbers.read(entry.row, j) for j in unavailable])
            notes.append(f"{table.grid.place}: added {listing([table.headings[j] for j in unavailable])}.")
        says_it_all = columns.n_amounts == 1 and heading.casefold() in ("value", "quantity")
        if units == "auto" and unit != "fractions" and heading and not says_it_all:
            notes.append(f"{table.grid.place}: the column {quoted(heading)} was read as {unit}.")
        return found._replace(units=unit)

    if wanted is not None:
        return read(holding_columns.named_column(table, wanted))
    return read(holding_columns.amount_column(table, columns, others, units))


def _by_date(
    table: ListTable, entries: list[Entry], date_column: int | None, notes: list[str]
) -> tuple[pd.DataFrame, dict[str, Floats]]:
    """The positions as dates by names, and the cash of each date by currency."""
    dates: list[Any] = [0] * len(entries)
    if date_column is not None:
        dates = list(read_dates(table, [entry.row for entry in entries], date_column))
        for entry, date in zip(entries, dates, strict=True):
            check_date(table, entry.row, date_column, date)
    dated = list(zip(dates, entries, strict=True))
    index = pd.Index(dates, name="date").unique().sort_values()
    positions = [(date, entry.label, entry.amount) for date, entry in dated if entry.kind == "position"]
    balances = [(date, entry.currency, entry.amount) for date, entry in dated if entry.kind == "cash"]
    cash = _added_up(balances, []).reindex(index).fillna(0.0)
    return _added_up(positions, notes).reindex(index), {str(code): cash[code].to_numpy() for code in cash}


def _durations(
    table: ListTable, column: int | None, positions: list[Entry], date_column: int | None, index: pd.Index
) -> dict[str, Floats]:
    """A name that has several rows has their mean duration, by their amounts. A blank one keeps the last."""
    if column is None:
        return {}
    numbers = table.numbers([column], [])
    bonds = [entry for entry in positions if not is_gap(entry.cell(column))]
    for entry in bonds:
        if not np.isfinite(numbers.read(entry.row, column)):
            raise InputError(
                f"{table.where(entry.row)}: {quoted(entry.cell(column))} cannot be a duration. Give a "
                "number of years, or leave it empty."
            )
    bonds = [entry for entry in bonds if entry.amount and numbers.read(entry.row, column)]
    dates = (
        [0] * len(bonds)
        if date_column is None
        else read_dates(table, [each.row for each in bonds], date_column)
    )
    held = [(date, entry.label, entry.amount) for date, entry in zip(dates, bonds, strict=True)]
    years = [numbers.read(entry.row, column) for entry in bonds]
    weighted = [(date, name, amount * each) for (date, name, amount), each in zip(held, years, strict=True)]
    durations = _added_up(weighted, []) / _added_up(held, [])
    if netted := list(durations.columns[durations.abs().max() == np.inf]):
        raise InputError(
            f"{table.grid.place}: the rows of {listing(netted)} net to nothing, but have different "
            "durations. Hold each by the yield of its own maturity."
        )
    by_date = durations.reindex(index).ffill().bfill().dropna(axis=1)
    return {str(name): column.to_numpy() for name, column in by_date.items()}


# Both


def _with_stored_percents(holdings: Holdings, table: ListTable) -> Holdings:
    """A workbook stores a cell that shows 5% as 0.05. No portfolio holds just a few percent in all."""
    is_workbook = isinstance(table.grid, CellGrid) and table.grid.separator is None
    if holdings.units != "percents" or not is_workbook:
        return holdings
    if any("%" in cell and is_number(cell) for row in table.rows for cell in row.cells):
        return holdings
    amounts = np.column_stack([holdings.amounts.fillna(0.0).to_numpy(), *holdings.cash.values()])
    totals = amounts.sum(axis=1)
    are_small = (np.abs(amounts) <= 1).all()
    are_whole = np.allclose(totals, 1, atol=WHOLE_TOLERANCE)
    size = totals.max() if are_small else np.abs(amounts).sum(axis=1).max()
    if size > (LARGEST_GROSS_WEIGHT if are_whole else GEARED):
        return holdings
    if not are_small and not are_whole:
        raise InputError(
            f"{holdings.place}: the percents add up to {totals[-1]:.6g}, but a workbook stores 150% as 1.5. "
            f"If they show as {totals[-1]:.0%}, head them weight and give {option('units', 'fractions')}; if "
            "not, save the sheet as CSV."
        )
    note = f"{holdings.place}: the percents were taken to be stored as fractions, as 5% is as 0.05."
    return replace(holdings, units="fractions", notes=(*holdings.notes, note))


def _by_percent_signs(texts: list[str], units: str, place: str) -> str:
    """The units: amounts with a percent sign are percents."""
    has_sign = ["%" in text for text in texts]
    if not any(has_sign):
        return units
    if not all(has_sign) or units in ("values", "quantities"):
        raise InputError(
            f"{place}: some amounts have a percent sign. Put one on every amount or on none, and give "
            f"{option('units', 'percents')}."
        )
    return "percents"


def _added_up(cells: list[tuple[Any, str, float]], notes: list[str]) -> pd.DataFrame:
    """Dates by names, from each date, name and amount."""
    table = pd.DataFrame(cells, columns=["date", "name", "amount"]).astype({"amount": float})
    repeated = table["name"][table.duplicated(["date", "name"])].unique().tolist()
    if repeated:
        notes.append(f"Added up the amounts of names that are listed twice: {listing(repeated)}.")
    sums = table.groupby(["date", "name"])["amount"].sum()
    return sums.unstack().reindex(columns=table["name"].unique())


def _checked(holdings: Holdings) -> Holdings:
    """With zero for no amount, and percents as fractions."""
    place = holdings.place
    amounts = holdings.amounts.fillna(0.0)
    figures = np.column_stack([amounts.to_numpy(float), *holdings.cash.values()])
    if not amounts.columns.is_unique or not np.isfinite(figures).all():
        raise InputError(f"{place}: a name has two columns, or an amount is infinite. Correct that.")
    if not figures.any():
        raise InputError(f"{place}: nothing is held. Give at least one amount that is not zero.")
    if holdings.units == "percents":
        cash = {currency: amount / 100 for currency, amount in holdings.cash.items()}
        return replace(holdings, amounts=amounts / 100, cash=cash, units="fractions")
    gross = np.abs(figures).sum(axis=1).max()
    if holdings.units == "fractions" and gross > LARGEST_GROSS_WEIGHT:
        raise InputError(
            f"{place}: the amounts add up to {gross:,.6g} in size, which is too much for fractions. Say what "
            "they are with units (--units): percents, values or quantities."
        )
    return replace(holdings, amounts=amounts)
