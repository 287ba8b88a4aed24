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
    """Rows by series."""

    shift: Floats | float  # of what the peers implied, in units of the scale
    narrowing: Floats | float  # the factor on the deviation around that; 1 unless the value `is_plain`
    is_plain: Mask | None  # the value is of one row, which had every factor


UNREFINED = Refined(shift=0.0, narrowing=1.0, is_plain=None)


class Refiner(Stateful):
    STATE = ("products", "counts", "sizes", "gap_rows", "missed")

    def __init__(self, n_series: int, spans_gaps: bool) -> None:
        self.spans_gaps = spans_gaps
        self.products = Ewma([WEIGHT_HALF_LIFE] * 5, n_series, start=0.0, fewest=1)
        self.counts = RunningTotal(n_series)
        self.sizes = Ewma([SIZE_HALF_LIFE] * 2, n_series, start=1.0)
        self.gap_rows = RunningTotal(n_series)
        self.missed = RunningTotal(n_series)  # the shifts of the rows of a gap, in the units of the data

    def run(self, scaled: Scaled, comparison: Comparison, parts: Floats, is_usable: Mask) -> Refined:
        """`parts` are each series' a, in units of the scale."""
        assert comparison.implied_by_parts is not None
        is_usable = is_usable & scaled.live
        own = (parts - comparison.implied_by_parts) * is_usable
        of_peers = (comparison.implied_by_parts - comparison.implied) * is_usable
        residuals = comparison.errors - comparison.implied
        is_filled = scaled.stillness.holiday[:, None] & scaled.stillness.unchanged
        in_gap = self.spans_gaps & scaled.live & (np.isnan(scaled.values) | is_filled)
        ends_gap = (scaled.gap_factor > 1) | (self.gap_rows.run(in_gap, resets=~in_gap) > 0)
        is_plain = is_usable & ~ends_gap
        counted = is_plain & scaled.moved

        first, second = self._weights(np.stack([own, of_peers, residuals]) / comparison.sd, counted)
        shift = first * own + second * of_peers
        sizes = np.minimum(np.abs([residuals - shift, residuals]) / comparison.sd, THRESHOLD)
        with_factors, without = self.sizes.run(sizes, counted)
        narrowing = np.maximum(with_factors / np.maximum(without, 1e-9), LOWEST_SPECIFIC)

        # A value that ends a gap also shows what the factors did during it.
        scale = np.where(scaled.live, scaled.scale, 1.0)
        missed = self.missed.run(shift * scale, resets=~in_gap) / scale
        return Refined(shift=shift + missed, narrowing=np.where(is_plain, narrowing, 1.0), is_plain=is_plain)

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
        of_one = PRIOR_WEIGHTS[0] + (c * u - b * v) / determinant
        of_other = PRIOR_WEIGHTS[1] + (a * v - b * u) / determinant
        return of_one, of_other
