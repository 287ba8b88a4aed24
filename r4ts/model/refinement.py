"""What the known factors add to the comparison of a series with its peers.

For a series' part a of the known factors, what its peers imply p, and what their parts alone would imply q,

    implied = p + θ₁ (a − q) + θ₂ (q − p).

With θ = (1, 0) the factors come first, and the peers explain what those leave. With θ = (1, 1) the peers add
nothing to the factors, and with (0, 0) the factors add nothing to the peers. Each series learns its own θ, so
a poor factor does no harm. A row that lacks a factor is judged by p alone.
"""

from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.model.gaps import MISSING
from r4ts.model.lags import THRESHOLD
from r4ts.model.residuals import LOWEST_SPECIFIC, Comparison
from r4ts.model.running import Ewma, RunningTotal
from r4ts.model.scaling import Scaled
from r4ts.model.state import Stateful

WEIGHT_HALF_LIFE = 250.0  # values, of the evidence for θ
MOST_EVIDENCE = WEIGHT_HALF_LIFE / np.log(2)  # values that it then comes to
PRIOR_WEIGHTS = 1.0, 0.0
PRIOR_PRECISION = 10.0  # of each weight: it is within about 0.3 of its prior
SIZE_HALF_LIFE = 30.0  # values, of the sizes of the residuals with and without the factors


class Refined(NamedTuple):
    """Rows by series. Where the factors cannot be used, the shift is 0 and the narrowing 1."""

    shift: Floats | float  # of what the peers implied, in units of the scale
    narrowing: Floats | float  # the factor on the deviation around that


UNREFINED = Refined(shift=0.0, narrowing=1.0)


class Refiner(Stateful):
    STATE = ("products", "counts", "sizes", "missed")

    def __init__(self, n_series: int, spans_gaps: bool) -> None:
        self.spans_gaps = spans_gaps
        self.products = Ewma([WEIGHT_HALF_LIFE] * 5, n_series, start=0.0, fewest=1)
        self.counts = RunningTotal(n_series)
        self.sizes = Ewma([SIZE_HALF_LIFE] * 2, n_series, start=1.0)
        self.missed = RunningTotal(n_series)  # the shifts of the rows of a gap, in the units of the data

    def run(self, scaled: Scaled, comparison: Comparison, parts: Floats, is_usable: Mask) -> Refined:
        """`parts` are each series' a, in units of the scale."""
        assert comparison.implied_by_parts is not None
        is_usable = is_usable & scaled.live
        own = (parts - comparison.implied_by_parts) * is_usable
        of_peers = (comparison.implied_by_parts - comparison.implied) * is_usable
        residuals = comparison.errors - comparison.implied
        counted = is_usable & scaled.moved & (scaled.gap_factor == 1)

        first, second = self._weights(np.stack([own, of_peers, residuals]) / comparison.sd, counted)
        shift = first * own + second * of_peers
        sizes = np.minimum(np.abs([residuals - shift, residuals]) / comparison.sd, THRESHOLD)
        with_factors, without = self.sizes.run(sizes, counted)
        narrowing = np.maximum(with_factors / np.maximum(without, 1e-9), LOWEST_SPECIFIC)
        return Refined(
            shift=shift + self._catch_up(scaled, shift),
            narrowing=np.where(is_usable & (scaled.gap_factor == 1), narrowing, 1.0),
        )

    def _weights(self, terms: Floats, counted: Mask) -> tuple[Floats, Floats]:
        """θ before each row, by a ridge regression of the third of the `terms` on the other two."""
        one, other, target = terms / np.maximum(np.abs(terms).max(axis=0) / THRESHOLD, 1.0)
        target = target - PRIOR_WEIGHTS[0] * one - PRIOR_WEIGHTS[1] * other
        products = np.stack([one * one, one * other, other * other, one * target, other * target])
        evidence = np.minimum(self.counts.run(counted, resets=np.zeros_like(counted)), MOST_EVIDENCE)
        a, b, c, u, v = evidence * self.products.run(products, counted)
        a += PRIOR_PRECISION
        c += PRIOR_PRECISION
        determinant = a * c - b * b
        return PRIOR_WEIGHTS[0] + (c * u - b * v) / determinant, PRIOR_WEIGHTS[1] + (
            a * v - b * u
        ) / determinant

    def _catch_up(self, scaled: Scaled, shift: Floats) -> Floats | float:
        """A value that ends a gap also shows what the factors did during it."""
        if not self.spans_gaps:
            return 0.0
        scale = np.where(scaled.live, scaled.scale, 1.0)
        in_gap = scaled.gap_kinds == MISSING
        return self.missed.run(shift * scale * in_gap, resets=scaled.informative) / scale
