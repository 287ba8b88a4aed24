"""Market factors, forecasts and anomalous returns from a robust reduced-rank VAR.

Only the names in ``__all__``, ``r4ts.plot`` and ``r4ts.skfolio`` are public. Each is loaded on first use, so
that importing r4ts is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from r4ts.errors import InputError
    from r4ts.estimators.cca import RobustCCA
    from r4ts.estimators.glm import RobustGLM
    from r4ts.estimators.pca import RobustPCA
    from r4ts.estimators.rrr import RobustRRR
    from r4ts.estimators.var import RobustVAR
    from r4ts.evaluate.backtest import BacktestResult, backtest
    from r4ts.evaluate.compare import compare
    from r4ts.history.monitor import Monitor
    from r4ts.io.read import read
    from r4ts.io.yahoo import download
    from r4ts.panel.panel import Panel
    from r4ts.report.write import write
    from r4ts.risk.portfolio import portfolio_risk
    from r4ts.risk.result import PortfolioRisk
    from r4ts.scanning.ahead import Ahead
    from r4ts.scanning.result import ScanResult
    from r4ts.scanning.scan import scan

__version__ = "0.1.0"
__all__ = [
    "Ahead",
    "BacktestResult",
    "InputError",
    "Monitor",
    "Panel",
    "PortfolioRisk",
    "RobustCCA",
    "RobustGLM",
    "RobustPCA",
    "RobustRRR",
    "RobustVAR",
    "ScanResult",
    "backtest",
    "compare",
    "download",
    "portfolio_risk",
    "read",
    "scan",
    "write",
]

_HOMES = {
    "Ahead": "scanning.ahead",
    "BacktestResult": "evaluate.backtest",
    "InputError": "errors",
    "Monitor": "history.monitor",
    "Panel": "panel.panel",
    "PortfolioRisk": "risk.result",
    "RobustCCA": "estimators.cca",
    "RobustGLM": "estimators.glm",
    "RobustPCA": "estimators.pca",
    "RobustRRR": "estimators.rrr",
    "RobustVAR": "estimators.var",
    "ScanResult": "scanning.result",
    "backtest": "evaluate.backtest",
    "compare": "evaluate.compare",
    "download": "io.yahoo",
    "portfolio_risk": "risk.portfolio",
    "read": "io.read",
    "scan": "scanning.scan",
    "write": "report.write",
}


def __getattr__(name: str) -> object:
    if name in ("plot", "skfolio"):
        return import_module(f"r4ts.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'r4ts' has no attribute {name!r}")
    return getattr(import_module(f"r4ts.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
