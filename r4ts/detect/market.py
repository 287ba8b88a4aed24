"""Rows on which the panel as a whole was extreme."""

from math import log, sqrt
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats
from r4ts.detect.calibration import ENVELOPE, Tail

RATES = (5.0, 1.0, 2.0)  # in alert rates: of the leading factor, of the other factors, of the dispersion
HIGHEST_RATE = 0.02
FORGET = 1 / 2500
JUMP = 4.0  # volatilities
BROAD = 0.25  # when this share of the series jump, the row is an event whatever came before


class Extreme(NamedTuple):
    factor: int | None  # by size, from 0; None for dispersion
    score: float
    p_value: float


class MarketWatch:
    def __init__(self, alert_rate: float) -> None:
        self.rates = [min(rate * alert_rate, HIGHEST_RATE) for rate in RATES]
        self.tails = [Tail(prior=250.0) for _ in RATES]
        self.centre, self.spread, self.rows = 0.0, 0.2, 10  # of the log dispersion

    def judge(self, factors: Floats, dispersion: float, crowded: bool, sizes: Floats) -> Extreme | None:
        """`factors` are by falling size; `sizes` are the absolute scaled errors of the series that moved."""
        other = 1 + int(np.abs(factors[1:]).argmax()) if len(factors) > 1 else 0
        tried = [(0, float(factors[0]), 1.0), (other, float(factors[other]), sqrt(1 + log(len(factors)) / 2))]
        tried.append((-1, self._standardised(dispersion) if len(sizes) > 2 else 0.0, 1.0))
        found = []
        for place, (factor, score, allowance) in enumerate(tried):
            size = np.array([abs(score) / allowance if place != 1 or other else 0.0])
            p = min(float(self.tails[place].beyond(size)[0]), (ENVELOPE / max(size[0], ENVELOPE)) ** 3)
            self.tails[place].learn(size, FORGET)
            found.append(Extreme(None if factor < 0 else factor, score, max(p, 1e-300)))
        shares = [extreme.p_value / rate for extreme, rate in zip(found, self.rates, strict=True)]
        jumps = np.count_nonzero(sizes > JUMP)
        if min(shares) > 1 and not crowded and jumps < max(3, BROAD * len(sizes)):
            return None
        if shares[0] <= 1 and float(np.median(sizes)) > JUMP / 2:  # a crash disperses too, but is a crash
            return found[0]
        return found[2] if crowded else found[int(np.argmin(shares))]

    def _standardised(self, dispersion: float) -> float:
        distance = log(dispersion) - self.centre
        score = distance / self.spread
        self.rows += 1
        rate, clipped = max(1 / self.rows, 1 / 500), min(abs(distance), 3 * self.spread)
        self.centre += rate * (clipped if distance > 0 else -clipped)
        self.spread = max(self.spread + rate * (1.2533 * clipped - self.spread), 0.01)
        return max(score, 0.0)
