"""Listed corporate actions: those that the prices show are taken out, and those that they contradict told.

Where later splits or dividends have shrunk the prices, only the move tells the size of a second adjustment.
The day's own move is then lost in the repair.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from heapq import heappop, heappush
from math import exp, log, nan, prod
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.detect.action_readings import (
    CLASSES,
    FIRST_CASH,
    SETTLED_LOG_ODDS,
    SPLIT,
    Action,
    ListedMove,
    Reading,
    Stage,
)
from r4ts.detect.detector import DetectorSettings
from r4ts.detect.findings import Finding
from r4ts.detect.moves import USUAL_ROWS, GivenMoves
from r4ts.detect.rows import Rows
from r4ts.detect.sentences import Wording
from r4ts.model.gaps import HOLIDAY_SERIES
from r4ts.model.running import RunningTotal
from r4ts.model.state import Recent, Stateful
from r4ts.panel.repairs import Offset
from r4ts.wording import joined

MOST_LOG_ODDS = 12.0  # that a class shows, so that a feed which changes its ways is soon followed
LEAST_LEFT = 1e-3  # of a price, after cash that seems to exceed it
PLURALS = ("splits", "spin-offs", "distributions", "dividends")  # of the `CLASSES`
PROBLEMS = {
    "absent": "it does not show, though others do, so the list or the price is wrong",
    "doubled": "the move fits only part of that, so the list may count one action twice",
    "unadjusted": "the prices are adjusted for others of its kind, but not for this one",
    "twice": "it seems to have been applied twice",
    "backwards": "the move is twice that, so the prices seem to have been adjusted the wrong way round",
    "upside down": "the move is the opposite, so the ratio seems to be upside down",
    "overadjusted": "the move is the opposite, so the prices seem to have been adjusted twice",
    "overpaid": "the move is the opposite, so the prices were adjusted twice, or for cash that was not paid",
    "included": (
        "the price rose by the distribution instead, so the dividend seems to include it, and the prices to "
        "have been adjusted for it twice"
    ),
    "carried": "the earlier prices are adjusted for that, but the last was repeated unadjusted, as in a halt",
    "inverted": "the move is the opposite, so the prices were adjusted twice or the ratio is upside down",
    "early": "the price moved by that much on the row before, so one of the two dates is a row off",
    "late": "that was for the row before, so one of the two dates is a row off",
}


@dataclass(frozen=True, kw_only=True)
class ContradictedAction(Finding):
    kind = "action"
    priority = 2
    data_fault = True
    scored = False

    actions: tuple[str, ...]  # such as "2-for-1 split"
    problem: str  # a key of `PROBLEMS`

    def sentence(self, words: Wording) -> str:
        listed = " and ".join(f"an {text}" if text[0] in "a8" else f"a {text}" for text in self.actions)
        return (
            f"{words.moved(self.series, self.observed)}, and the events list {listed}, which implies "
            f"{words.number(self.expected)}: {PROBLEMS[self.problem]}."
        )

    def detail(self, words: Wording) -> str:
        """The sentence names the events already."""
        return self.sentence(words)


class DueAction(NamedTuple):
    """An action that is to be looked for in its series' next move. They sort as they are to be read."""

    series: int
    stage: int  # a `Stage`
    listed_row: int
    action_class: int
    value: float


class ActionQueue:
    """The actions that are due on some rows, which count from the first of those."""

    def __init__(self, moved: Mask) -> None:
        self.moved = moved
        self.heap: list[tuple[int, DueAction]] = []
        self.waiting: list[DueAction] = []  # for a later row than these

    def add(self, i: int, due: DueAction) -> None:
        heappush(self.heap, (i, due))

    def add_at_next_move(self, start: int, due: DueAction) -> None:
        later = self.moved[start:, due.series]
        if later.any():
            self.add(start + int(later.argmax()), due)
        else:
            self.waiting.append(due)

    def next_row(self) -> tuple[int, dict[tuple[int, int], list[DueAction]]]:
        """The first row that has any; and its actions by series and stage."""
        i = self.heap[0][0]
        cells: dict[tuple[int, int], list[DueAction]] = {}
        while self.heap and self.heap[0][0] == i:
            _, due = heappop(self.heap)
            cells.setdefault((due.series, due.stage), []).append(due)
        return i, cells


class Spans(NamedTuple):
    """What each value covers since its series last moved. Arrays are rows by series."""

    moved: Mask  # it is neither missing nor unchanged
    has_begun: Mask  # the series has an earlier value
    skipped_rows: Floats  # before its own; holidays are left out
    skipped_market: Floats  # the median series' move over those
    traded: Mask  # it has a volume, and not that of the row before


