"""Prices for the tests of the monitor and of the daily run."""

from pathlib import Path

import numpy as np
import pandas as pd

import r4ts
from r4ts.history.file import opened
from r4ts.history.history import History
from r4ts.history.merge import take
from r4ts.history.walk import Walk
from r4ts.panel.panel import make_panel

SETTINGS = {"min_history": 30, "window": 80}
GRIDS = ("scores", "forecasts", "lower", "upper")


def prices(rows=150, series=5, seed=0, end="2024-06-28"):
    """One factor and bounded noise, so that the planted moves are the only large ones."""
    rng = np.random.default_rng(seed)
    returns = rng.uniform(-0.012, 0.012, (rows, 1)) + rng.uniform(-0.008, 0.008, (rows, series))
    dates = pd.DatetimeIndex(pd.bdate_range(end=end, periods=rows, unit="us").to_numpy(), name="date")
    names = [chr(ord("A") + j % 26) * 3 + str(j // 26 or "") for j in range(series)]
    return pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), dates, names).round(4)


def moved(frame, row, name, factor, *, lasting=True):
    frame = frame.copy()
    row %= len(frame)
    rows = frame.index[row : None if lasting else row + 1]
    frame.loc[rows, name] = (frame.loc[rows, name] * factor).round(4)
    return frame


def with_bars(closes, volume=1000.0):
    fields = {"open": closes, "high": closes * 1.01, "low": closes * 0.99, "volume": closes * 0 + volume}
    return make_panel(closes, "prices", fields=fields)


def walk_in(path):
    with opened(Path(path), writing=False) as store:
        return Walk.read(store, detached=True)


def history_of(panel):
    take(history := History(), panel)
    return history


def assert_as_scanned(results, panel, **settings):
    """The latest word of the updates on each row is that of one scan."""
    scan = r4ts.scan(panel, **SETTINGS | settings)
    for name in (*GRIDS, "flags"):
        grid = pd.concat([getattr(r, name) for r in results if len(r.scores)])
        grid = grid[~grid.index.duplicated(keep="last")].reindex_like(scan.scores)
        grid = grid.astype(float).fillna(0) if name == "flags" else grid
        np.testing.assert_allclose(
            grid, getattr(scan, name).astype(float), rtol=1e-7, atol=1e-9, err_msg=name
        )
    found = {}
    for result in results:
        found = {id_: date for id_, date in found.items() if date not in result.scores.index}
        for table in (result.anomalies, result.market_events):
            found |= dict(zip(table["id"], table["date"], strict=True))
    assert set(found) == {*scan.anomalies["id"], *scan.market_events["id"]}
    return scan
