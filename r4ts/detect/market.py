"""Rows on which the panel as a whole was extreme."""

from collections.abc import Iterator
from math import copysign
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.detect.calibration import Tail, enveloped
from r4ts.detect.scores import Scores
from r4ts.model.blocks import Blocks
from r4ts.model.volatility import ABS_TO_SD

RATES = np.array([5.0, 1.0, 2.0])  # in alert rates: of the largest factor, of the others, of the dispersion
HIGHEST_RATE = 0.02
REVIEW, FORGET = 40, 0.016  # rows between revisions, and what each forgets
JUMP = 4.0  # volatilities
BROAD = 0.25  # when this share of the series jump, the row is an event whatever came before


class Extreme(NamedTuple):
    row: int
    factor: int | None  # by size, from 0; None for dispersion
    score: float
    p_value: float


class MarketWatch:
    """Watches three sizes, each against its own past: the largest factor, the others, the dispersion."""

    def __init__(self, alert_rate: float) -> None:
        self.rates = np.minimum(RATES * alert_rate, HIGHEST_RATE)
        self.tails = [Tail(prior=250.0) for _ in RATES]
        self.blocks = Blocks(REVIEW)
        self.centre, self.spread, self.rows = 0.0, 0.4, 5  # of the log dispersion

    def run(self, factors: Floats, scores: Scores, errors: Floats, moved: Mask) -> Iterator[Extreme]:
        """`factors` are rows by factor, largest first, NaN where there is none; `errors` are scaled."""
        counts, known = moved.sum(axis=1), ~np.isnan(factors)
        rows = np.flatnonzero((counts >= 2) & known[:, 0])
        factors, counts, strengths = (
            np.nan_to_num(factors[rows]),
            counts[rows],
            np.abs(errors[rows]) * moved[rows],
        )
        other = np.where(np.arange(factors.shape[1]) > 0, np.abs(factors), 0.0).argmax(axis=1)
        dispersion = np.zeros(len(rows))
        dispersion[counts > 2] = [
            self._standardised(log) for log in np.log(scores.dispersion[rows][counts > 2])
        ]
        signed = np.stack(
            [factors[:, 0], factors[np.arange(len(rows)), other] * (other > 0), dispersion], axis=1
        )
        sizes = np.abs(signed)
        sizes[:, 1] /= np.sqrt(1 + np.log(known[rows].sum(axis=1)) / 2)  # the largest of several
        p = self._p_values(sizes)
        shares, crowded = p / self.rates, scores.crowded[rows]
        broad = (strengths > JUMP).sum(axis=1) >= np.maximum(3, BROAD * counts)
        for i in np.flatnonzero((shares <= 1).any(axis=1) | crowded | broad):
            crash = shares[i, 0] <= 1 and np.count_nonzero(strengths[i] > JUMP / 2) > counts[i] / 2
            which = 0 if crash else 2 if crowded[i] else int(shares[i].argmin())  # a crash disperses too
            factor = (0, int(other[i]), None)[which]
            yield Extreme(int(rows[i]), factor, float(signed[i, which]), float(p[i, which]))

    def _p_values(self, sizes: Floats) -> Floats:
        p = np.empty(sizes.shape)
        for rows, complete in self.blocks.cut(len(sizes)):
            for column, tail in enumerate(self.tails):
                p[rows, column] = tail.beyond(sizes[rows, column])
                tail.add(sizes[rows, column])
                if complete:
                    tail.revise(FORGET)
        return enveloped(p, sizes)

    def _standardised(self, log_dispersion: float) -> float:
        distance = float(log_dispersion) - self.centre
        score = distance / self.spread
        self.rows += 1
        rate, clipped = max(1 / self.rows, 1 / 500), min(abs(distance), 3 * self.spread)
        self.centre += rate * copysign(clipped, distance)
        self.spread = max(self.spread + rate * (ABS_TO_SD * clipped - self.spread), 0.01)
        return max(score, 0.0)
