"""The tails of past sizes, and from them the quantiles of a forecast's error."""

from functools import lru_cache
from math import ceil, exp, log, sqrt
from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.compiled import compiled, compiled_step
from r4ts.model.state import Blocks, Stateful

T_DEGREES = 5  # of freedom, of the Student-t that stands in for too few sizes, and beyond the largest bin
T_UNIT = sqrt(1 - 2 / T_DEGREES)  # which gives it unit variance
LOG_STEP = 0.04  # so that a histogram's bins are 4% wide
LOG_EDGES = np.arange(log(0.02), log(300.0), LOG_STEP)  # of sizes in standard deviations
N_BINS = len(LOG_EDGES) + 1
PRIOR_SHARES = 2 * stdtr(T_DEGREES, -np.exp(LOG_EDGES) / T_UNIT)  # of that t's sizes beyond each edge
TINY = 1e-300  # keeps logs finite

LOWER, UPPER = 0, 1  # the sides of a distribution
KNOTS = np.array([0.001, 0.003, 0.01, 0.025, 0.05, 0.1, 0.25])  # the chances at which a tail's shape is kept
WIDTH_ROWS = 4  # between revisions of the widths
PANEL_STEP = 0.015  # change of the panel's log width, per standardised excess of misses
OWN_STEP = 0.004  # and of a series' own, whose misses are noisier
LOG_WIDTH_LIMIT = 1.0  # on each of the two, which would otherwise run off for a peg
SHAPE_ROWS = 40  # between revisions of the shapes; a multiple of WIDTH_ROWS
SHAPE_PRIOR_VALUES = 300.0  # that the Student-t is worth
SHAPE_MEMORY_ROWS = 1000  # in which an error's weight falls to 1/e


def t_quantile(chances: Floats | float) -> Floats:
    """The sizes that the Student-t of unit variance exceeds, on one side, with these chances."""
    return -stdtrit(T_DEGREES, np.asarray(chances)) * T_UNIT


KNOT_SIZES = t_quantile(KNOTS)


class TailHistogram(Stateful):
    """The share of past sizes beyond a given one: a histogram that forgets, on top of a Student-t.

    Its curve is the log of that share at each of `LOG_EDGES`, as of the last revision.
    """

    STATE = ("counts", "curve")

    def __init__(self, prior: float) -> None:
        """The Student-t is worth `prior` sizes."""
        self.prior = prior
        self.counts = np.zeros(N_BINS)
        self.curve = np.log(PRIOR_SHARES)

    def update(
        self,
        sizes: Floats,
        blocks: Ints | int,
        complete: int,
        forget: float,
        weights: Floats | None = None,
        times: float = 1.0,
    ) -> Floats:
        """Count some sizes, each in its block, and give the curve that holds during each block.

        After each of the first `complete` blocks the curve is revised, and the counts lose the share
        `forget`. `times` multiplies the counted shares: 2 makes one side of a distribution like the prior.
        """
        by_block = np.zeros((complete + 1, N_BINS))
        by_block[0] = self.counts
        weights = np.ones(len(sizes)) if weights is None else weights
        _count(np.ascontiguousarray(sizes), np.full(len(sizes), blocks), weights, by_block)

        curves = np.empty((complete + 1, len(LOG_EDGES)))
        curves[0] = self.curve
        _revise_curves(by_block, float(forget), times, float(self.prior), curves[1:])
        self.counts = by_block[-1]
        self.curve = curves[-1]
        return curves


@compiled
def _count(sizes: Floats, blocks: Ints, weights: Floats, by_block: Floats) -> None:
    """Add each size's weight to `by_block`, which is blocks by bins."""
    for k in range(len(sizes)):
        position = _position(log(sizes[k])) if sizes[k] > TINY else 0.0
        by_block[blocks[k], ceil(min(max(position, 0.0), N_BINS - 1.0))] += weights[k]


