"""`RobustCovariance`, alone and inside skfolio."""

import doctest
import pickle
import subprocess
import sys

import numpy as np
import pytest
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.moments import EWMu
from skfolio.optimization import MeanRisk
from skfolio.prior import EmpiricalPrior
from sklearn.base import clone

import r4ts
from r4ts.skfolio import RobustCovariance
from tests.scanning.test_ahead import followers
from tests.simulated import market


def least_variance(**settings):
    prior = EmpiricalPrior(mu_estimator=EWMu(), covariance_estimator=RobustCovariance(**settings))
    return MeanRisk(prior_estimator=prior)


def test_the_example_runs():
    assert doctest.testmod(r4ts.skfolio) == (0, 6)


@pytest.mark.parametrize("horizon", [1, 10])
def test_it_is_the_scans_covariance_however_the_rows_come(horizon):
    returns = followers(300, 4).iloc[:, ::-1]
    returns.iloc[[100, 250], [1, 2]] = np.nan
    expected = r4ts.scan(r4ts.Panel.from_returns(returns), window=150).ahead(horizon).covariance() / horizon
    estimator = RobustCovariance(horizon, window=150)
    for rows in (slice(30), slice(30, 31), slice(31, 299), slice(299, None)):
        estimator = pickle.loads(pickle.dumps(estimator.partial_fit(returns.iloc[rows])))
    np.testing.assert_allclose(estimator.covariance_, expected)
    np.testing.assert_allclose(estimator.fit(returns).covariance_, expected)
    np.testing.assert_allclose(clone(estimator).fit(returns.to_numpy()).covariance_, expected)


def test_bad_ticks_hardly_change_the_portfolio():
    prices = 100 * np.exp((market(0, 500, 5) * [0.5, 1, 1, 1.5, 2]).cumsum())
    clean = least_variance().fit(prices.pct_change().iloc[1:]).weights_
    prices.iloc[[200, 400, 490], 0] *= 1.5
    returns = prices.pct_change().iloc[1:]
    np.testing.assert_allclose(least_variance().fit(returns).weights_, clean, atol=0.03)
    assert clean[0] - MeanRisk().fit(returns).weights_[0] > 0.5


def test_it_works_in_a_walk_forward_and_online():
    returns = market(0, 400, 4)
    portfolios = cross_val_predict(least_variance(horizon=50), returns, cv=WalkForward(50, 250))
    assert len(portfolios.returns) == 150
    online = least_variance().partial_fit(returns.iloc[:390]).partial_fit(returns.iloc[390:])
    np.testing.assert_allclose(online.weights_, least_variance().fit(returns).weights_, atol=1e-6)


def test_an_asset_that_is_new_or_gone_is_left_out():
    returns = market(0, 300, 4)
    returns.iloc[:270, 0] = np.nan
    active = np.ones(returns.shape, dtype=bool)
    active[-2:, 1] = False
    variances = RobustCovariance().fit(returns, active_mask=active).covariance_.diagonal()
    assert np.isnan(variances).tolist() == [True, True, False, False]


def test_bad_input_is_named():
    returns = market(0, 100, 3)
    with pytest.raises(r4ts.InputError, match="min_history=60"):
        RobustCovariance().fit(returns.iloc[:40])
    with pytest.raises(r4ts.InputError, match="horizon=0"):
        RobustCovariance(0).fit(returns)
    with pytest.raises(r4ts.InputError, match="oldest first"):
        RobustCovariance().fit(returns.iloc[::-1])
    with pytest.raises(r4ts.InputError, match="2018-05-18 follows that of 2018-05-18"):
        RobustCovariance().fit(returns).partial_fit(returns.iloc[-1:])
    with pytest.raises(r4ts.InputError, match="look like prices"):
        RobustCovariance().fit(100 * np.exp(returns.cumsum()))


def test_without_skfolio_the_error_names_the_extra():
    code = "import sys; sys.modules['skfolio'] = None; import r4ts; r4ts.scan; r4ts.skfolio"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert "pip install 'r4ts[skfolio]'" in done.stderr
