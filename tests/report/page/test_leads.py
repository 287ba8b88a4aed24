"""Who leads whom is on the page where it is real, and nowhere else."""

import pytest

import r4ts
from tests.report.page.test_browser import CUT_OFF, HOSTILE
from tests.report.page.test_figures import words
from tests.simulated import market, scan

expect = pytest.importorskip("playwright.sync_api").expect


@pytest.fixture(scope="module")
def led():
    """The second series follows the first by a day, and the third does the opposite by two."""
    returns = market(rows=700, series=4, common=0.0).set_axis(HOSTILE, axis=1)
    returns.iloc[1:, 1] += 0.8 * returns.iloc[:-1, 0].to_numpy()
    returns.iloc[2:, 2] -= 0.6 * returns.iloc[:-2, 0].to_numpy()
    return scan(returns, lags=2, refit=100)


def test_the_section_is_that_of_the_table(show, led):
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


def test_a_series_says_what_it_leads_and_follows(show, led):
    page = show(led)
    page.locator("#leads li a").first.click()
    expect(page.locator("#series .line h3")).to_have_text(HOSTILE[0])
    expect(page.locator("#series .leading")).to_contain_text(f"It leads {HOSTILE[1]}, ")
    page.locator("#series .leading").get_by_title(HOSTILE[2]).click()
    expect(page.locator("#series .leading")).to_contain_text("It follows")
    expect(page.locator("#series .leading")).to_contain_text("(inversely) (by 2 days)")


def test_noise_has_no_leaders():
    text = words(scan(market(rows=300, series=5), refit=100))
    assert "No series clearly leads another." in text
    assert "Who leads whom" not in text


def test_tokyo_follows_new_york(show, shared):
    prices = r4ts.read(shared / "data" / "world_indices.csv.gz").prices.tail(900)
    page = show(r4ts.scan(r4ts.Panel.from_prices(prices), refit=100))
    first = page.locator("#leads tbody tr").first
    expect(first.locator("td.name")).to_have_text("NIKKEI")
    expect(first.locator("td.leaders")).to_contain_text("SP500 +")
