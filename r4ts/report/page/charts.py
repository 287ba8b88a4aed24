"""The data from which the scripts draw the timeline, each series, scores, the outlook, leads and risk."""

from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints
from r4ts.panel.panel import series_in
from r4ts.panel.units import RETURN_UNITS
from r4ts.report.grids import FAINTEST_SCORE, STRONGEST_SCORE, Grids, outline_rows, pooled
from r4ts.report.page.packing import rounded_figures, rounded_percents, rounded_tracks, stepped
from r4ts.report.text import is_judged
from r4ts.risk.result import PortfolioRisk
from r4ts.wording import plain

# These limits keep the page fit to mail.
MEASURES = {"prices": "Price", "levels": "Value", "differences": "Value"}
MOST_PRICE_CELLS = 700_000
MOST_VOLUME_CELLS = 250_000
MOST_MAP_CELLS = 800_000
MOST_RISK_ROWS = 5000
ROW_SCORE_BLOCKS = 1200  # about a pixel each
EXACT_ROW_SCORES = 1000  # the latest rows: the longest stretch of `spanOptions` in scripts/timeline.js
MOST_OUTLOOK_STEPS = 30
PRICE_DIGITS = 5
VOLUME_DIGITS = 3
MAP_SCORE_STEP = 0.25

MOST_CLOSEST_PEERS = 5
OUTLOOK_PAST_ROWS = 30


def timeline_data(grids: Grids) -> dict[str, Any]:
    """The rows' labels. Times and numbers go as steps, which compress to nothing."""
    dates = grids.dates
    if isinstance(dates, pd.DatetimeIndex):
        milliseconds = dates.tz_localize(None).as_unit("ms").to_numpy().astype(np.int64)
        return {"kind": "time", "steps": np.diff(milliseconds, prepend=0).tolist()}
    if dates.dtype.kind in "iu":
        return {"kind": "number", "steps": np.diff(dates.to_numpy(np.int64), prepend=0).tolist()}
    return {"kind": "text", "labels": [grids.date(row) for row in range(len(dates))]}


def series_data(grids: Grids) -> dict[str, Any]:
    """Each series' prices, volume and closest peers. `first` is the series to show until one is chosen."""
    volume = None
    if "volume" in grids.panel.bars:
        volumes = grids.on_timeline(grids.panel.bars["volume"])
        volume = stepped(_latest_cells(volumes, MOST_VOLUME_CELLS), VOLUME_DIGITS)
    latest_sizes = np.where(is_judged(grids.result), np.abs(grids.scores[-1]), -1.0)
    return {
        "measures": [MEASURES.get(unit, "Growth of 100") for unit in grids.panel.units],
        "prices": stepped(_latest_prices(grids), PRICE_DIGITS),
        "volume": volume,
        "peers": [_closest_peers(grids, j) for j in range(len(grids.names))],
        "first": int(latest_sizes.argmax()),
    }


def _latest_prices(grids: Grids) -> Floats:
    """A series that came as returns has the growth of 100, from the start of the timeline."""
    prices = _latest_cells(grids.on_timeline(grids.panel.table), MOST_PRICE_CELLS).copy()
    for column in np.flatnonzero(series_in(grids.panel, *RETURN_UNITS)):
        returns = grids.observed[:, column]
        growth = np.where(np.isnan(returns), np.nan, 100 * np.exp(np.nancumsum(returns)))
        prices[:, column] = growth[-len(prices) :]
    return prices


