"""Checking what a plot is given."""

from collections.abc import Hashable
from typing import Any

from r4ts.errors import InputError
from r4ts.evaluate.backtest import BacktestResult
from r4ts.report.grids import Grids
from r4ts.risk.result import PortfolioRisk
from r4ts.scanning.result import ScanResult
from r4ts.wording import plain, some

Result = ScanResult | BacktestResult


def scan_of(result: Any) -> ScanResult:
    if not isinstance(result, Result):
        raise InputError(f"This plot takes the result of scan or backtest, not a {type(result).__name__}.")
    scan = result.scan if isinstance(result, BacktestResult) else result
    if scan.scores.empty:
        raise InputError("This result has no rows to plot. Give one from an update that had new rows.")
    return scan


def checked_risk(risk: Any) -> PortfolioRisk:
    if not isinstance(risk, PortfolioRisk):
        raise InputError(f"This plot takes the result of portfolio_risk, not a {type(risk).__name__}.")
    return risk


def column_of(grids: Grids, series: Hashable) -> int:
    """The place of a series. A panel of one needs no name."""
    names = list(grids.series)
    if series is None and len(names) == 1:
        return 0
    if not isinstance(series, Hashable) or series not in names:
        problem = "Name the series to plot" if series is None else f"There is no series {plain(repr(series))}"
        raise InputError(f"{problem}. Choose one of: {some(grids.names)}.")
    return names.index(series)


def fitted(model: Any, attribute: str, wanted: str) -> Any:
    """An attribute that fitting gives to the models that this plot can draw."""
    if hasattr(model, attribute):
        return getattr(model, attribute)
    name = type(model).__name__
    if hasattr(model, "fit") and not hasattr(model, "rank_"):
        raise InputError(f"This {name} is not fitted. Give {wanted}.")
    raise InputError(f"A {name} has no {attribute}. Give {wanted}.")
