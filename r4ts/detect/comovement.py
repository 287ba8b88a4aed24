"""Episodes in how series move together: one that leaves its peers, and a panel that begins to move as one."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.detect.detector import DetectorSettings, MarketDetector
from r4ts.detect.episodes import (
    EPISODE_SHARE,
    Cells,
    CutoffRule,
    Episode,
    OrdinaryValues,
    ScoredEpisodes,
    is_sparse,
)
from r4ts.detect.findings import Finding
from r4ts.detect.observation import Observation
from r4ts.detect.sentences import Wording
from r4ts.detect.windows import LONGEST_ROWS, TrailingSums, strongest
from r4ts.model.lags import THRESHOLD
from r4ts.model.running import Ewma
from r4ts.model.state import Recent, Stateful
from r4ts.regression.scale import median
from r4ts.wording import joined

USUAL_HALF_LIFE = 120.0  # rows: of the usual correlation, which is taken as it stood before the window
CLIP_VOLATILITIES = 2.5  # the most that a value counts for
CLIP_AFTER_JUMP = 10.0  # and one in a run of jumps, which is how a series in distress leaves its peers
ZERO_VOLATILITIES = 1e-9  # what silent peers imply, up to rounding
FISHER_SD = 0.1  # of a correlation's Fisher transform, in ordinary times

DECOUPLING_ROWS = 15, 30, 60  # the windows that are scored
SHORTEST_DECOUPLING_ROWS = 12  # back to an onset
DECOUPLING_RULE = CutoffRule(typical_size=0.87, multiple=3.6, exponent=6.0)
LEAST_CORRELATION = 0.4  # to leave its peers, a series had this,
MOST_KEPT = 0.6  # and keeps less than this share of it,
NEARLY_BEST = 0.9  # in a window whose score is this share of its best
FEWEST_SERIES = 5  # for the panel's median fall to be taken off

PANEL_ROWS = 20, 40
SHORTEST_PANEL_ROWS = 15
PANEL_RULE = CutoffRule(typical_size=1.1, multiple=3.6, exponent=4.5)
FEWEST_IN_PANEL = 3  # series with a value
PANEL_RATE = 4.0  # times that of one series
LEAST_PANEL_CHANGE = 0.15  # in the mean correlation


@dataclass(frozen=True, kw_only=True)
class Decoupling(Episode):
    kind = "decoupling"

    rows: int
    usual_correlation: float  # with what its peers imply
    correlation: float

    def sentence(self, words: Wording) -> str:
        peers = joined(self.peers) or words.peers
        has_parted = self.correlation < MOST_KEPT * self.usual_correlation
        what = "has stopped moving" if has_parted else "has moved less closely"
        return (
            f"{self.series} {what} with {peers} {words.since(self.start, self.date, self.rows)}: "
            f"its correlation with {words.peers} has gone from {self.usual_correlation:.2f} to "
            f"{self.correlation:z.2f}."
        )


@dataclass(frozen=True, kw_only=True)
class CorrelationChange(Episode):
    kind = "correlation"

    rows: int
    usual_correlation: float  # the mean over all pairs of series
    correlation: float

    def sentence(self, words: Wording) -> str:
        has_risen = self.correlation > self.usual_correlation
        what = "begun to move as one" if has_risen else "stopped moving together"
        return (
            f"The series have {what} {words.since(self.start, self.date, self.rows)}: their mean correlation "
            f"has gone from {self.usual_correlation:z.2f} to {self.correlation:z.2f}."
        )


class ComovementDetector(MarketDetector):
    STATE = ("ordinary", "of_series", "of_panel")

    def __init__(self, settings: DetectorSettings) -> None:
        super().__init__(settings)
        self.ordinary = OrdinaryValues(settings.n_series)
        self.of_series = PeerCorrelations(settings)
        self.of_panel = MeanCorrelation(settings)

    def detect(self, seen: Observation, feed_faults: Mask) -> Iterator[Finding]:
        """Each row is put on one scale first, so that no one day decides a correlation."""
        ordinary, after_jump = self.ordinary.run(seen)
        squares = np.minimum(np.abs(seen.comparison.errors * ordinary), THRESHOLD) ** 2
        mean_square = squares.sum(axis=1) / np.maximum(ordinary.sum(axis=1), 1)
        row_scale = np.sqrt(np.maximum(mean_square, 1.0))[:, None]
        errors = np.where(ordinary, seen.comparison.errors / row_scale, np.nan)
        implied = np.where(ordinary, seen.comparison.implied / row_scale, np.nan)

        clips = np.where(after_jump, CLIP_AFTER_JUMP, CLIP_VOLATILITIES)
        implied = np.where(np.abs(implied) > ZERO_VOLATILITIES, _clipped(implied), np.nan)
        yield from self.of_series.run(seen, errors.clip(-clips, clips), implied, feed_faults)
        yield from self.of_panel.run(seen, _clipped(errors))

    def ongoing(self) -> list[Finding]:
        return [*self.of_series.episodes.ongoing(), *self.of_panel.episodes.ongoing()]

    def as_of(self, found: Finding, row: int) -> Finding:
        assert isinstance(found, Episode)
        rows = found.window_to(row)
        if isinstance(found, Decoupling):
            correlation = self.of_series.latest_correlation(found.series, rows)
        else:
            correlation = self.of_panel.latest_correlation(rows)
        if np.isnan(correlation):
            return found
        return found.with_facts(date=row, rows=rows, correlation=correlation)


class PeerCorrelations(Stateful):
    """Scores the fall in each series' correlation with what its peers imply, less the panel's median fall."""

    STATE = ("usual_products", "usual", "products", "episodes")

    def __init__(self, settings: DetectorSettings) -> None:
        n_series = settings.n_series
        self.usual_products = Ewma([USUAL_HALF_LIFE] * 3, n_series, fewest=LONGEST_ROWS)
        self.usual = Recent(LONGEST_ROWS, n_series)
        self.products = [Recent(LONGEST_ROWS, n_series) for _ in range(3)]
        self.episodes = ScoredEpisodes(Decoupling, DECOUPLING_RULE, settings.alert_rate, n_series)

    def run(self, seen: Observation, x: Floats, y: Floats, feed_faults: Mask) -> Iterator[Decoupling]:
        """`x` are the errors and `y` what the peers imply, which is NaN wherever `x` is."""
        known = ~np.isnan(y)
        products = np.stack([x * y, x * x, y * y])
        usual = self.usual.extend(_correlations(self.usual_products.run(products, known)))
        windows = TrailingSums(*map(Recent.extend, self.products, products))
        usual_fisher = _fisher(usual)

        scores = np.full(y.shape, np.nan)
        best_of_marked = np.full(y.shape, np.nan)  # among the windows that lost much of a real correlation
        for length in DECOUPLING_ROWS:
            sums = windows.sums(length)
            correlations = _correlations(sums)
            before = slice(LONGEST_ROWS - length, -length)
            falls = usual_fisher[before] - _fisher(correlations)
            counted = ~np.isnan(falls + sums[-1])
            counted &= counted.sum(axis=1, keepdims=True) >= FEWEST_SERIES
            falls -= median(falls, counted, axis=1)[:, None]
            falls /= _standard_error(sums[-1])
            marked = (usual[before] > LEAST_CORRELATION) & (correlations < MOST_KEPT * usual[before])
            np.fmax(scores, falls, out=scores)
            np.fmax(best_of_marked, falls, out=best_of_marked, where=marked)
        eligible = known & ~feed_faults & (best_of_marked >= NEARLY_BEST * scores) & (best_of_marked > 0)

        def describe(i: int, j: int) -> Decoupling:
            statistic = partial(_fall_scores, _by_length(usual_fisher, i, j, SHORTEST_DECOUPLING_ROWS))
            rows = windows.strongest_length(statistic, i, j, 1, SHORTEST_DECOUPLING_ROWS)
            was = usual.item(LONGEST_ROWS + i - rows, j)
            now = _correlations(windows.at(rows, i, j)).item()
            return Decoupling(
                date=seen.first_row + i,
                series=j,
                start=seen.first_row + i + 1 - rows,
                change_pct=100 * (now - was),
                peers=tuple(seen.closest_peers(i, j).tolist()),
                rows=rows,
                usual_correlation=was,
                correlation=now,
            )

        cells = Cells(known, eligible, moved=seen.scaled.moved, ended=seen.ended)
        return self.episodes.run(seen, scores, cells, describe)

    def latest_correlation(self, series: int, rows: int) -> float:
        return _correlations(_latest_sums(self.products, series, rows)).item()


class MeanCorrelation(Stateful):
    """Scores the change in the mean correlation of all pairs: their mean product over their mean square."""

    STATE = ("usual_terms", "usual", "terms", "episodes")

    def __init__(self, settings: DetectorSettings) -> None:
        self.usual_terms = Ewma([USUAL_HALF_LIFE] * 2, 1, fewest=LONGEST_ROWS)
        self.usual = Recent(LONGEST_ROWS, 1)
        self.terms = [Recent(LONGEST_ROWS, 1) for _ in range(3)]
        self.episodes = ScoredEpisodes(
            CorrelationChange, PANEL_RULE, settings.alert_rate, 1, PANEL_RATE * EPISODE_SHARE
        )

    def run(self, seen: Observation, x: Floats) -> Iterator[CorrelationChange]:
        counts = (~np.isnan(x)).sum(axis=1, keepdims=True)
        eligible = counts >= FEWEST_IN_PANEL
        n = np.where(eligible, counts, np.nan)
        mean_square = np.nansum(x * x, axis=1, keepdims=True) / n
        mean_product = (np.nansum(x, axis=1, keepdims=True) ** 2 / n - mean_square) / (n - 1)
        usual_product, usual_square = self.usual_terms.run(np.stack([mean_product, mean_square]), eligible)
        usual = self.usual.extend(usual_product / usual_square)
        windows = TrailingSums(*map(Recent.extend, self.terms, [mean_product, mean_square, n]))
        scores = strongest(
            [_rise_scores(usual[LONGEST_ROWS - rows : -rows], windows.sums(rows)) for rows in PANEL_ROWS]
        )

        def describe(i: int, j: int) -> CorrelationChange | None:
            statistic = partial(_rise_scores, _by_length(usual, i, j, SHORTEST_PANEL_ROWS))
            rows = windows.strongest_length(statistic, i, j, np.sign(scores[i, j]), SHORTEST_PANEL_ROWS)
            products, squares, _, _ = windows.at(rows, i, j)
            was = usual.item(LONGEST_ROWS + i - rows, j)
            now = (products / squares).item()
            if not abs(now - was) >= LEAST_PANEL_CHANGE:
                return None
            return CorrelationChange(
                date=seen.first_row + i,
                start=seen.first_row + i + 1 - rows,
                change_pct=100 * (now - was),
                rows=rows,
                usual_correlation=was,
                correlation=now,
            )

        cells = Cells(
            counted=eligible,
            eligible=eligible & seen.most_wander[:, None],
            moved=seen.scaled.moved.sum(axis=1, keepdims=True) >= FEWEST_IN_PANEL,
            ended=(~seen.ended).sum(axis=1, keepdims=True) < FEWEST_IN_PANEL,
        )
        return self.episodes.run(seen, scores, cells, describe)

    def latest_correlation(self, rows: int) -> float:
        products, squares, _ = _latest_sums(self.terms, 0, rows)
        return float(products / squares)


def _latest_sums(terms: list[Recent], column: int, rows: int) -> Floats:
    """Of each term over the last rows, where the first is known; NaN if that is too seldom."""
    latest = np.array([term.rows[-rows:, column] for term in terms])
    if is_sparse(latest[0]):
        return np.full(len(terms), np.nan)
    return np.asarray(latest[:, ~np.isnan(latest[0])].sum(axis=1))


def _clipped(values: Floats) -> Floats:
    return values.clip(-CLIP_VOLATILITIES, CLIP_VOLATILITIES)


def _by_length(usual: Floats, i: int, j: int, shortest: int) -> Floats:
    """What was usual before each window that ends in a cell, from the shortest to the longest."""
    return usual[i : LONGEST_ROWS + i + 1 - shortest, j][::-1]


def _correlations(sums: Floats) -> Floats:
    """From the sums of x y, x² and y²."""
    return sums[0] / np.sqrt(np.maximum(sums[1] * sums[2], 1e-12))


def _fisher(correlations: Floats) -> Floats:
    r = np.minimum(np.maximum(correlations, -0.95), 0.95)
    return np.log((1 + r) / (1 - r)) / 2  # arctanh, but quicker


def _standard_error(counts: Floats) -> Floats:
    """Of a correlation's Fisher transform."""
    return np.sqrt(1 / (counts - 2) + FISHER_SD**2)


def _fall_scores(usual_fisher: Floats, sums: Floats) -> Floats:
    return (usual_fisher - _fisher(_correlations(sums))) / _standard_error(sums[-1])


def _rise_scores(usual: Floats, sums: Floats) -> Floats:
    """The rise in the Fisher transform of an intraclass correlation, in standard errors."""
    products, squares, n_series, n_rows = sums
    n = n_series / n_rows

    def fisher(correlation: Floats) -> Floats:
        r = correlation.clip(-0.9 / (n - 1), 0.99)
        return np.log((1 + (n - 1) * r) / (1 - r)) / 2

    rise = fisher(products / np.maximum(squares, 1e-12)) - fisher(usual)
    return rise / np.sqrt(n / (2 * (n - 1) * n_rows) + FISHER_SD**2)
