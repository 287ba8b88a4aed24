"""What the terminal, the notebook, the page's first screen and the digest say of a panel of levels."""

import re
from dataclasses import replace
from io import StringIO

import numpy as np
import pandas as pd
import pytest
from rich.console import Console

import r4ts
from r4ts.report.grids import outline_rows
from r4ts.report.incidents import notable
from r4ts.report.page.render import render
from r4ts.report.summary import show_scan
from r4ts.report.text import asked_text, kind_name, rate_text
from r4ts.watch import digest
from r4ts.watch.findings import scan_alerts
from tests.report.metrics import metrics
from tests.simulated import scan_levels

MARKET_WORDS = re.compile(r"market|return|price|trading|holiday|bad tick", re.IGNORECASE)


@pytest.fixture(scope="module")
def levels():
    return scan_levels(metrics())


def terminal(result):
    console = Console(file=StringIO(), width=300)
    show_scan(console, result, verbose=True)
    return console.file.getvalue()


def notebook(result):
    return re.sub(r"<code>.*?</code>|<.*?>", " ", result._repr_html_())


def page(result):
    return re.sub(r"<(script|style).*?</\1>|<.*?>", " ", render(result), flags=re.DOTALL)


VIEWS = pytest.mark.parametrize("view", [terminal, notebook, page])


@VIEWS
@pytest.mark.parametrize("difference", [False, True])
def test_no_view_speaks_of_markets(view, difference):
    values = metrics()
    values.iloc[-9:, 3] = 50.0
    result = r4ts.scan(r4ts.Panel.from_levels(values, difference=difference))
    without_sentences = replace(result, findings=result.findings.assign(detail=""))  # which `detect` writes
    text = view(without_sentences)
    assert "stuck" in text.lower()
    assert MARKET_WORDS.findall(text) == []


@VIEWS
def test_past_incidents_are_told_with_their_start_and_end(view, levels):
    text = view(levels)
    assert "2 incidents" in text
    assert re.search(r"2024-03-01 05:00\s+(to )?2024-03-01 05:30", text)


@VIEWS
@pytest.mark.parametrize("dated", [True, False])
def test_an_open_incident_is_said_in_place_of_no_alerts(view, dated):
    values = metrics(dated=dated)
    assert "1 incident is still open" in view(scan_levels(values))
    assert "incident is still open" not in view(scan_levels(values.iloc[:600]))


@VIEWS
def test_an_update_tells_of_an_incident_that_was_raised_before_it(view):
    values = metrics()
    monitor = r4ts.Monitor()
    monitor.update(r4ts.Panel.from_levels(values.iloc[:-1]))
    assert "1 incident is still open" in view(monitor.update(r4ts.Panel.from_levels(values.iloc[-1:])))


def test_a_name_in_an_incident_stays_text(levels):
    for html in (levels._repr_html_(), render(levels)):
        assert "&lt;b&gt;memory" in html
        assert "<b>memory" not in html


def test_a_summary_picks_the_open_the_latest_and_the_largest():
    incidents = pd.DataFrame({"score": [9, -50, 8, 40, 30, 7, 6, 6, 99, 6], "end": 1.0})
    incidents.loc[2, "end"] = np.nan
    assert list(notable(incidents).index) == [2, 9, 8, 7, 4, 3, 1]


def test_a_tiny_rate_keeps_its_digits(levels):
    assert [rate_text(rate) for rate in (0.0021, 0.000034, 0.0)] == ["0.21%", "0.0034%", "0%"]
    assert [asked_text(rate) for rate in (0.002, 0.000055, 3e-7)] == ["0.2%", "0.0055%", "0.00003%"]
    tiny = replace(levels, settings=replace(levels.settings, alert_rate=3e-7))
    assert "for 0.00003% asked" in terminal(tiny)
    assert "for 0.00003% asked" in page(tiny)


def test_only_a_panel_of_prices_has_a_market():
    assert kind_name("market") == "market"
    assert kind_name("market", of_levels=True) == "common move"


def test_the_digest_keeps_each_incident_of_a_series_apart(levels):
    ended, still_open = [alert for alert in scan_alerts(levels) if alert.kind == "level"]
    alerts = [ended, replace(still_open, series=ended.series)]
    assert digest.headline(alerts) == "2 alerts (2 incident)"
    texts = {entry.alerts[0].id: entry.text for entry in digest.entries(alerts)}
    assert "It ended on 2024-03-01 05:30." in texts[ended.id]
    assert "ended" not in texts[still_open.id]


def test_the_digest_has_no_bad_tick_in_a_level(levels):
    jump = replace(next(scan_alerts(levels)), kind="move", start=None, end=None)
    reversal = replace(jump, kind="reversal", date=levels.scores.index[-1], undoes=jump.date)
    (entry,) = digest.entries([jump, reversal])
    assert entry.text.startswith("A likely wrong value in cpu.")


def test_thinning_keeps_the_peaks_and_the_gaps():
    scores = np.random.default_rng(0).uniform(0.5, 1.5, 24_001)
    peaks = [7, 12_345, 24_000]
    scores[peaks] = 6.0
    scores[5000:5100] = np.nan
    rows = outline_rows(scores, 1000)
    assert len(rows) <= 2000
    assert set(peaks) <= set(rows)
    assert np.isnan(scores[rows]).any()
