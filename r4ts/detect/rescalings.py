"""The odds that a jump is a split or a slip of the unit.

Nearness to a ratio is not enough: most real crashes lie near one. So the panel's record counts too: how often
it has shown splits, of which ratios, and how often real falls as steep. A spin-off is a rival to both.
"""

from collections.abc import Sequence
from fractions import Fraction
from math import exp, hypot, log
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.detect.causes import Surprise, real_density
from r4ts.detect.detector import DetectorSettings
from r4ts.detect.observation import Observation
from r4ts.detect.odds import FIT_DEVIATIONS, ODDS_TO_NAME, ODDS_TO_REPAIR, chance, noise_density
from r4ts.detect.steep_moves import STEEP_MOVE, SteepRecord
from r4ts.detect.trading import LARGEST_SPLIT
from r4ts.detect.trading_evidence import INTRADAY_ODDS, TradingEvidence
from r4ts.model.scaling import Scaled
from r4ts.model.state import Stateful

# The chance per series and row of each number of new shares per old one. A listed stock splits about once in
# 3,000 rows, mostly 2-for-1; the other figures are orders of magnitude.
_FORWARD = {"2": 2e-4, "3/2": 6e-5, "3": 2e-5, "4": 1e-5, "5": 5e-6, "10": 5e-6, "4/3": 3e-6, "5/4": 2e-6}
_FORWARD |= dict.fromkeys(("5/2", "6", "7", "8", "12", "15", "20", "25", "30", "40", "50"), 1e-6)
_REVERSE = {"1/2": 4e-6, "1/3": 3e-6, "1/4": 3e-6, "1/5": 4e-6, "1/10": 5e-6}
_REVERSE |= {f"1/{shares}": 2e-6 for shares in (6, 7, 8, 12, 15, 20, 25, 30, 40, 50)}
_BONUSES = {"6/5": 1e-5, "5/4": 1e-5, "13/10": 1e-5, "4/3": 5e-6, "7/5": 3e-6, "8/5": 2e-6, "9/5": 2e-6}
_BONUSES |= dict.fromkeys(("5/3", "17/10", "19/10", "11/5", "14/5"), 5e-7)
SPLITS = {Fraction(ratio): prior for ratio, prior in (_FORWARD | _REVERSE).items()}
UNIT_SLIPS = {Fraction(ratio): 1e-5 for ratio in ("100", "1000", "1/100", "1/1000")}
# With bonus issues, almost any factor is near a ratio. So they stay out of SPLITS, which nearness may name.
_PRIORS = SPLITS | {Fraction(ratio): prior for ratio, prior in _BONUSES.items()}
_SLIPS = [(ratio, -log(ratio), prior) for ratio, prior in UNIT_SLIPS.items()]

RATIOS = sorted(_PRIORS)
SIZES = np.array([-log(ratio) for ratio in RATIOS])  # the log returns that they make
SPLIT_RATE = sum(_PRIORS.values())
USUAL_SHARES = np.array([_PRIORS[ratio] for ratio in RATIOS]) / SPLIT_RATE
IS_BONUS = np.array([ratio > 1 and ratio.denominator > 2 for ratio in RATIOS])
BONUS_SHARES = IS_BONUS * np.sqrt(USUAL_SHARES) / np.sqrt(USUAL_SHARES[IS_BONUS]).sum()  # more even ones
# From closes alone most crashes fit some bonus issue, and to mend a crash costs more than to miss a split.
CAUTIOUS_RATES = np.array([SPLITS.get(ratio, 0.0) for ratio in RATIOS])

LEAST_SPLIT_FACTOR = 0.03  # on the prior of a split, in a panel that has shown none
PRIOR_SPLITS = 5.0  # what the usual shares of the ratios are worth
KINDRED_SHARE = 0.5  # of a bonus issue counts for all such ratios: a market that has one has others
SPIN_OFF_RATE = 2e-4  # of steep ones, and special dividends, per series and row of unadjusted prices
SPIN_OFF_EXCESS = 0.15  # by which their log returns exceed a steep move, on average
FEW_FALLS = 0.5  # of the expected steep falls: with fewer, as under daily limits, closes need no caution

# By how much a split's own move misses its ratio:
EX_DAY_SD = 0.005  # beside the ordinary move, for the stir of the day and a small dividend
OPENING_SHARE = 0.35  # of a day's deviation, an ordinary opening gap has
NEWS_SHARE = 0.1  # of the splits open on news or a large dividend: with a whole day's deviation,
NEWS_SD = 0.025  # and this beside it

