"""The predictions for the steps after the last row."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from r4ts.arrays import Floats
from r4ts.model.lagged_fit import CANDIDATES, LaggedFit
from r4ts.model.lags import clean_lags
from r4ts.model.peers import Peers
from r4ts.model.prediction import Prediction, Predictor, Served
from r4ts.model.scaling import Scaler

PERSISTENCE = 0.98  # per step ahead, of a volatility's log distance from its slow level


def look_ahead(
    scaler: Scaler, predictor: Predictor, model: LaggedFit | None, peers: Peers, recent: Floats, steps: int
) -> Prediction:
    """`recent` holds the last scaled rows, one per lag.

    The first step is the scan's own prediction of the next row, got by showing copies of its parts a blank
    one. Later steps iterate the lagged model, and draw the volatility back toward its slow level.
    """
    members, times = peers.members, scaler.clock.coming(steps)
    paces = np.ones(steps) if times is None else deepcopy(scaler.clock).follow(times)[0]
    candidates, moves = np.zeros((1, CANDIDATES, recent.shape[1])), np.zeros((steps, recent.shape[1]))
    if model is not None:
        lags = clean_lags(recent[:, members])[::-1].ravel()
        candidates[:, :, members] = model.candidates(lags[None])
        for row in moves:
            row[members] = predictor.blend.forecast(model.candidates(lags[None]))[0]
            lags = np.concatenate([row[members], lags[: -len(members)]])
    scaled = deepcopy(scaler).run(np.full((1, recent.shape[1]), np.nan), None if times is None else times[:1])
    first = deepcopy(predictor).run(scaled, Served(candidates, [peers]))[0]

    ahead, paces = np.arange(steps)[:, None], paces[:, None]
    moves *= scaled.scale * paces / paces[0]
    moves[0] = first.mean - scaled.baseline
    mean = scaled.baseline + moves + scaled.speed * (np.cumsum(moves, axis=0) - moves)
    unforeseen = 1 - (1 - predictor.blend.unexplained) ** (ahead + 1)  # as it grows in an autoregression
    ordinary = scaled.slow * (scaled.volatility / scaled.slow) ** PERSISTENCE**ahead
    variance = (ordinary * paces) ** 2 * unforeseen
    variance[0] = first.volatility**2
    variance += scaled.speed**2 * (np.cumsum(variance, axis=0) - variance)  # a level takes up each error
    volatility = np.where(scaled.live, np.sqrt(variance), np.nan)
    volatility[0] = first.volatility
    return replace(
        Prediction.joined([first] * steps), mean=np.where(scaled.live, mean, np.nan), volatility=volatility
    )
