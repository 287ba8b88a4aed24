"""Factors and loadings of a fit, and tests of them on rows that the fit has not seen."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtr
from scipy.stats import rankdata

from r4ts.arrays import Floats

FEWEST_ROWS = 10  # with fewer, the t distribution is too rough a guide to the ranks


class Factors(NamedTuple):
    """The fit is `scores @ right`. Its factors are `(scores − centre) @ turn`."""

    centre: Floats
    turn: Floats
    loadings: Floats


def factors(scores: Floats, right: Floats, trust: Floats, *, centred: bool) -> Factors:
    """The SVD of the fit over its trusted rows: factors of mean square 1, and loadings of positive sum."""
    share = trust / trust.sum() if trust.any() else np.full(len(trust), 1 / len(trust))
    centre = share @ scores if centred else np.zeros(scores.shape[1])
    basis, triangle = np.linalg.qr(right.T)
    _, sizes, Vt = np.linalg.svd(
        (scores - centre) @ triangle.T * np.sqrt(share[:, None]), full_matrices=False
    )
    V = Vt.T * signs(basis @ Vt.T)
    real = sizes > 1e-12 * sizes.max(initial=0.0)
    return Factors(centre, triangle.T @ V * (real / np.where(real, sizes, 1.0)), basis @ V * sizes)


def signs(loadings: Floats) -> Floats:
    """The sign for each column that makes its sum positive."""
    return np.where(loadings.sum(axis=0) < 0, -1.0, 1.0)


def numbered(count: int, name: str = "factor") -> pd.Index:
    return pd.RangeIndex(1, count + 1, name=name)


def significance(held_out: Floats, Y: Floats, responses: pd.Index) -> pd.DataFrame:
    """Test each response for independence of each factor, by the correlation of their normal scores.

    Ranks keep the level whatever the tails, and stop an outlier from making or hiding a finding.
    """
    seen = ~np.isnan(Y)
    correlations = np.full((Y.shape[1], held_out.shape[1]), np.nan)
    patterns, which = np.unique(seen, axis=1, return_inverse=True)
    for index, rows in enumerate(patterns.T):
        if rows.sum() >= FEWEST_ROWS:
            columns = which.ravel() == index
            correlations[columns] = normal_scores(Y[np.ix_(rows, columns)]).T @ normal_scores(held_out[rows])
    r, freedom = np.clip(correlations, -1, 1), np.maximum(seen.sum(axis=0)[:, None] - 2, 1)
    p = 2 * stdtr(freedom, -np.abs(r) * np.sqrt(freedom / np.maximum(1 - r**2, 1e-300))).ravel()
    pairs = pd.MultiIndex.from_product(
        [responses.to_flat_index(), numbered(held_out.shape[1])], names=["response", "factor"]
    )
    return pd.DataFrame({"correlation": r.ravel(), "p_value": p, "p_holm": holm(p)}, pairs)


def holm(p: Floats) -> Floats:
    """Holm's adjustment, over the p-values that are not NaN."""
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)), 1.0)
    return adjusted


def normal_scores(values: Floats) -> Floats:
    """Centred, and of unit length; NaN for a constant column."""
    scores = ndtri(rankdata(values, axis=0) / (len(values) + 1))
    scores -= scores.mean(axis=0)
    lengths = np.linalg.norm(scores, axis=0)
    return scores / np.where(lengths > 0, lengths, np.nan)
