"""Volatility from the past alone: a slow level, times fast terms of the series' own and of the panel's.

    log(volatility / slow) = w · [log(month / slow), log(week / slow), log(days / slow),
                                  log panel_days, log panel_weeks, 1]

Every term is a running mean of clipped absolute values, so one outlier can move it only a little, while a
lasting change raises the clip along with it and is soon followed. A clipped value that the next one undoes
was likely a bad tick, and both are forgotten.
"""

from math import exp, log, sqrt

import numpy as np
from scipy.linalg import lapack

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
LOWEST, HIGHEST = np.array([[0.0, 1.0]] * (OWN + 1) + [[-0.5, 0.5]] * 2).T  # of w


class Volatility(Stateful):
    """Each series' slow level, and its volatility over that. The weights w follow what has fitted best."""

    STATE = ("means", "counts", "panel", "weights", "sums", "filled", "jumps", "unjumped")

    def __init__(self, series: int, weights: tuple[float, ...]) -> None:
        self.means, self.counts = np.ones((OWN + 1, series)), np.ones(series)
        self.panel = np.ones(len(PANEL_RATES))  # its sizes in the last days and weeks, in slow levels
        self.weights = np.array([*weights, 0.0])
        self.pull = PRIOR_ROWS * np.column_stack([np.eye(TERMS), self.weights])  # toward those
        self.sums, self.filled = np.zeros((TERMS, TERMS + 1)), 0  # w's normal equations; their new rows
        self.jumps = np.zeros(series)  # the last row's clipped values
        self.unjumped = self.means.copy()  # the means before them
        self.terms = np.ones((series, TERMS + 1))  # of the coming row; the last is the log of its ratio
        self.coming = np.ones((1, 2, series))

    def start(self, series: Ints | int, level: float, count: float) -> None:
        """Begin some series at a positive `level`, which rests on `count` values."""
        self.means[:, series], self.counts[series] = level, count

    def run(self, values: Floats, used: Mask) -> Floats:
        """The slow levels and the ratios before each row: rows by 2 by series."""
        levels, start = np.empty((len(values) + 1, *self.coming.shape[1:])), 0
        while start < len(values):
            stop = start + REVIEW - self.filled
            self._follow(-1, values[start:stop], used[start:stop], levels[start:])
            start = stop
        return levels[:-1]

    def predict(self) -> Floats:
        """Those of the coming row, in an array that `learn` keeps up to date."""
        self._follow(-1, self.terms[:0], np.empty((0, 0), bool), self.coming)
        return self.coming[0]

    def learn(self, values: Floats, used: Mask) -> None:
        """Take in one row, after `predict`."""
        if self._follow(0, values, used, self.coming):
            self.predict()

    def _follow(self, first: int, values: Floats, used: Mask, levels: Floats) -> bool:
        """Tell whether w was then revised: by one scoring step of a gamma regression of sizes on terms."""
        state = self.means, self.counts, self.panel, self.weights, self.sums, self.jumps, self.unjumped
        self.filled += _follow(first, values, used, levels, self.terms, *state)
        if self.filled < REVIEW:
            return False
        equations, self.filled = self.sums + self.pull, 0
        weights = lapack.dposv(equations[:, :-1], equations[:, -1])[1]
        self.weights, self.sums = np.minimum(np.maximum(weights, LOWEST), HIGHEST), REVIEW_MEMORY * self.sums
        return True


@compiled
def _follow(
    first: int,
    values: Floats,
    used: Mask,
    levels: Floats,
    terms: Floats,
    means: Floats,
    counts: Floats,
    panel: Floats,
    weights: Floats,
    sums: Floats,
    jumps: Floats,
    unjumped: Floats,
) -> int:
    """Learn from the `used` values of each row, and then fill in the `levels` of the next. Row -1 has none.

    Values must be finite. Tell how many rows had any that counted.
    """
    counted = 0
    for i in range(first, len(values)):
        count, series, last = 0.0, len(counts) * (i >= 0), max(i - first - 1, 0)
        for j in range(series):
            count += used[i, j] and not abs(values[i, j] + jumps[j]) < MOST_LEFT * abs(jumps[j])
        jumped, total, of_jumps, reach = 0.0, 0.0, 0.0, (CLIP + 1) * max(panel[0], panel[1])
        for j in range(series):
            value = values[i, j]
            undone, jumps[j] = abs(value + jumps[j]) < MOST_LEFT * abs(jumps[j]), 0.0
            if used[i, j] and undone:
                for k in range(OWN + 1):
                    means[k, j] = unjumped[k, j]
            if undone or not used[i, j]:
                continue
            slow, ratio, fitted = means[0, j], levels[last, 1, j], terms[j, TERMS]
            size = min(abs(value) / slow, CLIP * ratio) * ABS_TO_SD
            total += min(size, reach)
            if abs(value) / slow > CLIP * ratio:
                jumps[j], jumped, of_jumps = value, jumped + 1, of_jumps + min(size, reach)
            counts[j] += 1
            for k in range(OWN + 1):
                unjumped[k, j] = means[k, j]
                means[k, j] += max(OWN_RATES[k], 1 / counts[j]) * (size * slow - means[k, j])
            trust, terms[j, TERMS] = 1 / sqrt(count) / (1 + fitted * fitted) ** 2, fitted + size / ratio - 1
            for k in range(TERMS):
                weighted = trust * terms[j, k]
                for other in range(TERMS + 1):
                    sums[k, other] += weighted * terms[j, other]
        if count:
            counted += 1
            if jumped <= count / 4:  # a few jumps say nothing of the panel
                total, count = total - of_jumps, count - jumped
            for k in range(len(panel)):  # a few series say less about the panel than many
                panel[k] += count / (count + 2) * PANEL_RATES[k] * (total / count - panel[k])

        days, weeks = log(max(panel[0], LOWEST_RATIO)), log(max(panel[1], LOWEST_RATIO))
        for j in range(len(counts)):
            fitted = weights[OWN] * days + weights[OWN + 1] * weeks + weights[OWN + 2]
            for k in range(OWN):
                terms[j, k] = term = log(max(means[k + 1, j] / means[0, j], LOWEST_RATIO))
                fitted += weights[k] * term
            terms[j, OWN], terms[j, OWN + 1], terms[j, TERMS] = days, weeks, fitted
            levels[i - first, 0, j], levels[i - first, 1, j] = means[0, j], exp(fitted)
    return counted
