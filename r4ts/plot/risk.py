"""A portfolio's returns against their value at risk, and who carries the risk."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from r4ts.errors import InputError, check_choice, check_count
from r4ts.plot.canvas import DOWN, INK, LITERAL, QUIET, UP, axes, circle, label, legend, time_axis, title
from r4ts.plot.inputs import checked_risk
from r4ts.risk.days import var_name
from r4ts.risk.result import PortfolioRisk

LONGEST_NAME = 48  # characters, which leaves room for the name of a factor


def value_at_risk(risk: PortfolioRisk, *, last: int | None = None, ax: Axes | None = None) -> Axes:
    """Draw a portfolio's returns against their value at risk and expected shortfall, and circle the breaches.

    Parameters
    ----------
    risk : PortfolioRisk
        What `portfolio_risk` gave.
    last : int, optional
        How many of the latest rows, or spans, to draw. By default, all that have a value at risk.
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
    >>> ax = r4ts.plot.value_at_risk(r4ts.portfolio_risk(result, {"A": 0.6, "B": 0.4}))
    """
    history = checked_risk(risk).history.dropna(subset="var")
    if last is not None:
        check_count("last", last, 1)
        history = history.tail(last)
    if history.empty:
        raise InputError("No row has a value at risk to plot. Give holdings from an earlier date.")
    ax = axes(ax)
    x = time_axis(ax, history.index)
    breach = history["breach"].to_numpy()
    ax.vlines(x, 0, history["return"], color=QUIET, linewidth=0.7, label="return")
    ax.plot(x, -history["var"], color=INK, linewidth=0.9, label="value at risk")
    ax.plot(x, -history["es"], color=UP, linewidth=0.6, linestyle=":", label="expected shortfall")
    circle(ax, x[breach], history["return"][breach], "breach", area=28, width=1.1)
    ax.yaxis.set_major_formatter(PercentFormatter(1.0))
    expected = history["return"].count() * (1 - risk.level)
    title(
        ax, f"{var_name(risk.level, risk.horizon)}: {breach.sum():,} breached, for {expected:,.1f} expected"
    )
    legend(ax)
    return ax


def contributions(risk: PortfolioRisk, by: str = "series", *, most: int = 15, ax: Axes | None = None) -> Axes:
    """Draw who carries the next row's value at risk. A hedge has a negative bar.

    Parameters
    ----------
    risk : PortfolioRisk
        What `portfolio_risk` gave.
    by : {"series", "group", "factor", "currency"}, default "series"
        How to split the risk.
    most : int, default 15
        The most names to draw. The others share one more bar.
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
    >>> ax = r4ts.plot.contributions(r4ts.portfolio_risk(result, {"A": 0.6, "B": 0.4}))
    """
    check_choice("by", by, ("series", "group", "factor", "currency"))
    check_count("most", most, 1)
    parts = checked_risk(risk).contributions.query("by == @by").dropna(subset="var")
    if parts.empty:
        needs = {"group": ", and groups", "currency": ", and several currencies"}.get(by, "")
        raise InputError(f"There are no contributions by {by}. They need a forecast{needs}.")
    shown = parts.loc[parts["var"].abs().nlargest(most).index].sort_values("var", ascending=False)
    names = [label(name, LONGEST_NAME) for name in shown["name"]]
    sizes = shown["var"].tolist()
    others = parts["var"].drop(shown.index)
    if len(others):
        names.append(f"{len(others):,} more")
        sizes.append(others.sum())
    ax = axes(ax, (8, 1.2 + 0.28 * len(names)))
    ax.barh(np.arange(len(names)), sizes, color=[DOWN if size > 0 else UP for size in sizes])
    ax.set_yticks(range(len(names)), names, **LITERAL)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.axvline(0, color=INK, linewidth=0.6)
    ax.xaxis.set_major_formatter(PercentFormatter(1.0))
    title(ax, f"{var_name(risk.level)} of {sum(sizes):.2%}, by {by}")
    return ax
