"""How well the model has done: its forecasts against zero, its rates period by period, and its windows."""

from math import ceil
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Mask
from r4ts.report.grids import Grids, ratio
from r4ts.report.text import n_unconverged
from r4ts.scanning.tables import failed_fits
from r4ts.wording import date_text, plain

MOST_POINTS = 600  # of the line of past forecasts: about a pixel each
FEWEST_PERIODS = 6
MOST_PERIODS = 24
FEWEST_PERIOD_ROWS = 20
PERIOD_ALERTS = 10  # that a period should expect, for its rate to mean something
MOST_FAILURES = 20  # that are listed


class ForecastGains(NamedTuple):
    """Shares of the naive squared error that the forecasts removed, as `backtest` measures them."""

    overall: float
    by_series: Floats
    running: Floats  # the part of `overall` that had been won by each row


def forecast_gains(grids: Grids) -> ForecastGains:
    gain_by_row = np.zeros(len(grids.dates))
    gain_by_series = np.zeros(len(grids.series))
    naive_losses = np.zeros(len(grids.series))
    for group in grids.column_groups:
        naive_errors, errors = _errors(grids, group)
        gains = naive_errors**2 - errors**2
        is_scored = ~np.isnan(gains)
        gain_by_row += gains.sum(axis=1, where=is_scored)
        gain_by_series[group] = gains.sum(axis=0, where=is_scored)
        naive_losses[group] = (naive_errors**2).sum(axis=0, where=is_scored)
    running = ratio(gain_by_row.cumsum(), naive_losses.sum())
    by_series = ratio(gain_by_series, naive_losses)
    return ForecastGains(overall=float(running[-1]), by_series=by_series, running=running)


def _errors(grids: Grids, columns: slice) -> tuple[Floats, Floats]:
    """Those of the naive forecasts, and those of the model's."""
    naive_errors = grids.observed[:, columns] - grids.naive[:, columns]
    errors = grids.observed[:, columns] - grids.forecasts[:, columns]
    if grids.is_return.all():
        return naive_errors, errors
    spread = pd.DataFrame(naive_errors).std().to_numpy()  # the series have unlike units
    spread = np.where(spread > 0, spread, 1.0)
    return naive_errors / spread, errors / spread


def record_data(grids: Grids, gains: ForecastGains) -> dict[str, Any]:
    """For the scripts: how each series' forecasts and intervals did, and the gain over time."""
    rows = grids.spaced_rows(ceil(len(grids.dates) / MOST_POINTS))
    return {
        "gain": gains.by_series,
        "held": ratio(grids.inside_interval.sum(axis=0), grids.tests_interval.sum(axis=0)),
        "rows": rows.tolist(),
        "running": gains.running[rows],
    }


def health_summary(grids: Grids) -> dict[str, Any]:
    """For the templates."""
    fits = grids.result.fits
    failed = failed_fits(fits)
    n_judged = int((~np.isnan(grids.scores)).sum())
    n_flagged = int(grids.flags.sum())
    failures = [
        {
            "fit": fit["fit"],
            "start": plain(date_text(fit["start"])),
            "end": plain(date_text(fit["end"])),
            "error": plain(fit["error"]),
        }
        for fit in failed.tail(MOST_FAILURES).to_dict("records")
    ]
    return {
        "judged": n_judged,
        "flagged": n_flagged,
        "alert_rate": float(ratio(n_flagged, n_judged)),
        "coverage": float(ratio(grids.inside_interval.sum(), grids.tests_interval.sum())),
        "windows": len(fits),
        "failed": len(failed),
        "unconverged": n_unconverged(fits),
        "failures": failures,
    }


def health_data(grids: Grids) -> dict[str, Any]:
    """For the scripts: the rates of each period, and the rank and the factors of each window."""
    has_score = ~np.isnan(grids.scores)
    edges = _period_edges(has_score, float(grids.settings.alert_rate))
    fits = grids.result.fits
    is_failed = (fits["error"] != "").to_numpy()
    return {
        "edges": edges,
        "alertRate": ratio(_by_period(grids.flags, edges), _by_period(has_score, edges)),
        "coverage": ratio(_by_period(grids.inside_interval, edges), _by_period(grids.tests_interval, edges)),
        "fits": np.maximum(grids.rows(fits["end"]), 0).tolist(),
        "failed": np.flatnonzero(is_failed).tolist(),
        "rank": np.where(is_failed, np.nan, fits["rank"].to_numpy(float)),
        "factors": np.where(is_failed, np.nan, fits["factors"].to_numpy(float)),
    }


def _period_edges(has_score: Mask, alert_rate: float) -> list[int]:
    """Equal periods from the first scored row on: the row on which each begins, and the end of the last."""
    first = int(has_score.any(axis=1).argmax())
    n_rows = len(has_score) - first
    wanted = int(np.clip(has_score.sum() * alert_rate // PERIOD_ALERTS, FEWEST_PERIODS, MOST_PERIODS))
    possible = max(n_rows // FEWEST_PERIOD_ROWS, 1)
    n_periods = min(wanted, possible)
    return [first + ceil(k * n_rows / n_periods) for k in range(n_periods + 1)]


def _by_period(cells: Mask, edges: list[int]) -> Floats:
    return np.add.reduceat(cells.sum(axis=1), edges[:-1])
