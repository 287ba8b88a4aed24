import numpy as np
import pytest

from r4ts.model.windows import ModelSpec, Window, fit_windows, stacked, stacks


def scaled_values():
    """With gaps and outliers; a second factor and two leads that come late; and a series that stops."""
    rng = np.random.default_rng(0)
    z = 0.6 * rng.standard_normal((400, 9)) + 0.6 * rng.standard_normal((400, 1))
    z[150:, :4] += 0.9 * rng.standard_normal((250, 1))
    z[201:, 3:6] = 0.3 * z[201:, 3:6] + z[200:-1, :1] * [1, -1, 1]
    z[201:, 6:8] = 0.3 * z[201:, 6:8] + 1.5 * z[200:-1, 8:] * [1, -1]
    z += 9 * (rng.random(z.shape) < 0.01)
    z[rng.random(z.shape) < 0.05] = z[300:, 2] = np.nan
    return z


def told(fit):
    same_day = fit.same_day
    products = fit.forecasts.factors[0] @ fit.forecasts.loadings.T, same_day.loadings @ same_day.weights.T
    return (
        fit.members,
        *fit.outliers,
        *products,
        fit.forecasts.candidates[0],
        same_day.correlations().times(np.eye(len(same_day.sd))),
        same_day.sd,
    )


@pytest.mark.parametrize("recipe", [ModelSpec(1, None, None, "hard"), ModelSpec(2, 2, 3, "scad")])
def test_a_windows_fit_does_not_depend_on_those_beside_it(recipe):
    z, joined_at = scaled_values(), np.zeros(9, int)
    windows = [Window(max(stop - 150, 0), stop, 7) for stop in range(15, 390, 7)]
    assert max(map(len, stacks(windows, 9, recipe.lags))) > 20
    together = fit_windows(z, windows, joined_at, recipe)
    for window, fit in zip(windows, together, strict=True):
        (alone,) = fit_windows(z, [window], joined_at, recipe)
        for one, other in zip(told(fit), told(alone), strict=True):
            np.testing.assert_allclose(one, other, atol=1e-9)
    if recipe.rank is None:
        for model in ("forecasts", "same_day"):
            assert len({getattr(fit, model).loadings.shape[1] for fit in together}) > 1


def test_only_small_tall_and_evenly_spaced_windows_share_a_stack():
    windows = [Window(0, stop, 0) for stop in (8, 12, 16, 20, 24, 30, 36)]
    assert [len(stack) for stack in stacks(windows, 10, 1)] == [1, 4, 2]
    assert {len(stack) for stack in stacks([Window(k, k + 200, 0) for k in range(4)], 130, 1)} == {1}


def test_a_stack_is_padded_before_the_first_row():
    rows = np.arange(1.0, 7.0)[:, None]
    assert stacked(rows, np.array([2, 4, 6]), 3)[..., 0].tolist() == [[0, 1, 2], [2, 3, 4], [4, 5, 6]]
