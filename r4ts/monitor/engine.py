"""The one engine: scale the new rows, fit the windows that fall due, judge. Any chunking gives one answer."""

from collections.abc import Callable, Hashable, Iterator, Sequence

import numpy as np

from r4ts.arrays import Floats
from r4ts.monitor.batch import Batch, Cells, FitRecord
from r4ts.monitor.judge import Judge, Rows
from r4ts.monitor.settings import Settings
from r4ts.monitor.workers import fit_all
from r4ts.var.outlook import Horizons, Outlook, look_ahead
from r4ts.var.scaling import Scaler
from r4ts.var.window_fit import WindowFit

Progress = Callable[[int, int], None]  # rows done, of how many
LONGEST_STRETCH = 64  # rows judged in one go, which bounds the memory that candidate forecasts take


class Engine:
    """Walks through rows of a fixed set of series. `unit` is "returns", "levels" or "differences"."""

    def __init__(self, names: Sequence[Hashable], unit: str, settings: Settings) -> None:
        self.settings = settings
        self.scaler = Scaler(len(names), settings.min_history, levels=unit == "levels")
        self.judge = Judge(names, unit, settings)
        self.horizons = Horizons(len(names))
        self.z, self.scales = np.empty((2, 0, len(names)))  # the rows that the next window may need
        self.rows = self.fits = 0
        self.next_fit = settings.min_history
        self.fit_outliers = Cells(np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp), np.empty(0))

    def update(
        self,
        dates: Sequence[Hashable],
        values: Floats,
        times: Floats | None,
        progress: Progress | None = None,
    ) -> Batch:
        """Take in one or more new rows. `times` gives their dates in seconds, if they are dated."""
        scaled, z = self.scaler.run(values, times, self.z)
        rows, batch = Rows(dates, values, scaled, z, len(self.z)), Batch(self.rows, (len(values), z.shape[1]))
        scales, done, latest = np.vstack([self.scales, scaled.scale]), 0, None
        for due, fit in self._fits(rows):
            self._judge(rows, done, due - self.rows, batch, progress)
            done = due - self.rows
            batch.fits.append(self._adopt(fit, due))
            latest = (fit, self.settings.schedule.start(due))
        self._judge(rows, done, len(values), batch, progress)
        if latest is not None:
            self.fit_outliers = self._outliers(*latest, scales, self.rows - rows.past)

        self.rows += len(values)
        kept = self.rows - self.settings.schedule.start(self.rows)
        self.z, self.scales = z[-kept:], scales[-kept:]
        news = np.where(scaled.informative, values, np.nan)
        self.horizons.keep(
            news, batch.forecasts, scaled.baseline, scaled.volatility, scaled.slow, scaled.span
        )
        batch.outlook, batch.fit_outliers = self._outlook(), self.fit_outliers
        return batch

    def _fits(self, rows: Rows) -> Iterator[tuple[int, WindowFit]]:
        """The fits that fall due within the new rows, each with the first row that it judges."""
        schedule, due = self.settings.schedule, []
        while self.next_fit < self.rows + len(rows.values):
            due.append(self.next_fit)
            self.next_fit = schedule.after(self.next_fit)
        first = self.rows - rows.past
        windows = (
            (rows.z[schedule.start(row) - first : row - first], np.flatnonzero(self.scaler.joined_at <= row))
            for row in due
        )
        jobs = self.settings.jobs if len(due) > 1 else 1
        return zip(due, fit_all(windows, self.settings.recipe, jobs), strict=True)

    def _judge(self, rows: Rows, start: int, stop: int, batch: Batch, progress: Progress | None) -> None:
        for first in range(start, stop, LONGEST_STRETCH):
            last = min(first + LONGEST_STRETCH, stop)
            self.judge.run(rows, first, last, batch)
            if progress is not None:
                progress(last, len(rows.values))

    def _adopt(self, fit: WindowFit, due: int) -> FitRecord:
        """A failed window is recorded, and the fit before it goes on judging."""
        self.fits += 1
        none = np.empty((len(fit.members), 0))
        loadings = (none, none) if fit.error else self.judge.adopt(fit)
        start, outliers = self.settings.schedule.start(due), len(fit.outlier_sizes)
        return FitRecord(self.fits, start, due, fit.members, loadings, outliers, fit.converged, fit.error)

    def _outliers(self, fit: WindowFit, start: int, scales: Floats, first: int) -> Cells:
        """The fit's C in the units of the data. A series' first values were scaled by its first level."""
        rows, series = fit.outlier_rows + start, fit.outlier_series
        scale = scales[rows - first, series]
        scale = np.where(np.isnan(scale), self.scaler.first_level[series], scale)
        return Cells(rows, series, fit.outlier_sizes * scale)

    def _outlook(self) -> Outlook:
        settings, judge, baseline = self.settings, self.judge, self.scaler.baseline
        speed = np.zeros(self.z.shape[1]) if baseline is None else baseline.speed()
        widening = self.horizons.widening(settings.horizon, speed, settings.coverage)
        multiples = np.outer(widening, judge.intervals.multiple())
        return look_ahead(self.scaler, judge.fit, judge.blend, self.z[-settings.lags :], multiples, speed)
