"""Threshold rules: a penalty P on the size of an outlier, and the step that minimises it.

A rule sees only sizes (t ≥ 0). Adding one takes a class here and an entry in `RULES`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from r4ts.arrays import Floats


class Rule(Protocol):
    @property
    def cutoff(self) -> float:
        """λ: `prox(t, 1)` is zero up to this size."""

    def prox(self, t: Floats, step: float = 1.0) -> Floats:
        """The c ≥ 0 that minimises ½(t − c)² + step·P(c), for each t."""

    def value(self, c: Floats) -> Floats:
        """P(c), for each c."""


@dataclass(frozen=True)
class Hard:
    """P(c) = λ²/2 if c ≠ 0: an outlier is set aside whole."""

    cutoff: float

    def prox(self, t: Floats, step: float = 1.0) -> Floats:
        return np.where(t > self.cutoff * np.sqrt(step), t, 0.0)

    def value(self, c: Floats) -> Floats:
        return np.where(c > 0, 0.5 * self.cutoff**2, 0.0)


RULES: dict[str, Callable[[float], Rule]] = {"hard": Hard}
