"""Short runs of benchmarks/var_inference.py, with changing volatility and gross errors together."""

import numpy as np
from statsmodels.api import OLS

from benchmarks import var_inference as study
from r4ts import RobustVAR

NOISE = "Common GARCH, 1% gross"
ROWS = 400


def test_granger_tests_hold_their_size():
    figures = study.average(study.tests, NOISE, ROWS, 20)
    assert 1 < figures["One pair"] < 10
    assert figures["Power"] > 70


def test_standard_errors_hold_their_level_under_the_rank_limit():
    fits = [study.simulate(NOISE, ROWS, seed).var for seed in range(20)]
    z = np.array([(var.coef_ - study.COEF) / var.standard_errors().coef for var in fits if var.rank_ == 2])
    assert len(z) > 15
    assert 0.85 < np.sqrt(np.mean(z**2)) < 1.15


def test_intervals_hold_their_level():
    held = []
    for seed in range(20):
        _, future, var, *_ = study.simulate(NOISE, ROWS, seed)
        _, lower, upper = var.forecast_interval(study.STEPS, coverage=0.9)
        held.append((lower <= future) & (future <= upper))
    assert 0.86 < np.mean(held) < 0.94


def test_bands_hold_their_level():
    figures = study.average(lambda sample: study.bands(sample, draws=39), NOISE, ROWS, 10)
    assert min(figures.values()) >= 80
    assert figures["Plain"] < 99.5


def test_a_cleaned_shock_does_not_make_a_correlated_series_its_cause():
    """Real shocks of a persistent series are flagged, so the next row's lag lacks them."""
    rng = np.random.default_rng(0)
    p_values = []
    for _ in range(2):
        values = rng.standard_normal((2000, 2)) * [1, 3]
        values[rng.choice(2000, 40, replace=False)] += 9
        for t in range(1, 2000):
            values[t, 0] += 0.5 * values[t - 1, 0]
        p_values.append(RobustVAR(rank=2).fit(values).granger(1, 0).p_value)
    assert min(p_values) > 0.01


def test_random_walks_lead_one_another_only_if_they_do():
    walks = np.random.default_rng(0).standard_normal((12, 300, 4)).cumsum(axis=1)
    p_values = np.array([RobustVAR(rank=4).fit(values).granger_table()["p_value"] for values in walks])
    assert (p_values < 0.05).mean() < 0.09

    led = walks[0]
    led[1:, 1] += 0.5 * led[:-1, 0]
    assert RobustVAR().fit(led).granger_table().query("p_holm < 0.05").index.tolist() == [(0, 1)]


def test_a_test_of_random_walks_is_that_of_least_squares_with_an_untested_lag():
    walks = np.random.default_rng(1).standard_normal((300, 2)).cumsum(axis=0)
    X = np.column_stack([walks[1:-1], walks[:-2], np.ones(298)])
    theirs = OLS(walks[2:, 0], X).fit(cov_type="HC3").f_test(np.eye(5)[1])
    ours = RobustVAR(rank=2, threshold=np.inf).fit(walks).granger(1, 0)
    np.testing.assert_allclose(ours[:2], [theirs.fvalue, theirs.pvalue], rtol=1e-7)
