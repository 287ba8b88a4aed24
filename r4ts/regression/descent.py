"""The paper's alternation for outlying cells at a fixed threshold, in the form that suits many windows.

    B-step:  fit = P(Y − C)VV',  with V the leading right singular vectors of Q'(Y − C)
    C-step:  C = Θ(Y − fit)

P = QQ' is the design's hat matrix, or I in the case X = I. It has the fixed points of `solver.descend`, but
takes one step of subspace iteration for V in each round, so a round costs only a few passes over Y.
"""

from functools import lru_cache
from itertools import accumulate
from math import sqrt
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints
from r4ts.regression.criterion import pic
from r4ts.regression.design import Design
from r4ts.regression.eigen import leading_directions, leading_eigen
from r4ts.regression.rules import Rule

HIGHEST_AUTO_RANK = 10
EXACT_BELOW = 120  # columns or rows; with more of both, the first directions come from subspace iteration
SPARE_DIRECTIONS, ROUNDS = 6, 3  # of that iteration; the spare ones speed up the wanted ones


class CellFit(NamedTuple):
    V: Floats  # (m, r)
    level: Floats  # the fit where X is at its mean; zero for X = I
    clean: Floats  # Y − C
    errors: Floats  # Y − fit
    cells: Ints  # the flat places of the nonzero cells of C
    shifts: Floats  # their values
    n_iter: int
    converged: bool


def descend_cells(
    design: Design | None,
    Y: Floats,
    start: Floats,
    V: Floats,
    rule: Rule,
    scales: Floats | None = None,
    tolerance: float = 0.02,
    max_iter: int = 50,
) -> CellFit:
    """Descend from the cleaned responses `start` and their directions V. No design means X = I.

    `scales` multiplies the rule's cutoff, column by column. The descent has converged when a B-step moves
    the fitted values by less than `tolerance`, in root mean square.
    """
    (n, m), n_iter, converged = Y.shape, 0, False
    mean = np.full(n, 0.0 if design is None else 1 / n)
    cutoffs = rule.cutoff if scales is None else rule.cutoff * scales
    scores, loadings = _scores(design, start, V), np.vstack([V.T, mean @ start])
    while n_iter < max_iter and not converged:
        n_iter += 1
        fit = scores @ loadings  # C-step
        errors = Y - fit
        cells = (np.abs(errors) > cutoffs).ravel().nonzero()[0]
        large, unit = errors.take(cells), 1.0 if scales is None else scales[cells % m]
        sizes = np.abs(large) / unit
        shifts = large * (rule.prox(sizes) / sizes)
        clean = Y.copy()
        clean.put(cells, fit.take(cells) + (large - shifts))  # exact, however large the outlier

        V = _orthonormal(clean.T @ _project(design, clean @ V), V)  # B-step
        before = scores, loadings
        scores, loadings = _scores(design, clean, V), np.vstack([V.T, mean @ clean])
        left, right = np.hstack([scores, -before[0]]), np.vstack([loadings, before[1]])
        converged = bool(np.vdot(left.T @ left, right @ right.T) <= tolerance**2 * Y.size)
    return CellFit(V, loadings[-1], clean, errors, cells[shifts != 0], shifts[shifts != 0], n_iter, converged)


def first_directions(design: Design | None, Y: Floats, count: int) -> tuple[Floats, Floats]:
    """The `count` largest squared singular values of Q'Y (or of Y), and their right singular vectors.

    In a large problem, a value that stands clear of the rest is found closely, and one within the noise
    comes out a little low. The iteration starts from mixtures of rows, so the columns' order has no effect.
    """
    rows = len(Y) if design is None else design.rank
    if min(rows, Y.shape[1]) < EXACT_BELOW:
        return leading_directions(Y if design is None else design.basis.T @ Y, count)
    V = Y.T @ _mixtures(len(Y), min(count + SPARE_DIRECTIONS, rows, Y.shape[1]))
    for _ in range(ROUNDS):
        V = np.linalg.qr(Y.T @ _project(design, Y @ V))[0]
    image = Y @ V
    values, turn = leading_eigen(image.T @ _project(design, image), count)
    return np.maximum(values, 0.0), V @ turn


def directions_by_pic(design: Design, Y: Floats) -> Floats:
    """The first directions at the rank, from 1 up, that PIC prefers for cleaned responses."""
    sums, m = np.ones(len(Y)) @ Y, Y.shape[1]
    energy = float(np.vdot(Y, Y) - sums @ sums / len(Y))
    for most in (2, HIGHEST_AUTO_RANK):  # on returns the answer is nearly always 1
        explained, V = first_directions(design, Y, most)
        parts = enumerate(accumulate(explained.tolist()), 1)
        values = [pic(energy - part, Y.size, 0, m, design.freedom, rank) for rank, part in parts]
        rank = 1 + values.index(min(values)) if values else 0
        if rank < most:
            break
    return V[:, :rank]


def _project(design: Design | None, A: Floats) -> Floats:
    return A if design is None else design.basis @ (design.basis.T @ A)


def _scores(design: Design | None, clean: Floats, V: Floats) -> Floats:
    """The fit along each direction, and a last column of ones for the level."""
    scores = np.ones((len(clean), V.shape[1] + 1))
    scores[:, :-1] = _project(design, clean @ V)
    return scores


def _orthonormal(A: Floats, otherwise: Floats) -> Floats:
    if A.shape[1] != 1:
        return np.linalg.qr(A)[0] if A.size else A
    length = sqrt(np.vdot(A, A))
    return A / length if length else otherwise


@lru_cache(maxsize=4)
def _mixtures(rows: int, count: int) -> Floats:
    return np.random.default_rng(0).standard_normal((rows, count))
