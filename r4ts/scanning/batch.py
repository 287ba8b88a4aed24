"""What the engine gives, as plain arrays. Rows count from the engine's first."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.detect.action_readings import Action
from r4ts.detect.findings import Finding
from r4ts.detect.screen import ChangedCells
from r4ts.model.past_fits import ScaledRows
from r4ts.model.prediction import Prediction, RowArrays
from r4ts.model.var import Lead
from r4ts.scanning.status import LatestRow

LAGGED, SAME_DAY = range(2)  # the two models of a window
GRIDS = ("expected", "scores", "activity", "row_scores")
LISTS = ("flagged", "findings", "fits", "factors", "changed", "actions", "scaled")


class FitRecord(NamedTuple):
    number: int
    start: int
    stop: int  # the row after the window's last
    members: Ints
    loadings: tuple[Floats, Floats]  # of each model
    outliers: int
    converged: bool
    error: str


class FactorRows(NamedTuple):
    model: int
    first_row: int
    values: Floats  # rows by factor; NaN on a row with no data

    def between(self, rows: range) -> "FactorRows":
        start = max(rows.start, self.first_row)
        stop = max(rows.stop, start)
        return FactorRows(self.model, start, self.values[start - self.first_row : stop - self.first_row])


class OutlyingCells(NamedTuple):
    rows: Ints
    series: Ints
    sizes: Floats


class FactorState(NamedTuple):
    """How the engine's known factors stand after its last row."""

    betas: Floats
    lacked: Floats  # by factor: the rows since its last move that was used


class FactorGrids(NamedTuple):
    """What the engine made of the known factors on some rows. See `Explained`."""

    moves: Floats
    contradicted: Mask
    betas: Floats  # after each row

    @staticmethod
    def of_no_rows(state: FactorState) -> "FactorGrids":
        moves = np.empty((0, len(state.lacked)))
        return FactorGrids(moves=moves, contradicted=moves > 0, betas=state.betas[None][:0])


class Ongoing(NamedTuple):
    """A finding that still holds after the last row."""

    raised: Finding
    latest: Finding  # the same, with the facts of that row


class Present(NamedTuple):
    """What holds after the last row."""

    prediction: Prediction  # of the next row
    scaled: ScaledRows
    fit_outliers: OutlyingCells
    leads: list[Lead]
    ongoing: list[Ongoing]
    latest_row: LatestRow
    cutoff: float  # the size of score at which alerts begin
    alert_rate: float  # the share of values to flag
    refit: int  # rows between fits
    action_log_odds: Floats  # that each class of corporate action shows in the prices
    known: FactorState | None

    @property
    def open_episodes(self) -> list[Finding]:
        return [each.raised for each in self.ongoing if each.raised.family == "episodes"]


class Batch(NamedTuple):
    """What the engine made of some consecutive rows."""

    first_row: int
    prediction: Prediction
    expected: Floats
    scores: Floats
    activity: Floats | None
    row_scores: Floats
    flagged: list[tuple[int, int]]  # rows and series
    findings: list[Finding]
    fits: list[FitRecord]
    factors: list[FactorRows]
    changed: list[ChangedCells]
    actions: list[Action]
    scaled: list[ScaledRows]  # one for each update of the engine
    known: FactorGrids | None = None

    @property
    def rows(self) -> range:
        return self.prediction.rows

    def between(self, start: int, stop: int) -> "Batch":
        """Of those of its rows. An episode that is closed goes with the row of its end."""
        rows = range(max(start, self.rows.start), min(stop, self.rows.stop))
        places = slice(rows.start - self.first_row, rows.stop - self.first_row)

        def is_within(row: int) -> bool:
            return min(max(row, self.rows[0]), self.rows[-1]) in rows

        factors = [part.between(rows) for part in self.factors]
        changed = [cells.between(rows) for cells in self.changed]
        return self._replace(
            first_row=rows.start,
            prediction=self.prediction[places],
            **{name: grid[places] for name in GRIDS if (grid := getattr(self, name)) is not None},
            flagged=[(row, series) for row, series in self.flagged if row in rows],
            findings=[found for found in self.findings if is_within(max(found.date, found.end or 0))],
            fits=[fit for fit in self.fits if fit.stop - 1 in rows],
            factors=[part for part in factors if len(part.values)],
            changed=[cells for cells in changed if len(cells.rows)],
            actions=[action for action in self.actions if is_within(action.row + action.early)],
            known=None if self.known is None else FactorGrids._make(grid[places] for grid in self.known),
        )

    @staticmethod
    def joined(parts: Iterable["Batch"], n_rows: int) -> "Batch":
        """Of consecutive parts with so many rows in all. No part is held on to, which halves the memory."""
        grids = RowArrays(n_rows)
        known = RowArrays(n_rows)
        lists: dict[str, list[Any]] = {name: [] for name in LISTS}

        def predictions() -> Iterator[Prediction]:
            for part in parts:
                grids.append(len(part.scores), {name: getattr(part, name) for name in GRIDS})
                if part.known is not None:
                    known.append(len(part.scores), part.known._asdict())
                for name, entries in lists.items():
                    entries += getattr(part, name)
                yield part.prediction

        prediction = Prediction.joined(predictions(), n_rows)
        return Batch(
            first_row=prediction.rows.start,
            prediction=prediction,
            expected=grids.whole["expected"],
            scores=grids.whole["scores"],
            activity=grids.whole.get("activity"),
            row_scores=grids.whole["row_scores"],
            known=FactorGrids(**known.whole) if known.whole else None,
            **lists,
        )

    @staticmethod
    def empty(first_row: int, present: Present) -> "Batch":
        no_rows = present.prediction[:0]
        lists: dict[str, list[Any]] = {name: [] for name in LISTS} | {"scaled": [present.scaled]}
        known = None if present.known is None else FactorGrids.of_no_rows(present.known)
        return Batch(
            first_row,
            no_rows,
            expected=no_rows.move,
            scores=no_rows.move,
            activity=None,
            row_scores=np.empty(0),
            known=known,
            **lists,
        )
