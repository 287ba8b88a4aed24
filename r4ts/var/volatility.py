"""Volatility from the past alone: a slow level, times fast terms of the series' own and of the panel's.

    log(volatility / slow) = w · [log(month / slow), log(week / slow), log panel_days, log panel_weeks, 1]

Every term is a running mean of clipped absolute values, so one outlier can move it only a little, while a
lasting change raises the clip along with it and is soon followed.
"""

import numpy as np

from r4ts.arrays import Floats, Ints, Mask

ABS_TO_SD = float(np.sqrt(np.pi / 2))  # a normal's standard deviation over its mean absolute value
CLIP = 4.0  # volatilities at which a value stops counting for more
OWN_RATES = 1 - 0.5 ** (1 / np.array([[250.0], [30.0], [6.0]]))  # from half-lives in rows: slow, month, week
PANEL_RATES = (1 - 0.5 ** (1 / 2), 1 - 0.5 ** (1 / 15))
LOWEST_RATIO = 0.05  # of a fast term to the slow level
REVIEW = 21  # rows between revisions of w
REVIEW_MEMORY = 0.98
PRIOR_ROWS = 30.0  # how much evidence the starting w is worth


class Volatility:
    """Call `predict` before a row is seen and `learn` after. The weights w follow what has fitted best."""

    def __init__(self, series: int, weights: tuple[float, float, float, float]) -> None:
        self.means = np.ones((3, series))
        self.counts = np.ones(series)
        self.panel = np.ones(2)
        self.prior = np.array([*weights, 0.0])
        self.weights = self.prior.copy()
        self.gram, self.moment = np.zeros((5, 5)), np.zeros(5)
        self.terms = np.ones((REVIEW, 5, series))  # the rows since the last revision
        self.targets, self.trust = np.zeros((2, REVIEW, series))
        self.filled = 0
        self.log_ratio = np.zeros(series)

    @property
    def slow(self) -> Floats:
        return self.means[0]

    def start(self, series: Ints, level: Floats | float, count: Floats | float) -> None:
        """Begin some series at a positive `level`, which rests on `count` values."""
        self.means[:, series], self.counts[series] = level, count

    def predict(self) -> Floats:
        """The log of each series' volatility over its slow level, for the coming row."""
        terms = self.terms[self.filled]
        np.divide(self.means[1:], self.means[0], out=terms[:2])
        terms[2:4] = self.panel[:, None]
        np.log(np.maximum(terms[:4], LOWEST_RATIO), out=terms[:4])
        self.log_ratio = self.weights @ terms
        return self.log_ratio

    def learn(self, sizes: Floats, used: Mask) -> None:
        """Take in one row's absolute values, which must be finite. Only the `used` ones count."""
        count = np.count_nonzero(used)
        if not count:
            return
        slow = self.means[0]
        expected = slow * np.exp(self.log_ratio)
        clipped = np.minimum(sizes, CLIP * expected) * ABS_TO_SD
        self.targets[self.filled] = clipped / expected
        self.trust[self.filled] = used

        days, weeks = self.panel.tolist()
        common = float(np.minimum(clipped / slow, (CLIP + 1) * max(days, weeks)) @ used) / count
        share = count / (count + 2)  # a few series say less about the panel than many
        self.panel[0] = days + share * PANEL_RATES[0] * (common - days)
        self.panel[1] = weeks + share * PANEL_RATES[1] * (common - weeks)

        self.counts += used
        self.means += np.maximum(OWN_RATES, 1 / self.counts) * used * (clipped - self.means)
        self.filled += 1
        if self.filled == REVIEW:
            self._revise()

    def _revise(self) -> None:
        """One scoring step of a gamma regression of the sizes on the terms, pulled toward the prior."""
        fitted = self.weights @ self.terms
        trust = self.trust / np.sqrt(self.trust.sum(axis=1, keepdims=True)) / (1 + fitted**2) ** 2
        weighted = self.terms * trust[:, None]
        self.gram = REVIEW_MEMORY * self.gram + (weighted @ self.terms.transpose(0, 2, 1)).sum(axis=0)
        step = weighted @ (fitted + self.targets - 1)[:, :, None]
        self.moment = REVIEW_MEMORY * self.moment + step.sum(axis=0)[:, 0]
        weights = np.linalg.solve(self.gram + PRIOR_ROWS * np.eye(5), self.moment + PRIOR_ROWS * self.prior)
        self.weights = np.clip(weights, [0.0, 0.0, 0.0, -0.5, -0.5], [1.0, 1.0, 1.0, 0.5, 0.5])
        self.filled = 0
