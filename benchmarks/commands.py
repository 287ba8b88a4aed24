"""What whole commands cost, from Python's start to the last file. It needs Linux.

    python benchmarks/commands.py [outputs | mornings | minutes]...

It prints the tables of docs/measurements.md. The prices are simulated, and rounded to cents.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from tabulated import show

Row = dict[str, object]
STOCKS = 500
MINUTE_SERIES = 100
SESSION = pd.timedelta_range("09:30:00", "15:59:00", freq="min")
TRIES = 3
OUTPUTS = {"`scan`": "", "with `--out`": "--out out", "and `--format parquet`": "--out out --format parquet"}
# A process inherits the peak memory of the one that starts it, so a small one starts each command.
STARTER = """
import os, subprocess, sys
command = subprocess.Popen([sys.executable, "-m", "r4ts", *sys.argv[1:]], stdout=subprocess.DEVNULL)
_, status, used = os.wait4(command.pid, 0)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 2**20)
sys.exit(status > 0)
"""


class Cost(NamedTuple):
    seconds: float  # of the processor
    gigabytes: float  # at the peak

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB"


def cost(command: str) -> Cost:
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    printed = subprocess.check_output([sys.executable, "-c", STARTER, *command.split()], env=environment)
    return Cost(*map(float, printed.split()))


def prices(dates: pd.DatetimeIndex, n_series: int, volatility: float) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    loadings = np.vstack([np.ones(n_series), 0.4 * rng.standard_normal((4, n_series))])
    moves = rng.standard_t(5, (len(dates), 5)) @ loadings + rng.standard_t(4, (len(dates), n_series))
    values = 100 * np.exp(volatility / 2 * moves.cumsum(axis=0))
    return pd.DataFrame(values, dates.rename("date")).add_prefix("S").round(2)


def stocks(years: int) -> pd.DataFrame:
    return prices(pd.bdate_range(end="2024-12-31", periods=252 * years), STOCKS, volatility=0.01)


def write_book(seed: int) -> None:
    weights = np.random.default_rng(seed).dirichlet(np.ones(STOCKS))
    pd.DataFrame({"ticker": stocks(1).columns, "weight": weights}).to_csv("book.csv", index=False)


def outputs() -> Iterator[Row]:
    stocks(5).to_csv("prices.csv")
    turns = [[cost(f"scan prices.csv {options}") for options in OUTPUTS.values()] for _ in range(TRIES)]
    medians = np.median(turns, axis=0)  # taken in turns, since the machine's speed drifts
    yield {heading: str(Cost(*median)) for heading, median in zip(OUTPUTS, medians, strict=True)}


def morning(options: str) -> float:
    """The seconds of a run on a copy of the state."""
    shutil.copy("state.db", "copy.db")
    return cost(f"watch new.csv --state copy.db {options}").seconds


def mornings() -> Iterator[Row]:
    for years in (5, 20):
        history = stocks(years)
        history.iloc[:-1].to_csv("past.csv")
        history.iloc[-5:].to_csv("new.csv")
        Path("state.db").unlink(missing_ok=True)
        write_book(seed=0)
        cost("watch past.csv --state state.db --weights book.csv")
        options = ("", "--weights book.csv", "--weights book.csv --out out")
        plain, weights, out = np.median([list(map(morning, options)) for _ in range(TRIES)], axis=0)
        size = Path("state.db").stat().st_size

        history.iloc[-6:-1].to_csv("past.csv")
        for seed in (1, 2):
            write_book(seed)
            cost("watch past.csv --state state.db --weights book.csv")
        write_book(seed=3)
        changing = np.median([morning("--weights book.csv") for _ in range(TRIES)])
        yield {
            "years stored": years,
            "`watch`": f"{plain:.1f} s",
            "with `--weights`": f"{weights:.1f} s",
            "and `--out`": f"{out:.1f} s",
            "state": f"{size / 1e6:.0f} MB",
            "other weights every day": f"{changing:.1f} s",
            "its state": f"{Path('state.db').stat().st_size / 1e6:.0f} MB",
        }


def minutes() -> Iterator[Row]:
    for n_days in (25, 252):
        days = pd.bdate_range("2024-01-02", periods=n_days)
        times = pd.DatetimeIndex(np.add.outer(days.to_numpy(), SESSION.to_numpy()).ravel())
        prices(times, MINUTE_SERIES, volatility=0.001).to_parquet("bars.parquet")
        row: Row = {"days": n_days, "rows": f"{len(times):,}"}
        for heading, options in OUTPUTS.items():
            row[heading] = str(cost(f"scan bars.parquet {options}"))
        yield row


def main() -> None:
    measures = {measure.__name__: measure for measure in (outputs, mornings, minutes)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("measures", nargs="*", help="all of them if none is named")
    chosen = parser.parse_args().measures or list(measures)
    if unknown := set(chosen) - set(measures):
        parser.error(f"unknown measure: {', '.join(unknown)}")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        cost("demo")  # compiling is measured apart
        for name in chosen:
            show(name, measures[name]())


if __name__ == "__main__":
    main()
