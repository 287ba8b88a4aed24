"""A result as the page and the plots draw it: arrays of rows by series, all on one timeline."""

from collections.abc import Iterable
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints, Mask
from r4ts.detect.sentences import Wording, period_of
from r4ts.panel.panel import has_returns
from r4ts.panel.stillness import standing_still
from r4ts.scanning.result import ScanResult
from r4ts.wording import abbreviated, date_text, plain

FEWEST_RECORD_ROWS = 20  # that an update needs, for its rates and its past forecasts to be worth showing
SHORT_NAME_LENGTH = 24  # characters that fit in a table
FAINTEST_SCORE = 2.0  # on a map, the colour deepens from this size of score
STRONGEST_SCORE = 6.0  # to this one
COLUMN_GROUPS = 8  # in which a grid is worked through, so that the arrays on the way are that much smaller
LARGEST_LOG_RETURN = 80.0  # whose percent change a 32-bit float still holds


class Grids:
    """The timeline is the result's dates, after a first row of prices if a bad cell is on that.

    With `earlier_rows`, the timeline of a `Monitor`'s update also has some rows before its own, which then
    begin at `first_row`. The arrays are not to be changed: where they can, they share the result's memory.
    """

    def __init__(self, result: ScanResult, *, earlier_rows: bool = False) -> None:
        self.result = result
        self.settings = result.settings
        self.unit = result.panel.modelled_unit
        self.is_return = has_returns(result.panel)
        self.series = result.scores.columns
        self.names = [plain(name) for name in self.series]
        self.panel = result.recent if earlier_rows and result.recent else result.panel

        dates = self.panel.modelled.index
        anomaly_dates = pd.Index(result.anomalies["date"]).unique()
        other_dates = anomaly_dates[~anomaly_dates.isin(dates)]
        self.dates = other_dates.append(dates) if len(other_dates) else dates
        self.first_row = len(dates) - len(result.scores)
        self.last_row = len(self.dates) - 1

        self.observed = self.on_timeline(result.panel.modelled)
        if self.first_row:  # the earlier rows are not screened
            earlier = self.on_timeline(self.panel.modelled)[: self.first_row]
            self.observed = np.vstack([earlier, self.observed[self.first_row :]])
        self.expected = self.on_timeline(result.expected)
        self.scores = self.on_timeline(result.scores)
        self.forecasts = self.on_timeline(result.forecasts)
        self.lower = self.on_timeline(result.lower)
        self.upper = self.on_timeline(result.upper)
        self.flags: Mask = result.flags.reindex(self.dates, fill_value=False).to_numpy(bool)

    @property
    def has_record(self) -> bool:
        """Whether there are enough rows to show rates, and how past forecasts did."""
        return self.first_row == 0 or len(self.result.scores) >= FEWEST_RECORD_ROWS

    @cached_property
    def period(self) -> str:
        """What to call a row."""
        return period_of(self.dates)

    @cached_property
    def short_names(self) -> list[str]:
        return abbreviated(self.names, SHORT_NAME_LENGTH)

    @cached_property
    def row_scores(self) -> Floats:
        return self.on_timeline(self.result.row_scores.to_frame())[:, 0]

    @cached_property
    def naive(self) -> Floats:
        """The forecast to beat: zero, or for levels the last value."""
        if self.unit != "levels":
            return np.broadcast_to(0.0, self.observed.shape)
        return self.on_timeline(self.panel.modelled.ffill().shift())

    @cached_property
    def tests_interval(self) -> Mask:
        """The cells that have a value and a forecast, less the later rows of a halt."""
        has_value = ~np.isnan(self.observed)
        is_unchanged = self.observed == self.naive
        is_halted = np.hstack(
            [standing_still(is_unchanged[:, group], has_value[:, group]) for group in self.column_groups]
        )
        return has_value & ~np.isnan(self.forecasts) & ~is_halted

    @cached_property
    def inside_interval(self) -> Mask:
        return self.tests_interval & (self.observed >= self.lower) & (self.observed <= self.upper)

    @property
    def column_groups(self) -> list[slice]:
        width = ceil(len(self.series) / COLUMN_GROUPS)
        return [slice(first, first + width) for first in range(0, len(self.series), width)]

    def on_timeline(self, table: pd.DataFrame) -> Floats:
        if not table.index.equals(self.dates):
            table = table.reindex(self.dates)
        return table.to_numpy(float)

    def rows(self, dates: Iterable[Any]) -> Ints:
        """Where the dates are on the timeline; -1 for one that is not."""
        return self.dates.get_indexer(pd.Index(list(dates), tupleize_cols=False))

    def spans(self, episodes: pd.DataFrame) -> list[tuple[int, int]]:
        """The first and the last row of each, as far as it is on the timeline."""
        first_rows = np.maximum(self.rows(episodes["start"]), 0)
        last_rows = np.where(episodes["end"].isna(), self.last_row, self.rows(episodes["end"]))
        return list(zip(first_rows.tolist(), last_rows.tolist(), strict=True))

    def spaced_rows(self, step: int) -> Ints:
        """Every `step`-th of the result's own rows, such that the last is among them."""
        return np.arange(self.last_row, self.first_row - 1, -step)[::-1]

    def columns(self, names: Iterable[Any]) -> Ints:
        """-1 for a name that is no series', such as that of cash."""
        places = {name: j for j, name in enumerate(self.series)}
        return np.array([places.get(name, -1) for name in names], dtype=np.intp)

    def date(self, row: int) -> str:
        return plain(date_text(self.dates[row]))

    def unit_of(self, column: int) -> str:
        """Of what is modelled of a series; or for a negative column, of the panel."""
        is_change = self.unit == "returns" and column >= 0 and not self.is_return[column]
        return "differences" if is_change else self.unit

    def is_change(self, columns: Ints) -> Mask:
        """Which of these columns hold the changes of a level, in a panel of returns."""
        return (self.unit == "returns") & (columns >= 0) & ~self.is_return[np.maximum(columns, 0)]

    def number(self, column: int, value: float, beside: float = 0.0) -> str:
        """A series' value as the sentences of findings have it."""
        return (
            ""
            if np.isnan(value)
            else true_minus(Wording(self.unit_of(column), self.dates).number(value, beside))
        )


