"""Tests of forecasts, of intervals and of the losses beyond them."""

from bisect import bisect_left

import numpy as np
import pandas as pd
from scipy.special import bdtr, bdtrc, gammaln, ndtr, xlog1py, xlogy

from r4ts.arrays import Floats, Ints, Mask

TEST_LEVEL = 0.01  # of a backtest's verdicts


def spreads(values: Floats) -> Floats:
    """Each series' standard deviation, or 1 if it has none: the weights for series in unlike units."""
    return pd.DataFrame(values).std().replace(0.0, 1.0).fillna(1.0).to_numpy()


def clark_west(actual: Floats, null: Floats, model: Floats) -> tuple[float, float]:
    """Clark and West's statistic that `model` improves on `null`, and its one-sided p-value.

    Rows are dates, and NaN cells do not count. The series of a date are far from independent, so the
    test is on each date's mean loss, with Newey-West errors.
    """
    gains = (actual - null) ** 2 - (actual - model) ** 2 + (null - model) ** 2
    return mean_above_zero(gains)


def mean_above_zero(gains: Floats) -> tuple[float, float]:
    """The statistic that the dates' mean gains are above zero, and its one-sided p-value."""
    daily = np.nanmean(gains[~np.isnan(gains).all(axis=1)], axis=1)
    daily /= np.abs(daily).max() or 1.0  # the statistic has no unit, and squares of these could overflow
    variance = _variance_of_mean(daily)
    if not variance > 0:
        return np.nan, np.nan
    statistic = float(daily.mean() / np.sqrt(variance))
    return statistic, float(ndtr(-statistic))


def _variance_of_mean(values: Floats) -> float:
    """Newey and West's estimate, with Bartlett's weights on 4 (n/100)^(2/9) lags."""
    n = len(values)
    centred = values - values.mean()
    lags = min(int(4 * (n / 100) ** (2 / 9)), n - 1)
    covariances = sum((1 - k / (lags + 1)) * (centred[k:] @ centred[:-k]) for k in range(1, lags + 1))
    return float(centred @ centred + 2 * covariances) / n**2


def kupiec(misses: int, trials: int, rate: float) -> float:
    """The p-value of the exact binomial test that misses come at `rate`.

    It is two-sided: the chance of a count that is no likelier than this one.
    """

    def log_chance(count: int) -> float:
        return float(_log_choose(trials, count) + xlogy(count, rate) + xlog1py(trials - count, -rate))

    limit = log_chance(misses) + 1e-7  # so that rounding breaks no tie
    mode = min(int((trials + 1) * rate), trials)
    if log_chance(mode) <= limit:
        return 1.0

    # The chances rise up to the mode and then fall, so the likelier counts are one range around it.
    counts = range(trials + 1)
    first = bisect_left(counts, True, hi=mode, key=lambda count: log_chance(count) > limit)
    stop = bisect_left(counts, True, lo=mode, key=lambda count: log_chance(count) <= limit)
    below = bdtr(first - 1, trials, rate) if first else 0.0
    above = bdtrc(stop - 1, trials, rate)
    return float(below + above)


def christoffersen(missed: Mask) -> float:
    """The p-value of the exact, one-sided test that a miss is no likelier after a miss than after a hit.

    It is the share of all orders of these rows in which as many misses follow another, or more. That
    number is hypergeometric, as in Wald and Wolfowitz's test of runs.
    """
    observed = count_repeats(missed)
    if not observed:
        return 1.0
    rows = len(missed)
    misses = int(missed.sum())
    repeats = np.arange(observed, misses)
    runs = misses - repeats
    log_orders = _log_choose(misses - 1, repeats) + _log_choose(rows - misses + 1, runs)
    return min(float(np.exp(log_orders - _log_choose(rows, misses)).sum()), 1.0)


def count_repeats(missed: Mask) -> int:
    """How many misses directly follow another."""
    return int((missed[1:] & missed[:-1]).sum())


def pareto_sum_cdf(total: float, count: int) -> float:
    """The chance that `count` generalised Pareto values, of mean 1 and shape 1/3, add up to `total` or less.

    That is how a Student's t with 3 degrees of freedom exceeds a high threshold: P(X > x) = (1 + x/2)⁻³.
    The values are rounded to a grid in a way that keeps their mean, and added by Fourier transform. The
    error is below 0.001, and a chance under 1e-9 is not resolved.
    """
    if total <= 0:
        return 0.0
    points = 1024 + 32 * count  # a step is then a small part of one value, for any likely total
    step = total / (points - 0.5)
    edges = 1 + step * np.arange(points + 1) / 2
    left, right = edges[:-1], edges[1:]
    survival = (1 / left + 1 / right) / (2 * left * right)  # the mean of P(X > x) over each step
    masses = -np.diff(survival, prepend=1.0)

    # The transform wraps large sums around to small ones. Padding and damping shrink those by exp(−24).
    length = 4 * points
    damping = np.exp(-24 * np.arange(points) / length)
    sums = np.fft.irfft(np.fft.rfft(masses * damping, length) ** count, length)[:points] / damping
    return float(sums.sum().clip(0, 1))


def trimmed_mean(losses: Floats) -> float:
    """The mean of the middle 60%: a 40% trimmed mean."""
    cut = int(0.2 * len(losses))
    return float(np.sort(losses)[cut : len(losses) - cut].mean())


def _log_choose(n: int, k: int | Ints) -> Floats:
    return np.asarray(gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1))
