"""Whether a series' day has moved by an hour, because the clocks have changed.

Rows in UTC see people's day move, and rows in local time see the sun's and a server's do so. One panel may
have both, so each series' own values decide.
"""

import datetime

import numpy as np

from r4ts.arrays import Floats, Ints
from r4ts.model.cycles import Shape
from r4ts.model.state import Stateful

SHIFTS = np.array([0, -1, 1])  # in hours
SHIFT_ERRORS = 4.0  # by which another shift must fit better, times the root of the rows that tell them apart
TELLING_ERRORS = 2.0  # by which they differ on such a row
WATCHED_DAYS = 3  # from the Sunday of a change, since the Monday may be a holiday
FIRST_MONDAY = datetime.date(1970, 1, 5)
LAST = -1
SUNDAYS = {  # on which clocks change, by their month and their number in it
    *((3, 2), (11, 1)),  # North America
    *((3, LAST), (10, LAST)),  # Europe
    *((4, 1), (10, 1), (9, LAST)),  # Australia and New Zealand
}


def days_since_sunday(day: int) -> int:
    """Days count from the first Monday after the epoch."""
    return (day + 1) % 7


def follows_change_of_clocks(day: int) -> bool:
    sunday = FIRST_MONDAY + datetime.timedelta(day - days_since_sunday(day))
    is_last = (sunday + datetime.timedelta(7)).month != sunday.month
    number = LAST if is_last else (sunday.day + 6) // 7
    return days_since_sunday(day) < WATCHED_DAYS and (sunday.month, number) in SUNDAYS


class ClockChange(Stateful):
    """The evidence on one change. It adds up, so that a day which kept its hours speaks for the next."""

    STATE = ("errors", "counts", "chosen")

    def __init__(self, n_series: int) -> None:
        self.errors = np.zeros((len(SHIFTS), n_series))  # the sum of their sizes, under each shift
        self.counts = np.zeros(n_series)
        self.chosen = np.zeros(n_series, dtype=np.intp)  # the shift that the shape has been given

    def follow(
        self, shape: Shape, deviations: Floats, times: Floats, usual_error: Floats
    ) -> tuple[int, Ints]:
        """Take in rows, up to the first that shows another shift. `deviations` are values less their level.

        It gives the number of those rows, and the slots by which each series' shape is to move earlier.
        """
        moves = shape.cycle.hour_slots * (SHIFTS[:, None] - SHIFTS[self.chosen])
        seasons = np.array([shape.at(times, slots) for slots in moves])
        new = np.nan_to_num(np.abs(deviations - seasons))
        errors = np.cumsum(np.hstack([self.errors[:, None], new]), axis=1)[:, 1:]
        differ = np.ptp(seasons, axis=0) > TELLING_ERRORS * usual_error
        counts = self.counts + np.cumsum(differ & ~np.isnan(deviations), axis=0)
        gains = np.take_along_axis(errors, self.chosen[None, None], axis=0)[0] - errors.min(axis=0)
        is_shown = gains > SHIFT_ERRORS * usual_error * np.sqrt(counts + 1)

        last = int(is_shown.any(axis=1).argmax()) if is_shown.any() else len(times) - 1
        self.errors = errors[:, last].copy()
        self.counts = counts[last].copy()
        self.chosen = np.where(is_shown[last], self.errors.argmin(axis=0), self.chosen)
        return last + 1, moves[self.chosen, np.arange(len(self.chosen))]
