"""Makes each row's `Prediction`, and learns from the row once its values have been judged."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from r4ts.arrays import Floats, Mask
from r4ts.model.combination import CombinedForecasts
from r4ts.model.earnings import NO_EARNINGS, EarningsSizes, Occasions
from r4ts.model.factors import Peers
from r4ts.model.gaps import Resumption
from r4ts.model.joint import JointForecast
from r4ts.model.prediction import GAP_RECORD, Gaps, Prediction
from r4ts.model.residuals import Comparison
from r4ts.model.scaling import Scaled, divided
from r4ts.model.state import Recent, Stateful, stretches_of
from r4ts.model.tails import ErrorTails
from r4ts.model.turbulence import MARKET, REST, Errors, Turbulence, error_variance
from r4ts.model.volatility import RangeAdjustment

CURRENT_SHARE = 0.75  # of a series' log volatility, beside the long run's: the turbulence adds the rest


class Credence(NamedTuple):
    """How far each value of some rows is believed, as of its own row."""

    chance_real: Floats  # that it is a move, and no fault of the data
    is_believed: Mask  # it is likelier that than not
    undone: Mask  # it takes back a wrong value


class JudgedRows(NamedTuple):
    """Some rows, with all that the engine has made of them."""

    scaled: Scaled
    forecasts: CombinedForecasts
    comparison: Comparison
    peers: Sequence[Peers]
    credence: Credence
    ranges: Floats | None = None  # the logs of each bar's high over its low
    earnings: Occasions | None = None


class Predictor(Stateful):
    """What it gives for a row uses the rows before it alone."""

    STATE = ("long_runs", "loadings", "ranges", "turbulence", "earnings", "resumption", "tails")

    def __init__(self, series: int, coverage: float) -> None:
        self.long_runs = Recent(1, series)
        self.loadings = Recent(1, series, blank=0.0)  # of the market
        self.ranges = RangeAdjustment(series)
        self.turbulence = Turbulence(series)
        self.earnings = EarningsSizes(series)
        self.resumption = Resumption()
        self.tails = ErrorTails(series, coverage)

    def run(self, first_row: int, rows: JudgedRows) -> Prediction:
        scaled = rows.scaled
        baselines = scaled.baselines
        time_factor = scaled.time_factor[:, None]
        scale = np.where(scaled.live, scaled.scale / time_factor, np.nan)
        # The volatility of an error is less than that of the value, by what the forecasts explain.
        long_run = np.where(scaled.live, scaled.long_run * np.sqrt(rows.forecasts.unexplained), np.nan)
        volatility = long_run * (scaled.volatility / scaled.long_run) ** CURRENT_SHARE
        volatility *= self.ranges.run(rows.ranges, scaled.volatility * time_factor)

        loadings = _by_row(rows.peers, lambda peers: peers.market.loadings)
        errors = _errors(rows, volatility, loadings, self._growth(scaled, loadings))
        turbulence, jumps = self.turbulence.run(errors)
        prediction = Prediction(
            rows=range(first_row, first_row + len(scale)),
            active=scaled.active,
            smoothers=None if baselines is None else np.stack(baselines.smoothed, axis=1),
            season=None if baselines is None else baselines.foreseen,
            move=rows.forecasts.values * scale,
            scale=scale,
            volatility=volatility,
            long_run=long_run,
            turbulence=turbulence,
            jumps=jumps,
            widths=[],  # the tails are of the errors of all the rest
            shapes=np.empty(0),
            time_factor=scaled.time_factor,
            slot_factors=scaled.slot_factors,
            peers=rows.peers,
            combinations=rows.forecasts.combinations,
            earnings_sizes=self._earnings_sizes(rows, errors, turbulence, long_run),
            cycles=[None] * len(scale) if baselines is None else baselines.shapes,
            gaps=self._gaps(first_row, rows, scale),
        )
        return self._with_tails(prediction, rows)

    def _growth(self, scaled: Scaled, loadings: Floats) -> Floats:
        """For each row, the market's long-run volatility over that of the row before."""
        ratios = scaled.long_run / self.long_runs.extend(scaled.long_run)[:-1]
        counted = scaled.active & ~np.isnan(ratios)
        before = np.where(counted, self.loadings.extend(loadings)[:-1], 0.0)
        now = np.where(counted, loadings * ratios, 0.0)
        old, new = np.vecdot(before, before), np.vecdot(now, now)
        return np.sqrt(np.divide(new, old, out=np.ones(len(old)), where=(old > 0) & (new > 0)))

    def _earnings_sizes(
        self, rows: JudgedRows, errors: Errors, turbulence: Floats, long_run: Floats
    ) -> list[Floats]:
        """What a listed row's squared error has beyond an ordinary row's variance, over the long run's."""
        is_believed = rows.scaled.moved & rows.credence.is_believed
        if rows.earnings is None:
            return self.earnings.run(None, errors.errors, is_believed)
        market, rest = turbulence[:, [MARKET]], turbulence[:, [REST]]
        excess = errors.errors**2 - error_variance(market, rest, errors.loadings)
        sizes = excess * (errors.volatility / long_run) ** 2
        return self.earnings.run(rows.earnings, sizes, is_believed & ~np.isnan(long_run))

    def _gaps(self, first_row: int, rows: JudgedRows, scale: Floats) -> Gaps:
        scaled, comparison = rows.scaled, rows.comparison
        chances = self.resumption.run(scaled.stillness, ~np.isnan(scaled.values), scaled.live)
        in_gap = (chances < 1) | (comparison.catch_up != 0) | (comparison.gap_variance > 0)
        cells = np.nonzero(scaled.live & in_gap)

        gaps = np.empty(len(cells[0]), GAP_RECORD)
        doubt = comparison.catch_up_doubt[cells]
        gaps["row"] = first_row + cells[0]
        gaps["series"] = cells[1]
        gaps["chance"] = chances[cells]
        gaps["move"] = comparison.catch_up[cells] * scaled.scale[cells]
        gaps["variance"] = (comparison.gap_variance[cells] - doubt) * scale[cells] ** 2
        gaps["doubt"] = doubt * scaled.scale[cells] ** 2
        return gaps

    def _with_tails(self, prediction: Prediction, rows: JudgedRows) -> Prediction:
        scaled = rows.scaled
        forecast = JointForecast.of_own_rows(prediction, rows.earnings)
        errors = divided(scaled.values - forecast.mean[0], forecast.volatility[0])
        widths, shapes = self.tails.run(errors, scaled.informative)
        return replace(prediction, widths=widths, shapes=shapes)


