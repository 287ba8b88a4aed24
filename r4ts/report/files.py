"""Writing files whole or not at all, and tables in the format that their names ask for."""

import gzip
import os
import secrets
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from r4ts.errors import InputError
from r4ts.report.csv_text import csv_pieces
from r4ts.report.parquet import write_parquet
from r4ts.scanning.engine import Progress

Writer = Callable[[Path], object]

FORMATS = ("csv", "parquet")  # of tables; each is also the ending of its files
GZIP_LEVEL = 6  # that of the gzip program


def prepare_folder(folder: Path) -> None:
    """Make the folder, or say why files cannot go there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{folder} cannot be a folder: a file is in the way. Choose another.") from None
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be made: {error.strerror}. Choose another.") from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"The folder {folder} is not writable. Choose another, or change its permissions.")


def write_all(folder: Path, writers: Mapping[str, Writer], progress: Progress | None = None) -> None:
    """Write every file aside, and only then move them into place, so that a failure leaves the old ones."""
    prepare_folder(folder)
    for name in writers:
        if (folder / name).is_dir():
            raise InputError(
                f"{folder / name} is a folder, where a file must go. Move it, or write elsewhere."
            )
    with folder_aside(folder) as new, folder_aside(folder) as old:
        for done, (name, writer) in enumerate(writers.items()):
            if progress is not None:
                progress(done, len(writers))
            writer(new / name)
        try:
            _move_all(list(writers), new, old, folder)
        except BaseException:
            for name in writers:
                if not (new / name).exists():  # it was moved
                    _restore(old / name, folder / name)
            raise


@contextmanager
def folder_aside(parent: Path) -> Iterator[Path]:
    """A temporary folder whose files get the permissions that they would get in `parent`.

    On Windows, a file made in one of tempfile's folders stays private to its owner after it is moved out.
    """
    folder = parent / f".r4ts-{secrets.token_hex(6)}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _move_all(names: list[str], new: Path, old: Path, folder: Path) -> None:
    """Keep the present files in `old`, and then put those of `new` in their place, each in one step."""
    try:
        for name in names:
            path = folder / name
            if os.path.lexists(path):
                path.replace(path)  # on Windows this fails if another program has the file open
                _keep(path, old / name)
        for name in names:
            (new / name).replace(folder / name)
    except PermissionError as error:
        advice = "It cannot be replaced, so no file was. If it is open in Excel or another program, close it"
        raise PermissionError(error.errno, advice, str(folder / name)) from None


def _keep(path: Path, copy: Path) -> None:
    try:
        os.link(path, copy)
    except OSError:  # not every file system has hard links
        shutil.copy2(path, copy, follow_symlinks=False)


def _restore(copy: Path, path: Path) -> None:
    if os.path.lexists(copy):
        copy.replace(path)
    else:
        path.unlink()


def table_writer(make_table: Callable[[], pd.DataFrame]) -> Writer:
    """The table is made only when it is written, so that the tables of a folder are not all held at once."""
    return lambda path: write_table(make_table(), path)


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Without its index; as Parquet, as gzipped CSV or as CSV, by the path's ending."""
    ending = path.suffix.lower()
    if ending == ".parquet":
        with path.open("wb") as file:
            write_parquet(table, file)
    else:
        with gzip.open(path, "wb", GZIP_LEVEL) if ending == ".gz" else path.open("wb") as file:
            file.writelines(csv_pieces(table))
