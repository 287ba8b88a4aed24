import numpy as np
import pytest

from r4ts.model import descent
from r4ts.regression.design import factorise
from r4ts.regression.rules import RULES
from tests.solving import solve


def problem(p):
    rng = np.random.default_rng(p)
    X = rng.standard_normal((120, p)) + 1
    signal = X @ rng.standard_normal((p, 2)) @ rng.standard_normal((2, 8)) / np.sqrt(p)
    start = 2 + signal + 0.5 * rng.standard_normal((120, 8))
    Y = start.copy()
    Y.flat[rng.choice(Y.size, 12, replace=False)] += rng.uniform(5, 12, 12)
    return X, Y, start


@pytest.mark.parametrize("penalty", RULES)
@pytest.mark.parametrize("p", [6, 200])
@pytest.mark.parametrize("large", [0, descent.LARGE])
def test_it_reaches_the_general_solvers_fit(penalty, p, large, monkeypatch):
    monkeypatch.setattr(descent, "LARGE", large)
    X, Y, start = problem(p)
    rule = RULES[penalty](3.0)
    basis = descent.factorise(X.T, 0.4)
    general = solve(factorise(X, basis.ridge), Y, 2, rule, start=start, tolerance=1e-11)
    quick = descent.descend(basis, Y.T.copy(), start.T.copy(), 2, rule, 1e-12, 2000)
    C = np.zeros(Y.T.shape)
    C.flat[quick.cells] = quick.shifts
    assert quick.converged
    assert len(quick.cells) > 5
    np.testing.assert_allclose(C.T, general.C, atol=1e-6)
    np.testing.assert_allclose(quick.errors.T, general.residuals + general.C, atol=1e-6)


def test_pic_finds_the_rank():
    X, Y, start = problem(6)
    assert (
        descent.descend(descent.factorise(X.T, 0.01), Y.T, start.T, None, RULES["hard"](3.0)).V.shape[1] == 2
    )
