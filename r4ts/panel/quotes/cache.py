"""Daily closes kept on disk, so that a later run asks only for the latest ones.

A dividend or a split rescales every earlier adjusted close. So new closes are never simply appended: they are
fetched with an overlap, and if any close in the overlap has changed, everything is fetched again.
"""

import json
import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import numpy as np
import pandas as pd

from r4ts.panel.quotes.client import FetchError

_OVERLAP = 10  # bars
_LIFETIME = 7 * 86400  # seconds until all is fetched again, since Yahoo also corrects old bars


class _Entry(NamedTuple):
    start: pd.Timestamp  # what was asked for, which may be before the first close
    fetched: float
    closes: pd.Series


def cached(
    symbol: str, start: pd.Timestamp, end: pd.Timestamp | None, fetch: Callable[[pd.Timestamp], pd.Series]
) -> pd.Series:
    """The closes from `start` up to `end`. `fetch` gives those from any date up to `end`."""
    path = _folder() / f"symbol-{quote(symbol.upper(), safe='')}.json"
    entry = _load(path)
    if entry and entry.start <= start and 0 <= time.time() - entry.fetched < _LIFETIME:
        known = entry.closes[entry.closes.index < end] if end else entry.closes
        overlap = known.iloc[-_OVERLAP:]
        if len(overlap) and overlap.index[0] > start and (recent := _agreeing(overlap, fetch)) is not None:
            closes = pd.concat([known[known.index < recent.index[0]], recent])
            _save(path, entry._replace(closes=closes))
            return closes[closes.index >= start]
    closes = fetch(start)
    _save(path, _Entry(start, time.time(), closes))
    return closes


def _agreeing(overlap: pd.Series, fetch: Callable[[pd.Timestamp], pd.Series]) -> pd.Series | None:
    """The closes from the start of the overlap on, if they confirm it."""
    try:
        recent = fetch(overlap.index[0])
    except FetchError as fault:
        if fault.passing:
            raise
        return None
    return recent if np.allclose(recent.reindex(overlap.index), overlap, rtol=1e-6, atol=0) else None


def _folder() -> Path:
    if chosen := os.environ.get("R4TS_CACHE_DIR"):
        return Path(chosen)
    from platformdirs import user_cache_path

    return user_cache_path("r4ts")


def _load(path: Path) -> _Entry | None:
    """The entry, or None if it is absent or damaged: a cache only saves time."""
    try:
        saved = json.loads(path.read_text(encoding="utf-8"))
        closes = pd.Series(saved["closes"], pd.DatetimeIndex(saved["dates"]), float)
        return _Entry(pd.Timestamp(saved["start"]), float(saved["fetched"]), closes)
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _save(path: Path, entry: _Entry) -> None:
    saved = {
        "start": f"{entry.start:%Y-%m-%d}",
        "fetched": entry.fetched,
        "dates": pd.DatetimeIndex(entry.closes.index).strftime("%Y-%m-%d").tolist(),
        "closes": entry.closes.tolist(),
    }
    draft = path.with_name(f"{path.name}.{os.getpid()}")
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(json.dumps(saved), encoding="utf-8")
        draft.replace(path)