SMALL_SPLIT = Fraction(3, 2)  # those below it
WIDEST_LIMIT = -log(0.69)  # no exchange's daily limit is over 30%, and those of 20% look like a 5-for-4
ABSURD_VOLATILITIES = 10.0  # a 100-fold slip is more even in a crash, and a percent read as a log seldom is


class ScaleJump(NamedTuple):
    """A log return is a split or a slip of the unit."""

    odds: float
    ratio: Fraction | None  # the old value over the new; None for a huge jump that fits no round ratio
    is_counted_fall: bool = False  # in the `SteepRecord`

    @property
    def is_split(self) -> bool:
        return self.ratio in _PRIORS

    @property
    def is_repaired(self) -> bool:
        """A small split takes higher odds: most crashes are of its size, and a mended one is a lost loss."""
        if self.ratio is None:
            return True
        return self.odds >= (ODDS_TO_REPAIR if 1 < self.ratio < SMALL_SPLIT else ODDS_TO_NAME)


def absurd_jumps(scaled: Scaled, is_return: Mask) -> Mask:
    """Returns beyond the largest split. No market makes those, even if every series shows one."""
    return is_return & (np.abs(scaled.values) > LARGEST_SPLIT) & (np.abs(scaled.z) > ABSURD_VOLATILITIES)


class SplitRecord(Stateful):
    """The splits that a panel has shown, by which its next jump is weighed."""

    STATE = ("splits", "undone", "cells", "steep", "bad_ticks", "false_split")

    def __init__(self, settings: DetectorSettings) -> None:
        self.is_return = settings.is_return
        self.may_split = settings.unit == "returns" and not settings.adjusted
        self.splits = np.zeros(len(RATIOS))  # of each ratio
        self.undone = 0  # jumps that looked like one
        self.cells = 0  # that were judged, before the rows at hand
        self.steep = SteepRecord(settings.has_shares)
        self.bad_ticks = np.zeros(settings.n_series, dtype=np.intp)  # steep moves that were undone
        self.false_split = np.zeros(settings.n_series, dtype=bool)  # a jump that looked like one was undone

    def candidates(self, seen: Observation) -> Mask:
        """The values that may be splits. In a volatile series, they need be no alerts."""
        if not self.may_split:
            return np.zeros(seen.scores.shape, dtype=bool)
        return self.steep.moves(seen).steep

    def weigh(
        self, seen: Observation, now: Surprise, earlier: Sequence[Surprise], trading: TradingEvidence
    ) -> ScaleJump | None:
        """The split or unit slip that explains a notable value better than a real move does, if there is one.

        `earlier` are its series' open surprises.
        """
        i, j = now.row - seen.first_row, now.series
        may_be_slip = (now.flagged and self.is_return.item(j)) or seen.absurd.item(i, j)
        may_be_split = self.may_split and self.candidates(seen).item(i, j)
        if not (may_be_slip or may_be_split):
            return None
        # On a wild day a crash is less far out, and a fit less telling.
        now = now._replace(sd=now.sd * trading.volatility_ratio(now.size))
        jumps = []
        if may_be_slip:
            jumps += _unit_slips(now, earlier, trading)
        if may_be_split and (split := self._split(seen, now, earlier, trading)):
            jumps.append(split)
        return max((jump for jump in jumps if jump.odds >= 1), key=lambda jump: jump.odds, default=None)

    def count_split(self, now: Surprise, jump: ScaleJump) -> None:
        """A jump was named a split. It counts by its chance, since it may be a crash."""
        if jump.ratio is None:
            return
        self.splits[RATIOS.index(jump.ratio)] += chance(jump.odds)
        if jump.is_counted_fall:
            self.steep.leave_out_fall(chance(jump.odds))

    def count_undone(self, then: Surprise) -> None:
        """A later move has undone this one."""
        self.bad_ticks[then.series] += abs(then.size) > STEEP_MOVE
        if not 0 < abs(then.rescaled_by) <= LARGEST_SPLIT or self.false_split[then.series]:
            return
        place = np.abs(SIZES - then.rescaled_by).argmin()
        self.splits[place] = max(self.splits[place] - 1, 0)
        self.undone += 1
        self.false_split[then.series] = True

    def count_rows(self, seen: Observation) -> None:
        """These rows have all been decided on."""
        if self.may_split:
            self.cells += seen.judged_so_far.item(-1)
            self.steep.count_rows(seen)

    def _split(
        self, seen: Observation, now: Surprise, earlier: Sequence[Surprise], trading: TradingEvidence
    ) -> ScaleJump | None:
        """The odds of any split, with its likeliest ratio. The open shows that better than the close."""
        i, j = now.row - seen.first_row, now.series
        moves = self.steep.moves(seen)
        size = moves.sizes.item(i, j)
        if seen.trading is not None and seen.trading.locked.item(i, j) and abs(size) < WIDEST_LIMIT:
            return None  # a crash that stays at its limit all day trades little, too
        fits = _ratio_fits(size, now.sd, moves.at_open.item(i, j))
        if not fits:
            return None

        split_factor = self._split_factor(self.cells + seen.judged_so_far.item(i))
        fall_factor = self.steep.fall_factor(seen, i)
        unadjusted = min(split_factor, 1.0)
        if trading.is_known or fall_factor < FEW_FALLS:
            rates = split_factor * SPLIT_RATE * self._shares()
        else:
            rates = unadjusted * CAUTIOUS_RATES
        densities = {
            place: rates.item(place) * fit * trading.for_rescaling(SIZES.item(place))
            for place, fit in fits.items()
        }
        crash = _real_density(now._replace(size=size), earlier)
        spin_off = unadjusted * _spin_off_density(size, trading)

        odds = sum(densities.values()) / (crash + spin_off) / (1 + self.bad_ticks.item(j))
        is_counted_fall = moves.counted_falls.item(i, j)
        if is_counted_fall:
            odds /= fall_factor
        if moves.within_bar.item(i, j):
            odds *= INTRADAY_ODDS
        return ScaleJump(odds, RATIOS[max(densities, key=densities.__getitem__)], is_counted_fall)

    def _split_factor(self, cells: int) -> float:
        """On the usual rate of splits, in a panel that has shown its own in so many cells.

        Most files are adjusted. There a fall of a half is far likelier to be real, unless it is very exact.
        """
        shown = self.splits.sum()
        shown_over_expected = (shown + 0.5) / (cells * SPLIT_RATE + 0.5)
        lasting_share = (shown + 0.5) / (shown + self.undone + 0.5)
        return float(max(shown_over_expected, LEAST_SPLIT_FACTOR) * lasting_share)

    def _shares(self) -> Floats:
        """Of each ratio among the panel's splits."""
        shared = KINDRED_SHARE * self.splits * IS_BONUS
        counts = self.splits - shared + shared.sum() * BONUS_SHARES + PRIOR_SPLITS * USUAL_SHARES
        return np.asarray(counts / counts.sum())


