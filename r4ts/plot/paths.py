"""The fan of one series: where it may be after each of the next rows."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from r4ts.arrays import Floats
from r4ts.errors import InputError, check_count
from r4ts.plot.canvas import BAND, DOWN, INK, LITERAL, QUIET, UP, axes, legend, round_ticks, title
from r4ts.plot.inputs import Result, column_of, scan_of
from r4ts.plot.series import MEASURES
from r4ts.report.grids import Grids, percent_changes
from r4ts.scanning.result import row_of
from r4ts.scanning.settings import check_horizon
from r4ts.scanning.workers import one_thread

BANDS = {0.98: BAND, 0.9: "#bdd4ec", 0.5: "#92b8e0"}  # each share of the outcomes, with its colour


def fan(
    result: Result,
    series: Hashable = None,
    *,
    date: Any = None,
    horizon: int = 20,
    history: int = 40,
    ax: Axes | None = None,
) -> Axes:
    """Draw where a series may go after a date, by `ScanResult.ahead`, and where it went if that is known.

    Prices are drawn as prices, and returns as the percent change since that date. A split or a bad tick is
    drawn as the data have it.

    Parameters
    ----------
    result : ScanResult or BacktestResult
        What `scan` or `backtest` gave.
    series : label, optional
        The series to draw. A panel of one needs no name.
    date : label, optional
        The date after which the forecast was made. By default the last.
    horizon : int, default 20
        How many rows ahead to draw.
    history : int, default 40
        How many earlier rows to draw.
    ax : matplotlib Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import numpy as np, pandas as pd, r4ts
    >>> returns = 0.01 * np.random.default_rng(0).standard_normal((100, 2))
    >>> result = r4ts.scan(r4ts.Panel.from_returns(pd.DataFrame(returns, columns=["A", "B"])))
    >>> ax = r4ts.plot.fan(result, "A", date=80, horizon=10)
    """
    check_horizon(horizon)
    check_count("history", history, 1)
    scan = scan_of(result)
    grids = Grids(scan)
    j = column_of(grids, series)
    row = len(grids.dates) - 1 if date is None else row_of(scan, date)
    prediction = scan.joint.before(row + 1)
    place = scan.labels.places[j]
    if not prediction.active[0, place]:
        raise InputError(
            f"{grids.names[j]} has no forecast after {grids.date(row)}: its history is too short, or it has "
            "stopped. Choose another series or date."
        )
    with one_thread():
        joint = scan.joint.ahead(prediction, horizon, by_step=True)
        mean = joint.mean[:, 0, place]

    path = _Path(grids, j, row)
    steps = np.arange(horizon + 1)
    ax = axes(ax)
    for share, colour in BANDS.items():
        lower = path.ahead(joint.quantile((1 - share) / 2)[:, 0, place])
        upper = path.ahead(joint.quantile((1 + share) / 2)[:, 0, place])
        ax.fill_between(steps, lower, upper, color=colour, linewidth=0, label=f"{share:.0%}")
    ax.plot(steps, path.ahead(mean), "--", color=UP, linewidth=1.1, label="forecast")
    ax.plot(*path.observed(max(row - history, 0), row), color=INK, linewidth=1.1, label="observed")
    if row < len(grids.dates) - 1:
        ax.plot(*path.observed(row, row + horizon), color=DOWN, linewidth=1.1, label="what followed")
    ax.axvline(0, color=QUIET, linewidth=0.8, linestyle=":")
    round_ticks(ax)
    ax.set_xlabel(f"{grids.period}s from {grids.date(row)}", **LITERAL)
    ax.set_ylabel(path.measure)
    title(ax, f"{grids.names[j]}, as forecast after {grids.date(row)}")
    legend(ax, columns=6)
    return ax


class _Path:
    """A series' totals since the row of the forecast, or its levels; and their heights on the plot."""

    def __init__(self, grids: Grids, j: int, row: int) -> None:
        self.row = row
        self.unit = grids.unit_of(j)
        values = grids.result.returns.iloc[:, j]
        totals = values if self.unit == "levels" else values.cumsum()
        self.start = float(totals.ffill().fillna(0.0).iloc[row])
        self.totals = totals.to_numpy()
        if self.unit != "levels":
            self.totals = self.totals - self.start
            self.start = 0.0

        prices = grids.result.panel.prices if grids.result.panel.units.iloc[j] == "prices" else None
        self.price = np.nan if prices is None else prices.iloc[:, j].ffill().reindex(grids.dates).iloc[row]
        self.measure = MEASURES[self.unit] if np.isnan(self.price) else "price"

    def ahead(self, totals: Floats) -> Floats:
        """For the row of the forecast, and each later one."""
        return self._heights(np.append(self.start, totals))

    def observed(self, first: int, last: int) -> tuple[Floats, Floats]:
        """The places and heights of the rows that have a value."""
        totals = self.totals[first : last + 1]
        known = np.flatnonzero(~np.isnan(totals))
        return (first + known - self.row).astype(float), self._heights(totals[known])

    def _heights(self, totals: Floats) -> Floats:
        if self.unit != "returns":
            return totals
        changes = percent_changes(totals)
        return changes if np.isnan(self.price) else self.price * (1 + changes / 100)
