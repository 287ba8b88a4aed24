"""Weights for the candidate forecasts, from their own past out-of-sample errors."""

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from r4ts.arrays import Floats, Mask
from r4ts.model.lags import THRESHOLD
from r4ts.model.state import Blocks, Stateful

MEMORY = 1 - 1 / 1000  # per row
REVIEW = 20  # rows between revisions of the weights
PRIOR = 0.3  # the size of weight that is plausible before any evidence


class Blend(Stateful):
    """Stacks the candidates by non-negative ridge regression.

    All weights start at zero, and each is shrunk by how noisy the evidence for it is. That evidence is
    counted by rows, because a row's series move together. So where nothing can be forecast, the forecast
    stays near zero.
    """

    STATE = ("weights", "gram", "moment", "noise", "squares", "unexplained", "blocks")

    def __init__(self, candidates: int, series: int) -> None:
        self.weights = np.zeros(candidates)
        self.gram = np.zeros((candidates, candidates))
        self.moment, self.noise = np.zeros((2, candidates))
        self.squares = np.full((2, series), float(REVIEW))  # of each series' errors, and of its values
        self.unexplained = np.ones(series)  # the share of a series' variance that the forecasts leave
        self.blocks = Blocks(REVIEW)

    def forecast(self, candidates: Floats) -> Floats:
        """From (rows, candidates, series). It is bounded, so that iterating it can never explode."""
        return (self.weights @ candidates).clip(-THRESHOLD, THRESHOLD)

    def run(self, candidates: Floats, actual: Floats, seen: Mask) -> tuple[Floats, Floats, Floats]:
        """Each row's forecasts, unexplained shares and weights. It learns from a row only afterwards."""
        forecasts, unexplained = np.empty((2, *actual.shape))
        weights, actual = np.empty(candidates.shape[:2]), actual.clip(-THRESHOLD, THRESHOLD)
        for rows, complete in self.blocks.cut(len(actual)):
            forecasts[rows] = self.forecast(candidates[rows])
            unexplained[rows], weights[rows] = self.unexplained, self.weights
            self.squares[0] += np.square((actual[rows] - forecasts[rows]) * seen[rows]).sum(axis=0)
            self.squares[1] += np.square(actual[rows] * seen[rows]).sum(axis=0)
            counted = candidates[rows].swapaxes(0, 1) * seen[rows]
            evidence, flat = np.vecdot(counted, actual[rows]), counted.reshape(len(counted), -1)
            self.gram += flat @ flat.T
            self.moment += evidence.sum(axis=1)
            self.noise += np.vecdot(evidence, evidence)
            if complete:
                self._revise()
        return forecasts, unexplained, weights

    def _revise(self) -> None:
        energy = self.gram.diagonal()
        useful = np.flatnonzero(energy > 1e-12 * energy.max())
        if len(useful):
            size = np.sqrt(energy[useful])
            penalty = self.noise[useful] / energy[useful] ** 2 / PRIOR**2 + 1e-6
            root = lapack.dpotrf(
                self.gram[useful[:, None], useful] / size / size[:, None] + np.diag(penalty)
            )[0]
            self.weights[:] = 0.0
            target = lapack.dtrtrs(root, self.moment[useful] / size, trans=1)[0]
            self.weights[useful] = nnls(root, target, maxiter=1000)[0] / size
        self.unexplained = ((self.squares[0] + 1) / (self.squares[1] + 1)).clip(0.01, 1.0)
        for sums in (self.gram, self.moment, self.noise, self.squares):
            sums *= MEMORY**REVIEW
