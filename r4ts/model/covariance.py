"""The covariance of a row's values, as factors plus noise: x = Lf + e, with f of unit variance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from r4ts.arrays import Floats, Ints
from r4ts.regression.eigen import diagonals

SAFE_SHARE = 0.9  # of the most noise that a full matrix is sure to hold, so that the rest has a root


@dataclass(frozen=True, eq=False)
class Covariance:
    """LL' + diag(noise). Time and memory grow with the series times the factors, not with their square."""

    L: Floats
    noise: Floats
    common_variance: Floats  # of each series' common part, given all the series
    root: Floats | None = None  # their `common_root`, if a stack has made it at next to no cost

    @staticmethod
    def from_factors(L: Floats, noise: Floats) -> "Covariance":
        root = common_root(L, 1 / noise)
        return Covariance(L=np.ascontiguousarray(L), noise=noise, common_variance=np.vecdot(root, root))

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
        common_variance = noise * (1 - share)
        given_all = -noise[:, None] * precisions * noise[..., None]  # the common parts' covariance
        diagonals(given_all)[:] = common_variance
        roots = np.asarray(np.linalg.cholesky(given_all), float)
        return [
            Covariance(L=L[k], noise=noise[k], common_variance=common_variance[k], root=roots[k])
            for k in range(len(matrices))
        ]

    @staticmethod
    def identity(series: int) -> "Covariance":
        """Of unrelated series with unit variance."""
        return Covariance(
            L=np.zeros((series, 1)),
            noise=np.ones(series),
            common_variance=np.zeros(series),
        )

    @cached_property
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
            common_variance=np.zeros(series),
        )
        whole.L[places] = self.L
        whole.noise[places] = self.noise
        whole.common_variance[places] = self.common_variance
        return whole


def common_root(L: Floats, precisions: Floats) -> Floats:
    """A, where AA' = L (I + L' diag(precisions) L)⁻¹ L' is the common parts' covariance given some series."""
    scaled = L * np.sqrt(precisions)[:, None]
    information = scaled.T @ scaled
    diagonals(information)[:] += 1.0
    return L @ lapack.dtrtri(lower_root(information).T)[0]


def lower_root(matrix: Floats) -> Floats:
    """Cholesky's. It spares a small matrix the overhead of numpy's."""
    root, failed = lapack.dpotrf(matrix)
    if failed:
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    return root.T
