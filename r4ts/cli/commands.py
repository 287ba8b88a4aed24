"""The commands and their options. The work is imported only when a command runs."""

from pathlib import Path
from typing import Annotated

import typer

from r4ts import __version__
from r4ts.cli.arguments import use_config
from r4ts.cli.options import (
    FactorOptions,
    Format,
    ModelOptions,
    OfFactors,
    OfSeries,
    Only,
    PortfolioOptions,
    State,
    Verbose,
    WatchOptions,
    grouped,
)
from r4ts.cli.output import destination
from r4ts.cli.source import CHECKING_PANEL, SourceOptions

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
    """Anomalies, incidents, factors and forecasts for panels of time series."""


@app.command()
def demo(out: Out = None, verbose: Verbose = False, format: Format = None) -> None:
    """Scan 15 currencies against the euro since 2005. Works offline."""
    from r4ts.cli.work import run_demo

    raise typer.Exit(run_demo(destination(out, format), verbose=verbose))


@app.command()
@grouped
def scan(
    *,
    out: Out = None,
    portfolio: PortfolioOptions,
    factors: FactorOptions,
    cleaned: Annotated[
        Path | None,
        typer.Option(
            help="File (.csv, .csv.gz or .parquet) for the panel with splits, unit slips and bad ticks "
            "mended, using hindsight. The log of changes goes beside it, and so do any bars and volume.",
            metavar="FILE",
            rich_help_panel=CHECKING_PANEL,
        ),
    ] = None,
    fail_on_alert: Annotated[
        bool,
        typer.Option(
            "--fail-on-alert",
            help="Exit with status 3 on an anomaly, a breach, or a series left unjudged.",
            rich_help_panel=CHECKING_PANEL,
        ),
    ] = False,
    alerts_from: Annotated[
        str | None,
        typer.Option(
            help="With --fail-on-alert, count only anomalies from this date on.",
            metavar="DATE|latest",
            rich_help_panel=CHECKING_PANEL,
        ),
    ] = None,
    only: Only = None,
    format: Format = None,
    source: SourceOptions,
    verbose: Verbose = False,
    model: ModelOptions,
    scheduler: Scheduler = None,
) -> None:
    """Find a panel's abnormal moves and wrong data, and forecast its risk.

    Example: r4ts scan prices.csv --weights holdings.csv --out report

    The first few options are all that most scans need.
    """
    from r4ts.cli.work import on_cluster, scan_source

    output = destination(out, format)
    with on_cluster(scheduler):
        status = scan_source(
            source,
            factors,
            model.settings(),
            portfolio,
            out=output,
            cleaned=cleaned,
            fail_on_alert=fail_on_alert,
            since=alerts_from,
            only=only,
            verbose=verbose,
        )
    raise typer.Exit(status)


@app.command()
@grouped
def backtest(
    *,
    out: Out = None,
    portfolio: PortfolioOptions,
    factors: FactorOptions,
    format: Format = None,
    source: SourceOptions,
    model: ModelOptions,
    horizons: Annotated[
        str | None,
        typer.Option(
            help="Rows over which to score the volatility, such as 1,5,21. By default 1 and --horizon.",
            metavar="LIST",
        ),
    ] = None,
    scheduler: Scheduler = None,
) -> None:
    """Say whether the forecasts, intervals, volatilities and alert rate can be trusted on a panel.

    Example: r4ts backtest prices.csv --weights holdings.csv
    """
    from r4ts.cli.work import backtest_source, on_cluster

    output = destination(out, format)
    with on_cluster(scheduler):
        status = backtest_source(source, factors, model.settings(), portfolio, output, horizons)
    raise typer.Exit(status)


