"""A book with currencies, a bond and a benchmark on the page."""

import pandas as pd
import pytest

import r4ts
from tests.risk.books import BOOK, world, yields

BOND = pd.DataFrame({"ticker": ["10y"], "value": 2000, "currency": "EUR", "duration": 9})


@pytest.fixture(scope="module")
def book():
    result = r4ts.scan([*world(), yields()])
    return result, r4ts.portfolio_risk(result, pd.concat([BOOK, BOND]), benchmark={"US": 0.5, "JP": 0.5})


@pytest.mark.parametrize("width", [1366, 390])
def test_the_carriers_of_the_tracking_error_are_those_of_python(show, book, width):
    result, risk = book
    page = show(result, width, risk=risk)
    largest = risk.active.iloc[0]
    first_line = page.inner_text("#active-table tbody tr >> nth=0")
    assert largest["name"] in first_line
    assert f"{largest['share']:.1%}" in first_line
    assert page.evaluate("document.documentElement.scrollWidth") <= width


@pytest.mark.parametrize(("name", "typed", "move"), [("EURUSD", "-10", -0.1), ("10y", "0.5", 0.5)])
def test_a_move_of_a_rate_or_a_yield_costs_what_python_says(show, book, name, typed, move):
    result, risk = book
    page = show(result, risk=risk)
    page.select_option("#what-if-driver", name)
    page.fill("#what-if-move", typed)
    assert f"lose {-risk.scenario({name: move})['pnl'].sum():.2%}" in page.inner_text("#what-if-total")
