"""The one table of findings: a row for each, with its sentence and a column for each of its facts."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from hashlib import blake2b
from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Mask
from r4ts.cells.text import encodable
from r4ts.detect.bad_rows import BadRow
from r4ts.detect.findings import KINDS, KNOWN_FACTS, Date, Family, Finding, Name, facts_of
from r4ts.detect.misplaced import Swapped
from r4ts.detect.odds import MAY_BE_WRONG, SURELY_WRONG
from r4ts.detect.sentences import Wording

TEXT = pd.Index([""]).dtype  # whatever this pandas keeps text in
VIEWS: dict[Family, list[str]] = {  # the columns of each; a table with costs adds `cost` to the last two
    "market_events": ["id", "date", "observed", "score", "p_value", "detail"],
    "anomalies": [
        *("id", "date", "series", "observed", "expected", "change_pct"),
        *("score", "p_value", "kind", "detail", "p_fault", "event", "bad_row"),
    ],
    "episodes": ["id", "series", "kind", "start", "date", "end", "change_pct", "score", "p_value", "detail"],
}
_FIRST_COLUMNS = {"id": str, "date": Date, "series": Name, "kind": str, "detail": str, "fault": bool}


def identify(date: Hashable, series: Hashable, kind: str) -> str:
    """An id from these three alone. It starts with an x, so that no spreadsheet reads it as a number."""
    when = date.isoformat() if isinstance(date, pd.Timestamp) else str(date)
    name = "" if series is None else str(series)
    text = "\x1f".join([when, name, kind]).encode(errors="backslashreplace")
    return "x" + blake2b(text, digest_size=8).hexdigest()


def as_row(found: Finding, words: Wording) -> dict[str, Any]:
    """A finding that has its labels, as a row of the table."""
    row: dict[str, Any] = vars(found) | {
        "id": identify(found.date, found.series, found.kind),
        "kind": found.kind,
        "detail": found.detail(words),
        "fault": found.fault,
        "bad_row": None if found.bad_row_date is None else identify(found.bad_row_date, None, BadRow.kind),
    }
    texts = [name for name, annotation in facts_of(type(found)).items() if annotation is str]
    return row | {name: encodable(row[name]) for name in ("detail", *texts)}


def from_row(row: Mapping[Any, Any]) -> Finding:
    """The finding that a row of the table was made of."""
    kind = KINDS[row["kind"]]
    facts: dict[str, Any] = {}
    for name, annotation in facts_of(kind).items():
        if name not in row:
            continue
        is_absent = annotation is not float and pd.isna(row[name]) is True
        facts[name] = None if is_absent else row[name]
    return kind(**facts)


def findings_table(findings: Sequence[Finding], words: Wording, families: Iterable[Family]) -> pd.DataFrame:
    """Of findings that have their labels. It has the columns of every kind in these families."""
    own_facts: dict[str, Any] = {}
    for kind in kinds_in(*families):
        own_facts |= facts_of(KINDS[kind])
    types = {**_FIRST_COLUMNS, **facts_of(Finding), "bad_row": str, **dict(sorted(own_facts.items()))}
    if not words.factor_units:
        types = {name: annotation for name, annotation in types.items() if name not in KNOWN_FACTS}
    rows = [as_row(found, words) for found in findings]
    columns = {name: _column([row.get(name) for row in rows], types[name], words.dates) for name in types}
    columns["date"] = columns["date"].astype(words.dates.to_flat_index().dtype)
    columns["fault"] = columns["fault"].astype(bool)
    return pd.DataFrame(columns, copy=False)


def _column(values: list[Any], annotation: Any, dates: pd.Index) -> Any:
    """None stands for a fact that does not apply."""
    if annotation is float:
        return np.array(values, dtype=float)
    if annotation is Date:
        return date_column(values, dates)
    if annotation is bool:
        return pd.array(values, dtype="boolean")
    if annotation in (int, int | None):
        return pd.array(values, dtype="Int64")
    if annotation is str:
        return pd.Series(values, dtype=TEXT)
    return pd.Series(values, dtype=object)


def date_column(labels: list[Any], dates: pd.Index) -> "pd.Series[Any]":
    """Some of these dates, or None, in a type that has room for both."""
    dtype = dates.to_flat_index().dtype
    return pd.Series(labels, dtype="Int64" if dtype.kind in "iu" else dtype)


def kinds_in(*families: Family) -> list[str]:
    return [name for name, kind in KINDS.items() if kind.family in families]


def is_in(findings: pd.DataFrame, family: Family) -> "pd.Series[bool]":
    return findings["kind"].isin(kinds_in(family))


def view(findings: pd.DataFrame, family: Family, series: pd.Index) -> pd.DataFrame:
    """The findings of one family, with its own columns. `series` are those of the panel."""
    columns = VIEWS[family]
    if "cost" in findings and family != "market_events":
        columns = [*columns, "cost"]
    table = findings.loc[is_in(findings, family), columns].reset_index(drop=True)
    if family == "anomalies":
        return table.astype({"series": series.to_flat_index().dtype})
    if family == "episodes":
        return table.astype({"start": table["date"].dtype})
    return table


def concerns(only: str, kind: str, p_fault: float | None) -> bool:
    """Whether those who ask for only "faults", or only "moves", are to hear of a finding. Both may be.

    A finding with no `p_fault` goes by its kind.
    """
    if p_fault is None or np.isnan(p_fault):
        p_fault = 1.0 if KINDS[kind].data_fault else 0.0
    if only == "faults":
        return p_fault >= MAY_BE_WRONG
    return KINDS[kind].like_a_crash or p_fault < SURELY_WRONG


def concerning(findings: pd.DataFrame, only: str | None) -> pd.DataFrame:
    """Only the "faults", or only the "moves"; or with None, all."""
    if only is None:
        return findings
    pairs = zip(findings["kind"], findings["p_fault"], strict=True)
    return findings[np.array([concerns(only, kind, p_fault) for kind, p_fault in pairs], dtype=bool)]


def told_once(findings: pd.DataFrame) -> pd.DataFrame:
    """Those that are alerts by themselves.

    A doubted value of a bad row is told within that row's alert. A swap is a finding of each of its two
    series, and the first stands for both.
    """
    findings = findings[findings["bad_row"].isna()]
    swaps = findings[findings["kind"] == Swapped.kind]
    pairs = [
        (date, frozenset([series, *peers]))
        for date, series, peers in zip(swaps["date"], swaps["series"], swaps["peers"], strict=True)
    ]
    return findings.drop(swaps.index[pd.Series(pairs, dtype=object).duplicated()])


def story(detail: str, kinds: Sequence[str]) -> str:
    """Of one series' episodes: the first in full, and the kinds of the others."""
    others = [kind for kind in dict.fromkeys(kinds[1:]) if kind != kinds[0]]
    return f"{detail} It also shows as {' and '.join(others)}." if others else detail


def stories(episodes: pd.DataFrame) -> pd.DataFrame:
    """One row for each series, the latest first: its strongest episode, whose `detail` tells the `story`.

    Episodes of the whole panel stay apart.
    """
    ranked = episodes.sort_values("p_value", kind="stable", na_position="first")
    groups: dict[Hashable, list[int]] = {}
    for place, (name, id_) in enumerate(zip(ranked["series"], ranked["id"], strict=True)):
        groups.setdefault(id_ if name is None else (name,), []).append(place)
    details = ranked["detail"].tolist()
    kinds = ranked["kind"].tolist()
    told = [story(details[places[0]], [kinds[k] for k in places]) for places in groups.values()]
    strongest = ranked.iloc[[places[0] for places in groups.values()]]
    return strongest.assign(detail=told).sort_index(ascending=False)


def cells_of(findings: pd.DataFrame, grid: pd.DataFrame) -> Mask:
    """Where some findings lie in a table of dates by series. Each must be of one of its cells."""
    rows = grid.index.get_indexer(pd.Index(findings["date"]))
    columns = grid.columns.get_indexer(pd.Index(findings["series"].tolist(), tupleize_cols=False))
    cells = np.zeros(grid.shape, dtype=bool)
    cells[rows, columns] = True
    return cells
