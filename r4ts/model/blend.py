"""Weights for the candidate forecasts, from their own past out-of-sample errors."""

import numpy as np
from scipy.optimize import nnls

from r4ts.arrays import Floats, Mask
from r4ts.model.blocks import Blocks

MEMORY = 1 - 1 / 1000  # per row
REVIEW = 20  # rows between revisions of the weights
PRIOR = 0.3  # the size of weight that is plausible before any evidence
CLIP = 4.0


class Blend:
    """Stacks the candidates by non-negative ridge regression.

    All weights start at zero, and each is shrunk by how noisy the evidence for it is. That evidence is
    counted by rows, because a row's series move together. So where nothing can be forecast, the forecast
    stays near zero.
    """

    def __init__(self, candidates: int) -> None:
        self.weights = np.zeros(candidates)
        self.gram = np.zeros((candidates, candidates))
        self.moment, self.noise = np.zeros((2, candidates))
        self.blocks = Blocks(REVIEW)

    def forecast(self, candidates: Floats) -> Floats:
        """From (rows, candidates, series). It is bounded, so that iterating it can never explode."""
        return (self.weights @ candidates).clip(-CLIP, CLIP)

    def run(self, candidates: Floats, actual: Floats, seen: Mask) -> Floats:
        """Forecast each row, and then learn from it."""
        forecasts, actual = np.empty(actual.shape), actual.clip(-CLIP, CLIP)
        for rows, complete in self.blocks.cut(len(actual)):
            forecasts[rows] = self.forecast(candidates[rows])
            counted = candidates[rows] * seen[rows, None]
            evidence = (counted @ actual[rows, :, None])[:, :, 0]
            self.gram += (counted @ counted.transpose(0, 2, 1)).sum(axis=0)
            self.moment += evidence.sum(axis=0)
            self.noise += (evidence**2).sum(axis=0)
            if complete:
                self._revise()
        return forecasts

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
