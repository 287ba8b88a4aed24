"""Stocks in three currencies, a bond and a benchmark: from files to the brief and the page, in one command.

Run `python examples/multi_asset_book.py`. It writes the files into the folder `book`, and the page into
`book/out`. The rates of exchange are the European Central Bank's. The stocks, the yield and the holdings are
invented, but each market keeps its real holidays.
"""

import subprocess
import sys
from pathlib import Path

import exchange_calendars
import numpy as np
import pandas as pd

FIRST, LAST = "2013-01-04", "2016-06-24"  # the day after Britain voted to leave the European Union
COMMAND = (
    "r4ts scan new_york.csv london.csv tokyo.csv yields.csv rates.csv --weights positions.csv --verbose "
    "--groups positions.csv --benchmark benchmark.csv --currency EUR --out out"
)
POSITIONS = """\
Ticker,Market value,Currency,Duration,Asset class
ALDER,400000,USD,,Stocks
BIRCH,250000,USD,,Stocks
CEDAR.L,300000,GBP,,Stocks
1001.T,30000000,JPY,,Stocks
10Y,600000,USD,8.8,Bonds
Cash,100000,GBP,,
Cash,50000,EUR,,
"""
BENCHMARK = """\
Ticker,Weight,Currency,Duration
ALDER,0.15,USD,
BIRCH,0.15,USD,
DAMSON.L,0.15,GBP,
1002.T,0.15,JPY,
10Y,0.40,USD,8.8
"""

rng = np.random.default_rng(0)
days = pd.bdate_range(FIRST, LAST, name="date")
world = rng.normal(0, 0.007, len(days))


def open_days(table: pd.DataFrame, exchange: str) -> pd.DataFrame:
    sessions = exchange_calendars.get_calendar(exchange, start=FIRST, end=LAST).sessions
    return table[days.isin(sessions)].round(2)


def stocks(names: list[str], exchange: str) -> pd.DataFrame:
    returns = world[:, None] + rng.normal(0, 0.009, (len(days), len(names)))
    return open_days(pd.DataFrame(500 * np.exp(returns.cumsum(axis=0)), days, names), exchange)


folder = Path("book")
folder.mkdir(exist_ok=True)
stocks(["ALDER", "BIRCH"], "XNYS").to_csv(folder / "new_york.csv")
stocks(["CEDAR.L", "DAMSON.L"], "XLON").to_csv(folder / "london.csv")
stocks(["1001.T", "1002.T"], "XTKS").to_csv(folder / "tokyo.csv")
changes = 2 * world + rng.normal(0, 0.035, len(days))
open_days(pd.DataFrame({"10Y": 4 + changes.cumsum()}, days), "XNYS").to_csv(folder / "yields.csv")
rates = pd.read_csv(Path(__file__).parents[1] / "data" / "ecb_rates.csv.gz", index_col=0, parse_dates=True)
rates.loc[FIRST:LAST, ["USD", "GBP", "JPY"]].add_prefix("EUR").to_csv(folder / "rates.csv")
(folder / "positions.csv").write_text(POSITIONS, encoding="utf-8")
(folder / "benchmark.csv").write_text(BENCHMARK, encoding="utf-8")

print(f"$ {COMMAND}")
print(subprocess.check_output([sys.executable, "-m", *COMMAND.split()], cwd=folder, encoding="utf-8"))
