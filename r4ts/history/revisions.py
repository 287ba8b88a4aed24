"""What it means when a source disagrees with one stored series: rounding, a rescaling or a correction.

Prices are compared by their returns. Along a stretch where new / stored is constant to within rounding, no
return has changed, so the stored prices are kept and brought to the source's scale.
"""

from dataclasses import dataclass, field
from math import exp, log
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints
from r4ts.detect.causes import SPLITS
from r4ts.panel.rounding import steps

JITTER = 2e-6  # relative: adjusted closes are often computed in single precision
LARGEST_DIVIDEND = 0.25  # of the price
JUMP = 4.0  # usual moves


class Stretch(NamedTuple):
    rows: slice
    factor: float
    whole: bool  # it reaches back to the series' first price, and is a rescaling rather than a correction


@dataclass(frozen=True, eq=False)
class Revision:
    """One series: its recent stored values and scales, which are edited in place, and the source's values."""

    values: Floats
    scales: Floats
    rows: Ints  # where the source has a value, new rows included
    given: Floats
    step: float  # of the source as a whole; see `rounding.finest`
    stretches: list[Stretch] = field(default_factory=list)  # those that were multiplied by a factor

    def take_values(self, *, exact: bool) -> None:
        """For returns and levels. If `exact`, a change of the last digit counts, as it does in a count."""
        rows, given, old_steps, new_steps = self._overlap()
        reach = np.maximum(old_steps, new_steps) * (0.5 if exact else 1.0)
        stored = self.values[rows]
        changed = np.abs(given - stored) > reach * (1 + 1e-6) + 1e-12 * np.abs(stored)
        self.values[rows[changed]] = given[changed]

    def take_prices(self, *, row_revised: bool) -> bool | None:
        """`row_revised` says that most series differ on the source's first row, which no dividend explains.

        Gives True if earlier prices were rescaled, and None if that rests on a single price.
        """
        rows, given, old_steps, new_steps = self._overlap()
        if not len(rows):
            return False
        stored = self.values[rows]
        shift = np.log(given) - np.log(stored)
        slack = np.maximum(old_steps / stored + new_steps / given, 2 * JITTER) * 0.505
        beyond = np.abs(shift) > slack
        if not beyond.any():
            return False
        breaks = np.abs(np.diff(shift)) > slack[1:] + slack[:-1]
        if (self.scales[rows] == 1).all():
            breaks |= (beyond[1:] & (shift[:-1] == 0)) | (beyond[:-1] & (shift[1:] == 0))
        starts = np.flatnonzero(np.append(True, breaks))
        stops = np.append(starts[1:], len(rows))
        rescaled = bool(beyond[: stops[0]].any()) and self._reaches_back(rows, shift, stops[0], row_revised)

        edges = np.append(rows, len(self.values))
        for start, stop in zip(starts, stops, strict=True):
            if not beyond[start:stop].any():
                continue
            whole = rescaled and start == 0
            if whole or stop - start > 1:
                # Values that the source lacks go along, unless the stretch is a correction that ends here.
                cells = slice(0 if whole else rows[start], edges[stop] if whole else rows[stop - 1] + 1)
                self.values[cells] = self.values[cells] / stored[stop - 1] * given[stop - 1]
                self.scales[cells][~np.isnan(self.values[cells])] *= given[stop - 1] / stored[stop - 1]
                self.stretches.append(Stretch(cells, given[stop - 1] / stored[stop - 1], whole))
            else:
                self.values[rows[start]], self.scales[rows[start]] = given[start], 1.0
        if not (rescaled and beyond[stops[0] - 1]):  # the rounding of earlier rescalings is no new one
            return False
        return None if stops[0] == 1 else True

    def _overlap(self) -> tuple[Ints, Floats, Floats, Floats]:
        """The rows that both have, the source's values there, and the rounding steps of both."""
        known = ~np.isnan(self.values)
        both = known[self.rows]
        rows = self.rows[both]
        if not len(rows):
            return rows, np.empty(0), np.empty(0), np.empty(0)
        near = np.flatnonzero(known)
        near = near[max(int(near.searchsorted(rows[0])) - 100, 0) :]
        old = steps(self.values[near] / self.scales[near], self.step)[near.searchsorted(rows)]
        new = steps(self.given, max(self.step, old.max()))[both]
        return rows, self.given[both], old * self.scales[rows], new

    def _reaches_back(self, rows: Ints, shift: Floats, length: int, row_revised: bool) -> bool:
        """Whether the first stretch's shift applies to the prices before it too, or corrects it alone."""
        earlier = self.values[: rows[0]]
        earlier = np.log(earlier[~np.isnan(earlier)][-100:])
        if not len(earlier):
            return length > 1
        moves = np.abs(np.diff(earlier))
        usual = 1.48 * float(np.median(moves[moves > 0])) if moves.any() else 0.0
        entry, size = log(self.values[rows[0]]) - earlier[-1], float(shift[0])
        if abs(entry) - abs(entry + size) > JUMP * usual and abs(entry + size) < abs(entry) / 2:
            return False  # it mends a jump
        if length > 1:
            return True
        at = int(self.rows.searchsorted(rows[0]))
        if at + 1 == len(self.rows) or not _is_adjustment(size, row_revised):
            return False
        onward = log(self.given[at + 1]) - log(self.given[at])
        if len(rows) > 1:  # an adjustment that came late takes a drop out of the next row
            return abs(onward + size) - abs(onward) > JUMP / 2 * usual
        return abs(entry + size) - abs(entry + size + onward) <= JUMP * usual  # or else it is a bad tick


def _is_adjustment(size: float, row_revised: bool) -> bool:
    dividend = 1 - LARGEST_DIVIDEND < exp(min(size, 0.0)) < 1 and not row_revised
    return dividend or any(abs(size + log(ratio)) < 0.005 for ratio in SPLITS)
