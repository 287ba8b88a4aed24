"""Leading directions of a wide window by subspace iteration, at a fraction of the exact cost."""

from functools import lru_cache

import numpy as np

from r4ts.arrays import Floats
from r4ts.regression.eigen import leading_eigen

SPARE = 6  # extra directions, which speed up the convergence of the wanted ones
ROUNDS = 3


def mixed_rows(values: Floats, count: int) -> Floats:
    """A start for `count` directions: fixed mixtures of the window's rows, which are the columns of `values`.

    The mixing is over time, so the start does not depend on the order of the series.
    """
    return values @ _mixtures(values.shape[1], min(count + SPARE, *values.shape))


def sketch(A: Floats, start: Floats, count: int) -> tuple[Floats, Floats]:
    """About the `count` largest squared singular values of A, and their right singular vectors.

    A value that stands clear of the rest is found closely. One within the noise comes out a little low.
    """
    V = start
    for _ in range(ROUNDS):
        V = np.linalg.qr(A.T @ (A @ V))[0]
    image = A @ V
    values, turn = leading_eigen(image.T @ image, count)
    return np.maximum(values, 0.0), V @ turn


@lru_cache(maxsize=4)
def _mixtures(rows: int, count: int) -> Floats:
    return np.random.default_rng(0).standard_normal((rows, count))
