"""The odds that a jump is a split or a slip of the unit.

Nearness to a ratio is not enough: most real crashes of a third or a half lie near one.
"""

from collections.abc import Sequence
from fractions import Fraction
from math import log
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Mask
from r4ts.detect.causes import Surprise, real_density
from r4ts.detect.detector import DetectorSettings
from r4ts.detect.observation import Observation
from r4ts.detect.odds import FIT_DEVIATIONS, noise_density
from r4ts.detect.trading import LARGEST_SPLIT
from r4ts.detect.trading_evidence import TradingEvidence
from r4ts.model.scaling import Scaled
from r4ts.model.state import Stateful

# The chance per series and row of each number of new shares per old one. A listed stock splits about once in
# 3,000 rows, mostly 2-for-1; the other figures are orders of magnitude.
_FORWARD = {"2": 2e-4, "3/2": 6e-5, "3": 2e-5, "4": 1e-5, "5": 5e-6, "10": 5e-6, "4/3": 3e-6, "5/4": 2e-6}
_FORWARD |= dict.fromkeys(("5/2", "6", "7", "8", "12", "15", "20", "25", "30", "40", "50"), 1e-6)
_REVERSE = {"1/2": 4e-6, "1/3": 3e-6, "1/4": 3e-6, "1/5": 4e-6, "1/10": 5e-6}
_REVERSE |= {f"1/{shares}": 2e-6 for shares in (6, 7, 8, 12, 15, 20, 25, 30, 40, 50)}
SPLITS = {Fraction(ratio): prior for ratio, prior in (_FORWARD | _REVERSE).items()}
UNIT_SLIPS = {Fraction(ratio): 1e-5 for ratio in ("100", "1000", "1/100", "1/1000")}
SPLIT_RATE = sum(SPLITS.values())
LEAST_SPLIT_FACTOR = 0.03  # on the prior of a split, in a panel that has shown none
ABSURD_VOLATILITIES = 10.0  # a 100-fold slip is more even in a crash, and a percent read as a log seldom is


class ScaleJump(NamedTuple):
    """A log return is a split or a slip of the unit."""

    odds: float
    ratio: Fraction | None  # the old value over the new; None for a huge jump that fits no round ratio

    @property
    def is_split(self) -> bool:
        return self.ratio in SPLITS


class _Ratio(NamedTuple):
    ratio: Fraction
    size: float  # the log return that it makes
    prior: float
    is_split: bool


_RATIOS = sorted(
    (_Ratio(ratio, -log(ratio), prior, ratio in SPLITS) for ratio, prior in (SPLITS | UNIT_SLIPS).items()),
    key=lambda candidate: abs(candidate.size),
)


def absurd_jumps(scaled: Scaled, unit: str) -> Mask:
    """Returns beyond the largest split. No market makes those, even if every series shows one."""
    if unit != "returns":
        return np.zeros(scaled.z.shape, dtype=bool)
    return (np.abs(scaled.values) > LARGEST_SPLIT) & (np.abs(scaled.z) > ABSURD_VOLATILITIES)


class SplitRecord(Stateful):
    """The splits that a panel has shown, by which its next jump is weighed."""

    STATE = ("splits", "cells", "false_split")

    def __init__(self, settings: DetectorSettings) -> None:
        self.settings = settings
        self.splits = 0
        self.cells = 0  # that were judged, before the rows at hand
        self.false_split = np.zeros(settings.n_series, dtype=bool)  # a jump that looked like one was undone

    def weigh(
        self, seen: Observation, now: Surprise, earlier: Sequence[Surprise], trading: TradingEvidence
    ) -> ScaleJump | None:
        """Of any notable value. `earlier` are its series' open surprises."""
        i, j = now.row - seen.first_row, now.series
        if not ((now.flagged and self.settings.unit == "returns") or seen.absurd.item(i, j)):
            return None
        factor = 0.0
        if not self.settings.adjusted:
            factor = split_factor(self.splits, self.cells + seen.judged_so_far.item(i))
        return rescaling(now, earlier, factor, trading)

    def count_split(self, now: Surprise, jump: ScaleJump) -> None:
        """A jump was named a split."""
        self.splits += 1

    def count_undone(self, then: Surprise) -> None:
        """A later move has undone this one."""
        if 0 < abs(then.rescaled_by) <= LARGEST_SPLIT:
            self.false_split[then.series] = True

    def count_rows(self, seen: Observation) -> None:
        """These rows have all been decided on."""
        self.cells += seen.judged_so_far.item(-1)


def split_factor(splits: int, cells: int) -> float:
    """How common splits are in a panel that has shown so many in so many cells, beside unadjusted prices.

    Most files are adjusted. There a fall of a half is far likelier to be real, unless it is very exact.
    """
    shown_over_expected = (splits + 0.5) / (cells * SPLIT_RATE + 0.5)
    return min(max(shown_over_expected, LEAST_SPLIT_FACTOR), 1.0)


def rescaling(
    now: Surprise, earlier: Sequence[Surprise], split_factor: float, trading: TradingEvidence
) -> ScaleJump | None:
    """The split or unit slip that explains a log return better than a real move does, if there is one.

    On a wild day a crash is less far out, and a fit less telling.
    """
    now = now._replace(sd=now.sd * trading.volatility_ratio(now.size))
    rise = min(max(now.size, 0.0), 100.0)
    real = real_density(now, earlier) / (1 + rise**4)  # prices hardly ever multiply overnight
    best = ScaleJump(1.0, None)
    for ratio, size, prior, is_split in _RATIOS:
        if abs(size) - abs(now.size) >= FIT_DEVIATIONS * now.sd:
            break  # the rest are larger still
        miss = (now.size - size) / now.sd
        if abs(miss) < FIT_DEVIATIONS:
            odds = prior * noise_density(miss) / now.sd / real * trading.for_rescaling(size)
            odds *= split_factor if is_split else 1.0
            if odds > best.odds:
                best = ScaleJump(odds, ratio)
    return best if best.ratio is not None or abs(now.size) > LARGEST_SPLIT else None
