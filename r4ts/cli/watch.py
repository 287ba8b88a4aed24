"""The commands `watch` and `alerts`, and their options. The work is imported only when one runs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from r4ts.cli.options import Model, grouped
from r4ts.cli.source import Source
from r4ts.cli.watch_config import use_config

State = Annotated[
    Path, typer.Option(metavar="FILE", help="The file that holds the history and the record of alerts.")
]


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


@dataclass(frozen=True)
class Watching:
    state: State
    notify: Annotated[
        list[str] | None,
        _option(
            "URL", "Send the digest to this Apprise URL. ${NAME} is taken from the environment. Repeatable."
        ),
    ] = None
    mute: Annotated[
        list[str] | None, _option("SERIES=DATE", "Send nothing of this series up to this date. Repeatable.")
    ] = None
    max_age: Annotated[
        str | None, _option("AGE", "Alert and fail if the latest value is older than this: 90m, 36h, 4d, 2w.")
    ] = None
    json: Annotated[
        bool, typer.Option("--json", help="Print each new alert as a line of JSON, and nothing else.")
    ] = False
    rebuild: Annotated[
        bool, typer.Option("--rebuild", help="Accept changed model settings. No old alert is sent again.")
    ] = False
    replace_history: Annotated[
        bool,
        typer.Option("--replace-history", help="Store the source in place of the history. The record stays."),
    ] = False


@grouped
def watch(
    context: typer.Context,
    source: Source,
    watching: Watching,
    model: Model,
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
    raise typer.Exit(watch_source(source, watching, {name: settings[name] for name in given}))


def alerts(
    state: State,
    json: Annotated[bool, typer.Option("--json", help="Print each alert as a line of JSON.")] = False,
) -> None:
    """List the alerts that watch has recorded, oldest first."""
    from r4ts.cli.watch_work import list_alerts

    list_alerts(state, json)
