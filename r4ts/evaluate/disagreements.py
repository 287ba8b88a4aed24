"""The steps by which two sources of one series part, grouped into disagreements.

A step is the first source's move on a row, less the second's. Rows count the dates that both have a value on.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats
from r4ts.regression.scale import MAD_TO_SD

NOISE_DEVIATIONS = 8.0  # of the everyday difference between the sources: a smaller step is ignored
NOISE_ROWS = 61  # over which that difference is measured
UNRELATED_SHARE = 0.5  # of a series' usual move: an everyday difference beyond this is itself the fault
NEAR_ROWS = 20  # steps this close may be parts of one fault
ADJACENT_ROWS = 2  # and steps this close surely are
REMAINDER_SHARE = 0.1  # of a step: the most that may remain once it is undone
LARGEST_DIVIDEND = 0.1  # as a log return


class Disagreement(NamedTuple):
    """The sources part on the row `start`, by `size`, and move together again from the row `stop`."""

    start: int
    stop: int
    size: float
    undone: bool  # they are then as they were before; if not, the difference lasts

    @property
    def is_lasting_step(self) -> bool:
        """Whether it is one step that nothing undoes, as a split or a dividend makes."""
        return not self.undone and self.stop == self.start + 1

    @property
    def is_small_step(self) -> bool:
        return self.is_lasting_step and abs(self.size) < LARGEST_DIVIDEND


def steady_part(steps: Floats) -> Floats:
    """The median step around each row, where it exceeds the steps' scatter; elsewhere zero."""

    def nearby_median(values: Floats) -> Floats:
        return pd.Series(values).rolling(NOISE_ROWS, NOISE_ROWS // 3, center=True).median().to_numpy()

    middle = nearby_median(steps)
    scatter = MAD_TO_SD * nearby_median(np.abs(steps - middle))
    return np.where(np.abs(middle) > scatter, middle, 0.0)


def step_tolerance(steps: Floats, rounding: Floats, usual_move: float) -> Floats:
    """The largest step that `rounding` and the everyday difference explain."""
    return rounding + NOISE_DEVIATIONS * _everyday_difference(np.abs(steps), usual_move)


def find_disagreements(steps: Floats, tolerance: Floats) -> list[Disagreement]:
    """The steps beyond the `tolerance`, grouped into faults.

    A fault ends on the first nearby step that brings the sources back together. Failing that, it is the run
    of adjacent steps, and its difference lasts.
    """
    difference = np.cumsum(steps)
    rows = np.flatnonzero(np.abs(steps) > tolerance)
    # Number the groups of nearby steps, and the runs of adjacent ones.
    distances = np.diff(rows, prepend=0)
    groups = np.cumsum(distances > NEAR_ROWS)
    runs = np.cumsum(distances > ADJACENT_ROWS)
    ends_run = np.diff(runs, append=np.inf) > 0

    found = []
    k = 0
    while k < len(rows):
        start = int(rows[k])
        size = float(steps[start])
        nearby = np.arange(k + 1, groups.searchsorted(groups[k], side="right"))
        later = rows[nearby]
        remainder = np.abs(difference[later] - difference[start] + size)
        back_together = remainder <= np.minimum(tolerance[later] + REMAINDER_SHARE * abs(size), abs(size) / 2)
        # Amid other steps the paths cross by chance. So only a run's last step counts, or an exact reversal.
        exact_reversal = (later == start + 1) & (remainder <= tolerance[later])
        undoing = nearby[back_together & (ends_run[nearby] | exact_reversal)]
        if len(undoing):
            last = int(undoing[0])
            found.append(Disagreement(start, stop=int(rows[last]), size=size, undone=True))
        else:
            last = int(runs.searchsorted(runs[k], side="right")) - 1
            found.append(Disagreement(start, stop=int(rows[last]) + 1, size=size, undone=False))
        k = last + 1
    return found


def _everyday_difference(sizes: Floats, usual_move: float) -> Floats:
    """The deviation of the steps around each row: the less of those before and after it.

    It is zero where the steps are so large that the two are not the same series.
    """
    before = _trailing_deviation(sizes)
    after = _trailing_deviation(sizes[::-1])[::-1]
    same_series = np.fmax(before, after) < UNRELATED_SHARE * usual_move
    return np.where(same_series, np.fmin(before, after), 0.0)


def _trailing_deviation(sizes: Floats) -> Floats:
    return MAD_TO_SD * pd.Series(sizes).rolling(NOISE_ROWS, min_periods=NOISE_ROWS // 3).median().to_numpy()


def join_reversals(found: list[Disagreement]) -> list[Disagreement]:
    """Join each lasting difference to the next lasting step, if that undoes it, however much later."""
    joined: list[Disagreement] = []
    lasting: list[int] = []  # the places in `joined` of those that nothing has undone
    for step in found:
        if lasting and step.is_lasting_step:
            earlier = joined[lasting[-1]]
            if abs(earlier.size + step.size) < REMAINDER_SHARE * abs(step.size):
                joined[lasting.pop()] = earlier._replace(stop=step.start, undone=True)
                continue
        if not step.undone:
            lasting.append(len(joined))
        joined.append(step)
    return joined
