"""`write`: a result as a folder of files."""

import json
import platform
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any, get_origin

import numpy as np
import pandas as pd

from r4ts import __version__
from r4ts.detect.findings import KINDS, Names, facts_of
from r4ts.errors import InputError, check_choice
from r4ts.evaluate.backtest import TABLES, BacktestResult
from r4ts.panel.adjust import Cleaned
from r4ts.panel.exog import Exog
from r4ts.panel.panel import Panel
from r4ts.report.csv_text import with_lists_as_json
from r4ts.report.files import FORMATS, table_writer, write_all
from r4ts.report.page.render import render
from r4ts.report.parquet import with_typed_lists
from r4ts.risk.annotate import with_costs, with_groups
from r4ts.risk.result import DATED, LISTED, PortfolioRisk
from r4ts.scanning.engine import Progress
from r4ts.scanning.result import GRIDS, LISTS, ScanResult
from r4ts.scanning.tables import failed_fits

Tables = dict[str, Callable[[], pd.DataFrame]]  # how to make each, by the name of its file less the ending

FORMAT = 1  # of run.json and the tables beside it
VALUE_HEADINGS = {"returns": "return", "percent": "return", "log_returns": "log_return"}  # else "close"
CLEANED_ENDINGS = (".csv", ".csv.gz", ".parquet")
TABLE_NAMES = (
    *(*GRIDS, "row_scores", "activity", "betas", "status", *LISTS, *TABLES),
    *(f"risk_{name}" for name in (*DATED, *LISTED, "scenarios", "active")),
)


def write(
    result: ScanResult | BacktestResult,
    folder: str | PathLike[str],
    *,
    risk: PortfolioRisk | None = None,
    format: str = "csv",
) -> None:
    """Write one file per table, named after it, with `run.json` and the page `report.html`.

    A backtest also writes its scan's tables, and known factors add the latest `betas`.
    The folder is made if need be.
    If writing fails or is interrupted, no file is left half written.

    Parameters
    ----------
    result : ScanResult or BacktestResult
        What to write.
    folder : str or path
        Where. Files of the same names are replaced, and others stay. `run.json` lists the tables of this run.
    risk : PortfolioRisk, optional
        A portfolio's risk, from the same result. Its tables are written as `risk_history` and so on.
        Anomalies and episodes gain their `cost`; with groups, factors and loadings gain a `name`.
    format : {"csv", "parquet"}, default "csv"
        Of the tables. Parquet keeps each column's type, and leaves text unescaped.

    Notes
    -----
    A CSV file is UTF-8, with every digit of a number, ISO dates, and an empty cell for a missing value. Lists
    are JSON. Text that starts with =, +, -, @, an apostrophe, a tab or a carriage return gets a leading
    apostrophe, so that no spreadsheet runs it.

    In Parquet, headings and lists of names are text, but a column of names that are all integers keeps that
    type. A series that is named "date" is headed "date.1".

    Examples
    --------
    >>> import pathlib, tempfile, numpy as np, pandas as pd, r4ts
    >>> returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (100, 2)), columns=["A", "B"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     r4ts.write(r4ts.scan(r4ts.Panel.from_returns(returns)), folder)
    ...     pathlib.Path(folder, "anomalies.csv").exists()
    True
    """
    if not isinstance(result, ScanResult | BacktestResult):
        raise InputError(f"write takes the result of scan or backtest, not a {type(result).__name__}.")
    check_choice("format", format, FORMATS)
    write_result(result, risk, Path(folder).expanduser(), format)


def write_result(
    result: ScanResult | BacktestResult,
    risk: PortfolioRisk | None,
    folder: Path,
    format: str,
    progress: Progress | None = None,
) -> None:
    """`write`, which tells `progress` how many of the files are done."""
    backtest = result if isinstance(result, BacktestResult) else None
    scan = result.scan if isinstance(result, BacktestResult) else result
    # Either is a copy, so the grids that it works out for the page and the tables are let go afterwards.
    scan = replace(scan) if risk is None else _with_risk(scan, risk)

    tables = _scan_tables(scan, format)
    run = _describe(scan)
    if backtest is not None:
        backtest = replace(backtest, scan=scan)
        tables |= {name: partial(getattr, backtest, name) for name in TABLES}
        run["verdict"] = backtest.verdict
    if risk is not None:
        tables |= _risk_tables(risk)
        run["risk"] = {
            "level": risk.level,
            "verdict": risk.verdict,
            "notes": risk.notes,
            "horizon": risk.horizon,
            "currency": risk.currency,
            "benchmark": risk.benchmark,
        }
    writers = {f"{name}.{format}": table_writer(make_table) for name, make_table in tables.items()}
    run["tables"] = {"format": format, "files": sorted(writers)}

    def write_run(path: Path) -> None:
        path.write_text(json.dumps(run, indent=2, default=np.generic.item) + "\n", encoding="utf-8")

    def write_page(path: Path) -> None:
        path.write_bytes(render(backtest or scan, risk).encode(errors="backslashreplace"))

    write_all(folder, writers | {"run.json": write_run, "report.html": write_page}, progress)


def file_names(format: str) -> list[str]:
    """All that `write` may put in its folder."""
    return [*(f"{name}.{format}" for name in TABLE_NAMES), "run.json", "report.html"]


def log_path(cleaned: Path) -> Path:
    """Where the log of changes goes: beside the cleaned panel, as NAME.changes.csv or .parquet."""
    stem, ending = _split(cleaned)
    return cleaned.with_name(f"{stem}.changes{ending.removesuffix('.gz')}")


