"""The signs of a row with many wrong closes: on the day itself, and a row later.

Each function gives the `Chances` that follow from one sign. See `row_share.py` for the mixture.
"""

from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.detect.odds import SURPRISE_SCALE
from r4ts.detect.row_share import (
    SHARES,
    STRAY_SHARE,
    Chances,
    Densities,
    chances,
    either,
    sound_log_likelihood,
    student,
)
from r4ts.detect.trading import Trading
from r4ts.regression.scale import robust_scale

BAD_ROW_ODDS = 1e-3  # of each kind of fault, before any evidence: a few rows in ten years
ERROR_SIZES = np.array([1.5, 3.0, 6.0, 12.0])[:, None]  # w, in deviations, all equally likely

# How wild a row is, as a factor on its scales. The chance of a factor falls as its fourth power.
DISPERSIONS = np.sqrt(2.0) ** np.arange(-1, 7)
DISPERSION_PRIOR = np.minimum(DISPERSIONS, 1 / DISPERSIONS) ** 4
DISPERSION_PRIOR /= DISPERSION_PRIOR.sum()

# Right values are Student's t, as fitted to the daily bars of US stocks.
DEGREES = 4.0
ROBUST_SCALE_OF_T = 1.1  # with so many degrees of freedom, and a scale of 1
GAP_DEGREES = 3.0
GAP_SCALE = 0.62  # in usual gaps
LEAST_GAP_SHARE = 0.37  # of a deviation: the usual gap of a stock, or of a series that seems to have none
SURPRISE_PER_VOLUME = 0.42  # added to the log of that scale, for each deviation of volume above the usual
GAP_PER_VOLUME = 0.13  # likewise,
GAP_PER_VOLUME_SQUARED = 0.055
GAP_PER_RANGE = 0.19  # and for each deviation of the range
BUSIEST = 6.0  # deviations of volume or range, with which a value can already be anything
OUTSIDE_RATIO = 300.0  # how many times likelier a wrong close is than a right one to be set aside by its bar

NEWS_ROW_ODDS = 0.1  # that many series have news on one row, as in the season of earnings,
NEWS_SHARES = np.array([0.02, 0.05, 0.1])  # and how many

DIVIDEND_ROW_ODDS = 0.01  # that many series go ex-dividend on one row, as in Japan each March
DIVIDEND_SCALE = 0.015  # in logs

STAYS_WRONG = 0.15  # the chance that a wrong close is followed by another
NEXT_ROW_SHARES = np.array([STRAY_SHARE, 0.25])  # of wrong values on the next row: if sound, and if bad
NEXT_ROW_PRIOR = np.array([0.98, 0.02])

# In a squeeze or a panic, real moves are undone too: by these factors more than usual, in all series alike.
REBOUNDS = np.array([1.0, 1.15, 1.3, 1.6, 2.0, 2.5, 3.2])
REBOUND_PER_TURMOIL = 0.16  # the standard deviation of a factor's log, over the squared turmoil
LEAST_TURMOIL = 0.5

EARLY_SHARE = 0.3  # of the bad rows, on which some series carry the next row's values
HOLIDAY_ODDS = 0.1  # that some series repeat their closes because their market is closed


class RowValues(NamedTuple):
    """What each series shows on one row, in the units of the data. NaN where it is unknown or unchanged."""

    surprise: Floats  # the value less what its peers implied
    deviation: Floats  # the standard deviation of that
    gap: Floats  # the surprise of the move from the previous close to the open
    usual_gap: Floats  # its standard deviation
    volume: Floats  # as `busy_volume` gives it
    range: Floats  # over the usual, in deviations
    earlier_chance: Floats  # that the previous close was wrong
    earlier_offset: Floats  # and its `offset`
    quiet_share: float  # of the panel's real jumps come with ordinary trading
    turmoil: float  # the median series' move, in long-run volatilities

    @property
    def offset(self) -> Floats:
        """How far each close lies from where its peers put it, counted from the last right one."""
        return self.surprise + self.earlier_chance * self.earlier_offset


class Repeats(NamedTuple):
    """Which series repeat the previous row's close, and its bar if they have one."""

    known: Mask  # the series that could be told to
    repeated: Mask
    chance: Floats  # that each does so by chance
    are_bars: bool
    expected: Floats  # the move that its peers implied


class OtherCause(NamedTuple):
    """Something else than a wrong close, that may have happened to a share of a row."""

    densities: Floats  # in place of `Densities.wrong`
    prior_odds: float
    shares: Floats = SHARES


def busy_volume(trading: Trading) -> Floats:
    """In deviations over the usual, or over the rest of the row if that is more. A busy day excuses moves."""
    with np.errstate(divide="ignore"):  # no volume
        return np.maximum(trading.volume, np.log(trading.volume_ratio) / trading.volume_spread)


# On the day itself


