"""The forecast of a row's mean: a weighted sum of the candidates that the lagged fit offers."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.lags import THRESHOLD
from r4ts.model.state import Blocks, Stateful
from r4ts.model.var import N_CANDIDATES, LaggedFit, Lead, leads
from r4ts.regression.eigen import diagonals

COMBINATION_ROWS = 20  # between revisions of the candidates' weights
COMBINATION_DECAY = 1 - 1 / 1000  # per row, of the evidence for them
WEIGHT_PRIOR_SD = 0.3  # the size of weight that is plausible before any evidence
LEAST_UNEXPLAINED = 0.01  # of a series' variance, however well it has been forecast


@dataclass(frozen=True, eq=False)
class Combination:
    """What holds from one revision to the next."""

    weights: Floats  # by candidate
    unexplained: Floats  # by series: the share of its variance that past forecasts left


class CombinedForecasts(NamedTuple):
    """Of some rows, each as it stood before its row."""

    values: Floats  # rows by series, in units of the scale
    unexplained: Floats  # rows by series: the share of the variance that past forecasts left
    combinations: list[Combination]  # for each row


class ForecastCombination(Stateful):
    """Weighs the candidate forecasts by a non-negative ridge regression of past values y on them, X.

    All weights start at zero, and each is shrunk by how noisy the evidence for it is. That evidence is
    counted by rows, because a row's series move together. So where nothing can be forecast, the forecast
    stays near zero.
    """

    STATE = (
        "weights",
        "gram",
        "products",
        "noise",
        "error_squares",
        "value_squares",
        "unexplained",
        "blocks",
    )

    def __init__(self, series: int) -> None:
        self.weights = np.zeros(N_CANDIDATES)
        self.gram = np.zeros((N_CANDIDATES, N_CANDIDATES))  # X'X
        self.products = np.zeros(N_CANDIDATES)  # X'y
        self.noise = np.zeros(N_CANDIDATES)  # the variance of X'y: the sum of each row's part, squared
        self.error_squares = np.full(series, float(COMBINATION_ROWS))  # as if one block had explained nothing
        self.value_squares = np.full(series, float(COMBINATION_ROWS))
        self.unexplained = np.ones(series)  # their ratio at the last revision
        self.blocks = Blocks(COMBINATION_ROWS)

    def run(self, candidates: Floats, z: Floats, used: Mask) -> CombinedForecasts:
        """Forecast each row of scaled values z, and only then learn from its `used` cells."""
        y = np.where(used, z, 0.0).clip(-THRESHOLD, THRESHOLD)
        X = np.multiply(candidates.swapaxes(0, 1), used, order="C")  # candidate by row by series
        products = np.vecdot(X, y).T
        product_squares = products**2
        value_squares = y**2

        forecasts, unexplained = np.empty((2, *y.shape))
        combinations = []
        for rows, complete in self.blocks.cut(len(y)):
            forecasts[rows] = bounded(self.weights @ candidates[rows])
            unexplained[rows] = self.unexplained
            combinations += [Combination(self.weights, self.unexplained)] * (rows.stop - rows.start)

            block = X[:, rows].reshape(N_CANDIDATES, -1)
            ones = np.ones(rows.stop - rows.start)  # a product with it is quicker than a sum
            self.gram += block @ block.T
            self.products += ones @ products[rows]
            self.noise += ones @ product_squares[rows]
            self.error_squares += ones @ np.square((y[rows] - forecasts[rows]) * used[rows])
            self.value_squares += ones @ value_squares[rows]
            if complete:
                self._revise()
        return CombinedForecasts(values=forecasts, unexplained=unexplained, combinations=combinations)

    def _revise(self) -> None:
        """Minimise ‖y − Xw‖² + Σ λw² over w ≥ 0, where λ = noise / (x'x × prior variance)."""
        squares = self.gram.diagonal()
        offered = squares > 1e-12 * squares.max()
        unit = np.where(offered, 1 / np.sqrt(squares + 1e-300), 0.0)  # gives each candidate unit length
        gram = self.gram * unit * unit[:, None]
        diagonals(gram)[:] += self.noise * unit**4 / WEIGHT_PRIOR_SD**2 + 1e-6
        root = lapack.dpotrf(gram)[0]
        target = lapack.dtrtrs(root, self.products * unit, trans=1)[0]
        self.weights = nnls(root, target, maxiter=1000)[0] * unit

        ratio = (self.error_squares + 1) / (self.value_squares + 1)
        self.unexplained = np.minimum(np.maximum(ratio, LEAST_UNEXPLAINED), 1.0)
        for sums in (self.gram, self.products, self.noise, self.error_squares, self.value_squares):
            sums *= COMBINATION_DECAY**COMBINATION_ROWS

    def leads(self, fit: LaggedFit, members: Ints, z: Floats) -> list[Lead]:
        """Who leads whom in the combined forecast of a fit, whose window has the scaled rows z."""
        return leads(fit, members, z, self.weights, r2=1 - self.unexplained, rows=self.value_squares)


def bounded(forecasts: Floats) -> Floats:
    """Scaled forecasts within the threshold, so that iterating them can never explode."""
    return np.minimum(np.maximum(forecasts, -THRESHOLD), THRESHOLD)
