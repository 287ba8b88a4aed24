"""When windows fall due, and both models of each. A fit is a pure function of its window.

Small windows are fitted in stacks, since a call to numpy takes longer than its work on one of them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.factors import SameDayFit, fit_same_day, row_scales
from r4ts.model.lags import THRESHOLD, clean_lags, lagged
from r4ts.model.var import N_CANDIDATES, LaggedFit, LaggedForecasts, fit_lagged
from r4ts.regression.descent import CellFit
from r4ts.regression.rules import RULES
from r4ts.regression.windows import FEW, Sliding, along_stack

USUAL_REFIT = 21  # rows between fits: a month of trading days
EXPANDING_REFITS = 50  # an expanding window is refitted once it has grown by one part in so many
IDLE_ROWS = 63  # a series that has not moved for longer has left the model
FEWEST_MOVES = 20  # in a window, for a series to be fitted
STACK_CELLS = 250_000  # so many stay in the processor's cache from one pass to the next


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
        if self.expanding:
            return row + max(self.refit, row // EXPANDING_REFITS)
        return row + self.refit


@dataclass(frozen=True)
class ModelSpec:
    """What to fit. A rank or a number of factors that is None is chosen in each window."""

    lags: int
    rank: int | None
    factors: int | None
    penalty: str
    same_day: bool = True  # False for the lagged model alone


class Window(NamedTuple):
    start: int
    stop: int
    rows_ahead: int  # that its fit will forecast; 0 if some of them are yet to come


class WindowOutliers(NamedTuple):
    """The cells that the lagged fit set aside."""

    rows: Ints  # counted from the window's first
    series: Ints
    sizes: Floats  # in units of the scale


NO_OUTLIERS = WindowOutliers(rows=np.empty(0, np.intp), series=np.empty(0, np.intp), sizes=np.empty(0))


class WindowFit(NamedTuple):
    members: Ints  # the series that were fitted; the others are judged on their own
    forecasts: LaggedForecasts | None = None  # of the rows ahead
    lagged: LaggedFit | None = None  # only if those rows are many or yet to come: then it forecasts them
    same_day: SameDayFit | None = None
    outliers: WindowOutliers = NO_OUTLIERS
    converged: bool = True
    error: str = ""


def fit_windows(z: Floats, windows: Sequence[Window], joined_at: Ints, spec: ModelSpec) -> list[WindowFit]:
    """Fit windows of the scaled values z. A failure comes back as that fit's `error`."""
    membership = _membership(z, windows, joined_at)
    fits: list[WindowFit] = []
    for _, group in groupby(range(len(windows)), key=lambda k: membership[k].tobytes()):
        places = list(group)  # of consecutive windows with the same members
        members = membership[places[0]].nonzero()[0]
        if not len(members):
            fits += [WindowFit(members)] * len(places)
            continue
        fitter = WindowFitter(z, members, spec)
        for stack in stacks([windows[k] for k in places], len(members), spec.lags):
            fits += _fit_or_report(fitter, stack)
    return fits