class SpanTracker(Stateful):
    """Follows halts of any length. The model's own count comes too late: it needs the actions taken out."""

    STATE = ("has_begun", "rows", "market", "volumes")

    def __init__(self, n_series: int) -> None:
        self.has_begun = np.zeros(n_series, dtype=bool)
        self.rows = RunningTotal(n_series)
        self.market = RunningTotal(n_series)
        self.volumes = Recent(1, n_series)

    def run(self, given: GivenMoves, rows: Rows) -> Spans:
        shape = rows.values.shape
        moved = np.abs(rows.values) > 0
        has_begun = np.logical_or.accumulate(np.vstack([self.has_begun, ~np.isnan(rows.values)]))
        self.has_begun = has_begun[-1].copy()
        resets = moved | ~has_begun[1:]

        is_open = moved.any(axis=1) | (shape[1] < HOLIDAY_SERIES)
        medians = given.medians[USUAL_ROWS:]
        volumes = np.broadcast_to(np.nan, shape) if rows.bars is None else rows.bars.volume
        return Spans(
            moved=moved,
            has_begun=has_begun[:-1],
            skipped_rows=self.rows.run(np.broadcast_to(is_open[:, None], shape), resets),
            skipped_market=self.market.run(np.broadcast_to(medians[:, None], shape), resets),
            traded=(volumes > 0) & (volumes != self.volumes.extend(volumes)[:-1]),
        )


class ActionCheck(Stateful):
    """Takes the actions that show out of the moves, so that the model sees what a holder earned."""

    STATE = ("evidence", "waiting", "last_shown", "spans")

    def __init__(self, settings: DetectorSettings) -> None:
        self.are_returns = settings.unit == "returns"
        self.evidence = np.full(len(CLASSES), -MOST_LOG_ODDS / 2 if settings.adjusted else 0.0)
        self.waiting = "[]"  # the `DueAction`s that have had no move yet, as JSON
        self.last_shown = np.full(settings.n_series, -1)  # the last row on which an action showed
        self.spans = SpanTracker(settings.n_series)

    def log_odds(self) -> Floats:
        """That each class shows. Prices that show their splits are seldom adjusted for anything else."""
        from_splits = np.clip(self.evidence[SPLIT], 0.0, SETTLED_LOG_ODDS + 1)
        return np.where(np.arange(len(CLASSES)) == SPLIT, self.evidence, self.evidence + from_splits)

    def run(self, given: GivenMoves, rows: Rows) -> tuple[Rows, list[Action], list[Finding]]:
        if not self.are_returns:
            return rows, [], []
        moves = rows.values.copy()
        spans = self.spans.run(given, rows)
        queue = self._queue(given.first_row, rows, spans)
        actions: list[Action] = []
        findings: list[Finding] = []
        while queue.heap:
            i, cells = queue.next_row()
            row = given.first_row + i
            log_odds = self.log_odds().tolist()
            usual = given.usual(np.full(len(cells), i), np.array([j for j, _ in cells]))
            for k, ((j, stage), due) in enumerate(cells.items()):
                values = _by_class(due)
                price = nan if rows.prices is None else _price_before(rows, i, j, values.get(SPLIT, 1.0))
                earlier_move = nan if self.last_shown[j] == row - 1 else given.own.item(USUAL_ROWS + i - 1, j)
                listed = ListedMove(
                    actions=list(_sized(row, due, values, price)),
                    move=moves.item(i, j),
                    rows=1 + spans.skipped_rows.item(i, j),
                    market_move=usual.median.item(k) + spans.skipped_market.item(i, j),
                    earlier_move=earlier_move,
                    row_sd=usual.sd.item(k),
                    price=price,
                    traded=spans.traded.item(i, j),
                )
                reading = listed.read(Stage(stage), log_odds)
                if reading.problem:
                    findings.append(_finding(listed.actions, listed.move, reading))
                moves[i, j] = self._take_out(listed, reading)
                for each in _still_due(due, listed, reading):
                    queue.add_at_next_move(i + 1, each)
                for action_class, evidence in reading.evidence:
                    self.evidence[action_class] += evidence
                actions += reading.actions
            self.evidence = self.evidence.clip(-MOST_LOG_ODDS, MOST_LOG_ODDS)
        self.waiting = json.dumps(sorted(queue.waiting))
        return rows._replace(values=moves), actions, findings

    def _take_out(self, listed: ListedMove, reading: Reading) -> float:
        """The move that is left. A halted price that was only restated still stands still."""
        shown = [action for action in reading.actions if action.shown and not action.early]
        if not shown:
            return listed.move
        self.last_shown[shown[0].series] = shown[0].row
        size = sum(action.size for action in shown)
        is_halted = listed.rows > 1 or reading.next_stage == Stage.CARRIED
        return 0.0 if is_halted and listed.is_restated(size) else listed.move - size

    def _queue(self, first_row: int, rows: Rows, spans: Spans) -> ActionQueue:
        """Cash needs prices. An action on or before a series' first value has no move to show in."""
        queue = ActionQueue(spans.moved)
        for due in map(DueAction._make, json.loads(self.waiting)):
            queue.add_at_next_move(0, due)
        if rows.actions is None:
            return queue
        has_prices = rows.prices is not None
        for i, j, action_class, value in rows.actions.each():
            has_begun = spans.has_begun[i, j] or (has_prices and not np.isnan(rows.values[i, j]))
            if has_begun and (has_prices or action_class < FIRST_CASH):
                queue.add(i, DueAction(j, Stage.DUE, first_row + i, action_class, value))
        return queue


