"""`RobustVAR` at its defaults: on noisy returns, lasting shifts, thin trading and gaps."""

import numpy as np
import pandas as pd
import pytest

from r4ts import InputError, RobustVAR


def autoregression(seed, persistence, rows=500, m=4):
    """Independent lags, and shocks correlated at 0.7."""
    rng = np.random.default_rng(seed)
    values = 0.55 * rng.normal(size=(rows, m)) + 0.84 * rng.normal(size=(rows, 1))
    for t in range(1, rows):
        values[t] += persistence * values[t - 1]
    return values


def cells(table):
    """The nonzero ones, as (row of the data, column)."""
    return [(table.index[i], j) for i, j in np.argwhere(table.to_numpy()).tolist()]


@pytest.fixture(scope="module")
def yields(shared):
    table = pd.read_csv(shared / "data" / "treasury_curve.csv.gz", index_col=0, parse_dates=True)
    return table[["3m", "2y", "10y"]].dropna()


@pytest.mark.parametrize(("rows", "m", "lags"), [(250, 20, 1), (100, 5, 1), (250, 10, 3)])
def test_noise_is_forecast_by_its_mean(rows, m, lags):
    values = autoregression(0, 0.0, 2 * rows, m)
    assert RobustVAR(lags=lags).fit(values[:rows]).score(values[rows:]) > -0.01


def test_stocks_are_forecast_no_worse_than_by_zero(shared):
    prices = pd.read_csv(shared / "data" / "dj30.csv.gz", index_col=0).dropna()
    returns = np.log(prices).diff().to_numpy()[-1500:]
    errors = []
    for end in range(250, 1500, 250):
        var = RobustVAR().fit(returns[end - 250 : end])
        forecasts = returns[end - 1 : end + 249] @ var.coef_.to_numpy().T + var.intercept_.to_numpy()
        errors.append(returns[end : end + 250] - forecasts)
    assert np.square(errors).sum() < 1.01 * np.square(returns[250:]).sum()


def test_clear_dynamics_get_no_ridge():
    assert RobustVAR().fit(autoregression(0, 0.9)).ridge_ == 0


def test_errors_and_bands_allow_for_the_bias_of_the_ridge():
    values = np.random.default_rng(1).standard_normal((400, 12))
    values[1:, 1] += 0.35 * values[:-1, 0]
    var = RobustVAR().fit(values)
    estimate, lower, upper = (side.loc[1].iloc[1, 0] for side in var.bootstrap(39).impulse_response(1))
    assert lower <= estimate < 0.2 < 0.35 < upper
    assert 0.35 - estimate < 1.96 * var.standard_errors().coef.iloc[1, 0]


@pytest.mark.parametrize("lags", [1, 3])
@pytest.mark.parametrize("row", [200, 490, 498])
def test_a_lasting_shift_is_a_shock(row, lags):
    values = autoregression(0, 0.98)
    values[row:, 1] -= 15 * 0.98 ** np.arange(500 - row)
    var = RobustVAR(lags=lags).fit(values)
    assert cells(var.outliers_) == []
    assert cells(var.shocks_) == [(row, 1)]
    assert var.residuals_.loc[row, 1] == pytest.approx(-15, abs=3)
    np.testing.assert_allclose(var.forecast().loc[1], 0.98 * values[-1], atol=1)
    assert "Large real shocks  1" in var.summary()


@pytest.mark.parametrize("rows", [[200], [200, 201, 202], [498], [499]], ids=str)
def test_bad_values_of_a_persistent_series_are_no_shocks(rows):
    values = autoregression(1, 0.98)
    expected = RobustVAR().fit(values).forecast()
    values[rows, 1] += 15
    var = RobustVAR().fit(values)
    assert cells(var.outliers_) == [(row, 1) for row in rows]
    assert cells(var.shocks_) == []
    np.testing.assert_allclose(var.forecast(), expected, atol=1.5)


def test_two_bad_values_in_a_row_are_no_shock_where_the_first_lag_is_weak():
    values = np.random.default_rng(0).standard_normal((1000, 2))
    for t in range(4, 1000):
        values[t] += 0.23 * values[t - 4 : t].sum(axis=0)
    values[500:502, 0] += 30
    assert {(500, 0), (501, 0)} <= set(cells(RobustVAR(lags=4).fit(values).outliers_))


def test_a_long_run_of_gross_values_is_no_pair_of_shocks():
    values = autoregression(1, 0.9)
    values[200:220, 1] += 100
    var = RobustVAR().fit(values)
    assert cells(var.outliers_) == [(row, 1) for row in range(200, 220)]
    assert var.coef_.iloc[1, 1] == pytest.approx(0.9, abs=0.05)


def test_a_jump_in_the_last_row_goes_by_precedent():
    values = autoregression(2, 1.0)
    for row in (100, 300, 499):
        values[row:, 0] += 12
    assert RobustVAR().fit(values).forecast().loc[1, 0] == pytest.approx(values[-1, 0], abs=1)
    values[-1, 0] += 100
    assert RobustVAR().fit(values).forecast().loc[1, 0] == pytest.approx(values[-2, 0], abs=3)


def test_past_shocks_widen_the_intervals_of_later_steps():
    values = autoregression(3, 1.0)
    for k, row in enumerate(range(20, 480, 25)):
        values[row:, 0] += 15 * (-1) ** k
    _, lower, upper = RobustVAR().fit(values).forecast_interval(10, coverage=0.9)
    assert (upper - lower).loc[10, 0] > 2 * (upper - lower).loc[10, 1]


