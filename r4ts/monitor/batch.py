"""What the engine gives, as plain arrays. Rows count from the engine's first."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints
from r4ts.detect.actions import Action
from r4ts.detect.findings import Finding
from r4ts.model.leads import Lead
from r4ts.model.prediction import Prediction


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


class Standing(NamedTuple):
    """What holds after the last row."""

    outlook: Prediction  # one row for each step ahead
    fit_outliers: Cells
    unadjusted: Floats  # the log odds that each class of corporate action shows in the prices
    ongoing: list[Finding]  # the open episodes
    leads: list[Lead]


class Batch(NamedTuple):
    """What the engine made of some consecutive rows."""

    first_row: int
    prediction: Prediction
    expected: Floats
    scores: Floats
    findings: list[Finding]
    fits: list[FitRecord]
    factors: list[FactorRows]
    values: Floats  # as the model saw them
    activity: Floats | None
    actions: list[Action]

    @staticmethod
    def joined(parts: Sequence["Batch"]) -> "Batch":
        return Batch(
            parts[0].first_row,
            Prediction.joined([part.prediction for part in parts]),
            np.concatenate([part.expected for part in parts]),
            np.concatenate([part.scores for part in parts]),
            [found for part in parts for found in part.findings],
            [fit for part in parts for fit in part.fits],
            [rows for part in parts for rows in part.factors],
            np.concatenate([part.values for part in parts]),
            np.concatenate(known)
            if (known := [p.activity for p in parts if p.activity is not None])
            else None,
            [action for part in parts for action in part.actions],
        )

    @staticmethod
    def empty(first_row: int, standing: Standing) -> "Batch":
        nothing = standing.outlook[:0]
        return Batch(first_row, nothing, nothing.mean, nothing.mean, [], [], [], nothing.mean, None, [])
