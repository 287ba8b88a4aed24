"""What `RobustVAR` computes from its fit: beside statsmodels, through outliers, and on bad input."""

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from statsmodels.api import OLS
from statsmodels.tsa.api import VAR

from r4ts import InputError, Panel, RobustVAR

NAMES = ["a", "b", "c"]
A = np.array([[0.5, 0, 0, 0.3, 0, 0], [0.4, 0.2, 0, 0, -0.3, 0], [0, 0, -0.4, 0, 0, 0.3]])
D = np.array([[1.0, 0], [0, -2.0], [0.5, 0.5]])


def system(seed=0, rows=400, exog=False):
    """A VAR(2) in which a leads b, with correlated shocks; and two outside variables."""
    rng = np.random.default_rng(seed)
    dates = pd.bdate_range("2020-01-01", periods=rows)
    outside = rng.standard_normal((rows, 2)) + 1
    values = rng.standard_normal((rows, 3)) + 0.7 * rng.standard_normal((rows, 1)) + exog * outside @ D.T
    for t in range(2, rows):
        values[t] += A @ values[t - 2 : t][::-1].ravel()
    return pd.DataFrame(values, dates, NAMES), pd.DataFrame(outside, dates, ["u", "v"])


def spoiled(frame, share=0.01):
    rng = np.random.default_rng(1)
    return frame + (rng.random(frame.shape) < share) * rng.choice([-40, 40], frame.shape)


@pytest.fixture(scope="module")
def var():
    return RobustVAR(lags=2).fit(system()[0])


@pytest.fixture(scope="module", params=[(False, True), (True, True), (True, False)], ids=str)
def pair(request):
    """Ours with nothing robust or reduced, statsmodels', and outside variables for four steps ahead."""
    exog, intercept = request.param
    frame, outside = system(exog=exog)
    frame = frame * [1, 100, 0.01] + [0, 50, 0]
    ours = RobustVAR(lags=2, rank=3, threshold=np.inf, fit_intercept=intercept)
    theirs = VAR(frame, outside if exog else None).fit(2, trend="c" if intercept else "n")
    return ours.fit(frame, exog=outside if exog else None), theirs, outside[:4].to_numpy() if exog else None


def same(ours, theirs):
    np.testing.assert_allclose(np.reshape(np.asarray(ours), np.shape(theirs)), theirs, rtol=1e-7, atol=1e-11)


def test_estimates_and_errors_equal_statsmodels(pair):
    ours, theirs, _ = pair
    errors = ours.standard_errors(cov_type="classical")
    first = int(not ours.fit_intercept)
    same(np.column_stack([ours.intercept_, ours.exog_coef_, ours.coef_]).T[first:], theirs.params)
    same(np.column_stack([errors.intercept, errors.exog_coef, errors.coef]).T[first:], theirs.stderr)
    same(ours.residuals_, theirs.resid)
    same(ours.sigma_, theirs.sigma_u)
    same(np.abs(ours.eigenvalues_), np.sort(1 / np.abs(theirs.roots))[::-1])
    assert ours.stable_ == theirs.is_stable()


def test_forecasts_and_responses_equal_statsmodels(pair):
    ours, theirs, exog = pair
    interval = ours.forecast_interval(4, coverage=0.9, exog=exog, method="normal")
    same(interval, theirs.forecast_interval(theirs.endog[-2:], 4, 0.1, exog))
    same(ours.impulse_response(6), theirs.irf(6).irfs)
    same(ours.impulse_response(6, kind="orthogonal"), theirs.irf(6).orth_irfs)
    same(ours.impulse_response(6, cumulative=True), theirs.irf(6).cum_effects)
    same(ours.variance_decomposition(6), theirs.fevd(6).decomp.transpose(1, 0, 2))


@pytest.mark.parametrize(("cause", "effect"), [("c", "a"), (["b", "c"], "a"), ("c", ["a", "b"])])
def test_classical_granger_tests_equal_statsmodels(pair, cause, effect):
    ours = pair[0].granger(cause, effect, cov_type="classical")
    theirs = pair[1].test_causality(effect, cause)
    same([ours.statistic, ours.p_value, *ours.df], [theirs.test_statistic, theirs.pvalue, *theirs.df])


def test_robust_errors_and_tests_equal_statsmodels_hc3(pair):
    ours, theirs, _ = pair
    equation = OLS(theirs.endog[2:, 0], theirs.endog_lagged).fit(cov_type="HC3")
    test = equation.f_test(np.eye(len(equation.params))[[-4, -1]])
    same(ours.standard_errors().coef.loc["a"], equation.bse[-6:])
    same(ours.granger("c", "a")[:2], [test.fvalue, test.pvalue])


def test_the_criteria_of_the_orders_equal_statsmodels():
    frame = system()[0]
    ours = RobustVAR(lags="auto", max_lags=5, rank=3).fit(frame)
    theirs = VAR(frame).select_order(5)
    same(ours.lag_criteria_, pd.DataFrame(theirs.ics)[["aic", "bic", "hqic"]][1:])
    assert ours.lags_ == theirs.bic == 2


