"""The groups of options. Nothing here may import numpy or pandas: `--help` must be instant."""

import dataclasses
import inspect
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from enum import StrEnum
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from r4ts.cli.progress import files_bar
from r4ts.cli.source import CHECKING_PANEL, FIRST_PANEL, list_path
from r4ts.errors import InputError, check_choice

if TYPE_CHECKING:
    from r4ts.panel.exog import Exog
    from r4ts.risk.request import Request
    from r4ts.scanning.settings import Settings

OUTPUT_PANEL = "Output"

Verbose = Annotated[bool, typer.Option("--verbose", help="Print the details too.")]
State = Annotated[
    Path, typer.Option(metavar="FILE", help="The file that holds the history and the record of alerts.")
]
OfSeries = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Only those of this series. Repeatable.")
]


OfFactors = Annotated[
    bool, typer.Option("--factors", help="Use the log of the known factors, not of the panel.")
]


class Audience(StrEnum):
    FAULTS = "faults"
    MOVES = "moves"


Only = Annotated[
    Audience | None,
    typer.Option(
        help="Tell only of what may be wrong in the data, or only of what may be a real move.",
        metavar="faults|moves",
        rich_help_panel=CHECKING_PANEL,
        show_default=False,
    ),
]


class TableFormat(StrEnum):
    CSV = "csv"
    PARQUET = "parquet"


Format = Annotated[
    TableFormat | None,
    typer.Option(
        help="The format of the tables in --out. By default csv.",
        metavar="csv|parquet",
        show_default=False,
        rich_help_panel=OUTPUT_PANEL,
    ),
]


