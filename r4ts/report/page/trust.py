"""Whether the latest row can be trusted: `result.status` in words."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from r4ts.report.grids import Grids
from r4ts.report.page.findings import WHOLE_PANEL, as_items, in_last_rows
from r4ts.report.text import (
    AFTER_FAILED_WINDOWS,
    factor_lines,
    is_judged,
    is_of_levels,
    n_open,
    revision_lines,
)
from r4ts.scanning.findings import told_once
from r4ts.scanning.result import ScanResult
from r4ts.scanning.tables import failed_fits
from r4ts.wording import count, date_text, plain

MOST_NAMED = 8  # series with one status, so that the card fits on the first screen
MOST_FEED_FAULTS = 3
STATUS_TEXTS = {
    "closed": "Its market is closed",
    "missing": "No value",
    "invalid": "Set aside as wrong",
    "frozen": "Unchanged, as in a frozen feed, a holiday or a peg",
    "too_new": "Too short or too still a history to be judged",
}
STATUS_TEXTS_OF_LEVELS = STATUS_TEXTS | {"frozen": "Unchanged, as if stuck or constant"}
STATUS_TAGS = {
    "closed": "closed",
    "missing": "no value",
    "invalid": "wrong",
    "frozen": "frozen",
    "too_new": "too new",
}


class UnjudgedGroup(NamedTuple):
    """The series that have one status."""

    text: str
    names: list[tuple[str, str]]  # the first few, each with since when
    n_more: int


def trust_card(grids: Grids, findings: pd.DataFrame) -> dict[str, Any]:
    """`findings` are placed ones. Its `state` is "alert", "doubt", "calm", or "idle" on a holiday."""
    status = grids.result.status
    n_judged = int(is_judged(grids.result).sum())
    n_expected = n_open(grids.result)
    failures = _failures(grids.result)
    feed_faults = told_once(latest_feed_faults(grids, findings))
    revisions = list(revision_lines(grids.result))
    n_faults = len(told_once(findings[findings["fault"] & (findings["last_row"] == grids.last_row)]))
    feed_is_down = (feed_faults["is_open"] & (feed_faults["column"] == WHOLE_PANEL)).any()

    if (n_expected and not n_judged) or feed_is_down or failures:
        state = "alert"
        headline = "The data cannot be relied on"
    elif n_faults or revisions or status["in_doubt"].any():
        state = "doubt"
        headline = f"{'Most' if 2 * n_judged < n_expected else 'Part'} of the data is in doubt"
    elif n_judged < n_expected:
        state = "doubt"
        headline = "Part of the data was not judged"
    elif n_judged:
        state = "calm"
        headline = "No fault was found in the latest data"
    else:
        state = "idle"
        headline = "The markets were closed"
    text = f"{n_judged:,} of {len(status):,} series could be judged"
    if n_faults:
        text += f", with {count(n_faults, 'likely fault')}"
    text = ". ".join([text, *revisions]).removesuffix(".")
    has_more = len(feed_faults) > MOST_FEED_FAULTS
    return {
        "state": state,
        "headline": headline,
        "text": text,
        "feed_faults": as_items(grids, feed_faults.head(MOST_FEED_FAULTS)),
        "all_faults": int(in_last_rows(grids, findings, 1)["fault"].sum()) if has_more else 0,
        "failures": failures,
        "factors": [plain(line) for line in factor_lines(grids.result)],
        "unjudged": list(_unjudged_groups(grids, findings)),
    }


def status_tags(grids: Grids) -> list[str]:
    """For each series, a word or two if it was not judged on the latest row; or nothing."""
    tags = STATUS_TAGS | ({"frozen": "unchanged"} if is_of_levels(grids.result) else {})
    return [tags.get(status, "") for status in grids.result.status["status"]]


def series_remarks(grids: Grids, findings: pd.DataFrame) -> list[str]:
    """For each series, why it was not judged on the latest row; or nothing."""
    sentences: list[list[str]] = [[] for _ in grids.names]
    for series in _unjudged(grids, findings).to_dict("records"):
        since = f" ({series['since']})" if series["since"] else ""
        sentences[series["column"]].append(f"{_status_texts(grids)[series['status']]}{since}.")
    for fault in open_series_faults(findings).to_dict("records"):
        sentences[fault["column"]].append(plain(fault["detail"]))
    return [" ".join(own) for own in sentences]


def latest_feed_faults(grids: Grids, findings: pd.DataFrame) -> pd.DataFrame:
    """Those that still last, or that the latest row ended."""
    return findings[findings["is_episode"] & findings["fault"] & (findings["last_row"] == grids.last_row)]


def open_series_faults(findings: pd.DataFrame) -> pd.DataFrame:
    """The faults of the feed that are of one series, and still last."""
    is_open_fault = findings["is_episode"] & findings["is_open"] & findings["fault"]
    return findings[is_open_fault & (findings["column"] != WHOLE_PANEL)]


def _unjudged(grids: Grids, findings: pd.DataFrame) -> pd.DataFrame:
    """Rows of the status, the most recent first, with each series' `column` and with `since` in words.

    A series that is invalid for a fault of the feed is left out, since the fault's own sentence tells of it.
    """
    status = grids.result.status.reset_index(drop=True)
    is_told = (status["status"] == "invalid") & status.index.isin(open_series_faults(findings)["column"])
    unjudged = status[(status["status"] != "judged") & ~is_told].sort_values("rows", kind="stable")
    since = [_since(grids, series["status"], series["since"]) for series in unjudged.to_dict("records")]
    return unjudged.assign(column=unjudged.index, since=since)


def _status_texts(grids: Grids) -> dict[str, str]:
    return STATUS_TEXTS_OF_LEVELS if is_of_levels(grids.result) else STATUS_TEXTS


def _since(grids: Grids, status: str, date: Any) -> str:
    if status not in ("missing", "frozen"):
        return ""
    return f"since before {grids.date(0)}" if pd.isna(date) else f"since {plain(date_text(date))}"


def _unjudged_groups(grids: Grids, findings: pd.DataFrame) -> Iterator[UnjudgedGroup]:
    unjudged = _unjudged(grids, findings)
    for status, text in _status_texts(grids).items():
        group = unjudged[unjudged["status"] == status]
        names = [(grids.names[j], since) for j, since in zip(group["column"], group["since"], strict=True)]
        if names:
            yield UnjudgedGroup(text, names[:MOST_NAMED], n_more=len(names[MOST_NAMED:]))


def _failures(result: ScanResult) -> list[str]:
    """The downloads and the windows that failed."""
    texts = [plain(failure) for failure in result.panel.failed]
    n_failed = len(failed_fits(result.fits))
    if n_failed:
        failed = f"{n_failed:,} of {count(len(result.fits), 'window')} failed"
        if result.fits["error"].iloc[-1]:
            failed += ", the latest among them"
        texts.append(f"{failed}. The rows {AFTER_FAILED_WINDOWS}.")
    return texts
