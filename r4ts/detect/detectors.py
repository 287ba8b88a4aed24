"""The detectors that a scan runs. A new one is added to this list, and nowhere else."""

from r4ts.detect.comovement import ComovementDetector
from r4ts.detect.detector import Detector, DetectorSettings
from r4ts.detect.frozen import FreezeDetector
from r4ts.detect.market import MarketEventDetector
from r4ts.detect.residuals import ResidualDetector
from r4ts.detect.shifted import ShiftDetector
from r4ts.detect.stale import StaleDetector

DETECTORS: list[type[Detector]] = [
    FreezeDetector,
    ShiftDetector,
    StaleDetector,
    MarketEventDetector,
    ResidualDetector,
    ComovementDetector,
]


def detectors_for(settings: DetectorSettings) -> list[Detector]:
    return [detector(settings) for detector in DETECTORS]
