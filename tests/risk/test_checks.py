"""The tests of a history of risk: how often they fail, what they can see, and what the verdict claims."""

from collections import Counter
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import r4ts
from r4ts.report.page.render import render
from r4ts.risk.checks import RiskTest, run_tests, verdict
from tests.simulated import market, scan

NORMAL = stats.norm()
RUNS = 200  # of each simulation: 5% is then measured to within 1.5 points


def history_of(returns, var, es):
    return pd.DataFrame(
        {"return": returns, "volatility": 1.0, "var": var, "es": es, "breach": returns < -var}
    )


def judge(breaches, rows=4000, losses=2.67, level=0.99, horizon=1):
    returns = np.zeros(rows)
    returns[list(breaches)] = -np.asarray(losses)
    tests = run_tests(history_of(returns, 2.33, 2.67), level, horizon)
    return tests["result"].tolist(), verdict(tests, level, horizon)


def true_risk(errors, level):
    var = errors.ppf(level)
    return var, errors.expect(lb=var, conditional=True)


def shortfall_results(errors, rows, level, var, es):
    """The share of simulated histories with each result."""
    samples = errors.rvs((RUNS, rows), random_state=0)
    results = Counter(run_tests(history_of(returns, var, es), level)["result"][2] for returns in samples)
    return {result: results[result] / RUNS for result in ("pass", "fail")}


def bunching_results(rows, chance, chance_after_breach):
    draws = np.random.default_rng(0).random((rows, RUNS))
    breach = draws < chance
    for row in range(1, rows):
        breach[row] = draws[row] < np.where(breach[row - 1], chance_after_breach, chance)
    results = Counter(run_tests(history_of(-1.2 * run, 1, 1.2), 1 - chance)["result"][1] for run in breach.T)
    return {result: results[result] / RUNS for result in ("pass", "fail")}


def test_each_test_fails_for_its_own_fault():
    spread = range(0, 4000, 100)
    assert judge(spread)[0] == ["pass", "pass", "pass", "green"]
    assert judge(range(40))[0] == ["pass", "fail", "pass", "green"]
    assert judge(spread, losses=4)[0] == ["pass", "pass", "fail", "green"]
    assert judge(range(0, 4000, 50))[0] == ["fail", "pass", "untested", "yellow"]
    assert "was too low: 80 breaches in 4,000 rows" in judge(range(0, 4000, 50))[1]
    assert "was too high" in judge([])[1]


@pytest.mark.parametrize("rows", [0, 1, 50])
def test_a_short_history_passes_nothing(rows):
    results, text = judge([], rows)
    assert results == ["untested"] * 4
    assert text.startswith(f"The 99% value at risk cannot be tested yet: only {rows} row")
    assert text.endswith("a forecast and a return.")


def test_no_breach_in_a_year_is_no_failure():
    assert judge([], rows=250)[0] == ["pass", "untested", "untested", "green"]


@pytest.mark.parametrize("largest", [10, 30, 3000])
def test_one_great_loss_does_not_excuse_itself(largest):
    results, text = judge(range(0, 500, 100), rows=500, losses=[3, 3.1, 3.2, 3.3, largest])
    assert results[2] == "fail"
    assert "The expected shortfall was too low" in text


def test_a_great_loss_is_told_even_in_a_short_history():
    results, text = judge([5], rows=50, losses=30)
    assert results == ["untested", "untested", "fail", "untested"]
    assert text.endswith("averaged 11.24 times the expected shortfall, which is more than chance explains.")


def test_a_few_breaches_clear_neither_bunching_nor_the_shortfall():
    assert judge(range(0, 500, 100), rows=500, losses=2.9)[1] == (
        "The 99% value at risk held: 5 breaches in 500 rows, for 5.0 expected. "
        "The breaches are too few to judge their bunching. "
        "The expected shortfall cannot be judged yet: the loss in a breach averaged 1.09 times it. "
        "The Basel traffic light is green: 2 of the last 250 rows had a breach."
    )


@pytest.mark.parametrize(("var", "es"), [(1.0, 1.0), (-1.0, 0.0), (-2.0, -1.0)])
def test_a_shortfall_that_is_no_loss_beyond_the_value_at_risk_is_untested(var, es):
    assert run_tests(history_of(np.full(600, -3.0), var, es), 0.99)["result"][2] == "untested"


@pytest.mark.parametrize(("rows", "level"), [(250, 0.99), (1000, 0.95), (10_000, 0.999)])
def test_a_right_shortfall_seldom_fails(rows, level):
    errors = stats.t(3)  # the fattest tail that the test allows for: thinner ones fail less often
    assert shortfall_results(errors, rows, level, *true_risk(errors, level))["fail"] <= 0.08


