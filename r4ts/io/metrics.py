"""The signs that tell a metric, such as a count, a load or a temperature, from a price.

A price is positive and wanders: its change over k rows is about √k times that over one. A series that shows
no sign is no price for that, since many metrics wander too. So the signs are strict, and allow for what bad
ticks, splits, pegs, accruals and the bounce between bid and ask do to a price.
"""

import re
from collections.abc import Hashable
from enum import Enum

import numpy as np

from r4ts.arrays import Floats
from r4ts.io import vocabulary
from r4ts.io.headings import PRICES, field_of, keys, words_of

LARGEST_PRICE_MOVE = 0.25  # of the log, as the median from row to row
FEWEST_VALUES = 20  # that show a habit of the numbers
_FEWEST_TO_REVERT = 50  # moves. Fewer of a price often seem to.
_SMALLEST_REVERTING_MOVE = 0.01  # of the log. A peg reverts too, by smaller moves.
_WIDEST_BOUNCE_TICKS = 3  # between bid and ask
_MOST_GROWTH = 3.0  # of a reverting series' changes, from one row to many. Those of the VIX grow more.
_TICKER_MARGIN = 0.55  # of the growth allowed. A penny stock's bounce can hide its wandering for months.
_FEWEST_PERIODS = 3
_ONE_WAY_SHARE = 0.85  # of its moves, from which a series accrues, as a money-market fund does
_DAY = np.timedelta64(24, "h")
_TICKER = re.compile(r"\^?(?:[A-Z]{1,5}|\d{4,6})(?:[-.= ][A-Z]{1,4})?(?: Equity)?")
_WORDS = keys(vocabulary.METRIC)


class Sign(Enum):
    """Why series are metrics, as a clause of the note."""

    NAME = "are named as metrics"
    PERCENT = "carry a percent sign and are no returns"
    ZERO = "reach zero or go below it"
    JUMPS = "jump too much for prices"
    SEASON = "repeat by the day, week or year"
    REVERSION = "keep returning to a level"
    SMOOTHNESS = "move too smoothly for prices"


def sign_of_metric(name: Hashable, values: Floats, times: np.ndarray | None) -> Sign | None:
    """`values` have no gaps, and `times` are theirs if the rows have dates."""
    if len(values) >= FEWEST_VALUES and (sign := _sign_in_numbers(name, values, times)):
        return sign
    return Sign.NAME if is_named_as_metric(name) else None


def is_named_as_metric(name: Hashable) -> bool:
    text = re.sub(r"(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", str(name))  # CPUUtilization
    words = [word.rstrip("0123456789") for word in words_of(text)]
    return not _WORDS.isdisjoint(words) and not _could_be_ticker(name) and not is_named_as_price(name)


def _could_be_ticker(name: Hashable) -> bool:
    return _TICKER.fullmatch(str(name)) is not None


def is_named_as_price(name: Hashable) -> bool:
    return any(field_of(word) in PRICES for word in words_of(str(name)))


def _sign_in_numbers(name: Hashable, values: Floats, times: np.ndarray | None) -> Sign | None:
    if _lives_at_zero(values):
        return Sign.ZERO
    positive = values > 0
    logs = np.log(values[positive])
    moved = _without_repeats(logs)
    if len(moved) < 3 or _accrues(moved):
        return None
    if _jumps(values[positive]):
        return Sign.JUMPS
    if _is_coarse(moved):
        return None
    if times is not None and _has_season(logs, times[positive]):
        return Sign.SEASON
    if _reverts(moved, _TICKER_MARGIN if _could_be_ticker(name) else 1.0):
        return Sign.REVERSION
    is_intraday = times is not None and np.median(np.diff(times)) < _DAY / 2
    return Sign.SMOOTHNESS if is_intraday and _glides(moved) else None


def _without_repeats(values: Floats) -> Floats:
    """A stale price has not come back to its level: it never left."""
    return values[np.diff(values, prepend=np.nan) != 0]


def _lives_at_zero(values: Floats) -> bool:
    """Whether zero or less is an ordinary value. Among prices it is a fault or a filler, reached by a leap."""
    positive = values > 0
    if positive.all() or not values.any():
        return False
    counts_from_zero = not (values % 1).any() and np.isin((0, 1), values).all()
    if counts_from_zero or not positive.any():
        return True
    steps = abs(np.diff(values))
    crosses = np.diff(positive)
    others = steps[~crosses & (steps > 0)]
    if np.count_nonzero(~positive) < 3 or len(others) < FEWEST_VALUES / 2:
        return False
    return bool(np.median(steps[crosses]) <= 3 * np.quantile(others, 0.75))


