"""The first pass over the rows: each value over a volatility that was known before it.

It needs no fit, so the windows of a whole history can be fitted side by side once it is done.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.baseline import Baselines
from r4ts.model.clock import NO_SLOT, Clock
from r4ts.model.gaps import MISSING, NO_GAP, UNCHANGED, GapKinds, GapVariance, Stillness, StillnessTracker
from r4ts.model.lags import THRESHOLD
from r4ts.model.running import CLIP, LARGEST
from r4ts.model.state import Stateful
from r4ts.model.timetable import Openings
from r4ts.model.volatility import Volatility
from r4ts.regression.scale import ABS_TO_SD, robust_scale

OWN_SHARE = 0.5  # of a series' own ratio in its scale, beside the panel's: noise there blurs the correlations
FIRST_MOVE_SCALE = 0.05  # of a series that has never moved, over the panel's median volatility
FIRST_MOVE_COUNT = 2.0  # values that a volatility is worth if it starts from one move
ACTIVE_ROWS = 10  # a series that is absent for longer has no forecast until it is back
RARELY_UNCHANGED = 0.005  # an unchanged price is judged only for a series with a lower share of them
NEVER = np.iinfo(np.intp).max


@dataclass(frozen=True, eq=False)
class Scaled:
    """Rows by series. Scales and volatilities are NaN until a series has joined and moved."""

    # Known before the row, but for the scale of a series' first move ever:
    baseline: Floats  # the level and the season; zero for returns
    baselines: Baselines | None  # its parts; None for returns
    long_run: Floats  # volatility
    volatility: Floats  # of an ordinary row
    scale: Floats  # what the models divide by: a less noisy volatility, times `time_factor`
    time_factor: Floats  # per row: on a volatility, for a break or the time of day
    slot_factors: Floats | None  # rows by slot: the clock's; None while it has learned nothing
    gap_factor: Floats  # on a volatility, for the series' own gap
    active: Mask  # False while a series has not begun, or has long been absent
    panel_ratio: Floats  # per row: the panel's volatility over its long run
    # Of the row itself:
    values: Floats
    z: Floats  # (values − baseline) / (scale × gap_factor); zero where unchanged
    stillness: Stillness
    informative: Mask  # neither missing nor stale, and the series has a volatility
    judged: Mask  # informative, less the unchanged values that are no surprise
    live: Mask  # active, or back after all
    gap_kinds: GapKinds  # where a move may show only in the next value, why; elsewhere NO_GAP

    @cached_property
    def moved(self) -> Mask:
        return self.judged & ~self.stillness.unchanged


@dataclass(frozen=True, eq=False)
class _Volatilities:
    """The factors of some rows' volatilities, as `Scaled` describes them."""

    long_run: Floats
    ratio: Floats
    time_factor: Floats
    slot_factors: Floats
    gap_factor: Floats
    first_moves: list[tuple[int, int, float]]  # of series that had never moved: row, series and scale


class WarmUp(Stateful):
    """The first values of each series, held back until there are enough to start its volatility from."""

    STATE = ("values", "rows", "counts", "joined_at", "volatility", "observations")

    def __init__(self, series: int, min_history: int) -> None:
        self.min_history = min_history
        self.values = np.zeros((min_history, series))
        self.rows = np.zeros((min_history, series), np.intp)  # that those values came on
        self.counts = np.zeros(series, np.intp)
        self.joined_at = np.full(series, NEVER)  # the first row on which the series is judged
        self.volatility = np.zeros(series)  # of its first values
        self.observations = np.zeros(series)  # how many of them that rests on

    def joined(self, seen: Mask) -> Mask:
        """For each cell of the coming rows, whether its series has had enough values before it."""
        joined = np.ones(seen.shape, dtype=bool)
        waiting = np.flatnonzero(self.counts < self.min_history)
        joined[:, waiting] = self._counts_before(seen, waiting) >= self.min_history
        return joined

    def collect(self, moves: Floats, seen: Mask, first_row: int) -> None:
        """Take in those rows."""
        waiting = np.flatnonzero(self.counts < self.min_history)
        if not len(waiting):
            return
        places = self._counts_before(seen, waiting)
        rows, columns = np.nonzero(seen[:, waiting] & (places < self.min_history))
        series = waiting[columns]
        self.values[places[rows, columns], series] = moves[rows, series]
        self.rows[places[rows, columns], series] = first_row + rows
        self.counts += np.bincount(series, minlength=len(self.counts))
        self._join(waiting[self.counts[waiting] == self.min_history])

    def fill_in(self, z: Floats, scales: Floats, first_row: int, since: int) -> None:
        """Put the first values of the series that joined after row `since` into z, for later fits to use.

        z and its scales begin at `first_row`. No earlier fit is affected, since none includes such a series.
        """
        newcomers = (self.joined_at > since) & (self.volatility > 0)
        places, series = np.nonzero(newcomers & (self.rows >= first_row))
        rows = self.rows[places, series] - first_row
        z[rows, series] = divided(self.values[places, series], self.volatility[series])
        scales[rows, series] = self.volatility[series]

    def _counts_before(self, seen: Mask, series: Ints) -> Ints:
        new = seen[:, series].astype(np.intp)
        return self.counts[series] + np.cumsum(new, axis=0) - new

    def _join(self, series: Ints) -> None:
        sizes = np.abs(self.values[:, series])
        moved = sizes > 0
        observations = (moved | np.roll(moved, 1, axis=0)).sum(axis=0)  # a run of zeros counts once
        clipped = np.minimum(sizes, CLIP * robust_scale(sizes, moved))
        self.volatility[series] = ABS_TO_SD * clipped.sum(axis=0) / np.maximum(observations, 1)
        self.observations[series] = observations
        self.joined_at[series] = self.rows[-1, series] + 1


