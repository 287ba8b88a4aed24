"""The budget of alerts: p-values from the scores seen so far, such that bad data cannot raise the bar."""

from collections.abc import Sequence
from functools import cached_property
from math import exp, log
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.state import Blocks, Recent, Stateful
from r4ts.model.tails import T_DEGREES, TINY, TailHistogram, share_beyond, size_at

BLOCK_ROWS = 20  # between revisions of the cutoff
SOON_ROWS = 5  # for which a score waits to be counted, in case its move is undone
MEMORY_ROWS = 360  # the past that counts: so many rows,
MEMORY_ALERTS = 100  # or the rows that should bring so many alerts, whichever is longer
PRIOR_ALERTS = 2.0  # what the tail that is assumed at first is worth
CAP_SCORE = 1.25  # no p-value exceeds (CAP_SCORE / score)³, however many large scores came before
GROSS_CUTOFFS = 2.0  # a score beyond so many times the cutoff is gross
GROSS_SHARE = 1 / 6  # the most of the budget that gross scores take
FAIR_SHARES = 3.0  # of the alerts, beyond which a series' own count for less
SERIES_MEMORY_ALERTS = 2.0  # over the rows that should bring it so many
NUDGE_ALERTS = 30.0  # the excess of alerts that makes the cutoff e times as strict
MOST_NUDGE = log(3.0)  # in log odds, so that a long run of bad data cannot silence the alerts


class ScoreDistribution(NamedTuple):
    """What the scores of one block are measured by."""

    curve: Floats  # of a `TailHistogram`
    nudge: float  # the log of a factor on the odds of a p-value; positive after too many alerts
    is_capped: bool = True


class AlertBudget(Stateful):
    """Flags a share `rate` of the scores: those whose p-value is `rate` or less.

    A p-value is the share of the panel's recent scores that were as large. A running excess of alerts nudges
    its odds, since tails drift. Moves that were soon undone do not count in either. Gross scores count only
    up to a share of the budget, and so do the alerts of any one series.
    """

    STATE = ("rate", "tail", "blocks", "sizes", "flags", "series_alerts", "gross", "allowed", "nudge")

    def __init__(self, n_series: int, rate: float, has_spikes: bool = False) -> None:
        """In a panel that `has_spikes`, as metrics do, many large scores are no sign of bad data."""
        self.has_spikes = has_spikes
        self.rate = rate
        self.tail = TailHistogram(prior=PRIOR_ALERTS / rate)
        self.blocks = Blocks(BLOCK_ROWS)
        self.sizes = Recent(BLOCK_ROWS + SOON_ROWS, n_series)  # of the scores that are not yet counted
        self.flags = Recent(BLOCK_ROWS + SOON_ROWS, n_series, 0.0)
        self.nudge = 0.0
        # Counts that fade:
        self.series_alerts = np.zeros(n_series)
        self.gross = 0.0  # scores
        self.allowed = 1.0  # alerts that the rate allowed

    @property
    def distribution(self) -> ScoreDistribution:
        return ScoreDistribution(self.tail.curve, self.nudge, is_capped=not self.has_spikes)

    @cached_property
    def cutoff(self) -> float:
        """The size of the score whose p-value is `rate`."""
        log_share = log(self.rate / (self.rate + exp(self.nudge) * (1 - self.rate)))
        beyond_the_curve = max(self.tail.curve[-1] - log_share, 0.0)
        cutoff = self._size_at(log_share) * exp(beyond_the_curve / T_DEGREES)
        return float(cutoff if self.has_spikes else min(cutoff, CAP_SCORE / self.rate ** (1 / 3)))

    def flag(self, sizes: Floats) -> Mask:
        """Which scores are alerts, by their sizes in rows of one block. Call `revise` at its end."""
        flags = sizes >= self.cutoff
        self.sizes.extend(sizes)
        self.flags.extend(flags.astype(float))
        return flags

    def leave_out(self, rows_ago: list[int], series: int) -> None:
        """Do not count some scores of a series. The last row given to `flag` is 0 rows ago."""
        self.sizes.rows[-1 - np.array(rows_ago), series] = np.nan

    def revise(self, rate: float) -> None:
        """Count the scores that have waited long enough, and move the cutoff to the `rate` that now holds."""
        self.rate = rate
        self.tail.prior = PRIOR_ALERTS / rate
        cells = np.flatnonzero(self.sizes.rows[:BLOCK_ROWS] >= 0)
        sizes = self.sizes.rows.take(cells)
        alerts = np.flatnonzero(self.flags.rows.take(cells))
        allowed = self.rate * len(cells)
        forget = min(BLOCK_ROWS / MEMORY_ROWS, allowed / MEMORY_ALERTS)

        gross = (sizes > GROSS_CUTOFFS * self._size_at(log(self.rate))) & (not self.has_spikes)
        self.gross = (1 - forget) * self.gross + np.count_nonzero(gross)
        self.allowed = (1 - forget) * self.allowed + allowed
        weights = np.ones(len(sizes))
        weights[gross] = 1 / max(self.gross / (GROSS_SHARE * self.allowed), 1.0)
        if not self.has_spikes:
            weights[alerts] /= self._overuse(cells[alerts] % len(self.series_alerts), gross[alerts]) ** 2
        self.tail.update(sizes, 0, 1, forget, weights)

        excess = float(weights[alerts].sum()) - allowed
        nudge = self.nudge + excess / max(NUDGE_ALERTS, 2 * allowed)
        self.nudge = min(max(nudge, -MOST_NUDGE), MOST_NUDGE)
        del self.cutoff

    def _overuse(self, series: Ints, gross: Mask) -> Floats:
        """Count a block's alerts, and give for each how many times its series is over its limit; or 1."""
        self.series_alerts *= 1 - min(BLOCK_ROWS * self.rate / SERIES_MEMORY_ALERTS, 1.0)
        self.series_alerts += np.bincount(series, ~gross, len(self.series_alerts))
        return np.maximum(self.series_alerts[series] / (FAIR_SHARES * SERIES_MEMORY_ALERTS), 1.0)

    def _size_at(self, log_share: float) -> float:
        return float(size_at(self.tail.curve, np.array(log_share)))


def p_values(scores: Floats, distributions: Sequence[ScoreDistribution]) -> Floats:
    """Of scores that each have their own distribution; NaN where there is no score."""
    sizes = np.abs(scores)
    curves = np.array([distribution.curve for distribution in distributions])
    factors = np.exp([distribution.nudge for distribution in distributions])
    shares = share_beyond(curves, np.arange(len(sizes)), sizes)
    is_capped = np.array([distribution.is_capped for distribution in distributions])
    return capped(shares * factors / (1 + shares * (factors - 1)), sizes * is_capped)


def capped(p: Floats, sizes: Floats) -> Floats:
    """The p-values of scores of these sizes, held under (CAP_SCORE / size)³ and above zero."""
    cap = (CAP_SCORE / np.maximum(sizes, CAP_SCORE)) ** 3
    return np.maximum(np.minimum(p, cap), TINY)
