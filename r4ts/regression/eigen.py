"""Leading eigenvectors, without computing the others, and orthonormal bases."""

import numpy as np
from scipy.linalg import lapack

from r4ts.arrays import Floats

WORST_CONDITION = 1e3  # of columns that are made orthonormal through their Gram matrix, which squares it


def leading_eigen(S: Floats, count: int) -> tuple[Floats, Floats]:
    """The `count` largest eigenvalues of the symmetric S, falling, and their vectors as columns."""
    size = len(S)
    count = min(count, size)
    if count == 0:
        return np.empty(0), np.empty((size, 0))
    if 3 * count <= size:
        values, vectors, found, _, failed = lapack.dsyevr(S, range="I", il=size - count + 1, iu=size)
        if not failed and found == count:
            return values[count - 1 :: -1], np.ascontiguousarray(vectors[:, count - 1 :: -1])
    values, vectors, failed = lapack.dsyevd(S)
    if failed:
        values, vectors = np.linalg.eigh(S)
    return values[::-1][:count], np.ascontiguousarray(vectors[:, ::-1][:, :count])


def leading_directions(Z: Floats, count: int) -> tuple[Floats, Floats]:
    """The `count` largest squared singular values of Z, and its right singular vectors as columns.

    The work is done on the smaller side of Z, so no matrix is square in the larger one.
    """
    rows, columns = Z.shape
    if rows >= columns:
        values, vectors = leading_eigen(Z.T @ Z, count)
        return np.maximum(values, 0.0), vectors
    values, left = leading_eigen(Z @ Z.T, count)
    return np.maximum(values, 0.0), np.linalg.qr(Z.T @ left)[0]


def orthonormal(A: Floats) -> Floats:
    """The Q of A = QR; by Cholesky's method where that is accurate, since it is several times as quick."""
    if not A.size:
        return A
    root, failed = lapack.dpotrf(A.T @ A)
    sizes = root.diagonal().tolist()
    if failed or max(sizes) > WORST_CONDITION * min(sizes):
        return np.linalg.qr(A)[0]
    return A.dot(lapack.dtrtri(root)[0])
