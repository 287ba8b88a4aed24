"""Whether a history of value at risk and expected shortfall held.

A test fails if the history refutes the forecasts. Not to fail is not yet to pass: where forecasts that are
much too low could have given the same history, the result is `untested`.
"""

from math import isclose, nan
from typing import NamedTuple

import pandas as pd
from scipy.special import bdtr, bdtrc

from r4ts.arrays import Mask
from r4ts.evaluate.statistics import christoffersen, count_repeats, kupiec, pareto_sum_cdf
from r4ts.risk.days import var_name
from r4ts.wording import count

SIGNIFICANCE = 0.05
FEWEST_EXPECTED = 2  # breaches, for their number to pass: four times the rate then fails 4 times in 5
FEWEST_BREACHES = 5  # for the shortfall to pass: with fewer, that would rest on the assumed tail alone
SHORTFALL_MARGIN = 1.25  # a pass rules out losses of so many times the forecast; 1.35 is a t(3) for a normal
BUNCHING_MARGIN = 0.1  # a pass rules out that a breach adds this to the next one's chance: 1% becomes 11%
BASEL_LEVEL = 0.99  # the traffic light is defined for this level and one day only
BASEL_ROWS = 250
BASEL_ZONES = {"green": 4, "yellow": 9}  # the most breaches in each, from Basel's table
UNTESTED = "untested"


class RiskTest(NamedTuple):
    test: str
    rows: int
    observed: float
    expected: float
    p_value: float = nan
    result: str = UNTESTED

    def decided(self, p_value: float, may_pass: bool) -> "RiskTest":
        if p_value < SIGNIFICANCE:
            return self._replace(p_value=p_value, result="fail")
        if may_pass:
            return self._replace(p_value=p_value, result="pass")
        return self


def run_tests(history: pd.DataFrame, level: float, horizon: int = 1) -> pd.DataFrame:
    """One row for each test. Each row of the history is a span of `horizon` rows, and none overlap."""
    judged = history[history["return"].notna() & (history["volatility"] > 0)]
    breach = judged["breach"].to_numpy(dtype=bool)
    tests = [
        _test_number(breach, 1 - level),
        _test_bunching(breach),
        _test_shortfall(judged[breach], expected_breaches=len(judged) * (1 - level)),
        _traffic_light(breach, level, horizon),
    ]
    return pd.DataFrame(tests).astype({"observed": float})


def _test_number(breach: Mask, chance: float) -> RiskTest:
    rows = len(breach)
    breaches = int(breach.sum())
    test = RiskTest("kupiec", rows, observed=breaches, expected=rows * chance)
    return test.decided(kupiec(breaches, rows, chance), may_pass=test.expected >= FEWEST_EXPECTED)


def _test_bunching(breach: Mask) -> RiskTest:
    rows = len(breach)
    breaches = int(breach.sum())
    repeats = count_repeats(breach)
    rate = breaches / max(rows, 1)
    test = RiskTest("christoffersen", rows, observed=repeats, expected=rate * max(breaches - 1, 0))

    followed = int(breach[:-1].sum())  # the breaches that have a next row
    p_if_bunched = bdtr(repeats, followed, min(rate + BUNCHING_MARGIN, 1.0))
    return test.decided(christoffersen(breach), may_pass=bool(p_if_bunched < SIGNIFICANCE))


def _test_shortfall(breaches: pd.DataFrame, expected_breaches: float) -> RiskTest:
    """A one-sided test that the losses in the breaches are no larger than the expected shortfall.

    If it is right, (loss − var) / (es − var) has a mean of 1. The sum of these is held against that of a
    tail as fat as a Student's t with 3 degrees of freedom, so a thinner tail fails less often. No spread is
    estimated from the losses, since one great loss would widen it enough to excuse itself.
    """
    breaches = breaches[breaches["es"] > breaches["var"].clip(lower=0)]  # else the ratios mean nothing
    rows = len(breaches)
    loss = -breaches["return"]
    var = breaches["var"]
    es = breaches["es"]
    test = RiskTest("shortfall", rows, observed=(loss / es).mean(), expected=1.0)
    if not rows:
        return test

    excess = loss - var
    p_value = 1 - pareto_sum_cdf((excess / (es - var)).sum(), rows)

    # Too many breaches mean a larger shortfall too, so those beyond the expected number get no allowance.
    allowed = min(rows, round(expected_breaches))
    p_if_too_low = pareto_sum_cdf((excess / (SHORTFALL_MARGIN * es - var)).sum(), allowed)
    return test.decided(p_value, may_pass=allowed >= FEWEST_BREACHES and p_if_too_low < SIGNIFICANCE)


