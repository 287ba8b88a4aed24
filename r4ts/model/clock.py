"""How volatile a row is for its place in time: after a long break, or at its time of day."""

from collections import deque
from math import exp, log2

import numpy as np

from r4ts.arrays import Floats

CLIP = 4.0
HALF_HOUR, DAY = 1800.0, 86400.0
USUAL_BREAK = 3.0  # steps: a weekend adds next to nothing to a daily return's variance


class Clock:
    """Call `tick` with each row's time in seconds, then `learn`. Undated rows need no clock."""

    def __init__(self) -> None:
        self.last: float | None = None
        self.steps: deque[float] = deque(maxlen=21)
        self.slots: dict[int, tuple[float, float]] = {}  # for intraday rows: multiplier, evidence
        self.slot: int | None = None

    def tick(self, time: float) -> float:
        """The volatility of the row at `time`, over that of an ordinary row."""
        last, self.last, self.slot = self.last, time, None
        if last is None or time <= last:
            return 1.0
        self.steps.append(time - last)
        usual = sorted(self.steps)[(len(self.steps) - 1) // 2]
        length = (time - last) / usual
        if usual > DAY / 2:
            return max(1.0, length / USUAL_BREAK) ** 0.5
        self.slot = -round(log2(length)) if length > USUAL_BREAK else int(time % DAY // HALF_HOUR)
        return self.slots.setdefault(self.slot, (max(1.0, length / USUAL_BREAK) ** 0.3, 3.0))[0]

    def learn(self, surprises: Floats) -> None:
        """`surprises` are the sizes of the row's values over the sizes expected."""
        if self.slot is not None and len(surprises):
            multiplier, evidence = self.slots[self.slot]
            surprise, weight = (
                float(np.minimum(surprises, CLIP).mean()),
                2 * len(surprises) / (len(surprises) + 1),
            )
            evidence = min(evidence + weight, 200.0)
            self.slots[self.slot] = multiplier * exp(weight / evidence * (surprise - 1)), evidence
