"""What a detector is. It reads the rows, keeps its own state, and changes nothing else.

Whatever it says of a row uses that row and earlier ones only, however the rows were cut.
"""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from r4ts.arrays import Mask
from r4ts.detect.findings import Finding
from r4ts.detect.observation import Observation
from r4ts.model.state import Stateful


class DetectorSettings(NamedTuple):
    """What a detector is told of the panel, and of what is wanted."""

    n_series: int
    unit: str  # "returns", "levels" or "differences"
    adjusted: bool  # the values are known to allow for splits
    alert_rate: float  # at first; each `Observation` has those of its rows
    large_move: float | Literal["auto"] | None
    window: int
    min_history: int
    is_return: Mask  # by series. A panel of returns may have the changes of levels among them.
    has_shares: Mask  # by series: it can split, as no level and no rate of exchange can

    @property
    def is_alike(self) -> Mask:
        """The series that the median one stands for: changes of levels do not count beside returns."""
        return self.is_return | (self.unit != "returns")


class Detector(Stateful):
    def __init__(self, settings: DetectorSettings) -> None:
        self.settings = settings

    def ongoing(self) -> list[Finding]:
        """Its findings that still hold, as raised. It gives an episode then, and again with its end."""
        return []

    def as_of(self, found: Finding, row: int) -> Finding:
        """One of the `ongoing`, with its facts as they stand on the latest row."""
        return found


class Evidence(NamedTuple):
    """What a detector has against the data of some rows."""

    findings: list[Finding]  # that it proposes
    # The values that a fault of the feed would account for. Other detectors then say nothing of those.
    explains: Mask | None = None


class FaultDetector(Detector):
    """Looks for wrong data, before the decision."""

    def evidence(self, seen: Observation) -> Evidence:
        raise NotImplementedError


class MarketDetector(Detector):
    """Looks for what the market did, after the decision."""

    def detect(self, seen: Observation, feed_faults: Mask) -> Iterable[Finding]:
        """`feed_faults` are the values that the decision has put down to a fault of the feed."""
        raise NotImplementedError
