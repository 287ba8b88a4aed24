import numpy as np
import pytest

from r4ts.detect.budget import BLOCK_ROWS, AlertBudget, p_values


@pytest.mark.parametrize("rate", [0.4, 0.002, 1e-6, 1e-9, 1e-15])
def test_a_score_is_flagged_just_when_its_p_value_is_the_rate_or_less(rate):
    budget, rng = AlertBudget(50, rate), np.random.default_rng(0)
    for _ in range(30):
        sizes = np.abs(rng.standard_t(2, (BLOCK_ROWS, 50)))
        sizes[0] = budget.cutoff * np.geomspace(0.9, 1.1, 50)
        distributions = [budget.distribution] * sizes.size
        assert (budget.flag(sizes).ravel() == (p_values(sizes.ravel(), distributions) <= rate)).all()
        budget.revise(rate)
    assert budget.nudge != 0
