"""The engine's named arrays as one block of bytes, and back.

A snapshot is only a cache: it is valid for one `fingerprint` of the model.
"""

from typing import Any, NamedTuple

import numpy as np

from r4ts.model.state import State
from r4ts.monitor.engine import VERSION


class Snapshot(NamedTuple):
    layout: Any  # JSON: the name, type and shape of each array, in order
    arrays: bytes


def fingerprint() -> str:
    """Names the model. It changes with any change to the results."""
    return f"model {VERSION}"


def freeze(state: State) -> Snapshot:
    layout = [[name, array.dtype.str, list(array.shape)] for name, array in state.items()]
    return Snapshot(layout, b"".join(array.tobytes() for array in state.values()))


def thaw(snapshot: Snapshot) -> State:
    state, start = {}, 0
    for name, dtype, shape in snapshot.layout:
        state[name] = np.frombuffer(snapshot.arrays, dtype, int(np.prod(shape)), start).reshape(shape)
        start += state[name].nbytes
    return state