def test_a_generalised_shock_is_the_orthogonal_one_of_a_series_that_comes_first(var):
    turned = RobustVAR(lags=2).fit(system()[0][["c", "a", "b"]])
    first = turned.impulse_response(kind="orthogonal")["c"].unstack()[NAMES]
    same(var.impulse_response(kind="generalised")["c"].unstack()[NAMES], first)
    same(turned.spillover().loc[NAMES, NAMES], var.spillover())


def test_in_the_spillover_table_a_row_receives(var):
    table = var.spillover()
    margins = var.directional_spillover()
    same(table.sum(axis=1), [100] * 3)
    assert table.loc["b", "a"] > 2 * table.loc["a", "b"]
    assert margins["net"].idxmax() == "a"
    same([margins["sent"].mean(), margins["received"].mean()], [var.spillover_index()] * 2)


def test_gross_errors_and_gaps_leave_the_analysis_alone():
    frame = system(rows=1000)[0]
    dirty = spoiled(frame).mask(np.random.default_rng(2).random(frame.shape) < 0.01)
    clean, robust = (RobustVAR(lags="auto", max_lags=4).fit(data) for data in (frame, dirty))
    assert clean.lags_ == robust.lags_ == 2
    np.testing.assert_allclose(robust.sigma_, clean.sigma_, atol=0.08)
    np.testing.assert_allclose(robust.spillover(), clean.spillover(), atol=3)
    np.testing.assert_allclose(robust.standard_errors().coef, clean.standard_errors().coef, rtol=0.1)
    np.testing.assert_array_equal(robust.residuals_.isna(), dirty[2:].isna())
    assert robust.granger_table().query("p_holm < 0.05").index.tolist() == [("a", "b")]


def test_a_late_listing_keeps_its_correlations():
    frame = system(rows=1000)[0]
    frame.iloc[:600, 2] = np.nan
    np.testing.assert_allclose(RobustVAR(lags=2).fit(frame).sigma_.loc["c"], [0.49, 0.49, 1.49], atol=0.15)


def test_outside_variables_stay_outside_the_rank_limit():
    frame, outside = system(exog=True)
    model = RobustVAR(lags=2, rank=1).fit(spoiled(frame), exog=outside)
    assert np.linalg.matrix_rank(model.coef_) == 1
    np.testing.assert_allclose(model.exog_coef_, D, atol=0.25)
    change = model.forecast(exog=pd.Series({"v": 1.0, "u": 0.0})) - model.forecast(exog=[0, 0])
    same(change, model.exog_coef_["v"])


def test_an_event_dummy_takes_its_move_from_the_outliers():
    frame, outside = system()
    event = outside["u"] > 3.3
    frame["c"] = np.random.default_rng(3).standard_normal(400) + 50 * event
    frame.iloc[77, 0] = 90
    model = RobustVAR(lags=2).fit(frame, exog=event.rename("event"))
    assert model.exog_coef_.loc["c", "event"] == pytest.approx(50, abs=2)
    assert np.argwhere(model.outliers_.to_numpy()).tolist() == [[75, 0]]


def test_outside_variables_are_matched_by_date_or_else_by_position():
    frame, outside = system(exog=True)
    expected = RobustVAR().fit(frame[1:], exog=outside[1:]).exog_coef_
    prices = Panel.from_prices(np.exp(frame.cumsum() / 100))
    same(RobustVAR().fit(prices, exog=outside[::-1]).exog_coef_ * 100, expected)
    same(RobustVAR().fit(frame[:0:-1], exog=outside[:0:-1].to_numpy()).exog_coef_, expected)
    same(RobustVAR().fit(frame[1:].to_numpy(), exog=outside[1:]).exog_coef_, expected)


def test_intervals_follow_the_present_volatility():
    noise = np.random.default_rng(0).standard_normal((600, 2))
    noise[-40:, 0] *= 3
    _, lower, upper = RobustVAR().fit(noise).forecast_interval()
    assert (upper - lower).loc[1].tolist() == pytest.approx([3 * 3.92, 3.92], rel=0.25)


def test_whatever_is_random_is_seeded(var):
    def results(seed):
        band = var.bootstrap(19, random_state=seed).spillover_index()
        return band.lower, var.forecast_interval(3, random_state=seed).lower.iloc[2, 0]

    assert results(1) == results(1)
    assert not np.isclose(results(1), results(2), rtol=1e-9).any()


@pytest.mark.parametrize("settings", [{"clean_lags": False}, {"penalty": "scad", "ridge": 1.0}], ids=str)
def test_bands_are_as_wide_as_the_standard_errors_say(settings):
    frame, outside = system(exog=True)
    frame.iloc[200, 1] += 12
    frame.iloc[100:110, 2] = np.nan
    model = RobustVAR(lags=2, rank=3, **settings).fit(frame, exog=outside)
    estimate, lower, upper = model.bootstrap(99).impulse_response(1)
    pd.testing.assert_frame_equal(estimate, model.impulse_response(1))
    ratio = (upper - lower).loc[1].to_numpy() / (3.92 * model.standard_errors().coef[1].to_numpy())
    assert ratio.mean() == pytest.approx(1, abs=0.15)


