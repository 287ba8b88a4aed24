"""What `demo`, `scan`, `backtest` and `compare` do: check the destinations, run, write, and sum up."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pandas as pd
from rich.console import Console

import r4ts
from r4ts.cli.all_clear import alert_dates, doubts, has_alert
from r4ts.cli.options import FactorOptions, PortfolioOptions
from r4ts.cli.output import Destination, ExitStatus, output_files, refuse_overwriting
from r4ts.cli.progress import files_bar, scan_bar
from r4ts.cli.source import SourceOptions
from r4ts.errors import InputError
from r4ts.evaluate.backtest import BacktestResult, run_backtest, scored_horizons
from r4ts.evaluate.compare import compare
from r4ts.io.read import read
from r4ts.panel.exog import Exog
from r4ts.panel.panel import Panel, make_panel
from r4ts.report.backtest_summary import show_backtest, show_tests
from r4ts.report.files import FORMATS, prepare_folder, table_writer, write_all
from r4ts.report.summary import show_scan
from r4ts.report.terminal import heading, make_console, say, table
from r4ts.report.write import CLEANED_ENDINGS, TABLE_NAMES, bars_path, log_path, write_cleaned, write_result
from r4ts.risk.request import Request
from r4ts.risk.result import PortfolioRisk
from r4ts.scanning.result import ScanResult
from r4ts.scanning.scan import run_scan
from r4ts.scanning.settings import Settings
from r4ts.scanning.tables import failed_fits
from r4ts.wording import count, date_text, joined, some

DEMO = "ecb_rates.csv.gz"
DEMO_NOTES = (
    "Source: European Central Bank. A rate is per euro, so it falls when its currency rises.",
    "The portfolio is an example: the euro, held against ten of the currencies.",
)
DEMO_BASKET = {
    "USD": 30,
    "GBP": 20,
    "JPY": 12,
    "CHF": 10,
    "PLN": 7,
    "SEK": 6,
    "KRW": 5,
    "CAD": 4,
    "AUD": 3,
    "NOK": 3,
}
DEMO_REGIONS = {
    "North America": "USD CAD",
    "Asia": "JPY KRW SGD",
    "Western Europe": "GBP CHF",
    "Scandinavia": "NOK SEK",
    "Central Europe": "CZK HUF PLN",
    "Commodity exporters": "AUD NZD ZAR",
}
DISAGREEMENTS = "disagreements"
SHOWN_DISAGREEMENTS = 20
CLUSTER_SECONDS = 10  # to wait for the scheduler, and then for a worker


def demo_panel() -> Panel:
    package = Path(r4ts.__file__).parent
    shipped = package / "data" / DEMO  # a wheel holds the checkout's data folder inside the package
    prices = read(shipped if shipped.exists() else package.parent / "data" / DEMO, values="prices").prices
    return make_panel(prices, "prices", DEMO_NOTES)


def run_demo(out: Destination | None, *, verbose: bool) -> ExitStatus:
    regions = {name: region for region, names in DEMO_REGIONS.items() for name in names.split()}
    request = Request(DEMO_BASKET, groups=regions, units="percents")
    result, _ = _scan(demo_panel(), None, Settings(), request, out, verbose=verbose)
    return _status(result)


def scan_source(
    source: SourceOptions,
    factors: FactorOptions,
    settings: Settings,
    portfolio: PortfolioOptions,
    *,
    out: Destination | None,
    cleaned: Path | None,
    fail_on_alert: bool,
    since: str | None,
    only: str | None,
    verbose: bool,
) -> ExitStatus:
    if since is not None and not fail_on_alert:
        raise InputError("--alerts-from only limits --fail-on-alert. Give both, or neither.")
    if cleaned is not None and not cleaned.name.lower().endswith(CLEANED_ENDINGS):
        raise InputError(
            f"--cleaned writes CSV or Parquet, which {cleaned} is not. "
            "End its name with .csv, .csv.gz or .parquet."
        )
    outputs = output_files(out)
    if cleaned is not None:
        if cleaned.expanduser().resolve() in [path.resolve() for path in outputs]:
            raise InputError(f"--cleaned {cleaned} is also a file of --out. Give it another name.")
        outputs += [cleaned, log_path(cleaned)]
    other_inputs = [*factors.files, *portfolio.files]
    refuse_overwriting(source, outputs, other_inputs)
    request = portfolio.request()
    panel = source.load()
    if cleaned is not None and panel.bars:
        refuse_overwriting(source, [bars_path(cleaned)], other_inputs)
    watched = alert_dates(since, panel.table.index)
    result, risk = _scan(panel, factors.load(), settings, request, out, cleaned, only, verbose=verbose)
    status = _status(result)
    if status != ExitStatus.DONE or not fail_on_alert:
        return status
    if has_alert(result, risk, only, watched):
        return ExitStatus.ALERT
    if reasons := " ".join(doubts(result, risk, since, watched)):
        say(make_console(stderr=True), f"No all-clear. {reasons}", "yellow")
        return ExitStatus.ALERT
    return ExitStatus.DONE


def backtest_source(
    source: SourceOptions,
    factors: FactorOptions,
    settings: Settings,
    portfolio: PortfolioOptions,
    out: Destination | None,
    horizons: str | None,
) -> ExitStatus:
    refuse_overwriting(source, output_files(out), [*factors.files, *portfolio.files])
    scored = scored_horizons(None if horizons is None else _whole_numbers(horizons), settings, "--horizons")
    request = portfolio.request()
    panel = source.load()
    exog = factors.load()
    request = request.checked(panel, exog)
    panel = request.with_calendars(panel)
    if out is not None:
        prepare_folder(out.folder)
    with scan_bar() as progress:
        result = run_backtest(panel, settings, scored, progress, exog)
    risk = request.risk(result.scan)
    result = replace(result, scan=request.annotated(result.scan, None))
    console = make_console()
    if out is not None:
        say(console, _write(result, risk, out))
    show_backtest(console, result)
    if risk is not None:
        show_tests(console, risk)
    return _status(result.scan)


def _whole_numbers(horizons: str) -> list[int]:
    try:
        return [int(part) for part in horizons.split(",")]
    except ValueError:
        raise InputError(
            f"--horizons {horizons!r} is no list of whole numbers. Write it as 1,5,21."
        ) from None


def _scan(
    panel: Panel,
    exog: Exog | None,
    settings: Settings,
    request: Request,
    out: Destination | None,
    cleaned: Path | None = None,
    only: str | None = None,
    *,
    verbose: bool,
) -> tuple[ScanResult, PortfolioRisk | None]:
    """Every file is written before anything is printed, so that a closed pipe cannot cost one."""
    request = request.checked(panel, exog)
    panel = request.with_calendars(panel)
    if cleaned is not None:
        prepare_folder(cleaned.parent)
    if out is not None:
        prepare_folder(out.folder)
    with scan_bar() as progress:
        result = run_scan(panel, settings, progress, exog)
    risk = request.risk(result)
    result = request.annotated(result, risk)
    more = "" if verbose else ", or --verbose for more here"
    ending = (
        f"Add --out DIR for a report and all the tables{more}." if out is None else _write(result, risk, out)
    )
    mending = None if cleaned is None else _write_cleaned(result, cleaned)
    console = make_console()
    show_scan(console, result, risk, only, verbose=verbose)
    heading(console, ending, "")
    if mending:
        say(console, mending)
    return result, risk


def _write(result: ScanResult | BacktestResult, risk: PortfolioRisk | None, out: Destination) -> str:
    """Call it before printing anything, so that a closed pipe cannot cost the files."""
    with files_bar("Writing") as progress:
        write_result(result, risk, out.folder, out.format, progress)
    others = _other_formats(out, TABLE_NAMES)
    return f"Wrote the tables to {out.folder}{others}. For the report, open {out.folder / 'report.html'}"


def _other_formats(out: Destination, tables: Sequence[str]) -> str:
    """A warning, if the folder also has any of these tables in another format."""
    others = [
        format
        for format in FORMATS
        if format != out.format and any((out.folder / f"{name}.{format}").exists() for name in tables)
    ]
    return "".join(f" (what is there as .{format} is not of this run)" for format in others)


def _write_cleaned(result: ScanResult, path: Path) -> str:
    with files_bar("Writing") as progress:
        mended = result.cleaned()
        write_cleaned(mended, path, progress)
    changes = count(len(mended.changes), "change")
    said = f"Wrote {path}, mended with hindsight; {log_path(path)} lists its {changes}."
    if mended.panel.bars:
        said += f" {bars_path(path)} has the same values with their {joined(mended.panel.bars)}."
    elif bars_path(path).exists():
        said += f" {bars_path(path)} is not of this run, whose source has no bars or volume."
    return said


def _status(result: ScanResult) -> ExitStatus:
    return ExitStatus.FAILED if result.panel.failed or len(failed_fits(result.fits)) else ExitStatus.DONE


def compare_sources(source: SourceOptions, out: Destination | None, fail_on_alert: bool) -> ExitStatus:
    sources = _two_sources(source)
    refuse_overwriting(source, [] if out is None else [_disagreements_path(out)], [])
    panels = [one.load() for one in sources]
    found = compare(*panels)
    ending = "Add --out DIR for the table." if out is None else _write_disagreements(found, out)
    console = make_console()
    _show_disagreements(console, found)
    heading(console, ending, "")
    if any(panel.failed for panel in panels):
        return ExitStatus.FAILED
    if not fail_on_alert:
        return ExitStatus.DONE
    if unchecked := found.attrs["unchecked"]:
        say(make_console(stderr=True), f"No all-clear. Not compared: {some(unchecked)}.", "yellow")
    return ExitStatus.ALERT if len(found) or unchecked else ExitStatus.DONE


def _disagreements_path(out: Destination) -> Path:
    return out.folder / f"{DISAGREEMENTS}.{out.format}"


def _write_disagreements(found: pd.DataFrame, out: Destination) -> str:
    path = _disagreements_path(out)
    with files_bar("Writing"):
        write_all(out.folder, {path.name: table_writer(lambda: found)})
    return f"Wrote {path}{_other_formats(out, [DISAGREEMENTS])}"


def _show_disagreements(console: Console, found: pd.DataFrame) -> None:
    for note in found.attrs["notes"]:
        say(console, note)
    if found.empty:
        heading(console, "No disagreements among the values compared.")
        return
    sides = ", ".join(f"{number:,} {side}" for side, number in found["suspect"].value_counts().items())
    latest = f". The latest {SHOWN_DISAGREEMENTS}:" if len(found) > SHOWN_DISAGREEMENTS else ":"
    heading(console, f"{count(len(found), 'disagreement')} (suspect: {sides}){latest}", "bold red")
    rows = [
        (date_text(row["date"]), _value(row["first"]), _value(row["second"]), row["suspect"], row["detail"])
        for row in found.tail(SHOWN_DISAGREEMENTS).to_dict("records")
    ]
    table(console, ["date", "first", "second", "suspect", "what differs"], rows, "first,second")


def _value(value: float) -> str:
    return "" if pd.isna(value) else f"{value:.7g}"


def _two_sources(source: SourceOptions) -> list[SourceOptions]:
    paths = source.source or []
    given = len(paths) + bool(source.tickers)
    if given != 2:
        raise InputError(
            f"compare needs two sources, and was given {given}. Give two paths, or one and --tickers."
        )
    if not source.tickers:
        return [replace(source, source=[path]) for path in paths]
    download = SourceOptions(
        tickers=source.tickers, start=source.start, end=source.end, interval=source.interval
    )
    return [replace(source, tickers=None, start=None, end=None, interval=None), download]


@contextmanager
def on_cluster(address: str | None) -> Iterator[None]:
    """Send the fits to the dask.distributed cluster at this address, if there is one."""
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs dask.distributed. In the checkout, run: pip install ".[cluster]"'
        ) from None
    from joblib import parallel_config

    try:
        client = Client(address, timeout=CLUSTER_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No dask scheduler answers at {address} ({error}). Check the address, which is like tcp://HOST:8786."
        ) from None
    with _without_logs(), client:
        try:
            client.wait_for_workers(1, timeout=CLUSTER_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The scheduler at {address} has no workers. Start some with: dask worker {address}"
            ) from None
        with parallel_config(backend="dask"):
            yield


@contextmanager
def _without_logs() -> Iterator[None]:
    """dask logs a lost scheduler with tracebacks, which add nothing to the error that the scan ends in."""
    logging.disable(logging.ERROR)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)
