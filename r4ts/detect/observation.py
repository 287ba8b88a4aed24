"""Rows as detectors see them: each value beside what the past and its peers implied, and its score."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.detect.common_runs import CommonRuns, find_common_runs
from r4ts.detect.endings import Endings
from r4ts.detect.rows import Rows
from r4ts.detect.scores import Scorer, Scores
from r4ts.detect.trading import Trading, row_medians
from r4ts.model.factors import Peers
from r4ts.model.known_factors import Explained
from r4ts.model.refinement import UNREFINED, Refined
from r4ts.model.residuals import Comparison
from r4ts.model.scaling import Scaled
from r4ts.model.state import Recent, Stateful, stretches_of

PAST_ROWS = 250  # that a detector can look back on
NAMED_PEERS = 3  # in a sentence
NAMED_FACTORS = 2  # likewise, of the known ones
LEAST_FACTOR_PART = 0.5  # of the largest known factor's part, for another to be named
TRIED_PEERS = 12  # to find so many that have a value
BETA_VARIANCE = 0.02  # added per squared expected value: betas are least sure on the largest days
ONE_PEER_VARIANCE = 0.3  # more of it, over the peers squared: a few show only part of a crash
TICK_SCORE = 2.0  # the most deviations that a move can stray for each tick that it spans
USUAL_TICKS = [step / 10**digits for digits in range(2, 9) for step in (1, 0.5)]
FEW_CHANGES = 3  # of a price, which do not yet show its tick
QUICK_LOOK_ROWS = 8  # in which a price with a fine tick has mostly made a small change


class PeerMoves(NamedTuple):
    series: tuple[int, ...]
    moves: tuple[float, ...]


class NamedMoves(NamedTuple):
    """Of known factors."""

    names: tuple[str, ...] = ()
    moves: tuple[float, ...] = ()
    part: float = np.nan  # that they explain together


@dataclass(frozen=True, eq=False)
class Observation:
    """Some consecutive rows. Arrays are rows by series and in the units of the data, unless noted.

    Methods take a cell as its row i among these rows, and its series j.
    """

    first_row: int
    rows: Rows
    scaled: Scaled
    peers: Sequence[Peers]  # for each row
    comparison: Comparison
    trading: Trading | None  # None without volume or bars
    explained: Explained | None  # None without known factors
    refined: Refined  # what those add to the comparison
    expected: Floats  # what the past, the known factors and the rest of the row implied
    surprises: Floats  # the values less that
    deviation: Floats  # the predicted standard deviation of a surprise
    scores: Floats  # NaN where not scored
    dispersion: Floats  # per row, with its largest surprise left out; 1 on an ordinary day
    alert_rates: Floats  # per row: the share of values to flag
    absurd: Mask  # the jumps that no market makes
    ended: Mask  # the series has ended, as after a delisting
    crowded: Mask  # per row: a crowd of series defied their peers
    factors: Floats  # rows by same-day factor, largest first, with the known factors' part; or NaN
    all_moves: Floats  # values less their baselines; `PAST_ROWS` earlier rows come first
    all_prices: Floats | None  # likewise
    all_medians: Floats  # likewise, in one column: the median series' move, or zero among one or two

    @property
    def moves(self) -> Floats:
        return self.all_moves[PAST_ROWS:]

    @cached_property
    def wanders(self) -> Mask:
        """Whether the series keeps its moves, as a price does. A daily shape only looks like that."""
        if self.rows.wanders is None or self.scaled.baselines is None:
            return np.broadcast_to(True, self.scores.shape)
        return self.rows.wanders & ~self.scaled.baselines.has_daily_shape

    @cached_property
    def most_wander(self) -> Mask:
        """Per row: whether most of the series that moved do, so that the panel is like a market."""
        moved = self.scaled.moved
        return np.asarray(2 * (moved & self.wanders).sum(axis=1) > moved.sum(axis=1))

    @cached_property
    def judged_so_far(self) -> Ints:
        """For each row, how many values of these rows were judged up to its end."""
        return np.cumsum(self.scaled.judged.sum(axis=1))

    @cached_property
    def common_runs(self) -> CommonRuns:
        return find_common_runs(self.scaled)

    def span_start(self, i: int, j: int) -> int:
        """The engine's first row that a value covers: its own, unless it ends a gap or a halt."""
        if self.scaled.gap_factor[i, j] > 1:
            return int(self.scaled.stillness.previous[i, j]) + 1
        return self.first_row + i

    def closest_peers(self, i: int, j: int, count: int = NAMED_PEERS) -> Ints:
        return self.peers[i].closest(j, count)[0]

    def peer_moves(self, i: int, j: int, start: int) -> PeerMoves:
        """How a series' closest peers moved from the engine's row `start` to row i."""
        series, moves = self.moves_of(self.closest_peers(i, j, TRIED_PEERS), i, start)
        return PeerMoves(series[:NAMED_PEERS], moves[:NAMED_PEERS])

    def factor_moves(self, i: int, j: int) -> NamedMoves:
        """The known factors that made most of what was expected of a value of one row."""
        if self.explained is None or self.refined.is_plain is None or not self.refined.is_plain[i, j]:
            return NamedMoves()
        parts = self.explained.parts_by_factor(i, j)
        return self.leading_factors(i, np.abs(parts))

    def leading_factors(self, i: int, parts: Floats) -> NamedMoves:
        """The known factors with the largest of these parts, one for each."""
        assert self.explained is not None
        largest = np.argsort(-(parts / (np.abs(parts).max() or 1.0)).round(9), kind="stable")[:NAMED_FACTORS]
        named = largest[parts[largest] > LEAST_FACTOR_PART * max(parts.max(), 0.0)]
        return NamedMoves(
            names=tuple(self.explained.names[k] for k in named),
            moves=tuple(self.explained.moves[i, named].tolist()),
            part=float(parts[named].sum()),
        )

    @cached_property
    def cleaned_errors(self) -> Floats:
        """In units of the scale, with each outlier replaced by what its peers implied."""
        return _cleaned_errors(self.comparison)

    def moves_of(self, series: Ints, i: int, start: int) -> PeerMoves:
        """How some series moved from the engine's row `start` to row i. Only those with a value there."""
        first, last = PAST_ROWS + start - self.first_row, PAST_ROWS + i
        if first < 0:
            return PeerMoves((), ())
        moves = self.all_moves[last].take(series)
        if first < last:
            moves += np.nansum(self.all_moves[first:last, series], axis=0)
        known = ~np.isnan(moves)
        return PeerMoves(tuple(series[known].tolist()), tuple(moves[known].tolist()))


