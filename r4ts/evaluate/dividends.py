"""Which differences between two sources are dividends that only one of them has adjusted for.

Unless it is listed, a dividend must go the way that the others do, and be one that a company could pay: not
too large, not too soon after the last, and either small or on a schedule.
"""

from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.evaluate.disagreements import Disagreement

MONTH = 1 / 12  # times are in years, and sizes are log returns
WEEK = 1 / 52
LARGEST_YIELD = 0.2  # a year: mortgage trusts, which pay the most, seldom reach it
LARGEST_LONE_DIVIDEND = 0.03  # that is on no schedule
LARGEST_INTERIM_DIVIDEND = 0.05  # a larger one must come again a year later
SCHEDULES = np.array([1, 3, 6, 12]) * MONTH  # the usual times between payments
SCHEDULE_SLACK = WEEK + 0.05 * SCHEDULES
SHORTEST_MONTH = 3.5 * WEEK  # between two monthly payments
SHORTEST_FOR_THREE = 6 * WEEK  # from a payment to the next but one, even for a monthly payer with an extra
DIVIDEND_RATIO = 3.0  # the most that a dividend may be over the series' other ones
EDGE_RATIO = 1.3  # the same over its neighbour, for a step that one wrong value would make too
LISTED_RATIO = 1.5  # between a step and the listed yield: tax may be withheld, but twice is a fault
FEWEST_PAYERS = 3  # series and dates, or payments on a schedule, to show that only one source is adjusted
ONE_WAY_SHARE = 0.8  # of the small steps, that must go the same way
COMMON_SPREAD = 0.1  # of a step's size: series that step together within this were rescaled together


class SmallSteps(NamedTuple):
    """A series' lasting steps that are small enough to be dividends."""

    steps: list[Disagreement]
    sizes: Floats
    years: Floats
    listed: Floats  # the yield that a source lists for the row, or zero
    at_edge: Mask  # it rests on the first or the last value alone
    span: float  # the years over which the series is compared

    @staticmethod
    def among(found: list[Disagreement], years: Floats, listed: Floats) -> "SmallSteps":
        """`years` and `listed` have a value for each row."""
        steps = [step for step in found if step.is_small_step]
        rows = np.array([step.start for step in steps], dtype=int)
        return SmallSteps(
            steps=steps,
            sizes=np.array([step.size for step in steps]),
            years=years[rows],
            listed=listed[rows],
            at_edge=(rows == 1) | (rows == len(years) - 1),
            span=float(years[-1] - years[0]),
        )


def find_dividends(by_series: list[SmallSteps]) -> tuple[int, list[list[Disagreement]]]:
    """The sign of the dividends, and each series' steps that are dividends.

    The sign is 1 if only the first source is adjusted, -1 if only the second is, and otherwise 0.
    """
    sign = _prevailing_sign(np.concatenate([series.sizes for series in by_series]))
    rescaled = _dates_of_rescaling(by_series)
    payable = [_payable(series, sign, rescaled) for series in by_series]
    n_payers = sum(paid.any() for paid in payable)
    dates = np.unique(
        np.concatenate([series.years[paid] for series, paid in zip(by_series, payable, strict=True)])
    )
    if min(n_payers, len(dates)) < FEWEST_PAYERS and not any(map(_pays_throughout, by_series, payable)):
        sign = 0
    dividends = []
    for series, paid in zip(by_series, payable, strict=True):
        is_dividend = _matches_listed(series, sign) | (paid & (sign != 0))
        dividends.append([series.steps[k] for k in np.flatnonzero(is_dividend)])
    return sign, dividends


def hidden_dividends(gains: Floats, years: Floats) -> Floats:
    """The most that dividends too small to stand out can have added: the largest gain of each period."""
    periods = np.floor(years / SHORTEST_MONTH)
    in_order = np.lexsort((gains, periods))
    largest = in_order[np.diff(periods[in_order], append=np.inf) > 0]
    elapsed = np.diff(years, prepend=years[0])[largest]
    hidden = np.zeros(len(gains))
    hidden[largest] = gains[largest].clip(0, _most_paid_in(elapsed))
    return hidden


def _most_paid_in(years: Floats) -> Floats:
    return LARGEST_YIELD * np.maximum(years, MONTH)


