"""`write`: a result as a folder of files."""

import json
import platform
from dataclasses import asdict, replace
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from r4ts import __version__
from r4ts.errors import InputError
from r4ts.evaluate.backtest import TABLES, BacktestResult
from r4ts.panel.adjust import Cleaned
from r4ts.panel.exog import Exog
from r4ts.panel.panel import Panel
from r4ts.report.files import Writer, csv_writer, write_all
from r4ts.report.page.render import render
from r4ts.risk.annotate import with_costs, with_groups
from r4ts.risk.result import DATED, LISTED, PortfolioRisk
from r4ts.scanning.result import GRIDS, LISTS, ScanResult
from r4ts.scanning.tables import failed_fits

FORMAT = 1  # of run.json and the tables beside it
VALUE_HEADINGS = {"returns": "return", "percent": "return", "log_returns": "log_return"}  # else "close"
RISK_FILES = {f"risk_{name}.csv": name for name in (*DATED, *LISTED)}
FILE_NAMES = (
    *(f"{name}.csv" for name in (*GRIDS, "row_scores", "activity", "betas", "status", *LISTS, *TABLES)),
    *RISK_FILES,
    "risk_scenarios.csv",
    "risk_active.csv",
    "run.json",
    "report.html",
)


def write(
    result: ScanResult | BacktestResult, folder: str | PathLike[str], *, risk: PortfolioRisk | None = None
) -> None:
    """Write one CSV per table, named after it, with `run.json` and the page `report.html`.

    A backtest also writes its scan's tables, and known factors add the latest `betas.csv`.
    The folder is made if need be.
    If writing fails or is interrupted, no file is left half written.

    Parameters
    ----------
    result : ScanResult or BacktestResult
        What to write.
    folder : str or path
        Where. Files of the same names are replaced.
    risk : PortfolioRisk, optional
        A portfolio's risk, from the same result. Its tables are written as `risk_history.csv` and so on.
        Anomalies and episodes gain their `cost`; with groups, factors and loadings gain a `name`.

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
    backtest = result if isinstance(result, BacktestResult) else None
    scan = result.scan if isinstance(result, BacktestResult) else result
    if risk is not None:
        scan = _with_risk(scan, risk)

    writers = _scan_writers(scan)
    run = _describe(scan)
    if backtest is not None:
        backtest = replace(backtest, scan=scan)
        for name in TABLES:
            writers[f"{name}.csv"] = csv_writer(getattr(backtest, name))
        run["verdict"] = backtest.verdict
    if risk is not None:
        for file_name, name in RISK_FILES.items():
            writers[file_name] = csv_writer(getattr(risk, name), dated=name in DATED)
        if risk.outcomes:
            writers["risk_scenarios.csv"] = csv_writer(risk.scenarios)
        if risk.benchmark is not None:
            writers["risk_active.csv"] = csv_writer(risk.active)
        run["risk"] = {
            "level": risk.level,
            "verdict": risk.verdict,
            "notes": risk.notes,
            "horizon": risk.horizon,
            "currency": risk.currency,
            "benchmark": risk.benchmark,
        }

    run_json = json.dumps(run, indent=2, default=np.generic.item) + "\n"
    writers["run.json"] = lambda path: path.write_text(run_json, encoding="utf-8")
    page = render(backtest or scan, risk).encode(errors="backslashreplace")
    writers["report.html"] = lambda path: path.write_bytes(page)
    write_all(Path(folder).expanduser(), writers)


def log_path(cleaned: Path) -> Path:
    """Where the log of changes goes: beside the cleaned panel, as NAME.changes.csv."""
    return cleaned.with_name(f"{_stem(cleaned)}.changes.csv")


def bars_path(cleaned: Path) -> Path:
    """Where the bars and volume go: beside the cleaned panel, as NAME.bars.csv, and packed if that is."""
    packed = ".gz" if cleaned.suffix.lower() == ".gz" else ""
    return cleaned.with_name(f"{_stem(cleaned)}.bars.csv{packed}")


def _stem(cleaned: Path) -> str:
    return cleaned.name.removesuffix(".gz").removesuffix(".csv")


def write_cleaned(cleaned: Cleaned, path: Path) -> None:
    """The mended values, in the unit that they came in; the log of changes; and any bars and volume."""
    writers = {
        path.name: csv_writer(cleaned.panel.table, dated=True),
        log_path(path).name: csv_writer(cleaned.changes),
    }
    if cleaned.panel.bars:
        writers[bars_path(path).name] = csv_writer(_long_bars(cleaned.panel))
    write_all(path.parent, writers)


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


def _scan_writers(result: ScanResult) -> dict[str, Writer]:
    writers = {f"{name}.csv": csv_writer(getattr(result, name), dated=True) for name in GRIDS}
    writers |= {f"{name}.csv": csv_writer(getattr(result, name)) for name in LISTS}
    writers["row_scores.csv"] = csv_writer(result.row_scores.to_frame(), dated=True)
    writers["findings.csv"] = csv_writer(_with_lists_as_text(result.findings))
    status = result.status.set_axis(result.status.index.to_flat_index())
    writers["status.csv"] = csv_writer(status.reset_index(names="series"))
    if result.activity is not None:
        writers["activity.csv"] = csv_writer(result.activity, dated=True)
    if result.exposures is not None:
        betas = result.betas().set_axis(status.index).set_axis(result.exposures.names.to_flat_index(), axis=1)
        writers["betas.csv"] = csv_writer(betas.reset_index(names="series", allow_duplicates=True))
    return writers


def _with_risk(result: ScanResult, risk: PortfolioRisk) -> ScanResult:
    dates = result.scores.index  # if the book needed prices beside these returns, it lacks the first
    if not isinstance(risk, PortfolioRisk) or not any(map(risk.by_row.index.equals, (dates, dates[1:]))):
        raise InputError(
            "risk does not go with this result. Give what portfolio_risk(result, weights) returns."
        )
    if risk.groups is not None:
        result = with_groups(result, risk.groups)
    return with_costs(result, risk)


def _with_lists_as_text(findings: pd.DataFrame) -> pd.DataFrame:
    def as_text(fact: object) -> object:
        return json.dumps(fact, ensure_ascii=False, default=str) if isinstance(fact, tuple) else fact

    lists = [name for name in findings.columns.drop(["date", "series"]) if findings[name].dtype == object]
    return findings.assign(**{name: findings[name].map(as_text) for name in lists})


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
