import numpy as np
import pandas as pd
import pytest
from sklearn.decomposition import PCA

from r4ts import RobustPCA


def low_rank(seed, n=150, m=30):
    rng = np.random.default_rng(seed)
    L = 5 + rng.standard_normal((n, 3)) @ rng.standard_normal((3, m))
    return L, L + 0.3 * rng.standard_normal((n, m)), rng


def test_with_no_outliers_it_is_pca():
    Y = low_rank(0)[1]
    ours = RobustPCA(n_outliers=0).fit(Y)
    theirs = PCA(3).fit(Y)
    np.testing.assert_allclose(ours.explained_variance_, theirs.explained_variance_)
    np.testing.assert_allclose(np.abs(ours.transform(Y)), np.abs(theirs.transform(Y)), atol=1e-9)


@pytest.mark.parametrize(("share", "size"), [(0.02, 10), (0.1, 8), (0.05, 1e9)])
@pytest.mark.parametrize("shape", [(150, 30), (40, 120)])
def test_low_rank_and_sparse_parts_are_separated(share, size, shape):
    L, Y, rng = low_rank(1, *shape)
    C = size * rng.choice([-1, 0, 1], shape, p=[share / 2, 1 - share, share / 2])
    gaps = (rng.random(shape) < 0.05) & (C == 0)
    model = RobustPCA().fit(np.where(gaps, np.nan, Y + C))
    flagged = model.outliers_.to_numpy() != 0
    assert model.rank_ == 3
    assert flagged[C != 0].all()
    assert flagged[C == 0].mean() < 0.005
    assert np.std(model.low_rank_.to_numpy() - L) < 0.15


@pytest.mark.parametrize("seed", [1, 6])
def test_outliers_in_a_fifth_of_the_cells_hide_no_component(seed):
    rng = np.random.default_rng(seed)
    L = rng.standard_normal((200, 3)) @ rng.standard_normal((3, 20))
    Y = L + 0.3 * rng.standard_normal(L.shape)
    C = (rng.random(L.shape) < 0.2) * rng.choice([-1, 1], L.shape) * rng.uniform(5, 15, L.shape)
    model = RobustPCA().fit(Y + C)
    assert model.rank_ == 3
    assert np.linalg.norm(model.low_rank_.to_numpy() - L) < 0.25 * np.linalg.norm(L)


@pytest.mark.parametrize("seed", range(3))
def test_a_cluster_of_rows_does_not_become_a_component(seed):
    _, Y, rng = low_rank(seed)
    Y[:25] += 3 * rng.standard_normal(30)
    model = RobustPCA(outliers="rows").fit(Y)
    assert np.flatnonzero(model.outliers_.any(axis=1)).tolist() == list(range(25))
    np.testing.assert_allclose(model.components_.abs(), np.abs(PCA(3).fit(Y[25:]).components_), atol=1e-9)


def test_bad_and_missing_cells_of_new_rows_do_not_reach_their_scores():
    L, Y, _ = low_rank(2)
    frame = pd.DataFrame(Y).add_prefix("s")
    model = RobustPCA().fit(frame[:100])
    new = frame[100:].copy()
    new["s1"] += 1e6
    new["s2"] -= 6
    new["s3"] = np.nan
    mended = model.inverse_transform(model.transform(new))
    assert mended.index.equals(new.index)
    assert np.abs(mended.to_numpy() - L[100:]).max() < 0.8
    assert "Explained variance" in model.summary()
