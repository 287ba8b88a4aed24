"""Seeded panels for the tests of the walk."""

import numpy as np
import pandas as pd

import r4ts
from r4ts.panel.panel import make_panel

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
    returns.iloc[135:155, 8] -= 0.02  # a drift
    prices = 100 * np.exp(returns.cumsum())
    prices.iloc[:130, 5] = prices.iloc[290:, 6] = prices.iloc[250] = np.nan
    prices.iloc[:, 7] = prices.iloc[:, 7].mask(rng.random(rows) < 0.1)
    prices.iloc[160, 8] = -1.0
    return prices


def metrics(seed=0, rows=1000, series=3, freq="h"):
    """Steady levels of 50, with noise of 1. With no `freq`, the rows are undated."""
    values = np.random.default_rng(seed).normal(50, 1, (rows, series))
    dates = None if freq is None else pd.date_range("2024-01-01", periods=rows, freq=freq)
    return pd.DataFrame(values, dates, [f"m{j}" for j in range(series)])


def office(seed=0, weeks=6, start="2024-01-01", zone=None, freq="h"):
    """Requests: 500 in working hours and 100 otherwise, with noise of 5."""
    end = pd.Timestamp(start) + pd.Timedelta(weeks=weeks)
    times = pd.date_range(start, end, freq=freq, inclusive="left", tz=zone)
    is_open = (times.hour >= 9) & (times.hour < 18) & (times.day_of_week < 5)
    noise = np.random.default_rng(seed).normal(0, 5, len(times))
    return pd.DataFrame({"requests": 100 + 400 * is_open + noise}, times)


def scan_levels(levels, **settings):
    return r4ts.scan(r4ts.Panel.from_levels(levels), **settings)


def factor_world(seed=0, rows=400, series=6, specific=0.005):
    """Log returns, the log returns of the two factors that drive them, and the true betas."""
    rng = np.random.default_rng(seed)
    dates = pd.bdate_range("2018-01-01", periods=rows)
    factors = pd.DataFrame(rng.normal(0, [0.01, 0.006], (rows, 2)), dates, ["Mkt", "HML"])
    betas = pd.DataFrame({"Mkt": np.linspace(1.5, 0.5, series), "HML": np.resize([0.6, -0.6, 0.0], series)})
    betas.index = [f"S{j:02}" for j in range(series)]
    return factors @ betas.T + rng.normal(0, specific, (rows, series)), factors, betas


def logs(returns):
    return r4ts.Panel.from_returns(returns, log=True)


def grown(returns):
    """Prices."""
    return 100 * np.exp(returns.cumsum())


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


def traded(seed=0, rows=260, series=8):
    """Frames of open, high, low, close and volume by name, with ordinary trading throughout."""
    returns, rng = market(seed, rows, series), np.random.default_rng(seed + 1)
    close = 100 * np.exp(returns.cumsum())
    open_ = close * np.exp(0.003 * rng.standard_normal(close.shape) - 0.9 * returns)
    above, below = np.exp(0.005 * np.exp(0.3 * rng.standard_normal((2, *close.shape))))
    volume = (close * 0 + 1e6 * np.exp(0.3 * rng.standard_normal(close.shape))).round()
    high, low = np.maximum(open_, close) * above, np.minimum(open_, close) / below
    return {"open": open_, "high": high, "low": low, "close": close, "volume": volume}


def jump(bars, rows, series, factor, volume=1.0, stretch=1.0):
    """Multiply the bars of some rows. The first of them gets more volume, and a range wider on both sides."""
    first = rows.start if isinstance(rows, slice) else rows
    for name in ("open", "high", "low", "close"):
        bars[name].iloc[rows, series] *= factor
    for name, times in (("volume", volume), ("high", stretch), ("low", 1 / stretch)):
        bars[name].iloc[first, series] *= times


def bar_panel(bars, rows=slice(None)):
    fields = {name: frame.iloc[rows] for name, frame in bars.items()}
    return make_panel(fields.pop("close"), "prices", fields=fields)
