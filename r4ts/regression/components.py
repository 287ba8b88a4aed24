"""The case X = I: how many components stand out from the noise, and the scores of new rows."""

import numpy as np

from r4ts.arrays import Floats
from r4ts.regression.rules import Rule

NARROWING = 0.9


def count_components(centred: Floats) -> int:
    """The singular values beyond Gavish and Donoho's (2014) threshold, a multiple of the median one.

    It assumes noise of one variance, and fewer components than half of the shorter side.
    """
    values = np.linalg.svd(centred, compute_uv=False)
    ratio = min(centred.shape) / max(centred.shape)
    edge = (0.56 * ratio**3 - 0.95 * ratio**2 + 1.82 * ratio + 1.43) * np.median(values)
    return int((values > max(edge, 1e-7 * values[0])).sum())


def robust_scores(centred: Floats, V: Floats, gross: Floats, rule: Rule, max_iter: int) -> Floats:
    """Fit each row on the columns of V, with its own outlying cells. NaN is a missing cell.

    A bad cell disturbs the whole row's first fit. So each row's cutoff starts at its largest residual and
    falls to the rule's, which lets the worst cell go first. Cells beyond `gross` start out flagged, unless
    most of the row is. Each round is reweighted least squares.
    """
    missing, suspect = np.isnan(centred), np.abs(centred) > gross
    suspect &= (suspect.mean(axis=1, keepdims=True) < 0.5) & (rule.cutoff < np.inf)
    values, trust = np.where(missing, 0.0, centred), (~missing & ~suspect).astype(float)
    scores, widening = np.zeros((len(values), V.shape[1])), np.full(len(values), np.inf)
    rows = np.arange(len(values))
    for _ in range(max_iter):
        weighted = trust[rows, None, :] * V.T
        new = (np.linalg.pinv(weighted @ V, 1e-10, hermitian=True) @ (weighted @ values[rows, :, None]))[
            ..., 0
        ]
        sizes = np.abs(values[rows] - new @ V.T) * ~missing[rows] / rule.cutoff
        largest_kept = (sizes * trust[rows]).max(axis=1)
        moving = (widening[rows] > 1) | (np.abs(new - scores[rows]) > 1e-9 * np.abs(new)).any(axis=1)
        scores[rows], widening[rows] = (
            new,
            np.maximum(NARROWING * np.minimum(widening[rows], largest_kept), 1.0),
        )
        sizes /= widening[rows, None]
        beyond, shares = sizes > 1, np.ones(sizes.shape)
        large = sizes[beyond] * rule.cutoff
        shares[beyond] -= rule.prox(large) / large
        trust[rows] = shares * ~missing[rows]
        if not len(rows := rows[moving]):
            break
    return scores
