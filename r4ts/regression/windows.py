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
from r4ts.regression.eigen import diagonals, smaller_gram

FEW = 120  # responses; with more, no matrix that is square in them is decomposed


class Responses(NamedTuple):
    """Responses, with the products of them that a design needs."""

    Y: Floats
    reduced: Floats  # T
    explained: Floats | None  # Y'PY, if there are few responses

    @staticmethod
    def of(design: "Ridge | Identity", Y: Floats, reduced: Floats) -> "Responses":
        explained = reduced.mT @ design.weigh(reduced) if Y.shape[2] <= FEW else None
        return Responses(Y, reduced, explained)


@dataclass(frozen=True, eq=False)
class Identity:
    """The case X = I, in which P = I and T = Y."""

    rows: Floats  # how many each window has

    def reduce(self, Y: Floats, like: Responses | None = None) -> Responses:
        return Responses.of(self, Y, Y)

    def weigh(self, A: Floats) -> Floats:
        return A

    def lift(self, A: Floats) -> Floats:
        return A

    def level(self, Y: Floats) -> None:
        return None


@dataclass(frozen=True, eq=False)
class Ridge:
    """With X centred, the hat matrix is P = X(X'X + ridge I)⁻¹X'. The work is on the smaller side of X.

    For a tall X:  T = X'Y,  B = (X'X + ridge I)⁻¹ T,    PY = XB.
    For a wide X:  T = Y,    B = X'(XX' + ridge I)⁻¹ T,  PY = Y − ridge (XX' + ridge I)⁻¹ Y.
    """

    X: Floats  # as it was given, since centring it takes longer than allowing for its mean
    present: Floats  # (windows, 1, n): 1 for a row, and 0 for padding
    rows: Floats  # how many each window has
    mean: Floats  # (windows, 1, p)
    ridges: Floats  # (windows, ridges); the first is that of the fit
    roots: Floats  # for each of those, the lower Cholesky factor of the centred Gram matrix plus the ridge

    @staticmethod
    def of(X: Floats, present: Floats, gram: Floats, ridges: Floats) -> "Ridge":
        """`gram` is `smaller_gram(X)`. A wide X has no padding."""
        rows = present.sum(axis=(1, 2))
        n = rows[:, None, None]
        mean = present @ X / n

        # The matrices can be large, so each step below works in the memory of the result.
        roots = np.empty((*ridges.shape, *gram.shape[1:]))
        centred = roots[:, 0]
        if X.shape[1] < X.shape[2]:  # XX' less its row and column means, plus its grand mean
            means = present @ gram / n
            np.add(means, (means - means.mean(axis=2, keepdims=True)).mT, out=centred)
        else:  # X'X − n mean'mean
            np.multiply(n * mean, mean.mT, out=centred)
        np.subtract(gram, centred, out=centred)
        roots[:, 1:] = centred[:, None]
        diagonals(roots)[:] += ridges[..., None]
        for matrix in roots.reshape(-1, *gram.shape[1:]):
            _, failed = lapack.dpotrf(matrix.T, overwrite_a=1)
            if failed:
                raise np.linalg.LinAlgError("the ridge is too small for this design")
        return Ridge(X=X, present=present, rows=rows, mean=mean, ridges=ridges, roots=roots)

    def __getitem__(self, windows: slice) -> "Ridge":
        return Ridge(**{name: np.ascontiguousarray(part[windows]) for name, part in vars(self).items()})

    @property
    def wide(self) -> bool:
        return bool(self.X.shape[1] < self.X.shape[2])

    def freedom(self) -> Floats:
        """The effective number of predictors: tr P = size − ridge ‖L⁻¹‖², for the Cholesky factor L."""
        squares = []
        for root in self.roots[:, 0].astype(np.float32):  # single precision is enough to choose a rank by
            inverse = lapack.strtri(root.T, overwrite_c=1)[0].T
            squares.append(np.vdot(inverse, inverse))
        return self.roots.shape[2] - self.ridges[:, 0] * squares

    def level(self, Y: Floats) -> Floats:
        """The column means, which are the fit where X is at its mean."""
        return self.present @ Y / self.rows[:, None, None]

    def reduce(self, Y: Floats, like: Responses | None = None) -> Responses:
        """Y with its T. To save time, give responses that it is `like` but for a few cells."""
        if self.wide:
            return Responses.of(self, Y, Y)
        if like is None or like.explained is not None:
            return self.given(Y, self.X.mT @ Y)
        return Responses.of(self, Y, like.reduced + self._moments_of_change(like.Y, Y))

    def given(self, Y: Floats, products: Floats) -> Responses:
        """As `reduce`, from the `products` X'Y of a tall X that is not centred."""
        return Responses.of(self, Y, self._centre(products, Y))

    def weigh(self, A: Floats) -> Floats:
        if not self.wide:
            return self._solve(A)
        centred = A - self.level(A)
        return centred - self.ridges[:, :1, None] * self._solve(centred)

    def lift(self, A: Floats) -> Floats:
        return A if self.wide else self.X @ A - self.present.mT * (self.mean @ A)

    def coefficients(self, Y: Floats, which: int = 0) -> Floats:
        """The B of full rank, at one of the ridges."""
        if self.wide:
            return self._moments(self._solve(Y, which))
        return self._solve(self._moments(Y), which)

    def dual(self, Y: Floats, which: int = 0) -> Floats:
        """For a wide X, the G that gives that B as X'G, with X as it was given."""
        solved = self._solve(Y, which)
        return solved - self.level(solved)

    def forecasts(self, centred: Floats, responses: Responses) -> Floats:
        """Some centred rows times each ridge's B: window by ridge by row by response. No B is formed."""
        n_windows, n_rows, _ = centred.shape
        n_ridges = self.ridges.shape[1]
        right_side = self.X @ centred.mT if self.wide else centred.mT
        solved = np.concatenate([self._solve(right_side, which) for which in range(n_ridges)], axis=2)
        if self.wide:
            solved = solved - self.level(solved)
        return (solved.mT @ responses.reduced).reshape(n_windows, n_ridges, n_rows, -1)

    def _moments(self, A: Floats) -> Floats:
        """X'A, for the centred X."""
        return self._centre(self.X.mT @ A, A)

    def _moments_of_change(self, old: Floats, new: Floats) -> Floats:
        """X'(new − old) for the centred X, where few cells differ. Many responses come in a stack of one."""
        _, n, m = new.shape
        cells = np.flatnonzero(new != old)
        rows, columns = np.divmod(cells, m)
        changes = new.take(cells) - old.take(cells)
        products = (coo_array((changes, (columns, rows)), (m, n)) @ self.X[0]).T
        column_sums = np.bincount(columns, changes, m)
        return blas.dger(-1.0, self.mean[0, 0], column_sums, a=products, overwrite_a=1)  # − mean' column_sums

    def _centre(self, products: Floats, A: Floats) -> Floats:
        """From X'A to the same for the centred X."""
        return products - self.mean.mT * (self.present @ A)

    def _solve(self, A: Floats, which: int = 0) -> Floats:
        """(Gram + ridge I)⁻¹ A."""
        solved = A.mT.copy().mT  # each window's in LAPACK's order, so that it is solved in place
        for root, columns in zip(self.roots[:, which].mT, solved, strict=True):
            lapack.dpotrs(root, columns, overwrite_b=1)
        return solved


