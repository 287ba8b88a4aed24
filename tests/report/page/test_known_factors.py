"""Betas and scenarios on the page."""

import numpy as np
import pytest

import r4ts
from tests.simulated import factor_world, grown, logs, scan_prices

RETURNS, FACTORS, _ = factor_world()
ODD = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def known():
    result = scan_prices(grown(RETURNS), exog=logs(FACTORS.iloc[:-5].set_axis(["Mkt", ODD], axis=1)))
    book = {"S00": 600.0, "S01": 400.0}
    return result, r4ts.portfolio_risk(result, book, units="values", scenarios=[{"S00": -0.2}])


@pytest.mark.parametrize("width", [1366, 390])
def test_the_betas_are_the_results(show, known, width):
    result, risk = known
    page = show(result, width, risk=risk)
    assert "statistical factors alone" in page.inner_text("#trust")
    page.click("#betas-factor button >> nth=1")
    page.click("#betas-table tr:has-text('S01')")
    beta = f"{result.betas().loc['S01', ODD]:.2f}".replace("-", "\N{MINUS SIGN}")
    assert page.inner_text("#betas-table tr[aria-current=true] td >> nth=1") == beta
    assert page.inner_text("#betas-chart h3") == f"S01 on {ODD}"
    assert "Today's holdings" in page.inner_text("#betas-chart .legend")
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_the_scenarios_are_those_of_python(show, known):
    result, risk = known
    page = show(result, risk=risk)
    lines = page.locator("#scenarios .card:first-child tbody tr").all_inner_texts()
    assert f"{-risk.scenario({'S00': -0.2})['pnl'].sum():.2%}" in lines[0]
    worst = (np.expm1(RETURNS[["S00", "S01"]]) @ [0.6, 0.4]).iloc[1:]
    assert f"{worst.idxmin():%F}" in lines[3]
    assert f"{-worst.min():.2%}" in lines[3]

    for name, move in (("Mkt", -25), ("S01", 5)):
        page.select_option("#what-if-driver", name)
        page.fill("#what-if-move", str(move))
        earned = risk.scenario({name: move / 100})["pnl"].sum()
        assert f"{'lose' if move < 0 else 'gain'} {abs(earned):.2%}" in page.inner_text("#what-if-total")
    page.fill("#what-if-move", "-100")
    assert page.inner_text("#what-if-total").startswith("Give a move over")


def test_without_factors_there_is_no_section_of_betas(show, result):
    page = show(result, risk=r4ts.portfolio_risk(result, {"S00": 1.0}))
    assert page.locator("#betas").count() == 0
    assert "would lose 10.00%" in page.inner_text("#what-if-total")


def test_an_update_of_one_row_has_its_betas(show):
    monitor = r4ts.Monitor()
    monitor.update(grown(RETURNS).iloc[:-1], exog=logs(FACTORS))
    page = show(monitor.update(grown(RETURNS)))
    assert page.locator("#betas-table tbody tr").count() == 6
