"""What a table's numbers are: prices, returns, or the levels of rates or metrics."""

import re
from collections import Counter
from collections.abc import Collection, Hashable
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints
from r4ts.errors import InputError
from r4ts.io.headings import PRICES, RETURNS, Field
from r4ts.io.metrics import (FEWEST_VALUES, LARGEST_PRICE_MOVE, Sign, is_named_as_metric, is_named_as_price, sign_of_metric, wanders)
from r4ts.panel.units import Unit
from r4ts.wording import listing, option

GAP_CODES = (-99.99, -999.0, -999.99, -9999.0)  # how some tables of returns mark a missing one
LEVELS_NOTE_START = "The values were read as levels"
_UNIT_NAMES = {
    "prices": "prices",
    "returns": "simple returns, as fractions",
    "percent": "simple returns, in percent",
    "log_returns": "log returns",
}
# Bounds on the typical size of a day's return.
_LARGEST_FRACTION = 0.05  # no market moves 5% every day
_SMALLEST_PERCENT = 0.15  # and few as little as 0.15%
_LARGEST_PERCENT = 30.0  # beyond this they are amounts, such as profits
_MOST_AUTOCORRELATION = 0.7  # of returns. Those of funds of loans or property come near it.
HIGHEST_RATE_PERCENT = 25.0  # as the median of a series of interest rates
_FEWEST_TO_TELL = 5  # values of a series
_MOST_JUDGED = 50  # series, which tell as much as a great many
_MATURITY = re.compile(
    r"\d+(?:\.\d+)? ?-?(?:d|days?|w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?)", re.IGNORECASE
)
_RATE_NAME = re.compile(  # by a maturity in years, its kind, or its name at FRED or Yahoo
    r"[a-z ]*\d+ ?-?(y|yrs?|years?)|.*\b(yield|spread|(interest|policy) rate)s?"
    r"|d?gs\d+(mo)?|fedfunds|\^(irx|fvx|tnx|tyx)",
    re.IGNORECASE,
)
_Samples = dict[Hashable, Floats]  # by series, its latest values


class Guess(NamedTuple):
    """A unit, and the note that tells of it."""

    unit: Unit
    note: str


def _plain(unit: Unit) -> Guess:
    return Guess(unit, f"The values were read as {_UNIT_NAMES[unit]}.")


def _levels(reason: str) -> Guess:
    return Guess(
        "levels",
        f"{LEVELS_NOTE_START}, since {reason}; {option('values', 'differences')} models their changes, and "
        f"{option('values', 'prices')} takes them for prices.",
    )


RATES = _levels("they look like interest rates")
_PRESUMED_PRICES = Guess(
    "prices", f"The values were read as prices; for metrics or rates, give {option('values', 'levels')}."
)


def guess_unit(table: pd.DataFrame, fields: set[Field | None], percent: set[Hashable], place: str) -> Guess:
    """`fields` is what the headings say, and `percent` are the series written with a percent sign."""
    samples = _samples(table)
    if not samples:
        raise InputError(f"{place} has no data: every value is missing. Check the export.")
    longest = max(map(len, samples.values()))
    judged = {name: values for name, values in samples.items() if len(values) >= min(_FEWEST_TO_TELL, longest)}
    if fields.isdisjoint(PRICES | RETURNS) and (metrics := _as_metrics(table, judged, percent)):
        return RATES if _look_like_rates(judged) else metrics
    if 0 < len(percent) < int(table.notna().any().sum()):
        _ask(place, "only some series carry a percent sign")

    titled_returns = fields <= RETURNS
    like_returns = [name for name, values in judged.items() if titled_returns or keeps_changing_sign(values)]
    mostly_returns = len(like_returns) >= len(judged) / 2
    if fields <= PRICES and not percent:
        # A heading may say Close over returns that were made from closes, which takes some rows to show.
        if not mostly_returns or longest < 2 * _FEWEST_TO_TELL:
            return _plain("prices")
    elif longest < _FEWEST_TO_TELL and not titled_returns:
        all_positive = all((values > 0).all() for values in samples.values())
        if longest < 2 or not all_positive:
            _ask(place, "there are too few rows to tell")

    if mostly_returns:
        size = _typical_return(judged, like_returns, place)
        unit = "percent" if percent else _unit_of_returns(size, table, place)
        return _plain("log_returns" if unit == "returns" and fields == {Field.LOG_RETURN} else unit)
    if _look_like_rates(judged):
        return RATES
    if percent:
        _ask(place, "they carry a percent sign, but do not change sign as returns do")
    if faulty := _not_positive(judged):
        _ask(place, f"zero or negative values are common in {listing([*faulty], 3)}")
    _check_random_walk(judged, place)
    some_reach_zero = sum(map(_drifts_to_zero, judged.values())) >= len(judged) / 5
    if some_reach_zero and _are_small(judged):
        return _levels(f"some {Sign.ZERO.value}")
    return _plain("prices") if all(map(is_named_as_price, judged)) else _PRESUMED_PRICES


