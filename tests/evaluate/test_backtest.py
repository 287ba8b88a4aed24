import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.tsa.api import VAR

import r4ts
from r4ts.evaluate.backtest import rival_forecasts
from r4ts.evaluate.statistics import clark_west, trimmed_mean
from tests.simulated import market, messy


def backtest(returns, **settings):
    return r4ts.backtest(r4ts.Panel.from_returns(returns, log=True), **settings)


def test_the_rival_var_is_statsmodels_on_the_same_window():
    values = market(0, 120, 4).to_numpy()
    rivals = rival_forecasts(values, np.array([0, 20]), np.array([60, 100]), np.array([1, 4]), lags=2)
    theirs = VAR(values[20:100]).fit(2).forecast(values[108:110], 1)[0]
    np.testing.assert_allclose(rivals["least-squares VAR"][110], theirs)
    np.testing.assert_allclose(rivals["reduced-rank regression"][110], theirs)
    np.testing.assert_allclose(rivals["mean"][110], values[20:100].mean(axis=0))
    assert np.linalg.matrix_rank(np.diff(rivals["reduced-rank regression"][60:100], axis=0), tol=1e-10) == 1


def test_clark_west_is_a_newey_west_t_statistic_of_the_daily_mean():
    actual, null, model = np.random.default_rng(0).standard_normal((3, 400, 5))
    daily = (2 * (actual - null) * (model - null)).mean(axis=1)
    fit = sm.OLS(daily, np.ones(400)).fit(cov_type="HAC", cov_kwds={"maxlags": 5, "use_correction": False})
    assert clark_west(actual, null, model) == pytest.approx((fit.tvalues[0], stats.norm.sf(fit.tvalues[0])))


def test_the_trimmed_mean_is_scipys():
    assert trimmed_mean(np.arange(23.0) ** 2) == pytest.approx(stats.trim_mean(np.arange(23.0) ** 2, 0.2))


def test_noise_cannot_be_forecast():
    returns = market(0, 1200)
    result = backtest(returns)
    accuracy = result.accuracy.set_index("model")
    assert result.verdict.startswith("The mean cannot be forecast on this panel")
    assert "The intervals hold" in result.verdict
    assert "The alert rate holds" in result.verdict
    assert accuracy.loc["zero", "mse"] == pytest.approx((returns.iloc[60:] ** 2).mean().mean())
    assert (
        accuracy.loc["r4ts", "r2"]
        > accuracy.loc["reduced-rank regression", "r2"]
        > accuracy.loc["least-squares VAR", "r2"]
    )
    assert result.periods["alerts"].sum() == result.scan.flags.to_numpy().sum()
    assert result.coverage["coverage"].between(0.93, 0.97).all()


def test_a_lead_can():
    returns = market(0, 800)
    returns.iloc[:, 6:] += 0.6 * returns.iloc[:, :6].shift(fill_value=0).to_numpy()
    assert backtest(returns).verdict.startswith("The mean can be forecast in part")


def test_a_rate_that_does_not_hold_is_said():
    returns = market(0, 1000)
    returns += 0.5 * (np.random.default_rng(0).random(returns.shape) < 0.01)
    assert "The alert rate is too high" in backtest(returns).verdict


@pytest.mark.parametrize("make", [r4ts.Panel.from_prices, r4ts.Panel.from_levels])
def test_a_messy_panel_gives_finite_figures(make):
    result = r4ts.backtest(make(messy()), lags=2, window=200)
    assert np.isfinite(result.accuracy[["mse", "trimmed_mse", "r2"]].to_numpy()).all()
    assert "peg" not in set(result.coverage["series"])


def test_too_few_rows_and_unknown_settings_are_named():
    with pytest.raises(r4ts.InputError, match="Give 15 more rows"):
        backtest(market(0, 65))
    with pytest.raises(r4ts.InputError, match="no setting 'windows'"):
        backtest(market(0, 200), windows=5)
