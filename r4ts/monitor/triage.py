"""Sorting findings into faults of the data and real moves, as `--only` does."""

from dataclasses import replace

import pandas as pd

from r4ts.detect.detectors import KINDS
from r4ts.monitor.result import LISTS, ScanResult, context_of

DOUBTED = 0.5  # the `p_fault` from which a finding counts as a fault


def is_fault(kind: str, p_fault: float | None) -> bool:
    """A finding with no `p_fault` goes by its kind. Of a run's own kinds, `missing` is a fault."""
    if p_fault is not None:
        return p_fault >= DOUBTED
    return KINDS[kind].fault if kind in KINDS else kind == "missing"


def narrowed(result: ScanResult, only: str | None) -> ScanResult:
    """The result with only its "faults", or only its "moves", in the tables that list findings."""
    if only is None:
        return result
    tables = {name: table for name in LISTS if "detail" in (table := getattr(result, name))}
    tables["open"] = context_of(result).open_episodes
    tables = {name: table[_faults(table) == (only == "faults")] for name, table in tables.items()}
    context = replace(context_of(result), open_episodes=tables.pop("open"))
    return replace(result, **tables, _context=context)


def _faults(table: pd.DataFrame) -> "pd.Series[bool]":
    rows = table.to_dict("records")
    return pd.Series(
        [is_fault(row.get("kind", "market"), row.get("p_fault")) for row in rows], table.index, bool
    )
