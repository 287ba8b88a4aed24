"""The search over ranks and thresholds for the fit of lowest criterion."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from math import sqrt
from typing import NamedTuple

import numpy as np

from r4ts.regression.criterion import Criterion, parameters
from r4ts.regression.design import Design
from r4ts.regression.lowrank import LowRankModel, RankLimit
from r4ts.regression.problem import Problem
from r4ts.regression.rules import Hard, Largest, Rule
from r4ts.regression.sliding import smaller_gram
from r4ts.regression.solver import ROUNDING
from r4ts.regression.starts import Starts
from r4ts.regression.sweep import Point, Sweep
from r4ts.regression.threshold_search import jumps, refine, tighten, within_reach

RANKS_PAST_BEST = 2
GRID = 100  # thresholds for each rank on the full path
FINE = 1e-3  # the tolerance on the full path
TIE = 1e-12  # criteria this close are equal, and the simpler fit wins


class PathLine(NamedTuple):
    """One line of the path."""

    model: int  # its place among the models
    rank: int
    threshold: float
    n_outliers: int
    rss: float
    score: float
    converged: bool

    @staticmethod
    def of(model: int, point: Point) -> "PathLine":
        descent = point.descent
        threshold = np.nan if isinstance(point.rule, Largest) else point.rule.cutoff
        return PathLine(
            model,
            descent.fit.rank,
            threshold,
            point.outliers,
            descent.split.rss,
            point.score,
            descent.converged,
        )


class Choice(NamedTuple):
    point: Point
    sweep: Sweep
    path: list[PathLine]
    chosen: int  # its line of the path


@dataclass(frozen=True, eq=False)
class Search:
    """How to look for outliers: with `n_outliers` of them, at given `thresholds`, or else at the best one."""

    make_rule: Callable[[float], Rule] = Hard
    thresholds: Sequence[float] | None = None
    n_outliers: int | None = None
    criterion: str = "pic"
    full: bool = False  # every model and a whole grid of thresholds, with no early stop
    tolerance: float = 1e-8
    max_iter: int = 500

    @property
    def searching(self) -> bool:
        """Whether the threshold is to be found."""
        return self.thresholds is None and self.n_outliers is None

    @property
    def plain(self) -> bool:
        """Whether outliers are ruled out."""
        return self.n_outliers == 0 or (self.thresholds is not None and min(self.thresholds) == np.inf)

    def best(self, starts: Starts, models: Sequence[LowRankModel], *, stop_early: bool = True) -> Choice:
        """The fit of lowest criterion. `models` run from the simplest.

        Each model gets a quick search, and those that come close to the best then get a thorough one.
        """
        criterion = self.make_criterion(starts.problem)
        path: list[PathLine] = []

        def lowest(points: Iterable[Point], sweep: Sweep, place: int, best: Choice | None = None) -> Choice:
            for point in points:
                path.append(PathLine.of(place, point))
                if best is None or point.score < best.point.score - TIE:
                    best = Choice(point, sweep, path, len(path) - 1)
            assert best is not None
            return best

        close: list[Choice] = []
        for place, model in enumerate(models):
            sweep = self.sweep(starts, model, criterion)
            latest = lowest(self.points(sweep), sweep, place)
            best = _lowest([*close, latest])
            close = [rival for rival in (*close, latest) if within_reach(sweep, rival.point, best.point)]
            past = latest.point.descent.fit.rank >= best.point.descent.fit.rank + RANKS_PAST_BEST
            if past and stop_early and not self.full and not _promising(best, models[place + 1 :]):
                break
        if self.searching:
            close = [lowest(refine(c.sweep, c.point), c.sweep, path[c.chosen].model, c) for c in close]
        best = _lowest(close)
        if self.searching and not isinstance(best.point.rule, Hard):
            best = best._replace(point=tighten(replace(best.sweep, tolerance=FINE), best.point))
        return self.converge(best)

    def make_criterion(self, problem: Problem) -> Criterion:
        moved = np.abs(problem.white[problem.white != 0])
        typical = float(np.median(moved)) if len(moved) else 1.0
        return Criterion(
            self.criterion, problem.cells, problem.slots, problem.cells * (ROUNDING * typical) ** 2
        )

    def sweep(self, starts: Starts, model: LowRankModel, criterion: Criterion) -> Sweep:
        tolerance = FINE if self.full else rough_tolerance(starts.problem)
        return Sweep(starts, model, self.make_rule, criterion, tolerance, self.max_iter)

    def points(self, sweep: Sweep) -> Iterator[Point]:
        if self.n_outliers is not None:
            return iter([sweep.at(Largest(self.n_outliers))])
        if self.thresholds is None:
            return chain(jumps(sweep), sweep.along(sweep.grid(GRID))) if self.full else jumps(sweep)
        if len(self.thresholds) == 1:
            return iter([sweep.at(self.make_rule(self.thresholds[0]))])
        return sweep.along(self.thresholds)

    def converge(self, choice: Choice) -> Choice:
        """Descend to the full tolerance, and bring the path's line up to date."""
        point = replace(choice.sweep, tolerance=self.tolerance).run(choice.point.rule, choice.point.descent)
        choice.path[choice.chosen] = PathLine.of(choice.path[choice.chosen].model, point)
        return choice._replace(point=point)


def rough_tolerance(problem: Problem) -> float:
    """Enough to compare fits by: the criterion's error goes with its square, over the number of cells."""
    return min(max(1e-2, sqrt(problem.cells) / 5000), 0.2)


def ranks(problem: Problem, design: Design) -> range:
    """From 1, as in the paper, to the last rank that leaves half of the cells to judge the fit by."""
    m = problem.Y.shape[1]
    top = min(m, design.rank)
    while top > 1 and parameters(m, design.freedom, top) > problem.cells / 2:
        top -= 1
    return range(min(1, top), top + 1)


def _lowest(choices: list[Choice]) -> Choice:
    score = min(choice.point.score for choice in choices)
    return next(choice for choice in choices if choice.point.score <= score + TIE)


def _promising(best: Choice, later: Sequence[LowRankModel]) -> bool:
    """Whether a later rank would beat the best on the best's own cleaned responses.

    The criterion can rise over several ranks of like strength, and fall only once the last of them is in.
    """
    limits = [model for model in later if isinstance(model, RankLimit)]
    (fit, split, *_), m = best.point.descent, best.sweep.problem.Y.shape[1]
    if not limits or split.rss == 0:
        return False
    T = limits[0].equations.reduce(split.target, split.trust).T
    gains = np.linalg.eigvalsh(smaller_gram(T))[::-1]
    for model in limits:
        rss = split.rss - gains[fit.rank : model.rank].sum()
        if (
            best.sweep.criterion.score(rss, best.point.outliers, parameters(m, fit.freedom, model.rank))
            < best.point.score
        ):
            return True
    return False
