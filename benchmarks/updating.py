"""Time one-row updates of a `Monitor` of 500 series, after histories of several lengths.

Run `python benchmarks/updating.py`. Times are of the processor, in milliseconds.
"""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from r4ts import Monitor

SERIES, HISTORIES, UPDATES = 500, (1000, 2000, 4000, 8000), 63


def simulated(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    common = rng.normal(0, 0.005, (rows, 5)) @ rng.normal(0.5, 0.5, (5, SERIES))
    returns = common + 0.008 * rng.standard_t(5, (rows, SERIES))
    dates, names = pd.bdate_range("1990-01-01", periods=rows), [f"S{n}" for n in range(SERIES)]
    return pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), dates, names)


def timed(action: Callable[[], object]) -> tuple[float, object]:
    start = time.process_time()
    value = action()
    return 1000 * (time.process_time() - start), value


def measure(rows: int, state: Path) -> list[float]:
    prices, monitor = simulated(rows + UPDATES), Monitor()
    monitor.update(prices.iloc[:rows])
    every, plain = [], []
    for row in range(rows, rows + UPDATES):
        cost, result = timed(partial(monitor.update, prices.iloc[row : row + 1]))
        every.append(cost)
        plain += [cost] * result.fits.empty
    save, load = timed(partial(monitor.save, state))[0], timed(partial(Monitor.load, state))[0]
    return [rows, np.median(plain), max(plain), np.mean(every), save, load, state.stat().st_size / 1e6]


def main() -> None:
    print(*(f"{name:>10}" for name in ("rows", "median", "slowest", "amortised", "save", "load", "MB")))
    with tempfile.TemporaryDirectory() as folder:
        for rows in HISTORIES:
            print(*(f"{figure:10.0f}" for figure in measure(rows, Path(folder, f"{rows}.db"))), flush=True)


if __name__ == "__main__":
    main()
