"""The values from which a unit is guessed, and whether they look like returns."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints

GAP_CODES = (-99.99, -999.0, -999.99, -9999.0)  # how some tables of returns mark a missing one
MOST_JUDGED = 50  # series, which tell as much as a great many
LARGEST_PERCENT = 30.0  # as a day's typical return. Beyond this they are amounts, such as profits.
_MOST_AUTOCORRELATION = 0.7  # of returns. Those of funds of loans or property come near it.
_FEWEST_TO_CORRELATE = 60  # values
Samples = dict[Hashable, Floats]  # by series, its latest values


def samples_of(table: pd.DataFrame) -> Samples:
    """The series that have values. Of a great many that are all positive, some fifty tell as much as all."""
    columns = table.to_numpy().T

    def every(step: int) -> Samples:
        latest = zip(table.columns[::step], map(latest_values, columns[::step]), strict=True)
        return {name: values for name, values in latest if len(values)}

    if (columns <= 0).any():
        return every(1)
    return every(len(columns) // MOST_JUDGED + 1) or every(1)


def latest_values(column: Floats) -> Floats:
    return np.clip(column[latest_rows(column)], -1e100, 1e100)  # so that differences and squares stay finite


def latest_rows(column: Floats) -> Ints:
    known = ~np.isnan(column)
    if np.fmin.reduce(column, initial=0) <= max(GAP_CODES):
        known &= ~np.isin(column, GAP_CODES)
    return np.flatnonzero(known)[-5000:]


def trading_days_per_row(dates: pd.Index) -> float:
    if not isinstance(dates, pd.DatetimeIndex) or len(dates) < 2:
        return 2.0  # between daily and weekly
    days = float(np.median(np.diff(dates.to_numpy()) / np.timedelta64(1, "D")))
    if days <= 1:
        return min(1.0, 3 * days)  # a session is about a third of a day
    return max(1.0, days * 5 / 7)


def keeps_changing_sign(values: Floats) -> bool:
    """As returns do, and spreads do not."""
    signs = np.sign(values[values != 0])
    fewest_changes = 3 if len(signs) > 8 else 1
    return bool(np.count_nonzero(np.diff(signs)) >= max(0.15 * len(signs), fewest_changes))


def are_returns(values: Floats) -> bool:
    """A temperature may keep changing sign too, but each is near the one before."""
    if not keeps_changing_sign(values):
        return False
    moves = values[(values != 0) & (np.diff(values, prepend=np.nan) != 0)]
    if len(moves) < _FEWEST_TO_CORRELATE:
        return True
    ranks = pd.Series(moves).rank()
    return bool(ranks.autocorr() < _MOST_AUTOCORRELATION)


def return_scale(values: Floats) -> float:
    """A robust standard deviation about zero: 1.48 × the median size of the values that are not zero."""
    return 1.48 * float(np.median(abs(values[values != 0]))) if values.any() else 0.0


def hovers_about_one(log: Floats) -> bool:
    """A price's steps are small beside its spread. Those of independent values are √2 times that."""
    if len(log) < 30 or abs(np.median(log)) >= 0.03:
        return False
    return bool(np.diff(log).std() > 1.2 * log.std() > 0.002)
