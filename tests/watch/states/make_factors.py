"""Make the state that pins how known factors are stored: `python -m tests.watch.states.make_factors`.

Its files never change.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import r4ts
from tests.simulated import factor_world, grown


def main():
    folder = Path(__file__).parent / "format-3-factors"
    folder.mkdir()
    returns, factors, _ = factor_world(rows=100, series=2)
    prices = grown(returns).round(2).set_axis(["AAA", "BBB"], axis=1)
    market = (100 * np.expm1(factors[["Mkt"]])).round(2)
    oil = grown(factors[["HML"]]).round(2).set_axis(["oil"], axis=1)
    pd.concat([prices, market, oil], axis=1).to_csv(folder / "data.csv")

    wrong = market.copy()
    wrong.iloc[50] += 1.0
    monitor = r4ts.Monitor(min_history=30, window=80)
    for given in (wrong.iloc[:70], market):
        exog = [r4ts.Panel.from_returns(given, percent=True), r4ts.Panel.from_prices(oil)]
        monitor.update(prices.iloc[:90], exog=exog)
    monitor._walk.checkpoints.clear()  # they are only a cache
    monitor.save(folder / "state.db")


if __name__ == "__main__":
    main()
