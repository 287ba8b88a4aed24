"""A monitor gives the answer of one scan, however it is fed."""

import doctest
import inspect
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import r4ts
from r4ts import InputError, Panel
from r4ts.history.monitor import Monitor
from r4ts.scanning.engine import Engine
from r4ts.scanning.settings import Settings
from tests.history.feeds import SETTINGS, assert_as_scanned, moved, prices
from tests.simulated import messy

MAKERS = {
    "prices": Panel.from_prices,
    "levels": Panel.from_levels,
    "differences": lambda frame: Panel.from_levels(frame, difference=True),
    "percent": lambda frame: Panel.from_returns(frame, percent=True),
}


def eventful():
    """A split, a bad tick, a halt, a gap, a late starter, an early end and an impossible price."""
    frame = moved(moved(prices(series=6), 90, "AAA", 0.5), 110, "BBB", 1.4, lasting=False)
    frame.iloc[95:107, 2] = frame.iloc[95, 2]
    frame.iloc[70:74, 3] = frame.iloc[:55, 4] = frame.iloc[130:, 5] = np.nan
    frame.iloc[120, 3] = -1.0
    return frame


@pytest.mark.parametrize("unit", MAKERS)
@settings(max_examples=3)
@given(
    steps=st.lists(st.tuples(st.integers(1, 149), st.integers(0, 5), st.booleans()), min_size=3, max_size=7)
)
def test_any_chunks_overlaps_and_restarts_give_one_scan(tmp_path_factory, unit, steps):
    frame, path = eventful(), tmp_path_factory.mktemp("state") / "state.db"
    frame = 100 * frame.pct_change(fill_method=None) if unit == "percent" else frame
    monitor, results, start = Monitor(**SETTINGS), [], 0
    for stop, overlap, restart in [*sorted(steps), (len(frame), 0, False)]:
        if stop > start:
            results.append(monitor.update(MAKERS[unit](frame.iloc[max(start - overlap, 0) : stop])))
            start = stop
        if restart:
            monitor.save(path)
            monitor = Monitor.load(path)
    scan = assert_as_scanned(results, MAKERS[unit](frame))
    assert sum(len(result.scores) for result in results) == len(scan.scores)
    pd.testing.assert_frame_equal(monitor.panel.returns, MAKERS[unit](frame).returns)


@pytest.mark.parametrize("changed", [{}, {"expanding": True, "lags": 2, "refit": 9}])
def test_row_by_row_from_the_first_gives_every_table(tmp_path, changed):
    frame, monitor, results = eventful().iloc[40:125], Monitor(**SETTINGS, **changed), []
    for row in range(len(frame)):
        results.append(monitor.update(Panel.from_prices(frame.iloc[[row]])))
        if row % 17 == 0:
            monitor.save(tmp_path / "state.db")
            monitor = Monitor.load(tmp_path / "state.db")
    scan = assert_as_scanned(results, Panel.from_prices(frame), **changed)
    assert {"split", "reversal", "invalid"} <= set(scan.anomalies["kind"])
    for name in ("anomalies", "factors", "loadings", "fits"):
        joined = pd.concat([getattr(r, name) for r in results if len(getattr(r, name))], ignore_index=True)
        pd.testing.assert_frame_equal(joined, getattr(scan, name), atol=1e-8)
    for name in ("outlook", "fit_outliers"):
        pd.testing.assert_frame_equal(getattr(results[-1], name), getattr(scan, name), atol=1e-8)


def test_nothing_new_gives_no_rows_but_the_outlook(tmp_path):
    monitor = Monitor(**SETTINGS)
    first = monitor.update(prices())
    monitor.save(tmp_path / "state.db")
    again = Monitor.load(tmp_path / "state.db").update(prices())
    assert again.scores.shape == (0, 5)
    assert again.anomalies.empty
    pd.testing.assert_frame_equal(again.outlook, first.outlook)


def test_the_result_of_new_rows_can_be_written_and_cleaned(tmp_path):
    frame, monitor = moved(prices(), 145, "BBB", 1.6, lasting=False), Monitor(**SETTINGS)
    monitor.update(frame.iloc[:140])
    result = monitor.update(frame.iloc[140:])
    mended = result.cleaned().panel.prices
    assert mended.loc[frame.index[145], "BBB"] == pytest.approx(prices().iloc[145, 1], rel=0.02)
    r4ts.write(result, tmp_path)
    assert len(pd.read_csv(tmp_path / "scores.csv")) == 10


