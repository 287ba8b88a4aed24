"""The few rows that may be bad, or may show that the row before was. Only these are weighed as rows.

The engine must know them before the model has seen them, so that it can stop at each, and take back what
wrong closes have taught. So the signs are looked for roughly here: the median series stands for the peers.
"""

from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.detect.bars import ImpossibleBar
from r4ts.detect.detector import DetectorSettings
from r4ts.detect.row_signs import (
    LEAST_GAP_SHARE,
    RowValues,
    busy_volume,
    quiet_gaps,
    quiet_surprises,
    undone_surprises,
)
from r4ts.detect.screen import Screened
from r4ts.detect.trading import less_the_median, row_medians
from r4ts.detect.trading_evidence import QUIET_SHARE
from r4ts.model.gaps import HOLIDAY_SHARE
from r4ts.model.running import Ewma
from r4ts.model.state import Recent, Stateful

FEWEST_WRONG = 4  # closes, for a row to be bad
LEAST_SHARE = 0.01  # and of a wide row, for it to be looked at
FEWEST_COPIES = 20  # of closes alone, for their moves to show that they came a row early
HALF_LIFE = 40.0  # values: of the usual sizes
ROOT_MEAN_TO_SD = 1.65  # a fat-tailed standard deviation over the squared mean root of the sizes
STRAY_DEVIATIONS = 3.5
ORDINARY_VOLUME = 1.0  # deviations above the usual
TIMES_AS_MANY = 3  # strays must be undone as are carried on, and closes be unchanged as usually are
TURMOIL_SHARE = 0.5  # of the median move in deviations counts, so that only a plain crash excuses a rebound
LEAST_LOG_ODDS = -1.0  # that the row is bad, by these rough values


class RoughValues(NamedTuple):
    """Rows by series, after one earlier row. Moves and gaps are less the median series'."""

    moves: Floats
    deviation: Floats
    gaps: Floats
    usual_gap: Floats
    volume: Floats
    range: Floats
    market: Floats  # in one column: the median series' move

    def row(self, i: int) -> RowValues:
        nothing = np.zeros(self.moves.shape[1])
        return RowValues(
            surprise=self.moves[i],
            deviation=self.deviation[i],
            gap=self.gaps[i],
            usual_gap=self.usual_gap[i],
            volume=self.volume[i],
            range=self.range[i],
            earlier_chance=nothing,
            earlier_offset=nothing,
            quiet_share=QUIET_SHARE,
            turmoil=TURMOIL_SHARE * abs(self.market.item(i)) / np.nanmedian(self.deviation[i]),
        )


