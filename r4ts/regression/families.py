"""The Poisson and binomial families, with their canonical links.

`size` is each cell's exposure, or its number of trials. A cell of size 0 is missing, and its count is 0.
"""

from typing import Protocol

import numpy as np
from scipy.special import expit, xlogy

from r4ts.arrays import Floats

LARGEST_LOG = 200.0  # so that a wild start cannot overflow


class Family(Protocol):
    def moments(self, eta: Floats, size: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of the count."""

    def deviance(self, Y: Floats, eta: Floats, size: Floats) -> Floats:
        """Of each cell: twice the log-likelihood that it would gain from a parameter of its own."""

    def link(self, Y: Floats, size: Floats, margin: float) -> Floats:
        """The linear predictor whose mean is Y, once Y is moved to `margin` from the ends of its range."""


class Poisson:
    def moments(self, eta: Floats, size: Floats) -> tuple[Floats, Floats]:
        mean = size * np.exp(np.minimum(eta, LARGEST_LOG))
        return mean, mean

    def deviance(self, Y: Floats, eta: Floats, size: Floats) -> Floats:
        saturated = xlogy(Y, Y / np.where(size > 0, size, 1.0)) - Y
        return 2 * np.maximum(saturated - Y * np.minimum(eta, LARGEST_LOG) + self.moments(eta, size)[0], 0.0)

    def link(self, Y: Floats, size: Floats, margin: float) -> Floats:
        return np.log(np.maximum(Y, margin) / np.where(size > 0, size, 1.0))


class Binomial:
    def moments(self, eta: Floats, size: Floats) -> tuple[Floats, Floats]:
        chance = expit(eta)
        return size * chance, size * chance * (1 - chance)

    def deviance(self, Y: Floats, eta: Floats, size: Floats) -> Floats:
        trials = np.where(size > 0, size, 1.0)
        saturated = xlogy(Y, Y / trials) + xlogy(size - Y, 1 - Y / trials)
        return 2 * np.maximum(saturated - Y * eta + size * np.logaddexp(0.0, eta), 0.0)

    def link(self, Y: Floats, size: Floats, margin: float) -> Floats:
        return np.log(np.maximum(Y, margin) / np.maximum(size - Y, margin))


FAMILIES: dict[str, Family] = {"poisson": Poisson(), "binomial": Binomial()}
