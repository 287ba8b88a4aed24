"""The covariance of a row's values, as factors plus noise: x = Lf + e, with f of unit variance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from r4ts.arrays import Floats, Ints, Mask
from r4ts.regression.eigen import diagonals

SAFE_SHARE = 0.9  # of the most noise that a full matrix is sure to hold, so that the rest has a root


@dataclass(frozen=True, eq=False)
class Covariance:
    """LL' + diag(noise). Time and memory grow with the series times the factors, not with their square."""

    L: Floats
    noise: Floats
    posterior: Floats  # the factors' covariance given the known series: (I + L' diag(known / noise) L)⁻¹
    common_variance: Floats  # of each series' common part given them: the diagonal of L posterior L'

    @staticmethod
    def from_factors(L: Floats, noise: Floats, known: Mask | bool = True) -> "Covariance":
        L = np.ascontiguousarray(L)
        root = _posterior_root(L, known / noise)
        common = L @ root
        return Covariance(
            L=L, noise=noise, posterior=root @ root.T, common_variance=np.vecdot(common, common)
        )

    @staticmethod
    def from_matrices(matrices: Floats) -> list["Covariance"]:
        """Of a stack of positive definite matrices, each with as many factors as series.

        The noise is a share of the specific variances that Gershgorin's theorem shows to be safe.
        """
        precisions = np.asarray(np.linalg.inv(matrices), float)
        specific_sd = 1 / np.sqrt(diagonals(precisions))
        row_sums = np.vecdot(np.abs(precisions), specific_sd[:, None]) * specific_sd
        share = SAFE_SHARE / row_sums.max(axis=1, keepdims=True)
        noise = share * specific_sd**2

        common = matrices.copy()
        diagonals(common)[:] -= noise
        L = np.asarray(np.linalg.cholesky(common), float)
        posteriors = np.linalg.inv(np.eye(L.shape[2]) + (L.mT / noise[:, None]) @ L)
        common_variance = noise * (1 - share)
        return [
            Covariance(L=L[k], noise=noise[k], posterior=posteriors[k], common_variance=common_variance[k])
            for k in range(len(matrices))
        ]

    @staticmethod
    def identity(series: int) -> "Covariance":
        """Of unrelated series with unit variance."""
        return Covariance(
            L=np.zeros((series, 1)),
            noise=np.ones(series),
            posterior=np.ones((1, 1)),
            common_variance=np.zeros(series),
        )

    @property
    def specific(self) -> Floats:
        """The variance of each series given all the others."""
        return self.noise**2 / (self.noise - self.common_variance)

    @cached_property
    def variances(self) -> Floats:
        return np.vecdot(self.L, self.L) + self.noise

    def correlations(self, series: int) -> Floats:
        """Of one series with each of the others, and zero with itself."""
        products = self.L.dot(self.L[series])
        products[series] = 0.0
        return products / np.sqrt(self.variances * self.variances[series])

    def embedded(self, series: int, places: Ints) -> "Covariance":
        """Among so many `series`: these at some `places`, and unrelated ones of unit variance at the rest."""
        if len(places) == series:
            return self
        whole = Covariance(
            L=np.zeros((series, self.L.shape[1])),
            noise=np.ones(series),
            posterior=self.posterior,
            common_variance=np.zeros(series),
        )
        whole.L[places] = self.L
        whole.noise[places] = self.noise
        whole.common_variance[places] = self.common_variance
        return whole

    def with_gaps(self, gap_variance: Floats, known: Mask) -> "Covariance":
        """Given only the `known` values of a row, some of which span a gap and so have more variance.

        That variance is of the part of their moves in the gap that the other series did not show. Series
        that were shut together share it, so it enters as further factors.
        """
        shut = gap_variance.nonzero()[0]
        if not len(shut):
            return Covariance.from_factors(self.L, self.noise, known)
        hidden = self.L[shut] @ _posterior_root(self.L, (gap_variance == 0) / self.noise)
        if len(shut) < hidden.shape[1]:  # as many factors as series are enough: the R' of hidden' = QR
            hidden = np.tril(lapack.dgeqrf(hidden.T)[0][: len(shut)].T)
        gap_rows = gap_variance[shut] / (np.vecdot(hidden, hidden) + self.noise[shut])

        added = np.zeros((len(self.noise), hidden.shape[1]))
        added[shut] = hidden * np.sqrt(gap_rows)[:, None]
        noise = self.noise.copy()
        noise[shut] *= 1 + gap_rows
        return Covariance.from_factors(np.hstack([self.L, added]), noise, known)


def _posterior_root(L: Floats, precisions: Floats) -> Floats:
    """R, where RR' = (I + L' diag(precisions) L)⁻¹."""
    scaled = L * np.sqrt(precisions)[:, None]
    information = scaled.T @ scaled
    diagonals(information)[:] += 1.0
    root, failed = lapack.dpotrf(information)
    if failed:
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    return lapack.dtrtri(root)[0]
