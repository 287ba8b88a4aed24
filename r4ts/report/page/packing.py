"""The page's data as two compressed, inert strings. `scripts/data.js` unpacks them."""

import json
import zlib
from base64 import b64encode
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats

REACH = 38  # the powers of ten, up and down, that a 32-bit float holds
LARGEST = 10.0**REACH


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
    return Packed(_squeeze(text.encode(), zlib.Z_DEFAULT_STRATEGY), _squeeze(planes.tobytes(), zlib.Z_RLE))


def shown(values: Floats, unit: str) -> Floats:
    """Modelled values as the page shows them: log returns become percent changes.

    Each keeps few enough bits to compress, and yet prints the digits that the exact value would.
    """
    if unit in ("returns", "percents"):
        values = values if unit == "percents" else 100 * np.expm1(np.minimum(values, 80.0))
        step, bits = np.where(np.abs(values) < 10, 0.01, 0.1), 11
    else:
        digits, bits = (np.where(np.abs(values) < 1, 4, 6), 24) if unit == "levels" else (4, 15)
        step = 10.0 ** (_exponents(values) - digits + 1)
    fraction, exponent = np.frexp(values)
    coarse, printed = np.ldexp(np.round(fraction * 2**bits), exponent - bits), np.round(values / step) * step
    return np.where(np.abs(coarse - printed) < 0.499 * step, coarse, printed)


def stepped(values: Floats, digits: int) -> dict[str, Any]:
    """Rows by series of values that wander, such as prices, to five significant `digits` or fewer.

    All the numbers of that many digits are counted off from zero, and the steps between counts are sent.
    """
    exponents, least = _exponents(values), 10 ** (digits - 1)
    mantissas = np.round(np.minimum(np.abs(values), LARGEST) / 10.0**exponents * least)
    counts = np.sign(values) * ((exponents + REACH) * 9 * least + mantissas - least + 1).clip(0)
    steps = np.diff(pd.DataFrame(counts).ffill().fillna(0.0).to_numpy(), axis=0, prepend=0.0)
    steps[np.isnan(values)] = np.nan
    return {"digits": digits, "reach": REACH, "rows": len(values), "steps": steps.T}


def _exponents(values: Floats) -> Floats:
    return np.asarray(np.floor(np.log10(np.abs(values).clip(10.0**-REACH, LARGEST))))


def _squeeze(raw: bytes, strategy: int) -> str:
    """Floats repeat only in runs: looking for other matches takes longer, and packs them worse."""
    packer = zlib.compressobj(strategy=strategy)
    return b64encode(packer.compress(raw) + packer.flush()).decode()
