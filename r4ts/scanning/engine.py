"""The one engine: screen, predict, observe, detect, decide, learn, and fit the windows that fall due.

Rows go through it in two passes, a stretch at a time. The first screens and scales them, and needs no fit. So
it can run ahead, and the windows can be fitted side by side. The second judges them with those fits.
"""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints
from r4ts.detect.decision import Decider
from r4ts.detect.detector import DetectorSettings, FaultDetector, MarketDetector
from r4ts.detect.detectors import detectors_for
from r4ts.detect.findings import Finding
from r4ts.detect.observation import Observation, Observer
from r4ts.detect.rescalings import absurd_jumps
from r4ts.detect.rows import Rows
from r4ts.detect.screen import Screen, Screened
from r4ts.memory import check_memory
from r4ts.model.prediction import Predictor, look_ahead
from r4ts.model.scaling import Scaled, Scaler
from r4ts.model.state import Stateful
from r4ts.model.windows import WindowFit
from r4ts.panel.panel import modelled_unit
from r4ts.scanning.batch import SAME_DAY, Batch, FactorRows, Present
from r4ts.scanning.refits import Refits
from r4ts.scanning.settings import Settings
from r4ts.scanning.status import StatusTracker
from r4ts.scanning.workers import fit_all, one_thread

VERSION = 7  # of the model. Raise it with any change to the results or to the state: a test checks that.
STRETCH_CELLS = 32_000  # judged in one go, so that their arrays stay in the processor's cache
STRETCH_ROWS = (64, 2000)  # the fewest and the most
CELL_BYTES = 120  # the least that an update and its tables take for each value
Progress = Callable[[int, int], None]  # rows done, of how many


class ScaledRows(NamedTuple):
    """A stretch of rows after the first pass."""

    first_row: int
    screened: Screened
    scaled: Scaled


