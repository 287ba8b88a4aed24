"""What the page draws, in Chromium. A test uses one page for all that it can: opening one takes longest."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import r4ts
from r4ts.panel.panel import amended
from tests.report.conftest import SETTLED
from tests.report.metrics import NAMES, metrics
from tests.report.page.test_feed_faults import swapped
from tests.simulated import market, messy, scan, scan_levels, scan_prices

expect = pytest.importorskip("playwright.sync_api").expect

LINES = "#anomaly-table tbody tr"
CUT_OFF = """(parts) => [...document.querySelectorAll(parts)]
    .filter((part) => part.scrollWidth > part.clientWidth).map((part) => part.innerText)"""
SHARES_OF_THE_MAP = """() => {
    const host = document.querySelector("#map-plot").getBoundingClientRect();
    return ["canvas", "[data-mark='0']", "rect.axis"].flatMap((part) => {
        const box = document.querySelector(`#map-plot ${part}`).getBoundingClientRect();
        return [(box.right - host.left) / host.width, (box.bottom - host.top) / host.height];
    });
}"""
PRESS_EVERYTHING = """() => document
    .querySelectorAll(".choice button, tr[tabindex]:is(:first-child, :nth-child(2), :last-child)")
    .forEach((each) => each.click())"""
NATURAL_WIDTH = """(input) => {
    const copy = document.body.appendChild(input.cloneNode());
    copy.style.width = "auto";
    return copy.offsetWidth;
}"""
LINES_OF_TEXT = """(part) => {
    const range = new Range();
    range.selectNodeContents(part);
    return range.getClientRects().length;
}"""
PIXEL = "([x, y]) => [...document.querySelector('canvas').getContext('2d').getImageData(x, y, 1, 1).data]"
TEXT_AND_TITLES = "(part) => part.textContent + [...part.querySelectorAll('[title]')].map((e) => e.title)"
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


def odd_units(**settings):
    returns = shocked()
    returns.iloc[100] -= 0.15
    return r4ts.scan(r4ts.Panel.from_levels(returns.cumsum() * [1e-6, 1, 1e3, 1e12] - 3, **settings))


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


def check_drawn_and_fits_a_phone(page):
    """Of a page that is 320 pixels wide. It is left at a desktop's width."""
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    assert page.evaluate(CUT_OFF, "#today .scroll, #anomaly-table .scroll, #outlook-table .scroll") == []
    assert page.evaluate("document.querySelector('#undrawn').offsetHeight") == 0
    page.evaluate(PRESS_EVERYTHING)
    page.set_viewport_size({"width": 1366, "height": 768})
    expect(page.locator(".plot:empty")).to_have_count(0)
    assert not re.search(r"\b(NaN|nan|undefined|Infinity|null)\b", page.inner_html("main"))


HOURS = pd.date_range("2024-03-28", periods=160, freq="h", tz="CET")
MONTHS = pd.date_range("1926-01", periods=160, freq="MS")
ODD_NAMES = [7, ("a", 1), "x" * 300, "\u202e\x1b"]
PANELS = {
    "more series than the map can name": lambda: scan(shocked(150, 110)),
    "one series, no anomalies": lambda: scan(market(rows=70, series=1).clip(-0.01, 0.01), horizon=1),
    "differences": lambda: odd_units(difference=True),
    "text labels": lambda: scan(shocked().set_axis([f"<b>run {k}" for k in range(160)])),
    "hours": lambda: scan(shocked().set_axis(HOURS)),
    "months and odd names": lambda: scan(shocked().set_axis(MONTHS).set_axis(ODD_NAMES, axis=1)),
    "bad prices": bad_first_price,
    "failed windows": all_failed,
}


@pytest.mark.parametrize("name", PANELS)
def test_every_kind_of_panel_is_drawn_and_fits_a_phone(show, name):
    page = show(PANELS[name](), width=320)
    assert page.locator("#map-plot canvas").is_visible()
    check_drawn_and_fits_a_phone(page)


def test_undated_rows_are_filtered_by_number(show):
    page = show(scan(shocked().set_axis(range(1000, 1160)), rank=0, horizon=400), width=320)
    check_drawn_and_fits_a_phone(page)
    page.fill("#filter-from", "1120")
    page.fill("#filter-to", "1120")
    assert column(page, 1) == ["row 1120"]


