"""Differences between two sources that no single step shows: a slow drift, and noise."""

from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.regression.scale import robust_scale

NOISY_SHARE = 0.1  # of the steps, that must exceed rounding in each direction
SUMMED_ROWS = 16  # over which noise that adds up grows fourfold, and that of closing hours not at all
ADDING_UP_RATIO = 2.0  # midway between those


class SourceDrift(NamedTuple):
    """From the row `start` to the row `last`, the first source gains `size` on the second."""

    start: int
    last: int
    size: float


class Remainder(NamedTuple):
    """The steps between two sources of a series, less those that were found as disagreements."""

    steps: Floats
    rounding: Floats  # the most that it adds to a step
    tolerance: Floats  # the same, with the everyday difference
    carried: Floats  # the part of the tolerance that the next step does not take back

    def drift(self, direction: int, explained: Floats | float = 0.0) -> SourceDrift | None:
        """The stretch over which the steps add up the most in this direction, if that is too much.

        `explained` is the part of each step that does not count.
        """
        path = np.cumsum(direction * self.steps - explained)
        margin = self.tolerance
        excess = path - margin - np.minimum.accumulate(path + margin)
        top = int(excess.argmax())
        bottom = int((path + margin)[: top + 1].argmin())
        if excess[top] <= np.linalg.norm(self.carried[bottom + 1 : top + 1]):
            return None
        # The lowest and highest points may lie anywhere in the level stretches on either side.
        before = bottom + int(np.flatnonzero(path[bottom:top] <= path[bottom] + margin[bottom])[-1])
        last = before + int(np.argmax(path[before:] >= path[top] - margin[top]))
        return SourceDrift(before + 1, last, float(self.steps[before + 1 : last + 1].sum()))

    @property
    def beyond_rounding(self) -> Mask:
        return np.abs(self.steps) > self.rounding

    @property
    def noise(self) -> float:
        return _scatter(self.steps)

    @property
    def is_noisy(self) -> bool:
        """Whether the sources often differ by more than rounding, in both directions."""
        shares = [(direction * self.steps > self.rounding).mean() for direction in (1, -1)]
        return bool(min(shares) > NOISY_SHARE)

    @property
    def adds_up(self) -> bool:
        """Whether the steps add up as a random walk does, such as an exchange rate between the sources."""
        path = np.cumsum(self.steps)
        sums = path[SUMMED_ROWS:] - path[:-SUMMED_ROWS]
        return len(sums) > 0 and _scatter(sums) > ADDING_UP_RATIO * self.noise


def _scatter(values: Floats) -> float:
    """About their median, which holds any drift or regular dividend."""
    return float(robust_scale(values - np.median(values)))