def _accrues(moved: Floats) -> bool:
    return len(moved) > FEWEST_VALUES and bool(np.mean(np.diff(moved) > 0) > _ONE_WAY_SHARE)


def _jumps(values: Floats) -> bool:
    """A price of a few ticks jumps too, but then it is a fraction of its currency, and a count is whole."""
    logs = np.log(values)
    moved = _without_repeats(logs)
    if _is_coarse(moved):
        are_counts = not (values % 1).any()
        return are_counts and bool(np.median(abs(np.diff(logs))) > LARGEST_PRICE_MOVE)
    return len(moved) >= FEWEST_VALUES / 2 and bool(np.median(abs(np.diff(moved))) > LARGEST_PRICE_MOVE)


def _is_coarse(moved: Floats) -> bool:
    """Whether the usual move is a few ticks, which the bounce between bid and ask explains."""
    ticks = np.unique(moved, return_inverse=True)[1]
    return bool(np.median(abs(np.diff(ticks))) <= _WIDEST_BOUNCE_TICKS and 2 * ticks.max() < len(moved))


def _size(changes: Floats) -> float:
    """Their mean size, less the largest quarter: those that span a bad tick, a split or a step."""
    sizes = np.sort(abs(changes))
    return float(sizes[: max(1, 3 * len(sizes) // 4)].mean())


def _growth(moved: Floats, lag: int) -> float:
    """How many times larger the changes over `lag` rows are than those over one: √lag for a price."""
    return _size(moved[lag:] - moved[:-lag]) / _size(np.diff(moved))


def _reverts(moved: Floats, margin: float) -> bool:
    if len(moved) < _FEWEST_TO_REVERT or np.median(abs(np.diff(moved))) < _SMALLEST_REVERTING_MOVE:
        return False
    lag = int(np.clip(len(moved) // 12, 5, 200))
    return _growth(moved, lag) < margin * min(0.45 * lag**0.5, _MOST_GROWTH)


def _has_season(logs: Floats, times: np.ndarray) -> bool:
    """Whether values are nearer to those of a period before than to those of half a period before.

    A price is √2 times as far from them. The fewer the periods, the more that ratio varies by chance.
    """
    step = np.median(np.diff(times))
    for period, half in ((_DAY, _DAY / 2), (7 * _DAY, 3 * _DAY), (365 * _DAY, 182 * _DAY)):
        if step > half / 1.5 or times[-1] - times[0] < _FEWEST_PERIODS * period:
            continue
        over_period = _changes_over(period, logs, times, step)
        over_half = _changes_over(half, logs, times, step)
        if min(len(over_period), len(over_half)) < 2 * FEWEST_VALUES:
            continue
        n_periods = min((times[-1] - times[0]) / period, len(over_period))
        limit = min(0.75, 2**0.5 * np.exp(-2.2 / n_periods**0.5))
        if _size(over_period) < limit * _size(over_half):
            return True
    return False


def _changes_over(span: np.timedelta64, logs: Floats, times: np.ndarray, step: np.timedelta64) -> Floats:
    """Of the values that have one so long before them, to within half a step."""
    wanted = times - span
    earlier = times.searchsorted(wanted - step / 2)
    found = abs(times[earlier] - wanted) <= step / 2
    return (logs - logs[earlier])[found]


def _glides(moved: Floats) -> bool:
    """Whether most moves go the way of the one before, as those of something with inertia do."""
    rises = np.diff(moved) > 0
    by_chance = 1 - 2 * rises.mean() * (1 - rises.mean())
    return bool(np.mean(rises[1:] == rises[:-1]) > by_chance + max(0.15, 2.5 / len(rises) ** 0.5))


def wanders(values: Floats, days_per_row: float) -> bool:
    """Whether a series moves as one that is traded does: far enough, and neither back nor smoothly on."""
    moved = _without_repeats(np.log(values[values > 0]))
    if len(moved) < FEWEST_VALUES:
        return len(moved) > 2
    daily_move = np.median(abs(np.diff(moved))) / days_per_row**0.5
    lag = int(np.clip(len(moved) // 12, 2, 16))
    return bool(daily_move > 0.0015 and 0.6 < _growth(moved, lag) / lag**0.5 < 1.5)
