"""The fit that is in use, the scaled rows that fits are made from, and when the next one is due."""

from collections import deque
from collections.abc import Iterator
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints
from r4ts.detect.rows import Rows
from r4ts.model.factors import FactorAlignment, Peers
from r4ts.model.lags import clean_lags, lagged
from r4ts.model.past_fits import ScaledRows
from r4ts.model.scaling import Scaled, WarmUp
from r4ts.model.state import Stateful
from r4ts.model.var import N_CANDIDATES, LaggedFit, LaggedForecasts
from r4ts.model.windows import Window, WindowFit, fit_windows
from r4ts.scanning.auto_refit import AutoRefit
from r4ts.scanning.batch import LAGGED, FactorRows, FitRecord, OutlyingCells
from r4ts.scanning.settings import Settings


class FitsOfRows(NamedTuple):
    """What the fits in use give for some consecutive rows."""

    candidates: Floats  # rows by candidate forecast by series
    peers: list[Peers]  # for each row
    factors: list[FactorRows]  # of the lagged model
    records: list[FitRecord]  # of the fits that fell due


class Refits(Stateful):
    """Rows count from the engine's first, but those of a `Window` from the first that is kept in `z`.

    The state holds no fit. A fit is a pure function of its window, so `refit` makes it again.
    """

    STATE = (
        "z",
        "scales",
        "first_row",
        "count",
        "last_stop",
        "last_good_stop",
        "next_stop",
        "auto",
        "lagged_alignment",
        "same_day_alignment",
        "lagged_permutation",
        "same_day_permutation",
    )

    def __init__(self, n_series: int, settings: Settings, levels: bool) -> None:
        self.schedule = settings.schedule
        self.spec = settings.model_spec
        self.z = np.empty((0, n_series))  # from the start of the window of the fit in use
        self.scales = np.empty((0, n_series))  # by which those rows were divided
        self.first_row = 0  # of both
        self.count = 0  # of the fits so far
        self.last_stop = 0  # the row after the last window that was fitted
        self.last_good_stop = 0  # and after the last whose fit did not fail
        self.next_stop = settings.min_history  # of the first window that falls due after the rows taken in
        self.auto = AutoRefit(n_series, settings.window, levels) if settings.refit == "auto" else None
        self.stops = deque[int]()  # of the windows that this update has yet to fit
        self.as_first_seen: dict[int, Floats] = {}  # the rows of this update that were scaled again
        self.lagged_alignment = FactorAlignment(n_series)
        self.same_day_alignment = FactorAlignment(n_series)
        self.lagged_permutation = np.eye(0)  # from factors by size to their lasting numbers
        self.same_day_permutation = np.eye(0)
        self._use(WindowFit(members=np.empty(0, dtype=np.intp)))

    @property
    def interval(self) -> int:
        """The `refit` that now holds."""
        return self.schedule.refit if self.auto is None else self.auto.latest

    def prepare(self, rows: Rows) -> None:
        """Before an update: choose the windows that end in its rows, and make room for those rows."""
        first_row = self.first_row + len(self.z)
        n_rows = len(rows.values)
        due = []
        while self.next_stop <= first_row + n_rows:
            due.append(self.next_stop)
            self.next_stop = self.schedule.after(self.next_stop)
        self.stops = deque(due if self.auto is None else self.auto.run(first_row, rows, due))

        self.z = np.pad(self.z, ((0, n_rows), (0, 0)))
        self.scales = np.pad(self.scales, ((0, n_rows), (0, 0)))
        self.as_first_seen = {}

    def store(self, first_row: int, scaled: Scaled, warm_up: WarmUp) -> None:
        start = first_row - self.first_row
        rows = slice(start, start + len(scaled.z))
        self.z[rows] = scaled.z
        self.scales[rows] = scaled.scale * scaled.gap_factor
        warm_up.fill_in(self.z, self.scales, self.first_row, since=first_row)

    def keep_as_first_seen(self, row: int) -> None:
        """Before the next row changes it, since what was forecast after it must not change."""
        self.as_first_seen[row] = self.z[row - self.first_row].copy()

    def scaled_rows(self) -> ScaledRows:
        return ScaledRows(self.first_row, self.z, self.as_first_seen)

    def drop_old_rows(self) -> None:
        n_old = self.schedule.start(self.last_good_stop) - self.first_row
        if n_old:
            self.z = self.z[n_old:].copy()
            self.scales = self.scales[n_old:].copy()
            self.first_row += n_old

    def windows_due(self, end_row: int) -> list[Window]:
        """Those that are complete once the rows before `end_row` are in."""
        stops = list(takewhile(lambda stop: stop <= end_row, self.stops))
        return [self._window(stop, until - stop) for stop, until in pairwise(stops + stops[-1:])]

    def fits_due(self, end_row: int, joined_at: Ints) -> list[WindowFit]:
        """Those windows fitted here and now."""
        return [self._fit(window, joined_at) for window in self.windows_due(end_row)]

    def refit(self, joined_at: Ints) -> None:
        """Make the fit in use again, after the state was restored."""
        if self.last_good_stop:
            self._use(self._fit_again(joined_at))

    def renew(self, row: int, joined_at: Ints) -> None:
        """The scaled rows have changed from `row` on. If the fit in use holds any, it is made anew."""
        if self.last_good_stop > row:
            fit = self._fit_again(joined_at)
            self._align(fit)
            self._use(fit)

    def run(self, first_row: int, n_rows: int, due: Iterator[WindowFit]) -> FitsOfRows:
        """Apply the fit in use to each of some stored rows, and take the next from `due` when it is time."""
        n_series = self.z.shape[1]
        found = FitsOfRows(np.zeros((n_rows, N_CANDIDATES, n_series)), peers=[], factors=[], records=[])
        start = first_row
        end_row = first_row + n_rows
        while start < end_row:
            ends_window = bool(self.stops) and self.stops[0] <= end_row
            stop = self.stops[0] if ends_window else end_row
            forecasts = self._forecasts(start, stop)
            if forecasts is not None:
                members = self.fit.members if len(self.fit.members) < n_series else slice(None)  # quicker
                found.candidates[start - first_row : stop - first_row, :, members] = forecasts.candidates
                found.factors.append(FactorRows(LAGGED, start, forecasts.factors @ self.lagged_permutation))
            found.peers.extend([self.peers] * (stop - start))
            if ends_window:
                found.records.append(self._adopt(next(due)))
            start = stop
        return found

    def next_candidates(self) -> Floats:
        """Those of the row after the stored ones: (1, candidates, series)."""
        candidates = np.zeros((1, N_CANDIDATES, self.z.shape[1]))
        if self.fit.lagged is not None:
            row = self.first_row + len(self.z)
            candidates[:, :, self.fit.members] = self._forecasts_by(self.fit.lagged, row, row + 1).candidates
        return candidates

    def outliers(self) -> OutlyingCells:
        """The cells that the fit in use has set aside, in the units of the data."""
        outliers = self.fit.outliers
        rows = outliers.rows + self.schedule.start(self.last_good_stop)
        scales = self.scales[rows - self.first_row, outliers.series]
        return OutlyingCells(rows, outliers.series, outliers.sizes * scales)

    def _fit_again(self, joined_at: Ints) -> WindowFit:
        return self._fit(self._window(self.last_good_stop, rows_ahead=0), joined_at)

    def _fit(self, window: Window, joined_at: Ints) -> WindowFit:
        z = self.z[window.start : window.stop]
        first_row = self.first_row + window.start
        (fit,) = fit_windows(z, [Window(0, len(z), window.rows_ahead)], joined_at - first_row, self.spec)
        return fit

    def _window(self, stop: int, rows_ahead: int) -> Window:
        return Window(self.schedule.start(stop) - self.first_row, stop - self.first_row, rows_ahead)

    def _forecasts(self, start: int, stop: int) -> LaggedForecasts | None:
        fit = self.fit
        if fit.lagged is not None:
            return self._forecasts_by(fit.lagged, start, stop)
        if fit.forecasts is None:
            return None
        rows = slice(start - self.last_stop, stop - self.last_stop)
        candidates, factors, loadings = fit.forecasts
        return LaggedForecasts(candidates[rows], factors[rows], loadings)

    def _forecasts_by(self, model: LaggedFit, start: int, stop: int) -> LaggedForecasts:
        lags = self.spec.lags
        earlier = self.z[start - self.first_row - lags : stop - self.first_row - 1, self.fit.members]
        return model.forecast(lagged(clean_lags(earlier), lags)[None])[0]

    def _adopt(self, fit: WindowFit) -> FitRecord:
        self.count += 1
        self.last_stop = self.stops.popleft()

        lagged_loadings, same_day_loadings = _loadings(fit)
        if fit.error:
            self._use(self.fit)
        else:
            self.last_good_stop = self.last_stop
            self._align(fit)
            lagged_loadings = lagged_loadings @ self.lagged_permutation
            same_day_loadings = same_day_loadings @ self.same_day_permutation
            self._use(fit)
        return FitRecord(
            number=self.count,
            start=self.schedule.start(self.last_stop),
            stop=self.last_stop,
            members=fit.members,
            loadings=(lagged_loadings, same_day_loadings),
            outliers=len(fit.outliers.sizes),
            converged=fit.converged,
            error=fit.error,
        )

    def _align(self, fit: WindowFit) -> None:
        lagged_loadings, same_day_loadings = _loadings(fit)
        self.lagged_permutation = self.lagged_alignment.align(lagged_loadings, fit.members)
        self.same_day_permutation = self.same_day_alignment.align(same_day_loadings, fit.members)

    def _use(self, fit: WindowFit) -> None:
        """Judge by this fit from now on. If a later one has failed, its same-day model goes on alone."""
        is_latest = self.last_good_stop == self.last_stop
        self.fit = fit if is_latest else fit._replace(forecasts=None, lagged=None)
        stop = self.last_good_stop
        self.peers = Peers(
            n_series=self.z.shape[1],
            members=fit.members,
            fit=fit.same_day,
            permutation=self.same_day_permutation,
            window=None if self.fit.forecasts is None else range(self.schedule.start(stop), stop),
        )


def _loadings(fit: WindowFit) -> tuple[Floats, Floats]:
    """Of the lagged model, and of the same-day one."""
    no_factors = np.empty((len(fit.members), 0))
    lagged_loadings = no_factors if fit.forecasts is None else fit.forecasts.loadings
    same_day_loadings = no_factors if fit.same_day is None else fit.same_day.loadings
    return lagged_loadings, same_day_loadings
