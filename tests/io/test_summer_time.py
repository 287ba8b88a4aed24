"""Intraday rows across a change of the clocks: in local time, with offsets, and in UTC."""

import re

import numpy as np
import pandas as pd
import pytest

import r4ts
from tests.watch.conftest import _loopback_directly, command, watch  # noqa: F401

AUTUMN = {
    "Europe/Berlin": "2024-10-27 01:00",
    "America/New_York": "2024-11-03 06:00",
    "Australia/Sydney": "2024-04-06 16:00",
}
SPRING = {"Europe/Berlin": "2024-03-31 01:00", "America/New_York": "2024-03-10 07:00"}


def around(change, zone, step, before=200, after=30):
    """The row numbered `before` is the first after the change, which is given in UTC."""
    times = pd.Timestamp(change, tz="UTC") + pd.Timedelta(step) * pd.Index(range(-before, after))
    values = 50 + np.random.default_rng(0).normal(size=(len(times), 3)).round(3)
    return pd.DataFrame(values, times.tz_convert(zone).rename("time"), ["cpu", "mem", "disk"])


def as_long(table):
    return table.melt(var_name="metric", ignore_index=False)


@pytest.mark.parametrize("zone", AUTUMN)
@pytest.mark.parametrize("step", ["1h", "10min"])
@pytest.mark.parametrize(
    "arrange",
    [lambda t: t, lambda t: t[::-1], lambda t: t.sort_index(kind="stable"), as_long],
    ids=["as logged", "newest first", "sorted", "long"],
)
def test_a_repeated_hour_keeps_every_row_in_order(zone, step, arrange, save):
    local = around(AUTUMN[zone], zone, step).tz_localize(None)
    panel = r4ts.read(save(arrange(local).to_csv()))
    np.testing.assert_array_equal(panel.table[local.columns], local)
    first_pass = ~local.index.duplicated()
    assert panel.table.index[first_pass].equals(local.index[first_pass])
    assert panel.table.index.floor("h").equals(local.index.floor("h"))
    assert any("summer time" in note for note in panel.notes)


def test_hours_may_be_dated_by_their_end():
    local = around(AUTUMN["America/New_York"], "America/New_York", "1h").tz_localize(None).shift(freq="h")
    np.testing.assert_array_equal(r4ts.read(local).table, local)


@pytest.mark.parametrize("change", [AUTUMN, SPRING], ids=["autumn", "spring"])
def test_offsets_that_change_give_utc(change, save, same):
    table = around(change["Europe/Berlin"], "Europe/Berlin", "15min")
    in_utc = table.tz_convert(None)
    same(r4ts.read(save(table.to_csv())).table, in_utc)
    same(r4ts.read(save(in_utc.to_csv())).table, in_utc)
    same(r4ts.Panel.from_levels(table.set_axis(table.index.astype(str))).table, in_utc)


def test_a_frame_may_repeat_the_hour():
    local = around(AUTUMN["Europe/Berlin"], "Europe/Berlin", "15min").tz_localize(None)
    np.testing.assert_array_equal(r4ts.Panel.from_levels(local).table, local)


def test_other_repeats_are_still_duplicates():
    table = around("2024-10-20 01:00", "UTC", "1h").tz_localize(None)
    with pytest.raises(r4ts.InputError, match=r"duplicate date.* row 201\. Say which"):
        r4ts.read(pd.concat([table, table.iloc[[200]] + 1]).reset_index(), values="levels")


def test_an_hour_that_comes_thrice_is_refused_with_the_cause():
    local = around(AUTUMN["Europe/Berlin"], "Europe/Berlin", "1h").tz_localize(None)
    with pytest.raises(r4ts.InputError, match=r"summer time ends.*in UTC or with their offsets"):
        r4ts.read(pd.concat([local, local.iloc[[200]] + 1]))


@pytest.mark.parametrize("change", [AUTUMN, SPRING], ids=["autumn", "spring"])
@pytest.mark.parametrize(("step", "before", "new", "overlap"), [("1h", 200, 1, 0), ("15min", 400, 3, 2)])
def test_watch_takes_the_change_piece_by_piece(change, step, before, new, overlap, watch, same):  # noqa: F811
    local = around(change["Europe/Berlin"], "Europe/Berlin", step, before, after=9).tz_localize(None)
    start = before - 5
    watch(local.iloc[:start])
    for row in range(start, len(local), new):
        ended = watch(local.iloc[row - overlap : row + new])
        assert (ended.status, ended.alerts) == (0, [])
        assert not re.search("corrected|holiday|misdated", ended.err)
    monitor = r4ts.Monitor.load("state.db")
    same(monitor.panel.table, r4ts.read(local).table)


def test_rows_that_are_lost_beside_the_skipped_hour_are_reported(watch):  # noqa: F811
    local = around(SPRING["Europe/Berlin"], "Europe/Berlin", "1h").tz_localize(None)
    watch(local.iloc[:200])
    assert watch(local.iloc[202:205]).found == [(None, "missing")]


def test_a_correction_in_the_repeated_hour_is_one():
    local = around(AUTUMN["Europe/Berlin"], "Europe/Berlin", "15min").tz_localize(None)
    monitor = r4ts.Monitor()
    monitor.update(local.iloc[:198])
    monitor.update(local.iloc[196:198] + 1)
    np.testing.assert_array_equal(monitor.panel.table.iloc[196:], local.iloc[196:198] + 1)
