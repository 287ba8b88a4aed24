"""The paper's block descent for outlying cells, in the form that suits thousands of similar windows.

It minimises what `r4ts.regression.solver` does, with a ridge and an intercept, and has the same fixed
points. After the first round it updates Z for the few cells that changed, and follows the leading directions
by subspace iteration. Arrays are transposed (a row per series), which makes every pass over them contiguous.
"""

from dataclasses import dataclass
from itertools import accumulate
from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from r4ts.arrays import Floats, Ints
from r4ts.model.sketch import mixed_rows, sketch
from r4ts.regression.criterion import pic
from r4ts.regression.eigen import leading_directions, leading_eigen
from r4ts.regression.rules import Rule

HIGHEST_AUTO_RANK = 10
EXACT_BELOW = 120  # series or rows; with more of both, the first directions are sketched
LARGE = 50_000  # cells, from which a sparse product is quicker than a dense one


class Basis(NamedTuple):
    """X − mean = W diag(s) U', for X of shape (p, n)."""

    mean: Floats
    strengths: Floats  # s²
    directions: Floats  # W, (p, q)
    ridge: float
    Q: Floats  # diag(s / √(s² + ridge)) U', (q, n)


@dataclass(frozen=True, eq=False)
class Descent:
    """B = W diag(1 / √(s² + ridge)) ZVV'."""

    Z: Floats  # (q, m)
    V: Floats  # (m, r)
    level: Floats  # the fit where X is at its mean
    clean: Floats  # Y − C, (m, n)
    errors: Floats  # Y − fit
    cells: Ints  # the flat places of the nonzero cells of C
    shifts: Floats  # their values
    converged: bool


def factorise(X: Floats, relative_ridge: float) -> Basis:
    """With a ridge of so many mean eigenvalues. More predictors than rows are handled in the row space."""
    p, n = X.shape
    mean = X.sum(axis=1) / n
    centred = X - mean[:, None]
    strengths, vectors = leading_eigen(centred @ centred.T if p <= n else centred.T @ centred, min(p, n))
    count = int(np.count_nonzero(strengths > 1e-10 * strengths[0]))
    strengths, vectors = strengths[:count], vectors[:, :count]
    ridge = relative_ridge * max(float(strengths.sum()) / max(count, 1), 1.0)
    root = np.sqrt(strengths + ridge)
    if p <= n:
        return Basis(mean, strengths, vectors, ridge, (vectors / root).T @ centred)
    sizes = np.sqrt(strengths)
    return Basis(mean, strengths, centred @ (vectors / sizes), ridge, (vectors * (sizes / root)).T)


def descend(
    basis: Basis,
    Y: Floats,
    start: Floats,
    rank: int | None,
    rule: Rule,
    tolerance: float = 0.02,
    max_iter: int = 50,
) -> Descent:
    """From the cleaned responses `start`; with no `rank`, at the one that PIC prefers for them.

    It has converged when a B-step moves the fitted values by less than `tolerance`, in root mean square.
    """
    Q, n, clean = basis.Q, Y.shape[1], start
    level, Z = start.sum(axis=1) / n, Q @ start.T
    energy = float(np.vecdot(start, start).sum() - n * (level @ level))
    V = _first_directions(
        Z, start, rank, energy, float(basis.strengths @ (1 / (basis.strengths + basis.ridge)))
    )
    scores, loadings = np.ones((V.shape[1] + 1, n)), np.empty((len(Y), V.shape[1] + 1))
    along = Z @ V
    for _ in range(max_iter):
        np.matmul(along.T, Q, out=scores[:-1])  # C-step
        loadings[:, :-1], loadings[:, -1] = V, level
        errors = Y - loadings @ scores
        cells = (np.abs(errors) > rule.cutoff).ravel().nonzero()[0]
        large = errors.take(cells)
        shifts = np.copysign(rule.prox(np.abs(large)), large)
        before, clean = clean, Y.copy()
        clean.ravel()[cells] -= shifts

        moved, fit_before = clean - before, along @ V.T  # B-step
        rise = moved.sum(axis=1) / n
        level, Z = level + rise, Z + ((csr_array(moved) if moved.size > LARGE else moved) @ Q.T).T
        V = _orthonormal(Z.T @ (Z @ V), V)
        along = Z @ V
        change = along @ V.T - fit_before
        if converged := bool(np.vdot(change, change) + n * (rise @ rise) <= tolerance**2 * Y.size):
            break
    return Descent(Z, V, level, clean, errors, cells[shifts != 0], shifts[shifts != 0], converged)


def _first_directions(Z: Floats, start: Floats, rank: int | None, energy: float, freedom: float) -> Floats:
    """With C fixed, every rank's residual sum of squares follows from one set of singular values."""

    def leading(count: int) -> tuple[Floats, Floats]:
        if min(Z.shape) < EXACT_BELOW:
            return leading_directions(Z, count)
        return sketch(Z, mixed_rows(start, count), min(count, len(Z)))

    if rank is not None:
        return leading(rank)[1]
    for most in (2, HIGHEST_AUTO_RANK):  # on returns the answer is nearly always 1
        explained, V = leading(most)
        m, parts = len(V), accumulate(explained.tolist())
        values = [pic(energy - part, start.size, 0, m, freedom, r) for r, part in enumerate(parts, 1)]
        rank = 1 + values.index(min(values)) if values else 0
        if rank < most:
            break
    return V[:, :rank]


def _orthonormal(A: Floats, otherwise: Floats) -> Floats:
    if A.shape[1] != 1:
        return np.linalg.qr(A)[0] if A.size else A
    length = sqrt(np.vdot(A, A))
    return A / length if length else otherwise
