"""The first pass over the rows: each value over a volatility that was known before it."""

from dataclasses import dataclass

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.var.activity import Activity
from r4ts.var.baseline import Baseline
from r4ts.var.clock import Clock
from r4ts.var.volatility import ABS_TO_SD, CLIP, Volatility

START_WEIGHTS = (0.5, 0.25, 0.15, 0.0)
OWN_SHARE = 0.5  # of a series' own fast volatility in its scale: noise in the scale blurs the correlations
STILL_SHARE = 0.05  # the scale of a series that has never moved, in the panel's median volatility
LIVE_ROWS = 10  # a series absent for longer has no forecast until it is back
RARE_HABIT = 0.005
LARGEST = 1e100  # keeps the squares of scaled values finite


@dataclass(frozen=True, eq=False)
class Scaled:
    """Rows by series. The floats are NaN until a series has joined."""

    baseline: Floats  # zero for returns
    scale: Floats  # what the models divide by
    volatility: Floats  # the best guess of the value's own standard deviation
    span: Floats  # the share of both that is due to gaps and to the clock
    slow: Floats
    unchanged: Mask
    informative: Mask
    judged: Mask  # False for an unchanged value that is no news, and for a missing one
    live: Mask
    holiday: Mask  # per row
    heat: Floats  # per row: the panel's volatility over its slow level

    @staticmethod
    def blank(rows: int, series: int) -> "Scaled":
        floats = (np.full((rows, series), np.nan) for _ in range(5))
        masks = (np.zeros((rows, series), dtype=bool) for _ in range(4))
        return Scaled(*floats, *masks, np.zeros(rows, dtype=bool), np.ones(rows))  # type: ignore[call-arg,arg-type]


