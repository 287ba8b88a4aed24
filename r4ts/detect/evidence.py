"""Is a value real, or wrong? What its trading and the record of earlier alerts say.

A real surprise brings volume and a wide bar, the more so the larger it is. A wrong value leaves the trading
as it always is, and a split multiplies the shares traded by its ratio. The ratio of these densities
multiplies the odds that the closes give.
"""

from math import exp, isnan, log1p, sqrt
from typing import NamedTuple

import numpy as np

from r4ts.detect.trading import Traded
from r4ts.model.state import Stateful

# In standard deviations, a real move of score s raises the volume and the range by RESPONSE × log(1 + s²/4),
# up to these limits. Both scatter by SPREAD, and by a share of that rise.
RESPONSE, MOST_VOLUME, MOST_RANGE = 1.5, 5.0, 3.3
SPREAD, SPREAD_GROWTH, CORRELATION = 0.85, 0.1, 0.4
MULTIPLIED = 0.7  # the chance that a split shows in the volume: some vendors adjust that and not the price
STIR = 1.0  # deviations: the day of a split is itself a little busy
PARTIAL = 4.0  # deviations below the usual: such a volume is likely part of the day's, and says nothing
LIVELY = 1.5  # times the usual volatility, which any day may reach
WALKED = 0.1  # on the odds of a fault, if the price got there within the bar and was not its one extreme
QUIET, QUIET_WEIGHT = 0.02, 10.0  # the share of real alerts with ordinary trading; as if from so many alerts
PANEL_MEMORY, SERIES_MEMORY = 0.99, 0.9  # per alert
CLEANEST = 1 / 3  # a clean record lowers the odds of a fault no further


class Evidence(NamedTuple):
    """The trading behind one value. The default is that of a close alone, whose ratios are all 1."""

    volume: float = np.nan
    range: float = np.nan
    volume_spread: float = np.nan
    times_usual: float = np.nan
    times_wider: float = np.nan
    rise: float = 0.0  # what a real move would have added to the volume and the range
    within: bool = False  # most of the move came after the open
    at_edge: bool = False
    quiet: float = QUIET

    @staticmethod
    def at(traded: Traded | None, i: int, j: int, size: float, score: float, quiet: float) -> "Evidence":
        if traded is None:
            return NO_EVIDENCE
        grids = (traded.volume, traded.range, traded.volume_spread, traded.times_usual, traded.times_wider)
        volume, width, spread, times, wider = (float(grid[i, j]) for grid in grids)
        within = bool(traded.inside[i, j] * size > size * size / 2)
        rise = RESPONSE * log1p(min(abs(score), 1e3) ** 2 / 4)
        return Evidence(volume, width, spread, times, wider, rise, within, bool(traded.at_edge[i, j]), quiet)

    def wrong(self, size: float = 0.0) -> float:
        """How much likelier this trading is behind a wrong value than behind a real move.

        `size` is that of a move which undoes an earlier one, since the usual volume may have followed that.
        A bad print stretches its bar, so the range of a move within the bar says nothing.
        """
        if not self.within:
            return self._ratio(size)
        return self._replace(range=np.nan)._ratio(size) * (1.0 if self.at_edge else WALKED)

    def rescaled(self, size: float) -> float:
        """The same for a split or a slip of the unit, which come between two bars.

        A real crash of that size raises the value traded, and so the number of shares by more than a split.
        """
        return self._ratio(size, STIR) * (WALKED if self.within else 1.0)

    def wildness(self, size: float) -> float:
        """The day's volatility over the predicted one, by its range or the root of the value traded."""
        value = self.times_usual * exp(min(size, 0.0))
        return max(x for x in (LIVELY, self.times_wider, value**0.5) if not isnan(x)) / LIVELY

    def calm(self) -> float:
        """If the move is real, the chance that it is of those which leave the trading ordinary; or NaN."""
        return np.nan if isnan(self.volume) and isnan(self.range) else self.quiet * self._ratio(0.0)

    def words(self) -> str:
        """A phrase such as " on 6 times its usual volume", or nothing."""
        times = self.times_usual
        if isnan(times):
            if isnan(self.range):
                return ""
            return " with a wide range" if self.range > 2 else " with an ordinary range"
        if times >= 1.5:
            return f" on {times:,.{times < 3:d}f} times its usual volume"
        if times > 0.5:
            return " on ordinary volume"
        return f" on {max(times, 0.01):.0%} of its usual volume" if times else " on no volume"

    def _ratio(self, size: float, stir: float = 0.0) -> float:
        """For a fault that moves the price by `size`, and itself raises the trading by `stir`."""
        shares = 0.0 if isnan(self.volume) else -size / self.volume_spread
        volume = self.volume if self.volume > min(shares, 0.0) - PARTIAL else np.nan
        if isnan(volume) and isnan(self.range):
            return 1.0
        rise = min(self.rise, MOST_VOLUME)
        busy = rise + (max(shares, 0.0) if stir else 0.0), min(self.rise, MOST_RANGE)
        # Beyond every hypothesis, more of the same must not turn the verdict round, as fat tails would.
        volume = min(max(volume, min(shares, 0.0)), max(shares, busy[0]) + 1)
        width = min(max(self.range, 0.0), busy[1] + 1)
        real = _density(volume - busy[0], width - busy[1], SPREAD + SPREAD_GROWTH * busy[0])
        real = (1 - self.quiet) * real + self.quiet * _density(volume, width, SPREAD)
        multiplied, plain = (
            _density(volume - shift - stir, width - stir / 2, SPREAD + stir / 2) for shift in (shares, 0.0)
        )
        return (MULTIPLIED * multiplied + (1 - MULTIPLIED) * plain) / real


