"""The covariance of a row's values, as factors plus noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from r4ts.arrays import Floats, Ints, Mask
from r4ts.regression.eigen import diagonals


@dataclass(frozen=True, eq=False)
class Covariance:
    """LL' + diag(noise). Time and memory grow with the series times the factors, not with their square."""

    L: Floats
    noise: Floats
    posterior: Floats  # the factors' covariance, given the `known` series
    doubt: Floats  # and the variance of each series' common part

    @staticmethod
    def of(L: Floats, noise: Floats, known: Mask | bool = True) -> "Covariance":
        L, root = np.ascontiguousarray(L), _posterior_root(L, known / noise)
        return Covariance(L, noise, root @ root.T, np.vecdot(spread := L @ root, spread))

    @staticmethod
    def each(matrices: Floats) -> list["Covariance"]:
        """Of any positive definite matrices, with as many factors as series.

        The noise is a share of the specific variances that Gershgorin's theorem shows to be safe.
        """
        precisions, rest = np.asarray(np.linalg.inv(matrices), float), matrices.copy()
        sd = 1 / np.sqrt(diagonals(precisions))
        share = 0.9 / (np.vecdot(np.abs(precisions), sd[:, None]) * sd).max(axis=1, keepdims=True)
        diagonals(rest)[:] -= (noise := share * sd**2)
        L = np.linalg.cholesky(rest)
        posteriors = np.linalg.inv(np.eye(L.shape[2]) + (L.mT / noise[:, None]) @ L)
        return list(map(Covariance, L, noise, posteriors, noise * (1 - share)))

    @property
    def specific(self) -> Floats:
        """The variance of each series given all the others."""
        return self.noise**2 / (self.noise - self.doubt)

    @cached_property
    def variances(self) -> Floats:
        return np.vecdot(self.L, self.L) + self.noise

    def correlations(self, series: int) -> Floats:
        """Of one series with each of the others, and zero with itself."""
        products = self.L.dot(self.L[series])
        products[series] = 0.0
        return products / np.sqrt(self.variances * self.variances[series])

    def times(self, x: Floats) -> Floats:
        """The rows of x, times the matrix."""
        return x @ self.L @ self.L.T + x * self.noise

    def among(self, series: int, places: Ints) -> "Covariance":
        """With these series at some `places`, and unrelated ones of unit variance at the others."""
        if len(places) == series:
            return self
        L, noise, doubt = np.zeros((series, self.L.shape[1])), np.ones(series), np.zeros(series)
        L[places], noise[places], doubt[places] = self.L, self.noise, self.doubt
        return Covariance(L, noise, self.posterior, doubt)

    def spanning(self, extra: Floats, known: Mask) -> "Covariance":
        """Given only the `known` values of a row, some of which span a gap and so have `extra` variance.

        That is the part of their moves in the gap that the other series did not show, so series that were
        shut together share it.
        """
        if not len(shut := extra.nonzero()[0]):
            return Covariance.of(self.L, self.noise, known)
        unseen, noise = self.L[shut] @ _posterior_root(self.L, (extra == 0) / self.noise), self.noise.copy()
        if len(shut) < unseen.shape[1]:  # so many factors are enough for so few series
            unseen = np.tril(lapack.dgeqrf(unseen.T)[0][: len(shut)].T)
        rows = extra[shut] / (np.vecdot(unseen, unseen) + noise[shut])
        added = np.zeros((len(noise), unseen.shape[1]))
        added[shut], noise[shut] = unseen * np.sqrt(rows)[:, None], noise[shut] * (1 + rows)
        return Covariance.of(np.hstack([self.L, added]), noise, known)


UNRELATED = Covariance(np.empty((0, 1)), np.empty(0), np.ones((1, 1)), np.empty(0))  # of no series


def _posterior_root(L: Floats, trust: Floats) -> Floats:
    """R, where RR' is the factors' covariance given series whose noise has the precisions `trust`."""
    scaled = L * np.sqrt(trust)[:, None]
    diagonals(precision := scaled.T @ scaled)[:] += 1.0
    root, failed = lapack.dpotrf(precision)
    if failed:
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    return lapack.dtrtri(root)[0]
