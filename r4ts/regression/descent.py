"""The paper's alternation for outlying cells at a fixed threshold, on a stack of windows at once.

    B-step:  fit = P(Y − C)VV',  with V the leading eigenvectors of (Y − C)'P(Y − C)
    C-step:  C = Θ(Y − fit)

P is the design's hat matrix. This has the fixed points of `solver.descend`, but takes one step of subspace
iteration for V in each round, so a round costs only a few passes over Y. Where a window has a lower rank than
the others of its stack, its last columns of V are zero. No window's fit depends on the others.
"""

from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from r4ts.arrays import Floats, Ints, Mask
from r4ts.regression.criterion import pic
from r4ts.regression.eigen import leading_directions, leading_eigen, orthonormal
from r4ts.regression.ridge import FEW, Identity, Responses, Ridge
from r4ts.regression.rules import Rule

HIGHEST_AUTO_RANK = 10
SPARE_DIRECTIONS, ROUNDS = 6, 3  # of a search among many responses; the spare ones speed up the wanted ones


class LowRank(NamedTuple):
    """The fits scores @ V' + level."""

    scores: Floats  # (windows, n, r), centred if there is a level
    V: Floats  # (windows, m, r), orthonormal
    level: Floats | None  # (windows, 1, m): the fit where X is at its mean; None for X = I

    def at(self, windows: Ints, rows: Ints, columns: Ints) -> Floats:
        values = np.einsum("ik,ik->i", self.scores[windows, rows], self.V[windows, columns])
        return values if self.level is None else values + self.level[windows, 0, columns]

    def errors(self, Y: Floats) -> Floats:
        scores, loadings = self.scores, self.V.mT
        if self.level is not None:
            scores = np.concatenate([scores.mT, np.ones((len(Y), 1, Y.shape[1]))], axis=1).mT
            loadings = np.concatenate([loadings, self.level], axis=1)
        values = scores @ loadings
        return np.subtract(Y, values, out=values)

    def misses(self, Y: Floats) -> Floats:
        return np.abs(errors := self.errors(Y), out=errors)

    def distance(self, other: "LowRank", rows: Floats) -> Floats:
        """The mean square of the difference, in each window of so many `rows`."""
        shared = _inner(self.scores.mT @ other.scores, self.V.mT @ other.V)
        total = np.abs(_inner(self.scores, self.scores) + _inner(other.scores, other.scores) - 2 * shared)
        step = None if self.level is None or other.level is None else self.level - other.level
        return (total / rows + (0.0 if step is None else _inner(step, step))) / self.V.shape[1]


class Directions(NamedTuple):
    """The largest eigenvalues of Y'PY, and their vectors."""

    values: Floats
    V: Floats
    weighed: Floats | None = None  # the responses along them, weighed, if the search gave that

    def fit(self, design: Ridge | Identity, responses: Responses, ranks: Ints) -> LowRank:
        """The best fit at each window's rank."""
        if self.weighed is None:
            return fit_along(design, responses, leading(self.V, ranks))
        return LowRank(
            design.lift(leading(self.weighed, ranks)), leading(self.V, ranks), design.level(responses.Y)
        )


class CellFit(NamedTuple):
    fit: LowRank
    clean: Responses  # Y − C
    cells: Ints  # the flat places of the nonzero cells of C
    shifts: Floats  # their values
    n_iter: Ints
    converged: Mask


def descend_cells(
    design: Ridge | Identity,
    Y: Floats,
    fit: LowRank,
    rule: Rule,
    scales: Floats | None = None,
    misses: Floats | None = None,
    like: Responses | None = None,
    tolerance: float = 0.1,
    max_iter: int = 50,
) -> CellFit:
    """Descend from a first fit. A zero in Y stands for a missing value or for padding, and is no outlier.

    To save time, give the responses that Y is `like` but for its outliers; and the first fit's absolute
    errors, or bounds on them, as `misses` to overwrite.

    `scales`, window by column, multiplies the rule's cutoff. A descent has converged when a B-step moves the
    fitted values by less than `tolerance`, in root mean square. For responses of unit variance, the default
    is well below the fit's own standard error.
    """
    n_iter, cutoffs = np.ones(len(Y), np.intp), rule.cutoff * (1.0 if scales is None else scales[:, None])
    while True:
        clean, misses = fit.misses(Y) if misses is None else misses, None  # C-step
        cells, clean[:] = np.flatnonzero(clean > cutoffs), Y
        windows, rows, columns = np.unravel_index(cells := cells[clean.take(cells) != 0], Y.shape)
        fitted = fit.at(windows, rows, columns)
        large = clean.take(cells) - fitted
        sizes = np.abs(large) if scales is None else np.abs(large) / scales[windows, columns]
        shifts = large * (rule.prox(sizes) / np.maximum(sizes, rule.cutoff))
        clean.put(cells, fitted + (large - shifts))  # exact, however large the outlier

        _, T, explained = responses = design.reduce(clean, like)  # B-step
        V = orthonormal(T.mT @ design.weigh(T @ fit.V) if explained is None else explained @ fit.V)
        before, fit = fit, fit_along(design, responses, V)
        converged = fit.distance(before, design.rows) < tolerance**2
        if converged.all() or n_iter.max() == max_iter:
            return CellFit(fit, responses, cells[shifts != 0], shifts[shifts != 0], n_iter, converged)
        n_iter += ~converged
        for new, old in zip(fit, before, strict=True):  # those that have converged repeat their last round
            if new is not None and old is not None:
                new[converged] = old[converged]


