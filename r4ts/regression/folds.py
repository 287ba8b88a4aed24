"""Cross-validation over rows, in place of an information criterion.

Held-out rows have outliers too, so the loss is the squared error capped at a level common to all candidates.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.regression.design import Design, factorise
from r4ts.regression.equations import Equations
from r4ts.regression.lowrank import LowRankModel
from r4ts.regression.path import RANKS_PAST_BEST, Choice, PathLine, Search
from r4ts.regression.problem import Problem
from r4ts.regression.scale import robust_scale
from r4ts.regression.starts import Starts
from r4ts.regression.sweep import NOTHING, Point

FOLDS = 10
GRID = 12  # thresholds for each rank
CAP = 3.0  # robust deviations above the median error


@dataclass(frozen=True, eq=False)
class Fold:
    equations: Equations  # of the training rows
    starts: Starts
    X: Floats  # held out
    held: Problem

    def errors(self, point: Point) -> Floats:
        """The sizes of the held-out errors, by row or by cell."""
        fit, design, held = point.descent.fit, self.equations.design, self.held
        fitted = (self.X - design.mean) @ design.coefficients(fit.Z @ fit.V) @ fit.V.T + fit.level
        split = replace(held, by_rows=True).split(fitted, NOTHING)
        errors, seen = np.abs(held.whiten(split.residuals)), held.observed
        return np.linalg.norm(errors, axis=1)[seen.any(axis=1)] if held.by_rows else errors[seen]


def cross_validate(
    search: Search,
    starts: Starts,
    X: Floats,
    equations: Equations,
    family: Sequence[Callable[[Equations], LowRankModel]],
    *,
    stop_early: bool = True,
) -> Choice:
    """The model of lowest loss, at the highest threshold within a standard error of that loss.

    Flagging a good row costs a forecast next to nothing, so the bare minimum would flag many by chance.
    """
    order = np.random.default_rng(starts.seed).permutation(len(X))
    folds = [_fold(starts, X, equations.design, order % FOLDS == k) for k in range(min(FOLDS, len(X)))]
    criterion = search.make_criterion(starts.problem)
    path: list[PathLine] = []
    errors: list[Floats] = []
    searches = []
    for place, make_model in enumerate(family):
        sweep = search.sweep(starts, make_model(equations), criterion)
        given = replace(search, thresholds=[*sweep.grid(GRID), np.inf]) if search.searching else search
        searches.append((given, sweep))
        path += [PathLine.of(place, point) for point in given.points(sweep)]
        parts = [_held_out(given, fold, make_model(fold.equations), len(X)) for fold in folds]
        errors += [np.concatenate(part) for part in zip(*parts, strict=True)]
        losses = np.minimum(errors, np.inf if search.plain else _cap(errors)) ** 2
        lowest = int(losses.mean(axis=1).argmin())
        if stop_early and not search.full and path[-1].rank >= path[lowest].rank + RANKS_PAST_BEST:
            break
    lines = [line for line, record in enumerate(path) if record.model == path[lowest].model]
    excess = losses[lines] - losses[lowest]
    near = excess.mean(axis=1) <= excess.std(axis=1) / np.sqrt(excess.shape[1])
    chosen = max(np.array(lines)[near], key=lambda line: path[line].threshold)
    given, sweep = searches[path[lowest].model]
    point = next(point for line, point in zip(lines, given.points(sweep), strict=True) if line == chosen)
    choice = search.converge(Choice(point, sweep, path, int(chosen)))
    scored = [record._replace(score=float(loss.mean())) for record, loss in zip(path, losses, strict=True)]
    return choice._replace(path=scored)


def _fold(starts: Starts, X: Floats, design: Design, held: Mask) -> Fold:
    part, problem = factorise(X[~held], design.ridge, design.intercept), starts.problem
    training = replace(starts, problem=problem.take(~held), design=part)
    return Fold(Equations(part), training, X[held], problem.take(held))


def _held_out(search: Search, fold: Fold, model: LowRankModel, rows: int) -> list[Floats]:
    if search.n_outliers:
        search = replace(search, n_outliers=round(search.n_outliers * (1 - len(fold.X) / rows)))
    sweep = search.sweep(fold.starts, model, search.make_criterion(fold.starts.problem))
    return [fold.errors(point) for point in search.points(sweep)]


def _cap(errors: list[Floats]) -> float:
    best = min(errors, key=lambda sizes: float(np.median(sizes)))
    median = np.median(best)
    return float(median + CAP * robust_scale(best - median)) or np.inf
