"""Which of the dated lists of holdings counts on each of a panel's rows, and on the row to come."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Ints, Mask
from r4ts.errors import InputError
from r4ts.io.holdings import Holdings
from r4ts.wording import date_text


class InForce(NamedTuple):
    starts: Ints  # for each list, the first row on which it counts
    latest: Ints  # for each row, the latest list that counts; or before any does, the first that will
    known: Mask  # for each row, whether any does
    notes: list[str]


def in_force(holdings: Holdings, dates: pd.Index, first_row: int = 0) -> InForce:
    """For the rows of these dates from `first_row` on, counted from that."""
    notes = []
    starts = _starts(holdings, dates)
    if starts[0] > len(dates):
        first_date = date_text(holdings.amounts.index[0])
        notes.append(f"The holdings begin on {first_date}, after the last row. The outlook is for those.")
        starts[0] = len(dates)
    latest = starts.searchsorted(np.arange(len(dates) + 1), side="right") - 1
    known = latest >= 0
    latest[~known] = np.count_nonzero(starts == starts[0]) - 1
    return InForce(starts - first_row, latest[first_row:], known[first_row:], notes)


def _starts(holdings: Holdings, dates: pd.Index) -> Ints:
    """The first row on which each date's holdings count. A date without a time means the end of that day.

    Holdings from a day after the last row's get a number beyond that of the row to come.
    """
    given = holdings.amounts.index
    if not holdings.dated:
        return np.zeros(1, dtype=np.intp)
    if isinstance(given, pd.DatetimeIndex) and isinstance(dates, pd.DatetimeIndex):
        if given.tz is not None and dates.tz is not None and (given != given.normalize()).any():
            given = given.tz_convert(dates.tz)
        given = given.tz_localize(None)
        dates = dates.tz_localize(None)
        if (given == given.normalize()).all():
            dates = dates.normalize()
    elif given.dtype.kind not in "iu" or dates.dtype.kind not in "iuf":
        raise InputError(
            f"{holdings.place}: the rows are labelled like {date_text(given[0])}, and the panel's like "
            f"{date_text(dates[0])}. Give dates in both; or constant weights, as a Series by name."
        )
    rows = dates.to_numpy()
    labels = given.to_numpy()
    return rows.searchsorted(labels, side="right") + (labels > rows[-1])
