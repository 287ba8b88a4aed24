"""The ridge of a VAR, by cross-validation over blocks of consecutive rows.

Each fold fits its own directions, so a factor that was picked out of noise gets no credit.
"""

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.regression.design import Design, factorise
from r4ts.regression.eigen import leading_directions

FOLDS = 5
RELATIVE_RIDGES = np.geomspace(1e-3, 1e4, 15)  # to the median eigenvalue of X'X; the last leaves the mean
NEGLIGIBLE_GAIN = 0.2  # of what the lags explain: a ridge that adds less is not worth its bias
TIED_STANDARD_ERRORS = 0.5  # losses this close are equal, and the larger ridge wins


def validated_ridge(design: Design, Y: Floats, counted: Mask, rank: int, *, may_be_zero: bool) -> float:
    """The ridge that best forecasts the `counted` cells of Y at this rank. `design` has none."""
    ridges = np.median(design.eigenvalues) * np.append(0.0, RELATIVE_RIDGES)
    folds = np.array_split(np.arange(len(Y)), min(FOLDS, len(Y)))
    losses = np.hstack([_held_out_losses(design, Y, counted, rows, rank, ridges) for rows in folds])
    of_mean = losses[-1].copy()
    if not of_mean.any():
        return 0.0
    losses /= of_mean + of_mean.mean()  # or the few rows of a crisis would decide

    totals = losses.sum(axis=1)
    best = 1 + int(totals[1:].argmin())
    excess = totals - totals[best]
    if may_be_zero and excess[0] < NEGLIGIBLE_GAIN * excess[-1]:
        return 0.0
    standard_errors = (losses - losses[best]).std(axis=1) * np.sqrt(len(Y))
    return float(ridges[excess <= TIED_STANDARD_ERRORS * standard_errors].max())


def _held_out_losses(
    design: Design, Y: Floats, counted: Mask, rows: Ints, rank: int, ridges: Floats
) -> Floats:
    """The squared errors of some rows, from fits to the others: (ridges, rows)."""
    X = design.basis * design.norms
    fold = factorise(np.delete(X, rows, axis=0), 0.0, design.intercept)
    responses = np.delete(Y, rows, axis=0)
    products = fold.norms[:, None] * (fold.basis.T @ responses)
    held_X = (X[rows] - fold.mean) @ fold.directions
    held_Y = Y[rows] - fold.level(responses)
    losses = []
    for ridge in ridges:
        norms = np.sqrt(fold.eigenvalues + ridge)
        Z = products / norms[:, None]
        _, V = leading_directions(Z, min(rank, fold.rank))
        errors = held_Y - (held_X / norms) @ (Z @ V) @ V.T
        losses.append((counted[rows] * errors**2).sum(axis=1))
    return np.array(losses)
