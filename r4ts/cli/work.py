"""What `demo`, `scan` and `backtest` do: check the destinations, run, write, and sum up."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd
from rich.console import Console

import r4ts
from r4ts.cli.progress import progress_bar
from r4ts.cli.source import Source
from r4ts.cli.status import Status
from r4ts.errors import InputError
from r4ts.monitor.backtest.backtest import BacktestResult, run_backtest
from r4ts.monitor.result import ScanResult, context_of
from r4ts.monitor.scan import run_scan
from r4ts.monitor.settings import Settings
from r4ts.monitor.tables import failed_fits
from r4ts.panel.panel import Panel, data_of, make_panel
from r4ts.panel.read import read
from r4ts.report.files import prepare_folder
from r4ts.report.summary import show_backtest, show_scan
from r4ts.report.terminal import count, heading, make_console, say
from r4ts.report.write import FILE_NAMES, log_path, write, write_cleaned

DEMO = "ecb_rates.csv.gz"
DEMO_NOTES = (
    "These are euro reference rates, for 15 of the currencies. Source: European Central Bank.",
    "Each is in units per euro, so a fall means that the currency rose.",
)


def demo_panel() -> Panel:
    package = Path(r4ts.__file__).parent
    shipped = package / "data" / DEMO  # a wheel holds the checkout's data folder inside the package
    prices = read(shipped if shipped.exists() else package.parent / "data" / DEMO, values="prices").prices
    return make_panel(prices, "prices", DEMO_NOTES)


def run_demo(out: Path | None) -> Status:
    return _status(_scan(make_console(), demo_panel(), Settings(), out))


def scan_source(
    source: Source, settings: Settings, out: Path | None, cleaned: Path | None, fail: bool, since: str | None
) -> Status:
    if since is not None and not fail:
        raise InputError("--alerts-from only limits --fail-on-alert. Give both, or neither.")
    if cleaned is not None and not cleaned.name.lower().endswith((".csv", ".csv.gz")):
        raise InputError(
            f"--cleaned writes a CSV, which {cleaned} is not. End its name with .csv or .csv.gz."
        )
    _spare(source, _outputs(out) + ([cleaned, log_path(cleaned)] if cleaned else []))
    panel, console = source.load(), make_console()
    watched = _alert_dates(since, data_of(panel).table.index)
    result = _scan(console, panel, settings, out, cleaned)
    alerted = fail and any(table["date"].isin(watched).any() for table in (result.anomalies, result.episodes))
    return _status(result) or (Status.ALERT if alerted else Status.DONE)


def backtest_source(source: Source, settings: Settings, out: Path | None) -> Status:
    _spare(source, _outputs(out))
    panel, console = source.load(), make_console()
    if out is not None:
        prepare_folder(out)
    with progress_bar() as progress:
        result = run_backtest(panel, settings, progress)
    if out is not None:
        say(console, _write(result, out))
    show_backtest(console, result)
    return _status(result.scan)


def _scan(
    console: Console, panel: Panel, settings: Settings, out: Path | None, cleaned: Path | None = None
) -> ScanResult:
    """Every file is written before anything is printed, so that a closed pipe cannot cost one."""
    if cleaned is not None:
        prepare_folder(cleaned.parent)
    if out is not None:
        prepare_folder(out)
    with progress_bar() as progress:
        result = run_scan(panel, settings, progress)
    ending = "Add --out DIR for a report and all the tables." if out is None else _write(result, out)
    mending = None if cleaned is None else _write_cleaned(result, cleaned)
    show_scan(console, result)
    heading(console, ending, "")
    if mending:
        say(console, mending)
    return result


def _write(result: ScanResult | BacktestResult, out: Path) -> str:
    """Call it before printing anything, so that a closed pipe cannot cost the files."""
    write(result, out)
    return f"Wrote the tables to {out}. For the report, open {out / 'report.html'}"


def _write_cleaned(result: ScanResult, path: Path) -> str:
    mended = result.cleaned()
    write_cleaned(mended, path)
    changes = count(len(mended.changes), "change")
    return f"Wrote {path}, mended with hindsight; {log_path(path)} lists its {changes}."


def _status(result: ScanResult) -> Status:
    return Status.FAILED if context_of(result).data.failed or len(failed_fits(result.fits)) else Status.DONE


def _outputs(out: Path | None) -> list[Path]:
    return [] if out is None else [out / name for name in FILE_NAMES]


def _spare(source: Source, outputs: Iterable[Path]) -> None:
    """Refuse to write over an input."""
    inputs = [Path(path) for path in source.source or () if Path(path).exists()]
    for output in outputs:
        for given in inputs:
            if output.exists() and output.samefile(given):
                raise InputError(f"Writing {output} would overwrite the input. Choose another place.")
            if given.is_dir() and output.parent.exists() and output.parent.samefile(given):
                raise InputError(
                    f"{given} is read as the panel, so outputs cannot go in it. Choose another place."
                )


def _alert_dates(since: str | None, dates: pd.Index) -> pd.Index:
    """The dates on which an anomaly counts for --fail-on-alert."""
    if since is None or since == "latest":
        return dates if since is None else dates[-1:]
    try:
        if not isinstance(dates, pd.DatetimeIndex):
            return dates[list(dates.astype(str)).index(since) :]
        return dates[dates.tz_localize(None) >= pd.to_datetime(since, format="ISO8601").tz_localize(None)]
    except ValueError:
        example = dates[-1:].astype(str)[0]
        raise InputError(
            f"--alerts-from {since} is not a date. Give one like {example}, or latest."
        ) from None