def _prevailing_sign(sizes: Floats) -> int:
    signs = np.sign(sizes)
    if not len(signs) or abs(signs.mean()) < 2 * ONE_WAY_SHARE - 1:
        return 0
    return int(np.sign(signs.mean()))


def _dates_of_rescaling(by_series: list[SmallSteps]) -> list[float]:
    """When most series step by one size. That is a dividend only if it happens on a schedule."""
    years = np.concatenate([series.years for series in by_series])
    sizes = np.concatenate([series.sizes for series in by_series])
    dates, counts = np.unique(years, return_counts=True)
    most = max(len(by_series) / 2, 1)
    rescaled = []
    for date in dates[counts > most]:
        together = sizes[years == date]
        middle = np.median(together)
        if (np.abs(together - middle) < COMMON_SPREAD * abs(middle)).sum() > most:
            rescaled.append(date)
    return rescaled


def _matches_listed(series: SmallSteps, sign: int) -> Mask:
    return _are_alike(np.abs(series.sizes), series.listed, LISTED_RATIO) & (series.sizes * sign >= 0)


def _payable(series: SmallSteps, sign: int, rescaled: list[float]) -> Mask:
    """The steps of this sign that the series could have paid."""
    payable = series.sizes * sign > 0
    if not payable.any():
        return payable
    sizes = np.abs(series.sizes[payable])
    years = series.years[payable]
    could_be_paid = _could_be_lone(sizes) | _is_on_schedule(sizes, years)
    common = np.isin(years, rescaled)
    could_be_paid[common] = _is_on_schedule(sizes[common], years[common])
    confirmed = ~series.at_edge[payable] | _is_like_a_neighbour(sizes)
    payable[payable] = could_be_paid & confirmed & ~_is_crowded(sizes, years)
    return payable


def _pays_throughout(series: SmallSteps, payable: Mask) -> bool:
    """Whether one series is enough to show that a source is adjusted."""
    years = series.years[payable]
    regular = years[_is_on_schedule(np.abs(series.sizes[payable]), years)]
    return len(regular) >= FEWEST_PAYERS and bool(np.ptp(regular) >= series.span / 2)


def _is_on_schedule(sizes: Floats, years: Floats) -> Mask:
    """Whether a like step comes a month, a quarter, half a year or a year before or after."""
    apart = np.abs(years[:, None] - years)
    alike = _are_alike(sizes[:, None], sizes, DIVIDEND_RATIO)
    recurs = [
        (alike & (np.abs(apart - interval) <= slack)).any(axis=1)
        for interval, slack in zip(SCHEDULES, SCHEDULE_SLACK, strict=True)
    ]
    return np.where(sizes < LARGEST_INTERIM_DIVIDEND, np.any(recurs, axis=0), recurs[-1])


def _could_be_lone(sizes: Floats) -> Mask:
    """Whether it is small, also beside the series' other steps."""
    small = sizes < LARGEST_LONE_DIVIDEND
    if len(sizes) == 1:
        return small
    usual = np.array([np.median(np.delete(sizes, k)) for k in range(len(sizes))])
    return small & (sizes < DIVIDEND_RATIO * usual)


def _is_like_a_neighbour(sizes: Floats) -> Mask:
    return _in_any_run(_are_alike(sizes[1:], sizes[:-1], EDGE_RATIO), 2, len(sizes))


def _is_crowded(sizes: Floats, years: Floats) -> Mask:
    """Whether it is among steps that come too often to be dividends, or yield too much."""
    too_much = np.minimum(sizes[1:], sizes[:-1]) > _most_paid_in(np.diff(years))
    too_often = years[2:] - years[:-2] < SHORTEST_FOR_THREE
    return _in_any_run(too_much, 2, len(sizes)) | _in_any_run(too_often, 3, len(sizes))


def _in_any_run(starts: Mask, length: int, n_steps: int) -> Mask:
    """The steps in the runs of this length that begin at `starts`."""
    covered = np.zeros(n_steps, dtype=bool)
    for offset in range(length):
        covered[np.flatnonzero(starts) + offset] = True
    return covered


def _are_alike(sizes: Floats, others: Floats, ratio: float) -> Mask:
    return (sizes < ratio * others) & (others < ratio * sizes)
