"""The one engine: scale the new rows, fit the windows that fall due, judge. Any chunking gives one answer."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from r4ts.arrays import Floats
from r4ts.model.alignment import Alignment
from r4ts.model.lagged_fit import clean_lags
from r4ts.model.lags import lagged
from r4ts.model.outlook import Horizons, Outlook, look_ahead
from r4ts.model.scaling import Scaled, Scaler
from r4ts.model.window_fit import Applied, Window, WindowFit
from r4ts.monitor.batch import Batch, Cells, FactorRows, FitRecord
from r4ts.monitor.judge import Judge, Piece
from r4ts.monitor.settings import Settings
from r4ts.monitor.workers import fit_all, one_thread

Progress = Callable[[int, int], None]  # rows done, of how many
STRETCH_ROWS, STRETCH_CELLS = 256, 50_000  # the most that is judged in one go, which bounds the memory held
NO_CELLS = Cells(np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp), np.empty(0))


class Engine:
    """Walks through rows of a fixed set of series. `unit` is "returns", "levels" or "differences"."""

    def __init__(self, names: Sequence[Hashable], unit: str, settings: Settings) -> None:
        series, self.settings = len(names), settings
        self.scaler = Scaler(series, settings.min_history, levels=unit == "levels")
        self.judge = Judge(names, unit, settings)
        self.horizons = Horizons(series)
        self.z, self.scales = np.empty((2, 0, series))  # the rows that the next window may need
        self.rows = self.fits = 0
        self.next_fit = settings.min_history
        self.fit = WindowFit(np.empty(0, dtype=np.intp))  # the last that did not fail
        self.alignments = Alignment(series), Alignment(series)
        self.turns = np.eye(0), np.eye(0)  # from each model's factors by size to their steady numbers
        self.fit_outliers = NO_CELLS

    def update(
        self,
        dates: Sequence[Hashable],
        values: Floats,
        times: Floats | None,
        progress: Progress | None = None,
    ) -> Batch:
        """Take in one or more new rows. `times` gives their dates in seconds, if they are dated."""
        with one_thread():
            scaled, batch = self.scaler.run(values, times), Batch(self.rows, (len(values), values.shape[1]))
            self.z, self.scales = np.vstack([self.z, scaled.z]), np.vstack([self.scales, scaled.scale])
            self.scaler.fill_in(self.z, since=self.rows)
            self.rows += len(values)
            self._walk(dates, scaled, batch, progress)
            kept = self.rows - self.settings.schedule.start(self.rows)
            self.z, self.scales = self.z[-kept:], self.scales[-kept:]
            self.horizons.keep(scaled, batch.forecasts)
            batch.outlook, batch.fit_outliers = self._outlook(), self.fit_outliers
        return batch

    def _walk(
        self, dates: Sequence[Hashable], scaled: Scaled, batch: Batch, progress: Progress | None
    ) -> None:
        """Judge the new rows a stretch at a time, while the windows that fall due are being fitted."""
        schedule, first, due = self.settings.schedule, self.rows - len(self.z), []
        while self.next_fit < self.rows:
            due.append(self.next_fit)
            self.next_fit = schedule.after(self.next_fit)
        windows = [
            Window(schedule.start(stop) - first, stop - first, until - stop)
            for stop, until in zip(due, due[1:] + due[-1:], strict=True)
        ]
        stretch = max(1, min(STRETCH_ROWS, STRETCH_CELLS // self.z.shape[1]))
        pieces, start, stop = [], 0, 0
        with closing(fit_all(self.z, windows, self.scaler.warm_up.joined_at - first, self.settings)) as fits:
            for piece in self._pieces(due, fits, batch, stretch):
                pieces.append(piece)
                stop += piece.rows
                if stop - start >= stretch or stop == len(dates):
                    self.judge.run(dates[start:stop], scaled[start:stop], pieces, batch, start)
                    pieces, start = [], stop
                    if progress is not None:
                        progress(stop, len(dates))

    def _pieces(
        self, due: list[int], fits: Iterator[WindowFit], batch: Batch, longest: int
    ) -> Iterator[Piece]:
        """The new rows in pieces, adopting each fit as it falls due."""

        def cut(start: int, stop: int) -> Iterator[Piece]:
            return (self._piece(at, min(at + longest, stop), batch) for at in range(start, stop, longest))

        row = batch.first_row
        for stop, fit in zip(due, fits, strict=True):
            yield from cut(row, stop)
            batch.fits.append(self._adopt(fit, stop))
            row = stop
            if stop == due[-1]:
                self.fit_outliers = self._outliers(fit, self.settings.schedule.start(stop))
        yield from cut(row, self.rows)

    def _piece(self, start: int, stop: int, batch: Batch) -> Piece:
        fit, model, candidates = self.fit, self.fit.lagged, None
        if isinstance(model, Applied):
            rows = slice(start - batch.fits[-1].stop, stop - batch.fits[-1].stop)
            candidates, factors = model.candidates[rows], model.factors[rows]
        elif model is not None:
            lags, first = self.settings.lags, self.rows - len(self.z)
            X = lagged(clean_lags(self.z[start - first - lags : stop - first - 1, fit.members]), lags)
            candidates, factors = model.candidates(X), model.factors(X)
        if model is not None:
            batch.factors.append(FactorRows(0, start, factors @ self.turns[0]))
        return Piece(stop - start, fit.members, candidates, fit.same_day, self.turns[1])

    def _adopt(self, fit: WindowFit, stop: int) -> FitRecord:
        """Judge by this fit from now on. After a failed one, the last same-day model goes on alone."""
        self.fits += 1
        none = np.empty((len(fit.members), 0))
        first, second = (none if model is None else model.loadings for model in (fit.lagged, fit.same_day))
        if fit.error:
            self.fit = replace(self.fit, lagged=None)
        else:
            self.fit = fit
            self.turns = (
                self.alignments[0].turn(first, fit.members),
                self.alignments[1].turn(second, fit.members),
            )
            first, second = first @ self.turns[0], second @ self.turns[1]
        start, outliers = self.settings.schedule.start(stop), len(fit.outliers[2]) if fit.outliers else 0
        return FitRecord(
            self.fits, start, stop, fit.members, (first, second), outliers, fit.converged, fit.error
        )

    def _outliers(self, fit: WindowFit, start: int) -> Cells:
        """The fit's C in the units of the data. A series' first values were scaled by its first level."""
        places, series, sizes = fit.outliers or NO_CELLS
        rows = places + start
        scale = self.scales[rows - (self.rows - len(self.z)), series]
        scale = np.where(np.isnan(scale), self.scaler.first_level[series], scale)
        return Cells(rows, series, sizes * scale)

    def _outlook(self) -> Outlook:
        settings, judge, baseline = self.settings, self.judge, self.scaler.baseline
        speed = np.zeros(self.z.shape[1]) if baseline is None else baseline.speed()
        widening = self.horizons.widening(settings.horizon, speed, settings.coverage)
        multiples = np.outer(widening, judge.intervals.multiple())
        return look_ahead(self.scaler, self.fit, judge.blend, self.z[-settings.lags :], multiples, speed)