def _traffic_light(breach: Mask, level: float, horizon: int) -> RiskTest:
    if horizon > 1 or not isclose(level, BASEL_LEVEL):
        return RiskTest("traffic_light", rows=0, observed=nan, expected=nan)
    recent = breach[-BASEL_ROWS:]
    breaches = int(recent.sum())
    chance = 1 - level
    test = RiskTest("traffic_light", len(recent), observed=breaches, expected=len(recent) * chance)
    if len(recent) < BASEL_ROWS:
        return test
    colour = next((zone for zone, most in BASEL_ZONES.items() if breaches <= most), "red")
    return test._replace(p_value=float(bdtrc(breaches - 1, BASEL_ROWS, chance)), result=colour)


def shown_tests(tests: pd.DataFrame) -> pd.DataFrame:
    """The tests for a person to read: without the traffic light, unless it has a colour."""
    return tests[(tests["test"] != "traffic_light") | (tests["result"] != UNTESTED)]


def verdict(tests: pd.DataFrame, level: float, horizon: int = 1) -> str:
    """The tests in words. `level` and `horizon` are those that `run_tests` was given."""
    number, bunching, shortfall, light = map(RiskTest._make, tests.itertuples(index=False))
    sentences = [_verdict_on_number(number, level, horizon)]
    if number.result != UNTESTED or bunching.result != UNTESTED:
        sentences.append(_verdict_on_bunching(bunching))
    if number.result != UNTESTED or shortfall.result != UNTESTED:
        sentences.append(_verdict_on_shortfall(shortfall, var_held=number.result == "pass"))
    if light.result != UNTESTED:
        sentences.append(
            f"The Basel traffic light is {light.result}: {light.observed:.0f} of the last {BASEL_ROWS} rows "
            "had a breach."
        )
    return " ".join(sentences)


def _verdict_on_number(test: RiskTest, level: float, horizon: int) -> str:
    name = var_name(level, horizon)
    rows = count(test.rows, "row" if horizon == 1 else "span")
    breaches = count(int(test.observed), "breach", "breaches")

    if test.result == UNTESTED:
        have = "has" if test.rows == 1 else "have"
        return f"The {name} cannot be tested yet: only {rows} {have} a forecast and a return."
    if test.result == "pass":
        outcome = "held"
    elif test.observed < test.expected:
        outcome = "was too high"
    else:
        outcome = "was too low"
    return f"The {name} {outcome}: {breaches} in {rows}, for {_expected(test)}."


def _verdict_on_bunching(test: RiskTest) -> str:
    if test.result == UNTESTED:
        return "The breaches are too few to judge their bunching."
    outcome = "did not bunch" if test.result == "pass" else "came in bunches"
    return f"Breaches {outcome}: {test.observed:,.0f} followed another, for {_expected(test)}."


def _verdict_on_shortfall(test: RiskTest, var_held: bool) -> str:
    """The losses beyond a wrong value at risk are not the tail that the expected shortfall is the mean of."""
    if not test.rows:
        return "There is no loss to judge the expected shortfall by."
    average = f"loss in a breach averaged {test.observed:,.2f} times"
    if not var_held:
        remark = ", which is more than chance explains" if test.result == "fail" else ""
        return f"The {average} the expected shortfall{remark}."
    outcomes = {"pass": "held", "fail": "was too low", UNTESTED: "cannot be judged yet"}
    return f"The expected shortfall {outcomes[test.result]}: the {average} it."


def _expected(test: RiskTest) -> str:
    number = f"{test.expected:.2g}" if test.expected < 1 else f"{test.expected:,.1f}"
    return f"{number} expected"
