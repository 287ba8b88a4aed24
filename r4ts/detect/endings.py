"""When a series that has no values has ended, as after a delisting."""

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.model.clock import DAY
from r4ts.model.state import Stateful

ENDED_ROWS = 10  # a series with no value for longer, in rows and in days, has ended
YEAR_ROWS = 250  # but if most series have ended within so many rows, it is the feed that has failed


def have_ended(is_missing: Mask, absence: Floats) -> Mask:
    """The last axis has the series. `absence` is in rows or in days, whichever are fewer."""
    n_lately = (is_missing & (absence <= YEAR_ROWS)).sum(axis=-1, keepdims=True)
    feed_has_failed = n_lately >= (~is_missing).sum(axis=-1, keepdims=True)
    return is_missing & (absence > np.where(feed_has_failed, YEAR_ROWS, ENDED_ROWS))


class Endings(Stateful):
    """Gives that for every row."""

    STATE = ("last_values",)

    def __init__(self, n_series: int) -> None:
        self.last_values = np.full((2, 1, n_series), -np.inf)  # the row of each series' last, and its time

    def run(self, first_row: int, values: Floats, times: Floats | None) -> Mask:
        is_missing = np.isnan(values)
        rows = first_row + np.arange(len(is_missing))
        now = np.stack([rows, DAY * rows if times is None else times])[..., None]
        if not is_missing.any():  # as is usual, and far quicker
            self.last_values = np.maximum(self.last_values, now.max(axis=1, keepdims=True))
            return is_missing
        last_values = np.maximum.accumulate(np.where(is_missing, self.last_values, now), axis=1)
        np.maximum(last_values, self.last_values, out=last_values)  # local time can go back
        self.last_values = last_values[:, -1:].copy()
        absent_rows, absent_seconds = now - last_values
        return have_ended(is_missing, np.minimum(absent_rows, np.ceil(absent_seconds / DAY)))
