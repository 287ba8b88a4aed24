"""The one prediction of each row, which intervals, the outlook, risk and every detector read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats
from r4ts.model.blend import Blend
from r4ts.model.lagged_fit import CANDIDATES
from r4ts.model.peers import Comparison, PeerComparison, Peers, stretches
from r4ts.model.ranges import Ranges
from r4ts.model.scaling import Scaled, divided
from r4ts.model.state import Stateful
from r4ts.model.tails import ErrorTails, multiple

HOLDING_SHARE = 0.65  # of the fast volatility, against the slow, in a covariance that is to last some days


@dataclass(frozen=True, eq=False)
class Prediction:
    """The distribution of some rows' values, each made before its row. It holds nothing of the row itself.

    Arrays are rows by series, in the units of the data, and NaN for a series that is not live. `mean` and
    `volatility` are for the whole time that the value will span, with any break or gap.
    """

    mean: Floats
    volatility: Floats
    widths: Floats  # rows by side (lower, upper) by series, in volatilities
    shapes: Floats  # rows by side by knot
    holding: Floats  # a steadier volatility, of an ordinary row
    scale: Floats  # the unit of the factors' loadings
    pace: Floats  # per row: its volatility over an ordinary row's, for its place in time
    weights: Floats  # rows by candidate: how the lagged fit's forecasts were blended
    peers: Sequence[Peers]  # for each row: whose correlations

    def quantile(self, q: float) -> Floats:
        side = int(q > 0.5)
        multiples = (2 * side - 1) * multiple(self.shapes[:, side], min(q, 1 - q))
        values = multiples[:, None] * self.widths[:, side]
        values *= self.volatility
        return np.add(values, self.mean, out=values)

    def covariance(self, row: int) -> Floats:
        """Of an ordinary row. A series outside the fit is uncorrelated with the others."""
        peers, correlations = self.peers[row], np.eye(self.mean.shape[1])
        if peers.fit is not None:
            correlations[np.ix_(peers.members, peers.members)] = peers.fit.correlations()
        return correlations * np.outer(self.holding[row], self.holding[row])

    def by_fit(self) -> Iterator[tuple[slice, Peers]]:
        """The stretches of rows that share their peers."""
        return stretches(self.peers)

    def __getitem__(self, rows: slice) -> "Prediction":
        return Prediction(*(getattr(self, field.name)[rows] for field in fields(self)))

    @staticmethod
    def joined(parts: Sequence["Prediction"]) -> "Prediction":
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in ARRAYS}
        return Prediction(**arrays, peers=[peers for part in parts for peers in part.peers])


ARRAYS = tuple(field.name for field in fields(Prediction) if field.name != "peers")


class Served(NamedTuple):
    """What the fits offer for some rows."""

    candidates: Floats  # rows by candidate by series; zero for a series outside the fit
    peers: Sequence[Peers]


class Predictor(Stateful):
    """Predicts each row, compares the row with that, and only then learns from it."""

    STATE = ("blend", "comparison", "ranges", "tails")

    def __init__(self, series: int, spans_gaps: bool, coverage: float) -> None:
        self.blend, self.comparison = Blend(CANDIDATES, series), PeerComparison(series, spans_gaps)
        self.ranges, self.tails = Ranges(series), ErrorTails(series, coverage)

    def run(
        self, scaled: Scaled, served: Served, ranges: Floats | None = None
    ) -> tuple[Prediction, Comparison]:
        """`ranges` are the logs of each bar's high over its low."""
        actual = np.where(scaled.informative, scaled.z, 0.0)
        forecasts, unexplained, weights = self.blend.run(served.candidates, actual, scaled.informative)
        comparison = self.comparison.run(scaled, forecasts, served.peers)
        scale = np.where(scaled.live, scaled.scale, np.nan)
        ordinary = np.where(scaled.live, scaled.volatility, np.nan) * np.sqrt(unexplained)
        ordinary *= self.ranges.run(ranges, scaled.volatility * scaled.pace[:, None])
        mean = scaled.baseline + (forecasts + comparison.carried) * scale
        volatility = np.hypot(ordinary * scaled.pace[:, None], np.sqrt(comparison.unseen) * scale)
        widths, shapes = self.tails.run(divided(scaled.values - mean, volatility), scaled.informative)
        steady = scaled.volatility**HOLDING_SHARE * scaled.slow ** (1 - HOLDING_SHARE)
        holding = np.where(scaled.awaited, steady * np.sqrt(unexplained), np.nan)
        arrays = mean, volatility, widths, shapes, holding, scale, scaled.pace, weights
        return Prediction(*arrays, served.peers), comparison
