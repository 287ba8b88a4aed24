"""The evidence on single values: which surprises need a verdict, and the odds of each of their causes."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from math import isnan, log
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Mask
from r4ts.detect.budget import SOON_ROWS
from r4ts.detect.causes import HALVING, Surprise, Undoing, error_prior, undoing
from r4ts.detect.detector import DetectorSettings
from r4ts.detect.observation import PAST_ROWS, Observation, tick_sizes
from r4ts.detect.rescalings import ScaleJump, SplitRecord
from r4ts.detect.track_record import OpenSurprises, TrackRecord
from r4ts.detect.trading_evidence import NO_TRADING, TradingEvidence
from r4ts.detect.wrong_closes import SOUND_ROW, ByRow
from r4ts.model.earnings import NO_EARNINGS
from r4ts.model.lags import THRESHOLD
from r4ts.model.running import FEWEST_VALUES
from r4ts.regression.scale import robust_scale

LARGE_MOVE = log(1.1)  # a move is listed whatever its score from this log return,
LARGE_MOVE_DEVIATIONS = 9.0  # if it is also so many robust deviations of the series' past year
LEAST_REVERSAL_DEVIATIONS = 2.0  # from which a value is tried as the undoing of an earlier one
UNSCORED_SCORE = 6.0  # assumed of a large move in a series too new to have one
BOND_RETURN = 0.1  # for each point of its yield
BOND_VOLATILITY = 0.005
EARNINGS_FACTOR = 15.0  # how many times likelier a large real move is on such a day; faults are no likelier


class ValueEvidence(NamedTuple):
    """All that is known for and against one value. Odds are against a real move."""

    surprise: Surprise
    is_alert: bool  # it is flagged or large, and so is listed whatever its cause
    trading: TradingEvidence
    error_prior: float  # the odds of a wrong value by its size alone
    error_odds: float  # and given the track record and the trading
    news_factor: float  # by which a listed event divides the odds of a fault that has no other sign
    undoing: Undoing | None
    rescaling: ScaleJump | None
    had_false_split: bool
    by_row: ByRow


class Weigher:
    """Weighs the values of some rows. It reads the decision's memory as that stands, and changes nothing."""

    def __init__(
        self,
        settings: DetectorSettings,
        seen: Observation,
        earlier: OpenSurprises,
        record: TrackRecord,
        splits: SplitRecord,
        by_row: Mapping[int, ByRow],
    ) -> None:
        """`by_row` is by series, and only for a single row."""
        self.by_row = by_row
        self.settings = settings
        self.seen = seen
        self.earlier = earlier
        self.record = record
        self.splits = splits
        self.large = large_moves(seen, settings) | seen.absurd
        may_undo = np.abs(seen.surprises) >= LEAST_REVERSAL_DEVIATIONS * seen.deviation
        self.steep = splits.candidates(seen)
        self.notable = self.large | self.steep | (seen.scaled.judged & may_undo)
        self.by_its_row = [j for j, said in by_row.items() if said.is_doubted or said.undoing is not None]
        self.notable[:, self.by_its_row] = True

    def rows(self, block: slice, flags: Mask) -> Iterator[list[ValueEvidence]]:
        """The evidence of each row of a block that has any. A row is weighed only when it is asked for."""
        seen = self.seen
        cells = np.nonzero(flags | self.notable[block])
        rows, series = cells
        columns = (
            seen.first_row + block.start + rows,
            series,
            seen.surprises[block][cells],
            seen.deviation[block][cells],
            flags[cells],
            self.large[block][cells] | self.steep[block][cells],
        )
        notable = zip(*(column.tolist() for column in columns), strict=True)
        for row, of_row in groupby(notable, itemgetter(0)):
            surprises = [
                Surprise(row, j, size, sd, flagged)
                for _, j, size, sd, flagged, large in of_row
                if flagged
                or large
                or j in self.by_its_row
                or abs(size) > THRESHOLD * sd
                or self.earlier.may_be_undone_by(row, j, size)
            ]
            if surprises:
                yield [self._weigh(now) for now in surprises]

    def _weigh(self, now: Surprise) -> ValueEvidence:
        seen, record = self.seen, self.record
        i, j = now.row - seen.first_row, now.series
        is_alert = now.flagged or self.large.item(i, j)
        earlier = self._may_be_undone(now)
        trading = self._trading(now)

        prior = error_odds = 0.0
        if is_alert:
            score = seen.scores.item(i, j)
            log_return = self._as_log_return(now, score)
            prior = error_prior(UNSCORED_SCORE if isnan(score) else score, log_return)
            error_odds = prior * record.error_factor(j, log_return) * trading.for_error()
        has_earnings = seen.rows.earnings is not None and seen.rows.earnings.item(i, j) != NO_EARNINGS
        return ValueEvidence(
            surprise=now,
            is_alert=is_alert,
            trading=trading,
            error_prior=prior,
            error_odds=error_odds,
            news_factor=EARNINGS_FACTOR if has_earnings else 1.0,
            undoing=undoing(now, earlier, record.bad_ticks.item(j), record.panel_factor, trading),
            rescaling=self.splits.weigh(seen, now, earlier, trading),
            had_false_split=self.splits.false_split.item(j),
            by_row=self.by_row.get(j, SOUND_ROW),
        )

    def _may_be_undone(self, now: Surprise) -> Sequence[Surprise]:
        """Levels often go and come back. That shows a wrong value only soon after a flag, if they wander."""
        earlier = self.earlier.before(now.row, now.series)
        if self.settings.unit != "levels":
            return earlier
        wanders = self.seen.wanders[now.row - self.seen.first_row, now.series]
        return [then for then in earlier if wanders and then.flagged and now.row - then.row <= SOON_ROWS]

    def _as_log_return(self, now: Surprise, score: float) -> float:
        """A level beside prices is mostly a yield, whose change counts as the return of a long bond.

        It may be in another unit, so that goes only as far as its score bears it out.
        """
        if isnan(now.size) or self.settings.unit != "returns":
            return 0.0
        if self.settings.is_return[now.series]:
            return now.size
        return 0.0 if isnan(score) else min(abs(now.size) * BOND_RETURN, abs(score) * BOND_VOLATILITY)

    def _trading(self, now: Surprise) -> TradingEvidence:
        """A series that stood still while its peers moved needed no trading to do so."""
        seen = self.seen
        if seen.trading is None:
            return NO_TRADING
        i, j = now.row - seen.first_row, now.series
        move = seen.moves.item(i, j)
        score = abs(seen.scores.item(i, j))
        score = UNSCORED_SCORE if isnan(score) else min(score, abs(move) / now.sd)
        return TradingEvidence.at(seen.trading, i, j, move, score, self.record.quiet_share)


