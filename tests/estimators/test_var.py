import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import VAR

import r4ts
from r4ts.regression.rules import RULES


def low_rank_var(seed, rows=600, m=8):
    """A VAR(1) of rank 2 with roots 0.8 and −0.7, and its coefficients (a row per equation)."""
    rng = np.random.default_rng(seed)
    V = np.linalg.qr(rng.standard_normal((m, 2)))[0]
    A = V @ np.diag([0.8, -0.7]) @ V.T
    values = np.zeros((rows, m))
    for t in range(1, rows):
        values[t] = A @ values[t - 1] + rng.standard_normal(m)
    names = [f"S{j}" for j in range(m)]
    return pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=rows), names), A


@pytest.mark.parametrize("lags", [1, 3])
@pytest.mark.parametrize("scale", [True, False])
def test_with_nothing_robust_or_reduced_it_is_statsmodels_var(lags, scale):
    frame = low_rank_var(0, 200, 4)[0] * [1, 10, 0.1, 3] + 5
    ours = r4ts.RobustVAR(lags=lags, rank=4, threshold=np.inf, scale=scale).fit(frame)
    theirs = VAR(frame.to_numpy()).fit(lags)
    np.testing.assert_allclose(ours.coef_, np.hstack(theirs.coefs), atol=1e-9)
    np.testing.assert_allclose(ours.intercept_, theirs.intercept, atol=1e-8)
    np.testing.assert_allclose(ours.forecast(6), theirs.forecast(frame.to_numpy()[-lags:], 6), atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_rank_coefficients_and_spikes_are_recovered(seed):
    frame, A = low_rank_var(seed)
    spikes = {(50, 1): 12.0, (51, 4): -15.0, (300, 0): 400.0, (599, 7): -20.0}
    for cell, size in spikes.items():
        frame.iloc[cell] += size
    model = r4ts.RobustVAR().fit(frame)
    found = model.outliers_.stack()
    found = found[found != 0]
    assert model.rank_ == 2
    assert np.abs(model.coef_.to_numpy() - A).max() < 0.12
    assert list(found.index) == [(frame.index[i], frame.columns[j]) for i, j in spikes]
    np.testing.assert_allclose(found, list(spikes.values()), atol=3.5)


def test_a_bad_cell_misleads_raw_lags_but_not_cleaned_ones():
    frame, A = low_rank_var(4)
    frame.iloc[200, 2] += 300
    cleaned, raw = (r4ts.RobustVAR(clean_lags=choice).fit(frame) for choice in (True, False))
    assert np.abs(cleaned.coef_.to_numpy() - A).max() < 0.12
    assert np.abs(raw.coef_.to_numpy() - A).max() > 0.15


def test_a_bad_last_cell_does_not_reach_the_forecast():
    frame, _ = low_rank_var(5)
    frame.iloc[-1, 0] = 1000
    assert r4ts.RobustVAR().fit(frame).forecast(3).abs().max().max() < 4


def test_forecasts_of_an_explosive_fit_stay_finite():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(1.2 ** np.arange(40)[:, None] * [1, 2] + rng.standard_normal((40, 2)))
    model = r4ts.RobustVAR(lags=2, threshold=np.inf).fit(frame)
    assert not model.stable_
    assert model.forecast(10_000).abs().max().max() < 100 * frame.max().max()


def test_factors_and_loadings_give_the_fitted_values():
    frame = low_rank_var(1)[0] * np.arange(1, 9)
    model = r4ts.RobustVAR(rank=2, threshold=np.inf).fit(frame)
    fitted = frame.to_numpy()[:-1] @ model.coef_.to_numpy().T
    np.testing.assert_allclose(model.factors_ @ model.loadings_.T, fitted - fitted.mean(axis=0), atol=1e-9)
    np.testing.assert_allclose(np.cov(model.factors_.T, bias=True), np.eye(2), atol=1e-9)


def test_more_series_than_rows():
    frame = pd.DataFrame(np.random.default_rng(0).standard_normal((40, 120)))
    frame.iloc[20, 7] = 30
    model = r4ts.RobustVAR(lags=2).fit(frame)
    assert model.ridge_ > 0
    assert model.outliers_.stack().abs().idxmax() == (20, 7)
    assert model.forecast(5).abs().max().max() < 3


def test_gaps_constants_and_duplicates_are_fitted():
    frame, A = low_rank_var(2)
    frame.iloc[100:130, 3] = np.nan
    model = r4ts.RobustVAR().fit(frame.assign(flat=0.0, twin=frame["S0"]))
    assert np.abs(model.coef_.to_numpy()[:8, 1:8] - A[:, 1:]).max() < 0.15
    assert not model.outliers_.to_numpy().any()
    np.testing.assert_allclose(model.forecast(2)["flat"], 0, atol=1e-12)


def test_rank_zero_forecasts_the_mean():
    frame = low_rank_var(0)[0] + 2
    np.testing.assert_allclose(r4ts.RobustVAR(rank=0).fit(frame).forecast(2).loc[2], frame.iloc[1:].mean())


def test_the_papers_stock_example(shared):
    stocks = pd.read_csv(shared / "data" / "stock04.csv", index_col=0)
    model = r4ts.RobustVAR(fit_intercept=False, scale=False, clean_lags=False).fit(stocks.iloc[:26])
    errors = stocks.to_numpy()[27:] - stocks.to_numpy()[26:51] @ model.coef_.to_numpy().T
    assert model.rank_ == 1
    assert (np.argwhere(model.outliers_.to_numpy()) + np.array([2, 0])).tolist() == [[5, 3], [17, 2], [17, 3]]
    assert 1000 * (errors**2).mean(axis=0).sum() == pytest.approx(6.72, abs=0.01)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"lags": 0}, "lags=0"),
        ({"lags": 48}, "needs 51 rows"),
        ({"rank": 9}, "exceeds the 8 series"),
        ({"rank": "best"}, 'or "auto"'),
        ({"penalty": "firm"}, "Choose one of: hard"),
        ({"threshold": -1}, "above 0"),
        ({"ridge": np.nan}, "ridge=nan"),
        ({"scale": "no"}, "True or False"),
    ],
)
def test_bad_settings_are_named(settings, words):
    with pytest.raises(r4ts.InputError, match=words):
        r4ts.RobustVAR(**settings).fit(low_rank_var(0, 50)[0])