def bars_path(cleaned: Path) -> Path:
    """Where the bars and volume go: beside the cleaned panel, as NAME.bars with the same ending."""
    stem, ending = _split(cleaned)
    return cleaned.with_name(f"{stem}.bars{ending}")


def _split(cleaned: Path) -> tuple[str, str]:
    ending = next(ending for ending in CLEANED_ENDINGS if cleaned.name.lower().endswith(ending))
    return cleaned.name[: -len(ending)], ending


def write_cleaned(cleaned: Cleaned, path: Path, progress: Progress | None = None) -> None:
    """The mended values, in the unit that they came in; the log of changes; and any bars and volume."""
    writers = {
        path.name: table_writer(lambda: _dated(cleaned.panel.table)),
        log_path(path).name: table_writer(lambda: cleaned.changes),
    }
    if cleaned.panel.bars:
        writers[bars_path(path).name] = table_writer(lambda: _long_bars(cleaned.panel))
    write_all(path.parent, writers, progress)


def _long_bars(panel: Panel) -> pd.DataFrame:
    """A row for every date and series, even an empty one, so that it reads back in the panel's shape."""
    table = panel.table
    n_dates, n_series = table.shape
    columns: dict[str, Any] = {
        "date": table.index.repeat(n_series),
        "ticker": table.columns.to_flat_index()[np.tile(np.arange(n_series), n_dates)],
    }
    fields = {name: frame for name, frame in panel.bars.items() if name != "volume"}
    fields[VALUE_HEADINGS.get(panel.unit, "close")] = table
    columns |= {name: frame.to_numpy().ravel() for name, frame in fields.items()}
    if "volume" in panel.bars:
        columns["volume"] = panel.bars["volume"].to_numpy().ravel()
    return pd.DataFrame(columns)


def _scan_tables(result: ScanResult, format: str) -> Tables:
    # A result keeps the grids that it works out. The page needs all but this one, so a copy makes it, first.
    tables: Tables = {"volatility": lambda: _dated(replace(result).volatility)}
    tables |= {name: partial(_dated_table, result, name) for name in GRIDS if name not in tables}
    tables |= {name: partial(getattr, result, name) for name in LISTS}
    tables["findings"] = lambda: _with_lists(result.findings, format)
    tables["row_scores"] = lambda: _dated(result.row_scores.to_frame())
    tables["status"] = lambda: _by_series(result.status)
    if result.activity is not None:
        tables["activity"] = partial(_dated_table, result, "activity")
    if result.exposures is not None:
        factors = result.exposures.names.to_flat_index()
        tables["betas"] = lambda: _by_series(result.betas().set_axis(factors, axis=1))
    return tables


def _risk_tables(risk: PortfolioRisk) -> Tables:
    tables: Tables = {f"risk_{name}": partial(_dated_table, risk, name) for name in DATED}
    tables |= {f"risk_{name}": partial(getattr, risk, name) for name in LISTED}
    if risk.outcomes:
        tables["risk_scenarios"] = lambda: risk.scenarios
    if risk.benchmark is not None:
        tables["risk_active"] = lambda: risk.active
    return tables


def _dated_table(owner: ScanResult | PortfolioRisk, name: str) -> pd.DataFrame:
    return _dated(getattr(owner, name))


def _dated(table: pd.DataFrame) -> pd.DataFrame:
    return table.reset_index(names="date", allow_duplicates=True)


def _by_series(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_axis(table.index.to_flat_index()).reset_index(names="series", allow_duplicates=True)


def _with_risk(result: ScanResult, risk: PortfolioRisk) -> ScanResult:
    dates = result.scores.index  # if the book needed prices beside these returns, it lacks the first
    if not isinstance(risk, PortfolioRisk) or not any(map(risk.by_row.index.equals, (dates, dates[1:]))):
        raise InputError(
            "risk does not go with this result. Give what portfolio_risk(result, weights) returns."
        )
    if risk.groups is not None:
        result = with_groups(result, risk.groups)
    return with_costs(result, risk)


def _with_lists(findings: pd.DataFrame, format: str) -> pd.DataFrame:
    """The facts that are lists, as the format can hold them."""
    of_floats = {
        name: annotation == tuple[float, ...]
        for kind in KINDS.values()
        for name, annotation in facts_of(kind).items()
        if name in findings and (annotation is Names or get_origin(annotation) is tuple)
    }
    if format == "parquet":
        return with_typed_lists(findings, of_floats)
    return with_lists_as_json(findings, list(of_floats))


def _describe(result: ScanResult) -> dict[str, object]:
    dates = result.scores.index
    panel = result.panel
    known = {} if result.exposures is None else {"known_factors": _units(result.exposures.factors.exog)}
    others = {str(name): unit for name, unit in panel.series_units.others.items()}
    libraries = {name: version(name) for name in ("numpy", "scipy", "pandas")}
    return {
        "format": FORMAT,
        "settings": asdict(result.settings),
        "versions": {"r4ts": __version__, "python": platform.python_version(), **libraries},
        "notes": panel.notes,
        "panel": {
            "values": panel.unit,
            **({"other_values": others} if others else {}),
            "series": result.scores.shape[1],
            "rows": len(dates),
            "first": next(iter(dates[:1].astype(str)), None),
            "last": next(iter(dates[-1:].astype(str)), None),
        },
        "failed_windows": len(failed_fits(result.fits)),
        **known,
    }


def _units(exog: Exog) -> dict[str, str]:
    return {str(name): unit for name, unit in exog.units.items()}
