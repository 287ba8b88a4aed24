"""Facts that hold for every output of a scan."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import r4ts
from r4ts.monitor.engine import Engine
from r4ts.monitor.result import GRIDS, LISTS
from r4ts.monitor.settings import Settings
from tests.simulated import market, messy, scan, scan_prices

SETTINGS = [{}, {"expanding": True, "lags": 2, "refit": 5}, {"window": 80, "rank": 2, "factors": 2}]
CLOSE = {"rtol": 1e-8, "atol": 1e-11}


def until(result, date):
    """Every dated table of a result, cut after `date`."""
    fits = result.fits[result.fits["end"] < date]
    tables = {name: getattr(result, name).loc[:date] for name in GRIDS}
    tables |= {"fits": fits, "loadings": result.loadings[result.loadings["fit"].isin(fits["fit"])]}
    for name in ("anomalies", "market_events", "factors"):
        tables[name] = getattr(result, name).query("date <= @date")
    return tables


def assert_same_past(first, second, date):
    for (name, one), other in zip(until(first, date).items(), until(second, date).values(), strict=True):
        assert len(one), f"{name} is empty, so it proves nothing"
        assert_frame_equal(one, other, obj=name, **CLOSE)


@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize("rows", [166, 231, 300])
def test_appending_rows_changes_no_earlier_output(settings, rows):
    prices = messy()
    short, long = scan_prices(prices.iloc[:rows], **settings), scan_prices(prices, **settings)
    assert_same_past(short, long, prices.index[rows - 1])


@pytest.mark.parametrize(
    "make", [r4ts.Panel.from_levels, lambda frame: r4ts.Panel.from_levels(frame, difference=True)]
)
def test_levels_and_intraday_rows_use_no_later_data_either(make):
    levels = messy(1)
    hours = pd.date_range("2024-01-01", periods=2000, freq="h")
    levels.index = hours[(hours.hour >= 9) & (hours.hour < 17)][: len(levels)]
    assert_same_past(r4ts.scan(make(levels.iloc[:240])), r4ts.scan(make(levels)), levels.index[239])


def test_a_forecast_and_its_interval_are_made_before_the_row_is_seen():
    returns = market(1, 200)
    changed = returns.copy()
    changed.iloc[-1] *= -9
    for name in ("forecasts", "lower", "upper"):
        assert_frame_equal(getattr(scan(returns), name), getattr(scan(changed), name))


def test_the_outlook_starts_with_the_next_rows_forecast():
    returns = market(2, 200)
    outlook, later = scan(returns.iloc[:-1]).outlook.query("step == 1"), scan(returns)
    for column, table in (("forecast", later.forecasts), ("lower", later.lower), ("upper", later.upper)):
        np.testing.assert_allclose(outlook[column], table.iloc[-1], rtol=1e-9)


def test_the_latest_windows_outliers_use_no_row_after_it():
    prices = messy()
    assert len(scan_prices(prices.iloc[:400]).fit_outliers)
    assert_frame_equal(
        scan_prices(prices.iloc[:400]).fit_outliers, scan_prices(prices.iloc[:415]).fit_outliers
    )


@pytest.mark.parametrize("rename", [False, True])
def test_reordering_series_only_reorders_the_output(rename):
    prices = messy().drop(columns="twin")
    names = (
        dict(zip(prices, np.random.default_rng(0).permutation(prices.columns), strict=True)) if rename else {}
    )
    shuffled = prices.sample(frac=1, axis=1, random_state=0).rename(columns=names)
    first, second = scan_prices(prices), scan_prices(shuffled)
    back = {new: old for old, new in names.items()}
    for name in GRIDS:
        assert list(getattr(second, name)) == list(shuffled)
        assert_frame_equal(
            getattr(first, name), getattr(second, name).rename(columns=back)[list(prices)], **CLOSE
        )
    for name in LISTS:
        one, other = (
            getattr(r, name).drop(columns=["id", "detail"] * rename, errors="ignore") for r in (first, second)
        )
        if "series" in one and name != "fits":
            other["series"] = other["series"].replace(back)
        keys = [key for key in ("date", "step", "fit", "model", "factor", "series") if key in one]
        assert_frame_equal(*(t.sort_values(keys, ignore_index=True) for t in (one, other)), obj=name, **CLOSE)


@pytest.mark.parametrize("constant", [1e-9, 100.0, -3.0])
def test_multiplying_all_returns_by_a_constant_changes_no_flag(constant):
    returns = r4ts.Panel.from_prices(messy()).returns
    first, second = scan(returns), scan(returns * constant)
    assert first.flags.to_numpy().sum() > 5
    assert_frame_equal(first.flags, second.flags)
    assert_frame_equal(first.scores * np.sign(constant), second.scores, rtol=1e-6, atol=1e-7)


def test_a_series_changes_nothing_until_it_has_joined():
    returns = market(3, 300)
    late = returns.assign(late=pd.Series(0.5, returns.index[200:]) * np.cos(np.arange(100)))
    first, second = scan(returns), scan(late)
    assert_frame_equal(first.scores.iloc[:260], second.scores.iloc[:260, :-1], **CLOSE)
    assert second.scores["late"].first_valid_index() == returns.index[260]


@pytest.mark.parametrize("unit", ["returns", "levels"])
@pytest.mark.parametrize("settings", SETTINGS[:2])
def test_the_engine_gives_one_answer_for_any_chunking(unit, settings):
    panel = r4ts.Panel.from_prices(messy())
    frame = panel.returns if unit == "returns" else panel.prices
    values, dates = frame.to_numpy(), list(frame.index)
    times = np.array([date.timestamp() for date in dates])

    def walk(cuts):
        engine = Engine(list(frame), unit, Settings(**settings))
        return [
            engine.update(dates[a:b], values[a:b], times[a:b])
            for a, b in zip([0, *cuts], [*cuts, None], strict=True)
        ]

    (whole,), parts = walk([]), walk([1, 2, 30, *range(58, 66), 130, *range(150, 240), 400])
    for name in ("scores", "flags", "forecasts", "half_widths"):
        np.testing.assert_allclose(
            np.vstack([getattr(part, name) for part in parts]), getattr(whole, name), **CLOSE
        )
    for name in ("anomalies", "events"):
        assert {item.detail for part in parts for item in getattr(part, name)} == {
            item.detail for item in getattr(whole, name)
        }
    np.testing.assert_allclose(parts[-1].outlook, whole.outlook, **CLOSE)
    np.testing.assert_allclose(parts[-1].fit_outliers, whole.fit_outliers, **CLOSE)
