"""Both models of one window. A fit is a pure function of its window, so any worker can make it."""

from dataclasses import dataclass, field

import numpy as np

from r4ts.arrays import Floats, Ints
from r4ts.var.lagged_fit import LaggedFit, fit_lagged
from r4ts.var.same_day_fit import SameDayFit, fit_same_day

RECENT_ROWS = 63  # a series that has not moved for longer has left the model
FEWEST_MOVES = 20


@dataclass(frozen=True)
class Recipe:
    lags: int
    rank: int | None
    factors: int | None
    penalty: str


@dataclass(frozen=True, eq=False)
class WindowFit:
    members: Ints  # the series that were fitted; the others are judged on their own
    lagged: LaggedFit | None = None
    same_day: SameDayFit | None = None
    outlier_rows: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))  # from the window's start
    outlier_series: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    outlier_sizes: Floats = field(default_factory=lambda: np.empty(0))
    converged: bool = True
    error: str = ""


def fit_window(z: Floats, joined: Ints, recipe: Recipe) -> WindowFit:
    """Fit a window of scaled values, NaN where missing. A failure comes back as the fit's `error`."""
    moved = np.abs(z) > 0
    enough = np.count_nonzero(moved, axis=0) >= min(FEWEST_MOVES, len(z) // 2)
    members = joined[(enough & moved[-RECENT_ROWS:].any(axis=0))[joined]]
    if not len(members):
        return WindowFit(members)
    if len(members) < z.shape[1]:
        z, moved = z[:, members], moved[:, members]
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            lagged, solution = fit_lagged(z, recipe.lags, recipe.rank, recipe.penalty)
            same_day = None
            if len(members) > 1:  # an unchanged value is more often a closed market than a return of zero
                same_day = fit_same_day(solution.residuals + solution.C, moved[recipe.lags :], recipe.factors)
    except (ArithmeticError, ValueError, MemoryError) as error:  # LinAlgError is a ValueError
        return WindowFit(members, converged=False, error=f"{type(error).__name__}: {error}")
    cells = np.flatnonzero(solution.C != 0)
    rows, columns = np.divmod(cells, len(members))
    sizes = solution.C.flat[cells]
    return WindowFit(
        members, lagged, same_day, rows + recipe.lags, members[columns], sizes, solution.converged
    )
