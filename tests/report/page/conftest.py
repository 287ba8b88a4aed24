import shutil

import pytest

from r4ts.report.page.render import render
from tests.simulated import messy, scan_prices

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-gpu"]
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


@pytest.fixture
def show(browser, tmp_path):
    """Open a result's page. The test fails if the page logs an error, opens a dialog or asks for anything."""
    contexts, faults = [], []

    def show(result, width=1366, fragment="", **options):
        path = tmp_path / f"report{len(contexts)}.html"
        path.write_text(render(result), encoding="utf-8")
        contexts.append(
            browser.new_context(viewport={"width": width, "height": 768}, offline=True, **options)
        )
        page = contexts[-1].new_page()
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda asked: asked.url.startswith(path.as_uri()) or faults.append(asked.url))
        page.goto(path.as_uri() + fragment)
        if options.get("java_script_enabled", True):
            page.wait_for_selector("body.ready")
            page.evaluate(SETTLED)
        return page

    yield show
    for context in contexts:
        context.close()
    assert faults == []
