"""Turning judged rows into anomalies and market events, each with its cause and its sentence."""

from bisect import bisect_left
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.detect.causes import MEMORY, Cause, Surprise, cancels, likeliest, split_belief
from r4ts.detect.details import Move, Wording
from r4ts.detect.market import Extreme
from r4ts.detect.peers import Peers
from r4ts.detect.stale import Runs
from r4ts.model.scaling import Scaled

NAMED_PEERS, NAMED_MOVERS = 3, 5
LEAST_CORRELATION = 0.15  # below it a series is not worth calling a peer
LEAST_REVERSAL = 2.0  # the score at which a cell is tried as the undoing of an earlier anomaly
PEG_VOLATILITY = 0.1  # of the panel's median: a series this quiet, which has stood still before, is a peg


@dataclass(frozen=True, eq=False)
class Scene:
    """Some judged rows, by series, in the units of the data."""

    first_row: int
    dates: Sequence[Hashable]
    scaled: Scaled
    peers: Sequence[Peers]
    sound: Mask
    expected: Floats
    scores: Floats
    p_values: Floats
    flags: Mask


class Anomaly(NamedTuple):
    row: int
    series: int
    observed: float
    expected: float
    score: float
    p_value: float
    cause: Cause
    detail: str
    named: Ints  # the peers that the detail lists


class Event(NamedTuple):
    row: int
    observed: float
    score: float
    p_value: float
    detail: str
    named: Ints  # the movers that the detail lists


class Narrator:
    """Remembers each series' open anomalies and its runs of unchanged values."""

    def __init__(self, names: Sequence[Hashable], unit: str) -> None:
        self.names, self.wording = names, Wording(unit)
        self.open: list[list[Surprise]] = [[] for _ in names]
        self.cells, self.split_rows = 0, list[int]()  # judged so far, and the rows of the splits among them
        self.runs = [Runs() for _ in names]
        self.counts = np.zeros(len(names), dtype=np.intp)  # of values, less those repeated on holidays

    def moves(self, scene: Scene) -> Iterator[Anomaly]:
        """The flagged cells, and the cells that undo an earlier anomaly."""
        surprises = scene.scaled.values - scene.expected
        tried = (scene.flags | (np.abs(scene.scores) >= LEAST_REVERSAL)) & (scene.scores != 0)
        cells = self.cells + np.cumsum(scene.scaled.judged.sum(axis=1))
        self.cells = int(cells[-1])
        for i, j in np.argwhere(tried).tolist():
            flagged, row, earlier = bool(scene.flags[i, j]), scene.first_row + i, self.open[j]
            while earlier and row - earlier[0].row > MEMORY:
                del earlier[0]
            size, score = float(surprises[i, j]), float(scene.scores[i, j])
            if not (flagged or any(cancels(size, then) for then in earlier)):
                continue
            now = Surprise(row, scene.dates[i], size, abs(size / score) or 1.0)
            belief = split_belief(bisect_left(self.split_rows, row), int(cells[i]))
            cause = likeliest(now, earlier, belief if flagged and self.wording.unit == "returns" else None)
            if cause.kind == "split":
                self.split_rows.append(row)
            if cause.undoes is not None:
                earlier.remove(cause.undoes)
            elif flagged:
                earlier.append(now)
            else:
                continue
            move, peers = (self.names[j], scene.scaled.values[i, j]), _named_peers(scene, i, j)
            detail = self.wording.anomaly(
                move, scene.expected[i, j], score, self._moves(scene, i, peers), cause
            )
            yield _anomaly(scene, i, j, cause, detail, peers)

    def stale_runs(self, scene: Scene) -> Iterator[Anomaly]:
        """The cells at which a run of unchanged values becomes improbable."""
        scaled = scene.scaled
        filled = scaled.unchanged & scaled.holiday[:, None]
        places = self.counts + np.cumsum(~np.isnan(scaled.values) & ~filled, axis=0)
        self.counts = places[-1]
        flat = scaled.unchanged & ~filled
        for (i, j), place in zip(np.argwhere(flat).tolist(), places[flat].tolist(), strict=True):
            run = self.runs[j]
            if run.extend(place, scene.dates[i], partial(_seems_closed, scene, i, j)) and self._is_news(
                scene, i, j
            ):
                peers = _named_peers(scene, i, j)
                detail = self.wording.stale(
                    self.names[j], run.length, run.since, self._moves(scene, i, peers)
                )
                yield _anomaly(scene, i, j, Cause("stale"), detail, peers)._replace(p_value=run.chance)

    def event(self, scene: Scene, extreme: Extreme, weight: Floats, dispersion: float) -> Event:
        """`weight` ranks the series as movers. The extreme's factor goes by its number in the tables."""
        scaled, i = scene.scaled, extreme.row
        moved = np.flatnonzero(scaled.judged[i] & ~scaled.unchanged[i])
        median = float(np.median((scaled.values[i] - scaled.baseline[i])[moved]))
        largest = moved[np.argsort(-weight[moved].round(9), kind="stable")[:NAMED_MOVERS]]
        movers = self._moves(scene, i, largest)
        if extreme.factor is None:
            detail = self.wording.dispersion(dispersion, median, movers)
        else:
            detail = self.wording.common_move(extreme.factor, extreme.score, median, movers)
        return Event(scene.first_row + i, median, extreme.score, extreme.p_value, detail, largest)

    def _is_news(self, scene: Scene, i: int, j: int) -> bool:
        """Whether a still series is worth an alert: it has joined, and it is no peg."""
        volatility = scene.scaled.volatility[i] / scene.scaled.span[i]
        if np.isnan(volatility[j]):
            return False
        quiet = self.wording.unit == "returns" and volatility[j] < PEG_VOLATILITY * np.nanmedian(volatility)
        return not (quiet and self.runs[j].tries)

    def _moves(self, scene: Scene, i: int, series: Ints) -> list[Move]:
        return [(self.names[j], scene.scaled.values[i, j] - scene.scaled.baseline[i, j]) for j in series]


def _named_peers(scene: Scene, i: int, j: int) -> Ints:
    peers = scene.peers[i].closest(j, LEAST_CORRELATION)
    return peers[scene.sound[i, peers]][:NAMED_PEERS]


def _seems_closed(scene: Scene, i: int, j: int) -> bool:
    """Whether one of the series' two closest peers is missing or unchanged too."""
    peers = scene.peers[i].closest(j, LEAST_CORRELATION)[:2]
    return bool((np.isnan(scene.scaled.values[i, peers]) | scene.scaled.unchanged[i, peers]).any())


def _anomaly(scene: Scene, i: int, j: int, cause: Cause, detail: str, peers: Ints) -> Anomaly:
    grids = scene.scaled.values, scene.expected, scene.scores, scene.p_values
    observed, expected, score, p_value = (float(grid[i, j]) for grid in grids)
    return Anomaly(scene.first_row + i, j, observed, expected, score, p_value, cause, detail, peers)