@app.command()
@grouped
def compare(
    source: SourceOptions,
    out: Annotated[
        Path | None, typer.Option(help="Folder for the table disagreements.", metavar="DIR")
    ] = None,
    format: Format = None,
    fail_on_alert: Annotated[
        bool,
        typer.Option(
            "--fail-on-alert", help="Exit with status 3 on a disagreement, or if SECOND lacks a series."
        ),
    ] = False,
) -> None:
    """List where two sources disagree, and say which to doubt: r4ts compare FIRST SECOND.

    --tickers can stand in for the second. The options for reading apply to both.
    """
    from r4ts.cli.work import compare_sources

    raise typer.Exit(compare_sources(source, destination(out, format), fail_on_alert))


@app.command()
@grouped
def watch(
    context: typer.Context,
    watching: WatchOptions,
    portfolio: PortfolioOptions,
    factors: FactorOptions,
    source: SourceOptions,
    model: ModelOptions,
    config: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A TOML file of these options.", callback=use_config, is_eager=True
        ),
    ] = None,
) -> None:
    """Judge the rows that are new since the last run, and alert once. Made for cron.

    Example: r4ts watch prices.csv --state morning.db --weights holdings.csv

    The first few options are all that most runs need. The state keeps the settings of the model.
    """
    from r4ts.cli.watch import watch_source

    given = {name: value for name, value in model.parsed().items() if _is_given(context, name)}
    raise typer.Exit(watch_source(source, factors, watching, portfolio, given))


def _is_given(context: typer.Context, name: str) -> bool:
    origin = context.get_parameter_source(name)
    return origin is not None and origin.name != "DEFAULT"


@app.command()
def alerts(
    state: State,
    json: Annotated[bool, typer.Option("--json", help="Print each alert as a line of JSON.")] = False,
    only_open: Annotated[
        bool, typer.Option("--open", help="Only those that are neither reviewed nor withdrawn.")
    ] = False,
    series: OfSeries = None,
    kind: Annotated[
        list[str] | None, typer.Option("--kind", metavar="KIND", help="Only those of this kind. Repeatable.")
    ] = None,
    since: Annotated[str | None, typer.Option(metavar="DATE", help="Only those from this date on.")] = None,
) -> None:
    """List the alerts that watch has recorded, oldest first."""
    from r4ts.cli.watch import list_alerts

    list_alerts(state, json, only_open, series or [], kind or [], since)


@app.command()
def review(
    ids: Annotated[
        list[str], typer.Argument(metavar="ID...", help="Alerts, by the ids that they were sent with.")
    ],
    state: State,
    verdict: Annotated[
        str | None,
        typer.Option(
            "--as",
            metavar="real|fault|noted",
            help="real: never mend the value. fault: set it aside in the history. noted: close the alert.",
        ),
    ] = None,
    note: Annotated[str | None, typer.Option(metavar="TEXT", help="A note to keep with the review.")] = None,
    undo: Annotated[
        bool, typer.Option("--undo", help="Take the review back, and open the alert again.")
    ] = False,
) -> None:
    """Record that you have looked at some alerts, and what you found."""
    from r4ts.cli.watch import record_review

    record_review(state, ids, verdict, note, undo)


@app.command()
def changes(
    state: State,
    json: Annotated[
        bool, typer.Option("--json", help="Print each change as a line of JSON, with its values.")
    ] = False,
    series: OfSeries = None,
    since: Annotated[
        str | None, typer.Option(metavar="DATE", help="Only those made from this day on.")
    ] = None,
    factors: OfFactors = False,
) -> None:
    """List the corrections, rescalings and other changes of the stored history, oldest first."""
    from r4ts.cli.watch import list_changes

    list_changes(state, json, series or [], since, factors)


@app.command()
def undo(
    numbers: Annotated[
        list[str],
        typer.Argument(metavar="NUMBER...", help="Changes, as r4ts changes lists them: 12, or 12-20."),
    ],
    state: State,
    factors: OfFactors = False,
) -> None:
    """Take back changes of the stored history. No later source makes them again."""
    from r4ts.cli.watch import record_undo

    record_undo(state, numbers, factors)
