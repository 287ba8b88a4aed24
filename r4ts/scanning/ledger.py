"""`Ledger`: what the right values are, and on which row each repair became known.

`cleaned` reads it with hindsight. Risk reads it as of each date, through `known` and `withdrawn`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from r4ts.arrays import Floats
from r4ts.detect.findings import Finding, Hindsight
from r4ts.panel.adjust import Cleaned, repaired
from r4ts.panel.panel import Panel, real_cells
from r4ts.panel.repairs import Blank, Clearance, Offset, Repair


@dataclass(frozen=True, eq=False)
class Ledger:
    """Dates and series are positions among the panel's modelled rows and its columns."""

    panel: Panel  # as it was given, and back to the earliest value that is repaired
    findings: list[Finding]
    actions: list[Offset]  # for the listed actions that showed
    expected: Floats  # of the panel's last rows: those that were judged

    @cached_property
    def repairs(self) -> list[Repair]:
        """Every repair, with those that were withdrawn. A move that was reviewed as real has none."""
        hindsight = self._hindsight()
        found = [repair for finding in self.findings for repair in finding.repairs(hindsight)]
        real = real_cells(self.panel)

        def is_real(repair: Repair) -> bool:
            rows = [repair.row] if repair.until is None else [repair.row, repair.until]
            return isinstance(repair, Offset) and bool(real[rows, repair.series].any())

        return [repair for repair in _superseded([*_cleared(found), *self.actions]) if not is_real(repair)]

    def cleaned(self) -> Cleaned:
        return repaired(self.panel, [repair for repair in self.repairs if repair.withdrawn is None])

    def _hindsight(self) -> Hindsight:
        values = self.panel.modelled.to_numpy()
        surprises = np.full(values.shape, np.nan)
        judged = slice(len(values) - len(self.expected), None)
        surprises[judged] = values[judged] - self.expected
        moves = np.diff(values, axis=0, prepend=np.nan) if self.panel.unit == "levels" else values
        return Hindsight(moves, surprises)


def _cleared(repairs: list[Repair]) -> list[Repair]:
    """Withdraw the emptying of each value that a later row has cleared."""
    cleared = {(each.row, each.series): each.known for each in repairs if isinstance(each, Clearance)}
    return [
        replace(each, withdrawn=cleared.get((each.row, each.series))) if isinstance(each, Blank) else each
        for each in repairs
        if not isinstance(each, Clearance)
    ]


def _superseded(repairs: list[Repair]) -> list[Repair]:
    """Withdraw the repair of a jump from the row on which a better account of that jump became known.

    That is a later move which undoes it, or a listed action. An ordinary dividend explains no jump.
    """
    offsets = [repair for repair in repairs if isinstance(repair, Offset)]
    listed = {
        (each.row, each.series): each.known for each in offsets if each.listed and each.cause != "dividend"
    }
    undone = {
        (each.row, each.series): each.until
        for each in offsets
        if each.until is not None and (each.until, each.series) not in listed
    }
    kept = []
    for repair in repairs:
        if isinstance(repair, Offset) and not repair.listed and repair.known is not None:
            cell = repair.known, repair.series  # of the jump that brought it
            rows = [repair.withdrawn, listed.get(cell), undone.get(cell) if repair.until is None else None]
            repair = replace(repair, withdrawn=min((row for row in rows if row is not None), default=None))
        kept.append(repair)
    return kept