@compiled
def _revise_curves(by_block: Floats, forget: float, times: float, prior: float, curves: Floats) -> None:
    """curve = log((times × count beyond the edge + prior × its share) / (whole count + prior))

    by_block  (blocks + 1, bins). Each block is given what is not forgotten of the counts before it.
    curves    (blocks, edges), filled with the curve after each block.
    """
    for block in range(len(curves)):
        counts = by_block[block]
        total = 0.0
        for k in range(N_BINS):
            total += counts[k]
            by_block[block + 1, k] += (1 - forget) * counts[k]
        beyond = 0.0
        for edge in range(N_BINS - 2, -1, -1):
            beyond += counts[edge + 1]
            curves[block, edge] = log((times * beyond + prior * PRIOR_SHARES[edge]) / (total + prior))


def share_beyond(curves: Floats, blocks: Ints, sizes: Floats) -> Floats:
    """For each size, by the curve of its block. Past the last edge it falls as the Student-t's tail does."""
    logs = np.log(np.maximum(sizes, TINY))
    position = np.fmin(np.maximum(_position(logs), 0.0), len(LOG_EDGES) - 1.000001)
    edge = position.astype(np.intp)
    at_edge = curves[blocks, edge]
    at_next = curves[blocks, edge + 1]
    log_share = np.where(position > 0, at_edge + (position - edge) * (at_next - at_edge), 0.0)
    log_share -= T_DEGREES * np.maximum(logs - LOG_EDGES[-1], 0.0)
    return np.exp(np.maximum(log_share, log(TINY)))


def size_at(curve: Floats, log_shares: Floats) -> Floats:
    """The inverse of `share_beyond`."""
    return np.exp(np.interp(log_shares, curve[::-1], LOG_EDGES[::-1]))


@compiled_step
def _position(log_sizes: Any) -> Any:
    """Among the edges, counted from the first. For numbers or arrays."""
    return (log_sizes - LOG_EDGES[0]) / LOG_STEP


class ErrorTails(Stateful):
    """The lower and the upper tail of the errors, each with a width for every series and one shape.

    Every miss of the interval widens that tail and every hit narrows it, for the panel and more slowly for
    the series. The other quantiles stand to the interval's bound as they did among the panel's past errors:
    a shape is their ratio to the Student-t's, at each of the `KNOTS`.
    """

    STATE = ("panel", "own", "misses", "counts", "shapes", "histograms", "blocks")

    def __init__(self, series: int, coverage: float) -> None:
        self.chance = float(np.clip((1 - coverage) / 2, KNOTS[1], KNOTS[-1]))  # of a miss, on one side
        self.bound = float(t_quantile(self.chance))  # of the interval, in widths
        self.panel = np.zeros(2)  # a log width is the panel's plus the series' own
        self.own = np.zeros((2, series))
        self.misses = np.zeros((2, series))  # since the last revision of the widths
        self.counts = np.zeros(series)  # of the errors since then
        self.shapes = np.ones((2, len(KNOTS)))
        self.histograms = [TailHistogram(SHAPE_PRIOR_VALUES), TailHistogram(SHAPE_PRIOR_VALUES)]
        self.blocks = Blocks(SHAPE_ROWS)

    def run(self, errors: Floats, used: Mask) -> tuple[list[Floats], Floats]:
        """The widths (side by series) and shapes (side by knot) before each row of standardised errors.

        The rows between two revisions share one array of widths.
        """
        errors = np.ascontiguousarray(np.where(used, errors, 0.0))
        widths = np.empty((len(errors), *self.own.shape))
        _track_widths(
            errors=errors,
            used=np.ascontiguousarray(used),
            first_row=self.blocks.filled,
            chance=self.chance,
            bound=self.bound,
            panel=self.panel,
            own=self.own,
            misses=self.misses,
            counts=self.counts,
            widths=widths,
        )
        in_widths = errors / np.where(errors > 0, widths[:, UPPER], widths[:, LOWER])
        is_new = (self.blocks.filled + np.arange(len(errors))) % WIDTH_ROWS == 0
        is_new[0] = True
        revised = list(widths[is_new])
        shared = [revised[count - 1] for count in is_new.cumsum().tolist()]
        return shared, self._track_shapes(in_widths, used)

    def _track_shapes(self, errors: Floats, used: Mask) -> Floats:
        blocks, complete = self.blocks.number(len(errors))
        counted = errors[used]
        their_blocks = blocks.repeat(used.sum(axis=1))
        log_shares = np.log(2 * KNOTS)
        revised = np.empty((complete, 2, len(KNOTS)))
        for side, sizes in ((LOWER, -counted), (UPPER, counted)):
            histogram = self.histograms[side]
            curves = histogram.update(
                sizes, their_blocks, complete, SHAPE_ROWS / SHAPE_MEMORY_ROWS, times=2.0
            )
            for block, curve in enumerate(curves[1:]):
                revised[block, side] = size_at(curve, log_shares) / KNOT_SIZES
        revised *= (
            self.bound / tail_quantile(revised, self.chance)[..., None]
        )  # the widths alone set the bound
        shapes = np.concatenate([self.shapes[None], revised])
        self.shapes = shapes[-1]
        return shapes[blocks]


