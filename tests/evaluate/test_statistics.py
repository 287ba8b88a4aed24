"""The exact tests, against scipy and against counting."""

from itertools import combinations

import numpy as np
import pytest
from scipy import integrate, stats

from r4ts.evaluate.statistics import christoffersen, count_repeats, kupiec, pareto_sum_cdf

PARETO = stats.genpareto(1 / 3, scale=2 / 3)


@pytest.mark.parametrize("rate", [0.001, 0.01, 0.05, 0.5, 0.9])
@pytest.mark.parametrize("trials", [1, 19, 99, 250, 10_000, 20_000_000])
def test_kupiec_is_scipys_binomial_test(trials, rate):
    around = trials * rate + np.linspace(-6, 6, 13) * np.sqrt(trials * rate)
    for misses in {0, 1, trials, *around.clip(0, trials).astype(int).tolist()}:
        reference = stats.binomtest(misses, trials, rate).pvalue
        assert kupiec(misses, trials, rate) == pytest.approx(reference, rel=1e-3)


@pytest.mark.parametrize("rate", [0.001, 0.01, 0.025, 0.05])
@pytest.mark.parametrize("trials", [250, 500, 1000, 2500])
def test_kupiec_fails_the_right_rate_at_most_once_in_twenty(trials, rate):
    counts = np.arange(250)
    kept = [kupiec(misses, trials, rate) >= 0.05 for misses in counts.tolist()]
    assert stats.binom.pmf(counts, trials, rate) @ kept >= 0.95


@pytest.mark.parametrize("misses", [0, 1, 2, 5, 9, 12])
def test_christoffersen_is_the_share_of_orders_with_as_many_repeats(misses):
    orders = [np.isin(np.arange(12), places) for places in combinations(range(12), misses)]
    repeats = np.array([count_repeats(order) for order in orders])
    for order, own in zip(orders, repeats, strict=True):
        assert christoffersen(order) == pytest.approx((repeats >= own).mean())


def test_christoffersen_is_hypergeometric_and_one_sided():
    missed = np.random.default_rng(0).random(5000) < 0.05
    missed[100:108] = True
    reference = stats.hypergeom.sf(count_repeats(missed) - 1, 5000, missed.sum() - 1, missed.sum())
    assert christoffersen(missed) == pytest.approx(reference)
    assert christoffersen(np.arange(5000) % 10 == 0) == 1


def test_no_rows_refute_nothing():
    assert kupiec(0, 0, 0.01) == christoffersen(np.zeros(0, dtype=bool)) == 1


def test_the_pareto_is_the_far_tail_of_a_t_with_three_degrees():
    threshold = stats.t.isf(1e-6, 3)
    excesses = stats.t.isf(1e-6 * np.array([0.9, 0.5, 0.01]), 3) - threshold
    assert excesses / (threshold / 2) == pytest.approx(PARETO.isf([0.9, 0.5, 0.01]), rel=1e-3)
    assert PARETO.mean() == pytest.approx(1)


@pytest.mark.parametrize("total", [0, 1e-12, 0.1, 1, 5, 100])
def test_the_sum_of_one_or_two_paretos_is_scipys(total):
    of_two, _ = integrate.quad(lambda x: PARETO.pdf(x) * PARETO.cdf(total - x), 0, total)
    assert pareto_sum_cdf(total, 1) == pytest.approx(PARETO.cdf(total), abs=1e-5)
    assert pareto_sum_cdf(total, 2) == pytest.approx(of_two, abs=1e-5)


@pytest.mark.parametrize("count", [5, 50, 500])
def test_the_sum_of_many_paretos_is_as_simulated(count):
    sums = PARETO.rvs((10_000, count), random_state=0).sum(axis=1)
    for chance in (0.05, 0.5, 0.95):
        error = np.sqrt(chance * (1 - chance) / len(sums))
        assert pareto_sum_cdf(np.quantile(sums, chance), count) == pytest.approx(chance, abs=3 * error)
    assert pareto_sum_cdf(1e12, count) == pytest.approx(1)
