"""The lagged model of one window, Y = XB + C + E, and the candidate forecasts that it offers."""

from dataclasses import dataclass

import numpy as np

from r4ts.arrays import Floats
from r4ts.model.descent import Descent, descend, factorise
from r4ts.regression.rules import RULES

THRESHOLD = 4.0  # in volatilities: the returns are scaled, so it needs no search
RIDGE = 1.0  # of the fit itself, in mean eigenvalues of X'X
RIDGES = np.array([[0.1], [1.0], [10.0]])  # of the candidates
CANDIDATES = 4 + 2 * len(RIDGES)


@dataclass(frozen=True, eq=False)
class LaggedFit:
    """All candidates share one factorisation and one cleaned Y. No matrix of coefficients is formed."""

    centre: Floats  # of X, (p,)
    directions: Floats  # W, (p, q)
    gains: Floats  # (ridges, q): B at ridge k and full rank is W diag(gains[k]) Z
    Z: Floats  # (q, m)
    V: Floats  # (m, r)
    level: Floats  # (m,)
    own: Floats | None  # each series' coefficient on its own first lag; None when the rank was given
    weights: Floats  # (p, r): the predictive factors, of unit variance, are (x − centre) @ weights
    loadings: Floats  # (m, r)

    def factors(self, X: Floats) -> Floats:
        return (X - self.centre) @ self.weights

    def candidates(self, X: Floats) -> Floats:
        """Forecasts from rows of lags, (rows, CANDIDATES, m). A forecast is a weighted sum of them."""
        rows, m, ridges = len(X), len(self.level), len(RIDGES)
        parts = np.zeros((rows, CANDIDATES, m))
        parts[:, 0], parts[:, 1] = self.level, self.level.sum() / m
        centred = X - self.centre
        shrunk = ((centred @ self.directions)[:, None] * self.gains).reshape(rows * ridges, -1)
        full = shrunk @ self.Z
        low = (full @ self.V) @ self.V.T
        parts[:, 2 : 2 + ridges] = low.reshape(rows, ridges, m)
        if self.own is not None:
            parts[:, 2 + ridges : -2] = (full - low).reshape(rows, ridges, m)
            parts[:, -2], parts[:, -1] = centred[:, :m] * self.own, centred[:, :m] * (self.own.sum() / m)
        return parts


def clean_lags(z: Floats) -> Floats:
    """Scaled rows as they serve as lags: missing cells, and cells far beyond the rest of their row, are zero.

    A bad cell would be the next row's leverage point. A move that the whole row shares is kept.
    """
    values = np.where(np.isnan(z), 0.0, z)
    large = np.abs(values) > THRESHOLD
    if large.any():
        rows = np.flatnonzero(large.any(axis=1))
        sizes = np.abs(z[rows])
        middle = np.sort(sizes, axis=1)[np.arange(len(rows)), (~np.isnan(sizes)).sum(axis=1) // 2]
        usual = np.clip(1.4826 * middle, 1.0, 3.0) if z.shape[1] > 2 else np.ones(len(rows))
        values[rows] *= ~(sizes > THRESHOLD * usual[:, None])
    return values


def fit_lagged(
    X: Floats, Y: Floats, start: Floats, rank: int | None, penalty: str
) -> tuple[LaggedFit, Descent]:
    """Fit Y on X from the cleaned responses `start`. Each has one column per row of the window."""
    (m, n), basis = Y.shape, factorise(X, RIDGE)
    fit, strengths, own = descend(basis, Y, start, rank, RULES[penalty](THRESHOLD)), basis.strengths, None
    if rank is None:
        own = (np.vecdot(X[:m], fit.clean) - n * basis.mean[:m] * fit.level) / (
            np.vecdot(X[:m], X[:m]) + 10.0
        )
    root = np.sqrt(strengths + basis.ridge)
    along = fit.Z @ fit.V / root[:, None]
    sizes = np.sqrt(strengths @ along**2 / n)
    model = LaggedFit(
        centre=basis.mean,
        directions=basis.directions,
        gains=root / (strengths + basis.ridge * (RIDGES / RIDGE)),
        Z=fit.Z,
        V=fit.V,
        level=fit.level,
        own=own,
        weights=basis.directions @ along / np.maximum(sizes, 1e-300),
        loadings=fit.V * sizes,
    )
    return model, fit
