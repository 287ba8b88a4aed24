"""The page's data as two compressed, inert strings. `scripts/data.js` unpacks them."""

import json
import zlib
from base64 import b64encode
from typing import Any, NamedTuple

import numpy as np

from r4ts.arrays import Floats

LARGEST = 1e38  # within a 32-bit float


class Packed(NamedTuple):
    text: str  # JSON, in which {"$floats": [start, stop]} stands for an array
    floats: str  # all the arrays, as the first byte of every float, then the second, and so on


def pack(data: dict[str, Any]) -> Packed:
    arrays, ends = [np.empty(0, "<f4")], [0]

    def set_aside(array: Floats) -> dict[str, list[int]]:
        arrays.append(np.clip(array, -LARGEST, LARGEST).astype("<f4").ravel())
        ends.append(ends[-1] + array.size)
        return {"$floats": ends[-2:]}

    text = json.dumps(data, default=set_aside, separators=(",", ":"), allow_nan=False)
    planes = np.concatenate(arrays).view(np.uint8).reshape(-1, 4).T
    return Packed(_squeeze(text.encode()), _squeeze(planes.tobytes()))


def rounded(values: Floats, unit: str) -> Floats:
    """Returns and changes keep the digits that the page shows, so that they compress. Levels keep all."""
    if unit == "levels":
        return values
    bits = 11 if unit == "returns" else 15
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.round(fraction * 2**bits), exponent - bits)


def _squeeze(raw: bytes) -> str:
    return b64encode(zlib.compress(raw, 4)).decode()
