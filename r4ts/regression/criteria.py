"""Information criteria, which choose the rank and the threshold. The paper's is the predictive one, PIC.

Only observed cells count. With a ridge, the predictors count by their effective number. A direction of X that
only flagged rows have is not estimated, and does not count.
"""

from dataclasses import dataclass
from math import log
from typing import Any

import numpy as np

from r4ts.arrays import Floats, Ints

FREEDOM_COST = 7.0  # the paper's A₁
SEARCH_COST = 2.0  # the paper's A₂
MAX_FLAGGED_SHARE = 0.4  # of the rows or cells, as in the paper
SMALLEST_RSS = 1e-300  # keeps the logarithm of an exact fit finite


def count_parameters(responses: int, predictors: float | Floats, rank: int | Ints) -> Any:
    """(m + q − r)r, the free parameters of a q by m matrix of rank r. An effective q below r counts as r."""
    return (responses + np.maximum(predictors, rank) - rank) * rank


def pic_penalty(
    outliers: int | Ints, parameters: float | Floats, cells: int | Floats, slots: int | Floats
) -> Floats:
    """[7(JN/S + parameters) + 2J log(eS/J)] / N, for N cells, and J outliers among S rows or cells."""
    freedom = outliers * (cells / slots) + parameters
    search = outliers * (1 + np.log(slots / np.maximum(outliers, 1)))
    return (FREEDOM_COST * freedom + SEARCH_COST * search) / cells


@dataclass(frozen=True)
class Criterion:
    """log RSS + penalty, for N observed `cells` in `slots` that can each be an outlier: rows, or cells."""

    name: str
    cells: int
    slots: int
    floor: float = SMALLEST_RSS  # a smaller RSS is rounding error

    def penalty(self, outliers: int | Ints, parameters: float) -> Floats:
        if self.name not in ("aic", "bic"):
            return pic_penalty(outliers, parameters, self.cells, self.slots)
        freedom = outliers * (self.cells / self.slots) + parameters
        cost = 2.0 if self.name == "aic" else log(self.cells)
        return np.multiply(freedom, cost / self.cells)

    def score(self, rss: float | Floats, outliers: int | Ints, parameters: float) -> Floats:
        return np.log(np.maximum(rss, self.floor)) + self.penalty(outliers, parameters)

    def max_outliers(self, parameters: float) -> int:
        """Every criterion falls without limit as the fit saturates, so outliers may take at most 40% of the
        slots, and half of what the parameters leave."""
        share_left = max(1 - parameters / self.cells, 0.0)
        return int(self.slots * min(share_left / 2, MAX_FLAGGED_SHARE))
