"""The lagged model of one window, Y = XB + C + E, and the candidate forecasts that it offers."""

from dataclasses import dataclass

import numpy as np

from r4ts.arrays import Floats
from r4ts.regression.criterion import pic
from r4ts.regression.design import Design, factorise
from r4ts.regression.eigen import leading_directions
from r4ts.regression.rules import RULES
from r4ts.regression.solver import Solution, solve
from r4ts.var.lags import lagged

THRESHOLD = 4.0  # in volatilities: the returns are scaled, so it needs no search
RIDGE = 1.0  # of the fit itself, in mean eigenvalues of X'X
RIDGES = np.array([0.1, 1.0, 10.0])  # of the candidates
HIGHEST_AUTO_RANK = 10
CANDIDATES = 4 + 2 * len(RIDGES)


@dataclass(frozen=True, eq=False)
class LaggedFit:
    """All candidates share one factorisation and one cleaned Y. No p by m matrix of coefficients is formed."""

    centre: Floats  # of X, (p,)
    directions: Floats  # W, (p, q)
    gains: Floats  # (ridges, q): B at ridge k and full rank is W diag(gains[k]) Z
    Z: Floats  # (q, m)
    V: Floats  # (m, r)
    level: Floats  # (m,)
    own: Floats | None  # each series' coefficient on its own first lag; None when the rank was given
    weights: Floats  # (p, r): the predictive factors, of unit variance, are (x − centre) @ weights
    loadings: Floats  # (m, r)

    def candidates(self, X: Floats) -> Floats:
        """Forecasts from rows of lags, (rows, CANDIDATES, m). A forecast is a weighted sum of them."""
        rows, m, ridges = len(X), len(self.level), len(RIDGES)
        parts = np.zeros((rows, CANDIDATES, m))
        parts[:, 0], parts[:, 1] = self.level, self.level.mean()
        centred = X - self.centre
        shrunk = ((centred @ self.directions)[:, None] * self.gains).reshape(rows * ridges, -1)
        full = shrunk @ self.Z
        low = (full @ self.V) @ self.V.T
        parts[:, 2 : 2 + ridges] = low.reshape(rows, ridges, m)
        if self.own is not None:
            parts[:, 2 + ridges : -2] = (full - low).reshape(rows, ridges, m)
            parts[:, -2], parts[:, -1] = centred[:, :m] * self.own, centred[:, :m] * self.own.mean()
        return parts


def clean_lags(z: Floats) -> Floats:
    """Scaled rows as they serve as lags: missing cells, and cells far beyond the rest of their row, are zero.

    A bad cell would be the next row's leverage point. A move that the whole row shares is kept.
    """
    values = np.where(np.isnan(z), 0.0, z)
    rows = np.flatnonzero((np.abs(values) > THRESHOLD).any(axis=1))
    if len(rows):
        sizes = np.abs(z[rows])
        middle = np.sort(sizes, axis=1)[np.arange(len(rows)), (~np.isnan(sizes)).sum(axis=1) // 2]
        usual = np.clip(1.4826 * middle, 1.0, 3.0) if z.shape[1] > 2 else np.ones(len(rows))
        values[rows] *= ~(sizes > THRESHOLD * usual[:, None])
    return values


def fit_lagged(z: Floats, lags: int, rank: int | None, penalty: str) -> tuple[LaggedFit, Solution]:
    """Fit a window of scaled values. A missing one counts as zero, which is what was expected of it."""
    history = clean_lags(z)
    X, start = lagged(history, lags)[:-1], history[lags:]
    Y = np.where(np.isnan(z[lags:]), 0.0, z[lags:])
    unit = max(float(np.vdot(X, X)) / min(X.shape), 1.0)
    design = factorise(X, RIDGE * unit)
    chosen = _rank_by_pic(design, start) if rank is None else min(rank, Y.shape[1])
    fit = solve(design, Y, chosen, RULES[penalty](THRESHOLD), start=start, tolerance=0.05, max_iter=50)

    own = None
    if rank is None:
        first = X[:, : Y.shape[1]] - design.mean[: Y.shape[1]]
        own = np.einsum("ij,ij->j", first, Y - fit.C) / (np.einsum("ij,ij->j", first, first) + 10.0)
    reduced = fit.Z @ fit.V
    sizes = np.sqrt(design.strengths / (design.strengths + design.ridge) @ reduced**2 / len(Y))
    model = LaggedFit(
        centre=design.mean,
        directions=design.directions,
        gains=np.sqrt(design.strengths + design.ridge) / (design.strengths + unit * RIDGES[:, None]),
        Z=fit.Z,
        V=fit.V,
        level=fit.level,
        own=own,
        weights=design.coefficients(reduced) / np.where(sizes > 0, sizes, 1.0),
        loadings=fit.V * sizes,
    )
    return model, fit


def _rank_by_pic(design: Design, Y: Floats) -> int:
    """With C fixed, every rank's residual sum of squares follows from one set of singular values."""
    explained = np.cumsum(leading_directions(design.basis.T @ Y, HIGHEST_AUTO_RANK)[0])
    mean = Y.mean(axis=0)
    total = float(np.vdot(Y, Y) - len(Y) * (mean @ mean))
    m, q = Y.shape[1], design.freedom
    values = [pic(total - part, Y.size, 0, m, q, r) for r, part in enumerate(explained.tolist(), 1)]
    return 1 + int(np.argmin(values)) if values else 0
