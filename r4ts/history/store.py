"""`Store`: the tables of an open state, every row of which carries a checksum.

parts       Numbered documents of JSON and bytes: settings, dates, series, and what only saves time.
history     The values of one panel and field, such as `value` or `volume`, in a block of rows. See `cells`.
changes     Every change of a panel's past. See `changes`.
superseded  Each value that those replaced, for people who query the file. r4ts only writes it.
alerts      Every alert, in the order of recording. The view `episodes` has those with a `start`.
known       The findings that were learned rather than sent, in the same columns.
reviews     What a person said of an alert.

A `panel` is "main", or "factors" for the known factors, and a block has 32 rows. A review is `lapsed` once it
has ended. `SCHEMA` below lists the columns. To query the file during a run, switch it to WAL mode: the lock
is then an empty file beside it, whose name ends with -lock.

Dates and series are text, for people who query the file. The column `labels` has them exactly, as JSON.
"""

import json
import sqlite3
import time
from collections.abc import Collection, Mapping
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

from r4ts.errors import InputError
from r4ts.history.encoding import to_json

FORMAT = 3  # SQLite's user_version
_FINDING = """
    sha256 TEXT NOT NULL, number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE,
    date TEXT, series TEXT, kind TEXT NOT NULL, start TEXT, "end" TEXT,
    observed REAL, expected REAL, change_pct REAL, score REAL, p_value REAL, detail TEXT NOT NULL,
    recorded TEXT NOT NULL, withdrawn TEXT, revised TEXT, was TEXT, muted INTEGER NOT NULL,
    owed TEXT NOT NULL, sent TEXT NOT NULL, labels TEXT NOT NULL, extra TEXT NOT NULL
"""
SCHEMA = (
    """CREATE TABLE IF NOT EXISTS parts (
        kind TEXT NOT NULL, number INTEGER NOT NULL, sha256 TEXT NOT NULL,
        json TEXT NOT NULL, data BLOB NOT NULL,
        PRIMARY KEY (kind, number)
    )""",
    """CREATE TABLE IF NOT EXISTS history (
        sha256 TEXT NOT NULL, panel TEXT NOT NULL, first_row INTEGER NOT NULL, field TEXT NOT NULL,
        factors BLOB NOT NULL, data BLOB NOT NULL,
        PRIMARY KEY (panel, first_row, field)
    )""",
    """CREATE TABLE IF NOT EXISTS changes (
        sha256 TEXT NOT NULL, panel TEXT NOT NULL, number INTEGER NOT NULL, recorded TEXT NOT NULL,
        kind TEXT NOT NULL, series TEXT, detail TEXT NOT NULL, undoes INTEGER,
        json TEXT NOT NULL, data BLOB NOT NULL,
        PRIMARY KEY (panel, number)
    )""",
    """CREATE TABLE IF NOT EXISTS superseded (
        sha256 TEXT NOT NULL, date TEXT NOT NULL, series TEXT, field TEXT NOT NULL,
        value REAL NOT NULL, replaced_by REAL, recorded TEXT NOT NULL
    )""",
    f"CREATE TABLE IF NOT EXISTS alerts ({_FINDING})",
    "CREATE INDEX IF NOT EXISTS alerts_by_date ON alerts (date)",
    "CREATE INDEX IF NOT EXISTS alerts_owed ON alerts (number) WHERE owed != '[]'",
    "CREATE INDEX IF NOT EXISTS alerts_standing ON alerts (kind) WHERE withdrawn IS NULL",
    "CREATE VIEW IF NOT EXISTS episodes AS SELECT * FROM alerts WHERE start IS NOT NULL",
    f"CREATE TABLE IF NOT EXISTS known ({_FINDING})",
    "CREATE INDEX IF NOT EXISTS known_by_date ON known (date)",
    """CREATE TABLE IF NOT EXISTS reviews (
        sha256 TEXT NOT NULL, id TEXT PRIMARY KEY, date TEXT NOT NULL, series TEXT, verdict TEXT NOT NULL,
        note TEXT, recorded TEXT NOT NULL, lapsed TEXT, of_value INTEGER NOT NULL, labels TEXT NOT NULL
    )""",
    f"PRAGMA user_version = {FORMAT}",
)
SMALL_BYTES = 16 << 20  # a state up to this size is checked whole on every run
CHECK_SECONDS = 7 * 86_400  # between such checks of a larger one

Row = dict[str, Any]


class Part(NamedTuple):
    json: Any
    data: bytes = b""


