"""Weights for the candidate forecasts, from their own past out-of-sample errors."""

import numpy as np
from scipy.optimize import nnls

from r4ts.arrays import Floats, Mask

MEMORY = 1 - 1 / 1000  # per row
REVIEW = 10  # rows between revisions of the weights
PRIOR = 0.3  # the size of weight that is plausible before any evidence
CLIP = 4.0


class Blend:
    """Stacks the candidates by non-negative ridge regression.

    All weights start at zero, and each is shrunk by how noisy the evidence for it is. That evidence is counted
    by rows, because a row's series move together. So where nothing can be forecast, the forecast stays near zero.
    """

    def __init__(self, candidates: int) -> None:
        self.weights = np.zeros(candidates)
        self.gram = np.zeros((candidates, candidates))
        self.moment, self.noise = np.zeros((2, candidates))
        self.rows = 0

    def forecast(self, candidates: Floats) -> Floats:
        """From (candidates, series). It is bounded, so that iterating it can never explode."""
        return np.minimum(np.maximum(self.weights @ candidates, -CLIP), CLIP)

    def learn(self, candidates: Floats, actual: Floats, seen: Mask) -> None:
        counted = candidates * seen
        evidence = counted @ np.minimum(np.maximum(actual, -CLIP), CLIP)
        self.gram += counted @ counted.T
        self.moment += evidence
        self.noise += evidence**2
        self.rows += 1
        if self.rows % REVIEW == 0:
            self._revise()

    def _revise(self) -> None:
        energy = self.gram.diagonal()
        useful = np.flatnonzero(energy > 1e-12 * energy.max())
        if len(useful):
            size = np.sqrt(energy[useful])
            penalty = self.noise[useful] / energy[useful] ** 2 / PRIOR**2 + 1e-6
            root = np.linalg.cholesky(
                self.gram[np.ix_(useful, useful)] / size / size[:, None] + np.diag(penalty)
            )
            self.weights[:] = 0.0
            target = np.linalg.solve(root, self.moment[useful] / size)
            self.weights[useful] = nnls(root.T, target, maxiter=1000)[0] / size
        self.gram *= MEMORY**REVIEW
        self.moment *= MEMORY**REVIEW
        self.noise *= MEMORY**REVIEW
