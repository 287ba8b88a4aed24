"""Metrics are read as levels and whole, and prices that resemble them stay prices."""

import json

import numpy as np
import pandas as pd
import pytest

from r4ts import InputError, Monitor, read
from r4ts.io.exog import read_exog

ROWS = 600
DAYS = pd.bdate_range("2020-01-01", periods=ROWS)
TIMES = pd.date_range("2024-05-01", periods=ROWS, freq="15min", name="time")
CYCLE = np.sin(np.arange(ROWS) * 2 * np.pi / 96)


def noise(seed, memory=0.0):
    shocks = np.random.default_rng(seed).normal(size=ROWS)
    return np.convolve(shocks, memory ** np.arange(ROWS))[:ROWS]


def walk(seed, volatility=0.02):
    return 50 * np.exp(volatility * noise(seed, 1.0))


def traffic(seed):
    return (100 * (1 + 0.4 * CYCLE) * np.exp(0.05 * noise(seed))).round(2)


def table(make, index=DAYS, names="abc"):
    return pd.DataFrame({name: make(seed) for seed, name in enumerate(names)}, index)


def by_host(names):
    tables = {host: table(traffic, TIMES, names) + k for k, host in enumerate(["web1", "web2"])}
    return pd.concat(tables, names=["host"]).reset_index()


