"""Impossible bars, and whether it is the close that is wrong."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import isnan, log, nan
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.detect.detector import DetectorSettings
from r4ts.detect.findings import Finding, Hindsight
from r4ts.detect.moves import GivenMoves, SetAside
from r4ts.detect.odds import ODDS_TO_REPAIR, chance, is_likely, real_move_density
from r4ts.detect.rows import Bars, Rows
from r4ts.detect.sentences import Wording
from r4ts.detect.trading import Trading, UsualTrading
from r4ts.detect.trading_evidence import TradingEvidence, trading_phrase
from r4ts.model.state import Recent, Stateful
from r4ts.panel.repairs import Blank, Repair

LOG_ROUNDING = 5e-4  # a price this little outside its range has only been rounded
LARGEST_LOG_EXCESS = 10.0  # which also stands for a price of zero or less
# Some sources close outside the range as a habit, as settlement prices and fixings do.
HABIT_ROWS = 60
HABIT_BARS = 5  # once a series has so many impossible bars in those rows,
HABIT_MARGIN = 4.0  # only a miss of so many times their mean counts
BROKEN_BAR_ODDS = 0.05  # on a wrong close, if the rest of the bar does not hold together either


@dataclass(frozen=True, kw_only=True)
class ImpossibleBar(Finding):
    kind = "bar"
    priority = 2
    data_fault = True
    scored = False

    problem: str
    open: float
    high: float
    low: float
    close: float
    volume_ratio: float  # the volume over its usual level
    p_wrong_close: float  # the chance that the close is what is wrong
    set_aside: bool

    def sentence(self, words: Wording) -> str:
        prices = {"open": self.open, "high": self.high, "low": self.low, "close": self.close}
        bar = ", ".join(f"{name} {price:.7g}" for name, price in prices.items() if not isnan(price))
        if self.set_aside:
            moved = words.moved(self.series, self.observed) + trading_phrase(self.volume_ratio)
            return f"{moved}, but the close lies outside the bar's range ({bar}), so it was set aside."
        verdict = "may be what is wrong, but" if is_likely(self.p_wrong_close) else "looks right, and"
        return (
            f"The bar of {self.series} is impossible: {self.problem} ({bar}). The close {verdict} was kept."
        )

    def repairs(self, panel: Hindsight) -> Iterator[Repair]:
        if self.set_aside:
            yield Blank(
                cause=self.kind,
                series=self.series,
                row=self.date,
                until=self.date + 1,
                known=self.date,
                screened=True,
                why="the close lies outside the range of its bar",
                whole_bar=False,
            )


class Bar(NamedTuple):
    open: float
    high: float
    low: float
    close: float
    volume: float

    def problem(self) -> str:
        if self.open <= 0 or self.high <= 0 or self.low <= 0:
            return "a price is zero or less"
        if self.volume < 0:
            return "the volume is negative"
        if self.high < self.low:
            return "the high is below the low"
        if self.close > self.high * (1 + LOG_ROUNDING) or self.close < self.low * (1 - LOG_ROUNDING):
            return "the close lies outside the range"
        return "the open lies outside the range"

    def nearest_in_range(self) -> float:
        """The price in its range that is nearest to the close. The high and the low may only be swapped."""
        bottom, top = (self.high, self.low) if self.high < self.low else (self.low, self.high)
        if self.close < bottom:
            return bottom
        return top if self.close > top else self.close


class BarCheck(Stateful):
    """Measures the trading of each row, and sets aside a close that lies outside its bar and is wrong."""

    STATE = ("excesses", "trading", "set_aside")

    def __init__(self, settings: DetectorSettings) -> None:
        self.is_return = settings.is_return
        self.excesses = Recent(HABIT_ROWS, settings.n_series, 0.0)
        self.trading = UsualTrading(settings.n_series)
        self.set_aside = SetAside(settings.n_series)

    def run(
        self, given: GivenMoves, rows: Rows, actions: Floats
    ) -> tuple[Rows, Trading | None, list[Finding]]:
        """`actions` are what was taken out of the values for listed ones."""
        moves = rows.values.copy()
        self.set_aside.resume(moves)
        if rows.bars is None:
            self.excesses.extend(np.zeros(moves[:HABIT_ROWS].shape))
            return rows._replace(values=moves), None, []

        closes = np.full(moves.shape, np.nan) if rows.prices is None else rows.prices.copy()
        impossible, sound = self._check(rows.bars, closes)
        trading = self.trading.run(
            rows.bars, closes, rows.times, rows.values, actions, sound & self.is_return
        )
        findings: list[Finding] = []
        series, places = np.nonzero(impossible.T)
        usual = given.usual(places, series)
        for i, j, median, sd in zip(places.tolist(), series.tolist(), *np.array(usual).tolist(), strict=True):
            bar = _bar_at(rows.bars, closes, i, j)
            own_move = moves.item(i, j) - median
            evidence = TradingEvidence.at(trading, i, j, own_move, np.nan_to_num(own_move / sd))
            odds = _wrong_close_odds(bar, own_move, sd, evidence)
            found = _finding(given.first_row + i, j, bar, moves.item(i, j), evidence, odds)
            findings.append(found)
            if found.set_aside:
                self.set_aside.empty(moves, closes, i, [j])
        return rows._replace(values=moves, prices=None if rows.prices is None else closes), trading, findings

    def _check(self, bars: Bars, closes: Floats) -> tuple[Mask, Mask]:
        """The impossible bars; and the bars that are possible, like the one before."""
        excess = _excesses(bars, closes)
        with_earlier = self.excesses.extend(excess)
        impossible = excess > 0
        if with_earlier.any():
            count = _earlier_sums(with_earlier > 0)
            total = _earlier_sums(with_earlier)
            impossible &= (count < HABIT_BARS) | (excess * count > HABIT_MARGIN * total)
        return impossible, (excess == 0) & (with_earlier[HABIT_ROWS - 1 : -1] == 0)


def _excesses(bars: Bars, closes: Floats) -> Floats:
    """How far each bar is from a possible one, in logs."""

    def outside(prices: Floats) -> Floats:
        return np.fmax(np.log(prices / bars.high), np.log(bars.low / prices))

    with np.errstate(all="ignore"):
        excess = np.fmax.reduce([outside(closes), outside(bars.open), np.log(bars.low / bars.high)])
    excess = np.where(excess > LOG_ROUNDING, np.minimum(excess, LARGEST_LOG_EXCESS), 0.0)
    excess[(bars.open <= 0) | (bars.high <= 0) | (bars.low <= 0) | (bars.volume < 0)] = LARGEST_LOG_EXCESS
    excess[np.isnan(closes)] = 0.0
    return excess


def _earlier_sums(values: Floats | Mask) -> Floats:
    """For each row after the first `HABIT_ROWS`, the sum of so many before it."""
    totals = np.cumsum(np.pad(values, ((1, 0), (0, 0))), axis=0, dtype=float)
    return totals[HABIT_ROWS:-1] - totals[: -HABIT_ROWS - 1]


def _bar_at(bars: Bars, closes: Floats, i: int, j: int) -> Bar:
    return Bar(
        open=bars.open.item(i, j),
        high=bars.high.item(i, j),
        low=bars.low.item(i, j),
        close=closes.item(i, j),
        volume=bars.volume.item(i, j),
    )


def _wrong_close_odds(bar: Bar, move: float, sd: float, trading: TradingEvidence) -> float:
    """Either the close is off and the true one lies in the range, or the range is off."""
    edge = bar.nearest_in_range()
    is_outside = edge > 0 and abs(log(edge / bar.close)) > LOG_ROUNDING
    if not is_outside or isnan(move / sd):
        return 0.0
    moves_to_ends = [move + log((price if price > 0 else edge) / bar.close) for price in (bar.low, bar.high)]
    smallest_move = min(max(0.0, min(moves_to_ends)), max(moves_to_ends))
    by_volume = trading._replace(range=nan, intraday=False).for_error()
    odds = real_move_density(smallest_move / sd) / real_move_density(move / sd) * by_volume
    is_broken = bar.low > bar.high or bar.open < bar.low or bar.open > bar.high
    return odds * BROKEN_BAR_ODDS if is_broken else odds


def _finding(
    row: int, series: int, bar: Bar, move: float, trading: TradingEvidence, odds: float
) -> ImpossibleBar:
    return ImpossibleBar(
        date=row,
        series=series,
        observed=move,
        p_fault=1.0,
        problem=bar.problem(),
        open=bar.open,
        high=bar.high,
        low=bar.low,
        close=bar.close,
        volume_ratio=trading.volume_ratio,
        p_wrong_close=chance(odds),
        set_aside=odds >= ODDS_TO_REPAIR,
    )