class Observer(Stateful):
    STATE = ("moves", "medians", "prices", "scorer", "endings")

    def __init__(self, is_alike: Mask, priced: bool) -> None:
        """`is_alike` marks the series that count for the median one."""
        n_series = len(is_alike)
        self.is_alike = is_alike
        self.moves = Recent(PAST_ROWS, n_series)
        self.medians = Recent(PAST_ROWS, 1, 0.0)
        self.prices = Recent(PAST_ROWS, n_series) if priced else None
        self.scorer = Scorer(n_series)
        self.endings = Endings(n_series)

    def run(
        self,
        first_row: int,
        rows: Rows,
        trading: Trading | None,
        scaled: Scaled,
        forecasts: Floats,
        peers: Sequence[Peers],
        comparison: Comparison,
        absurd: Mask,
        explained: Explained | None,
        refined: Refined,
        alert_rates: Floats,
    ) -> Observation:
        """`forecasts` are in units of the scale."""
        prices = None if self.prices is None or rows.prices is None else self.prices.extend(rows.prices)
        sd, scores = self.score(scaled, comparison, absurd, prices, refined)

        first_move = scaled.judged & ~scaled.live  # of a series that has no prediction yet
        by_the_past = scaled.baseline + (forecasts + comparison.catch_up) * scaled.scale
        by_the_row = (comparison.implied + refined.shift) * scaled.scale
        expected = np.where(scaled.live, by_the_past + by_the_row, np.nan)
        expected = np.where(first_move, scaled.baseline, expected)
        moves = (scaled.values - scaled.baseline) * ~scaled.stillness.unchanged
        return Observation(
            first_row=first_row,
            rows=rows,
            scaled=scaled,
            peers=peers,
            comparison=comparison,
            trading=trading,
            explained=explained,
            refined=refined,
            expected=expected,
            surprises=scaled.values - expected,
            deviation=sd * scaled.scale,
            scores=np.where(np.isnan(scaled.z), np.nan, scores.values + 0.0),  # adding zero turns −0 into 0
            dispersion=scores.dispersion,
            alert_rates=alert_rates,
            absurd=absurd,
            ended=self.endings.run(first_row, scaled.values, rows.times),
            crowded=scores.crowded,
            factors=same_day_factors(scaled, peers, comparison),
            all_moves=self.moves.extend(moves),
            all_prices=prices,
            all_medians=self.medians.extend(row_medians(moves[:, self.is_alike], fewest=3)[:, None]),
        )

    def score(
        self,
        scaled: Scaled,
        comparison: Comparison,
        absurd: Mask,
        prices: Floats | None,
        refined: Refined = UNREFINED,
    ) -> tuple[Floats, Scores]:
        """The deviations of the surprises, in units of the scale, and their scores. The scorer learns."""
        residuals = (comparison.errors - comparison.implied - refined.shift) * scaled.judged
        sd = _residual_deviations(residuals, scaled, comparison, refined, prices, absurd)
        return sd, self.scorer.run(residuals / sd, comparison.sd * scaled.scale, scaled)


