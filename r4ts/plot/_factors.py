"""Plots of factors and of their loadings, from a scan or from a fitted model."""

from collections.abc import Callable
from itertools import cycle
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from r4ts.errors import InputError, check_choice, check_count, check_switch
from r4ts.monitor.result import ScanResult
from r4ts.plot._canvas import (
    DOWN,
    INK,
    LITERAL,
    MARKET,
    QUIET,
    UP,
    axes,
    label,
    legend,
    name_ticks,
    time_axis,
    title,
)
from r4ts.plot._inputs import Result, fitted, scan_of
from r4ts.report.page.factors import factor_paths, latest_loadings

Model = Literal["same_day", "lagged"]
LINES = ((INK, "-"), (UP, "-"), (DOWN, "--"), (MARKET, ":"), (QUIET, "-."), (UP, "--"), (DOWN, ":"))
SHOWN_FACTORS = 3
MOST_NAMES, MOST_CALLOUTS = 70, 5


def factors(
    result: Any,
    *,
    factor: int | list[int] | None = None,
    model: Model = "same_day",
    cumulative: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Factors over time: the first three, or those that `factor` numbers from 1.

    `result` is a scan, a backtest, or a fitted RobustRRR or RobustVAR; `model` picks among a scan's two.
    `cumulative` draws running sums, which by default is done for dated rows.
    """
    table, name = _table(result, model, factor_paths, "factors_")
    if cumulative is None:
        cumulative = isinstance(table.index, pd.DatetimeIndex)
    check_switch("cumulative", cumulative)
    numbers: list[Any] = list(table.columns[:SHOWN_FACTORS]) if factor is None else np.ravel(factor).tolist()
    paths = [_column(table, number) for number in numbers]
    ax = axes(ax)
    x = time_axis(ax, table.index)
    ax.axhline(0, color=QUIET, linewidth=0.6)
    for path, (colour, dashes) in zip(paths, cycle(LINES)):
        values = path.cumsum() if cumulative else path
        ax.plot(
            x, values.to_numpy(), color=colour, linestyle=dashes, linewidth=1.1, label=f"factor {path.name}"
        )
    ax.set_ylabel("running sum" if cumulative else "value")
    title(ax, f"{name}factors".capitalize())
    legend(ax, len(LINES))
    return ax


def loadings(result: Any, *, factor: int = 1, model: Model = "same_day", ax: Axes | None = None) -> Axes:
    """Each series' loading on one factor, with She and Chen's reference lines.

    The lines are at ±d/√m, for loadings of length d on m series: where all would lie if equal in size.
    `result` is a fitted RobustRRR or RobustVAR, or a scan or backtest, whose latest `model` is drawn.
    """
    table, name = _table(result, model, latest_loadings, "loadings_")
    values = _column(table, factor).to_numpy()
    places, reference = np.arange(len(values)), float(np.sqrt(np.mean(values**2)))
    ax = axes(ax)
    ax.bar(places, values, color=np.where(np.abs(values) > reference, UP, "#b9c2ce"))
    ax.axhline(0, color=QUIET, linewidth=0.6)
    for side in (1, -1):
        ax.axhline(side * reference, color=DOWN, linestyle="--", linewidth=1)
    if len(values) <= MOST_NAMES:
        crowded = len(values) * max(len(label(each)) + 1 for each in table.index) > 90
        name_ticks(ax.xaxis, table.index, MOST_NAMES, rotation=90 * crowded, fontsize="small")
    else:
        largest = ", ".join(label(table.index[k]) for k in np.argsort(-np.abs(values))[:MOST_CALLOUTS])
        ax.set_xticks([])
        ax.set_xlabel(f"{len(values):,} series, in their given order. Largest: {largest}", **LITERAL)
    ax.margins(x=0.01)
    ax.set_ylabel("loading")
    title(ax, f"Loadings on {name}factor {factor}")
    return ax


def _table(
    result: Any, model: str, of_scan: Callable[[ScanResult, str], pd.DataFrame], attribute: str
) -> tuple[pd.DataFrame, str]:
    """A table with one column per factor, and the adjective for those factors."""
    check_choice("model", model, ("same_day", "lagged"))
    if isinstance(result, Result):
        table, name = of_scan(scan_of(result), model), model.replace("_", "-") + " "
    else:
        table, name = fitted(result, attribute, "a scan, a backtest, or a fitted RobustRRR or RobustVAR"), ""
    if table.empty:
        raise InputError(
            f"There are no {name}factors to plot. They take a fit of rank 1 or more, and same-day ones take "
            "two series or more."
        )
    return table, name


def _column(table: pd.DataFrame, factor: int) -> "pd.Series[float]":
    check_count("factor", factor, 1)
    if factor not in table.columns:
        raise InputError(f"There is no factor {factor}. Give a number from 1 to {table.columns.max()}.")
    return table[factor]