NO_EVIDENCE = Evidence()


def _density(volume: float, width: float, spread: float) -> float:
    """Student's t with 6 degrees of freedom, in as many dimensions as are known, up to a constant."""
    known = [x / spread for x in (volume, width) if not isnan(x)]
    if len(known) == 2:
        known[1] = (known[1] - CORRELATION * known[0]) / sqrt(1 - CORRELATION**2)
    return float((1 + sum(x * x for x in known) / 6) ** -(3 + len(known) / 2) / spread ** len(known))


def chance(odds: float) -> float:
    return 1 - 1 / (1 + odds)


class TrackRecord(Stateful):
    """What became of earlier alerts: how many were undone, and how many others came with ordinary trading.

    So faults are expected more in a dirty feed or series, and volume that ignores news soon counts little.
    """

    STATE = ("undone", "expected", "calm", "weighed")

    def __init__(self, series: int) -> None:
        self.undone, self.expected = np.zeros((2, series + 1))  # fading counts; the panel's come last
        self.calm = self.weighed = 0.0

    @property
    def quiet(self) -> float:
        return min((self.calm + QUIET * QUIET_WEIGHT) / (self.weighed + QUIET_WEIGHT), 1.0)

    def factor(self, series: int) -> float:
        """On the odds of a wrong value: the faults seen over those expected, in the panel and the series."""
        panel = max((self.undone[-1] + 1) / (self.expected[-1] + 1), CLEANEST)
        return float(panel * max((self.undone[series] + 1) / (panel * self.expected[series] + 1), 1.0))

    def learn(self, alerts: list[tuple[int, float, float]], undone: list[tuple[int, float, float]]) -> None:
        """Take in one row: series, prior odds and `Evidence.calm` of its moves, and of those it undid."""
        fading = PANEL_MEMORY ** len(alerts)
        for counts in (self.undone, self.expected):
            for series, _, _ in alerts:
                counts[series] *= SERIES_MEMORY
            counts[-1] *= fading
        self.calm, self.weighed = self.calm * fading, self.weighed * fading
        for sign, moves in ((1, alerts), (-1, undone)):
            for series, odds, calm in moves:
                for place in (series, -1):
                    self.undone[place] += sign < 0
                    self.expected[place] = max(self.expected[place] + sign * min(odds, 1.0), 0.0)
                if not isnan(calm):
                    self.calm, self.weighed = self.calm + sign * calm, self.weighed + sign
        self.calm, self.weighed = max(self.calm, 0.0), max(self.weighed, 0.0)
