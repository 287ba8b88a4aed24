"""The paper's block descent for outlying cells, in the form that suits thousands of similar windows.

It minimises what `r4ts.regression.solver.solve` does, with a ridge and an intercept, and has the same
fixed points. It works from the moments XX' and XY', and after the first round follows the leading directions
by subspace iteration. Arrays are transposed (a row per series), which makes every pass over them contiguous.
"""

from dataclasses import dataclass
from itertools import accumulate
from math import sqrt
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints
from r4ts.regression.criterion import pic
from r4ts.regression.eigen import leading_directions, leading_eigen
from r4ts.regression.rules import Rule

HIGHEST_AUTO_RANK = 10


class Spectrum(NamedTuple):
    """X − mean = W diag(s) U', for X of shape (p, n)."""

    mean: Floats
    strengths: Floats  # s²
    directions: Floats  # W, (p, q)


@dataclass(frozen=True, eq=False)
class Descent:
    """B = W diag(1 / √(s² + ridge)) ZVV'."""

    Z: Floats  # (q, m)
    V: Floats  # (m, r)
    level: Floats  # the fit where X is at its mean
    moments: Floats  # (X − mean)(Y − C)', (p, m)
    errors: Floats  # Y − fit, (m, n)
    cells: Ints  # the flat places of the nonzero cells of C
    shifts: Floats  # their values
    converged: bool


def spectrum(X: Floats) -> Spectrum:
    """From the smaller of XX' and X'X, so that more series than rows cost no more than the rows do."""
    p, n = X.shape
    mean = X.sum(axis=1) / n
    if p <= n:
        strengths, W = leading_eigen(X @ X.T - n * mean * mean[:, None], p)
        return Spectrum(mean, np.maximum(strengths, 0.0), W)
    centred = X - mean[:, None]
    strengths, U = leading_eigen(centred.T @ centred, n)
    real = strengths > 1e-10 * strengths[0]
    return Spectrum(mean, strengths[real], centred @ (U[:, real] / np.sqrt(strengths[real])))


def descend(
    X: Floats,
    basis: Spectrum,
    ridge: float,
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
    n, mean = Y.shape[1], basis.mean
    whiten = basis.directions / np.sqrt(basis.strengths + ridge)

    def reduce(clean: Floats) -> tuple[Floats, Floats, Floats]:
        level = clean.sum(axis=1) / n
        moments = X @ clean.T - mean[:, None] * (n * level)
        return level, moments, whiten.T @ moments

    level, moments, Z = reduce(start)
    energy = float(np.vecdot(start, start).sum() - n * (level @ level))
    V = _first_directions(Z, rank, energy, n, float(basis.strengths @ (1 / (basis.strengths + ridge))))
    scores, loadings = np.ones((V.shape[1] + 1, n)), np.empty((len(Y), V.shape[1] + 1))
    along = Z @ V
    for _ in range(max_iter):
        left = whiten @ along  # C-step
        np.matmul(left.T, X, out=scores[:-1])
        loadings[:, :-1], loadings[:, -1] = V, level - V @ (mean @ left)
        errors = Y - loadings @ scores
        cells = (np.abs(errors) > rule.cutoff).ravel().nonzero()[0]
        large = errors.take(cells)
        shifts = np.copysign(rule.prox(np.abs(large)), large)
        clean = Y.copy()
        clean.ravel()[cells] -= shifts

        fit_before, level_before = along @ V.T, level  # B-step
        level, moments, Z = reduce(clean)
        V = _orthonormal(Z.T @ (Z @ V), V)
        along = Z @ V
        change, rise = along @ V.T - fit_before, level - level_before
        if converged := bool(np.vdot(change, change) + n * (rise @ rise) <= tolerance**2 * Y.size):
            break
    return Descent(Z, V, level, moments, errors, cells[shifts != 0], shifts[shifts != 0], converged)


def _first_directions(Z: Floats, rank: int | None, energy: float, rows: int, freedom: float) -> Floats:
    """With C fixed, every rank's residual sum of squares follows from one set of singular values."""
    if rank is not None:
        return leading_directions(Z, rank)[1]
    for most in (2, HIGHEST_AUTO_RANK):  # on returns the answer is nearly always 1
        explained, V = leading_directions(Z, most)
        m, parts = len(V), accumulate(explained.tolist())
        values = [pic(energy - part, rows * m, 0, m, freedom, r) for r, part in enumerate(parts, 1)]
        rank = 1 + values.index(min(values)) if values else 0
        if rank < most:
            break
    return V[:, :rank]


def _orthonormal(A: Floats, otherwise: Floats) -> Floats:
    if A.shape[1] != 1:
        return np.linalg.qr(A)[0] if A.size else A
    length = sqrt(np.vdot(A, A))
    return A / length if length else otherwise