class Scaler:
    """Holds a series back until it has `min_history` values; until then it changes nothing."""

    def __init__(self, series: int, min_history: int, levels: bool) -> None:
        self.volatility = Volatility(series, START_WEIGHTS)
        self.activity = Activity(series)
        self.clock = Clock()
        self.baseline = Baseline(series) if levels else None
        self.waiting = np.zeros((min_history, series))  # the first values of each series, and their rows
        self.waiting_rows = np.zeros((min_history, series), dtype=np.intp)
        self.counts = np.zeros(series, dtype=np.intp)
        self.joined_at = np.full(series, np.iinfo(np.intp).max)
        self.first_level = np.full(series, np.nan)
        self.joined = np.zeros(series, dtype=bool)
        self.moved = np.zeros(series, dtype=bool)
        self.rows = 0

    def run(self, values: Floats, times: Floats | None, past: Floats) -> tuple[Scaled, Floats]:
        """Scale new rows. Also gives the scaled values: those of `past`, then the new ones.

        When a series joins, its first values are filled in among the scaled ones, for later fits to use.
        """
        out = Scaled.blank(*values.shape)
        z = np.vstack([past, np.full(values.shape, np.nan)])
        first_row = self.rows - len(past)
        present = ~np.isnan(values)
        for i, row in enumerate(values):
            pace = 1.0 if times is None else self.clock.tick(times[i])
            news, unchanged = self._news(row, present[i], out.baseline[i])
            out.unchanged[i] = unchanged
            if self.joined.any():
                z[len(past) + i] = self._scale(news, present[i], unchanged, pace, out, i)
            self.rows += 1
            if not self.joined.all():
                for series in self._wait(np.where(unchanged, 0.0, news / pace), present[i]):
                    self._join(series, z, first_row)
        return out, z

    def ahead(self) -> tuple[Floats, Floats, Mask]:
        """The scale and volatility of the next row, and which series are live."""
        scale, volatility, _ = self._predict()
        return scale, volatility, self.moved & (self.activity.absent <= LIVE_ROWS)

    def _news(self, row: Floats, present: Mask, baseline: Floats) -> tuple[Floats, Mask]:
        """Each value's distance from its baseline (zero if missing), and which values did not change."""
        if self.baseline is None:
            baseline[:] = 0.0
            return np.where(present, row, 0.0), row == 0
        baseline[:] = self.baseline.level()
        unchanged = row == self.baseline.last
        self.baseline.learn(row, present)
        return np.nan_to_num(row - baseline), unchanged

    def _predict(self) -> tuple[Floats, Floats, float]:
        log_ratio, slow = self.volatility.predict(), self.volatility.slow
        trading = self.moved & (self.activity.gap <= LIVE_ROWS)
        common = float(np.minimum(log_ratio, 2.0) @ trading) / max(np.count_nonzero(trading), 1)
        scale = slow * np.exp(OWN_SHARE * log_ratio + (1 - OWN_SHARE) * common)
        return scale, slow * np.exp(log_ratio), float(np.exp(common))

    def _scale(
        self, news: Floats, present: Mask, unchanged: Mask, pace: float, out: Scaled, i: int
    ) -> Floats:
        seen, unchanged = present & self.joined, unchanged & self.joined
        scale, volatility, out.heat[i] = self._predict()
        span = self.activity.span() * pace
        row = self.activity.observe(seen, unchanged)
        used = row.informative & self.moved
        surprise = np.abs(news) / (volatility * span) * ABS_TO_SD
        out.live[i] = self.moved & (seen | (self.activity.absent <= LIVE_ROWS))
        out.judged[i] = used & (~unchanged | (self.activity.habit < RARE_HABIT))
        out.slow[i] = self.volatility.slow
        self.volatility.learn(np.abs(news) / span, used)
        if not self.moved.all():
            scale[~self.moved] = volatility[~self.moved] = np.nan
            for series in np.flatnonzero(seen & ~unchanged & ~self.moved & (news != 0)):
                scale[series], span[series] = self._wake(series, abs(news[series])), 1.0
                out.judged[i, series] = True
        if self.clock.slot is not None and (count := np.count_nonzero(used)):
            self.clock.learn(float(np.minimum(surprise, CLIP) @ used) / count, int(count))
        self.activity.learn(row, seen, unchanged, np.where(used, surprise, 1.0))
        out.scale[i], out.volatility[i], out.span[i] = scale * span, volatility * span, span
        out.informative[i], out.holiday[i] = used, row.holiday
        z = np.minimum(np.maximum(news / out.scale[i], -LARGEST), LARGEST)
        return np.where(seen, z * ~unchanged, np.nan)

    def _wake(self, series: np.intp, size: float) -> float:
        """Start the volatility of a series at its first move ever, and give the scale to judge that by."""
        others = self.volatility.slow[self.moved]
        comparable = len(others) and self.baseline is None  # levels come in unlike units
        usual = float(np.median(others)) if comparable else size
        self.volatility.start(np.array([series]), min(size, usual), 2.0)
        self.moved[series] = True
        return STILL_SHARE * usual

    def _wait(self, news: Floats, present: Mask) -> Ints:
        """Put the values of series that have not joined aside, and give those that now have enough."""
        series = np.flatnonzero(present & ~self.joined)
        self.waiting[self.counts[series], series] = news[series]
        self.waiting_rows[self.counts[series], series] = self.rows - 1
        self.counts[series] += 1
        return series[self.counts[series] == len(self.waiting)]

    def _join(self, series: np.intp, z: Floats, first_row: int) -> None:
        values = self.waiting[:, series]
        flat = values == 0
        self.joined[series], self.joined_at[series] = True, self.rows
        self.activity.habit[series] = max(flat.mean(), RARE_HABIT * 1.2)
        self.activity.gap[series] = self.activity.absent[series] = 0
        if flat.all():
            return
        sizes = np.abs(values[~(flat & np.roll(flat, 1))])
        level = ABS_TO_SD * np.minimum(sizes, CLIP * 1.4826 * np.median(sizes[sizes > 0])).mean()
        self.volatility.start(np.array([series]), level, len(sizes))
        self.moved[series], self.first_level[series] = True, level
        rows = self.waiting_rows[:, series] - first_row
        z[rows[rows >= 0], series] = np.clip(values[rows >= 0] / level, -LARGEST, LARGEST)
