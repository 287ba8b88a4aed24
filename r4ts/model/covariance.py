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

    def with_gaps(self, gap_variance: Floats) -> "Covariance":
        """Of a row in which some values span a gap. It is given the other series alone, as this one must be.

        A gap's variance is of the part of the moves in it that the other series did not show. Series that
        were shut together share it, so it enters as further factors, of which the others say nothing.
        """
        shut = gap_variance.nonzero()[0]
        hidden, hidden_noise = self._hidden(shut)
        gap_rows = gap_variance[shut] / (self.common_variance[shut] + self.noise[shut])
        n_series, n_factors = self.L.shape

        L = np.zeros((n_series, n_factors + hidden.shape[1]))
        L[:, :n_factors] = self.L
        L[shut, n_factors:] = hidden * np.sqrt(gap_rows)[:, None]
        posterior = np.eye(L.shape[1])
        posterior[:n_factors, :n_factors] = self.posterior
        noise = self.noise.copy()
        noise[shut] += gap_rows * hidden_noise
        common_variance = self.common_variance.copy()
        common_variance[shut] += gap_rows * np.vecdot(hidden, hidden)
        return Covariance(L=L, noise=noise, posterior=posterior, common_variance=common_variance)

    def _hidden(self, unknown: Ints) -> tuple[Floats, Floats]:
        """The loadings and the noise of some series given the known ones, with no more factors than series."""
        L = self.L[unknown]
        noise = self.noise[unknown]
        if len(unknown) >= L.shape[1]:
            return L @ _upper_root(self.posterior).T, noise
        common = L @ self.posterior @ L.T
        diagonals(common)[:] += noise / 2  # so that it has a root even with twins among them
        return _upper_root(common).T, noise / 2


def _posterior_root(L: Floats, precisions: Floats) -> Floats:
    """R, where RR' = (I + L' diag(precisions) L)⁻¹."""
    scaled = L * np.sqrt(precisions)[:, None]
    information = scaled.T @ scaled
    diagonals(information)[:] += 1.0
    return lapack.dtrtri(_upper_root(information))[0]


def _upper_root(matrix: Floats) -> Floats:
    """U, where U'U is the matrix."""
    root, failed = lapack.dpotrf(matrix)
    if failed:
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    return root
