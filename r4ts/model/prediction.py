"""What was known before each row, from which every forecast of that row and later ones is made.

It is a few numbers for each series. Rows share their fits, so no matrix is kept for a row.
"""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.combination import Combination
from r4ts.model.cycles import Shape
from r4ts.model.factors import Peers
from r4ts.model.smoothers import Smoothed
from r4ts.model.state import stretches_of
from r4ts.model.tails import LOWER, UPPER, tail_quantile

Gaps = NDArray[np.void]
GAP_RECORD = np.dtype(
    [
        ("row", np.intp),  # the engine's
        ("series", np.intp),
        ("chance", float),  # that this row ends the gap; 1 if it is missing, as only a value is forecast
        ("move", float),  # that the series is expected to make up when it does
        ("variance", float),  # that the gap then adds, for an ordinary row
        ("doubt", float),  # the variance of the move that it makes up
    ]
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Prediction:
    """Arrays are rows by series, in the units of the data, and NaN for a series that is not live.

    They are for an ordinary row: one with no break before it, and no earnings.
    """

    rows: range  # the engine's
    active: Mask  # False while a series has not begun, or has long been absent
    # The mean:
    smoothers: Floats | None  # rows by the fields of `Smoothed` by series; None for returns
    season: Floats | None  # at the row's time, once that was known; likewise
    move: Floats  # from the baseline
    scale: Floats  # the unit of the fits
    # The covariance of the errors, as `turbulence.py` puts it together:
    volatility: Floats  # each series' own
    long_run: Floats  # to which that returns
    turbulence: Floats  # rows by its columns
    jumps: Floats  # the variance that they add
    # The tails:
    widths: Sequence[Floats]  # for each row: side (lower, upper) by series, in standard deviations
    shapes: Floats  # rows by side by knot
    # The clock:
    time_factor: Floats  # per row: as it turned out, once the row's time was known
    slot_factors: Floats | None  # rows by slot; None or NaN while it has learned nothing
    # For each row, and shared with its neighbours:
    peers: Sequence[Peers]
    combinations: Sequence[Combination]
    earnings_sizes: Sequence[Floats]  # occasions by series
    cycles: Sequence[Shape | None]  # the shape of the seasons
    # Only where a series has been missing or unchanged, in the order of the rows:
    gaps: Gaps

    def __len__(self) -> int:
        return len(self.move)

    def __getitem__(self, places: slice) -> "Prediction":
        rows = self.rows[places]
        by_row = {name: getattr(self, name) for name in (*ARRAYS, *LISTS)}
        cut: dict[str, Any] = {name: None if part is None else part[places] for name, part in by_row.items()}
        gaps = self.gaps[bisect_left(self.gaps["row"], rows.start) : bisect_left(self.gaps["row"], rows.stop)]
        return Prediction(**cut, rows=rows, gaps=gaps[(gaps["row"] - rows.start) % rows.step == 0])

    @property
    def gap_cells(self) -> tuple[Ints, Ints]:
        """The places of the `gaps` in the arrays."""
        return (self.gaps["row"] - self.rows.start) // self.rows.step, self.gaps["series"]

    @property
    def smoothed(self) -> Smoothed | None:
        return None if self.smoothers is None else Smoothed(*self.smoothers.swapaxes(0, 1))

    def baselines(self, horizons: Ints, times: Floats | None = None) -> Floats | None:
        """Horizons by rows by series. `times` are steps by rows; without them, a row is its own step.

        A smoother that does without the season still follows its changes after the first step.
        Returns have no baselines.
        """
        smoothed = self.smoothed
        if smoothed is None or self.season is None:
            return None
        seasons = np.stack([self.season] * (1 + len(horizons)))
        if times is not None:
            for rows, shape in stretches_of(self.cycles):
                seasons[:, rows] = 0.0 if shape is None else shape.at(times[np.append(0, horizons - 1), rows])
        level = smoothed.level + smoothed.drift * (horizons - 1)[:, None, None]
        return np.maximum(level + seasons[1:] - (1 - smoothed.is_seasonal) * seasons[0], smoothed.floor)

    def of_active(self) -> "Prediction":
        """A series that is back after a long absence has a prediction only because that row has its value."""
        active = self.active
        return replace(
            self,
            move=np.where(active, self.move, np.nan),
            scale=np.where(active, self.scale, np.nan),
            volatility=np.where(active, self.volatility, np.nan),
            gaps=self.gaps[active[self.gap_cells]],
        )

    def error_quantile(self, q: float) -> Floats:
        """Of an error over its standard deviation."""
        widths = np.array(self.widths)
        if q > 0.5:
            return tail_quantile(self.shapes[:, UPPER], 1 - q)[:, None] * widths[:, UPPER]
        return -tail_quantile(self.shapes[:, LOWER], q)[:, None] * widths[:, LOWER]

    @staticmethod
    def joined(parts: Iterable["Prediction"], n_rows: int) -> "Prediction":
        """Of consecutive parts with so many rows in all. No part is held on to, which halves the memory."""
        arrays = RowArrays(n_rows)
        lists: dict[str, list[Any]] = {name: [] for name in LISTS}
        gaps = []
        stop = 0
        for part in parts:
            stop = part.rows.stop
            arrays.append(len(part), {name: getattr(part, name) for name in ARRAYS})
            for name, entries in lists.items():
                entries += getattr(part, name)
            gaps.append(part.gaps)
        whole: dict[str, Any] = {name: arrays.whole.get(name) for name in ARRAYS} | lists
        return Prediction(**whole, rows=range(stop - n_rows, stop), gaps=np.concatenate(gaps))


LISTS = ("widths", "peers", "combinations", "earnings_sizes", "cycles")
ARRAYS = tuple(field.name for field in fields(Prediction) if field.name not in ("rows", "gaps", *LISTS))


class RowArrays:
    """Named arrays of so many rows, filled part by part. One that some parts lack is NaN for those."""

    def __init__(self, n_rows: int) -> None:
        self.n_rows = n_rows
        self.filled = 0
        self.whole: dict[str, Any] = {}

    def append(self, n_rows: int, parts: dict[str, Any]) -> None:
        rows = slice(self.filled, self.filled + n_rows)
        self.filled = rows.stop
        for name, part in parts.items():
            if part is not None and name not in self.whole:
                self.whole[name] = np.empty((self.n_rows, *part.shape[1:]), part.dtype)
                self.whole[name][: rows.start] = np.nan
            if name in self.whole:
                self.whole[name][rows] = np.nan if part is None else part