def quiet_gaps(row: RowValues, are_returns: bool) -> Chances:
    """Whole bars are off: they open far from the previous close, on ordinary trading, and stay there.

    If they close where their peers implied, it is only the opens that are wrong.
    """
    densities = _arrival(row, row.gap, _gap_scale(row), GAP_DEGREES)
    scale = SURPRISE_SCALE * row.deviation
    if_open_alone = student(row.surprise, scale, DEGREES) / student(row.surprise - row.gap, scale, DEGREES)
    wrong_opens = OtherCause(densities.wrong * np.nan_to_num(if_open_alone, nan=1.0), BAD_ROW_ODDS)
    news = _quiet_news(densities.wrong, row, row.gap)
    return _unless(densities, [wrong_opens, news, *_dividends(densities, row.gap, are_returns)])


def quiet_surprises(row: RowValues, outside: Mask, are_returns: bool) -> Chances:
    """Closes stray from their peers on ordinary volume, or lie far `outside` their bars.

    Without volume, a stray could as well be news.
    """
    surprise = np.where(np.isnan(row.volume), np.nan, row.surprise)
    scale = SURPRISE_SCALE * row.deviation * np.exp(SURPRISE_PER_VOLUME * _excess(row.volume))
    densities = _arrival(row, surprise, scale, DEGREES)
    densities.right[..., outside] = 1.0
    densities.wrong[..., outside] = OUTSIDE_RATIO
    news = _quiet_news(np.where(outside, 1.0, densities.wrong), row, surprise)
    return _unless(densities, [news, *_dividends(densities, surprise, are_returns)])


def _arrival(row: RowValues, moves: Floats, scale: Floats, degrees: float) -> Densities:
    """Of the moves to this row's values. If the previous close was wrong, a right value undoes its offset."""
    scales = DISPERSIONS[:, None] * scale
    after_right = student(moves, scales, degrees)
    after_wrong = student(moves + row.earlier_offset, np.hypot(scales, row.deviation), DEGREES)
    return Densities(
        right=(1 - row.earlier_chance) * after_right + row.earlier_chance * after_wrong,
        wrong=student(moves, np.hypot(scales[:, None], ERROR_SIZES * row.deviation), DEGREES),
        prior=DISPERSION_PRIOR,
    )


def _quiet_news(densities: Floats, row: RowValues, moves: Floats) -> OtherCause:
    """Real jumps look like errors where the trading is unknown, or has been seen to ignore news.

    If it says nothing at all, so do ordinary moves, and any share of a row may be real.
    """
    is_known = ~np.isnan(moves)
    is_blind = is_known & np.isnan(row.volume) & np.isnan(row.range)
    blind_share = is_blind.sum() / max(is_known.sum(), 1)
    quiet_share = blind_share + (1 - blind_share) * row.quiet_share
    shares = np.append(NEWS_SHARES * quiet_share, SHARES[-1] * quiet_share**2)
    return OtherCause(densities, NEWS_ROW_ODDS, shares)


def _dividends(densities: Densities, moves: Floats, are_returns: bool) -> list[OtherCause]:
    """They too make many prices fall on ordinary trading. Only the next row tells them from errors."""
    if not are_returns:
        return []
    dividend = np.where(moves < 0, 2 * student(moves, DIVIDEND_SCALE, DEGREES), 0.0)
    paid = (1 - STRAY_SHARE) * dividend + STRAY_SHARE * densities.wrong.mean(axis=1, keepdims=True)
    return [OtherCause(paid, DIVIDEND_ROW_ODDS)]


def _unless(densities: Densities, others: list[OtherCause]) -> Chances:
    """The chances of wrong closes, against a sound row and the other causes."""
    sound = sound_log_likelihood(densities)
    rivals = [
        chances(densities._replace(wrong=other.densities), other.prior_odds, sound, other.shares)
        for other in others
    ]
    return chances(densities, BAD_ROW_ODDS, sound).against(either(rivals).log_odds)


def _gap_scale(row: RowValues) -> Floats:
    volume = _excess(row.volume)
    rise = GAP_PER_VOLUME * volume + GAP_PER_VOLUME_SQUARED * volume**2 + GAP_PER_RANGE * _excess(row.range)
    return GAP_SCALE * row.usual_gap * np.exp(rise)


def _excess(deviations: Floats) -> Floats:
    return np.nan_to_num(deviations).clip(0.0, BUSIEST)


# A row later


def undone_gaps(row: RowValues, after: RowValues) -> Chances:
    """Whole bars were off, and the next open takes their offsets back."""
    first = _arrival(row, row.gap, _gap_scale(row), GAP_DEGREES)
    second = _departure(row, after)
    n_series = len(row.gap)
    both = Densities(
        right=(first.right[:, None] * second.right).reshape(-1, n_series),
        wrong=(first.wrong[:, None] * second.wrong).reshape(-1, len(ERROR_SIZES), n_series),
        prior=np.outer(first.prior, second.prior).ravel(),
    )
    stayed = (first.wrong[:, None] * second.right[:, None]).reshape(both.wrong.shape)
    return _unless(both, [_quiet_news(stayed, row, row.gap)])


