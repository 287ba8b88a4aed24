"""`Panel`: series side by side, with the values that the model sees."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Mask
from r4ts.errors import check_switch
from r4ts.memory import check_memory
from r4ts.panel.events import no_events
from r4ts.panel.frames import BadCell, Where, numeric_table, set_aside
from r4ts.panel.units import LEVEL_UNITS, Unit, Units, modelled_unit

FIELDS = ("open", "high", "low", "volume")
BLOCK_CELLS = 100_000  # that are differenced at a time, which takes little memory


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Panel:
    """Series side by side, with one row per date: what `r4ts.scan` and `r4ts.Monitor` take.

    Make one with `from_prices`, `from_returns`, `from_levels`, `r4ts.read` or `r4ts.download`. It never
    changes, and its properties give copies.

    A missing value stays missing: no row and no zero return is invented. A return that follows a gap in the
    prices spans the gap. A value that cannot be right is set aside, and a scan reports it as `invalid`.

    Attributes
    ----------
    returns : DataFrame
        What is modelled.
    prices : DataFrame or None
        The prices, if the panel was made from prices.
    units : Series
        What each series' numbers are, such as "prices" or "differences".
    fields : dict of DataFrame
        The open, high, low and volume, as far as the source has them.
    notes : list of str
        What was assumed or set aside.

    Examples
    --------
    >>> import pandas as pd, r4ts
    >>> frame = pd.DataFrame({"AAA": [100, None, 110]}, pd.date_range("2024-01-01", periods=3))
    >>> panel = r4ts.Panel.from_prices(frame)
    >>> panel
    <Panel: 1 series of prices, 3 rows>
    >>> panel.returns["AAA"].round(3).tolist()
    [nan, 0.095]
    """

    # r4ts reads these uncopied, and never changes them. Users have the properties, which give copies.
    series_units: Units
    table: pd.DataFrame  # the numbers as given, less the cells set aside
    modelled: pd.DataFrame  # log returns, levels or differences
    invalid: tuple[BadCell, ...]
    decisions: dict[str, Any]  # keyword arguments with which `read` repeats what it decided
    failed: tuple[str, ...] = ()  # one sentence for each ticker, column or file that had to be left out
    bars: dict[str, pd.DataFrame] = field(default_factory=dict)  # some of FIELDS, each shaped like `table`
    events: pd.DataFrame = field(default_factory=no_events)  # date, series, kind, value
    listed: frozenset[tuple[Hashable, Any, str]] = frozenset()  # series, date and kind of a user's events
    real: frozenset[tuple[Hashable, Hashable]] = frozenset()  # dates and series reviewed as real moves
    currencies: Mapping[Hashable, str] = field(default_factory=dict)  # of the prices, where the source says
    calendars: Mapping[Hashable, str] = field(default_factory=dict)  # that a user has named
    download: "Download | None" = None  # for more series from the same vendor, if it has one
    _notes: tuple[str, ...] = ()

    def __new__(cls, *frames: object, **_: object) -> "Panel":
        if frames:
            raise TypeError("Make a Panel with Panel.from_prices, .from_returns, .from_levels or r4ts.read.")
        return super().__new__(cls)

    @staticmethod
    def from_prices(frame: Any) -> "Panel":
        """Make a panel of prices, whose log returns are modelled.

        Parameters
        ----------
        frame : DataFrame or array
            Prices, with dates as the index and one column per series. A Polars frame, or a pandas one
            with a plain index, may have its dates in a column.

        Returns
        -------
        Panel
            The panel. Text, and prices of zero or less, are set aside.

        Examples
        --------
        >>> import pandas as pd, r4ts
        >>> panel = r4ts.Panel.from_prices(pd.DataFrame({"AAA": [100, 110]}))
        >>> panel.returns["AAA"].round(3).tolist()
        [0.095]
        """
        return make_panel(frame, "prices")

    @staticmethod
    def from_returns(frame: Any, *, log: bool = False, percent: bool = False) -> "Panel":
        """Make a panel of returns, which are modelled as log returns.

        Parameters
        ----------
        frame : DataFrame or array
            Returns, with dates as the index and one column per series. A Polars frame, or a pandas one
            with a plain index, may have its dates in a column.
        log : bool, default False
            Whether they are log returns, and not simple ones.
        percent : bool, default False
            Whether 1 stands for 1%, and not 0.01.

        Returns
        -------
        Panel
            The panel. Text, and simple returns of -100% or less, are set aside.

        Examples
        --------
        >>> import pandas as pd, r4ts
        >>> panel = r4ts.Panel.from_returns(pd.DataFrame({"AAA": [10, -5]}), percent=True)
        >>> panel.returns["AAA"].round(3).tolist()
        [0.095, -0.051]
        """
        check_switch("log", log)
        check_switch("percent", percent)
        if log and percent:
            table, notes, bad = numeric_table(frame)
            return make_panel(table / 100, "log_returns", notes, bad)
        if log:
            return make_panel(frame, "log_returns")
        return make_panel(frame, "percent" if percent else "returns")

    @staticmethod
    def from_levels(frame: Any, *, difference: bool = False) -> "Panel":
        """Make a panel of series that are not prices, such as rates, spreads or metrics.

        Parameters
        ----------
        frame : DataFrame or array
            Values, with dates as the index and one column per series. A Polars frame, or a pandas one
            with a plain index, may have its dates in a column.
        difference : bool, default False
            Whether to model the changes from row to row, which suits series that wander, as yields do.

        Returns
        -------
        Panel
            The panel. Zero and negative values are valid.

        Examples
        --------
        >>> import pandas as pd, r4ts
        >>> panel = r4ts.Panel.from_levels(pd.DataFrame({"2Y": [0.25, -0.5]}), difference=True)
        >>> panel.returns["2Y"].tolist()
        [-0.75]
        """
        check_switch("difference", difference)
        return make_panel(frame, "differences" if difference else "levels")

    @property
    def returns(self) -> pd.DataFrame:
        """What is modelled: log returns; for a panel of levels, the levels or their changes.

        Returns
        -------
        DataFrame
            Dates by series. Prices and differences have no return on their first date, which is left out.
        """
        return self.modelled.copy()

    @property
    def units(self) -> "pd.Series[str]":
        """What each series' numbers are.

        Returns
        -------
        Series
            By series: "prices", "returns", "percent", "log_returns", "levels" or "differences". Levels that
            stand beside prices or returns are modelled as their changes, and so are "differences".

        Examples
        --------
        >>> import io, r4ts
        >>> file = io.StringIO("date,AAA,10Y\\n2024-01-02,100,3.95\\n2024-01-03,101,3.91\\n")
        >>> r4ts.read(file).units.tolist()
        ['prices', 'differences']
        """
        series = self.table.columns
        return pd.Series([self.series_units.of(name) for name in series], series, name="unit")

    @property
    def unit(self) -> Unit:
        """That of the panel as a whole. Some series may have another.

        Returns
        -------
        str
            "prices" if any series is; or else the unit of its returns, or of its levels.
        """
        return self.series_units.main

    @property
    def prices(self) -> pd.DataFrame | None:
        """The prices, or None if the panel was not made from prices.

        Returns
        -------
        DataFrame or None
            Dates by series, with NaN where a price is missing or was set aside. A series of another unit,
            such as a yield, has its numbers as they were given.
        """
        return self.table.copy() if self.unit == "prices" else None

    @property
    def fields(self) -> dict[str, pd.DataFrame]:
        """The open, high, low and volume, as far as the source has them.

        The bars are adjusted as the close is, and the volume for splits. They are otherwise as given, even
        where a bar is impossible. A cell that could not be read is NaN.

        Returns
        -------
        dict of DataFrame
            Under "open", "high", "low" and "volume", frames of dates by series, shaped like `prices`. It is
            empty for a panel of closes alone.

        Examples
        --------
        >>> import io, r4ts
        >>> file = io.StringIO("Date,High,Close,Adj Close\\n2024-01-02,110,100,50\\n")
        >>> r4ts.read(file).fields["high"].iloc[0].tolist()
        [55.0]
        """
        return {name: frame.copy() for name, frame in self.bars.items()}

    @property
    def notes(self) -> list[str]:
        """What was assumed or set aside in making the panel.

        Returns
        -------
        list of str
            One or two sentences for each matter, such as the column that was read.
        """
        return list(self._notes)

    @property
    def modelled_unit(self) -> str:
        """What the model is given.

        Returns
        -------
        str
            "returns", "levels" or "differences".
        """
        return modelled_unit(self.unit)

    def __repr__(self) -> str:
        rows, series = self.table.shape
        units = " and ".join(self.series_units.distinct).replace("_", " ")
        return f"<Panel: {series} series of {units}, {rows} rows>"


Download = Callable[[list[str], pd.Timestamp], Panel]  # of some symbols, from a date on


def series_in(panel: Panel, *units: str) -> Mask:
    """Which series have one of these units."""
    return panel.series_units.among(panel.table.columns, units)


def has_returns(panel: Panel) -> Mask:
    """Which series are modelled as log returns."""
    return ~series_in(panel, *LEVEL_UNITS)


def real_cells(panel: Panel) -> Mask:
    """The modelled cells that a review has called real moves."""
    cells = np.zeros(panel.modelled.shape, dtype=bool)
    dates, series = panel.modelled.axes
    for date, name in panel.real:
        if date in dates and name in series:
            cells[dates.get_loc(date), series.get_loc(name)] = True
    return cells


def make_panel(
    frame: Any,
    unit: Unit | Units,
    notes: Iterable[str] = (),
    invalid: Iterable[BadCell] = (),
    *,
    fields: Mapping[str, pd.DataFrame] | None = None,
    tolerant: bool = False,
) -> Panel:
    """A panel of `frame`, read in `unit`. `notes` and `invalid` are what an earlier step found."""
    table, own_notes, unreadable = numeric_table(frame)
    return assemble(
        table, unit, (*notes, *own_notes), (*invalid, *unreadable), fields=fields, tolerant=tolerant
    )


def assemble(
    table: pd.DataFrame,
    unit: Unit | Units,
    notes: Iterable[str],
    invalid: Iterable[BadCell],
    where: Where | None = None,
    *,
    fields: Mapping[str, pd.DataFrame] | None = None,
    tolerant: bool = False,
) -> Panel:
    """A panel that takes over `table`: finite floats or NaN, with rising dates and distinct names.

    `fields` are frames of floats, which are lined up with the table by their labels.
    """
    units = Units(unit) if isinstance(unit, str) else unit.of_only(table.columns)
    table, impossible = set_aside(table, units, where, tolerant=tolerant)
    invalid = (*invalid, *impossible)
    notes = tuple(notes)
    if invalid:
        notes += (invalid_note(len(invalid)),)
    lined_up = {name: fields[name].reindex_like(table) for name in FIELDS if fields and name in fields}
    return Panel(
        series_units=units,
        table=table,
        modelled=modelled_values(table, units),
        invalid=invalid,
        decisions={"values": units.main},
        bars=lined_up,
        _notes=notes,
    )


def invalid_note(n_cells: int) -> str:
    cells = "1 cell was" if n_cells == 1 else f"{n_cells} cells were"
    return f"{cells} set aside; a scan lists each as an anomaly of the kind invalid."


def amended(panel: Panel, *, notes: Iterable[str] | None = None, **changes: Any) -> Panel:
    """The panel with some of its parts replaced. What is modelled follows a new table."""
    if notes is not None:
        changes["_notes"] = tuple(notes)
    if "table" in changes:
        units = changes.get("series_units", panel.series_units).of_only(changes["table"].columns)
        changes |= {"series_units": units, "modelled": modelled_values(changes["table"], units)}
    return replace(panel, **changes)


def modelled_values(table: pd.DataFrame, units: Units) -> pd.DataFrame:
    """If some series have no return on the first row, it is left out of all."""
    if not units.others:
        return _modelled(table, units.main)
    values = np.empty((len(table) - units.lead, table.shape[1]))
    for unit in units.distinct:
        series = units.among(table.columns, [unit])
        modelled = _modelled(table.loc[:, series], unit).to_numpy()
        values[:, series] = modelled[len(modelled) - len(values) :]
    return pd.DataFrame(values, table.index[units.lead :], table.columns, copy=False)


def _modelled(table: pd.DataFrame, unit: Unit) -> pd.DataFrame:
    if unit in ("log_returns", "levels"):
        return table
    values = table.to_numpy()
    check_memory(f"A table of {len(table):,} dates by {table.shape[1]:,} series", values.nbytes)
    if unit in ("returns", "percent"):
        simple = values / (100 if unit == "percent" else 1)
        return pd.DataFrame(np.log1p(simple, out=simple), table.index, table.columns, copy=False)
    changes = np.empty(values[1:].shape)
    width = max(BLOCK_CELLS // max(len(values), 1), 1)
    for start in range(0, table.shape[1], width):
        block = slice(start, start + width)
        levels = np.log(values[:, block]) if unit == "prices" else values[:, block]
        latest = pd.DataFrame(levels, copy=False).ffill().to_numpy() if np.isnan(levels).any() else levels
        changes[:, block] = levels[1:] - latest[:-1]
    return pd.DataFrame(changes, table.index[1:], table.columns, copy=False)
