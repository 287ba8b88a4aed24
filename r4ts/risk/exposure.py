"""A portfolio under the joint forecast: its variance, and where that comes from. No matrix is made.

Arrays here are rows by series, in the engine's order.
"""

from dataclasses import replace

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.forecasts import Forecasts
from r4ts.model.joint import JointForecast
from r4ts.model.lags import THRESHOLD
from r4ts.model.prediction import Prediction
from r4ts.model.running import Ewma
from r4ts.model.state import stretches_of
from r4ts.panel.panel import has_returns
from r4ts.regression.scale import ABS_TO_SD
from r4ts.risk.carryover import Carryover
from r4ts.risk.known import FactorModel
from r4ts.scanning.result import ScanResult

STAND_IN_QUANTILE = 0.9  # of the panel's volatilities, which a series without a prediction is given
FEWEST_MOVES = 5  # for its own moves to raise that
LOADING_HALF_LIFE = 250  # rows, of how far a loading holds beyond the known factors
LOADING_LIMITS = (-1.0, 2.0)  # on that multiple


def with_stand_ins(result: ScanResult, carry: Carryover) -> Forecasts:
    """The forecasts, with a volatility for each series that has none. On a row where none has, they stay so.

    Before its first value a series is cash, except on the next row.
    """
    forecasts = result.joint
    returns = result.panel.modelled.to_numpy()[:, result.labels.order]
    is_return = has_returns(result.panel)[result.labels.order]
    past, coming = forecasts.past.of_active(), forecasts.coming.of_active()
    volatility = np.vstack([past.volatility, coming.volatility])
    has_value = ~np.isnan(returns)
    sizes = np.abs(np.nan_to_num(returns))
    n_values = carry.sum_before("values", has_value) + has_value.cumsum(axis=0)
    sums = carry.sum_before("sizes", sizes) + sizes.cumsum(axis=0)
    own = ABS_TO_SD * sums / np.where(n_values >= FEWEST_MOVES, n_values, np.nan)
    for alike in (is_return, ~is_return):
        volatility[:, alike] = _stand_ins(volatility[:, alike], own[:, alike])
    volatility[1:-1] *= n_values[:-1] > 0
    return replace(forecasts, past=_filled(past, volatility[:-1]), coming=_filled(coming, volatility[-1:]))


def _stand_ins(volatility: Floats, own: Floats) -> Floats:
    """NaN for the series that need none. `own` is what their moves give, after each row but the last."""
    is_unknown = np.isnan(volatility)
    found = np.full(is_unknown.shape, np.nan)
    rows = np.flatnonzero(is_unknown.any(axis=1) & ~is_unknown.all(axis=1))
    if not len(rows):
        return found

    rising = np.sort(volatility[rows], axis=1)  # with NaN last
    n_known = (~is_unknown[rows]).sum(axis=1)
    ranks = np.ceil(STAND_IN_QUANTILE * (n_known - 1)).astype(int)
    of_panel = rising[np.arange(len(rows)), ranks]

    found[rows] = np.fmax(own[rows - 1], of_panel[:, None])
    return np.where(is_unknown, found, np.nan)


def _filled(prediction: Prediction, stand_ins: Floats) -> Prediction:
    """Its `move`, `scale` and `volatility` are written to."""
    stands_in = stand_ins > 0
    prediction.move[stands_in] = 0.0
    prediction.scale[stands_in] = 0.0
    prediction.volatility[stands_in] = stand_ins[stands_in]
    long_run = np.where(stands_in, stand_ins, prediction.long_run)
    return replace(prediction, long_run=long_run, active=prediction.active | stands_in)


def variance_parts(forecast: JointForecast, weights: Floats) -> Floats:
    """Each holding's covariance with the portfolio: horizons by rows by series."""
    return weights * forecast.times(weights)


def portfolio_sd(forecast: JointForecast, weights: Floats) -> Floats:
    """Horizons by rows."""
    return np.sqrt(np.maximum(variance_parts(forecast, weights).sum(axis=2), 0.0))


