"""The lagged model of one window, Y = XB + C + E, and the candidate forecasts that it offers."""

from dataclasses import dataclass, replace

import numpy as np

from r4ts.arrays import Floats, Ints
from r4ts.regression.descent import CellFit, descend_cells, directions_by_pic, first_directions
from r4ts.regression.design import factorise
from r4ts.regression.rules import Rule
from r4ts.regression.solver import Solution

RIDGES = np.array([[0.1], [1.0], [10.0]])  # of the candidates, over the fit's: the mean eigenvalue of X'X
CANDIDATES = 4 + 2 * len(RIDGES)


@dataclass(frozen=True, eq=False)
class LaggedFit:
    """All candidates share one factorisation and one cleaned Y. No matrix of coefficients is formed."""

    solution: Solution  # without its rows
    own: Floats | None  # each series' coefficient on its own first lag; None when the rank was given
    weights: Floats  # (p, r): the predictive factors, of unit variance, are (x − mean) @ weights
    loadings: Floats  # (m, r)

    def factors(self, X: Floats) -> Floats:
        return (X - self.solution.design.mean) @ self.weights

    def candidates(self, X: Floats) -> Floats:
        """Forecasts from rows of lags, (rows, CANDIDATES, m). A forecast is a weighted sum of them."""
        fit, design = self.solution, self.solution.design
        rows, m, ridges = len(X), len(fit.level), len(RIDGES)
        parts = np.zeros((rows, CANDIDATES, m))
        parts[:, 0], parts[:, 1] = fit.level, fit.level.sum() / m
        centred = X - design.mean
        full = ((centred @ design.directions)[:, None] * self._gains()).reshape(rows * ridges, -1) @ fit.Z
        low = (full @ fit.V) @ fit.V.T
        parts[:, 2 : 2 + ridges] = low.reshape(rows, ridges, m)
        if self.own is not None:
            parts[:, 2 + ridges : -2] = (full - low).reshape(rows, ridges, m)
            parts[:, -2], parts[:, -1] = centred[:, :m] * self.own, centred[:, :m] * (self.own.sum() / m)
        return parts

    def coefficients(self, weights: Floats, series: Ints | slice = slice(None)) -> Floats:
        """The B of the candidates' weighted sum, lags by `series`."""
        fit, m, ridges = self.solution, len(self.solution.level), len(RIDGES)
        low = (fit.Z @ fit.V) @ fit.V[series].T
        Z = (weights[2 : 2 + ridges] @ self._gains())[:, None] * low
        if self.own is None:
            return fit.design.directions @ Z
        Z += (weights[2 + ridges : -2] @ self._gains())[:, None] * (fit.Z[:, series] - low)
        B, chosen = fit.design.directions @ Z, np.arange(m)[series]
        B[chosen, np.arange(len(chosen))] += weights[-2] * self.own[series] + weights[-1] * self.own.mean()
        return B

    def _gains(self) -> Floats:
        """At each ridge and full rank, B is W diag(gains) Z."""
        design = self.solution.design
        return np.sqrt(design.strengths + design.ridge) / (design.strengths + design.ridge * RIDGES)


def fit_lagged(
    X: Floats, Y: Floats, start: Floats, rank: int | None, rule: Rule
) -> tuple[LaggedFit, CellFit]:
    """Fit Y on X from the cleaned responses `start`; with no `rank`, at the one that PIC prefers."""
    (n, m), own = Y.shape, None
    design = factorise(X, max(float(np.vdot(X, X)) / min(X.shape), 1.0))
    V = directions_by_pic(design, start) if rank is None else first_directions(design, start, rank)[1]
    fit = descend_cells(design, Y, start, V, rule)
    if rank is None:
        products, squares = (np.einsum("ij,ij->j", X[:, :m], other) for other in (fit.clean, X[:, :m]))
        own = (products - n * design.mean[:m] * fit.level) / (squares + 10.0)
    Z, none = design.basis.T @ fit.clean, np.empty((0, m))
    along = Z @ fit.V
    sizes = np.sqrt(design.strengths / (design.strengths + design.ridge) @ along**2 / n)
    weights = design.coefficients(along) / np.maximum(sizes, 1e-300)
    design = replace(design, basis=np.empty((0, design.rank)))
    solution = Solution(design, Z, fit.V, fit.level, none, none, fit.n_iter, fit.converged)
    return LaggedFit(solution, own, weights, fit.V * sizes), fit