def _model(text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Model")


@dataclasses.dataclass(frozen=True)
class ModelOptions:
    """The settings of `r4ts.scan`, with the same defaults."""

    alert_rate: Annotated[
        str,
        _model(
            "Share of values to flag; by default 0.002, or 3 a day at most for intraday rows.", "SHARE|auto"
        ),
    ] = "auto"
    coverage: Annotated[float, _model("Share of values that the intervals should hold.", "SHARE")] = 0.95
    horizon: Annotated[int, _model("Steps in the outlook.", "N")] = 5
    window: Annotated[int, _model("Rows in each rolling window.", "N")] = 750
    expanding: Annotated[bool, _model("Fit on all rows so far instead.", None, "--expanding")] = False
    refit: Annotated[
        str, _model("Rows between fits; by default 21, or about a day of intraday rows.", "N|auto")
    ] = "auto"
    min_history: Annotated[int, _model("Values that a series needs before it is judged.", "N")] = 60
    lags: Annotated[int, _model("Order of the VAR.", "N")] = 1
    rank: Annotated[str, _model("Rank of the lagged model.", "N|auto")] = "auto"
    factors: Annotated[str, _model("Number of same-day factors.", "N|auto")] = "auto"
    penalty: Annotated[str, _model("Threshold rule of both fits.", "RULE")] = "hard"
    jobs: Annotated[int, _model("Worker processes for the fits; -1 uses every core.", "N")] = 1
    large_move: Annotated[
        str, _model("List every move beyond this size, such as 8%, whatever its score.", "SIZE|auto|none")
    ] = "auto"

    def parsed(self) -> dict[str, Any]:
        """The values by name, as `Settings` takes them."""
        given = dataclasses.asdict(self)
        given["large_move"] = _size(self.large_move)
        with suppress(ValueError):  # the settings refuse any other word than "auto"
            given["alert_rate"] = float(self.alert_rate)
        for name in ("refit", "rank", "factors"):
            if given[name].isdecimal():
                given[name] = int(given[name])
        return given

    def settings(self) -> "Settings":
        from r4ts.scanning.settings import Settings

        return Settings(**self.parsed())


def _size(text: str) -> float | str | None:
    """A share, from "8%" or "0.08"."""
    word = text.strip().lower()
    if word == "auto":
        return "auto"
    if word == "none":
        return None
    try:
        number = Decimal(word.removesuffix("%"))
        return float(number / 100 if word.endswith("%") else number)
    except ArithmeticError:
        raise InputError(
            f"--large-move {text} is not a size. Give one like 8% or 0.08, auto or none."
        ) from None


def _factors(metavar: str, text: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Known factors", show_default=False)


@dataclasses.dataclass(frozen=True)
class FactorOptions:
    exog: Annotated[
        list[Path] | None,
        _factors("FILE", "Factors that explain the returns, such as the market. Repeatable."),
    ] = None
    exog_values: Annotated[
        list[str] | None,
        _factors("KIND", "As --values, if the guess is wrong: one for each --exog, in order."),
    ] = None

    @property
    def files(self) -> list[Path]:
        return [path.expanduser() for path in self.exog or ()]

    def _check(self) -> None:
        if self.exog_values and len(self.exog_values) != len(self.files):
            raise InputError(
                f"There are {len(self.exog_values)} --exog-values for {len(self.files)} --exog. Give one for "
                "each, in the same order; auto leaves a file's to the reader."
            )

    def one_by_one(self) -> list["FactorOptions"]:
        self._check()
        units = self.exog_values or ["auto"] * len(self.files)
        return [FactorOptions([path], [unit]) for path, unit in zip(self.files, units, strict=True)]

    def load(self, stored: "Exog | None" = None) -> "Exog | None":
        from r4ts.io.exog import read_exog

        self._check()
        with files_bar("Reading"):
            return read_exog(self.files, self.exog_values or (), stored)


def _portfolio(metavar: str, text: str, panel: str = "Portfolio") -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


@dataclasses.dataclass(frozen=True)
class PortfolioOptions:
    weights: Annotated[
        Path | None,
        _portfolio(
            "FILE",
            "Your holdings, for their value at risk: an export, or the columns series and weight.",
            FIRST_PANEL,
        ),
    ] = None
    units: Annotated[
        str | None,
        _portfolio(
            "UNITS",
            "What the holdings are, unless their headings say: fractions, percents, values or quantities.",
        ),
    ] = None
    currency: Annotated[str | None, _portfolio("CODE", "The currency of the portfolio, such as EUR.")] = None
    benchmark: Annotated[
        str | None, _portfolio("NAME|FILE", "A series, or a file of its prices or of its weights.")
    ] = None
    var_level: Annotated[
        float | None, _portfolio("SHARE", "The confidence level of the value at risk. By default 0.99.")
    ] = None
    var_horizon: Annotated[
        int | None, _portfolio("ROWS", "The holding period of the value at risk. By default 1.")
    ] = None
    scenario: Annotated[
        list[str] | None,
        _portfolio("MOVES", "A stress test, such as Mkt-RF=-10%, or 2020-02-20..2020-03-23. Repeatable."),
    ] = None
    groups: Annotated[
        Path | None,
        _portfolio("FILE", "The columns series and group, such as sectors; or calendar, such as XLON."),
    ] = None
    weights_column: Annotated[
        str | None, _portfolio("COLUMN", "The column of the amounts: its heading, or its number from 1.")
    ] = None
    weights_encoding: Annotated[
        str | None, _portfolio("NAME", "The encoding of --weights, such as cp1252.")
    ] = None
    groups_encoding: Annotated[
        str | None, _portfolio("NAME", "The encoding of --groups, such as cp1252.")
    ] = None

    @property
    def files(self) -> list[Path]:
        paths = (self.weights, self.groups, self.benchmark)
        return [Path(path).expanduser() for path in paths if path is not None]

    def request(self) -> "Request":
        from r4ts.io.holdings import UNITS
        from r4ts.risk.portfolio import check_level
        from r4ts.risk.request import Request
        from r4ts.scanning.settings import check_horizon

        if self.weights is None and self.scenario:
            raise InputError("--scenario says what a portfolio would lose. Give --weights FILE too.")
        for name in ("units", "currency", "benchmark", "var_level", "var_horizon", "weights_column"):
            if self.weights is None and getattr(self, name) is not None:
                raise InputError(
                    f"--{name.replace('_', '-')} describes a portfolio. Give --weights FILE too."
                )
        level = Request.level if self.var_level is None else self.var_level
        check_level(level, "--var-level")
        horizon = Request.horizon if self.var_horizon is None else self.var_horizon
        check_horizon(horizon, "--var-horizon")
        units = self.units or Request.units
        check_choice("--units", units, UNITS)
        weights = list_path("weights", self.weights, self.weights_encoding)
        groups = list_path("groups", self.groups, self.groups_encoding)
        return Request(
            weights=weights,
            level=level,
            groups=groups,
            units=units,
            horizon=horizon,
            scenarios=tuple(self.scenario or ()),
            currency=self.currency,
            benchmark=self.benchmark,
            weights_column=self.weights_column,
        )


def _watch(metavar: str | None, text: str, panel: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False, rich_help_panel=panel)


_ALERTS = "Alerts"
_HISTORY = "The stored history"


@dataclasses.dataclass(frozen=True)
class WatchOptions:
    state: State
    notify: Annotated[
        list[str] | None,
        _watch(
            "URL",
            "Send the alerts to this Apprise URL. ${NAME} is taken from the environment. Repeatable.",
            FIRST_PANEL,
        ),
    ] = None
    out: Annotated[
        Path | None, _watch("DIR", "Folder for the tables and the page of the recent rows.", FIRST_PANEL)
    ] = None
    verbose: Verbose = False
    daily: Annotated[
        bool,
        _watch(None, "With --notify, send the brief of each new date, alert or none.", _ALERTS, "--daily"),
    ] = False
    mute: Annotated[
        list[str] | None,
        _watch("SERIES=DATE", "Send nothing of this series up to this date. Repeatable.", _ALERTS),
    ] = None
    max_age: Annotated[
        str | None,
        _watch(
            "AGE",
            "Fail if the latest value is older: 90m, 36h, 4d, 2w. Else the feed's rhythm tells.",
            _ALERTS,
        ),
    ] = None
    only: Only = None
    json: Annotated[
        bool,
        _watch(None, "Print each new alert as a line of JSON, and nothing else.", OUTPUT_PANEL, "--json"),
    ] = False
    format: Format = None
    rename: Annotated[
        list[str] | None,
        _watch("OLD=NEW", "Keep a renamed series' history under its new name. Repeatable.", _HISTORY),
    ] = None
    rebuild: Annotated[
        bool,
        _watch(None, "Accept changed model settings. No old alert is sent again.", _HISTORY, "--rebuild"),
    ] = False
    replace_history: Annotated[
        bool,
        _watch(
            None, "Store the source in place of the history. The alerts stay.", _HISTORY, "--replace-history"
        ),
    ] = False


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take a dataclass of options: typer sees its fields, and the command gets one object."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in own.items():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            parameters += inspect.signature(groups[name]).parameters.values()
        else:
            parameters.append(parameter)
    flat = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in parameters]

    @wraps(command)
    def call(**given: Any) -> None:
        built = {}
        for name, group in groups.items():
            values = {field.name: given.pop(field.name) for field in dataclasses.fields(group)}
            built[name] = group(**values)
        command(**built, **given)

    call.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return call
