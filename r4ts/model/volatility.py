"""Volatility from the past alone: a slow level, times fast terms of the series' own and of the panel's.

    log(volatility / slow) = w · [log(month / slow), log(week / slow), log(days / slow),
                                  log panel_days, log panel_weeks, 1]

Every term is a running mean of clipped absolute values, so one outlier can move it only a little, while a
lasting change raises the clip along with it and is soon followed. A clipped value that the next one undoes
was likely a bad tick, and both are forgotten.
"""

from math import exp, log, sqrt

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.compiled import compiled
from r4ts.model.state import Stateful
from r4ts.regression.scale import ABS_TO_SD

CLIP = 6.0  # volatilities at which a value stops counting for more
OWN_RATES = 1 - 0.5 ** (1 / np.array([250.0, 30.0, 6.0, 1.5]))  # from half-lives in rows
PANEL_RATES = 1 - 0.5 ** (1 / np.array([2.0, 15.0]))
OWN, TERMS = len(OWN_RATES) - 1, len(OWN_RATES) + 2
MOST_LEFT = 1 / 3  # of a jump, after a move that is said to undo it
LOWEST_RATIO = 0.05  # of a fast term to the slow level
REVIEW = 21  # rows between revisions of w
REVIEW_MEMORY = 0.98
PRIOR_ROWS = 30.0  # how much evidence the starting w is worth
PULL = PRIOR_ROWS * np.eye(TERMS)
LOWEST, HIGHEST = np.array([[0.0, 1.0]] * (OWN + 1) + [[-0.5, 0.5]] * 2).T  # of w


class Volatility(Stateful):
    """Call `predict` before a row is seen and `learn` after. The weights w follow what has fitted best."""

    STATE = ("means", "counts", "panel", "weights", "sums", "filled", "jumps", "unjumped")

    def __init__(self, series: int, weights: tuple[float, ...]) -> None:
        self.means, self.counts = np.ones((OWN + 1, series)), np.ones(series)
        self.panel = np.ones(len(PANEL_RATES))  # its sizes in the last days and weeks, in slow levels
        self.prior = np.array([*weights, 0.0])
        self.weights = self.prior.copy()
        self.sums, self.filled = np.zeros((TERMS, TERMS + 1)), 0  # w's normal equations; their new rows
        self.jumps = np.zeros(series)  # the last row's clipped values
        self.unjumped = self.means.copy()  # the means before them
        self.terms, self.ratio = np.ones((series, TERMS + 1)), np.ones(series)  # of the coming row

    @property
    def slow(self) -> Floats:
        return self.means[0]

    def start(self, series: Ints | int, level: float, count: float) -> None:
        """Begin some series at a positive `level`, which rests on `count` values."""
        self.means[:, series], self.counts[series] = level, count

    def predict(self) -> Floats:
        """Each series' volatility for the coming row, over its slow level. The next call overwrites it."""
        _predict(self.means, self.panel, self.weights, self.terms, self.ratio)
        return self.ratio

    def learn(self, values: Floats, used: Mask) -> None:
        """Take in one row's values, which must be finite. Only the `used` ones count."""
        state = self.means, self.counts, self.panel, self.sums, self.jumps, self.unjumped
        self.filled += _learn(values, used, self.terms, self.ratio, *state)
        if self.filled == REVIEW:
            self._revise()

    def _revise(self) -> None:
        """One scoring step of a gamma regression of the sizes on the terms, pulled toward the prior."""
        gram, moment = self.sums[:, :-1] + PULL, self.sums[:, -1] + PRIOR_ROWS * self.prior
        self.weights, self.filled = np.linalg.solve(gram, moment).clip(LOWEST, HIGHEST), 0
        self.sums *= REVIEW_MEMORY


@compiled
def _predict(means: Floats, panel: Floats, weights: Floats, terms: Floats, ratio: Floats) -> None:
    """The last column of `terms` gets the log of the ratio."""
    days, weeks = log(max(panel[0], LOWEST_RATIO)), log(max(panel[1], LOWEST_RATIO))
    for j in range(len(ratio)):
        for k in range(OWN):
            terms[j, k] = log(max(means[k + 1, j] / means[0, j], LOWEST_RATIO))
        terms[j, OWN], terms[j, OWN + 1], terms[j, TERMS] = days, weeks, 0.0
        for k in range(TERMS):
            terms[j, TERMS] += weights[k] * terms[j, k]
        ratio[j] = exp(terms[j, TERMS])


@compiled
def _learn(
    values: Floats,
    used: Mask,
    terms: Floats,
    ratio: Floats,
    means: Floats,
    counts: Floats,
    panel: Floats,
    sums: Floats,
    jumps: Floats,
    unjumped: Floats,
) -> bool:
    """Tells whether any value counted."""
    count = 0.0
    for j in range(len(values)):
        count += used[j] and not abs(values[j] + jumps[j]) < MOST_LEFT * abs(jumps[j])
    jumped, total, of_jumps, reach = 0.0, 0.0, 0.0, (CLIP + 1) * max(panel[0], panel[1])
    for j in range(len(values)):
        undone, jumps[j] = abs(values[j] + jumps[j]) < MOST_LEFT * abs(jumps[j]), 0.0
        if used[j] and undone:
            for k in range(OWN + 1):
                means[k, j] = unjumped[k, j]
        if undone or not used[j]:
            continue
        slow, fitted = means[0, j], terms[j, TERMS]
        size = min(abs(values[j]) / slow, CLIP * ratio[j]) * ABS_TO_SD
        total += min(size, reach)
        if abs(values[j]) / slow > CLIP * ratio[j]:
            jumps[j], jumped, of_jumps = values[j], jumped + 1, of_jumps + min(size, reach)
        counts[j] += 1
        for k in range(OWN + 1):
            unjumped[k, j] = means[k, j]
            means[k, j] += max(OWN_RATES[k], 1 / counts[j]) * (size * slow - means[k, j])
        trust, terms[j, TERMS] = 1 / sqrt(count) / (1 + fitted * fitted) ** 2, fitted + size / ratio[j] - 1
        for k in range(TERMS):
            weighted = trust * terms[j, k]
            for other in range(TERMS + 1):
                sums[k, other] += weighted * terms[j, other]
    if count:
        if jumped <= count / 4:  # a few jumps say nothing of the panel
            total, count = total - of_jumps, count - jumped
        for k in range(len(panel)):  # a few series say less about the panel than many
            panel[k] += count / (count + 2) * PANEL_RATES[k] * (total / count - panel[k])
    return count > 0