@pytest.mark.parametrize("penalty", RULES)
def test_every_rule_finds_a_spike(penalty):
    frame, A = low_rank_var(0)
    frame.iloc[300, 1] += 60
    model = r4ts.RobustVAR(penalty=penalty).fit(frame)
    assert model.outliers_.stack().abs().idxmax() == (frame.index[300], "S1")
    assert np.abs(model.coef_.to_numpy() - A).max() < 0.15
    assert f"{penalty} rule" in model.summary()


def test_the_automatic_ridge_shrinks_noise_away_and_leaves_signal():
    noise = np.random.default_rng(0).standard_normal((300, 30))
    shrunk, free = (r4ts.RobustVAR(ridge=ridge).fit(noise).coef_.to_numpy() for ridge in ("auto", 0.0))
    assert np.linalg.norm(shrunk) < 0.1 * np.linalg.norm(free)
    frame, A = low_rank_var(0)
    assert np.abs(r4ts.RobustVAR(ridge="auto").fit(frame).coef_.to_numpy() - A).max() < 0.12


def test_nearly_as_many_series_as_rows_get_a_ridge():
    noise = np.random.default_rng(0).standard_normal((60, 55))
    assert r4ts.RobustVAR().fit(noise).forecast().abs().max().max() < 1
    assert r4ts.RobustVAR(threshold=np.inf, ridge=0.0).fit(noise).ridge_ == 0
    assert r4ts.RobustVAR(threshold=np.inf, rank=55).fit(noise).ridge_ == 0
