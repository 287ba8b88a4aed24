"""The page in Chromium, used as a reader would use it."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import r4ts
from r4ts.panel.panel import amended
from tests.report.conftest import SETTLED
from tests.simulated import market, messy, scan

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
    page = show(PANELS[name](), width=320)
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    assert page.evaluate(CUT_OFF, "#today .scroll, #anomaly-table .scroll, #outlook-table .scroll") == []
    assert page.locator("#map-plot canvas").is_visible()
    assert page.locator("#undrawn").is_hidden()
    page.evaluate("document.querySelectorAll('.choice button, tr[tabindex]').forEach((each) => each.click())")
    page.set_viewport_size({"width": 1366, "height": 768})
    expect(page.locator(".plot:empty")).to_have_count(0)
    assert not re.search(r"\b(NaN|nan|undefined|Infinity|null)\b", page.locator("main").inner_html())


def test_the_first_screen_needs_no_script_and_no_scrolling(show):
    result = scan(shocked(12))
    page = show(result, java_script_enabled=False)
    assert page.locator("#alerts h2").inner_text() == f"1 anomaly on {result.scores.index[-1]:%Y-%m-%d}"
    assert page.locator(".now .sentence").inner_text() == result.anomalies["detail"].iloc[-1]
    assert page.locator("#undrawn").is_visible()
    box = page.locator("#today").bounding_box()
    assert box["y"] + box["height"] <= 768


def test_filters_combine(show, result):
    page, found = show(result), result.anomalies
    expect(page.locator("#anomaly-table .pager")).to_contain_text(
        f"of {len(found) + len(result.market_events) + len(result.episodes)}"
    )
    page.fill("#filter-series", "s04")
    own = pd.concat([table["date"][table["series"] == "S04"] for table in (found, result.episodes)])
    dates = sorted(own.dt.strftime("%Y-%m-%d"), reverse=True)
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
    page.click(heading("Move"))
    moves = [float(text.replace("−", "-").removesuffix("%")) for text in column(page, 4)]
    assert moves == sorted(moves)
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
    assert float(shown) == round(100 * np.expm1(split["expected"]), 2)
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
    assert printed == list((100 * np.expm1(wanted)).round(2))
    assert page.locator("#fan h3").inner_text() == "S03"
    expect(page.locator("#fan .plot circle")).to_have_count(5)


def test_a_slip_of_the_unit_does_not_flatten_the_outlook(show):
    returns = market(rows=160, series=4)
    returns.iloc[-10, 0] = np.log(100)
    page = show(scan(returns))
    page.fill("#outlook-series", "S00")
    expect(page.locator("#fan")).to_contain_text(f"Off the chart: +9900.0% on {returns.index[-10]:%Y-%m-%d}.")
    assert page.locator("#fan .plot path[fill='var(--ahead)']").bounding_box()["height"] > 80


def test_counts_follow_the_other_filters_and_a_partial_name_is_pointed_out(show, result):
    page = show(result)
    page.fill("#filter-series", "S02")
    options = page.locator("#filter-kind option").all_inner_texts()
    assert {"split (1)", "market (0)"} <= set(options)
    expect(page.locator("#filter-notice")).to_be_empty()
    for box, notice in (("#filter-series", "#filter-notice"), ("#outlook-series", "#outlook-notice")):
        page.fill(box, "S0")
        expect(page.locator(notice)).to_have_text(
            "No series is named “S0”. Showing the 9 whose names hold it."
        )
    page.emulate_media(media="print")
    printed = page.locator("#filter-series").is_visible()
    page.emulate_media(media="null")
    assert printed


def test_focus_follows_enter_and_survives_the_last_page(show, result):
    page = show(result)
    for start in ("#alerts .findings a", LINES):
        page.locator(start).first.press("Enter")
        expect(page.locator("#detail")).to_be_focused()
    for _ in range(len(result.anomalies) // 13 + 2):
        page.locator("#anomaly-table button:text('Next')").press("Enter")
    expect(page.locator("#anomaly-table button[aria-disabled=true]:text('Next')")).to_be_focused()


def test_the_keyboard_walks_the_map(show, result):
    page = show(result)
    third = column(page, 1)[2]
    for key in ("ArrowLeft", "ArrowLeft", "ArrowLeft", "Enter"):
        page.locator("#map-plot svg").press(key)
    expect(page.locator("#map-said")).to_contain_text(third)
    expect(page.locator("#detail .when")).to_have_text(third)
    expect(page.locator("#detail")).to_be_focused()


def test_a_click_between_pixels_opens_the_mark_that_the_tip_named(show):
    returns = market(rows=900, series=3).clip(-0.02, 0.02)
    returns.iloc[[700, 701, 702], 0] += 0.3
    page = show(scan(returns, refit=400, alert_rate=1e-4), width=600, fragment="#map", device_scale_factor=2)
    marks = [page.locator(f"#map-plot [data-mark='{k}']") for k in range(page.locator("[data-mark]").count())]
    opened = set()
    for box in [mark.bounding_box() for mark in marks]:
        page.click("nav a[href='#map']")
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
    expect(page.locator("#detail")).to_contain_text("The chance of a fault in the data is")


def test_long_names_can_be_told_apart(show):
    names = [f"Global Equity Fund Class {a} ({b} hedged) Acc" for a in "AB" for b in ("EUR", "USD")]
    page = show(scan(shocked().set_axis(names, axis=1)), width=320)
    assert page.evaluate(CUT_OFF, "td.name, .legend span, .scroll") == []
    labels = page.locator("#map-plot text[text-anchor=end]").all_text_contents()
    assert len(set(labels)) == len(labels) == 5


def test_an_update_has_history_and_loadings(show):
    page = show(one_more_row())
    assert page.locator("#detail .plot").first.locator("rect").count() == 31
    assert page.locator("#factors .loadings tr").count() == 4


def test_the_theme_follows_the_system(show):
    page, colours = show(scan(shocked())), []
    pixel = "[...document.querySelector('canvas').getContext('2d').getImageData(120, 0, 1, 1).data].join()"
    for theme, up in (("dark", "102,176,245,255"), ("light", "23,104,179,255")):
        page.emulate_media(color_scheme=theme)
        page.evaluate(SETTLED)
        assert page.evaluate(pixel) == up
        colours.append(page.evaluate("getComputedStyle(document.body).backgroundColor"))
    assert colours == ["rgb(15, 21, 29)", "rgb(244, 246, 249)"]


def test_the_risk_section_is_that_of_the_tables(show):
    returns = market(rows=300, series=4).set_axis(HOSTILE, axis=1)
    returns.iloc[-1] -= 0.06
    result = scan(returns, refit=100)
    risk = r4ts.portfolio_risk(
        result, dict.fromkeys(HOSTILE, 0.25), groups=dict(zip(HOSTILE, "aabb", strict=True))
    )
    page, day = show(result, width=320, risk=risk), risk.history.iloc[-1]
    assert page.evaluate(CUT_OFF, "html, #risk .scroll") == []
    page.set_viewport_size({"width": 1366, "height": 768})
    page.click("#portfolio a")
    page.click("#risk-span button:text('All days')")
    breaches = page.locator("#risk-plot .plot circle")
    expect(breaches).to_have_count(int(risk.history["breach"].sum()))
    tip = f"Return: −{-day['return']:.2%}99% value at risk: −{day['var']:.2%}"
    expect(tip_at(page, breaches.last)).to_contain_text(tip)
    page.click("#risk-by button:text('Groups')")
    group = risk.contributions.query("by == 'group'").iloc[0]
    cells = page.locator("#risk-table tbody tr").first.locator("td").all_inner_texts()
    assert cells[:4] == [group["name"], "50.0%", f"{group['share']:.1%}", f"{group['var']:.2%}"]


def test_names_stay_text(show):
    prices = messy().iloc[:, :4].set_axis(HOSTILE, axis=1)
    prices.iloc[-1, 0] *= 1.5
    tested = r4ts.backtest(amended(r4ts.Panel.from_prices(prices), notes=tuple(HOSTILE)))
    page = show(tested)
    for part in ("#today", "#backtest", "#anomaly-table", "#factors", "#outlook-table", "#run"):
        assert all(name in page.locator(part).evaluate(TEXT_AND_TITLES) for name in HOSTILE), part
    assert page.locator("#detail h3").inner_text() == HOSTILE[0]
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
    episode = result.episodes.query("series == 'S03' and end.isna()").sort_values(["date", "score"]).iloc[-1]
    page = show(result)
    page.locator("#alerts").get_by_text(episode["detail"]).click()
    expect(page.locator("#detail")).to_contain_text(f"{episode['detail']}The episode is still open.")
    expect(page.locator("#detail .plot").first.locator(".stretch")).to_have_count(1)
    page.select_option("#filter-kind", "open episodes")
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
    expect(page.locator("#detail .when")).to_have_text(f"{episode['date']:%Y-%m-%d}")
    expect(page.locator("#detail .stretch")).to_have_count(1)
    expect(page.locator("#alerts")).to_contain_text("Episodes that are still open")


def test_a_printout_holds_the_whole_map(show, result):
    """Paper is narrower than the screen, and no script redraws for it."""
    page = show(result)
    before = page.evaluate(SHARES_OF_THE_MAP)
    page.emulate_media(media="print")
    after = page.evaluate(f"() => {{ document.body.style.width = '700px'; return ({SHARES_OF_THE_MAP})() }}")
    page.emulate_media(media="null")
    assert after == pytest.approx(before, abs=0.003)
    assert max(after) <= 1


def test_a_phone_has_room_for_a_whole_date(show, result):
    page = show(result, width=320, fragment="#anomalies?from=2018-12-28")
    natural = """(input) => {
        const copy = document.body.appendChild(input.cloneNode());
        copy.style.width = "auto";
        return copy.offsetWidth;
    }"""
    field = page.locator("#filter-from")
    assert field.bounding_box()["width"] >= field.evaluate(natural)


def test_a_long_update_offers_each_stretch_once(show):
    returns, monitor = market(rows=400, series=3), r4ts.Monitor(refit=100)
    monitor.update(r4ts.Panel.from_returns(returns[:150]))
    page = show(monitor.update(r4ts.Panel.from_returns(returns[150:])))
    assert page.locator("#series .choice button").all_inner_texts() == ["All days", "Last 250", "Last 60"]
    expect(page.locator("#outlook-table thead")).to_contain_text("Past R²")


def test_one_row_is_no_track_record(show):
    page = show(one_more_row())
    assert page.locator("#outlook-table th").all_inner_texts() == ["Series", "Lower", "Forecast", "Upper"]
    expect(page.locator("#record")).to_contain_text("This update has too few days to judge them by.")
    expect(page.locator("#record-plot .plot, #health .plot")).to_have_count(0)


def test_levels_sort_by_the_values_that_are_shown(show):
    returns = market(rows=200, series=6)
    returns.iloc[120] -= 0.15
    returns.iloc[150, 0] += 0.3
    result = r4ts.scan(r4ts.Panel.from_levels(returns.cumsum() + 5))
    page = show(result, fragment="#anomalies?sort=Value")
    blank = [not text for text in column(page, 4)]
    assert len(result.market_events)
    assert blank == sorted(blank)
    assert set(blank) == {True, False}


@pytest.mark.parametrize("width", [320, 1280])
def test_a_large_score_and_a_share_stay_whole_in_a_wide_font(show, width):
    returns = market(rows=300, series=4)
    returns.iloc[-1, 0] -= 1.5
    result = scan(returns, refit=100)
    page = show(result, width=width)
    page.evaluate("document.body.style.fontFamily = 'monospace'")
    assert result.scores.iloc[-1, 0] < -100
    assert page.evaluate(CUT_OFF, ".number, .shares button, #today .scroll, #anomaly-table .scroll") == []
    lines = """(part) => {
        const range = new Range();
        range.selectNodeContents(part);
        return range.getClientRects().length;
    }"""
    assert page.locator(".shares b").first.evaluate(lines) == 1


def test_a_kind_is_not_styled_by_its_name(result, show):
    """The kind "bar" has the name of the charts' bars."""
    kinds = result.findings["kind"].replace({"split": "bar"})
    page = show(replace(result, findings=result.findings.assign(kind=kinds)))
    heights = []
    for kind in ("bar", "move"):
        page.select_option("#filter-kind", kind)
        heights.append(page.locator("#detail .kind").bounding_box()["height"])
    assert heights[0] == heights[1]
