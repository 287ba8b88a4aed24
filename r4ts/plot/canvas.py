"""What the plots share: axes, colours, and users' text kept as text."""

from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from r4ts.errors import InputError
from r4ts.wording import date_text, plain

INK = "#15202e"
QUIET = "#7b8696"
UP = "#1768b3"
DOWN = "#c75300"
MARKET = "#53368f"
INCIDENT_COLOUR = "#8e4fb5"
BAND = "#dfe8f3"
NO_VALUE = "#e9ebee"
LINES = ((INK, "-"), (UP, "-"), (DOWN, "--"), (MARKET, ":"), (QUIET, "-."), (UP, "--"), (DOWN, ":"))
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # so that $x^2$ is not typeset
LONGEST_LABEL = 24  # characters


def axes(ax: Axes | None, size: tuple[float, float] = (9, 3.8)) -> Axes:
    if ax is None:
        from matplotlib import pyplot  # only here, so that a caller's own Figure needs no backend

        ax = pyplot.figure(figsize=size, layout="constrained").add_subplot()
        ax.spines[["top", "right"]].set_visible(False)
    if not isinstance(ax, Axes):
        raise InputError(f"ax is a {type(ax).__name__}. Give one matplotlib Axes, or leave it out.")
    return ax


def title(ax: Axes, text: str, pad: float | None = None) -> None:
    ax.set_title(plain(text), loc="left", pad=pad, **LITERAL)


def legend(ax: Axes, columns: int = 4) -> None:
    """Below the axes, where it hides no data."""
    inches = 0.48 if ax.get_xlabel() else 0.28
    below = ax.transAxes + ScaledTranslation(0, -inches, ax.figure.dpi_scale_trans)
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0,
    )


def circle(ax: Axes, x: Any, y: Any, name: str, *, area: float, width: float) -> None:
    ax.scatter(x, y, s=area, facecolors="none", edgecolors=DOWN, linewidths=width, zorder=3, label=name)


def label(name: object, longest: int = LONGEST_LABEL) -> str:
    text = plain(date_text(name) if isinstance(name, pd.Timestamp) else name)
    return text if len(text) <= longest else text[: longest - 1] + "…"


def tick_rotation(names: pd.Index, room: int) -> int:
    """Upright, if the names side by side would take more characters than there is `room` for."""
    width = max(len(label(name)) + 1 for name in names)
    return 90 if len(names) * width > room else 0


def round_ticks(ax: Axes, *, integer: bool = True) -> None:
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=integer))


def name_ticks(axis: Any, names: Sequence[object] | pd.Index, most: int, **style: Any) -> None:
    """Name the places 0, 1, 2 and so on: all of them, or `most` evenly spaced."""
    places = range(0, len(names), ceil(len(names) / most) or 1)
    axis.set_ticks(places, [label(names[k]) for k in places], **LITERAL, **style)


def time_axis(ax: Axes, dates: pd.Index) -> Any:
    """Set up the x axis for these rows, and give their places on it."""
    if isinstance(dates, pd.DatetimeIndex):
        locator = AutoDateLocator(minticks=3, maxticks=9)  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        return dates.tz_localize(None).to_numpy()
    if dates.dtype.kind in "iuf" and dates.is_monotonic_increasing:
        round_ticks(ax, integer=dates.dtype.kind != "f")
        return dates.to_numpy(float)
    name_ticks(ax.xaxis, dates, 6)
    return np.arange(len(dates), dtype=float)
