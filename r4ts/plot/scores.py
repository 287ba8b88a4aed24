"""Scores over time: those of whole rows, and the map of every value's."""

from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from r4ts.plot.canvas import (
    DOWN,
    INCIDENT_COLOUR,
    INK,
    MARKET,
    NO_VALUE,
    QUIET,
    UP,
    axes,
    legend,
    name_ticks,
    time_axis,
    title,
)
from r4ts.plot.inputs import Result, scan_of
from r4ts.report.grids import FAINTEST_SCORE, STRONGEST_SCORE, Grids, pooled
from r4ts.report.incidents import carriers, incidents_of
from r4ts.report.text import INCIDENT, event_name, shown_scores

MOST_COLUMNS = 400  # so that each is at least two pixels wide
MOST_NAMES = 40
WHITE_SHARE = FAINTEST_SCORE / STRONGEST_SCORE / 2  # of the colour scale, on each side of its middle
COLOURS = LinearSegmentedColormap.from_list(
    "r4ts", [(0, DOWN), (0.5 - WHITE_SHARE, "white"), (0.5 + WHITE_SHARE, "white"), (1, UP)]
).with_extremes(bad=NO_VALUE)


def row_scores(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw how abnormal each row is as a whole, with the incidents shaded from their start to their end.

    The score is near 1 on ordinary rows, where a dotted line runs. Only a panel of levels has incidents.

    Parameters
    ----------
    result : ScanResult or BacktestResult
        What `scan` or `backtest` gave.
    ax : matplotlib Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import numpy as np, pandas as pd, r4ts
    >>> load = pd.DataFrame(np.random.default_rng(0).normal(50, 1, (300, 2)), columns=["A", "B"])
    >>> load.iloc[200:220] += 30
    >>> ax = r4ts.plot.row_scores(r4ts.scan(r4ts.Panel.from_levels(load)))
    """
    grids = Grids(scan_of(result))
    ax = axes(ax)
    x = time_axis(ax, grids.dates)
    ax.plot(x, grids.row_scores, color=INK, linewidth=0.7, label="row score")
    ax.axhline(1, color=QUIET, linewidth=0.8, linestyle=":", label="ordinary")
    for k, (first, last) in enumerate(grids.spans(incidents_of(grids.result))):
        # The edge keeps a short incident from vanishing on a long timeline.
        patch = ax.axvspan(x[first], x[last], color=INCIDENT_COLOUR, alpha=0.22, linewidth=0.6, zorder=1.5)
        if k == 0:
            patch.set_label(INCIDENT)
    ax.set_ylim(bottom=0)
    ax.set_ylabel("row score")
    title(ax, "How abnormal each row is")
    legend(ax)
    return ax


def score_map(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw the scores of all series over time, with the anomalies, incidents and market events marked.

    Where several rows share a column, it shows the score farthest from zero. Grey is not judged.

    Parameters
    ----------
    result : ScanResult or BacktestResult
        What `scan` or `backtest` gave.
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
    >>> ax = r4ts.plot.score_map(result)
    """
    grids = Grids(scan_of(result))
    n_rows, n_series = grids.scores.shape
    ax = axes(ax, (10, min(8.0, 2.2 + 0.2 * n_series)))
    x = time_axis(ax, grids.dates)
    edges = _row_edges(x)
    step = ceil(n_rows / MOST_COLUMNS)
    mesh = ax.pcolormesh(
        np.append(edges[:-1:step], edges[-1]),
        np.arange(n_series + 1) - 0.5,
        pooled(grids.scores, step).T,
        cmap=COLOURS,
        vmin=-STRONGEST_SCORE,
        vmax=STRONGEST_SCORE,
        rasterized=True,
    )
    ax.figure.colorbar(mesh, ax=ax, label="score", extend="both", pad=0.015, fraction=0.04)
    _mark_incidents(ax, grids, edges)
    _mark_anomalies(ax, grids, x)
    _mark_market_events(ax, grids, x)
    ax.set(xlim=(edges[0], edges[-1]), ylim=(n_series - 0.5, -0.5))
    name_ticks(ax.yaxis, grids.names, MOST_NAMES, fontsize="small")
    title(ax, "Scores", pad=12)
    if ax.get_legend_handles_labels()[0]:
        legend(ax)
    return ax


def _row_edges(x: Any) -> Any:
    """Halfway between the rows, and as far beyond the first and the last."""
    if len(x) == 1:
        half: Any = np.timedelta64(12, "h") if x.dtype.kind == "M" else 0.5
        return np.concatenate([x - half, x + half])
    halves = np.diff(x) / 2
    return np.concatenate([x[:1] - halves[0], x[:-1] + halves, x[-1:] + halves[-1]])


def _mark_incidents(ax: Axes, grids: Grids, edges: Any) -> None:
    """A bar along each series that carries one."""
    incidents = incidents_of(grids.result)
    bars = [
        (column, first, last)
        for incident, (first, last) in zip(incidents.to_dict("records"), grids.spans(incidents), strict=True)
        for column in grids.columns(carriers(incident))
    ]
    if bars:
        columns, first_rows, last_rows = np.array(bars).T
        ax.hlines(
            columns,
            edges[first_rows],
            edges[last_rows + 1],
            color=INCIDENT_COLOUR,
            linewidth=2,
            capstyle="projecting",
            label=INCIDENT,
        )


def _mark_anomalies(ax: Axes, grids: Grids, x: Any) -> None:
    anomalies = grids.result.anomalies
    places = x[grids.rows(anomalies["date"])]
    columns = grids.columns(anomalies["series"])
    scores = shown_scores(anomalies).to_numpy()
    area = 36 if len(grids.series) <= MOST_NAMES else 12
    for which, marker, colour, name in (
        (scores < 0, "v", DOWN, "anomaly below"),
        (scores >= 0, "^", UP, "anomaly above"),
        (np.isnan(scores), "s", INK, "fault with no score"),
    ):
        if which.any():
            ax.scatter(
                places[which],
                columns[which],
                s=area,
                marker=marker,
                color=colour,
                edgecolors="white",
                linewidths=0.4,
                label=name,
            )


def _mark_market_events(ax: Axes, grids: Grids, x: Any) -> None:
    """Just above the map."""
    places = x[grids.rows(grids.result.market_events["date"])]
    if len(places):
        ax.plot(
            places,
            np.full(len(places), 1.012),
            "D",
            color=MARKET,
            markersize=3.5,
            label=event_name(grids.result),
            transform=ax.get_xaxis_transform(),
            clip_on=False,
        )
