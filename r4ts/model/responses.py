"""How one row's errors show in a later value, or in the sum up to it.

If Φₙ is the lagged model's response after n rows, that is Φₙ + carry × (Φ₀ + … + Φₙ₋₁). The carry is 0 for
the later value alone, and 1 for the sum. For a level, it is the share of each move that the level takes up.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from r4ts.arrays import Floats
from r4ts.model.factors import Peers
from r4ts.model.var import CombinedVar
from r4ts.regression.windows import FEW

NEGLIGIBLE = 1e-3  # of an error's own size: a smaller response has died away
MOST_ROWS = 500  # for which a response is followed
MOST_VARIANCE = 2.0  # that responses add to the mean scaled series, whose own is 1; more is an unstable fit's


@dataclass(frozen=True, eq=False)
class Response:
    """To errors of unit variance under the correlations, in units of each series' own error."""

    root: Floats  # (k, series): to each of k unrelated shocks
    specific: Floats  # the variance that the rest of a series' own error gives it
    market: Floats  # to the market's move
    own: Floats  # to an error of that series alone

    @cached_property
    def variances(self) -> Floats:
        return np.einsum("kj,kj->j", self.root, self.root) + self.specific


def at_once(peers: Peers) -> Response:
    """Φ₀"""
    root, specific = peers.correlations()
    return Response(root=root, specific=specific, market=peers.market.loadings, own=np.ones(peers.n_series))


def responses(
    peers: Peers, var: CombinedVar | None, error_sd: Floats, carry: Floats, count: int
) -> list[Response]:
    """After 0, 1, … rows: up to `count`, which is 2 or more. If fewer, the last holds for all later rows.

    `error_sd` is each series' in units of its scale. Among many series, the specific part of an error is
    followed through its own series' lags alone, so that no matrix is square in them.
    """
    found = [at_once(peers)]
    root, specific = found[0].root, found[0].specific
    if peers.n_series <= FEW:
        root = np.linalg.qr(np.vstack([root, np.diag(np.sqrt(specific))])).R
        specific = np.zeros(peers.n_series)
    weights = peers.market.weights

    def response(shocks: Floats) -> Response:
        of_root, own = shocks[:-1], shocks[-1]
        market = root @ weights @ of_root + specific * weights * own
        return Response(root=of_root, specific=specific * own**2, market=market, own=own)

    total = np.vstack([root, np.ones(peers.n_series)])
    if var is not None:
        for later in _propagate(var, peers, root, error_sd):
            found.append(response(later + carry * total))
            total += later
            if len(found) == count:
                return found
    return [*found, response(carry * total)]


def _propagate(var: CombinedVar, peers: Peers, root: Floats, error_sd: Floats) -> Iterator[Floats]:
    """Φ₁, Φ₂, … until they die away: of each row of `root`, and last of each series to its own error."""
    members = peers.members
    m = len(members)
    sd = error_sd[members]
    own_coefficients = var.own_lags()
    lags = np.zeros((len(root) + 1, var.lags * m))
    lags[:-1, :m] = root[:, members] * sd
    lags[-1, :m] = sd
    added_variance = 0.0
    for _ in range(MOST_ROWS):
        own = (lags[-1].reshape(-1, m) * own_coefficients).sum(axis=0)
        row = np.vstack([var.times(lags[:-1]), own])
        lags = np.hstack([row, lags[:, :-m]])
        added_variance += np.square(row[:-1]).sum() / m
        if np.square(lags).sum(axis=0).max() < NEGLIGIBLE**2 or added_variance > MOST_VARIANCE:
            return
        later = np.zeros((len(row), peers.n_series))
        later[:, members] = row / sd
        yield later
