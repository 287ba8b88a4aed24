"""p-values from the scores seen so far, and the feedback that holds the alert rate."""

from math import exp, log, sqrt

import numpy as np
from scipy.special import stdtr

from r4ts.arrays import Floats

STEP = 0.04
LOG_EDGES = np.arange(log(0.02), log(300.0), STEP)
FREEDOM = 5  # of the Student-t that stands in until there are enough scores, and beyond the largest
PRIOR_TAIL = 2 * stdtr(FREEDOM, -np.exp(LOG_EDGES) / sqrt(1 - 2 / FREEDOM))
REVIEW = 5  # rows between revisions of the curve
ENVELOPE = 1.25  # no p-value exceeds (ENVELOPE / score)³, however many large scores came before
MOST_NUDGE = log(3.0)
NUDGE_ALERTS = 15.0  # the excess of alerts that makes the cutoff e times as strict


class Tail:
    """The share of past sizes beyond a given one: a histogram that forgets, on top of a Student-t."""

    def __init__(self, prior: float) -> None:
        self.prior = prior
        self.counts = np.zeros(len(LOG_EDGES) + 1)
        self.curve = np.log(PRIOR_TAIL)
        self.rows = 0

    def beyond(self, sizes: Floats) -> Floats:
        logs = np.log(np.maximum(sizes, 1e-300))
        log_p = np.interp(logs, LOG_EDGES, self.curve, left=0.0)
        return np.exp(np.maximum(log_p - FREEDOM * np.maximum(logs - LOG_EDGES[-1], 0.0), -700.0))

    def learn(self, sizes: Floats, forget: float) -> None:
        """Add one row's sizes. The older counts lose the share `forget`."""
        self.counts *= 1 - forget
        bins = LOG_EDGES.searchsorted(np.log(np.maximum(sizes, 1e-300)))
        self.counts += np.bincount(bins, minlength=len(self.counts))
        self.rows += 1
        if self.rows % REVIEW == 0:
            above = np.cumsum(self.counts[::-1])[::-1]
            self.curve = np.log((above[1:] + self.prior * PRIOR_TAIL) / (above[0] + self.prior))


class Calibration:
    """Gives p-values such that a share `rate` of the scores have one of `rate` or less."""

    def __init__(self, rate: float) -> None:
        self.rate = rate
        self.tail = Tail(prior=2 / rate)
        self.nudge = 0.0  # log of the factor on a small p-value; positive after too many alerts

    def judge(self, sizes: Floats) -> Floats:
        """The p-values of one row's absolute scores, which are then learned."""
        p = self.tail.beyond(sizes)
        factor = exp(self.nudge)
        p = p * factor / (1 + p * (factor - 1))
        p = np.minimum(p, np.maximum((ENVELOPE / np.maximum(sizes, ENVELOPE)) ** 3, 1e-300))
        expected = self.rate * len(sizes)
        excess = np.count_nonzero(p <= self.rate) - expected
        self.nudge = min(max(self.nudge + excess / max(NUDGE_ALERTS, 15 * expected), -MOST_NUDGE), MOST_NUDGE)
        self.tail.learn(sizes, forget=min(1 / 360, expected / 100))
        return p
