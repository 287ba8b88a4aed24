"""`Alert`: one thing worth telling, and what has become of it."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from math import isfinite
from typing import Any

import pandas as pd

from r4ts.monitor.live.labels import label_to_json
from r4ts.monitor.live.tracker import Verdict

NUMBERS = ("observed", "expected", "change_pct", "score", "p_value")
FEED_KINDS = ("missing", "stopped")  # found by the run, not by the model


@dataclass(eq=False, kw_only=True)
class Alert:
    """The fields are stored under these names, so none may be renamed, and a new one needs a default."""

    id: str
    date: Hashable
    series: Hashable = None
    observed: float | None = None
    expected: float | None = None
    change_pct: float | None = None
    score: float | None = None
    p_value: float | None = None
    kind: str
    detail: str
    undoes: Hashable = None  # for a reversal: the date of the move that it undoes
    recorded: str = ""
    withdrawn: str | None = None  # when, like `recorded`, in UTC
    muted: bool = False
    owed: list[str] = field(default_factory=list)  # the keys of the targets that have yet to get it

    def columns(self) -> dict[str, Any]:
        """The columns of `ScanResult.anomalies`, for JSON."""
        return {
            "id": self.id,
            "date": _for_json(self.date),
            "series": _for_json(self.series),
            **{name: getattr(self, name) for name in (*NUMBERS, "kind", "detail")},
        }

    def standing(self) -> dict[str, Any]:
        pending = bool(self.owed)
        return {
            "recorded": self.recorded,
            "withdrawn": self.withdrawn,
            "muted": self.muted,
            "pending": pending,
        }


def findings(verdict: Verdict) -> Iterator[Alert]:
    """The market events and anomalies of some judged rows."""
    result = verdict.result
    for row in (*result.market_events.to_dict("records"), *result.anomalies.to_dict("records")):
        yield Alert(
            id=row["id"],
            date=row["date"],
            series=row.get("series"),
            **{name: row[name] for name in NUMBERS if name in row and isfinite(row[name])},
            kind=row.get("kind", "market"),
            detail=row["detail"],
            undoes=verdict.undone.get((row["date"], row["series"]))
            if row.get("kind") == "reversal"
            else None,
        )


def _for_json(label: Hashable) -> Any:
    if isinstance(label, pd.Timestamp):
        return label.isoformat().removesuffix("T00:00:00")
    return label_to_json(label)
