"""The page's list of anomalies, market events and episodes, each with the rows around it."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints
from r4ts.detect.details import date_text
from r4ts.detect.detectors import KINDS, UNSCORED_KINDS
from r4ts.report.brief import cost_sentence
from r4ts.report.page.packing import shown
from r4ts.report.page.view import View, ratio, score_text
from r4ts.report.terminal import plain

MARKET = -1  # in place of a series
BEFORE, AFTER = 30, 10  # rows shown around a finding
PEERS = 3
LIKELY = 0.5  # the chance of a fault from which a finding is shown as one
MOST_LISTED = {"returns": 3000, "differences": 2500, "levels": 2000}  # which keeps the page fit to mail


def episodes_of(view: View) -> pd.DataFrame:
    """Those of the result, and for an update the earlier ones that are still open."""
    own, still_open = view.result.episodes, view.context.open_episodes
    earlier = still_open[~still_open["id"].isin(own["id"])]
    return own if earlier.empty else earlier if own.empty else pd.concat([earlier, own], ignore_index=True)


def _columns(view: View, table: pd.DataFrame) -> dict[str, Any]:
    """Any table of findings in one shape. A row before the timeline is -1."""
    names, lasting = table.get("series", [None] * len(table)), "start" in table
    series, named = np.full(len(table), MARKET), np.array([name is not None for name in names], dtype=bool)
    series[named] = view.columns(name for name in names if name is not None)
    kinds = table.get("kind", ["market"] * len(table))
    faulty = np.array([KINDS[kind].fault for kind in kinds], dtype=bool)
    rows, is_open = (
        view.rows(table["date"]),
        table["end"].isna().to_numpy() if lasting else np.zeros_like(named),
    )
    stops = np.full(len(table), len(view.dates) - 1) if lasting else rows
    if lasting:
        stops[~is_open] = view.rows(table["end"][~is_open])
    return {
        "row": rows,
        "date": table["date"].to_numpy(object),
        "start": view.rows(table["start"]) if lasting else rows,
        "stop": stops,
        "lasting": np.full(len(table), lasting),
        "open": is_open,
        "series": series,
        "kind": np.array(kinds, dtype=object),
        "fault": table["p_fault"].to_numpy() >= LIKELY if "p_fault" in table else faulty,
        **{
            name: table.get(name, np.full(len(table), np.nan))
            for name in ("observed", "expected", "score", "p_fault", "cost")
        },
        **{name: table[name].to_numpy(object) for name in ("id", "detail")},
    }


def gather(view: View) -> pd.DataFrame:
    """Every finding, newest first and then by its cost or its size."""
    parts = [
        _columns(view, table)
        for table in (view.result.anomalies, view.result.market_events, episodes_of(view))
    ]
    found = pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
    found.loc[found["kind"].isin(UNSCORED_KINDS), "score"] = np.nan
    if view.unit == "levels":  # a market event has a median move, which is no level
        found.loc[found["series"] == MARKET, "observed"] = np.nan
    size, cost = (found[name].abs().fillna(0.0) for name in ("score", "cost"))
    order = np.lexsort((-size, -cost, found["series"] != MARKET, found["lasting"], -found["row"]))
    return found.iloc[order].reset_index(drop=True)


def listed(view: View, found: pd.DataFrame) -> pd.DataFrame:
    """As many as there is room for: the open and the latest in half of it, and the largest of each kind."""
    most = MOST_LISTED[view.unit]
    if len(found) <= most:
        return found
    first = found.index[np.argsort(~found["open"].to_numpy(), kind="stable")[: most // 2]]
    rest = found.drop(first)
    sizes = rest["score"].abs().fillna(0.0)
    places = sizes.groupby(rest["kind"]).rank(method="first", ascending=False)
    largest = rest.index[np.lexsort((-sizes, places))[: most - most // 2]]
    return found.loc[first.union(largest)].reset_index(drop=True)


def describe(view: View, found: pd.DataFrame) -> list[dict[str, Any]]:
    """Each finding as the page prints it."""
    described = []
    for number, each in zip(found.index.tolist(), found.to_dict("records"), strict=True):
        market = each["series"] == MARKET
        described.append(
            {
                "number": number,
                "id": each["id"],
                "row": each["row"],
                "date": plain(date_text(each["date"])),
                "span": [each["start"], each["stop"]] if each["lasting"] else None,
                "open": each["open"],
                "series": each["series"],
                "name": "Whole panel" if market else view.names[each["series"]],
                "kind": each["kind"],
                "fault": each["fault"],
                "observed": view.number(each["observed"]),
                "expected": view.number(each["expected"], each["observed"]),
                "score": score_text(each["score"]),
                "detail": plain(each["detail"]),
                "note": _note(view, each),
            }
        )
    return described


def _note(view: View, finding: dict[Hashable, Any]) -> str:
    """What its sentence does not say: what it cost a portfolio, and whether an episode has ended."""
    cost = cost_sentence(finding["kind"], finding["cost"])
    if not finding["lasting"]:
        return cost.strip()
    state = "is still open" if finding["open"] else f"was closed on {view.date(finding['stop'])}"
    return f"{cost} The episode {state}.".strip()


def findings_data(view: View, found: pd.DataFrame, total: int) -> dict[str, Any]:
    rows, series = found["row"].to_numpy(np.intp), found["series"].to_numpy(np.intp)
    peers = named_peers(view, found["id"].tolist())
    own = [_around(grid, rows, series) for grid in (view.observed, view.expected, view.lower, view.upper)]
    own[0][series == MARKET] = _median_moves(view, rows[series == MARKET])
    bases = np.maximum(BEFORE - 1 - (rows - found["start"].to_numpy(np.intp)), 0)
    others = [_around(view.observed, rows, column) for column in peers.T]
    paths = [_path(values, bases, view.unit) for values in (own[0], *others)]
    tracks = np.stack(own)
    tracks[:, found["lasting"].to_numpy() & (series != MARKET) & (peers[:, 0] >= 0)] = np.nan  # never drawn
    return {
        "items": describe(view, found),
        "total": total,
        "numbers": {
            name: found[name].to_numpy(float) for name in ("observed", "expected", "score", "p_fault")
        }
        | {"activity": _activity(view, found)},
        "peers": [[j for j in row if j >= 0] for row in peers.tolist()],
        "before": BEFORE,
        "after": AFTER,
        "tracks": shown(tracks, view.unit),  # track by finding by row
        "paths": np.stack(paths),
    }


def _activity(view: View, found: pd.DataFrame) -> Floats:
    """How unusual the trading was behind each anomaly, if the panel can tell."""
    if view.result.activity is None:
        return np.full(len(found), np.nan)
    cells = view.grid(view.result.activity)[found["row"], found["series"]]
    return np.where((found["series"] == MARKET) | found["lasting"], np.nan, cells)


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


def _path(values: Floats, bases: Ints, unit: str) -> Floats:
    """Each line's change from its place in `bases`: in percent, or else in its own range."""
    path = values if unit == "levels" else np.nancumsum(values, axis=1)
    base = pd.DataFrame(path).ffill(axis=1).bfill(axis=1).to_numpy()[np.arange(len(path)), bases, None]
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
