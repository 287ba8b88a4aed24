"""The one kind of finding, and what a detector is."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from math import nan
from typing import Any, Literal, NamedTuple, Protocol, runtime_checkable

from r4ts.detect.details import Move, Wording
from r4ts.detect.observation import Observation
from r4ts.model.prediction import Prediction
from r4ts.model.state import State


@dataclass(frozen=True)
class Kind:
    """All that the rest of r4ts needs to know of a kind of finding."""

    name: str
    sentence: Callable[["Finding", Wording], str]
    table: str = "anomalies"  # the table of a result that lists it
    priority: int = 1  # in a digest, lower comes first
    fault: bool = False  # the data are likely wrong, rather than the market odd
    scored: bool = True  # it is found by its score


@dataclass(frozen=True, kw_only=True)
class Finding:
    """Rows and series are the engine's numbers. Values are in the units of the data."""

    kind: Kind
    row: int
    series: int | None  # None for the whole panel
    start: int  # the first row that it covers
    end: int | None = None  # of an episode: the row on which it was closed
    change: float = nan  # of an episode, in percent
    observed: float = nan
    expected: float = nan
    score: float = nan
    p_value: float = nan
    p_fault: float = nan  # the chance that the data are wrong; if NaN, its kind's `fault` says
    flagged: bool = False  # its score is beyond the cutoff
    named: tuple[Move, ...] = ()  # the peers or movers that its sentence lists
    facts: Any = None  # what else its kind's sentence needs


class Brief(NamedTuple):
    """What a detector is told of the panel, and of what is wanted."""

    series: int
    unit: str  # "returns", "levels" or "differences"
    adjusted: bool  # the values are known to allow for splits
    alert_rate: float
    large_move: float | Literal["auto"] | None
    window: int


class Detector(Protocol):
    def detect(self, prediction: Prediction, seen: Observation) -> Iterable[Finding]:
        """The findings of some rows. Each uses its own row and earlier ones only, however they were cut."""

    def state(self, prefix: str = "") -> State: ...

    def restore(self, state: Mapping[str, Any], prefix: str = "") -> None: ...


@runtime_checkable
class Lasting(Protocol):
    """A detector of episodes. It gives each when it is raised, and again with its `end`."""

    def ongoing(self) -> list[Finding]:
        """The episodes that are open after the last row."""


def cell_finding(
    kind: Kind, prediction: Prediction, seen: Observation, i: int, j: int, **more: Any
) -> Finding:
    """A finding about one value, which names how its closest peers moved over the same span."""
    start = seen.span_start(i, j) if kind.scored else seen.first_row + i
    named = seen.moves_of(prediction.peers[i].closest(j, 12)[0], i, start)[:3]
    grids = {"observed": seen.scaled.values, "expected": seen.expected, "score": seen.scores}
    more = {"start": start, **{name: float(grid[i, j]) for name, grid in grids.items()}, **more}
    return Finding(kind=kind, row=seen.first_row + i, series=j, named=named, **more)
