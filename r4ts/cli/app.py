"""The commands and their options. The work is imported only when a command runs."""

import atexit
import gc
import os
import signal
import sys
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from r4ts import __version__
from r4ts.cli.arguments import check_urls, hide_types
from r4ts.cli.cluster import on_cluster
from r4ts.cli.compare import compare
from r4ts.cli.options import Model, Only, grouped
from r4ts.cli.portfolio import Portfolio
from r4ts.cli.source import Source
from r4ts.cli.status import Status
from r4ts.cli.watch import alerts, changes, review, undo, watch
from r4ts.errors import ClusterError, DownloadError, InputError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

Out = Annotated[
    Path | None, typer.Option(help="Folder for the tables, run.json and report.html.", metavar="DIR")
]
Scheduler = Annotated[
    str | None,
    typer.Option(help="Fit on the dask cluster at this address.", metavar="ADDRESS", rich_help_panel="Model"),
]


def _version(asked: bool) -> None:
    if asked:
        print(f"r4ts {__version__}")
        raise typer.Exit


@app.callback(epilog="Exit status: 0 done; 1 failed, in whole or part; 2 bad input; 3 with --fail-on-alert.")
def commands(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_version, is_eager=True)
    ] = False,
) -> None:
    """Market factors, forecasts and anomalous returns from a robust reduced-rank VAR."""


@app.command()
def demo(out: Out = None) -> None:
    """Scan 15 currencies against the euro since 2005. Works offline."""
    from r4ts.cli.work import run_demo

    raise typer.Exit(run_demo(out))


@app.command()
@grouped
def scan(
    source: Source,
    model: Model,
    portfolio: Portfolio,
    out: Out = None,
    cleaned: Annotated[
        Path | None,
        typer.Option(
            help="CSV for the panel with splits, unit slips and bad ticks mended, using hindsight. "
            "The log of changes goes beside it.",
            metavar="FILE",
        ),
    ] = None,
    fail_on_alert: Annotated[
        bool,
        typer.Option(
            "--fail-on-alert", help="Exit with status 3 on an anomaly, a breach, or a series left unjudged."
        ),
    ] = False,
    alerts_from: Annotated[
        str | None,
        typer.Option(
            help="With --fail-on-alert, count only anomalies from this date on.", metavar="DATE|latest"
        ),
    ] = None,
    only: Only = None,
    scheduler: Scheduler = None,
) -> None:
    """Report a panel's anomalous returns, market events, factors and outlook."""
    from r4ts.cli.work import scan_source

    with on_cluster(scheduler):
        status = scan_source(
            source, model.settings(), portfolio, out, cleaned, fail_on_alert, alerts_from, only
        )
    raise typer.Exit(status)


@app.command()
@grouped
def backtest(
    source: Source, model: Model, portfolio: Portfolio, out: Out = None, scheduler: Scheduler = None
) -> None:
    """Say whether the forecasts, intervals and alert rate can be trusted on a panel."""
    from r4ts.cli.work import backtest_source

    with on_cluster(scheduler):
        status = backtest_source(source, model.settings(), portfolio, out)
    raise typer.Exit(status)


app.command()(compare)
app.command()(watch)
app.command()(alerts)
app.command()(review)
app.command()(changes)
app.command()(undo)


def main() -> None:
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # so that files are tidied away
    _collect_less()
    _prepare_streams()
    command = typer.main.get_command(app)
    hide_types(command)
    try:
        check_urls(command, sys.argv[1:])
        try:
            command(prog_name="r4ts")
        finally:
            _flush_output()
    except BrokenPipeError:  # the reader has gone, as head does, and needs no message
        sys.exit(Status.FAILED)
    except (DownloadError, ClusterError) as error:
        _fail(str(error), Status.FAILED)
    except InputError as error:
        _fail(str(error), Status.BAD_INPUT)
    except OSError as error:
        place = f"{os.fsdecode(error.filename)}: " if error.filename else ""
        _fail(
            f"{place}{error.strerror or error}. Check the path, its permissions and the free space.",
            Status.FAILED,
        )
    except BrokenExecutor:
        _fail("A worker process was killed, perhaps for want of memory. Try fewer --jobs.", Status.FAILED)
    except MemoryError:
        _fail("Out of memory. Give fewer series or rows, a shorter window, or fewer jobs.", Status.FAILED)


def _collect_less() -> None:
    """Searching the imported libraries for garbage, as they load and at exit, is a quarter of a short run."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _prepare_streams() -> None:
    """A stream that was closed, as by >&-, becomes the null device. No character can fail to print."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, Path(os.devnull).open(mode))  # noqa: SIM115
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")


def _flush_output() -> None:
    """Meet a closed pipe or a full disk here, and not as Python exits, where it would print an exception."""
    try:
        sys.stdout.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise OSError(error.errno, error.strerror, "Standard output") from None


def _fail(message: str, status: Status) -> NoReturn:
    from r4ts.report.terminal import make_console, say

    console = make_console(stderr=True)
    for line in f"Error: {message}".split("\n"):
        say(console, line, "red")
    sys.exit(status)