def true_minus(number: str) -> str:
    return number.replace("-", "−")


def ratio(top: Any, bottom: Any) -> Floats:
    """NaN where there is nothing to divide by."""
    return np.asarray(top / np.where(bottom > 0, bottom, np.nan))


def percent_changes(log_returns: Floats) -> Floats:
    return 100 * np.expm1(np.minimum(log_returns, LARGEST_LOG_RETURN))


def pooled(scores: Floats, step: int) -> Floats:
    """The score farthest from zero in each `step` rows, so that no spike is averaged away."""
    highest = scores[::step].copy()
    lowest = highest.copy()
    for offset in range(1, step):
        later = scores[offset::step]  # the last block may lack this row
        highest[: len(later)] = np.fmax(highest[: len(later)], later)
        lowest[: len(later)] = np.fmin(lowest[: len(later)], later)
    return np.where(highest >= -lowest, highest, lowest)


def outline_rows(values: Floats, n_blocks: int) -> Ints:
    """The rows of the highest and the lowest value in each block. A line through them keeps every peak."""
    step = ceil(len(values) / n_blocks)
    blocks = np.pad(values, (0, -len(values) % step), constant_values=np.nan).reshape(-1, step)
    starts = np.arange(0, len(values), step)
    highest = np.where(np.isnan(blocks), -np.inf, blocks).argmax(axis=1)
    lowest = np.where(np.isnan(blocks), np.inf, blocks).argmin(axis=1)
    return np.union1d(starts + highest, starts + lowest)


def factor_paths(result: ScanResult, model: str) -> pd.DataFrame:
    """Dates by factor."""
    values = result.factors[result.factors["model"] == model]
    return values.pivot(index="date", columns="factor", values="value").reindex(result.scores.index)


def latest_loadings(result: ScanResult, model: str) -> pd.DataFrame:
    """Series by factor, from the last fit that has any."""
    loadings = result.loadings[result.loadings["model"] == model]
    latest = loadings[loadings["fit"] == loadings["fit"].max()]  # each factor in turn lists the fit's series
    n_factors = latest["factor"].nunique()
    series = pd.Index(latest["series"][latest["factor"] == 1])
    table = latest["loading"].to_numpy().reshape(n_factors, len(series)).T
    return pd.DataFrame(table, series, pd.RangeIndex(1, n_factors + 1, name="factor"))