def _ask(place: str, reason: str) -> NoReturn:
    raise InputError(
        f"{place}: it is ambiguous what the values are, since {reason}. Give {option('values', 'levels')} "
        "for rates, spreads or metrics, or in its place differences (to model their changes), prices, "
        "returns, percent or log_returns. For some series alone, name them, as in --values FUND=percent."
    )


def _samples(table: pd.DataFrame) -> _Samples:
    """The series that have values. Of a great many that are all positive, some fifty tell as much as all."""
    columns = table.to_numpy().T

    def every(step: int) -> _Samples:
        latest = zip(table.columns[::step], map(latest_values, columns[::step]), strict=True)
        return {name: values for name, values in latest if len(values)}

    if (columns <= 0).any():
        return every(1)
    return every(len(columns) // _MOST_JUDGED + 1) or every(1)


def latest_values(column: Floats) -> Floats:
    return np.clip(column[_latest_rows(column)], -1e100, 1e100)  # so that differences and squares stay finite


def _latest_rows(column: Floats) -> Ints:
    known = ~np.isnan(column)
    if np.fmin.reduce(column, initial=0) <= max(GAP_CODES):
        known &= ~np.isin(column, GAP_CODES)
    return np.flatnonzero(known)[-5000:]


# Metrics


def _as_metrics(table: pd.DataFrame, samples: _Samples, percent: Collection[Hashable]) -> Guess | None:
    """The reading as levels, if most series show a sign of being metrics.

    Fewer will do if the table cannot be one of prices, as long as they outnumber the series that move as
    prices or returns do. A constant could be anything, and a rate may stand beside anything.
    """
    names = list(samples)[:: len(samples) // _MOST_JUDGED + 1]
    rates = rates_among(table[names])
    days_per_row = _trading_days_per_row(table.index)
    signs: Counter[Sign] = Counter()
    n_traded = 0
    n_unclear = 0
    for name in names:
        values = samples[name]
        if name in rates:
            continue
        if sign := _sign_of(name, table[name], values, name in percent):
            signs[sign] += 1
        elif is_named_as_price(name) or _is_traded(values, days_per_row):
            n_traded += 1
        elif np.ptp(values) > 0:
            n_unclear += 1

    n_metrics = signs.total()
    are_most = n_metrics > n_traded + n_unclear
    are_enough = n_metrics > n_traded and n_metrics >= n_unclear / 3
    if not are_most and not (are_enough and (percent or _not_positive(samples))):
        return None
    sign, n_with_sign = signs.most_common(1)[0]
    return _levels(f"{'they' if n_with_sign == len(samples) else 'some'} {sign.value}")


def _sign_of(name: Hashable, column: "pd.Series[float]", values: Floats, in_percent: bool) -> Sign | None:
    if is_named_as_price(name):
        return None
    if _are_returns(values) or _hovers_about_one(np.log(values[values > 0])):
        return Sign.NAME if is_named_as_metric(name) else None
    if in_percent and len(values) >= FEWEST_VALUES and np.median(abs(values)) >= 1:  # a bill earns less
        return Sign.PERCENT
    times = None
    if isinstance(column.index, pd.DatetimeIndex):
        times = column.index.to_numpy("M8[us]")[_latest_rows(column.to_numpy())]
    return sign_of_metric(name, values, times)


def _is_traded(values: Floats, days_per_row: float) -> bool:
    if _are_returns(values):
        return _scale(values) / days_per_row**0.5 <= _LARGEST_PERCENT
    return wanders(values, days_per_row)


def _are_returns(values: Floats) -> bool:
    """A temperature may keep changing sign too, but each is near the one before."""
    if not keeps_changing_sign(values):
        return False
    moves = values[(values != 0) & (np.diff(values, prepend=np.nan) != 0)]
    if len(moves) < 3 * FEWEST_VALUES:
        return True
    ranks = pd.Series(moves).rank()
    return bool(ranks.autocorr() < _MOST_AUTOCORRELATION)


# Returns


def keeps_changing_sign(values: Floats) -> bool:
    """As returns do, and spreads do not."""
    signs = np.sign(values[values != 0])
    fewest_changes = 3 if len(signs) > 8 else 1
    return bool(np.count_nonzero(np.diff(signs)) >= max(0.15 * len(signs), fewest_changes))


def _typical_return(samples: _Samples, like_returns: list[Hashable], place: str) -> float:
    """The median of those series' scales. The other series must be as small, as a risk-free rate is."""
    size = float(np.median([_scale(samples[name]) for name in like_returns]))
    others = samples.keys() - set(like_returns)
    large = sorted(str(name) for name in others if np.median(abs(samples[name])) > 5 * size)
    if large:
        _ask(
            place, f"the sign keeps changing in {listing([*like_returns], 2)}, but not in {listing(large, 2)}"
        )
    return size


def _scale(values: Floats) -> float:
    """A robust standard deviation about zero: 1.48 × the median size of the values that are not zero."""
    return 1.48 * float(np.median(abs(values[values != 0]))) if values.any() else 0.0


def _unit_of_returns(size: float, table: pd.DataFrame, place: str) -> Unit:
    daily = size / _trading_days_per_row(table.index) ** 0.5
    if daily > _LARGEST_PERCENT:
        _ask(place, "they change sign, but are too large for returns")
    if daily >= _SMALLEST_PERCENT:
        return "percent"

    # Quiet returns in percent give themselves away by what would be losses of 100% or more as fractions.
    values = table.to_numpy()
    share_of_total_losses = np.count_nonzero((values <= -1) & (values > -99)) / int(table.count().sum())
    if share_of_total_losses > 0.005 and daily > _LARGEST_FRACTION / 5 and len(table) > 200:
        return "percent"
    if daily <= _LARGEST_FRACTION:
        return "returns"
    raise InputError(
        f"{place}: the values are returns, but their unit is ambiguous. A typical one is {size:.2g}, which "
        f"could be {100 * size:.3g}% or {size:.2g}%. Give {option('values', 'returns')} for fractions, or "
        f"{option('values', 'percent')}."
    )


def _trading_days_per_row(dates: pd.Index) -> float:
    if not isinstance(dates, pd.DatetimeIndex) or len(dates) < 2:
        return 2.0  # between daily and weekly
    days = float(np.median(np.diff(dates.to_numpy()) / np.timedelta64(1, "D")))
    if days <= 1:
        return min(1.0, 3 * days)  # a session is about a third of a day
    return max(1.0, days * 5 / 7)


def shows_distributions(returns: pd.DataFrame, prices: pd.DataFrame) -> bool:
    """Whether returns are the prices' own changes but for dividends or splits, which the prices then lack."""
    changes = np.log(prices.where(prices > 0)).diff().to_numpy()  # type: ignore[attr-defined]
    for scale in (1, 100):  # fractions, or percent
        simple = returns.reindex_like(prices).to_numpy() / scale
        excess = np.log1p(np.where(simple > -1, simple, np.nan)) - changes
        known = ~np.isnan(excess)
        if known.any() and np.median(abs(excess[known])) < 0.1 * np.mean(abs(changes[known])):
            total_excess = np.nansum(excess, axis=0)  # in which a wrong price and its rebound cancel
            return bool((abs(total_excess) > 0.01).any())
    return False


# Prices and interest rates


def is_named_as_rate(name: Hashable) -> bool:
    return _RATE_NAME.fullmatch(str(name).replace("_", " ")) is not None


def rates_among(table: pd.DataFrame) -> list[Hashable]:
    """The series that are named as interest rates or spreads, and look it.

    A lone "3M" is a company, so a maturity under a year counts only beside another.
    """
    texts = [str(name).replace("_", " ") for name in table.columns]
    has_maturities = sum(bool(_MATURITY.fullmatch(text)) for text in texts) > 1
    rates: list[Hashable] = []
    for j, text in enumerate(texts):
        if is_named_as_rate(text) or (has_maturities and _MATURITY.fullmatch(text)):
            values = latest_values(table.iloc[:, j].to_numpy(float))
            if len(values) and _are_small({text: values}) and not keeps_changing_sign(values):
                rates.append(table.columns[j])
    return rates


def _are_named_by_maturity(samples: _Samples) -> bool:
    maturities = [name for name in samples if _MATURITY.fullmatch(str(name))]
    return len(samples) > 1 and len(maturities) > len(samples) / 2


def _look_like_rates(samples: _Samples) -> bool:
    return _are_named_by_maturity(samples) and _are_small(samples)


def _are_small(samples: _Samples) -> bool:
    return all(np.median(abs(values)) < HIGHEST_RATE_PERCENT for values in samples.values())


def _steps(values: Floats) -> tuple[Floats, Floats]:
    """The size of each step of a series, and of those that lead to or from a value of zero or less."""
    steps = abs(np.diff(values))
    return steps, steps[np.diff(values > 0)]


def _drifts_to_zero(values: Floats) -> bool:
    """Whether a series reaches zero and leaves it by its ordinary steps, which no price does."""
    steps, crossings = _steps(values)
    if len(steps) <= 20 or len(crossings) < 2:
        return False
    return bool(crossings.max() <= 3 * np.median(steps[steps > 0]))


def _leaps_to_zero(values: Floats) -> bool:
    """Whether the values of zero or less are one stretch that a leap leads to. A rate would drift there."""
    steps, crossings = _steps(values)
    if not len(crossings):
        return True
    return len(crossings) <= 2 and bool(crossings.min() > 10 * np.quantile(steps, 0.9))


def _is_often_not_positive(values: Floats) -> bool:
    listed = np.trim_zeros(values)  # zeros may pad a short life
    return not len(listed) or bool(np.count_nonzero(listed <= 0) > max(2, 0.2 * len(listed)))


def _not_positive(samples: _Samples) -> list[Hashable]:
    """The series that are often zero or less, unless a rare fault of prices explains that."""
    faulty = [name for name, values in samples.items() if _is_often_not_positive(values)]
    are_faults = len(faulty) < len(samples) / 2 and all(_leaps_to_zero(samples[name]) for name in faulty)
    return [] if are_faults else faulty


def _check_random_walk(samples: _Samples, place: str) -> None:
    """Each price is near the one before, and over time they wander."""
    logs = [np.log(values[values > 0]) for values in samples.values() if np.count_nonzero(values > 0) > 1]
    if not logs:
        _ask(place, "too few are positive")
    if np.median([np.median(abs(np.diff(log))) for log in logs]) > LARGEST_PRICE_MOVE:
        _ask(place, "they jump too much from row to row for prices")
    if sum(map(_hovers_about_one, logs)) > len(logs) / 2:
        _ask(place, "they hover about 1, as gross returns do (subtract 1 from those)")


def _hovers_about_one(log: Floats) -> bool:
    """A price's steps are small beside its spread. Those of independent values are √2 times that."""
    if len(log) < 30 or abs(np.median(log)) >= 0.03:
        return False
    return bool(np.diff(log).std() > 1.2 * log.std() > 0.002)
