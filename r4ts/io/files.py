"""From a path or a stream to the files that it stands for: those of a folder or an archive, unpacked."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePath
from typing import IO, Any, Literal
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa

from r4ts.errors import InputError
from r4ts.io.headings import CALENDAR, is_one_of
from r4ts.io.json_tables import is_json, json_frame
from r4ts.io.options import UNPACKED_BYTES, check_limit
from r4ts.io.workbook import check_extent, is_workbook
from r4ts.wording import listing

FileKind = Literal["text", "workbook", "parquet", "arrow", "json"]

_ENDINGS = re.compile(
    r"(\.(csv|tsv|tab|txt|dat|prn|psv|xls[xmb]?|ods|parquet|pq|feather|ftr|arrows?|ipc|jsonl?|ndjson|"
    r"zip|gz|bz2|xz))+$",
    re.IGNORECASE,
)
_ARROW_STREAM = b"\xff\xff\xff\xff"
_HIDDEN = (".", "~$", "__MACOSX")
_NOT_DATA = re.compile(r"read_?me|licen[cs]e|copyright|disclaimer", re.IGNORECASE)
# How the writers of a partitioned table name its files.
_PART_NAME = re.compile(r"part[-_.]?\d.*|data(?:_\d+)?|[0-9a-f-]{16,}|0+(?:_\d+)?")
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    OverflowError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)
_BLOCK_BYTES = 1 << 22  # read between checks of the limit
_DEEPEST_NESTING = 3  # of archives, since one may contain itself


@dataclass(frozen=True)
class File:
    place: str  # for messages
    name: str | None  # the file's name without its endings
    kind: FileKind
    data: bytes
    encoding: str | None = None  # known if the file was open as text
    partition: dict[str, str] = field(default_factory=dict)  # from the folders above it, such as ticker=AAPL

    @property
    def holds_frame(self) -> bool:
        return self.kind in ("parquet", "arrow", "json")


def is_path_or_stream(source: Any) -> bool:
    is_stream = hasattr(type(source), "read")  # of the type, since a frame may have a column of that name
    return is_stream or isinstance(source, str | os.PathLike)


class Unpacker:
    """Yields the files of one source, one at a time, and counts them against the limits."""

    def __init__(self) -> None:
        self._skipped: list[str] = []
        self._n_bytes = 0
        self._n_files = 0

    @property
    def notes(self) -> list[str]:
        return [f"These files were left out, as not data: {listing(self._skipped)}."] if self._skipped else []

    def files(self, source: Any) -> Iterator[File]:
        """The files of a path or of an open file."""
        if isinstance(source, str | os.PathLike):
            return self._from_path(os.fsdecode(source))
        name = getattr(source, "name", None)
        return self._from_stream(source, name if isinstance(name, str) else "The open file")

    def _from_stream(self, stream: IO[Any], place: str) -> Iterator[File]:
        try:
            content = self._read_all(stream, place)
            data = content.encode() if isinstance(content, str) else content
        except UnicodeError as error:
            raise InputError(
                f"{place} cannot be read: {error}. Open it with another encoding, or give the file's path."
            ) from None
        except OSError as error:
            raise InputError(f"{place} cannot be read: {error}. Give the file's path instead.") from None
        for file in self._open(data, place, name=None):
            yield replace(file, encoding="utf-8") if isinstance(content, str) else file

    def _from_path(self, source: str) -> Iterator[File]:
        if source == "-":
            yield from self._from_stream(getattr(sys.stdin, "buffer", sys.stdin), "standard input")
            return
        if re.match(r"\w{2,}://", source):
            raise InputError(f"{source} is an address, not a file. Download it, then give the file's path.")
        if not source or "\0" in source:
            raise InputError(f"{source!r} is not a path. Give a file or a folder.")
        try:
            root = Path(source).expanduser() if source.startswith("~/") else Path(source)
            paths = self._in_folder(root) if root.is_dir() else [root]
            check_limit(source, len(paths), "files")
            check_limit(source, sum(path.stat().st_size for path in paths), UNPACKED_BYTES)
            for path in paths:
                yield from self._from_file(path, root)
        except OSError as error:
            raise InputError(
                f"{error.filename or source} cannot be read: {error.strerror}. Check the path and its "
                "permissions."
            ) from None

    def _from_file(self, path: Path, root: Path) -> Iterator[File]:
        if not path.is_file():  # a pipe, whose size is not known beforehand
            with path.open("rb") as stream:
                yield from self._from_stream(stream, str(path))
            return
        for file in self._open(path.read_bytes(), str(path), _stem(path)):
            yield _with_partition(file, path, within=path.relative_to(root))

    def _in_folder(self, folder: Path) -> list[Path]:
        found = sorted(path for path in folder.rglob("*") if path.is_file())
        paths = [folder / path for path in self._data_files([path.relative_to(folder) for path in found])]
        if not paths:
            raise InputError(
                f"{folder} has no data files. Give a folder of CSV files, workbooks or the like."
            )
        return paths

    def _data_files(self, paths: list[PurePath]) -> list[PurePath]:
        """Those that are named as data are. The others, unless they are hidden, go into the notes."""
        visible = [path for path in paths if not any(part.startswith(_HIDDEN) for part in path.parts)]
        named = [path for path in visible if _ENDINGS.search(path.name) and not _NOT_DATA.match(path.name)]
        # Beside data of another kind, JSON describes those.
        accepted = [path for path in named if ".json" not in map(str.lower, path.suffixes)] or named
        self._skipped += map(str, sorted(set(visible) - set(accepted)))
        return accepted

    def _open(self, data: bytes, place: str, name: str | None, depth: int = 0) -> Iterator[File]:
        """Go by the first bytes, since an ending often lies: many an .xls is text."""
        if depth > _DEEPEST_NESTING:
            raise InputError(f"{place} is packed more than {_DEEPEST_NESTING} times over. Unpack it first.")
        decompress = next(
            (opener for start, opener in _DECOMPRESSORS.items() if data.startswith(start)), None
        )
        try:
            if decompress:
                with decompress(io.BytesIO(data)) as stream:
                    inner = self._read_all(stream, place)
                yield from self._open(inner, place, name, depth + 1)
            elif data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                yield from self._open_zip(data, place, name, depth)
            else:
                yield self._counted(File(place, name, _kind(data, place), data))
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(
                f"{place} cannot be unpacked ({error}). It is incomplete, damaged or locked: fetch it again, "
                "or unpack it yourself."
            ) from None

    def _open_zip(self, data: bytes, place: str, name: str | None, depth: int) -> Iterator[File]:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [member for member in archive.infolist() if not member.filename.endswith("/")]
            members.sort(key=lambda member: member.filename)
            check_limit(place, self._n_bytes + sum(member.file_size for member in members), UNPACKED_BYTES)
            if is_workbook(archive):
                check_extent(archive, place)
                yield self._counted(File(place, name, "workbook", data))
                return
            if len(members) > 1:
                accepted = set(self._data_files([PurePath(member.filename) for member in members]))
                members = [member for member in members if PurePath(member.filename) in accepted]
            if not members:
                raise InputError(
                    f"{place} has no data files. Give an archive of CSV files, workbooks or the like."
                )
            for member in members:
                with archive.open(member) as stream:
                    inner = stream.read(member.file_size + 1)  # no more than was declared is unpacked
                path = PurePath(member.filename)
                for file in self._open(inner, f"{member.filename} in {place}", _stem(path), depth + 1):
                    yield _with_partition(file, path, within=path)

    def _read_all(self, stream: IO[Any], place: str) -> Any:
        """The bytes or the text of a stream whose size is not known beforehand."""
        blocks = []
        size = self._n_bytes
        while block := stream.read(_BLOCK_BYTES):
            blocks.append(block)
            size += len(block)
            check_limit(place, size, UNPACKED_BYTES)
        is_text = bool(blocks) and isinstance(blocks[0], str)
        return "".join(blocks) if is_text else b"".join(blocks)

    def _counted(self, file: File) -> File:
        self._n_bytes += len(file.data)
        self._n_files += 1
        check_limit(f"With {file.place}, the source", self._n_bytes, UNPACKED_BYTES)
        check_limit(f"With {file.place}, the source", self._n_files, "files")
        return file


def _kind(data: bytes, place: str) -> FileKind:
    """What a file that is not packed holds."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return "workbook"
    if data.startswith(b"PAR1"):
        return "parquet"
    if data.startswith((b"ARROW1", _ARROW_STREAM)):
        return "arrow"
    if is_json(data):
        return "json"
    is_tar = data[257:262] == b"ustar"
    if is_tar or data.startswith(b"%PDF"):
        raise InputError(
            f"{place} is not a kind of file that r4ts reads. "
            "Give CSV or other delimited text, a workbook, Parquet, Feather, JSON, or a zip or gzip of those."
        )
    return "text"


