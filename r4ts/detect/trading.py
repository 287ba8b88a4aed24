"""How each row's volume and range compare with what is usual for its series and its time of day."""

from dataclasses import dataclass
from math import inf, isfinite, log
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.detect.rows import Bars
from r4ts.model.clock import DAY
from r4ts.model.compiled import compiled
from r4ts.model.running import FEWEST_VALUES, Ewma
from r4ts.model.state import Stateful
from r4ts.panel.events import SMALLEST_SPLIT
from r4ts.regression.scale import ABS_TO_SD, median

SLOT_SECONDS = 300.0  # each five minutes of the day have their own usual trading
LEVEL_VALUES = 25  # that a usual level averages
SPREAD_HALF_LIFE = 120.0  # values
LOG_CLIP = 1.0  # the most that one row's excess teaches
LEAST_LOG_SPREAD = 0.1  # so that a constant volume or range does not make every change a surprise
FEWEST_SERIES = 4  # for the median series to stand for the panel
USUAL_GAP = 0.3  # an ordinary overnight gap, in ordinary ranges
LARGEST_SPLIT = log(50)  # a larger jump is a fault of the unit, which changes no number of shares


@dataclass(frozen=True, eq=False)
class Trading:
    """Rows by series, NaN where unknown. The first three leave out what the whole panel did on the row."""

    volume: Floats  # the log volume's excess over its usual level, in standard deviations
    range: Floats  # the same of the log of the bar's width
    gap: Floats  # how much larger the move to the open was than usual, on a like scale
    volume_spread: Floats  # that standard deviation
    volume_ratio: Floats  # the volume over its usual level; 0 if nothing traded
    range_ratio: Floats  # the bar's width over its usual one
    intraday: Floats  # the log return from the open to the close
    opening: Floats  # the log return from the previous close to the open, less the median series'
    at_edge: Mask  # the close is the bar's high or its low
    locked: Mask  # the bar has one price, unlike the series' usual ones: as at a daily limit

    def __getitem__(self, rows: slice) -> "Trading":
        return Trading(**{name: values[rows] for name, values in vars(self).items()})

    def activity(self, scores: Floats) -> Floats:
        """How unusual the trading was: near 0 on an ordinary row. The move itself counts for the least."""
        move = np.log1p(np.minimum(np.abs(scores), 1e3) ** 2) / 2
        total = np.nan_to_num([self.volume, self.range, self.gap, move]).sum(axis=0)
        return np.where(np.isnan(self.volume) & np.isnan(self.range), np.nan, total)


class Excess(NamedTuple):
    """Rows by series."""

    total: Floats  # a value less its usual level
    own: Floats  # that, less the panel's median
    spread: Floats  # the standard deviation of the latter


class UsualLevel(Stateful):
    """Follows a quantity as the sum of each series' level and the panel's shape over the day."""

    STATE = ("levels", "counts", "shape", "visits", "spread")

    def __init__(self, n_series: int) -> None:
        n_slots = int(DAY / SLOT_SECONDS)
        self.levels = np.zeros(n_series)
        self.counts = np.zeros(n_series)  # of the values so far
        self.shape = np.zeros(n_slots)
        self.visits = np.zeros(n_slots)  # the rows so far in each slot of the day
        self.spread = Ewma([SPREAD_HALF_LIFE], n_series)

    def run(self, values: Floats, slots: Ints) -> Excess:
        total = self._excesses(values, slots)
        own = less_the_median(total)
        sizes = np.minimum(np.abs(own), 2 * LOG_CLIP)
        spread = ABS_TO_SD * self.spread.run(sizes[None], ~np.isnan(own))[0]
        return Excess(total, own, np.maximum(spread, LEAST_LOG_SPREAD))

    def _excesses(self, values: Floats, slots: Ints) -> Floats:
        excesses = np.full(values.shape, np.nan)
        values = np.ascontiguousarray(values)
        _follow_usual(values, slots, self.levels, self.counts, self.shape, self.visits, excesses)
        return excesses


