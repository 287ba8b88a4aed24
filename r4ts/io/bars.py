"""A panel's open, high, low and volume, adjusted as its closes are.

A reader hands over *extras*: frames by name, beside the table of values. Those named as in `FIELDS` need no
adjustment. Those named "raw open" and so on stand beside an adjusted close, and still need its adjustment,
which "raw close" shows. The names in `ACTIONS` hold a corporate action on its date.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from r4ts.panel.events import SMALLEST_SPLIT
from r4ts.panel.panel import FIELDS
from r4ts.panel.units import RETURN_UNITS
from r4ts.wording import listing

ACTIONS = ("split", "dividend", "distribution")
_SHARE_IN_RANGE = 0.9  # of the closes, that must lie between low and high to show that those go with them


def fields_of(
    table: pd.DataFrame, extras: Mapping[str, pd.DataFrame], unit: str, notes: list[str]
) -> dict[str, pd.DataFrame]:
    """The fields of a table whose dates rise. Returns have no bars, so only their volume is kept."""
    names = ("volume",) if unit in RETURN_UNITS else FIELDS
    fields = {name: extras[name] for name in names if name in extras}
    raw = {name: extras[f"raw {name}"] for name in names if f"raw {name}" in extras}
    for name, adjusted in _adjusted(table, raw, extras.get("raw close"), notes).items():
        fields[name] = fields[name].fillna(adjusted) if name in fields else adjusted
    return {name: frame for name, frame in fields.items() if not np.isnan(frame.to_numpy()).all()}


def adjustment(adjusted: pd.DataFrame, raw: pd.DataFrame) -> pd.DataFrame:
    """Adjusted closes over raw ones. Where either is missing or impossible, the last ratio holds."""
    return (adjusted / raw).where((adjusted > 0) & (raw > 0)).ffill()


def _adjusted(
    closes: pd.DataFrame, raw: dict[str, pd.DataFrame], raw_closes: pd.DataFrame | None, notes: list[str]
) -> dict[str, pd.DataFrame]:
    if not raw:
        return {}
    factor = adjustment(closes, closes * np.nan if raw_closes is None else raw_closes)
    adjusted = {}
    if prices := {name: frame for name, frame in raw.items() if name != "volume"}:
        price_factor = _price_factor(closes, prices, factor, notes)
        adjusted = {name: frame * price_factor for name, frame in prices.items()}
    if "volume" in raw:
        adjusted["volume"] = raw["volume"] * _later_splits(factor)
    return adjusted


def _price_factor(
    closes: pd.DataFrame, raw: dict[str, pd.DataFrame], factor: pd.DataFrame, notes: list[str]
) -> pd.DataFrame:
    """The factor; or, for a series with no raw close, 1 if its closes fit its bars as they are."""
    unknown = factor.isna().all()
    if not unknown.any() or "low" not in raw or "high" not in raw:
        return factor
    low, high = raw["low"], raw["high"]
    n_bars = (closes.notna() & low.notna() & high.notna()).sum()
    n_in_range = ((low <= closes) & (closes <= high)).sum()
    judged = unknown & (n_bars > 0)
    fits = n_in_range >= _SHARE_IN_RANGE * n_bars
    if misfits := list(closes.columns[judged & ~fits]):
        notes.append(
            f"The open, high and low do not fit the values read, and were left out: {listing(misfits)}."
        )
    return factor.mask(np.broadcast_to(judged & fits, factor.shape), 1.0)


def _later_splits(factor: pd.DataFrame) -> pd.DataFrame:
    """How many of the latest row's shares each earlier share became."""
    steps = (factor.shift(-1) / factor).fillna(1.0)
    splits = steps.where((steps >= SMALLEST_SPLIT) | (steps <= 1 / SMALLEST_SPLIT), 1.0)
    return splits.iloc[::-1].cumprod().iloc[::-1]
