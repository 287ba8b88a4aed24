"""Finding one's way about the page, in Chromium and Firefox, at a desktop's size and a phone's."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import r4ts
from r4ts.report.page.render import render
from tests.report.metrics import metrics
from tests.report.page import drivers
from tests.simulated import grown, logs, market, scan, scan_levels

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")  # Marionette leaves sockets open

SIZES = {"desktop": (1280, 800), "phone": (390, 844)}
ROWS = 260
BAD_ROW = 215
NAMES = [*(f"S{j:02}" for j in range(27)), "AS", "SA", "S"]
WRONG = NAMES[:8]  # on the bad row
DRIFTING = "S10"
STALE = "S11"
FROZEN = "S12"
LINES = "#anomaly-table tbody tr"
DATES, SERIES, KINDS = (f"{LINES} td:nth-child({k})" for k in (1, 2, 3))
CARD = "#detail .sentence"
NEXT = "#anomaly-table [data-focus=Next]"
LIST_STATE = f"""[
    all("#anomalies input, #anomalies select").map((input) => input.value),
    texts("{LINES}, #anomaly-table .pager span"),
]"""


class Report(NamedTuple):
    path: object
    result: object
    risk: object


def eventful():
    """With something of every kind, and so with every section but that on leads."""
    returns = market(3, ROWS, len(NAMES), specific=0.005).set_axis(NAMES, axis=1)
    factor = returns.mean(axis=1).to_frame("Mkt")
    returns.iloc[:, 13:20] += market(5, ROWS, 1, specific=0).to_numpy()
    returns.iloc[120:145, NAMES.index(DRIFTING)] -= 0.012
    returns.iloc[-42:-17, 9] += 0.012  # an episode that only ends among the latest rows
    returns.iloc[150:180, NAMES.index(STALE)] = 0.0
    returns[FROZEN] *= 4  # the widest interval
    returns.iloc[-20:, NAMES.index(FROZEN)] = 0.0
    for k in range(30):
        returns.iloc[70 + 6 * k, 20 + k % 10] += 0.1
    returns.iloc[-1] -= 0.05 * (returns.columns != FROZEN)
    returns.iloc[-1, 20:25] += [0.2, -0.3, 0.25, -0.22, 0.28]
    prices = grown(returns)
    prices.iloc[BAD_ROW, : len(WRONG)] *= [1.1, 0.9] * 4
    rate = grown(market(1, ROWS, 1, common=0.0)).set_axis(["EURUSD"], axis=1) / 90

    result = r4ts.scan([prices, rate], exog=logs(factor), refit=100)
    book = pd.DataFrame({"ticker": ["S00", "S01"], "value": [600, 400], "currency": ["USD", "EUR"]})
    return result, r4ts.portfolio_risk(result, book, benchmark="S02", scenarios=[{"Mkt": -0.1}])


def minutes():
    """Its rows are all of one day, so that no date can pick the latest."""
    return scan_levels(metrics()), None


def still():
    return scan(market(rows=70, series=2) * 0), None


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    @cache
    def report(make):
        result, risk = make()
        path = tmp_path_factory.mktemp("page") / "report.html"
        path.write_text(render(result, risk), encoding="utf-8")
        return Report(path, result, risk)

    return report


@pytest.fixture(scope="module")
def chromium(browser):
    return drivers.Chromium(browser.new_page(offline=True))


@pytest.fixture(scope="module")
def firefox(tmp_path_factory):
    with drivers.firefox(tmp_path_factory.mktemp("firefox")) as tab:
        yield tab


@pytest.fixture(
    scope="module", params=[(name, size) for name in ("chromium", "firefox") for size in SIZES], ids="-".join
)
def tab(request):
    name, size = request.param
    tab = request.getfixturevalue(name)
    tab.resize(*SIZES[size])
    return tab


@pytest.fixture
def report(tab, reports):
    """The eventful page, open at its top."""
    tab.open(reports(eventful).path)
    return reports(eventful)


def by_menu(tab, address):
    if tab.value("shows('#menu-button')"):
        tab.click("#menu-button")
    tab.click(f"nav a[href='#{address}']")


def found(report, **facts):
    """The first finding that has these facts."""
    findings = report.result.findings
    return findings[np.logical_and.reduce([findings[name] == fact for name, fact in facts.items()])].iloc[0]


def span(first, last):
    return f"{first:%F} to {last:%F}"


def is_near(scroll):
    """Firefox may round a scroll position either way."""
    return f"Math.abs(scrollY - {scroll}) < 2"


def n_listed(tab):
    return int(tab.texts("#anomaly-table .pager span")[0].split(" of ")[1])


def test_the_first_screen_leads_with_the_risk_now(tab, report):
    now = f"{report.risk.outlook['var'].iloc[0]:.2%}"
    ended = f"{report.risk.history['var'].iloc[-1]:.2%}"
    tab.expect_to_see("#portfolio h2")
    (headline,) = tab.texts("#portfolio h2")
    assert now in headline
    assert ended not in headline
    assert ended in tab.texts("#portfolio .outcome")[0]


def test_what_lasts_is_found_on_any_date_of_its_span(tab, reports):
    report = reports(eventful)
    dates = report.result.scores.index
    drift = found(report, series=DRIFTING, kind="drift")
    assert drift["start"] < drift["date"] < drift["end"]
    tab.open(report.path, f"#anomalies?series={DRIFTING}&kind=drift")
    tab.type_date("#filter-from", drift["end"])
    tab.expect_texts(DATES, [span(drift["start"], drift["end"])])

    def look_up(series, kind, date):
        tab.value(f"location.hash = 'anomalies?series={series}&kind={kind}&from={date:%F}&to={date:%F}'")

    look_up(DRIFTING, "drift", drift["end"] + pd.offsets.BDay())
    tab.expect_texts(DATES, [])
    look_up(DRIFTING, "split", drift["start"])
    tab.expect("one('#filter-kind').value", "split")
    assert tab.texts(DATES) == []
    look_up(DRIFTING, "drift", drift["start"])
    tab.expect_texts(KINDS, ["drift"])
    look_up(STALE, "stale", dates[178])
    tab.expect_texts(DATES, [span(dates[149], dates[178])])
    look_up(FROZEN, "stale", dates[-1])
    tab.expect_texts(DATES, [f"since {dates[-20]:%F}"])


def test_back_escape_and_close_return_to_the_same_line(tab, report):
    by_menu(tab, "anomalies")
    tab.select("#filter-kind", "move")
    tab.type("#filter-series", "S2")
    tab.click("#anomalies h2")
    tab.click(NEXT)
    tab.value("scrollBy(0, 40)")
    before = tab.value(LIST_STATE)
    scroll = tab.value("scrollY")

    ways = [tab.back, lambda: tab.press("Escape"), lambda: tab.click("#detail .close")]
    for line, leave in enumerate(ways, start=2):
        tab.click(f"{LINES}:nth-child({line}) td")
        tab.expect_to_see("#detail .close")
        assert tab.texts("#detail h3") == tab.texts(SERIES)[line - 1 : line]
        leave()
        tab.expect(f"document.activeElement === one('{LINES}:nth-child({line})')")
        assert tab.value(LIST_STATE) == before
        assert tab.value(is_near(scroll))
        assert tab.texts(CARD) == []

    tab.press("Enter")
    tab.expect("document.activeElement.id", "detail")
    card = tab.texts(CARD)
    tab.reload()
    tab.expect_to_see(CARD)
    assert tab.texts(CARD) == card
    by_menu(tab, "anomalies")
    tab.expect_to_see("#filter-kind")
    assert tab.texts(CARD) == []
    assert tab.value(LIST_STATE) == before


def test_a_finding_that_was_opened_from_elsewhere_can_be_closed(tab, reports):
    report = reports(eventful)
    wanted = found(report, kind="move")
    tab.open(report.path, f"#{wanted['id']}?kind=drift")
    tab.expect_texts(CARD, [wanted["detail"]])
    tab.click("#detail .close")
    tab.expect_to_see(f"{LINES}:focus")
    assert tab.texts(f"{LINES}:focus .date") == [f"{wanted['date']:%F}"]

    by_menu(tab, "today")
    tab.value("one('.tiles').scrollIntoView({block: 'center'})")
    scroll = tab.value("scrollY")
    tab.click(".tiles .record")
    tab.expect_to_see(CARD)
    tab.press("Escape")
    tab.expect(f"{is_near(scroll)} && document.activeElement.matches('.record')")


def test_each_count_opens_what_it_counts(tab, reports):
    report = reports(eventful)
    findings = report.result.findings
    first = report.result.scores.index[-20]
    is_open_episode = findings["start"].notna() & findings["end"].isna()
    recent = findings[(findings["date"] >= first) | (findings["end"] >= first) | is_open_episode]
    n_new = int((findings["date"] == findings["date"].max()).sum())
    assert (recent["date"] < first).any()

    tab.open(report.path, "#today?series=S09&kind=stale&to=2018-01-05")
    for link, wanted in ((".tiles .recent b", len(recent)), ("#alerts .more a", n_new)):
        assert str(wanted) in tab.texts(link)[0].split()
        tab.click(link)
        tab.expect_to_see("#filter-kind")
        assert n_listed(tab) == wanted
        tab.back()
        tab.expect("one('#filter-series').value", "S09")

    assert "BY SCORE" in tab.texts(".tiles .record .label")[0]
    tab.click(".tiles .record")
    anomalies = report.result.anomalies
    tab.expect_texts(CARD, [anomalies["detail"][anomalies["score"].abs().idxmax()]])


def test_a_bad_row_comes_first_and_holds_its_values(tab, reports):
    report = reports(eventful)
    bad_row = found(report, kind="bad_row")
    values = report.result.findings.query("bad_row == @bad_row.id")
    assert set(values["series"]) >= set(WRONG)
    last = f"{values['date'].max():%F}"
    tab.open(report.path, f"#anomalies?kind=likely+faults&from={bad_row['start']:%F}&to={last}")
    tab.expect_texts(KINDS, ["bad_row"])

    tab.type("#filter-series", WRONG[-1])
    tab.expect_texts(KINDS, ["bad_row"])
    tab.click(f"{LINES} td")
    assert set(tab.value("all('#detail .held a').map((link) => link.hash.slice(1))")) == set(values["id"])
    tab.click(f"#detail .held a[href='#{values['id'].iloc[0]}']")
    tab.expect_texts(CARD, [values["detail"].iloc[0]])
    tab.click("#detail .holder a")
    tab.expect_texts(CARD, [bad_row["detail"]])


def test_the_menu_shows_every_section_and_each_has_its_place(tab, report):
    sections = tab.value("all('section').map((section) => section.id)")
    assert {"scenarios", "benchmark", "currencies", "betas"} <= set(sections)
    assert tab.value("all('nav a').map((link) => link.hash.slice(1))") == sections
    if tab.value("shows('#menu-button')"):
        tab.click("#menu-button")
    tab.expect_to_see("nav a")
    tab.click("nav a[href='#currencies']")
    tab.expect_to_see("#currencies h2, #currencies td")
    euro = report.risk.contributions.query("by == 'currency'").iloc[1]
    figures = [f"{euro['weight']:.1%}", f"{euro['share']:.1%}", f"{euro['var']:.2%}"]
    assert tab.texts("#currencies tbody tr:last-child td") == ["EUR", *figures]
    assert tab.value("document.documentElement.scrollWidth <= innerWidth")


def test_the_search_suggests_the_exact_name_first(tab, report):
    tab.type("#search", "s")
    tab.expect_to_see("#search-suggestions li")
    assert tab.texts("#search-suggestions li")[:2] == ["S", "S00"]
    for key in ("ArrowDown", "ArrowDown", "Enter"):
        tab.press(key)
    tab.expect_texts("#series .line h3", ["S00"])
    tab.expect_to_see("#series .line h3")

    tab.type("#filter-series", "a")
    tab.expect_texts("#filter-series-suggestions li", ["AS", "SA"])
    tab.click("#filter-series-suggestions li:last-child")
    tab.expect(f"[...new Set(texts('{SERIES}'))]", ["SA"])


def test_incidents_have_their_place(tab, reports):
    tab.open(reports(minutes).path)
    tab.expect_to_see("#row-score-plot svg")
    assert tab.texts(".tiles .recent b") == ["1 finding"]
    tab.click(".tiles .recent")
    tab.expect_texts(DATES, ["since 2024-03-01 11:20"])
    by_menu(tab, "anomalies?kind=incident")
    tab.expect_texts(SERIES, ["disk", "cpu +1"])
    assert tab.texts(DATES)[1] == "2024-03-01 05:00 to 2024-03-01 05:30"


def test_a_section_with_nothing_to_say_is_absent(tab, reports):
    tab.open(reports(still).path, "#anomalies")
    wanted = ["today", "series", "run"]
    assert tab.value("all('section').map((section) => section.id)") == wanted
    assert tab.value("all('nav a').map((link) => link.hash.slice(1))") == wanted
    tab.expect_to_see("#unknown")
