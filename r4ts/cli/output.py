"""What every command gives back: its exit status, its files and a progress bar.

`--help` needs the statuses, so all that is slow to import is imported where it is used.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING

from r4ts.cli.source import SourceOptions
from r4ts.errors import InputError

if TYPE_CHECKING:
    from r4ts.scanning.engine import Progress


class ExitStatus(IntEnum):
    DONE = 0
    FAILED = 1  # in whole or in part
    BAD_INPUT = 2
    ALERT = 3  # only with --fail-on-alert


def output_files(out: Path | None) -> list[Path]:
    """The files that --out writes."""
    from r4ts.report.write import FILE_NAMES

    return [] if out is None else [out / name for name in FILE_NAMES]


def refuse_overwriting(source: SourceOptions, outputs: Iterable[Path], other_inputs: Iterable[Path]) -> None:
    names = [*(source.source or ()), source.events]
    inputs = [Path(name) for name in names if name]
    inputs += other_inputs
    existing = [path for path in inputs if path.exists()]
    for output in outputs:
        for given in existing:
            if output.exists() and (output.samefile(given) or _is_read_with(output, given)):
                raise InputError(f"Writing {output} would overwrite the input. Choose another place.")
            if given.is_dir() and output.parent.exists() and output.parent.samefile(given):
                raise InputError(
                    f"{given} is read as the panel, so outputs cannot go in it. Choose another place."
                )


def _is_read_with(path: Path, folder: Path) -> bool:
    """A folder is read with its subfolders, but for the hidden ones."""
    path, folder = path.resolve(), folder.resolve()
    return path.is_relative_to(folder) and not any(part[0] == "." for part in path.relative_to(folder).parts)


@contextmanager
def progress_bar() -> Iterator["Progress | None"]:
    """It is shown only to a person at a terminal."""
    from rich import progress

    from r4ts.report.terminal import make_console

    console = make_console(stderr=True)
    if not console.is_terminal:
        yield None
        return
    columns = (
        progress.TextColumn("Scanning"),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn("rows"),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