def _stem(path: PurePath) -> str:
    return _ENDINGS.sub("", path.name) or path.name


def _with_partition(file: File, path: PurePath, within: PurePath) -> File:
    """The file with what folders such as ticker=AAPL say of it. `within` is its path inside the source.

    A file that is named as a mere part, such as part-0, heeds the folders above the source too, and takes
    its name from them.
    """
    is_part = _PART_NAME.fullmatch(_stem(path))
    name = file.name
    partition = {}
    for folder in (path if is_part else within).parent.parts:
        if found := re.fullmatch(r"(\w+)=(.+)", folder):
            column, value = found[1], unquote(found[2])
            partition[column] = value
            if is_part and not is_one_of(column, CALENDAR):
                name = value
    return replace(file, name=name, partition=partition) if partition else file


# Files that hold a frame


def frame_of(file: File, notes: list[str] | None = None) -> pd.DataFrame:
    """The table of a file that `holds_frame`. What was assumed in finding it is added to `notes`."""
    if file.kind == "json":
        return json_frame(file.data, file.place, [] if notes is None else notes)
    return parquet_frame(file) if file.kind == "parquet" else _arrow_frame(file)


def parquet_frame(file: File) -> pd.DataFrame:
    from pyarrow import parquet

    with _opened_as(file, "Parquet"):
        reader = parquet.ParquetFile(io.BytesIO(file.data))
        metadata = reader.metadata
        check_limit(file.place, metadata.num_rows, "rows")
        check_limit(file.place, metadata.num_rows * metadata.num_columns, "cells")
        unpacked = sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups))
        check_limit(file.place, unpacked, UNPACKED_BYTES)
        return reader.read(use_threads=False).to_pandas()


def _arrow_frame(file: File) -> pd.DataFrame:
    with _opened_as(file, "Feather or Arrow"):
        if file.data.startswith(_ARROW_STREAM):
            reader = stored = pa.ipc.open_stream(file.data)
        else:
            reader = pa.ipc.open_file(file.data)
            stored = map(reader.get_batch, range(reader.num_record_batches))
        batches = []
        unpacked = 0
        for batch in stored:  # one at a time, since the file does not say how large it is when unpacked
            unpacked += batch.nbytes
            check_limit(file.place, unpacked, UNPACKED_BYTES)
            batches.append(batch)
        table = pa.Table.from_batches(batches, reader.schema)
        check_limit(file.place, table.num_rows, "rows")
        check_limit(file.place, table.num_rows * table.num_columns, "cells")
        return table.to_pandas()


@contextmanager
def _opened_as(file: File, form: str) -> Iterator[None]:
    """Gives the remedy if pyarrow fails."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # damaged metadata fails in many ways, in pyarrow and in pandas
        raise InputError(
            f"{file.place} cannot be opened as {form} ({error}). It may be incomplete: fetch it again."
        ) from None
