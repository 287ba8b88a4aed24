"""Evidence for the decision: what a row as a whole says of its closes, and of those of the row before."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from r4ts.arrays import Floats, Mask
from r4ts.detect.detector import DetectorSettings
from r4ts.detect.moves import USUAL_ROWS
from r4ts.detect.observation import Observation
from r4ts.detect.odds import LIKELY, ODDS_TO_NAME, ODDS_TO_REPAIR, chance
from r4ts.detect.row_share import Chances, either
from r4ts.detect.row_signs import (
    GAP_SCALE,
    LEAST_GAP_SHARE,
    Repeats,
    RowValues,
    busy_volume,
    copies,
    quiet_gaps,
    quiet_surprises,
    undone_gaps,
    undone_surprises,
)
from r4ts.detect.suspect_rows import FEWEST_WRONG
from r4ts.detect.track_record import TrackRecord
from r4ts.detect.trading import less_the_median
from r4ts.model.lags import THRESHOLD
from r4ts.model.residuals import MEAN, N_RESULTS, LeaveOneOut
from r4ts.model.state import Recent, Stateful
from r4ts.regression.scale import median, robust_scale

PASSES = 3  # each leaves out of the peers the closes that the last one found likely wrong
NEGLIGIBLE_DEVIATIONS = 0.2  # a close that came early counts as right if the true one is so near
LARGEST_GAP_FACTOR = 2.5  # on the volatility, for a few missing rows: a move over more says nothing
LEAST_REPEAT_CHANCE = 1e-4  # of a whole bar

ROW_RECORD = np.dtype(
    [
        # In the units of the data, and NaN but for a value that has moved, over a few rows at most:
        ("value", float),
        ("error", float),  # the value less its forecast
        ("gap", float),  # the move from the previous close to the open
        ("intraday", float),  # and from there to the close
        # As in `Observation`, `Scaled` and `Trading`:
        ("expected", float),
        ("deviation", float),
        ("scale", float),
        ("time_factor", float),  # with that of the series' own gap
        ("volume", float),
        ("range", float),
        ("bar", float, 3),  # the open, the high and the low
        ("turmoil", float),  # the size of the error, in long-run volatilities
        # Once the row has been weighed:
        ("earlier_chance", float),  # as in `RowValues`
        ("earlier_offset", float),
        ("copy_chance", float),  # that it wrongly repeats the row before
    ]
)
Row = np.ndarray  # of a `ROW_RECORD` for each series


class RowOdds(NamedTuple):
    """On the closes of one row."""

    of_row: float  # the chance that it is bad
    of_closes: Floats  # and that each is wrong
    values: Floats
    offsets: Floats  # how far each lies from where its peers put it
    deviation: Floats
    is_copy: Mask  # it equals its neighbour in time

    @property
    def doubted(self) -> Mask:
        """A small offset does little harm, so its close must be all but surely wrong, unless it is a copy."""
        is_large = np.abs(self.offsets) > THRESHOLD * self.deviation
        needed = np.where(is_large | self.is_copy, ODDS_TO_NAME, ODDS_TO_REPAIR)
        return np.asarray(self.of_closes * (1 + needed) >= needed)

    def is_bad(self, set_aside: Mask | bool = False) -> bool:
        return self.of_row >= chance(ODDS_TO_REPAIR) and (self.doubted | set_aside).sum() >= FEWEST_WRONG


class Carried(NamedTuple):
    """Of the closes that are still in doubt, however many rows back. Zero for the other series."""

    chances: Floats
    offsets: Floats


class RowEvidence(NamedTuple):
    """A row that is not bad has None, unless it was called bad on its own day."""

    now: RowOdds | None
    earlier: RowOdds | None  # of the row before; a close's chance is NaN if this row has no value
    surprises: Floats  # of this row, without the wrong closes among their peers


class RowWeigher(Stateful):
    """Weighs a suspect row, and the row before it anew. Either must be given alone."""

    STATE = ("last", "gaps")

    def __init__(self, settings: DetectorSettings, record: TrackRecord) -> None:
        self.record = record  # which it only reads
        self.are_returns = settings.unit == "returns"
        self.last = np.zeros(settings.n_series, ROW_RECORD)
        self.last["error"] = self.last["gap"] = np.nan
        self.gaps = Recent(USUAL_ROWS, settings.n_series)

    def follow(self, seen: Observation) -> None:
        """Take in rows that need no weighing."""
        self.last = _last_row(seen)
        self.gaps.extend(_gaps(seen, slice(-USUAL_ROWS, None)))

    def weigh(
        self, seen: Observation, outside: Floats, is_suspect: bool, was_bad: bool, carried: Carried
    ) -> RowEvidence:
        """Take in one row. `outside` has the moves to the closes that their bars have set aside.

        A row that is not suspect is not called bad, and revises the one before only if that `was_bad`.
        """
        before = self.last
        values_of = partial(_values, seen, self._gap_shares(seen), self.record.quiet_share)
        self.follow(seen)
        row = self.last
        repeats = _repeats(seen, before)
        is_outside = ~np.isnan(outside)

        wrong_before = wrong_now = np.zeros(len(row), dtype=bool)
        # Without their peers, the series of a closed market would all seem to stray. So copies get one pass.
        as_given = values_of(before, distrusted=wrong_before)
        for _ in range(PASSES):
            earlier = values_of(before, distrusted=wrong_before) if wrong_before.any() else as_given
            now = values_of(row, distrusted=wrong_before | wrong_now)
            off = _undone(earlier, now)
            early_copies, late_copies = copies(as_given, repeats, off.of_row)
            of_earlier = _revised(earlier, off, early_copies, before, repeats)
            of_earlier.of_closes[np.isnan(now.surprise) & ~repeats.repeated] = np.nan

            is_carried = carried.chances > np.nan_to_num(of_earlier.of_closes)
            row["earlier_chance"] = np.where(is_carried, carried.chances, np.nan_to_num(of_earlier.of_closes))
            row["earlier_offset"] = np.where(is_carried, carried.offsets, np.nan_to_num(of_earlier.offsets))
            now = now._replace(earlier_chance=row["earlier_chance"], earlier_offset=row["earlier_offset"])
            of_now = self._on_the_day(now, outside, late_copies, row)
            distrusted = wrong_before, wrong_now
            wrong_before, wrong_now = of_earlier.of_closes > LIKELY, of_now.of_closes > LIKELY
            if np.array_equal(distrusted, (wrong_before, wrong_now)):
                break

        row["copy_chance"] = late_copies.of_closes
        return RowEvidence(
            now=of_now if is_suspect and of_now.is_bad(is_outside) else None,
            earlier=of_earlier if was_bad or (is_suspect and of_earlier.is_bad()) else None,
            surprises=now.surprise,
        )

    def leave_out(self, series: list[int]) -> None:
        """Their last values have another cause, so the next row is not to doubt them."""
        self.last["error"][series] = self.last["gap"][series] = np.nan

    def _on_the_day(self, now: RowValues, outside: Floats, late_copies: Chances, row: Row) -> RowOdds:
        is_outside = ~np.isnan(outside)
        off = Chances(log_odds=-np.inf, if_bad=np.zeros(len(row)))  # closes alone show nothing yet
        if is_outside.any() or not np.isnan([now.gap, now.volume]).all():
            signs = [quiet_gaps(now, self.are_returns), quiet_surprises(now, is_outside, self.are_returns)]
            off = either(signs)
        is_copy = late_copies.of_closes > LIKELY
        return RowOdds(
            of_row=max(off.of_row, late_copies.of_row),
            of_closes=np.where(is_outside, 0.0, np.maximum(off.of_closes, late_copies.of_closes)),
            values=row["value"],
            offsets=np.select(
                [is_outside, is_copy], [outside - row["expected"], -row["expected"]], now.offset
            ),
            deviation=now.deviation,
            is_copy=is_copy,
        )

    def _gap_shares(self, seen: Observation) -> Floats:
        """Each series' usual gap over its usual move. It is large if its home market trades at night."""
        gaps = robust_scale(less_the_median(self.gaps.rows))
        moves = robust_scale(less_the_median(seen.all_moves[-USUAL_ROWS - 1 : -1]))
        return np.divide(gaps, moves, out=np.ones(len(gaps)), where=moves > 0).clip(LEAST_GAP_SHARE, 1.0)


