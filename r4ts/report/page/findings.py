"""The page's list of findings: where each lies on the timeline, which holds which, and how each reads."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Ints, Mask
from r4ts.detect.bad_rows import BadRow
from r4ts.detect.findings import KINDS
from r4ts.detect.incident_finding import Incident
from r4ts.detect.misplaced import Swapped
from r4ts.detect.stale import Stale
from r4ts.panel.stillness import unchanged_runs
from r4ts.report.brief import cost_sentence
from r4ts.report.grids import Grids, true_minus
from r4ts.report.incidents import carriers, is_incident
from r4ts.report.text import event_name, is_of_levels, kind_name, score_text, shown_scores
from r4ts.scanning.findings import identify, is_in, told_once
from r4ts.scanning.result import as_they_stand, with_open_episodes
from r4ts.wording import count, date_text, plain

WHOLE_PANEL = -1  # in place of a series' column
MOST_LISTED = {"returns": 3000, "differences": 2500, "levels": 2000}  # which keeps the page fit to mail
SHOWN_COLUMNS = (  # of the table of findings, which has so many more that they slow down every selection
    *("id", "date", "series", "kind", "detail", "fault", "start", "end", "last"),
    *("observed", "expected", "score", "p_fault", "peers", "bad_row"),
)


def placed_findings(grids: Grids) -> pd.DataFrame:
    """The table of findings with their places on the page: the latest to end first, then by cost or score.

    It gains these columns. Rows are those of the timeline, or -1 before it.

    column               The series', or `WHOLE_PANEL`.
    row                  On which it was raised.
    lasts, is_open       Whether it has a span, and whether that goes on.
    first_row, last_row  That span; or else `row`.
    holder               The id of the finding within which it is listed; or "", if it has its own line.
    reach                The last row of it, or of any finding that it holds.
    """
    findings = as_they_stand(grids.result, with_open_episodes(grids.result))
    has_series = findings["series"].notna().to_numpy()
    columns = np.full(len(findings), WHOLE_PANEL)
    columns[has_series] = grids.columns(findings["series"][has_series])

    placed = findings[list(SHOWN_COLUMNS)].assign(
        **_spans(grids, findings, columns),
        column=columns,
        is_episode=is_in(findings, "episodes"),
        holder=_holders(findings),
        cost=findings.get("cost", np.nan),
        score=shown_scores(findings),
        # A market event has a median move, which is no level.
        observed=findings["observed"].mask(~has_series & (grids.unit == "levels")),
    )
    last_held = placed["id"].map(placed.groupby("holder")["last_row"].max())
    own_reach = placed[["row", "last_row"]].max(axis=1)  # a brief incident may be over before it is raised
    placed["reach"] = np.fmax(own_reach, last_held.astype(float)).astype(int)
    return placed.iloc[_order(placed)].reset_index(drop=True)


def _order(placed: pd.DataFrame) -> Ints:
    is_feed_fault = placed["is_episode"] & placed["fault"]
    keys = [  # the first counts most
        -placed["last_row"],
        -placed["row"],
        ~is_feed_fault,
        placed["is_episode"],
        placed["column"] != WHOLE_PANEL,
        -placed["cost"].abs().fillna(0.0),
        -placed["score"].abs().fillna(0.0),
    ]
    return np.lexsort(keys[::-1])


def _spans(grids: Grids, findings: pd.DataFrame, columns: Ints) -> dict[str, Any]:
    """A stale price has no `start` and `end`, but lasts for as long as its series is unchanged."""
    is_episode = is_in(findings, "episodes").to_numpy()
    is_stale = (findings["kind"] == Stale.kind).to_numpy()
    lasts = is_episode | is_stale
    is_open = is_episode & findings["end"].isna().to_numpy()
    is_closed = is_episode & ~is_open
    starts = findings["start"].mask(is_stale, findings["unchanged_from"])

    rows = grids.rows(findings["date"])
    first_rows = rows.copy()
    first_rows[lasts] = grids.rows(starts[lasts])
    last_rows = np.where(is_open, grids.last_row, rows)
    last_rows[is_closed] = grids.rows(findings["end"][is_closed])
    for k in np.flatnonzero(is_stale):
        last_rows[k] = _last_unchanged_row(grids, rows[k], columns[k])
    return {
        "start": starts,
        "row": rows,
        "first_row": first_rows,
        "last_row": last_rows,
        "lasts": lasts,
        "is_open": is_open | findings["id"].isin(grids.result.still_open["id"]).to_numpy(),
    }


def _last_unchanged_row(grids: Grids, row: int, column: int) -> int:
    """Of the run that goes through this cell."""
    values = grids.observed[row + 1 :, column]
    unchanged: Mask = values == grids.naive[row + 1 :, column]
    runs = unchanged_runs(unchanged, ~np.isnan(values), before=1)
    in_run = np.flatnonzero(unchanged & np.logical_and.accumulate(runs > 0))
    return int(row + 1 + in_run[-1]) if len(in_run) else int(row)


def _holders(findings: pd.DataFrame) -> "pd.Series[str]":
    """A bad row holds the findings on its values, and the first half of a swap holds the second."""
    holders = findings["bad_row"].astype(object)
    swaps = findings[findings["kind"] == Swapped.kind]
    seconds = swaps.drop(told_once(swaps).index)
    holders.loc[seconds.index] = [
        identify(date, peers[0], Swapped.kind)
        for date, peers in zip(seconds["date"], seconds["peers"], strict=True)
    ]
    return holders.where(holders.isin(findings["id"]), "")


def lines_of(findings: pd.DataFrame) -> pd.DataFrame:
    """The placed findings that have their own line in the list."""
    return findings[findings["holder"] == ""]


def in_last_rows(grids: Grids, findings: pd.DataFrame, n_rows: int) -> pd.DataFrame:
    """The lines that the list's filter `last` leaves."""
    return lines_of(findings[findings["reach"] > grids.last_row - n_rows])


