"""The sections on risk, scenarios, the benchmark, betas and leads give Python's figures. In Chromium."""

import numpy as np
import pandas as pd
import pytest

import r4ts
from tests.report.page.test_browser import CUT_OFF, HOSTILE, tip_at
from tests.risk.books import BOOK, world, yields
from tests.simulated import factor_world, grown, logs, market, scan, scan_prices

expect = pytest.importorskip("playwright.sync_api").expect

RETURNS, FACTORS, _ = factor_world()
ODD = "<img src=x onerror=alert(1)>"
BOND = pd.DataFrame({"ticker": ["10y"], "value": 2000, "currency": "EUR", "duration": 9})


def cost_of_move(page, name, typed):
    page.select_option("#what-if-driver", name)
    page.fill("#what-if-move", str(typed))
    return page.inner_text("#what-if-total")


def test_the_risk_section_is_that_of_the_tables(show):
    returns = market(rows=300, series=4).set_axis(HOSTILE, axis=1)
    returns.iloc[-1] -= 0.06
    result = scan(returns, refit=100)
    groups = dict(zip(HOSTILE, "aabb", strict=True))
    risk = r4ts.portfolio_risk(result, dict.fromkeys(HOSTILE, 0.25), groups=groups)
    page = show(result, width=320, risk=risk)
    assert page.evaluate(CUT_OFF, "html, #risk .scroll, #scenarios .scroll") == []
    assert page.locator("#betas, #benchmark, #currencies, #leads").count() == 0

    page.set_viewport_size({"width": 1366, "height": 768})
    page.click("#portfolio a")
    page.click("#risk-span button:text('All days')")
    breaches = page.locator("#risk-plot .plot circle")
    expect(breaches).to_have_count(int(risk.history["breach"].sum()))
    day = risk.history.iloc[-1]
    tip = f"Return: −{-day['return']:.2%}99% value at risk: −{day['var']:.2%}"
    expect(tip_at(page, breaches.last)).to_contain_text(tip)
    page.click("#risk-by button:text('Groups')")
    group = risk.contributions.query("by == 'group'").iloc[0]
    cells = page.locator("#risk-table tbody tr").first.locator("td").all_inner_texts()
    assert cells[:4] == [group["name"], "50.0%", f"{group['share']:.1%}", f"{group['var']:.2%}"]


def test_a_book_with_currencies_a_bond_and_a_benchmark(show):
    result = r4ts.scan([*world(), yields()])
    risk = r4ts.portfolio_risk(result, pd.concat([BOOK, BOND]), benchmark={"US": 0.5, "JP": 0.5})
    page = show(result, width=390, risk=risk)
    largest = risk.active.iloc[0]
    first_line = page.inner_text("#active-table tbody tr >> nth=0")
    assert largest["name"] in first_line
    assert f"{largest['share']:.1%}" in first_line
    assert page.evaluate(CUT_OFF, "html") == []
    for name, typed, move in (("EURUSD", -10, -0.1), ("10y", 0.5, 0.5)):
        assert f"lose {-risk.scenario({name: move})['pnl'].sum():.2%}" in cost_of_move(page, name, typed)


def test_the_betas_and_the_scenarios_are_those_of_python(show):
    result = scan_prices(grown(RETURNS), exog=logs(FACTORS.iloc[:-5].set_axis(["Mkt", ODD], axis=1)))
    book = {"S00": 600.0, "S01": 400.0}
    risk = r4ts.portfolio_risk(result, book, units="values", scenarios=[{"S00": -0.2}])
    page = show(result, width=390, risk=risk)
    assert page.locator("#trust .drivers").count() == 1  # that the latest row lacks the factors
    page.click("#betas-factor button >> nth=1")
    page.click("#betas-table tr:has-text('S01')")
    beta = f"{result.betas().loc['S01', ODD]:.2f}".replace("-", "−")
    assert page.inner_text("#betas-table tr[aria-current=true] td >> nth=1") == beta
    assert page.inner_text("#betas-chart h3") == f"S01 on {ODD}"
    assert "Today's holdings" in page.inner_text("#betas-chart .legend")
    assert page.evaluate(CUT_OFF, "html") == []

    lines = page.locator("#scenarios .card:first-child tbody tr").all_inner_texts()
    assert f"{-risk.scenario({'S00': -0.2})['pnl'].sum():.2%}" in lines[0]
    worst = (np.expm1(RETURNS[["S00", "S01"]]) @ [0.6, 0.4]).iloc[1:]
    assert f"{worst.idxmin():%F}" in lines[3]
    assert f"{-worst.min():.2%}" in lines[3]

    for name, move in (("Mkt", -25), ("S01", 5)):
        earned = risk.scenario({name: move / 100})["pnl"].sum()
        assert f"{'lose' if move < 0 else 'gain'} {abs(earned):.2%}" in cost_of_move(page, name, move)
    assert cost_of_move(page, "S01", -100).startswith("Give a move over")


def test_an_update_of_one_row_has_its_betas(show):
    monitor = r4ts.Monitor()
    monitor.update(grown(RETURNS).iloc[:-1], exog=logs(FACTORS))
    page = show(monitor.update(grown(RETURNS)))
    assert page.locator("#betas-table tbody tr").count() == 6


def test_leads_are_those_of_the_table_and_a_series_tells_of_its_own(show):
    """The second series follows the first by a day, and the third does the opposite by two."""
    returns = market(rows=700, series=4, common=0.0).set_axis(HOSTILE, axis=1)
    returns.iloc[1:, 1] += 0.8 * returns.iloc[:-1, 0].to_numpy()
    returns.iloc[2:, 2] -= 0.6 * returns.iloc[:-2, 0].to_numpy()
    led = scan(returns, lags=2, refit=100)
    page = show(led, width=320, fragment="#leads")
    expect(page.locator("#leads h2")).to_be_in_viewport()
    assert page.evaluate(CUT_OFF, "html, #leads .scroll") == []
    assert set(led.leads["lag"]) == {1, 2}
    lines = page.locator("#leads tbody tr")
    expect(lines).to_have_count(led.leads["follower"].nunique())
    for line, (follower, own) in zip(lines.all(), led.leads.groupby("follower", sort=False), strict=True):
        assert line.locator("td.name a").get_attribute("title") == follower
        assert line.locator("td.number").inner_text() == f"{own['r2'].iloc[0]:.1%}"
        for entry, lead in zip(line.locator("li").all(), own.itertuples(), strict=True):
            figures = f"{lead.coefficient:+.2f} ({lead.share:.0%}{', 2 days before' * (lead.lag == 2)})"
            assert entry.locator("a").get_attribute("title") == lead.leader
            assert entry.inner_text().endswith(figures.replace("-", "−"))
    assert page.locator("img").count() == 0

    page.locator("#leads li a").first.click()
    expect(page.locator("#series .line h3")).to_have_text(HOSTILE[0])
    expect(page.locator("#series .leading")).to_contain_text(f"It leads {HOSTILE[1]}, ")
    page.locator("#series .leading").get_by_title(HOSTILE[2]).click()
    expect(page.locator("#series .leading")).to_contain_text("It follows")
    expect(page.locator("#series .leading")).to_contain_text("(inversely) (by 2 days)")
