"""Value at risk and covariance forecasts beside the usual models, on clean and on dirty prices. Needs arch.

    python benchmarks/risk.py DATA_FOLDER [accuracy | speed]...

It prints the tables of docs/risk.md. docs/measurements.md says what the folder holds.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd
from arch import arch_model
from joblib import Memory
from quality import PANELS, Row, load
from sklearn.covariance import LedoitWolf
from tabulated import show_chosen

import r4ts

NAMES = ("sp20", "dj30", "world_indices", "ff25_daily", "hsi50")
CHANCES = np.array([0.01, 0.05])
UNCOUNTED, YEAR, HELD = 750, 250, 5  # rows
BAD_SHARE, BAD_SIZES = 0.001, (0.2, 0.7)  # of the prices; and the errors' sizes, in logs


def garch(returns: np.ndarray) -> np.ndarray:
    """Rows by chance: GJR-GARCH with skewed t errors, fitted each year to the last six."""
    percent, found = 100 * returns, []
    for row in range(UNCOUNTED, len(percent), YEAR):
        past, coming = percent[max(row - 6 * YEAR, 0) : row], percent[row : row + YEAR]
        spec = {"o": 1, "dist": "skewt", "rescale": False}
        estimates = arch_model(past, **spec).fit(disp="off", show_warning=False).params
        model = arch_model(np.append(past, coming), **spec)
        sd = model.fix(estimates).conditional_volatility[len(past) :, None]
        found.append(estimates["mu"] + sd * model.distribution.ppf(CHANCES, estimates.to_numpy()[-2:]))
    return np.vstack(found) / 100


def historical(returns: np.ndarray) -> np.ndarray:
    """Filtered historical simulation: four years of returns over their RiskMetrics volatility."""
    sd = np.sqrt(pd.Series(returns**2).ewm(alpha=0.06, min_periods=20).mean().shift())
    past = (returns / sd).shift().rolling(4 * YEAR, min_periods=YEAR)
    return np.column_stack([sd * past.quantile(chance) for chance in CHANCES])[UNCOUNTED:]


def calmness(result: r4ts.ScanResult, seen: np.ndarray, true: np.ndarray) -> float:
    """The realised volatility of minimum-variance portfolios, over that from two years of Ledoit-Wolf."""
    earned, ahead = [], result.ahead(HELD)
    for row in range(UNCOUNTED, len(true), HELD):
        ours = np.linalg.inv(ahead.covariance(result.scores.index[row - 1]))
        sums = np.array(
            [ours.sum(axis=0), LedoitWolf().fit(seen[row - 2 * YEAR : row]).precision_.sum(axis=0)]
        )
        earned.append(true[row : row + HELD] @ (sums.T / sums.sum(axis=1)))
    return float(np.divide(*np.vstack(earned).std(axis=0)))


def measured(logs: pd.DataFrame, dirty: bool, memory: Memory) -> dict[str, float]:
    """Every model sees the same prices, and is scored on the true returns."""
    rng, count = np.random.default_rng(0), logs.shape[1]
    lumpy, hedged = rng.dirichlet(np.full(count, 0.3)), rng.standard_normal(count)
    errors = rng.uniform(*BAD_SIZES, logs.shape) * rng.choice([-1, 1], logs.shape)
    errors *= dirty & (rng.random(logs.shape) < BAD_SHARE)
    given = logs + np.diff(errors, axis=0, prepend=0.0)
    result = r4ts.scan(r4ts.Panel.from_returns(given, log=True))
    seen, true, rows = np.expm1(given.to_numpy()), np.expm1(logs.to_numpy()), []
    for weights in (np.full(count, 1 / count), lumpy, hedged / np.abs(hedged).sum()):
        risks = [r4ts.portfolio_risk(result, dict(zip(logs, weights, strict=True)), 1 - c) for c in CHANCES]
        var, es = (np.column_stack([r.history[name] for r in risks])[UNCOUNTED:] for name in ("var", "es"))
        earned = (true @ weights)[UNCOUNTED:, None]
        gaps = [earned - q for q in (-var, memory.cache(garch)(seen @ weights), historical(seen @ weights))]
        ours, *theirs = (np.maximum(CHANCES * gap, (CHANCES - 1) * gap).mean(axis=0) for gap in gaps)
        breach = earned < -var
        shortfall = np.mean(-earned / np.where(breach, es, 1.0), axis=0, where=breach)
        rows.append([*(ours / theirs), breach.mean(axis=0) / CHANCES, shortfall])
    names = ("loss / GARCH", "loss / historical", "breaches / asked", "loss in a breach / es")
    found = dict(zip(names, np.mean(rows, axis=(0, 2)), strict=True))
    return found | {"least variance / Ledoit-Wolf": calmness(result, seen, true)}


def accuracy(folder: Path) -> Iterator[Row]:
    memory = Memory(Path(tempfile.gettempdir()) / "r4ts-garch", verbose=0)
    for dirty in (False, True):
        for name in NAMES:
            logs = load(folder, name, PANELS[name])
            figures = measured(logs.loc[:, logs.count() > 0.9 * len(logs)].fillna(0.0), dirty, memory)
            prices = "bad ticks" if dirty else "as given"
            yield {"panel": name, "prices": prices} | {k: f"{value:.3f}" for k, value in figures.items()}


def speed(folder: Path) -> Iterator[Row]:
    panel = r4ts.read(folder / "sp505.csv.gz", values="prices")
    weights, calculate = pd.Series(1.0, panel.returns.columns), r4ts.portfolio_risk
    started = process_time()
    result = r4ts.scan(panel)
    scanned = process_time()
    calculate(result, weights, units="values")
    seconds = {"scan": scanned - started, "portfolio_risk": process_time() - scanned}
    yield {"rows, series": result.scores.shape} | {name: f"{s:.2f} s" for name, s in seconds.items()}


if __name__ == "__main__":
    show_chosen(__doc__, accuracy, speed)
