"""A panel's open, high, low and volume, adjusted as its closes are.

A reader hands over *extras*: frames by name, beside the table of values. Those named as in `FIELDS` need no
adjustment. Those named "raw open" and so on stand beside an adjusted close, and still need its adjustment,
which "raw close" shows. The names in `ACTIONS` hold a corporate action on its date.
"""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Mask
from r4ts.panel.events import SMALLEST_SPLIT
from r4ts.panel.panel import FIELDS
from r4ts.panel.units import RETURN_UNITS
from r4ts.wording import listing

ACTIONS = ("split", "dividend", "distribution")
_SHARE_IN_RANGE = 0.9  # of the closes, that must lie between low and high to show that those go with them
_USUAL_VOLUME_ROWS = 60  # before a split, whose median volume is the usual one
_VOLUME_SPREAD = 0.5  # of the log of a day's volume about the usual one
# Log odds that a source's volume is raw: before any split, and the most that earlier splits can make them.
_PRIOR_LOG_ODDS = 1.0
_MOST_LOG_ODDS = 3.0
_FEWEST_VOLUMES = 10  # distinct ones, whose common divisor is then no accident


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
        adjusted["volume"] = _in_latest_shares(raw["volume"], factor, notes)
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


def _in_latest_shares(volume: pd.DataFrame, factor: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The volume, restated for the splits that it does not allow for already."""
    steps = (factor / factor.shift()).to_numpy()  # new shares for each old one
    is_split = (steps >= SMALLEST_SPLIT) | (steps <= 1 / SMALLEST_SPLIT)
    to_apply = _shown_by_volume(volume, steps, is_split)
    if names := list(volume.columns[np.flatnonzero((is_split & ~to_apply).any(axis=0))]):
        notes.append(
            f"The volume does not step at a split, and was taken as adjusted for it: {listing(names)}."
        )
    splits = pd.DataFrame(np.where(to_apply, steps, 1.0), volume.index, volume.columns)
    later_splits = splits.shift(-1, fill_value=1.0).iloc[::-1].cumprod().iloc[::-1]
    return volume * later_splits


def _shown_by_volume(volume: pd.DataFrame, ratios: Floats, is_split: Mask) -> Mask:
    """The splits at which the volume is raw, so that it steps by their ratio.

    Each is judged by its own row and by the source's earlier splits. Later rows would say more, but what is
    reported for a date must not depend on them.
    """
    shown = np.zeros_like(is_split)
    log_odds = _PRIOR_LOG_ODDS
    for row in np.flatnonzero(is_split.any(axis=1)):
        series = np.flatnonzero(is_split[row])
        recent = volume.iloc[max(row - _USUAL_VOLUME_ROWS, 0) : row + 1, series]
        volumes = recent.where(recent > 0).to_numpy().T
        evidence = np.array(list(map(_evidence_of_raw, volumes, ratios[row, series])))
        shown[row, series] = log_odds + evidence > 0
        log_odds = np.clip(log_odds + evidence.sum(), -_MOST_LOG_ODDS, _MOST_LOG_ODDS)
    return shown


def _evidence_of_raw(volumes: Floats, ratio: float) -> float:
    """The log likelihood ratio of raw volumes against adjusted ones. The last of them is the split's."""
    before = volumes[:-1][~np.isnan(volumes[:-1])]
    if _were_multiplied(before, ratio):
        return -np.inf
    if not len(before) or np.isnan(volumes[-1]):
        return 0.0
    step = np.log(volumes[-1] / np.median(before))
    split = np.log(ratio)
    share = np.clip(step / split, 0, 1)  # a volume beyond both readings says no more than one that fits
    return float((share - 0.5) * (split / _VOLUME_SPREAD) ** 2)


def _were_multiplied(volumes: Floats, ratio: float) -> bool:
    """Whether all are multiples of a whole ratio, and not merely because they come in lots of 10 or 100."""
    whole = round(ratio)
    if whole < 2 or len(set(volumes)) < _FEWEST_VOLUMES or (volumes % 1).any():
        return False
    divisor = math.gcd(*map(int, volumes))
    is_power_of_ten = str(divisor).rstrip("0") == "1"
    return math.isclose(ratio, whole, rel_tol=0.02) and divisor % whole == 0 and not is_power_of_ten
