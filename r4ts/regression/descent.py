"""The paper's alternation for outlying cells at a fixed threshold, in the form that suits many windows.

    B-step:  fit = P(Y − C)VV',  with V the leading eigenvectors of (Y − C)'P(Y − C)
    C-step:  C = Θ(Y − fit)

P is the design's hat matrix, or I in the case X = I. This has the fixed points of `solver.descend`, but
takes one step of subspace iteration for V in each round, so a round costs only a few passes over Y.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from r4ts.arrays import Floats, Ints
from r4ts.regression.criterion import pic
from r4ts.regression.eigen import leading_directions, leading_eigen, orthonormal
from r4ts.regression.ridge import Ridge, column_means
from r4ts.regression.rules import Rule

HIGHEST_AUTO_RANK = 10
EXACT_BELOW = 120  # columns; with more, the first directions come from subspace iteration
SPARE_DIRECTIONS, ROUNDS = 6, 3  # of that iteration; the spare ones speed up the wanted ones
CACHED_CELLS = 32_000  # so many stay in the processor's cache from one pass to the next


class LowRank(NamedTuple):
    """The fit scores @ V' + level, which is never formed whole."""

    scores: Floats  # (n, r), centred if there is a level
    V: Floats  # (m, r), orthonormal
    level: Floats | None  # the fit where X is at its mean; None for X = I

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Some rows at a time, and their fitted values, which may be overwritten."""
        scores, loadings, step = self.scores, self.V.T, max(CACHED_CELLS // len(self.V), 1)
        if self.level is not None:
            scores = np.concatenate([scores, np.ones((len(scores), 1))], axis=1)
            loadings = np.concatenate([loadings, self.level[None]])
        for start in range(0, len(scores), step):
            yield slice(start, start + step), scores[start : start + step].dot(loadings)

    def errors(self, Y: Floats) -> Floats:
        errors = np.empty(Y.shape)
        for rows, fit in self.blocks():
            np.subtract(Y[rows], fit, out=errors[rows])
        return errors

    def distance(self, other: "LowRank") -> float:
        """The sum of squares of the difference."""
        shared = np.vdot(self.scores.T @ other.scores, self.V.T @ other.V)
        total = np.vdot(self.scores, self.scores) + np.vdot(other.scores, other.scores) - 2 * shared
        if self.level is None or other.level is None:
            return abs(float(total))
        return abs(float(total)) + len(self.scores) * float(np.vdot(step := self.level - other.level, step))


class CellFit(NamedTuple):
    fit: LowRank
    clean: Floats  # Y − C
    cells: Ints  # the flat places of the nonzero cells of C
    shifts: Floats  # their values
    n_iter: int
    converged: bool


def descend_cells(
    design: Ridge | None,
    Y: Floats,
    fit: LowRank,
    rule: Rule,
    scales: Floats | None = None,
    tolerance: float = 0.1,
    max_iter: int = 50,
) -> CellFit:
    """Descend from a first fit. No design means X = I.

    `scales` multiplies the rule's cutoff, column by column. The descent has converged when a B-step moves
    the fitted values by less than `tolerance`, in root mean square. For responses of unit variance, the
    default is well below the fit's own standard error.
    """
    clean, n_iter, converged = np.empty(Y.shape), 0, False
    cutoffs = rule.cutoff if scales is None else rule.cutoff * scales
    while n_iter < max_iter and not converged:
        n_iter += 1
        cells, fitted = _beyond(Y, fit, cutoffs, clean)  # C-step
        large = Y.take(cells) - fitted
        sizes = np.abs(large) if scales is None else np.abs(large) / scales[cells % len(scales)]
        shifts = large * (rule.prox(sizes) / sizes)
        clean.put(cells, fitted + (large - shifts))  # exact, however large the outlier

        V = orthonormal(clean.T @ _project(design, clean @ fit.V))  # B-step
        before, fit = fit, fit_along(design, clean, V)
        converged = fit.distance(before) < tolerance**2 * Y.size
    return CellFit(fit, clean, cells[shifts != 0], shifts[shifts != 0], n_iter, converged)


def fit_along(design: Ridge | None, Y: Floats, V: Floats) -> LowRank:
    """The best fit to Y in the directions V."""
    level = None if design is None else column_means(Y)
    return LowRank(_project(design, Y @ V), V, level)


def first_directions(design: Ridge | None, Y: Floats, count: int) -> tuple[Floats, Floats]:
    """The `count` largest eigenvalues of Y'PY, and their vectors.

    In a large problem, a value that stands clear of the rest is found closely, and one within the noise
    comes out a little low. The iteration starts from mixtures of rows, so the columns' order has no effect.
    """
    if design is None and min(Y.shape) < EXACT_BELOW:
        return leading_directions(Y, count)
    if design is not None and Y.shape[1] < EXACT_BELOW:
        values, V = leading_eigen(design.explained(Y), min(count, len(Y) - 1))
        return np.maximum(values, 0.0), V
    mixtures = _mixtures(len(Y), min(count + SPARE_DIRECTIONS, len(Y) - 1, Y.shape[1]))
    single = Y.astype(np.float32)  # which halves the time of a search that need not be exact
    V = (mixtures.T @ single).T.astype(float)
    for _ in range(ROUNDS if design is None else ROUNDS - 1):  # only X = I has to count weak factors
        image = _project(design, (single @ V.astype(np.float32)).astype(float))
        V = orthonormal((image.T.astype(np.float32) @ single).T.astype(float))
    image = Y @ V
    values, turn = leading_eigen(image.T @ _project(design, image), count)
    return np.maximum(values, 0.0), V @ turn


def directions_by_pic(design: Ridge, Y: Floats) -> Floats:
    """The first directions at the rank, from 1 up, that PIC prefers for cleaned responses."""
    sums, m, freedom = np.ones(len(Y)) @ Y, Y.shape[1], design.freedom()
    energy = float(np.vdot(Y, Y) - sums @ sums / len(Y))
    for most in (2 if m < EXACT_BELOW else 6, HIGHEST_AUTO_RANK):  # on returns the answer is nearly always 1
        explained, V = first_directions(design, Y, most)
        parts = enumerate(accumulate(explained.tolist()), 1)
        values = [pic(energy - part, Y.size, 0, m, freedom, rank) for rank, part in parts]
        rank = 1 + values.index(min(values)) if values else 0
        if rank < most:
            break
    return V[:, :rank]


def _beyond(Y: Floats, fit: LowRank, cutoffs: Floats | float, copy: Floats) -> tuple[Ints, Floats]:
    """The flat places of the cells beyond the cutoffs from the fit, and the fit there. It fills `copy`."""
    cells, fitted = [], []
    for rows, values in fit.blocks():
        sizes = np.subtract(Y[rows], values, out=copy[rows])
        found = (np.abs(sizes, out=sizes) > cutoffs).ravel().nonzero()[0]
        cells.append(found + rows.start * Y.shape[1])
        fitted.append(values.take(found))
        copy[rows] = Y[rows]
    return np.concatenate(cells), np.concatenate(fitted)


def _project(design: Ridge | None, A: Floats) -> Floats:
    return A if design is None else design.project(A)


@lru_cache(maxsize=4)
def _mixtures(rows: int, count: int) -> NDArray[np.float32]:
    return np.random.default_rng(0).standard_normal((rows, count)).astype(np.float32)
