"""Taking back what wrong closes have taught.

A close is found wrong only once the model has seen its row, or the next one. The model then goes back to
where it stood before those two rows, and learns from them again without the doubted values.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.detect.observation import Observer
from r4ts.detect.rescalings import absurd_jumps
from r4ts.detect.rows import Rows
from r4ts.detect.wrong_closes import Doubted
from r4ts.model.baseline import Baselines
from r4ts.model.expectation import Comparer
from r4ts.model.scaling import Scaler
from r4ts.model.smoothers import Smoothed
from r4ts.model.state import State, Stateful
from r4ts.model.var import N_CANDIDATES
from r4ts.scanning.refits import Refits


class Lesson(Stateful):
    """What the model is given of one row. All arrays but `follows_wrong` have that one row."""

    STATE = ("values", "times", "candidates", "lost", "smoothed", "season", "follows_wrong")

    def __init__(self, rows: Rows, candidates: Floats, lost: Mask, baselines: Baselines | None) -> None:
        n_series = rows.values.shape[1]
        self.values = rows.values.copy()
        self.times = np.full(1, np.nan) if rows.times is None else rows.times.copy()
        self.candidates = candidates
        self.lost = lost
        self.smoothed = None if baselines is None else np.array(baselines.smoothed)
        self.season = None if baselines is None else baselines.season
        self.follows_wrong = np.zeros(n_series, dtype=bool)  # a move from a wrong close is wrong too

    @property
    def baselines(self) -> Baselines | None:
        if self.smoothed is None or self.season is None:
            return None
        return Baselines.of_one_row(Smoothed(*self.smoothed), self.season)


class Learners(Stateful):
    """The parts of the model that learn from every value."""

    STATE = ("scaler", "comparer", "scorer")

    def __init__(self, scaler: Scaler, comparer: Comparer, observer: Observer) -> None:
        self.scaler = scaler
        self.comparer = comparer
        self.scorer = observer.scorer


class Relearner(Stateful):
    """Keeps the last row, and the learners' state from before it."""

    STATE = ("last",)

    def __init__(
        self,
        scaler: Scaler,
        refits: Refits,
        comparer: Comparer,
        observer: Observer,
        is_return: Mask,
        baselines: Baselines | None,
    ) -> None:
        """`baselines` are those of a blank row."""
        self.learners = Learners(scaler, comparer, observer)
        self.refits = refits
        self.observer = observer
        self.is_return = is_return
        n_series = refits.z.shape[1]
        blank = Rows(np.full((1, n_series), np.nan))
        self.last = Lesson(blank, np.zeros((1, N_CANDIDATES, n_series)), np.zeros(1, dtype=bool), baselines)
        self.before_last = self.learners.state()

    def follow(self, before: State, lesson: Lesson, doubted: Doubted | None) -> None:
        """The learners have gone from the state `before` through one more row."""
        if doubted is not None:
            lesson.follows_wrong = doubted.earlier
            self.refits.keep_as_first_seen(self.learners.scaler.rows - 2)
            self.learners.restore(self.before_last)
            self._learn(self.last, self.last.follows_wrong | doubted.earlier)
            before = self.learners.state()
            self._learn(lesson, lesson.follows_wrong | doubted.now)
            self.refits.renew(self.learners.scaler.rows - 2, self.learners.scaler.warm_up.joined_at)
        self.before_last = before
        self.last = lesson

    def state(self, prefix: str = "") -> State:
        kept = {f"{prefix}before_last.{name}": array.copy() for name, array in self.before_last.items()}
        return super().state(prefix) | kept

    def restore(self, state: Mapping[str, Any], prefix: str = "") -> None:
        super().restore(state, prefix)
        self.before_last = {name: state[f"{prefix}before_last.{name}"] for name in self.before_last}

    def _learn(self, lesson: Lesson, withheld: Mask) -> None:
        scaler = self.learners.scaler
        row = scaler.rows
        times = None if np.isnan(lesson.times[0]) else lesson.times
        scaled = scaler.run(lesson.values, times, lesson.lost, withheld[None], lesson.baselines)
        self.refits.store(row, scaled, scaler.warm_up)
        absurd = absurd_jumps(scaled, self.is_return)
        _, comparison = self.learners.comparer.run(scaled, lesson.candidates, [self.refits.peers], absurd)
        self.observer.score(scaled, comparison, absurd, prices=None)
