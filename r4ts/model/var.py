"""The lagged model, a reduced-rank VAR with outliers: Y = XB + C + E, where X holds the lags.

An unshrunk VAR forecasts worse than zero. So a fit offers several candidate forecasts, which the predictor
weighs by their past errors. Fits come in stacks: the first axis of every array counts the windows.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints
from r4ts.model.lags import clean_lags, lagged
from r4ts.regression.descent import CellFit, descend_cells, directions_by_pic, first_directions
from r4ts.regression.eigen import diagonals
from r4ts.regression.rules import Rule
from r4ts.regression.windows import Responses, Ridge

RIDGES = (1.0, 0.1, 10.0)  # over the mean eigenvalue of X'X; the first is the fit's own
OWN_RIDGE = 10.0  # on a series' coefficient on its own lag

# The candidates, by their places:
MEAN = 0  # the series' mean
LOW_RANK = slice(1, 1 + len(RIDGES))  # the fit at the chosen rank, for each ridge
OTHER_RANKS = slice(LOW_RANK.stop, LOW_RANK.stop + len(RIDGES))  # what the full rank adds to that
OWN_LAG = OTHER_RANKS.stop  # the series' first lag, times its own coefficient
N_CANDIDATES = OWN_LAG + 1

# A lead is reported only if it is both large and sure:
LEAD_R2 = 0.02  # of the follower's forecasts, out of sample
LEAD_EVIDENCE = 9.0  # that R² times the rows that it rests on: about three standard errors
LEAD_SHARE = 0.15  # of those forecasts' variance, from the one lag
MOST_LEADERS = 3  # for each follower


class LaggedForecasts(NamedTuple):
    """What one window's model gives for some rows, each from its own lags."""

    candidates: Floats  # (rows, N_CANDIDATES, m). A forecast is a weighted sum of them.
    factors: Floats  # (rows, r), of unit variance
    loadings: Floats  # (m, r)


@dataclass(frozen=True, eq=False)
class LaggedFit:
    """All candidates of a window share one design and one cleaned Y. No matrix of coefficients is formed."""

    design: Ridge
    clean: Responses  # Y − C
    V: Floats  # (windows, m, r), orthonormal
    level: Floats  # (windows, 1, m): the fit where X is at its mean
    own: Floats | None  # (windows, 1, m): coefficients on the own first lag; None when the rank was given
    factor_sd: Floats  # (windows, 1, r)
    ranks: Ints
    n_iter: Ints

    def window(self, k: int) -> "LaggedFit":
        """One window's fit, as a stack of one."""
        one = slice(k, k + 1)
        Y = self.clean.Y[one]
        reduced = Y if self.design.wide else np.ascontiguousarray(self.clean.reduced[one])
        return LaggedFit(
            design=self.design[one],
            clean=Responses(Y=Y, reduced=reduced, explained=None),
            V=self.V[one],
            level=self.level[one],
            own=None if self.own is None else self.own[one],
            factor_sd=self.factor_sd[one],
            ranks=self.ranks[one],
            n_iter=self.n_iter[one],
        )

    def forecast(self, X: Floats) -> list[LaggedForecasts]:
        """For each window, from its rows of lags: X is (windows, rows, p)."""
        n_windows, n_rows, _ = X.shape
        m = self.V.shape[1]
        centred = X - self.design.mean
        full_rank = self.design.forecasts(centred, self.clean)  # XB, for each ridge
        scores = full_rank @ self.V[:, None]  # XBV

        candidates = np.zeros((n_windows, N_CANDIDATES, n_rows, m))
        candidates[:, MEAN] = self.level
        candidates[:, LOW_RANK] = scores @ self.V.mT[:, None]  # XBVV'
        if self.own is not None:
            candidates[:, OTHER_RANKS] = full_rank - candidates[:, LOW_RANK]
            candidates[:, OWN_LAG] = centred[..., :m] * self.own

        factors = scores[:, 0] / np.maximum(self.factor_sd, 1e-300)
        loadings = self.V * self.factor_sd
        return [
            LaggedForecasts(
                candidates=candidates[k].swapaxes(0, 1),
                factors=factors[k, :, :rank].copy(),
                loadings=loadings[k, :, :rank].copy(),
            )
            for k, rank in enumerate(self.ranks.tolist())
        ]

    def combined(self, weights: Floats) -> "CombinedVar":
        """A weighted sum of a single window's candidates."""
        design = self.design
        low_rank = (self.clean.Y @ self.V) @ self.V.mT
        other_ranks = 0.0 if self.own is None else self.clean.Y - low_rank
        solve = design.dual if design.wide else design.coefficients
        right = np.zeros(self.clean.reduced.shape[1:])
        for ridge, pair in enumerate(zip(weights[LOW_RANK], weights[OTHER_RANKS], strict=True)):
            if any(pair):
                right += solve(pair[0] * low_rank + pair[1] * other_ranks, ridge)[0]
        level = self.level[0, 0]
        slopes = CombinedVar(
            left=design.X[0].T if design.wide else None,
            right=right,
            own=np.zeros(len(level)) if self.own is None else weights[OWN_LAG] * self.own.ravel(),
            intercept=np.zeros(len(level)),
        )
        return replace(slopes, intercept=weights[MEAN] * level - slopes.times(design.mean[0, 0]))


