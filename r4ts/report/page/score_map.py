"""The scores, coarse enough to draw."""

from math import ceil
from typing import Any

import numpy as np

from r4ts.arrays import Floats
from r4ts.report.page.view import View

MOST_CELLS = 800_000
FAINTEST, STRONGEST = 2.0, 6.0  # the sizes of score between which the colour deepens


def pooled(scores: Floats, step: int) -> Floats:
    """The score farthest from zero in each `step` rows, so that no spike is averaged away."""
    starts = np.arange(0, len(scores), step)
    high, low = np.fmax.reduceat(scores, starts), np.fmin.reduceat(scores, starts)
    return np.where(high >= -low, high, low)


def map_data(view: View) -> dict[str, Any]:
    step = ceil(view.scores.size / MOST_CELLS)
    scores = np.round(pooled(view.scores, step).clip(-STRONGEST, STRONGEST) * 4) / 4
    return {
        "step": step,
        "faintest": FAINTEST,
        "strongest": STRONGEST,
        "scores": np.where(np.abs(scores) < FAINTEST, 0.0, scores),
    }
