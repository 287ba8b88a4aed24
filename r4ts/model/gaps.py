"""Rows on which a series gives no news, because it is missing or stands still, and the value that ends them.

`StillnessTracker` follows them for the model, the detectors and the status alike. The value after a gap has
more variance (`GapVariance`), and catches up with what the other series did (`CatchUp`). A series that
stands still may also go on doing so (`Resumption`).
"""

from dataclasses import dataclass
from functools import cached_property
from math import log

import numpy as np
from numpy.typing import NDArray

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.compiled import compiled
from r4ts.model.running import CLIP, Ewma, RunningTotal
from r4ts.model.state import Stateful
from r4ts.panel.stillness import STILL_VALUES, unchanged_runs

HOLIDAY_SHARE = 0.8  # a row on which more of the series than this are unchanged is a filled holiday
HOLIDAY_SERIES = 3  # fewer are too often all unchanged by chance
HOLIDAY_ROWS = 3  # a longer closure is a halt of every series
SHARE_HALF_LIFE = log(0.5) / log(1 - 1 / 500)  # in values, of a series' share of unchanged ones
SHARE_RUN_ROWS = 3  # only the start of a run counts toward that share, so that a halt does not raise it

REST_TIMES = 3  # that a level must have stood still so long, for that to be its habit
REST_MARGIN = 1.5  # by which a rest may be longer than that

SHORT_GAP_ROWS = 4  # each later row of a gap adds a whole row's variance
START_GAP_WEIGHT = 0.5  # the variance that a row of a short gap adds, over an ordinary row's
GAP_WEIGHT_LIMITS = (0.02, 1.0)  # above zero, so that it can grow again; at most a whole row
GAP_WEIGHT_STEP = 0.1  # in its log, when a value is twice as large as expected

GapKinds = NDArray[np.int8]
NO_GAP = -1
MISSING = 0
UNCHANGED = 1
N_GAP_KINDS = 2
CATCH_UP_PRIOR = 4.0  # the evidence that an even chance of catching up is worth, in squared deviations

RUN_CLASSES = 10  # of the length of a run: 1, 2 to 3, 4 to 7, and so on
RESUMPTION_PRIOR_ROWS = 10.0  # that the starting chance of each class is worth


@dataclass(frozen=True, eq=False)
class Stillness:
    """Which values stand still. Arrays are rows by series, and use no later row."""

    unchanged: Mask  # a return of zero, or a level that equals the last one
    holiday: Mask  # per row: the panel is blank or nearly all unchanged, for at most HOLIDAY_ROWS rows
    run_length: Ints  # unchanged values since the last move, this one included
    stale: Mask  # unchanged on a holiday, or standing still on the rows that are none: it is no observation
    # As they stood before the row:
    earlier_run: Ints  # that length
    usual_rest: Ints  # of a level: the run that it has had REST_TIMES before, as at night; otherwise zero
    unchanged_share: Floats  # how often the series is unchanged; high for a peg or a thin market
    skipped_rows: Floats  # missing or stale, since the last observation; holidays and a peg's rows count zero
    absent_rows: Floats  # missing, since the last value; holidays are left out
    previous: Ints  # the row of the last observation, or −1

    @cached_property
    def resting(self) -> Mask:
        """A level that is unchanged for no longer than it often is. That is a value like any other."""
        return self.unchanged & (self.run_length <= REST_MARGIN * self.usual_rest)


