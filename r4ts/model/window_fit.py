"""When windows fall due, and both models of each. A fit is a pure function of its window."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints
from r4ts.model.lagged_fit import CANDIDATES, Applied, LaggedFit, fit_lagged
from r4ts.model.lags import THRESHOLD, clean_lags, lagged
from r4ts.model.same_day_fit import SameDayFit, day_scales, fit_same_day
from r4ts.regression.descent import EXACT_BELOW
from r4ts.regression.ridge import SlidingGram
from r4ts.regression.rules import RULES

EXPANDING_REFITS = 50  # an expanding window is refitted once it has grown by this fraction of itself
RECENT_ROWS = 63  # a series that has not moved for longer has left the model
FEWEST_MOVES = 20
STACK_CELLS = 130_000  # in the windows that are fitted together, so that they stay in the processor's cache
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


@dataclass(frozen=True, eq=False)
class WindowFit:
    members: Ints  # the series that were fitted; the others are judged on their own
    applied: Applied | None = None  # the lagged model, on the rows that it serves
    lagged: LaggedFit | None = None  # or in whole, where those are many or yet to come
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
        self.Y = np.where(np.isnan(z), 0.0, z)[lags:]  # zero is what was expected of a missing value
        self.clean = self.Y * (np.abs(self.Y) <= THRESHOLD)
        self.moved = (self.Y != 0).astype(float)  # an unchanged value is mostly a closed market
        self.day = day_scales(self.Y, self.moved)[:, None]
        self.weights = self.moved / self.day
        self.grams = SlidingGram(self.X)

    def fit(self, stack: Sequence[Window], recipe: Recipe) -> list[WindowFit]:
        lags, members, rule = recipe.lags, self.members, RULES[recipe.penalty](THRESHOLD)
        starts, stops, serves = np.array(stack).T
        stops, n = stops - lags, stops[-1] - lags - starts[-1]
        X, Y, start, moved, weights, day = (
            _stacked(rows, stops, n) for rows in (self.X, self.Y, self.clean, self.moved, self.weights, self.day)
        )
        grams = np.array([self.grams.of(window.start, window.stop - lags) for window in stack])
        model, descent = fit_lagged(X, np.sign(day.mT), grams, Y, start, recipe.rank, rule)
        same_day: Sequence[SameDayFit | None] = [None] * len(stack)
        if len(members) > 1:
            values = descent.fit.errors(Y)
            same_day = fit_same_day(np.multiply(values, weights, out=values), moved, day.mT, recipe.factors, rule)

        reduced = (serves > 0) & (serves * CANDIDATES < n + X.shape[2])  # its results are less to send back
        ahead = stops[:, None] + np.arange(max((serves * reduced).max(), 1))
        applied = model.apply(self.X.take(ahead, axis=0, mode="clip"))
        windows, places, series = np.unravel_index(descent.cells, Y.shape)
        places = places - (n - stops + starts)[windows]  # less the padding
        outliers = [part[places >= 0] for part in (places + lags, members[series], descent.shifts)]
        cuts = windows[places >= 0].searchsorted(np.arange(len(stack) + 1)).tolist()
        return [
            WindowFit(
                members,
                applied[k],
                None if reduced[k] else model[k : k + 1],
                fit,
                tuple(part[cuts[k] : cuts[k + 1]] for part in outliers),
                bool(descent.converged[k]) and (fit is None or fit.converged),
            )
            for k, fit in enumerate(same_day)
        ]


def fit_windows(z: Floats, windows: Sequence[Window], joined_at: Ints, recipe: Recipe) -> list[WindowFit]:
    """Fit windows of the scaled values z. A failure comes back as that fit's `error`."""
    moves = np.zeros((len(z) + 1, z.shape[1]), dtype=np.int32)
    np.cumsum(np.abs(z) > 0, axis=0, out=moves[1:])
    starts, stops, _ = np.array(windows).T
    enough = moves[stops] - moves[starts] >= np.minimum(FEWEST_MOVES, (stops - starts) // 2)[:, None]
    recent = moves[stops] > moves[np.maximum(starts, stops - RECENT_ROWS)]
    fitted, fits = enough & recent & (joined_at <= stops[:, None]), list[WindowFit]()
    for _, group in groupby(range(len(windows)), lambda k: fitted[k].tobytes()):
        members, alike = fitted[len(fits)].nonzero()[0], [windows[k] for k in group]
        if not len(members):
            fits += [WindowFit(members)] * len(alike)
            continue
        prepared = Prepared(z, members, recipe.lags)
        for stack in _stacks(alike, len(members), recipe.lags):
            fits += _fit(prepared, stack, recipe)
    return fits


def _fit(prepared: Prepared, stack: Sequence[Window], recipe: Recipe) -> list[WindowFit]:
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
            return prepared.fit(stack, recipe)
    except (ArithmeticError, ValueError) as error:  # LinAlgError is a ValueError
        if len(stack) > 1:
            return [fit for window in stack for fit in _fit(prepared, [window], recipe)]
        return [WindowFit(prepared.members, converged=False, error=f"{type(error).__name__}: {error}")]


def _stacks(windows: Sequence[Window], series: int, lags: int) -> Iterator[list[Window]]:
    """Small windows are fitted together, since a call to numpy takes longer than its work on one of them.

    Those of a stack are evenly spaced, and have more rows than lags of all series. One that is shorter than
    the last starts at the first row.
    """
    stack = [windows[0]]
    for window in windows[1:]:
        first, rows = stack[0], window.stop - window.start
        small = series < EXACT_BELOW and (len(stack) + 1) * rows * series * lags <= STACK_CELLS
        tall = first.stop - first.start - lags > series * lags
        even = len(stack) == 1 or window.stop - stack[-1].stop == stack[1].stop - first.stop
        if not (small and tall and even):
            yield stack
            stack = []
        stack.append(window)
    yield stack


def _stacked(rows: Floats, stops: Ints, length: int) -> Floats:
    """A view of the `length` rows before each of some evenly spaced `stops`, with zeros before the first."""
    start, step = int(stops[0]) - length, int(stops[min(1, len(stops) - 1)] - stops[0])
    span = rows[max(start, 0) : stops[-1]]
    if start < 0:
        span = np.concatenate([np.zeros((-start, rows.shape[1])), span])
    shape = len(stops), length, rows.shape[1]
    return np.ndarray(shape, buffer=span, strides=(step * span.strides[0], *span.strides))
