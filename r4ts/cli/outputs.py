"""The files that --out writes, and that none of them is an input."""

from collections.abc import Iterable
from pathlib import Path

from r4ts.cli.source import Source
from r4ts.errors import InputError
from r4ts.report.write import FILE_NAMES


def outputs(out: Path | None) -> list[Path]:
    return [] if out is None else [out / name for name in FILE_NAMES]


def spare(source: Source, files: Iterable[Path], others: Iterable[Path]) -> None:
    """Refuse to write over an input: the source, or one of the `others`."""
    named = map(Path, filter(None, (*(source.source or ()), source.events)))
    inputs = [path for path in (*named, *others) if path.exists()]
    for output in files:
        for given in inputs:
            if output.exists() and output.samefile(given):
                raise InputError(f"Writing {output} would overwrite the input. Choose another place.")
            if given.is_dir() and output.parent.exists() and output.parent.samefile(given):
                raise InputError(
                    f"{given} is read as the panel, so outputs cannot go in it. Choose another place."
                )
