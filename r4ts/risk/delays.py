"""What a slope lacks if it is taken from the same row alone, as between markets that close at other hours.

A market that closes earlier than another reacts to it on its next row, and one that closes later has partly
done so on the row before. The whole reaction is the sum of the slopes on all three rows (Dimson, 1979).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from r4ts.arrays import Floats, Mask
from r4ts.model.known_factors import slopes_on

DELAY_P_VALUE = 1e-4  # below which a neighbouring row counts. So markets with the same hours get nothing.
ROWS_PER_SLOPE = 10  # that are needed to test that
STACK_SERIES = 64  # that are regressed in one go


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
    counts = ~np.isnan(moves) & (volatility > 0)
    counts &= counts.sum(axis=0) >= ROWS_PER_SLOPE * 3 * given.shape[1]
    weights = np.divide(1.0, volatility, out=np.zeros(moves.shape), where=counts).T[:, None]
    y = np.where(counts, moves, 0.0).T[:, None]
    stacks = []
    for first in range(0, len(y), STACK_SERIES):
        some = slice(first, first + STACK_SERIES)
        stacks.append(
            _of_stack(y[some] * weights[some], given.T * weights[some], neighbours.T * weights[some])
        )
    return Slopes(*map(np.vstack, zip(*stacks, strict=True)))


def _of_stack(y: Floats, same_row: Floats, neighbours: Floats) -> Slopes:
    """Arrays are series by variables by rows, and zero on the rows that do not count.

    `neighbours` has the regressors of the row before, and then those of the row after.
    """
    n_given = same_row.shape[1]
    both = np.concatenate([y, neighbours], axis=1)
    on_same_row = slopes_on(both @ same_row.mT, same_row @ same_row.mT)
    left = both - on_same_row @ same_row
    errors, news = left[:, :1], left[:, 1:]
    for side in np.split(news, 2, axis=1):
        side[~_explains(side, errors)] = 0.0

    slopes = slopes_on(errors @ news.mT, news @ news.mT)
    # As far as the given moves go with their neighbours, the same-row slopes have these already.
    beyond_same_row = np.vstack([np.eye(n_given)] * 2) - on_same_row[:, 1:]
    return Slopes(same_row=on_same_row[:, 0], delayed=(slopes @ beyond_same_row)[:, 0])


def _explains(X: Floats, errors: Floats) -> Mask:
    """For each series, by a score test, which allows for unequal variances."""
    scores = X * errors
    total = scores.sum(axis=2)[:, None]
    statistic = np.vecdot(slopes_on(total, scores @ scores.mT), total)[:, 0]
    return np.asarray(chdtrc(X.shape[1], statistic) < DELAY_P_VALUE)