def _by_row(peers: Sequence[Peers], figure: Callable[[Peers], ArrayLike]) -> NDArray[Any]:
    """A figure of each row's fit. It is taken once for the rows that share that."""
    stretches = list(stretches_of(peers))
    figures = np.array([figure(shared) for _, shared in stretches])
    return figures.repeat([rows.stop - rows.start for rows, _ in stretches], axis=0)


def _errors(rows: JudgedRows, volatility: Floats, loadings: Floats, growth: Floats) -> Errors:
    """What the turbulence learns from. Earnings, and values that span a gap, are not ordinary errors."""
    scaled, comparison = rows.scaled, rows.comparison
    scale = np.fmax(scaled.scale / scaled.time_factor[:, None], 0.0)  # zero for NaN
    units = np.fmax(scale / volatility, 0.0)
    unlisted = True if rows.earnings is None else rows.earnings == NO_EARNINGS
    is_ordinary = rows.credence.is_believed & (scaled.gap_factor == 1) & (units > 0) & unlisted
    is_ordinary[scaled.stillness.holiday] = False
    is_alone = _by_row(rows.peers, lambda peers: [len(peers.members) == 1])
    is_trusted = is_ordinary & (comparison.inliers | (scaled.moved & is_alone))
    return Errors(
        volatility=np.fmax(volatility, 0.0),
        panel_ratio=scaled.panel_ratio**CURRENT_SHARE,
        growth=growth,
        weights=_by_row(rows.peers, lambda peers: peers.market.weights),
        loadings=loadings,
        errors=comparison.errors * units,
        counted=is_ordinary & scaled.informative,
        cleaned=np.where(is_trusted, comparison.errors, comparison.implied) * units,
        is_open=np.asarray(is_trusted.any(axis=1)),
        surprises=(comparison.errors - comparison.implied) * scale * (scaled.moved & unlisted),
        gap_variance=comparison.gap_variance * scale**2,
        chance_real=rows.credence.chance_real,
        undone=rows.credence.undone,
    )
