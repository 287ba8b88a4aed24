"""What `scan --fail-on-alert` looks at: the alerts of some dates, and whatever it could not judge."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from r4ts.errors import InputError
from r4ts.report.incidents import incidents_of
from r4ts.report.text import unjudged_lines
from r4ts.risk.result import PortfolioRisk
from r4ts.scanning.findings import concerning, is_in, told_once
from r4ts.scanning.result import ScanResult, closed_cells
from r4ts.scanning.rhythm import Rhythm, future_rows
from r4ts.wording import date_text, some


def alert_dates(since: str | None, dates: pd.Index) -> pd.Index:
    """The dates on which an anomaly counts."""
    if since is None:
        return dates
    if since == "latest":
        return dates[-1:]
    try:
        if not isinstance(dates, pd.DatetimeIndex):
            return dates[list(dates.astype(str)).index(since) :]
        return dates[dates.tz_localize(None) >= pd.to_datetime(since, format="ISO8601").tz_localize(None)]
    except ValueError:
        example = dates[-1:].astype(str)[0]
        raise InputError(
            f"--alerts-from {since} is not a date. Give one like {example}, or latest."
        ) from None


def has_alert(result: ScanResult, risk: PortfolioRisk | None, only: str | None, watched: pd.Index) -> bool:
    """A market event is no alert: a crash is nothing to be mended or stopped. An open incident always is."""
    if incidents_of(result, only)["end"].isna().any():
        return True
    tables = [told_once(result.findings[~is_in(result.findings, "market_events")])]
    if risk is not None:
        tables.append(risk.findings)
    return any(concerning(findings, only)["date"].isin(watched).any() for findings in tables)


def doubts(
    result: ScanResult, risk: PortfolioRisk | None, since: str | None, watched: pd.Index
) -> Iterator[str]:
    """Why there can be no all-clear. Without `since`, only the latest row counts."""
    yield from unjudged_lines(result)
    if risk is not None:
        status = result.status
        has_ended = (status["status"] == "missing") & ~status["in_doubt"]
        is_held = risk.stress.weights[: len(status)] != 0
        if held := list(status.index[is_held & has_ended]):
            yield f"Held, but without a price: {some(held)}."
    dates = result.scores.index
    if watched.empty:
        yield f"There is no row from {since} on."
        return
    rows = np.flatnonzero(dates.isin(watched if since else dates[-1:]))
    scored = (result.scores.notna() | closed_cells(result)).sum(axis=1).to_numpy()
    sparse = rows[2 * scored[rows] < scored[-1]]
    if len(sparse):
        yield f"Most series were not judged on {some([date_text(date) for date in dates[sparse]])}."
    if not isinstance(dates, pd.DatetimeIndex):
        return
    if future_rows(dates, dates[:0], pd.Timestamp.now("UTC"), after_leap=True).any():
        yield f"The latest row is dated {date_text(dates[-1])}, in the future."
    for before, after in Rhythm(dates, calendars=result.panel.calendars.values()).gaps_before(dates, rows):
        yield f"Rows are missing between {date_text(before)} and {date_text(after)}."
