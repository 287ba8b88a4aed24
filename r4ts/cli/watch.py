"""The commands `watch`, `alerts`, `review`, `changes` and `undo`. The work is imported only when one runs."""

from pathlib import Path
from typing import Annotated

import typer

from r4ts.cli.options import Model, grouped
from r4ts.cli.portfolio import Portfolio
from r4ts.cli.source import Source
from r4ts.cli.watch_config import use_config
from r4ts.cli.watch_options import OfSeries, State, Watching


@grouped
def watch(
    context: typer.Context,
    source: Source,
    watching: Watching,
    model: Model,
    portfolio: Portfolio,
    config: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A TOML file of these options.", callback=use_config, is_eager=True
        ),
    ] = None,
) -> None:
    """Judge the rows that are new since the last run, and alert once. Made for cron.

    Model settings and reading options that are left out keep the values saved in the state.
    """
    from r4ts.cli.watch_work import watch_source

    settings = model.parsed()
    origins = {name: context.get_parameter_source(name) for name in settings}
    given = [name for name, origin in origins.items() if origin is not None and origin.name != "DEFAULT"]
    raise typer.Exit(watch_source(source, watching, portfolio, {name: settings[name] for name in given}))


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
    from r4ts.cli.watch_work import list_alerts

    list_alerts(state, json, only_open, series or [], kind or [], since)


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
    from r4ts.cli.watch_work import record_review

    record_review(state, ids, verdict, note, undo)


def changes(
    state: State,
    json: Annotated[
        bool, typer.Option("--json", help="Print each change as a line of JSON, with its values.")
    ] = False,
    series: OfSeries = None,
    since: Annotated[
        str | None, typer.Option(metavar="DATE", help="Only those made from this day on.")
    ] = None,
) -> None:
    """List the corrections, rescalings and other changes of the stored history, oldest first."""
    from r4ts.cli.watch_work import list_changes

    list_changes(state, json, series or [], since)


def undo(
    numbers: Annotated[
        list[str],
        typer.Argument(metavar="NUMBER...", help="Changes, as r4ts changes lists them: 12, or 12-20."),
    ],
    state: State,
) -> None:
    """Take back changes of the stored history. No later source makes them again."""
    from r4ts.cli.watch_work import record_undo

    record_undo(state, numbers)
