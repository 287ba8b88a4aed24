"""The paper's three simulation models, as its authors' software draws them."""

from typing import NamedTuple

import numpy as np

ROWS, RANK, LEVERAGE_ROWS = 100, 3, 2
SIZES = {"I": (12, 8), "II": (12, 8), "III": (500, 50)}  # predictors, responses


class Sample(NamedTuple):
    X: np.ndarray
    Y: np.ndarray
    B: np.ndarray
    C: np.ndarray
    noise: np.ndarray  # the covariance of a row of E


def equicorrelated(rows: np.ndarray) -> np.ndarray:
    """rows × Δ^½, where Δ has 1 on its diagonal and 0.5 elsewhere."""
    common = rows.mean(axis=1, keepdims=True)
    return np.sqrt(0.5) * (rows - common) + np.sqrt(0.5 + 0.5 * rows.shape[1]) * common


def draw(
    model: str, outliers: int, rng: np.random.Generator, design: np.random.Generator | None = None
) -> Sample:
    """One data set, with its first `outliers` rows shifted. X, B and C come from `design`, if given."""
    (p, m), design = SIZES[model], design or rng
    B = design.standard_normal((p, RANK)) @ design.standard_normal((RANK, m))
    if model == "III":
        X = equicorrelated(design.standard_normal((ROWS, 10)) @ design.standard_normal((10, p)))
    else:
        X = equicorrelated(design.standard_normal((ROWS, p)))
    signal, C = X @ B, np.zeros((ROWS, m))
    C[:outliers] = 2 * signal.std(axis=0, ddof=1) * design.choice([-1, 1], m)
    X[:LEVERAGE_ROWS] = 10 * design.choice([-1, 1], p)  # after the signal is formed

    E, shape = rng.standard_normal((ROWS, m)), np.eye(m)
    if model != "I":
        E, shape = equicorrelated(E), (shape + 1) / 2
    sigma = np.linalg.svd(signal, compute_uv=False)[RANK - 1] / np.linalg.norm(E) / 0.75
    return Sample(X, signal + C + sigma * E, B, C, sigma**2 * shape)
