"""Is a value real, or wrong? What the trading behind it says.

A real surprise brings volume and a wide bar, the more so the larger it is. A wrong value leaves the trading
as it always is, and a split multiplies the shares traded by its ratio. The ratio of these densities
multiplies the odds that the closes give.
"""

from math import exp, isnan, log1p, nan, sqrt
from typing import Literal, NamedTuple

from r4ts.detect.trading import Trading

# In standard deviations, a real move of score s raises the volume and the range by RESPONSE × log(1 + s²/4).
RESPONSE = 1.5
MOST_VOLUME_RISE = 5.0  # deviations: the rise levels off for the largest moves
MOST_RANGE_RISE = 3.3  # likewise
SPREAD = 0.85  # by which both scatter,
SPREAD_PER_RISE = 0.1  # and by this share of the rise
CORRELATION = 0.4  # between the two

SPLIT_SHOWS = 0.7  # the chance that a split shows in the volume: some vendors adjust that and not the price
SPLIT_RANGE_RISE = 0.7  # deviations: a split widens the bar a little, and leaves the value traded as it was
SPIN_OFF_RISE = 2.8  # of the volume and the range, as holders sell what they did not choose to own
EX_DAY_SPREAD = 1.2  # by which they scatter on such days
PARTIAL_VOLUME = 4.0  # deviations below the usual: likely only part of the day's, so it says nothing
ORDINARY_RATIO = 1.5  # times the usual volume or range, which any day may reach
INTRADAY_ODDS = 0.1  # on a fault, if the price got there within the bar and was not its one extreme
QUIET_SHARE = 0.02  # of the real alerts come with ordinary trading, until a panel has shown otherwise

Cause = Literal["error", "split", "spin-off"]


class TradingEvidence(NamedTuple):
    """The trading behind one value, as in `Trading`. The default is a close alone, whose ratios are all 1."""

    volume: float = nan
    range: float = nan
    volume_spread: float = nan
    volume_ratio: float = nan
    range_ratio: float = nan
    rise: float = 0.0  # what a real move would have added to the volume and the range
    intraday: bool = False  # most of the move came after the open
    at_edge: bool = False
    quiet_share: float = QUIET_SHARE

    @staticmethod
    def at(
        trading: Trading, i: int, j: int, move: float, score: float, quiet_share: float = QUIET_SHARE
    ) -> "TradingEvidence":
        return TradingEvidence(
            volume=trading.volume.item(i, j),
            range=trading.range.item(i, j),
            volume_spread=trading.volume_spread.item(i, j),
            volume_ratio=trading.volume_ratio.item(i, j),
            range_ratio=trading.range_ratio.item(i, j),
            rise=RESPONSE * log1p(min(abs(score), 1e3) ** 2 / 4),
            intraday=trading.intraday.item(i, j) * move > move * move / 2,
            at_edge=trading.at_edge.item(i, j),
            quiet_share=quiet_share,
        )

    @property
    def is_known(self) -> bool:
        return not (isnan(self.volume) and isnan(self.range))

    def for_error(self, undoing: float = 0.0) -> float:
        """How much likelier this trading is behind a wrong value than behind a real move.

        `undoing` is the size of a move that undoes an earlier one, which the usual volume may have followed.
        A bad print stretches its bar, so the range of a move within the bar says nothing.
        """
        if not self.intraday:
            return self._likelihood_ratio(undoing)
        by_volume = self._replace(range=nan)._likelihood_ratio(undoing)
        return by_volume if self.at_edge else by_volume * INTRADAY_ODDS

    def for_rescaling(self, size: float) -> float:
        """The same for a split or a slip of the unit."""
        return self._likelihood_ratio(size, "split")

    def for_spin_off(self, size: float) -> float:
        """The same for a spin-off or a special dividend, which multiplies no shares."""
        return self._likelihood_ratio(size, "spin-off")

    def volatility_ratio(self, size: float) -> float:
        """The day's volatility over the predicted one, by its range or the root of the value traded."""
        value_ratio = self.volume_ratio * exp(min(size, 0.0))
        ratios = ORDINARY_RATIO, self.range_ratio, value_ratio**0.5
        return max(ratio for ratio in ratios if not isnan(ratio)) / ORDINARY_RATIO

    def quiet_chance(self) -> float:
        """If the move is real, the chance that it is of those which leave the trading ordinary; or NaN."""
        return self.quiet_share * self._likelihood_ratio(0.0) if self.is_known else nan

    def _likelihood_ratio(self, size: float, cause: Cause = "error") -> float:
        """For a fault that moves the price by `size`, against a real move. All is in standard deviations."""
        shares = 0.0 if isnan(self.volume) else -size / self.volume_spread  # what the fault does to them
        volume = self.volume if self.volume > min(shares, 0.0) - PARTIAL_VOLUME else nan
        if isnan(volume) and isnan(self.range):
            return 1.0
        real_volume = min(self.rise, MOST_VOLUME_RISE)
        real_range = min(self.rise, MOST_RANGE_RISE)
        if cause != "error":  # a real crash of that size raises the value traded, so the shares by even more
            real_volume += max(shares, 0.0)
        # Beyond every hypothesis, more of the same must not turn the verdict round, as fat tails would.
        volume = min(max(volume, min(shares, 0.0)), max(shares, real_volume) + 1)
        width = min(max(self.range, 0.0), real_range + 1)

        busy = _density(volume - real_volume, width - real_range, SPREAD + SPREAD_PER_RISE * real_volume)
        quiet = _density(volume, width, SPREAD)
        real = (1 - self.quiet_share) * busy + self.quiet_share * quiet

        if cause == "spin-off":
            return _density(volume - SPIN_OFF_RISE, width - SPIN_OFF_RISE, EX_DAY_SPREAD) / real
        range_rise, spread = (SPLIT_RANGE_RISE, EX_DAY_SPREAD) if cause == "split" else (0.0, SPREAD)
        shown = _density(volume - shares, width - range_rise, spread)
        hidden = _density(volume, width - range_rise, spread)
        return (SPLIT_SHOWS * shown + (1 - SPLIT_SHOWS) * hidden) / real


NO_TRADING = TradingEvidence()


def trading_phrase(volume_ratio: float, range_score: float = nan) -> str:
    """A phrase such as " on 6 times its usual volume", or nothing."""
    if isnan(volume_ratio):
        if isnan(range_score):
            return ""
        return " with a wide range" if range_score > 2 else " with an ordinary range"
    if volume_ratio >= ORDINARY_RATIO:
        decimals = 1 if volume_ratio < 3 else 0
        return f" on {volume_ratio:,.{decimals}f} times its usual volume"
    if volume_ratio > 0.5:
        return " on ordinary volume"
    if volume_ratio > 0:
        return f" on {max(volume_ratio, 0.01):.0%} of its usual volume"
    return " on no volume"


def _density(volume: float, width: float, spread: float) -> float:
    """Student's t with 6 degrees of freedom, in as many dimensions as are known, up to a constant."""
    z = [value / spread for value in (volume, width) if not isnan(value)]
    if len(z) == 2:
        z[1] = (z[1] - CORRELATION * z[0]) / sqrt(1 - CORRELATION**2)
    distance = sum(value * value for value in z)
    return float((1 + distance / 6) ** -(3 + len(z) / 2) / spread ** len(z))
