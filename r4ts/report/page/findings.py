"""The page's list of findings: where each lies on the timeline, how it reads, and the rows around it."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints
from r4ts.detect.findings import KINDS
from r4ts.detect.incident_finding import Incident
from r4ts.report.brief import cost_sentence
from r4ts.report.grids import Grids, ratio, true_minus
from r4ts.report.incidents import carriers, is_incident
from r4ts.report.page.packing import rounded_tracks, rounded_values
from r4ts.report.text import is_of_levels, kind_name, score_text, shown_scores
from r4ts.scanning.findings import is_in
from r4ts.scanning.result import with_open_episodes
from r4ts.wording import date_text, plain

WHOLE_PANEL = -1  # in place of a series' column
NO_PEER = -1
ROWS_BEFORE = 30  # that are drawn around a finding
ROWS_AFTER = 10
MOST_PEERS = 3  # as many as scripts/detail.js has styles of line for
MOST_LISTED = {"returns": 3000, "differences": 2500, "levels": 2000}  # which keeps the page fit to mail
PATH_LEVELS = 256  # of a path that is scaled to its own range; no more could be seen
SHOWN_COLUMNS = (  # of the table of findings, which has so many more that they slow down every selection
    *("id", "date", "series", "kind", "detail", "fault", "start", "end"),
    *("observed", "expected", "score", "p_fault", "peers", "bad_row"),
)


def placed_findings(grids: Grids) -> pd.DataFrame:
    """The table of findings with their places on the page, newest first, and then by cost or by score.

    `row`, `first_row` and `last_row` are rows of the timeline, or -1 before it. `column` is the series'.
    """
    findings = with_open_episodes(grids.result)
    is_episode = is_in(findings, "episodes").to_numpy()
    is_open = is_episode & findings["end"].isna().to_numpy()
    is_closed = is_episode & ~is_open
    has_series = findings["series"].notna().to_numpy()

    rows = grids.rows(findings["date"])
    first_rows = rows.copy()
    first_rows[is_episode] = grids.rows(findings["start"][is_episode])
    last_rows = np.where(is_open, grids.last_row, rows)
    last_rows[is_closed] = grids.rows(findings["end"][is_closed])
    columns = np.full(len(findings), WHOLE_PANEL)
    columns[has_series] = grids.columns(findings["series"][has_series])

    findings = findings[list(SHOWN_COLUMNS)].assign(
        row=rows,
        first_row=first_rows,
        last_row=last_rows,
        column=columns,
        is_episode=is_episode,
        is_open=is_open,
        cost=findings.get("cost", np.nan),
        score=shown_scores(findings),
        # A market event has a median move, which is no level.
        observed=findings["observed"].mask(~has_series & (grids.unit == "levels")),
    )
    sizes = findings["score"].abs().fillna(0.0)
    costs = findings["cost"].abs().fillna(0.0)
    order = np.lexsort((-sizes, -costs, has_series, is_episode, -rows))
    return findings.iloc[order].reset_index(drop=True)


def listed_findings(grids: Grids, findings: pd.DataFrame) -> pd.DataFrame:
    """As many as there is room for: the open and the latest in half of it, and the largest of each kind."""
    most = MOST_LISTED[grids.unit]
    if len(findings) <= most:
        return findings
    open_first = np.argsort(~findings["is_open"].to_numpy(), kind="stable")
    latest = findings.index[open_first[: most // 2]]
    rest = findings.drop(latest)
    sizes = rest["score"].abs().fillna(0.0)
    rank_in_kind = sizes.groupby(rest["kind"]).rank(method="first", ascending=False)
    largest = rest.index[np.lexsort((-sizes, rank_in_kind))[: most - len(latest)]]
    return findings.loc[latest.union(largest)].reset_index(drop=True)


def as_items(grids: Grids, findings: pd.DataFrame) -> list[dict[str, Any]]:
    """Each finding as the templates and the scripts print it."""
    return [
        {
            "number": number,
            "id": finding["id"],
            "row": finding["row"],
            "date": plain(date_text(finding["date"])),
            "span": [finding["first_row"], finding["last_row"]] if finding["is_episode"] else None,
            "open": finding["is_open"],
            "series": finding["column"],
            "name": "Whole panel" if finding["column"] == WHOLE_PANEL else grids.names[finding["column"]],
            "kind": kind_name(finding["kind"], of_levels=is_of_levels(grids.result)),
            "carriers": _carrier_columns(grids, finding),
            "family": KINDS[finding["kind"]].family,
            "fault": finding["fault"],
            "observed": grids.number(finding["column"], finding["observed"]),
            "expected": grids.number(finding["column"], finding["expected"], finding["observed"]),
            "score": true_minus(score_text(finding["score"])),
            "detail": plain(finding["detail"]),
            "note": _note(grids, finding),
        }
        for number, finding in zip(findings.index.tolist(), findings.to_dict("records"), strict=True)
    ]


def _carrier_columns(grids: Grids, finding: dict[Hashable, Any]) -> list[int] | None:
    """None for anything but an incident."""
    return grids.columns(carriers(finding)).tolist() if finding["kind"] == Incident.kind else None


def _note(grids: Grids, finding: dict[Hashable, Any]) -> str:
    """What its sentence does not say: what it cost a portfolio, and whether an episode has ended."""
    note = cost_sentence(KINDS[finding["kind"]], finding["cost"], of_panel=finding["column"] == WHOLE_PANEL)
    if finding["kind"] == Incident.kind:
        note += f" {_span_sentence(finding)}"
    elif finding["is_open"]:
        note += " The episode is still open."
    elif finding["is_episode"]:
        note += f" The episode was closed on {grids.date(finding['last_row'])}."
    return note.strip()


def _span_sentence(incident: dict[Hashable, Any]) -> str:
    start = plain(date_text(incident["start"]))
    if incident["is_open"]:
        return f"It began on {start}, and is still open."
    return f"It lasted from {start} to {plain(date_text(incident['end']))}."


def findings_data(grids: Grids, findings: pd.DataFrame, total: int) -> dict[str, Any]:
    """For the scripts. `total` also counts those that are not listed."""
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
        "items": as_items(grids, findings),
        "total": total,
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