@compiled
def _track_widths(
    errors: Floats,
    used: Mask,
    first_row: int,
    chance: float,
    bound: float,
    panel: Floats,
    own: Floats,
    misses: Floats,
    counts: Floats,
    widths: Floats,
) -> None:
    """Count each row's misses of the interval, and revise the widths after every `WIDTH_ROWS` rows.

    errors     (rows, series), in volatilities; zero where not used.
    used       (rows, series)
    first_row  The number of the first, counted from a revision.
    chance     Of a miss on one side.
    bound      Of the interval, in widths.
    panel      (sides,): the panel's log widths, updated.
    own        (sides, series): what each series adds to them, updated.
    misses     (sides, series), since the last revision, updated.
    counts     (series,): of the errors since then, updated.
    widths     (rows, sides, series), filled with the widths before each row.
    """
    revised = True
    for i in range(len(errors)):
        for j in range(len(counts)):
            for side in range(2):
                widths[i, side, j] = exp(panel[side] + own[side, j]) if revised else widths[i - 1, side, j]
            if used[i, j]:
                counts[j] += 1
                side = UPPER if errors[i, j] > 0 else LOWER
                if abs(errors[i, j]) / widths[i, side, j] > bound:
                    misses[side, j] += 1
        revised = (first_row + i + 1) % WIDTH_ROWS == 0
        if revised:
            _revise_widths(chance, panel, own, misses, counts)


@compiled_step
def _revise_widths(chance: float, panel: Floats, own: Floats, misses: Floats, counts: Floats) -> None:
    """log width ← log width + step × (misses − chance × count) / √(chance (1 − chance))

    The arguments are those of `_track_widths`. The misses and counts start again from zero.
    """
    n_series = 0
    for j in range(len(counts)):
        if counts[j]:
            n_series += 1
    for side in range(2):
        total = 0.0
        for j in range(len(counts)):
            excess = (misses[side, j] - chance * counts[j]) / sqrt(chance * (1 - chance))
            total += excess
            own[side, j] = _limited(own[side, j] + OWN_STEP * excess)
            misses[side, j] = 0.0
        if n_series:
            panel[side] = _limited(panel[side] + PANEL_STEP * total / n_series)
    for j in range(len(counts)):
        counts[j] = 0.0


@compiled_step
def _limited(log_width: float) -> float:
    return min(max(log_width, -LOG_WIDTH_LIMIT), LOG_WIDTH_LIMIT)


def tail_quantile(shapes: Floats, chance: float) -> Floats:
    """The size, in widths, that an error exceeds on one side with this chance, for each of its `shapes`."""
    return shapes @ _knot_weights(chance)


@lru_cache(maxsize=16)
def _knot_weights(chance: float) -> Floats:
    """Between knots a quantile is linear in the Student-t's. Beyond them, it keeps the last one's ratio."""
    size = t_quantile(chance)
    weights = np.array([np.interp(-size, -KNOT_SIZES, knot) for knot in np.eye(len(KNOTS))])
    if KNOTS[0] < chance < KNOTS[-1]:
        return weights * KNOT_SIZES
    return weights * size
