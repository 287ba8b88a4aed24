"""Make docs/report.png: the first screen of the demo's report.

Run `python docs/make_report_png.py`. It needs Playwright, Pillow, and Chromium on the PATH.
"""

import io
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from playwright.sync_api import sync_playwright

WIDTH = 1200
CREDIT = """() => {
    const credit = document.createElement("p");
    credit.className = "quiet foot";
    credit.textContent = "Euro reference rates. Source: European Central Bank.";
    document.getElementById("today").append(credit);
    return credit.getBoundingClientRect().bottom;
}"""

with TemporaryDirectory() as folder, sync_playwright() as playwright:
    subprocess.run([sys.executable, "-m", "r4ts", "demo", "--out", folder], check=True, capture_output=True)
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": WIDTH, "height": 900}, device_scale_factor=1.5)
    page.goto(Path(folder, "report.html").as_uri())
    page.wait_for_selector("body.ready")
    picture = page.screenshot(clip={"x": 0, "y": 0, "width": WIDTH, "height": page.evaluate(CREDIT) + 10})

small = Image.open(io.BytesIO(picture)).convert("RGB").quantize(256, method=Image.Quantize.MAXCOVERAGE)
small.save(Path(__file__).with_name("report.png"), optimize=True)