class Sliding:
    """The `smaller_gram` of overlapping windows of X, and X'Y where X is tall, each from the one before."""

    def __init__(self, X: Floats, Y: Floats) -> None:
        self._X, self._Y = X, Y
        self._start, self._stop = 0, 0
        self._gram = np.empty((0, 0))
        self._products = np.empty((0, 0))

    def of(self, start: int, stop: int) -> tuple[Floats, Floats | None]:
        """Those of a window, each as a stack of one that the next call may overwrite."""
        X = self._X[start:stop]
        wide = stop - start < X.shape[1]
        was_wide = self._stop - self._start < X.shape[1]
        mostly_new = self._stop - start <= (stop - start) / 2
        if wide != was_wide or mostly_new:
            self._gram = smaller_gram(X)
            self._products = np.empty((0, 0)) if wide else X.T @ self._Y[start:stop]
        elif wide:
            self._slide_wide(start, stop)
        else:
            self._slide_tall(start, stop)
        self._start, self._stop = start, stop
        return self._gram[None], None if wide else self._products[None]

    def _slide_wide(self, start: int, stop: int) -> None:
        """Keep the block of XX' that the two windows share, and border it with the new rows."""
        shared = self._stop - start
        gram = np.empty((stop - start, stop - start))
        gram[:shared, :shared] = self._gram[-shared:, -shared:]
        gram[shared:] = self._X[self._stop : stop] @ self._X[start:stop].T
        gram[:shared, shared:] = gram[shared:, :shared].T
        self._gram = gram

    def _slide_tall(self, start: int, stop: int) -> None:
        """X'A += X[new]'A[new] − X[old]'A[old], in place, for A = X and A = Y."""
        new, old = slice(self._stop, stop), slice(self._start, start)
        signed = np.concatenate([self._X[new], -self._X[old]])
        for total, A in ((self._gram, self._X), (self._products, self._Y)):
            rows = np.concatenate([A[new], A[old]])
            blas.dgemm(1.0, rows.T, signed.T, beta=1.0, c=total.T, trans_b=1, overwrite_c=1)


def along_stack(first: Floats, X: Floats, A: Floats, step: int) -> Floats:
    """X'A for a stack of windows that move on by `step` rows, given that of the `first`."""
    changes = X[1:, -step:].mT @ A[1:, -step:]  # the rows that enter
    changes -= X[:-1, :step].mT @ A[:-1, :step]  # and those that leave
    return np.cumsum(np.concatenate([first, changes]), axis=0)
