"""The lagged model of one window, Y = XB + C + E, and the candidate forecasts that it offers."""

from dataclasses import dataclass

import numpy as np

from r4ts.arrays import Floats, Ints
from r4ts.regression.descent import CellFit, descend_cells, directions_by_pic, first_directions, fit_along
from r4ts.regression.ridge import Ridge
from r4ts.regression.rules import Rule

RIDGES = (1.0, 0.1, 10.0)  # of the candidates, over the fit's: the mean eigenvalue of X'X
CANDIDATES = 4 + 2 * len(RIDGES)
LOW, REST = slice(2, 2 + len(RIDGES)), slice(2 + len(RIDGES), -2)  # within the rank limit, and beyond it


@dataclass(frozen=True, eq=False)
class LaggedFit:
    """All candidates share one design and one cleaned Y. No matrix of coefficients is formed."""

    design: Ridge
    clean: Floats  # Y − C
    V: Floats  # (m, r), orthonormal
    level: Floats  # the fit where X is at its mean
    own: Floats | None  # each series' coefficient on its own first lag; None when the rank was given
    weights: Floats  # (p, r): the predictive factors, of unit variance, are (x − mean) @ weights
    loadings: Floats  # (m, r)
    n_iter: int

    def factors(self, X: Floats) -> Floats:
        return (X - self.design.mean) @ self.weights

    def candidates(self, X: Floats) -> Floats:
        """Forecasts from rows of lags, (rows, CANDIDATES, m). A forecast is a weighted sum of them."""
        m, centred = len(self.level), X - self.design.mean
        parts, full = np.zeros((CANDIDATES, len(X), m)), self.design.forecasts(centred, self.clean)
        parts[0], parts[1], parts[LOW] = self.level, self.level.sum() / m, (full @ self.V) @ self.V.T
        if self.own is not None:
            parts[REST] = full - parts[LOW]
            parts[-2], parts[-1] = centred[:, :m] * self.own, centred[:, :m] * (self.own.sum() / m)
        return parts.swapaxes(0, 1)

    def coefficients(self, weights: Floats, series: Ints | slice = slice(None)) -> Floats:
        """The B of the candidates' weighted sum, lags by `series`."""
        low = (self.clean @ self.V) @ self.V[series].T
        rest = 0.0 if self.own is None else self.clean[:, series] - low
        parts = (
            within * low + beyond * rest for within, beyond in zip(weights[LOW], weights[REST], strict=True)
        )
        B = np.sum([self.design.coefficients(part, which) for which, part in enumerate(parts)], axis=0)
        if self.own is not None:
            chosen = np.arange(len(self.own))[series]
            B[chosen, np.arange(len(chosen))] += (
                weights[-2] * self.own[series] + weights[-1] * self.own.mean()
            )
        return B


def fit_lagged(
    X: Floats, gram: Floats, Y: Floats, start: Floats, rank: int | None, rule: Rule
) -> tuple[LaggedFit, CellFit]:
    """Fit Y on X from the cleaned responses `start`; with no `rank`, at the one that PIC prefers."""
    (n, m), own, ridge = Y.shape, None, max(float(gram.trace()) / len(gram), 1.0)
    design = Ridge.of(X, tuple(ridge * times for times in RIDGES), gram)
    V = directions_by_pic(design, start) if rank is None else first_directions(design, start, rank)[1]
    descent = descend_cells(design, Y, fit_along(design, start, V), rule)
    (scores, V, level), clean = descent.fit, descent.clean
    assert level is not None
    if rank is None:
        squares = np.einsum("ij,ij->j", X[:, :m], X[:, :m]) if design.wide else gram.diagonal()[:m]
        own = (np.einsum("ij,ij->j", X[:, :m], clean) - n * design.mean[:m] * level) / (squares + 10.0)
    sizes = np.sqrt(np.vecdot(scores.T, scores.T) / n)
    weights = design.coefficients(clean @ V) / np.maximum(sizes, 1e-300)
    return LaggedFit(design, clean, V, level, own, weights, V * sizes, descent.n_iter), descent
