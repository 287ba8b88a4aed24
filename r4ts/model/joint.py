"""The joint forecast: the mean and the covariance of what the next rows bring, for any horizon.

    mean        The prediction of the first row, and then the lagged model, fed its own forecasts.
    covariance  Σ Ψ' S Ψ over the steps, for the covariance S of a step's errors and the response Ψ to them.

A series in a gap adds what it has missed, with the chance that it is back by then.

A series that stands still is taken to move with the others on every step. So a portfolio of thinly
traded series gets too much variance. With one lag, the lagged model also takes in only part of how two time
zones catch up with each other, so a hedge across them gets up to a quarter too much over ten rows.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from r4ts.arrays import Floats, Ints
from r4ts.model.combination import bounded
from r4ts.model.earnings import Occasions
from r4ts.model.past_fits import PastFits
from r4ts.model.prediction import Prediction
from r4ts.model.responses import Response, at_once, responses
from r4ts.model.shocks import Shocks
from r4ts.model.state import stretches_of
from r4ts.model.timetable import Steps
from r4ts.model.var import CombinedVar


@dataclass(frozen=True, eq=False)
class _Block:
    """Forecasts that share their model."""

    rows: slice
    later_moves: Floats | float  # in units of the scale, for each step after the first
    responses: list[Response]


@dataclass(frozen=True, eq=False, kw_only=True)
class JointForecast:
    """One forecast for each row of a prediction, made before that row, which is its first step.

    What it gives is horizons by rows by series.
    """

    prediction: Prediction
    steps: Steps
    horizons: Ints  # rising, up to the number of steps
    carry: Floats | float = 0.0  # see `responses.py`; by row and series, or one for all
    fits: PastFits | None = None  # needed beyond one step

    @staticmethod
    def of_own_rows(prediction: Prediction, earnings: Occasions | None) -> "JointForecast":
        """Of each row alone, given its date and that it has a value."""
        steps = Steps(prediction.time_factor[None], None if earnings is None else earnings[None])
        return JointForecast(prediction=prediction, steps=steps, horizons=np.array([1]))

    @cached_property
    def mean(self) -> Floats:
        prediction = self.prediction
        moves = np.empty((self._n_steps, *prediction.move.shape))
        moves[0] = prediction.move
        if self._n_steps > 1:
            for block in self._blocks:
                moves[1:, block.rows] = block.later_moves * prediction.scale[block.rows]
        moves *= self.steps.by_series

        rows, series = self.prediction.gap_cells
        back_by = self._chances_back
        caught_up = np.diff(back_by, axis=0) * prediction.gaps["move"]
        moves[:, rows, series] = moves[:, rows, series] * back_by[1:] + caught_up

        mean = moves[self.horizons - 1]
        if self._n_steps > 1:
            mean += self.carry * (moves.cumsum(axis=0)[self.horizons - 1] - mean)
        baselines = prediction.baselines(self.horizons, self.steps.times)
        return mean if baselines is None else mean + baselines

    @cached_property
    def volatility(self) -> Floats:
        if self._n_steps == 1:
            loadings = np.array([peers.market.loadings for peers in self.prediction.peers])
            variance = self._shocks.own_variances(loadings)
        else:
            variance = self._summed(lambda shocks, response, _: shocks.variances(response))
        variance[:, *self.prediction.gap_cells] += self._gap_variances
        volatility = np.where(np.isnan(self.prediction.volatility), np.nan, np.sqrt(variance))
        return volatility if self._widening is None else volatility * self._widening

    def quantile(self, q: float) -> Floats:
        """The tails of one row serve for any horizon: on real returns, sums are hardly nearer to normal."""
        return self.mean + self.prediction.error_quantile(q) * self.volatility

    def times(self, weights: Floats) -> Floats:
        """Each row's weights, times its covariance. A series that has no forecast counts for nothing."""
        assert self.prediction.smoothers is None, "levels have no portfolio"
        found = self._summed(lambda shocks, response, rows: shocks.times(response, weights[rows]))
        found[:, *self.prediction.gap_cells] += self._gap_variances * weights[self.prediction.gap_cells]
        return found

    def covariance(self) -> Floats:
        """The matrix of a single row, at the last horizon; NaN for a series that has no forecast."""
        (block,) = self._blocks
        n_series = self.prediction.move.shape[1]
        matrix = np.zeros((n_series, n_series))
        for step in range(self._n_steps):
            response = block.responses[min(self._n_steps - 1 - step, len(block.responses) - 1)]
            self._shocks[step, 0].add_covariance(response, matrix)
        _, series = self.prediction.gap_cells
        matrix[series, series] += self._gap_variances[-1]
        if self._widening is not None:
            widening = self._widening[-1, 0]
            matrix *= np.outer(widening, widening)
        is_unknown = np.isnan(self.prediction.volatility[0])
        matrix[is_unknown] = matrix[:, is_unknown] = np.nan
        return matrix

    @property
    def _n_steps(self) -> int:
        return len(self.steps.time_factor)

    @cached_property
    def _widening(self) -> Floats | None:
        """On a level's volatility: an error changes its drift too, so n rows on it shows α + nβ times."""
        smoothed = self.prediction.smoothed
        if smoothed is None:
            return None
        alpha, beta = smoothed.gain, smoothed.drift_gain
        n = (self.horizons - 1.0)[:, None, None]
        by_drift = n * (n + 1) * beta * (alpha + (2 * n + 1) * beta / 6)
        return np.sqrt(1 + by_drift / (1 + n * alpha**2))

    @cached_property
    def _shocks(self) -> Shocks:
        return Shocks.of(self.prediction, self.steps, summed=self._carries.min(axis=1, keepdims=True))

    @cached_property
    def _carries(self) -> Floats:
        return np.broadcast_to(self.carry, self.prediction.move.shape)

    def _summed(self, term: Callable[[Shocks, Response, slice], Floats]) -> Floats:
        """For each horizon, the sum over its steps of term(errors, the response to them, their rows)."""
        total = np.zeros((len(self.horizons), *self.prediction.move.shape))
        for block in self._blocks:
            shocks = self._shocks[:, block.rows]
            for lag, response in enumerate(block.responses):
                reached = self.horizons > lag
                steps = self.horizons[reached] - 1 - lag
                if response is block.responses[-1]:  # it holds for the earlier steps too
                    terms = term(shocks[: steps[-1] + 1], response, block.rows).cumsum(axis=0)[steps]
                else:
                    terms = term(shocks[steps], response, block.rows)
                total[reached, block.rows] += terms
        return total

    @cached_property
    def _blocks(self) -> list[_Block]:
        prediction = self.prediction
        if self._n_steps == 1:
            return [_Block(rows, 0.0, [at_once(peers)]) for rows, peers in stretches_of(prediction.peers)]
        return list(self._blocks_with_lags())

    def _blocks_with_lags(self) -> Iterator[_Block]:
        prediction = self.prediction
        assert self.fits is not None
        carries = (row.tobytes() for row in self._carries)
        models = zip(prediction.peers, prediction.combinations, carries, strict=True)
        for rows, (peers, combination, _) in stretches_of(models):
            var = None
            later_moves: Floats | float = 0.0
            if peers.window is not None and combination.weights.any():
                var = self.fits.var(peers, combination, prediction.rows[rows.start])
                later_moves = self._iterate(var, rows, peers.members)
            error_sd = np.sqrt(combination.unexplained)
            carry = self._carries[rows.start]
            yield _Block(rows, later_moves, responses(peers, var, error_sd, carry, self._n_steps))

    def _iterate(self, var: CombinedVar, rows: slice, members: Ints) -> Floats:
        """The scaled forecasts of the steps after the first, each made from those before it."""
        prediction = self.prediction[rows]
        assert self.fits is not None
        lags = self.fits.lags(prediction.rows, members)
        moves = np.zeros((self._n_steps, *prediction.move.shape))
        for step in moves:
            step[:, members] = bounded(var.intercept + var.times(lags))
            lags = np.hstack([step[:, members], lags[:, : -len(members)]])
        return moves[1:]

    @cached_property
    def _chances_back(self) -> Floats:
        """Within 0, 1, … steps, for each gap. The odds grow with the steps, as a long halt tends to go on."""
        chance = self.prediction.gaps["chance"]
        open_steps = np.arange(1, self._n_steps + 1)[:, None]
        if self.steps.is_open is not None:
            open_steps = self.steps.is_open[:, *self.prediction.gap_cells].cumsum(axis=0)
        within = open_steps * chance
        chances = np.divide(within, within + 1 - chance, out=np.zeros(within.shape), where=open_steps > 0)
        return np.vstack([np.zeros(len(chance)), chances])

    @cached_property
    def _gap_variances(self) -> Floats:
        """Horizons by gaps. What is made up counts in full on the last step, and by the carry before."""
        gaps = self.prediction.gaps
        rows, series = self.prediction.gap_cells
        carry = self._carries[rows, series]
        earlier = self._chances_back[self.horizons - 1]
        at_last = self._chances_back[self.horizons] - earlier
        variance = gaps["variance"] * self.steps.time_factor[0, rows] ** 2 + gaps["doubt"]
        mean_square = (at_last + carry**2 * earlier) * (variance + gaps["move"] ** 2)
        return np.maximum(mean_square - ((at_last + carry * earlier) * gaps["move"]) ** 2, 0.0)