class Engine(Stateful):
    """Walks through rows of a fixed set of series, in a panel's `unit`. Any chunking gives one answer."""

    STATE = ("screen", "scaler", "refits", "predictor", "observer", "detectors", "decider", "status")

    def __init__(self, n_series: int, unit: str, settings: Settings, adjusted: bool = False) -> None:
        self.modelled_unit = modelled_unit(unit)
        for_detectors = DetectorSettings(
            n_series=n_series,
            unit=self.modelled_unit,
            adjusted=adjusted,
            alert_rate=settings.alert_rate,
            large_move=settings.large_move,
            window=settings.window,
        )
        spans_gaps = unit in ("prices", "levels", "differences")
        self.settings = settings
        self.screen = Screen(for_detectors)
        self.scaler = Scaler(n_series, settings.min_history, levels=unit == "levels")
        self.refits = Refits(n_series, settings)
        self.predictor = Predictor(n_series, spans_gaps, settings.coverage)
        self.observer = Observer(n_series, priced=unit == "prices")
        self.detectors = detectors_for(for_detectors)
        self.decider = Decider(for_detectors)
        self.status = StatusTracker(n_series)

    def update(self, rows: Rows, progress: Progress | None = None) -> Batch:
        """Take in one or more new rows."""
        n_rows, n_series = rows.values.shape
        check_memory(f"Judging {n_rows:,} rows of {n_series:,} series", CELL_BYTES * rows.values.size)
        first_row = self.scaler.rows
        end_row = first_row + n_rows
        stretch_rows = int(np.clip(STRETCH_CELLS // n_series, *STRETCH_ROWS))
        refits = self.refits
        refits.make_room(n_rows)
        waiting = deque[ScaledRows]()

        def scale_until(row: int) -> None:
            """The first pass runs only as far ahead as it must, to save memory."""
            while self.scaler.rows < min(row, end_row):
                done = self.scaler.rows - first_row
                waiting.append(self._scale(rows.cut(slice(done, done + stretch_rows))))

        def rows_to_fit(stop: int) -> tuple[Floats, Ints]:
            scale_until(refits.first_row + stop)
            return refits.z, self.scaler.warm_up.joined_at - refits.first_row

        def judged(fits: Iterator[WindowFit]) -> Iterator[Batch]:
            for start in range(0, n_rows, stretch_rows):
                stop = min(start + stretch_rows, n_rows)
                scale_until(first_row + stop)
                yield self._judge(waiting.popleft(), fits)
                if progress is not None:
                    progress(stop, n_rows)

        fits = fit_all(rows_to_fit, refits.windows_due(end_row), n_series, self.settings)
        with one_thread(), closing(fits):
            batch = Batch.joined(judged(fits), n_rows)
        refits.drop_old_rows()
        return batch

    def present(self) -> Present:
        """What holds after the last row."""
        fit = self.refits.fit
        z = self.refits.z
        with one_thread():
            outlook = look_ahead(
                self.scaler,
                self.predictor,
                fit.lagged,
                self.refits.peers,
                recent=z[-self.settings.lags :],
                steps=self.settings.horizon,
            )
        open_episodes = self.screen.ongoing()
        for detector in self.detectors:
            open_episodes += detector.ongoing()
        return Present(
            outlook=outlook,
            fit_outliers=self.refits.outliers(),
            leads=[] if fit.lagged is None else self.predictor.combination.leads(fit.lagged, fit.members, z),
            open_episodes=open_episodes,
            latest_row=self.status.latest_row(),
            cutoff=self.decider.budget.cutoff,
            action_log_odds=self.screen.actions.log_odds(),
        )

    def restore(self, state: Mapping[str, Any], prefix: str = "") -> None:
        super().restore(state, prefix)
        with one_thread():
            self.refits.refit(self.scaler.warm_up.joined_at)

    def _scale(self, rows: Rows) -> ScaledRows:
        """The first pass."""
        first_row = self.scaler.rows
        screened = self.screen.run(first_row, rows)
        came_blank = np.isnan(rows.values).all(axis=1)
        is_blank = np.isnan(screened.rows.values).all(axis=1)
        scaled = self.scaler.run(screened.rows.values, rows.times, lost=np.asarray(is_blank & ~came_blank))
        self.refits.store(first_row, scaled, self.scaler.warm_up)
        return ScaledRows(first_row, screened, scaled)

    def _judge(self, stretch: ScaledRows, fits: Iterator[WindowFit]) -> Batch:
        """The second pass."""
        first_row, screened, scaled = stretch
        rows = screened.rows
        fitted = self.refits.run(first_row, len(scaled.z), fits)
        ranges = None if rows.bars is None else rows.bars.ranges()
        absurd = absurd_jumps(scaled, self.modelled_unit)
        prediction, comparison = self.predictor.run(scaled, fitted.candidates, fitted.peers, absurd, ranges)
        seen = self.observer.run(first_row, rows, screened.trading, scaled, prediction, comparison, absurd)
        self.status.follow(seen)
        return Batch(
            first_row=first_row,
            prediction=prediction,
            expected=seen.expected,
            scores=seen.scores,
            activity=None if seen.trading is None else seen.trading.activity(seen.scores),
            findings=[*self._findings(seen), *screened.findings],
            fits=fitted.records,
            factors=[*fitted.factors, *_same_day_factors(seen)],
            changed=[screened.changed],
            actions=screened.actions,
        )

    def _findings(self, seen: Observation) -> list[Finding]:
        """First the evidence of wrong data, then the decision, and then what the market did."""
        evidence = [each.evidence(seen) for each in self.detectors if isinstance(each, FaultDetector)]
        findings, feed_faults = self.decider.decide(seen, evidence)
        for detector in self.detectors:
            if isinstance(detector, MarketDetector):
                findings += detector.detect(seen, feed_faults)
        return findings


def _same_day_factors(seen: Observation) -> Iterator[FactorRows]:
    """Under their lasting numbers."""
    for rows, peers in seen.prediction.by_fit():
        by_size = seen.factors[rows, : len(peers.permutation)]
        yield FactorRows(SAME_DAY, seen.first_row + rows.start, by_size @ peers.permutation)
