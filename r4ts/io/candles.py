"""Open, high, low, close and volume, known by their numbers where headings are absent or not understood."""

from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats
from r4ts.cells.dates import to_stamps
from r4ts.cells.numbers import decimal_mark, to_number
from r4ts.errors import UndecidedError
from r4ts.io.outline import Outline

_MOST_FIELDS = 16  # a table with more columns of numbers is taken to hold series, not one quote
_WIDEST_BAR = 1.25  # its usual high over its low
_ADJACENT_ROWS = 12  # at the start of an outline's sample
_CLEARLY_NEARER = 3  # times: an open to the close before it, than a close to the open before it


class BarColumns(NamedTuple):
    """Four neighbouring columns. The open and the close are told apart only where they have no headings."""

    columns: list[int]
    high: int
    low: int
    open: int | None = None
    close: int | None = None


def sampled_numbers(cells: list[str]) -> Floats:
    mark, _ = decimal_mark(cells)
    return np.array([to_number(cell, mark or ".") for cell in cells])


def _sample(outline: Outline, columns: list[int]) -> Floats:
    return sampled_numbers([row[j] for row in outline.sample for j in columns]).reshape(-1, len(columns))


def find_bar(outline: Outline, columns: list[int], *, titled: bool) -> BarColumns | None:
    """The four columns that move as one series' open, high, low and close do, if any."""
    columns = [j for j in columns if outline.kinds[j] == "number"]
    if not 4 <= len(columns) <= _MOST_FIELDS:
        return None
    values = _sample(outline, columns)
    for first in range(len(columns) - 3):
        four = columns[first : first + 4]
        bars = values[:, first : first + 4]
        bars = bars[(bars > 0).all(axis=1)]
        if len(bars) < 3 or np.median(bars.max(axis=1) / bars.min(axis=1)) > _WIDEST_BAR:
            continue
        highs = np.flatnonzero((bars == bars.max(axis=1, keepdims=True)).all(axis=0))
        lows = np.flatnonzero((bars == bars.min(axis=1, keepdims=True)).all(axis=0))
        if not len(highs) or not len(lows) or set(highs) & set(lows):
            continue
        in_usual_order = not titled and 1 in highs and 2 in lows
        high, low = (1, 2) if in_usual_order else (highs[0], lows[0])
        left, right = sorted({0, 1, 2, 3} - {high, low})
        if not in_usual_order and not _swap_often(bars[:, left], bars[:, right]):
            continue
        bar = BarColumns(four, high=four[high], low=four[low])
        order = 0 if titled else _order_of_open_and_close(outline, bars[:, left], bars[:, right])
        if order < 0:
            return bar._replace(open=four[right], close=four[left])
        if order > 0 or in_usual_order:
            return bar._replace(open=four[left], close=four[right])
        return bar
    return None


def _swap_often(first: Floats, second: Floats) -> bool:
    """Four separate series may keep their order, but do not swap places daily inside a band that moves."""
    return bool(np.count_nonzero(np.diff(first > second)) >= max(3, len(first) / 5))


def _order_of_open_and_close(outline: Outline, left: Floats, right: Floats) -> int:
    """1 if the left is the open, -1 if the right is, else 0. A bar opens near where the one before closed."""
    left = left[:_ADJACENT_ROWS]
    right = right[:_ADJACENT_ROWS]
    left_follows = np.median(abs(left[1:] - right[:-1]))
    right_follows = np.median(abs(right[1:] - left[:-1]))
    if _CLEARLY_NEARER * left_follows < right_follows:
        return _direction_of_time(outline)
    if _CLEARLY_NEARER * right_follows < left_follows:
        return -_direction_of_time(outline)
    return 0


def _direction_of_time(outline: Outline) -> int:
    """1 if the oldest row is first, -1 if the newest is, and 0 if the sample does not show it."""
    if outline.date is None:
        return 0
    try:
        dates = to_stamps([row[outline.date] for row in outline.sample], outline.date_form, "").local
    except UndecidedError:
        return 0
    return int(dates[-1] > dates[0]) - int(dates[-1] < dates[0])


def volume_after(outline: Outline, bar: BarColumns, columns: list[int]) -> int | None:
    """The first column after the bar that is no further price, if it could be a volume."""
    prices = _sample(outline, bar.columns)
    j = bar.columns[-1] + 1
    while j in columns and outline.kinds[j] == "number":
        values = _sample(outline, [j])[:, 0]
        if (values < 0).any():
            return None
        if not _is_price(values, prices):
            return j
        j += 1
    return None


def _is_price(values: Floats, bars: Floats) -> bool:
    """Whether values lie within their bars, like an average, or move with them, like an adjusted close."""
    known = (values > 0) & (bars > 0).all(axis=1)
    values = values[known]
    bars = bars[known]
    if len(values) < 3:
        return False
    within = (bars.min(axis=1) <= values) & (values <= bars.max(axis=1))
    moves = np.diff(np.log(bars), axis=0)
    apart = moves - np.diff(np.log(values))[:, None]
    follows_one = np.median(abs(apart), axis=0) < np.median(abs(moves), axis=0) / 2
    return bool(within.mean() > 0.5 or follows_one.any())