class StillnessTracker(Stateful):
    """Follows which series stand still. It needs nothing but the values."""

    STATE = (
        "last_levels",
        "longest_runs",
        "closed_rows",
        "runs",
        "trading_runs",
        "shares",
        "skipped",
        "absent",
        "previous",
        "rows",
    )

    def __init__(self, series: int, levels: bool) -> None:
        """The values are returns or differences, unless they are `levels`."""
        self.last_levels = np.full(series, np.nan) if levels else None
        self.longest_runs = np.zeros((2, series, REST_TIMES), dtype=np.intp) if levels else None  # rising
        self.closed_rows = 0  # since the panel was last open
        self.runs = np.zeros(series, dtype=np.intp)
        self.trading_runs = np.zeros(series, dtype=np.intp)  # with filled holidays left out
        self.shares = Ewma([SHARE_HALF_LIFE], series, fewest=0)
        self.shares.means[:] = 0.5  # a prior that is worth one value
        self.shares.counts[:] = 1.0
        self.skipped = RunningTotal(series)
        self.absent = RunningTotal(series)
        self.previous = np.full(series, -1)
        self.rows = 0

    def run(self, values: Floats, voting: Mask, lost: Mask | None = None) -> Stillness:
        """Take in rows. Only the `voting` cells decide what is a holiday, and a `lost` row is never one."""
        seen = ~np.isnan(values)
        levels = self._latest_levels(values, seen)
        unchanged = values == (0 if levels is None else levels[:-1])
        holiday = self._holidays(seen, unchanged, voting, lost)
        trading = np.broadcast_to(~holiday[:, None], values.shape)

        filled = unchanged & ~trading
        runs = unchanged_runs(unchanged, seen, self.runs)
        trading_runs = unchanged_runs(unchanged & trading, seen & ~filled, self.trading_runs)
        earlier_run = np.concatenate([self.runs[None], runs[:-1]])
        self.runs = runs[-1].copy()
        self.trading_runs = trading_runs[-1].copy()
        stale = filled | (unchanged & (trading_runs >= STILL_VALUES))
        observed = seen & ~stale

        counted = seen & trading & (trading_runs <= SHARE_RUN_ROWS)
        (share,) = self.shares.run(unchanged[None].astype(float), counted)
        skipped = np.where(seen, 0.0, 1.0)
        skipped[stale] = np.maximum(1 - 2 * share[stale], 0.0)  # a peg has no moves to make up for
        skipped[holiday] = 0.0
        usual_rest = np.broadcast_to(0, runs.shape)
        if levels is not None:
            usual_rest = self._usual_rests(levels == 0, earlier_run, runs)
        return Stillness(
            unchanged=unchanged,
            holiday=holiday,
            run_length=runs,
            stale=stale,
            earlier_run=earlier_run,
            usual_rest=usual_rest,
            unchanged_share=share,
            skipped_rows=self.skipped.run(skipped, resets=observed),
            absent_rows=self.absent.run(trading, resets=seen),
            previous=self._previous(observed),
        )

    def _latest_levels(self, values: Floats, seen: Mask) -> Floats | None:
        """Before the rows, and after each."""
        if self.last_levels is None:
            return None
        places = np.where(seen, np.arange(1, len(values) + 1)[:, None], 0)
        latest = np.maximum.accumulate(places)
        filled = np.take_along_axis(np.vstack([self.last_levels, values]), latest, axis=0)
        levels = np.vstack([self.last_levels, filled])
        self.last_levels = filled[-1].copy()
        return levels

    def _usual_rests(self, is_zero: Mask, earlier_run: Ints, runs: Ints) -> Ints:
        """`is_zero` has the latest level before the rows, and after each. Rests at zero excuse no others."""
        assert self.longest_runs is not None
        rests = np.zeros((2, *runs.shape), dtype=np.intp)
        rests[:, 0] = self.longest_runs[..., 0]
        for i, j in np.argwhere((runs == 0) & (earlier_run > rests[:, 0].min(axis=0))).tolist():
            longest = self.longest_runs[int(is_zero[i, j]), j]
            if earlier_run[i, j] > longest[0]:
                longest[:] = np.sort([*longest[1:], earlier_run[i, j]])
                rests[int(is_zero[i, j]), i, j] = longest[0]
        elsewhere, at_zero = np.maximum.accumulate(rests, axis=1)
        return np.maximum(np.where(is_zero[1:], at_zero, elsewhere), elsewhere + at_zero > 0)

    def _holidays(self, seen: Mask, unchanged: Mask, voting: Mask, lost: Mask | None) -> Mask:
        n_seen = (seen & voting).sum(axis=1)
        n_unchanged = (unchanged & voting).sum(axis=1)
        blank = (n_seen == 0) & voting.any(axis=1)
        filled = (n_seen >= HOLIDAY_SERIES) & (n_unchanged > HOLIDAY_SHARE * n_seen)
        closed = blank | filled
        if lost is not None:
            closed &= ~lost

        rows = np.arange(len(closed))
        last_open = np.maximum.accumulate(np.where(closed, -1 - self.closed_rows, rows))
        closed_rows = rows - last_open
        self.closed_rows = int(closed_rows[-1])
        return closed & (closed_rows <= HOLIDAY_ROWS)

    def _previous(self, observed: Mask) -> Ints:
        rows = self.rows + np.arange(len(observed))
        latest = np.maximum.accumulate(np.vstack([self.previous, np.where(observed, rows[:, None], -1)]))
        self.previous = latest[-1].copy()
        self.rows += len(observed)
        return latest[:-1]