def fit_along(design: Ridge | Identity, responses: Responses, V: Floats) -> LowRank:
    """The best fit in the directions V."""
    return LowRank(design.lift(design.weigh(responses.reduced @ V)), V, design.level(responses.Y))


def first_directions(design: Ridge | Identity, responses: Responses, count: int) -> Directions:
    """The `count` leading ones.

    In a large problem, a value that stands clear of the rest is found closely, and one within the noise
    comes out a little low. The iteration starts from mixtures of rows, so the columns' order has no effect.
    It is for windows without padding.
    """
    (Y, T, explained), (_, n, m), plain = responses, responses.Y.shape, isinstance(design, Identity)
    if explained is not None:
        values, V = leading_eigen(explained, min(count, n - 1))
        return Directions(np.maximum(values, 0.0), V)
    if plain and n <= FEW:
        return Directions(*leading_directions(Y, count))
    # Single precision halves the time of a search that need not be exact, but would blow up X'Y's rounding.
    rough = T.astype(np.float32) if T is Y else T
    mixtures = _mixtures(n.bit_length(), min(count + SPARE_DIRECTIONS, n - 1, m))[:n]
    V = (mixtures.T @ (rough if T is Y else Y)).mT.astype(float)
    for _ in range(ROUNDS if plain else ROUNDS - 1):  # only X = I has to count weak factors
        image = design.weigh((rough @ V.astype(rough.dtype)).astype(float))
        V = orthonormal((rough.mT @ image.astype(rough.dtype)).astype(float))
    weighed = design.weigh(image := T @ V)
    values, turn = leading_eigen(image.mT @ weighed, count)
    return Directions(np.maximum(values, 0.0), V @ turn, weighed @ turn)


def directions_by_pic(design: Ridge, responses: Responses) -> tuple[Directions, Ints]:
    """The first directions of cleaned responses, and the rank, from 1 up, that PIC prefers in each window."""
    Y, freedoms = responses.Y, design.freedom().tolist()
    m, ranks = Y.shape[2], np.zeros(len(Y), np.intp)
    level, unsettled = design.level(Y), np.arange(len(Y))
    energies = (_inner(Y, Y) - design.rows * _inner(level, level)).tolist()
    for most in (2 if m <= FEW else 6, HIGHEST_AUTO_RANK):  # on returns the answer is nearly always 1
        found = first_directions(design, responses, most)
        for k in unsettled.tolist():
            parts, cells = enumerate(accumulate(found.values[k].tolist()), 1), int(design.rows[k]) * m
            values = [pic(energies[k] - part, cells, 0, m, freedoms[k], rank) for rank, part in parts]
            ranks[k] = 1 + values.index(min(values))
        if not len(unsettled := np.flatnonzero(ranks == most)):
            break
    return found, ranks


def leading(columns: Floats, counts: Ints) -> Floats:
    """So many columns of each window, with zeros up to the largest count."""
    most = int(counts.max())
    if counts.min() == most:
        return np.ascontiguousarray(columns[..., :most])
    return columns[..., :most] * (np.arange(most) < counts[:, None, None])


def _inner(A: Floats, B: Floats) -> Floats:
    return np.vecdot(A.reshape(len(A), -1), B.reshape(len(B), -1))


@lru_cache(maxsize=4)
def _mixtures(bits: int, count: int) -> NDArray[np.float32]:
    return np.random.default_rng(0).standard_normal((2**bits, count)).astype(np.float32)