@pytest.mark.parametrize("persistence", [0.0, 0.5, 0.9])
def test_many_bad_values_do_not_pass_for_shocks(persistence):
    rng = np.random.default_rng(0)
    errors = (rng.random((500, 4)) < 0.1) * rng.choice([-1, 1], (500, 4)) * rng.uniform(10, 30, (500, 4))
    var = RobustVAR().fit(autoregression(4, persistence) + errors)
    assert (var.outliers_.to_numpy()[errors[1:] != 0] != 0).mean() > 0.99
    np.testing.assert_allclose(var.coef_, persistence * np.eye(4), atol=0.2)


@pytest.mark.parametrize("last", ["2007-08-20", "2008-09-17", "2020-03-03", "2020-03-16", "2022-06-30"])
def test_forecasts_follow_yields_through_a_crisis(yields, last):
    window = yields.loc[:last].iloc[-1000:]
    np.testing.assert_allclose(RobustVAR().fit(window).forecast().loc[1], window.iloc[-1], atol=0.1)


def test_a_tenor_that_starts_late_does_not_keep_the_fit_from_converging(shared):
    table = pd.read_csv(shared / "data" / "treasury_curve.csv.gz", index_col=0, parse_dates=True)
    assert RobustVAR().fit(table.loc[:"2023-12-29"].iloc[-750:]).converged_


def test_a_slipped_decimal_point_in_the_last_yield_does_not_reach_the_forecast(yields):
    window = yields.loc[:"2020-03-16"].iloc[-1000:].copy()
    window.iloc[-1, 0] *= 10
    assert RobustVAR().fit(window).forecast().loc[1, "3m"] < 0.4


@pytest.mark.parametrize("as_levels", [False, True])
@pytest.mark.parametrize("zeros", [0.3, 0.45, 0.7, 0.9])
def test_among_zeros_only_a_bad_value_is_an_outlier(zeros, as_levels):
    rng = np.random.default_rng(1)
    moves = rng.normal(size=(500, 4)) * (rng.random((500, 4)) > zeros)
    values = moves.cumsum(axis=0) if as_levels else moves.copy()
    values[250, 2] += 15
    var = RobustVAR().fit(values)
    assert (250, 2) in cells(var.outliers_)
    assert len(cells(var.outliers_)) <= 2
    assert np.diag(var.sigma_).mean() == pytest.approx(moves.var(), rel=0.05)


@pytest.mark.parametrize("settings", [{}, {"lags": 2}, {"rank": 4, "threshold": np.inf}], ids=str)
@pytest.mark.parametrize("gaps", ["cells", "rows", "runs"])
def test_gaps_leave_persistence_as_it_is(gaps, settings):
    values = autoregression(5, 0.95)
    rng = np.random.default_rng(5)
    missing = {
        "cells": rng.random((500, 4)) < 0.2,
        "rows": rng.random((500, 1)) < 0.1,
        "runs": (rng.random((25, 4)) < 0.1).repeat(20, axis=0),
    }[gaps]

    def persistence(given):
        var = RobustVAR(**settings).fit(given)
        assert cells(var.outliers_) == []
        return sum(np.diag(var.coef_[lag + 1]).mean() for lag in range(var.lags_))

    assert persistence(np.where(missing, np.nan, values)) == pytest.approx(persistence(values), abs=0.015)


def test_a_quarterly_series_among_monthly_ones_keeps_its_persistence():
    values = autoregression(0, 0.9)
    values[np.arange(500) % 3 > 0, 0] = np.nan
    assert 0.75 < RobustVAR().fit(values).coef_.iloc[0, 0] < 1


def test_persistence_that_fades_between_quarterly_values_is_still_found():
    values = np.random.default_rng(2).standard_normal((900, 3))
    for t in range(1, 900):
        values[t] += 0.7 * values[t - 1]
    values[np.arange(900) % 3 > 0, 0] = np.nan
    assert RobustVAR().fit(values).coef_.iloc[0, 0] == pytest.approx(0.7, abs=0.1)


def test_a_gap_in_the_last_row_follows_the_other_series():
    values = autoregression(6, 1.0)
    values[-1] = values[-2] + 3
    values[-1, 0] = np.nan
    assert RobustVAR().fit(values).forecast().loc[1, 0] == pytest.approx(values[-2, 0] + 2.6, abs=0.6)


@pytest.mark.parametrize("dated_series", [True, False])
def test_outside_variables_dated_inside_the_sample_are_no_future(dated_series):
    table = pd.DataFrame(autoregression(0, 0.0, 102), pd.bdate_range("2024-01-01", periods=102))
    series = table.iloc[:100, :2] if dated_series else table.to_numpy()[:100, :2]
    outside = table.iloc[:, 2:]
    var = RobustVAR().fit(series, exog=outside[:100])
    words = r"dated 2024-05-17, .* ends on 2024-05-17\. Give the rows .*to_numpy"
    for method in (var.forecast, var.forecast_interval):
        for steps, exog in (
            (2, outside[99:101]),
            (1, outside.iloc[99]),
            (1, outside[99:100].tz_localize("UTC")),
        ):
            with pytest.raises(InputError, match=words):
                method(steps, exog=exog)
    expected = var.forecast(2, exog=outside[100:].to_numpy())
    pd.testing.assert_frame_equal(var.forecast(2, exog=outside[100:]), expected)
