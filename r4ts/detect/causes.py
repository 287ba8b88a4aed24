"""Why a value is odd. Each cause's prior and fit are weighed against the fat tail of real moves.

Nearness to a ratio is not enough: most real crashes of a third or a half lie near one.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from fractions import Fraction
from math import hypot, log, pi

# The chance per series and row of each number of new shares per old one. A listed stock splits about once in
# 3,000 rows, mostly 2-for-1; the other figures are orders of magnitude.
_FORWARD = {"2": 2e-4, "3/2": 6e-5, "3": 2e-5, "4": 1e-5, "5": 5e-6, "10": 5e-6, "4/3": 3e-6, "5/4": 2e-6}
_RARE = ("5/2", "6", "7", "8", "12", "15", "20", "25", "30", "40", "50")
_REVERSE = {2: 4e-6, 3: 3e-6, 4: 3e-6, 5: 4e-6, 10: 5e-6, 20: 2e-6}
SPLITS = (
    {Fraction(ratio): prior for ratio, prior in _FORWARD.items()}
    | {Fraction(ratio): 1e-6 for ratio in _RARE}
    | {
        Fraction(1, shares): _REVERSE.get(shares, 2e-6)
        for shares in (2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50)
    }
)
UNITS = {Fraction(ratio): 1e-5 for ratio in ("100", "1000", "1/100", "1/1000")}
_RATIOS = [(ratio, log(ratio), prior) for ratio, prior in (SPLITS | UNITS).items()]
_SPLIT_RATE = sum(SPLITS.values())
LEAST_BELIEF = 0.15

REACH = 5.0  # deviations from a cause's exact size beyond which it is ruled out
BAD_TICK = 0.3  # the chance that a very large anomaly is an error that will be undone
VERY_LARGE = 12.0
MOST_LEFT = 1 / 3  # of an anomaly, after a move that is said to undo it
AFTERSHOCK = 0.2
UNREST = 10  # rows for which aftershocks go on
ALONE = 0.1  # bad ticks come alone: each other large move that still stands cuts their chance by this
MEMORY = 250  # rows for which an anomaly can be undone

UNSCORED_KINDS = ("stale", "invalid")  # anomalies that are not found by their score


@dataclass(frozen=True)
class Surprise:
    """A value less what was expected of it, in the units of the data."""

    row: int
    date: Hashable
    size: float
    sd: float


@dataclass(frozen=True)
class Cause:
    kind: str
    odds: float = 1.0  # against a real move
    ratio: Fraction | None = None  # for a split or a unit slip: the old value over the new
    undoes: Surprise | None = None


def split_belief(splits: int, cells: int) -> float:
    """How common splits are in a panel that has shown so many in so many cells, beside unadjusted prices.

    Most files are adjusted. There a fall of a half is far likelier to be real, unless it is very exact.
    """
    return min(max((splits + 2) / (cells * _SPLIT_RATE + 2), LEAST_BELIEF), 1.0)


def cancels(size: float, then: Surprise) -> bool:
    return abs(size + then.size) < MOST_LEFT * abs(then.size)


def likeliest(now: Surprise, earlier: list[Surprise], belief: float | None) -> Cause:
    """The best explanation of a surprise, given the series' `earlier` anomalies that are still open.

    `belief` scales the chance of a split. With None, neither a split nor a unit slip is considered.
    """
    real = _fat_tail(now.size / now.sd) / now.sd
    if belief is not None:  # prices do crash to a fraction, but hardly ever multiply overnight
        real /= 1 + min(max(now.size, 0.0), 100.0) ** 4
    recent = [then for then in earlier if now.row - then.row <= UNREST]
    for then in recent:  # a real shock is often followed by moves of its own order, in either direction
        scale = abs(then.size) / 2
        real += AFTERSHOCK * len(recent) / (now.row - then.row) * _fat_tail(now.size / scale) / scale
    causes = [Cause("move")]
    for ratio, size, prior in _RATIOS if belief else ():
        sd = hypot(now.sd, 0.003 * size)  # prices are rounded, and very quiet series are not exact
        if abs(now.size + size) < REACH * sd:
            kind, weight = ("unit", 1.0) if ratio in UNITS else ("split", belief or 0.0)
            causes.append(
                Cause(kind, weight * prior * _noise((now.size + size) / sd) / sd / real, ratio=ratio)
            )
    for then in earlier:
        left, sd, lag = (
            now.size + then.size,
            hypot(min(now.sd, then.sd), then.sd, 0.02 * then.size),
            now.row - then.row,
        )
        if cancels(now.size, then) and abs(left) < REACH * sd:
            prior = BAD_TICK * min(1.0, (then.size / then.sd / VERY_LARGE) ** 2) / (lag * (lag + 1))
            prior *= ALONE ** sum(
                other is not then and abs(other.size) > abs(then.size) / 2 for other in recent
            )
            causes.append(Cause("reversal", prior * _noise(left / sd) / sd / real, undoes=then))
    return max(causes, key=lambda cause: cause.odds)


def _fat_tail(z: float) -> float:
    """The density of real moves: Student's t with 3 degrees of freedom and unit variance."""
    return 2 / pi / (1 + min(z * z, 1e100)) ** 2


def _noise(z: float) -> float:
    """The density of the ordinary move on top of a cause: Student's t with 4 degrees of freedom."""
    return 0.375 * (1 + z * z / 4) ** -2.5
