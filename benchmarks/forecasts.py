"""The joint forecast on real panels: its variances, risk over ten rows, time zones, earnings and a crash.

    python benchmarks/forecasts.py DATA_FOLDER [variances | zones | earnings | crash]...

It prints the tables of docs/forecasts.md. docs/measurements.md says what the folder holds.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from quality import PANELS, SETTLED, UNSEEN, Row, load, scan
from tabulated import show_chosen

import r4ts

HELD_OUT = ("sp20", "ff25_daily", "ecb_fx", "ff49_monthly")  # whose unseen rows had no part in any choice
BOOKS = {
    "SP500 less NIKKEI": {"SP500": 1, "NIKKEI": -1},
    "SP500 less DAX": {"SP500": 1, "DAX": -1},
    "SP500 less FTSE": {"SP500": 1, "FTSE": -1},
    "FTSE less HSI": {"FTSE": 1, "HSI": -1},
    "SP500 and HSI": {"SP500": 0.5, "HSI": 0.5},
}


def variances(folder: Path) -> Iterator[Row]:
    cases = [(name, name, dates) for name, dates in PANELS.items()]
    cases += [(f"{name} (unseen rows)", name, UNSEEN[name]) for name in HELD_OUT]
    for title, name, dates in cases:
        returns = load(folder, name, dates)
        result = r4ts.backtest(r4ts.Panel.from_returns(returns, log=True), horizons=[1, 10])
        row: Row = {"panel": title}
        for horizon, lines in result.variances.groupby("horizon"):
            ours, ewma = (lines[lines["model"] == model] for model in ("r4ts", "EWMA"))
            row[f"bias, {horizon}"] = " / ".join(f"{bias:.2f}" for bias in ours["bias"])
            row[f"gain, {horizon}"] = f"{ewma['qlike'].mean() - ours['qlike'].mean():+.3f}"
        whole = returns.columns[returns.count() > 0.9 * len(returns)]
        risk = r4ts.portfolio_risk(result, pd.Series(1 / len(whole), whole), level=0.95, horizon=10)
        kupiec = risk.tests.iloc[0]
        yield row | {"breaches / expected": f"{kupiec['observed']:.0f} / {kupiec['expected']:.0f}"}


def zones(folder: Path) -> Iterator[Row]:
    result = scan(load(folder, "world_indices", slice(None)))
    for name, weights in BOOKS.items():
        spans = r4ts.portfolio_risk(result, weights, horizon=10).history.iloc[SETTLED // 10 :]
        daily = r4ts.portfolio_risk(result, weights).history["volatility"][spans["start"]].to_numpy()
        yield {
            "book": name,
            "r4ts": f"{np.sqrt(np.mean((spans['return'] / spans['volatility']) ** 2)):.2f}",
            "one row, times √10": f"{np.sqrt(np.mean((spans['return'] / daily) ** 2) / 10):.2f}",
        }


def earnings(folder: Path) -> Iterator[Row]:
    listed = pd.read_csv(folder / "earnings_dates.csv", parse_dates=["date"]).assign(kind="earnings")
    for name in ("sp20", "sp505"):
        returns = load(folder, name, PANELS[name])
        returns = returns.loc[:, returns.columns.isin(listed["ticker"])]
        own = listed[listed["ticker"].isin(returns.columns) & listed["date"].isin(returns.index[:-1])]
        rows, columns = returns.index.get_indexer(own["date"]), returns.columns.get_indexer(own["ticker"])
        is_listed = np.zeros(returns.shape, dtype=bool)
        is_listed[rows, columns] = is_listed[rows + 1, columns] = True
        row: Row = {"panel": name}
        for given, events in (("without the list", None), ("with it", own)):
            result = r4ts.scan(r4ts.Panel.from_returns(returns, log=True), events=events)
            inside = (returns.ge(result.lower) & returns.le(result.upper)).to_numpy()
            counted = (returns + result.lower).notna().to_numpy()
            row[given] = (
                f"{inside[counted & is_listed].mean():.1%} / {inside[counted & ~is_listed].mean():.1%}"
            )
        yield row


def crash(folder: Path) -> Iterator[Row]:
    returns = load(folder, "sp20", slice(None, "2020-04-30"))
    for rows in (300, 750, 2000):
        risk = r4ts.portfolio_risk(scan(returns.iloc[-rows:]), pd.Series(0.05, returns.columns))
        yield {"rows": rows, "highest value at risk": f"{risk.history['var'].max():.1%}"}


if __name__ == "__main__":
    show_chosen(__doc__, variances, zones, earnings, crash)
