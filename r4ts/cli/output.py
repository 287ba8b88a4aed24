"""What every command gives back: its exit status and its files.

`--help` needs the statuses, so all that is slow to import is imported where it is used.
"""

from collections.abc import Iterable
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

from r4ts.cli.options import TableFormat
from r4ts.cli.source import SourceOptions
from r4ts.errors import InputError


class ExitStatus(IntEnum):
    DONE = 0
    FAILED = 1  # in whole or in part
    BAD_INPUT = 2
    ALERT = 3  # only with --fail-on-alert


class Destination(NamedTuple):
    """The folder of --out, and the format of its tables."""

    folder: Path
    format: str


def destination(out: Path | None, format: TableFormat | None) -> Destination | None:
    if out is not None:
        return Destination(out.expanduser(), (format or TableFormat.CSV).value)
    if format is not None:
        raise InputError("--format describes the tables that --out writes. Give --out DIR too.")
    return None


def output_files(out: Destination | None) -> list[Path]:
    """The files that --out writes."""
    if out is None:
        return []
    from r4ts.report.write import file_names

    return [out.folder / name for name in file_names(out.format)]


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
