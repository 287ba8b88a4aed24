"""Ridge regression by Cholesky factors, for windows that are fitted once at a few large ridges.

`design.factorise` serves every ridge, zero included, but its eigenvectors cost ten times as much.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from r4ts.arrays import Floats


@dataclass(frozen=True, eq=False)
class Ridge:
    """With X centred, the hat matrix is P = X(X'X + ridge I)⁻¹X'. The work is on the smaller side of X.

    So B = (X'X + ridge I)⁻¹ X'Y for a tall X, and B = X'(XX' + ridge I)⁻¹ Y for a wide one.
    """

    X: Floats  # as it was given, since centring a large one takes longer than allowing for its mean
    mean: Floats
    ridges: tuple[float, ...]  # the first is that of the fit
    roots: list[Floats]  # for each, the upper Cholesky factor of the centred Gram matrix plus the ridge

    @staticmethod
    def of(X: Floats, ridges: tuple[float, ...], gram: Floats | None = None) -> "Ridge":
        """`gram` is `smaller_gram(X)`, if that is known."""
        gram, mean = smaller_gram(X) if gram is None else gram, column_means(X)
        if len(X) < len(mean):
            means = column_means(gram)
            gram = gram - means - (means - means.mean())[:, None]
        else:
            gram = gram - len(X) * mean * mean[:, None]
        return Ridge(X, mean, ridges, [_root(gram, ridge) for ridge in ridges])

    @property
    def wide(self) -> bool:
        return len(self.X) < len(self.mean)

    def freedom(self) -> float:
        """The effective number of predictors, which is the trace of P."""
        inverse = lapack.dtrtri(self.roots[0])[0].T
        return len(inverse) - self.ridges[0] * float(np.vdot(inverse, inverse))

    def project(self, A: Floats) -> Floats:
        """PA."""
        if not self.wide:
            return self.X @ (B := self.coefficients(A)) - self.mean @ B
        A = A - column_means(A)
        return A - self.ridges[0] * self._solve(A)

    def explained(self, Y: Floats) -> Floats:
        """Y'PY."""
        if self.wide:
            return Y.T @ self.project(Y)
        moments = self._moments(Y)
        return moments.T @ self._solve(moments)

    def coefficients(self, Y: Floats, which: int = 0) -> Floats:
        """The B of full rank, at one of the ridges."""
        return self._moments(self._solve(Y, which)) if self.wide else self._solve(self._moments(Y), which)

    def forecasts(self, centred: Floats, Y: Floats) -> Floats:
        """Some centred rows times each ridge's B, ridge by row by response. Only a small B is formed."""
        ridges = range(len(self.roots))
        if len(centred) > len(self.mean) / len(ridges) and not self.wide:
            moments = self._moments(Y)
            return np.array([centred @ self._solve(moments, which) for which in ridges])
        rows = self.X @ centred.T if self.wide else centred.T
        solved = np.concatenate([self._solve(rows, which) for which in ridges], axis=1)
        weights = solved if self.wide else self.X @ solved
        return ((weights - column_means(weights)).T @ Y).reshape(len(ridges), len(centred), -1)

    def _moments(self, A: Floats) -> Floats:
        """X'A, for the centred X."""
        return (A.T @ self.X).T - self.mean[:, None] * (np.ones(len(A)) @ A)

    def _solve(self, A: Floats, which: int = 0) -> Floats:
        return lapack.dpotrs(self.roots[which], A)[0] if A.size else A


def column_means(A: Floats) -> Floats:
    return np.full(len(A), 1 / len(A)) @ A  # several times as quick as A.mean(axis=0)


def smaller_gram(X: Floats) -> Floats:
    """X'X, or XX' if that is smaller."""
    return X @ X.T if len(X) < X.shape[1] else X.T @ X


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


def _root(gram: Floats, ridge: float) -> Floats:
    shifted = gram.copy()
    shifted.ravel()[:: len(gram) + 1] += ridge
    root, failed = lapack.dpotrf(shifted.T, overwrite_a=1)
    if failed:
        raise np.linalg.LinAlgError("the ridge is too small for this design")
    return root