def family_counts(grids: Grids, findings: pd.DataFrame) -> list[str]:
    """Such as "2 anomalies" and "1 episode". Each finding is counted once."""
    is_feed_fault = findings["is_episode"] & findings["fault"]
    is_other_episode = findings["is_episode"] & ~is_feed_fault & ~is_incident(findings)
    families = [
        (is_feed_fault, "fault of the feed", "faults of the feed"),
        (is_incident(findings), "incident", ""),
        (is_in(findings, "anomalies"), "anomaly", "anomalies"),
        (is_in(findings, "market_events"), event_name(grids.result), ""),
        (is_other_episode, "episode", ""),
    ]
    return [count(int(members.sum()), one, many) for members, one, many in families if members.any()]


def listed_findings(grids: Grids, findings: pd.DataFrame) -> pd.DataFrame:
    """As many as there is room for: the open and the latest in half of it, and the largest of each kind.

    What another finding holds is kept only with that one, and gives way to any that has its own line.
    """
    most = MOST_LISTED[grids.unit]
    if len(findings) <= most:
        return findings
    lines = lines_of(findings)
    latest = lines.index[: most // 2]
    held = findings.index[findings["holder"].isin(lines["id"][latest])]
    latest = latest.append(held[: most // 4])

    rest = lines.drop(latest, errors="ignore")
    sizes = rest["score"].abs().fillna(0.0)
    rank_in_kind = sizes.groupby(rest["kind"]).rank(method="first", ascending=False)
    largest = rest.index[np.lexsort((-sizes, rank_in_kind))]
    other_held = findings.index[findings["holder"] != ""].difference(latest)
    kept = latest.append(largest).append(other_held)[:most]
    return findings.loc[kept.sort_values()].reset_index(drop=True)


def as_items(grids: Grids, findings: pd.DataFrame) -> list[dict[str, Any]]:
    """Each finding as the templates and the scripts print it."""
    return [
        {
            "number": number,
            "id": finding["id"],
            "holder": finding["holder"],
            "row": finding["row"],
            "reach": finding["reach"],
            "date": plain(date_text(finding["date"])),
            "when": plain(_when(grids, finding)),
            "span": [finding["first_row"], finding["last_row"]] if finding["lasts"] else None,
            "open": finding["is_open"],
            "series": finding["column"],
            "name": "Whole panel" if finding["column"] == WHOLE_PANEL else grids.names[finding["column"]],
            "kind": kind_name(finding["kind"], of_levels=is_of_levels(grids.result)),
            "incident": finding["kind"] == Incident.kind,
            "involves": _involved_columns(grids, finding),
            "family": KINDS[finding["kind"]].family,
            "fault": finding["fault"],
            "observed": grids.number(finding["column"], finding["observed"]),
            "expected": grids.number(finding["column"], finding["expected"], finding["observed"]),
            "score": true_minus(score_text(finding["score"])),
            "detail": plain(finding["detail"]),
            "cost": _cost(finding),
        }
        for number, finding in zip(findings.index.tolist(), findings.to_dict("records"), strict=True)
    ]


def _when(grids: Grids, finding: dict[Hashable, Any]) -> str:
    """Its date, or its span. A bad row is over once it is known, so it goes by the rows that were wrong."""
    if not finding["lasts"]:
        return date_text(finding["date"])
    first = date_text(finding["start"])
    if finding["kind"] == BadRow.kind:
        last = first if pd.isna(finding["last"]) else date_text(finding["last"])
    elif finding["is_open"]:
        return f"since {first}"
    else:
        last = date_text(grids.dates[finding["last_row"]])
    return first if last == first else f"{first} to {last}"


def _involved_columns(grids: Grids, finding: dict[Hashable, Any]) -> list[int] | None:
    """The series of an incident, or of a fault of the whole panel. Such a fault that names none is of all."""
    if finding["kind"] == Incident.kind:
        return grids.columns(carriers(finding)).tolist()
    if finding["fault"] and finding["column"] == WHOLE_PANEL:
        return grids.columns(finding["peers"] or grids.series).tolist()
    return None


def _cost(finding: dict[Hashable, Any]) -> str:
    of_panel = finding["column"] == WHOLE_PANEL
    return cost_sentence(KINDS[finding["kind"]], finding["cost"], of_panel=of_panel).strip()
