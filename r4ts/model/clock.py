"""How volatile a row is for its place in time: after a long break, or at its time of day."""

from math import exp

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from r4ts.arrays import Floats, Ints
from r4ts.model.lags import THRESHOLD
from r4ts.model.state import Stateful
from r4ts.regression.scale import median

HALF_HOUR, DAY = 1800.0, 86400.0
HALF_HOURS, BREAKS = 48, 48  # the slots of intraday rows: by time of day, and by log₂ of a break's length
USUAL_BREAK = 3.0  # steps: a weekend adds next to nothing to a daily return's variance
STEPS = 21  # whose median is the usual step
MOST_TIMES = 12_000  # that are kept to tell the coming ones by: a week of minutes


class Clock(Stateful):
    """Times are local, in seconds. Undated rows need no clock."""

    STATE = ("times", "multipliers", "evidence")

    def __init__(self) -> None:
        self.times = np.full(STEPS, np.nan)
        lengths = np.append(np.ones(HALF_HOURS), 2.0 ** np.arange(BREAKS))
        self.multipliers = np.maximum(1.0, lengths / USUAL_BREAK) ** 0.3
        self.evidence = np.full(len(lengths), 3.0)

    def follow(self, times: Floats) -> tuple[Floats, Ints]:
        """Each row's volatility over an ordinary row's; and for an intraday row its slot, or else -1.

        A slot's multiplier is learned, so read it with `multipliers[slot]` when its row comes.
        """
        whole = np.concatenate([self.times, times])
        steps = sliding_window_view(np.diff(whole[-len(times) - STEPS :]), STEPS)
        usual, forward = median(steps, steps > 0, axis=1), steps[:, -1] > 0
        lengths = np.where(forward, steps[:, -1], 1.0) / np.where(forward, usual, 1.0)
        breaks = HALF_HOURS + np.minimum(np.log2(lengths).round(), BREAKS - 1)
        slots = np.where(lengths > USUAL_BREAK, breaks, times % DAY // HALF_HOUR).astype(np.intp)
        slots[~forward | (usual > DAY / 2)] = -1
        week = int((whole[-MOST_TIMES:] >= whole[-1] - 7 * DAY).sum())
        self.times = whole[-max(week, STEPS) :]
        paces = np.where(slots < 0, np.sqrt(np.maximum(1.0, lengths / USUAL_BREAK)), self.multipliers[slots])
        return paces, slots

    def learn(self, slot: int, surprises: Floats) -> None:
        """`surprises` are the sizes of a row's values over the sizes expected."""
        if len(surprises):
            weight = 2 * len(surprises) / (len(surprises) + 1)
            self.evidence[slot] = evidence = min(self.evidence[slot] + weight, 200.0)
            self.multipliers[slot] *= exp(weight / evidence * (np.minimum(surprises, THRESHOLD).mean() - 1))

    def coming(self, count: int) -> Floats | None:
        """The likely times of the next rows. An intraday row is followed as it was a week, or a day, ago."""
        known = self.times[~np.isnan(self.times)].tolist()
        steps = np.diff(known)
        if not (usual := float(median(steps[-STEPS:], steps[-STEPS:] > 0))):
            return None
        followed = dict(zip(known, steps.tolist(), strict=False)) if usual <= DAY / 2 else {}
        times = known[-1:]
        for _ in range(count):
            earlier = (followed.get(times[-1] - days * DAY, 0.0) for days in (7, 1, 2, 3, 4))
            followed[times[-1]] = step = next((step for step in earlier if step > 0), usual)
            times.append(times[-1] + step)
        return np.array(times[1:])