class Scaler(Stateful):
    """Scales rows. A series is held back until it has `min_history` values; until then it changes nothing."""

    STATE = ("volatility", "warm_up", "stillness", "gaps", "clock", "openings", "started", "rows")

    def __init__(self, series: int, min_history: int, levels: bool, is_alike: Mask | None = None) -> None:
        """`is_alike` marks the series whose moves share a unit. By default all do, but for levels."""
        self.is_alike = np.full(series, not levels) & (True if is_alike is None else is_alike)
        self.volatility = Volatility(series)
        self.warm_up = WarmUp(series, min_history)
        self.stillness = StillnessTracker(series, levels)
        self.gaps = GapVariance(series)
        self.clock = Clock()
        self.openings = Openings()
        self.started = np.zeros(series, dtype=bool)  # has joined, and has a volatility
        self.rows = 0

    def run(
        self,
        values: Floats,
        times: Floats | None,
        lost: Mask | None = None,
        withheld: Mask | None = None,
        baselines: Baselines | None = None,
    ) -> Scaled:
        """`lost` marks the rows that were set aside whole, which unlike blank ones are gaps.

        A `withheld` value is likely wrong. It teaches nothing, and leaves no gap either.
        Levels need their `baselines`.
        """
        seen = ~np.isnan(values)
        joined = self.warm_up.joined(seen)
        stillness = self.stillness.run(values, joined, lost)
        baseline = np.broadcast_to(0.0, values.shape) if baselines is None else baselines.values
        moves = np.where(stillness.unchanged, 0.0, np.nan_to_num(values - baseline))
        self.warm_up.collect(moves, seen, self.rows)

        trusted = seen if withheld is None else seen & ~withheld
        observed = trusted & ~stillness.stale
        found = self._volatilities(moves, observed & joined, stillness.skipped_rows, times)
        self.rows += len(values)
        started = ~np.isnan(found.long_run)
        scale, panel_ratio = _scales(found, trading=started & (stillness.skipped_rows <= ACTIVE_ROWS))

        informative = observed & started
        judged = informative & ~stillness.unchanged
        if baselines is None:
            judged |= informative & (stillness.unchanged_share < RARELY_UNCHANGED)
        for i, j, first_scale in found.first_moves:
            scale[i, j] = first_scale
            found.gap_factor[i, j] = 1.0
            judged[i, j] = True
        active = started & (stillness.absent_rows <= ACTIVE_ROWS)
        return Scaled(
            baseline=baseline,
            baselines=baselines,
            long_run=found.long_run,
            volatility=found.long_run * found.ratio,
            scale=scale,
            time_factor=found.time_factor,
            slot_factors=found.slot_factors if self.clock.has_learned else None,
            gap_factor=found.gap_factor,
            active=active,
            panel_ratio=panel_ratio,
            values=values,
            z=np.where(trusted, divided(moves, scale * found.gap_factor), np.nan),
            stillness=stillness,
            informative=informative,
            judged=judged,
            live=active | (started & seen),
            gap_kinds=self._gap_kinds(seen, stillness, started & (trusted == seen), baselines),
        )

    def _gap_kinds(
        self, seen: Mask, stillness: Stillness, started: Mask, baselines: Baselines | None
    ) -> GapKinds:
        kinds = np.full(seen.shape, NO_GAP, np.int8)
        if baselines is None:
            kinds[~seen] = MISSING
            kinds[stillness.unchanged] = UNCHANGED
        else:  # only a random walk makes up for what it has missed
            kinds[~seen & (baselines.smoothed.gain == 1)] = MISSING
        kinds[~started] = NO_GAP
        kinds[stillness.holiday] = NO_GAP
        return kinds

    def _volatilities(
        self, moves: Floats, observed: Mask, skipped_rows: Floats, times: Floats | None
    ) -> _Volatilities:
        """Run the volatility over the rows, and stop after each that changes how later ones are scaled.

        Those are the rows that end a gap, the intraday rows, and the rows on which a series starts.
        """
        n_rows = len(moves)
        if times is None:
            time_factor = np.ones(n_rows)
            slots = np.full(n_rows, NO_SLOT)
            shifts = np.zeros(n_rows, dtype=np.intp)
        else:
            time_factor, slots = self.clock.run(times)
            shifts = self.openings.run(times)
        ends_gap = np.asarray((observed & (skipped_rows > 0)).any(axis=1))
        starts_series = self._starting_rows(moves, observed)
        stops = ends_gap | starts_series | (slots != NO_SLOT)
        stops[-1] = True

        forecasts = np.empty((n_rows + 1, 2, moves.shape[1]))  # before each row, and after the last
        long_run, ratio = forecasts[:-1, 0], forecasts[:-1, 1]
        gap_factor = np.ones(moves.shape)
        has_gap = np.asarray(skipped_rows.any(axis=1)).tolist()
        started = np.tile(self.started, (n_rows, 1))
        used = observed & started
        slot_factors = np.empty((n_rows, len(self.clock.factors)))
        first_moves = []
        self.volatility.forecast(forecasts[0])
        start = 0
        for i, slot in zip(np.flatnonzero(stops).tolist(), slots[stops].tolist(), strict=True):
            rows = slice(start, i + 1)
            slot_factors[rows] = self.clock.factors  # as they stood before the row's time was known
            if slot != NO_SLOT:
                if shifts[i]:
                    self.clock.shift(shifts.item(i))
                time_factor[i] = self.clock.factors[slot]
            ordinary = moves[rows] / time_factor[rows, None]
            if any(has_gap[rows]):
                gap_factor[rows] = self.gaps.factors(skipped_rows[rows])
                ordinary /= gap_factor[rows]
            self.volatility.learn(ordinary, used[rows], forecasts[start + 1 : i + 2])
            start = i + 1

            sizes = _sizes(ordinary[-1], long_run[i] * ratio[i])
            if ends_gap[i]:
                self.gaps.learn(skipped_rows[i], used[i], sizes)
            if slot != NO_SLOT:
                self.clock.learn(slot, sizes[used[i]])
            if starts_series[i]:
                others = long_run[i, started[i] & self.is_alike]
                for j in np.flatnonzero(observed[i] & (moves[i] != 0) & ~self.started).tolist():
                    first_moves.append((i, j, self._start_from_move(j, abs(moves[i, j]), others)))
                self._start_from_warm_up(self.rows + i + 1)
                self.volatility.forecast(forecasts[start])
                started[start:] = self.started
                used[start:] = observed[start:] & self.started
        long_run[~started] = np.nan
        return _Volatilities(
            long_run=long_run,
            ratio=ratio,
            time_factor=time_factor,
            slot_factors=slot_factors,
            gap_factor=gap_factor,
            first_moves=first_moves,
        )

    def _starting_rows(self, moves: Floats, observed: Mask) -> Mask:
        """The rows on which a series may get its volatility: its warm-up's last, or its first move's."""
        starting = np.isin(self.rows + np.arange(len(moves)), self.warm_up.joined_at - 1)
        moving = observed & (moves != 0) & ~self.started
        starting[moving.argmax(axis=0)[moving.any(axis=0)]] = True
        return starting

    def _start_from_warm_up(self, row: int) -> None:
        """Start the series that join on this row, unless they have not moved yet."""
        warm_up = self.warm_up
        for j in np.flatnonzero((warm_up.joined_at == row) & (warm_up.volatility > 0)).tolist():
            self.volatility.start(j, warm_up.volatility[j], warm_up.observations[j])
            self.started[j] = True

    def _start_from_move(self, series: int, size: float, others: Floats) -> float:
        """Start a series at its first move ever, given the others' volatilities. Give that move's scale."""
        comparable = len(others) > 0 and self.is_alike[series]
        usual = float(np.median(others)) if comparable else size
        self.volatility.start(series, min(size, usual), FIRST_MOVE_COUNT)
        self.started[series] = True
        return FIRST_MOVE_SCALE * usual


def _sizes(moves: Floats, volatility: Floats) -> Floats:
    """Absolute moves over those expected, and no more than the threshold."""
    expected = volatility / ABS_TO_SD
    return np.minimum(np.abs(moves), THRESHOLD * expected) / expected


def _scales(found: _Volatilities, trading: Mask) -> tuple[Floats, Floats]:
    """The scales, and each row's panel ratio: the geometric mean of the `trading` series' ratios."""
    own = np.log(found.ratio)
    panel = np.vecdot(own, trading) / np.maximum(trading.sum(axis=1), 1)
    ratio = np.exp(OWN_SHARE * own + (1 - OWN_SHARE) * panel[:, None])
    return found.long_run * ratio * found.time_factor[:, None], np.exp(panel)


def divided(values: Floats, scales: Floats | float) -> Floats:
    """Values over their scales, held short of overflow."""
    with np.errstate(over="ignore"):
        return (values / scales).clip(-LARGEST, LARGEST)
