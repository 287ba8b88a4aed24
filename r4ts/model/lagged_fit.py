"""The lagged models of a stack of windows, Y = XB + C + E, and the candidate forecasts that they offer."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints
from r4ts.regression.descent import CellFit, descend_cells, directions_by_pic, first_directions
from r4ts.regression.eigen import diagonals
from r4ts.regression.ridge import Ridge
from r4ts.regression.rules import Rule

RIDGES = (1.0, 0.1, 10.0)  # of the candidates, over the fit's: the mean eigenvalue of X'X
CANDIDATES = 4 + 2 * len(RIDGES)
LOW, REST = slice(2, 2 + len(RIDGES)), slice(2 + len(RIDGES), -2)  # within the rank limit, and beyond it


class Applied(NamedTuple):
    """One window's model, reduced to what it gives for some rows, each from its own lags."""

    candidates: Floats  # (rows, CANDIDATES, m). A forecast is a weighted sum of them.
    factors: Floats  # (rows, r), of unit variance
    loadings: Floats  # (m, r)


@dataclass(frozen=True, eq=False)
class LaggedFit:
    """All candidates of a window share one design and one cleaned Y. No matrix of coefficients is formed."""

    design: Ridge
    clean: Floats  # Y − C
    V: Floats  # (windows, m, r), orthonormal
    level: Floats  # the fit where X is at its mean
    own: Floats | None  # each series' coefficient on its own first lag; None when the rank was given
    sizes: Floats  # (windows, 1, r): of the predictive factors
    ranks: Ints
    n_iter: Ints

    def __getitem__(self, windows: slice) -> "LaggedFit":
        design, *parts = vars(self).values()
        parts = [None if part is None else np.ascontiguousarray(part[windows]) for part in parts]
        return LaggedFit(design[windows], *parts)

    def apply(self, X: Floats) -> list[Applied]:
        """To rows of lags, (windows, rows, p)."""
        (windows, rows, _), m, centred = X.shape, self.V.shape[1], X - self.design.mean
        parts, full = np.zeros((windows, CANDIDATES, rows, m)), self.design.forecasts(centred, self.clean)
        scores = full @ self.V[:, None]
        parts[:, 0], parts[:, 1] = self.level, self.level.mean(axis=2, keepdims=True)
        parts[:, LOW] = scores @ self.V.mT[:, None]
        if self.own is not None:
            parts[:, REST] = full - parts[:, LOW]
            parts[:, -2] = centred[..., :m] * self.own
            parts[:, -1] = centred[..., :m] * self.own.mean(axis=2, keepdims=True)
        factors, loadings = scores[:, 0] / np.maximum(self.sizes, 1e-300), self.V * self.sizes
        return [
            Applied(parts[k].swapaxes(0, 1), factors[k, :, :rank].copy(), loadings[k, :, :rank].copy())
            for k, rank in enumerate(self.ranks.tolist())
        ]

    def candidates(self, X: Floats) -> Floats:
        """Those of a single window, from rows of lags."""
        return self.apply(X[None])[0].candidates

    def coefficients(self, weights: Floats, series: Ints | slice = slice(None)) -> Floats:
        """The B of a single window's candidates in a weighted sum, lags by `series`."""
        low = (self.clean @ self.V) @ self.V[:, series].mT
        rest = 0.0 if self.own is None else self.clean[..., series] - low
        parts = (
            within * low + beyond * rest for within, beyond in zip(weights[LOW], weights[REST], strict=True)
        )
        B = np.sum([self.design.coefficients(part, which)[0] for which, part in enumerate(parts)], axis=0)
        if self.own is not None:
            own = self.own.ravel()
            chosen = np.arange(len(own))[series]
            B[chosen, np.arange(len(chosen))] += weights[-2] * own[series] + weights[-1] * own.mean()
        return B


def fit_lagged(
    X: Floats, present: Floats, gram: Floats, Y: Floats, start: Floats, rank: int | None, rule: Rule
) -> tuple[LaggedFit, CellFit]:
    """Fit Y on X from the cleaned responses `start`; with no `rank`, at the one that PIC prefers."""
    m, own, ridge = Y.shape[2], None, np.maximum(diagonals(gram).mean(axis=1, keepdims=True), 1.0)
    design = Ridge.of(X, present, gram, ridge * RIDGES)
    if rank is None:
        first, ranks = directions_by_pic(design, start)
    else:
        first = first_directions(design, start, rank)
        ranks = np.full(len(Y), first.V.shape[2])
    descent = descend_cells(design, Y, first.fit(design, start, ranks), rule)
    (scores, V, level), clean, rows = descent.fit, descent.clean, design.rows[:, None, None]
    assert level is not None
    if rank is None:
        squares = present @ X[..., :m] ** 2 if design.wide else diagonals(gram)[:, None, :m]
        own = (present @ (X[..., :m] * clean) - rows * design.mean[..., :m] * level) / (squares + 10.0)
    sizes = np.sqrt(present @ scores**2 / rows)
    return LaggedFit(design, clean, V, level, own, sizes, ranks, descent.n_iter), descent