class Store:
    """An open state file. Nothing written takes effect until `commit`."""

    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self.path = path
        self._connection = connection

    def execute(self, statement: str, *values: Any) -> sqlite3.Cursor:
        if not self._connection.in_transaction:
            self._connection.execute("BEGIN")
        return self._connection.execute(statement, values)

    def commit(self) -> None:
        self._connection.commit()

    def rows(self, table: str, where: str = "1", *values: Any) -> list[Row]:
        cursor = self.execute(f"SELECT * FROM {table} WHERE {where}", *values)
        names = [column[0] for column in cursor.description]
        rows = [dict(zip(names, cells, strict=True)) for cells in cursor]
        for row in rows:
            if row.pop("sha256", None) != _row_checksum(row):
                raise damaged(self.path, f"a row of its table {table} fails its checksum")
        return rows

    def put(self, table: str, row: Row) -> None:
        """Add a row, or replace the one with its key. It must name every column, and hold SQL's own types."""
        names = ", ".join(f'"{name}"' for name in row)
        marks = ", ?" * len(row)
        statement = f"REPLACE INTO {table} (sha256, {names}) VALUES (?{marks})"
        self.execute(statement, _row_checksum(row), *row.values())

    def holds(self, table: str, row: Row, where: str, *values: Any) -> bool:
        """Whether the row at `where` is this one, told from its checksum."""
        found = self.execute(f"SELECT sha256 FROM {table} WHERE {where}", *values).fetchone()
        return found is not None and found[0] == _row_checksum(row)

    def count(self, table: str, where: str = "1", *values: Any) -> int:
        return int(self.execute(f"SELECT count(*) FROM {table} WHERE {where}", *values).fetchone()[0])

    def numbers(self, kind: str) -> list[int]:
        """Of the parts of one kind, in order."""
        query = "SELECT number FROM parts WHERE kind = ? ORDER BY number"
        return [number for (number,) in self.execute(query, kind)]

    def part(self, kind: str, number: int) -> Part:
        query = "SELECT sha256, CAST(json AS BLOB), data FROM parts WHERE kind = ? AND number = ?"
        checksum, text, data = self.execute(query, kind, number).fetchone() or (None, b"", None)
        if not isinstance(data, bytes) or checksum != _part_checksum(kind, number, text or b"", data):
            raise damaged(self.path, f"part {number} of its {kind} fails its checksum")
        return Part(json.loads(text), data)

    def read(self, kind: str) -> dict[int, Part]:
        """The parts of one kind, in the order of their numbers."""
        return {number: self.part(kind, number) for number in self.numbers(kind)}

    def write(self, kind: str, parts: Mapping[int, Part], keep: Collection[int] = ()) -> None:
        """Make these, and the numbers in `keep`, the only parts of their kind. It writes only changes."""
        old = dict(self.execute("SELECT number, sha256 FROM parts WHERE kind = ?", kind))
        for number in old.keys() - parts.keys() - set(keep):
            self.execute("DELETE FROM parts WHERE kind = ? AND number = ?", kind, number)
        for number, part in parts.items():
            text = to_json(part.json)
            checksum = _part_checksum(kind, number, text.encode(), part.data)
            if checksum != old.get(number):
                self.execute(
                    "REPLACE INTO parts VALUES (?, ?, ?, ?, ?)", kind, number, checksum, text, part.data
                )

    def check(self) -> None:
        """Look for damage in the whole file."""
        if self.execute("PRAGMA integrity_check(1)").fetchone()[0] != "ok":
            raise damaged(self.path, "SQLite's integrity check fails")

    def check_if_due(self) -> None:
        """A run reads only recent rows, so the rest are checked now and then, while a backup is fresh."""
        (pages,) = self.execute("PRAGMA page_count").fetchone()
        (page_size,) = self.execute("PRAGMA page_size").fetchone()
        last = self.read("checked").get(0, Part(0)).json
        due = not 0 <= time.time() - last < CHECK_SECONDS
        if due or pages * page_size <= SMALL_BYTES:
            self.check()
            for (row,) in self.execute("SELECT rowid FROM history").fetchall():
                self.rows("history", "rowid = ?", row)
            for kind, number in self.execute("SELECT kind, number FROM parts").fetchall():
                self.part(kind, number)
        if due:
            for (row,) in self.execute("SELECT rowid FROM changes").fetchall():
                self.rows("changes", "rowid = ?", row)
            self.note_checked()

    def note_checked(self) -> None:
        self.write("checked", {0: Part(int(time.time()))})


def damaged(path: Path, reason: str) -> InputError:
    return InputError(
        f"The state {path} is damaged: {reason}. It was left untouched. Restore a copy, or move it away to "
        "start afresh."
    )


def _row_checksum(row: Row) -> str:
    """Empty columns do not count, so that adding one leaves the old rows valid."""
    digest = sha256()
    for name, value in sorted(row.items()):
        if isinstance(value, bytes):
            digest.update(f"{name}:{len(value)}\n".encode())
            digest.update(value)
        elif value is not None:
            digest.update(f"{name}={json.dumps(value)}\n".encode())
    return digest.hexdigest()


def _part_checksum(kind: str, number: int, text: bytes, data: bytes) -> str:
    digest = sha256(f"{kind}\n{number}\n".encode() + text + b"\n")
    digest.update(data)
    return digest.hexdigest()
