"""The page in Chromium, used as a reader would use it."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import r4ts
from r4ts.panel.panel import amended
from tests.simulated import market, messy, scan

expect = pytest.importorskip("playwright.sync_api").expect

LINES = "#anomaly-table tbody tr"
HOSTILE = ["<script>alert(1)</script>", "$x^2", '"><img src=x onerror=alert(2)>', "</script><!--{{ 7 * 7 }}"]


def column(page, k):
    return page.locator(f"{LINES} td:nth-child({k})").all_inner_texts()


def tip_at(page, target):
    target.scroll_into_view_if_needed()
    page.evaluate("new Promise(requestAnimationFrame)")  # the scroll's event puts any tip away
    target.hover(force=True)
    return page.locator("#tip")


def shocked(series=4, rows=160):
    returns = market(rows=rows, series=series)
    returns.iloc[[-40, -1], [0, -1]] += 0.25 * np.eye(2)
    return returns


def levels(**settings):
    return r4ts.scan(r4ts.Panel.from_levels(shocked().cumsum() * [1e-6, 1, 1e3, 1e12] - 3, **settings))


def one_more_row():
    monitor = r4ts.Monitor()
    monitor.update(r4ts.Panel.from_returns(shocked()[:-1]))
    return monitor.update(r4ts.Panel.from_returns(shocked()[-1:]))


def bad_first_price():
    prices = np.exp(shocked().cumsum())
    prices.iloc[0, 0], prices.iloc[100, 1] = -1.0, 1e300
    return r4ts.scan(r4ts.Panel.from_prices(prices))


def all_failed():
    result = scan(shocked())
    fits = result.fits.assign(error="LinAlgError: no", converged=False)
    return replace(result, fits=fits, factors=result.factors[:0], loadings=result.loadings[:0])


PANELS = {
    "500 series": lambda: scan(shocked(500, 110)),
    "one series, no anomalies": lambda: scan(market(rows=70, series=1).clip(-0.01, 0.01), horizon=1),
    "levels": levels,
    "differences": lambda: levels(difference=True),
    "undated": lambda: scan(shocked().reset_index(drop=True), rank=0, horizon=400),
    "text labels": lambda: scan(shocked().set_axis([f"<b>run {k}" for k in range(160)])),
    "hours": lambda: scan(shocked().set_axis(pd.date_range("2024-03-28", periods=160, freq="h", tz="CET"))),
    "months": lambda: scan(shocked().set_axis(pd.date_range("1926-01", periods=160, freq="MS"))),
    "odd names": lambda: scan(shocked().set_axis([7, ("a", 1), "x" * 300, "\u202e\x1b"], axis=1)),
    "nothing moves": lambda: scan(market(rows=70, series=2) * 0),
    "one more row": one_more_row,
    "bad prices": bad_first_price,
    "failed windows": all_failed,
    "backtest": lambda: r4ts.backtest(r4ts.Panel.from_returns(shocked())),
}


@pytest.mark.parametrize("name", PANELS)
def test_every_kind_of_panel_is_drawn_and_fits_a_phone(show, name):
    page = show(PANELS[name](), width=360)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.locator("#map-plot canvas").is_visible()
    assert page.locator("#undrawn").is_hidden()
    page.evaluate("document.querySelectorAll('.choice button, tr[tabindex]').forEach((each) => each.click())")
    page.set_viewport_size({"width": 1366, "height": 768})
    expect(page.locator(".plot:empty")).to_have_count(0)
    assert not re.search(r"\b(NaN|nan|undefined|Infinity|null)\b", page.locator("main").inner_html())


def test_the_first_screen_needs_no_script_and_no_scrolling(show):
    result = scan(shocked(12))
    page = show(result, scripts=False)
    assert page.locator("h1").inner_text() == f"1 anomaly on {result.scores.index[-1]:%Y-%m-%d}"
    assert page.locator(".now .sentence").inner_text() == result.anomalies["detail"].iloc[-1]
    assert page.locator("#undrawn").is_visible()
    box = page.locator("#today").bounding_box()
    assert box["y"] + box["height"] <= 768


def test_filters_combine(show, result):
    page, found = show(result), result.anomalies
    expect(page.locator("#anomaly-table .pager")).to_contain_text(
        f"of {len(found) + len(result.market_events)}"
    )
    page.fill("#filter-series", "s04")
    dates = list(found["date"][found["series"] == "S04"].dt.strftime("%Y-%m-%d"))[::-1]
    assert column(page, 1) == dates
    page.fill("#filter-from", dates[1])
    page.fill("#filter-to", dates[1])
    assert column(page, 1) == [dates[1]]
    page.select_option("#filter-kind", "split")
    expect(page.locator("#anomaly-table")).to_contain_text("Nothing matches")
    for name in ("series", "from", "to"):
        page.fill(f"#filter-{name}", "")
    assert column(page, 2) == ["S02"]


def test_undated_rows_are_filtered_by_number(show):
    page = show(scan(shocked().set_axis(range(1000, 1160))))
    page.fill("#filter-from", "1120")
    page.fill("#filter-to", "1120")
    assert set(column(page, 1)) == {"row 1120"}


def test_sorting_is_by_value_and_pages_go_on(show, result):
    page, heading = show(result), "#anomaly-table th button:text-is('{}')".format
    page.click(heading("Score"))
    texts = column(page, 6)
    page.click("#anomaly-table button:text('Next')")
    texts += column(page, 6)
    sizes = [abs(float(text.replace("−", "-"))) for text in texts if text]
    assert sizes == sorted(sizes, reverse=True)
    assert sizes[0] == round(result.anomalies["score"].abs().max(), 1)
    assert texts[-1] == ""  # stale and invalid values have no score, and come last
    page.click(heading("Series"))
    assert column(page, 2)[0] == "broken peg"
    page.click(heading("Series"))
    assert column(page, 2)[0] == "Whole panel"


def test_choosing_an_anomaly_shows_its_values_and_its_peers(show, result):
    page, split = show(result), result.anomalies.query("kind == 'split'").iloc[0]
    page.select_option("#filter-kind", "split")
    expect(page.locator("#detail .sentence")).to_have_text(split["detail"])
    tip = tip_at(page, page.locator("#detail .plot rect[fill='var(--down)']"))
    expect(tip).to_contain_text(f"{split['date']:%Y-%m-%d}Observed: −{-split['change_pct']:.1f}%")
    shown = re.search(r"Expected: (.*?)%", tip.inner_text().replace("−", "-"))[1]
    assert float(shown) == pytest.approx(
        100 * np.expm1(split["expected"]), abs=0.011
    )  # the page rounds twice
    names = page.locator("#detail .legend").last.locator("span").all_inner_texts()
    assert names == ["S02", *re.findall(r"[(,] ?(\w+) [-+]", split["detail"])]
    assert len(names) == 4


def test_the_keyboard_walks_the_list(show, result):
    page = show(result)
    page.locator(LINES).first.focus()
    for _ in range(13):  # into the second page
        page.keyboard.press("ArrowDown")
    expect(page.locator("#anomaly-table .pager")).to_contain_text("14–")
    assert page.locator("#detail .when").inner_text() == column(page, 1)[0]


def test_the_first_screen_the_map_and_an_id_all_open_a_finding(show, result):
    wanted = result.anomalies.iloc[3]
    page = show(result, fragment=f"#{wanted['id']}")
    expect(page.locator("#detail .sentence")).to_have_text(wanted["detail"])
    page.fill("#filter-series", "no such series")
    page.click(".tiles .record")
    largest = result.anomalies["score"].abs().idxmax()
    expect(page.locator("#detail .sentence")).to_have_text(result.anomalies["detail"][largest])
    events = page.locator("#map-plot [data-mark][fill='var(--market)']")
    assert events.count() == len(result.market_events)
    events.first.click()
    expect(page.locator("#detail .sentence")).to_have_text(result.market_events["detail"].iloc[-1])
    expect(page.locator("#detail")).to_be_in_viewport()


def test_the_map_colours_each_cell_by_its_score(show):
    returns = shocked()
    returns.iloc[90, 2] -= 0.25
    page = show(scan(returns))
    pixel = "([x, y]) => [...document.querySelector('canvas').getContext('2d').getImageData(x, y, 1, 1).data]"
    assert page.evaluate(pixel, [120, 0]) == [0x17, 0x68, 0xB3, 255]
    assert page.evaluate(pixel, [90, 2]) == [0xC7, 0x53, 0x00, 255]
    assert page.evaluate(pixel, [10, 1]) == [0xE9, 0xEB, 0xEE, 255]


def test_the_outlook_is_that_of_the_table(show, result):
    page = show(result)
    page.fill("#outlook-series", "S03")
    wanted = result.outlook.query("series == 'S03' and step == 1")[["lower", "forecast", "upper"]].to_numpy()[
        0
    ]
    cells = page.locator("#outlook-table tbody td").all_inner_texts()
    printed = [float(text.replace("−", "-").removesuffix("%")) for text in cells[1:4]]
    assert printed == pytest.approx(100 * np.expm1(wanted), abs=0.007)
    assert page.locator("#fan h3").inner_text() == "S03"
    expect(page.locator("#fan .plot circle")).to_have_count(5)


def test_names_stay_text(show):
    prices = messy().iloc[:, :4].set_axis(HOSTILE, axis=1)
    prices.iloc[-1, 0] *= 1.5
    tested = r4ts.backtest(amended(r4ts.Panel.from_prices(prices), notes=tuple(HOSTILE)))
    page = show(tested)
    for part in ("#today", "#backtest", "#anomaly-table", "#factors", "#outlook-table", "#run"):
        assert all(name in page.locator(part).text_content() for name in HOSTILE), part
    assert page.locator("#detail h3").inner_text() == HOSTILE[0]
    expect(tip_at(page, page.locator("#map-plot [data-mark='0']"))).to_contain_text(HOSTILE[0])
    assert page.locator("img").count() == 0
    assert page.locator("script").count() == 3
