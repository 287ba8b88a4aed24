"""The row score and the incidents on the page, in Chromium."""

import pytest

from tests.report.metrics import NAMES, metrics
from tests.simulated import scan_levels

expect = pytest.importorskip("playwright.sync_api").expect


@pytest.fixture(scope="module")
def levels():
    return scan_levels(metrics())


@pytest.mark.parametrize("width", [1366, 390])
def test_an_incident_opens_from_the_first_screen(show, levels, width):
    page = show(levels, width)
    expect(page.locator("#row-score-plot")).to_be_in_viewport(ratio=1)
    expect(page.locator("#row-score-plot .stretch")).to_have_count(2)
    page.locator("#row-score-plot circle").first.click()
    expect(page.locator("#detail .kind")).to_have_text("incident")
    expect(page.locator("#detail")).to_contain_text("It lasted from 2024-03-01 05:00 to 2024-03-01 05:30.")
    expect(page.locator("#detail .carriers a")).to_have_text(NAMES[:2])


def test_an_incident_is_found_by_any_series_that_carries_it(show, levels):
    page = show(levels, fragment="#anomalies?kind=incident")
    page.fill("#filter-series", NAMES[1])
    expect(page.locator("#anomaly-table tbody td.name")).to_have_text(["cpu +1"])
    page.locator("#detail .carriers a").last.click()
    expect(page.locator("#series .findings")).to_contain_text("cpu rose far above")


def test_prices_have_their_row_score_below_the_map(show, result):
    expect(show(result).locator("#map #row-score-plot svg")).to_have_count(1)
