"""The snapshots of the engine in a state."""

from collections import deque
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from r4ts.monitor.live.snapshot import Snapshot, freeze, thaw
from r4ts.monitor.settings import Settings


def test_a_snapshot_keeps_types_and_sharing():
    shared = np.asfortranarray(np.arange(6.0).reshape(2, 3))
    plain = [
        deque([1.5], 3),
        {4: (np.intp(2), None)},
        Fraction(3, 2),
        pd.Timestamp(0, tz="Asia/Tokyo"),
        np.inf,
    ]
    first, second, settings, rest = thaw(freeze([shared, shared, Settings(), plain]), Settings(jobs=2))
    assert first is second
    assert first.flags.writeable
    np.testing.assert_array_equal(first, shared)
    assert settings.jobs == 2
    assert repr(rest) == repr(plain)


@pytest.mark.parametrize("named", [("pathlib", "Path"), ("r4ts.monitor.live.monitor", "Path")])
def test_a_snapshot_makes_only_the_engines_classes(named):
    with pytest.raises(TypeError, match="cannot hold"):
        thaw(Snapshot(["object", *named, {}], b""), Settings())
