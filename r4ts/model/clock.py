"""How volatile a row is for its place in time: after a long break, or at its time of day."""

from math import exp

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from r4ts.arrays import Floats, Ints
from r4ts.model.state import Stateful
from r4ts.regression.scale import median

HALF_HOUR = 1800.0  # seconds
DAY = 86400.0  # seconds
INTRADAY_STEP = DAY / 2  # rows that are usually no further apart are intraday
USUAL_STEP_ROWS = 21  # the usual step between rows is the median of so many
BREAK_STEPS = 3.0  # a longer step is a break; a weekend adds next to nothing to a daily return's variance

# An intraday row has a slot: its half hour of the day, or after a break the log₂ of that break's steps.
TIME_SLOTS = 48
BREAK_SLOTS = 48
NO_SLOT = -1
BREAK_POWER = 0.3  # a break's factor starts at this power of its length: below ½, as the market is shut
PRIOR_EVIDENCE = 3.0  # what a slot's starting factor is worth, in values of a single series
MOST_EVIDENCE = 200.0  # so that a factor goes on adapting
START_FACTORS = np.append(np.ones(TIME_SLOTS), np.maximum(1.0, 2.0 ** np.arange(BREAK_SLOTS) / BREAK_STEPS))
START_FACTORS **= BREAK_POWER


class Clock(Stateful):
    """Gives each row a time factor: its volatility over an ordinary row's.

    Times are in seconds, local or in UTC. Undated rows need no clock.
    """

    STATE = ("times", "factors", "evidence")

    def __init__(self) -> None:
        self.times = np.full(USUAL_STEP_ROWS, np.nan)
        self.factors = START_FACTORS.copy()  # by slot
        self.evidence = np.full(len(START_FACTORS), PRIOR_EVIDENCE)

    @property
    def has_learned(self) -> bool:
        return bool(self.evidence.max() > PRIOR_EVIDENCE)

    def run(self, times: Floats) -> tuple[Floats, Ints]:
        """Take in some rows' times. Give each one's time factor, and its slot if it is intraday.

        A slot's factor changes with `learn`, so read it again from `factors` when its row comes.
        """
        all_times = np.concatenate([self.times, times])
        self.times = all_times[-USUAL_STEP_ROWS:]
        recent_steps = sliding_window_view(np.diff(all_times), USUAL_STEP_ROWS)
        daily_factors, slots = places_in_time(times, recent_steps[:, -1], usual_steps(recent_steps))
        return np.where(slots == NO_SLOT, daily_factors, self.factors[slots]), slots

    def shift(self, hours: int) -> None:
        """Move what was learned of each time of day to so many hours later."""
        for by_slot in (self.factors, self.evidence):
            by_slot[:TIME_SLOTS] = np.roll(by_slot[:TIME_SLOTS], 2 * hours)

    def learn(self, slot: int, sizes: Floats) -> None:
        """From one row. `sizes` are its absolute values over those expected, clipped."""
        if len(sizes):
            weight = 2 * len(sizes) / (len(sizes) + 1)  # series move together: many are worth two
            evidence = min(self.evidence.item(slot) + weight, MOST_EVIDENCE)
            excess = float(np.add.reduce(sizes)) / len(sizes) - 1  # thrice as quick as `mean`
            self.evidence[slot] = evidence
            self.factors[slot] *= exp(weight / evidence * excess)


def usual_steps(recent_steps: Floats) -> Floats:
    """From each row's last `USUAL_STEP_ROWS` steps; zero where there are none."""
    return median(recent_steps, recent_steps > 0, axis=1)


def places_in_time(times: Floats, steps: Floats, usual_step: Floats) -> tuple[Floats, Ints]:
    """For rows that came so many seconds after the one before: their factors if daily, and their slots."""
    advanced = steps > 0
    lengths = np.divide(steps, usual_step, out=np.ones(times.shape), where=advanced)
    time_slots = times % DAY // HALF_HOUR
    break_slots = TIME_SLOTS + np.minimum(np.log2(lengths).round(), BREAK_SLOTS - 1)
    slots = np.where(lengths > BREAK_STEPS, break_slots, time_slots).astype(np.intp)
    slots[~(advanced & (usual_step <= INTRADAY_STEP))] = NO_SLOT
    return np.sqrt(np.maximum(1.0, lengths / BREAK_STEPS)), slots
