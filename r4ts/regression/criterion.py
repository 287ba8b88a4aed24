"""Information criteria, which choose the rank and the threshold. The paper's is the predictive one, PIC."""

from dataclasses import dataclass
from math import log

import numpy as np

from r4ts.arrays import Floats, Ints

FREEDOM_COST = 7.0  # the paper's A₁
SEARCH_COST = 2.0  # the paper's A₂
MOST_FLAGGED = 0.4


def parameters(responses: int, predictors: float, rank: int) -> float:
    """(m + q − r)r, the free parameters of a q by m matrix of rank r."""
    return (responses + max(predictors, rank) - rank) * rank


@dataclass(frozen=True)
class Criterion:
    """log RSS + penalty, for N observed `cells` in `slots` that can each be an outlier: rows, or cells."""

    name: str
    cells: int
    slots: int
    floor: float = 1e-300  # a smaller RSS is rounding error

    def penalty(self, outliers: int | Ints, parameters: float) -> Floats:
        """For PIC, [7 × freedom + 2J log(e × slots / J)] / N."""
        freedom = outliers * (self.cells / self.slots) + parameters
        if self.name in ("aic", "bic"):
            return np.multiply(freedom, (2.0 if self.name == "aic" else log(self.cells)) / self.cells)
        search = outliers * (1 + np.log(self.slots / np.maximum(outliers, 1)))
        return (FREEDOM_COST * freedom + SEARCH_COST * search) / self.cells

    def score(self, rss: float | Floats, outliers: int | Ints, parameters: float) -> Floats:
        return np.log(np.maximum(rss, self.floor)) + self.penalty(outliers, parameters)

    def most_outliers(self, parameters: float) -> int:
        """Every criterion falls without limit as the fit saturates, so outliers may take at most 40% of the
        slots, and half of what the parameters leave."""
        return int(self.slots * min(max(1 - parameters / self.cells, 0.0) / 2, MOST_FLAGGED))


def complexity(cells: int, outliers: int, responses: int, predictors: float, rank: int) -> float:
    """PIC's penalty: [7{J + (m + q − r)r} + 2J log(eN/J)] / N, for J outliers among N cells."""
    search = outliers * (1 + log(cells / max(outliers, 1)))
    return (
        FREEDOM_COST * (outliers + parameters(responses, predictors, rank)) + SEARCH_COST * search
    ) / cells


def pic(rss: float, cells: int, outliers: int, responses: int, predictors: float, rank: int) -> float:
    return log(max(rss, 1e-300)) + complexity(cells, outliers, responses, predictors, rank)
