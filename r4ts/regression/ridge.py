"""The designs of a stack of windows: X = I, or a ridge regression by Cholesky factors.

A stack's first axis counts its windows. A window with fewer rows than the others is padded with zeros in
front, which `present` tells from its own rows.

`design.factorise` serves every ridge, zero included, but its eigenvectors cost ten times as much.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from r4ts.arrays import Floats
from r4ts.regression.eigen import diagonals


@dataclass(frozen=True, eq=False)
class Identity:
    """The case X = I, whose hat matrix is P = I."""

    rows: Floats  # how many each window has

    def project(self, A: Floats) -> Floats:
        return A

    def level(self, Y: Floats) -> None:
        return None


@dataclass(frozen=True, eq=False)
class Ridge:
    """With X centred, the hat matrix is P = X(X'X + ridge I)⁻¹X'. The work is on the smaller side of X.

    So B = (X'X + ridge I)⁻¹ X'Y for a tall X, and B = X'(XX' + ridge I)⁻¹ Y for a wide one.
    """

    X: Floats  # as it was given, since centring it takes longer than allowing for its mean
    present: Floats  # (windows, 1, n): 1 for a row, and 0 for padding
    rows: Floats
    mean: Floats  # (windows, 1, p)
    ridges: Floats  # by window; the first is that of the fit
    roots: Floats  # for each of those, the lower Cholesky factor of the centred Gram matrix plus the ridge

    @staticmethod
    def of(X: Floats, present: Floats, gram: Floats, ridges: Floats) -> "Ridge":
        """`gram` is `smaller_gram(X)`. A wide X has no padding."""
        rows = present.sum(axis=(1, 2))
        mean, roots = present @ X / rows[:, None, None], np.empty((*ridges.shape, *gram.shape[1:]))
        if X.shape[1] < X.shape[2]:
            means = present @ gram / rows[:, None, None]
            np.add(means, (means - means.mean(axis=2, keepdims=True)).mT, out=roots[:, 0])
        else:
            np.multiply(rows[:, None, None] * mean, mean.mT, out=roots[:, 0])
        roots[:, 1:] = np.subtract(gram, roots[:, 0], out=roots[:, 0])[:, None]
        diagonals(roots)[:] += ridges[..., None]
        for matrix in roots.reshape(-1, *gram.shape[1:]):
            if lapack.dpotrf(matrix.T, overwrite_a=1)[1]:
                raise np.linalg.LinAlgError("the ridge is too small for this design")
        return Ridge(X, present, rows, mean, ridges, roots)

    def __getitem__(self, windows: slice) -> "Ridge":
        return Ridge(*(np.ascontiguousarray(part[windows]) for part in vars(self).values()))

    @property
    def wide(self) -> bool:
        return bool(self.X.shape[1] < self.X.shape[2])

    def freedom(self) -> Floats:
        """The effective number of predictors, which is the trace of P."""
        roots = self.roots[:, 0].astype(np.float32)  # which is enough to choose a rank by
        inverses = (lapack.strtri(root.T, overwrite_c=1)[0].T for root in roots)
        return self.roots.shape[2] - self.ridges[:, 0] * [np.vdot(one, one) for one in inverses]

    def level(self, Y: Floats) -> Floats:
        """The column means, which are the fit where X is at its mean."""
        return self.present @ Y / self.rows[:, None, None]

    def project(self, A: Floats) -> Floats:
        """PA."""
        if not self.wide:
            return self.X @ (B := self.coefficients(A)) - self.present.mT * (self.mean @ B)
        A = A - self.level(A)
        return A - self.ridges[:, :1, None] * self._solve(A)

    def explained(self, Y: Floats) -> Floats:
        """Y'PY."""
        if self.wide:
            return Y.mT @ self.project(Y)
        moments = self._moments(Y)
        return moments.mT @ self._solve(moments)

    def coefficients(self, Y: Floats, which: int = 0) -> Floats:
        """The B of full rank, at one of the ridges."""
        return self._moments(self._solve(Y, which)) if self.wide else self._solve(self._moments(Y), which)

    def forecasts(self, centred: Floats, Y: Floats) -> Floats:
        """Some centred rows times each ridge's B: window by ridge by row by response. No B is formed."""
        (windows, rows, p), ridges = centred.shape, self.ridges.shape[1]
        given = self.X @ centred.mT if self.wide else centred.mT
        solved = np.concatenate([self._solve(given, which) for which in range(ridges)], axis=2)
        if self.wide:
            forecasts = (solved - self.level(solved)).mT @ Y
        elif ridges * rows * (p + Y.shape[2]) > p * Y.shape[2]:  # the cheaper order of the products
            forecasts = solved.mT @ self._moments(Y)
        else:
            forecasts = (self.X @ solved).mT @ Y - (self.mean @ solved).mT * (self.present @ Y)
        return forecasts.reshape(windows, ridges, rows, -1)

    def _moments(self, A: Floats) -> Floats:
        """X'A, for the centred X."""
        return (A.mT @ self.X).mT - self.mean.mT * (self.present @ A)

    def _solve(self, A: Floats, which: int = 0) -> Floats:
        solved = A.mT.copy().mT  # each window's in LAPACK's order, so that it is solved in place
        for root, columns in zip(self.roots[:, which].mT, solved, strict=True):
            lapack.dpotrs(root, columns, overwrite_b=1)
        return solved


def smaller_gram(X: Floats) -> Floats:
    """X'X, or XX' if that is smaller."""
    return X @ X.mT if X.shape[-2] < X.shape[-1] else X.mT @ X


class SlidingGram:
    """`smaller_gram` of windows of X that move on, each from the one before."""

    def __init__(self, X: Floats) -> None:
        self.X, self.start, self.stop, self.gram = X, 0, 0, np.empty((0, 0))

    def of(self, start: int, stop: int) -> Floats:
        X, rows, shared = self.X, stop - start, self.stop - start
        wide, was_wide = rows < X.shape[1], self.stop - self.start < X.shape[1]
        if wide != was_wide or shared <= rows / 2:
            gram = smaller_gram(X[start:stop])
        elif wide:
            gram = np.empty((rows, rows))
            gram[:shared, :shared], gram[shared:] = (
                self.gram[-shared:, -shared:],
                X[self.stop : stop] @ X[start:stop].T,
            )
            gram[:shared, shared:] = gram[shared:, :shared].T
        else:
            new, old = X[self.stop : stop], X[self.start : start]
            gram = self.gram + np.concatenate([new, -old]).T @ np.concatenate([new, old])
        self.start, self.stop, self.gram = start, stop, gram
        return gram
