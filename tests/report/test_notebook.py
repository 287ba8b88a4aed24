"""How results show in a notebook."""

from dataclasses import replace
from xml.etree.ElementTree import fromstring

import numpy as np
import pytest

import r4ts
from tests.simulated import market, messy, scan, scan_prices


def text_of(markup):
    return "".join(fromstring(markup).itertext())


def shown(result):
    return result._repr_html_()


def test_a_scan_shows_its_latest_and_largest_anomalies_in_a_few_lines():
    result = scan_prices(messy())
    markup, found = shown(result), result.anomalies
    for words in (
        f"Anomalies: {len(found)}.",
        *found["detail"][[found.index[-1], found["score"].abs().idxmax()]],
    ):
        assert words in text_of(markup)
    assert markup.count("<tr>") <= 12
    assert "Failed" not in markup
    assert "Failed windows: 18 of 18." in shown(replace(result, fits=result.fits.assign(error="no")))


def test_names_stay_text():
    returns = market(rows=90, series=2).set_axis(["<script>&", "$x^2$"], axis=1)
    returns.iloc[-1, 0] += 0.3
    markup = shown(scan(returns))
    assert "<script>& rose" in text_of(markup)
    assert "mathjax_ignore" in fromstring(markup).get("class")


def test_a_backtest_shows_its_verdict():
    tested = r4ts.backtest(r4ts.Panel.from_returns(market(rows=90, series=2)))
    for words in (*tested.verdict.splitlines(), "least-squares VAR", ".accuracy"):
        assert words in text_of(shown(tested))


def test_an_update_with_nothing_new_shows():
    monitor, panel = r4ts.Monitor(), r4ts.Panel.from_returns(market(rows=70, series=2))
    monitor.update(panel)
    assert "Rows: 0." in shown(monitor.update(panel))


@pytest.mark.parametrize("rows", [1, 10])
def test_a_frozen_feed_gets_no_all_clear(rows):
    returns = market(rows=120, series=5)
    returns.iloc[-rows:] = 0.0
    text = text_of(shown(scan(returns)))
    assert f"No all-clear: Frozen, or on holiday: S00, S01, S02, S03, S04 ({rows} row" in text
    assert "none among" not in text


def test_a_sound_quiet_row_gets_the_all_clear():
    returns = market(rows=120, series=5)
    returns.iloc[-1] = 0.001
    text = text_of(shown(scan(returns)))
    assert "none among the 5 of 5 series that were judged" in text
    assert "No all-clear" not in text


def test_a_swap_is_one_alert_as_in_the_terminal():
    prices = np.exp(market(3, 200, 8, specific=0.005).cumsum()) * 1.8 ** np.arange(8)
    prices.iloc[-1, [0, 4]] = prices.iloc[-1, [4, 0]].to_numpy()
    text = text_of(shown(scan_prices(prices)))
    assert f"Alerts on {prices.index[-1]:%Y-%m-%d}: 1." in text
    assert text.count("seem to be swapped") == 1