def test_levels_sort_by_the_values_that_are_shown(show):
    result = odd_units()
    page = show(result, width=320, fragment="#anomalies?sort=Value")
    check_drawn_and_fits_a_phone(page)
    blank = [not text for text in column(page, 4)]
    assert len(result.market_events)
    assert blank == sorted(blank)
    assert set(blank) == {True, False}


def test_an_update_of_one_row_has_history_and_loadings_but_no_track_record(show):
    page = show(one_more_row(), width=320)
    check_drawn_and_fits_a_phone(page)
    assert page.locator("#detail .plot").first.locator("rect").count() == 31
    assert page.locator("#factors .loadings tr").count() == 4
    assert page.locator("#outlook-table th").all_inner_texts() == ["Series", "Lower", "Forecast", "Upper"]
    assert page.locator("#record, #health, .tiles").count() == 0


def test_long_names_large_scores_and_dates_stay_whole(show):
    names = [f"Global Equity Fund Class {a} ({b} hedged) Acc" for a in "AB" for b in ("EUR", "USD")]
    returns = market(rows=300, series=4).set_axis(names, axis=1)
    returns.iloc[-1, 0] -= 1.5
    result = scan(returns, refit=100)
    assert result.scores.iloc[-1, 0] < -100
    page = show(result, width=320, fragment="#anomalies?from=2018-12-28")
    assert page.evaluate(CUT_OFF, "td.name, .legend span, .scroll") == []
    labels = page.locator("#map-plot text[text-anchor=end]").all_text_contents()
    assert len(set(labels)) == len(labels) == 5
    field = page.locator("#filter-from")
    assert field.bounding_box()["width"] >= field.evaluate(NATURAL_WIDTH)

    page.evaluate("document.body.style.fontFamily = 'monospace'")  # a wide font
    for width in (320, 1280):
        page.set_viewport_size({"width": width, "height": 768})
        assert page.evaluate(CUT_OFF, ".number, .shares button, #today .scroll, #anomaly-table .scroll") == []
        assert page.locator(".shares b").first.evaluate(LINES_OF_TEXT) == 1


def test_the_first_screen_needs_no_script_and_no_scrolling(show):
    result = scan(shocked(12))
    page = show(result, java_script_enabled=False)
    assert page.locator("#alerts h2").inner_text() == f"1 anomaly on {result.scores.index[-1]:%Y-%m-%d}"
    assert page.locator(".now .sentence").inner_text() == result.anomalies["detail"].iloc[-1]
    assert page.locator("#undrawn").is_visible()
    box = page.locator("#today").bounding_box()
    assert box["y"] + box["height"] <= 768


def test_the_list_sorts_by_value_and_its_counts_follow_the_filters(show, result):
    page = show(result)
    heading = "#anomaly-table th button:text-is('{}')".format
    page.click(heading("Score"))
    texts = column(page, 6)
    page.click("#anomaly-table button:text('Next')")
    texts += column(page, 6)
    sizes = [abs(float(text.replace("−", "-"))) for text in texts if text]
    assert sizes == sorted(sizes, reverse=True)
    assert sizes[0] == round(result.anomalies["score"].abs().max(), 1)
    assert texts[-1] == ""  # stale and invalid values have no score, and come last
    page.click(heading("Move"))
    moves = [float(text.replace("−", "-").removesuffix("%")) for text in column(page, 4)]
    assert moves == sorted(moves)
    page.click(heading("Series"))
    assert column(page, 2)[0] == "broken peg"
    page.click(heading("Series"))
    assert column(page, 2)[0] == "Whole panel"
    assert page.evaluate("location.hash") == "#anomalies?sort=-Series"

    expect(page.locator("#anomaly-table .pager")).to_contain_text(f"of {len(result.findings)}")
    page.fill("#filter-series", "s02")
    options = page.locator("#filter-kind option").all_inner_texts()
    assert {"split (1)", "market (0)"} <= set(options)
    expect(page.locator("#filter-notice")).to_be_empty()
    for box, notice in (("#filter-series", "#filter-notice"), ("#outlook-series", "#outlook-notice")):
        page.fill(box, "S0")
        expect(page.locator(notice)).to_have_text(
            "No series is named “S0”. Showing the 9 whose names hold it."
        )


