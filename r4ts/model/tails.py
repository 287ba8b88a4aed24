"""The tails of past sizes, and from them the quantiles of a forecast's error."""

from functools import lru_cache
from itertools import pairwise
from math import exp, log, sqrt

import numpy as np
from scipy.special import stdtr, stdtrit

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.compiled import compiled
from r4ts.model.state import Blocks, Stateful

LOG_STEP = 0.04
LOG_EDGES = np.arange(log(0.02), log(300.0), LOG_STEP)
BINS = len(LOG_EDGES) + 1
FREEDOM = 5  # of the Student-t that stands in until there are enough sizes, and beyond the largest
PRIOR_TAIL = 2 * stdtr(FREEDOM, -np.exp(LOG_EDGES) / sqrt(1 - 2 / FREEDOM))
TINY = 1e-300

KNOTS = np.array([0.001, 0.003, 0.01, 0.025, 0.05, 0.1, 0.25])  # the chances at which a tail's shape is kept
LOG_KNOTS = np.log(2 * KNOTS)  # of both sides
PANEL_STEP, OWN_STEP = 0.015, 0.004  # change of a log width per standardised miss
STEERING, SHAPING = 4, 40  # rows between revisions of the widths, and of the shapes
SHAPE_PRIOR, SHAPE_MEMORY = 300.0, 1000  # in values, and in rows


class Tail(Stateful):
    """The share of past sizes beyond a given one: a histogram that forgets, on top of `prior` Student-t's.

    Its curve is the log of that share at each of `LOG_EDGES`, as of the last revision.
    """

    STATE = ("counts", "curve")

    def __init__(self, prior: float) -> None:
        self.prior, self.imagined = prior, prior * PRIOR_TAIL
        self.counts, self.curve = np.zeros(BINS), np.log(PRIOR_TAIL)

    def follow(
        self,
        sizes: Floats,
        blocks: Ints | int,
        complete: int,
        forget: float,
        weights: Floats | None = None,
        times: float = 1.0,
    ) -> Floats:
        """Count some sizes, each in its block, and revise after each of the first `complete` blocks.

        Give the curve of each block. `times` multiplies the counted shares: 2 puts one side of a distribution
        on the prior's footing.
        """
        steps = (np.log(np.maximum(sizes, 0.01)) - LOG_EDGES[0]) / LOG_STEP
        bins = np.minimum(np.maximum(np.ceil(steps), 0.0), len(LOG_EDGES)).astype(np.intp)
        counts = np.zeros((complete + 1, BINS))
        counts.ravel()[:] = np.bincount(blocks * BINS + bins, weights, minlength=counts.size)
        counts[0] += self.counts
        for before, after in pairwise(counts):
            after += (1 - forget) * before
        above = np.add.accumulate(counts[:-1, ::-1], axis=1)[:, ::-1]
        revised = np.log((times * above[:, 1:] + self.imagined) / (above[:, :1] + self.prior))
        curves = np.concatenate([self.curve[None], revised])
        self.counts, self.curve = counts[-1], curves[-1]
        return curves


def share_beyond(curves: Floats, blocks: Ints, sizes: Floats) -> Floats:
    """For each size, by the curve of its block."""
    logs = np.log(np.maximum(sizes, TINY))
    steps = np.fmin(np.maximum((logs - LOG_EDGES[0]) / LOG_STEP, 0.0), len(LOG_EDGES) - 1.000001)
    low, high = (curves[blocks, (below := steps.astype(np.intp))], curves[blocks, below + 1])
    log_p = (low + (steps - below) * (high - low)) * (steps > 0)
    return np.exp(np.maximum(log_p - FREEDOM * np.maximum(logs - LOG_EDGES[-1], 0.0), log(TINY)))


def size_at(curve: Floats, log_shares: Floats) -> Floats:
    """The inverse of `share_beyond`."""
    return np.exp(np.interp(log_shares, curve[::-1], LOG_EDGES[::-1]))


