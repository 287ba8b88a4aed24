"""When windows fall due, and both models of each. A fit is a pure function of its window."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints
from r4ts.model.lagged_fit import CANDIDATES, LaggedFit, fit_lagged
from r4ts.model.lags import THRESHOLD, clean_lags, lagged
from r4ts.model.same_day_fit import SameDayFit, day_scales, fit_same_day
from r4ts.regression.ridge import SlidingGram
from r4ts.regression.rules import RULES

EXPANDING_REFITS = 50  # an expanding window is refitted once it has grown by this fraction of itself
RECENT_ROWS = 63  # a series that has not moved for longer has left the model
FEWEST_MOVES = 20
NO_CELLS = np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp), np.empty(0)


@dataclass(frozen=True)
class Schedule:
    window: int
    expanding: bool
    refit: int

    def start(self, row: int) -> int:
        """The first row of the window that is fitted just before `row`."""
        return 0 if self.expanding else max(0, row - self.window)

    def after(self, row: int) -> int:
        """The row of the refit that follows the one at `row`."""
        return row + (max(self.refit, row // EXPANDING_REFITS) if self.expanding else self.refit)


@dataclass(frozen=True)
class Recipe:
    lags: int
    rank: int | None
    factors: int | None
    penalty: str


class Window(NamedTuple):
    start: int
    stop: int
    serves: int  # the rows after it that its fit will judge; 0 if some of them are yet to come


class Applied(NamedTuple):
    """A lagged model, reduced to what it gives for the few rows that it serves, each from its own lags."""

    candidates: Floats
    factors: Floats
    loadings: Floats


@dataclass(frozen=True, eq=False)
class WindowFit:
    members: Ints  # the series that were fitted; the others are judged on their own
    lagged: LaggedFit | Applied | None = None
    same_day: SameDayFit | None = None
    outliers: tuple[Ints, Ints, Floats] = NO_CELLS  # of the lagged fit: rows of the window, series, sizes
    converged: bool = True
    error: str = ""


class Prepared:
    """What windows need of some series' scaled values.

    Each row depends on its own values alone (and X on its lags), so overlapping windows can share them.
    """

    def __init__(self, z: Floats, members: Ints, lags: int) -> None:
        z, self.members = z.take(members, axis=1), members
        self.X = lagged(clean_lags(z), lags)
        self.Y = np.where(np.isnan(z), 0.0, z)  # zero is what was expected of a missing value
        self.clean = self.Y * (np.abs(self.Y) <= THRESHOLD)
        self.moved = (self.Y != 0).astype(float)  # an unchanged value is mostly a closed market
        self.day = day_scales(self.Y, self.moved)
        self.weights = self.moved / self.day[:, None]
        self.grams = SlidingGram(self.X)

    def fit(self, window: Window, recipe: Recipe) -> WindowFit:
        (start, stop, serves), rule = window, RULES[recipe.penalty](THRESHOLD)
        rows, X = slice(start + recipe.lags, stop), self.X[start : stop - recipe.lags]
        gram = self.grams.of(start, stop - recipe.lags)
        model, descent = fit_lagged(X, gram, self.Y[rows], self.clean[rows], recipe.rank, rule)
        same_day, converged = None, descent.converged
        if len(self.members) > 1:
            values = descent.fit.errors(self.Y[rows])
            values *= self.weights[rows]
            same_day = fit_same_day(values, self.moved[rows], self.day[rows], recipe.factors, rule)
            converged &= same_day.converged
        places, series = np.divmod(descent.cells, len(self.members))
        outliers = places + recipe.lags, self.members[series], descent.shifts
        fit = WindowFit(self.members, model, same_day, outliers, converged)
        if 0 < serves * CANDIDATES < len(X) + self.X.shape[1]:  # its results are less to send back
            ahead = self.X[stop - recipe.lags : stop - recipe.lags + serves]
            return replace(fit, lagged=Applied(model.candidates(ahead), model.factors(ahead), model.loadings))
        return fit


def fit_windows(z: Floats, windows: Sequence[Window], joined_at: Ints, recipe: Recipe) -> list[WindowFit]:
    """Fit windows of the scaled values z. A failure comes back as that fit's `error`."""
    moves = np.zeros((len(z) + 1, z.shape[1]), dtype=np.int32)
    np.cumsum(np.abs(z) > 0, axis=0, out=moves[1:])
    starts, stops, _ = np.array(windows).T
    enough = moves[stops] - moves[starts] >= np.minimum(FEWEST_MOVES, (stops - starts) // 2)[:, None]
    recent = moves[stops] > moves[np.maximum(starts, stops - RECENT_ROWS)]
    fits, prepared = [], None
    with np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
        for window, fitted in zip(windows, enough & recent & (joined_at <= stops[:, None]), strict=True):
            members = fitted.nonzero()[0]
            if not len(members):
                fits.append(WindowFit(members))
                continue
            try:
                if prepared is None or prepared.members.tobytes() != members.tobytes():
                    prepared = Prepared(z, members, recipe.lags)
                fits.append(prepared.fit(window, recipe))
            except (ArithmeticError, ValueError) as error:  # LinAlgError is a ValueError
                fits.append(WindowFit(members, converged=False, error=f"{type(error).__name__}: {error}"))
    return fits