@pytest.mark.parametrize("names", ["a", "abc"])
@pytest.mark.parametrize(
    ("make", "index", "reason"),
    [
        (lambda k: 30 + noise(k) + 1000 * (np.arange(ROWS) // 100 == 4), DAYS, "keep returning to a level"),
        (traffic, TIMES, "repeat in a cycle"),
        (lambda k: 100 + 40 * CYCLE + noise(k), None, "repeat in a cycle"),
        (lambda k: (20 + 3 * CYCLE + 0.3 * noise(k)).round(), TIMES, "repeat in a cycle"),
        (lambda k: np.exp(3 + noise(k)), DAYS, "jump too much"),
        (lambda k: 1.0 * (noise(k) > 1), DAYS, "reach zero"),
        (lambda k: 2 * noise(k, 0.85), DAYS, "reach zero"),
        (lambda k: -70 + noise(k), DAYS, "reach zero"),
        (lambda k: 1000 + 0.01 * noise(k, 0.9).cumsum(), TIMES, "move too smoothly"),
    ],
    ids=[
        "step",
        "traffic",
        "no dates",
        "whole degrees",
        "latency",
        "0 and 1",
        "frost",
        "decibels",
        "pressure",
    ],
)
def test_the_numbers_show_a_metric(make, index, reason, names):
    panel = read(table(make, index, names))
    assert panel.unit == "levels"
    assert f"since they {reason}" in panel.notes[-1]
    assert not panel.invalid


def bounce(seed):
    return np.sign(noise(seed + 100))


@pytest.mark.parametrize("names", [["AAA"], ["AAA", "BBB", "CCC"]], ids=["alone", "three"])
@pytest.mark.parametrize("rows", [10, 60, ROWS])
@pytest.mark.parametrize(
    "make",
    [
        walk,
        lambda k: walk(k) * np.where(noise(k + 50) > 1.8, 100, 1),
        lambda k: walk(k) / 2 ** (np.arange(ROWS) // 40),
        lambda k: (7.46 + 0.002 * noise(k, 0.5)).round(4),
        lambda k: (1 + 0.0004 * noise(k)).round(4),
        lambda k: 100 * 1.0001 ** ((DAYS - DAYS[0]).days % 7),
        lambda k: np.ones(ROWS),
        lambda k: (walk(k, 0.005) / 500 + 0.005 * bounce(k)).round(2),
        lambda k: (walk(k, 0.03) / 100 * (1 + 0.03 * bounce(k))).round(4),
    ],
    ids=["plain", "bad ticks", "splits", "peg", "stablecoin", "accrual", "constant", "penny", "wide spread"],
)
def test_prices_that_resemble_metrics_stay_prices(make, rows, names):
    panel = read(table(make, names=names).iloc[:rows])
    assert panel.unit == "prices"
    assert "--values levels" in panel.notes[0]


def test_a_heading_that_says_price_settles_it():
    assert read(table(traffic, TIMES, ["Close"])).notes == ["The values were read as prices."]
    assert read(table(traffic, TIMES, ["power_price", "gas_price"])).unit == "prices"


@pytest.mark.parametrize(
    ("names", "unit"),
    [
        (["CPUUtilization"], "levels"),
        (["temp_1", "temp_2", "x"], "levels"),
        (["GDP", "CPI"], "levels"),
        (["CPU"], "prices"),
        (["Inflation Bond Fund"], "prices"),
        (["CPU", "GDP", "AAA", "BBB"], "prices"),
    ],
)
def test_names_tell_where_the_numbers_cannot(names, unit):
    assert read(table(walk, names=names)).unit == unit


def test_a_sensor_that_passes_for_returns_is_told_how_to_say_otherwise():
    vibration = pd.DataFrame(np.random.default_rng(0).normal(0, 1, (500, 2)), columns=["x", "y"])
    assert "--values levels" in read(vibration.set_axis(pd.date_range("2024-01-01", periods=500))).notes[0]


def test_constant_channels_go_with_the_rest():
    assert read(table(traffic, TIMES, "a").assign(off=0, on=1, size=64)).unit == "levels"


def test_prices_are_not_outvoted_by_what_stands_beside_them():
    sizes = table(lambda k: np.exp(9 + noise(k)), names=["Volume", "Total Volume"])
    assert read(sizes.assign(AAA=walk(0))).units.to_dict() == {"AAA": "prices"}
    with pytest.raises(InputError, match="--values levels"):
        read(table(walk).assign(flag=1.0 * (noise(0) > 0)))
    with pytest.raises(InputError, match="--values levels"):
        read(table(walk).asfreq("D").fillna(0))


def test_a_macro_table_of_mixed_units_is_levels():
    months = pd.date_range("1970-01-01", periods=ROWS, freq="MS")
    trends = table(lambda k: 10**k * np.exp((0.003 + 0.002 * noise(k)).cumsum()), months, "abcde")
    assert read(trends.assign(gap=noise(9, 0.95), oil=walk(8, 0.08))).unit == "levels"


def test_the_real_metrics_are_levels(shared):
    for name in ("cases/level_step.csv", "data/fred_md.csv.gz", "data/telemetry/A-1_test.csv.gz"):
        assert read(shared / name).unit == "levels"


def test_returns_among_known_levels_are_not_differenced():
    factors = table(lambda k: 30 + noise(k))
    assert set(read_exog(factors).units.values()) == {"levels"}
    with pytest.raises(InputError, match="'Mkt' keeps changing sign"):
        read_exog(factors.assign(Mkt=noise(9)))


# Exports


@pytest.mark.parametrize(
    "names",
    [
        "count",
        "volume",
        "count value volume load",
        "speed volume",
        "min avg max last",
        "open closed new",
        "req_count req_rate err_count err_rate",
    ],
)
def test_metrics_that_are_headed_like_quotes_are_read_whole(names, save, same):
    metrics = table(traffic, TIMES, names.split())
    panel = read(save(metrics.to_csv(), "export.csv"))
    same(panel.returns, metrics)
    same(read(save(metrics.tail(1).to_csv()), **panel.decisions).returns, metrics.tail(1))


def test_quotes_without_a_close_are_still_refused():
    sizes = table(lambda k: np.exp(9 + noise(k)), names=["count", "amount", "volume"])
    with pytest.raises(InputError, match="no closing price"):
        read(sizes.assign(bid=walk(0), ask=walk(0) + 0.1))


def test_each_metric_of_each_host_is_a_series():
    rows = by_host(["cpu", "count"]).assign(cores=8).sort_values("time", kind="stable")
    monitor = Monitor()
    monitor.update(rows.iloc[:-2])
    monitor.update(rows.iloc[-2:])
    assert set(monitor.panel.units) == {"levels"}
    assert monitor.panel.table.shape == (ROWS, 6)
    np.testing.assert_allclose(monitor.panel.table["web2 count"], traffic(1) + 1)


def test_a_long_table_may_name_its_series_by_many_labels(save):
    rows = by_host([*"abcdefg", "last"]).melt(["time", "host"], var_name="metric")
    rows = pd.concat([rows.assign(region="eu"), rows.assign(region="us")])
    rows["time"] = rows["time"].dt.as_unit("ms").astype("int64")
    panel = read(save(rows.to_csv(index=False)))
    assert panel.table.shape == (ROWS, 32)
    np.testing.assert_allclose(panel.returns["web1 b us"], traffic(1))


def test_metrics_that_are_named_like_fields_keep_their_rows(save):
    rows = table(traffic, TIMES, ["open", "last", "count"]).melt(var_name="metric", ignore_index=False)
    panel = read(save(rows.to_csv(), "export.csv"))
    later = read(save(rows.loc[TIMES[-1]].to_csv()), **panel.decisions)
    assert list(panel.table) == list(later.table) == ["open", "last", "count"]


def test_a_percent_sign_on_one_metric(save, same):
    metrics = table(traffic, TIMES)
    same(read(save(metrics.assign(a=metrics["a"].map("{}%".format)).to_csv())).returns, metrics)


@pytest.mark.parametrize("shown", ["{:.0f}ms", "{} MiB", "{} °C"])
def test_numbers_with_units_are_refused_with_the_remedy(shown, save):
    metrics = table(traffic, TIMES)
    with pytest.raises(InputError, match=r"line 2: .* has a unit.*column 'b'.*Export plain numbers"):
        read(save(metrics.assign(b=metrics["b"].map(shown.format)).to_csv()))


def test_the_hour_may_have_a_column_or_stand_in_a_second_date(save, same):
    hours = pd.date_range("2024-05-01", periods=ROWS, freq="h")
    metrics = table(traffic, hours, ["temp", "load"])
    parts = metrics.assign(year=hours.year, month=hours.month, day=hours.day, hour=hours.hour)
    same(read(save(parts.to_csv(index=False))).returns, metrics)
    same(read(save(metrics.assign(date=hours.date, ts=hours).to_csv(index=False))).returns, metrics)


def test_prometheus_names_its_series_by_their_labels(save):
    seconds = TIMES.as_unit("s").asi8.tolist()
    result = [
        {
            "metric": {"__name__": "up", "instance": host},
            "values": list(zip(seconds, map(str, traffic(k)), strict=True)),
        }
        for k, host in enumerate("ab")
    ]
    panel = read(save(json.dumps({"data": {"result": result}}), "query.json"))
    np.testing.assert_allclose(panel.returns["up b"], traffic(1))


def test_cloudwatch_names_its_series_by_their_labels(save):
    above = "Id,m1,m2\nStatusCode,Complete,Complete\nMessages,,\n"
    text = table(traffic, TIMES, ["NetworkIn", "NetworkOut"]).to_csv(index_label="Label")
    assert list(read(save(above + text)).table) == ["NetworkIn", "NetworkOut"]
