import numpy as np
import pytest

from r4ts.regression.descent import descend_cells, directions_by_pic, first_directions, fit_along
from r4ts.regression.design import factorise
from r4ts.regression.lowrank import Subspace
from r4ts.regression.problem import Problem
from r4ts.regression.ridge import Ridge, SlidingGram, smaller_gram
from r4ts.regression.rules import RULES
from r4ts.regression.solver import Start, descend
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
def test_it_reaches_the_general_solvers_fit(penalty, p):
    X, Y, start = problem(p)
    rule, design = RULES[penalty](3.0), Ridge.of(X, (50.0,))
    general = solve(factorise(X, 50.0), Y, 2, rule, start=start, tolerance=1e-11)
    first = fit_along(design, start, first_directions(design, start, 2)[1])
    quick = descend_cells(design, Y, first, rule, None, 0.0, 200)
    assert len(quick.cells) > 5
    np.testing.assert_allclose(Y - quick.clean, general.C, atol=1e-5)
    np.testing.assert_allclose(quick.fit.errors(Y), general.residuals + general.C, atol=1e-5)
    np.testing.assert_allclose(quick.shifts, general.C.flat[quick.cells], atol=1e-5)


@pytest.mark.parametrize("penalty", RULES)
def test_it_reaches_the_general_solvers_fit_when_x_is_the_identity(penalty):
    _, Y, start = problem(6)
    rule = RULES[penalty](3.0)
    general = descend(Problem(Y), Subspace(3, False), rule, Start(start), 1e-11)
    quick = descend_cells(
        None, Y, fit_along(None, start, first_directions(None, start, 3)[1]), rule, None, 0.0, 500
    )
    assert len(quick.cells) > 5
    np.testing.assert_allclose(Y - quick.clean, general.split.C, atol=1e-5)


def test_pic_finds_the_rank():
    X, _, start = problem(6)
    assert directions_by_pic(Ridge.of(X, (1.0,)), start).shape[1] == 2


@pytest.mark.parametrize("rows", [1, 9])
@pytest.mark.parametrize("p", [6, 200])
def test_each_ridge_gives_the_textbook_coefficients_and_forecasts(p, rows):
    X, Y, _ = problem(p)
    design, centred = Ridge.of(X, (50.0, 5.0)), X - X.mean(axis=0)
    for which, ridge in enumerate(design.ridges):
        B = np.linalg.solve(centred.T @ centred + ridge * np.eye(p), centred.T @ Y)
        np.testing.assert_allclose(design.coefficients(Y, which), B, atol=1e-10)
        np.testing.assert_allclose(design.forecasts(X[:rows], Y)[which], X[:rows] @ B, atol=1e-10)
    assert design.freedom() == pytest.approx(factorise(X, 50.0).freedom)


def test_a_gram_matrix_made_from_the_last_is_that_of_its_window():
    X = problem(30)[0]
    grams = SlidingGram(X)
    for start, stop in [(0, 20), (0, 25), (3, 29), (3, 40), (3, 50), (9, 56), (9, 56), (60, 100), (61, 101)]:
        np.testing.assert_allclose(grams.of(start, stop), smaller_gram(X[start:stop]), atol=1e-10)


def test_clear_factors_of_a_large_table_are_found_closely_whatever_the_order_of_the_columns():
    rng = np.random.default_rng(0)
    loadings = rng.standard_normal((200, 4)) * [1, 0.5, 0.3, 0.25]
    values = rng.standard_normal((300, 4)) @ loadings.T + rng.standard_normal((300, 200))
    _, sizes, Vt = np.linalg.svd(values)
    found, V = first_directions(None, values, 8)
    np.testing.assert_allclose(found[:4], sizes[:4] ** 2, rtol=1e-3)
    assert np.abs(np.vecdot(V.T[:4], Vt[:4])).min() > 0.999
    assert (found <= sizes[:8] ** 2 * (1 + 1e-9)).all()
    np.testing.assert_allclose(first_directions(None, values[:, ::-1], 8)[0], found, rtol=1e-5)
