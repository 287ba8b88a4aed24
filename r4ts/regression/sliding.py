"""Cross products of windows that overlap, each from those of the window before."""

import numpy as np
from scipy.linalg import blas

from r4ts.arrays import Floats


def smaller_gram(X: Floats) -> Floats:
    """X'X, or XX' if that is smaller."""
    return X @ X.mT if X.shape[-2] < X.shape[-1] else X.mT @ X


class Sliding:
    """The `smaller_gram` of windows of X that move on, and X'Y where X is tall."""

    def __init__(self, X: Floats, Y: Floats) -> None:
        self.X, self.Y, self.start, self.stop = X, Y, 0, 0
        self.gram = self.products = np.empty((0, 0))

    def of(self, start: int, stop: int) -> tuple[Floats, Floats | None]:
        """Each as a stack of one, which the next call may overwrite."""
        X, rows, shared = self.X, stop - start, self.stop - start
        new, old = slice(self.stop, stop), slice(self.start, start)
        wide, was_wide = rows < X.shape[1], self.stop - self.start < X.shape[1]
        if wide != was_wide or shared <= rows / 2:
            self.gram = smaller_gram(X[start:stop])
            self.products = np.empty((0, 0)) if wide else X[start:stop].T @ self.Y[start:stop]
        elif wide:
            gram = np.empty((rows, rows))
            gram[:shared, :shared] = self.gram[-shared:, -shared:]
            gram[shared:] = X[new] @ X[start:stop].T
            gram[:shared, shared:], self.gram = gram[shared:, :shared].T, gram
        else:
            signed = np.concatenate([X[new], -X[old]]).T
            for total, A in ((self.gram, X), (self.products, self.Y)):  # in place
                blas.dgemm(1.0, np.concatenate([A[new], A[old]]).T, signed, 1.0, total.T, 0, 1, overwrite_c=1)
        self.start, self.stop = start, stop
        return self.gram[None], None if wide else self.products[None]


def along_stack(first: Floats, X: Floats, A: Floats, step: int) -> Floats:
    """X'A for a stack of windows that move on by `step` rows, given that of the `first`."""
    changes = X[1:, -step:].mT @ A[1:, -step:] - X[:-1, :step].mT @ A[:-1, :step]
    return np.cumsum(np.concatenate([first, changes]), axis=0)
