"""The signs that tell a metric, such as a count, a load or a temperature, from a price.

A price is positive and wanders: its change over k rows is about √k times that over one. A series that shows
no sign is no price for that, since many metrics wander too. So the signs are strict, and allow for what bad
ticks, splits, pegs, accruals and the bounce between bid and ask do to a price.
"""

import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable
from enum import Enum

import numpy as np
import pandas as pd

from r4ts.arrays import Floats
from r4ts.cells.dates import Datetimes
from r4ts.io import vocabulary
from r4ts.io.headings import keys, speaks_of_price, speaks_of_volume, words_of
from r4ts.io.samples import (
    LARGEST_PERCENT,
    MOST_JUDGED,
    Samples,
    are_returns,
    hovers_about_one,
    latest_rows,
    return_scale,
    trading_days_per_row,
)

LARGEST_PRICE_MOVE = 0.25  # of the log, as the median from row to row
_FEWEST_VALUES = 20  # that show a habit of the numbers
_FEWEST_TO_REVERT = 50  # moves. Fewer of a price often seem to.
_LARGEST_PEGGED_MOVE = 0.01  # of the log. A peg keeps to a level too.
_WIDEST_BOUNCE_TICKS = 3  # between bid and ask
_MOST_GROWTH = 3.0  # of a reverting series' changes, from one row to many. Those of the VIX grow more.
_TICKER_MARGIN = 0.55  # of the growth allowed. A penny stock's bounce can hide its wandering for months.
_SMALLEST_SWING = 0.003  # of the log, over half a period. A stablecoin's is less.
_FEWEST_PERIODS = 3
_ONE_WAY_SHARE = 0.85  # of its moves, from which a series accrues, as a money-market fund does
_MONTHLY = 15  # trading days to a row, or more
_SMALLEST_TRADED_MOVE = 0.0015  # of the log, as the median over a day
_USUAL_STEPS_MINUTES = (1, 5, 15, 60)
_DAY = np.timedelta64(24, "h")
_TICKER = re.compile(r"\^?(?:[A-Z]{1,5}|\d{4,6})(?:[-.= ][A-Z]{1,4})?(?: Equity)?")
_METRIC_WORDS = keys(vocabulary.METRIC)
_SECURITY_WORDS = keys(vocabulary.SECURITY)


class Sign(Enum):
    """Why series are metrics, as a clause of the note."""

    NAME = "are named as metrics"
    PERCENT = "carry a percent sign and are no returns"
    ZERO = "reach zero or go below it"
    JUMPS = "jump too much for prices"
    SEASON = "repeat in a cycle, such as a day or a week"
    REVERSION = "keep returning to a level"
    SMOOTHNESS = "move too smoothly for prices"


