"""Leading eigenvectors, without computing the others, and orthonormal bases: of a matrix, or of a stack."""

import numpy as np
from scipy.linalg import lapack

from r4ts.arrays import Floats

WORST_CONDITION = 1e3  # of columns that are made orthonormal through their Gram matrix, which squares it


def leading_eigen(S: Floats, count: int) -> tuple[Floats, Floats]:
    """The `count` largest eigenvalues of the symmetric S, falling, and their vectors as columns."""
    size = S.shape[-1]
    if 0 < 5 * count <= size:
        stack = S.reshape(-1, size, size)
        values, vectors = np.empty((len(stack), count)), np.empty((len(stack), size, count))
        for k, matrix in enumerate(stack):
            rising, vectors[k, :, ::-1], found, _, failed = lapack.dsyevr(matrix, 1, "I", il=size - count + 1)
            if failed or found != count:
                break
            values[k] = rising[count - 1 :: -1]
        else:
            return values.reshape(*S.shape[:-2], count), vectors.reshape(*S.shape[:-1], count)
    values, vectors = np.linalg.eigh(S)
    return values[..., ::-1][..., :count], np.ascontiguousarray(vectors[..., ::-1][..., :count])


def leading_directions(Z: Floats, count: int) -> tuple[Floats, Floats]:
    """The `count` largest squared singular values of Z, and its right singular vectors as columns.

    The work is done on the smaller side of Z, so no matrix is square in the larger one.
    """
    if Z.shape[-2] >= Z.shape[-1]:
        values, vectors = leading_eigen(Z.mT @ Z, count)
        return np.maximum(values, 0.0), vectors
    values, left = leading_eigen(Z @ Z.mT, count)
    return np.maximum(values, 0.0), np.linalg.qr(Z.mT @ left)[0]


def orthonormal(A: Floats) -> Floats:
    """The Q of A = QR, for a stack. A column of zeros stays one.

    It is by Cholesky's method where that is accurate, since that is several times as quick.
    """
    if not A.size:
        return A
    gram = A.mT @ A
    sizes = np.sqrt(diagonals(gram))
    diagonals(gram)[sizes == 0] = 1.0
    for matrix in gram:  # becomes the transpose of R⁻¹
        root, failed = lapack.dpotrf(matrix.T, overwrite_a=1)
        if failed:
            break
        lapack.dtrtri(root, overwrite_c=1)
    else:
        if (diagonals(gram) * sizes < WORST_CONDITION).all():
            return A @ gram.mT
    return np.linalg.qr(A)[0] * (sizes > 0)[:, None]


def diagonals(stack: Floats) -> Floats:
    """A view that can be written to."""
    view = stack.diagonal(0, -2, -1)
    view.flags.writeable = True
    return view
