"""The general solver, set up for one rank and one rule."""

from r4ts.regression.equations import Equations
from r4ts.regression.lowrank import RankLimit
from r4ts.regression.problem import Problem
from r4ts.regression.solver import Start, descend


def solve(design, Y, rank, rule, *, start=None, missing=None, **limits):
    """The unweighted fit with outlying cells, from the cleaned responses `start` (Y − C; by default Y)."""
    model, first = RankLimit(Equations(design), rank), Start(Y if start is None else start)
    return descend(Problem(Y, missing), model, rule, first, **limits).solution(design)
