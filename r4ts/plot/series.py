"""Plots of one series: its anomalies, and its forecast."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from r4ts.arrays import Floats
from r4ts.detect.findings import KINDS
from r4ts.detect.incident_finding import Incident
from r4ts.detect.jumps import Move
from r4ts.errors import InputError, check_count, check_switch
from r4ts.plot.canvas import (
    BAND,
    DOWN,
    INCIDENT_COLOUR,
    INK,
    LITERAL,
    QUIET,
    UP,
    axes,
    circle,
    legend,
    round_ticks,
    time_axis,
    title,
)
from r4ts.plot.inputs import Result, column_of, scan_of
from r4ts.report.grids import Grids, percent_changes
from r4ts.report.incidents import carriers
from r4ts.report.text import kind_name
from r4ts.scanning.findings import is_in, kinds_in
from r4ts.scanning.result import with_open_episodes

EPISODE_COLOURS = ("#1768b3", "#1b9e77", "#d98a00", "#c2185b", "#0b7c85")
OUTLOOK_BAND = "#a9c8e8"
MEASURES = {"returns": "change (%)", "levels": "level", "differences": "change"}


def anomalies(
    result: Result, series: Hashable = None, *, prices: bool = False, ax: Axes | None = None
) -> Axes:
    """Draw one series with its anomalies circled, and its episodes shaded from their onset to their end.

    Any kind but a plain move is named beside its circle. A value that was set aside has no height, so it
    is a cross on the x axis. An incident is shaded on every series that carries it.

    Parameters
    ----------
    result : ScanResult or BacktestResult
        What `scan` or `backtest` gave.
    series : label, optional
        The series to draw. A panel of one needs no name.
    prices : bool, default False
        Whether to draw the prices, instead of the percent changes (or the levels) inside their intervals.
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
    >>> ax = r4ts.plot.anomalies(result, "A")
    """
    check_switch("prices", prices)
    grids = Grids(scan_of(result))
    j = column_of(grids, series)
    price_table = grids.result.panel.prices
    if prices and price_table is None:
        raise InputError(
            "This panel was not made from prices, so there are none to plot. Leave prices=False."
        )
    ax = axes(ax)
    x = time_axis(ax, grids.dates)
    if prices and price_table is not None:
        values = price_table.iloc[:, j].reindex(grids.dates).to_numpy()
    else:
        values = _as_drawn(grids, j, grids.observed[:, j])
        lower = _as_drawn(grids, j, grids.lower[:, j])
        upper = _as_drawn(grids, j, grids.upper[:, j])
        ax.fill_between(x, lower, upper, color=BAND, linewidth=0, step="mid", label=_interval_name(grids))
    ax.plot(x, values, color=INK, linewidth=0.7, label="observed")
    _shade_episodes(ax, grids, x, j)
    _circle_anomalies(ax, grids, x, values, j)
    ax.set_ylabel(("price" if grids.is_return[j] else "level") if prices else MEASURES[grids.unit_of(j)])
    title(ax, grids.names[j])
    legend(ax)
    return ax


def forecast(result: Result, series: Hashable = None, *, history: int = 40, ax: Axes | None = None) -> Axes:
    """Draw the last values of one series with their intervals, then its outlook.

    Each step's interval is for that step's own change (or level), not for the total up to it: see `fan`.

    Parameters
    ----------
    result : ScanResult or BacktestResult
        What `scan` or `backtest` gave.
    series : label, optional
        The series to draw. A panel of one needs no name.
    history : int, default 40
        How many past values to show.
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
    >>> ax = r4ts.plot.forecast(result, "A", history=20)
    """
    check_count("history", history, 1)
    grids = Grids(scan_of(result))
    j = column_of(grids, series)
    outlook = grids.result.outlook
    ahead = outlook[grids.columns(outlook["series"]) == j]
    if ahead.empty:
        raise InputError(
            f"{grids.names[j]} has no outlook: its history is too short, or it has stopped moving. Choose a "
            "series from the table outlook."
        )
    ax = axes(ax)
    values = _as_drawn(grids, j, grids.observed[-history:, j])
    past = np.arange(1 - len(values), 1)
    steps = ahead["step"].to_numpy()
    past_bounds = _as_drawn(grids, j, np.stack([grids.lower[-history:, j], grids.upper[-history:, j]]))
    bounds_ahead = _as_drawn(grids, j, ahead[["lower", "upper"]].to_numpy().T)
    _stepped_band(ax, past, past_bounds, BAND, _interval_name(grids))
    _stepped_band(ax, steps, bounds_ahead, OUTLOOK_BAND, "outlook")
    ax.plot(past, values, ".-", color=INK, linewidth=0.9, markersize=4, label="observed")
    means = _as_drawn(grids, j, ahead["forecast"].to_numpy())
    ax.plot(steps, means, "o--", color=UP, linewidth=1.2, markersize=4, label="forecast")
    ax.axvline(0.5, color=QUIET, linewidth=0.8, linestyle=":")
    round_ticks(ax)
    ax.set_xlabel(f"{grids.period}s from {grids.date(-1)}", **LITERAL)
    ax.set_ylabel(MEASURES[grids.unit_of(j)])
    title(ax, f"Outlook of {grids.names[j]}")
    legend(ax)
    return ax


def _circle_anomalies(ax: Axes, grids: Grids, x: Any, values: Floats, j: int) -> None:
    found = grids.result.anomalies
    own = found[grids.columns(found["series"]) == j]
    rows = grids.rows(own["date"])
    has_value = ~np.isnan(values[rows])
    circled = rows[has_value]
    circle(ax, x[circled], values[circled], "anomaly", area=90, width=1.5)
    set_aside = rows[~has_value]
    if len(set_aside):
        ax.plot(
            x[set_aside],
            np.zeros(len(set_aside)),
            "x",
            color=DOWN,
            clip_on=False,
            transform=ax.get_xaxis_transform(),
            label="invalid",
        )
    for row, kind in zip(circled, own["kind"][has_value], strict=True):
        if kind != Move.kind:
            place = (x[row], values[row])
            ax.annotate(kind, place, (7, 4), textcoords="offset points", fontsize="small", color=DOWN)


def _shade_episodes(ax: Axes, grids: Grids, x: Any, j: int) -> None:
    findings = with_open_episodes(grids.result)
    episodes = findings[is_in(findings, "episodes")]
    is_own = [
        grids.series[j] in (carriers(episode) if episode["kind"] == Incident.kind else [episode["series"]])
        for episode in episodes.to_dict("records")
    ]
    for kind, own in episodes[np.array(is_own, dtype=bool)].groupby("kind"):
        colour = _episode_colour(str(kind))
        patches = [
            ax.axvspan(x[first], x[last], color=colour, alpha=0.22, linewidth=0, zorder=1.5)
            for first, last in grids.spans(own)
        ]
        patches[0].set_label(kind_name(str(kind)))


def _episode_colour(kind: str) -> str:
    """Faults of the feed are grey. Each other kind has its own colour, the same in every plot."""
    if KINDS[kind].data_fault:
        return QUIET
    if kind == Incident.kind:
        return INCIDENT_COLOUR
    kinds = sorted(name for name in kinds_in("episodes") if not KINDS[name].data_fault)
    kinds.remove(Incident.kind)
    return EPISODE_COLOURS[kinds.index(kind) % len(EPISODE_COLOURS)]


def _stepped_band(ax: Axes, x: Any, bounds: Floats, colour: str, name: str) -> None:
    """Each pair of bounds is one step wide."""
    edges = np.stack([x - 0.5, x + 0.5], axis=1).ravel()
    lower, upper = bounds.repeat(2, axis=1)
    ax.fill_between(edges, lower, upper, color=colour, linewidth=0, label=name)


def _as_drawn(grids: Grids, j: int, values: Floats) -> Floats:
    return percent_changes(values) if grids.is_return[j] else values


def _interval_name(grids: Grids) -> str:
    return f"{100 * grids.settings.coverage:g}% interval"
