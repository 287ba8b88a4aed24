"""A value as a part of the state, and back."""

import json

import numpy as np
import pytest

from r4ts.history.encoding import to_json
from r4ts.history.parts import freeze, thaw
from r4ts.history.store import Part
from r4ts.model.combination import Combination
from r4ts.model.prediction import GAP_RECORD
from r4ts.scanning.batch import FactorRows


def stored(value):
    part = freeze(value)
    return Part(json.loads(to_json(part.json)), part.data)


def test_a_value_comes_back_with_its_types_and_with_what_it_shares():
    shared = Combination(np.arange(6.0).reshape(2, 3).T, np.array(True))
    value = {
        3: [shared, shared],
        "rest": (range(2, 9, 3), None, np.inf, FactorRows(1, 2, np.ones(2, GAP_RECORD))),
    }
    back = thaw(stored(value), [Combination, FactorRows])
    first, second = back[3]
    assert first is second
    np.testing.assert_equal(vars(first), vars(shared))
    np.testing.assert_equal(back["rest"], value["rest"])
    assert back["rest"][-1].values.dtype == GAP_RECORD


def test_a_file_cannot_name_a_class_of_its_own():
    with pytest.raises(KeyError, match="Combination"):
        thaw(stored(Combination(np.ones(1), np.ones(1))))
