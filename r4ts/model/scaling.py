"""The first pass over the rows: each value over a volatility that was known before it.

It needs no fit, so the windows of a whole history can be fitted side by side once it is done.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.baseline import Baseline
from r4ts.model.clock import Clock
from r4ts.model.presence import Silences
from r4ts.model.state import Stateful
from r4ts.model.volatility import CLIP, Volatility
from r4ts.regression.scale import ABS_TO_SD, robust_scale

START_WEIGHTS = (0.5, 0.2, 0.05, 0.15, 0.0)
OWN_SHARE = 0.5  # of a series' own fast volatility in its scale: noise in the scale blurs the correlations
STILL_SHARE = 0.05  # the scale of a series that has never moved, in the panel's median volatility
LIVE_ROWS = 10  # a series absent for longer has no forecast until it is back
RARE_HABIT = 0.005  # an unchanged price is judged only for a series that has fewer of them than this
LARGEST = 1e60  # keeps the fourth powers of scaled values finite
MISSING, UNCHANGED, HALTED = 1, 2, 3  # the first unchanged value of a run, and the later ones
NEVER = np.iinfo(np.intp).max


@dataclass(frozen=True, eq=False)
class Scaled:
    """Rows by series. Scales and volatilities are NaN until a series has joined and moved."""

    # Known before the row, but for the scale of a series' first move ever:
    baseline: Floats  # zero for returns
    speed: Floats  # the share of a move that the baseline takes up; zero for returns
    slow: Floats
    volatility: Floats  # of an ordinary row
    scale: Floats  # what the models divide by: a steadier volatility, times `pace`
    pace: Floats  # per row: the clock's factor on a volatility
    span: Floats  # the factor that is due to the series' own gap
    previous: Ints  # the row of the series' last informative value
    awaited: Mask  # False while a series has not begun, or has long been absent
    panel_ratio: Floats  # per row: the panel's volatility over its slow level
    # Of the row itself:
    values: Floats
    z: Floats  # (values − baseline) / (scale × span); zero where unchanged
    unchanged: Mask
    informative: Mask
    judged: Mask  # False for an unchanged value that is no news, and for a missing one
    live: Mask  # awaited, or back after all
    silence: NDArray[np.int8]  # MISSING, UNCHANGED or HALTED, if a move may show only in the next value
    holiday: Mask  # per row

    @property
    def moved(self) -> Mask:
        return self.judged & ~self.unchanged


class WarmUp(Stateful):
    """The first values of each series, held back until there are enough to start its volatility from."""

    STATE = ("values", "rows", "counts", "joined_at", "levels")

    def __init__(self, series: int, min_history: int) -> None:
        self.values, self.rows = np.zeros((min_history, series)), np.zeros((min_history, series), np.intp)
        self.counts = np.zeros(series, dtype=np.intp)
        self.joined_at = np.full(series, NEVER)  # the first row on which the series is judged
        self.levels = np.zeros((2, series))  # a robust volatility of the first values, and how many count

    def collect(self, news: Floats, seen: Mask, first_row: int) -> Mask:
        """Take in new rows, and tell for each cell whether its series had joined before it."""
        needed = len(self.values)
        if len(series := np.flatnonzero(self.counts < needed)):
            places = self.counts[series] + np.cumsum(seen[:, series], axis=0) - 1
            rows, columns = np.nonzero(seen[:, series] & (places < needed))
            cells = places[rows, columns], series[columns]
            self.values[cells], self.rows[cells] = news[rows, cells[1]], first_row + rows
            self.counts[series] = np.minimum(places[-1] + 1, needed)
            self._join(series[self.counts[series] == needed])
        return np.arange(first_row, first_row + len(news))[:, None] >= self.joined_at

    def _join(self, series: Ints) -> None:
        sizes = np.abs(self.values[:, series])
        count = ((sizes > 0) | (np.roll(sizes, 1, axis=0) > 0)).sum(axis=0)  # no repeats of a zero
        total = np.minimum(sizes, CLIP * robust_scale(sizes, sizes > 0)).sum(axis=0)
        self.joined_at[series] = self.rows[-1, series] + 1
        self.levels[:, series] = ABS_TO_SD * total / np.maximum(count, 1), count

    def fill_in(self, z: Floats, scales: Floats, first_row: int, since: int) -> None:
        """Put the first values of the series that joined after row `since` into z, for later fits to use.

        z and its scales begin at `first_row`. No earlier fit is affected, since none includes such a series.
        """
        places, series = np.nonzero(
            (self.rows >= first_row) & (self.joined_at > since) & (self.levels[0] > 0)
        )
        cells, levels = (self.rows[places, series] - first_row, series), self.levels[0, series]
        z[cells], scales[cells] = divided(self.values[places, series], levels), levels


class Scaler(Stateful):
    """Holds a series back until it has `min_history` values; until then it changes nothing."""

    STATE = ("volatility", "warm_up", "silences", "clock", "baseline", "moved", "rows")

    def __init__(self, series: int, min_history: int, levels: bool) -> None:
        self.volatility, self.warm_up = Volatility(series, START_WEIGHTS), WarmUp(series, min_history)
        self.silences, self.clock = Silences(series), Clock()
        self.baseline = Baseline(series) if levels else None
        self.moved = np.zeros(series, dtype=bool)  # joined, and with a volatility
        self.rows = 0

    def run(self, values: Floats, times: Floats | None, lost: Mask | None = None) -> Scaled:
        """`lost` marks the rows that were set aside whole, which unlike blank ones are gaps."""
        seen = ~np.isnan(values)
        if self.baseline is None:
            baseline = speed = np.broadcast_to(0.0, values.shape)
            unchanged = values == 0
        else:
            baseline, speed, unchanged = self.baseline.follow(values)
        news = np.nan_to_num(values - baseline) * ~unchanged
        joined = self.warm_up.collect(news, seen, self.rows)
        presence = self.silences.follow(seen, unchanged, joined, self.rows, lost)
        slow, ratio, pace, span, first_moves = self._walk(
            news, presence.informative & joined, presence.gap, times
        )
        self.rows += len(values)

        ready, logs = ~np.isnan(slow), np.log(ratio)
        trading = ready & (presence.gap <= LIVE_ROWS)
        common = np.vecdot(np.minimum(logs, 2.0), trading) / np.maximum(trading.sum(axis=1), 1)
        scale = slow * np.exp(OWN_SHARE * logs + (1 - OWN_SHARE) * common[:, None]) * pace[:, None]
        informative = presence.informative & ready
        judged = informative & (~unchanged | ((presence.habit < RARE_HABIT) & (self.baseline is None)))
        for i, j, first_scale in first_moves:
            scale[i, j], span[i, j], judged[i, j] = first_scale, 1.0, True
        silence = np.select([~seen, ~unchanged, informative], [MISSING, 0, UNCHANGED], HALTED).astype(np.int8)
        silence *= ready & ~presence.holiday[:, None] & (self.baseline is None or (speed == 1) & ~seen)
        awaited = ready & (presence.absent <= LIVE_ROWS)
        return Scaled(
            *(baseline, speed, slow, slow * ratio, scale, pace, span, presence.previous, awaited),
            panel_ratio=np.exp(common),
            values=values,
            z=np.where(seen, divided(news, scale * span), np.nan),
            unchanged=unchanged,
            informative=informative,
            judged=judged,
            live=awaited | (ready & seen),
            silence=silence,
            holiday=presence.holiday,
        )

    def _walk(
        self, news: Floats, informative: Mask, gap: Floats, times: Floats | None
    ) -> tuple[Floats, Floats, Floats, Floats, list[tuple[int, int, float]]]:
        """Each row's slow levels, fast ratios, pace and spans; and each series' first move ever."""
        slow, ratio, span = np.ones((3, *news.shape))
        ready, first_moves, start = np.zeros(news.shape, dtype=bool), [], 0
        undated = np.ones(len(news)), np.full(len(news), -1)
        pace, slots = undated if times is None else self.clock.follow(times)
        gapped = np.asarray((informative & (gap > 0)).any(axis=1))
        moving = informative & ~self.moved & (news != 0)
        joining = self.warm_up.joined_at - self.rows - 1
        starts = {*moving.argmax(axis=0).tolist(), *joining[(joining >= 0) & (joining < len(news))].tolist()}
        for i in sorted({*starts, *np.flatnonzero(gapped | (slots >= 0)).tolist(), len(news) - 1}):
            rows = slice(start, start := i + 1)  # only the last of them can change how later ones are scaled
            if (slot := slots[i]) >= 0:
                pace[i] = self.clock.multipliers[slot]
            span[rows], ready[rows] = self.silences.span(gap[rows]), self.moved
            values, used = news[rows] / (pace[rows, None] * span[rows]), informative[rows] & self.moved
            slow[rows], ratio[rows] = self.volatility.run(values, used).swapaxes(0, 1)
            surprises = divided(np.abs(values[-1]), slow[i] * ratio[i] / ABS_TO_SD)
            if gapped[i]:
                self.silences.learn(gap[i], used[-1], surprises)
            if slot >= 0:
                self.clock.learn(slot, surprises[used[-1]])
            if i in starts:
                for j in np.flatnonzero(moving[i] & ~self.moved).tolist():
                    comparable = ready[i].any() and self.baseline is None  # levels come in unlike units
                    usual = float(np.median(slow[i, ready[i]])) if comparable else abs(news[i, j])
                    self._start(j, min(abs(news[i, j]), usual), 2.0)
                    first_moves.append((i, j, STILL_SHARE * usual))
                for j in np.flatnonzero(joining == i).tolist():
                    self._start(j, *self.warm_up.levels[:, j])
        slow[~ready] = np.nan
        return slow, ratio, pace, span, first_moves

    def _start(self, series: int, level: float, count: float) -> None:
        if level > 0:
            self.volatility.start(series, level, count)
            self.moved[series] = True


def divided(values: Floats, scales: Floats | float) -> Floats:
    """Values over their scales, held short of overflow."""
    with np.errstate(over="ignore"):
        return (values / scales).clip(-LARGEST, LARGEST)
