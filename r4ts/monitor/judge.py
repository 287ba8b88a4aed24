"""The last pass over the rows, in order: forecast, score, decide, and only then learn."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from math import sqrt

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.detect.calibration import Calibration
from r4ts.detect.findings import Narrator, Scene
from r4ts.detect.market import MarketWatch
from r4ts.detect.scores import Judgement, Scorer
from r4ts.monitor.batch import Batch, FactorRows
from r4ts.monitor.settings import Settings
from r4ts.var.alignment import Alignment
from r4ts.var.blend import Blend
from r4ts.var.intervals import Intervals
from r4ts.var.lagged_fit import CANDIDATES, clean_lags
from r4ts.var.lags import lagged
from r4ts.var.scaling import Scaled
from r4ts.var.window_fit import WindowFit


@dataclass(frozen=True, eq=False)
class Rows:
    """The new rows, scaled. `z` also holds earlier rows: new row i is its row `past + i`."""

    dates: Sequence[Hashable]
    values: Floats
    scaled: Scaled
    z: Floats
    past: int


class Judge:
    def __init__(self, names: Sequence[Hashable], unit: str, settings: Settings) -> None:
        series, self.lags, self.alert_rate = len(names), settings.lags, settings.alert_rate
        self.fit = WindowFit(np.empty(0, dtype=np.intp))
        self.alignments = Alignment(series), Alignment(series)
        self.turns = np.eye(0), np.eye(0)  # from each model's factors by size to their steady numbers
        self.blend = Blend(CANDIDATES)
        self.intervals = Intervals(series, settings.coverage)
        self.scorer = Scorer(series)
        self.calibration = Calibration(settings.alert_rate)
        self.market = MarketWatch(settings.alert_rate)
        self.narrator = Narrator(names, unit)

    def adopt(self, fit: WindowFit) -> tuple[Floats, Floats]:
        """Judge by this fit from now on. Gives the loadings of its two models, in their steady order."""
        none = np.empty((len(fit.members), 0))
        first = none if fit.lagged is None else fit.lagged.loadings
        second = none if fit.same_day is None else fit.same_day.loadings
        self.fit = fit
        self.turns = self.alignments[0].turn(first, fit.members), self.alignments[1].turn(second, fit.members)
        return first @ self.turns[0], second @ self.turns[1]

    def run(self, rows: Rows, start: int, stop: int, batch: Batch) -> None:
        """Judge the new rows from `start` to before `stop`, all by the current fit."""
        candidates = None
        if (model := self.fit.lagged) is not None:
            history = clean_lags(
                rows.z[rows.past + start - self.lags : rows.past + stop - 1, self.fit.members]
            )
            X = lagged(history, self.lags)
            candidates = model.candidates(X)
            values = (X - model.centre) @ model.weights @ self.turns[0]
            batch.factors.append(FactorRows(0, batch.first_row + start, values))
        same_day = np.full((stop - start, len(self.turns[1])), np.nan)
        for i in range(start, stop):
            self._row(
                rows, i, None if candidates is None else candidates[i - start], batch, same_day[i - start]
            )
        batch.factors.append(FactorRows(1, batch.first_row + start, same_day @ self.turns[1]))

    def _row(self, rows: Rows, i: int, candidates: Floats | None, batch: Batch, factors: Floats) -> None:
        scaled, fit, values = rows.scaled, self.fit, rows.values[i]
        judged, unchanged, scale = scaled.judged[i], scaled.unchanged[i], scaled.scale[i]
        moved = judged & ~unchanged
        z = np.where(moved, rows.z[rows.past + i], 0.0)
        forecast = np.zeros(len(z))
        if candidates is not None:
            forecast[fit.members] = self.blend.forecast(candidates)
            self.blend.learn(candidates, z[fit.members], scaled.informative[i, fit.members])
        self._bound(rows, i, forecast, batch)

        errors = (z - forecast) * judged
        covariance = None if fit.same_day is None else fit.same_day.covariance
        judgement = self.scorer.judge(errors, judged, moved, fit.members, covariance)
        scored = ~np.isnan(values + scale)
        p_values = np.ones(len(z))
        p_values[scored] = self.calibration.judge(np.abs(judgement.scores[scored]))
        batch.scores[i] = np.where(scored, judgement.scores + 0.0, np.nan)  # adding zero turns −0 into 0
        batch.flags[i] = (p_values <= self.alert_rate) & judged
        batch.expected[i] = scaled.baseline[i] + (forecast + judgement.expected) * scale
        scene = Scene(
            batch.first_row + i,
            rows.dates[i],
            values,
            scaled.baseline[i],
            batch.expected[i],
            batch.scores[i],
            p_values,
            batch.flags[i],
            judgement.sound,
            unchanged,
            scaled.slow[i],
            fit.members,
            covariance,
        )
        batch.anomalies += self.narrator.moves(scene)
        if not scaled.holiday[i]:
            batch.anomalies += self.narrator.stale_runs(scene)
            self._market(scene, errors, moved, judgement, sqrt(scaled.heat[i]), factors, batch)

    def _bound(self, rows: Rows, i: int, forecast: Floats, batch: Batch) -> None:
        """Record the row's forecasts and intervals in the units of the data, and learn from the misses."""
        scaled = rows.scaled
        move = forecast * scaled.scale[i] / scaled.span[i]
        batch.forecasts[i] = np.where(scaled.live[i], scaled.baseline[i] + move, np.nan)
        batch.half_widths[i] = self.intervals.multiple() * scaled.volatility[i]
        missed = np.abs(rows.values[i] - batch.forecasts[i]) > batch.half_widths[i]
        self.intervals.learn(missed, scaled.informative[i])

    def _market(
        self,
        scene: Scene,
        errors: Floats,
        moved: Mask,
        judgement: Judgement,
        heat: float,
        factors: Floats,
        batch: Batch,
    ) -> None:
        """Fill in the row's same-day factors, and record a market event if there is one.

        A crash is measured against a slower volatility (`heat`), so that one within a crisis still counts.
        """
        model, members = self.fit.same_day, self.fit.members
        if model is None or not judgement.sound.any():
            return
        factors[:] = np.where(judgement.sound, errors, judgement.expected)[members] @ model.weights
        sizes = np.abs(errors[moved])
        if len(sizes) < 2:
            return
        extreme = self.market.judge(factors * heat, judgement.dispersion, judgement.crowded, sizes)
        if extreme is None:
            return
        number, weight = 0, np.abs(errors)
        if extreme.factor is not None:
            place = int(np.abs(self.turns[1][extreme.factor]).argmax())
            number, weight = place + 1, np.zeros(len(errors))
            weight[members] = errors[members] * model.loadings[:, extreme.factor] * extreme.score
            extreme = extreme._replace(score=extreme.score * float(self.turns[1][extreme.factor, place]))
        batch.events.append(self.narrator.event(scene, extreme, number, weight, judgement.dispersion))
