"""Forecast intervals that hold their level: a multiple of volatility, steered by past misses."""

from math import sqrt

import numpy as np
from scipy.special import stdtrit

from r4ts.arrays import Floats, Mask

PANEL_STEP, OWN_STEP = 0.015, 0.004  # change of the log width per standardised miss


class Intervals:
    """Every miss widens the next interval and every hit narrows it, so misses settle at 1 − coverage."""

    def __init__(self, series: int, coverage: float) -> None:
        self.miss_rate = 1 - coverage
        self.start = float(stdtrit(5, 0.5 + coverage / 2)) * sqrt(3 / 5)
        self.panel = 0.0
        self.own = np.zeros(series)

    def multiple(self) -> Floats:
        """The half-width of the coming row's interval, in volatilities."""
        return self.start * np.exp(self.panel + self.own)

    def run(self, errors: Floats, used: Mask) -> Floats:
        """The multiple for each row, learning from its absolute errors (in volatilities) only afterwards."""
        multiples, weights = np.empty(errors.shape), used / sqrt(self.miss_rate * (1 - self.miss_rate))
        for i, count in enumerate(used.sum(axis=1).tolist()):
            multiples[i] = self.multiple()
            if count:
                excess = weights[i] * ((errors[i] > multiples[i]) - self.miss_rate)
                self.panel = min(max(self.panel + PANEL_STEP * float(excess.sum()) / count, -1.5), 1.5)
                self.own = np.minimum(np.maximum(self.own + OWN_STEP * excess, -1.0), 1.0)
        return multiples
