"""The outlook, and the record of past forecasts against zero."""

from math import ceil
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats
from r4ts.report.page.packing import shown
from r4ts.report.page.view import View, ratio

PAST_ROWS, MOST_STEPS = 30, 30
MOST_POINTS = 600


class Record(NamedTuple):
    """Shares of the naive squared error that the forecasts removed, as `backtest` measures them."""

    overall: float
    by_series: Floats
    running: Floats  # the part of `overall` that had been won by each row


def track_record(view: View) -> Record:
    changes, errors = view.observed - view.naive, view.observed - view.forecasts
    if view.unit != "returns":  # unlike units: weigh each series by its own spread
        spread = pd.DataFrame(changes).std().to_numpy()
        changes, errors = (values / np.where(spread > 0, spread, 1.0) for values in (changes, errors))
    gains = changes**2 - errors**2
    losses = np.where(np.isnan(gains), 0.0, changes**2).sum(axis=0)
    running = ratio(np.nansum(gains, axis=1).cumsum(), losses.sum())
    return Record(float(running[-1]), ratio(np.nansum(gains, axis=0), losses), running)


def forecasts_data(view: View, record: Record) -> dict[str, Any]:
    outlook = view.result.outlook
    outlook, steps = outlook[outlook["step"] <= MOST_STEPS], min(view.settings.horizon, MOST_STEPS)
    ahead = np.full((4, steps, len(view.names)), np.nan)
    cells = outlook["step"].to_numpy() - 1, view.columns(outlook["series"])
    ahead[1:, *cells] = outlook[["forecast", "lower", "upper"]].to_numpy().T
    past = np.stack([grid[-PAST_ROWS:] for grid in (view.observed, view.forecasts, view.lower, view.upper)])
    rows = np.arange(len(view.dates) - 1, view.first - 1, -ceil(len(view.dates) / MOST_POINTS))[::-1]
    return {
        "series": np.flatnonzero(~np.isnan(ahead[1, 0])).tolist(),
        "past": past.shape[1],
        "steps": steps,
        "tracks": shown(np.hstack([past, ahead]).swapaxes(1, 2), view.unit),  # track by series by row
        "gain": record.by_series,
        "held": ratio(view.held.sum(axis=0), view.traded.sum(axis=0)),
        "rows": rows.tolist(),
        "running": record.running[rows],
    }