def _undone(earlier: RowValues, now: RowValues) -> Chances:
    signs = [undone_surprises(earlier, now)]
    if not np.isnan(earlier.gap).all():
        signs.append(undone_gaps(earlier, now))
    return either(signs)


def _revised(earlier: RowValues, off: Chances, early: Chances, before: Row, repeats: Repeats) -> RowOdds:
    """A close that repeated the bar before it stays as doubted as it was.

    One that came a row early is off by the next row's move. Its bar shows that; or else its peers do, and
    half of its surprise.
    """
    intraday = before["intraday"]
    next_moves = np.where(np.isnan(intraday), repeats.expected + earlier.surprise / 2, intraday)
    sd = np.where(np.isnan(intraday), earlier.deviation / 2, GAP_SCALE * earlier.usual_gap)
    margin = NEGLIGIBLE_DEVIATIONS * earlier.deviation
    near_chance = ndtr((margin - next_moves) / sd) - ndtr((-margin - next_moves) / sd)
    of_early = early.of_closes * np.nan_to_num(1 - near_chance)
    of_copies = np.maximum(of_early, before["copy_chance"])
    offsets = np.where(np.isnan(earlier.offset), before["value"] - before["expected"], earlier.offset)
    return RowOdds(
        of_row=max(off.of_row, early.of_row, before["copy_chance"].max()),
        of_closes=np.maximum(off.of_closes, of_copies),
        values=before["value"],
        offsets=np.where(of_early > LIKELY, next_moves, offsets),
        deviation=earlier.deviation,
        is_copy=of_copies > LIKELY,
    )


