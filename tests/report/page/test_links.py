"""The page's address, the browser's history and the date inputs, in Chromium."""

import pytest

from tests.simulated import market, scan

expect = pytest.importorskip("playwright.sync_api").expect

LINES, SENTENCE = "#anomaly-table tbody tr", "#detail .sentence"


def test_the_address_holds_the_choice_through_back_and_reload(show, result):
    page, own = show(result), result.anomalies.query("series == 'S04' and kind == 'move'")[::-1]
    page.select_option("#filter-kind", "move")
    page.fill("#filter-series", "S04")
    page.click("#anomaly-table th button:text-is('Date')")
    for k in (1, 2):
        page.locator(LINES).nth(k).click()
        assert page.evaluate("location.hash") == f"#{own['id'].iloc[-1 - k]}?series=S04&kind=move&sort=Date"
    page.click("nav a[href='#outlook']")
    page.evaluate("history.go(-2)")
    for _ in range(2):
        expect(page.locator(SENTENCE)).to_have_text(own["detail"].iloc[-2])
        expect(page.locator(SENTENCE)).to_be_in_viewport()
        expect(page.locator("#filter-series")).to_have_value("S04")
        expect(page.locator(LINES).nth(1)).to_have_attribute("aria-current", "true")
        page.reload()


def test_an_id_opens_in_an_open_tab_and_an_unknown_one_says_so(show, result):
    page, wanted = show(result, fragment="#anomalies?kind=market"), result.anomalies.iloc[3]
    page.evaluate("(id) => { location.hash = id }", wanted["id"])
    expect(page.locator(SENTENCE)).to_have_text(wanted["detail"])
    page.evaluate("() => { location.hash = 'x0123' }")
    expect(page.locator("#detail")).to_contain_text("no finding with the id “x0123”")
    expect(page.locator(f"{LINES}[aria-current=true]")).to_have_count(0)


def test_a_link_can_be_copied(show, result):
    wanted = result.anomalies["id"].iloc[3]
    page = show(result, fragment=f"#{wanted}?from=2018-01-01")
    page.evaluate("() => { navigator.clipboard.writeText = async (text) => { window.copied = text } }")
    page.click("#detail .copy")
    assert page.evaluate("window.copied") == page.url.partition("?")[0]
    page.evaluate("() => { navigator.clipboard.writeText = () => Promise.reject() }")
    page.click("#detail .copy")
    expect(page.locator("#detail input")).to_have_value(page.url.partition("?")[0])


def test_a_section_opens_at_its_place(show, result):
    page = show(result, fragment="#outlook")
    expect(page.locator("#outlook h2")).to_be_in_viewport()
    assert 40 <= page.locator("#outlook h2").bounding_box()["y"] <= 70


def test_more_on_this_date_shows_that_date_whatever_the_filters(show):
    returns = market(rows=130, series=40)
    returns.iloc[-1, :5] += [0.2, -0.3, 0.25, -0.22, 0.28]
    returns.iloc[100, 9] += 0.3
    page, last = show(scan(returns), fragment="#today?series=S09"), f"{returns.index[-1]:%Y-%m-%d}"
    page.click("#alerts .more a")
    expect(page.locator("#filter-from")).to_have_value(last)
    dates = page.locator(f"{LINES} td:first-child").all_inner_texts()
    assert set(dates) == {last}
    assert len(dates) >= 5


def test_a_date_can_be_typed(show, result):
    page = show(result)
    date = result.anomalies.query("kind == 'split'")["date"].iloc[0]
    for name in ("from", "to"):
        page.locator(f"#filter-{name}").press_sequentially(f"{date:%m%d%Y}")
    assert set(page.locator(f"{LINES} td:first-child").all_inner_texts()) == {f"{date:%Y-%m-%d}"}
    assert page.evaluate("location.hash").endswith(f"from={date:%Y-%m-%d}&to={date:%Y-%m-%d}")
