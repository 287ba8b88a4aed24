"""Who leads whom: the lags behind the forecasts that have beaten zero out of sample."""

from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints
from r4ts.model.blend import Blend
from r4ts.model.lagged_fit import LaggedFit
from r4ts.model.lags import clean_lags, lagged

LEAST_R2, EVIDENCE = (
    0.02,
    9.0,
)  # of a series' forecasts; and that times the rows they rest on: about 3 deviations
LEAST_SHARE, MOST_LEADERS = 0.15, 3


class Lead(NamedTuple):
    follower: int
    leader: int
    lag: int
    coefficient: float  # the follower's response to one volatility of the leader's, in its own volatilities
    share: float  # of the variance of the follower's forecasts
    r2: float  # of those forecasts, out of sample


def leads(model: LaggedFit, blend: Blend, members: Ints, z: Floats, lags: int) -> list[Lead]:
    """Of the members of a fit, best forecast first. `z` holds the rows of its window."""
    r2, rows = 1 - blend.unexplained[members], blend.squares[1, members]
    followers = np.flatnonzero((r2 >= LEAST_R2) & (r2 * rows >= EVIDENCE))
    if not len(followers):
        return []
    followers, m = followers[np.argsort(-r2[followers].round(9), kind="stable")], len(members)
    B, X = model.coefficients(blend.weights, followers), lagged(clean_lags(z[:, members]), lags)
    X = X - X.mean(axis=0)
    parts = B * (X.T @ (X @ B))
    shares = parts / np.maximum(parts.sum(axis=0), 1e-300)
    return [
        Lead(
            int(members[j]),
            int(members[k % m]),
            1 + k // m,
            float(B[k, f]),
            float(shares[k, f]),
            float(r2[j]),
        )
        for f, j in enumerate(followers.tolist())
        for k in np.argsort(-shares[:, f].round(9), kind="stable")[:MOST_LEADERS].tolist()
        if shares[k, f] >= LEAST_SHARE and k % m != j
    ]
