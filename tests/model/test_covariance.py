import numpy as np
import pytest

from r4ts.model.covariance import FactorCovariance, FullCovariance


@pytest.mark.parametrize("unused", [[], [2], [0, 3, 4], range(6)])
@pytest.mark.parametrize("factored", [False, True])
def test_it_is_the_conditional_normal_with_the_own_value_left_out(factored, unused):
    rng = np.random.default_rng(0)
    L, noise, x = rng.standard_normal((6, 2)), rng.uniform(0.2, 1, 6), rng.standard_normal(6)
    S = L @ L.T + np.diag(noise)
    covariance = FactorCovariance.of(L, noise) if factored else FullCovariance.of(S)
    used = ~np.isin(np.arange(6), unused)
    mean, variance = covariance.given(x, used)
    for j in range(6):
        others = used & (np.arange(6) != j)
        beta = np.linalg.solve(S[others][:, others], S[others, j])
        assert mean[j] == pytest.approx(beta @ x[others])
        assert variance[j] == pytest.approx(S[j, j] - beta @ S[others, j])
    np.testing.assert_allclose(covariance.specific, 1 / np.linalg.inv(S).diagonal())
    sd = np.sqrt(S.diagonal())
    np.testing.assert_allclose(covariance.correlations(np.array([4, 0])), (S / sd / sd[:, None])[[4, 0]])


@pytest.mark.parametrize("factored", [False, True])
def test_series_that_were_shut_together_add_what_the_others_did_not_show(factored):
    rng = np.random.default_rng(1)
    L, noise, x = rng.standard_normal((6, 2)), rng.uniform(0.2, 1, 6), rng.standard_normal(6)
    S, extra = L @ L.T + np.diag(noise), np.zeros((6, 6))
    extra[:2, :2] = 3 * (S[:2, :2] - S[:2, 2:] @ np.linalg.solve(S[2:, 2:], S[2:, :2]))  # three rows' worth
    covariance = FactorCovariance.of(L, noise) if factored else FullCovariance.of(S)
    everyone = np.ones(6, dtype=bool)
    np.testing.assert_allclose(
        covariance.spanning(extra.diagonal()).given(x, everyone),
        FullCovariance.of(S + extra).given(x, everyone),
    )
