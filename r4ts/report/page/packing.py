"""The page's data as two compressed, inert strings. `scripts/data.js` unpacks them."""

import json
import zlib
from base64 import b64encode
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints
from r4ts.report.grids import Grids, percent_changes

LARGEST_EXPONENT = 38  # the powers of ten, up and down, that a 32-bit float holds
LARGEST = 10.0**LARGEST_EXPONENT


class Packed(NamedTuple):
    text: str  # JSON, in which {"$floats": [start, stop]} stands for an array
    floats: str  # all the arrays, as the first byte of every float, then the second, and so on


def pack(data: dict[str, Any]) -> Packed:
    arrays = [np.empty(0, "<f4")]
    ends = [0]

    def set_aside(array: Floats) -> dict[str, list[int]]:
        arrays.append(np.clip(array, -LARGEST, LARGEST).astype("<f4").ravel())
        ends.append(ends[-1] + array.size)
        return {"$floats": ends[-2:]}

    text = json.dumps(data, default=set_aside, separators=(",", ":"), allow_nan=False)
    planes = np.concatenate(arrays).view(np.uint8).reshape(-1, 4).T
    return Packed(
        text=_compressed(text.encode(), zlib.Z_DEFAULT_STRATEGY),
        # Floats repeat only in runs: looking for other matches takes longer, and packs them worse.
        floats=_compressed(planes.tobytes(), zlib.Z_RLE),
    )


def _compressed(raw: bytes, strategy: int) -> str:
    compressor = zlib.compressobj(strategy=strategy)
    return b64encode(compressor.compress(raw) + compressor.flush()).decode()


def rounded_tracks(grids: Grids, tracks: Floats, columns: Ints) -> Floats:
    """Each in the unit of its series. The second last axis counts the `columns`."""
    rounded = rounded_values(tracks, grids.unit)
    is_change = grids.is_change(columns)
    rounded[..., is_change, :] = rounded_values(tracks[..., is_change, :], "differences")
    return rounded


def rounded_values(values: Floats, unit: str) -> Floats:
    """Modelled values, to the digits that `amount` in scripts/format.js prints. Returns become percents."""
    if unit == "returns":
        return rounded_percents(percent_changes(values))
    if unit == "levels":
        digits = np.where(np.abs(values) < 1, 4, 6)
        return _rounded(values, step=10.0 ** (_exponents(values) - digits + 1), bits=24)
    return _rounded(values, step=10.0 ** (_exponents(values) - 3), bits=15)


def rounded_percents(percents: Floats) -> Floats:
    return _rounded(percents, step=np.where(np.abs(percents) < 10, 0.01, 0.1), bits=11)


def rounded_figures(values: Floats) -> Floats:
    """To about three digits, whatever their size."""
    return _coarse(values, bits=11)


def _rounded(values: Floats, step: Floats, bits: int) -> Floats:
    """Each value keeps only `bits`, which compress well, unless it would then print another `step`."""
    coarse = _coarse(values, bits)
    printed = np.round(values / step) * step
    return np.where(np.abs(coarse - printed) < 0.499 * step, coarse, printed)


def _coarse(values: Floats, bits: int) -> Floats:
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.round(fraction * 2**bits), exponent - bits)


def stepped(values: Floats, digits: int) -> dict[str, Any]:
    """Rows by series of values that wander, such as prices, to five significant `digits` or fewer.

    All the numbers of that many digits are counted off from zero, and the steps between counts are sent.
    """
    least_mantissa = 10 ** (digits - 1)
    numbers_per_decade = 9 * least_mantissa
    exponents = _exponents(values)
    mantissas = np.round(np.minimum(np.abs(values), LARGEST) / 10.0**exponents * least_mantissa)
    places = (exponents + LARGEST_EXPONENT) * numbers_per_decade + mantissas - least_mantissa + 1
    counts = np.sign(values) * places.clip(0)
    steps = np.diff(pd.DataFrame(counts).ffill().fillna(0.0).to_numpy(), axis=0, prepend=0.0)
    steps[np.isnan(values)] = np.nan
    return {"digits": digits, "reach": LARGEST_EXPONENT, "rows": len(values), "steps": steps.T}


def _exponents(values: Floats) -> Floats:
    return np.asarray(np.floor(np.log10(np.abs(values).clip(10.0**-LARGEST_EXPONENT, LARGEST))))