def test_a_right_shortfall_passes_in_ten_years():
    errors = stats.t(8)
    assert shortfall_results(errors, 2500, 0.99, *true_risk(errors, 0.99))["pass"] >= 0.7


@pytest.mark.parametrize(("rows", "power"), [(250, 0.3), (2500, 0.9)])
def test_a_normal_shortfall_does_not_pass_for_a_fat_tail(rows, power):
    var, _ = true_risk(stats.t(3), 0.99)
    normal_var, normal_es = true_risk(NORMAL, 0.99)
    results = shortfall_results(stats.t(3), rows, 0.99, var, var * normal_es / normal_var)
    assert results["pass"] <= 0.05
    assert results["fail"] >= power


def test_a_shortfall_does_not_pass_if_all_risk_is_too_low():
    var, es = true_risk(stats.t(3), 0.95)
    assert shortfall_results(stats.t(3), 250, 0.95, var / 1.25, es / 1.25)["pass"] <= 0.08


def test_independent_breaches_seldom_fail_and_bunched_ones_seldom_pass():
    independent = bunching_results(1000, 0.05, chance_after_breach=0.05)
    assert independent["fail"] <= 0.06
    assert independent["pass"] >= 0.55
    bunched = bunching_results(1000, 0.05, chance_after_breach=0.16)
    assert bunched["fail"] >= 0.6
    assert bunched["pass"] <= 0.06
    assert bunching_results(1000, 0.01, chance_after_breach=0.11)["pass"] == 0


@pytest.mark.parametrize(
    ("count", "light"), [(0, "green"), (4, "green"), (5, "yellow"), (9, "yellow"), (10, "red")]
)
def test_the_traffic_light_has_basels_zones(count, light):
    returns = np.where(np.arange(250) < count, -3.0, 0.0)
    test = run_tests(history_of(returns, 2.33, 2.67), 0.99).iloc[-1]
    assert test["result"] == light
    assert test["p_value"] == pytest.approx(stats.binom.sf(count - 1, 250, 0.01))


@pytest.mark.parametrize(("level", "horizon"), [(0.95, 1), (0.975, 1), (0.999, 1), (0.99, 10)])
def test_the_traffic_light_is_of_one_day_at_99_percent(level, horizon):
    results, text = judge(range(0, 4000, 100), level=level, horizon=horizon)
    assert results[3:] == ["untested"]
    assert "Basel" not in text


@pytest.mark.parametrize(("level", "shown"), [("0.95", False), ("0.99", True)])
def test_the_terminal_and_the_page_show_only_a_traffic_light_that_exists(command, level, shown):
    returns = market(rows=400, series=3)
    returns.to_csv("returns.csv")
    pd.DataFrame({"series": ["S00"], "weight": [1.0]}).to_csv("book.csv", index=False)
    options = ("--values", "log_returns", "--weights", "book.csv", "--var-level", level)
    printed = command("backtest", "returns.csv", *options).out
    result = scan(returns)
    page = render(result, r4ts.portfolio_risk(result, {"S00": 1.0}, float(level)))
    assert "christoffersen" in printed
    assert ("traffic" in printed) == ("Basel" in page) == shown


def test_a_horizon_is_named_and_counted_in_spans():
    assert judge([3], rows=300, horizon=10)[1].startswith(
        "The 99% value at risk over 10 rows held: 1 breach in 300 spans, for 3.0 expected."
    )
    assert judge([], rows=30, horizon=10)[1] == (
        "The 99% value at risk over 10 rows cannot be tested yet: only 30 spans have a forecast and a return."
    )


@pytest.mark.parametrize(
    ("number", "bunching", "shortfall"), list(product(["pass", "fail", "untested"], repeat=3))
)
def test_the_verdict_claims_what_the_tests_found(number, bunching, shortfall):
    tests = [
        RiskTest("kupiec", 1000, 15, 10.0, result=number),
        RiskTest("christoffersen", 1000, 1, 0.21, result=bunching),
        RiskTest("shortfall", 15, 1.1, 1.0, result=shortfall),
        RiskTest("traffic_light", 0, np.nan, np.nan),
    ]
    text = verdict(pd.DataFrame(tests), 0.99)
    assert ("value at risk held" in text) == (number == "pass")
    assert ("value at risk was too low" in text) == (number == "fail")
    assert ("did not bunch" in text) == (bunching == "pass")
    assert ("came in bunches" in text) == (bunching == "fail")
    assert ("shortfall held" in text) == (shortfall == number == "pass")
    assert ("shortfall was too low" in text or "more than chance" in text) == (shortfall == "fail")
    assert "nan" not in text