def test_choosing_an_anomaly_shows_its_values_and_its_peers(show, result):
    split = result.anomalies.query("kind == 'split'").iloc[0]
    kinds = result.findings["kind"].replace({"invalid": "bar"})
    page = show(replace(result, findings=result.findings.assign(kind=kinds)))
    page.select_option("#filter-kind", "split")
    expect(page.locator("#detail .sentence")).to_have_text(split["detail"])
    tip = tip_at(page, page.locator("#detail .plot rect[fill='var(--down)']"))
    expect(tip).to_contain_text(f"{split['date']:%Y-%m-%d}Observed: −{-split['change_pct']:.1f}%")
    shown = re.search(r"Expected: (.*?)%", tip.inner_text().replace("−", "-"))[1]
    assert float(shown) == round(100 * np.expm1(split["expected"]), 2)
    names = page.locator("#detail .legend").last.locator("span").all_inner_texts()
    assert names == ["S02", *result.findings.query("kind == 'split'")["peers"].iloc[0]]
    assert len(names) == 4

    height = page.locator("#detail .kind").bounding_box()["height"]
    page.select_option("#filter-kind", "bar")  # which is also the name of the charts' bars
    assert page.locator("#detail .kind").bounding_box()["height"] == height


def test_the_keyboard_walks_the_list_and_the_map(show, result):
    page = show(result)
    page.locator(LINES).first.focus()
    for _ in range(13):  # into the second page
        page.keyboard.press("ArrowDown")
    expect(page.locator("#anomaly-table .pager")).to_contain_text("14–")
    assert page.inner_text("#detail .when") == column(page, 1)[0]
    page.focus("#anomaly-table button:text('Next')")
    for _ in range(len(result.findings) // 13):
        page.keyboard.press("Enter")
    expect(page.locator("#anomaly-table button[aria-disabled=true]:text('Next')")).to_be_focused()

    page.focus("#map-plot svg")
    for key in ("Home", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#map-said")).to_contain_text(result.findings["detail"].iloc[0])
    expect(page.locator("#detail .sentence")).to_have_text(result.findings["detail"].iloc[0])
    expect(page.locator("#detail")).to_be_focused()


def test_a_link_opens_its_place_and_can_be_copied(show, result):
    page = show(result, fragment="#outlook")
    assert 40 <= page.locator("#outlook h2").bounding_box()["y"] <= 70
    assert page.locator("#map #row-score-plot svg").count() == 1

    events = page.locator("#map-plot [data-mark][fill='var(--market)']")
    assert events.count() == len(result.market_events)
    page.fill("#filter-from", "2018-01-01")
    events.first.click()
    expect(page.locator("#detail .sentence")).to_have_text(result.market_events["detail"].iloc[-1])
    link = f"{page.url.partition('#')[0]}#{result.market_events['id'].iloc[-1]}"
    page.evaluate("() => { navigator.clipboard.writeText = async (text) => { window.copied = text } }")
    page.click("#detail .copy")
    assert page.evaluate("window.copied") == link
    page.evaluate("() => { navigator.clipboard.writeText = () => Promise.reject() }")
    page.click("#detail .copy")
    expect(page.locator("#detail input")).to_have_value(link)

    page.evaluate("() => { location.hash = 'x0123' }")
    expect(page.locator("#unknown")).to_contain_text("no finding or section “x0123”")
    expect(page.locator("#unknown")).to_be_in_viewport()


def test_the_map_colours_each_cell_by_its_score_in_either_theme(show):
    returns = shocked()
    returns.iloc[90, 2] -= 0.25
    page = show(scan(returns))
    assert page.evaluate(PIXEL, [90, 2]) == [0xC7, 0x53, 0x00, 255]
    assert page.evaluate(PIXEL, [10, 1]) == [0xE9, 0xEB, 0xEE, 255]
    themes = [("dark", [102, 176, 245], "rgb(15, 21, 29)"), ("light", [23, 104, 179], "rgb(244, 246, 249)")]
    for theme, up, paper in themes:
        page.emulate_media(color_scheme=theme)
        page.evaluate(SETTLED)
        assert page.evaluate(PIXEL, [120, 0]) == [*up, 255]
        assert page.evaluate("getComputedStyle(document.body).backgroundColor") == paper


def test_the_outlook_is_that_of_the_table_and_a_frozen_series_is_marked_and_last(show):
    returns = market(rows=160, series=4)
    returns.iloc[-10, 0] = np.log(100)  # a slip of the unit
    returns["S01"] *= 20
    returns.iloc[-20:, 1] = 0.0
    result = scan(returns)
    coming = result.outlook.query("step == 1").set_index("series")
    assert coming["lower"].idxmin() == "S01"
    page = show(result)
    names = page.locator("#outlook-table td.name")
    assert names.all_inner_texts()[-1] == "S01 frozen"
    names.last.click()
    expect(page.locator("#fan .problem")).to_contain_text("Not judged on the latest day.")

    page.fill("#outlook-series", "S00")
    cells = page.locator("#outlook-table tbody td").all_inner_texts()
    printed = [float(text.replace("−", "-").removesuffix("%")) for text in cells[1:4]]
    wanted = coming.loc["S00", ["lower", "forecast", "upper"]].to_numpy(float)
    assert printed == list((100 * np.expm1(wanted)).round(2))
    expect(page.locator("#fan .plot circle")).to_have_count(5)
    expect(page.locator("#fan")).to_contain_text(f"Off the chart: +9900.0% on {returns.index[-10]:%Y-%m-%d}.")
    assert page.locator("#fan .plot path[fill='var(--ahead)']").bounding_box()["height"] > 80


def test_a_click_between_pixels_opens_the_mark_that_the_tip_named(show):
    returns = market(rows=900, series=3).clip(-0.02, 0.02)
    returns.iloc[[700, 701, 702], 0] += 0.3
    page = show(scan(returns, refit=400, alert_rate=1e-4), width=600, fragment="#map", device_scale_factor=2)
    marks = [page.locator(f"#map-plot [data-mark='{k}']") for k in range(page.locator("[data-mark]").count())]
    opened = set()
    for box in [mark.bounding_box() for mark in marks]:
        page.evaluate("location.hash = 'map'")
        expect(page.locator("#map")).to_be_focused()
        page.evaluate(SETTLED)
        page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        opened.add(page.evaluate("location.hash"))
    assert len(opened) == len(marks) >= 2


def test_the_search_shows_everything_about_one_series(show):
    prices = (100 * np.exp(shocked(6).cumsum())).round(2)
    volume = pd.DataFrame(1_230_000.0, prices.index, prices.columns)
    result = r4ts.scan(amended(r4ts.Panel.from_prices(prices), bars={"volume": volume}))
    page = show(result)
    page.fill("#search", "s0")
    page.press("#search", "Enter")
    expect(page.locator("#series .matches a")).to_have_count(6)
    page.locator("#series .matches a").first.click()
    expect(page.locator("#series .line h3")).to_have_text("S00")
    expect(page.locator("#series")).to_be_in_viewport()
    loading = result.loadings.query("series == 'S00' and model == 'same_day' and factor == 1")["loading"]
    for text in (f"{loading.iloc[-1]:+.2f}", "Next day:", *(f"S0{j}" for j in range(1, 6))):
        expect(page.locator("#series .trio")).to_contain_text(text)
    expect(tip_at(page, page.locator("#series [aria-label=Volume]"))).to_contain_text("Volume: 1.23M")
    found = result.anomalies.set_index(["date", "series"]).loc[prices.index[-40], "S00"]
    dot = page.locator("#series .pair .plot circle[fill='var(--up)']").last
    expect(tip_at(page, dot)).to_contain_text(f"Price: {prices.iloc[-40, 0]:g}{found['detail']}")
    dot.click(force=True)
    expect(page.locator("#detail .sentence")).to_have_text(found["detail"])
    expect(page.locator("#detail")).to_contain_text("the chance of a fault in the data is")


def test_names_stay_text(show):
    prices = messy().iloc[:, :4].set_axis(HOSTILE, axis=1)
    prices.iloc[-1, 0] *= 1.5
    tested = r4ts.backtest(amended(r4ts.Panel.from_prices(prices), notes=tuple(HOSTILE)))
    page = show(tested, width=320)
    check_drawn_and_fits_a_phone(page)
    for part in ("#today", "#backtest", "#anomaly-table", "#factors", "#outlook-table", "#run"):
        assert all(name in page.locator(part).evaluate(TEXT_AND_TITLES) for name in HOSTILE), part
    page.click("#alerts .now a")
    expect(page.locator("#detail h3")).to_have_text(HOSTILE[0])
    page.fill("#search", "<")
    assert set(page.locator("#search-suggestions li").all_inner_texts()) == {HOSTILE[0], *HOSTILE[2:]}
    page.keyboard.press("Escape")
    expect(tip_at(page, page.locator("#map-plot [data-mark='0']"))).to_contain_text(HOSTILE[0])
    for name in HOSTILE:
        page.locator("#today .scores").get_by_title(name).click()
        expect(page.locator("#series .line h3")).to_have_text(name)
    assert page.locator("img").count() == 0
    assert page.locator("script").count() == 3


def test_an_episode_is_a_span_on_the_map_and_on_its_series(show):
    returns = market(rows=400)
    returns.iloc[-12:, 3] += 0.02
    result = scan(returns, refit=100)
    episode = result.still_open.query("series == 'S03'").sort_values(["date", "score"]).iloc[-1]
    page = show(result)
    page.locator("#alerts").get_by_text(episode["detail"]).click()
    expect(page.locator("#detail")).to_contain_text(f"raised on {episode['date']:%F}, and is still open.")
    expect(page.locator("#detail .plot").first.locator(".stretch")).to_have_count(1)
    page.select_option("#filter-kind", "still open")
    assert page.locator(LINES).count() == result.episodes["end"].isna().sum()
    assert page.locator("#map-plot .stretch").count() == len(result.episodes)
    page.click("#detail h3 a")
    expect(page.locator("#series .pair .stretch")).to_have_count(list(result.episodes["series"]).count("S03"))


def test_an_update_shows_an_episode_that_was_raised_long_before_it(show):
    returns, monitor = market(rows=420), r4ts.Monitor(refit=100)
    returns.iloc[300:, 3] *= np.linspace(3, 30, 120)
    monitor.update(r4ts.Panel.from_returns(returns[:-1], log=True))
    result = monitor.update(r4ts.Panel.from_returns(returns[-1:], log=True))
    episode = result.open_episodes.iloc[0]
    assert episode["date"] < returns.index[-62]
    page = show(result, fragment=f"#{episode['id']}")
    expect(page.locator("#detail .when")).to_have_text(f"since {episode['start']:%Y-%m-%d}")
    expect(page.locator("#detail .stretch")).to_have_count(1)
    expect(page.locator("#alerts")).to_contain_text("Still open")


def test_a_printout_holds_the_filters_and_the_whole_map(show, result):
    """Paper is narrower than the screen, and no script redraws for it."""
    page = show(result)
    before = page.evaluate(SHARES_OF_THE_MAP)
    page.emulate_media(media="print")
    after = page.evaluate(f"() => {{ document.body.style.width = '700px'; return ({SHARES_OF_THE_MAP})() }}")
    has_filters = page.locator("#filter-series").is_visible()
    page.emulate_media(media="null")
    assert has_filters
    assert after == pytest.approx(before, abs=0.003)
    assert max(after) <= 1


def test_a_long_update_offers_each_stretch_once(show):
    returns, monitor = market(rows=400, series=3), r4ts.Monitor(refit=100)
    monitor.update(r4ts.Panel.from_returns(returns[:150]))
    page = show(monitor.update(r4ts.Panel.from_returns(returns[150:])))
    assert page.locator("#series .choice button").all_inner_texts() == ["All days", "Last 250", "Last 60"]
    expect(page.locator("#outlook-table thead")).to_contain_text("Past R²")


def test_a_swap_is_one_line_and_opens_from_the_first_screen_and_from_its_series(show):
    result = scan_prices(swapped())
    details = list(result.episodes.query("kind == 'swapped'")["detail"])
    page = show(result, fragment="#anomalies?kind=swapped&series=S04")
    assert column(page, 2) == ["S00 +1"]
    assert page.locator("#map-plot .stretch.fault").count() == 2
    page.click("#trust .feed a")
    assert page.inner_text("#detail .sentence") == details[0]
    assert page.locator("#detail .caption").last.inner_text().startswith("Beside the other series")
    page.fill("#search", "S04")
    page.press("#search", "Enter")
    assert page.inner_text("#series .problem") == f"Not judged on the latest day. {details[1]}"


def test_an_incident_opens_from_its_dot_and_is_found_by_any_series_that_carries_it(show):
    result = scan_levels(metrics())
    page = show(result, fragment="#today?kind=incident")
    page.fill("#filter-series", NAMES[1])
    assert column(page, 2) == ["cpu +1"]
    expect(page.locator("#row-score-plot .stretch")).to_have_count(2)
    page.locator("#row-score-plot circle").first.click()
    expect(page.locator("#detail")).to_be_focused()
    expect(page.locator("#detail .carriers a")).to_have_text(NAMES[:2])
    page.locator("#detail .carriers a").last.click()
    incident = result.episodes.query("kind == 'level'").iloc[0]
    expect(page.locator("#series .findings")).to_contain_text(incident["detail"])
