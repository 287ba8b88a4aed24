"""The settings that the estimators share, checked."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from math import inf
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from r4ts.errors import InputError, check_choice, check_count, check_number, check_switch
from r4ts.regression.path import Search
from r4ts.regression.problem import Problem
from r4ts.regression.rules import RULES, SHAPES, Rule

CRITERIA = ("pic", "aic", "bic", "cv")


@dataclass(frozen=True)
class EstimatorSettings:
    """`RobustRRR` explains each. An estimator that lacks one gets the value given here."""

    rank: Any = "auto"
    outliers: str = "cells"
    penalty: str = "hard"
    penalty_shape: float | None = None
    threshold: Any = "auto"
    n_outliers: int | None = None
    adaptive: bool = False
    ridge: float = 0.0
    rank_penalty: str | None = None
    rank_threshold: Any = "auto"
    criterion: str = "pic"
    full_path: bool = False
    fit_intercept: bool = True
    random_starts: int = 0
    max_iter: int = 500
    random_state: Any = 0

    @staticmethod
    def of(estimator: Any, **others: Any) -> "EstimatorSettings":
        names = (field.name for field in fields(EstimatorSettings))
        own = {name: getattr(estimator, name) for name in names if hasattr(estimator, name)}
        return EstimatorSettings(**own | others)

    def __post_init__(self) -> None:
        for rank in self.ranks or []:
            check_count("rank", rank, 0, auto=True)
        for threshold in self.thresholds or []:
            if threshold != inf:
                check_number("threshold", threshold, 0, auto=True)
        for threshold in self.rank_thresholds or []:
            check_number("rank_threshold", threshold, 0, auto=True)
        check_choice("outliers", self.outliers, ("rows", "cells"))
        check_choice("penalty", self.penalty, RULES)
        check_choice("criterion", self.criterion, CRITERIA)
        check_number("ridge", self.ridge, 0, closed=True)
        check_count("random_starts", self.random_starts, 0)
        check_count("max_iter", self.max_iter, 1)
        for name in ("adaptive", "full_path", "fit_intercept"):
            check_switch(name, getattr(self, name))
        if not isinstance(self.random_state, np.random.RandomState | np.random.Generator | None):
            check_count("random_state", self.random_state, 0)
        self._check_shape()
        self._check_combinations()

    @property
    def ranks(self) -> list[int] | None:
        return _candidates("rank", self.rank)

    @property
    def thresholds(self) -> list[float] | None:
        return _candidates("threshold", self.threshold)

    @property
    def rank_thresholds(self) -> list[float] | None:
        return _candidates("rank_threshold", self.rank_threshold)

    @property
    def make_rule(self) -> Callable[[float], Rule]:
        rule, shape = RULES[self.penalty], self.penalty_shape
        return rule if shape is None else lambda cutoff: rule(cutoff, shape)

    def seed(self) -> int:
        state = self.random_state
        if isinstance(state, np.random.Generator):
            return int(state.integers(2**31))
        if isinstance(state, np.random.RandomState | None):
            return int(check_random_state(state).randint(2**31))
        return int(state)

    def search(self, problem: Problem) -> Search:
        if self.n_outliers is not None and self.n_outliers > problem.slots // 2:
            raise InputError(
                f"n_outliers={self.n_outliers} is more than half of the {problem.slots} {self.outliers}. "
                f"Give {problem.slots // 2} or fewer."
            )
        return Search(
            self.make_rule,
            self.thresholds,
            self.n_outliers,
            self.criterion,
            self.full_path,
            max_iter=self.max_iter,
        )

    def check_rank(self, most: int, what: str) -> None:
        if self.ranks and max(self.ranks) > most:
            raise InputError(f"rank={max(self.ranks)} exceeds the {most} {what}. Give a lower rank.")

    def _check_shape(self) -> None:
        if self.penalty_shape is None:
            return
        if self.penalty not in SHAPES:
            raise InputError(
                f"penalty={self.penalty!r} has no shape. Leave penalty_shape out, "
                f"or choose one of: {', '.join(SHAPES)}."
            )
        check_number(
            "penalty_shape", self.penalty_shape, *SHAPES[self.penalty], closed=self.penalty == "capped_l1"
        )

    def _check_combinations(self) -> None:
        if self.n_outliers is not None:
            check_count("n_outliers", self.n_outliers, 0)
        if self.n_outliers:
            rivals = {
                "threshold": self.thresholds,
                "penalty": self.penalty != "hard",
                "adaptive": self.adaptive,
            }
            for name in (name for name, given in rivals.items() if given):
                raise InputError(
                    f"n_outliers={self.n_outliers} sets the largest residuals aside, which leaves no part "
                    f"for {name}={getattr(self, name)!r}. Give one or the other."
                )
        if self.rank_penalty is not None:
            check_choice("rank_penalty", self.rank_penalty, RULES)
            if self.ranks is not None:
                raise InputError(
                    f"rank_penalty takes the place of rank={self.rank!r}. Give one or the other."
                )
        elif self.rank_thresholds is not None:
            raise InputError(
                'rank_threshold needs a rank_penalty. Give one, such as "soft", or leave it out.'
            )


def _candidates(name: str, value: Any) -> list[Any] | None:
    """None for "auto", and otherwise the one or more values given."""
    if isinstance(value, str) and value == "auto":
        return None
    if not isinstance(value, list | tuple | range) and not getattr(value, "ndim", 0):
        return [value]
    if not len(value) or any(isinstance(item, str) or np.ndim(item) for item in value):
        raise InputError(f'{name}={value!r} cannot be used. Give a number, a list of numbers, or "auto".')
    return list(value)
