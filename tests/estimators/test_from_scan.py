import numpy as np
import pytest

import r4ts
from tests.simulated import market, scan


def led(lag=1):
    """Z follows A, in units five times as large; and the columns are not in the order of their names."""
    returns = market(0, 700, 4, common=0.003).set_axis(["Z", "A", "M", "B"], axis=1)
    returns["Z"] = 5 * (returns["Z"] + 0.7 * returns["A"].shift(lag, fill_value=0))
    returns.iloc[600, 2] += 0.3
    return returns


@pytest.mark.parametrize("settings", [{}, {"lags": 2, "window": 300}, {"rank": 1}])
def test_it_is_the_model_that_made_the_scans_forecasts(settings):
    returns = led(settings.get("lags", 1))
    result = scan(returns, **settings)
    var = r4ts.RobustVAR.from_scan(result)
    np.testing.assert_allclose(
        var.forecast().iloc[0], result.outlook.query("step == 1")["forecast"], atol=1e-12
    )
    np.testing.assert_allclose(var._fit.forecast(np.empty((1, 0))), var.forecast(), atol=1e-12)  # by `coef_`
    assert var.coef_.loc["Z", (var.lags_, "A")] == pytest.approx(3.5, rel=0.3)
    assert var.outliers_.at[returns.index[600], "M"] == pytest.approx(0.3, abs=0.03)
    assert var.spillover().loc["Z", "A"] > 15
    assert (var.forecast_interval(2).upper > var.forecast(2)).all().all()
    assert "nan" not in var.summary()
    for date in returns.index[[300, 601, 690]]:
        earlier = r4ts.RobustVAR.from_scan(result, date)
        np.testing.assert_allclose(earlier.forecast().iloc[0], result.forecasts.loc[date], atol=1e-12)
        assert earlier.residuals_.index[-1] < date


def test_a_scan_says_who_leads_whom_only_when_its_forecasts_beat_zero():
    (lead,) = scan(led()).leads.itertuples()
    assert (lead.leader, lead.follower, lead.lag) == ("A", "Z", 1)
    assert lead.r2 == pytest.approx(0.3, abs=0.07)
    assert all(scan(market(seed, 400, 20)).leads.empty for seed in range(3))


def test_new_york_leads_tokyo(shared):
    leads = r4ts.scan(shared / "data" / "world_indices.csv.gz").leads
    assert {"SP500", "DJ", "NASDAQ"} & set(leads.query("follower == 'NIKKEI'")["leader"])
    assert not {"SP500", "DJ", "NASDAQ"} & set(leads["follower"])


def test_what_cannot_be_given_is_named():
    returns = led()
    monitor = r4ts.Monitor()
    result = monitor.update(r4ts.Panel.from_returns(returns.iloc[:200], log=True))
    with pytest.raises(r4ts.InputError, match=r"too short a history\. Give 2018-03-26"):
        r4ts.RobustVAR.from_scan(result, returns.index[10])
    with pytest.raises(r4ts.InputError, match="fit"):
        r4ts.RobustVAR.from_scan(result).granger("A", "Z")
    with pytest.raises(r4ts.InputError, match=r"scan\(monitor\.panel\)"):
        r4ts.RobustVAR.from_scan(monitor.update(r4ts.Panel.from_returns(returns.iloc[:210], log=True)))


def test_its_covariance_and_intervals_are_the_joint_forecasts():
    returns = led()
    returns.iloc[-3:] *= 5
    result = scan(returns, coverage=0.9)
    var = r4ts.RobustVAR.from_scan(result)
    np.testing.assert_allclose(var.sigma_, result.covariance())
    for table, name in zip(
        var.forecast_interval(5, coverage=0.9), ("forecast", "lower", "upper"), strict=True
    ):
        np.testing.assert_allclose(table.to_numpy().ravel(), result.outlook[name], atol=1e-12)
    earlier = r4ts.RobustVAR.from_scan(result, returns.index[500])
    np.testing.assert_allclose(earlier.sigma_, result.covariance(returns.index[499]))
    np.testing.assert_allclose(earlier.forecast_interval(coverage=0.9).upper.iloc[0], result.upper.iloc[500])
