"""Output files are replaced all together or not at all. Windows' refusals are imitated."""

import errno
import os
from pathlib import Path

import pytest

from r4ts.report.files import write_all

OLD = {"a.csv": "old", "c.csv": "old"}
WRITERS = dict.fromkeys(["a.csv", "b.csv", "c.csv"], lambda path: path.write_text("new"))


@pytest.fixture
def folder(tmp_path):
    for name, text in OLD.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def held(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def refuse(*_):
    raise PermissionError(errno.EACCES, "Access is denied")


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("opened", ["before", "meanwhile"])
def test_a_file_open_in_excel_leaves_every_old_file(folder, monkeypatch, opened, links):
    def replace(source, target, real=Path.replace):
        if target == folder / "c.csv" and (opened == "before" or source != target):
            refuse()
        return real(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    if not links:
        monkeypatch.setattr(os, "link", refuse)
    with pytest.raises(PermissionError, match=r"open in Excel.*c\.csv"):
        write_all(folder, WRITERS)
    assert held(folder) == OLD


def test_an_interruption_between_two_files_leaves_every_old_file(folder, monkeypatch):
    def replace(source, target, real=Path.replace):
        real(source, target)
        if target.name == "b.csv":
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(KeyboardInterrupt):
        write_all(folder, WRITERS)
    assert held(folder) == OLD


def test_files_are_not_made_in_a_private_folder(folder):
    """On Windows they would keep its permissions."""
    (folder / "usual").mkdir()
    modes = []
    write_all(folder, {"a.csv": lambda path: (path.touch(), modes.append(path.parent.stat().st_mode))})
    assert modes == [(folder / "usual").stat().st_mode]