@compiled
def _follow_usual(
    values: Floats,
    slots: Ints,
    levels: Floats,
    counts: Floats,
    shape: Floats,
    visits: Floats,
    excesses: Floats,
) -> None:
    """Each row's mean excess moves the shape of its slot, and what is left moves each series' level.

    values          (rows, series); those that are not finite are unknown.
    slots           (rows,)
    levels, counts  (series,), updated.
    shape, visits   (slots,), updated.
    excesses        (rows, series), filled with the values less their usual ones, where those are known.
    """
    for i in range(len(values)):
        slot = slots[i]
        is_new_slot = visits[slot] == 0  # then all of the excess is its shape
        limit = inf if is_new_slot else LOG_CLIP
        total = 0.0
        n_started = 0
        for j in range(len(levels)):
            if isfinite(values[i, j]) and counts[j] > 0:
                total += min(max(values[i, j] - levels[j] - shape[slot], -limit), limit)
                n_started += 1
        step = total / max(n_started, 1) / min(visits[slot] + 1, LEVEL_VALUES)

        n_known = 0
        for j in range(len(levels)):
            if not isfinite(values[i, j]):
                continue
            excess = values[i, j] - levels[j] - shape[slot]
            n_known += 1
            counts[j] += 1
            if counts[j] == 1:  # a first value sets the level
                levels[j] += excess - step
            elif not is_new_slot:
                levels[j] += (min(max(excess, -LOG_CLIP), LOG_CLIP) - step) / min(counts[j], LEVEL_VALUES)
            if counts[j] > FEWEST_VALUES and not is_new_slot:
                excesses[i, j] = excess
        shape[slot] += step
        visits[slot] += n_known > 0


class UsualTrading(Stateful):
    """A split changes the number of shares that trade and not their value, so usual volume follows it."""

    STATE = ("volume", "range", "gap", "splits")

    def __init__(self, n_series: int) -> None:
        self.volume = UsualLevel(n_series)
        self.range = UsualLevel(n_series)
        self.gap = UsualLevel(n_series)
        self.splits = np.zeros(n_series)  # the sum of the log returns that the volume has followed

    def run(
        self, bars: Bars, closes: Floats, times: Floats | None, moves: Floats, actions: Floats, sound: Mask
    ) -> Trading:
        """`moves` are log returns less the listed `actions`. Only a `sound` close shows a split."""
        slots = np.zeros(len(moves), np.intp)
        if times is not None:
            slots = (times % DAY // SLOT_SECONDS).astype(np.intp)
        listed = np.where(_is_split_sized(actions), actions, 0.0)
        unlisted = np.where(_is_split_sized(moves) & sound, moves, 0.0)
        splits = self.splits + np.cumsum(listed + unlisted, axis=0)
        self.splits = splits[-1].copy()

        with np.errstate(all="ignore"):  # no volume, flat bars and impossible ones
            volume = self.volume.run(np.log(bars.volume) + splits - unlisted, slots)
            log_widths = np.log(bars.ranges())
            width = self.range.run(log_widths, slots)
            intraday = np.log(closes / np.where(bars.open > 0, bars.open, np.nan))
            usual_gaps = USUAL_GAP * np.exp(log_widths - width.total)
            opening = less_the_median(moves - intraday)
            gaps = opening / usual_gaps
            gap = self.gap.run(np.log1p(gaps**2), slots)
            untraded = (bars.volume == 0) & ~np.isnan(volume.spread)
            volume_ratio = np.where(untraded, 0.0, np.exp(volume.total))
        at_high = np.isclose(closes, bars.high, rtol=1e-6, atol=0)
        at_low = np.isclose(closes, bars.low, rtol=1e-6, atol=0)
        return Trading(
            volume=volume.own / volume.spread,
            range=width.own / width.spread,
            gap=gap.own,
            volume_spread=volume.spread,
            volume_ratio=volume_ratio,
            range_ratio=np.exp(width.total),
            intraday=intraday,
            opening=opening,
            at_edge=at_high | at_low,
            locked=(bars.high == bars.low) & ~np.isnan(width.spread),
        )


def _is_split_sized(moves: Floats) -> Mask:
    return (np.abs(moves) > log(SMALLEST_SPLIT)) & (np.abs(moves) < LARGEST_SPLIT)


def row_medians(values: Floats, fewest: int = FEWEST_SERIES) -> Floats:
    """The median series' value on each row; zero if the row has fewer than `fewest` values."""
    known = ~np.isnan(values)
    return median(values, known & (known.sum(axis=1, keepdims=True) >= fewest), axis=1)


def less_the_median(values: Floats) -> Floats:
    return values - row_medians(values)[:, None]