def _departure(row: RowValues, after: RowValues) -> Densities:
    """Of the next gaps. The conditions are whether the next row is bad itself, and how wild it is."""
    scales = DISPERSIONS[:, None] * _gap_scale(after)
    of_new_error = student(after.gap, ERROR_SIZES * after.deviation, DEGREES).mean(axis=0)
    shares = NEXT_ROW_SHARES[:, None, None]
    right = (1 - shares) * student(after.gap, scales, GAP_DEGREES) + shares * of_new_error

    # An offset is an error plus a real move, and only the error is taken back.
    error_part = ERROR_SIZES**2 / (ERROR_SIZES**2 + 1)
    left = np.hypot(scales[:, None], SURPRISE_SCALE * row.deviation * np.sqrt(error_part))
    undone = student(after.gap + error_part * row.offset, left, DEGREES)
    wrong = (1 - STAYS_WRONG) * undone + STAYS_WRONG * of_new_error

    is_unknown = np.isnan(after.gap + row.offset)
    return Densities(
        right=np.where(is_unknown, 1.0, np.concatenate(right)),
        wrong=np.where(is_unknown, 1.0, np.concatenate([wrong] * len(NEXT_ROW_SHARES))),
        prior=np.outer(NEXT_ROW_PRIOR, DISPERSION_PRIOR).ravel(),
    )


def undone_surprises(row: RowValues, after: RowValues) -> Chances:
    """Closes were off, and the next ones take their offsets back.

    An error leaves the sum of the two surprises alone, and swells their difference. So the sums show how wild
    the rows and each series really were, and the differences are weighed given them.
    """
    unit = np.sqrt(2) * SURPRISE_SCALE * row.deviation
    sums = (row.offset + after.surprise) / unit
    differences = (row.offset - after.surprise) / unit
    dispersion = max(float(robust_scale(sums)) / ROBUST_SCALE_OF_T, 1.0)
    busy = np.exp(SURPRISE_PER_VOLUME * (_excess(row.volume) + _excess(after.volume)) / 2)
    scale = busy * np.sqrt((DEGREES * dispersion**2 + sums**2) / (DEGREES + 1))
    right = student(differences, REBOUNDS[:, None] * scale, DEGREES + 1)
    wrong = student(differences, np.hypot(scale, 2 * ERROR_SIZES * row.deviation / unit), DEGREES)
    plain = Densities(right[:1], wrong[None], prior=np.ones(1))

    spread = REBOUND_PER_TURMOIL * max(row.turmoil, after.turmoil, LEAST_TURMOIL) ** 2
    prior = np.exp(-0.5 * np.minimum(np.log(REBOUNDS[1:]) / spread, 30.0) ** 2)
    rebound = Densities(right[1:], wrong[None], prior)
    sound = sound_log_likelihood(plain)
    return chances(plain, BAD_ROW_ODDS, sound).against(sound_log_likelihood(rebound) - sound)


def copies(row: RowValues, repeats: Repeats, off_chance: float) -> tuple[Chances, Chances]:
    """Some series have the same values on `row` and the next. The chances of each of the two rows.

    If it is the first that is wrong, it holds the moves of both. If the second, the feed is stale; but closes
    alone cannot tell that from a holiday in some markets. `off_chance` is that of other faults on the first.
    """
    by_chance = np.where(repeats.repeated, repeats.chance, 1 - repeats.chance)
    right = np.where(repeats.known, by_chance, np.nan)[None]
    if_stale = Densities(right, repeats.repeated[None, None].astype(float), prior=np.ones(1))
    if_early = if_stale._replace(wrong=if_stale.wrong * _early_ratios(row, repeats))
    sound = sound_log_likelihood(if_stale)
    if not repeats.are_bars:
        holiday = chances(if_stale, HOLIDAY_ODDS, sound)
        early = chances(if_early, EARLY_SHARE * BAD_ROW_ODDS, sound)
        return early.against(holiday.log_odds), holiday._replace(log_odds=-np.inf)
    stale = chances(if_stale, BAD_ROW_ODDS, sound)
    early = chances(if_early, EARLY_SHARE * max(BAD_ROW_ODDS, off_chance), sound)
    return early.against(stale.log_odds), stale.against(early.log_odds)


def _early_ratios(row: RowValues, repeats: Repeats) -> Floats:
    """How many times likelier each series' move to the first row is if it holds the next row's too.

    The series that do not repeat show how wild the first row was.
    """
    has_gap = ~np.isnan(row.gap)
    moves = np.where(has_gap, row.gap, row.surprise)
    usual = np.where(has_gap, row.usual_gap, row.deviation)
    others = ~repeats.repeated & ~np.isnan(moves)
    dispersion = max(float(robust_scale(moves / usual, others)), 1.0)
    scale = dispersion * np.where(has_gap, _gap_scale(row), SURPRISE_SCALE * row.deviation)

    unseen_by_peers = 1 - repeats.repeated.sum() / max(repeats.known.sum(), 1)
    added = np.where(has_gap, 0.0, unseen_by_peers * repeats.expected)
    if_early = student(moves - added, np.hypot(scale, SURPRISE_SCALE * row.deviation), DEGREES)
    return np.nan_to_num(if_early / student(moves, scale, DEGREES), nan=1.0)
