"""The plot of how betas on the known factors moved."""

from collections.abc import Hashable
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from r4ts.errors import InputError
from r4ts.plot.canvas import BAND, INK, LINES, QUIET, axes, label, legend, time_axis, title
from r4ts.plot.inputs import column_of, scan_of
from r4ts.report.grids import Grids
from r4ts.scanning.known import Exposures
from r4ts.scanning.result import exposures_of
from r4ts.wording import plain, some

LEGEND_COLUMNS = 6


def betas(result: Any, series: Hashable = None, *, factor: Hashable = None, ax: Axes | None = None) -> Axes:
    """Draw how betas on the known factors moved, each as it was known after its date.

    Parameters
    ----------
    result : ScanResult or BacktestResult
        Of a scan that was given `exog`.
    series : label, optional
        Whose betas. Without it, the plot is of the panel's median beta on one factor, with its middle half.
    factor : label, optional
        Which factor. By default all for a series, and the first for the panel.
    ax : matplotlib Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import numpy as np, pandas as pd, r4ts
    >>> rng = np.random.default_rng(0)
    >>> market = pd.DataFrame({"market": rng.normal(0, 0.01, 300)})
    >>> returns = pd.DataFrame(market.to_numpy() + rng.normal(0, 0.01, (300, 2)), columns=["A", "B"])
    >>> result = r4ts.scan(r4ts.Panel.from_returns(returns), exog=r4ts.Panel.from_returns(market))
    >>> ax = r4ts.plot.betas(result, "A")
    """
    scan = scan_of(result)
    exposures = exposures_of(scan)
    places = list(range(len(exposures.names))) if factor is None else [_place_of(exposures, factor)]
    is_of_panel = series is None and scan.scores.shape[1] > 1
    column = None if is_of_panel else column_of(Grids(scan), series)

    ax = axes(ax)
    x = time_axis(ax, scan.scores.index)
    ax.axhline(0, color=QUIET, linewidth=0.6)
    if column is None:
        _draw_panel(ax, x, exposures, places[0])
    else:
        for k, (colour, dashes) in zip(places, cycle(LINES)):
            path = exposures.betas_on(k)[:, column]
            ax.plot(
                x, path, color=colour, linestyle=dashes, linewidth=1.1, label=_legend_text(exposures.names[k])
            )
        title(ax, f"Betas of {label(scan.scores.columns[column])}")
    ax.set_ylabel("beta")
    legend(ax, LEGEND_COLUMNS)
    return ax


def _draw_panel(ax: Axes, x: Any, exposures: Exposures, k: int) -> None:
    lower, median, upper = (
        pd.DataFrame(exposures.betas_on(k)).quantile(np.array([0.25, 0.5, 0.75]), axis=1).to_numpy()
    )
    ax.fill_between(x, lower, upper, color=BAND, linewidth=0, label="middle half of the series")
    ax.plot(x, median, color=INK, linewidth=1.1, label="median")
    title(ax, f"Betas on {label(exposures.names[k])}")


def _legend_text(name: Hashable) -> str:
    """A legend typesets what stands between dollar signs, and hides a name that begins with an underscore."""
    text = label(name).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def _place_of(exposures: Exposures, factor: Hashable) -> int:
    names = list(exposures.names)
    if not isinstance(factor, Hashable) or factor not in names:
        raise InputError(
            f"There is no known factor {plain(repr(factor))}. Choose one of: {plain(some(names))}."
        )
    return names.index(factor)
