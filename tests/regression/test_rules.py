import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from r4ts.regression.rules import RULES


@pytest.mark.parametrize("name", RULES)
@given(t=st.floats(0, 9), step=st.floats(0.1, 4))
def test_no_rival_beats_the_proximal_step(name, t, step):
    rule = RULES[name](2.0)

    def cost(c):
        return 0.5 * (t - c) ** 2 + step * rule.value(c)

    assert cost(rule.prox(np.array([t]), step))[0] <= cost(np.linspace(0, t, 401)).min() + 1e-9
