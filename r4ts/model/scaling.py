"""The first pass over the rows: each value over a volatility that was known before it."""

from dataclasses import dataclass, fields

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.model.activity import Activity
from r4ts.model.baseline import Baseline
from r4ts.model.clock import Clock
from r4ts.model.gaps import Gaps
from r4ts.model.volatility import ABS_TO_SD, Volatility
from r4ts.model.warm_up import WarmUp

START_WEIGHTS = (0.5, 0.2, 0.05, 0.15, 0.0)
OWN_SHARE = 0.5  # of a series' own fast volatility in its scale: noise in the scale blurs the correlations
STILL_SHARE = 0.05  # the scale of a series that has never moved, in the panel's median volatility
LIVE_ROWS = 10  # a series absent for longer has no forecast until it is back
RARE_HABIT = 0.005  # an unchanged price is judged only for a series that has fewer of them than this
LARGEST = 1e60  # keeps the fourth powers of scaled values finite


@dataclass(frozen=True, eq=False)
class Scaled:
    """Rows by series. Scales and volatilities are NaN until a series has joined and moved."""

    values: Floats
    baseline: Floats  # zero for returns
    z: Floats  # (values − baseline) / scale; zero where unchanged
    scale: Floats
    volatility: Floats  # the best guess of the value's own standard deviation
    span: Floats  # the factor in both that is due to gaps and to the clock
    slow: Floats
    unchanged: Mask
    informative: Mask
    judged: Mask  # False for an unchanged value that is no news, and for a missing one
    live: Mask
    holiday: Mask  # per row
    heat: Floats  # per row: the panel's volatility over its slow level

    def __getitem__(self, rows: slice) -> "Scaled":
        return Scaled(*(getattr(self, field.name)[rows] for field in fields(self)))


