"""Seeded panels for the tests of the walk."""

import numpy as np
import pandas as pd

import r4ts

VOLATILITY = 0.014  # of each series of `market`


def market(seed=0, rows=500, series=12, common=0.01, specific=0.01):
    """Log returns with one market factor, on business days."""
    rng = np.random.default_rng(seed)
    values = common * rng.standard_normal((rows, 1)) + specific * rng.standard_normal((rows, series))
    return pd.DataFrame(
        values, pd.bdate_range("2018-01-01", periods=rows), [f"S{j:02}" for j in range(series)]
    )


def messy(seed=0, rows=420):
    """Prices with everything that real panels have, and something for every table to report."""
    returns = market(seed, rows, 9)
    rng = np.random.default_rng(seed + 1)
    returns["twin"], returns["peg"], returns["broken peg"] = returns["S00"], 0.0, 0.0
    returns.iloc[200:, -1] = 0.01 * rng.standard_normal(rows - 200)
    returns.iloc[200, -1] = 0.02
    returns.iloc[[90, 180, 270]] = 0.0  # filled holidays
    returns.iloc[150:175, 1] = 0.0  # a halt
    returns.iloc[120, 2] -= np.log(2)
    returns.iloc[[230, 231], 3] += [0.4, -0.4]
    returns.iloc[[140, 330], :9] -= 0.09
    returns.iloc[[100, 310, 390], 4] += 0.15
    prices = 100 * np.exp(returns.cumsum())
    prices.iloc[:130, 5] = prices.iloc[290:, 6] = prices.iloc[250] = np.nan
    prices.iloc[:, 7] = prices.iloc[:, 7].mask(rng.random(rows) < 0.1)
    prices.iloc[160, 8] = -1.0
    return prices


def scan(returns, **settings):
    return r4ts.scan(r4ts.Panel.from_returns(returns, log=True), **settings)


def scan_prices(prices, **settings):
    return r4ts.scan(r4ts.Panel.from_prices(prices), **settings)


def kinds(result):
    """The anomalies as {(row, series): kind}."""
    found, dates = result.anomalies, result.scores.index
    return dict(
        zip(zip(dates.get_indexer(found["date"]), found["series"], strict=True), found["kind"], strict=True)
    )
