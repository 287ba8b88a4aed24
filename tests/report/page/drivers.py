"""One small way to use a page in either browser: Chromium by Playwright, and Firefox by Marionette."""

import gc
import json
import shutil
import socket
import time
from contextlib import contextmanager

import pytest

from tests.report.conftest import SETTLED

PATIENCE = 20  # seconds
POLL = 0.02
NARROW_WINDOWS = ":root { min-width: 0 !important; }"  # Firefox's own least width is more than a phone's
HELPERS = """
    const one = (selector) => document.querySelector(selector);
    const all = (selector) => [...document.querySelectorAll(selector)];
    const texts = (selector) => all(selector).map((part) => part.innerText.trim());
    const isShown = (part) => {
        const box = part.getClientRects()[0];
        if (!box) return false;
        const atMiddle = document.elementFromPoint(box.left + box.width / 2, box.top + box.height / 2);
        return box.right <= innerWidth && part.contains(atMiddle);
    };
    const shows = (selector) => all(selector).length > 0 && all(selector).every(isShown);
"""


class Tab:
    """What is the same in both. Expressions are JavaScript, and may use `HELPERS`.

    A subclass has `visit`, `run`, `resize`, `click`, `type`, `type_date`, `select`, `press` and `reload`.
    """

    def open(self, path, fragment="#today"):
        """A file that is open already only gets the new address, which holds all that a reader can choose."""
        if self.value("location.href").partition("#")[0] == path.as_uri():
            self.value(f"[location.hash = '', location.hash = {json.dumps(fragment)}]")
        else:
            self.visit(path.as_uri() + fragment)
        self.settle()

    def settle(self):
        self.expect("one('body.ready') !== null")
        self.value(SETTLED)

    def value(self, expression):
        return self.run(f"{HELPERS}; return ({expression});")

    def texts(self, selector):
        return self.value(f"texts({json.dumps(selector)})")

    def back(self):
        self.value("history.back()")

    def expect(self, expression, wanted=True):
        deadline = time.monotonic() + PATIENCE
        while (found := self.value(expression)) != wanted and time.monotonic() < deadline:
            time.sleep(POLL)
        assert found == wanted, f"{expression} is {found!r}, not {wanted!r}"

    def expect_texts(self, selector, wanted):
        self.expect(f"texts({json.dumps(selector)})", list(wanted))

    def expect_to_see(self, selector):
        """Every such part is on the screen, and nothing covers it."""
        self.expect(f"shows({json.dumps(selector)})")


class Chromium(Tab):
    def __init__(self, page):
        self.page = page

    def visit(self, url):
        self.page.goto(url)

    def run(self, script):
        return self.page.evaluate(f"() => {{ {script} }}")

    def resize(self, width, height):
        self.page.set_viewport_size({"width": width, "height": height})

    def click(self, selector):
        self.page.locator(selector).first.click()

    def type(self, selector, text):
        self.page.locator(selector).press_sequentially(text)

    def type_date(self, selector, date):
        self.type(selector, f"{date:%m%d%Y}")

    def select(self, selector, value):
        self.page.select_option(selector, value)

    def press(self, key):
        self.page.keyboard.press(key)

    def reload(self):
        self.page.reload()
        self.settle()


class Firefox(Tab):
    def __init__(self, marionette, keys):
        self.marionette = marionette
        self.keys = {"Enter": keys.ENTER, "Escape": keys.ESCAPE, "ArrowDown": keys.ARROW_DOWN}

    def _find(self, selector):
        return self.marionette.find_element("css selector", selector)

    def visit(self, url):
        self.marionette.navigate(url)

    def run(self, script):
        return self.marionette.execute_script(script, sandbox=None)

    def resize(self, width, height):
        toolbars = self.value("outerHeight - innerHeight")
        self.marionette.set_window_rect(width=width, height=height + toolbars)
        self.expect("[innerWidth, innerHeight]", [width, height])

    def click(self, selector):
        """Marionette would scroll to a part that is off the screen, but not to one under the menu."""
        quoted = json.dumps(selector)
        self.value(f"isShown(one({quoted})) || one({quoted}).scrollIntoView({{block: 'center'}})")
        self._find(selector).click()

    def type(self, selector, text):
        self._find(selector).send_keys(text)

    def type_date(self, selector, date):
        self.type(selector, f"{date:%Y-%m-%d}")

    def select(self, selector, value):
        self.click(f"{selector} option[value='{value}']")

    def press(self, key):
        self.marionette.actions.sequence("key", "keyboard").send_keys(self.keys[key]).perform()

    def reload(self):
        self.marionette.refresh()
        self.settle()


@contextmanager
def firefox(folder):
    driver = pytest.importorskip("marionette_driver")
    program = shutil.which("firefox-esr") or shutil.which("firefox")
    if program is None:
        pytest.skip("needs Firefox on the PATH")
    styles = folder / "profile" / "chrome" / "userChrome.css"
    styles.parent.mkdir(parents=True)
    styles.write_text(NARROW_WINDOWS)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    marionette = driver.marionette.Marionette(
        bin=program,
        port=port,
        headless=True,
        profile=str(folder / "profile"),
        workspace=str(folder),
        gecko_log=str(folder / "gecko.log"),
        prefs={
            "toolkit.legacyUserProfileCustomizations.stylesheets": True,
            "dom.ipc.processPrelaunch.enabled": False,  # a spare process takes longer to start than a test
        },
    )
    try:
        marionette.start_session()
        yield Firefox(marionette, driver.keys.Keys)
    finally:
        marionette.cleanup()
        gc.collect()
