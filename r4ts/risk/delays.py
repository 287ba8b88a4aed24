"""What a slope lacks if it is taken from the same row alone, as between markets that close at other hours.

A market that closes earlier than another reacts to it on its next row, and one that closes later has partly
done so on the row before. The whole reaction is the sum of the slopes on all three rows (Dimson, 1979).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from r4ts.arrays import Floats
from r4ts.model.known_factors import slopes_on

DELAY_P_VALUE = 1e-4  # below which a neighbouring row counts. So markets with the same hours get nothing.
ROWS_PER_SLOPE = 10  # that are needed to test that


class Slopes(NamedTuple):
    same_row: Floats
    delayed: Floats  # what the rows before and after add; zero unless they surely count


def slopes_over_rows(moves: Floats, volatility: Floats, given: Floats) -> Slopes:
    """Series by the `given` columns.

    `moves` and their `volatility` are rows by series, and may be NaN. No outlier may be left in the moves.
    """
    given = np.nan_to_num(given)
    padded = np.pad(given, ((1, 1), (0, 0)))
    neighbours = np.hstack([padded[:-2], padded[2:]])
    shape = (moves.shape[1], given.shape[1])
    slopes = Slopes(same_row=np.zeros(shape), delayed=np.zeros(shape))
    for j in range(moves.shape[1]):
        rows = ~np.isnan(moves[:, j]) & (volatility[:, j] > 0)
        if rows.sum() >= ROWS_PER_SLOPE * 3 * given.shape[1]:
            sd = volatility[rows, j, None]
            own = _of_series(moves[rows, j, None] / sd, given[rows] / sd, neighbours[rows] / sd)
            slopes.same_row[j] = own.same_row
            slopes.delayed[j] = own.delayed
    return slopes


def _of_series(y: Floats, same_row: Floats, neighbours: Floats) -> Slopes:
    """`neighbours` has the regressors of the row before, and then those of the row after."""
    n_given = same_row.shape[1]
    both = np.hstack([y, neighbours])
    on_same_row = slopes_on(both.T @ same_row, same_row.T @ same_row)
    left = both - same_row @ on_same_row.T
    errors, news = left[:, 0], left[:, 1:]
    counted = np.repeat([_explains(side, errors) for side in np.hsplit(news, 2)], n_given)
    if not counted.any():
        return Slopes(same_row=on_same_row[0], delayed=np.zeros(n_given))

    news = news[:, counted]
    slopes = slopes_on(errors @ news, news.T @ news)
    # As far as the given moves go with their neighbours, the same-row slopes have these already.
    beyond_same_row = np.vstack([np.eye(n_given)] * 2) - on_same_row[1:]
    return Slopes(same_row=on_same_row[0], delayed=slopes @ beyond_same_row[counted])


def _explains(X: Floats, errors: Floats) -> bool:
    """By a score test, which allows for unequal variances."""
    scores = X * errors[:, None]
    total = scores.sum(axis=0)
    statistic = slopes_on(total, scores.T @ scores) @ total
    return bool(chdtrc(X.shape[1], statistic) < DELAY_P_VALUE)
