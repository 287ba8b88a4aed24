"""The state file: what it holds, what it refuses, and the snapshots of the engine in it."""

import pickle
import sqlite3
from collections import deque
from contextlib import closing
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from r4ts import InputError
from r4ts.monitor.live import saved, store
from r4ts.monitor.live.monitor import Monitor
from r4ts.monitor.live.snapshot import Snapshot, freeze, thaw
from r4ts.monitor.settings import Settings
from tests.monitor.live.feeds import SETTINGS, assert_as_scanned, prices


@pytest.fixture(scope="module")
def good(tmp_path_factory):
    monitor, path = Monitor(**SETTINGS), tmp_path_factory.mktemp("good") / "state.db"
    first = monitor.update(prices().iloc[:140])
    monitor.save(path)
    return path.read_bytes(), first


@pytest.fixture
def state(good, tmp_path):
    path = tmp_path / "the state?#%.db"
    path.write_bytes(good[0])
    return path


def execute(path, script):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)


def foreign(path):
    path.unlink()
    execute(path, "PRAGMA journal_mode = WAL; CREATE TABLE notes (text)")


HARMS = {
    "empty": (lambda p: p.write_bytes(b""), "is empty"),
    "text": (lambda p: p.write_text("date,AAA\n2024-01-01,1\n"), "not a state of r4ts"),
    "pickle": (lambda p: p.write_bytes(pickle.dumps(list(range(99)))), "not a state of r4ts"),
    "another database": (foreign, "not a state of r4ts"),
    "newer": (lambda p: execute(p, "PRAGMA user_version = 2"), "format 2, from a newer r4ts"),
    "cut short": (lambda p: p.write_bytes(p.read_bytes()[:20_000]), "damaged"),
    "no table": (lambda p: execute(p, "DROP TABLE parts"), "damaged"),
    "lost rows": (lambda p: execute(p, "DELETE FROM parts WHERE kind = 'history' AND number = 0"), "damaged"),
    "edited": (lambda p: execute(p, "UPDATE parts SET json = replace(json, 'AAA', 'ZZZ')"), "checksum"),
}


@pytest.mark.parametrize("harm", HARMS)
def test_a_bad_file_is_refused_and_left_untouched(state, harm):
    damage, words = HARMS[harm]
    damage(state)
    before = state.read_bytes()
    for use in (Monitor.load, Monitor().save):
        with pytest.raises(InputError, match=words):
            use(state)
    assert state.read_bytes() == before
    assert list(state.parent.iterdir()) == [state]


def test_a_flipped_byte_is_refused_or_harmless(state, good):
    rng, refused = np.random.default_rng(0), 0
    for at in [*range(16, 124, 4), *rng.integers(4096, 12288, 20), *rng.integers(len(good[0]), size=20)]:
        content = bytearray(good[0])
        content[at] ^= 0x55
        state.write_bytes(content)
        try:
            pd.testing.assert_frame_equal(Monitor.load(state).panel.prices, prices().iloc[:140])
        except InputError:
            refused += 1
        assert state.read_bytes() == content
    assert refused >= 15


def test_a_path_that_cannot_be_a_state_is_named(tmp_path, state):
    with pytest.raises(InputError, match="There is no state at"):
        Monitor.load(tmp_path / "absent.db")
    with pytest.raises(InputError, match="Is a directory"):
        Monitor().save(tmp_path)
    with pytest.raises(InputError, match="cannot be made"):
        Monitor().save(state / "inner.db")


def test_a_monitor_with_no_rows_keeps_its_settings(tmp_path):
    Monitor(**SETTINGS, lags=np.int64(2)).save(tmp_path / "new" / "state.db")
    monitor = Monitor.load(tmp_path / "new" / "state.db")
    assert monitor.panel is None
    assert_as_scanned([monitor.update(prices())], prices(), lags=2)


def test_another_model_replays_the_history_and_reports_only_new_rows(state, good, monkeypatch):
    monkeypatch.setattr(saved, "fingerprint", lambda: "a later model")
    monkeypatch.setattr("r4ts.monitor.live.walk.thaw", None)
    later = Monitor.load(state).update(prices())
    assert len(later.scores) == 10
    assert_as_scanned([good[1], later], prices())


def test_a_state_held_too_long_is_a_failure_not_a_hang(state, monkeypatch):
    monkeypatch.setattr(store, "PATIENCE", 0.0)
    with store.opened(state, writing=True) as held:
        held.commit()
        with pytest.raises(TimeoutError, match="Another run"):
            Monitor.load(state)


def test_a_snapshot_keeps_types_and_sharing():
    shared = np.asfortranarray(np.arange(6.0).reshape(2, 3))
    plain = [
        deque([1.5], 3),
        {4: (np.intp(2), None)},
        Fraction(3, 2),
        pd.Timestamp(0, tz="Asia/Tokyo"),
        np.inf,
    ]
    first, second, settings, rest = thaw(freeze([shared, shared, Settings(), plain]), Settings(jobs=2))
    assert first is second
    assert first.flags.writeable
    np.testing.assert_array_equal(first, shared)
    assert settings.jobs == 2
    assert repr(rest) == repr(plain)


@pytest.mark.parametrize("named", [("pathlib", "Path"), ("r4ts.monitor.live.store", "Path")])
def test_a_snapshot_makes_only_the_engines_classes(named):
    with pytest.raises(TypeError, match="cannot hold"):
        thaw(Snapshot(["object", *named, {}], b""), Settings())