class GapVariance(Stateful):
    """Learns how much variance each series' short gaps add to its next value.

    A market that is shut at weekends adds little, and a feed that drops rows a lot.
    """

    STATE = ("weights",)

    def __init__(self, series: int) -> None:
        self.weights = np.full(series, START_GAP_WEIGHT)

    def factors(self, skipped_rows: Floats) -> Floats:
        """The volatility of a value after so many skipped rows, over that of an ordinary row."""
        short = np.minimum(skipped_rows, SHORT_GAP_ROWS)
        return np.sqrt(1 + self.weights * short + (skipped_rows - short))

    def learn(self, skipped_rows: Floats, used: Mask, sizes: Floats) -> None:
        """From one row. `sizes` are its absolute values over those expected with the gaps, clipped."""
        ended = used & (skipped_rows > 0) & (skipped_rows <= SHORT_GAP_ROWS)
        if ended.any():
            excess = sizes[ended] - 1
            weights = self.weights[ended] * np.exp(GAP_WEIGHT_STEP * excess)
            self.weights[ended] = weights.clip(*GAP_WEIGHT_LIMITS)


class Resumption(Stateful):
    """The chance that an unchanged series moves on its next row, by the panel's past runs of that length.

    It starts at 1 / (length + 1): a halt is as likely as not to last as long again.
    """

    STATE = ("counts",)

    def __init__(self) -> None:
        chances = 1 / (2.0 ** np.arange(RUN_CLASSES) + 1)
        self.counts = RESUMPTION_PRIOR_ROWS * np.stack([chances, np.ones(RUN_CLASSES)])  # moves, and values

    def run(self, stillness: Stillness, seen: Mask, live: Mask) -> Floats:
        """The chance before each `live` cell that follows an unchanged value; 1 for the others."""
        rows, series = np.nonzero(live & (stillness.earlier_run > 0))
        classes = np.minimum(np.log2(stillness.earlier_run[rows, series]).astype(np.intp), RUN_CLASSES - 1)
        has_value = seen[rows, series]
        moved = has_value & ~stillness.unchanged[rows, series]

        counts = np.zeros((len(seen) + 1, 2, RUN_CLASSES))
        counts[0] = self.counts
        np.add.at(counts[1:, 0], (rows, classes), moved)
        np.add.at(counts[1:, 1], (rows, classes), has_value)
        before = counts.cumsum(axis=0)
        self.counts = before[-1].copy()
        chances = np.ones(seen.shape)
        chances[rows, series] = before[rows, 0, classes] / before[rows, 1, classes]
        return chances


