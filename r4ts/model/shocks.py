"""The covariance of the errors of each step ahead: every variance returns to its level."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from r4ts.arrays import Floats
from r4ts.model.factors import Correlations
from r4ts.model.prediction import Prediction
from r4ts.model.responses import Response
from r4ts.model.timetable import Steps
from r4ts.model.turbulence import (
    AUTOCORRELATION,
    FAST_DECAY,
    MARKET,
    MARKET_LEVEL,
    MARKET_PERSISTENCE,
    REST,
    REST_LEVEL,
    error_variance,
)
from r4ts.regression.eigen import diagonals

PERSISTENCE = 0.98  # per step ahead, of a log volatility's distance from its long run


@dataclass(frozen=True, eq=False)
class Shocks:
    """Arrays are steps by forecasts by series. A series that has no forecast has no variance here."""

    sd: Floats  # each series' own
    market: Floats  # the same for all series
    rest: Floats  # likewise
    added: Floats  # the variance of jumps and earnings, which no other series shares

    @staticmethod
    def of(prediction: Prediction, steps: Steps, summed: Floats) -> "Shocks":
        """`summed` is how far each forecast adds up its errors. Their autocorrelation counts that far."""
        earlier = np.arange(len(steps.time_factor))[:, None, None]
        time_factor = steps.by_series
        sd = prediction.volatility
        if len(earlier) > 1:
            sd = prediction.long_run * (sd / prediction.long_run) ** PERSISTENCE**earlier

        def returning(column: int, level_column: int, persistence: float) -> Floats:
            level = prediction.turbulence[:, [level_column]]
            return level + (prediction.turbulence[:, [column]] - level) * persistence**earlier

        added = prediction.jumps * FAST_DECAY**earlier
        if steps.earnings is not None:
            for k, i in zip(*np.nonzero(steps.earnings.any(axis=2)), strict=True):
                sizes = np.take_along_axis(prediction.earnings_sizes[i], steps.earnings[k, i, None], axis=0)
                added[k, i] += np.nan_to_num(sizes[0] * prediction.long_run[i] ** 2)
        of_sums = 1 + 2 * prediction.turbulence[:, [AUTOCORRELATION]] * summed * (earlier > 0)
        return Shocks(
            sd=np.fmax(sd * time_factor, 0.0),
            market=returning(MARKET, MARKET_LEVEL, MARKET_PERSISTENCE),
            rest=returning(REST, REST_LEVEL, FAST_DECAY) * of_sums,
            added=added * time_factor**2,
        )

    def __getitem__(self, index: Any) -> "Shocks":
        return Shocks(self.sd[index], self.market[index], self.rest[index], self.added[index])

    def own_variances(self, loadings: Floats) -> Floats:
        """Of the errors themselves, given the market's loadings."""
        return self.sd**2 * error_variance(self.market, self.rest, loadings) + self.added

    def variances(self, response: Response) -> Floats:
        """Those that the errors give each series through a response."""
        of_unit_errors = self.rest * response.variances + (self.market - self.rest) * response.market**2
        return self.sd**2 * of_unit_errors + self.added * response.own**2

    def times(self, response: Response, weights: Floats) -> Floats:
        """Rows of weights, times the covariance that the errors give through a response."""
        risks = weights * self.sd
        whole = Correlations(response.root, response.specific).times(risks)
        of_market = (risks @ response.market)[..., None] * response.market
        of_unit_errors = self.rest * whole + (self.market - self.rest) * of_market
        return self.sd * of_unit_errors + weights * self.added * response.own**2

    def add_covariance(self, response: Response, matrix: Floats) -> None:
        """Add that covariance to a matrix, for one step of one forecast."""
        root = response.root * self.sd * np.sqrt(self.rest)
        market = response.market * self.sd
        matrix += root.T @ root
        matrix += (self.market - self.rest) * np.outer(market, market)
        diagonals(matrix)[:] += self.rest * self.sd**2 * response.specific + self.added * response.own**2
