"""Make docs/report.png: the first screen of the demo's report, on the day the Swiss franc was let go.

Run `python docs/make_report_png.py`. It needs Playwright, Pillow, and Chromium on the PATH.
"""

import io
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from playwright.sync_api import sync_playwright

import r4ts
from r4ts.cli.work import DEMO_BASKET, demo_panel

WIDTH, DAY = 1200, "2015-01-15"
CREDIT = """() => {
    const credit = document.createElement("p");
    credit.className = "quiet foot";
    credit.textContent = "Euro reference rates. Source: European Central Bank.";
    document.getElementById("today").append(credit);
    return credit.getBoundingClientRect().bottom;
}"""

with TemporaryDirectory() as folder, sync_playwright() as playwright:
    result = r4ts.scan(r4ts.Panel.from_prices(demo_panel().prices.loc[:DAY]))
    r4ts.write(result, folder, risk=r4ts.portfolio_risk(result, DEMO_BASKET, units="percents"))
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": WIDTH, "height": 1200}, device_scale_factor=1.5)
    page.goto(Path(folder, "report.html").as_uri())
    page.wait_for_selector("body.ready")
    picture = page.screenshot(clip={"x": 0, "y": 0, "width": WIDTH, "height": page.evaluate(CREDIT) + 10})

small = Image.open(io.BytesIO(picture)).convert("RGB").quantize(256, method=Image.Quantize.MAXCOVERAGE)
small.save(Path(__file__).with_name("report.png"), optimize=True)
