"""Forecasts and intervals for the steps after the last row."""

from collections import deque
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats
from r4ts.model.blend import Blend
from r4ts.model.lagged_fit import LaggedFit, clean_lags
from r4ts.model.scaling import Scaled, Scaler
from r4ts.model.window_fit import WindowFit

PERSISTENCE = 0.98  # per step ahead, of a volatility's log distance from its slow level
CELLS_KEPT = 50_000  # of the past, to measure how errors grow with the horizon
FEWEST_MISSES = 5


class Outlook(NamedTuple):
    """Steps by series; NaN for a series that is not live."""

    forecast: Floats
    half_width: Floats


class Horizons:
    """Keeps the recent rows, to tell how much wider errors are at each step than at the first."""

    def __init__(self, series: int) -> None:
        self.rows: deque[Floats] = deque(maxlen=min(max(CELLS_KEPT // series, 100), 750))

    def keep(self, scaled: Scaled, forecasts: Floats) -> None:
        last = slice(-(self.rows.maxlen or 0), None)
        recent = scaled[last]
        news, volatility = (
            np.where(recent.informative, recent.values, np.nan),
            recent.volatility / recent.span,
        )
        parts = (news, forecasts[last], recent.baseline, volatility, recent.slow, recent.span)
        self.rows.extend(np.stack(parts, axis=1))

    def widening(self, steps: int, speed: Floats, coverage: float) -> list[float]:
        values, forecasts, baseline, volatility, slow, span = np.stack(self.rows, axis=1)
        first, ratios = _quantile(np.abs(values - forecasts) / (volatility * span), coverage), [1.0]
        for step in range(2, steps + 1):
            later = 0.0
            if step <= len(values) // 2:
                made, due = slice(None, 1 - step), slice(step - 1, None)
                sd = spread_ahead(volatility[made], slow[made], speed, step) * span[due]
                later = _quantile(np.abs(values[due] - baseline[made]) / sd, coverage)
            ratios.append(later / first if first and later else ratios[-1])
        return ratios


def spread_ahead(volatility: Floats, slow: Floats, speed: Floats, step: int) -> Floats:
    """Today's volatility drawn back toward its slow level; for levels, grown by their baseline's drift."""
    return slow * (volatility / slow) ** (PERSISTENCE ** (step - 1)) * np.sqrt(1 + (step - 1) * speed**2)


def look_ahead(
    scaler: Scaler, fit: WindowFit, blend: Blend, recent: Floats, multiples: Floats, speed: Floats
) -> Outlook:
    """`recent` holds the last scaled rows, one per lag; `multiples` each step's width in volatilities."""
    scale, volatility, live = scaler.ahead()
    scaled = np.zeros(multiples.shape)
    if isinstance(fit.lagged, LaggedFit):
        state = clean_lags(recent[:, fit.members])[::-1].ravel()
        for row in scaled:
            row[fit.members] = blend.forecast(fit.lagged.candidates(state[None]))[0]
            state = np.concatenate([row[fit.members], state[: -len(fit.members)]])
    moves = scaled * scale
    level = 0.0 if scaler.baseline is None else scaler.baseline.level()
    forecast = level + moves + speed * (np.cumsum(moves, axis=0) - moves)
    spreads = [spread_ahead(volatility, scaler.volatility.slow, speed, h + 1) for h in range(len(moves))]
    return Outlook(np.where(live, forecast, np.nan), np.where(live, multiples * np.array(spreads), np.nan))


def _quantile(errors: Floats, coverage: float) -> float:
    """Zero if there are too few errors to tell."""
    known = errors[~np.isnan(errors)]
    return float(np.quantile(known, coverage)) if len(known) * (1 - coverage) >= FEWEST_MISSES else 0.0
