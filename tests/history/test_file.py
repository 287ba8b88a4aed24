"""The state file: what it holds, what it refuses, and its lock."""

import os
import pickle
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import PurePosixPath, PureWindowsPath

import numpy as np
import pandas as pd
import pytest

from r4ts import InputError
from r4ts.history import file as store
from r4ts.history import walk
from r4ts.history.monitor import Monitor
from r4ts.history.record import Alert, AlertRecord
from r4ts.history.store import Part
from r4ts.scanning.settings import Settings
from tests.history.feeds import SETTINGS, assert_as_scanned, prices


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


def read(path, reader):
    with store.opened(path, writing=False) as open_:
        return reader(open_)


def foreign(path):
    path.unlink()
    execute(path, "PRAGMA journal_mode = WAL; CREATE TABLE notes (text)")


HARMS = {
    "empty": (lambda p: p.write_bytes(b""), "is empty"),
    "text": (lambda p: p.write_text("date,AAA\n2024-01-01,1\n"), "not a state of r4ts"),
    "pickle": (lambda p: p.write_bytes(pickle.dumps(list(range(99)))), "not a state of r4ts"),
    "another database": (foreign, "not a state of r4ts"),
    "newer": (lambda p: execute(p, "PRAGMA user_version = 4"), "format 4, from a newer r4ts"),
    "cut short": (lambda p: p.write_bytes(p.read_bytes()[:20_000]), "damaged"),
    "no table": (lambda p: execute(p, "DROP TABLE parts"), "damaged"),
    "lost rows": (lambda p: execute(p, "DELETE FROM history WHERE first_row = 32"), "damaged"),
    "edited rows": (lambda p: execute(p, "UPDATE history SET first_row = 7 WHERE first_row = 0"), "damaged"),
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
    monkeypatch.setattr(walk, "VERSION", walk.VERSION + 1)
    assert not read(state, walk.Walk.read).checkpoints
    later = Monitor.load(state).update(prices())
    assert len(later.scores) == 10
    assert_as_scanned([good[1], later], prices())


def test_a_state_held_too_long_is_a_failure_not_a_hang(state, monkeypatch):
    monkeypatch.setattr(store, "WAIT_SECONDS", 0.0)
    with store.opened(state, writing=True) as held:
        held.commit()
        with pytest.raises(TimeoutError, match="Another run"):
            Monitor.load(state)


def test_looking_at_a_state_does_not_drop_this_process_s_lock(state, monkeypatch):
    monkeypatch.setattr(store, "WAIT_SECONDS", 0.0)
    rival = "import sqlite3, sys; sqlite3.connect(sys.argv[1], timeout=0).execute('BEGIN EXCLUSIVE')"
    with store.opened(state, writing=True):
        with pytest.raises(TimeoutError):
            Monitor.load(state)
        assert b"locked" in subprocess.run([sys.executable, "-c", rival, state], capture_output=True).stderr


@pytest.mark.parametrize(
    ("path", "address"),
    [
        (PureWindowsPath(r"\\server\share\a b.db"), "file:////server/share/a%20b.db"),
        (PureWindowsPath(r"C:\desk\a#.db"), "file:///C:/desk/a%23.db"),
        (PurePosixPath("/desk/a?.db"), "file:///desk/a%3F.db"),
    ],
)
def test_an_address_for_sqlite_names_no_host(path, address):
    assert store.uri(path) == address


def test_a_new_state_is_drafted_in_its_own_folder_with_its_permissions(tmp_path):
    drafts, mask = [], os.umask(0o002)
    try:
        store.create(tmp_path / "state.db", lambda _: drafts.extend(p.is_file() for p in tmp_path.iterdir()))
    finally:
        os.umask(mask)
    assert drafts == [True]
    assert [path.name for path in tmp_path.iterdir()] == ["state.db"]
    assert os.name != "posix" or (tmp_path / "state.db").stat().st_mode & 0o777 == 0o664


def test_an_absent_setting_takes_its_default_and_an_unknown_one_is_refused(state):
    def save(settings):
        with store.opened(state, writing=True) as open_:
            open_.write("monitor", {0: Part({"model": None, "settings": settings})})
            open_.commit()

    save({"window": 80})
    assert read(state, walk.Walk.read).settings == Settings(window=80)
    save({"colour": "red"})
    with pytest.raises(InputError, match="colour, from a newer r4ts"):
        Monitor.load(state)


def test_old_rows_of_a_large_state_are_checked_once_a_week(state, monkeypatch):
    monkeypatch.setattr("r4ts.history.store.SMALL_BYTES", 0)
    execute(state, "UPDATE history SET data = x'00' WHERE first_row = 0")
    with store.opened(state, writing=True):
        pass
    monkeypatch.setattr("r4ts.history.store.CHECK_SECONDS", 0)
    with pytest.raises(InputError, match="checksum"), store.opened(state, writing=True):
        pass


def test_an_episode_and_further_attributes_need_no_new_format(state):
    dates = prices().index
    alert = Alert(
        id="x1", date=dates[9], start=dates[2], series=7, kind="drift", detail="", extra={"cost": -0.5}
    )
    for end in (None, dates[20]):
        with store.opened(state, writing=True) as open_:
            record = AlertRecord.read(open_)
            if end is None:
                record.alerts.add(alert)
            record.alerts.get("x1").end = alert.end = end
            record.commit()
        assert vars(read(state, lambda open_: AlertRecord.read(open_).alerts.get("x1"))) == vars(alert)
    with closing(sqlite3.connect(state)) as connection:
        rows = connection.execute('SELECT series, start, "end" FROM episodes').fetchall()
    assert rows == [("7", f"{dates[2]:%F}", f"{dates[20]:%F}")]