class ErrorTails(Stateful):
    """The lower and the upper tail of the errors, each with a width for every series and one shape.

    Every miss of the interval widens that tail and every hit narrows it, for the panel and more slowly
    for the series. The other quantiles stand to that one as they did among the panel's past errors.
    """

    STATE = ("panel", "own", "misses", "counts", "shapes", "tails", "blocks")

    def __init__(self, series: int, coverage: float) -> None:
        self.chance = min(max((1 - coverage) / 2, KNOTS[1]), KNOTS[-1])  # of the steered quantile
        self.panel, self.own = np.zeros(2), np.zeros((2, series))  # log widths
        self.misses, self.counts = np.zeros((2, series)), np.zeros(series)  # since the last revision
        self.shapes, self.tails = np.ones((2, len(KNOTS))), [Tail(SHAPE_PRIOR), Tail(SHAPE_PRIOR)]
        self.blocks = Blocks(SHAPING)

    def run(self, errors: Floats, used: Mask) -> tuple[Floats, Floats]:
        """Each row's widths (side by series) and shapes (side by knot). Errors are in volatilities."""
        errors, used = np.where(used, errors, 0.0), np.ascontiguousarray(used)
        widths = np.empty((len(errors), *self.own.shape))
        steered, past = float(student(self.chance)), self.blocks.filled
        state = self.panel, self.own, self.misses, self.counts
        _steer(np.ascontiguousarray(errors), used, past, self.chance, steered, *state, widths)
        sizes = errors / np.where(errors > 0, widths[:, 1], widths[:, 0])
        (blocks, complete), shapes = self.blocks.number(len(errors)), []
        cells, counted = blocks.repeat(used.sum(axis=1)), sizes[used]
        for sign, tail in zip((-1, 1), self.tails, strict=True):
            curves = tail.follow(sign * counted, cells, complete, SHAPING / SHAPE_MEMORY, times=2.0)
            shapes.append([size_at(curve, LOG_KNOTS) for curve in curves[1:]])
        revised = np.reshape(shapes, (2, complete, len(KNOTS))).swapaxes(0, 1) / KNOT_SIZES
        revised *= steered / multiple(revised, self.chance)[..., None]
        revised = np.concatenate([self.shapes[None], revised])
        self.shapes = revised[-1]
        return widths, revised[blocks]


@compiled
def _steer(
    errors: Floats,
    used: Mask,
    past: int,
    chance: float,
    steered: float,
    panel: Floats,
    own: Floats,
    misses: Floats,
    counts: Floats,
    widths: Floats,
) -> None:
    """Fill in the `widths`, and revise them after every `STEERING` rows, counting from the `past` ones."""
    for i in range(len(errors)):
        revised = i == 0 or (past + i) % STEERING == 0
        for j in range(len(counts)):
            counts[j] += used[i, j]
            for side in range(2):
                widths[i, side, j] = exp(panel[side] + own[side, j]) if revised else widths[i - 1, side, j]
                misses[side, j] += (2 * side - 1) * errors[i, j] / widths[i, side, j] > steered
        if (past + i + 1) % STEERING == 0:
            for side in range(2):
                total = series = 0.0
                for j in range(len(counts)):
                    excess = (misses[side, j] - chance * counts[j]) / sqrt(chance * (1 - chance))
                    total, series, misses[side, j] = total + excess, series + (counts[j] > 0), 0.0
                    own[side, j] = min(max(own[side, j] + OWN_STEP * excess, -1.0), 1.0)
                panel[side] = min(max(panel[side] + PANEL_STEP * total / max(series, 1.0), -1.5), 1.5)
            for j in range(len(counts)):
                counts[j] = 0.0


def student(chances: Floats | float) -> Floats:
    """The sizes that a Student-t of unit variance exceeds, on one side, with these chances."""
    return -stdtrit(FREEDOM, np.asarray(chances)) * sqrt(1 - 2 / FREEDOM)


KNOT_SIZES = student(KNOTS)


def multiple(shapes: Floats, chance: float) -> Floats:
    """The quantile of one side at `chance`, in widths, for each row of its `shapes`."""
    return shapes @ _knot_weights(chance)


@lru_cache(maxsize=16)
def _knot_weights(chance: float) -> Floats:
    weights = np.array([np.interp(-student(chance), -KNOT_SIZES, knot) for knot in np.eye(len(KNOTS))])
    return weights * (KNOT_SIZES if KNOTS[0] < chance < KNOTS[-1] else student(chance))
