"""The sources of small lists, such as those of events, holdings and groups, as grids."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from r4ts.errors import InputError
from r4ts.io.delimited import TextGrid
from r4ts.io.files import File, Unpacker, frame_of, is_path_or_stream
from r4ts.io.grid import FrameGrid, Grid, commonest
from r4ts.io.json_tables import frames_under
from r4ts.io.list_headings import is_known
from r4ts.io.workbook import sheets
from r4ts.panel.frames import as_frame

_TOP_ROWS = 30  # of a text, in which headings are looked for to try a separator


@dataclass(frozen=True)
class ListPath:
    """A list's path as a command was given it, with the encoding if that was given too."""

    path: Path
    encoding: str | None = None

    def __fspath__(self) -> str:
        return str(self.path.expanduser())

    def __str__(self) -> str:
        return str(self.path)


def check_source(source: Any, subject: str) -> None:
    if not is_path_or_stream(source) and not hasattr(source, "columns"):
        raise InputError(
            f"The {subject} cannot be a {type(source).__name__}. Give a Series or dict by name, a DataFrame, "
            "or the path of a file."
        )


def all_grids(source: Any, subject: str) -> list[Grid]:
    check_source(source, subject)
    grids = [grid for of_file in grids_by_file(source, subject) for grid in of_file]
    if not grids:
        raise InputError(f"{source} is empty. Give a table of {subject}.")
    return grids


def grids_by_file(
    source: Any, subject: str, names_list: Callable[[str], bool] | None = None
) -> Iterator[list[Grid]]:
    """The sheets of each file of a source, which may be a frame. `subject` is events, weights or groups.

    Those of a JSON document are the tables whose key `names_list`; or else its longest.
    """
    if not is_path_or_stream(source):
        yield [FrameGrid(as_frame(source), f"The table of {subject}", name=None)]
        return
    given_encoding = source.encoding if isinstance(source, ListPath) else None
    for file in Unpacker().files(source):
        frames = frames_under(file.data, file.place, names_list) if names_list and file.kind == "json" else {}
        if frames:
            yield [FrameGrid(frame, f"{file.place}, key {key!r}", file.name) for key, frame in frames.items()]
        elif file.holds_frame:
            yield [FrameGrid(frame_of(file), file.place, file.name)]
        elif file.kind == "workbook":
            yield list(sheets(file.data, file.place, file.name).values())
        else:
            yield [_text_grid(file, subject, given_encoding)]


def _text_grid(file: File, subject: str, encoding: str | None) -> TextGrid:
    """Numbers and dates show a text's separator. A list may have few of those, and then its headings do."""
    with_separator = partial(
        TextGrid,
        file.data,
        file.place,
        file.name,
        encoding=file.encoding or encoding,
        encoding_option=f"{subject}=open(path, encoding=...) (--{subject}-encoding)",
    )
    grid = with_separator()
    has_headings, has_columns = _how_well_split(grid)
    if has_headings and has_columns:
        return grid
    others = [with_separator(separator=mark) for mark in ",;\t|" if mark.encode() in file.data]
    return max([grid, *others], key=_how_well_split)


def _how_well_split(grid: TextGrid) -> tuple[bool, bool]:
    """Whether a row has several known headings, and whether most rows have several cells."""
    rows = grid.texts(range(min(grid.size, _TOP_ROWS)))
    return any(sum(map(is_known, row)) > 1 for row in rows), commonest(grid.widths) > 1


def notes_of(grid: Grid) -> list[str]:
    """What was assumed in reading a list, such as its encoding. Each note names the file."""
    return [f"{grid.place}: {note}" for note in grid.notes]
