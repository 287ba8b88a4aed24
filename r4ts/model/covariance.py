"""What the other series of a row imply for each one, under a covariance held in full or as factors."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.compiled import compiled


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
        return next(FullCovariance.each(matrix[None]))

    @staticmethod
    def each(matrices: Floats) -> Iterator["FullCovariance"]:
        roots = np.linalg.inv(np.linalg.cholesky(matrices))
        precisions = roots.mT @ roots
        return map(FullCovariance, matrices, precisions, 1 / precisions.diagonal(0, 1, 2))

    @property
    def variances(self) -> Floats:
        return self.matrix.diagonal()

    def given(self, x: Floats, used: Mask) -> tuple[Floats, Floats]:
        mean, variance = np.empty(len(x)), np.empty(len(x))
        _sweep(self.precision.copy(), x, used, mean, variance)
        return mean, variance

    def correlations(self, series: Ints) -> Floats:
        sd = np.sqrt(self.variances)
        return self.matrix[series] / (sd * sd[series, None])

    def times(self, x: Floats) -> Floats:
        return x @ self.matrix

    def spanning(self, extra: Floats) -> "FullCovariance":
        shut, matrix = extra.nonzero()[0], self.matrix.copy()
        unseen = _inverse(self.precision[block := (shut[:, None], shut)])
        sizes = np.sqrt(extra[shut] / unseen.diagonal())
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

    @cached_property
    def standardised(self) -> Floats:
        return self.L / np.sqrt(self.variances)[:, None]

    def given(self, x: Floats, used: Mask) -> tuple[Floats, Floats]:
        trust, values, out = used / self.noise, np.where(used, x, 0.0), (~used).nonzero()[0]
        evidence = (trust * values) @ self.L
        if len(out) > self.L.shape[1]:
            spread = self.L @ _posterior(self.L, trust)
            common, doubt = spread @ evidence, np.vecdot(spread, self.L)
        else:  # Woodbury's identity takes the few unused series out
            common, doubt = self.spread @ evidence, self.doubt
            if len(out):
                shared = self.L[out] @ self.spread.T
                extra = _inverse(np.diag(self.noise[out]) - shared[:, out]) @ shared
                common, doubt = common + common[out] @ extra, doubt + np.einsum("ij,ij->j", extra, shared)
        leverage = doubt * trust
        return (common - leverage * values) / (1 - leverage), self.noise + doubt / (1 - leverage)

    def correlations(self, series: Ints) -> Floats:
        products = self.standardised[series] @ self.standardised.T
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
    scaled = L * np.sqrt(trust)[:, None]
    return _inverse(np.eye(L.shape[1]) + scaled.T @ scaled)


def _inverse(matrix: Floats) -> Floats:
    """Of a positive definite matrix."""
    if not len(matrix):
        return matrix
    root, failed = lapack.dpotrf(matrix)
    if failed:
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    inverse_root = lapack.dtrtri(root)[0]
    return inverse_root @ inverse_root.T


@compiled
def _sweep(A: Floats, x: Floats, used: Mask, mean: Floats, variance: Floats) -> None:
    """Sweep the precision matrix A on the unused series.

    That leaves the precision among the used ones, and in the others' rows their regressions on those.
    """
    for k in range(len(x)):
        if not used[k]:
            pivot = A[k, k]
            for i in range(len(x)):
                if i != k:
                    share = A[i, k] / pivot
                    for j in range(len(x)):
                        A[i, j] -= share * A[k, j]
                    A[i, k] = share
            for j in range(len(x)):
                A[k, j] /= pivot
            A[k, k] = -1 / pivot
    for i in range(len(x)):
        total = 0.0
        for j in range(len(x)):
            total += A[i, j] * x[j] if used[j] else 0.0
        mean[i], variance[i] = (x[i] - total / A[i, i], 1 / A[i, i]) if used[i] else (-total, -A[i, i])
