"""The predictive information criterion (PIC), which chooses the rank and the threshold."""

from math import e, log

FREEDOM_COST = 7.0  # the paper's A₁
SEARCH_COST = 2.0  # the paper's A₂


def complexity(cells: int, outliers: int, responses: int, predictors: float, rank: int) -> float:
    """PIC's penalty: [7{J + (m + q − r)r} + 2J log(eN/J)] / N, for J outliers among N cells."""
    freedom = outliers + (responses + max(predictors, rank) - rank) * rank
    search = outliers * log(e * cells / outliers) if outliers else 0.0
    return (FREEDOM_COST * freedom + SEARCH_COST * search) / cells


def pic(rss: float, cells: int, outliers: int, responses: int, predictors: float, rank: int) -> float:
    return log(max(rss, 1e-300)) + complexity(cells, outliers, responses, predictors, rank)