def test_the_engine_sees_only_new_rows_and_few_after_a_restart_or_a_correction(tmp_path, monkeypatch):
    frame, monitor, seen, update = prices(400), Monitor(**SETTINGS), [], Engine.update
    monitor.update(frame.iloc[:-2])
    monitor.save(tmp_path / "state.db")
    monkeypatch.setattr(
        Engine, "update", lambda e, rows, *rest: seen.append(len(rows.values)) or update(e, rows, *rest)
    )
    monitor = Monitor.load(tmp_path / "state.db")
    monitor.update(frame.iloc[:-1])
    assert seen == [1]
    monitor.update(moved(frame, -15, "AAA", 1.01, lasting=False))
    assert sum(seen) < 25


def test_an_interrupted_update_loses_no_row(monkeypatch):
    frame, monitor = prices(), Monitor(**SETTINGS)
    results = [monitor.update(frame.iloc[:100])]
    with monkeypatch.context() as patch:
        patch.setattr(
            "r4ts.detect.observation.Observer.run", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt)
        )
        with pytest.raises(KeyboardInterrupt):
            monitor.update(frame.iloc[100:120])
    assert_as_scanned([*results, monitor.update(frame.iloc[120:])], frame)


def test_a_few_rows_are_read_as_the_first_source_was(tmp_path):
    returns, path = (100 * prices(end="2024-06-07").pct_change().dropna()).round(3), tmp_path / "returns.csv"
    monitor = Monitor(**SETTINGS)
    returns.iloc[:-2].to_csv(path, date_format="%d/%m/%Y")
    first = monitor.update(path)
    monitor.save(tmp_path / "state.db")
    returns.iloc[-3:].to_csv(path, date_format="%d/%m/%Y")
    with pytest.raises(InputError):
        r4ts.read(path)
    later = Monitor.load(tmp_path / "state.db").update(path)
    assert_as_scanned([first, later], Panel.from_returns(returns, percent=True))


@pytest.mark.parametrize(
    ("index", "columns"),
    [
        (pd.date_range("2024-03-28", periods=150, freq="h", tz="Europe/Paris"), None),
        (pd.RangeIndex(150), [10, 20, 30, 40, 50]),
        (pd.Index([f"run {150 - n}" for n in range(150)]), [*"äb\n=e"]),
    ],
)
def test_any_labels_survive_a_restart(tmp_path, index, columns):
    frame = moved(prices(), 120, "AAA", 1.3).set_axis(index)
    frame = frame if columns is None else frame.set_axis(columns, axis=1)
    monitor = Monitor(**SETTINGS)
    first = monitor.update(Panel.from_prices(frame.iloc[:140]))
    monitor.save(tmp_path / "state.db")
    monitor = Monitor.load(tmp_path / "state.db")
    assert_as_scanned([first, monitor.update(Panel.from_prices(frame.iloc[138:]))], Panel.from_prices(frame))
    pd.testing.assert_frame_equal(monitor.panel.prices, frame, check_freq=False)


def test_finer_times_and_another_zone_join_the_stored_ones():
    frame = prices().set_axis(pd.date_range("2024-01-01", periods=150, freq="min", tz="UTC", unit="s"))
    later = frame.iloc[140:].tz_convert("Asia/Tokyo")
    later = later.set_axis(later.index.as_unit("ms") + pd.Timedelta(milliseconds=5).as_unit("ms"))
    monitor = Monitor(**SETTINGS)
    monitor.update(Panel.from_prices(frame.iloc[:140]))
    assert list(monitor.update(Panel.from_prices(later)).scores.index) == list(later.index)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (prices(seed=1).iloc[45:], "unlike the stored history"),
        (prices().shift(1).iloc[40:], "unlike the stored history"),
        (prices().pct_change().iloc[50:], "not a positive price"),
        (Panel.from_levels(prices()), "are levels, but the stored ones are prices"),
        (Panel.from_prices(prices().tz_localize("UTC")), "dates with a time zone"),
        (Panel.from_prices(prices().reset_index(drop=True)), "no dates"),
        (Panel.from_prices(prices().rename(columns={"AAA": b"AAA"})), "cannot be stored"),
    ],
)
def test_a_source_that_does_not_fit_is_refused_and_changes_nothing(source, words):
    monitor = Monitor(**SETTINGS)
    monitor.update(prices().iloc[:50])
    with pytest.raises(InputError, match=words):
        monitor.update(source)
    pd.testing.assert_frame_equal(monitor.panel.prices, prices().iloc[:50])


