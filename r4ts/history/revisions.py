"""What it means when a source disagrees with one stored series: rounding, a correction or a rescaling.

A correction changes only the values that the source gives. A rescaling also changes all those before them,
so it needs evidence. Its candidate is a stretch at the start of the overlap, along which new / stored is
constant to within rounding. Three readings of that are weighed by the two returns at the stretch's ends:

    a rescaling           into it, as stored; out of it, as the source has it
    a stored fault        into it and out of it, as the source has them
    a fault of the source into it and out of it, as stored

A listed split or dividend of the right size settles the matter.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import log
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.detect.odds import noise_density
from r4ts.detect.rescalings import SPLITS, UNIT_SLIPS
from r4ts.panel.rounding import steps
from r4ts.regression.scale import robust_scale

JITTER = 2e-6  # relative: adjusted closes are often computed in single precision
PAST_VALUES = 100  # before the overlap, which show a series' rounding and its usual move
LEAST_MOVE = 1e-4  # as a log return: the usual move of a series that hardly moves
LARGEST_DIVIDEND = 0.25  # of the price
SPLIT_FITS = 0.005  # as a log ratio: how near a factor must be to a usual split's
LONG_VALUES = 10  # no vendor corrects so many by one factor, unless that is an adjustment
# The odds of a rescaling, before the returns are looked at:
FEW_ODDS = {1: 0.3, 2: 4.0}  # by the values in a stretch that goes on to the last stored one
MANY_ODDS = 100.0  # if it has more, or is long
DAY_LATE_ODDS = 4.0  # if it has more, and only the last stored value stays: the vendor adjusted a day late
LATE_ODDS = 0.1  # of any other stretch


class ScaledStretch(NamedTuple):
    """Stored prices that the source has multiplied by one factor."""

    last: int  # the row of the last
    stop: int  # a rescaling would cover the rows before this one
    factor: float


class Overlap(NamedTuple):
    """The rows in which both the history and the source have a value."""

    rows: Ints
    given: Floats  # the source's values
    old_steps: Floats  # to which the stored values were rounded
    new_steps: Floats  # and the source's


class PriceShifts(NamedTuple):
    """How the source's prices differ from the stored ones, on each row of the overlap."""

    rows: Ints
    shift: Floats  # log(new / stored)
    slack: Floats  # how much of that may be rounding
    stretch: Ints  # counts the runs of rows that share a shift


