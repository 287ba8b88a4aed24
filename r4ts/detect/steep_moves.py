"""The moves that are steep enough for a split, and how often a panel's real falls are that steep.

Where prices have daily limits, hardly any is. Where news comes overnight, more are than volatilities imply.
"""

from math import pi
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.detect.observation import Observation
from r4ts.model.state import Stateful

STEEP_MOVE = 0.13  # as a log return: beyond a daily limit of 10%, and short of a 6-for-5 on a good day
STEEP_DEVIATIONS = 3.0  # and at least so many
MOST_INTRADAY = 2 / 3  # of the opening gap: if the price then went further, the move came within the bar
PRIOR_FALLS = 2.0  # what the usual tail of real moves is worth
FALLS_PER_RISE = 2.0  # the most steep real falls for each such rise; any more are splits that went unnamed
LEAST_FALL_FACTOR = 0.03  # since limits are widened, and lifted for a day


class SteepMoves(NamedTuple):
    """Of some rows, by series."""

    sizes: Floats  # the opening gaps where `at_open`, and elsewhere the surprises
    at_open: Mask  # the move came overnight, and trading went on from there
    within_bar: Mask  # much of it came after the open
    steep: Mask
    counted_falls: Mask  # the steep falls that may have come overnight
    before: Floats  # for each row and then the end: the falls, rises and expected falls of these rows so far


class SteepRecord(Stateful):
    """Counts a panel's steep overnight moves."""

    STATE = ("counts",)

    def __init__(self, has_shares: Mask) -> None:
        self.has_shares = has_shares
        self.counts = np.zeros(3)  # falls less splits, rises, and expected falls; before the rows at hand
        self._at_hand: SteepMoves | None = None

    def moves(self, seen: Observation) -> SteepMoves:
        """Of the rows at hand, which are the same until `count_rows`."""
        if self._at_hand is None:
            self._at_hand = _steep_moves(seen, self.has_shares)
        return self._at_hand

    def fall_factor(self, seen: Observation, i: int) -> float:
        """On the density of a real steep fall in row i: those shown before it, over those expected."""
        falls, rises, expected = (self.counts + self.moves(seen).before[i]).tolist()
        real_falls = min(falls, FALLS_PER_RISE * rises)
        return float(max((real_falls + PRIOR_FALLS) / (expected + PRIOR_FALLS), LEAST_FALL_FACTOR))

    def leave_out_fall(self, chance: float) -> None:
        """A fall that was counted is a split, with this chance."""
        self.counts[0] -= chance

    def count_rows(self, seen: Observation) -> None:
        """These rows have all been decided on."""
        self.counts += self.moves(seen).before[-1]
        self._at_hand = None


def _steep_moves(seen: Observation, has_shares: Mask) -> SteepMoves:
    """A price must itself have moved steeply, and not only have stayed behind its peers."""
    sizes, plain = seen.surprises, seen.moves
    at_open = within_bar = np.zeros(sizes.shape, dtype=bool)
    if (trading := seen.trading) is not None:
        slack = MOST_INTRADAY * np.abs(trading.opening) - np.abs(trading.intraday)
        within_bar = slack < 0
        ends_halt = seen.scaled.gap_factor > 1
        at_open = (slack >= 0) & ~ends_halt & ~trading.locked
        sizes = np.where(at_open, trading.opening, sizes)
        plain = np.where(at_open, plain - trading.intraday, plain)

    judged = seen.scaled.judged & (seen.deviation > 0) & has_shares
    least = np.maximum(STEEP_DEVIATIONS * seen.deviation, STEEP_MOVE)
    falls = judged & (sizes < -least) & (plain < -STEEP_MOVE)
    rises = judged & (sizes > least) & (plain > STEEP_MOVE)
    inverse_z = np.where(judged, seen.deviation / least, 0.0)
    expected = 2 / (3 * pi) * inverse_z * inverse_z * inverse_z  # the tail of `real_move_density`

    before = np.zeros((len(sizes) + 1, 3))
    for place, cells in enumerate((falls & ~within_bar, rises & ~within_bar, expected)):
        before[1:, place] = cells.sum(axis=1).cumsum()
    return SteepMoves(sizes, at_open, within_bar, falls | rises, falls & ~within_bar, before)
