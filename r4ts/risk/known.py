"""A portfolio on the known factors: its betas, their part of each return, and their part of its variance.

The joint forecast knows the series alone. How its variance divides between the known factors and what they
leave is taken from the rows that the betas rest on. Series are in the panel's order.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import exprel

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.betas import BETA_HALF_LIFE, DECAY
from r4ts.model.lags import THRESHOLD
from r4ts.model.running import CLIP
from r4ts.panel.panel import has_returns
from r4ts.risk.booking import LARGEST_LOG_RETURN
from r4ts.risk.carryover import Carryover, Records
from r4ts.risk.delays import slopes_over_rows
from r4ts.scanning.known import Exposures
from r4ts.scanning.result import ScanResult

RECENT_ROWS = 8 * BETA_HALF_LIFE  # older ones would have under 1% of the weight


class KnownReturns(NamedTuple):
    """What the known factors made of each row, by the betas before it."""

    by_factor: Floats  # of the portfolio's return
    by_series: Floats  # likewise
    logs: Floats  # rows by series: of each one's own log return
    has_all: Mask  # per row: no factor that has begun is lacking


@dataclass(frozen=True, eq=False)
class FactorModel:
    """returns = betas × factors + residuals, as it stands after a result's last row."""

    result: ScanResult
    exposures: Exposures
    carry: Carryover

    @property
    def names(self) -> list[str]:
        return self.exposures.factors.texts

    @cached_property
    def all_moves(self) -> Floats:
        """The factors' on all rows, those before the result's included."""
        return self.carry.joined("known moves", self.exposures.moves).values

    @cached_property
    def has_betas(self) -> Mask:
        """By series."""
        return self._own_betas.notna().any(axis=1).to_numpy()

    @cached_property
    def is_known(self) -> Mask:
        """By factor: some series has a beta on it."""
        return self._own_betas.notna().any().to_numpy()

    @cached_property
    def betas(self) -> Floats:
        """Series by factors, with no NaN."""
        return np.nan_to_num(with_median_betas(self._own_betas.to_numpy()))

    @cached_property
    def factor_covariance(self) -> Floats:
        moves = self._moves * self._root_weights
        return moves.T @ moves

    def portfolio_betas(self, weights: Floats) -> "pd.Series[float]":
        return pd.Series(np.where(self.is_known, weights @ self.betas, np.nan), self.exposures.names)

    def covariance_with(self, factors: Ints, series: Ints) -> Floats:
        """The factors and then all series, by some factors and then some series."""
        loadings = np.vstack([np.eye(len(self.names)), self.betas])
        chosen = np.concatenate([factors, len(self.names) + series])
        covariance = loadings @ self.factor_covariance @ loadings[chosen].T
        covariance[len(self.names) :, len(factors) :] += self._residuals.T @ self._residuals[:, series]
        return covariance

    def delayed_slopes(self, factors: Ints, series: Ints) -> Floats:
        """All series by some factors and then some series: what other trading hours add to the slopes."""
        returns, volatility = self._recent.values.swapaxes(0, 1)
        returns = returns.clip(-CLIP * volatility, CLIP * volatility)
        given = np.hstack([self._moves[:, factors], returns[:, series]])
        return slopes_over_rows(returns, volatility, given).delayed

    @cached_property
    def settled_betas(self) -> Floats:
        """Series by factors: the betas once every market has reacted."""
        return self.betas + self.delayed_slopes(np.arange(len(self.names)), np.arange(0))

    def shares(
        self, weights: Floats, portfolios: Floats, market_variance: float, rest_variance: float
    ) -> Floats:
        """Of a portfolio's variance: each known factor's, then each same-day factor's of what they leave.

        A share is a part's covariance with the portfolio. The same-day factors are the returns of the
        `portfolios`, and each takes what it explains beyond the ones before it. The first is the market. The
        past rows are stretched along it, to the forecast's variances of it and of the portfolio's rest.
        """
        moves = self._moves * self._root_weights
        known = moves * (weights @ self.betas)
        left = self._residuals @ weights
        directions = np.zeros((len(left), len(portfolios)))
        basis, _ = np.linalg.qr(self._residuals @ portfolios.T)
        directions[:, : basis.shape[1]] = basis
        parts = np.column_stack([known, directions * (left @ directions)])

        whole = known.sum(axis=1) + left
        stretched = whole
        if len(portfolios):
            market = moves @ (portfolios[0] @ self.betas) + self._residuals @ portfolios[0]
            stretched = _stretched(whole, market, market_variance, rest_variance)
        return stretched @ parts / (stretched @ whole or np.inf)

    def returns(self, weights: Floats) -> KnownReturns:
        """Betas are of log returns. A series' parts are scaled to add up to the simple return they imply."""
        moves = np.nan_to_num(self.exposures.moves)

        def log_parts(k: int) -> Floats:
            parts = np.zeros(weights.shape)
            parts[1:] = np.nan_to_num(self.exposures.betas_on(k)[:-1]) * moves[1:, [k]]
            return parts

        logs = sum(map(log_parts, range(len(self.names))), np.zeros(weights.shape))
        scaled_weights = weights * exprel(
            np.minimum(logs, LARGEST_LOG_RETURN) * has_returns(self.result.panel)
        )
        by_factor = [np.vecdot(scaled_weights, log_parts(k)) for k in range(len(self.names))]
        has_move = ~np.isnan(self.all_moves)
        lacks_none = (has_move == np.logical_or.accumulate(has_move)).all(axis=1)
        has_all = lacks_none[self.result.first_row :] & logs.any(axis=1)
        return KnownReturns(
            by_factor=np.column_stack(by_factor), by_series=scaled_weights * logs, logs=logs, has_all=has_all
        )

    @cached_property
    def _own_betas(self) -> pd.DataFrame:
        return self.exposures.betas()

    @cached_property
    def _recent(self) -> Records:
        """Returns and volatilities of the latest rows that have all the factors, or as many as any has."""
        result = self.result
        counts = (~np.isnan(self.all_moves[:, self.is_known])).sum(axis=1)
        rows = np.flatnonzero(counts == counts.max())[-RECENT_ROWS:]
        own = rows[rows >= result.first_row] - result.first_row
        volatility = result.joint.past.volatility[own][:, result.labels.places]
        values = np.stack([result.panel.modelled.to_numpy()[own], volatility], axis=1)
        return self.carry.joined("beside the known factors", values, own, kept=rows)

    @cached_property
    def _moves(self) -> Floats:
        return np.nan_to_num(self.all_moves[self._recent.rows])

    @cached_property
    def _root_weights(self) -> Floats:
        """A column, whose squares add up to 1."""
        weights = DECAY ** np.arange(len(self._moves))[::-1, None]
        return np.sqrt(weights / weights.sum())

    @cached_property
    def _residuals(self) -> Floats:
        """Weighted so that their products add up to covariances. A jump or a fault counts only in part."""
        returns, volatility = self._recent.values.swapaxes(0, 1)
        limit = THRESHOLD * volatility
        residuals = (returns - self._moves @ self.betas.T).clip(-limit, limit)
        weights = self._root_weights * ~np.isnan(residuals)
        return np.nan_to_num(residuals) * weights / (np.linalg.norm(weights, axis=0) + 1e-300)


def _stretched(whole: Floats, market: Floats, market_variance: float, rest_variance: float) -> Floats:
    """A vector whose product with any weighted rows is their covariance with `whole`, at those variances."""
    past_variance = market @ market or np.inf
    along = market * (market @ whole) / past_variance
    rest = whole - along
    return along * market_variance / past_variance + rest * rest_variance / (rest @ rest or np.inf)


def with_median_betas(betas: Floats) -> Floats:
    """A series that has no beta in some column gets the median of the others."""
    table = pd.DataFrame(betas)
    return table.fillna(table.median()).to_numpy()


def factor_model(result: ScanResult, carry: Carryover) -> FactorModel | None:
    return None if result.exposures is None else FactorModel(result, result.exposures, carry)