def _latest_cells(grid: Floats, n_cells: int) -> Floats:
    n_rows = max(n_cells // grid.shape[1], 1)
    return grid[-n_rows:]


def _closest_peers(grids: Grids, column: int) -> list[tuple[int, float]]:
    """Each with its correlation in the latest fit."""
    labels = grids.result.labels
    peers = grids.result.joint.coming.peers[0]
    places, correlations = peers.closest(int(labels.places[column]), MOST_CLOSEST_PEERS)
    return list(zip(labels.order[places].tolist(), correlations.round(2).tolist(), strict=True))


def map_data(grids: Grids) -> dict[str, Any]:
    """The scores, coarse enough to compress. Each stands for `step` rows."""
    step = ceil(grids.scores.size / MOST_MAP_CELLS)
    scores = pooled(grids.scores, step).clip(-STRONGEST_SCORE, STRONGEST_SCORE)
    scores = np.round(scores / MAP_SCORE_STEP) * MAP_SCORE_STEP
    return {
        "step": step,
        "faintest": FAINTEST_SCORE,
        "strongest": STRONGEST_SCORE,
        "scores": np.where(np.abs(scores) < FAINTEST_SCORE, 0.0, scores),
    }


def kinds_of_marks(findings: pd.DataFrame) -> dict[str, bool]:
    """Which marks the map has of these placed findings, so that its legend explains no others."""
    spans = findings[findings["lasts"]]
    points = findings[~findings["lasts"]]
    scores = points["score"][points["series"].notna()]
    return {
        "below": bool((scores < 0).any()),
        "above": bool((scores >= 0).any()),
        "unscored": bool(scores.isna().any()),
        "event": bool(points["series"].isna().any()),
        "episode": bool((~spans["fault"]).any()),
        "fault": bool(spans["fault"].any()),
    }


def row_score_data(grids: Grids, incident_rows: Ints) -> dict[str, Any]:
    """Some rows and their scores: the outline of all, the latest, and those that raised an incident."""
    scores = grids.row_scores
    latest = np.arange(len(scores))[-EXACT_ROW_SCORES:]
    rows = np.unique(np.concatenate([outline_rows(scores, ROW_SCORE_BLOCKS), latest, incident_rows]))
    rows = rows[rows >= grids.first_row]
    return {"rows": rows.tolist(), "scores": rounded_figures(scores[rows])}


def outlook_data(grids: Grids) -> dict[str, Any]:
    """Four tracks, over the latest rows and the steps ahead: observed, forecast, lower and upper."""
    n_steps = min(grids.settings.horizon, MOST_OUTLOOK_STEPS)
    outlook = grids.result.outlook[grids.result.outlook["step"] <= n_steps]
    steps = outlook["step"].to_numpy() - 1
    columns = grids.columns(outlook["series"])
    ahead = np.full((4, n_steps, len(grids.names)), np.nan)
    ahead[1:, steps, columns] = outlook[["forecast", "lower", "upper"]].to_numpy().T
    has_outlook = ~np.isnan(ahead[1, 0])

    past_grids = (grids.observed, grids.forecasts, grids.lower, grids.upper)
    past = np.stack([grid[-OUTLOOK_PAST_ROWS:] for grid in past_grids])
    tracks = np.concatenate([past, ahead], axis=1).swapaxes(1, 2)  # track by series by row
    return {
        "series": np.flatnonzero(has_outlook).tolist(),
        "past": past.shape[1],
        "steps": n_steps,
        "tracks": rounded_tracks(grids, tracks, np.arange(len(grids.names))),
    }


def leads_data(grids: Grids) -> list[Any]:
    """One entry for each row of `result.leads`, with the series as their columns."""
    leads = grids.result.leads
    placed = leads.assign(leader=grids.columns(leads["leader"]), follower=grids.columns(leads["follower"]))
    return placed.to_dict("records")


def risk_data(grids: Grids, risk: PortfolioRisk) -> dict[str, Any]:
    """The returns against their value at risk, and the contributions."""
    history = risk.by_row.tail(MOST_RISK_ROWS)
    returns = history["return"].mask(history["doubtful"], history["return"] + history["set_aside"])
    tracks = np.stack([returns, -history["var"], -history["es"]])
    return {
        "level": float(risk.level),
        "rows": len(history),
        "tracks": rounded_percents(100 * tracks),
        "breaches": np.flatnonzero(history["breach"]).tolist(),
        **_carriers(grids, risk.contributions, ("weight", "share", "var", "change")),
    }


def benchmark_data(grids: Grids, risk: PortfolioRisk) -> dict[str, Any] | None:
    """The active returns against the tracking error, and who carries that."""
    if risk.benchmark is None:
        return None
    history = risk.by_row.tail(MOST_RISK_ROWS)
    return {
        "rows": len(history),
        "tracks": rounded_percents(100 * history[["active", "tracking_error"]].to_numpy().T),
        **_carriers(grids, risk.active, ("weight", "benchmark", "share", "tracking_error")),
    }


def _carriers(grids: Grids, table: pd.DataFrame, figures: tuple[str, ...]) -> dict[str, Any]:
    """Whatever is no series of the page has the series -1."""
    columns = np.where(table["by"] == "series", grids.columns(table["name"]), -1)
    return {
        "by": table["by"].tolist(),
        "names": [plain(name) for name in table["name"]],
        "series": columns.tolist(),
        **{name: table[name].to_numpy(float) for name in figures},
    }
