"""What the other series of a row imply for each one, under a covariance held in full or as factors."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from r4ts.arrays import Floats, Mask


def invert(matrix: Floats) -> Floats | None:
    """The inverse of a symmetric matrix, or None if it is not positive definite."""
    root, failed = lapack.dpotrf(matrix)
    if failed:
        return None
    inverse_root = lapack.dtrtri(root)[0]
    return inverse_root @ inverse_root.T


class Covariance(Protocol):
    @property
    def specific(self) -> Floats:
        """The variance of each series given all the others."""

    def given(self, x: Floats, used: Mask) -> tuple[Floats, Floats]:
        """The mean and variance of each series given the `used` values of x, its own left out."""

    def correlations(self, series: int) -> Floats:
        """Of one series with every series."""


@dataclass(frozen=True, eq=False)
class FullCovariance:
    matrix: Floats
    precision: Floats
    specific: Floats

    @staticmethod
    def of(matrix: Floats) -> "FullCovariance":
        precision = invert(matrix)
        if precision is None:
            raise np.linalg.LinAlgError("the covariance is not positive definite")
        return FullCovariance(matrix, precision, 1 / precision.diagonal())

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

    def correlations(self, series: int) -> Floats:
        variances = self.matrix.diagonal()
        return self.matrix[series] / np.sqrt(variances * variances[series])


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
        spread = L @ np.linalg.inv(np.eye(L.shape[1]) + (L.T / noise) @ L)
        doubt = np.vecdot(spread, L)
        return FactorCovariance(L, noise, noise + doubt / (1 - doubt / noise), spread, doubt)

    def given(self, x: Floats, used: Mask) -> tuple[Floats, Floats]:
        trust, values, out = used / self.noise, np.where(used, x, 0.0), (~used).nonzero()[0]
        evidence, k = (trust * values) @ self.L, self.L.shape[1]
        if len(out) > k:
            spread = self.L @ np.linalg.inv(np.eye(k) + (self.L.T * trust) @ self.L)
            common, doubt = spread @ evidence, np.vecdot(spread, self.L)
        else:  # Woodbury's identity takes the few unused series out
            shared = self.spread @ self.L[out].T
            extra = shared @ np.linalg.inv(np.diag(self.noise[out]) - shared[out])
            common = self.spread @ evidence
            common, doubt = common + extra @ common[out], self.doubt + np.vecdot(extra, shared)
        leverage = doubt * trust
        return (common - leverage * values) / (1 - leverage), self.noise + doubt / (1 - leverage)

    def correlations(self, series: int) -> Floats:
        variances = np.vecdot(self.L, self.L) + self.noise
        return self.L @ self.L[series] / np.sqrt(variances * variances[series])
