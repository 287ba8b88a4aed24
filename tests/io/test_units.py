"""Prices, returns and levels side by side in one panel."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import r4ts
from tests.risk.books import world, yields
from tests.watch.conftest import _loopback_directly, command, watch  # noqa: F401

STOCKS, _ = world()
YIELDS = yields()
FUNDS = (100 * STOCKS.pct_change()).iloc[1:, :2].set_axis(["F1", "F2"], axis=1)
UNITS = (
    dict.fromkeys(STOCKS, "prices") | dict.fromkeys(YIELDS, "differences") | dict.fromkeys(FUNDS, "percent")
)


def test_each_file_has_its_own_unit(tmp_path):
    for name, table in {"stocks": STOCKS, "yields": YIELDS, "funds": FUNDS}.items():
        table.to_csv(tmp_path / f"{name}.csv")
    panel = r4ts.read(tmp_path)
    assert panel.units.to_dict() == UNITS
    np.testing.assert_allclose(panel.returns["10y"], YIELDS["10y"].diff().iloc[1:])
    np.testing.assert_allclose(panel.returns["F1"], panel.returns["US"])
    assert "Read as simple returns, in percent: 'F1', 'F2'." in panel.notes


@pytest.mark.parametrize(
    ("name", "level", "unit"),
    [
        ("10Y", 0, "differences"),
        ("DGS10", 0, "differences"),
        ("Bund 10Y", -3, "differences"),
        ("US 10Y", 110, "prices"),
        ("3M", 0, "prices"),
    ],
)
def test_a_rate_in_a_table_of_prices_is_known_by_its_name_and_size(name, level, unit):
    panel = r4ts.read(STOCKS.assign(**{name: YIELDS["10y"] + level}))
    assert panel.units.tolist() == ["prices"] * 3 + [unit]
    assert not panel.invalid


@pytest.mark.parametrize("values", [{"F1": "percent", "VOL": "levels"}, "prices,F1=percent,VOL=levels"])
def test_the_units_of_some_series_may_be_given(values):
    table = STOCKS.assign(F1=FUNDS["F1"], VOL=YIELDS["2y"])
    assert r4ts.read(table, values=values).units.tolist() == ["prices"] * 3 + ["percent", "differences"]
    with pytest.raises(r4ts.InputError, match="--values FUND=percent"):
        r4ts.read(table)
    with pytest.raises(r4ts.InputError, match="names 'F1', but"):
        r4ts.read(STOCKS, values=values)


def test_panels_may_stand_side_by_side():
    panel = r4ts.read([STOCKS, r4ts.Panel.from_levels(YIELDS), r4ts.Panel.from_returns(FUNDS, percent=True)])
    assert panel.units.to_dict() == UNITS


def test_a_yield_that_halves_is_no_split_and_is_told_in_its_own_unit():
    rates = YIELDS.copy()
    rates.iloc[-1, 1] = rates.iloc[-2, 1] - np.log(2)
    found = r4ts.scan([STOCKS, rates]).anomalies.iloc[-1]
    assert (found["series"], found["kind"]) == ("10y", "move")
    assert found["detail"].startswith("10y fell 0.6931 while")
    assert np.isnan(found["change_pct"])


def test_no_alert_depends_on_the_scale_of_a_level():
    def scanned(scale):
        return r4ts.scan(r4ts.read([STOCKS, r4ts.Panel.from_levels(scale * YIELDS)]))

    in_percent, in_points = scanned(1), scanned(100)
    pd.testing.assert_frame_equal(in_percent.scores, in_points.scores, atol=1e-6)
    assert in_percent.findings["id"].tolist() == in_points.findings["id"].tolist()


def test_each_series_is_mended_in_its_own_unit():
    stocks, rates, funds = STOCKS.copy(), YIELDS.copy(), FUNDS.copy()
    stocks.iloc[100, 2] *= 1.4
    rates.iloc[150, 0] += 2
    funds.iloc[200, 0] = 100 * ((1 + funds.iloc[200, 0] / 100) / 100 - 1)
    mended = r4ts.scan([stocks, rates, funds]).cleaned().panel
    assert mended.units.to_dict() == UNITS
    true = pd.concat([STOCKS, YIELDS, FUNDS], axis=1)
    pd.testing.assert_frame_equal(mended.prices, true, rtol=0.04, check_freq=False)


def test_sources_are_compared_unit_by_unit():
    stocks, rates = STOCKS.copy(), YIELDS.copy()
    stocks.iloc[100, 2] *= 1.2
    rates.iloc[150, 0] += 1
    found = r4ts.compare([STOCKS, YIELDS], [stocks, rates])
    assert found[["series", "suspect"]].to_numpy().tolist() == [["JP", "second"], ["2y", "second"]]


def test_a_monitor_keeps_the_units_and_agrees_with_a_scan(tmp_path):
    def until(rows, first=0):
        return [table.loc[STOCKS.index[first] : STOCKS.index[rows]] for table in (STOCKS, YIELDS, FUNDS)]

    monitor = r4ts.Monitor()
    monitor.update(until(-4))
    monitor.save(tmp_path / "state.db")
    monitor = r4ts.Monitor.load(tmp_path / "state.db")
    monitor.update(pd.concat(until(-3, -5), axis=1))
    update = monitor.update(until(-1, -3))
    assert monitor.panel.units.to_dict() == UNITS
    whole = r4ts.scan(until(-1))
    pd.testing.assert_frame_equal(update.scores, whole.scores.iloc[-2:], check_freq=False)


def test_yields_may_join_a_state_of_prices(watch):  # noqa: F811
    watch(STOCKS.iloc[:-1])
    watch(STOCKS.join(YIELDS))
    assert r4ts.Monitor.load("state.db").panel.units.tolist() == ["prices"] * 3 + ["differences"] * 2


def test_a_yield_that_is_stored_as_a_price_stays_one():
    monitor = r4ts.Monitor()
    monitor.update(r4ts.Panel.from_prices(STOCKS.join(YIELDS).iloc[:-1]))
    assert len(monitor.update(r4ts.read(STOCKS.join(YIELDS))).scores) == 1
    assert set(monitor.panel.units) == {"prices"}


def test_a_pinned_state_keeps_each_series_unit_currency_and_calendar(tmp_path):
    folder = Path(__file__).parents[1] / "watch" / "states" / "format-3-book"
    monitor = r4ts.Monitor.load(shutil.copy(folder / "state.db", tmp_path))
    update = monitor.update(folder / "data.csv")
    assert monitor.panel.units.tolist() == ["prices"] * 3 + ["differences"]
    assert monitor.panel.currencies == {"DE": "GBp"}
    assert update.status["calendar"]["JP"] == "XTKS"
    whole = r4ts.scan(folder / "data.csv", min_history=30, window=80)
    pd.testing.assert_frame_equal(update.scores, whole.scores.iloc[-10:], check_names=False)
