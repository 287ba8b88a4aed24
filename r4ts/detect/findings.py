"""Turning a judged row into anomalies and market events, each with its cause and its sentence."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.detect.causes import MEMORY, Cause, Surprise, likeliest
from r4ts.detect.details import Move, Wording
from r4ts.detect.market import Extreme
from r4ts.detect.stale import StaleWatch, is_quiet
from r4ts.var.covariance import Covariance

NAMED_PEERS, NAMED_MOVERS = 3, 5
LEAST_CORRELATION = 0.15  # below it a series is not worth calling a peer
LEAST_REVERSAL = 2.0  # the score at which a cell is tried as the undoing of an earlier anomaly


@dataclass(frozen=True, eq=False)
class Scene:
    """One judged row, in the units of the data."""

    row: int
    date: Hashable
    values: Floats
    baseline: Floats
    expected: Floats
    scores: Floats
    p_values: Floats
    flags: Mask
    sound: Mask
    unchanged: Mask
    slow: Floats
    members: Ints
    covariance: Covariance | None

    def closest(self, series: int) -> Ints:
        """The series' peers, most correlated first."""
        place = int(self.members.searchsorted(series))
        if self.covariance is None or place == len(self.members) or self.members[place] != series:
            return self.members[:0]
        strength = np.abs(self.covariance.correlations(place))
        strength[place] = 0.0
        order = np.argsort(-strength.round(9), kind="stable")
        return self.members[order[strength[order] >= LEAST_CORRELATION]]


class Anomaly(NamedTuple):
    row: int
    series: int
    observed: float
    expected: float
    score: float
    p_value: float
    cause: Cause
    detail: str


class Event(NamedTuple):
    row: int
    observed: float
    score: float
    p_value: float
    detail: str


class Narrator:
    """Remembers each series' open anomalies and current run of unchanged values."""

    def __init__(self, names: Sequence[Hashable], unit: str) -> None:
        self.names, self.wording = names, Wording(unit)
        self.open: dict[int, list[Surprise]] = {}
        self.stale = StaleWatch(len(names))
        self.flat_since: dict[int, Hashable] = {}

    def moves(self, scene: Scene) -> list[Anomaly]:
        """The flagged cells, and the cells that undo an earlier anomaly."""
        found = []
        for j in np.flatnonzero(scene.flags | (np.abs(scene.scores) >= LEAST_REVERSAL)).tolist():
            if not scene.flags[j] and j not in self.open:
                continue
            size = float(scene.values[j] - scene.expected[j])
            if not size:
                continue
            now = Surprise(scene.row, scene.date, size, abs(size / float(scene.scores[j])))
            earlier = [then for then in self.open.pop(j, ()) if now.row - then.row <= MEMORY]
            cause = likeliest(now, earlier, ratios=self.wording.unit == "returns" and bool(scene.flags[j]))
            if cause.undoes is not None:
                earlier.remove(cause.undoes)
            elif scene.flags[j]:
                earlier.append(now)
            if earlier:
                self.open[j] = earlier
            if scene.flags[j] or cause.undoes is not None:
                move, peers = (self.names[j], scene.values[j]), self._peers(scene, j)
                detail = self.wording.anomaly(move, scene.expected[j], scene.scores[j], peers, cause)
                found.append(self._anomaly(scene, j, cause, detail))
        return found

    def stale_runs(self, scene: Scene) -> list[Anomaly]:
        """The runs of unchanged values that become improbable on this row, which is no holiday."""
        seen = ~np.isnan(scene.values)

        def closed(series: int) -> bool:
            peers = scene.closest(series)[:2]
            return bool((~seen[peers] | scene.unchanged[peers]).any())

        for j in np.flatnonzero(scene.unchanged & (self.stale.length == 0)).tolist():
            self.flat_since[j] = scene.date
        found = []
        for j in self.stale.observe(seen, scene.unchanged, closed):
            if np.isnan(scene.scores[j]) or (self.wording.unit == "returns" and is_quiet(j, scene.slow)):
                continue
            rows, peers = int(self.stale.length[j]), self._peers(scene, j)
            detail = self.wording.stale(self.names[j], rows, self.flat_since[j], peers)
            anomaly = self._anomaly(scene, j, Cause("stale"), detail)
            found.append(anomaly._replace(p_value=float(self.stale.chance[j])))
        return found

    def event(self, scene: Scene, extreme: Extreme, number: int, weight: Floats, dispersion: float) -> Event:
        """`weight` ranks the series as movers; `number` is the factor's number in the tables."""
        moved = ~np.isnan(scene.scores) & ~scene.unchanged
        median = float(np.median((scene.values - scene.baseline)[moved]))
        order = np.argsort(-np.where(moved, weight, -np.inf), kind="stable")[: min(NAMED_MOVERS, moved.sum())]
        movers = [(self.names[j], scene.values[j]) for j in order]
        if extreme.factor is None:
            detail = self.wording.dispersion(dispersion, median, movers)
        else:
            detail = self.wording.common_move(number, extreme.score, median, movers)
        return Event(scene.row, median, extreme.score, extreme.p_value, detail)

    def _peers(self, scene: Scene, series: int) -> list[Move]:
        peers = scene.closest(series)
        return [(self.names[j], scene.values[j]) for j in peers[scene.sound[peers]][:NAMED_PEERS]]

    @staticmethod
    def _anomaly(scene: Scene, j: int, cause: Cause, detail: str) -> Anomaly:
        numbers = (
            float(column[j]) for column in (scene.values, scene.expected, scene.scores, scene.p_values)
        )
        observed, expected, score, p_value = numbers
        return Anomaly(scene.row, j, observed, expected, score, p_value, cause, detail)
