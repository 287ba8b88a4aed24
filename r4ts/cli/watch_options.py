"""The options of `watch` itself, beside those of the source and the model."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from r4ts.cli.options import Only

State = Annotated[
    Path, typer.Option(metavar="FILE", help="The file that holds the history and the record of alerts.")
]
OfSeries = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Only those of this series. Repeatable.")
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
    daily: Annotated[
        bool, typer.Option("--daily", help="With --notify, send the brief of each new date, alert or none.")
    ] = False
    out: Annotated[Path | None, _option("DIR", "Folder for the tables and the page of the recent rows.")] = (
        None
    )
    mute: Annotated[
        list[str] | None, _option("SERIES=DATE", "Send nothing of this series up to this date. Repeatable.")
    ] = None
    rename: Annotated[
        list[str] | None, _option("OLD=NEW", "Keep a renamed series' history under its new name. Repeatable.")
    ] = None
    max_age: Annotated[
        str | None,
        _option("AGE", "Fail if the latest value is older: 90m, 36h, 4d, 2w. Else the feed's rhythm tells."),
    ] = None
    only: Only = None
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
