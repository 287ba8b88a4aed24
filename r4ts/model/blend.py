"""Weights for the candidate forecasts, from their own past out-of-sample errors."""

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from r4ts.arrays import Floats, Mask
from r4ts.model.lags import THRESHOLD
from r4ts.model.state import Blocks, Stateful
from r4ts.regression.eigen import diagonals

MEMORY = 1 - 1 / 1000  # per row
REVIEW = 20  # rows between revisions of the weights
PRIOR = 0.3  # the size of weight that is plausible before any evidence


class Blend(Stateful):
    """Stacks the candidates by non-negative ridge regression.

    All weights start at zero, and each is shrunk by how noisy the evidence for it is. That evidence is
    counted by rows, because a row's series move together. So where nothing can be forecast, the forecast
    stays near zero.
    """

    STATE = ("weights", "gram", "evidence", "squares", "unexplained", "blocks")

    def __init__(self, candidates: int, series: int) -> None:
        self.weights = np.zeros(candidates)
        self.gram = np.zeros((candidates, candidates))
        self.evidence = np.zeros((2, candidates))  # sums of rows' products with the values; of their squares
        self.squares = np.full((2, series), float(REVIEW))  # of each series' errors, and of its values
        self.unexplained = np.ones(series)  # the share of a series' variance that the forecasts leave
        self.blocks = Blocks(REVIEW)

    def forecast(self, candidates: Floats) -> Floats:
        """From (rows, candidates, series). It is bounded, so that iterating it can never explode."""
        return np.minimum(np.maximum(self.weights @ candidates, -THRESHOLD), THRESHOLD)

    def run(self, candidates: Floats, actual: Floats, seen: Mask) -> tuple[Floats, Floats, Floats]:
        """Each row's forecasts, unexplained shares and weights. It learns from a row only afterwards."""
        forecasts, unexplained = np.empty((2, *actual.shape))
        weights, actual = np.empty(candidates.shape[:2]), actual.clip(-THRESHOLD, THRESHOLD) * seen
        counted, ones = np.multiply(candidates.swapaxes(0, 1), seen, order="C"), np.ones(REVIEW)
        evidence, squares = np.vecdot(counted, actual).T, np.stack([actual, actual**2])
        evidence = np.stack([evidence, evidence**2])
        for rows, complete in self.blocks.cut(len(actual)):
            forecasts[rows] = self.forecast(candidates[rows])
            unexplained[rows], weights[rows] = self.unexplained, self.weights
            squares[0, rows] = np.square((actual[rows] - forecasts[rows]) * seen[rows])
            flat, each = counted[:, rows].reshape(len(counted), -1), ones[: rows.stop - rows.start]
            self.gram += flat @ flat.T
            self.squares += each @ squares[:, rows]
            self.evidence += each @ evidence[:, rows]
            if complete:
                self._revise()
        return forecasts, unexplained, weights

    def _revise(self) -> None:
        energy, (moment, noise) = self.gram.diagonal(), self.evidence
        scale = (energy > 1e-12 * energy.max()) / np.sqrt(energy + 1e-300)  # zero leaves a candidate out
        gram = self.gram * scale * scale[:, None]
        diagonals(gram)[:] += noise * scale**4 / PRIOR**2 + 1e-6
        root = lapack.dpotrf(gram)[0]
        self.weights = nnls(root, lapack.dtrtrs(root, moment * scale, trans=1)[0], maxiter=1000)[0] * scale
        self.unexplained = np.minimum(np.maximum((self.squares[0] + 1) / (self.squares[1] + 1), 0.01), 1.0)
        for sums in (self.gram, self.evidence, self.squares):
            sums *= MEMORY**REVIEW
