"""What a finding's card draws: the rows around it, of its own series and of its peers."""

from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints
from r4ts.report.grids import Grids, ratio
from r4ts.report.incidents import is_incident
from r4ts.report.page.findings import WHOLE_PANEL
from r4ts.report.page.packing import rounded_tracks, rounded_values

NO_PEER = -1
ROWS_BEFORE = 30  # that are drawn around a finding
ROWS_AFTER = 10
MOST_PEERS = 3  # as many as scripts/detail.js has styles of line for
PATH_LEVELS = 256  # of a path that is scaled to its own range; no more could be seen


def surroundings_data(grids: Grids, findings: pd.DataFrame) -> dict[str, Any]:
    """For the scripts. `findings` are placed ones."""
    rows = findings["row"].to_numpy(np.intp)
    columns = findings["column"].to_numpy(np.intp)
    of_panel = columns == WHOLE_PANEL
    peers = peer_columns(grids, findings)

    observed = _around(grids.observed, rows, columns)
    observed[of_panel] = _median_moves(grids, rows[of_panel])
    foreseen = [_around(grid, rows, columns) for grid in (grids.expected, grids.lower, grids.upper)]
    tracks = np.stack([observed, *foreseen])
    is_drawn_on_prices = findings["is_episode"].to_numpy() & ~of_panel & (peers[:, 0] != NO_PEER)
    tracks[:, is_drawn_on_prices & ~is_incident(findings).to_numpy()] = np.nan

    rows_since_onset = rows - findings["first_row"].to_numpy(np.intp)
    origins = np.maximum(ROWS_BEFORE - 1 - rows_since_onset, 0)
    peer_values = [_around(grids.observed, rows, peer) for peer in peers.T]
    paths = np.stack([_paths(values, origins, grids.unit) for values in (observed, *peer_values)])
    has_change = grids.is_change(columns) | grids.is_change(peers).any(axis=1)
    for path, values in zip(paths, (observed, *peer_values), strict=True):
        path[has_change] = _paths(values[has_change], origins[has_change], "differences")

    numbers = {name: findings[name].to_numpy(float) for name in ("observed", "expected", "score", "p_fault")}
    numbers["activity"] = _activity(grids, findings)
    return {
        "numbers": numbers,
        "peers": [[j for j in row if j != NO_PEER] for row in peers.tolist()],
        "before": ROWS_BEFORE,
        "after": ROWS_AFTER,
        "tracks": rounded_tracks(grids, tracks, columns),  # track by finding by row
        "paths": paths,
    }


def peer_columns(grids: Grids, findings: pd.DataFrame) -> Ints:
    """Findings by their first few peers, so that a chart shows the series that its sentence names."""
    peers = np.full((len(findings), MOST_PEERS), NO_PEER)
    column_of = {name: j for j, name in enumerate(grids.series)}
    for row, names in zip(peers, findings["peers"], strict=True):
        columns = [column_of[name] for name in names[:MOST_PEERS]]
        row[: len(columns)] = columns
    return peers


def _activity(grids: Grids, findings: pd.DataFrame) -> Floats:
    """How unusual the trading was behind each anomaly, if the panel can tell."""
    if grids.result.activity is None:
        return np.full(len(findings), np.nan)
    activity = grids.on_timeline(grids.result.activity)[findings["row"], findings["column"]]
    return np.where((findings["column"] == WHOLE_PANEL) | findings["is_episode"], np.nan, activity)


def _near(rows: Ints) -> Ints:
    """For each row, those that are drawn around it. Some may be off the timeline."""
    return rows[:, None] + np.arange(-ROWS_BEFORE, ROWS_AFTER + 1)


def _around(grid: Floats, rows: Ints, columns: Ints) -> Floats:
    """For each cell, its column's values on the rows around it. NaN off the grid."""
    near = _near(rows)
    is_inside = (near >= 0) & (near < len(grid)) & (columns[:, None] >= 0)
    values = grid[np.where(is_inside, near, 0), columns[:, None]]
    return np.where(is_inside, values, np.nan)


def _paths(values: Floats, origins: Ints, unit: str) -> Floats:
    """Each line's change from its place in `origins`: in percent, or else in its own range."""
    levels = values if unit == "levels" else np.nancumsum(values, axis=1)
    filled = pd.DataFrame(levels).ffill(axis=1).bfill(axis=1).to_numpy()
    at_origin = np.take_along_axis(filled, origins[:, None], axis=1)
    changes = np.where(np.isnan(values), np.nan, levels - at_origin)
    if unit == "returns":
        return rounded_values(changes, unit)
    largest = np.nanmax(np.abs(changes), axis=1, keepdims=True, initial=0.0)
    return np.round(PATH_LEVELS * ratio(changes, np.where(largest > 0, largest, 1.0))) / PATH_LEVELS


def _median_moves(grids: Grids, rows: Ints) -> Floats:
    """What the median series did around some rows, among those that moved."""
    is_near = np.zeros(len(grids.dates), dtype=bool)
    is_near[_near(rows).clip(0, grids.last_row)] = True
    moves = grids.observed[is_near] - grids.naive[is_near]
    is_change = grids.is_change(np.arange(len(grids.series)))
    moves[(moves == 0) | np.isnan(grids.scores[is_near]) | is_change] = np.nan
    medians = np.full(len(grids.dates), np.nan)
    medians[is_near] = pd.DataFrame(moves).median(axis=1)
    return _around(medians[:, None], rows, np.zeros(len(rows), dtype=np.intp))
