"""Every change of a stored value needs evidence, is listed, and can be undone."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from r4ts import InputError, Monitor, Panel
from r4ts.history.contents import SeriesDescription
from r4ts.history.file import create, opened
from r4ts.history.history import History
from r4ts.history.merge import take
from r4ts.history.renaming import rename
from r4ts.history.replacing import replace_with
from r4ts.history.undo import undo, without_changes
from r4ts.panel.panel import amended
from tests.history.feeds import SETTINGS, history_of, moved, prices, with_bars

TRUE = prices()
NOW = pd.Timestamp("2025-01-01", tz="UTC")


def times(frame, rows, factor):
    frame = frame.copy()
    frame.iloc[rows, 0] = (factor * frame.iloc[rows, 0]).round(4)
    return frame


def listing(frame, row, kind, value):
    events = pd.DataFrame({"date": TRUE.index[[row]], "series": "AAA", "kind": kind, "value": value})
    return amended(Panel.from_prices(frame), events=events)


def stored_after(stored, source):
    history = history_of(Panel.from_prices(stored))
    take(history, source if isinstance(source, Panel) else Panel.from_prices(source))
    return history.panel().prices


@pytest.mark.parametrize("factor", [0.995, 0.97, 1.03, 0.5])
@pytest.mark.parametrize("closes", [1, 2, 5, 12])
@pytest.mark.parametrize("source", ["them alone", "them and the latest", "from them on"])
@pytest.mark.parametrize("wrong", ["stored", "source"])
def test_corrected_closes_change_no_other(factor, closes, source, wrong):
    rows = slice(100, 100 + closes)
    stored, given = (
        (times(TRUE, rows, 1 / factor), TRUE) if wrong == "stored" else (TRUE, times(TRUE, rows, factor))
    )
    parts = {
        "them alone": [rows],
        "them and the latest": [rows, slice(-4, None)],
        "from them on": [slice(100, None)],
    }
    table = pd.concat([given.iloc[part, :1] for part in parts[source]])
    pd.testing.assert_frame_equal(stored_after(stored, table), given)


@pytest.mark.parametrize("row", [-5, -3, -2])
def test_a_dividend_rescales_the_past_beside_a_corrected_close(row):
    adjusted = moved(moved(TRUE, 0, "AAA", 0.97), row, "AAA", 1.004, lasting=False)
    np.testing.assert_allclose(stored_after(TRUE.iloc[:-1], adjusted.iloc[-5:]), adjusted, rtol=1e-5)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("overlap", [1, 2, 3, 5])
@pytest.mark.parametrize("factor", [1.2, 0.9])
def test_mending_stuck_closes_changes_no_earlier_one(seed, overlap, factor):
    true = moved(prices(seed=seed), -2, "AAA", factor)
    stuck = true.iloc[:-1].copy()
    stuck.iloc[-overlap:, 0] = stuck.iloc[-overlap - 1, 0]
    pd.testing.assert_frame_equal(stored_after(stuck, true.iloc[-1 - overlap :]), true)


@pytest.mark.parametrize("overlap", [2, 3])
@pytest.mark.parametrize("other", ["BBB", "CCC", "DDD", "EEE"])
def test_two_columns_that_are_swapped_for_a_day_spoil_nothing_for_good(overlap, other):
    true = TRUE * [1, 0.9, 0.5, 1.1, 4]
    history, rows = history_of(Panel.from_prices(true.iloc[:-1])), true.iloc[-1 - overlap :]
    for source in (rows.rename(columns={"AAA": other, other: "AAA"}), rows):
        take(history, Panel.from_prices(source))
    pd.testing.assert_frame_equal(history.panel().prices, true)


def test_two_dividends_in_one_source_both_rescale_the_past():
    raw = times(TRUE, slice(147), 1 / 0.98)
    adjusted = moved(TRUE, 0, "AAA", 0.99)
    np.testing.assert_allclose(stored_after(raw.iloc[:-1], adjusted.iloc[-8:]), adjusted, rtol=1e-5)


@pytest.mark.parametrize("listed", [False, True])
def test_one_price_shows_a_small_dividend_only_if_it_is_listed(listed):
    adjusted = moved(TRUE, 0, "AAA", 0.998)
    source = listing(adjusted.iloc[-2:], -1, "dividend" if listed else "earnings", 0.002 * TRUE.iloc[-2, 0])
    expected = adjusted if listed else times(TRUE, slice(-2, None), 0.998)
    np.testing.assert_allclose(stored_after(TRUE.iloc[:-1], source), expected, rtol=1e-5)


def same(one, other):
    assert (one.unit, list(one.dates), set(one.series)) == (other.unit, list(other.dates), set(other.series))
    for field in one.arrays.keys() - {"scale"}:
        pd.testing.assert_frame_equal(one.frame(field), other.frame(field), check_like=True, rtol=1e-10)
    pd.testing.assert_frame_equal(one.events, other.events, rtol=1e-10)


def changed(history, step):
    """Makes one kind of change to the series in the first column."""
    closes, name = history.panel().prices, history.series[0]
    if step == "rename":
        rename(history, name, f"{name}+")
    elif step == "join":
        rename(history, name, history.series[-1])
    elif step == "replace":
        replace_with(history, with_bars(closes.iloc[5:, :-1]), NOW)
    elif step == "event":
        events = pd.DataFrame(
            {"date": TRUE.index[[50]], "series": name, "kind": "dividend", "value": len(history.log) + 1.0}
        )
        take(history, amended(with_bars(closes.iloc[-2:]), events=events))
    elif step == "late":
        take(history, with_bars((closes.reindex(TRUE.index[135:]).interpolate()).round(4)))
    elif step == "correct":
        take(history, with_bars(moved(closes, -6, name, 1.1, lasting=False).iloc[-9:]))
    else:
        take(history, with_bars(moved(closes, 0, name, {"dividend": 0.97, "split": 0.5}[step]).iloc[-4:]))


STEPS = ["rename", "join", "replace", "event", "late", "correct", "dividend", "split"]


@settings(max_examples=15)
@given(steps=st.lists(st.sampled_from(STEPS), min_size=1, max_size=4))
def test_undoing_every_change_gives_the_history_back_and_undoing_that_redoes_them(tmp_path_factory, steps):
    history, path = (
        history_of(with_bars(prices(series=7).drop(TRUE.index[140]))),
        tmp_path_factory.mktemp("s") / "s.db",
    )
    before = history.contents()
    for step in steps:
        changed(history, step)
    after, made = history.contents(), len(history.log)
    assert made
    create(path, history.write)
    for numbers, expected in ((range(1, made + 1), before), (range(made + 1, 2 * made + 1), after)):
        with opened(path, writing=True) as store:
            undo(history := History.read(store), numbers)
            history.write(store)
            store.commit()
        with opened(path, writing=False) as store:
            same(History.read(store).contents(), expected)


def test_an_old_correction_is_undone_at_todays_scale_and_under_todays_name():
    history = history_of(with_bars(TRUE))
    for step in ("correct", "split", "rename"):
        changed(history, step)
    undo(history, [1])
    np.testing.assert_allclose(history.panel().prices["AAA+"], TRUE["AAA"] / 2, rtol=1e-5)
    np.testing.assert_allclose(history.panel().fields["high"]["AAA+"], 1.01 * TRUE["AAA"] / 2, rtol=1e-5)


@pytest.mark.parametrize(
    "steps", [("correct", "correct"), ("join", "rename"), ("event", "event"), ("split", "replace")]
)
def test_a_change_that_a_later_one_rests_on_is_not_undone_alone(steps):
    history = history_of(with_bars(TRUE))
    for step in steps:
        changed(history, step)
    made = len(history.log)
    with pytest.raises(InputError, match="overtaken by 2"):
        undo(history, [1])
    assert len(history.log) == made


def test_a_rescaling_is_not_made_again_on_top_of_the_corrections_that_replaced_it():
    history, split = (
        history_of(Panel.from_prices(TRUE)),
        Panel.from_prices(moved(TRUE, 0, "AAA", 0.5).iloc[-4:]),
    )
    take(history, split)
    undo(history, [1])
    take(history, split)
    with pytest.raises(InputError, match="overtaken by 3"):
        undo(history, [2])


def test_without_its_changes_a_replacement_has_the_old_values_but_not_the_pasts_that_it_dropped():
    history, new = history_of(Panel.from_prices(TRUE)), moved(TRUE, -3, "AAA", 1.2).drop(columns="EEE")
    new.iloc[:100, 1] = np.nan
    replace_with(history, Panel.from_prices(new), NOW)
    pd.testing.assert_frame_equal(without_changes(history, 0, ()).panel().prices, new.assign(AAA=TRUE["AAA"]))


def test_no_source_makes_an_undone_change_again():
    monitor, wrong = Monitor(**SETTINGS), moved(moved(TRUE, -2, "AAA", 1.2, lasting=False), 0, "BBB", 0.9)
    monitor.update(TRUE)
    monitor.update(wrong.iloc[-4:])
    assert monitor.changes[["kind", "series"]].to_numpy().tolist() == [
        ["rescaled", "BBB"],
        ["corrected", "AAA"],
    ]
    monitor.undo(1, 2)
    pd.testing.assert_frame_equal(monitor.panel.prices, TRUE)
    assert monitor.update(wrong.iloc[-4:]).anomalies["series"].tolist() == ["BBB"]
    expected = TRUE.assign(BBB=[*TRUE["BBB"].iloc[:-4], *wrong["BBB"].iloc[-4:]])
    pd.testing.assert_frame_equal(monitor.panel.prices, expected)
    assert monitor.changes["undone_by"].tolist()[:2] == [4, 3]


@pytest.mark.parametrize("meanwhile", ["rows", "a correction", "a series", "an event"])
def test_an_older_monitor_erases_nothing(tmp_path, meanwhile):
    path, monitor = tmp_path / "state.db", Monitor(**SETTINGS)
    monitor.update(TRUE.iloc[:-3])
    monitor.save(path)
    older = Monitor.load(path)
    sources = {
        "rows": TRUE,
        "a correction": moved(TRUE, -5, "AAA", 1.1, lasting=False).iloc[:-3],
        "a series": TRUE.assign(NEW=TRUE["AAA"] ** 2).iloc[:-3],
        "an event": listing(TRUE.iloc[:-3], -1, "split", 2.0),
    }
    monitor.update(sources[meanwhile])
    monitor.save(path)
    content = path.read_bytes()
    with pytest.raises(InputError, match="Nothing was saved"):
        older.save(path)
    assert path.read_bytes() == content


def test_a_monitor_may_write_over_an_earlier_copy_of_itself_and_keeps_another_history(tmp_path):
    path, monitor, other = tmp_path / "state.db", Monitor(**SETTINGS), Monitor(**SETTINGS)
    monitor.update(TRUE.iloc[:-3])
    monitor.save(path)
    monitor.update(corrected := moved(TRUE, -5, "AAA", 1.1, lasting=False))
    monitor.save(tmp_path / "elsewhere.db")
    monitor.save(path)
    other.update(prices(seed=1))
    other.save(path)
    loaded = Monitor.load(path)
    assert loaded.changes["kind"].tolist() == ["corrected", "replaced"]
    loaded.undo(2)
    pd.testing.assert_frame_equal(loaded.panel.prices, corrected)


def test_a_state_holds_further_panels_and_a_description_of_each_series(tmp_path):
    path, monitor = tmp_path / "state.db", Monitor(**SETTINGS)
    monitor.update(TRUE.iloc[:-1])
    monitor.save(path)
    panels = {
        "factors": Panel.from_returns(TRUE[["AAA"]].pct_change().iloc[1:-20:2]),
        "portfolio": Panel.from_levels(TRUE.iloc[:, :2].set_axis(["error", "var"], axis=1)),
    }
    described = {"AAA": SeriesDescription("differences", "GBp", "XLON")}
    with opened(path, writing=True) as store:
        for name, panel in panels.items():
            take(history := History(name), panel)
            history.write(store)
        main = History.read(store)
        main.descriptions = dict(described)
        main.write(store)
        store.commit()
    monitor = Monitor.load(path)
    monitor.update(moved(TRUE, 0, "AAA", 0.5))
    monitor.save(path)
    with opened(path, writing=False) as store:
        assert History.read(store).descriptions == described
        for name, panel in panels.items():
            pd.testing.assert_frame_equal(History.read(store, name).panel().returns, panel.returns)


@pytest.mark.parametrize("kind", ["split", "bonus"])
def test_a_users_event_outlasts_the_sources_own(tmp_path, kind):
    monitor, source = Monitor(**SETTINGS), listing(TRUE, -2, "split", 3.0)
    monitor.update(
        source, pd.DataFrame({"date": TRUE.index[[-2]], "series": "AAA", "kind": kind, "value": 2})
    )
    monitor.save(tmp_path / "state.db")
    monitor = Monitor.load(tmp_path / "state.db")
    monitor.update(source)
    assert monitor.panel.events["value"].tolist() == [2]
