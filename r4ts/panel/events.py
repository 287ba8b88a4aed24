"""A panel's known events, such as splits, dividends and earnings.

Events are a frame of date, series, kind and value, oldest first. The value is new shares per old for the
kinds in `RATIOS`, and cash per share for those in `CASH`. Any other kind, or an empty value, only labels.
"""

from functools import cache
from typing import Any

import pandas as pd

RATIOS = ("split", "bonus", "other_ratio")
CASH = ("dividend", "distribution")
# A 6-for-5, with room for rounding. A smaller step is taken for a dividend, which changes no number of
# shares, and after which vendors restate neither volumes nor cash amounts.
SMALLEST_SPLIT = 1.19


@cache
def no_events() -> pd.DataFrame:
    """One frame for every panel, never to be changed: making it is slow beside a one-row update."""
    kinds: dict[str, Any] = {"date": "M8[us]", "series": object, "kind": object, "value": float}
    return pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in kinds.items()})