def large_moves(seen: Observation, settings: DetectorSettings) -> Mask:
    """The moves that are listed whatever their score."""
    are_returns = settings.unit == "returns"
    if settings.large_move == "auto" and are_returns:
        return _obvious_moves(seen) & settings.is_return
    if settings.large_move is None or settings.large_move == "auto":
        return np.zeros(seen.moves.shape, dtype=bool)
    sizes = np.expm1(np.minimum(seen.moves, 700.0)) if are_returns else seen.moves
    return (np.abs(sizes) > settings.large_move * (1 + 1e-9)) & settings.is_alike


def _obvious_moves(seen: Observation) -> Mask:
    """Returns that are far from zero and from the median series, both in themselves and for their series.

    So wild coins do not flood, and neither does a crash. A series that is too new to be scored is held to the
    same rule; in its very first rows, only a halving or a doubling counts.
    """
    moves = seen.moves
    too_new = np.isnan(seen.scores) & ~np.isnan(moves)
    large = (seen.scaled.judged | too_new) & (np.abs(moves) > LARGE_MOVE)
    if not large.any():
        return large
    rows, series = np.nonzero(large)
    medians = seen.all_medians[:, 0]
    past = rows + np.arange(PAST_ROWS)[:, None]
    past_moves = seen.all_moves[past, series]
    usual = robust_scale(past_moves - medians[past])
    over_gap = np.where(too_new[large], 0.0, seen.comparison.catch_up[large] * seen.scaled.scale[large])
    own_moves = np.abs(moves[large] - over_gap - medians[PAST_ROWS + rows])

    needed = np.maximum(LARGE_MOVE_DEVIATIONS * usual, 1.5 * tick_sizes(seen.all_prices, rows, series))
    just_begun = too_new[large] & ((~np.isnan(past_moves)).sum(axis=0) < FEWEST_VALUES)
    needed[just_begun] = HALVING
    large[rows, series] = own_moves > np.maximum(needed, LARGE_MOVE)
    return large