def _last_row(seen: Observation) -> Row:
    scaled = seen.scaled
    is_own_move = (
        scaled.moved[-1] & scaled.live[-1] & (scaled.gap_factor[-1] < LARGEST_GAP_FACTOR) & ~seen.absurd[-1]
    )
    errors = np.where(is_own_move, seen.comparison.errors[-1], np.nan)
    row = np.zeros(len(errors), ROW_RECORD)
    row["value"] = scaled.values[-1]
    row["error"] = errors * scaled.scale[-1]
    row["intraday"] = scaled.values[-1] - _gaps(seen, slice(-1, None))[0]
    catch_up = seen.comparison.catch_up[-1] * scaled.scale[-1]
    row["gap"] = np.where(is_own_move, scaled.values[-1] - catch_up - row["intraday"], np.nan)
    row["expected"] = seen.expected[-1]
    row["deviation"] = seen.deviation[-1]
    row["scale"] = scaled.scale[-1]
    row["time_factor"] = scaled.time_factor[-1] * scaled.gap_factor[-1]
    row["turmoil"] = errors * scaled.panel_ratio[-1]
    row["volume"] = row["range"] = row["bar"] = np.nan
    if seen.trading is not None and seen.rows.bars is not None:
        bars = seen.rows.bars
        row["volume"] = busy_volume(seen.trading[-1:])[0]
        row["range"] = seen.trading.range[-1]
        row["bar"] = np.column_stack([bars.open[-1], bars.high[-1], bars.low[-1]])
    return row


def _gaps(seen: Observation, rows: slice) -> Floats:
    """An open that equals its close may only be a copy of that, as in a flat bar."""
    values = seen.scaled.values[rows]
    if seen.trading is None:
        return np.full(values.shape, np.nan)
    intraday = seen.trading.intraday[rows]
    return np.where(intraday == 0, np.nan, values - intraday)


def _values(
    seen: Observation, gap_shares: Floats, quiet_share: float, row: Row, distrusted: Mask
) -> RowValues:
    """All the variance that a missing row adds, or a night between intraday rows, is in the gap."""
    ordinary_part = 1 / np.maximum(row["time_factor"], 1.0) ** 2
    gap_shares = np.sqrt(gap_shares**2 * ordinary_part + 1 - ordinary_part)
    return RowValues(
        surprise=_less_implied(seen, row["error"], row["scale"], distrusted),
        deviation=row["deviation"],
        gap=_less_implied(seen, row["gap"], float(np.median(gap_shares)) * row["scale"], distrusted),
        usual_gap=gap_shares * row["deviation"],
        volume=row["volume"],
        range=row["range"],
        earlier_chance=row["earlier_chance"],
        earlier_offset=row["earlier_offset"],
        quiet_share=quiet_share,
        turmoil=abs(float(median(row["turmoil"], ~np.isnan(row["turmoil"])))),
    )


def _less_implied(seen: Observation, moves: Floats, scale: Floats, distrusted: Mask) -> Floats:
    """Some moves less what the peers imply for them, by the fit in use."""
    x = moves / scale
    if np.isnan(x).all():
        return x
    model = LeaveOneOut.of(seen.peers[-1], volatility=np.ones((2, len(x))))
    result = np.empty((N_RESULTS, len(x)))
    model.compare(np.nan_to_num(x), model.members & ~np.isnan(x) & ~distrusted, None, result)
    return np.asarray(moves - result[MEAN] * scale)


def _repeats(seen: Observation, before: Row) -> Repeats:
    """Of the series that moved on the row before. A flat bar, as on a holiday, repeats nothing."""
    stillness = seen.scaled.stillness
    known = ~np.isnan(before["error"] + seen.scaled.values[-1]) & ~stillness.holiday[-1]
    repeated = known & stillness.unchanged[-1]
    by_chance = stillness.unchanged_share[-1]
    _, high, low = before["bar"].T
    bars = seen.rows.bars
    are_bars = bars is not None and bool((high > low).any())
    if bars is not None and are_bars:
        known &= high > low
        repeated &= known & (bars.high[-1] == high) & (bars.low[-1] == low)
        by_chance = by_chance**2
    return Repeats(
        known=known,
        repeated=repeated,
        chance=by_chance.clip(LEAST_REPEAT_CHANCE, 0.5),
        are_bars=are_bars,
        expected=seen.expected[-1] - seen.scaled.baseline[-1],
    )
