"""Volatility from the past alone: a slow level, times fast terms of the series' own and of the panel's.

    log(volatility / slow) = w · [log(month / slow), log(week / slow), log(days / slow),
                                  log panel_days, log panel_weeks, 1]

Every term is a running mean of clipped absolute values, so one outlier can move it only a little, while a
lasting change raises the clip along with it and is soon followed. A clipped value that the next one undoes
was likely a bad tick, and both are forgotten.
"""

from math import log

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.state import Stateful
from r4ts.regression.scale import ABS_TO_SD

CLIP = 6.0  # volatilities at which a value stops counting for more
OWN_RATES = 1 - 0.5 ** (1 / np.array([[250.0], [30.0], [6.0], [1.5]]))  # from half-lives in rows
PANEL_RATES = (1 - 0.5 ** (1 / 2), 1 - 0.5 ** (1 / 15))
OWN, TERMS = len(OWN_RATES) - 1, len(OWN_RATES) + 2
MOST_LEFT = 1 / 3  # of a jump, after a move that is said to undo it
LOWEST_RATIO = 0.05  # of a fast term to the slow level
REVIEW = 21  # rows between revisions of w
REVIEW_MEMORY = 0.98
PRIOR_ROWS = 30.0  # how much evidence the starting w is worth
LOWEST, HIGHEST = np.array([[0.0, 1.0]] * (OWN + 1) + [[-0.5, 0.5]] * 2).T  # of w


class Volatility(Stateful):
    """Call `predict` before a row is seen and `learn` after. The weights w follow what has fitted best."""

    STATE = (
        "means",
        "counts",
        "days",
        "weeks",
        "weights",
        "gram",
        "moment",
        "terms",
        "targets",
        "trust",
        "filled",
        "jumps",
        "unjumped",
    )

    def __init__(self, series: int, weights: tuple[float, ...]) -> None:
        self.means = np.ones((OWN + 1, series))
        self.counts = np.ones(series)
        self.days = self.weeks = 1.0  # the panel's recent sizes, in slow levels
        self.prior = np.array([*weights, 0.0])
        self.weights = self.prior.copy()
        self.gram, self.moment = np.zeros((TERMS, TERMS)), np.zeros(TERMS)
        self.terms = np.ones((REVIEW, TERMS, series))  # the rows since the last revision
        self.targets, self.trust = np.zeros((2, REVIEW, series))
        self.filled = 0
        self.ratio = np.ones(series)
        self.jumps = np.zeros(0)  # the last row's clipped values, if it had any
        self.unjumped = self.means.copy()  # the means before them

    @property
    def slow(self) -> Floats:
        return self.means[0]

    def start(self, series: Ints | int, level: float, count: float) -> None:
        """Begin some series at a positive `level`, which rests on `count` values."""
        self.means[:, series], self.counts[series] = level, count

    def predict(self) -> Floats:
        """Each series' volatility for the coming row, over its slow level."""
        terms = self.terms[self.filled]
        np.log(np.maximum(self.means[1:] / self.means[0], LOWEST_RATIO), out=terms[:OWN])
        terms[OWN], terms[OWN + 1] = log(max(self.days, LOWEST_RATIO)), log(max(self.weeks, LOWEST_RATIO))
        self.ratio = np.exp(self.weights.dot(terms))
        return self.ratio

    def learn(self, values: Floats, used: Mask) -> None:
        """Take in one row's values, which must be finite. Only the `used` ones count."""
        means, trust = self.means, self.trust[self.filled]
        if len(self.jumps):
            undone = used & (np.abs(values + self.jumps) < MOST_LEFT * np.abs(self.jumps))
            means[:, undone], used, self.jumps = self.unjumped[:, undone], used & ~undone, self.jumps[:0]
        if not (count := np.count_nonzero(used)):
            return
        sizes, limit = np.abs(values) / means[0], CLIP * self.ratio
        clipped = np.minimum(sizes, limit) * ABS_TO_SD
        self.targets[self.filled], trust[:] = clipped, used

        speaking = trust
        if jumped := np.count_nonzero(over := (sizes > limit) & used):
            self.jumps, self.unjumped = values * over, means.copy()
            if jumped <= count / 4:  # a few jumps say nothing of the panel
                speaking, count = trust * ~over, count - jumped
        common = float(np.minimum(clipped, (CLIP + 1) * max(self.days, self.weeks)).dot(speaking)) / count
        share = count / (count + 2)  # a few series say less about the panel than many
        self.days += share * PANEL_RATES[0] * (common - self.days)
        self.weeks += share * PANEL_RATES[1] * (common - self.weeks)

        self.counts += trust
        means += np.maximum(OWN_RATES, 1 / self.counts) * trust * (clipped * means[0] - means)
        self.filled += 1
        if self.filled == REVIEW:
            self._revise()

    def _revise(self) -> None:
        """One scoring step of a gamma regression of the sizes on the terms, pulled toward the prior."""
        fitted = self.weights @ self.terms
        trust = self.trust / np.sqrt(self.trust.sum(axis=1, keepdims=True)) / (1 + fitted**2) ** 2
        weighted = self.terms * trust[:, None]
        self.gram = REVIEW_MEMORY * self.gram + (weighted @ self.terms.transpose(0, 2, 1)).sum(axis=0)
        step = weighted @ (fitted + self.targets * np.exp(-fitted) - 1)[:, :, None]
        self.moment = REVIEW_MEMORY * self.moment + step.sum(axis=0)[:, 0]
        pull = PRIOR_ROWS * np.eye(TERMS)
        self.weights = np.linalg.solve(self.gram + pull, self.moment + pull @ self.prior).clip(
            LOWEST, HIGHEST
        )
        self.filled = 0
