"""`Journal`: what the engine made of the recent rows, so that their result needs no replay.

In the state it is these parts, which reach up to the latest checkpoint:

journal/head     0: the code that wrote it, and when rows from long ago were last asked for.
journal/batches  By first row: a `Batch`, without its scaled rows.
journal/scaled   0: the scaled rows, back to the earliest window that those batches were judged by.
"""

from functools import reduce

from r4ts.detect.action_readings import Action
from r4ts.detect.findings import KINDS
from r4ts.detect.screen import ChangedCells
from r4ts.history.parts import CachedParts, freeze, thaw
from r4ts.history.store import Part, Store
from r4ts.model.combination import Combination
from r4ts.model.compiled import code_digest
from r4ts.model.covariance import Covariance
from r4ts.model.cycles import Cycle, Shape
from r4ts.model.factors import Market, Peers, SameDayFit
from r4ts.model.past_fits import ScaledRows
from r4ts.model.prediction import Prediction
from r4ts.scanning.batch import Batch, FactorGrids, FactorRows, FitRecord

KEPT_ROWS = 400  # a report's 250, and those before them on which their risk and costs rest
BLOCK_ROWS = 100  # the most in one part
REPEAT_ROWS = 250  # if older rows are asked for twice within so many, all rows are kept for as long
CLASSES = (
    *(Batch, FitRecord, FactorRows, FactorGrids, ChangedCells, Action),
    *(Prediction, Peers, SameDayFit, Market, Covariance, Combination, Shape, Cycle),
)


class Journal:
    """Rows are the engine's. `name` sets its parts apart from those of another walk."""

    def __init__(self, name: str) -> None:
        self.head_kind = f"{name}journal/head"
        self.blocks = CachedParts(f"{name}journal/batches")
        self.scaled = CachedParts(f"{name}journal/scaled")
        self.window_starts: dict[int, int] = {}  # by block: the first scaled row that it needs
        self.far_requests: list[int] = []  # the rows that there were, the last two times
        self.pending: list[Batch] = []  # since the latest checkpoint
        self.pending_scaled: list[ScaledRows] = []  # of all those, as one

    def read(self, store: Store, *, detached: bool) -> None:
        """Its form is that of the classes, so only the code that wrote it reads it."""
        head = store.read(self.head_kind).get(0)
        if head is not None and head.json["code"] == code_digest():
            self.blocks.read(store, detached=detached)
            self.scaled.read(store, detached=detached)
            self.window_starts = dict(head.json["window_starts"])
            self.far_requests = head.json["far_requests"]

    def write(self, store: Store, *, whole: bool) -> None:
        head = {
            "code": code_digest(),
            "window_starts": [(row, self.window_starts[row]) for row in self.blocks],
            "far_requests": self.far_requests,
        }
        store.write(self.head_kind, {0: Part(head)})
        self.blocks.write(store, whole=whole)
        self.scaled.write(store, whole=whole)

    def go_back_to(self, row: int) -> None:
        """The engine resumes from its checkpoint before this row."""
        self.blocks.keep(first_row for first_row in self.blocks if first_row < row)
        if not self.blocks:
            self.scaled.clear()
        self.pending = []
        self.pending_scaled = []

    def add(self, batch: Batch) -> None:
        """The engine's next rows."""
        self.pending.append(batch._replace(scaled=[]))
        self.pending_scaled = [reduce(ScaledRows.followed_by, [*self.pending_scaled, *batch.scaled])]

    def seal(self) -> None:
        """A checkpoint is taken after its last row. Make parts of the new rows, and drop the oldest."""
        stop = self.pending[-1].rows.stop
        is_wanted_whole = len(self.far_requests) == 2 and stop - self.far_requests[0] < REPEAT_ROWS
        oldest = 0 if is_wanted_whole else max(stop - KEPT_ROWS, 0)
        scaled = self._all_scaled()
        new = _joined(self.pending, oldest)
        for first_row in new.rows[::BLOCK_ROWS]:
            block = new.between(first_row, first_row + BLOCK_ROWS)
            windows = [peers.window.start for peers in block.prediction.peers if peers.window is not None]
            self.window_starts[first_row] = min(windows, default=first_row)
            self.blocks[first_row] = freeze(block)
        self.blocks.keep(self._blocks_from(oldest))
        self.scaled[0] = freeze(scaled.between(min(self.window_starts[row] for row in self.blocks), stop))
        self.pending = []
        self.pending_scaled = []

    def note_request(self, row: int, n_rows: int) -> None:
        """The rows from `row` on, of so many, are asked for again although they have not changed."""
        if row < n_rows - KEPT_ROWS:
            self.far_requests = [*self.far_requests[-1:], n_rows]

    def has(self, row: int) -> bool:
        return any(first <= row for first in (*self.blocks, *(batch.first_row for batch in self.pending)))

    def since(self, row: int) -> Batch:
        """Of the rows from one that it `has` on."""
        is_pending = any(batch.first_row <= row for batch in self.pending)
        numbers = [] if is_pending else self._blocks_from(row)
        stored = [thaw(self.blocks[number], (*CLASSES, *KINDS.values())) for number in numbers]
        return _joined([*stored, *self.pending], row)._replace(scaled=[self._all_scaled()])

    def _blocks_from(self, row: int) -> list[int]:
        """The one that holds a row, if any does, and the later ones."""
        first = max((first_row for first_row in self.blocks if first_row <= row), default=0)
        return [first_row for first_row in self.blocks if first_row >= first]

    def _all_scaled(self) -> ScaledRows:
        stored = [thaw(part, [ScaledRows]) for part in self.scaled.values()]
        if self.pending:  # the stored ones may reach further, if the engine has gone back
            stored = [rows.between(0, self.pending[0].first_row) for rows in stored]
        return reduce(ScaledRows.followed_by, [*stored, *self.pending_scaled])


def _joined(batches: list[Batch], row: int) -> Batch:
    """Of consecutive batches, the rows from `row` on."""
    parts = [batch.between(row, batch.rows.stop) for batch in batches if batch.rows.stop > row]
    return Batch.joined(parts, parts[-1].rows.stop - parts[0].first_row)
