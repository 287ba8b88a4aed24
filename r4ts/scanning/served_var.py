"""The lagged model that a scan used on one row, made again from its window, in the units of the data."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints
from r4ts.errors import InputError
from r4ts.model.forecasts import Forecasts
from r4ts.model.joint import JointForecast
from r4ts.model.lags import clean_lags, lagged
from r4ts.scanning.result import ScanResult, row_of
from r4ts.scanning.workers import one_thread
from r4ts.wording import date_text


class ServedForecast(NamedTuple):
    """The joint forecast of that row and later ones, for some of the engine's `series`."""

    forecasts: Forecasts  # whose coming row is the one served
    series: Ints

    def covariance(self) -> Floats:
        matrix = self.forecasts.ahead(self.forecasts.coming, 1).covariance()
        return matrix[np.ix_(self.series, self.series)]

    def mean(self, steps: int) -> Floats:
        with one_thread():
            return self._by_step(steps).mean[:, 0, self.series]

    def bounds(self, steps: int, coverage: float) -> tuple[Floats, Floats]:
        """Of each step's interval, less its forecast."""
        joint = self._by_step(steps)
        with one_thread():
            below = joint.quantile((1 - coverage) / 2) - joint.mean
            above = joint.quantile((1 + coverage) / 2) - joint.mean
        return below[:, 0, self.series], above[:, 0, self.series]

    def _by_step(self, steps: int) -> JointForecast:
        """A baseline is left out, as it is from the model."""
        prediction = replace(self.forecasts.coming, smoothers=None)
        return self.forecasts.ahead(prediction, steps, by_step=True, summed=False)


class ServedVar(NamedTuple):
    """Series are in the user's order, and rows are those of the window."""

    series: pd.Index
    dates: pd.Index  # of the residuals
    coefficients: Floats  # (lags × m, m)
    intercept: Floats
    residuals: Floats
    outliers: Floats
    history: Floats  # the rows as they served as lags
    recent: Floats  # and the rows before the one served
    scale: Floats
    forecast: ServedForecast
    ridge: float
    converged: bool
    n_iter: int


def served_var(result: ScanResult, date: Any) -> ServedVar:
    """With no date, the model of the row after the last."""
    if not isinstance(result, ScanResult):
        raise InputError(f"from_scan takes the result of scan, not a {type(result).__name__}.")
    if result.first_row:
        raise InputError(
            "This result holds only a Monitor's new rows. Give r4ts.scan(monitor.panel) instead."
        )
    dates = result.returns.index
    row = len(dates) if date is None else row_of(result, date)
    joint = result.joint
    prediction = joint.before(row)
    (peers,) = prediction.peers
    window = peers.window
    if window is None:
        raise _no_model(result, row, date)
    with one_thread():
        fit = joint.fits.fit(peers, row)
        var = joint.fits.var(peers, prediction.combinations[0], row)
    assert fit.lagged is not None

    # In scaled units, and for the members in the engine's order:
    lags = var.lags
    members = fit.members
    z = joint.fits.scaled(range(window.start, row), known_before=row)[:, members]
    clean = clean_lags(z)
    fitted_rows = slice(lags, len(window))
    C = np.zeros((len(window), peers.n_series))
    C[fit.outliers.rows, fit.outliers.series] = fit.outliers.sizes
    C = C[fitted_rows, members]
    residuals = z[fitted_rows] - C - var.intercept - var.times(lagged(clean[: len(window)], lags)[:-1])

    # In the units of the data and in the user's order, without the series that have long been absent:
    scales = _scales(result, slice(window.start, row), members, z)
    next_scale = prediction.scale[0, members] * joint.ahead(prediction, 1).steps.time_factor.item()
    columns = result.labels.order[members]
    places = np.argsort(columns)
    places = places[prediction.active[0, members[places]]]
    if not len(places):
        raise InputError("The series of that window had all stopped by then. Give an earlier date.")
    lag_places = (len(members) * np.arange(lags)[:, None] + places).ravel()
    lag_scales = scales[::-1][:lags].reshape(-1, 1)
    history = (clean * scales)[:, places]
    return ServedVar(
        series=result.returns.columns[columns[places]],
        dates=dates[window.start + lags : window.stop],
        coefficients=(var.coefficients(places) * next_scale[places] / lag_scales)[lag_places],
        intercept=(var.intercept * next_scale)[places],
        residuals=(residuals * scales[fitted_rows])[:, places],
        outliers=(C * scales[fitted_rows])[:, places],
        history=history[: len(window)],
        recent=history[-lags:],
        scale=next_scale[places],
        forecast=ServedForecast(replace(joint, past=prediction[:0], coming=prediction), members[places]),
        ridge=float(fit.lagged.design.ridges[0, 0]),
        converged=fit.converged,
        n_iter=int(fit.lagged.n_iter[0]),
    )


def _no_model(result: ScanResult, row: int, date: Any) -> InputError:
    dates = result.returns.index
    earlier = result.fits[dates.get_indexer(pd.Index(result.fits["end"])) < row]
    if earlier.empty:
        first = date_text(dates[min(result.settings.min_history, len(dates) - 1)])
        return InputError(
            f"No model served on {date}, for too short a history. Give {first} or a later date."
        )
    latest = earlier.iloc[-1]
    problem = latest["error"] or "no series had moved enough"
    return InputError(f"The window ending {date_text(latest['end'])} has no fit: {problem}.")


def _scales(result: ScanResult, rows: slice, members: Ints, z: Floats) -> Floats:
    """What some rows' moves were divided by, to give z. Where z is zero or missing, a neighbour's."""
    moves = result.returns.to_numpy()[rows, result.labels.order[members]]
    baselines = result.joint.past[rows].baselines(horizons=np.array([1]))
    if baselines is not None:
        moves = moves - baselines[0][:, members]
    scales = np.divide(moves, z, out=np.full(z.shape, np.nan), where=z != 0)
    return pd.DataFrame(scales).ffill().bfill().to_numpy()
