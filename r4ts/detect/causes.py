"""Why a value is odd. Each cause's prior and fit are weighed against the fat tail of real moves.

These functions only give odds. The decision chooses among them.
"""

from collections.abc import Sequence
from math import hypot, log, nan
from typing import NamedTuple

from r4ts.detect.budget import SOON_ROWS
from r4ts.detect.odds import FIT_DEVIATIONS, SURPRISE_SCALE, noise_density, real_move_density
from r4ts.detect.trading_evidence import TradingEvidence
from r4ts.model.running import undoes

ERROR_CHANCE = 0.3  # that a very large anomaly is an error that will be undone
VERY_LARGE_DEVIATIONS = 12.0  # from which that chance grows no further
HALVING = log(2)  # real moves beyond this are far rarer than their scores say
REVERSAL_SLACK = 0.02  # of a wrong value's size, by which its undoing may miss it
SLOW_REVERSAL = 0.3  # on the chance of a first error that lasts some rows
LATE_REVERSAL = 0.1  # and of one that lasts beyond `SOON_ROWS`
AFTERSHOCK_CHANCE = 0.2  # on the row after a real shock
AFTERSHOCK_ROWS = 10
AFTERSHOCK_SIZE = 1 / 3  # its standard deviation, over the shock
LARGEST_AFTERSHOCK = 8.0  # deviations, at which that levels off


class Surprise(NamedTuple):
    """A value less what was expected of it, in the units of the data, with its predicted deviation."""

    row: int
    series: int
    size: float
    sd: float
    flagged: bool = False
    # Once it has been decided on:
    rescaled_by: float = 0.0  # the size of the split or the unit slip that it looked like
    trading_odds: float = 1.0  # `TradingEvidence.for_error`
    error_prior: float = nan  # of a flagged move: its odds as the track record has counted them
    quiet_chance: float = nan  # and likewise its `TradingEvidence.quiet_chance`


class Undoing(NamedTuple):
    """A surprise takes back an earlier one, which was an error."""

    odds: float
    earlier: Surprise


def error_chance(deviations: float) -> float:
    """The chance that an anomaly of this size is an error, before anything else is known."""
    return ERROR_CHANCE * min(1.0, abs(deviations) / VERY_LARGE_DEVIATIONS) ** 2


def error_prior(score: float, log_return: float) -> float:
    """The odds of a wrong value, from its size alone."""
    share = error_chance(score)
    halvings = min(abs(log_return) / HALVING, 100.0)
    return share / (1 - share) * (1 + halvings**4)


def undoing(
    now: Surprise, earlier: Sequence[Surprise], other_errors: int, record: float, trading: TradingEvidence
) -> Undoing | None:
    """The earlier surprise of the series that this one undoes, if that is likelier than a real move.

    Errors come in numbers: `other_errors` counts the series' earlier ones. `record` is the panel's
    factor on the odds of an error.
    """
    best, best_odds = None, 1.0
    for then in earlier:
        left = now.size + then.size
        sd = hypot(min(now.sd, then.sd), then.sd, REVERSAL_SLACK * then.size)
        if not (undoes(now.size, then.size) and abs(left) < FIT_DEVIATIONS * sd):
            continue
        prior = _undoing_prior(then, now.row - then.row, other_errors)
        by_trading = then.trading_odds * trading.for_error(now.size)
        if not (then.flagged or other_errors):
            by_trading = min(by_trading, 1.0)  # trading may clear a small move, but not convict it
        if not then.rescaled_by:
            prior *= min(record, 1.0)
        sd *= SURPRISE_SCALE
        odds = prior * noise_density(left / sd) / sd / real_density(now, earlier, other_errors) * by_trading
        if odds > best_odds:
            best, best_odds = Undoing(odds, then), odds
    return best


def _undoing_prior(then: Surprise, lag: int, other_errors: int) -> float:
    """The chance that a surprise was an error which is undone after just so many rows."""
    prior = min(error_chance(then.size / then.sd) * (1 + other_errors), 0.9)
    if lag > SOON_ROWS and not then.rescaled_by:
        prior *= LATE_REVERSAL
    elif 1 < lag <= SOON_ROWS and not other_errors:
        prior *= SLOW_REVERSAL
    return prior / (lag * (lag + 1))


def real_density(now: Surprise, earlier: Sequence[Surprise], other_errors: int = 0) -> float:
    """The density of a real move. A real shock is often followed by others of its order, either way."""
    density = real_move_density(now.size / now.sd) / now.sd
    shocks = [then for then in earlier if now.row - then.row <= AFTERSHOCK_ROWS]
    for then in shocks:
        scale = min(AFTERSHOCK_SIZE * abs(then.size), LARGEST_AFTERSHOCK * then.sd)
        chance = AFTERSHOCK_CHANCE * len(shocks) / (now.row - then.row) / (1 + other_errors)
        density += chance * real_move_density(now.size / scale) / scale
    return density
