"""Impossible bars, and whether it is the close that is wrong."""

from collections.abc import Iterator
from math import isnan, log
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.detect.causes import SURE, fat_tail
from r4ts.detect.details import Wording
from r4ts.detect.evidence import QUIET, Evidence
from r4ts.detect.findings import Finding, Kind
from r4ts.detect.past import Past
from r4ts.detect.trading import Bars, Traded
from r4ts.model.state import Recent, Stateful

ROUNDING = 5e-4  # in logs: a price this little outside its range has only been rounded
HABIT_ROWS, HABIT, HABIT_MARGIN = 60, 5, 4.0
BROKEN = 0.05  # on the odds of a wrong close, if the rest of the bar does not hold together either


class Impossible(NamedTuple):
    """The facts of this kind."""

    problem: str
    prices: tuple[float, float, float, float]  # open, high, low and close
    evidence: Evidence
    odds: float  # that the close is wrong
    set_aside: bool


def _sentence(found: Finding, words: Wording) -> str:
    facts, names = found.facts, ("open", "high", "low", "close")
    bar = ", ".join(f"{name} {x:.7g}" for name, x in zip(names, facts.prices, strict=True) if not isnan(x))
    if facts.set_aside:
        moved = f"{words.moved(found.series, found.observed)}{facts.evidence.words()}"
        return f"{moved}, but the close lies outside the bar's range ({bar}), so it was set aside."
    verdict = "The close may be what is wrong, but" if facts.odds > 1 else "The close looks right, and"
    return (
        f"The bar of {words.name(found.series)} is impossible: {facts.problem} ({bar}). {verdict} was kept."
    )


BAR = Kind("bar", _sentence, priority=2, fault=True, scored=False)


class BarChecks(Stateful):
    """Some sources close outside the range as a habit, as settlement prices and fixings do. Once a series has
    done so `HABIT` times in `HABIT_ROWS` rows, only a much larger excess counts."""

    STATE = ("excesses", "carried")

    def __init__(self, series: int) -> None:
        self.excesses = Recent(HABIT_ROWS, series, 0.0)
        self.carried = np.zeros(series)  # the move to a close that was set aside, which the next one spans

    def check(self, bars: Bars, closes: Floats) -> tuple[Mask, Mask]:
        """The impossible bars; and the closes that, like the one before, do not lie outside their range."""
        with np.errstate(all="ignore"):
            outside = _beyond(closes, bars)
            excess = np.fmax(np.fmax(outside, _beyond(bars.open, bars)), np.log(bars.low / bars.high))
        excess = np.where(excess > ROUNDING, np.minimum(excess, 10.0), 0.0)
        excess[(bars.open <= 0) | (bars.high <= 0) | (bars.low <= 0) | (bars.volume < 0)] = 10.0
        excess[np.isnan(closes)] = 0.0
        whole = self.excesses.extend(excess)
        impossible = excess > 0
        if whole.any():
            sums = np.cumsum(np.pad([whole > 0, whole], ((0, 0), (1, 0), (0, 0))), axis=1)
            count, total = sums[:, HABIT_ROWS:-1] - sums[:, : len(excess)]
            impossible &= (count < HABIT) | (excess * count > HABIT_MARGIN * total)
        return impossible, (excess == 0) & (whole[HABIT_ROWS - 1 : -1] == 0)

    def skip(self, rows: int) -> None:
        """Pass over rows that have no bars."""
        self.excesses.extend(np.zeros((min(rows, HABIT_ROWS), len(self.carried))))

    def judge(
        self, past: Past, impossible: Mask, bars: Bars, closes: Floats, moves: Floats, traded: Traded
    ) -> Iterator[Finding]:
        """A finding for each impossible bar. The move to a wrong close passes to the next one, in `moves`."""
        cells = np.argwhere(impossible.T)[:, ::-1]
        for (i, j), middle, sd in zip(cells.tolist(), *past.usual(*cells.T), strict=True):
            open_, high, low, volume = (float(field[i, j]) for field in vars(bars).values())
            close, move = float(closes[i, j]), float(moves[i, j])
            size, odds = move - middle, 0.0
            evidence = Evidence.at(traded, i, j, size, np.nan_to_num(size / sd), QUIET)._replace(range=np.nan)
            least, most = (high, low) if high < low else (low, high)  # they may only be swapped
            edge = least if close < least else most if close > most else close
            if edge > 0 and abs(log(edge / close)) > ROUNDING and not isnan(size / sd):
                # Either the close is off and the true one lies in the range, or the range is off.
                ends = [size + log((price if price > 0 else edge) / close) for price in (low, high)]
                nearest = min(max(0.0, min(ends)), max(ends))
                odds = fat_tail(nearest / sd) / fat_tail(size / sd) * evidence._replace(within=False).wrong()
                odds *= BROKEN if low > high or open_ < low or open_ > high else 1.0
            prices = (open_, high, low, close)
            facts = Impossible(_problem(*prices, volume), prices, evidence, odds, odds >= SURE)
            row = past.first_row + i
            yield Finding(kind=BAR, row=row, series=j, start=row, observed=move, p_fault=1.0, facts=facts)
            if facts.set_aside:
                self.carried[j], moves[i, j], closes[i, j] = move, np.nan, np.nan
                self.pass_on(moves, i + 1, [j])

    def pass_on(self, moves: Floats, start: int = 0, series: list[int] | None = None) -> None:
        """Add what is carried to each series' next move, if it has one yet."""
        for j in series or np.flatnonzero(self.carried).tolist():
            for i in start + np.flatnonzero(~np.isnan(moves[start:, j]))[:1]:
                total, self.carried[j] = moves[i, j] + self.carried[j], 0.0
                moves[i, j] = total if abs(total) > 1e-13 else 0.0  # back at the same price, to rounding


def _beyond(prices: Floats, bars: Bars) -> Floats:
    return np.fmax(np.log(prices / bars.high), np.log(bars.low / prices))


def _problem(open_: float, high: float, low: float, close: float, volume: float) -> str:
    problems = {
        "a price is zero or less": open_ <= 0 or high <= 0 or low <= 0,
        "the volume is negative": volume < 0,
        "the high is below the low": high < low,
        "the close lies outside the range": close > high * (1 + ROUNDING) or close < low * (1 - ROUNDING),
    }
    return next((words for words, holds in problems.items() if holds), "the open lies outside the range")
