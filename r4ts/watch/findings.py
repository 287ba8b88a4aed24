"""A result's market events, anomalies and episodes, as alerts."""

from collections.abc import Iterator
from math import isfinite
from typing import Any

import pandas as pd

from r4ts.history.alert import NUMBERS, Alert
from r4ts.history.tracker import Verdict
from r4ts.monitor.result import context_of

_OWN = ("id", "date", "series", "detail", "start", "end", *NUMBERS)


def findings(verdict: Verdict) -> Iterator[Alert]:
    """A column for which `Alert` has no field goes into its `extra`."""
    result = verdict.result
    lasting = context_of(result).open_episodes  # a correction can open an earlier one again
    lasting = lasting[~lasting["id"].isin(result.episodes["id"])]
    for table in (result.market_events, result.anomalies, result.episodes, lasting):
        for record in table.to_dict("records"):
            row = {str(name): _or_none(value) for name, value in record.items()}
            kind, own = row.pop("kind", "market"), {name: row.pop(name) for name in _OWN if name in row}
            undoes = verdict.undone.get((own["date"], own["series"])) if kind == "reversal" else None
            yield Alert(**own, kind=kind, undoes=undoes, extra=row)


def _or_none(value: Any) -> Any:
    absent = value is pd.NaT or value is pd.NA or (isinstance(value, float) and not isfinite(value))
    return None if absent else value
