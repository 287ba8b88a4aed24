"""Progress bars, for a person at a terminal. `--help` imports this, so rich is imported where it is used."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from threading import Timer
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from r4ts.scanning.engine import Progress

QUIET_SECONDS = 1.0  # work that is quicker shows no bar


def scan_bar() -> AbstractContextManager["Progress | None"]:
    return _bar("Scanning", "rows", time_left=True)


def files_bar(doing: str) -> AbstractContextManager["Progress | None"]:
    """It shows the time taken, since files differ too much in size to tell the time left."""
    return _bar(doing, "files", time_left=False)


@contextmanager
def _bar(doing: str, unit: str, *, time_left: bool) -> Iterator["Progress | None"]:
    """The bar pulses until it is told how many units are done, and it is erased at the end."""
    from r4ts.report.terminal import make_console

    console = make_console(stderr=True)
    if not (sys.stderr.isatty() and console.is_interactive):
        yield None
        return
    from rich import progress

    columns = (
        progress.TextColumn(doing),
        progress.BarColumn(),
        progress.TaskProgressColumn("{task.completed:,}/{task.total:,} " + unit),
        progress.TimeRemainingColumn() if time_left else progress.TimeElapsedColumn(),
    )
    bar = progress.Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task = bar.add_task("", total=None)
    timer = Timer(QUIET_SECONDS, bar.start)
    timer.start()
    try:
        yield lambda done, total: bar.update(task, completed=done, total=total)
    finally:
        timer.cancel()
        timer.join()
        bar.stop()
