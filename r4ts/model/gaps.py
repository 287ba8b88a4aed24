"""The volatility of a return that spans skipped rows."""

import numpy as np

from r4ts.arrays import Floats, Mask

WEIGHT = 0.5  # variance that a skipped row adds, in ordinary rows, until a series has shown otherwise
SHORT = 4  # rows


class Gaps:
    """Learns each series' weight for short gaps: a market shut at weekends stores up little variance, and a
    feed that drops rows a lot."""

    def __init__(self, series: int) -> None:
        self.weights = np.full(series, WEIGHT)

    def span(self, gap: Floats) -> Floats:
        """The volatility of a value after `gap` skipped rows, over that of an ordinary row."""
        short = np.minimum(gap, SHORT)
        return np.sqrt(1 + self.weights * short + WEIGHT * (gap - short))

    def learn(self, gap: Floats, used: Mask, surprise: Floats) -> None:
        """`surprise` is each value's size over the size expected for it, span included."""
        ended = used & (gap > 0) & (gap <= SHORT)
        if ended.any():
            learned = self.weights[ended] * np.exp(0.1 * (np.minimum(surprise[ended], 5) - 1))
            self.weights[ended] = learned.clip(0.02, 1.0)
