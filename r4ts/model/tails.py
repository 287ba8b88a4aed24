"""The tails of past sizes, and from them the quantiles of a forecast's error."""

from math import log, sqrt

import numpy as np
from scipy.special import stdtr, stdtrit

from r4ts.arrays import Floats, Mask
from r4ts.model.state import Blocks, Stateful

LOG_EDGES = np.arange(log(0.02), log(300.0), 0.04)
FREEDOM = 5  # of the Student-t that stands in until there are enough sizes, and beyond the largest
PRIOR_TAIL = 2 * stdtr(FREEDOM, -np.exp(LOG_EDGES) / sqrt(1 - 2 / FREEDOM))
TINY = 1e-300

KNOTS = np.array([0.001, 0.003, 0.01, 0.025, 0.05, 0.1, 0.25])  # the chances at which a tail's shape is kept
PANEL_STEP, OWN_STEP = 0.015, 0.004  # change of a log width per standardised miss
STEERING, SHAPING = 4, 40  # rows between revisions of the widths, and of the shapes
SHAPE_PRIOR, SHAPE_MEMORY = 300.0, 1000  # in values, and in rows


class Tail(Stateful):
    """The share of past sizes beyond a given one: a histogram that forgets, on top of `prior` Student-t's."""

    STATE = ("counts", "curve")

    def __init__(self, prior: float) -> None:
        self.prior = prior
        self.counts, self.curve = np.zeros(len(LOG_EDGES) + 1), np.log(PRIOR_TAIL)

    def beyond(self, sizes: Floats) -> Floats:
        logs = np.log(np.maximum(sizes, TINY))
        log_p = np.interp(logs, LOG_EDGES, self.curve, left=0.0)
        return np.exp(np.maximum(log_p - FREEDOM * np.maximum(logs - LOG_EDGES[-1], 0.0), log(TINY)))

    def size(self, shares: Floats | float) -> Floats:
        """The inverse of `beyond`."""
        return np.exp(np.interp(-np.log(shares), -self.curve, LOG_EDGES))

    def add(self, sizes: Floats, weights: Floats | None = None) -> None:
        """Count some sizes. They take effect at the next revision."""
        bins = LOG_EDGES.searchsorted(np.log(np.maximum(sizes, TINY)))
        self.counts += np.bincount(bins, weights, minlength=len(self.counts))

    def revise(self, forget: float, times: float = 1.0) -> None:
        """`times` multiplies the counted shares: 2 puts one side of a distribution on the prior's footing."""
        above = self.counts[::-1].cumsum()[::-1]
        self.curve = np.log((times * above[1:] + self.prior * PRIOR_TAIL) / (above[0] + self.prior))
        self.counts *= 1 - forget


class ErrorTails(Stateful):
    """The lower and the upper tail of the errors, each with a width for every series and one shape.

    Every miss of the interval widens that tail and every hit narrows it, for the panel and more slowly
    for the series. The other quantiles stand to that one as they did among the panel's past errors.
    """

    STATE = ("panel", "own", "misses", "counts", "shapes", "tails", "steering", "shaping")

    def __init__(self, series: int, coverage: float) -> None:
        self.chance = min(max((1 - coverage) / 2, KNOTS[1]), KNOTS[-1])  # of the steered quantile
        self.panel, self.own = np.zeros((2, 1)), np.zeros((2, series))  # log widths
        self.misses, self.counts = np.zeros((2, series)), np.zeros(series)  # since the last revision
        self.shapes, self.tails = np.ones((2, len(KNOTS))), [Tail(SHAPE_PRIOR), Tail(SHAPE_PRIOR)]
        self.steering, self.shaping = Blocks(STEERING), Blocks(SHAPING // STEERING)

    def run(self, errors: Floats, used: Mask) -> tuple[Floats, Floats]:
        """Each row's widths (side by series) and shapes (side by knot). Errors are in volatilities."""
        sizes = np.where(used, errors, 0.0)[:, None] * [[-1.0], [1.0]]
        widths, shapes = np.empty(sizes.shape), np.empty((len(errors), *self.shapes.shape))
        counted, steered = 0, student(self.chance)
        for rows, complete in self.steering.cut(len(errors)):
            widths[rows], shapes[rows] = np.exp(self.panel + self.own), self.shapes
            sizes[rows] /= widths[rows]
            self.misses += (sizes[rows] > steered).sum(axis=0)
            self.counts += used[rows].sum(axis=0)
            due = complete and self._steer()
            if due or rows.stop == len(errors):
                for side, tail in enumerate(self.tails):
                    tail.add(sizes[counted : rows.stop, side][used[counted : rows.stop]])
                counted = rows.stop
            if due:
                self._reshape()
        return widths, shapes

    def _steer(self) -> bool:
        """Revise the widths, and tell whether the shapes are due too."""
        excess = (self.misses - self.chance * self.counts) / sqrt(self.chance * (1 - self.chance))
        series = max(int(np.count_nonzero(self.counts)), 1)
        self.panel = (self.panel + PANEL_STEP / series * excess.sum(axis=1, keepdims=True)).clip(-1.5, 1.5)
        self.own = (self.own + OWN_STEP * excess).clip(-1.0, 1.0)
        self.misses[:] = self.counts[:] = 0
        return next(self.shaping.cut(1))[1]

    def _reshape(self) -> None:
        for side, tail in enumerate(self.tails):
            tail.revise(SHAPING / SHAPE_MEMORY, times=2.0)
            self.shapes[side] = tail.size(2 * KNOTS) / student(KNOTS)
        self.shapes *= student(self.chance) / multiple(self.shapes, self.chance)[:, None]


def student(chances: Floats | float) -> Floats:
    """The sizes that a Student-t of unit variance exceeds, on one side, with these chances."""
    return -stdtrit(FREEDOM, np.asarray(chances)) * sqrt(1 - 2 / FREEDOM)


def multiple(shapes: Floats, chance: float) -> Floats:
    """The quantile of one side at `chance`, in widths, for each row of its `shapes`."""
    weights = np.array([np.interp(-student(chance), -student(KNOTS), knot) for knot in np.eye(len(KNOTS))])
    if not KNOTS[0] < chance < KNOTS[-1]:
        return (shapes @ weights) * student(chance)
    return (shapes * student(KNOTS)) @ weights
