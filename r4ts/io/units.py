"""What a table's numbers are: prices, returns, or the levels of rates or metrics."""

import re
from collections.abc import Hashable
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd

from r4ts.arrays import Floats
from r4ts.errors import InputError
from r4ts.io.headings import PRICES, RETURNS, Field, speaks_of_price
from r4ts.io.metrics import LARGEST_PRICE_MOVE, Sign, why_metrics
from r4ts.io.samples import (
    LARGEST_PERCENT,
    Samples,
    hovers_about_one,
    keeps_changing_sign,
    latest_values,
    return_scale,
    samples_of,
    trading_days_per_row,
)
from r4ts.panel.units import Unit
from r4ts.wording import listing, option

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
HIGHEST_RATE_PERCENT = 25.0  # as the median of a series of interest rates
_FEWEST_TO_TELL = 5  # values of a series
_MATURITY = re.compile(
    r"\d+(?:\.\d+)? ?-?(?:d|days?|w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?)", re.IGNORECASE
)
_RATE_NAME = re.compile(  # by a maturity in years, its kind, or its name at FRED or Yahoo
    r"[a-z ]*\d+ ?-?(y|yrs?|years?)|.*\b(yield|spread|(interest|policy) rate)s?"
    r"|d?gs\d+(mo)?|fedfunds|\^(irx|fvx|tnx|tyx)",
    re.IGNORECASE,
)


class Guess(NamedTuple):
    """A unit, and the note that tells of it."""

    unit: Unit
    note: str


def _plain(unit: Unit) -> Guess:
    return Guess(unit, f"The values were read as {_UNIT_NAMES[unit]}.")


def _presumed(unit: Unit) -> Guess:
    """No heading says so, and metrics can look the same."""
    hint = f"for metrics or rates, give {option('values', 'levels')}"
    return Guess(unit, f"The values were read as {_UNIT_NAMES[unit]}; {hint}.")


def _levels(reason: str) -> Guess:
    return Guess(
        "levels",
        f"{LEVELS_NOTE_START}, since {reason}; {option('values', 'differences')} models their changes, and "
        f"{option('values', 'prices')} takes them for prices.",
    )


RATES = _levels("they look like interest rates")


def guess_unit(table: pd.DataFrame, fields: set[Field | None], percent: set[Hashable], place: str) -> Guess:
    """`fields` is what the headings say, and `percent` are the series written with a percent sign."""
    samples = samples_of(table)
    if not samples:
        raise InputError(f"{place} has no data: every value is missing. Check the export.")
    longest = max(map(len, samples.values()))
    judged = {
        name: values for name, values in samples.items() if len(values) >= min(_FEWEST_TO_TELL, longest)
    }
    faulty = _not_positive(judged)
    if fields.isdisjoint(PRICES | RETURNS):
        rates = set(rates_among(table))
        others = {name: values for name, values in judged.items() if name not in rates}
        if reason := why_metrics(table, others, percent, could_be_prices=not faulty and not percent):
            return RATES if _look_like_rates(judged) else _levels(reason)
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
        if not titled_returns and not percent:
            return _presumed(unit)
        return _plain("log_returns" if unit == "returns" and fields == {Field.LOG_RETURN} else unit)
    if _look_like_rates(judged):
        return RATES
    if percent:
        _ask(place, "they carry a percent sign, but do not change sign as returns do")
    if faulty:
        _ask(place, f"zero or negative values are common in {listing([*faulty], 3)}")
    _check_random_walk(judged, place)
    some_reach_zero = sum(map(_drifts_to_zero, judged.values())) >= len(judged) / 5
    if some_reach_zero and _are_small(judged):
        return _levels(f"some {Sign.ZERO.value}")
    return _plain("prices") if all(speaks_of_price(str(name)) for name in judged) else _presumed("prices")


def are_levels(table: pd.DataFrame, percent: set[Hashable]) -> bool:
    """Whether the series would be read as levels if no heading named a field."""
    try:
        return table.columns.is_unique and guess_unit(table, {None}, percent, place="").unit == "levels"
    except InputError:
        return False


def _ask(place: str, reason: str) -> NoReturn:
    raise InputError(
        f"{place}: it is ambiguous what the values are, since {reason}. Give {option('values', 'levels')} "
        "for rates, spreads or metrics, or in its place differences (to model their changes), prices, "
        "returns, percent or log_returns. For some series alone, name them, as in --values FUND=percent."
    )


# Returns


def _typical_return(samples: Samples, like_returns: list[Hashable], place: str) -> float:
    """The median of those series' scales. The other series must be as small, as a risk-free rate is."""
    size = float(np.median([return_scale(samples[name]) for name in like_returns]))
    others = samples.keys() - set(like_returns)
    large = sorted(str(name) for name in others if np.median(abs(samples[name])) > 5 * size)
    if large:
        _ask(
            place, f"the sign keeps changing in {listing([*like_returns], 2)}, but not in {listing(large, 2)}"
        )
    return size


def _unit_of_returns(size: float, table: pd.DataFrame, place: str) -> Unit:
    daily = size / trading_days_per_row(table.index) ** 0.5
    if daily > LARGEST_PERCENT:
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


def _are_named_by_maturity(samples: Samples) -> bool:
    maturities = [name for name in samples if _MATURITY.fullmatch(str(name))]
    return len(samples) > 1 and len(maturities) > len(samples) / 2


def _look_like_rates(samples: Samples) -> bool:
    return _are_named_by_maturity(samples) and _are_small(samples)


def _are_small(samples: Samples) -> bool:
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


def _not_positive(samples: Samples) -> list[Hashable]:
    """The series that are often zero or less, unless a rare fault of prices explains that."""
    faulty = [name for name, values in samples.items() if _is_often_not_positive(values)]
    are_faults = len(faulty) < len(samples) / 2 and all(_leaps_to_zero(samples[name]) for name in faulty)
    return [] if are_faults else faulty


def _check_random_walk(samples: Samples, place: str) -> None:
    """Each price is near the one before, and over time they wander."""
    logs = [np.log(values[values > 0]) for values in samples.values() if np.count_nonzero(values > 0) > 1]
    if not logs:
        _ask(place, "too few are positive")
    if np.median([np.median(abs(np.diff(log))) for log in logs]) > LARGEST_PRICE_MOVE:
        _ask(place, "they jump too much from row to row for prices")
    if sum(map(hovers_about_one, logs)) > len(logs) / 2:
        _ask(place, "they hover about 1, as gross returns do (subtract 1 from those)")