@dataclass(frozen=True, eq=False)
class CombinedVar:
    """y = intercept + xB, for a row x of lags. B is `left @ right`, plus `own` on each series' first lag."""

    left: Floats | None  # (p, n), if the window has fewer rows than lags; otherwise the identity
    right: Floats
    own: Floats
    intercept: Floats

    @property
    def lags(self) -> int:
        return len(self.right if self.left is None else self.left) // len(self.own)

    def times(self, X: Floats) -> Floats:
        """XB"""
        scores = X if self.left is None else X @ self.left
        return scores @ self.right + X[..., : len(self.own)] * self.own

    def coefficients(self, series: Ints) -> Floats:
        """Some columns of B."""
        B = self.right[:, series] if self.left is None else self.left @ self.right[:, series]
        B[series, np.arange(len(series))] += self.own[series]
        return B

    def own_lags(self) -> Floats:
        """(lags, m): each series' coefficients on itself."""
        m = len(self.own)
        if self.left is None:
            found = self.right.reshape(-1, m, m).diagonal(0, 1, 2).copy()
        else:
            found = np.stack([np.vecdot(block, self.right.T) for block in np.split(self.left, self.lags)])
        found[0] += self.own
        return found


def fit_lagged(
    X: Floats,
    Y: Floats,
    *,
    start: Floats,
    present: Floats,
    gram: Floats,
    products: Floats | None,
    rank: int | None,
    rule: Rule,
) -> tuple[LaggedFit, CellFit]:
    """Fit Y on X in a stack of windows. Give the fit, and the descent with its outliers.

    start     The first guess of Y − C.
    present   (windows, 1, n): 1 for a row, and 0 for padding.
    gram      X'X, or XX' if that is smaller.
    products  X' start, if X is tall.
    rank      None for the one that PIC prefers.
    rule      The threshold rule for C.
    """
    mean_eigenvalue = np.maximum(diagonals(gram).mean(axis=1, keepdims=True), 1.0)
    design = Ridge.of(X, present, gram, mean_eigenvalue * RIDGES)
    first = design.reduce(start) if products is None else design.given(start, products)
    if rank is None:
        directions, ranks = directions_by_pic(design, first)
    else:
        directions = first_directions(design, first, rank)
        ranks = np.full(len(Y), directions.V.shape[2])
    descent = descend_cells(design, Y, directions.fit(design, first, ranks), rule, like=first)

    level = descent.fit.level
    assert level is not None
    fit = LaggedFit(
        design=design,
        clean=descent.clean,
        V=descent.fit.V,
        level=level,
        own=_own_coefficients(design, gram, descent.clean, level) if rank is None else None,
        factor_sd=np.sqrt(present @ descent.fit.scores**2 / design.rows[:, None, None]),
        ranks=ranks,
        n_iter=descent.n_iter,
    )
    return fit, descent


def _own_coefficients(design: Ridge, gram: Floats, clean: Responses, level: Floats) -> Floats:
    """Σ (x − x̄) y / (Σ x² + ridge), for each series y and its own first lag x."""
    m = clean.Y.shape[2]
    if design.wide:
        first_lag = design.X[..., :m]
        of_means = design.rows[:, None, None] * design.mean[..., :m] * level
        products = np.einsum("wij,wij->wj", first_lag, clean.Y) - of_means[:, 0]
        squares = np.einsum("wij,wij->wj", first_lag, first_lag)
    else:
        products = clean.reduced.diagonal(0, 1, 2)
        squares = diagonals(gram)[:, :m]
    return (products / (squares + OWN_RIDGE))[:, None]


class Lead(NamedTuple):
    follower: int
    leader: int
    lag: int
    coefficient: float  # the follower's response to one volatility of the leader's, in its own volatilities
    share: float  # of the variance of the follower's forecasts
    r2: float  # of those forecasts, out of sample


def leads(fit: LaggedFit, members: Ints, z: Floats, weights: Floats, r2: Floats, rows: Floats) -> list[Lead]:
    """Who leads whom: the lags behind the forecasts that have beaten zero, best forecast first.

    `z` holds the scaled rows of the fit's window, and `weights` are those of its candidates. For every series
    of the panel, `r2` is that of its past forecasts, and `rows` how many that rests on.
    """
    r2 = r2[members]
    followers = np.flatnonzero((r2 >= LEAD_R2) & (r2 * rows[members] >= LEAD_EVIDENCE))
    if not len(followers):
        return []
    followers = followers[_largest_first(r2[followers])]
    m = len(members)
    B = fit.combined(weights).coefficients(followers)
    X = lagged(clean_lags(z[:, members]), lags=len(B) // m)
    X = X - X.mean(axis=0)
    contributions = B * (X.T @ (X @ B))  # of each lag to the variance of XB
    shares = contributions / np.maximum(contributions.sum(axis=0), 1e-300)

    found = []
    for column, follower in enumerate(followers.tolist()):
        for k in _largest_first(shares[:, column])[:MOST_LEADERS].tolist():
            earlier, leader = divmod(k, m)
            if shares[k, column] >= LEAD_SHARE and leader != follower:
                lead = Lead(
                    follower=int(members[follower]),
                    leader=int(members[leader]),
                    lag=earlier + 1,
                    coefficient=float(B[k, column]),
                    share=float(shares[k, column]),
                    r2=float(r2[follower]),
                )
                found.append(lead)
    return found


def _largest_first(values: Floats) -> Ints:
    """Values that differ only by rounding keep their order."""
    return np.argsort(-values.round(9), kind="stable")