def _unit_slips(now: Surprise, earlier: Sequence[Surprise], trading: TradingEvidence) -> list[ScaleJump]:
    """Those that fit. A jump beyond the largest split is one, even if no ratio does."""
    slips = [ScaleJump(1.0, None)] if abs(now.size) > LARGEST_SPLIT else []
    for ratio, size, prior in _SLIPS:
        if abs(now.size - size) < FIT_DEVIATIONS * now.sd:
            odds = prior * _fit(now.size - size, now.sd) / _real_density(now, earlier)
            slips.append(ScaleJump(odds * trading.for_rescaling(size), ratio))
    return slips


def _ratio_fits(size: float, sd: float, at_open: bool) -> dict[int, float]:
    """The density of a move under each split that is near it, by its place in `RATIOS`."""
    usual_sd = news_sd = hypot(sd, EX_DAY_SD)
    if at_open:
        usual_sd = hypot(OPENING_SHARE * sd, EX_DAY_SD)
        news_sd = hypot(sd, NEWS_SD)
    misses = size - SIZES
    near = np.flatnonzero(np.abs(misses) < min(FIT_DEVIATIONS * news_sd, abs(size)))
    return {
        place: (1 - NEWS_SHARE) * _fit(miss, usual_sd) + NEWS_SHARE * _fit(miss, news_sd)
        for place, miss in zip(near.tolist(), misses[near].tolist(), strict=True)
    }


def _fit(miss: float, sd: float) -> float:
    return noise_density(miss / sd) / sd


def _spin_off_density(size: float, trading: TradingEvidence) -> float:
    """Any steep fall may be one, round or not. Only its trading tells it from a split."""
    if size > 0 or not trading.is_known:
        return 0.0
    by_size = exp((size + STEEP_MOVE) / SPIN_OFF_EXCESS) / SPIN_OFF_EXCESS
    return SPIN_OFF_RATE * by_size * trading.for_spin_off(size)


def _real_density(now: Surprise, earlier: Sequence[Surprise]) -> float:
    rise = min(max(now.size, 0.0), 100.0)
    return real_density(now, earlier) / (1 + rise**4)  # prices hardly ever multiply overnight
