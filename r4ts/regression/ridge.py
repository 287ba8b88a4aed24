"""The designs of a stack of windows: X = I, or a ridge regression by Cholesky factors.

A stack's first axis counts its windows. One with fewer rows than the others is padded with zeros in front.

A design's hat matrix P is never formed. It `reduce`s responses Y to a matrix T of the smaller side of X, such
that Y'PY = T' weigh(T), and PY = lift(weigh(T)).

`design.factorise` serves every ridge, zero included, but its eigenvectors cost ten times as much.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.sparse import coo_array

from r4ts.arrays import Floats
from r4ts.regression.eigen import diagonals

FEW = 120  # responses; with more, no matrix that is square in them is decomposed


class Responses(NamedTuple):
    """As a design sees them."""

    Y: Floats
    reduced: Floats
    explained: Floats | None  # Y'PY, if there are few

    @staticmethod
    def of(design: "Ridge | Identity", Y: Floats, reduced: Floats) -> "Responses":
        return Responses(Y, reduced, reduced.mT @ design.weigh(reduced) if Y.shape[2] <= FEW else None)


@dataclass(frozen=True, eq=False)
class Identity:
    """The case X = I, in which P = I."""

    rows: Floats  # how many each window has

    def reduce(self, Y: Floats, like: Responses | None = None) -> Responses:
        return Responses.of(self, Y, Y)

    def weigh(self, A: Floats) -> Floats:
        return A

    lift = weigh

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

    def reduce(self, Y: Floats, like: Responses | None = None) -> Responses:
        """To X'Y for a tall X. If Y is `like` other responses but for a few cells, mend theirs.

        That is for many responses, and a single window.
        """
        if self.wide:
            return Responses.of(self, Y, Y)
        if like is None or like.explained is not None:
            return self.given(Y, self.X.mT @ Y)
        (_, n, m), cells = Y.shape, np.flatnonzero(Y != like.Y)
        (rows, columns), changes = np.divmod(cells, m), Y.take(cells) - like.Y.take(cells)
        added = (coo_array((changes, (columns, rows)), (m, n)) @ self.X[0]).T
        added = blas.dger(-1.0, self.mean[0, 0], np.bincount(columns, changes, m), a=added, overwrite_a=1)
        return Responses.of(self, Y, like.reduced + added)

    def given(self, Y: Floats, products: Floats) -> Responses:
        """The same, from the `products` X'Y of a tall X as it was given."""
        return Responses.of(self, Y, self._centred(products, Y))

    def weigh(self, A: Floats) -> Floats:
        if not self.wide:
            return self._solve(A)
        A = A - self.level(A)
        return A - self.ridges[:, :1, None] * self._solve(A)

    def lift(self, A: Floats) -> Floats:
        return A if self.wide else self.X @ A - self.present.mT * (self.mean @ A)

    def coefficients(self, Y: Floats, which: int = 0) -> Floats:
        """The B of full rank, at one of the ridges."""
        return self._moments(self._solve(Y, which)) if self.wide else self._solve(self._moments(Y), which)

    def forecasts(self, centred: Floats, responses: Responses) -> Floats:
        """Some centred rows times each ridge's B: window by ridge by row by response. No B is formed."""
        given, ridges = self.X @ centred.mT if self.wide else centred.mT, self.ridges.shape[1]
        solved = np.concatenate([self._solve(given, which) for which in range(ridges)], axis=2)
        forecasts = (solved - self.level(solved) if self.wide else solved).mT @ responses.reduced
        return forecasts.reshape(len(centred), ridges, centred.shape[1], -1)

    def _moments(self, A: Floats) -> Floats:
        """X'A, for the centred X."""
        return self._centred(self.X.mT @ A, A)

    def _centred(self, products: Floats, A: Floats) -> Floats:
        return products - self.mean.mT * (self.present @ A)

    def _solve(self, A: Floats, which: int = 0) -> Floats:
        solved = A.mT.copy().mT  # each window's in LAPACK's order, so that it is solved in place
        for root, columns in zip(self.roots[:, which].mT, solved, strict=True):
            lapack.dpotrs(root, columns, overwrite_b=1)
        return solved