@dataclass(frozen=True, eq=False)
class Revision:
    """One series: its recent values and scales, with the source's new rows; and the source's values."""

    values: Floats
    scales: Floats
    stored: int  # how many of those rows were there before the source
    rows: Ints  # where the source has a value
    given: Floats
    step: float  # of the source as a whole; see `rounding.finest`

    def corrected_values(self, *, exact: bool) -> Ints:
        """The rows of returns or levels to correct. If `exact`, a change of the last digit counts."""
        overlap = self._overlap()
        reach = np.maximum(overlap.old_steps, overlap.new_steps) * (0.5 if exact else 1.0)
        stored = self.values[overlap.rows]
        return overlap.rows[np.abs(overlap.given - stored) > reach * (1 + 1e-6) + 1e-12 * np.abs(stored)]

    def corrected_prices(self) -> Ints:
        """Rescaled prices drift from the source's by their rounding, so they go by their stretch's last."""
        shifts = self._shifts()
        beyond = np.abs(shifts.shift) > shifts.slack
        last = np.searchsorted(shifts.stretch, shifts.stretch, side="right") - 1
        return shifts.rows[beyond & (beyond[last] | self._as_given(shifts.rows))]

    def rescaling(
        self, market: Callable[[], Floats], is_listed: Callable[[ScaledStretch], bool]
    ) -> ScaledStretch | None:
        """The rescaling that the source shows, if any. `market` gives the panel's return on each row."""
        shifts = self._shifts()
        rows = shifts.rows
        ends = np.flatnonzero(np.diff(shifts.stretch, append=-1))
        moved = np.abs(shifts.shift[ends]) > shifts.slack[ends]
        leading = ends[np.logical_and.accumulate(moved)]  # of the stretches before the first that stays
        if not len(leading):
            return None
        members = _like_the_longest(shifts, leading)
        last = members[-1]
        known = np.flatnonzero(~np.isnan(self.values[: self.stored]))
        stop = rows[last + 1] if last + 1 < len(rows) else known[-1] + 1
        found = ScaledStretch(int(rows[last]), int(stop), float(np.exp(shifts.shift[last])))
        if is_listed(found):
            return found
        earlier = known[known < rows[0]]
        are_few = len(members) in FEW_ODDS
        if are_few and not self._few_may_show(found, rows[members], leading[-1] + 1, earlier):
            return None
        odds = _prior_odds(
            values=len(members),
            later=int(np.count_nonzero(known > found.last)),
            to_the_end=bool(moved.all() and rows[-1] == known[-1]),
            from_the_start=not len(earlier),
        )
        if len(earlier):
            odds *= self._evidence(earlier[-PAST_VALUES:], int(rows[members[0]]), found, market())
        return found if odds > 1 else None

    def _few_may_show(self, found: ScaledStretch, rows: Ints, shifted: int, earlier: Ints) -> bool:
        """Any one or two prices differ by some factor. They must be most of the `shifted` ones, the factor
        that of a dividend or a split, and the stored price before them not the same, as a stuck one is."""
        is_dividend = 1 - LARGEST_DIVIDEND < found.factor < 1
        is_split = any(abs(log(found.factor * ratio)) < SPLIT_FITS for ratio in SPLITS | UNIT_SLIPS)
        was_stuck = len(earlier) > 0 and self.values[earlier[-1]] == self.values[rows[0]]
        return 2 * len(rows) > shifted and (is_split or (is_dividend and not was_stuck))

    def _evidence(self, earlier: Ints, first: int, found: ScaledStretch, market: Floats) -> float:
        """How much likelier the returns at a stretch's ends are after a rescaling than after a fault."""
        index = np.cumsum(market)
        size = log(found.factor)
        logs = np.log(self.values) - index
        moves = np.diff(logs[earlier])
        usual = float(robust_scale(moves, moves != 0)) if len(moves) else 0.0
        usual = max(usual, LEAST_MOVE)
        entry = logs[first] - logs[earlier[-1]]
        stored_fault = noise_density((entry + size) / usual) / noise_density(entry / usual)

        source_fault = 1.0
        at = int(self.rows.searchsorted(found.last))
        if at + 1 < len(self.rows) and np.isnan(self.values[found.last + 1 : self.rows[at + 1]]).all():
            exit_ = log(self.given[at + 1] / self.given[at]) - (index[self.rows[at + 1]] - index[found.last])
            source_fault = noise_density((exit_ + size) / usual) / noise_density(exit_ / usual)
        return 1 / (stored_fault + source_fault)

    def _shifts(self) -> PriceShifts:
        overlap = self._overlap()
        stored = self.values[overlap.rows]
        as_given = self._as_given(overlap.rows)
        shift = np.log(overlap.given) - np.log(stored)
        both_steps = overlap.old_steps / stored + overlap.new_steps / overlap.given
        slack = np.maximum(both_steps, 2 * JITTER) * 0.505  # rounding is by half a step at most
        slack[~as_given] *= 2  # the factor was measured on rounded prices too
        breaks = np.abs(np.diff(shift)) > slack[1:] + slack[:-1]
        if as_given.all():
            beyond = np.abs(shift) > slack
            breaks |= (beyond[1:] & (shift[:-1] == 0)) | (beyond[:-1] & (shift[1:] == 0))
        stretch = np.cumsum(np.append(False, breaks))[: len(shift)]
        return PriceShifts(overlap.rows, shift, slack, stretch)

    def _as_given(self, rows: Ints) -> Mask:
        return np.abs(self.scales[rows] - 1) < 1e-12

    def _overlap(self) -> Overlap:
        known = ~np.isnan(self.values) & (np.arange(len(self.values)) < self.stored)
        both = known[self.rows]
        rows = self.rows[both]
        if not len(rows):
            return Overlap(rows, np.empty(0), np.empty(0), np.empty(0))
        near = np.flatnonzero(known)
        near = near[max(int(near.searchsorted(rows[0])) - PAST_VALUES, 0) :]
        old = steps(self.values[near] / self.scales[near], self.step)[near.searchsorted(rows)]
        new = steps(self.given, max(self.step, old.max()))[both]
        return Overlap(rows, self.given[both], old_steps=old * self.scales[rows], new_steps=new)


def _like_the_longest(shifts: PriceShifts, ends: Ints) -> Ints:
    """The longest of the stretches with these ends, and those of its factor: a correction may part them."""
    lengths = np.diff(ends, prepend=-1)
    longest = ends[lengths == lengths.max()][-1]
    alike = np.abs(shifts.shift[ends] - shifts.shift[longest]) <= shifts.slack[ends] + shifts.slack[longest]
    return np.flatnonzero(np.isin(shifts.stretch, shifts.stretch[ends[alike]]))


def _prior_odds(values: int, later: int, to_the_end: bool, from_the_start: bool) -> float:
    """Of a rescaling, for a stretch of so many `values` that has so many `later` stored ones after it."""
    if values >= LONG_VALUES and (values >= 2 * later or from_the_start):
        return MANY_ODDS
    if to_the_end:
        return FEW_ODDS.get(values, MANY_ODDS)
    return DAY_LATE_ODDS if later == 1 and values not in FEW_ODDS else LATE_ODDS