def test_counted_rows_that_start_again_are_not_taken_for_corrections():
    values, monitor = prices().to_numpy(), Monitor(**SETTINGS)
    monitor.update(Panel.from_prices(values[:100]))
    with pytest.raises(InputError, match="number the rows onward"):
        monitor.update(Panel.from_prices(values[100:]))
    assert len(monitor.update(Panel.from_prices(values)).scores) == 50


def test_a_real_panel_day_by_day(shared, tmp_path):
    frame = pd.read_csv(shared / "data" / "world_indices.csv.gz", index_col=0, parse_dates=True).iloc[-400:]
    monitor = Monitor(**SETTINGS)
    results = [monitor.update(frame.iloc[:-25])]
    for stop in range(len(frame) - 24, len(frame) + 1):
        results.append(monitor.update(frame.iloc[stop - 3 : stop]))
        if stop % 8 == 0:
            monitor.save(tmp_path / "state.db")
            monitor = Monitor.load(tmp_path / "state.db")
    assert_as_scanned(results, frame)


def test_all_of_the_engines_state_survives_a_restart(tmp_path):
    frame, results = messy(), []
    Monitor(**SETTINGS).save(tmp_path / "state.db")
    for start in range(0, len(frame), 47):
        monitor = Monitor.load(tmp_path / "state.db")
        results.append(monitor.update(Panel.from_prices(frame.iloc[start : start + 47])))
        monitor.save(tmp_path / "state.db")
    assert_as_scanned(results, Panel.from_prices(frame))


LATER = {
    "a row of a frame": (prices(), lambda frame, _: frame.iloc[-1]),
    "zoned dates": (prices().tz_localize("Asia/Tokyo"), lambda frame, _: frame.iloc[-2:]),
    "hours": (
        prices().set_axis(pd.date_range("2024", periods=150, freq="h")),
        lambda f, csv: csv(f.iloc[-1:]),
    ),
    "numbers for names": (prices().set_axis(range(11, 16), axis=1), lambda frame, csv: csv(frame.iloc[-2:])),
    "zeros in a file": (moved(prices(), -4, "AAA", 0), lambda frame, csv: csv(frame.iloc[-3:])),
    "zeros in a frame": (moved(prices(), -4, "AAA", 0), lambda frame, _: frame.iloc[-3:]),
}


@pytest.mark.parametrize("case", LATER)
def test_a_bare_source_continues_a_panel(tmp_path, case):
    (frame, later), monitor = LATER[case], Monitor(**SETTINGS)
    first = monitor.update(Panel.from_prices(frame.iloc[:-1]))
    last = monitor.update(later(frame, lambda rows: rows.to_csv(tmp_path / "a.csv") or tmp_path / "a.csv"))
    assert last.scores.shape == (1, 5)
    assert_as_scanned([first, last], Panel.from_prices(frame))


def test_help_shows_every_setting_and_its_example_runs():
    parameters = inspect.signature(Monitor).parameters.values()
    assert {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY} == asdict(Settings())
    assert all(f"\n{name} : " in inspect.getdoc(Monitor) for name in asdict(Settings()))
    assert doctest.testmod(inspect.getmodule(Monitor)).failed == 0


def test_an_unknown_setting_is_named():
    with pytest.raises(InputError, match=r"no setting 'windw'.*window"):
        Monitor(windw=80)


def test_lost_rows_are_named_in_the_notes_and_a_weekend_is_not():
    feed = prices()
    monitor = Monitor(**SETTINGS)
    monitor.update(feed.iloc[:120])
    whole = monitor.update(feed.iloc[118:130]).panel.notes
    gapped = monitor.update(feed.iloc[140:]).panel.notes
    assert not any("missing" in note for note in whole)
    assert any(f"missing between {feed.index[129]:%F} and {feed.index[140]:%F}" in note for note in gapped)
