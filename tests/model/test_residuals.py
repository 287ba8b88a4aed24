import numpy as np
import pytest

from r4ts.model.covariance import Covariance
from r4ts.model.factors import VARIANCE_FLOOR
from r4ts.model.residuals import MEAN, N_RESULTS, SD, LeaveOneOut


def problem(seed, factored):
    rng = np.random.default_rng(seed)
    L, noise, x = rng.standard_normal((6, 2)), rng.uniform(0.2, 1, 6), 0.3 * rng.standard_normal(6)
    S = L @ L.T + np.diag(noise)
    return Covariance.from_factors(L, noise) if factored else Covariance.from_matrices(S[None])[0], S, x


def leave_one_out(covariance, members):
    return LeaveOneOut(covariance, members, volatility=np.ones((2, len(members))))


def compared(model, x, used, extra=None):
    """The means and variances, and the series that stayed in use."""
    found, used = np.empty((N_RESULTS, len(x))), used.copy()
    model.compare(x, used, extra, found)
    return found[MEAN], found[SD] ** 2, used


def conditional(S, x, used):
    mean, variance = np.empty((2, len(x)))
    for j in range(len(x)):
        others = used & (np.arange(len(x)) != j)
        beta = np.linalg.solve(S[others][:, others], S[others, j])
        mean[j], variance[j] = beta @ x[others], S[j, j] - beta @ S[others, j]
    return mean, variance, used


@pytest.mark.parametrize("factored", [False, True])
def test_it_is_the_conditional_normal_with_the_own_value_left_out(factored):
    covariance, S, x = problem(0, factored)
    model = leave_one_out(covariance, np.ones(6, dtype=bool))
    for unused in ([2], [], [0, 3, 4], range(6), [5], []):  # one row leaves no trace on the next
        used = ~np.isin(np.arange(6), unused)
        np.testing.assert_allclose(compared(model, x, used), conditional(S, x, used), atol=1e-12)
    np.testing.assert_allclose(covariance.specific, 1 / np.linalg.inv(S).diagonal())
    np.testing.assert_allclose(covariance.L @ covariance.L.T + np.diag(covariance.noise), S)
    sd = np.sqrt(S.diagonal())
    np.testing.assert_allclose(covariance.correlations(4), S[4] / sd / sd[4] * (np.arange(6) != 4))


@pytest.mark.parametrize("size", [9.0, 1e50])
@pytest.mark.parametrize("factored", [False, True])
def test_an_outlier_of_any_size_has_no_say_in_what_is_implied(factored, size):
    covariance, S, x = problem(2, factored)
    x[3], everyone = size, np.ones(6, dtype=bool)
    found = compared(leave_one_out(covariance, everyone), x, everyone)
    np.testing.assert_allclose(found, conditional(S, x, np.arange(6) != 3), atol=1e-12)


@pytest.mark.parametrize("factored", [False, True])
def test_series_that_were_shut_together_add_what_the_others_did_not_show(factored):
    (covariance, S, x), extra, everyone = problem(1, factored), np.zeros((6, 6)), np.ones(6, dtype=bool)
    extra[:2, :2] = 3 * (S[:2, :2] - S[:2, 2:] @ np.linalg.solve(S[2:, 2:], S[2:, :2]))  # three rows' worth
    found = compared(leave_one_out(covariance, everyone), x, everyone, extra.diagonal().copy())
    np.testing.assert_allclose(found, conditional(S + extra, x, everyone))


@pytest.mark.parametrize("n_unused", [0, 30])
@pytest.mark.parametrize("n_shut", [1, 4, 7, 12, 25])
def test_so_they_do_whether_the_posterior_is_updated_or_made_afresh(n_shut, n_unused):
    rng = np.random.default_rng(n_shut)
    L, noise, x = rng.standard_normal((60, 3)), rng.uniform(0.2, 1, 60), 0.3 * rng.standard_normal(60)
    L[1] = L[0]  # twins
    S, extra = L @ L.T + np.diag(noise), np.zeros((60, 60))
    shut, rest = slice(n_shut), slice(n_shut, None)
    extra[shut, shut] = 3 * (S[shut, shut] - S[shut, rest] @ np.linalg.solve(S[rest, rest], S[rest, shut]))
    used = np.arange(60) < 60 - n_unused
    model = leave_one_out(Covariance.from_factors(L, noise), np.ones(60, dtype=bool))
    found = compared(model, x, used, extra.diagonal().copy())
    np.testing.assert_allclose(found, conditional(S + extra, x, used))
    np.testing.assert_allclose(compared(model, x, used), conditional(S, x, used))  # and they leave no trace


def test_which_of_two_exact_twins_goes_is_not_left_to_rounding():
    L, everyone = np.array([[1, 0.5], [1, 0.5], [1, 0], [1, 0], [1, 0]]), np.ones(5, dtype=bool)
    model = leave_one_out(Covariance.from_factors(L, np.full(5, 0.04)), everyone)
    for error in (-1e-13, 1e-13):
        used = compared(model, np.array([1, -1 + error, 0, 0, 0]), everyone)[2]
        assert used.tolist() == [False, True, True, True, True]


def test_series_outside_the_fit_are_unrelated_to_the_rest():
    (covariance, S, x), members = problem(3, True), np.arange(8) % 4 != 1
    whole, values = np.eye(8), np.full(8, 0.5)
    whole[np.ix_(members, members)], values[members] = S, x
    found = compared(leave_one_out(covariance.embedded(8, members.nonzero()[0]), members), values, members)
    np.testing.assert_allclose(found, conditional(whole, values, members), atol=1e-12)


ALIKE = {
    "copies": np.ones((100, 100)),
    "a curve": np.exp(-(np.subtract.outer(np.arange(30), np.arange(30)) ** 2) / 200),
    "twins": np.kron(0.5 + 0.5 * np.eye(10), np.ones((2, 2))),
}


@pytest.mark.parametrize("name", ALIKE)
def test_series_that_are_nearly_alike_cost_no_accuracy(name):
    S, places = ALIKE[name] + VARIANCE_FLOOR * np.eye(len(ALIKE[name])), np.arange(len(ALIKE[name]))
    x = 0.5 * np.linalg.cholesky(S) @ np.random.default_rng(0).standard_normal(len(S))
    model = leave_one_out(Covariance.from_matrices(S[None])[0], places >= 0)
    for used in (places >= 0, places % 3 > 0, places % 3 == 0, places == 0):
        np.testing.assert_allclose(compared(model, x, used), conditional(S, x, used), rtol=0, atol=1e-10)
