import numpy as np

from r4ts.model.sketch import mixed_rows, sketch


def test_clear_factors_are_found_closely_whatever_the_order_of_the_series():
    rng = np.random.default_rng(0)
    loadings = rng.standard_normal((200, 4)) * [1, 0.5, 0.3, 0.25]
    values = loadings @ rng.standard_normal((4, 300)) + rng.standard_normal((200, 300))
    U, sizes, _ = np.linalg.svd(values)
    found, V = sketch(values.T, mixed_rows(values, 8), 8)
    np.testing.assert_allclose(found[:4], sizes[:4] ** 2, rtol=1e-3)
    assert np.abs(np.vecdot(V.T[:4], U.T[:4])).min() > 0.999
    assert (found <= sizes[:8] ** 2 * (1 + 1e-12)).all()
    np.testing.assert_allclose(sketch(values[::-1].T, mixed_rows(values[::-1], 8), 8)[0], found)
