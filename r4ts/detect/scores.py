"""From surprises to scores that mean the same for every series and on every day."""

from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.detect.peers import Comparison
from r4ts.model.blocks import Blocks
from r4ts.model.volatility import ABS_TO_SD

SECOND_WEIGHT = 0.3  # of the second opinion, in a geometric mean
SECOND_REACH = 3.0  # it counts as at most this many times larger or smaller, so it can neither hide nor blame
DISPERSION_CLIP = 3.5
DISPERSION_PRIOR = 16.0  # imagined series with an ordinary day, which steady a small panel's dispersion
DISPERSION_POWER = 0.75
DOUBT = 0.02  # variance added per squared expected value: betas are least sure on the largest days
FEW_DOUBT = 0.3  # more of it with one peer, which can reveal only part of a crash; it fades with their square
OVERSHOOT = 0.1  # shrunk betas expect too little, so overshooting the peers counts for less than defying them
TAIL_CLIP = 6.0
TAIL_PRIOR = 600.0  # rows of the panel's own tails that each series starts with
TAIL_POWER = 0.25
TAIL_REVIEW, TAIL_MEMORY = 20, 0.98  # rows between revisions, and what each keeps
CROWD_SCORE = 3.0  # when a crowd scores above this, the day is an event and its scores are scaled down
CROWD_LIMIT = 5.0  # by at most this, so that a gross error still stands out


class Scores(NamedTuple):
    values: Floats  # rows by series; zero where not judged
    dispersion: Floats  # per row, with its largest surprise left out; 1 on an ordinary day
    crowded: Mask  # per row


class Scorer:
    def __init__(self, series: int) -> None:
        self.tails, self.tail_rows = np.zeros((2, series))
        self.widths = np.ones(series)
        self.blocks = Blocks(TAIL_REVIEW)

    def run(self, comparison: Comparison, second: Floats, judged: Mask, moved: Mask) -> Scores:
        """Weigh each surprise with the `second` opinion of its size, and divide it by the dispersion of
        the rest of its row and by its series' tail width."""
        surprises, expected = comparison.surprises * judged, comparison.expected
        sizes = np.abs(surprises)
        lean = ((second + 0.5) / (sizes + 0.5)).clip(1 / SECOND_REACH, SECOND_REACH) ** SECOND_WEIGHT
        peers = np.maximum(comparison.sound.sum(axis=1, keepdims=True) - 1, 1)
        doubt = np.sqrt(1 + (DOUBT + FEW_DOUBT / peers**2) * expected**2)
        doubt *= np.exp(OVERSHOOT * np.tanh(expected * np.sign(surprises)))
        clipped = np.minimum(sizes, DISPERSION_CLIP) * moved * ABS_TO_SD
        total, count = clipped.sum(axis=1) + DISPERSION_PRIOR, moved.sum(axis=1) + DISPERSION_PRIOR
        others = (total[:, None] - clipped) / (count[:, None] - moved)
        scores = surprises * lean / doubt / others**DISPERSION_POWER

        for rows, complete in self.blocks.cut(len(scores)):
            self.tails += (np.minimum(scores[rows] ** 2, TAIL_CLIP**2) ** 2 * moved[rows]).sum(axis=0)
            self.tail_rows += moved[rows].sum(axis=0)
            scores[rows] /= self.widths
            if complete:
                self._revise_widths()

        crowd = _crowd_score(scores, judged) / CROWD_SCORE
        scores /= crowd.clip(1.0, CROWD_LIMIT)[:, None]
        rest = total - DISPERSION_PRIOR - clipped.max(axis=1)
        return Scores(scores, (rest + 1) / np.maximum(count - DISPERSION_PRIOR, 1), crowd > 1)

    def _revise_widths(self) -> None:
        """How fat each series' tails are beside the panel's, from clipped fourth moments."""
        pooled = (self.tails.sum() + 5.0) / (self.tail_rows.sum() + 1.0)
        self.widths = ((self.tails / pooled + TAIL_PRIOR) / (self.tail_rows + TAIL_PRIOR)) ** TAIL_POWER
        self.tails *= TAIL_MEMORY
        self.tail_rows *= TAIL_MEMORY


def _crowd_score(scores: Floats, judged: Mask) -> Floats:
    """For each row, the score that a crowd reached: over four series, and over an eighth of them."""
    place = scores.shape[1] - 1 - np.maximum(4, judged.sum(axis=1) // 8)
    reached = np.sort(np.abs(scores), axis=1)[np.arange(len(scores)), np.maximum(place, 0)]
    return reached * (place >= 0)
