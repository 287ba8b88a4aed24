"""The page's list of anomalies and market events, each with the rows around it."""

from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints
from r4ts.detect.detectors import KINDS, UNSCORED_KINDS
from r4ts.report.page.packing import shown
from r4ts.report.page.view import View, ratio, score_text
from r4ts.report.terminal import plain

MARKET = -1  # in place of a series
BEFORE, AFTER = 30, 10  # rows shown around a finding
PEERS = 3
MOST_LISTED = {"returns": 4000, "differences": 3000, "levels": 2500}  # which keeps the page fit to mail


def gather(view: View) -> pd.DataFrame:
    """Anomalies and market events, newest first and then by size. The index is the number on the page."""
    anomalies, events = view.result.anomalies, view.result.market_events
    parts: dict[str, tuple[Any, Any]] = {
        "row": (view.rows(anomalies["date"]), view.rows(events["date"])),
        "series": (view.columns(anomalies["series"]), np.full(len(events), MARKET)),
        "kind": (anomalies["kind"], np.full(len(events), "market", dtype=object)),
        "expected": (anomalies["expected"], np.full(len(events), np.nan)),
        **{name: (anomalies[name], events[name]) for name in ("id", "observed", "score", "detail")},
    }
    found = pd.DataFrame({name: np.concatenate(pair) for name, pair in parts.items()})
    found.loc[found["kind"].isin(UNSCORED_KINDS), "score"] = np.nan
    found["fault"] = found["kind"].isin([name for name, kind in KINDS.items() if kind.fault])
    size = found["score"].abs().fillna(0.0)
    order = np.lexsort((-size, found["series"] != MARKET, -found["row"]))
    most = MOST_LISTED[view.unit]
    if len(order) > most:  # the latest half of the room, and the largest of each kind
        rest = order[most // 2 :]
        sizes, kinds = size.iloc[rest], found["kind"].iloc[rest]
        places = sizes.groupby(kinds).rank(method="first", ascending=False)
        largest = np.lexsort((-sizes, places))[: most - most // 2]
        order = np.concatenate([order[: most // 2], rest[np.sort(largest)]])
    return found.iloc[order].reset_index(drop=True)


def describe(view: View, found: pd.DataFrame) -> list[dict[str, Any]]:
    """Each finding as the page prints it."""
    described = []
    for number, each in zip(found.index.tolist(), found.to_dict("records"), strict=True):
        market = each["series"] == MARKET
        observed = view.number(each["observed"])
        described.append(
            {
                "number": number,
                "id": each["id"],
                "row": each["row"],
                "date": view.date(each["row"]),
                "series": each["series"],
                "name": "Whole panel" if market else view.names[each["series"]],
                "kind": each["kind"],
                "fault": each["fault"],
                "observed": "" if market and view.unit == "levels" else observed,
                "expected": view.number(each["expected"], each["observed"]),
                "score": score_text(each["score"]),
                "detail": plain(each["detail"]),
            }
        )
    return described


def findings_data(view: View, found: pd.DataFrame) -> dict[str, Any]:
    rows, series = found["row"].to_numpy(np.intp), found["series"].to_numpy(np.intp)
    peers = named_peers(view, found["id"].tolist())
    own = [_around(grid, rows, series) for grid in (view.observed, view.expected, view.lower, view.upper)]
    own[0][series == MARKET] = _median_moves(view, rows[series == MARKET])
    paths = [
        _path(values, view.unit) for values in (own[0], *(_around(view.observed, rows, j) for j in peers.T))
    ]
    return {
        "items": describe(view, found),
        "total": len(view.result.anomalies) + len(view.result.market_events),
        "numbers": {name: found[name].to_numpy(float) for name in ("observed", "expected", "score")},
        "peers": [[j for j in row if j >= 0] for row in peers.tolist()],
        "before": BEFORE,
        "after": AFTER,
        "tracks": shown(np.stack(own), view.unit),  # track by finding by row
        "paths": np.stack(paths),
    }


def named_peers(view: View, ids: list[str]) -> Ints:
    """The series that each sentence lists, padded with -1, so that its chart shows the same ones."""
    peers = np.full((len(ids), PEERS), -1)
    for row, finding in zip(peers, ids, strict=True):
        named = view.context.named.get(finding, ())[:PEERS]
        row[: len(named)] = named
    return peers


def _around(grid: Floats, rows: Ints, columns: Ints) -> Floats:
    """For each cell, its column's values on the rows around it. NaN off the grid."""
    near = rows[:, None] + np.arange(-BEFORE, AFTER + 1)
    inside = (near >= 0) & (near < len(grid)) & (columns[:, None] >= 0)
    return np.where(inside, grid[near * inside, columns[:, None]], np.nan)


def _path(values: Floats, unit: str) -> Floats:
    """Each line's change from the row before its finding: in percent, or else in its own range."""
    path = values if unit == "levels" else np.nancumsum(values, axis=1)
    base = pd.DataFrame(path).ffill(axis=1).bfill(axis=1).to_numpy()[:, BEFORE - 1, None]
    change = np.where(np.isnan(values), np.nan, path - base)
    if unit == "returns":
        return shown(change, unit)
    reach = np.nanmax(np.abs(change), axis=1, keepdims=True, initial=0.0)
    return np.round(256 * ratio(change, np.where(reach > 0, reach, 1.0))) / 256


def _median_moves(view: View, rows: Ints) -> Floats:
    """What the median series did around some rows, among those that moved."""
    moves = view.observed - view.naive
    moves[(moves == 0) | np.isnan(view.scores)] = np.nan
    medians = pd.DataFrame(moves).median(axis=1).to_numpy()
    return _around(medians[:, None], rows, np.zeros(len(rows), dtype=np.intp))
