"""A result's incidents, as every view picks and tells them."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from r4ts.detect.incident_finding import Incident
from r4ts.scanning.findings import concerning
from r4ts.scanning.result import ScanResult, as_they_stand, with_open_episodes
from r4ts.wording import count

MOST_OPEN = 5  # in a summary
MOST_ENDED = 3  # of the latest, and again of the largest


def is_incident(findings: pd.DataFrame) -> "pd.Series[bool]":
    return findings["kind"] == Incident.kind


def incidents_of(result: ScanResult, only: str | None = None) -> pd.DataFrame:
    """By date, with any that were raised before the result's rows and are still open."""
    findings = with_open_episodes(result)
    return as_they_stand(result, concerning(findings[is_incident(findings)], only))


def carriers(incident: Mapping[Hashable, Any]) -> list[Hashable]:
    """The series that carry it, the farthest out first."""
    return [incident["series"], *incident["peers"]]


def still_open_text(result: ScanResult, only: str | None = None) -> str:
    """What must be said beside "no alerts", such as "2 incidents are still open"; or nothing."""
    n_open = int(incidents_of(result, only)["end"].isna().sum())
    return f"{count(n_open, 'incident is', 'incidents are')} still open" if n_open else ""


def notable(incidents: pd.DataFrame) -> pd.DataFrame:
    """The few that a summary shows: the open, and then the latest and the largest that have ended."""
    newest_first = incidents[::-1]
    is_open = newest_first["end"].isna()
    ended = newest_first[~is_open]
    largest = ended["score"].iloc[MOST_ENDED:].abs().nlargest(MOST_ENDED).index
    return pd.concat(
        [
            newest_first[is_open].head(MOST_OPEN),
            ended.head(MOST_ENDED),
            ended[ended.index.isin(largest)],
        ]
    )
