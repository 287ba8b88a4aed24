"""The commands `watch` and `alerts`. The work is imported only when one runs."""

from pathlib import Path
from typing import Annotated

import typer

from r4ts.cli.options import Model, grouped
from r4ts.cli.source import Source
from r4ts.cli.watch_config import use_config
from r4ts.cli.watch_options import State, Watching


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
