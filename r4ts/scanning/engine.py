"""The one engine: screen, observe, detect, decide, learn, predict, and fit the windows that fall due.

Rows are screened, and then go through two passes, a stretch at a time. The first scales them, and needs no
fit. So it can run ahead, and the windows can be fitted side by side. The second judges them with those fits.
The first pass waits at each row that may have many wrong closes, until that has been decided.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing
from copy import deepcopy
from typing import Any

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.detect.alert_rate import AlertRate
from r4ts.detect.decision import Decider, Suspicion
from r4ts.detect.detector import Detector, DetectorSettings, FaultDetector, MarketDetector
from r4ts.detect.detectors import detectors_for
from r4ts.detect.findings import Finding
from r4ts.detect.incidents import Incidents
from r4ts.detect.observation import Observation, Observer, same_day_factors
from r4ts.detect.rescalings import absurd_jumps
from r4ts.detect.row_scores import RowScorer
from r4ts.detect.rows import Rows
from r4ts.detect.screen import Screen
from r4ts.detect.suspect_rows import SuspectRows
from r4ts.detect.wrong_closes import Doubted, with_their_bad_rows
from r4ts.memory import check_memory
from r4ts.model.baseline import Baseline, Baselines
from r4ts.model.combination import CombinedForecasts
from r4ts.model.expectation import Comparer
from r4ts.model.known_factors import Explained, KnownFactors
from r4ts.model.prediction import Prediction
from r4ts.model.predictor import Credence, JudgedRows, Predictor
from r4ts.model.refinement import UNREFINED, Refiner
from r4ts.model.scaling import Scaled, Scaler
from r4ts.model.state import Stateful, stretches_of
from r4ts.panel.units import LEVEL_UNITS, modelled_unit
from r4ts.scanning.batch import SAME_DAY, Batch, FactorGrids, FactorRows, FactorState, Ongoing, Present
from r4ts.scanning.refits import FitsOfRows, Refits
from r4ts.scanning.relearning import Lesson, Relearner
from r4ts.scanning.settings import Settings
from r4ts.scanning.status import StatusTracker
from r4ts.scanning.stretches import ScreenedStretches, Stretch
from r4ts.scanning.workers import fit_all, one_thread

VERSION = 12  # of the model. Raise it with any change to the results or to the state: a test checks that.
CELL_BYTES = 48  # the least that an update adds for each value: it makes nine grids, and lets go of three
Progress = Callable[[int, int], None]  # rows done, of how many


class Engine(Stateful):
    """Walks through rows of a fixed set of series, in a panel's `unit`. Any chunking gives one answer."""

    STATE = (
        "screen",
        "baseline",
        "scaler",
        "refits",
        "known",
        "comparer",
        "refiner",
        "alert_rate",
        "observer",
        "detectors",
        "decider",
        "incidents",
        "row_scorer",
        "predictor",
        "status",
        "suspects",
        "relearner",
    )

    def __init__(
        self,
        n_series: int,
        unit: str,
        settings: Settings,
        adjusted: bool = False,
        file_order: Ints | None = None,
        factor_names: tuple[str, ...] = (),
        is_return: Mask | None = None,
        is_exchange_rate: Mask | bool = False,
    ) -> None:
        """`is_return` is by series, and needed only if some are the changes of levels."""
        self.is_return = np.full(n_series, unit not in LEVEL_UNITS) if is_return is None else is_return
        self.alert_rate = AlertRate(settings.alert_rate)
        for_detectors = DetectorSettings(
            n_series=n_series,
            unit=modelled_unit(unit),
            adjusted=adjusted,
            alert_rate=self.alert_rate.latest,
            large_move=settings.large_move,
            window=settings.window,
            min_history=settings.min_history,
            is_return=self.is_return,
            has_shares=self.is_return & np.logical_not(is_exchange_rate),
        )
        spans_gaps = unit in ("prices", "levels", "differences")
        self.settings = settings
        self.screen = Screen(for_detectors, np.arange(n_series) if file_order is None else file_order)
        self.baseline = Baseline(n_series) if unit == "levels" else None
        self.scaler = Scaler(
            n_series, settings.min_history, levels=unit == "levels", is_alike=for_detectors.is_alike
        )
        self.refits = Refits(n_series, settings, levels=unit == "levels")
        self.comparer = Comparer(n_series, spans_gaps)
        self.known: KnownFactors | None = None
        if factor_names:
            self.known = KnownFactors(n_series, factor_names, spans_gaps, settings.min_history)
        self.refiner = Refiner(n_series, spans_gaps) if factor_names else None
        self.observer = Observer(for_detectors.is_alike, priced=unit == "prices")
        self.detectors = detectors_for(for_detectors)
        self.decider = Decider(for_detectors)
        self.incidents = Incidents(for_detectors) if unit == "levels" else None
        self.row_scorer = RowScorer(n_series)
        self.predictor = Predictor(n_series, settings.coverage)
        self.status = StatusTracker(n_series)
        self.suspects = SuspectRows(for_detectors)
        self.relearner = Relearner(
            self.scaler, self.refits, self.comparer, self.observer, self.is_return, self._coming_baselines()
        )

    def update(self, rows: Rows, progress: Progress | None = None) -> Batch:
        """Take in one or more new rows."""
        n_rows, n_series = rows.values.shape
        cell_bytes = CELL_BYTES + (0 if rows.factors is None else rows.factors[0].nbytes)  # with the betas
        check_memory(f"Judging {n_rows:,} rows of {n_series:,} series", cell_bytes * rows.values.size)
        self.refits.prepare(rows)
        with one_thread():
            stretches = ScreenedStretches(self.screen, self.suspects, self.scaler.rows, rows)
            del rows  # so that each stretch is let go once it is judged, unless the caller keeps them
            with closing(self._judged(stretches, progress)) as parts:
                batch = Batch.joined(parts, n_rows)
        batch.scaled.append(self.refits.scaled_rows())
        self.refits.drop_old_rows()
        of_screen = with_their_bad_rows(stretches.findings, batch.findings)
        findings = [*batch.findings, *of_screen]
        return batch._replace(findings=findings, changed=stretches.changed, actions=stretches.actions)

    def present(self) -> Present:
        """What holds after the last row."""
        fit = self.refits.fit
        z = self.refits.z
        with one_thread():
            prediction = self._predict_next_row()
        return Present(
            prediction=prediction,
            scaled=self.refits.scaled_rows(),
            fit_outliers=self.refits.outliers(),
            leads=[] if fit.lagged is None else self.comparer.combination.leads(fit.lagged, fit.members, z),
            ongoing=self._ongoing(),
            latest_row=self.status.latest_row(),
            cutoff=self.decider.budget.cutoff,
            alert_rate=self.alert_rate.latest,
            refit=self.refits.interval,
            action_log_odds=self.screen.actions.log_odds(),
            known=None if self.known is None else FactorState(self.known.betas, self.known.lacking()),
        )

    def restore(self, state: Mapping[str, Any], prefix: str = "") -> None:
        super().restore(state, prefix)
        with one_thread():
            self.refits.refit(self.scaler.warm_up.joined_at)

    def _ongoing(self) -> list[Ongoing]:
        row = self.scaler.rows - 1
        ongoing = [Ongoing(found, found) for found in self.screen.ongoing()]
        parts: list[Incidents | Detector] = [] if self.incidents is None else [self.incidents]
        for part in (*parts, *self.detectors):
            ongoing += [Ongoing(found, part.as_of(found, row)) for found in part.ongoing()]
        return ongoing

    def _coming_baselines(self) -> Baselines | None:
        return None if self.baseline is None else self.baseline.coming()

    def _predict_next_row(self) -> Prediction:
        """Copies of the parts are shown a blank one."""
        row = self.scaler.rows
        blank = np.full((1, self.refits.z.shape[1]), np.nan)
        none = np.zeros(blank.shape, dtype=bool)
        peers = [self.refits.peers]
        scaled = deepcopy(self.scaler).run(blank, times=None, baselines=self._coming_baselines())
        candidates = self.refits.next_candidates()
        forecasts, comparison = deepcopy(self.comparer).run(scaled, candidates, peers, absurd=none)
        credence = Credence(chance_real=np.zeros(blank.shape), is_believed=none, undone=none)
        return deepcopy(self.predictor).run(row, JudgedRows(scaled, forecasts, comparison, peers, credence))

    def _judged(
        self, stretches: ScreenedStretches, progress: Progress | None
    ) -> Generator[Batch, None, None]:
        """Rows go in long walks, but alone where the model may have to learn them again.

        Those are a suspect row, the one before it and the few after a bad row; and the last, since the next
        update may begin with a suspect one.
        """
        first_row = self.scaler.rows
        is_suspect = stretches.is_suspect
        is_alone = is_suspect | np.append(is_suspect[1:], True)
        while (i := self.scaler.rows - first_row) < len(is_alone):
            if is_alone[i] or self.decider.wrong_closes.is_open:
                parts = self._step(stretches, is_suspect.item(i))
            else:
                parts = self._walk(stretches, first_row + i + int(is_alone[i:].argmax()))
            with closing(parts):
                for part in parts:
                    yield part
                    if progress is not None:
                        progress(part.first_row + len(part.scores) - first_row, len(is_alone))

    def _walk(self, stretches: ScreenedStretches, end_row: int) -> Generator[Batch, None, None]:
        """Through the rows before `end_row`."""
        refits = self.refits
        waiting = deque[tuple[Stretch, Scaled]]()

        def scale_until(row: int) -> None:
            """The first pass runs only as far ahead as it must, to save memory."""
            while self.scaler.rows < min(row, end_row):
                stretch = stretches.take(end_row)
                waiting.append((stretch, self._scale(stretch)))

        def rows_to_fit(stop: int) -> tuple[Floats, Ints]:
            scale_until(refits.first_row + stop)
            return refits.z, self.scaler.warm_up.joined_at - refits.first_row

        row = self.scaler.rows
        windows = refits.windows_due(end_row)
        with closing(fit_all(rows_to_fit, windows, refits.z.shape[1], self.settings)) as fits:
            while row < end_row:
                scale_until(row + 1)
                stretch, scaled = waiting.popleft()
                fitted = refits.run(row, len(scaled.z), fits)
                yield self._judge(stretch, scaled, fitted, None)[0]
                row += len(scaled.z)

    def _step(self, stretches: ScreenedStretches, is_suspect: bool) -> Generator[Batch, None, None]:
        """Through one row."""
        refits = self.refits
        row = self.scaler.rows
        before = self.relearner.learners.state()
        stretch = stretches.take(row + 1)
        scaled = self._scale(stretch)
        fitted = refits.run(row, 1, iter(refits.fits_due(row + 1, self.scaler.warm_up.joined_at)))
        batch, doubted = self._judge(stretch, scaled, fitted, Suspicion(is_suspect, stretch.outside[0]))
        lesson = Lesson(stretch.rows, fitted.candidates, stretch.lost, scaled.baselines)
        self.relearner.follow(before, lesson, doubted)
        yield batch

    def _scale(self, stretch: Stretch) -> Scaled:
        """The first pass."""
        rows = stretch.rows
        baselines = None if self.baseline is None else self.baseline.run(rows.values, rows.times)
        scaled = self.scaler.run(rows.values, rows.times, stretch.lost, baselines=baselines)
        self.refits.store(stretch.first_row, scaled, self.scaler.warm_up)
        return scaled

    def _judge(
        self, stretch: Stretch, scaled: Scaled, fitted: FitsOfRows, suspicion: Suspicion | None
    ) -> tuple[Batch, Doubted | None]:
        """The second pass. The evidence of wrong data, then the decision, and then what the market did."""
        first_row, rows = stretch.first_row, stretch.rows
        forecasts, seen = self._observe(stretch, scaled, fitted)
        self.status.follow(seen)

        evidence = [each.evidence(seen) for each in self.detectors if isinstance(each, FaultDetector)]
        findings, feed_faults, credence, doubted = self.decider.decide(seen, evidence, suspicion)
        flagged = [(found.date, found.series) for found in findings if getattr(found, "flagged", False)]
        findings, explained, row_scores = self._follow_incidents(seen, findings, feed_faults)
        for detector in self.detectors:
            if isinstance(detector, MarketDetector):
                findings += detector.detect(seen, explained)

        if self.incidents is not None:  # unlike a crash, one is no reason to expect more such jumps
            credence = credence._replace(chance_real=credence.chance_real * ~explained)
        ranges = None if rows.bars is None else rows.bars.ranges()
        judged = JudgedRows(scaled, forecasts, seen.comparison, fitted.peers, credence, ranges, rows.earnings)
        batch = Batch(
            first_row=first_row,
            prediction=self.predictor.run(first_row, judged),
            expected=seen.expected,
            scores=seen.scores,
            activity=None if seen.trading is None else seen.trading.activity(seen.scores),
            row_scores=row_scores,
            flagged=flagged,
            findings=findings,
            fits=fitted.records,
            factors=[*fitted.factors, *_same_day_factors(seen)],
            changed=[],
            actions=[],
            scaled=[],
            known=None if seen.explained is None else _factor_grids(seen.explained),
        )
        return batch, doubted

    def _follow_incidents(
        self, seen: Observation, findings: list[Finding], feed_faults: Mask
    ) -> tuple[list[Finding], Mask, Floats]:
        """The findings, with incidents in place of their values; the cells accounted for; the row scores."""
        if self.incidents is None:
            return findings, feed_faults, self.row_scorer.of_moves(seen.scaled)
        followed = self.incidents.run(seen, feed_faults)
        apart = [found for found in findings if not followed.tells(found, seen.first_row)]
        row_scores = self.row_scorer.of_levels(seen.scaled, followed.measured, followed.held_distances)
        return apart + followed.findings, feed_faults | followed.involved, row_scores

    def _observe(
        self, stretch: Stretch, scaled: Scaled, fitted: FitsOfRows
    ) -> tuple[CombinedForecasts, Observation]:
        """Compare each value with its forecast, its peers and the known factors, and score it."""
        rows = stretch.rows
        absurd = absurd_jumps(scaled, self.is_return)
        explained = parts = None
        if self.known is not None and rows.factors is not None:
            explained = self.known.run(rows.factors, rows.times, scaled)
            parts = explained.parts
        forecasts, comparison = self.comparer.run(scaled, fitted.candidates, fitted.peers, absurd, parts)
        refined = UNREFINED
        if self.refiner is not None and explained is not None:
            refined = self.refiner.run(scaled, comparison, explained.parts, explained.is_usable)
        seen = self.observer.run(
            stretch.first_row,
            rows,
            stretch.trading,
            scaled,
            forecasts.values,
            fitted.peers,
            comparison,
            absurd,
            explained,
            refined,
            self.alert_rate.run(rows),
        )
        return forecasts, seen


def _factor_grids(explained: Explained) -> FactorGrids:
    return FactorGrids(
        moves=explained.moves, contradicted=explained.contradicted, betas=explained.all_betas[1:]
    )


def _same_day_factors(seen: Observation) -> Iterator[FactorRows]:
    """Of what the known factors leave, and under their lasting numbers."""
    factors = seen.factors
    if seen.explained is not None:
        factors = same_day_factors(seen.scaled, seen.peers, seen.comparison, seen.explained.parts)
    for rows, peers in stretches_of(seen.peers):
        by_size = factors[rows, : len(peers.permutation)]
        yield FactorRows(SAME_DAY, seen.first_row + rows.start, by_size @ peers.permutation)
