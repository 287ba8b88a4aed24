"""p-values of scores, from the scores seen so far, such that bad data cannot raise the bar for the rest."""

import numpy as np

from r4ts.arrays import Floats
from r4ts.model.state import Blocks, Recent, Stateful
from r4ts.model.tails import TINY, Tail

REVIEW = 20  # rows between revisions
SOON = 5  # rows for which a score waits to be counted, in case its move is undone
MEMORY_ROWS, MEMORY_ALERTS = 360, 100  # the past that counts: whichever is longer
ENVELOPE = 1.25  # no p-value exceeds (ENVELOPE / score)³, however many large scores came before
GROSS, GROSS_SHARE = 2.0, 1 / 6  # times the cutoff; and the most of the budget that such scores take
SICK = 3.0  # fair shares of the alerts, beyond which a series' own count for less
SICK_MEMORY = 2.0  # over so many of its expected alerts
NUDGE_ALERTS = 30.0  # the excess of alerts that makes the cutoff e times as strict
MOST_NUDGE = np.log(3.0)


def enveloped(p: Floats, sizes: Floats) -> Floats:
    return np.maximum(np.minimum(p, (ENVELOPE / np.maximum(sizes, ENVELOPE)) ** 3), TINY)


class Calibration(Stateful):
    """Gives p-values such that a share `rate` of the scores have one of `rate` or less.

    A p-value is the share of the panel's recent scores that were as large. A running excess of alerts nudges
    its odds, since tails drift. Moves that were soon undone do not count in either. Gross scores count only
    up to a share of the budget, and so do the alerts of any one series.
    """

    STATE = ("tail", "blocks", "sizes", "flags", "alerts", "gross", "nudge")

    def __init__(self, series: int, rate: float) -> None:
        self.rate, self.tail, self.blocks = rate, Tail(prior=2 / rate), Blocks(REVIEW)
        self.sizes = Recent(REVIEW + SOON, series)  # of the scores that are not yet counted
        self.flags = Recent(REVIEW + SOON, series, 0.0)
        self.alerts = np.zeros(series)  # a fading count
        self.gross = np.array([0.0, 1.0])  # fading counts of gross scores, and of the alerts expected
        self.nudge = 0.0  # log of the factor on the odds of a p-value; positive after too many alerts

    def p_values(self, scores: Floats) -> Floats:
        """For rows of one block; NaN where there is no score. Call `revise` when the block is complete."""
        sizes, factor = np.abs(scores), np.exp(self.nudge)
        p = self.tail.beyond(sizes)
        p = enveloped(p * factor / (1 + p * (factor - 1)), sizes)
        self.sizes.extend(sizes)
        self.flags.extend(np.where(p <= self.rate, 1.0, 0.0))
        return p

    def refund(self, rows_ago: list[int], series: int) -> None:
        """Leave out some scores of a series. The last row given to `p_values` is 0 rows ago."""
        self.sizes.rows[-1 - np.array(rows_ago), series] = np.nan

    def revise(self) -> None:
        sizes = self.sizes.rows[:REVIEW]
        counted, gross = ~np.isnan(sizes), sizes > GROSS * self.tail.size(self.rate)
        flags, expected = counted & (self.flags.rows[:REVIEW] > 0), self.rate * counted.sum()
        forget = min(REVIEW / MEMORY_ROWS, expected / MEMORY_ALERTS)
        self.gross = (1 - forget) * self.gross + (gross.sum(), expected)
        self.alerts = (1 - min(REVIEW * self.rate / SICK_MEMORY, 1.0)) * self.alerts + (flags & ~gross).sum(
            axis=0
        )
        weights = np.where(gross, 1 / max(self.gross[0] / (GROSS_SHARE * self.gross[1]), 1.0), 1.0)
        weights /= np.where(flags, np.maximum(self.alerts / (SICK * SICK_MEMORY), 1.0), 1.0) ** 2
        self.tail.add(sizes[counted], weights[counted])
        self.tail.revise(forget)
        step = (weights[flags].sum() - expected) / max(NUDGE_ALERTS, 2 * expected)
        self.nudge = min(max(self.nudge + step, -MOST_NUDGE), MOST_NUDGE)
