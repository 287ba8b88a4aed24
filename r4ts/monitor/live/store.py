"""The state file: one SQLite table of numbered parts, each some JSON and some bytes under a checksum.

SQLite's journal makes a commit whole or nothing, and its lock, which dies with the process, keeps runs apart.
"""

import errno
import json
import os
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from r4ts.errors import InputError

FORMAT = 1  # SQLite's user_version
APPLICATION = b"r4ts"  # SQLite's application_id
PATIENCE = 600.0  # seconds to wait for another run
_MAGIC = b"SQLite format 3\0"
_SCHEMA = f"""
    PRAGMA application_id = {int.from_bytes(APPLICATION)};
    PRAGMA user_version = {FORMAT};
    CREATE TABLE parts (
        kind TEXT NOT NULL, number INTEGER NOT NULL, sha256 TEXT NOT NULL,
        json TEXT NOT NULL, data BLOB NOT NULL,
        PRIMARY KEY (kind, number)
    );
"""


class Part(NamedTuple):
    json: Any
    data: bytes = b""


class Store:
    """An open state file. Nothing written takes effect until `commit`."""

    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self.path, self._connection = path, connection

    def read(self, kind: str) -> dict[int, Part]:
        """The parts of one kind, in the order of their numbers."""
        query = "SELECT number, sha256, CAST(json AS BLOB), data FROM parts WHERE kind = ? ORDER BY number"
        parts = {}
        for number, checksum, text, data in self._connection.execute(query, (kind,)):
            if not isinstance(data, bytes) or checksum != _checksum(kind, number, text or b"", data):
                raise damaged(self.path, f"part {number} of its {kind} fails its checksum")
            parts[number] = Part(json.loads(text), data)
        return parts

    def write(self, kind: str, parts: Mapping[int, Part]) -> None:
        """Make these the only parts of their kind. Those that have not changed are left alone."""
        execute = self._connection.execute
        if not self._connection.in_transaction:
            execute("BEGIN IMMEDIATE")
        old = dict(execute("SELECT number, sha256 FROM parts WHERE kind = ?", (kind,)))
        for number in old.keys() - parts.keys():
            execute("DELETE FROM parts WHERE kind = ? AND number = ?", (kind, number))
        for number, part in parts.items():
            text = json.dumps(part.json, separators=(",", ":"), default=np.generic.item)
            checksum = _checksum(kind, number, text.encode(), part.data)
            if checksum != old.get(number):
                execute(
                    "REPLACE INTO parts VALUES (?, ?, ?, ?, ?)", (kind, number, checksum, text, part.data)
                )

    def commit(self) -> None:
        self._connection.commit()


@contextmanager
def opened(path: Path, *, writing: bool) -> Iterator[Store]:
    """An existing state. With `writing`, no other process can use it until the block ends, commits or not."""
    _check_header(path)
    address = f"{path.absolute().as_uri()}?mode=rw"  # even a reader may have to roll back a killed run
    with (
        _explained(path),
        closing(sqlite3.connect(address, timeout=0.2, isolation_level=None, uri=True)) as connection,
    ):
        _lock(connection, writing)
        _check_format(path, connection.execute("PRAGMA user_version").fetchone()[0])
        if connection.execute("PRAGMA integrity_check(1)").fetchone()[0] != "ok":
            raise damaged(path, "SQLite's integrity check fails")
        yield Store(path, connection)


def create(path: Path, fill: Callable[[Store], None]) -> bool:
    """Make a state that appears whole or not at all. Gives False, and does nothing, if the path is taken."""
    if path.exists():
        return False
    path = path.resolve()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        folder = TemporaryDirectory(prefix=".r4ts-", dir=path.parent)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise InputError(
            f"The state {path} cannot be made: {error.strerror}. Choose another place."
        ) from None
    with folder, _explained(path):
        draft = Path(folder.name, "state")
        with closing(sqlite3.connect(draft, isolation_level=None)) as connection:
            connection.executescript(_SCHEMA)
            fill(Store(path, connection))
            connection.commit()
        if path.exists():
            return False
        Path(f"{path}-journal").unlink(
            missing_ok=True
        )  # of a deleted state: SQLite would play it into this one
        try:
            os.link(
                draft, path
            )  # unlike a rename, this cannot replace a state that another run has just made
        except FileExistsError:
            return False
        except OSError:  # a file system without links
            draft.rename(path)
    return True


def damaged(path: Path, reason: str) -> InputError:
    return InputError(
        f"The state {path} is damaged: {reason}. It was left untouched. Restore a copy, or move it away to "
        "start afresh."
    )


def _checksum(kind: str, number: int, text: bytes, data: bytes) -> str:
    digest = sha256(f"{kind}\n{number}\n".encode() + text + b"\n")
    digest.update(data)
    return digest.hexdigest()


def _check_header(path: Path) -> None:
    """Read by hand, because SQLite may write to a database merely on opening it."""
    try:
        with path.open("rb") as file:
            header = file.read(100)
    except FileNotFoundError:
        raise InputError(f"There is no state at {path}. Check the path.") from None
    except OSError as error:
        raise InputError(f"The state {path} cannot be read: {error.strerror}. Check the path.") from None
    if len(header) < 100 and _MAGIC.startswith(header[:16]):
        raise damaged(path, "it is cut short" if header else "it is empty")
    if not header.startswith(_MAGIC) or header[68:72] != APPLICATION:
        raise InputError(
            f"{path} is not a state of r4ts. It was left untouched. Give another path for the state."
        )
    _check_format(path, int.from_bytes(header[60:64]))


def _check_format(path: Path, number: int) -> None:
    if number > FORMAT:
        raise InputError(
            f"The state {path} has format {number}, from a newer r4ts; this one reads up to format "
            f"{FORMAT}. It was left untouched. Upgrade r4ts."
        )
    if number < 1:
        raise damaged(path, "it names no format")


def _lock(connection: sqlite3.Connection, writing: bool) -> None:
    """Wait in short spells, so that a signal is heard."""
    deadline = time.monotonic() + PATIENCE
    while True:
        try:
            connection.execute("BEGIN EXCLUSIVE" if writing else "BEGIN")
            connection.execute("PRAGMA schema_version")
            break
        except sqlite3.OperationalError as error:
            connection.rollback()
            if _code(error) != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
    if writing:  # only now: two runs that each kept a shared lock while waiting would block each other
        connection.execute("PRAGMA locking_mode = EXCLUSIVE")


def _code(error: Exception) -> int:
    return getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    """SQLite's errors as ours: an InputError for a bad file, an OSError for a bad moment."""
    try:
        yield
    except sqlite3.DatabaseError as error:
        if _code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR):
            raise damaged(path, "SQLite cannot read it") from error
        if _code(error) == sqlite3.SQLITE_BUSY:
            reason = f"Another run has held the state for {PATIENCE / 60:g} minutes; end it or try later"
            raise TimeoutError(errno.ETIMEDOUT, reason, str(path)) from error
        number = errno.ENOSPC if _code(error) == sqlite3.SQLITE_FULL else errno.EIO
        raise OSError(
            number, f"The state cannot be written ({error}), and stays as it was", str(path)
        ) from error
    except UnicodeDecodeError as error:  # in SQLite's own message about a damaged schema
        raise damaged(path, "SQLite cannot read it") from error