def why_metrics(
    table: pd.DataFrame, samples: Samples, percent: Collection[Hashable], *, could_be_prices: bool
) -> str | None:
    """The commonest sign, as a clause of the note, if most of the sampled series show one.

    Fewer will do if the table cannot be one of prices, as long as they outnumber the series that move as
    prices or returns do. A constant could be anything, and a volume may stand beside anything.
    """
    names = list(samples)[:: len(samples) // MOST_JUDGED + 1]
    names = [name for name in names if not speaks_of_volume(str(name))] or names
    named = _named_as_metrics(names)
    days_per_row = trading_days_per_row(table.index)
    signs: Counter[Sign] = Counter()
    n_traded = 0
    n_unclear = 0
    for name in names:
        if 2 * n_traded >= len(names):
            return None
        values = samples[name]
        if speaks_of_price(str(name)):
            n_traded += 1
        elif sign := _sign_of(name, table[name], values, name in percent):
            signs[sign] += 1
        elif name in named:
            signs[Sign.NAME] += 1
        elif _is_traded(values, days_per_row):
            n_traded += 1
        elif np.ptp(values) > 0:
            n_unclear += 1

    if not signs:
        return None
    n_metrics = signs.total()
    are_most = n_metrics > n_traded + n_unclear
    are_enough = n_metrics > n_traded and 3 * n_metrics >= n_unclear
    is_macro = days_per_row > _MONTHLY and n_metrics + n_unclear > 2 * n_traded  # most only trend
    if not are_most and (could_be_prices or not (are_enough or is_macro)):
        return None
    sign, n_with_sign = signs.most_common(1)[0]
    return f"{'they' if n_with_sign == table.shape[1] else 'some'} {sign.value}"


def _sign_of(name: Hashable, column: "pd.Series[float]", values: Floats, in_percent: bool) -> Sign | None:
    if are_returns(values) or hovers_about_one(np.log(values[values > 0])):
        return None
    if in_percent and len(values) >= _FEWEST_VALUES and np.median(abs(values)) >= 1:  # a bill earns less
        return Sign.PERCENT
    times = None
    if isinstance(column.index, pd.DatetimeIndex):
        times = column.index.to_numpy("M8[us]")[latest_rows(np.asarray(column, float))]
    return _sign_in_numbers(name, values, times)


def _is_traded(values: Floats, days_per_row: float) -> bool:
    if are_returns(values):
        return return_scale(values) / days_per_row**0.5 <= LARGEST_PERCENT
    return _wanders(values, days_per_row)


# Names


def _named_as_metrics(names: Iterable[Hashable]) -> list[Hashable]:
    """CPU and GDP are tickers too, so such a name counts only beside another of a metric."""
    named = [name for name in names if _has_word_of_metric(str(name))]
    return [] if len(named) == 1 and _could_be_ticker(named[0]) else named


def _has_word_of_metric(heading: str) -> bool:
    spaced = re.sub(r"(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", heading)  # CPUUtilization
    words = {word.rstrip("0123456789") for word in words_of(spaced)}
    return bool(words & _METRIC_WORDS) and not words & _SECURITY_WORDS


def _could_be_ticker(name: Hashable) -> bool:
    return _TICKER.fullmatch(str(name)) is not None


# The numbers of one series


def _sign_in_numbers(name: Hashable, values: Floats, times: Datetimes | None) -> Sign | None:
    """`values` have no gaps, and `times` are theirs if the rows have dates."""
    if len(values) < _FEWEST_VALUES:
        return None
    if _lives_at_zero(values):
        return Sign.ZERO
    positive = values > 0
    logs = np.log(values[positive])
    moved = _without_repeats(logs)
    if len(moved) < 3 or _accrues(moved):
        return None
    if _jumps(values[positive]):
        return Sign.JUMPS
    datings = _usual_datings(len(values)) if times is None else [times]
    if any(_has_season(logs, dating[positive]) for dating in datings):
        return Sign.SEASON
    if _reverts(moved, _TICKER_MARGIN if _could_be_ticker(name) else 1.0):
        return Sign.REVERSION
    is_intraday = times is not None and np.median(np.diff(times)) < _DAY / 2
    return Sign.SMOOTHNESS if is_intraday and _glides(moved) else None


def _without_repeats(values: Floats) -> Floats:
    """A stale price has not come back to its level: it never left."""
    return values[np.diff(values, prepend=np.nan) != 0]


def _lives_at_zero(values: Floats) -> bool:
    """Whether zero or less is an ordinary value. Among prices it is a fault or a filler, after a leap."""
    positive = values > 0
    if positive.all() or not values.any():
        return False
    counts_from_zero = not (values % 1).any() and np.isin((0, 1), values).all()
    if counts_from_zero or not positive.any():
        return True
    steps = abs(np.diff(values))
    crosses = np.diff(positive)
    others = steps[~crosses & (steps > 0)]
    if np.count_nonzero(~positive) < 3 or len(others) < _FEWEST_VALUES / 2:
        return False
    return bool(np.median(steps[crosses]) <= 3 * np.quantile(others, 0.75))


def _accrues(moved: Floats) -> bool:
    return len(moved) > _FEWEST_VALUES and bool(np.mean(np.diff(moved) > 0) > _ONE_WAY_SHARE)


def _jumps(values: Floats) -> bool:
    """A price of a few ticks jumps too, but then it is a fraction of its currency, and a count is whole."""
    logs = np.log(values)
    moved = _without_repeats(logs)
    if _is_coarse(moved):
        are_counts = not (values % 1).any()
        return are_counts and bool(np.median(abs(np.diff(logs))) > LARGEST_PRICE_MOVE)
    return len(moved) >= _FEWEST_VALUES / 2 and bool(np.median(abs(np.diff(moved))) > LARGEST_PRICE_MOVE)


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
    if len(moved) < _FEWEST_TO_REVERT or np.median(abs(np.diff(moved))) < _LARGEST_PEGGED_MOVE:
        return False
    lag = int(np.clip(len(moved) // 12, 5, 200))
    most = min(0.45 * lag**0.5, _MOST_GROWTH)  # about one price in a thousand falls below the first
    return not _is_coarse(moved) and _growth(moved, lag) < margin * most


def _usual_datings(n_rows: int) -> list[Datetimes]:
    """The times that rows without dates may have."""
    return [
        (minutes * np.arange(n_rows)).astype("M8[m]").astype("M8[us]") for minutes in _USUAL_STEPS_MINUTES
    ]


def _has_season(logs: Floats, times: Datetimes) -> bool:
    """Whether values are nearer to those of a period before than to those of half a period before.

    A price is √2 times as far from them. The fewer the periods, the more that ratio varies by chance.
    """
    step = np.median(np.diff(times))
    tick = np.median(np.diff(np.unique(logs)))
    for period, half in ((_DAY, _DAY / 2), (7 * _DAY, 3 * _DAY), (365 * _DAY, 182 * _DAY)):
        if step > half / 1.5 or times[-1] - times[0] < _FEWEST_PERIODS * period:
            continue
        over_period = _changes_over(period, logs, times, step)
        over_half = _changes_over(half, logs, times, step)
        if min(len(over_period), len(over_half)) < 2 * _FEWEST_VALUES:
            continue
        if np.median(abs(over_half)) <= max(_SMALLEST_SWING, _WIDEST_BOUNCE_TICKS * tick):
            continue
        n_periods = min((times[-1] - times[0]) / period, len(over_period))
        limit = min(0.75, 2**0.5 * np.exp(-2.6 / n_periods**0.5))
        if _size(over_period) < limit * _size(over_half):
            return True
    return False


def _changes_over(span: np.timedelta64, logs: Floats, times: Datetimes, step: np.timedelta64) -> Floats:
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


def _wanders(values: Floats, days_per_row: float) -> bool:
    """Whether a series moves as one that is traded does: far enough, and neither back nor smoothly on."""
    moved = _without_repeats(np.log(values[values > 0]))
    if len(moved) < _FEWEST_VALUES:
        return len(moved) > 2
    daily_move = np.median(abs(np.diff(moved))) / days_per_row**0.5
    lag = int(np.clip(len(moved) // 12, 2, 16))
    return bool(daily_move > _SMALLEST_TRADED_MOVE and 0.6 < _growth(moved, lag) / lag**0.5 < 1.5)
