"""What the other series of a row imply for each one, under a covariance held in full or as factors."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from r4ts.arrays import Floats, Ints, Mask


class Covariance(Protocol):
    @property
    def specific(self) -> Floats:
        """The variance of each series given all the others."""

    @property
    def variances(self) -> Floats: ...

    def given(self, x: Floats, used: Mask) -> tuple[Floats, Floats]:
        """The mean and variance of each series given the `used` values of x, its own left out."""

    def correlations(self, series: Ints) -> Floats:
        """Of some series (the rows) with every series."""

    def times(self, x: Floats) -> Floats:
        """The rows of x, times the matrix."""

    def spanning(self, extra: Floats) -> "Covariance":
        """For a row in which some values span a gap, and so have `extra` variance.

        That is the part of their moves in the gap that the other series did not show, so series that were
        shut together share it.
        """


@dataclass(frozen=True, eq=False)
class FullCovariance:
    matrix: Floats
    precision: Floats
    specific: Floats

    @staticmethod
    def of(matrix: Floats) -> "FullCovariance":
        root, failed = lapack.dpotrf(matrix)
        if failed:
            raise np.linalg.LinAlgError("the covariance is not positive definite")
        inverse_root = lapack.dtrtri(root)[0]
        precision = inverse_root @ inverse_root.T
        return FullCovariance(matrix, precision, 1 / precision.diagonal())

    @property
    def variances(self) -> Floats:
        return self.matrix.diagonal()

    def given(self, x: Floats, used: Mask) -> tuple[Floats, Floats]:
        P, out = self.precision, (~used).nonzero()[0]
        if not len(out):
            return x - self.specific * P.dot(x), self.specific
        filled = np.where(used, x, 0.0)
        rows = P[out]
        block = rows[:, out]
        inverse = 1 / block if len(out) == 1 else np.linalg.inv(block)
        weights = inverse @ rows
        filled[out] = -(weights @ filled)
        diagonal = P.diagonal() - (weights * rows).sum(axis=0)  # of the precision among the used series
        diagonal[out] = 1 / inverse.diagonal()
        return filled - (P @ filled) / diagonal, 1 / diagonal

    def correlations(self, series: Ints) -> Floats:
        sd = np.sqrt(self.variances)
        return self.matrix[series] / (sd * sd[series, None])

    def times(self, x: Floats) -> Floats:
        return x @ self.matrix

    def spanning(self, extra: Floats) -> "FullCovariance":
        block, matrix = np.ix_(extra > 0, extra > 0), self.matrix.copy()
        unseen = np.linalg.inv(self.precision[block])
        sizes = np.sqrt(extra[extra > 0] / unseen.diagonal())
        matrix[block] += unseen * sizes * sizes[:, None]
        return FullCovariance.of(matrix)


@dataclass(frozen=True, eq=False)
class FactorCovariance:
    """LL' + diag(noise). Time and memory grow with the number of series, not with its square."""

    L: Floats
    noise: Floats
    specific: Floats
    spread: Floats  # L times the factors' covariance given every series
    doubt: Floats  # the variance of each series' common part, given every series

    @staticmethod
    def of(L: Floats, noise: Floats) -> "FactorCovariance":
        spread = L @ _posterior(L, 1 / noise)
        doubt = np.vecdot(spread, L)
        return FactorCovariance(L, noise, noise + doubt / (1 - doubt / noise), spread, doubt)

    @cached_property
    def variances(self) -> Floats:
        return np.vecdot(self.L, self.L) + self.noise

    def given(self, x: Floats, used: Mask) -> tuple[Floats, Floats]:
        trust, values, out = used / self.noise, np.where(used, x, 0.0), (~used).nonzero()[0]
        evidence = (trust * values) @ self.L
        if len(out) > self.L.shape[1]:
            spread = self.L @ _posterior(self.L, trust)
            common, doubt = spread @ evidence, np.vecdot(spread, self.L)
        else:  # Woodbury's identity takes the few unused series out
            shared = self.spread @ self.L[out].T
            extra = shared @ np.linalg.inv(np.diag(self.noise[out]) - shared[out])
            common = self.spread @ evidence
            common, doubt = common + extra @ common[out], self.doubt + np.vecdot(extra, shared)
        leverage = doubt * trust
        return (common - leverage * values) / (1 - leverage), self.noise + doubt / (1 - leverage)

    def correlations(self, series: Ints) -> Floats:
        sd = np.sqrt(self.variances)
        products = self.L[series] @ self.L.T / (sd * sd[series, None])
        products[np.arange(len(series)), series] = 1.0
        return products

    def times(self, x: Floats) -> Floats:
        return x @ self.L @ self.L.T + x * self.noise

    def spanning(self, extra: Floats) -> "FactorCovariance":
        unseen = self.L @ np.linalg.cholesky(_posterior(self.L, (extra == 0) / self.noise))
        rows = extra / (np.vecdot(unseen, unseen) + self.noise)
        return FactorCovariance.of(
            np.hstack([self.L, unseen * np.sqrt(rows)[:, None]]), self.noise * (1 + rows)
        )


def _posterior(L: Floats, trust: Floats) -> Floats:
    """The factors' covariance, given series whose noise has the precisions `trust`."""
    return np.asarray(np.linalg.inv(np.eye(L.shape[1]) + (L.T * trust) @ L))
