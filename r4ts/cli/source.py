"""The arguments by which a command is given its data: files, standard input, or tickers to download."""

from collections.abc import Hashable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from r4ts.cli.progress import files_bar
from r4ts.errors import InputError

if TYPE_CHECKING:
    from r4ts.io.lists import ListPath
    from r4ts.panel.panel import Panel
    from r4ts.panel.units import Unit

    UsualUnits = Mapping[Hashable, Unit] | None

FIRST_PANEL = "Options"  # of --help: the few that a newcomer needs
CHECKING_PANEL = "Checking the data"
_YAHOO = "Downloading"
_READING = "Reading files (each overrides a guess)"
_DOWNLOAD_OPTIONS = ("start", "end", "interval")
_EVENT_OPTIONS = ("events", "events_encoding")


def _option(metavar: str, text: str, panel: str = _READING) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


Paths = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="SOURCE",
        help="Files or folders of prices or returns: CSV, Excel, Parquet, JSON, zip. - is standard input.",
        show_default=False,
    ),
]
Tickers = Annotated[
    list[str] | None,
    _option("AAPL,MSFT", "Download these from Yahoo Finance, in place of a file.", FIRST_PANEL),
]
Start = Annotated[
    str | None, _option("DATE", "The first date. For daily bars, ten years ago by default.", _YAHOO)
]
End = Annotated[str | None, _option("DATE", "The first date to leave out.", _YAHOO)]
Interval = Annotated[
    str | None, _option("BAR", "1d (the default), 1wk, 1mo, 3mo, 1h, or minutes such as 5m.", _YAHOO)
]
Values = Annotated[
    str | None,
    _option(
        "KIND", "prices, returns, percent, log_returns, levels or differences; for one series, 10y=levels."
    ),
]
Layout = Annotated[
    str | None, _option("KIND", "wide (each column is a series) or long (one column of values).")
]
DateColumn = Annotated[
    str | None, _option("COLUMN", "The column of dates: its heading, or its number from 1.")
]
SeriesColumn = Annotated[str | None, _option("COLUMN", "The column that names each row's series.")]
ValueColumn = Annotated[str | None, _option("COLUMN", "The column or field to read, such as Close.")]
DateFormat = Annotated[
    str | None, _option("FORMAT", "dmy, mdy, ymd, excel, unix, a pattern such as %d%m%Y, or none.")
]
Times = Annotated[
    str | None, _option("HOW", "keep times of day, drop them, or round UTC times to local dates.")
]
Decimal = Annotated[str | None, _option("MARK", "The decimal mark: . or ,")]
Separator = Annotated[str | None, _option("MARK", "What separates cells: a punctuation mark, tab or space.")]
Encoding = Annotated[str | None, _option("NAME", "The text's encoding, such as cp1252.")]
Sheet = Annotated[str | None, _option("TITLE", "The sheet of a workbook to read.")]
SkipRows = Annotated[int | None, _option("N", "Rows to pass over at the top of each file.")]
Duplicates = Annotated[
    str | None, _option("WHICH", "Keep the first or the last of different values for one date and series.")
]
Events = Annotated[
    str | None,
    _option(
        "FILE", "Known splits, dividends, earnings and the like: date, series, kind, value.", CHECKING_PANEL
    ),
]
EventsEncoding = Annotated[str | None, _option("NAME", "The encoding of --events, such as cp1252.")]


def list_path(name: str, path: str | Path | None, encoding: str | None) -> "ListPath | None":
    """The file of --events, --weights or --groups, with the value of that option's encoding."""
    from r4ts.io.lists import ListPath

    if path is not None:
        return ListPath(Path(path), encoding)
    if encoding is not None:
        raise InputError(f"--{name}-encoding describes a file. Give --{name} FILE too.")
    return None


@dataclass(frozen=True)
class SourceOptions:
    """Where a command's data comes from. A field that is None was not given."""

    source: Paths = None
    tickers: Tickers = None
    start: Start = None
    end: End = None
    interval: Interval = None
    values: Values = None
    layout: Layout = None
    date_column: DateColumn = None
    series_column: SeriesColumn = None
    value_column: ValueColumn = None
    date_format: DateFormat = None
    times: Times = None
    decimal: Decimal = None
    separator: Separator = None
    encoding: Encoding = None
    sheet: Sheet = None
    skip_rows: SkipRows = None
    duplicates: Duplicates = None
    events: Events = None
    events_encoding: EventsEncoding = None

    def load(self, *, tolerant: bool = False, usual_units: "UsualUnits" = None) -> "Panel":
        """Read or download the panel. An option that would have no effect is refused.

        If `tolerant`, a fault in a few series or files costs only those. For `usual_units`, see `Options`.
        """
        events = self.events_path()
        if events is None:
            return self._read(tolerant, usual_units)
        from r4ts.scanning.events import with_events

        panel = self._read(tolerant, usual_units)
        with files_bar("Reading"):
            return with_events(panel, events)

    def events_path(self) -> "ListPath | None":
        return list_path("events", self.events, self.events_encoding)

    def _read(self, tolerant: bool, usual_units: "UsualUnits") -> "Panel":
        given = {
            name: value
            for name, value in asdict(self).items()
            if value is not None and name not in _EVENT_OPTIONS
        }
        paths = given.pop("source", None)
        tickers = given.pop("tickers", None)
        if bool(paths) == bool(tickers):
            fault = "Files and --tickers cannot go together" if paths else "There is no data to read"
            raise InputError(f"{fault}. Give a file, a folder or - for standard input; or else --tickers.")
        for name in given:
            if (name in _DOWNLOAD_OPTIONS) != bool(tickers):
                scope = "files, not to --tickers" if tickers else "--tickers, not to files"
                raise InputError(f"--{name.replace('_', '-')} applies to {scope}. Leave it out.")
        if tickers:
            from r4ts.io.yahoo import download

            with files_bar("Downloading"):
                return download(tickers, **given)
        from r4ts.io.options import Options, value_options
        from r4ts.io.read import read_with

        given |= value_options(given.pop("values", "auto"))
        with files_bar("Reading") as progress:
            options = Options(**given, tolerant=tolerant, usual_units=usual_units, progress=progress)
            return read_with(paths, options)