def _residual_deviations(
    residuals: Floats,
    scaled: Scaled,
    comparison: Comparison,
    refined: Refined,
    prices: Floats | None,
    absurd: Mask,
) -> Floats:
    """The model's, widened for the error of the betas, and so that one tick is never a large surprise."""
    n_peers = np.maximum(comparison.inliers.sum(axis=1, keepdims=True) - 1, 1)
    beta_variance = BETA_VARIANCE + ONE_PEER_VARIANCE * refined.narrowing**2 / n_peers**2
    implied = comparison.implied + refined.shift
    sd = comparison.sd * refined.narrowing * np.sqrt(1 + beta_variance * implied**2)

    rows, series = np.nonzero((np.abs(residuals) > TICK_SCORE * sd) & ~absurd)
    least_tick = TICK_SCORE * sd[rows, series] * scaled.scale[rows, series]  # that would widen a deviation
    may_widen = _largest_ticks(prices, rows, series) > least_tick
    cells = rows[may_widen], series[may_widen]
    ticks = tick_sizes(prices, *cells) / scaled.scale[cells]
    rounding = np.minimum(ticks, np.abs(residuals[cells]))
    sd[cells] = np.maximum(sd[cells], rounding / TICK_SCORE)
    return sd


def tick_sizes(prices: Floats | None, rows: Ints, series: Ints) -> Floats:
    """For some cells of `Observation.all_prices`, one tick as a log return; zero where ticks do not matter.

    They matter for a price that is at times unchanged. Its tick is its smallest change of late, which holds
    for fractions and adjusted prices too; until it has changed a few times, a usual tick that fits.
    """
    if prices is None:
        return np.zeros(len(rows))
    past = prices[rows + np.arange(PAST_ROWS + 1)[:, None], series]
    changes = np.abs(np.diff(past, axis=0))
    ticks = np.where(changes > 0, changes, np.inf).min(axis=0, initial=np.inf)
    for cell in np.flatnonzero((changes > 0).sum(axis=0) <= FEW_CHANGES):
        ticks[cell] = _usual_tick(past[:, cell])
    lower_price = np.fmin(past[-1], past[-2])
    matters = (changes == 0).any(axis=0) & (ticks < 1.5 * lower_price)
    return np.where(matters, np.log1p(ticks / lower_price), 0.0)


def _largest_ticks(prices: Floats | None, rows: Ints, series: Ints) -> Floats:
    """A bound on `tick_sizes` from a few rows, and so far quicker: no change is smaller than a tick."""
    if prices is None:
        return np.zeros(len(rows))
    latest = prices[PAST_ROWS + rows + np.arange(-QUICK_LOOK_ROWS, 1)[:, None], series]
    changes = np.abs(np.diff(latest, axis=0))
    return np.where(changes > 0, changes, np.inf).min(axis=0) / np.fmin(latest[-1], latest[-2])


def _usual_tick(prices: Floats) -> float:
    """The largest usual tick of which all these prices are multiples, or zero."""
    known = prices[~np.isnan(prices)]
    for tick in USUAL_TICKS:
        if np.allclose((known / tick).round() * tick, known, rtol=1e-12, atol=0):
            return tick
    return 0.0


def _cleaned_errors(comparison: Comparison) -> Floats:
    return np.where(comparison.inliers, comparison.errors, comparison.implied)


def same_day_factors(
    scaled: Scaled, peers_by_row: Sequence[Peers], comparison: Comparison, explained: Floats | float = 0.0
) -> Floats:
    """Of each row without its outliers, and less what the known factors have `explained`."""
    is_open = comparison.inliers.any(axis=1) & ~scaled.stillness.holiday
    cleaned = _cleaned_errors(comparison) - explained
    cleaned[~is_open] = np.nan
    n_factors = max(1, *(len(peers.permutation) for peers in peers_by_row))
    factors = np.full((len(cleaned), n_factors), np.nan)
    for rows, peers in stretches_of(peers_by_row):
        if peers.fit is not None:
            factors[rows, : len(peers.permutation)] = cleaned[rows, peers.members] @ peers.fit.weights
    return factors
