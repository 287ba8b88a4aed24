"""p-values from the scores seen so far, and the feedback that holds the alert rate."""

from math import exp, log, sqrt

import numpy as np
from scipy.special import stdtr

from r4ts.arrays import Floats, Mask
from r4ts.model.blocks import Blocks

LOG_EDGES = np.arange(log(0.02), log(300.0), 0.04)
FREEDOM = 5  # of the Student-t that stands in until there are enough scores, and beyond the largest
PRIOR_TAIL = 2 * stdtr(FREEDOM, -np.exp(LOG_EDGES) / sqrt(1 - 2 / FREEDOM))
REVIEW = 8  # rows between revisions
ENVELOPE = 1.25  # no p-value exceeds (ENVELOPE / score)³, however many large scores came before
MOST_NUDGE = log(3.0)
NUDGE_ALERTS = 15.0  # the excess of alerts that makes the cutoff e times as strict
TINY = 1e-300


class Tail:
    """The share of past sizes beyond a given one: a histogram that forgets, on top of a Student-t."""

    def __init__(self, prior: float) -> None:
        self.prior = prior
        self.counts = np.zeros(len(LOG_EDGES) + 1)
        self.curve = np.log(PRIOR_TAIL)

    def beyond(self, sizes: Floats) -> Floats:
        logs = np.log(np.maximum(sizes, TINY))
        log_p = np.interp(logs, LOG_EDGES, self.curve, left=0.0)
        return np.exp(np.maximum(log_p - FREEDOM * np.maximum(logs - LOG_EDGES[-1], 0.0), log(TINY)))

    def add(self, sizes: Floats) -> None:
        """Count some sizes. They take effect at the next revision."""
        bins = LOG_EDGES.searchsorted(np.log(np.maximum(sizes, TINY)))
        self.counts += np.bincount(bins, minlength=len(self.counts))

    def revise(self, forget: float) -> None:
        above = self.counts[::-1].cumsum()[::-1]
        self.curve = np.log((above[1:] + self.prior * PRIOR_TAIL) / (above[0] + self.prior))
        self.counts *= 1 - forget


def enveloped(p: Floats, sizes: Floats) -> Floats:
    return np.maximum(np.minimum(p, (ENVELOPE / np.maximum(sizes, ENVELOPE)) ** 3), TINY)


class Calibration:
    """Gives p-values such that a share `rate` of the scores have one of `rate` or less."""

    def __init__(self, rate: float) -> None:
        self.rate = rate
        self.tail = Tail(prior=2 / rate)
        self.blocks = Blocks(REVIEW)
        self.cells = self.alerts = 0  # since the last revision
        self.nudge = 0.0  # log of the factor on the odds of a p-value; positive after too many alerts

    def run(self, scores: Floats, scored: Mask) -> Floats:
        """The p-values of the scores, rows by series, each from earlier rows alone. 1 where not scored."""
        p_values = np.ones(scores.shape)
        for rows, complete in self.blocks.cut(len(scores)):
            sizes, factor = np.abs(scores[rows][scored[rows]]), exp(self.nudge)
            p = self.tail.beyond(sizes)
            p_values[rows][scored[rows]] = p = enveloped(p * factor / (1 + p * (factor - 1)), sizes)
            self.tail.add(sizes)
            self.cells += len(sizes)
            self.alerts += int(np.count_nonzero(p <= self.rate))
            if complete:
                self._revise()
        return p_values

    def _revise(self) -> None:
        """The histogram remembers 360 rows or 100 expected alerts, whichever is longer."""
        expected = self.rate * self.cells
        step = (self.alerts - expected) / max(NUDGE_ALERTS, 2 * expected)
        self.nudge = min(max(self.nudge + step, -MOST_NUDGE), MOST_NUDGE)
        self.tail.revise(forget=min(REVIEW / 360, expected / 100))
        self.cells = self.alerts = 0
