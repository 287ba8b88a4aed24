"""A second opinion on each surprise, from a far simpler model: one market factor and a fading variance.

The full model estimates many correlations and volatility terms, and its largest surprises are in part their
errors. A model with hardly any has other errors, so leaning toward it a little sharpens the ranking.
"""

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.detect.peers import Comparison

BETA_MEMORY, VARIANCE_MEMORY = 0.5 ** (1 / 120), 0.5 ** (1 / 25)  # from half-lives in rows
MARKET_CLIP, OWN_CLIP = 3.0, 15.0  # surprises at which a value stops counting for more
FEWEST_ROWS = 10.0


class MarketModel:
    def __init__(self, series: int) -> None:
        self.beta_sums, self.variance_sums = np.zeros((2, 2, series))

    def run(self, errors: Floats, pace: Floats, comparison: Comparison, moved: Mask) -> Floats:
        """The sizes of its own surprises, or the full model's where it has too little history.

        `pace` puts the scaled errors back in slow volatilities, so that the two models share no fast terms.
        """
        expected, sizes = comparison.expected, np.abs(comparison.surprises)

        def clipped(at: float) -> Floats:
            return (expected + (errors - expected) * at / np.maximum(sizes, at)) * pace * moved

        parts, own = clipped(MARKET_CLIP), clipped(OWN_CLIP)
        others = np.maximum(moved.sum(axis=1, keepdims=True) - moved, 1)
        market = (parts.sum(axis=1, keepdims=True) - parts) / others * moved
        products, squares = _fading(self.beta_sums, BETA_MEMORY, own * market, market**2)
        implied = market * products / (squares + 1.0)
        total, rows = _fading(self.variance_sums, VARIANCE_MEMORY, (own - implied) ** 2, moved.astype(float))
        sd = np.sqrt((total + 1e-12) / np.maximum(rows, 1.0))
        return np.where(moved & (rows >= FEWEST_ROWS), np.abs(errors * pace - implied) / sd, sizes)


def _fading(sums: Floats, memory: float, *terms: Floats) -> Floats:
    """Add the terms to `sums` row by row, and give the sums as they stood before each row."""
    added = np.stack(terms, axis=1)
    before = np.empty(added.shape)
    for i, row in enumerate(added):
        before[i] = sums
        sums *= memory
        sums += row
    return before.swapaxes(0, 1)
