"""The first screen: what needs attention on the latest date. It is plain HTML, and needs no script."""

from typing import Any

import numpy as np
import pandas as pd

from r4ts.monitor.result import context_of
from r4ts.monitor.tables import failed_fits
from r4ts.report.page.findings import MARKET, describe
from r4ts.report.page.view import View, score_text
from r4ts.report.summary import RECENT_ROWS
from r4ts.report.terminal import count, plain, some

SHOWN_ALERTS, SHOWN_SCORES = 4, 8
LATELY = 20  # rows
CUTOFF_ALERTS = 20  # the latest alerts, whose smallest score shows where the cutoff has been


def attention(view: View, found: pd.DataFrame) -> dict[str, Any]:
    last, result = len(view.dates) - 1, view.result
    ages = [last - view.rows(table["date"]) for table in (result.anomalies, result.market_events)]
    today = found[found["row"] == last].head(SHOWN_ALERTS)
    earlier = found[found["row"] < last].head(SHOWN_ALERTS - len(today))
    sizes = found["score"][found["series"] != MARKET].abs().dropna()
    anomalies, events = (int((age == 0).sum()) for age in ages)
    judged, problems = int((~np.isnan(view.scores[last])).sum()), _problems(view)
    state, headline = _headline(anomalies, events, judged)
    return {
        "date": view.date(last),
        "state": "doubt" if state == "calm" and any(grave for grave, _ in problems) else state,
        "headline": headline,
        "judged": judged,
        "problems": problems,
        "today": describe(view, today),
        "more": anomalies + events - len(today),
        "earlier": describe(view, earlier),
        "largest": describe(view, found.loc[sizes.nlargest(1).index]),
        "lately": {
            "rows": min(LATELY, last + 1),
            "anomalies": int((ages[0] < LATELY).sum()),
            "events": int((ages[1] < LATELY).sum()),
        },
        **_largest_scores(view),
    }


def _headline(anomalies: int, events: int, judged: int) -> tuple[str, str]:
    if not (anomalies or events):
        return ("calm", "No alerts") if judged else ("doubt", "Nothing could be judged")
    parts = [count(anomalies, "anomaly", "anomalies")] * bool(anomalies) + ["a market event"] * bool(events)
    text = " and ".join(parts)
    return "alert", text[0].upper() + text[1:]


def _problems(view: View) -> list[tuple[bool, str]]:
    """What makes a quiet day less than certain, each with whether it makes the run a failure."""
    fits, problems = (
        view.result.fits,
        [(True, plain(failure)) for failure in context_of(view.result).data.failed],
    )
    if failed := len(failed_fits(view.result.fits)):
        which = ", the latest among them" * bool(fits["error"].iloc[-1])
        text = (
            f"{failed:,} of {count(len(fits), 'window')} failed{which}. The rows after each were judged by "
            "the last good fit, or without peers if there was none."
        )
        problems.append((True, text))
    seen = ~np.isnan(view.observed[-1 - RECENT_ROWS :])
    for words, columns in (
        ("No value on this date", ~seen[-1] & seen.any(axis=0)),
        ("Not judged, for too short or too still a history", seen[-1] & np.isnan(view.scores[-1])),
    ):
        if columns.any():
            problems.append((False, f"{words}: {some([view.names[j] for j in np.flatnonzero(columns)])}."))
    return problems


def _largest_scores(view: View) -> dict[str, Any]:
    """The latest row's largest scores, as bars whose `length` is a percentage of the room on one side."""
    scores, flags = view.scores[-1], view.flags[-1]
    sizes = np.abs(scores)
    order = [j for j in np.argsort(-sizes, kind="stable")[:SHOWN_SCORES] if not np.isnan(sizes[j])]
    alerts = np.abs(view.scores[view.flags])[-CUTOFF_ALERTS - flags.sum() :]
    cutoff = min(alerts[alerts > np.nanmax(sizes[~flags], initial=0.0)], default=None)
    largest = np.nanmax(np.abs(view.observed[-1, order]), initial=0.0)
    room = float(np.clip(np.nanmax(sizes, initial=0.0), 1.2 * (cutoff or 3.0), 2.5 * (cutoff or 3.0)))
    bars = [
        {
            "name": view.names[j],
            "observed": view.number(view.observed[-1, j], largest),
            "expected": view.number(view.expected[-1, j], largest),
            "score": score_text(scores[j]),
            "side": "up" if scores[j] > 0 else "down",
            "length": min(100.0, 100 * sizes[j] / room),
            "flagged": flags[j],
        }
        for j in order
    ]
    return {"bars": bars, "cutoff": cutoff, "cutoff_length": 100 * (cutoff or 0.0) / room}