def _by_class(due: list[DueAction]) -> dict[int, float]:
    """Ratios multiply, and cash adds up. Cash is per share after all the splits."""
    values: dict[int, float] = {}
    for each in due:
        if each.action_class < FIRST_CASH:
            values[each.action_class] = values.get(each.action_class, 1.0) * each.value
        else:
            later = [other for other in due if other.listed_row > each.listed_row]
            shares = prod(other.value for other in later if other.action_class == SPLIT)
            values[each.action_class] = values.get(each.action_class, 0.0) + each.value / shares
    return values


def _price_before(rows: Rows, i: int, j: int, split: float) -> float:
    """Per share after the split, which it already is unless the split shows in the move."""
    assert rows.prices is not None
    move = rows.values.item(i, j)
    price = rows.prices.item(i, j) / exp(move)
    return price / split if abs(move + log(split)) < abs(move) else price


def _sized(row: int, due: list[DueAction], values: dict[int, float], price_before: float) -> Iterator[Action]:
    for action_class, value in sorted(values.items()):
        left = 1 / value if action_class < FIRST_CASH else max(1 - value / price_before, LEAST_LEFT)
        first = next(each for each in due if each.action_class == action_class)
        rows_held = 0 if first.stage == Stage.LATE else row - first.listed_row
        yield Action(row, first.series, action_class, value, log(left), rows_held=rows_held)


def _still_due(due: list[DueAction], listed: ListedMove, reading: Reading) -> list[DueAction]:
    """Those to be looked for in the next move."""
    if reading.next_stage is None:
        return []
    classes = [
        action.action_class
        for action in reading.actions
        if action.held or action.undone or (not action.shown and listed.is_visible(action.size))
    ]
    return [each._replace(stage=reading.next_stage) for each in due if each.action_class in classes]


def _finding(actions: list[Action], move: float, reading: Reading) -> ContradictedAction:
    """Of several actions, it names those for which the prices were adjusted twice."""
    undone = [action.action_class for action in reading.actions if action.undone]
    if undone and reading.problem != "included":
        actions = [action for action in actions if action.action_class in undone]
    return ContradictedAction(
        date=actions[0].row,
        series=actions[0].series,
        observed=move,
        expected=sum(action.size for action in actions),
        p_fault=reading.p_fault,
        actions=tuple(action.words() for action in actions),
        problem=reading.problem,
    )


def action_repair(action: Action, log_odds: Floats) -> Offset | None:
    """For an action that showed; or that must have, by the final log odds that its class shows."""
    if action.held:
        return None
    if action.shown is None and log_odds[action.action_class] > SETTLED_LOG_ODDS:
        known = None
    elif action.shown:
        known = action.row + 1 if action.early else action.row
    else:
        return None
    return Offset(
        cause=CLASSES[action.action_class],
        series=action.series,
        row=action.row,
        known=known,
        screened=known == action.row,
        size=action.size,
        what=action.words() + (", by taking back a wrong adjustment" if action.undone else ""),
        listed=True,
        rows_held=action.rows_held,
    )


def adjustment_notes(actions: Sequence[Action], log_odds: Floats) -> tuple[str, ...]:
    """What the prices say of the classes of these actions, given the log odds that each class shows."""
    classes = sorted({action.action_class for action in actions})
    groups = {
        "The prices are not adjusted for": [c for c in classes if log_odds[c] > SETTLED_LOG_ODDS],
        "The prices are already adjusted for": [c for c in classes if log_odds[c] < -SETTLED_LOG_ODDS],
        "It is too early to tell whether the prices are adjusted for": [
            c for c in classes if abs(log_odds[c]) <= SETTLED_LOG_ODDS
        ],
    }
    sentences = [f"{text} {joined([PLURALS[c] for c in group])}." for text, group in groups.items() if group]
    read = [action for action in actions if not action.held]
    shown = [action for action in read if action.shown]
    if shown:
        sentences.append(f"Listed actions taken out of the returns: {len(shown):,} of {len(read):,}.")
    last_read = {action.series: action.row for action in read}
    n_held = sum(action.held and action.row > last_read.get(action.series, -1) for action in actions)
    if n_held:
        sentences.append(f"Listed actions that wait until their series moves again: {n_held:,}.")
    return (" ".join(sentences),) if sentences else ()