def _membership(z: Floats, windows: Sequence[Window], joined_at: Ints) -> Mask:
    """Windows by series: those that have joined, and have moved both often enough and lately."""
    starts, stops, _ = np.array(windows).T
    moves = np.zeros((len(z) + 1, z.shape[1]), dtype=np.int32)  # before each row
    np.cumsum(np.abs(z) > 0, axis=0, out=moves[1:])
    needed = np.minimum(FEWEST_MOVES, (stops - starts) // 2)
    enough = moves[stops] - moves[starts] >= needed[:, None]
    lately = moves[stops] > moves[np.maximum(starts, stops - IDLE_ROWS)]
    return enough & lately & (joined_at <= stops[:, None])


def _fit_or_report(fitter: "WindowFitter", stack: Sequence[Window]) -> list[WindowFit]:
    """If a stack fails, its windows are fitted singly, so that only the one at fault is lost."""
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
            return fitter.fit(stack)
    except (ArithmeticError, ValueError) as error:  # LinAlgError is a ValueError
        if len(stack) == 1:
            return [WindowFit(fitter.members, converged=False, error=f"{type(error).__name__}: {error}")]
    return [fit for window in stack for fit in _fit_or_report(fitter, [window])]


class WindowFitter:
    """Fits windows of some series. Its arrays begin at the first row that has all its lags.

    Each of their rows depends on its own values and lags alone, so overlapping windows share them.
    """

    def __init__(self, z: Floats, members: Ints, spec: ModelSpec) -> None:
        self.members = members
        self.spec = spec
        self.rule = RULES[spec.penalty](THRESHOLD)
        z = z.take(members, axis=1)
        self.X = lagged(clean_lags(z), spec.lags)
        self.Y = np.where(np.isnan(z), 0.0, z)[spec.lags :]  # zero is what was expected of a missing value
        self.first_clean = np.where(np.abs(self.Y) <= THRESHOLD, self.Y, 0.0)  # the first guess of Y − C
        self.moved = (self.Y != 0).astype(float)  # an unchanged value is mostly a closed market
        self.row_scales = row_scales(self.Y, self.moved)[:, None]
        self.weights = self.moved / self.row_scales
        self.sliding = Sliding(self.X, self.first_clean)

    def fit(self, stack: Sequence[Window]) -> list[WindowFit]:
        starts, stops, rows_ahead = np.array(stack).T
        stops = stops - self.spec.lags
        n = int(stops[-1] - starts[-1])  # the last window is the longest
        Y = stacked(self.Y, stops, n)
        scales = stacked(self.row_scales, stops, n).mT
        model, descent = self._fit_lagged(Y, np.sign(scales), starts, stops)

        # A worker sends back the forecasts or the whole model, whichever is smaller.
        forecasts_suffice = (rows_ahead > 0) & (rows_ahead * N_CANDIDATES < n + self.X.shape[1])
        ahead = stops[:, None] + np.arange(rows_ahead[forecasts_suffice].max(initial=1))
        forecasts = model.forecast(self.X.take(ahead, axis=0, mode="clip"))
        outliers = self._outliers(descent, padding=n - (stops - starts))
        same_day_fits = self._fit_same_day(descent.fit.errors(Y), scales, stops)

        fits = []
        for k, same_day in enumerate(same_day_fits):
            fit = WindowFit(
                members=self.members,
                forecasts=forecasts[k],
                lagged=None if forecasts_suffice[k] else model.window(k),
                same_day=same_day,
                outliers=outliers[k],
                converged=bool(descent.converged[k]) and (same_day is None or same_day.converged),
            )
            fits.append(fit)
        return fits

    def _fit_lagged(self, Y: Floats, present: Floats, starts: Ints, stops: Ints) -> tuple[LaggedFit, CellFit]:
        X = stacked(self.X, stops, Y.shape[1])
        start = stacked(self.first_clean, stops, Y.shape[1])
        gram, products = self.sliding.of(starts[0], stops[0])
        if len(stops) > 1 and products is not None:
            step = stops[1] - stops[0]
            gram = along_stack(gram, X, X, step)
            products = along_stack(products, X, start, step)
        return fit_lagged(
            X,
            Y,
            start=start,
            present=present,
            gram=gram,
            products=products,
            rank=self.spec.rank,
            rule=self.rule,
        )

    def _fit_same_day(self, residuals: Floats, scales: Floats, stops: Ints) -> Sequence[SameDayFit | None]:
        if len(self.members) == 1 or not self.spec.same_day:
            return [None] * len(stops)
        n = residuals.shape[1]
        residuals *= stacked(self.weights, stops, n)
        return fit_same_day(residuals, stacked(self.moved, stops, n), scales, self.spec.factors, self.rule)

    def _outliers(self, descent: CellFit, padding: Ints) -> list[WindowOutliers]:
        """Those of each window of a stack, which has so many rows of `padding` in front."""
        windows, places, columns = np.unravel_index(descent.cells, descent.clean.Y.shape)
        rows = places - padding[windows] + self.spec.lags
        series = self.members[columns]
        cuts = windows.searchsorted(np.arange(len(padding) + 1)).tolist()
        return [
            WindowOutliers(rows=rows[start:stop], series=series[start:stop], sizes=descent.shifts[start:stop])
            for start, stop in pairwise(cuts)
        ]


def stacks(windows: Sequence[Window], series: int, lags: int) -> Iterator[list[Window]]:
    """Consecutive windows that can be fitted together. They are evenly spaced, small and tall.

    They may grow, but only while they start at the first row, so that padding can go before it.
    """
    predictors = series * lags
    stack = [windows[0]]
    for window in windows[1:]:
        first = stack[0]
        cells = (len(stack) + 1) * (window.stop - window.start) * predictors
        small = series <= FEW and cells <= STACK_CELLS
        tall = first.stop - first.start - lags > predictors
        even = len(stack) == 1 or window.stop - stack[-1].stop == stack[1].stop - first.stop
        if not (small and tall and even):
            yield stack
            stack = []
        stack.append(window)
    yield stack


def stacked(rows: Floats, stops: Ints, length: int) -> Floats:
    """A view of the `length` rows before each of some evenly spaced `stops`, with zeros before the first."""
    start = int(stops[0]) - length
    step = int(stops[1] - stops[0]) if len(stops) > 1 else 0
    covered = rows[max(start, 0) : stops[-1]]
    if start < 0:
        covered = np.concatenate([np.zeros((-start, rows.shape[1])), covered])
    shape = len(stops), length, rows.shape[1]
    return np.ndarray(shape, buffer=covered, strides=(step * covered.strides[0], *covered.strides))
