"""Episodes in what a series does apart from its peers: a steady drift, and a change of volatility."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import nan
from typing import Any

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.detect.detector import DetectorSettings, MarketDetector
from r4ts.detect.episodes import Cells, CutoffRule, Episode, OrdinaryValues, ScoredEpisodes, is_sparse
from r4ts.detect.findings import Finding
from r4ts.detect.observation import Observation
from r4ts.detect.sentences import Wording, as_percent
from r4ts.detect.windows import LONGEST_ROWS, TrailingSums, strongest
from r4ts.model.lags import THRESHOLD
from r4ts.model.running import Ewma
from r4ts.model.state import Recent
from r4ts.regression.scale import ABS_TO_SD
from r4ts.wording import joined

LONG_HALF_LIFE = 250.0  # rows: of the series' mean residual, against which the panel's dispersion is taken
USUAL_HALF_LIFE = 50.0  # and of its own usual size
DELAY_ROWS = 30  # by which that is out of date, so that it does not absorb the change to be found
DISPERSION_ROWS = 10  # that the panel's dispersion averages
CLIP_DEVIATIONS = 3.0  # the most that one residual counts for, so that one jump is no episode

DRIFT_ROWS = 6, 9, 13, 18, 26, 40  # the windows that are scored
SHORTEST_DRIFT_ROWS = 5  # back to an onset
DRIFT_RULE = CutoffRule(typical_size=1.22, multiple=2.93, exponent=7.0)

VOLATILITY_ROWS = 10, 16, 25, 40
SHORTEST_VOLATILITY_ROWS = 8
VOLATILITY_RULE = CutoffRule(typical_size=1.15, multiple=2.9, exponent=6.0)
SIZE_VARIANCE = 0.55  # of a residual's size over its mean
LOG_VOLATILITY_SD = 0.07  # in ordinary times
FALL_WEIGHT = 0.5  # on the score of a fall: the log of a mean size has a long lower tail

TOTAL, SQUARES, SIZES = range(3)  # the terms that are summed


@dataclass(frozen=True, kw_only=True)
class Drift(Episode):
    kind = "drift"

    rows: int
    rows_left_out: int  # of those, as jumps or gaps
    total: float  # of its residuals
    moved: float  # and of its own moves, on the same rows

    def sentence(self, words: Wording) -> str:
        way = "gained" if self.total > 0 else "lost"
        sources = {"the known factors": self.known_factors, words.peers: self.peers}
        named = " and ".join(f"{source} ({joined(names)})" for source, names in sources.items() if names)
        against = f"against what {named} implied" if named else "more than was expected"
        since = words.since(self.start, self.date, self.rows, self.rows_left_out)
        text = f"{self.series} has {way} {self._amount(words)} {against} {since}"
        if words.unit != "returns":
            return f"{text}."
        return f"{text}: it moved {words.number(self.moved)}, not {words.number(self.moved - self.total)}."

    def _amount(self, words: Wording) -> str:
        if words.unit != "returns":
            return f"{abs(self.total):.4g}"
        percent = abs(self.change_pct)
        if percent < 0.5:
            return words.number(self.total)[1:]
        return f"{percent:.1f}%" if percent < 10 else f"{percent:.0f}%"


@dataclass(frozen=True, kw_only=True)
class VolatilityChange(Episode):
    kind = "volatility"

    rows: int
    rows_left_out: int
    usual_volatility: float  # of its residuals, as its past and the panel's would give
    volatility: float  # of its residuals too, and so less than that of the series

    def sentence(self, words: Wording) -> str:
        def size(volatility: float) -> str:
            return f"{100 * volatility:.2g}%" if words.unit == "returns" else f"{volatility:.3g}"

        what = "has turned wild" if self.volatility > self.usual_volatility else "has gone quiet"
        since = words.since(self.start, self.date, self.rows, self.rows_left_out)
        return (
            f"{self.series} {what} {since}: its volatility apart from {words.peers} has been "
            f"{size(self.volatility)} a {words.period(self.date)}, where "
            f"{size(self.usual_volatility)} was expected."
        )


def drift_scores(total: Floats, squares: Floats, counts: Floats) -> Floats:
    """Standardised sums. A window that is wilder than usual is partly measured by its own deviation."""
    sd = np.sqrt(np.maximum((squares - total * total / counts) / (counts - 1), 1.0))
    return total / np.sqrt(counts * sd * np.sqrt(sd))


def volatility_scores(sizes: Floats, counts: Floats) -> Floats:
    """The log of the mean size over the usual one, in its standard errors."""
    log_ratios = np.log(np.maximum(ABS_TO_SD * sizes / counts, 0.01))
    scores = log_ratios / np.sqrt(SIZE_VARIANCE / counts + LOG_VOLATILITY_SD**2)
    return np.maximum(scores, FALL_WEIGHT * scores)


class ResidualDetector(MarketDetector):
    """Each residual is set against the panel's recent dispersion, and the series' own size before that."""

    STATE = (
        *("ordinary", "long_size", "usual_size", "delayed_size", "dispersions"),
        *("moves", "residuals", "deviations", "drifts", "changes"),
    )

    def __init__(self, settings: DetectorSettings) -> None:
        super().__init__(settings)
        n_series = settings.n_series
        self.ordinary = OrdinaryValues(n_series)
        self.long_size = Ewma([LONG_HALF_LIFE], n_series)
        self.usual_size = Ewma([USUAL_HALF_LIFE], n_series, fewest=DELAY_ROWS)
        self.delayed_size = Recent(DELAY_ROWS, n_series)
        self.dispersions = Recent(DISPERSION_ROWS - 1, 1, 1.0)
        self.moves = Recent(LONGEST_ROWS, n_series)
        self.residuals = Recent(LONGEST_ROWS, n_series)
        self.deviations = Recent(LONGEST_ROWS, n_series)
        self.drifts = ScoredEpisodes(Drift, DRIFT_RULE, settings.alert_rate, n_series)
        self.changes = ScoredEpisodes(VolatilityChange, VOLATILITY_RULE, settings.alert_rate, n_series)

    def detect(self, seen: Observation, feed_faults: Mask) -> Iterator[Finding]:
        residuals, deviations = self._standardise(seen)
        z = (residuals / deviations).clip(-CLIP_DEVIATIONS, CLIP_DEVIATIONS)
        windows = TrailingSums(z, z * z, np.abs(z))
        counted = ~np.isnan(z[LONGEST_ROWS:])
        eligible = counted & ~feed_faults
        cells = Cells(counted, eligible, moved=seen.scaled.moved, ended=seen.ended)
        yield from self._drifts(seen, windows, cells._replace(eligible=eligible & seen.wanders), residuals)
        yield from self._changes(seen, windows, cells, residuals, deviations)

    def ongoing(self) -> list[Finding]:
        return [*self.drifts.ongoing(), *self.changes.ongoing()]

    def as_of(self, found: Finding, row: int) -> Finding:
        assert isinstance(found, Episode)
        rows = found.window_to(row)
        residuals = self.residuals.rows[-rows:, found.series]
        if is_sparse(residuals):
            return found
        if isinstance(found, Drift):
            facts = self._drift_facts(residuals, self.moves.rows[-rows:, found.series], found.series)
        else:
            facts = _volatility_facts(residuals, self.deviations.rows[-rows:, found.series])
        return found.with_facts(date=row, **facts)

    def _drift_facts(self, residuals: Floats, moves: Floats, series: int) -> dict[str, Any]:
        total = float(np.nansum(residuals))
        moved = float(moves[~np.isnan(residuals)].sum())
        change_pct = as_percent(total) if self.settings.is_return[series] else nan
        return _span_facts(residuals) | {"total": total, "moved": moved, "change_pct": change_pct}

    def _drifts(
        self, seen: Observation, windows: TrailingSums, cells: Cells, residuals: Floats
    ) -> Iterator[Drift]:
        scores = strongest([drift_scores(*windows.sums(rows, TOTAL, SQUARES)) for rows in DRIFT_ROWS])
        moves = self.moves.extend(seen.moves)

        def statistic(sums: Floats) -> Floats:
            return drift_scores(sums[TOTAL], sums[SQUARES], sums[-1])

        def describe(i: int, j: int) -> Drift:
            rows = windows.strongest_length(statistic, i, j, np.sign(scores[i, j]), SHORTEST_DRIFT_ROWS)
            return Drift(
                date=seen.first_row + i,
                series=j,
                start=seen.first_row + i + 1 - rows,
                peers=tuple(seen.closest_peers(i, j).tolist()),
                known_factors=seen.factor_moves(i, j).names,
                **self._drift_facts(_window(residuals, i, j, rows), _window(moves, i, j, rows), j),
            )

        return self.drifts.run(seen, scores, cells, describe)

    def _changes(
        self, seen: Observation, windows: TrailingSums, cells: Cells, residuals: Floats, deviations: Floats
    ) -> Iterator[VolatilityChange]:
        scores = strongest([volatility_scores(*windows.sums(rows, SIZES)) for rows in VOLATILITY_ROWS])

        def statistic(sums: Floats) -> Floats:
            return volatility_scores(sums[SIZES], sums[-1])

        def describe(i: int, j: int) -> VolatilityChange:
            rows = windows.strongest_length(statistic, i, j, np.sign(scores[i, j]), SHORTEST_VOLATILITY_ROWS)
            return VolatilityChange(
                date=seen.first_row + i,
                series=j,
                start=seen.first_row + i + 1 - rows,
                **_volatility_facts(_window(residuals, i, j, rows), _window(deviations, i, j, rows)),
            )

        return self.changes.run(seen, scores, cells, describe)

    def _standardise(self, seen: Observation) -> tuple[Floats, Floats]:
        """The residuals and their usual deviations, after `LONGEST_ROWS` earlier rows; NaN where none."""
        ordinary, _ = self.ordinary.run(seen)
        residuals = np.where(ordinary, seen.surprises, np.nan)
        row_factor = seen.scaled.time_factor[:, None] * seen.refined.narrowing
        sizes = np.minimum(np.abs(residuals), THRESHOLD * seen.deviation) / row_factor
        dispersion = self._dispersion(sizes, ordinary)
        (usual_size,) = self.usual_size.run((sizes / dispersion)[None], ordinary)
        delayed_size = self.delayed_size.extend(usual_size)[: len(sizes)]
        deviations = ABS_TO_SD * delayed_size * dispersion * row_factor
        usable = ordinary & (deviations > 0)
        return (
            self.residuals.extend(np.where(usable, residuals, np.nan)),
            self.deviations.extend(np.where(usable, deviations, np.nan)),
        )

    def _dispersion(self, sizes: Floats, ordinary: Mask) -> Floats:
        """Per row: the series' sizes over their long-run means, averaged over the latest rows."""
        (long_size,) = self.long_size.run(sizes[None], ordinary)
        ratios = np.minimum(sizes / (long_size + 1e-300), 2 * CLIP_DEVIATIONS)
        imagined = 2  # series with an ordinary row
        of_rows = (np.nansum(ratios, axis=1) + imagined) / ((ratios >= 0).sum(axis=1) + imagined)
        recent = self.dispersions.extend(of_rows[:, None])[:, 0]
        return np.convolve(recent, np.full(DISPERSION_ROWS, 1 / DISPERSION_ROWS), "valid")[:, None]


def _window(values: Floats, i: int, j: int, rows: int) -> Floats:
    """The window that ends in a cell."""
    return values[LONGEST_ROWS + i + 1 - rows : LONGEST_ROWS + i + 1, j]


def _span_facts(residuals: Floats) -> dict[str, Any]:
    return {"rows": len(residuals), "rows_left_out": int(np.isnan(residuals).sum())}


def _volatility_facts(residuals: Floats, deviations: Floats) -> dict[str, Any]:
    usual = float(np.nanmean(deviations))
    volatility = ABS_TO_SD * float(np.nanmean(np.abs(residuals)))
    sizes = {
        "usual_volatility": usual,
        "volatility": volatility,
        "change_pct": 100 * (volatility / usual - 1),
    }
    return _span_facts(residuals) | sizes