class Scaler:
    """Holds a series back until it has `min_history` values; until then it changes nothing."""

    def __init__(self, series: int, min_history: int, levels: bool) -> None:
        self.volatility = Volatility(series, START_WEIGHTS)
        self.warm_up = WarmUp(series, min_history)
        self.activity, self.gaps, self.clock = Activity(series), Gaps(series), Clock()
        self.baseline = Baseline(series) if levels else None
        self.first_level = np.full(series, np.nan)
        self.moved = np.zeros(series, dtype=bool)  # joined, and with a volatility
        self.rows = 0

    def run(self, values: Floats, times: Floats | None) -> Scaled:
        seen = ~np.isnan(values)
        if self.baseline is None:
            baseline, unchanged = np.broadcast_to(0.0, values.shape), values == 0
        else:
            baseline, unchanged = self.baseline.follow(values)
        news = np.nan_to_num(values - baseline) * ~unchanged
        joined = self.warm_up.collect(news, seen, self.rows)
        presence = self.activity.follow(seen, unchanged, joined)
        slow, ratio, span, woken = self._walk(
            np.abs(news), presence.informative & joined, presence.gap, times
        )
        self.rows += len(values)

        ready = ~np.isnan(slow)
        scale, heat = _scale(slow, ratio, presence.gap)
        scale *= span
        informative = presence.informative & ready
        judged = informative & (~unchanged | ((presence.habit < RARE_HABIT) & (self.baseline is None)))
        for i, j, first_scale in woken:
            scale[i, j], judged[i, j] = first_scale, True
        with np.errstate(over="ignore"):
            z = np.where(seen, (news / scale).clip(-LARGEST, LARGEST), np.nan)
        live = ready & (seen | (presence.absent <= LIVE_ROWS))
        volatility = slow * ratio * span
        return Scaled(
            values,
            baseline,
            z,
            scale,
            volatility,
            span,
            slow,
            unchanged,
            informative,
            judged,
            live,
            presence.holiday,
            heat,
        )

    def fill_in(self, z: Floats, since: int) -> None:
        """Put the first values of the series that joined after row `since` into z, for later fits to use.

        z holds the last rows seen. No earlier fit is affected, since none includes such a series.
        """
        for j in np.flatnonzero((self.warm_up.joined_at > since) & (self.first_level > 0)):
            rows = self.warm_up.rows[:, j] - (self.rows - len(z))
            with np.errstate(over="ignore"):
                first = self.warm_up.values[rows >= 0, j] / self.first_level[j]
            z[rows[rows >= 0], j] = first.clip(-LARGEST, LARGEST)

    def ahead(self) -> tuple[Floats, Floats, Mask]:
        """The scale and volatility of the next row, and which series are live."""
        slow, ratio = np.where(self.moved, self.volatility.slow, np.nan), self.volatility.predict()
        scale = _scale(slow[None], ratio[None], self.activity.gap[None])[0][0]
        return scale, slow * ratio, self.moved & (self.activity.absent <= LIVE_ROWS)

    def _walk(
        self, sizes: Floats, informative: Mask, gap: Floats, times: Floats | None
    ) -> tuple[Floats, Floats, Floats, list[tuple[int, int, float]]]:
        """Each row's slow levels, fast ratios and spans; and the cells that were a series' first move."""
        slow, ratio, span = np.ones((3, *sizes.shape))
        ready = np.zeros(sizes.shape, dtype=bool)
        volatility, clock, woken = self.volatility, self.clock, []
        gapped, joining = (
            np.count_nonzero(informative & (gap > 0), axis=1).tolist(),
            set(self.warm_up.joined_at.tolist()),
        )
        all_moved = bool(self.moved.all())
        for i, size in enumerate(sizes):
            ratio[i], slow[i], ready[i] = volatility.predict(), volatility.slow, self.moved
            used = informative[i] if all_moved else informative[i] & self.moved
            pace = 1.0 if times is None else clock.tick(times[i])
            if gapped[i] or pace != 1.0 or clock.slot is not None:
                span[i] = pace * np.where(used, self.gaps.span(gap[i]), 1.0)
                size = size / span[i]
                surprise = size / (slow[i] * ratio[i]) * ABS_TO_SD
                self.gaps.learn(gap[i], used, surprise)
                clock.learn(surprise[used])
            volatility.learn(size, used)
            if not all_moved:
                still = np.flatnonzero(informative[i] & ~self.moved & (size > 0)).tolist()
                woken += [(i, j, self._wake(j, sizes[i, j], slow[i, ready[i]])) for j in still]
                if self.rows + i + 1 in joining:
                    self._join(self.rows + i + 1)
                all_moved = bool(self.moved.all())
        slow[~ready] = np.nan
        return slow, ratio, span, woken

    def _join(self, row: int) -> None:
        for j in np.flatnonzero(self.warm_up.joined_at == row).tolist():
            level, count = self.warm_up.level(j)
            if level > 0:
                self.volatility.start(j, level, count)
                self.moved[j], self.first_level[j] = True, level

    def _wake(self, series: int, size: float, others: Floats) -> float:
        """Start the volatility of a series at its first move ever, and give the scale to judge that by."""
        comparable = len(others) and self.baseline is None  # levels come in unlike units
        usual = float(np.median(others)) if comparable else size
        self.volatility.start(series, min(size, usual), 2.0)
        self.moved[series] = True
        return STILL_SHARE * usual


def _scale(slow: Floats, ratio: Floats, gap: Floats) -> tuple[Floats, Floats]:
    """What the models divide by: the slow level, times a mix of the own fast ratio and the panel's."""
    trading, logs = ~np.isnan(slow) & (gap <= LIVE_ROWS), np.log(ratio)
    common = (np.minimum(logs, 2.0) * trading).sum(axis=1) / np.maximum(trading.sum(axis=1), 1)
    return slow * np.exp(OWN_SHARE * logs + (1 - OWN_SHARE) * common[:, None]), np.exp(common)