def factor_variances(
    forecast: JointForecast, weights: Floats, model: FactorModel | None, places: Ints
) -> Floats:
    """The variance of one row that each factor explains: any known ones, then the same-day ones by number.

    Each same-day factor takes what it explains beyond the larger ones. What a jump, a gap or earnings add to
    a series is no factor's. `places` are the engine's for the panel's series.
    """
    prediction = forecast.prediction
    (peers,) = prediction.peers
    ordinary = replace(prediction, jumps=np.zeros(weights.shape), gaps=prediction.gaps[:0])
    forecast = replace(forecast, prediction=ordinary, steps=forecast.steps._replace(earnings=None))

    portfolios = np.zeros((0, peers.n_series))  # whose errors are the same-day factors
    to_numbers = np.eye(0)
    if peers.fit is not None:
        portfolios = np.zeros((len(peers.permutation), peers.n_series))
        portfolios[:, peers.members] = peers.fit.weights.T * peers.fit.sd
        portfolios = np.nan_to_num(portfolios / prediction.volatility)
        to_numbers = np.abs(peers.permutation)
    if model is None:
        return _explained_in_turn(forecast, weights, portfolios) @ to_numbers

    with_betas = weights.copy()
    with_betas[0, places[~model.has_betas]] = 0.0
    with_betas *= model.result.joint.coming.active  # a stand-in's risk is no factor's
    variance = float(variance_parts(forecast, with_betas).sum())
    market = portfolios[:1]
    shares = model.shares(
        with_betas[0, places],
        portfolios[:, places],
        market_variance=float(variance_parts(forecast, market).sum()) if len(market) else 0.0,
        rest_variance=max(variance - _explained_in_turn(forecast, with_betas, market).sum(), 0.0),
    )
    of_known, of_same_day = np.split(shares, [len(model.names)])
    variance = min(variance, float(variance_parts(forecast, weights).sum()))
    return variance * np.concatenate([of_known, of_same_day @ to_numbers])


def _explained_in_turn(forecast: JointForecast, weights: Floats, portfolios: Floats) -> Floats:
    if not len(portfolios):
        return np.empty(0)
    with_series = np.vstack([forecast.times(portfolio[None])[0] for portfolio in portfolios])
    with_each_other = with_series @ portfolios.T
    root = np.linalg.cholesky(with_each_other + 1e-12 * np.eye(len(portfolios)))
    return np.linalg.solve(root, with_series @ weights[0]) ** 2


def factor_returns(prediction: Prediction, weights: Floats, factors: Floats) -> tuple[Floats, Floats]:
    """What the factors' values made of the portfolio's return: rows by factor, and rows by series."""
    by_factor = np.zeros(factors.shape)
    by_series = np.zeros(weights.shape)
    for rows, peers in stretches_of(prediction.peers):
        if peers.fit is not None:
            n_factors = len(peers.permutation)
            loadings = peers.fit.loadings @ peers.permutation
            values = factors[rows, :n_factors]
            scale = prediction.scale[rows] * prediction.time_factor[rows, None]
            scaled_weights = np.nan_to_num(scale * weights[rows])[:, peers.members]
            by_factor[rows, :n_factors] = scaled_weights @ loadings * values
            by_series[rows, peers.members] = values @ loadings.T * scaled_weights
    return by_factor, by_series


def factor_returns_beyond(
    prediction: Prediction, weights: Floats, factors: Floats, left: Floats, has_known: Mask, carry: Carryover
) -> tuple[Floats, Floats]:
    """As `factor_returns`, where the known factors have `left` those errors on the rows that have them.

    A loading is of a series' whole move. What the known factors leave may not have it, as an index fund's
    does not, so each part is multiplied by the slope that the series' earlier such rows had on it.
    """
    limit = THRESHOLD * prediction.volatility
    left = left.clip(-limit, limit)
    by_factor = np.zeros(factors.shape)
    by_series = np.zeros(weights.shape)
    for k in range(factors.shape[1]):
        _, parts = factor_returns(
            prediction, np.ones(weights.shape), factors * (np.arange(factors.shape[1]) == k)
        )
        counted = has_known[:, None] & ~np.isnan(left) & (parts != 0)
        means = Ewma([LOADING_HALF_LIFE] * 2, weights.shape[1], start=1.0)
        product, square = carry.means(f"loading {k}", means, np.stack([parts * left, parts * parts]), counted)
        slopes = np.where(has_known[:, None], (product / (square + 1e-300)).clip(*LOADING_LIMITS), 1.0)
        weighted = weights * slopes * parts
        by_factor[:, k] = weighted.sum(axis=1)
        by_series += weighted
    return by_factor, by_series
