import shutil
from functools import cache
from itertools import product

import pytest

from r4ts.report.page.render import render
from tests.simulated import messy, scan_prices

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
UNUSED_FEATURES = (  # most of them start a process for each window or each page
    *("InitialWebUI", "PreloadTopChromeWebUI", "WebUIOmniboxPopup", "WebUIOmniboxAimPopup"),
    *("RenderDocument", "SpareRendererForSitePerProcess"),
    *("MediaRouter", "OptimizationHints", "PaintHolding", "Translate"),
)
QUIET = [
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *("--disable-gpu", "--disable-software-rasterizer"),
    f"--disable-features={','.join(UNUSED_FEATURES)}",
]
SETTLED = "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"


@pytest.fixture(scope="module")
def result():
    return scan_prices(messy())


@pytest.fixture(scope="module")
def browser():
    """For a module only: while Playwright runs, nothing else in its thread can start an event loop."""
    found = next(filter(None, map(shutil.which, BROWSERS)), None)
    if found is None:
        pytest.skip("needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=found, args=QUIET)
        yield browser
        browser.close()


@pytest.fixture(scope="module")
def tabs(browser):
    """A tab for each set of options. Opening a new one for each test would take longer than the test."""
    return cache(lambda **options: browser.new_page(offline=True, **options))


@pytest.fixture
def show(tabs, tmp_path):
    """Open a result's page. The test fails if the page logs an error, opens a dialog or asks for anything."""
    path, faults, used = tmp_path / "report.html", [], set()
    listeners = {
        "pageerror": lambda error: faults.append(error.stack),
        "console": lambda message: message.type == "error" and faults.append(message.text),
        "dialog": lambda dialog: (faults.append(dialog.message), dialog.dismiss()),
        "request": lambda asked: asked.url.startswith(path.as_uri()) or faults.append(asked.url),
    }

    def show(result, width=1366, fragment="", risk=None, **options):
        path.write_text(render(result, risk), encoding="utf-8")
        page = tabs(**options)
        for event, listener in listeners.items() if page not in used else ():
            page.on(event, listener)
        used.add(page)
        page.set_viewport_size({"width": width, "height": 768})
        page.goto(path.as_uri() + fragment)
        if options.get("java_script_enabled", True):
            page.wait_for_selector("body.ready")
            page.evaluate(SETTLED)
        return page

    yield show
    for tab, (event, listener) in product(used, listeners.items()):
        tab.remove_listener(event, listener)
    assert faults == []