def test_a_rank_that_the_data_reject_draws_a_warning():
    model = RobustVAR(lags=2, rank=1).fit(system()[0])
    for method in (model.standard_errors, lambda: model.bootstrap(19)):
        with pytest.warns(UserWarning, match="reject rank 1.*rank=3"):
            method()


def test_it_can_be_tuned_by_scikit_learn():
    frame = spoiled(system(rows=600)[0])
    search = GridSearchCV(RobustVAR(), {"lags": [1, 2], "rank": [0, 3]}, cv=TimeSeriesSplit(2)).fit(frame)
    assert search.best_params_ == {"lags": 2, "rank": 3}
    assert list(search.best_estimator_.feature_names_in_) == NAMES
    assert not hasattr(search.best_estimator_.fit(frame.to_numpy()), "feature_names_in_")


def test_a_second_table_draws_a_warning():
    with pytest.warns(UserWarning, match="exog="):
        RobustVAR().fit(*system())


def test_a_wide_panel_gets_the_ridge_that_it_needs():
    rng = np.random.default_rng(0)
    market = rng.standard_normal((500, 60)) + rng.standard_normal((500, 1))
    free, default = (RobustVAR(ridge=ridge).fit(market[:250]).score(market[250:]) for ridge in (0.0, None))
    assert free < -0.05
    assert default > -0.005


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda v, y, w: v.granger("z", "a"), "cause 'z' is not a series. Choose from: a, b, c"),
        (lambda v, y, w: v.granger("a", []), "effect"),
        (lambda v, y, w: v.granger("a", "b", cov_type="HC0"), "robust, classical"),
        (lambda v, y, w: v.impulse_response(-1), "steps=-1"),
        (lambda v, y, w: v.variance_decomposition(kind="plain"), "orthogonal, generalised"),
        (lambda v, y, w: v.forecast_interval(coverage=95), "below 1"),
        (lambda v, y, w: v.forecast_interval(coverage=0.999), "needs 1999 past errors"),
        (lambda v, y, w: v.forecast(exog=w[:1]), "fitted without exog"),
        (lambda v, y, w: v.bootstrap(5), "needs 19 draws"),
        (lambda v, y, w: v.bootstrap(block=300), "shorter block"),
        (lambda v, y, w: v.score(y[["a", "b"]]), "the fit had a, b, c"),
        (lambda v, y, w: v.score(y[:2]), "no value to score"),
        (lambda v, y, w: RobustVAR(lags="auto", max_lags=150).fit(y), "max_lags=150 needs"),
        (lambda v, y, w: RobustVAR().fit(y, exog=w[:-1]), "no value for 'u' at 2021-07-13"),
        (lambda v, y, w: RobustVAR().fit(y, exog=w.to_numpy()[1:]), "399 rows"),
        (lambda v, y, w: RobustVAR().fit(y, exog=w.assign(one=1)), "'one' of exog is constant"),
        (lambda v, y, w: RobustVAR().fit(y, exog=y["a"].shift()), "repeats lag 1 of 'a'"),
        (lambda v, y, w: RobustVAR().fit(y, exog=w.assign(day="Monday")), "exog cannot be used"),
        (lambda v, y, w: RobustVAR().fit(y, exog=w).forecast(), r"fitted with exog \(u, v\)"),
        (lambda v, y, w: RobustVAR().fit(y, exog=w).forecast(2, exog=w[:3]), "one row for each step"),
        (lambda v, y, w: RobustVAR().fit(y.assign(flat=2.0)).spillover(), "'flat' has no shocks"),
        (lambda v, y, w: RobustVAR().fit(y.assign(twin=y["a"])).granger("a", "b"), "lags of 'a'"),
        (lambda v, y, w: RobustVAR(rank=4).fit(y.assign(twin=y["a"])).variance_decomposition(), "singular"),
        (lambda v, y, w: RobustVAR(lags=3).fit(y[:20]).granger("a", "b"), "needs 20 rows"),
        (lambda v, y, w: RobustVAR().fit(y.add(1.02 ** np.arange(400), axis=0)).bootstrap(), "not stable"),
    ],
)
def test_bad_input_is_named(var, call, words):
    with pytest.raises(InputError, match=words):
        call(var, *system())


def test_bands_keep_their_fit_when_the_estimator_is_fitted_again():
    first, second = np.random.default_rng(0).standard_normal((2, 200, 3))
    var = RobustVAR(rank=2).fit(first)
    bands = var.bootstrap(19)
    before = bands.spillover()
    var.fit(second[:, :2])
    for old, new in zip(before, bands.spillover(), strict=True):
        pd.testing.assert_frame_equal(old, new)
