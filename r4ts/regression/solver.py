"""Block descent on ½‖Y − XB − C‖² + ½ ridge ‖B‖² + ΣP(|C_ik|), with rank(B) ≤ r.

With Q the design's basis, each round is

    Z = Q'(Y − C),  V = the r leading right singular vectors of Z,  XB = QZVV',  C = Θ(Y − XB).

Both steps are exact minima, so the objective never rises. B itself is formed only on request.
"""

from dataclasses import dataclass

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.regression.design import Design
from r4ts.regression.eigen import leading_directions
from r4ts.regression.rules import Rule


@dataclass(frozen=True, eq=False)
class Solution:
    design: Design
    Z: Floats  # Q'(Y − C), (q, m): the fit at full rank
    V: Floats  # (m, r), orthonormal
    level: Floats  # the fit where X is at its mean, (m,)
    C: Floats  # (n, m)
    residuals: Floats  # Y − fit − C, zero in missing cells
    n_iter: int
    converged: bool

    @property
    def rank(self) -> int:
        return self.V.shape[1]

    def coefficients(self) -> Floats:
        """B, (p, m)."""
        return self.design.coefficients(self.Z @ self.V) @ self.V.T

    def intercept(self) -> Floats:
        return self.level - self.design.mean @ self.design.coefficients(self.Z @ self.V) @ self.V.T

    def scores(self) -> Floats:
        """XBV for the centred X, (n, r): the fitted values along each direction."""
        return self.design.basis @ (self.Z @ self.V)


def solve(
    design: Design,
    Y: Floats,
    rank: int,
    rule: Rule,
    *,
    start: Floats | None = None,
    missing: Mask | None = None,
    tolerance: float = 1e-8,
    max_iter: int = 500,
) -> Solution:
    """Descend from the cleaned responses `start` (Y − C; by default Y itself).

    Cells marked `missing` are free: they take the fitted value, at no penalty. Y must still be finite there.
    The descent has converged when no cleaned cell moves by more than `tolerance` times their typical size.
    """
    Q, clean = design.basis, Y if start is None else start
    n_iter, converged = 0, False
    while n_iter < max_iter and not converged:
        n_iter += 1
        level = clean.mean(axis=0) if design.intercept else np.zeros(Y.shape[1])
        Z = Q.T @ clean  # Q is orthogonal to the constant, so the level stays outside the rank limit
        V = leading_directions(Z, rank)[1]
        fitted = (Q @ (Z @ V)) @ V.T + level
        residuals = Y - fitted
        if missing is not None:
            residuals[missing] = 0.0
        C = _threshold(residuals, rule)
        residuals -= C
        before, clean = clean, fitted + residuals
        spread = np.sqrt(np.vdot(residuals, residuals) / Y.size)
        converged = bool(np.abs(clean - before).max() <= tolerance * spread + 1e-13 * np.abs(level).max())
    return Solution(design, Z, V, level, C, residuals, n_iter, converged)


def _threshold(R: Floats, rule: Rule) -> Floats:
    """Θ(R) cell by cell. Only the few cells beyond the cutoff reach the rule."""
    C = np.zeros(R.shape)
    beyond = np.flatnonzero(np.abs(R) > rule.cutoff)
    large = R.flat[beyond]
    C.flat[beyond] = np.copysign(rule.prox(np.abs(large)), large)
    return C
