"""Links, history and date inputs in Firefox, where browsers differ. Marionette is its own remote control."""

import gc
import shutil
import socket

import pytest

from r4ts.report.page.render import render

driver = pytest.importorskip("marionette_driver")
pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning"
)  # the driver leaves sockets to be collected

LINES = "#anomaly-table tbody tr"


class Tab:
    def __init__(self, firefox, url):
        self.firefox, self.url = firefox, url

    def open(self, fragment=""):
        self.firefox.navigate("about:blank")
        self.firefox.navigate(self.url + fragment)
        self.find("body.ready")

    def find(self, selector):
        return self.firefox.find_element("css selector", selector)

    def value(self, expression):
        return self.firefox.execute_script(f"return {expression}")

    def expect(self, expression, wanted):
        driver.Wait(self.firefox, timeout=20).until(
            lambda _: self.value(expression) == wanted, message=f"{expression} is not {wanted!r}"
        )

    def expect_text(self, selector, wanted):
        self.expect(f'document.querySelector("{selector}")?.textContent', wanted)


@pytest.fixture(scope="module")
def tab(result, tmp_path_factory):
    found = shutil.which("firefox-esr") or shutil.which("firefox")
    if found is None:
        pytest.skip("needs Firefox on the PATH")
    folder = tmp_path_factory.mktemp("firefox")
    (folder / "report.html").write_text(render(result), encoding="utf-8")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    firefox = driver.marionette.Marionette(
        bin=found, port=port, headless=True, workspace=str(folder), gecko_log=str(folder / "gecko.log")
    )
    try:
        firefox.start_session()
        firefox.timeout.implicit = 20
        firefox.set_window_rect(width=1366, height=900)
        yield Tab(firefox, (folder / "report.html").as_uri())
    finally:
        firefox.cleanup()
        gc.collect()


def test_an_id_opens_on_arrival_and_in_an_open_tab(tab, result):
    first, second = (result.anomalies.iloc[k] for k in (3, 5))
    tab.open(f"#{first['id']}")
    tab.expect_text("#detail .sentence", first["detail"])
    tab.firefox.navigate(f"{tab.url}#{second['id']}")
    tab.expect_text("#detail .sentence", second["detail"])
    tab.find("#detail .copy").click()
    tab.expect_text("#detail .copy", "Copied")
    tab.firefox.navigate(f"{tab.url}#x0123")
    tab.expect('document.querySelector("#detail").textContent.includes("no finding with the id")', True)


def test_back_and_reload_keep_the_filters_and_the_choice(tab, result):
    own = result.anomalies.query("series == 'S04' and kind == 'move'")[::-1]
    tab.open("#anomalies?kind=move")
    tab.find("#filter-series").send_keys("S04")
    for k in (2, 3):
        tab.find(f"{LINES}:nth-child({k}) td").click()
    for step in (tab.firefox.go_back, tab.firefox.refresh):
        step()
        tab.expect_text("#detail .sentence", own["detail"].iloc[1])
        assert tab.value("location.hash") == f"#{own['id'].iloc[1]}?series=S04&kind=move"
        assert tab.find("#filter-series").get_property("value") == "S04"


def test_a_section_and_a_series_open_at_their_places(tab):
    near_top = 'Math.abs(document.querySelector("{}").getBoundingClientRect().top - 56) < 3'.format
    tab.open("#map")
    tab.expect(near_top("#map"), True)
    tab.find("#search").send_keys("broken peg", driver.keys.Keys.ENTER)
    tab.expect_text("#series .line h3", "broken peg")
    tab.expect(near_top("#series"), True)


def test_dates_filter_the_list(tab, result):
    date = f"{result.anomalies['date'].iloc[3]:%Y-%m-%d}"
    tab.open(f"#anomalies?from={date}")
    tab.find("#filter-to").send_keys(date)
    assert set(tab.value(f'[...document.querySelectorAll("{LINES} .date")].map((td) => td.textContent)')) == {
        date
    }
    assert tab.value("location.hash").endswith(f"from={date}&to={date}")