class CatchUp(Stateful):
    """What its peers implied for each series during a gap, and how much of that its next value shows.

    A return from prices spans the missing rows before it (`spans_gaps`). A return that is given as such may
    or may not, and an unchanged value may be a closed market or a true zero. So the share that shows is
    learned for each kind of gap, and the doubt about it widens the next value's distribution.

    The methods take one row, in units of its `scale`.
    """

    STATE = ("missed", "row_variance", "sums")

    def __init__(self, series: int, spans_gaps: bool) -> None:
        self.spans_gaps = spans_gaps
        self.missed = np.zeros((N_GAP_KINDS, series))  # the implied moves, in the units of the data
        self.row_variance = np.ones(series)  # given the peers, on the last row of the series' gap
        # For each kind, Σxy and Σx² of a regression of what showed on what was missed.
        self.sums = np.tile([CATCH_UP_PRIOR / 2, CATCH_UP_PRIOR], (N_GAP_KINDS, 1))

    def predict(self, scale: Floats, gap_rows: Floats, mean: Floats, doubt: Floats, variance: Floats) -> None:
        """Fill in the `mean` and `variance` that gaps add, if they are worth `gap_rows` ordinary rows.

        `doubt` is the part of that variance which comes from not knowing how much will show.
        """
        _add_catch_up(self.missed, self.sums, self.spans_gaps, scale, mean, doubt)
        variance[:] = gap_rows * self.row_variance + doubt

    def learn(self, observed: Mask, scale: Floats, residuals: Floats, sd: Floats) -> None:
        """Close the gaps of the `observed` series, whose `residuals` make no allowance for catching up."""
        _close_gaps(observed, scale, residuals, sd, self.missed, self.sums)

    def store(self, kinds: GapKinds, scale: Floats, implied: Floats, sd: Floats) -> bool:
        """Store what is `implied` for the series in a gap. Tell whether any has a move to catch up with."""
        return _store_missed(kinds, scale, implied, sd, self.missed, self.row_variance)


@compiled
def _add_catch_up(
    missed: Floats, sums: Floats, spans_gaps: bool, scale: Floats, mean: Floats, variance: Floats
) -> None:
    """A missed move m shows with the chance p, which adds pm to the mean and p(1 − p)m² to the variance.

    missed      (kinds, series), in the units of the data.
    sums        (kinds, 2): p is their ratio.
    spans_gaps  Whether p is 1 for missing values.
    scale       (series,)
    mean        (series,), added to.
    variance    (series,), added to.
    """
    for kind in range(N_GAP_KINDS):
        share = min(max(sums[kind, 0] / sums[kind, 1], 0.0), 1.0)
        if spans_gaps and kind == MISSING:
            share = 1.0
        for j in range(len(scale)):
            if missed[kind, j]:
                move = missed[kind, j] / scale[j]
                mean[j] += share * move
                variance[j] += share * (1 - share) * move * move


@compiled
def _close_gaps(
    observed: Mask, scale: Floats, residuals: Floats, sd: Floats, missed: Floats, sums: Floats
) -> None:
    """Add xy and x² to the sums, for x the missed move and y the clipped residual, both in deviations.

    observed   (series,): those whose gap ends.
    scale      (series,)
    residuals  (series,), in units of the scale.
    sd         (series,): their standard deviations.
    missed     (kinds, series), cleared for the observed series.
    sums       (kinds, 2), updated.
    """
    for kind in range(N_GAP_KINDS):
        for j in range(len(scale)):
            if observed[j] and missed[kind, j]:
                x = missed[kind, j] / (scale[j] * sd[j])
                y = min(max(residuals[j] / sd[j], -CLIP), CLIP)
                sums[kind, 0] += x * y
                sums[kind, 1] += x * x
                missed[kind, j] = 0.0


@compiled
def _store_missed(
    kinds: GapKinds, scale: Floats, implied: Floats, sd: Floats, missed: Floats, row_variance: Floats
) -> bool:
    """missed ← missed + implied × scale, for each series in a gap. It returns whether any is not zero.

    kinds         (series,): of the gap that each is in, or NO_GAP.
    scale         (series,)
    implied       (series,): the expected moves, in units of the scale.
    sd            (series,): the standard deviations around them.
    missed        (kinds, series), updated.
    row_variance  (series,), updated.
    """
    pending = False
    for j in range(len(scale)):
        if kinds[j] != NO_GAP:
            missed[kinds[j], j] += implied[j] * scale[j]
            row_variance[j] = sd[j] * sd[j]
        for kind in range(N_GAP_KINDS):
            if missed[kind, j]:
                pending = True
    return pending
