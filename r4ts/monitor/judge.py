"""The last pass over the rows: forecast, compare with peers, score, decide, explain.

Each stage goes through a stretch of rows in order, and learns from a row only after it has judged it.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints
from r4ts.detect.calibration import Calibration
from r4ts.detect.findings import Event, Narrator, Scene
from r4ts.detect.market import MarketWatch
from r4ts.detect.market_model import MarketModel
from r4ts.detect.peers import PeerCheck, Peers
from r4ts.detect.scores import Scorer, Scores
from r4ts.model.blend import Blend
from r4ts.model.intervals import Intervals
from r4ts.model.lagged_fit import CANDIDATES
from r4ts.model.same_day_fit import SameDayFit
from r4ts.model.scaling import Scaled
from r4ts.monitor.batch import Batch, FactorRows
from r4ts.monitor.settings import Settings


class Piece(NamedTuple):
    """Consecutive rows that one fit judges, with what they need of it."""

    rows: int
    members: Ints
    candidates: Floats | None  # rows by candidate by member
    same_day: SameDayFit | None
    turn: Floats  # from the same-day factors by size to their steady numbers


class Judge:
    def __init__(self, names: Sequence[Hashable], unit: str, settings: Settings) -> None:
        series, self.alert_rate = len(names), settings.alert_rate
        self.blend = Blend(CANDIDATES)
        self.intervals = Intervals(series, settings.coverage)
        self.peer_check = PeerCheck(series)
        self.market_model = MarketModel(series)
        self.scorer = Scorer(series)
        self.calibration = Calibration(settings.alert_rate)
        self.market = MarketWatch(settings.alert_rate)
        self.narrator = Narrator(names, unit)

    def run(
        self, dates: Sequence[Hashable], scaled: Scaled, pieces: list[Piece], batch: Batch, start: int
    ) -> None:
        """Judge the rows that `pieces` cover, and record them in the batch from its row `start`."""
        rows = slice(start, start + len(dates))
        moved = scaled.judged & ~scaled.unchanged
        z = np.where(moved, scaled.z, 0.0)
        forecast = self.blend.run(_candidates(pieces, z.shape), z, scaled.informative)
        batch.forecasts[rows], batch.half_widths[rows] = self._bounded(scaled, forecast)

        errors = (z - forecast) * scaled.judged
        peers = [
            Peers(p.members, p.same_day.covariance if p.same_day else None)
            for p in pieces
            for _ in range(p.rows)
        ]
        comparison = self.peer_check.run(errors, moved, peers)
        pace = np.nan_to_num(scaled.scale / (scaled.span * scaled.slow), nan=1.0)
        second = self.market_model.run(errors, pace, comparison, moved)
        scores = self.scorer.run(comparison, second, scaled.judged, moved)
        scored = ~np.isnan(scaled.z)
        p_values = self.calibration.run(scores.values, scored)
        batch.scores[rows] = np.where(scored, scores.values + 0.0, np.nan)  # adding zero turns −0 into 0
        batch.flags[rows] = p_values <= self.alert_rate
        batch.expected[rows] = scaled.baseline + (forecast + comparison.expected) * scaled.scale

        found = batch.expected[rows], batch.scores[rows], p_values, batch.flags[rows]
        scene = Scene(batch.first_row + start, dates, scaled, peers, comparison.sound, *found)
        batch.anomalies += [*self.narrator.moves(scene), *self.narrator.stale_runs(scene)]
        trading = comparison.sound.any(axis=1) & ~scaled.holiday
        cleaned = np.where(comparison.sound, errors, comparison.expected)
        factors = _factors(np.where(trading[:, None], cleaned, np.nan), pieces, scene.first_row, batch)
        batch.events += self._events(scene, factors, scores, errors, pieces)

    def _bounded(self, scaled: Scaled, forecast: Floats) -> tuple[Floats, Floats]:
        """The forecasts in the units of the data, and the half-widths of their intervals."""
        forecasts = np.where(scaled.live, scaled.baseline + forecast * scaled.scale / scaled.span, np.nan)
        with np.errstate(over="ignore"):
            errors = np.abs(scaled.values - forecasts) / scaled.volatility
        return forecasts, self.intervals.run(errors, scaled.informative) * scaled.volatility

    def _events(
        self, scene: Scene, factors: Floats, scores: Scores, errors: Floats, pieces: list[Piece]
    ) -> Iterator[Event]:
        """Factors are set against a slower volatility, so that a crash within a crisis still counts."""
        scaled, by_row = scene.scaled, [piece for piece in pieces for _ in range(piece.rows)]
        factors = factors * np.sqrt(scaled.heat)[:, None]
        for extreme in self.market.run(factors, scores, errors, scaled.judged & ~scaled.unchanged):
            piece, x = by_row[extreme.row], errors[extreme.row]
            weight = np.abs(x)
            if extreme.factor is not None and piece.same_day is not None:
                weight = np.zeros(len(x))
                weight[piece.members] = (
                    x[piece.members] * piece.same_day.loadings[:, extreme.factor] * extreme.score
                )
                weight *= scene.sound[extreme.row]  # an outlier had no part in the factor
                turn = piece.turn[extreme.factor]
                extreme = extreme._replace(
                    factor=int(np.abs(turn).argmax()) + 1, score=extreme.score * turn.sum()
                )
            yield self.narrator.event(scene, extreme, weight, float(scores.dispersion[extreme.row]))


def _located(pieces: list[Piece]) -> Iterator[tuple[slice, Piece]]:
    start = 0
    for piece in pieces:
        yield slice(start, start + piece.rows), piece
        start += piece.rows


def _candidates(pieces: list[Piece], shape: tuple[int, ...]) -> Floats:
    """Rows by candidate by series. A series outside the fit has only zeros to offer."""
    candidates = np.zeros((shape[0], CANDIDATES, shape[1]))
    for rows, piece in _located(pieces):
        if piece.candidates is not None:
            candidates[rows, :, piece.members] = piece.candidates
    return candidates


def _factors(cleaned: Floats, pieces: list[Piece], first_row: int, batch: Batch) -> Floats:
    """Record the same-day factors of the cleaned rows, and give them by size, NaN where there is none."""
    factors = np.full((len(cleaned), max(1, *(len(piece.turn) for piece in pieces))), np.nan)
    for rows, piece in _located(pieces):
        if piece.same_day is not None:
            factors[rows, : len(piece.turn)] = values = cleaned[rows, piece.members] @ piece.same_day.weights
            batch.factors.append(FactorRows(1, first_row + rows.start, values @ piece.turn))
    return factors
