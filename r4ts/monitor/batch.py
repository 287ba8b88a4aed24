"""What the engine gives for some new rows, as plain arrays. Rows count from the engine's first."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints
from r4ts.detect.findings import Anomaly, Event
from r4ts.model.outlook import Outlook


class FitRecord(NamedTuple):
    number: int
    start: int
    stop: int  # the row after the window's last
    members: Ints
    loadings: tuple[Floats, Floats]  # of the lagged and of the same-day model
    outliers: int
    converged: bool
    error: str


class FactorRows(NamedTuple):
    model: int  # 0 for lagged, 1 for same-day
    first_row: int
    values: Floats  # rows by factor; NaN on a row with no data


class Cells(NamedTuple):
    rows: Ints
    series: Ints
    sizes: Floats


@dataclass(eq=False)
class Batch:
    first_row: int
    shape: tuple[int, int]
    anomalies: list[Anomaly] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    fits: list[FitRecord] = field(default_factory=list)
    factors: list[FactorRows] = field(default_factory=list)
    outlook: Outlook = field(init=False)
    fit_outliers: Cells = field(init=False)

    def __post_init__(self) -> None:
        self.scores, self.forecasts, self.half_widths, self.expected = np.full((4, *self.shape), np.nan)
        self.flags = np.zeros(self.shape, dtype=bool)
