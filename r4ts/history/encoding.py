"""How labels, numbers and times are written in the state, and read back."""

import json
import time
import zlib
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Floats
from r4ts.cells.text import encodable
from r4ts.errors import InputError


def label_to_json(label: Hashable) -> Any:
    if isinstance(label, pd.Timestamp):
        return {"time": label.isoformat(), "zone": _zone(label)}
    if isinstance(label, tuple):
        return [label_to_json(part) for part in label]
    plain = label.item() if isinstance(label, np.number | np.bool_) else label
    if plain is None or isinstance(plain, str | int | float):
        return plain
    raise InputError(
        f"The label {label!r} is a {type(label).__name__}, which cannot be stored. Label rows and series "
        "with dates, text or numbers."
    )


def label_from_json(saved: Any) -> Hashable:
    if isinstance(saved, dict):
        return pd.Timestamp(saved["time"], tz=saved["zone"])
    return tuple(map(label_from_json, saved)) if isinstance(saved, list) else saved


def label_text(label: Hashable) -> str | None:
    """A label as SQL shows it. Dates sort as text, to within their zone's offset."""
    if isinstance(label, pd.Timestamp):
        return label.isoformat().removesuffix("T00:00:00")
    return None if label is None else encodable(str(label))


def index_to_json(index: pd.Index) -> dict[str, Any]:
    """Dates become counts of their unit since 1970, in UTC if they have a zone."""
    names = [label_to_json(name) for name in index.names]
    if isinstance(index, pd.DatetimeIndex):
        ticks = index.to_numpy(f"M8[{index.unit}]").view(np.int64).tolist()
        return {"names": names, "unit": index.unit, "zone": _zone(index), "labels": ticks}
    return {"names": names, "labels": [label_to_json(label) for label in index]}


def check_storable(labels: pd.Index) -> None:
    """Raises InputError now, and not only when they are written."""
    index_to_json(labels)


def index_from_json(saved: dict[str, Any]) -> pd.Index:
    index: pd.Index
    if "unit" in saved:
        index = pd.DatetimeIndex(np.array(saved["labels"], dtype=np.int64).view(f"M8[{saved['unit']}]"))
        if saved["zone"] is not None:
            index = index.tz_localize("UTC").tz_convert(saved["zone"])
    else:
        labels = [label_from_json(label) for label in saved["labels"]]
        index = pd.Index(labels, tupleize_cols=len(saved["names"]) > 1)
    return index.set_names([label_from_json(name) for name in saved["names"]])


def _zone(dated: pd.Timestamp | pd.DatetimeIndex) -> str | None:
    if dated.tz is None:
        return None
    try:
        pd.Timestamp(0, tz=str(dated.tz))
    except (KeyError, ValueError):
        raise InputError(
            f"The time zone {dated.tz} has no name to store it by. Convert the dates to a named one, as with "
            'tz_convert("Europe/Paris").'
        ) from None
    return str(dated.tz)


def to_json(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"), default=np.generic.item)


def to_real(number: float | None) -> float | None:
    """A number as SQL gives it back."""
    return None if number is None or np.isnan(number) else float(number) + 0.0


def time_text(seconds: float | None = None) -> str:
    """A time since 1970, by default now, in UTC."""
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(seconds))


def packed(numbers: Floats) -> bytes:
    """Little-endian doubles, compressed by zlib."""
    return zlib.compress(numbers.astype("<f8").tobytes(), 1)


def unpacked(data: bytes) -> Floats:
    return np.frombuffer(zlib.decompress(data), "<f8")
