"""What needs a look on the latest date: its alerts, its largest scores, and the tiles below them."""

from typing import Any

import numpy as np
import pandas as pd

from r4ts.report.grids import Grids, true_minus
from r4ts.report.incidents import is_incident, still_open_text
from r4ts.report.page.findings import WHOLE_PANEL, as_items, family_counts, in_last_rows, lines_of
from r4ts.report.text import event_name, is_judged, n_open, score_text
from r4ts.scanning.findings import is_in, told_once
from r4ts.wording import count, joined

MOST_ALERTS = 3  # in each list of the card, so that it fits on the first screen
FEWEST_OPEN = 2  # episodes, that are shown however many alerts there are
MOST_SCORES = 8
SCALE_CUTOFFS = (1.2, 2.5)  # the least and the most that the bars' scale reaches, in cutoffs
RECENT_ROWS = 20


def alerts_card(grids: Grids, findings: pd.DataFrame, data_state: str) -> dict[str, Any]:
    """`findings` are placed ones, and `data_state` is that of the card on trust."""
    latest = told_once(findings[findings["row"] == grids.last_row])
    faults = latest[latest["fault"]].head(MOST_ALERTS)
    moves = latest[~latest["fault"]].head(MOST_ALERTS)

    lines = lines_of(findings)
    earlier = lines[(lines["row"] < grids.last_row) & lines["bad_row"].isna()]
    under_trust = earlier["is_episode"] & earlier["fault"] & (earlier["last_row"] == grids.last_row)
    still_open = earlier[earlier["is_open"] & ~under_trust]
    shown_open = _most_pressing(still_open).head(max(MOST_ALERTS + 1 - len(latest), FEWEST_OPEN))
    room_left = max(MOST_ALERTS - len(latest) - len(shown_open), 0)
    past = earlier[~earlier["is_open"] & ~under_trust]

    if len(latest):
        state = "alert"
        headline = _alerts_headline(grids, latest)
    elif open_incidents := still_open_text(grids.result):
        state = "alert"
        headline = open_incidents
    else:
        state = "doubt" if data_state == "alert" else data_state
        headline = _quiet_headline(grids, data_state, any_open=bool(earlier["is_open"].any()))
    has_more = len(faults) + len(moves) < len(latest)
    return {
        "state": state,
        "headline": headline,
        "faults": as_items(grids, faults),
        "moves": as_items(grids, moves),
        "all_new": int((lines["row"] == grids.last_row).sum()) if has_more else 0,
        "open": as_items(grids, shown_open),
        "all_open": int(lines["is_open"].sum()) if len(shown_open) < len(still_open) else 0,
        "earlier": as_items(grids, past.head(room_left)),
    }


def _most_pressing(still_open: pd.DataFrame) -> pd.DataFrame:
    """The incidents, then the faults, and then one for each series."""
    others = still_open[~is_incident(still_open)].sort_values("fault", ascending=False, kind="stable")
    one_per_series = others[~others.duplicated("column") | (others["column"] == WHOLE_PANEL)]
    return pd.concat([still_open[is_incident(still_open)], one_per_series])


def _alerts_headline(grids: Grids, latest: pd.DataFrame) -> str:
    n_feed_faults = int((latest["is_episode"] & latest["fault"]).sum())
    n_anomalies = int(is_in(latest, "anomalies").sum())
    n_events = int(is_in(latest, "market_events").sum())
    n_incidents = int(is_incident(latest).sum())
    n_episodes = int((latest["is_episode"] & ~latest["fault"] & ~is_incident(latest)).sum())
    event = event_name(grids.result)
    parts = []
    if n_feed_faults:
        parts.append(count(n_feed_faults, "fault of the feed", "faults of the feed"))
    if n_incidents:
        parts.append(count(n_incidents, "new incident"))
    if n_anomalies:
        parts.append(count(n_anomalies, "anomaly", "anomalies"))
    if n_events:
        parts.append(f"a {event}" if n_events == 1 else count(n_events, event))
    if n_episodes:
        parts.append(count(n_episodes, "new episode"))
    return joined(parts).capitalize()


def _quiet_headline(grids: Grids, data_state: str, *, any_open: bool) -> str:
    judged = is_judged(grids.result)
    if not judged.any():
        return "Nothing could be judged" if n_open(grids.result) else "The markets were closed"
    headline = "No new alerts" if any_open else "No alerts"
    if not judged.all():
        return f"{headline} in {judged.sum():,} of {len(judged):,} series"
    if data_state != "calm":
        return f"{headline}, but doubtful data"
    return headline


def scores_card(grids: Grids) -> dict[str, Any]:
    """The latest row's largest scores, as bars whose `length` is a percentage of the room on one side."""
    flags = grids.flags[-1]
    scores = np.where(is_judged(grids.result).to_numpy() | flags, grids.scores[-1], np.nan)
    sizes = np.abs(scores)
    columns = [j for j in np.argsort(-sizes, kind="stable")[:MOST_SCORES] if not np.isnan(sizes[j])]
    largest_value = np.nanmax(np.abs(grids.observed[-1, columns]), initial=0.0)
    cutoff = _latest_cutoff(grids)
    least, most = SCALE_CUTOFFS
    scale = float(np.clip(np.nanmax(sizes, initial=0.0), least * cutoff, most * cutoff))
    bars = [
        {
            "name": grids.names[j],
            "short": grids.short_names[j],
            "observed": grids.number(j, grids.observed[-1, j], largest_value),
            "expected": grids.number(j, grids.expected[-1, j], largest_value),
            "score": true_minus(score_text(scores[j])),
            "side": "up" if scores[j] > 0 else "down",
            "length": min(100.0, 100 * sizes[j] / scale),
            "flagged": flags[j],
        }
        for j in columns
    ]
    return {"bars": bars, "cutoff": cutoff, "cutoff_length": 100 * cutoff / scale}


def _latest_cutoff(grids: Grids) -> float:
    """The result's cutoff is that after the latest row, so it is kept between that row's flags."""
    sizes = np.abs(grids.scores[-1])
    flags = grids.flags[-1]
    largest_unflagged = np.nanmax(sizes[~flags], initial=0.0)
    smallest_flagged = np.nanmin(sizes[flags], initial=np.inf)
    return float(np.clip(grids.result.cutoff, largest_unflagged, smallest_flagged))


def tiles(grids: Grids, findings: pd.DataFrame, listed: pd.DataFrame) -> dict[str, Any]:
    """What the recent rows hold, and the anomaly or incident with the largest score, if any has one.

    A tile opens the list, so it counts the `listed` findings. `unlisted` are those that it had no room for.
    """
    n_rows = min(RECENT_ROWS, len(grids.dates) - grids.first_row)
    recent = in_last_rows(grids, listed, n_rows)
    sizes = listed["score"][is_in(listed, "anomalies") | is_incident(listed)].abs().dropna()
    return {
        "rows": n_rows,
        "recent": len(recent),
        "families": family_counts(grids, recent),
        "unlisted": len(in_last_rows(grids, findings, n_rows)) - len(recent),
        "largest": as_items(grids, listed.loc[sizes.nlargest(1).index]),
    }
