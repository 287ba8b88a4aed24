"""What must be settled before the model sees a row: misplaced values, listed actions and impossible bars.

Windows are fitted ahead of the decision, so these cannot wait for it. They need no model, and go by the same
lines in `odds.py`. Each check gives new arrays, and the rows that it was given stay as they are.
"""

from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints
from r4ts.detect.action_readings import Action
from r4ts.detect.actions import ActionCheck
from r4ts.detect.bars import BarCheck
from r4ts.detect.detector import DetectorSettings
from r4ts.detect.findings import Finding
from r4ts.detect.misplaced import MisplacementCheck
from r4ts.detect.moves import USUAL_ROWS, Changes, GivenMoves
from r4ts.detect.rows import Rows
from r4ts.detect.trading import Trading
from r4ts.detect.wandering import Wandering
from r4ts.model.state import Recent, Stateful


class ChangedCells(NamedTuple):
    """The cells that the model sees otherwise than they were given."""

    rows: Ints
    series: Ints
    values: Floats

    def between(self, rows: range) -> "ChangedCells":
        is_within = (rows.start <= self.rows) & (self.rows < rows.stop)
        return ChangedCells._make(column[is_within] for column in self)


class Screened(NamedTuple):
    rows: Rows  # as the model is to see them
    trading: Trading | None
    findings: list[Finding]
    actions: list[Action]
    changed: ChangedCells


class Screen(Stateful):
    """Sound rows with neither bars nor actions pass unchanged."""

    STATE = ("changes", "wandering", "moves", "misplacement", "actions", "bars")

    def __init__(self, settings: DetectorSettings, file_order: Ints) -> None:
        self.is_alike = settings.is_alike
        self.changes = Changes(settings.n_series) if settings.unit == "levels" else None
        self.wandering = Wandering(settings.n_series) if settings.unit == "levels" else None
        self.moves = Recent(USUAL_ROWS, settings.n_series)
        self.misplacement = MisplacementCheck(settings, file_order)
        self.actions = ActionCheck(settings)
        self.bars = BarCheck(settings)

    def run(self, first_row: int, rows: Rows) -> Screened:
        moves = rows.values if self.changes is None else self.changes.run(rows.values)
        given = GivenMoves(first_row, self.moves.extend(moves), self.is_alike)
        placed, misplaced = self.misplacement.run(given, rows)
        adjusted, actions, contradicted = self.actions.run(given, placed)
        sound, trading, impossible = self.bars.run(given, adjusted, placed.values - adjusted.values)
        if self.wandering is not None:
            sound = sound._replace(wanders=self.wandering.run(sound.values))

        cells = np.nonzero(rows.values.view(np.int64) != sound.values.view(np.int64))
        changed = ChangedCells(first_row + cells[0], cells[1], sound.values[cells])
        return Screened(sound, trading, [*contradicted, *misplaced, *impossible], actions, changed)

    def ongoing(self) -> list[Finding]:
        return self.misplacement.ongoing()