class SuspectRows(Stateful):
    STATE = ("levels", "move_roots", "gap_roots", "unchanged", "last")

    def __init__(self, settings: DetectorSettings) -> None:
        n_series = settings.n_series
        self.unit = settings.unit
        self.is_alike = settings.is_alike
        self.levels = Recent(1, n_series)
        self.move_roots = Ewma([HALF_LIFE], n_series)
        self.gap_roots = Ewma([HALF_LIFE], n_series)
        self.unchanged = Ewma([HALF_LIFE], 1)  # the share of the series that are
        self.last = [Recent(1, 1 if name == "market" else n_series) for name in RoughValues._fields]

    def run(self, screened: Screened, outside: Floats) -> Mask:
        """`outside` is what `set_aside_by_bars` gives."""
        moves = screened.rows.values
        if screened.rows.wanders is not None:
            moves = np.where(screened.rows.wanders, np.diff(self.levels.extend(moves), axis=0), np.nan)
        rough = self._rough_values(moves, screened)
        needed = np.maximum(FEWEST_WRONG, LEAST_SHARE * (~np.isnan(moves)).sum(axis=1))

        has_bars = screened.trading is not None
        suspect = self._too_many_unchanged(moves, needed if has_bars else np.maximum(needed, FEWEST_COPIES))
        for i in _many_undone(rough.moves, rough.deviation, needed).tolist():
            suspect[i] |= undone_surprises(rough.row(i), rough.row(i + 1)).log_odds > LEAST_LOG_ODDS
        if has_bars:
            suspect |= self._by_trading(rough, needed)
            suspect |= (~np.isnan(outside)).sum(axis=1) >= FEWEST_WRONG
        return suspect

    def _rough_values(self, moves: Floats, screened: Screened) -> RoughValues:
        moves = np.where(moves == 0, np.nan, moves)
        market = row_medians(moves[:, self.is_alike])[:, None]
        own_moves = moves - market * self.is_alike
        deviation = _deviations(own_moves, self.move_roots)
        gaps = usual_gap = volume = ranges = np.broadcast_to(np.nan, moves.shape)
        if screened.trading is not None:
            gaps = less_the_median(moves - screened.trading.intraday)
            usual_gap = np.maximum(_deviations(gaps, self.gap_roots), LEAST_GAP_SHARE * deviation)
            volume = busy_volume(screened.trading)
            ranges = screened.trading.range
        new = own_moves, deviation, gaps, usual_gap, volume, ranges, market
        return RoughValues._make(last.extend(rows) for last, rows in zip(self.last, new, strict=True))

    def _too_many_unchanged(self, moves: Floats, needed: Floats) -> Mask:
        """On a row that is no holiday of the whole panel."""
        n_values = (~np.isnan(moves)).sum(axis=1)
        n_unchanged = (moves == 0).sum(axis=1)
        shares = n_unchanged / np.maximum(n_values, 1)
        is_open = (n_values > 0) & (shares <= HOLIDAY_SHARE)
        usual = self.unchanged.run(shares[None, :, None], is_open[:, None])[0, :, 0]
        return is_open & (n_unchanged >= needed + TIMES_AS_MANY * usual * n_values)

    def _by_trading(self, rough: RoughValues, needed: Floats) -> Mask:
        are_returns = self.unit == "returns"
        is_quiet = ~(rough.volume > ORDINARY_VOLUME)
        suspect = np.zeros(len(needed), dtype=bool)
        suspect[_many_undone(np.where(is_quiet, rough.gaps, np.nan), rough.usual_gap, needed)] = True

        gapped = is_quiet & (np.abs(rough.gaps) > STRAY_DEVIATIONS * rough.usual_gap)
        for i in np.flatnonzero(gapped[1:].sum(axis=1) >= needed).tolist():
            suspect[i] |= quiet_gaps(rough.row(i + 1), are_returns).log_odds > LEAST_LOG_ODDS
        strayed = is_quiet & (np.abs(rough.moves) > STRAY_DEVIATIONS * rough.deviation)
        nowhere = np.zeros(strayed.shape[1], dtype=bool)
        for i in np.flatnonzero(strayed[1:].sum(axis=1) >= needed).tolist():
            suspect[i] |= quiet_surprises(rough.row(i + 1), nowhere, are_returns).log_odds > LEAST_LOG_ODDS
        return suspect


def set_aside_by_bars(first_row: int, screened: Screened) -> Floats:
    """The moves to the closes that lie too far outside their bars; NaN for all others."""
    moves = np.broadcast_to(np.nan, screened.rows.values.shape)  # takes no room
    for found in screened.findings:
        if isinstance(found, ImpossibleBar) and found.set_aside:
            moves = np.require(moves, requirements="W")
            moves[found.date - first_row, found.series] = found.observed
    return moves


def _deviations(moves: Floats, roots: Ewma) -> Floats:
    """Before each row. A mean of roots is hardly moved by a jump, and needs no clip."""
    (means,) = roots.run(np.sqrt(np.abs(moves))[None], ~np.isnan(moves))
    return np.where(means > 0, ROOT_MEAN_TO_SD * means**2, np.nan)


def _many_undone(moves: Floats, deviation: Floats, needed: Floats) -> Ints:
    """The rows that undo many more strays than they carry on. The arrays have one earlier row."""
    limit = np.sqrt(2) * STRAY_DEVIATIONS * deviation[:-1]
    sums = np.abs(moves[1:] + moves[:-1])
    differences = np.abs(moves[1:] - moves[:-1])
    undone = (differences > np.maximum(limit, 2 * sums)).sum(axis=1)
    carried_on = (sums > np.maximum(limit, 2 * differences)).sum(axis=1)
    return np.flatnonzero(undone >= np.maximum(needed, TIMES_AS_MANY * carried_on))
